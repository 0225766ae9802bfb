"""Plans the frozen years, refines the stretches that hold the gap, and adds them all up to bounds."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ...model.stored import stored
from ...model.study import Study
from ...systems.systems import Systems
from ..chronological.timeline import Timeline
from ..search import Task
from .area import Area, is_one_area
from .fleet import NO_STORE, SingleStore, single_stores
from .lower import LowerStretch, solve_lower
from .upper import FrozenYear, UpperStretch, solve_frozen, solve_upper

FROZEN, LOWER, BY_DAY, UPPER = range(4)


class _Round(NamedTuple):
    kind: int
    size: int  # the cells of a frozen year, or the states that are followed in a stretch
    depth: float = 0.0  # as in `LowerStretch`


_ROUNDS = [
    _Round(FROZEN, 512),
    _Round(BY_DAY, 1),
    _Round(FROZEN, 2048),
    _Round(LOWER, 32),
    _Round(UPPER, 32),
    _Round(BY_DAY, 32, 0.5),
    _Round(LOWER, 32, -0.5),
    _Round(LOWER, 320),
    _Round(UPPER, 320),
    _Round(LOWER, 1600),
    _Round(UPPER, 1600),
]
"""A year's stretches end where the store is all but sure to be full. A lower bound may also take their days singly."""
_SHIFTS = np.array([0.003, 0.01, 0.03])  # of the peak demand, for the bound on the hours
_OF_THE_RISK, _OF_THE_GAP = 0.999, 0.9  # that the first stretches hold, and the later ones
_NEARLY_FULL, _OF_THE_YEAR = 0.01, 1e-6  # what a store may lack at an end: of the risk of two days, and of the year's
_MOST_STEPS = 400  # of a stretch, whose cost grows with their square
_ROUNDING = 1e-9  # of sums of positive terms
_TASK_SECONDS = 0.25


@stored("OneArea")
@dataclass
class OneAreaMemory:
    rounds: int = 0  # that have been started
    waiting: list[Any] = field(default_factory=list)  # of this round: years, or lists of a first step and an end
    frozen: Array | None = None  # [years, stores]: the least that each was found to lose
    risk: Array | None = None  # [steps]: what the pooled store loses with frozen outages
    ends: list[int] = field(default_factory=list)  # of the stretches, rising
    most: list[float] = field(default_factory=list)  # that each of those loses with the refined store
    least: list[list[float]] = field(
        default_factory=list
    )  # for some spans: the first step, the end, and the least loss
    effort: float = 0.0  # roughly seconds, from counts


