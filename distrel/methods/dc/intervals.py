"""Guaranteed bounds: the states of the lines one by one, and under each the supplies in intervals.

Each round walks the tree from its root down to a threshold of probability, so only sums are kept between rounds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.dc.kernels.state import StateDepths
from ...judges.dc.states import Solver
from ...model.network import Node, Unit, rebuilt
from ...model.quantity import Distribution
from ...model.stored import stored
from ...model.study import Study
from ...problems.cases import Calendar
from ...systems.systems import Systems
from ..details import Tallies, add_tallies
from ..search import Outcome, Task
from .kernels.split import OPEN, Intervals, SplitVariables, split_intervals
from .places import locate_marks

_MOST_LEVELS = 300  # of a bus's units together; each interval weighs all its levels
_CHUNK_CELLS = 2e7  # intervals in a chunk, times variables squared: the room that its children could need
_SHARED_TOP = 2000  # intervals that every task of a round solves, before they share out the rest
_TASK_SECONDS, _GROWTH, _SPLIT = 0.4, 3.0, 1.2e-8  # the last for each interval and level
_FIRST_THRESHOLD, _LEAST_THRESHOLD = 1e-3, 1e-280


def _with_units_together(study: Study) -> Study:
    """A bus's units as few tables of levels. Only their sum matters."""
    joint = {member for group in study.network.groups for member in group.members}

    def is_apart(unit: Unit) -> bool:
        return bool(unit.profile or unit.id in joint or unit.common_outages)

    def merged(node: Node) -> Node:
        units, total = [*filter(is_apart, node.units)], Distribution.of(0)
        for unit in node.units:
            own = unit.capacity.with_outage(unit.outage_rate)
            for _ in range(0 if is_apart(unit) else unit.count):
                both = Distribution.gather((x + y, p * q) for x, p in total.items() for y, q in own.items())
                is_full = len(both.levels) > _MOST_LEVELS
                units, total = units + ([Unit(total)] if is_full else []), own if is_full else both
        return replace(node, units=(*units, Unit(total))) if node.units else node

    if study.resolution:  # which rounds each unit by itself
        return study
    return replace(study, network=rebuilt(study.network, map(merged, study.network.nodes), study.network.links))


@dataclass(frozen=True, eq=False)
class DcTree:
    solver: Solver
    steps: Array  # the first of each distinct one
    shares: Array  # their shares of the hours
    is_located: bool

    @staticmethod
    def of(study: Study, calendar: Calendar, is_located: bool) -> DcTree:
        solver, steps = (
            Solver(Systems([_with_units_together(study)])),
            np.unique(calendar.distinct, return_index=True)[1],
        )
        return DcTree(solver, steps, calendar.hours / calendar.hours.sum(), is_located)

    @cached_property
    def variables(self) -> tuple[SplitVariables, Array]:
        """With each one's number among the system's. Within each kind, those that most often fall come first."""
        problem, slots, buses = self.solver.systems.variables, self.solver.grid.slots, self.solver.grid.buses
        slot = slots.variable_slot[np.minimum(slots.variable_start[:-1], len(slots.target) - 1)]
        values = [slots.value[slots.start[each] : slots.start[each + 1]][::-1] for each in slot]
        is_supply = (np.diff(slots.variable_start) == 1) & (slots.target[slot] < buses)
        is_supply &= np.diff(self.solver.systems.systems[0].common_start)[slot] == 0
        is_supply &= np.array([(np.diff(own) <= 0).all() for own in values], np.bool_)
        order = np.lexsort((-problem.falling, is_supply))
        chances = [problem.levels.probability[problem.bottom[each] : problem.top[each] + 1][::-1] for each in order]
        drops = [values[v][0] - values[v] if is_supply[v] else 0 * own for v, own in zip(order, chances, strict=True)]
        is_demand = (slots.target >= buses) & (slots.target < 2 * buses)
        peaks = np.maximum.reduceat(slots.value, slots.start[:-1]) * is_demand
        variables = SplitVariables(
            np.cumsum([0, *map(len, chances)]),
            np.concatenate([np.zeros(0), *chances]),
            np.concatenate([np.zeros(0), *drops]),
            np.where(is_supply, slots.target[slot], -1)[order],
            slots.column[slot][order],
            slots.series[self.steps],
            slots.series[self.steps] @ np.bincount(slots.column, peaks, slots.series.shape[1]),
        )
        return variables, order


@stored("Walked")
@dataclass
class DecidedSums:
    sums: Array  # [distinct steps, 5]
    tallies: Tallies = field(default_factory=dict)
    intervals: int = 0
    seconds: float = 0.0
    heaviest: float = 0.0  # of the open intervals

    def add(self, other: DecidedSums) -> None:
        self.sums, self.intervals = self.sums + other.sums, self.intervals + other.intervals
        self.seconds, self.heaviest = self.seconds + other.seconds, max(self.heaviest, other.heaviest)
        add_tallies(self.tallies, other.tallies)


def _some(intervals: Intervals, chosen: Array | slice) -> Intervals:
    return Intervals._make(each[chosen].copy() for each in intervals)


