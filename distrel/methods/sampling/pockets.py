"""Sets of vertices that the sampler might aim at: finding them, and rating them."""

from __future__ import annotations

import numpy as np

from ...flow.graph import Steps
from ...flow.jit import Array
from ...flow.ragged import gather_rows
from ...flow.sets import Sets
from ...problems.problem import Problem
from .kernels.pockets import find_pockets, new_pockets
from .kernels.risks import PROBES, Rated, disjoint_floor, new_work, rate_cuts

_ROUGH_CELLS, _RATING_CELLS, _BOUND_CELLS = 64, 256, 1024  # of a convolution: for growing, for tilts, for a lower bound
_GROWN, _GROWN_EACH, _DRAWN = (
    4000,
    6,
    30_000,
)  # the most pockets to grow, with more for each vertex, and to take from draws


def pockets_of(problem: Problem, fewest: int, sides: Array) -> Sets:
    """The connected parts of these regions or, with none, the small pockets that grow from single vertices."""
    steps, no_series = problem.steps, np.zeros((1, 0), np.int64)
    lowest = Steps(
        problem.envelope(slice(None))[0], steps.vertex[:0], steps.column[:0], steps.coefficient[:0], no_series
    )
    pockets = new_pockets(problem.vertices, _DRAWN if len(sides) else _GROWN + _GROWN_EACH * problem.vertices)
    work = new_work(problem.vertices, problem.edges, lowest, _ROUGH_CELLS)
    no_terms = np.zeros(problem.vertices + 1, np.int64)
    count = find_pockets(problem.graph, problem.levels, lowest, no_terms, fewest, sides, pockets, work)
    return Sets(pockets.start[: count + 1], pockets.members).take(np.flatnonzero(pockets.risk[:count, 0]))


def rate(
    problem: Problem, sets: Sets, fewest: int, scouted: tuple[Array, Array, Array] | None = None, by_step: bool = False
) -> Rated:
    """`scouted` has which sets draws found, the broad tilts, and the number of draws by tilt and step."""
    count, steps = len(sets), len(problem.hours)
    drawn, tilts, draws = scouted or (np.zeros(count), np.zeros((0, len(problem.owner))), np.zeros((0, steps)))
    degrees = np.diff(problem.graph.first)[sets.vertices]
    room = np.minimum(np.diff(np.concatenate([[0], np.cumsum(degrees)])[sets.start]), problem.variables).sum()
    rated = Rated(
        np.zeros((count, 2)),
        np.where(drawn, -1.0, np.inf),
        np.zeros(count),
        np.zeros((count, PROBES), np.int64),
        np.zeros((count, PROBES), np.int64),
        np.zeros(count + 1, np.int32),
        np.empty(room, np.int32),
        np.zeros((count * by_step, steps), np.float32),
    )
    work = new_work(problem.vertices, problem.edges, problem.steps, _RATING_CELLS)
    network = problem.graph, problem.levels, *problem.steps_by_vertex
    tilted = problem.levels._replace(probability=np.empty(len(problem.owner)))
    rate_cuts(*network, problem.hours, sets.start, sets.vertices, fewest, tilts, tilted, draws, work, rated)
    return rated._replace(edge=rated.edge[: rated.edge_start[-1]])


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
