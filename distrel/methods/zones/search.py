"""The search over zones.

Every step first gets rough bounds from a few pairs of cuts. Rounds then spend on the steps that hold the gap: longer
lists and finer grids, or chains of cuts. Chains need firm ties, so the ties' levels are split into intervals first.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ...problems.validate import FEW_ZONES
from ..bounds import wants_exact
from ..cuts import recall_plate
from ..details import Details, locate
from ..search import CUT_LOG, Findings, Memory, Search, Task
from .effort import Items, Move, Planner
from .family import family_of
from .network import Zones
from .pairs import alone
from .tails import Tails
from .tasks import PAIRS, REGIONS, Areas, Bounded, Job, solve_job

_LISTED_IF_SAMPLING, _LISTED = 2000, 500_000
"""The most connected sets to rate, which an upper bound needs. 20 zones have about 100,000, and take seconds."""
_TASK_SECONDS, _FIRST_ROUND_SECONDS = 0.25, 0.4  # later rounds take about as long as all before them
_MOST_INTERVAL_STEPS = 2**20  # each has some 20 numbers in the checkpoint
_FIRST_NEGLIGIBLE, _NEGLIGIBLE, _PRUNED = 0.02, 0.03, 0.4
"""What may be left out: of the tolerance at first; then of a grid's own error, in tails and sets, and in regions."""
_FINEST = 1e-7  # the tolerance that an exact answer is taken for; the allowances for round-off come near it
_SUMMING = 1e-12  # the relative round-off of the sum over the intervals


@stored("TieInterval")
@dataclass
class TieInterval:
    """What is known of each step, given that the ties are within these level numbers."""

    lower: Array
    upper: Array
    probability: float
    low: Array  # [2, steps]
    high: Array
    rest: Array
    rounding: Array
    done: Array  # as in `Items`
    region_step: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    region_zones: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    region_risks: Array = field(default_factory=lambda: np.zeros((2, 0)))

    @staticmethod
    def new(lower: Array, upper: Array, probability: float, low: Array, high: Array) -> TieInterval:
        done = np.full((5, low.shape[1]), -1, np.int16)
        return TieInterval(lower, upper, probability, low, high, 0 * low, 0 * low, done)

    def located(self) -> Array:
        return np.bincount(self.region_step, self.region_risks[0], self.low.shape[1])


@stored("Queued")
@dataclass(frozen=True)
class Queued:
    interval: int
    move: list[int]
    steps: Array
    negligible: Array  # as in `Job`


@stored("ZoneMemory")
@dataclass
class ZoneMemory:
    intervals: list[TieInterval]
    jobs: list[Queued] = field(default_factory=list)  # still to come in this round
    scale: list[float] = field(default_factory=list)  # of the metrics, when the round began
    effort: float = 0.0  # roughly seconds, from counts
    cuts: int = 0
    is_spent: bool = False


