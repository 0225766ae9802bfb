"""The tasks of the sampler: one batch of states each, from its own random stream."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.convolution import new_table, new_terms
from ...flow.jit import Array
from ...flow.max_flow import VISITS, new_flow
from ...problems.problem import Problem
from ..details import Tallies, locate, tally_flows
from ..rows import EUD, P_LOSS, Rows, new_rows
from ..search import Outcome
from .kernels.draw import Control, Draw, Proposal, Totals, sample_states
from .kernels.pockets import find_pockets, new_pockets

_MOST_POCKETS = 256
_RECORDS = 64


@dataclass(frozen=True, eq=False)
class Sampler:
    problem: Problem
    amounts: Array
    control: Control
    proposal: Proposal
    chances: Array  # running sums over [steps, parts], flattened


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int
    exploring: bool


class Drawn(NamedTuple):
    totals: Totals
    tallies: Tallies  # probability, unmet demand, and the squares of both
    pockets: list[Array]
    visits: int  # vertices searched, a measure of time that is the same on every machine


def _pockets(sampler: Sampler, rows: Rows) -> list[Array]:
    """The likeliest to go short among single vertices and the connected parts of the rows' deficit regions."""
    problem = sampler.problem
    sides = rows.side[np.argsort(-rows.values[:, EUD], kind="stable")]
    pockets = new_pockets(sampler.control.safe, problem.envelope(slice(None))[0], 4000 + 6 * problem.vertices)
    count = find_pockets(problem.graph, problem.levels, sides, pockets, new_terms(problem.edges), new_table(128))
    order = np.argsort(-pockets.chance[:count], kind="stable")[: np.count_nonzero(pockets.chance[:count])]
    large = np.diff(pockets.ends)[order] > problem.vertices / 2
    # Sets of nearly everything are many and alike, and must not crowd out the rest.
    order = np.concatenate([order[~large][:_MOST_POCKETS], order[large][: _MOST_POCKETS // 8]])
    return [np.sort(pockets.members[pockets.ends[index] : pockets.ends[index + 1]]) for index in order]


def _tallies(problem: Problem, rows: Rows) -> Tallies:
    values = rows.values[:, [P_LOSS, EUD]] / [1, problem.scale]
    values = np.hstack([values, values**2])
    tallies = locate(problem.places, rows.side > 0, values) if problem.places else {}
    if problem.is_max_flow:  # which is never tilted, so a row's unmet demand is exact
        tallies |= tally_flows(problem, np.rint(rows.values[:, EUD]).astype(np.int64), values * [1, 0, 1, 0])
    return tallies


def solve_batch(sampler: Sampler, batch: Batch, log: bool) -> Outcome:
    problem = sampler.problem
    graph, count = problem.graph, len(sampler.proposal.log_base)
    random = Generator(PCG64(SeedSequence(batch.stream)))
    picks = np.zeros(batch.size, np.int64)
    if len(sampler.chances) > 1:
        # One draw in each equal slice of the mixture, which also puts the steps in order.
        slices = (np.arange(batch.size) + random.random(batch.size)) / batch.size
        picks = np.searchsorted(sampler.chances[:-1], slices * sampler.chances[-1], "right")
    flow = new_flow(graph)
    top = problem.levels.value[problem.top]
    flow.amount[::2], flow.amount[1::2] = sampler.amounts, -sampler.amounts
    flow.capacity[::2], flow.capacity[1::2] = top, top * graph.two_way
    draw = Draw(
        random.integers(2**64, size=1, dtype=np.uint64),
        problem.top.copy(),
        np.zeros(2 * problem.edges, np.int32),
        np.zeros(problem.vertices, np.int64),
        np.zeros(count),
    )
    totals = Totals(np.zeros((2, 4)), np.zeros((2, len(problem.hours))), np.zeros((2, count)))
    tilted, listed = count > 1, batch.exploring or problem.has_tables
    rows = new_rows(batch.size if listed else _RECORDS * tilted, 0, problem.vertices * (tilted or bool(problem.places)))
    sample_states(
        graph,
        problem.levels,
        problem.steps,
        sampler.proposal,
        sampler.control,
        picks % count,
        picks // count,
        flow,
        new_flow(graph),
        draw,
        totals,
        rows,
    )
    rows = rows.filled()
    tallies = {} if batch.exploring else _tallies(problem, rows)
    if batch.exploring or not tilted:
        pockets = _pockets(sampler, rows) if tilted else []
    else:
        heaviest = [int(rows.values[:, column].argmax()) for column in (P_LOSS, EUD) if len(rows.values)]
        pockets = [np.flatnonzero(rows.side[row]).astype(np.int32) for row in heaviest]
    return Outcome(Drawn(totals, tallies, pockets, int(flow.counts[VISITS])))
