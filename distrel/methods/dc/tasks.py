"""The tasks of the DC sample. A state's *residual* is what the voltage law adds to it, beyond its single outages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...flow.jit import Array
from ...flow.ragged import gather_rows
from ...flow.sets import Sets
from ...judges.dc.kernels.shedding import GAP
from ...judges.dc.singles import harmless_outages
from ...judges.dc.states import ROUGH_NUDGES, Solved, Solver, depths_of
from ...judges.transport.states import state_seconds, step_seconds, unmet_in
from ...model.stored import stored
from ...sources.states import StateSource, outages_in
from ...systems.arrays import States
from ..sampling.batches import Batch
from ..sampling.residuals import ResidualSums
from ..search import Outcome
from .places import locate_marks

_A_DRAW = 1e-6  # seconds for a state that repeats another
_SOLVED_AGAIN = 1 / 16  # of the states whose shedding is rough


class SingleEffects(NamedTuple):
    """What each level does by itself. The last one stands for the intact state."""

    is_fatal: Array  # [2 models, levels + 1], DC first
    effect: Array  # [levels + 1]: on the difference in shedding


class Residuals(NamedTuple):
    values: Array  # [2 metrics, states]
    solved: Solved
    seconds: float


@dataclass(frozen=True, eq=False)
class ResidualJudge:
    solver: Solver
    control: SingleEffects | None

    def residuals(self, states: States, is_located: bool = False) -> Residuals:
        """Each distinct state is solved once, and only roughly unless it `is_located`."""
        start, entries = gather_rows(states.start, states.state)
        codes = Sets(start, states.level[entries]).codes() + states.step.astype(np.uint64)
        firsts = np.sort(np.unique(codes, return_index=True)[1])
        order = np.argsort(codes[firsts])
        which = order[np.searchsorted(codes[firsts], codes, sorter=order)]
        values, solved, seconds = self._of_distinct(states.take(firsts), is_located)
        return Residuals(values[:, which], solved.take(which), seconds + _A_DRAW * len(which))

    def _of_distinct(self, states: States, is_located: bool) -> Residuals:
        systems, size = self.solver.systems, len(states.step)
        depths = depths_of(systems, states)
        solved = self.solver.solve(depths, wanted=("marks",)) if is_located else self.solver.solve_roughly(depths)
        losses, transport = solved.losses, np.zeros(size)
        short = np.flatnonzero(losses)  # the transport model never sheds more, so it needs solving only in these
        transport[short] = unmet_in(systems, states.take(short))[0][:, 0]
        values = np.array([1.0 * (losses > 0) - (transport > 0), losses - transport])
        if control := self.control:
            row, level = outages_in(states)
            dc_fatal, fatal = ((np.bincount(row, own[level], size) > 0) | own[-1] for own in control.is_fatal)
            values -= [1.0 * dc_fatal - fatal, control.effect[-1] + np.bincount(row, control.effect[level], size)]
        values[1, np.abs(values[1]) <= GAP * systems.most_demand] = 0
        seconds = size * state_seconds(systems) + len(np.unique(states.step[short])) * step_seconds(systems)
        return Residuals(values, solved, solved.seconds + seconds)

    def sizes(self, states: States) -> Array:
        return np.abs(self.residuals(states).values)[None]


class DcSampler(NamedTuple):
    judge: ResidualJudge
    source: StateSource
    is_located: bool


@stored("PilotSums")
@dataclass(frozen=True)
class PilotSums:
    """Sums of the weighted sizes of the residuals. The first axis is the metric's."""

    states: int
    seconds: float
    total: Array
    squares: Array
    times_size: float  # of the shedding: each times its residual's size once more
    by_step: Array
    by_level: Array

    def __add__(self, other: PilotSums) -> PilotSums:
        return PilotSums(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Sampled(NamedTuple):
    sums: ResidualSums
    sizes: Array  # [2]: the weighted sizes of the residuals of shedding, and each times its size once more
    seconds: float


def solve_singles(solver: Solver, levels: Array, log: bool) -> Outcome:
    """Return [2 models, levels] of shedding. A top level, and one past the last, stand for the intact state."""
    is_out = ~np.isin(levels, np.append(solver.systems.variables.top, len(solver.systems.variables.owner)))
    count = int(is_out.sum())
    rows = np.arange(count + 1), np.zeros(count + 1, np.int64), np.ones(count + 1)
    states = States(np.append(0, np.arange(count + 1)), levels[is_out].astype(np.int32), *rows)
    losses = np.zeros((2, count + 1))
    solved = np.flatnonzero(~harmless_outages(solver, depths_of(solver.systems, states)))
    losses[0, solved] = solver.solve_roughly(depths_of(solver.systems, states.take(solved))).losses
    short = np.flatnonzero(losses[0])  # the transport model never sheds more
    losses[1, short] = unmet_in(solver.systems, states.take(short))[0][:, 0]
    return Outcome(losses[:, np.where(is_out, np.cumsum(is_out), 0)])


def solve_pilot(sampler: DcSampler, batch: Batch, log: bool) -> Outcome:
    systems, states = sampler.judge.solver.systems, sampler.source.draw(batch.size, batch.random())
    values, _, seconds = sampler.judge.residuals(states)
    sizes, (row, level) = np.abs(values) * states.weight, outages_in(states)
    sums = PilotSums(
        states=batch.size,
        seconds=seconds,
        total=sizes.sum(axis=1),
        squares=(sizes**2).sum(axis=1),
        times_size=float((sizes[1] * np.abs(values[1])).sum()),
        by_step=np.array([np.bincount(states.step, each, len(systems.hours)) for each in sizes]),
        by_level=np.array([np.bincount(level, each[row], len(systems.variables.owner)) for each in sizes], float),
    )
    return Outcome(sums)


def _corrections(solver: Solver, states: States, solved: Solved, random: Generator) -> tuple[Array, float]:
    """Return [2 metrics, states], whose means are what rough solutions have too much, and the seconds.

    A few of those states are solved again with more care, and each counts for all that it stands for. So are a few of
    those that are still rough, and then exactly.
    """
    corrections, rows, seconds = np.zeros((2, len(states.step))), np.arange(len(states.step)), 0.0
    for care in range(1, len(ROUGH_NUDGES) + 1):
        is_chosen = solved.is_rough & (random.random(len(rows)) < _SOLVED_AGAIN)
        if not is_chosen.any():
            break
        rows, before = rows[is_chosen], solved.losses[is_chosen]
        solved = solver.solve_roughly(depths_of(solver.systems, states.take(rows)), care)
        corrections[:, rows] += np.array([solved.losses == 0, before - solved.losses]) / _SOLVED_AGAIN**care
        seconds += solved.seconds
    return corrections, seconds


def solve_batch(sampler: DcSampler, batch: Batch, log: bool) -> Outcome:
    solver, random = sampler.judge.solver, batch.random()
    states = sampler.source.draw(batch.size, random)
    values, solved, seconds = sampler.judge.residuals(states, sampler.is_located)
    too_much, more_seconds = _corrections(solver, states, solved, random)
    values -= too_much
    sums = ResidualSums.of(batch.size, values * states.weight, states.step, len(solver.systems.hours))
    short = np.flatnonzero(solved.losses)
    if sampler.is_located and len(short):
        losses = np.column_stack([states.weight, states.weight * solved.losses])[short]
        sums.tallies = locate_marks(solver.grid, solved.found.marks[short], np.hstack([losses, losses**2]))
    sizes = np.abs(values[1]) * states.weight
    return Outcome(Sampled(sums, np.array([sizes.sum(), (sizes * np.abs(values[1])).sum()]), seconds + more_seconds))
