"""The tasks of the interval method: one stretch of the tree each."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.graph import Levels, Steps
from ...flow.jit import Array
from ...flow.kept import Kept
from ...model.errors import InputError
from ...problems.problem import Problem
from ..details import Tallies, Tally, cut_bits, locate, locate_rows, tally_flows
from ..rows import PROBABILITY, Rows, new_rows
from ..search import Outcome, kernel_totals, log_columns
from ..tree.frontier import Pieces, Stretch
from ..tree.walk import MASS, new_walk
from .kernels.certify import PLAIN, TIME_BOTTOM, TIME_SEGMENT, TIME_TOP, Rules
from .kernels.critical_time import Growth
from .kernels.decompose import Tree, decompose, decompose_growth, new_tree
from .kernels.distribution import TOTAL, add_deficits, new_histograms
from .kernels.shares import new_decided_sums, new_workspace

_KEPT_BYTES = 96 << 20  # holds the top of the tree, which every round walks, and leaves a worker small
_MOST_FLOWS = 2**20  # a longer table of flows serves nobody
kept_tree = Kept[Tree]()
"""It spares the flows of earlier rounds, and of earlier scenarios that differ only in probabilities."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """What all the tasks of a problem share."""

    problem: Problem
    kind: int  # of certificate: PLAIN, EITHER or SLACK
    slack_nodes: tuple[int, ...]
    cells: int = 0  # of a convolution
    effort: int = 8  # levels that a flow tries to do without; more seldom find a better one

    @cached_property
    def below(self) -> Array:
        problem = self.problem
        below = np.zeros(len(problem.guide) + problem.edges)
        below[np.arange(len(problem.guide)) + problem.owner + 1] = problem.running(problem.guide)
        return below

    @cached_property
    def widest(self) -> int:
        problem = self.problem
        drops = problem.levels.value[problem.top[problem.owner]] - problem.levels.value
        return min(max(int(np.gcd.reduce(drops)), 1) * self.cells, 2**61) if len(drops) else 0

    @cached_property
    def shape(self) -> bytes:
        """Equal for decompositions that grow the same tree."""
        problem = self.problem
        digest = hashlib.blake2b(repr((self.kind, self.slack_nodes, self.cells, bool(problem.places))).encode())
        for array in (*problem.graph, *problem.levels[:2], problem.guide):
            digest.update(array.tobytes())
        digest.update(b"" if problem.growth is None else problem.growth.tobytes())
        return digest.digest()

    @property
    def node_cost(self) -> float:
        """About how many seconds a node takes: a fit to timings, which only sizes tasks."""
        problem = self.problem
        flows = 10 if problem.growth is not None else 1 + len(self.slack_nodes) / 3
        convolution = self.cells * problem.is_supply[problem.owner].sum() * 1e-11
        return float(1e-6 + problem.edges * 1e-7 * flows + convolution)


def _new_tree(decomposition: Decomposition, most_bytes: int) -> Tree:
    problem = decomposition.problem
    size = min(most_bytes, int(10 ** min(problem.log10_states, 9)) * (100 + 50 * problem.edges))
    return new_tree(problem.graph, problem.levels, decomposition.below, len(decomposition.slack_nodes), size)


class WalkResult(NamedTuple):
    pieces: Pieces
    sums: Array  # [steps, 4], as in kernels/shares.py
    rows: Rows
    facts: Array


def walk(
    decomposition: Decomposition, stretch: Stretch, chosen: Array, rows: Rows, full_rows: bool, keep: bool = True
) -> WalkResult:
    """Decide the new intervals of a stretch, for the chosen steps together."""
    problem = decomposition.problem
    steps = problem.steps._replace(series=problem.steps.series[chosen])
    rules = Rules(
        *problem.envelope(chosen),
        np.array(decomposition.slack_nodes, np.int64),
        decomposition.kind,
        bool(problem.places),
        decomposition.widest,
        decomposition.effort,
    )
    shape = decomposition.shape + rules.least.tobytes() + rules.most.tobytes()
    with (kept_tree if keep else Kept[Tree]()).using(
        shape, lambda: _new_tree(decomposition, _KEPT_BYTES * keep)
    ) as tree:
        return _walk(decomposition, stretch, steps, rules, tree, rows, full_rows)


def _walk(
    decomposition: Decomposition, stretch: Stretch, steps: Steps, rules: Rules, tree: Tree, rows: Rows, full_rows: bool
) -> WalkResult:
    problem = decomposition.problem
    path = stretch.walk(len(tree.stack.slot) + 1)
    decided_sums = new_decided_sums(steps, decomposition.cells > 0, full_rows, len(rows.values))
    rest = (
        tree,
        path,
        decided_sums,
        rows,
        new_workspace(problem.edges, steps, decomposition.cells + 1),
        float(problem.ceiling),
    )
    if problem.growth is None:
        decompose(problem.graph, problem.levels, steps, rules, *rest)
    else:
        now, capacities = np.zeros(problem.vertices, np.int64), np.zeros(problem.edges, np.int64)
        growth = Growth(
            problem.growth, problem.levels.value, now, capacities, Rules(now, now, now[:0], PLAIN, True, 0, 0)
        )
        decompose_growth(problem.graph, problem.levels, steps, growth, *rest)
    sums = kernel_totals(decided_sums.sums)
    rows = rows.filled()
    return WalkResult(
        Pieces.of(stretch, path, sums[-1]), sums[:-1].reshape(-1, 4), rows, decided_sums.facts[: len(rows.values)]
    )


def open_after_root(decomposition: Decomposition, choices: list[tuple[int, ...]]) -> list[float]:
    """For each choice of slack nodes, the probability that the root's certificate leaves open at the busiest step."""
    problem = decomposition.problem
    busiest = np.array([problem.injected(np.ones(problem.vertices, np.bool_)).argmin()])
    steps = problem.steps._replace(series=problem.steps.series[busiest])
    rules = Rules(
        *problem.envelope(busiest),
        np.zeros(0, np.int64),
        decomposition.kind,
        False,
        decomposition.widest,
        decomposition.effort,
    )
    tree = new_tree(problem.graph, problem.levels, decomposition.below, len(choices[0]), 0)
    rest = new_decided_sums(steps, False, False, 0), new_rows(0, 0, 0), new_workspace(problem.edges, steps, 1), 0.0
    masses = []
    for slack_nodes in choices:
        path = new_walk([0], [1], 0.0, 0.0, 1, 3)  # too shallow for any child, and with nothing new to decide
        decompose(
            problem.graph, problem.levels, steps, rules._replace(slack_nodes=np.array(slack_nodes)), tree, path, *rest
        )
        masses.append(float(path.open[:, MASS].sum()))
    return masses