class ZoneSearch(Search):
    def __init__(self, problem: Problem, zones: Zones, options: Options, memory: Memory) -> None:
        self.problem, self.zones, self.options = problem, zones, options
        _, self.bounds = recall_plate(problem, memory)
        tails = Tails(zones)
        self.areas = Areas(problem, tails, family_of(tails, _LISTED_IF_SAMPLING if options.may_sample else _LISTED))
        self.planner = Planner(self.areas)
        self.memory = memory.recall(ZoneMemory, self._begin)

    def _begin(self) -> ZoneMemory:
        self.bounds.narrow(*alone(self.areas.tails, np.arange(len(self.problem.hours))))
        problem, upper = self.problem, self.zones.tie_levels - 1
        steps = range(len(problem.hours))
        if not self.bounds.low.any() and not any(problem.unmet_at(problem.bottom, [step]) for step in steps):
            self.bounds.settle(np.zeros((2, 1)))  # no bound from a table would ever reach 0
        return ZoneMemory([TieInterval.new(0 * upper, upper, 1.0, self.bounds.low.copy(), self.bounds.high.copy())])

    @property
    def tolerance(self) -> float:
        return max(self.options.tolerance, _FINEST)

    def _items(self) -> Items:
        scale, columns = np.array(self.memory.scale)[[0, 1, 0], None], []
        for each in self.memory.intervals:
            gap = np.vstack([each.high - each.low, each.high[0] - each.located()])
            weight = each.probability * self.problem.hours / scale * [[1], [1], [self.problem.places is not None]]
            value = np.vstack([each.low, each.low[0]]) + np.minimum(gap, each.low[[0, 1, 0]]) / 2
            is_firm = np.full(gap.shape[1], (each.lower == each.upper).all())
            columns.append(Items(weight, value, gap, each.rest, each.rounding, each.done, is_firm))
        return Items(*(np.concatenate(column, axis=-1) for column in zip(*columns, strict=True)))

    def _split(self, items: Items) -> bool:
        """Split the intervals whose failing ties keep chains from closing much of the gap. Returns whether any were.

        As Doulliez and Jamoulle do: the top corner, and one interval for each tie that is the first below its top.
        """
        intervals, steps = self.memory.intervals, len(self.problem.hours)
        stuck = np.vstack([self.planner.unexplained(items), items.gap[2]]) * items.weight * ~items.is_firm
        stuck, gap = stuck.reshape(3, len(intervals), steps).sum(axis=2), (items.gap * items.weight).sum(axis=1)
        metric = stuck.sum(axis=1).argmax()
        excess = stuck[metric].sum() - max(1.5 * self.tolerance, gap[metric] / 4)
        before = len(intervals)
        for number in np.argsort(-stuck[metric], kind="stable") if len(self.zones) <= FEW_ZONES else ():
            whole = intervals[number]
            ties = np.flatnonzero(whole.lower < whole.upper)
            if excess <= 0 or not len(ties) or (len(intervals) + len(ties)) * max(steps, 1024) > _MOST_INTERVAL_STEPS:
                break
            excess, lower, corners = excess - stuck[metric, number], whole.lower.copy(), []
            for tie in ties:
                corners.append((lower.copy(), whole.upper - (np.arange(len(lower)) == tie)))
                lower[tie] = whole.upper[tie]
            parts = []
            for ends in [(lower, whole.upper), *corners]:
                probability = self.zones.given(*ends)[1]
                high = whole.high * (whole.probability / max(probability, 1e-250) * (1 + _SUMMING))
                high = np.minimum(high, [np.ones(steps), self.problem.most_demand()])
                parts.append(TieInterval.new(*ends, probability, 0 * high, high))
            intervals[number] = parts[0]
            intervals += parts[1:]
        return len(intervals) > before

    def _queue(self, interval: int, move: Move, steps: Array) -> None:
        count = min(math.ceil(len(steps) * self.planner.cost(move) / _TASK_SECONDS), len(steps))
        if len(sizes := self.zones.plants.size[:, steps]) and move.kind == PAIRS:  # a table serves like plants best
            steps = steps[np.argsort(sizes.sum(axis=0), kind="stable")]
            count = max(count, min(len(steps) // 8, 16))
        for some in np.array_split(steps, max(count, 1)):
            self.memory.jobs.append(Queued(interval, list(move), some, self._negligible(interval, move, some)))

    def advance(self) -> None:
        memory, steps = self.memory, len(self.problem.hours)
        if self.findings().exact:
            return
        low, high = (bound @ self.problem.hours for bound in (self.bounds.low, self.bounds.high))
        memory.scale = np.maximum(np.where(low > 0, low, 1e-6 * high), 1e-280).tolist()
        is_begun = memory.effort > 0
        if is_begun and not self._split(items := self._items()):
            seconds = max(memory.effort, _FIRST_ROUND_SECONDS)
            for move, chosen in self.planner.choose(items, 2 * self.tolerance, seconds):
                for interval in np.unique(chosen // steps).tolist():
                    self._queue(interval, move, chosen[chosen // steps == interval] % steps)
        riskiest = np.argsort(-self.bounds.high[1], kind="stable")
        for number, each in enumerate(memory.intervals):
            if each.done[PAIRS, 0] < 0:
                self._queue(number, self.planner.first_move(), riskiest)
        memory.is_spent = not memory.jobs

    def _negligible(self, number: int, move: Move, steps: Array) -> Array:
        each, scale, hours = self.memory.intervals[number], np.array(self.memory.scale), self.problem.hours
        share = _FIRST_NEGLIGIBLE * self.tolerance / (hours.sum() * each.probability * len(self.memory.intervals))
        negligible = np.minimum(np.outer(scale * share, np.ones(len(steps))), 1e-3 * each.high[:, steps])
        if each.done[PAIRS, steps[0]] >= 0:
            error = np.minimum(self.planner.error(move, each.rounding[:, steps]), 0.1)
            shares = [[_PRUNED if move.kind == REGIONS else _NEGLIGIBLE], [_PRUNED]]
            negligible = each.low[:, steps] * error * shares + negligible / 10
        return negligible

    def _task(self, queued: Queued) -> Task:
        move, each, (loss, unmet) = Move(*queued.move), self.memory.intervals[queued.interval], self.memory.scale
        where = queued.interval, each.lower, each.upper, queued.steps
        job = Job(move.kind, *where, self.planner.grid(move.level), move.width, queued.negligible, loss / unmet)
        return Task(solve_job, self.areas, job, self.planner.cost(move) * len(queued.steps), log=CUT_LOG)

    def pending(self) -> list[Task]:
        return [self._task(queued) for queued in self.memory.jobs]

    def merge(self, task: Task, result: Bounded) -> None:
        memory = self.memory
        job = memory.jobs.pop(0)
        each, move, steps = memory.intervals[job.interval], Move(*job.move), job.steps
        each.high[:, steps] = np.minimum(each.high[:, steps], result.high)
        each.low[:, steps] = np.minimum(np.maximum(each.low[:, steps], result.low), each.high[:, steps])
        each.done[move.kind, steps] = move.level
        if result.pairs:
            each.rest[:, steps], each.rounding[:, steps] = result.pairs.rest, result.pairs.rounding
            each.done[-1, steps] = move.width
            memory.cuts += result.pairs.cuts
        if result.regions:
            kept = ~np.isin(each.region_step, steps)
            each.region_step = np.append(each.region_step[kept], result.regions.step)
            each.region_zones = np.append(each.region_zones[kept], result.regions.zones)
            each.region_risks = np.hstack([each.region_risks[:, kept], result.regions.risks])
        memory.effort += task.cost
        low = sum(part.probability * part.low[:, steps] for part in memory.intervals)
        high = sum(part.probability * part.high[:, steps] for part in memory.intervals)
        self.bounds.narrow(low * (1 - _SUMMING), high * (1 + _SUMMING), steps)

    def _region_risks(self) -> Array:
        """[2, sets]: over the steps' hours."""
        risks = np.zeros((2, 2 ** min(len(self.zones), FEW_ZONES)))
        for each in self.memory.intervals:
            weights = each.region_risks * each.probability * self.problem.hours[each.region_step]
            risks += [np.bincount(each.region_zones, row, risks.shape[1]) for row in weights]
        return risks

    def findings(self) -> Findings:
        problem, is_located = self.problem, True
        if problem.places:
            upper = self.bounds.high[0] @ problem.hours
            is_located = bool(upper - self._region_risks()[0].sum() <= 2 * self.options.tolerance * upper)
        exact = self.bounds.exact and not (problem.has_tables and self.bounds.high.any())
        ready = exact or (is_located and not wants_exact(problem, self.options))
        return Findings(self.bounds.metrics(problem, {}), exact, ready, Counter(cuts=self.memory.cuts))

    def details(self) -> Details:
        problem, risks = self.problem, self._region_risks()
        tallies, sets = {}, np.flatnonzero(risks[0])
        if problem.places and len(sets):
            inside = np.zeros((len(sets), problem.vertices), np.bool_)
            inside[:, self.zones.vertex] = sets[:, None] >> np.arange(len(self.zones)) & 1
            tallies = locate(problem.places, inside, risks[:, sets].T / [1, problem.scale])
        return self.bounds.details(problem, tallies, np.array([1.0, problem.ceiling]))

    def describe(self) -> tuple[str, str]:
        line = f"bounded {len(self.zones):,} zone{'s' * (len(self.zones) > 1)} by {len(self.areas.family.sets):,} cuts"
        if len(self.memory.intervals) > 1:
            line += f", in {len(self.memory.intervals):,} intervals of the ties"
        return "zones", line
