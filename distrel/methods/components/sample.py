"""Draws states of the systems: a few rounds of scouting for their cuts, then from one mixture of tilts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.sets import Sets
from ...model.stored import stored
from ..sampling.interval import growth_from, reach, shared_out
from ..sampling.kernels.draw import Proposal
from ..sampling.kernels.risks import Rated
from ..sampling.pockets import take_rated
from ..sampling.proposal import BROAD, DEEP, broad_tilts, build_proposal, new_draw, stratified
from ..search import Outcome, Task
from .judge import Judged, judge, state_seconds, step_seconds
from .kernels import States
from .state_kernels import aim_at_cuts, draw_states
from .systems import Systems

_SCOUTING_STATES, _FIRST_STATES = 3000, 4000
_FEWEST_ROUNDS, _MOST_ROUNDS, _EVIDENCE, _STRONGER = 2, 6, 100, 3  # of scouting, as the sampler of the metrics does it
_MOST_CUT_STEPS, _MOST_CUTS, _MOST_ENTRIES = 4_000_000, 4000, 30_000  # of the cuts with tilts; each slows every weight
_UNTILTED, _EACH_BROAD, _SCOUTING_BROAD = 0.25, 0.02, 0.15  # shares of the draws. The cuts have the rest.
_ANY_STEP = 0.05  # of the draws, for steps whose risk was underrated
_BATCH_SECONDS, _SHORT_STATE = 0.25, 3


@stored("Sampled")
@dataclass
class Sampled:
    risk: Array  # [steps]: about the chance of a loss
    cuts: Sets = field(default_factory=lambda: Sets.of([]))
    margins: Array = field(default_factory=lambda: np.zeros(0))
    found: list[list] = field(default_factory=list)  # in this round of scouting: cuts and their margins
    rounds: int = 0
    strength: float = 1.0
    is_scouting: bool = True
    short: int = 0
    sums: Array | None = None  # as in `Judged`
    largest: Array = field(default_factory=lambda: np.zeros(2))
    size: int = 0
    batches: int = 0
    sizes: list[int] = field(default_factory=list)  # of the batches still to come in this round
    effort: float = 0.0  # roughly seconds, from counts
    year_mix: Any = None  # a chronological.years.YearMix, once histories are drawn

    def start_again(self) -> None:
        """With the same cuts."""
        self.sums, self.largest, self.size, self.sizes = None, np.zeros(2), 0, []

    def intervals(self, sums: Array | None = None, is_signed: bool = False) -> Array:
        """[3, rows, 2]: the estimates and the ends of their intervals, allowing for one more of the largest states."""
        sums = self.sums if sums is None else sums
        assert sums is not None
        mean, scatter = sums[:, :2] / self.size, np.maximum(sums[:, 2:] - sums[:, :2] ** 2 / self.size, 0)
        below, above = (reach(scatter, self.size, hit) for hit in (self.largest * is_signed, self.largest))
        return np.array([mean, mean - below, mean + above])


@dataclass(frozen=True, eq=False)
class Mixture:
    systems: Systems
    proposal: Proposal
    running: Array  # of the chances of [steps, parts], flattened


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int
    is_scouting: bool


def drawn_states(mixture: Mixture, size: int, random: Generator) -> States:
    variables, varying = mixture.systems.variables, mixture.systems.varying
    steps, parts = np.divmod(stratified(mixture.running, size, random), len(mixture.proposal.log_base))
    states = States(np.zeros(size + 1, np.int64), np.zeros(0, np.int32), np.arange(size), steps, np.zeros(size))
    draw, drawn = new_draw(variables, mixture.proposal, random), 0
    while drawn < size:
        states = states._replace(level=np.resize(states.level, 2 * len(states.level) + 8 * size + variables.edges))
        drawn = draw_states(variables.levels, mixture.proposal, parts, drawn, draw, states)
    return varying.redrawn(states, random) if varying else states


def solve_batch(mixture: Mixture, batch: Batch, log: bool) -> Outcome:
    states = drawn_states(mixture, batch.size, Generator(PCG64(SeedSequence(batch.stream))))
    return Outcome(judge(mixture.systems, states, batch.is_scouting))


class Sampling:
    def __init__(
        self, systems: Systems, memory: Sampled, stream: tuple[int, ...], budget: Callable[[], float] = lambda: math.inf
    ) -> None:
        """`budget` gives the effort that the last round should not pass by much."""
        self.systems, self.memory, self.stream, self.budget = systems, memory, stream, budget
        self.cost = _SHORT_STATE * state_seconds(systems) + step_seconds(systems) * (len(systems.hours) > 1)
        self.mixture: Mixture | None = None

    @property
    def is_random(self) -> bool:
        return self.systems.variables.edges > 0

    def _rated(self) -> Rated:
        """Each known cut's tilt, and Chernoff's bound on its chance."""
        variables, cuts, margins = self.systems.variables, self.memory.cuts, self.memory.margins
        none, slope = np.zeros((len(cuts), 0)), np.zeros(len(cuts))
        aim_at_cuts(variables.levels, cuts.start, cuts.vertices, margins, slope)
        rated = Rated(none, slope, slope, none, none, cuts.start.astype(np.int32), cuts.vertices, none)
        own = build_proposal(variables, variables.levels.probability[None], rated, np.zeros((0, 1 + len(cuts))))
        return rated._replace(risk=np.exp(-np.clip(own.log_base[1:] + slope * margins, 0, 600))[:, None])

    def further_tilts(self) -> Array:
        """[tilts, levels]: for losses that no cut of the transport model shows."""
        return np.zeros((0, len(self.systems.variables.owner)))

    def mix(self) -> Mixture:
        memory, variables, hours = self.memory, self.systems.variables, self.systems.hours
        rated = self._rated()
        order = np.argsort(-rated.risk[:, 0], kind="stable")[: min(_MOST_CUTS, _MOST_CUT_STEPS // len(hours))]
        order = order[np.cumsum(np.diff(rated.edge_start)[order]) <= max(_MOST_ENTRIES, 4 * variables.edges)]
        rated, broad = take_rated(rated, order), np.full(BROAD, _SCOUTING_BROAD if memory.is_scouting else _EACH_BROAD)
        broad[0] = _UNTILTED
        broad[DEEP] *= memory.is_scouting
        further = self.further_tilts()
        broad = np.append(broad, np.full(len(further), _EACH_BROAD))
        # The root keeps a few likely cuts from starving the rest.
        risk = rated.risk[:, 0]
        aimed = (risk / (risk.sum() or 1) + np.sqrt(risk) / (np.sqrt(risk).sum() or 1)) / 2 * max(1 - broad.sum(), 0.3)
        when = np.array([hours * (memory.risk + 1e-300) ** power for power in (0, 0.5, 1)])
        when = _ANY_STEP * when[0] / when[0].sum() + (1 - _ANY_STEP) * when[1:] / when[1:].sum(axis=1, keepdims=True)
        chances = np.hstack([np.outer(when[0], broad), np.outer(when[1], aimed)]) / (broad.sum() + aimed.sum())
        tilts = np.vstack([broad_tilts(variables, memory.strength, 1e-3 * float(memory.risk.max())), further])
        return Mixture(self.systems, build_proposal(variables, tilts, rated, chances), np.cumsum(chances))

    def _end_scouting_round(self) -> None:
        memory, variables = self.memory, self.systems.variables
        cuts = Sets.joined([memory.cuts, *(found[0] for found in memory.found)])
        margins = np.concatenate([memory.margins, *(found[1] for found in memory.found)])
        firsts = cuts.firsts()
        firsts = firsts[np.diff(cuts.start)[firsts] > 0]
        memory.cuts, memory.found = cuts.take(firsts), []
        spans = (variables.levels.value[variables.top] - variables.levels.value[variables.bottom]).astype(float)
        spans = np.diff(np.append(0, np.cumsum(spans[memory.cuts.vertices]))[memory.cuts.start])
        memory.margins = np.clip(margins[firsts], 0, spans * (1 - 1e-6))
        memory.rounds, has_evidence = memory.rounds + 1, memory.short >= _EVIDENCE
        memory.strength *= 1 if has_evidence else _STRONGER
        memory.is_scouting = memory.rounds < (_FEWEST_ROUNDS if has_evidence else _MOST_ROUNDS)
        self.mixture = None

    def advance(self, too_wide: float) -> None:
        """`too_wide` is how many times wider than wanted the intervals are."""
        memory = self.memory
        wanted = _SCOUTING_STATES + self.systems.variables.edges // 4 if memory.is_scouting else _FIRST_STATES
        if memory.size:
            wanted = math.ceil(
                min(memory.size * (growth_from(too_wide) - 1), (self.budget() - memory.effort) / self.cost + wanted)
            )
        count = math.ceil(batches := wanted * self.cost / _BATCH_SECONDS)
        count = shared_out(count, wanted, batches) if memory.size else count
        memory.sizes = [math.ceil(wanted / count)] * count

    def pending(self) -> list[Task]:
        memory = self.memory
        if memory.sizes and self.mixture is None:
            self.mixture = self.mix()
        batches = (
            Batch((*self.stream, memory.batches + n), size, memory.is_scouting) for n, size in enumerate(memory.sizes)
        )
        return [Task(solve_batch, self.mixture, batch, batch.size * self.cost) for batch in batches]

    def merge(self, result: Judged) -> None:
        memory = self.memory
        size, memory.batches, memory.short = memory.sizes.pop(0), memory.batches + 1, memory.short + result.short
        memory.effort += size * self.cost
        if memory.is_scouting:
            memory.found.append([result.cuts, result.margins])
            if not memory.sizes:
                self._end_scouting_round()
            return
        memory.sums = result.sums if memory.sums is None else memory.sums + result.sums
        memory.size, memory.largest = memory.size + size, np.maximum(memory.largest, result.largest)