class DeficitDistribution(NamedTuple):
    values: Array
    probabilities: Array
    loss: float
    unmet: float


def deficit_distribution(
    problem: Problem, levels: Levels, walked: WalkResult, served_only: bool, most: int
) -> DeficitDistribution | None:
    """See `add_deficits`. None if there are more than `most` values."""
    capacity = 256
    while True:
        histograms = new_histograms(capacity)
        fits, loss, unmet = add_deficits(problem.graph, levels, walked.rows, walked.facts, served_only, histograms)
        if fits:
            order = np.argsort(histograms.value[TOTAL, : histograms.size[TOTAL]])
            return DeficitDistribution(
                histograms.value[TOTAL, order], histograms.probability[TOTAL, order], loss, unmet
            )
        if capacity >= most:
            return None
        capacity *= 16


def _tally_times(problem: Problem, walked: WalkResult) -> Tallies:
    """Key each row by its critical time and the expected demand then, and by its critical set."""
    assert problem.growth is not None and problem.places
    segment, top, bottom = walked.facts[:, [TIME_SEGMENT, TIME_TOP, TIME_BOTTOM]].T
    last, common = len(problem.times) - 1, np.gcd(top, bottom)
    place = np.clip(segment, 0, last) + (top // common) / (bottom // common)
    time = np.interp(place, np.arange(last + 1), problem.times)
    time[segment < 0], time[segment == last] = -np.inf, np.inf
    values = walked.rows.values[:, [PROBABILITY]] * [1, 0]
    bits = np.packbits(cut_bits(problem.places, walked.rows.side > 0), axis=1)
    keys = np.hstack([time[:, None].view(np.uint8), bits])
    short = segment < last
    tallies = locate(problem.places, walked.rows.side[short] > 0, values[short])
    return tallies | {"times": Tally.of(time, values), "sets": Tally.of(keys[short], values[short])}


def solve_stretch(decomposition: Decomposition, part: tuple[Stretch, Array], log: bool) -> Outcome:
    stretch, chosen = part
    problem = decomposition.problem
    log = log and len(problem.hours) == 1
    regions = problem.has_tables
    corners = problem.edges if problem.is_max_flow else problem.variables * log
    rows = new_rows(stretch.most_nodes * (log or regions), corners, problem.vertices * regions)
    walked = walk(decomposition, stretch, chosen, rows, True)
    tallies: Tallies = {}
    if problem.growth is not None:
        tallies = _tally_times(problem, walked)
    elif problem.places:
        tallies = locate_rows(problem, walked.rows)
    if problem.is_max_flow:
        flows = deficit_distribution(problem, problem.levels, walked, False, _MOST_FLOWS)
        if flows is None:
            raise InputError("the maximum flow takes over a million values. Set a coarser `resolution:`.")
        tallies |= tally_flows(problem, flows.values, flows.probabilities[:, None] * [1, 0])
    return Outcome((walked.pieces, walked.sums, tallies), log_columns(problem, walked.rows) if log else None)
