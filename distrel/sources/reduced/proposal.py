"""Importance sampling: a mixture of broad tilts, which find trouble, and tilts aimed at the cuts found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ...systems.arrays import States
from ..tilts import stratified
from .kernels.draw import Draw, Proposal, draw_states, weigh_states
from .kernels.risks import Rated, tilt_cuts

_ANY_STEP = 0.02  # of a cut's draws, so that a step that its convolution rounded to no risk has a bounded weight


def step_chances(problem: Problem, cuts: Rated, shares: Array) -> Array:
    """[steps, parts]: the chance of drawing each step and part.

    A cut's steps follow its risk. A broad tilt's are a third each by their hours, by the cuts' risk, and the extremes
    of a series or of the whole demand, where a cut that is not known yet is likeliest to show.
    """
    even, broad = problem.hours / problem.hours.sum(), len(shares) - len(cuts.slope)
    when = np.tile(even, (len(shares), 1))
    if broad > 1 and len(even) > 1:
        series = np.column_stack([problem.steps.series, problem.injected(np.ones(problem.vertices, np.bool_))])
        extreme = np.bincount(np.concatenate([series.argmin(axis=0), series.argmax(axis=0)]), minlength=len(even))
        when[broad:] = _ANY_STEP * even + (1 - _ANY_STEP) * cuts.by_step
        risky = (cuts.risk[:, :1] * cuts.by_step).sum(axis=0) + 1e-300 * even
        when[1:broad] = (even + risky / risky.sum() + extreme / extreme.sum()) / 3
    return when.T * (shares / when.sum(axis=1))


def build_proposal(problem: Problem, tilts: Array, cuts: Rated, chances: Array) -> Proposal:
    """`chances` are from `step_chances`. With no rows, the proposal can be drawn from but not weighed."""
    owner, top = problem.owner, problem.top
    below_top = tilts * (np.arange(len(owner)) != top[owner])
    falling = np.array([problem.by_edge(row) for row in below_top]).reshape(len(tilts), problem.edges)
    fallen = problem.running(below_top) / np.maximum(falling, 1e-300)[:, owner]
    log_top = np.where(falling < 0.5, np.log1p(-np.minimum(falling, 0.5)), np.log(np.maximum(tilts[:, top], 1e-300)))
    logs = np.log(np.maximum(tilts, 1e-300)) - np.log(problem.levels.probability)
    sizes = np.diff(problem.levels.start)[cuts.edge]
    tables, tilted, log_base = (
        (np.cumsum(sizes) - sizes).astype(np.int32),
        np.empty(sizes.sum()),
        np.zeros(len(cuts.slope)),
    )
    if len(cuts.slope):
        tilt_cuts(problem.levels, cuts.slope, cuts.edge_start, cuts.edge, tables, tilted, log_base)
    by_edge = np.argsort(cuts.edge, kind="stable")
    weight = np.ascontiguousarray(chances / problem.hours[: len(chances), None])
    hazard = np.ascontiguousarray(np.cumsum(-log_top, axis=1))
    guide = [np.searchsorted(row, np.linspace(0, row.max(initial=0), problem.edges + 2), "right") for row in hazard]
    log_bases = np.concatenate([logs[:, top].sum(axis=1), log_base])
    return Proposal(
        weight,
        hazard,
        np.array(guide, np.int32),
        np.ascontiguousarray(fallen),
        np.ascontiguousarray(logs - logs[:, top[owner]]),
        log_bases,
        np.exp(log_bases),
        cuts.slope,
        cuts.edge_start,
        cuts.edge,
        tables,
        tilted,
        np.searchsorted(cuts.edge[by_edge], np.arange(problem.edges + 1)).astype(np.int32),
        np.repeat(np.arange(len(cuts.slope), dtype=np.int32), np.diff(cuts.edge_start))[by_edge],
        (weight[:, len(tilts) :] * np.exp(log_base)).sum(axis=1),
    )


def new_draw(problem: Problem, proposal: Proposal, random: np.random.Generator) -> Draw:
    parts = len(proposal.log_base)
    return Draw(
        random.integers(2**64, size=1, dtype=np.uint64),
        problem.top.copy(),
        np.zeros(2 * problem.edges, np.int32),
        np.zeros(problem.vertices, np.int64),
        np.zeros(parts),
        np.zeros(len(proposal.slope), np.int64),
        np.zeros(parts + 2, np.int32),
    )


class ReducedSource(NamedTuple):
    problem: Problem
    proposal: Proposal
    running: Array  # the sums of `step_chances`, flattened

    def draw(self, size: int, random: np.random.Generator) -> tuple[States, Array]:
        """Return states in the order of their steps, not yet weighed, and the part of the mixture that drew each."""
        problem, choices = self.problem, np.zeros(size, np.int64)
        if len(self.running) > 1:
            choices = stratified(self.running, size, random)
        step, part = np.divmod(choices, len(self.proposal.log_base))
        states = States(np.zeros(size + 1, np.int64), np.zeros(0, np.int32), np.arange(size), step, np.zeros(size))
        draw, drawn = new_draw(problem, self.proposal, random), 0
        while drawn < size:
            states = states.with_room(int(1.2 * problem.falling.sum() + 4) * size + problem.edges)
            drawn = draw_states(problem.levels, self.proposal, part, drawn, draw, states)
        return states, part

    def weigh(self, states: States, sizes: Array) -> Array:
        """Fill in the weights. Returns [2 metrics, parts]: each part's share of the weighted `sizes`."""
        credit = np.zeros((2, len(self.proposal.log_base)))
        draw = new_draw(self.problem, self.proposal, np.random.default_rng(0))
        weigh_states(self.problem.levels, self.proposal, self.problem.owner, states, sizes, draw, credit)
        return credit
