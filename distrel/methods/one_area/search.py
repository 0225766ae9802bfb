"""Plans the frozen years and the stretches, and adds them up to bounds."""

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
from .tasks import FrozenYear, Stretch, solve_frozen, solve_stretches


class _Frozen(NamedTuple):
    """A round of whole years."""

    cells: int
    walks: int


class _Stretches(NamedTuple):
    """A round of stretches, as in `Stretch`."""

    days: int
    depth: float | None
    cells: int


_ROUNDS = [
    _Frozen(512, 512),
    _Stretches(1, 0.0, 400),
    _Frozen(2048, 4096),
    *(_Stretches(1, depth, 1200) for depth in (None, 0.5, -0.5, 0.0, 1.0)),
    *(_Stretches(days, 0.0, 1200) for days in (2, 3, 5)),
]
_SHIFTS = np.array([0.003, 0.01, 0.03])  # of the peak demand, for the bound on the hours
_OF_THE_RISK, _OF_THE_GAP = 0.999, 0.9  # that the days of the first stretches hold, and those of the later ones
_MOST_STEPS = 500  # of a stretch, whose cost grows with their square
_ROUNDING = 1e-9  # of sums of positive terms
_TASK_SECONDS = 0.25


@stored("OneArea")
@dataclass
class OneAreaMemory:
    rounds: int = 0  # that have been started
    waiting: list[Any] = field(default_factory=list)  # of this round: years, or lists of the first days of stretches
    frozen: Array | None = None  # [years, stores]: the least that each was found to lose
    risk: Array | None = None  # [days]: what the pooled store loses with frozen outages
    stretches: list[list[float]] = field(default_factory=list)  # the first day, the end, and the least loss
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
        return single_stores(self.study) if is_one_area(self.study) else []

    @cached_property
    def shifts(self) -> Array:
        """More demand lengthens no single store's life, so it adds to the loss in each hour that was short."""
        has_one = len(self.singles) == len(self.study.network.stores) == 1 and self.study.foresight == "none"
        return _SHIFTS * self.area.load.max() if has_one and self.area.load.any() else np.zeros(0)

    @cached_property
    def _walked(self) -> Array:
        """The pooled store, which only ranks the days. Then each single store and shift, each beside no store."""
        pooled = self.area.pooled
        sizes = pooled.power.max(), pooled.energy, pooled.charge_power.max()
        rows = [[*sizes, pooled.efficiency, pooled.kept, pooled.initial, 0, 0, -pooled.firm.mean()]]
        for store, shift in self._tried:
            rows += [[*own[:-1], shift] for own in ((store, NO_STORE) if store.failing else (store,))]
        return np.array(rows, float)

    @property
    def _tried(self) -> list[tuple[SingleStore, float]]:
        return [(store, 0.0) for store in self.singles] + [(self.singles[0], shift) for shift in self.shifts.tolist()]

    # What is known

    def _least_by_day(self) -> Array:
        """Return the losses of the stretches that do not overlap and add up to the most, spread over their days."""
        stretches, days = self.memory.stretches, len(self.timeline.day_starts) - 1
        if self._least is None or self._least[0] != len(stretches):
            ending: dict[int, list[tuple[int, float]]] = {}
            for first, end, loss in stretches:
                ending.setdefault(int(end), []).append((int(first), loss))
            best, last = [0.0], [(0, 0.0)]
            for end in range(1, days + 1):
                last.append(max([(end - 1, 0.0), *ending.get(end, ())], key=lambda each: best[each[0]] + each[1]))
                best.append(best[last[-1][0]] + last[-1][1])
            by_day, end = np.zeros(days), days
            while end:
                first, loss = last[end]
                by_day[first:end], end = loss / (end - first), first
            self._least = len(stretches), by_day
        return self._least[1]

    @cached_property
    def _day_shares(self) -> Array:
        return self.profile.year_shares[self.timeline.year[self.timeline.day_starts[:-1]]]

    def metrics(self) -> dict[str, Metric]:
        least = math.fsum(self._least_by_day() * self._day_shares) * (1 - _ROUNDING) if self.memory.stretches else 0.0
        most = hours = math.inf
        if self.memory.frozen is not None and self.singles and np.isfinite(self.memory.frozen).all():
            columns, by_year = iter(self.memory.frozen.T[1:]), []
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

    def _year_seconds(self, year: int, cells: int, walks: float) -> float:
        outages, (first, end) = self.area.outages, self.profile.year_starts[year : year + 2]
        changes = np.count_nonzero(np.diff(outages.series[first:end], axis=0).any(axis=1))
        convolving = 1.5e-9 * cells * (len(outages.start) + changes * (len(outages.start) - outages.steady))
        return convolving + 2e-9 * (end - first) * walks * len(self._walked) * len(self.area.load_factors)

    def _stretch(self, day: int, kind: _Stretches) -> Stretch:
        starts = self.timeline.day_starts
        return Stretch(int(starts[day]), int(starts[day + kind.days]), kind.depth, kind.cells)

    def _stretch_seconds(self, stretch: Stretch) -> float:
        steps = stretch.end - stretch.first
        return 2e-3 + len(self.area.timings) * (3e-5 + 3e-10 * (stretch.cells + 3 * steps) * steps * (steps + 10))

    def _first_days(self, days: int) -> list[int]:
        """Return those of the stretches that end with the days of the widest gaps, and start in the same year."""
        assert self.memory.risk is not None
        gaps, starts = (self.memory.risk - self._least_by_day()).clip(0) * self._day_shares, self.timeline.day_starts
        order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]
        share = _OF_THE_GAP if self.memory.stretches else _OF_THE_RISK
        lasts = order[: 1 + np.searchsorted(np.cumsum(gaps[order]), share * gaps.sum())]
        lasts = lasts[lasts >= days - 1]
        first, end = starts[lasts - days + 1], starts[lasts + 1]
        fits = (self.timeline.year[first] == self.timeline.year[end - 1]) & (end - first <= _MOST_STEPS)
        return (lasts[fits] - days + 1).tolist()

    def _plan(self, number: int) -> list[Any]:
        if isinstance(kind := _ROUNDS[number], _Frozen):
            return [*range(len(self.profile.year_shares))] if self.singles or not number else []
        assert isinstance(kind, _Stretches)
        firsts = self._first_days(kind.days)
        seconds = np.cumsum([self._stretch_seconds(self._stretch(day, kind)) for day in firsts])
        groups = itertools.groupby(zip(seconds // _TASK_SECONDS, firsts, strict=True), key=lambda pair: pair[0])
        return [[day for _, day in group] for _, group in groups]

    def _tasks(self, number: int, waiting: list[Any]) -> list[Task]:
        if isinstance(kind := _ROUNDS[number], _Frozen):
            years = [FrozenYear(year, *kind, self._walked) for year in waiting]
            return [Task(solve_frozen, self.area, own, self._year_seconds(*own[:3]), log="") for own in years]
        assert isinstance(kind, _Stretches)
        parts = [[self._stretch(day, kind) for day in firsts] for firsts in waiting]
        return [Task(solve_stretches, self.area, own, sum(map(self._stretch_seconds, own)), log="") for own in parts]

    def next_seconds(self) -> float:
        """Roughly, for the next round."""
        return sum(task.cost for task in self._tasks(self.memory.rounds, self._plan(self.memory.rounds)))

    def advance(self) -> None:
        self.memory.waiting = self._plan(self.memory.rounds)
        self.memory.rounds += 1

    def pending(self) -> list[Task]:
        return self._tasks(self.memory.rounds - 1, self.memory.waiting) if self.memory.waiting else []

    def merge(self, task: Task, result: Any) -> None:
        memory, timeline = self.memory, self.timeline
        done, memory.effort = memory.waiting.pop(0), memory.effort + task.cost
        if isinstance(kind := _ROUNDS[memory.rounds - 1], _Stretches):
            memory.stretches += [[day, day + kind.days, loss] for day, loss in zip(done, result, strict=True)]
            return
        if memory.frozen is None or memory.risk is None:
            memory.frozen = np.full((timeline.weather_years, len(result)), np.inf)
            memory.risk = np.zeros(len(timeline.day_starts) - 1)
        memory.frozen[done] = np.minimum(memory.frozen[done], result.sum(axis=1))
        day = timeline.day[slice(*timeline.year_starts[done : done + 2])]
        memory.risk[day[0] : day[-1] + 1] = np.bincount(day - day[0], result[0])
