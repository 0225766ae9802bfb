"""Who is short and why, found beside the search for the metrics.

The likeliest states are listed, which is exact on a small study. What they leave of the metrics' upper bounds widens
every figure. Where that is too much and sampling is allowed, a sample follows.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...judges.transport.kernels import TOTAL
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...systems.systems import Systems
from ..bounds import EXACT_AT_ONCE
from ..details import Attribution, Details
from ..sampling.interval import Z
from ..search import Findings, Memory, Plan, Search, Task, onward, routed
from .listing import Listed, Listing
from .sample import Sampled, Sampling

MAIN, LISTING, SAMPLING, PLATE = range(4)
_STREAM = 1 << 20  # apart from the cases' own
_BEFORE_SAMPLING, _SMALL_STUDY, _TO_BE_EXACT = 0.1, 2.5, 30.0  # seconds of listing
_PATIENCE, _LONGER = 2.0, 2  # seconds at least, or times as long as the metrics took
_A_TASK = 0.01  # seconds at least
_MEANWHILE = 0.1  # of the time while the metrics are open, so that a stopped run has these figures too
_AS_EXACT, _ROUNDING = 1e-11, 1e-10  # a doubt too small to list for; and the error of sums, and of whole numbers


@stored("AttributionMemory")
@dataclass
class AttributionMemory:
    turn: int = MAIN
    effort: float = 0.0  # of the search for the metrics: roughly seconds
    plate: Memory = field(default_factory=Memory)  # of the search without the network
    plate_effort: float = 0.0
    listed: Listed | None = None
    sampled: Sampled | None = None
    ended_at: float = -1.0  # the tolerance at which there was no more to do


class AttributedSearch(Search):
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
    def plate(self) -> Search:
        options = replace(self.options, method="auto", critical=False, guaranteed=not self.options.may_sample)
        return self.plan(replace(self.study, copper_plate=True), options, self.memory.plate)[0]

    def _risks(self) -> Array:
        """[steps, 3]: the chance of a loss, and its bounds."""
        steps = self.main.details().steps
        assert steps is not None
        return steps[self.distinct, 0]

    @cached_property
    def listing(self) -> Listing:
        if self.memory.listed is None:
            self.memory.listed = Listed(self._risks()[:, 2].copy(), np.zeros((self.systems.names.first[-1], 2)))
        return Listing(self.systems, self.memory.listed)

    @cached_property
    def sampling(self) -> Sampling:
        if self.memory.sampled is None:
            self.memory.sampled = Sampled()
        return Sampling(self.systems, self.memory.sampled, (self.options.seed, _STREAM), self._most_sampling)

    def _doubt(self, found: Findings) -> Array:
        """What the states not listed may add to either metric."""
        listed, upper = self.memory.listed, np.array([metric.upper for metric in found.metrics.values()])
        if listed is None:
            return upper
        return np.maximum(upper - listed.sums[TOTAL], 0) * (not listed.is_whole or bool(listed.shares))

    def _patience(self) -> float:
        return max(_PATIENCE, _LONGER * self.memory.effort)

    def _most_sampling(self) -> float:
        return _LONGER * self._patience()

    def _next_turn(self, found: Findings) -> int:
        """`MAIN` if there is no more to do here."""
        options, upper = self.options, np.array([metric.upper for metric in found.metrics.values()])
        is_small = options.rtol is None and found.exact and self.systems.variables.log10_states <= EXACT_AT_ONCE
        tolerance = options.tolerance * (not is_small)
        if (self._doubt(found) <= max(2 * tolerance, _AS_EXACT) * upper).all():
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
        if not may_sample or (self._doubt(found) <= 2 * options.tolerance * upper).all():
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
                self.sampling.advance(self._too_wide())
            if self.pending():
                return True
        return False

    def advance(self) -> None:
        memory = self.memory
        effort = sum(part.effort for part in (memory.listed, memory.sampled) if part)
        if memory.effort > _PATIENCE and effort < _MEANWHILE * memory.effort and self._take_turn():
            return
        if not self._is_main_met():
            memory.turn = MAIN
            if not self.main.pending():
                self.main.advance()
            if self.pending():
                return
        if not self._take_turn():
            is_met, memory.ended_at = self._is_main_met(), self.options.tolerance
            memory.turn = MAIN if not is_met else SAMPLING if memory.sampled else LISTING

    def pending(self) -> list[Task]:
        memory = self.memory
        if memory.turn == MAIN:
            return [] if self._is_main_met() else routed(self.main.pending(), MAIN)
        if memory.turn == PLATE:
            return [task._replace(log="") for task in routed(self.plate.pending(), PLATE)]
        if memory.turn == LISTING:
            return routed(self.listing.pending(), LISTING) if memory.listed else []
        return routed(self.sampling.pending(), SAMPLING)

    def merge(self, task: Task, result: Any) -> None:
        if task.route[0] == MAIN:
            self.main.merge(onward(task), result)
            self.memory.effort, self.memory.ended_at = self.memory.effort + task.cost, -1.0
        elif task.route[0] == PLATE:
            self.plate.merge(onward(task), result)
            self.memory.plate_effort += task.cost + _A_TASK
        elif task.route[0] == LISTING:
            self.listing.merge(result)
        else:
            self.sampling.merge(task, result)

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
        doubt, sampled, unseen = self._doubt(found), memory.sampled, np.zeros(2)
        rounding = _ROUNDING * bool(doubt.any())
        if sampled and sampled.sums is not None and sampled.largest.all():
            # Whatever the sample falls short of the metrics by, beyond the noise of both, it may have missed anywhere.
            mean, low, _ = sampled.intervals(sampled.sums[:1])[:, TOTAL]
            value, spread = np.array([(m.value, m.half_width * bool(m.ci95)) for m in found.metrics.values()]).T
            value = np.where(spread > 0, value, [metric.lower for metric in found.metrics.values()])
            unseen = np.maximum(value - mean - np.hypot(mean - low, spread) * 1.5 / Z, 0)
        else:
            sampled = None
        lower, upper = sure * (1 - rounding), (sure + doubt) * (1 + rounding)
        plate = self.plate.findings().metrics if memory.plate_effort else {}
        rows = systems.names.first, systems.areas, systems.components
        details.attribution = Attribution(*rows, lower, upper, doubt, sampled, unseen, plate)
        return details

    def describe(self) -> tuple[str, str]:
        (method, line), listed, sampled = self.main.describe(), self.memory.listed, self.memory.sampled
        counts = [f"{listed.states:,} listed"] if listed and listed.states else []
        counts += [f"{sampled.size:,} sampled"] if sampled and sampled.size else []
        return method, line + f"; shared out the losses of {' and '.join(counts)} states" * bool(counts)
