"""Samples what the wide common outages add. Their rates are raised in scouting too, so their cuts are aimed at."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...judges.transport.states import TransportJudge
from ...model.common import CommonOutage
from ...model.stored import stored
from ...model.study import Study
from ...sources.audit import Audit
from ...sources.scouting import Scout, Scouted
from ...sources.states import StateSource
from ..sampling.auditing import Auditor, solve_audit
from ..sampling.batches import Batch
from ..sampling.residuals import ResidualSample, ResidualSums
from ..sampling.scouting import scouting_task
from ..search import Outcome, Task
from .increments import Increments

_DRAWS_AN_OUTAGE = 20  # in the audit and in the first round, at least


@stored("CommonSample")
@dataclass
class CommonMemory:
    is_started: bool = False  # a round of scouting, or the audit, is planned
    scouted: Scouted = field(default_factory=Scouted)
    audit: Audit | None = None
    sample: ResidualSample = field(default_factory=ResidualSample)


class _Sampler(NamedTuple):
    increments: Increments
    source: StateSource
    is_located: bool


def solve_batch(sampler: _Sampler, batch: Batch, log: bool) -> Outcome:
    """The tallies are of the whole losses of the states that have a wide outage."""
    increments, states = sampler.increments, sampler.source.draw(batch.size, batch.random())
    rows, ratios, unmet, residuals = increments.losses(states)
    weight, steps = states.weight[rows] * ratios, len(increments.systems.hours)
    sums = ResidualSums.of(batch.size, residuals * weight, states.step[rows], steps)
    if sampler.is_located:
        losses = np.column_stack([weight, weight * unmet])[unmet > 0]
        sums.tallies = increments.located(states.take(rows[unmet > 0]), np.hstack([losses, losses**2]))
    return Outcome(sums)


class CommonSampling:
    """Scouting comes first, then an audit, and then the sample."""

    def __init__(
        self, study: Study, outages: list[CommonOutage], memory: CommonMemory, stream: tuple[int, ...], is_located: bool
    ) -> None:
        self.increments, self.memory, self.stream = Increments(study, outages), memory, stream
        self.judge, self.is_located = TransportJudge(self.increments.systems), is_located
        self.fewest_states = max(self.judge.fewest_states, _DRAWS_AN_OUTAGE * len(outages))
        self.seconds = self.judge.state_seconds + (self.judge.step_seconds if study.load_profile else 0)

    @cached_property
    def scout(self) -> Scout:
        return self.judge.scout(self.memory.scouted)

    @cached_property
    def sampler(self) -> _Sampler:
        return _Sampler(self.increments, self.scout.source(), self.is_located)

    def advance(self, more: float) -> None:
        """Start the next round. Once the sample itself has begun, that has `more` states."""
        memory = self.memory
        if memory.audit is None:
            memory.is_started = True
        elif memory.sample.size:
            memory.sample.plan(more, self.seconds)
        else:
            memory.sample.plan(self.fewest_states, self.seconds, is_whole=True)

    def pending(self) -> list[Task]:
        memory = self.memory
        if not memory.is_started:
            batches = memory.sample.waiting((*self.stream, 0))
            return [Task(solve_batch, self.sampler, each, each.size * self.seconds, log="") for each in batches]
        if not memory.scouted.is_over:
            return [scouting_task(self.scout, self.judge.sight, self.stream, self.seconds)]
        auditor = Auditor(self.sampler.source, self.scout.broader_source(), self.increments.sizes, 0.0)
        batch = Batch((*self.stream, 1, 0), self.fewest_states)
        return [Task(solve_audit, auditor, batch, batch.size * self.seconds, log="")]

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if not memory.is_started:
            memory.sample.add(result, self.seconds)
        elif not memory.scouted.is_over:
            self.scout.end_round(result)
        else:
            memory.audit = result
        memory.is_started = False
