"""Who is short and why, found beside the search for the metrics.

The likeliest states are listed, which is exact on a small study. What they leave of the metrics' upper bounds widens
every figure. Where that is too much and sampling is allowed, a sample follows.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...judges.choice import judge_of
from ...judges.transport.kernels import SAVED, TOTAL
from ...judges.transport.states import TransportJudge
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...systems.systems import Systems
from ..bounds import EXACT_AT_ONCE
from ..details import Attribution, Details
from ..sampling.estimator import Z
from ..sampling.rows import RowSample
from ..sampling.states import StateSampling, record_shares
from ..search import Findings, Memory, Plan, Search, Task
from ..turns import Scheduler, Worker
from .listing import ListedStates, StateListing

MAIN, LISTING, SAMPLING, PLATE = range(4)
_STREAM = 1 << 20  # apart from the cases' own
_BEFORE_SAMPLING, _SMALL_STUDY, _TO_BE_EXACT = 0.1, 2.5, 30.0  # seconds of listing
_PATIENCE, _LONGER = 2.0, 2  # seconds at least, or times as long as the metrics took
_A_TASK = 0.01  # seconds at least
_MEANWHILE = 0.1  # of the time while the metrics are open, so that a stopped run has these figures too
_AS_EXACT, _ROUNDING = 1e-11, 1e-10  # a remainder too small to list for; and the error of sums, and of whole numbers


@stored("AttributionMemory")
@dataclass
class AttributionMemory:
    turn: int = MAIN
    effort: float = 0.0  # of the search for the metrics: roughly seconds
    plate: Memory = field(default_factory=Memory)  # of the search without the network
    plate_effort: float = 0.0
    listed: ListedStates | None = None
    sampled: RowSample | None = None
    ended_at: float = -1.0  # the tolerance at which there was no more to do


class AttributedSearch(Scheduler, Search):
    def __init__(
        self, main: Search, study: Study, options: Options, memory: Memory, distinct: Array, plan: Plan
    ) -> None:
        """`distinct` says which of the main search's steps each step of the profile is."""
        self.plan = plan
        self.main, self.study, self.options, self.distinct = main, study, options, distinct
        self.memory = memory.recall(AttributionMemory)

    @cached_property
    def systems(self) -> Systems:
        return Systems([self.study])

    @cached_property
    def judge(self) -> TransportJudge:
        return judge_of(self.systems)

    @cached_property
    def plate(self) -> Search:
        options = replace(self.options, method="auto", critical=False, guaranteed=not self.options.may_sample)
        return self.plan(replace(self.study, copper_plate=True), options, self.memory.plate)[0]

    def _risks(self) -> Array:
        """[steps, 3]: the chance of a loss, and its bounds."""
        steps = self.main.details().steps
        assert steps is not None
        return steps[self.distinct, 0]

    @cached_property
    def listing(self) -> StateListing:
        if self.memory.listed is None:
            self.memory.listed = ListedStates(self._risks()[:, 2].copy(), np.zeros((self.systems.names.first[-1], 2)))
        return StateListing(self.judge, self.memory.listed)

    @cached_property
    def sampling(self) -> StateSampling:
        if self.memory.sampled is None:
            self.memory.sampled = RowSample()
        return StateSampling(self.judge, record_shares, self.memory.sampled, (self.options.seed, _STREAM))

    def _unlisted(self, found: Findings) -> Array:
        """What the states not listed may add to either metric."""
        listed, upper = self.memory.listed, np.array([metric.upper for metric in found.metrics.values()])
        if listed is None:
            return upper
        if listed.is_whole and not listed.shares:
            return np.zeros(2)
        return np.maximum(upper - listed.sums[TOTAL], 0)

    def _patience(self) -> float:
        return max(_PATIENCE, _LONGER * self.memory.effort)

    def _most_sampling(self) -> float:
        return _LONGER * self._patience()

    def _next_turn(self, found: Findings) -> int:
        """`MAIN` if there is no more to do here."""
        options, upper = self.options, np.array([metric.upper for metric in found.metrics.values()])
        is_small = options.rtol is None and found.exact and self.systems.variables.log10_states <= EXACT_AT_ONCE
        tolerance = 0.0 if is_small else options.tolerance
        left = self._unlisted(found) + [0, self._harm_not_listed(found).max(initial=0) if self.study.is_dc else 0]
        is_narrow = (left <= 2 * options.tolerance * upper).all()
        if (left <= max(2 * tolerance, _AS_EXACT) * upper).all():
            return MAIN
        listing, seconds = self.listing, self._patience()
        if self.memory.plate_effort < _PATIENCE and not self.plate.findings().meets(options.tolerance):
            return PLATE
        may_sample = options.may_sample and self.systems.variables.edges > 0
        allowed = _SMALL_STUDY if is_small else _BEFORE_SAMPLING if may_sample else seconds
        if not options.tolerance and self.systems.variables.log10_states <= EXACT_AT_ONCE:
            allowed = max(seconds, _TO_BE_EXACT)
        is_first = not listing.memory.effort and not may_sample
        if not listing.is_spent and (is_first or listing.memory.effort + listing.next_effort() < allowed):
            return LISTING
        if not may_sample or is_narrow:
            return MAIN
        return SAMPLING if self._too_wide() > 1 and self.sampling.memory.effort < self._most_sampling() else MAIN

    def _too_wide(self) -> float:
        sampled = self.sampling.memory
        if sampled.sums is None or not sampled.largest.all():
            return np.inf
        mean, low, high = sampled.intervals(sampled.sums[:1])[:, TOTAL]
        return float(((high - low) / 2 / mean).max() / self.options.tolerance)

    def _is_main_met(self) -> bool:
        return self.main.findings().meets(self.options.tolerance)

    def _take_turn(self) -> bool:
        """Plan the next tasks that share out the losses. False if there are none."""
        memory = self.memory
        while (turn := self._next_turn(self.main.findings())) != MAIN:
            memory.turn = turn
            if turn == PLATE:
                self.plate.advance()
                memory.plate_effort += 0 if self.plate.pending() else _PATIENCE
            elif turn == LISTING:
                self.listing.advance()
            else:
                self.sampling.advance(self._too_wide(), self._most_sampling())
            if self.pending():
                return True
        return False

    def start_round(self) -> bool:
        """One call plans the round, so this always returns False."""
        memory = self.memory
        effort = sum(part.effort for part in (memory.listed, memory.sampled) if part)
        if memory.effort > _PATIENCE and effort < _MEANWHILE * memory.effort and self._take_turn():
            return False
        if not self._is_main_met():
            memory.turn = MAIN
            if not self.main.pending():
                self.main.advance()
            if self.pending():
                return False
        if not self._take_turn():
            memory.turn, memory.ended_at = MAIN, self.options.tolerance
            if self._is_main_met():
                memory.turn = SAMPLING if memory.sampled else LISTING
        return False

    def worker(self, turn: int) -> Worker:
        if turn == MAIN:
            return self.main
        if turn == PLATE:
            return self.plate
        return self.listing if turn == LISTING else self.sampling

    def turns(self) -> list[int]:
        turn = self.memory.turn
        is_over = (turn == MAIN and self._is_main_met()) or (turn == LISTING and not self.memory.listed)
        return [] if is_over else [turn]

    def label(self, turn: int, task: Task) -> Task:
        return task if turn == MAIN else task._replace(log="")

    def merged(self, turn: int, task: Task) -> None:
        if turn == MAIN:
            self.memory.effort, self.memory.ended_at = self.memory.effort + task.cost, -1.0
        elif turn == PLATE:
            self.memory.plate_effort += task.cost + _A_TASK

    def _harm_not_listed(self, found: Findings) -> Array:
        """Return by component how much the states that are not listed could take from what it saves."""
        listed, harm = self.memory.listed, self.judge.most_harm
        if listed and listed.is_whole and not listed.shares:
            return np.zeros(len(harm))
        unmet = [*found.metrics.values()][1].upper
        hours = self.systems.hours.sum() * (1 + _ROUNDING) - (listed.hours if listed else 0)
        return np.minimum(harm.clip(max=1e100) * unmet, np.where(harm > 0, hours * self.systems.most_demand, 0))

    def findings(self) -> Findings:
        found, is_over = self.main.findings(), 0 <= self.memory.ended_at <= self.options.tolerance
        is_met = found.meets(self.options.tolerance)
        return found._replace(
            exact=found.exact and is_over,
            ready=found.ready and is_over,
            is_between_rounds=self.memory.turn == MAIN and is_met,
            has_its_metrics=is_met,
        )

    def details(self) -> Details:
        details, found, memory, systems = self.main.details(), self.main.findings(), self.memory, self.systems
        sure = memory.listed.sums if memory.listed else np.zeros((systems.names.first[-1], 2))
        unlisted, sampled, unseen = self._unlisted(found), memory.sampled, np.zeros(2)
        rounding = _ROUNDING if unlisted.any() else 0.0
        if sampled and sampled.sums is not None and sampled.largest.all():
            # Whatever the sample falls short of the metrics by, beyond the noise of both, it may have missed anywhere.
            mean, low, _ = sampled.intervals(sampled.sums[:1])[:, TOTAL]
            value, spread = np.array([(m.value, m.half_width if m.ci95 else 0) for m in found.metrics.values()]).T
            value = np.where(spread > 0, value, [metric.lower for metric in found.metrics.values()])
            unseen = np.maximum(value - mean - np.hypot(mean - low, spread) * 1.5 / Z, 0)
        else:
            sampled = None
        lower, upper = sure - np.abs(sure) * rounding, sure + unlisted + np.abs(sure + unlisted) * rounding
        harm = np.zeros(len(sure))
        harm[slice(*systems.names.first[SAVED : SAVED + 2])] = self._harm_not_listed(found)
        plate = self.plate.findings().metrics if memory.plate_effort else {}
        rows = systems.names.first, systems.areas, systems.components
        details.attribution = Attribution(*rows, lower, upper, harm, unlisted, sampled, unseen, plate)
        return details

    def describe(self) -> tuple[str, str]:
        (method, line), listed, sampled = self.main.describe(), self.memory.listed, self.memory.sampled
        counts = []
        if listed and listed.states:
            counts.append(f"{listed.states:,} listed")
        if sampled and sampled.size:
            counts.append(f"{sampled.size:,} sampled")
        if counts:
            line += f"; shared out the losses of {' and '.join(counts)} states"
        return method, line
