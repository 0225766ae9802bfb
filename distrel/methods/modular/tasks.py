"""The task that turns one hanging block into a random injection at its cutnode."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...problems.flow_network import SOURCE, Edge, FlowNetwork
from ...problems.problem import build_problem
from ..intervals.kernels.certify import SLACK
from ..intervals.tasks import Decomposition, deficit_distribution, walk
from ..rows import new_rows
from ..search import Outcome
from ..tree.frontier import Stretch

_MOST_LEVELS = 4096  # of an export; a block with more stays in the core
_MOST_PAIRS = 256 * _MOST_LEVELS  # beyond this, finding out that a sum has too many levels takes too long
_STRETCH = 20_000  # nodes; a block that one stretch does not finish is better searched with the core


@stored("Export")
@dataclass(frozen=True)
class Export:
    """What a subtree offers its cutnode: the unconditioned distribution, and its part with no loss inside."""

    labels: Array
    whole: Array
    served: Array

    def plus(self, other: Export) -> Export | None:
        if len(self.labels) * len(other.labels) > _MOST_PAIRS:
            return None
        labels, where = np.unique(np.add.outer(self.labels, other.labels), return_inverse=True)
        pairs = (self.whole, other.whole), (self.served, other.served)
        whole, served = (np.bincount(where.ravel(), np.outer(*pair).ravel()) for pair in pairs)
        return Export(labels, whole, served) if len(labels) <= _MOST_LEVELS else None


@stored("Folded")
@dataclass(frozen=True)
class Folded:
    export: Export  # `served` is conditioned on no loss inside
    loss: float  # the chance that no import can serve the block, given that its subtrees can be served
    unmet: float
    intervals: int


def merge_exports(exports: list[Export]) -> list[Export]:
    merged = exports[:1]
    for export in exports[1:]:
        total = merged[-1].plus(export)
        merged[-1:] = [total] if total else [merged[-1], export]
    return merged


def solve_block(_: None, part: tuple[FlowNetwork, list[tuple[int, Export]]], log: bool) -> Outcome:
    """Partition a block, whose cutnode is vertex 1, by its export label. The result is None if it is too big.

    One partition serves both distributions of the subtrees' exports: it does not depend on probabilities.
    """
    net, exports = part
    problems = []
    for measure in ("whole", "served"):
        injection, edges = list(net.injection), list(net.edges)
        for vertex, export in exports:
            shift = min(int(export.labels[0]), 0)
            injection[vertex] += shift
            edges.append(
                Edge(
                    SOURCE,
                    vertex,
                    False,
                    tuple((export.labels - shift).tolist()),
                    tuple(getattr(export, measure).tolist()),
                )
            )
        problems.append(build_problem(FlowNetwork(injection, edges, ceiling=net.ceiling)))
    whole, served = problems
    stretch = Stretch([0], [1], math.inf, 0.0, _STRETCH, 0)
    rows = new_rows(min(stretch.most_nodes, int(10 ** min(whole.log10_states, 9)) + 1), whole.edges, whole.vertices)
    walked = walk(Decomposition(whole, SLACK, (1,)), stretch, np.zeros(1, np.int64), rows, False, keep=False)
    if walked.pieces.ends:
        return Outcome(None)
    always = deficit_distribution(whole, whole.levels, walked, False, _MOST_LEVELS)
    spared = deficit_distribution(whole, served.levels, walked, True, _MOST_LEVELS)
    if always is None or spared is None:
        return Outcome(None)
    chances = np.zeros(len(always.values))
    chances[np.searchsorted(always.values, spared.values)] = spared.probabilities
    total, kept = math.fsum(chances), always.probabilities > 0
    chances = chances / total if total else always.probabilities
    export = Export(always.values[kept], always.probabilities[kept], chances[kept])
    return Outcome(Folded(export, min(spared.loss, 1.0) if total else 1.0, always.unmet, walked.pieces.visited))
