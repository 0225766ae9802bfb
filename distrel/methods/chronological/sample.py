"""What comes before a sample of windows: scouting for the cuts, and then the pilot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from ...judges.choice import history_judge_of
from ...judges.dispatch.histories import HistoryJudge, Trial
from ...judges.dispatch.kernels.credits import CREDITS
from ...model.study import Study
from ...sources.scouting import MOST_AIMED, Scout, Sighting
from ...systems.systems import Systems
from ..sampling.batches import Batch
from ..sampling.rows import RowSample
from ..sampling.scouting import scouting_task
from ..search import Task
from .pilot import PILOT_STATES, Pilot, Piloted, solve_pilot
from .timeline import STEP, YEAR, Timeline
from .windows import Histories, WindowMix, only_plain_years

_PILOT_STREAM = 1 << 29  # apart from the numbers of batches
_A_SLOT = 1e-8  # seconds for each, in a state
_MOST_CANDIDATES, _MOST_WINDOWS = 100_000, 50_000  # in a batch, which holds each one's figures


def largest_batch(mix: WindowMix) -> float:
    return min(_MOST_CANDIDATES / max(mix.candidates, 1), _MOST_WINDOWS / (mix.plain + mix.built))


def _needs_whole_years(study: Study) -> bool:
    """A debt may fall due, or a seasonal store run dry, on a day that no candidate leads to.

    A cyclic store starts with what its year ends with, and foresight looks to that end.
    """
    network = study.network
    shifts = any(each.shifts for _, each, _ in network.responses)
    is_cyclic = any(each.cyclic for _, each, _ in network.stores)
    return shifts or network.has_seasonal_stores or is_cyclic or study.has_foresight


class WindowSampling:
    """`spans` are those that its windows may have."""

    def __init__(
        self,
        studies: Sequence[Study],
        memory: RowSample,
        stream: tuple[int, ...],
        spans: tuple[str, ...],
        tolerance: float,
        is_located: bool = False,
    ) -> None:
        self.studies, self.memory, self.stream = studies, memory, stream
        self.spans, self.tolerance, self.is_located = spans, tolerance, is_located
        if YEAR in spans and any(map(_needs_whole_years, studies)):
            self.spans = (YEAR,)
        self.credits = CREDITS if any(study.network.devices for study in studies) else CREDITS[:1]
        self.latest: Histories | None = None

    @cached_property
    def systems(self) -> Systems:
        return Systems(self.studies, histories=True, is_one_bus=not self.is_located)

    @cached_property
    def judge(self) -> HistoryJudge:
        return history_judge_of(self.systems, STEP not in self.spans, self.is_located)

    @cached_property
    def timeline(self) -> Timeline:
        assert self.studies[0].load_profile
        return Timeline(self.studies[0].load_profile, self.studies[0].load_factors.probabilities)

    @cached_property
    def scout(self) -> Scout:
        return self.judge.scout(self.systems, self.memory.scouted, self.credits)

    def aim_at(self, trials: Sequence[Trial]) -> None:
        """Rate the cuts, and run the pilot, for these trials from now on. The first are of the first systems."""
        self.systems = self.systems.with_offsets([trial.offsets for trial in trials[:MOST_AIMED]])
        self.judge, self.latest = self.judge.trying(trials), None
        self.scout = self.judge.scout(self.systems, self.memory.scouted, self.credits)

    @property
    def is_random(self) -> bool:
        return self.systems.variables.edges > 0

    @property
    def histories(self) -> Histories:
        """The same object for as long as its source stays, so that workers keep their copies."""
        aims = self.memory.piloted.aims[: len(self.credits)] if self.memory.piloted else ()
        source = self.scout.source(aims) if self.is_random else None
        if self.latest is None or self.latest.source is not source:
            self.latest = Histories(source, self.judge, self.timeline)
        return self.latest

    def prepare(self) -> Piloted | None:
        """The pilot's choices. Until there are any, this starts the next round toward them."""
        memory = self.memory
        if not self.is_random:
            memory.piloted = Piloted(mix := only_plain_years(1e-3), mix, [])
        memory.is_started = memory.piloted is None
        return memory.piloted

    def preparing_task(self) -> Task:
        seconds = _A_SLOT * sum(len(system.variable) for system in self.systems.systems)
        if not self.memory.scouted.is_over:
            return scouting_task(self.scout, partial(self.judge.sight, credits=len(self.credits)), self.stream, seconds)
        pilot = Pilot(Batch((*self.stream, _PILOT_STREAM), PILOT_STATES), self.spans, self.tolerance)
        return Task(solve_pilot, self.histories, pilot, 0.05 + PILOT_STATES * seconds, log="")

    def take_preparation(self, result: Any) -> None:
        self.memory.is_started = False
        if isinstance(result, Sighting):
            self.scout.end_round(result)
        else:
            self.memory.piloted = result