class OneAreaBounds:
    """The lower bound holds for any network, but the upper ones only for one area."""

    def __init__(self, study: Study, memory: OneAreaMemory) -> None:
        assert study.load_profile
        self.study, self.profile, self.memory = study, study.load_profile, memory
        self._least: tuple[int, Array] | None = None

    @cached_property
    def area(self) -> Area:
        return Area(Systems([self.study], histories=True))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.profile)

    @cached_property
    def singles(self) -> list[SingleStore]:
        """The first is refined, if no other store takes spare supply before it."""
        stores = single_stores(self.study) if is_one_area(self.study) else []
        return sorted(stores, key=lambda store: store.taken_first > 0)

    @cached_property
    def shifts(self) -> Array:
        """More demand lengthens no single store's life, so it adds to the loss in each hour that was short."""
        has_one = len(self.singles) == len(self.study.network.stores) == 1 and self.study.foresight == "none"
        return _SHIFTS * self.area.load.max() if has_one and self.area.load.any() else np.zeros(0)

    @property
    def _tried(self) -> list[tuple[SingleStore, float]]:
        return [(store, 0.0) for store in self.singles] + [(self.singles[0], shift) for shift in self.shifts.tolist()]

    @cached_property
    def _walked(self) -> Array:
        """The pooled store, which only ranks the steps. Then each that is tried, with no store if it fails."""
        pooled = self.area.pooled
        sizes = pooled.power.max(), pooled.energy, pooled.charge_power.max()
        rows = [[*sizes, pooled.efficiency, pooled.kept, pooled.initial, 0, 0, -pooled.firm.mean()]]
        for store, shift in self._tried:
            rows += [[*own[:-1], shift] for own in ((store, NO_STORE) if store.failing else (store,))]
        return np.array(rows, float)

    # What is known

    def _least_by_step(self) -> Array:
        """Return the losses of the spans that do not overlap and add up to the most, each spread over its steps."""
        spans = self.memory.least
        if self._least is None or self._least[0] != len(spans):
            ordered = sorted((int(end), int(first), loss) for first, end, loss in spans)
            before = np.searchsorted([end for end, _, _ in ordered], [first for _, first, _ in ordered], "right")
            best = [0.0]  # of the first spans
            for (_, _, loss), earlier in zip(ordered, before.tolist(), strict=True):
                best.append(max(best[-1], best[earlier] + loss))
            by_step, count = np.zeros(self.profile.steps), len(ordered)
            while count:
                end, first, loss = ordered[count - 1]
                is_taken = best[count] > best[count - 1]
                by_step[first:end] += loss / (end - first) if is_taken else 0
                count = before[count - 1] if is_taken else count - 1
            self._least = len(spans), by_step
        return self._least[1]

    @cached_property
    def _shares(self) -> Array:
        return self.profile.year_shares[self.timeline.year]

    def metrics(self) -> dict[str, Metric]:
        memory, most, hours = self.memory, math.inf, math.inf
        least = float((self._least_by_step() * self._shares).sum()) * (1 - _ROUNDING) if memory.least else 0.0
        if memory.frozen is not None and self.singles and np.isfinite(memory.frozen).all():
            frozen = memory.frozen.T.copy()
            frozen[1] = np.minimum(frozen[1], np.bincount(self.timeline.year[np.array(memory.ends) - 1], memory.most))
            columns, by_year = iter(frozen[1:]), []
            for store, _ in self._tried:
                lost = next(columns)
                by_year.append((1 - store.failing) * lost + store.failing * next(columns) if store.failing else lost)
            losses = np.array(by_year) * self.profile.year_shares * (1 + _ROUNDING)
            most = float(losses[: len(self.singles)].min(axis=0).sum())
            hours = float(((losses[len(self.singles) :].sum(axis=1) - least) / self.shifts).min(initial=math.inf))
        return {"lole": Metric.between(0, hours), "eue": Metric.between(least, most)}

    # The rounds

    @property
    def is_spent(self) -> bool:
        return self.memory.rounds == len(_ROUNDS) and not self.memory.waiting

    def _ends_in(self, year: int) -> list[int]:
        first, last = self.profile.year_starts[year : year + 2]
        return [end for end in self.memory.ends if first < end <= last]

    def _year_task(self, year: int, cells: int) -> Task:
        outages, (first, end) = self.area.outages, self.profile.year_starts[year : year + 2]
        walks = cells // 4 if not any(store.taken_first for store in self.singles) else 2 * cells
        changes = np.count_nonzero(np.diff(outages.series[first:end], axis=0).any(axis=1))
        convolving = 1.5e-9 * cells * (len(outages.start) + changes * (len(outages.start) - outages.steady))
        walking = 3e-9 * (end - first) * walks * len(self._walked) * len(self.area.load_factors)
        part = FrozenYear(year, cells, walks, self._walked, self._ends_in(year))
        return Task(solve_frozen, self.area, part, convolving + walking, log="")

    def _seconds(self, own: _Round, first: int, end: int) -> float:
        steps, variables = end - first, len(self.area.timings)
        following = 3e-5 * steps * len(self.area.load_factors) * min(own.size, 2 ** min(variables, 20))
        return 2e-3 + following + variables * (3e-5 + (0 if own.kind == UPPER else 1e-7 * steps * (steps + 10)))

    def _widest_spans(self, own: _Round) -> list[list[int]]:
        """Return the stretches or the days that hold most of the gap between the bounds, the widest first."""
        memory = self.memory
        assert memory.risk is not None
        ends = self.timeline.day_starts if own.kind == BY_DAY else np.array([0, *memory.ends])
        most = np.add.reduceat(memory.risk, ends[:-1])
        if own.kind != BY_DAY and self.singles and not self.singles[0].taken_first:
            most = np.array(memory.most) if own.kind == UPPER else np.minimum(most, memory.most)
        gaps = (most - np.add.reduceat(self._least_by_step(), ends[:-1])).clip(0) * self._shares[ends[:-1]]
        gaps[np.diff(ends) > _MOST_STEPS] = 0
        order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]
        share = _OF_THE_GAP if memory.least else _OF_THE_RISK
        chosen = order[: 1 + np.searchsorted(np.cumsum(gaps[order]), share * gaps.sum())]
        return np.column_stack([ends[chosen], ends[chosen + 1]]).tolist()

    def _plan(self, own: _Round) -> list[Any]:
        if own.kind == FROZEN:
            return [*range(len(self.profile.year_shares))] if self.singles or self.memory.risk is None else []
        if own.kind == UPPER and (not self.singles or self.singles[0].taken_first):
            return []
        spans = self._widest_spans(own)
        if own.kind == UPPER and self.singles[0].filling_hours:
            clock = self.timeline.clock  # no stretch starts with a full store while that is still filling
            spans = [span for span in spans if min(clock[[span[0], span[0] - 1]]) >= self.singles[0].filling_hours]
        seconds = np.cumsum([self._seconds(own, *span) for span in spans])
        groups = itertools.groupby(zip(seconds // _TASK_SECONDS, spans, strict=True), key=lambda pair: pair[0])
        return [[span for _, span in group] for _, group in groups]

    def _task(self, own: _Round, waiting: Any) -> Task:
        if own.kind == FROZEN:
            return self._year_task(waiting, own.size)
        seconds = sum(self._seconds(own, *span) for span in waiting)
        if own.kind == UPPER:
            uppers = [UpperStretch(first, end, own.size, self.singles[0]) for first, end in waiting]
            return Task(solve_upper, self.area, uppers, seconds, log="")
        lowers = [LowerStretch(first, end, own.size, own.depth) for first, end in waiting]
        return Task(solve_lower, self.area, lowers, seconds, log="")

    def next_seconds(self) -> float:
        """Roughly, for the next round."""
        own = _ROUNDS[self.memory.rounds]
        return sum(self._task(own, waiting).cost for waiting in self._plan(own))

    def advance(self) -> None:
        self.memory.waiting = self._plan(_ROUNDS[self.memory.rounds])
        self.memory.rounds += 1

    def pending(self) -> list[Task]:
        return [self._task(_ROUNDS[self.memory.rounds - 1], waiting) for waiting in self.memory.waiting]

    def _cut_year(self, first: int, lost: Array, lacking: Array) -> None:
        """End a stretch on each day at the step at which the pooled store is fullest, if it is nearly full then."""
        memory, starts = self.memory, self.timeline.day_starts
        starts = starts[(starts >= first) & (starts <= first + len(lost))] - first
        risk = np.add.reduceat(lost, starts[:-1])
        allowed = _NEARLY_FULL * (risk + np.append(0, risk[:-1])) + _OF_THE_YEAR * risk.sum()
        fullest = np.array([start + lacking[start:end].argmin() for start, end in itertools.pairwise(starts)])
        ends = np.union1d(fullest[lacking[fullest] <= allowed] + 1, len(lost)) + first
        memory.ends += ends.tolist()
        memory.most += [math.inf] * len(ends)

    def _take_year(self, task: FrozenYear, lost: Array, lacking: Array) -> None:
        memory, first = self.memory, self.profile.year_starts[task.year]
        if memory.frozen is None or memory.risk is None:
            memory.frozen = np.full((self.timeline.weather_years, len(lost)), np.inf)
            memory.risk = np.zeros(self.profile.steps)
        memory.frozen[task.year] = np.minimum(memory.frozen[task.year], lost.sum(axis=1))
        if not task.ends:
            memory.risk[first : first + len(lacking)] = lost[0]
            self._cut_year(first, lost[0], lacking)
            return
        place = memory.ends.index(task.ends[0])
        memory.most[place : place + len(task.ends)] = np.add.reduceat(
            lost[1], np.append(first, task.ends[:-1]).astype(int) - first
        ).tolist()

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        done, memory.effort = memory.waiting.pop(0), memory.effort + task.cost
        if task.solve is solve_frozen:
            self._take_year(task.part, *result)
        elif task.solve is solve_lower:
            memory.least += [[*span, loss] for span, loss in zip(done, result, strict=True)]
        else:
            for (_, end), loss in zip(done, result, strict=True):
                place = memory.ends.index(end)
                memory.most[place] = min(memory.most[place], loss)
