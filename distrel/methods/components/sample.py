"""Samples single states of the systems: a few rounds of scouting for their cuts, then batches from one source."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.transport.states import sight, state_seconds, step_seconds
from ...model.stored import stored
from ...sources.scouting import Scout, Scouted
from ...sources.states import StateSource
from ...systems.arrays import States
from ...systems.systems import Systems
from ..sampling.batches import Batch, Batches
from ..sampling.interval import growth_from, reach
from ..sampling.scouting import scouting_task
from ..search import Outcome, Task
from .judge import Judged, judge

_FIRST_STATES = 4000
_SHORT_STATE = 3  # times the cost of one that is not


@stored("StateSums")
@dataclass(kw_only=True)
class Sampled(Batches):
    scouted: Scouted = field(default_factory=Scouted)
    is_started: bool = False  # a round of scouting, or the pilot, is under way
    sums: Array | None = None  # as in `Judged`
    largest: Array = field(default_factory=lambda: np.zeros(2))
    piloted: Any = None  # a chronological.pilot.Piloted, once histories are drawn

    def start_again(self) -> None:
        """With the same cuts."""
        self.sums, self.largest, self.size, self.sizes = None, np.zeros(2), 0, []

    def add(self, judged: Judged) -> None:
        self.sums = judged.sums if self.sums is None else self.sums + judged.sums
        self.largest = np.maximum(self.largest, judged.largest)

    def intervals(self, sums: Array | None = None, is_signed: bool = False) -> Array:
        """[3, rows, 2]: the estimates and the ends of their intervals, allowing for one more of the largest states."""
        sums = self.sums if sums is None else sums
        assert sums is not None
        mean, scatter = sums[:, :2] / self.size, np.maximum(sums[:, 2:] - sums[:, :2] ** 2 / self.size, 0)
        below, above = (reach(scatter, self.size, hit) for hit in (self.largest * is_signed, self.largest))
        return np.array([mean, mean - below, mean + above])


class Sampler(NamedTuple):
    source: StateSource
    judge: Callable[[States], Judged]


def solve_batch(sampler: Sampler, batch: Batch, log: bool) -> Outcome:
    return Outcome(sampler.judge(sampler.source.draw(batch.size, batch.random())))


class Sampling:
    def __init__(
        self, systems: Systems, memory: Sampled, stream: tuple[int, ...], budget: Callable[[], float] = lambda: math.inf
    ) -> None:
        """`budget` gives the effort that the last round should not pass by much."""
        self.systems, self.memory, self.stream, self.budget = systems, memory, stream, budget
        self.cost = _SHORT_STATE * state_seconds(systems)
        if len(systems.hours) > 1:
            self.cost += step_seconds(systems)

    @property
    def is_random(self) -> bool:
        return self.systems.variables.edges > 0

    @cached_property
    def scout(self) -> Scout:
        return Scout(self.systems, self.memory.scouted)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.scout.source(), partial(judge, self.systems))

    def advance(self, too_wide: float) -> None:
        """`too_wide` is how many times wider than wanted the intervals are."""
        memory = self.memory
        if not memory.scouted.is_over:
            memory.is_started = True
        elif not memory.size:
            memory.plan(_FIRST_STATES, self.cost, is_whole=True)
        else:
            affordable = max(self.budget() - memory.effort, 0) / self.cost + _FIRST_STATES
            memory.plan(min(memory.size * (growth_from(too_wide) - 1), affordable), self.cost)

    def pending(self) -> list[Task]:
        if self.memory.is_started:
            return [scouting_task(self.scout, partial(sight, self.systems), self.stream, self.cost)]
        batches = self.memory.waiting(self.stream)
        return [Task(solve_batch, self.sampler, batch, batch.size * self.cost, log="") for batch in batches]

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if memory.is_started:
            self.scout.end_round(result)
            memory.is_started, memory.effort = False, memory.effort + task.cost
        else:
            memory.count_in(self.cost)
            memory.add(result)
