"""Audits the source of the candidates, and aims it at any cut that would make them too heavy."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.histories import HistoryJudge
from ...judges.dispatch.kernels.record import IF_FIRM, WITHOUT
from ...model.stored import stored
from ...sources.audit import Audit
from ...systems.arrays import States
from ..sampling.auditing import Auditor, audit_source
from ..sampling.batches import Batch
from ..search import Outcome, Task
from .sample import WindowSampling

_STATES, _MOST_ROUNDS = 3000, 3
_STREAM = 1 << 28  # apart from the numbers of batches


@stored("CandidateAudit")
@dataclass
class AuditMemory:
    audits: list[Audit] = field(default_factory=list)  # of the shortfalls without storage, and with it as firm supply
    rounds: int = 0
    is_started: bool = False


def _shortfalls(judge: HistoryJudge, states: States) -> Array:
    unmet = judge.judge_states(states)[0][0][:, [WITHOUT, IF_FIRM]].T
    return np.stack([unmet > 0, unmet], axis=1)


def solve_audit(shared: tuple[Auditor, HistoryJudge, int], batch: Batch, log: bool) -> Outcome:
    """Return the audits, and the regions of the heavy states if those matter."""
    auditor, judge, credits = shared
    audits, heavy = audit_source(auditor, batch)
    return Outcome((audits, judge.sight(heavy, credits) if len(heavy.step) else None))


class Auditing:
    def __init__(self, sampling: WindowSampling, memory: AuditMemory) -> None:
        self.sampling, self.memory = sampling, memory

    @property
    def is_due(self) -> bool:
        return self.sampling.is_random and not self.memory.audits

    def advance(self) -> None:
        self.memory.is_started = True

    def pending(self) -> list[Task]:
        sampling, memory = self.sampling, self.memory
        if not memory.is_started:
            return []
        source, judge = sampling.histories.source, sampling.judge
        assert source
        auditor = Auditor(source, sampling.scout.broader_source(), partial(_shortfalls, judge), sampling.tolerance)
        batch = Batch((*sampling.stream, _STREAM + memory.rounds), _STATES)
        seconds = _STATES * sampling.memory.piloted.main.candidate_seconds
        return [Task(solve_audit, (auditor, judge, len(sampling.credits)), batch, 3 * seconds, log="")]

    def merge(self, task: Task, result: Any) -> None:
        memory, (audits, sighting) = self.memory, result
        memory.rounds, memory.is_started = memory.rounds + 1, False
        if sighting and memory.rounds < _MOST_ROUNDS:
            self.sampling.scout.add_cuts(sighting)
        else:
            memory.audits = audits
