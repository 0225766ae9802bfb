"""Samples what the voltage law adds to the transport model's risk, beyond what single outages show.

Before the sample come a trial that times a state, the single outages, a pilot, a search for hidden losses and an audit.
Where the single outages take long, a small sample without them comes first. It gives an early estimate, and shows
whether they will pay.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...judges.dc.states import Solver
from ...model.stored import stored
from ...sources.audit import Audit
from ..cuts import chance_of_any
from ..sampling.auditing import Auditor, solve_audit
from ..sampling.batches import Batch, Batches
from ..sampling.estimator import Allowance, Estimates, audited_allowance, estimate
from ..sampling.residuals import ResidualSample
from ..search import Task
from .hidden import Hunt, solve_hunt
from .proposal import Heaviest, Proposals
from .tasks import (
    DcSampler,
    PilotSums,
    ResidualJudge,
    SingleEffects,
    solve_batch,
    solve_pilot,
    solve_singles,
)

TRIAL, SINGLES, PILOT, HUNT, AUDIT, MAIN, EARLY = range(7)
_TRIAL_STATES = 24
_A_SINGLE, _TASK_SECONDS = 0.125, 0.3  # a level's cost in states, if every other one is a top level
_PILOT_SECONDS, _FEWEST, _PLENTY = (
    0.25,
    400,
    20_000,
)  # of the pilot; the first round is twice that
_EARLY_STATES, _LONG_SINGLES = 200, 2.0  # the second in seconds
_HUNT_SECONDS, _NEGLIGIBLE = 0.08, 0.02  # the second is a share of the tolerance
_BATCH_CELLS = 4e7  # states times places, where they are marked
_FEW_OUT, _LONGER = 2, 4  # with so few outages in a mean state, batches are this much longer, since states repeat
_LEVERAGE = 3  # times its capacity: what a line's outage may shed, by pushing flow onto a weaker one
_UNSEEN = 2  # times a typical residual, for one of a kind that has not come up


@stored("VoltageLawSampling")
@dataclass
class DifferenceMemory:
    stage: int = TRIAL
    is_started: bool = False  # the stage's tasks are planned
    cost: float = 0.0  # of a state: roughly seconds
    singles: list[Array] = field(default_factory=list)  # in pieces, [2 models, levels and then the intact state]
    piloting: Batches = field(default_factory=Batches)
    pilot: PilotSums | None = None
    least_risk: float = 0.0  # of a hidden set of outages that matters
    hidden: Sets = field(default_factory=lambda: Sets.of([]))
    listed: Sets = field(default_factory=lambda: Sets.of([]))  # contingencies, as levels
    audit: Audit | None = None
    sample: ResidualSample = field(default_factory=ResidualSample)
    sizes: Array = field(default_factory=lambda: np.zeros(2))  # as in `Sampled`
    early: ResidualSample = field(default_factory=ResidualSample)
    early_sizes: Array = field(default_factory=lambda: np.zeros(2))


class Difference:
    """`bands` has each step's, by its demand."""

    def __init__(
        self, solver: Solver, bands: Array, memory: DifferenceMemory, stream: tuple[int, ...], is_located: bool
    ) -> None:
        self.solver, self.bands, self.memory, self.stream, self.is_located = solver, bands, memory, stream, is_located
        self.variables, self.hours = solver.systems.variables, solver.systems.hours

    @cached_property
    def judge(self) -> ResidualJudge:
        """Only for the stages after the single outages."""
        if not self.memory.singles:
            return ResidualJudge(self.solver, None)
        losses = np.hstack(self.memory.singles)
        extra = losses[0] - losses[1]
        return ResidualJudge(self.solver, SingleEffects(losses > 0, np.append(extra[:-1] - extra[-1], extra[-1])))

    @property
    def proposals(self) -> Proposals:
        return Proposals(self.solver, self.bands, bool(self.memory.singles))

    @cached_property
    def known(self) -> Array:
        """The control's means."""
        if not (control := self.judge.control):
            return np.zeros(2)
        chance = self.variables.levels.probability
        dc, transport = (
            own[-1] or chance_of_any(self.variables.by_edge(chance * own[:-1])) for own in control.is_fatal
        )
        shedding = control.effect[-1] + chance @ control.effect[:-1]
        return self.hours[0] * np.array([float(dc) - float(transport), shedding])

    @cached_property
    def sampler(self) -> DcSampler:
        assert self.memory.pilot
        return DcSampler(self.judge, self.proposals.main(self.memory.pilot, self.memory.hidden), self.is_located)

    @cached_property
    def _heaviest(self) -> Heaviest:
        return self.proposals.heaviest(self.sampler.source)

    def allowance(self, usual_loss: float, factor: float = 1.0) -> Allowance:
        """Allow for a state of the highest weight with a typical residual, and for what the audit found.

        The second largest of a state's outages limits what it adds to the largest one's own effect.
        """
        memory, control, sample = self.memory, self.judge.control, self.memory.sample
        assert memory.pilot
        total, times_size = memory.sizes + [memory.pilot.total[1], memory.pilot.times_size]
        size = _UNSEEN * times_size / total if total else usual_loss
        if control:
            size = max(size, np.abs(control.effect).max())
        outages, weights = self._heaviest
        typical = [weights.max(), (weights * np.minimum(size, _LEVERAGE * outages)).max()]
        seen = np.maximum(sample.moments.largest, typical)
        found = audited_allowance(memory.audit, seen, np.full(2, np.inf), sample.size * factor)
        return found._replace(fall=found.gain) if control else found

    def estimate(self, usual_loss: float, factor: float = 1.0) -> Estimates:
        """Return the difference, with the interval that it would have after `factor` times the states."""
        found = estimate(self.memory.sample.moments, self.allowance(usual_loss, factor), factor=factor)
        return found._replace(value=found.value + self.known)

    @cached_property
    def _first_sampler(self) -> DcSampler:
        return DcSampler(ResidualJudge(self.solver, None), self.proposals.pilot(self.memory.hidden), False)

    @cached_property
    def _early_weight(self) -> float:
        return float(self.proposals._replace(has_control=False).heaviest(self._first_sampler.source).weights.max())

    def early_estimate(self, usual_loss: float, factor: float = 1.0) -> Estimates:
        """It has had no audit, so it allows for more states of the highest weight and twice a typical residual."""
        moments, weight = self.memory.early.moments, self._early_weight
        total, times_size = self.memory.early_sizes
        size = _UNSEEN * max(times_size / total if total else 0, usual_loss)
        return estimate(moments, Allowance(np.maximum(moments.largest, [weight, weight * size])), factor=factor)

    @property
    def _singles_seconds(self) -> float:
        return (len(self.variables.owner) + 1) * self.memory.cost * _A_SINGLE

    def _pieces(self) -> list[Array]:
        return np.array_split(
            np.arange(len(self.variables.owner) + 1), math.ceil(self._singles_seconds / _TASK_SECONDS)
        )

    @property
    def _pilot_size(self) -> int:
        return int(np.clip(_PILOT_SECONDS / self.memory.cost, _FEWEST, _PLENTY))

    def advance(self, more: int, transport_unmet: float, tolerance: float) -> None:
        """Start the next round. Once the sample itself has begun, that has `more` states.

        After the early one, `more` is how many would meet the tolerance without the single outages.
        """
        memory, largest = self.memory, _BATCH_CELLS / len(self.solver.systems.systems[0].graph.half)
        memory.is_started = True
        if memory.stage == SINGLES and memory.early.size and more * memory.cost < self._singles_seconds:
            memory.stage = PILOT
        if memory.stage == TRIAL:
            memory.piloting.plan(_TRIAL_STATES, 0.0, is_whole=True)
        elif memory.stage == EARLY:
            memory.early.plan(_EARLY_STATES, memory.cost)
        elif memory.stage == PILOT:
            memory.piloting.plan(self._pilot_size, memory.cost)
        elif memory.stage == HUNT and memory.pilot:
            unmet = transport_unmet + abs(self.known[1]) + memory.pilot.total[1] / memory.pilot.states
            memory.least_risk = _NEGLIGIBLE * tolerance * float(unmet)
        elif memory.stage == MAIN and memory.sample.size and self.variables.falling.sum() < _FEW_OUT:
            memory.sample.plan(more, memory.cost / _LONGER, largest, is_whole=True)
        elif memory.stage == MAIN and memory.sample.size:
            memory.sample.plan(more, memory.cost, largest)
        elif memory.stage == MAIN:
            memory.sample.plan(2 * self._pilot_size, memory.cost, largest, is_whole=True)

    def _batches(self, solve: Any, shared: object, batches: list[Batch]) -> list[Task]:
        return [Task(solve, shared, batch, batch.size * self.memory.cost, log="") for batch in batches]

    def pending(self) -> list[Task]:
        memory, stream = self.memory, (*self.stream, self.memory.stage)
        if not memory.is_started:
            return []
        if memory.stage == SINGLES:
            seconds, pieces = memory.cost * _A_SINGLE, self._pieces()[len(memory.singles) :]
            return [Task(solve_singles, self.solver, piece, len(piece) * seconds, log="") for piece in pieces]
        if memory.stage == EARLY:
            return self._batches(solve_batch, self._first_sampler, memory.early.waiting(stream))
        if memory.stage in (TRIAL, PILOT):
            sampler = self._first_sampler._replace(judge=self.judge) if memory.stage == PILOT else self._first_sampler
            return self._batches(solve_pilot, sampler, memory.piloting.waiting(stream))
        if memory.stage == HUNT:
            hunt = Hunt(Batch(stream, 0), _HUNT_SECONDS, memory.least_risk, memory.listed)
            return [Task(solve_hunt, (self.judge, self.proposals.deep()), hunt, _HUNT_SECONDS, log="")]
        if memory.stage == AUDIT:
            auditor = Auditor(self.sampler.source, self.proposals.pilot(memory.hidden), self.judge.sizes, 0.0)
            return self._batches(solve_audit, auditor, [Batch(stream, self._pilot_size // 4)])
        return self._batches(solve_batch, self.sampler, memory.sample.waiting(stream))

    def _go_on(self, stage: int) -> None:
        self.memory.stage, self.memory.is_started = stage, False

    def _stage_of_control(self) -> int:
        """Single outages are a control only at one load."""
        return SINGLES if len(self.hours) == 1 and not self.solver.systems.varying else PILOT

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if memory.stage == TRIAL:
            memory.piloting.count_in(0.0)
            memory.cost = result.seconds / result.states
            self._go_on(EARLY if self._singles_seconds > _LONG_SINGLES else self._stage_of_control())
        elif memory.stage == EARLY:
            memory.early.add(result.sums, result.seconds / memory.early.sizes[0])
            memory.early_sizes = memory.early_sizes + result.sizes
            if not memory.early.sizes:
                self._go_on(self._stage_of_control())
        elif memory.stage == SINGLES:
            memory.singles.append(result)
            if len(memory.singles) == len(self._pieces()):
                self._go_on(PILOT)
        elif memory.stage == PILOT:
            memory.piloting.count_in(memory.cost)
            memory.pilot = pilot = memory.pilot + result if memory.pilot else result
            if not memory.piloting.sizes:
                memory.cost = pilot.seconds / pilot.states
                self._go_on(HUNT)
        elif memory.stage == HUNT:
            memory.hidden = result
            self._go_on(AUDIT)
        elif memory.stage == AUDIT:
            memory.audit = result
            self._go_on(MAIN)
        else:
            memory.sample.add(result.sums, result.seconds / memory.sample.sizes[0])
            memory.sizes = memory.sizes + result.sizes
            if not memory.sample.sizes:
                memory.cost = memory.sample.effort / memory.sample.size
