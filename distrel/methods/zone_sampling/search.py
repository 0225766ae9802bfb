"""Samples a system of zones. Its cuts are known, so there is no scouting: one listing, an audit, then states."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.options import Options
from ...model.stored import stored
from ...sources.audit import Audit
from ..cuts import recall_plate
from ..sampling.batches import batches_for
from ..sampling.estimator import Allowance, audited_allowance
from ..sampling.residuals import ResidualSample, ResidualSearch
from ..search import Memory, Task
from ..zones.tasks import Areas
from .proposal import UNTILTED, Parts, ZoneProposal, outages_of
from .tasks import SetListing, ZoneSampler, solve_audit, solve_batch, solve_listing

_NARROW, _WIDE = 96, 768  # sets with a tilt at a step. Each slows every weight there, so the second is for need.
_SLOW, _HOPELESS = 100, 3000  # states times the tolerance squared; a typical system needs 10
_FIRST_STATES = 4000
_A_LISTING = 0.25  # seconds, roughly; and for the audit
_NEGLIGIBLE = 0.002  # of the tolerance: the sets too unlikely for a tilt may add up to a hundred times this
_FOR_THE_MEAN = 0.1  # beside the chance, in a score: the tilts make the mean the surer of the two
_A_FACTOR, _A_ZONE, _A_RATING = 2e-8, 2e-7, 6e-8  # seconds, fitted to timings
_ROUNDING = 1e-11  # of the control's mean


@stored("ZoneSampling")
@dataclass
class ZoneSample:
    sample: ResidualSample
    listings: list[Array]  # the steps of each task still to come
    scale: list[float]  # the guaranteed lower bounds at the start
    aimed: list[Parts] = field(default_factory=list)
    probed: list[Parts] = field(default_factory=list)
    audit: Audit | None = None  # in shares of the metrics
    is_wide: bool = False


class ZoneSampleSearch(ResidualSearch):
    def __init__(self, areas: Areas, options: Options, memory: Memory, stream: tuple[int, ...]) -> None:
        self.areas, self.problem, self.options, self.stream = areas, areas.problem, options, (options.seed, *stream)
        _, self.bounds = recall_plate(self.problem, memory)
        self.memory = memory.recall(ZoneSample, self._begin)
        zones = areas.tails.zones
        self.state_cost = _A_FACTOR * float(zones.first[-1]) + _A_ZONE * (len(zones) + 8)

    def _begin(self) -> ZoneSample:
        hours = self.problem.hours
        count = batches_for(len(hours), _A_RATING * len(self.areas.family.sets))
        scale = np.maximum(self.bounds.low @ hours, 1e-12 * self.bounds.high @ hours + 1e-280)
        return ZoneSample(ResidualSample(), np.array_split(np.arange(len(hours)), count), scale.tolist())

    @property
    def sample(self) -> ResidualSample:
        return self.memory.sample

    @cached_property
    def sampler(self) -> ZoneSampler:
        proposal = ZoneProposal(self.areas, Parts.joined(self.memory.aimed))
        return ZoneSampler(self.areas, outages_of(self.areas.tails), proposal)

    def _known(self) -> Array:
        return self.sampler.proposal.mean

    def _allowance(self, size: float) -> Allowance:
        assert self.memory.audit
        worst = np.array([1.0, self.problem.ceiling]) * self.problem.hours.sum() / (UNTILTED / 2)
        audit = Audit(self.memory.audit.weight, self.memory.audit.above * np.maximum(self._estimate(), 0)[:, None])
        return audited_allowance(audit, self.sample.moments.largest, worst, size)

    def _needs(self, states: float) -> bool:
        """Whether the tolerance would take more than these states over its square."""
        factor = states / max(self.options.tolerance, 1e-6) ** 2 / max(self.sample.size, 1)
        return bool(self.sample.size) and self._factor_needed(factor) >= factor

    @property
    def is_hopeless(self) -> bool:
        return self.memory.is_wide and self._needs(_HOPELESS)

    def advance(self) -> None:
        memory, batches = self.memory, self.sample.batches
        if not memory.is_wide and self._needs(_SLOW):
            vars(memory).update(vars(self._begin()), is_wide=True)
            self.sample.batches = batches
            del self.sampler
        if memory.audit and not self.findings().exact:
            self._plan_round(_FIRST_STATES, self.state_cost)

    def pending(self) -> list[Task]:
        memory, sample = self.memory, self.sample
        if memory.listings:
            loss, unmet = memory.scale
            negligible = _NEGLIGIBLE * self.options.tolerance * loss / self.problem.hours.sum()
            width, per_mean = _WIDE if memory.is_wide else _NARROW, _FOR_THE_MEAN * loss / unmet
            return [
                Task(solve_listing, self.areas, SetListing(steps, width, negligible, per_mean, stream), _A_LISTING)
                for steps in memory.listings
                for stream in [(*self.stream, 0, int(steps[0]))]
            ]
        if memory.audit is None:
            return [Task(solve_audit, self.sampler, (Parts.joined(memory.probed), (*self.stream, 1)), _A_LISTING)]
        batches = sample.waiting((*self.stream, 2))
        return [Task(solve_batch, self.sampler, batch, batch.size * self.state_cost) for batch in batches]

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if memory.listings:
            del memory.listings[0]
            memory.aimed.append(result[0])
            memory.probed.append(result[1])
        elif memory.audit is None:
            memory.audit, memory.probed = result, []
            self.bounds.narrow(self._known() * (1 - _ROUNDING))
        else:
            self.sample.add(result, self.state_cost)

    def describe(self) -> tuple[str, str]:
        return "sample", f"sampled {self.sample.size:,} states, tilted toward those cuts"
