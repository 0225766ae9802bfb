"""Walks one stretch of a search tree, depth first, and cuts it into stretches of even size.

A place in the tree is a path of child numbers from an imaginary node above the root, so the whole tree
is the stretch from [0] to [1]. A child is expanded when its priority reaches the threshold and is *open*
otherwise. A node is new, and is counted, when its priority is below the stretch's earlier threshold.
"""

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array, compiled

SKIP, FOLLOW, JUDGE, STOP = range(4)
EARLIER, THRESHOLD = range(2)
STARTED, PIECES, SIZE, BUDGET, VISITED = range(5)
MASS, LOSS_LOW, LOSS_HIGH, UNMET_LOW, UNMET_HIGH, CHILDREN, NODES, BEST, REACHED = range(9)
SUMS = BEST
"""The columns of `open` before this one add up over stretches."""
GROWTH = 8
"""A walk stops deepening after this many pieces and hands the rest of its stretch back."""


class Walk(NamedTuple):
    start: Array  # int32[]
    end: Array  # int32[]
    path: Array  # int32[depth]
    thresholds: Array  # float64[2]
    counts: Array  # int64[5]
    cuts: Array  # int32[pieces, depth + 1]: where each later piece starts: length, then path
    open: Array  # float64[pieces, 9]: what stays undecided in each piece


def new_walk(start: list[int], end: list[int], earlier: float, threshold: float, size: int, depth: int) -> Walk:
    return Walk(
        np.array(start, np.int32),
        np.array(end, np.int32),
        np.zeros(depth, np.int32),
        np.array([earlier, threshold]),
        np.array([0, 0, size, GROWTH, 0], np.int64),
        np.zeros((GROWTH + 1, depth + 1), np.int32),
        np.zeros((GROWTH + 1, 9)),
    )


@compiled
def locate(walk: Walk, depth: int) -> int:
    """What to do with the child at `path[: depth + 1]`."""
    if not walk.counts[STARTED]:
        if walk.path[depth] < walk.start[depth]:
            return SKIP
        if depth + 1 < len(walk.start):
            return FOLLOW
        walk.counts[STARTED] = 1
        walk.open[0, REACHED] = walk.thresholds[THRESHOLD]
    if depth + 1 != len(walk.end):
        return JUDGE
    for level in range(depth, -1, -1):
        if walk.path[level] != walk.end[level]:
            return JUDGE
    return STOP


@compiled
def expands(walk: Walk, depth: int, priority: float) -> bool:
    """Whether to expand this child. If so, and the piece is full, a new piece starts with it."""
    if priority < walk.thresholds[THRESHOLD] or depth + 2 >= len(walk.path):
        return False
    piece = walk.counts[PIECES]
    if walk.open[piece, NODES] >= walk.counts[SIZE] and piece < walk.counts[BUDGET]:
        piece = walk.counts[PIECES] = piece + 1
        walk.cuts[piece, 0] = depth + 1
        for level in range(depth + 1):
            walk.cuts[piece, level + 1] = walk.path[level]
        if piece == walk.counts[BUDGET]:
            walk.thresholds[THRESHOLD] = walk.thresholds[EARLIER]
        walk.open[piece, REACHED] = walk.thresholds[THRESHOLD]
        if priority < walk.thresholds[THRESHOLD]:
            return False
    walk.open[piece, NODES] += 1
    return True


@compiled
def leave_open(walk: Walk, priority: float, mass: float, loss: tuple[float, float], unmet: tuple[float, float]) -> None:
    """Count a child that is not expanded, with bounds on its shares of both metrics."""
    sums = walk.open[walk.counts[PIECES]]
    sums[MASS] += mass
    sums[LOSS_LOW] += loss[0]
    sums[LOSS_HIGH] += loss[1]
    sums[UNMET_LOW] += unmet[0]
    sums[UNMET_HIGH] += unmet[1]
    sums[CHILDREN] += 1
    sums[BEST] = max(sums[BEST], priority)
