"""Samples single states of a study's own variables: a few rounds of scouting for the cuts, then batches."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...judges.transport.states import TransportJudge
from ...sources.scouting import Scout
from ...sources.states import StateSource
from ...systems.arrays import States
from ..search import Outcome, Task
from .batches import Batch
from .estimator import growth_from
from .rows import RowSample, RowSums, differences
from .scouting import scouting_task

Recorder = Callable[[TransportJudge, States], RowSums]


def record_shares(judge: TransportJudge, states: States) -> RowSums:
    """Return who is short and why, in the rows of the system's `Names`."""
    sums, largest, seconds = judge.attribute(states)
    return RowSums(sums, largest, seconds)


def record_differences(judge: TransportJudge, states: States) -> RowSums:
    unmet = judge.unmet(states)
    short = unmet.any(axis=1)
    return differences(np.array([unmet[short] > 0, unmet[short]]) * states.weight[short, None])


class _Sampler(NamedTuple):
    source: StateSource
    record: Callable[[States], RowSums]


def solve_batch(sampler: _Sampler, batch: Batch, log: bool) -> Outcome:
    return Outcome(sampler.record(sampler.source.draw(batch.size, batch.random())))


class StateSampling:
    def __init__(self, judge: TransportJudge, recorder: Recorder, memory: RowSample, stream: tuple[int, ...]) -> None:
        self.judge, self.recorder, self.memory, self.stream = judge, recorder, memory, stream

    @property
    def is_random(self) -> bool:
        return self.judge.systems.variables.edges > 0

    @cached_property
    def scout(self) -> Scout:
        return self.judge.scout(self.memory.scouted)

    @cached_property
    def sampler(self) -> _Sampler:
        return _Sampler(self.scout.source(), partial(self.recorder, self.judge))

    @cached_property
    def _usual_seconds(self) -> float:
        return self.judge.state_seconds + (self.judge.step_seconds if len(self.judge.systems.hours) > 1 else 0)

    def advance(self, too_wide: float, budget: float = math.inf) -> None:
        """Plan a round for intervals that are so many times too wide. It does not pass the `budget` by much."""
        memory = self.memory
        if not memory.scouted.is_over:
            memory.is_started = True
        elif not memory.size:
            memory.plan(self.judge.fewest_states, self._usual_seconds, is_whole=True)
        else:
            seconds = max(self._usual_seconds, memory.seconds_each)
            affordable = max(budget - memory.effort, 0) / seconds + memory.size / 8
            memory.plan(min(memory.size * (growth_from(too_wide) - 1), affordable), seconds)

    def pending(self) -> list[Task]:
        memory = self.memory
        if memory.is_started:
            return [scouting_task(self.scout, self.judge.sight, self.stream, self._usual_seconds)]
        seconds = max(self._usual_seconds, memory.seconds_each)
        return [
            Task(solve_batch, self.sampler, each, each.size * seconds, log="") for each in memory.waiting(self.stream)
        ]

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if memory.is_started:
            self.scout.end_round(result)
            memory.is_started, memory.effort = False, memory.effort + task.cost
        else:
            memory.add(result, self._usual_seconds)