def _split(tree: DcTree, parents: Intervals, least: float) -> tuple[Intervals, DecidedSums]:
    (variables, order), count = tree.variables, len(parents.step)
    row, place = np.nonzero(parents.near)
    depths = StateDepths(
        np.searchsorted(row, np.arange(count + 1)),
        order[place],
        parents.near[row, place].astype(np.int64),
        tree.steps[parents.step],
    )
    solved = tree.solver.solve(depths, wanted=("dispatch", "marks") if tree.is_located else ("dispatch",))
    room = int(min(count * len(order), parents.weight.sum() / least + 1))
    near, far = np.empty((2, room, len(order)), np.int16)
    children = Intervals(near, far, np.empty(room, np.int64), np.empty(room))
    sums, decided, reach = np.zeros((len(tree.steps), 5)), np.zeros(count), np.zeros(len(order), np.int64)
    made, heaviest = split_intervals(variables, parents, solved.found, least, reach, children, sums, decided)
    walked = DecidedSums(sums, {}, count, solved.seconds + _SPLIT * count * len(variables.chance) + 3e-4, heaviest)
    if tree.is_located and (short := solved.losses > 0).any():
        values = np.column_stack([decided, decided * solved.losses])[short]
        walked.tallies = locate_marks(tree.solver.grid, solved.found.marks[short], values)
    return _some(children, slice(made)), walked


class Subtrees(NamedTuple):
    """Of the subtrees that hang below `top`, every `parts`-th."""

    threshold: float
    top: float
    part: int
    parts: int


def solve_share(tree: DcTree, share: Subtrees, log: bool) -> Outcome:
    sizes, count = np.diff(tree.variables[0].start), len(tree.steps)
    chunk, total = int(np.clip(_CHUNK_CELLS / (len(sizes) + 1) ** 2, 16, 4096)), DecidedSums(np.zeros((count, 5)))
    far = np.tile((sizes - 1).astype(np.int16), (count, 1))
    waiting, own, dealt = [Intervals(0 * far, far, np.arange(count), tree.shares)], [], 0
    for is_top in (True, False):
        while waiting:
            taken = [waiting.pop()]
            while waiting and sum(len(each.step) for each in taken) < chunk:
                taken.append(waiting.pop())
            parents = Intervals._make(np.concatenate(each) for each in zip(*taken, strict=True))
            if is_top:
                below = np.flatnonzero(parents.weight <= share.top)
                own.append(_some(parents, below[(share.part - dealt) % share.parts :: share.parts]))
                parents, dealt = _some(parents, parents.weight > share.top), dealt + len(below)
            if len(parents.step) > chunk:
                waiting += [
                    _some(parents, slice(first, first + chunk)) for first in range(chunk, len(parents.step), chunk)
                ]
            if len(parents.step):
                children, walked = _split(tree, _some(parents, slice(chunk)), share.threshold)
                waiting.append(children)
                if not is_top or not share.part:
                    total.add(walked)
        waiting = own
    return Outcome(total)


@stored("DecompositionMemory")
@dataclass
class DecompositionMemory:
    best: DecidedSums | None = None  # the last whole round
    partial: DecidedSums | None = None
    threshold: float = _FIRST_THRESHOLD
    top: float = 1.0
    fall: float = 8.0  # of the threshold, in a round
    part: int = 0
    parts: int = 0
    effort: float = 0.0  # roughly seconds, from counts


class DcDecomposition:
    def __init__(self, tree: DcTree, memory: DecompositionMemory) -> None:
        self.tree, self.memory = tree, memory

    @property
    def is_spent(self) -> bool:
        best = self.memory.best
        return bool(best and (not best.sums[:, OPEN].any() or self.memory.threshold < _LEAST_THRESHOLD))

    def next_effort(self) -> float:
        grid = self.tree.solver.systems.systems[0].graph
        return _GROWTH * self.memory.best.seconds if self.memory.best else 1e-7 * len(grid.half) * len(self.tree.steps)

    def advance(self) -> None:
        memory = self.memory
        if memory.best:
            memory.threshold = min(memory.threshold / memory.fall, memory.best.heaviest / 2)
        memory.part, memory.parts = 0, math.ceil(self.next_effort() / _TASK_SECONDS)

    def pending(self) -> list[Task]:
        memory = self.memory
        shares = (
            Subtrees(memory.threshold, memory.top, part, memory.parts) for part in range(memory.part, memory.parts)
        )
        return [Task(solve_share, self.tree, share, self.next_effort() / memory.parts, log="") for share in shares]

    def merge(self, task: Task, result: DecidedSums) -> None:
        memory = self.memory
        if memory.partial:
            memory.partial.add(result)
        memory.partial, memory.part, memory.effort = (
            memory.partial or result,
            memory.part + 1,
            memory.effort + result.seconds,
        )
        if memory.part == memory.parts:
            if memory.best:  # aim at the usual growth next time
                growth = max(memory.partial.intervals / memory.best.intervals, 1.2)
                memory.fall = min(max(memory.fall ** (math.log(_GROWTH) / math.log(growth)), 2.0), 3 * memory.fall, 1e3)
            memory.top = memory.threshold if memory.partial.intervals <= _SHARED_TOP else memory.top
            memory.best, memory.partial = memory.partial, None
