"""The two samples of windows as workers: the main one, and the years that are walked only for the percentiles."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.dates import months_of
from ...model.stored import stored
from ..one_area.search import OneAreaMemory
from ..sampling.batches import Batches
from ..sampling.rows import RowSample
from ..search import EVENT_LOG, Task
from ..side import SideMemory
from .audit import AuditMemory
from .operation import Operation
from .places import RowGroups
from .sample import WindowSampling
from .tally import OF_CANDIDATES, Tallier, WindowBatch, WindowSums, solve_windows
from .windows import WindowMix

MAIN, YEARS, AUDIT, SAVINGS, OPERATION, ONE_AREA, NO_FORESIGHT = range(2, 9)
"""Turns, after those of the bounds."""
_NUMBERS_APART = 10**7  # in the log: more than a batch ever walks
_HEAVY = 0.25  # a candidate with this share of a batch's variance shows a cut that needs a tilt


@stored("Chronology")
@dataclass
class ChronologyMemory:
    turn: int = MAIN
    beside: list[int] = field(default_factory=list)  # the turns that share its round
    bounds: list[SideMemory] = field(default_factory=lambda: [SideMemory(is_started=False) for _ in range(2)])
    sampled: RowSample = field(default_factory=RowSample)
    sums: WindowSums | None = None
    years: Batches = field(default_factory=Batches)  # that are walked only for the percentiles
    year_sums: WindowSums | None = None
    sighting: list[Any] = field(default_factory=list)  # of the round's heaviest candidate, if it was too heavy
    met_at: float = math.inf  # the sample's effort when the metrics first met the tolerance
    audit: AuditMemory = field(default_factory=AuditMemory)
    savings: RowSample = field(default_factory=RowSample)
    operation: Operation = field(default_factory=Operation)
    one_area: OneAreaMemory = field(default_factory=OneAreaMemory)
    no_foresight: SideMemory = field(default_factory=lambda: SideMemory(is_started=False))


class Tallying:
    def __init__(self, sampling: WindowSampling, is_located: bool) -> None:
        self.sampling, self.is_located = sampling, is_located
        self.latest: Tallier | None = None

    @cached_property
    def months(self) -> tuple[list[str], Array, list[str]]:
        """Their names, each step's, and notes."""
        profile = self.sampling.studies[0].load_profile
        months, notes = months_of(profile) if profile and self.is_located else (None, [])
        number = {month: index for index, month in enumerate(dict.fromkeys(months or ()))}
        return [*number], np.array([number[month] for month in months or ()], np.int64), notes

    def tallier(self) -> Tallier:
        """Return the same object for as long as its source stays, so that workers keep their copies."""
        sampling, histories = self.sampling, self.sampling.histories
        if self.latest is None or self.latest.histories is not histories:
            area, links = sampling.systems.names.area, len(sampling.studies[0].network.links)
            places = RowGroups(area if self.is_located else area[:0], links, self.months[1])
            self.latest = Tallier(histories, places, len(sampling.credits))
        return self.latest


class Walking:
    """The main one also does the scouting and the pilot."""

    def __init__(self, tallying: Tallying, memory: ChronologyMemory, turn: int) -> None:
        self.tallying, self.sampling, self.memory, self.turn = tallying, tallying.sampling, memory, turn
        self.batches = memory.sampled if turn == MAIN else memory.years

    @property
    def mix(self) -> WindowMix:
        piloted = self.memory.sampled.piloted
        return piloted.main if self.turn == MAIN else piloted.years

    def pending(self) -> list[Task]:
        if self.memory.sampled.is_started:
            return [self.sampling.preparing_task()]
        tasks, log = [], EVENT_LOG if self.turn == MAIN else ""
        for batch in self.batches.waiting((*self.sampling.stream, self.turn)):
            part = WindowBatch(batch, self.mix, batch.stream[-1] * _NUMBERS_APART)
            tasks.append(Task(solve_windows, self.tallying.tallier(), part, batch.size * self.mix.seconds, log=log))
        return tasks

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if memory.sampled.is_started:
            self.sampling.take_preparation(result)
            return
        sums, sighting, share = result
        self.batches.count_in(self.mix.seconds)
        if self.turn == YEARS:
            memory.year_sums = memory.year_sums + sums if memory.year_sums else sums
            return
        memory.sums = memory.sums + sums if memory.sums else sums
        if share > _HEAVY and sums.moments.hits[OF_CANDIDATES] > 100 / _HEAVY:
            memory.sighting = [*sighting]
