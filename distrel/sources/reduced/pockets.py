"""Sets of vertices that the sampler might aim at: finding them, and rating them."""

from __future__ import annotations

import numpy as np

from ...flow.graph import Steps
from ...flow.idle_cores import shares_of, side_by_side
from ...flow.jit import Array
from ...flow.ragged import gather_rows, joined_starts
from ...flow.sets import Sets
from ...problems.problem import Problem
from .kernels.pockets import KEPT, LISTED, grow_pockets, list_parts, new_pockets, weigh_pockets
from .kernels.risks import PROBES, Rated, disjoint_floor, new_work, rate_cuts

_ROUGH_CELLS, _RATING_CELLS, _BOUND_CELLS = 64, 256, 1024  # of a convolution: for growing, for tilts, for a lower bound
_GROWN, _GROWN_EACH = 4000, 6  # the most pockets to grow, with more for each vertex
_DRAWN = 26_000  # and about the most to take from draws
FEWEST_CUTS_A_THREAD = 500  # fewer take less time than its start


def pockets_of(problem: Problem, fewest: int, sides: Array) -> Sets:
    """The connected parts of these regions or, with none, the small pockets that grow from single vertices."""
    steps, no_series = problem.steps, np.zeros((1, 0), np.int64)
    lowest = Steps(
        problem.envelope(slice(None))[0], steps.vertex[:0], steps.column[:0], steps.coefficient[:0], no_series
    )
    pockets = new_pockets(problem.vertices, _DRAWN if len(sides) else _GROWN + _GROWN_EACH * problem.vertices)
    counts, no_terms = pockets.counts, np.zeros(problem.vertices + 1, np.int64)

    def weigh(rows: slice) -> None:
        work, sets = new_work(problem.vertices, problem.edges, lowest, _ROUGH_CELLS), pockets.start[rows.start :]
        network = problem.graph, problem.levels, lowest, no_terms
        weigh_pockets(*network, fewest, sets, pockets.members, work, pockets.risk[rows])

    list_parts(problem.graph, sides, pockets)
    while counts[KEPT] < counts[LISTED]:
        side_by_side(weigh, shares_of(counts[LISTED], FEWEST_CUTS_A_THREAD, counts[KEPT]))
        if len(sides):
            break
        grow_pockets(problem.graph, pockets)
    return Sets(pockets.start, pockets.members).take(np.flatnonzero(pockets.risk[: counts[LISTED], 0]))


def rate(
    problem: Problem, sets: Sets, fewest: int, scouted: tuple[Array, Array, Array] | None = None, by_step: bool = False
) -> Rated:
    """`scouted` has which sets draws found, the broad tilts, and the number of draws by tilt and step."""
    count, steps = len(sets), len(problem.hours)
    drawn, tilts, draws = scouted or (np.zeros(count), np.zeros((0, len(problem.owner))), np.zeros((0, steps)))
    degrees = np.diff(problem.graph.first)[sets.vertices]
    room = np.minimum(np.diff(np.concatenate([[0], np.cumsum(degrees)])[sets.start]), problem.variables)
    when, margin = np.zeros((2, count, PROBES), np.int64)
    columns = np.zeros((count, 2)), np.where(drawn, -1.0, np.inf), np.zeros(count), when, margin
    shares = np.zeros((count * by_step, steps), np.float32)
    network = problem.graph, problem.levels, *problem.steps_by_vertex, problem.hours

    def rate_some(rows: slice) -> tuple[Array, Array]:
        start, edge = np.zeros(rows.stop - rows.start + 1, np.int32), np.empty(room[rows].sum(), np.int32)
        rated = Rated._make([*(column[rows] for column in columns), start, edge, shares[rows]])
        work = new_work(problem.vertices, problem.edges, problem.steps, _RATING_CELLS)
        tilted = problem.levels._replace(probability=np.empty(len(problem.owner)))
        rate_cuts(*network, sets.start[rows.start :], sets.vertices, fewest, tilts, tilted, draws, work, rated)
        return start, edge[: start[-1]]

    starts, edges = zip(*side_by_side(rate_some, shares_of(count, FEWEST_CUTS_A_THREAD)), strict=True)
    return Rated(*columns, joined_starts(list(starts)).astype(np.int32), np.concatenate(edges), shares)


def take_rated(rated: Rated, rows: Array) -> Rated:
    start, places = gather_rows(rated.edge_start, rows)
    each = rated.risk[rows], rated.seen[rows], rated.slope[rows], rated.when[rows], rated.margin[rows]
    return Rated(*each, start.astype(np.int32), rated.edge[places], rated.by_step[:0])


def joint_floor(problem: Problem, sets: Sets, safe: Array) -> Array:
    """[2, steps]: lower bounds from these sets together, given no fatal single outage."""
    floor, taken = np.zeros((2, len(problem.hours))), np.zeros((2, max(problem.edges, problem.vertices)), np.bool_)
    work = new_work(problem.vertices, problem.edges, problem.steps, _BOUND_CELLS)
    network = problem.graph, problem.levels, *problem.steps_by_vertex
    disjoint_floor(*network, sets.start, sets.vertices, safe.astype(np.int32), work, taken, floor)
    return floor
