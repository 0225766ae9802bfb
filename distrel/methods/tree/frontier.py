"""The undecided part of a search tree, held as a short list of stretches (see walk.py)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.errors import DistrelError
from ...model.stored import stored
from .walk import (
    BEST,
    CHILDREN,
    GROWTH,
    LOSS_HIGH,
    MASS,
    NODES,
    PIECES,
    REACHED,
    SUMS,
    UNMET_HIGH,
    VISITED,
    Walk,
    new_walk,
)

_SMALLEST = 16  # nodes in a stretch; fewer would not repay the walk down to it
_A_TASK, _SHORTEST, _LONGEST = 1.5e-3, 0.03, 2.4
"""Seconds: that a task costs the driver, and that a stretch takes."""
_ENTRY_NODES = 20  # what reaching a stretch costs, in nodes
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4.0
"""Of the tree in a round. Each round walks the old tree again, and the last one overshoots by up to its growth."""
_OVERSHOOT = 1.1  # aim this far past the forecast, since just missing the tolerance costs a round
_FIRST_FALL = 1 / 32  # of the threshold, before there are two rounds to forecast from
_STEEPEST_FALL, _FALL_ACROSS_A_GAP, _GENTLEST_FALL = 1 / 64, 1e-4, 0.9
"""A tree that hardly grew has a gap in its probabilities, as between single and double outages, to be crossed."""
_SUMS_AGREE = 1e-8  # far above rounding, and far below the probability of a child gone missing

OPEN_ROUNDING = 1e-10
"""The open children's sums are not compensated, so they move outward by this share."""


def _stretch_size(nodes: float, node_seconds: float) -> int:
    """Return the size at which the driver's time for all the tasks of a tree equals that of the longest task."""
    seconds = math.sqrt(nodes * node_seconds * _A_TASK / GROWTH)
    return max(int(min(max(seconds, _SHORTEST), _LONGEST) / node_seconds), _SMALLEST)


class Stretch(NamedTuple):
    """A task: take this part of the tree from the `earlier` threshold down to `threshold`."""

    start: list[int]
    end: list[int]
    earlier: float
    threshold: float
    size: int
    nodes: float  # about how many the walk will visit

    @property
    def most_nodes(self) -> int:
        return self.size * GROWTH + 1

    def walk(self, depth: int) -> Walk:
        return new_walk(self.start, self.end, self.earlier, self.threshold, self.size, depth)


class Pieces(NamedTuple):
    """What a walk left of a stretch."""

    ends: list[list[list[int]]]  # a start and an end for each piece
    open: Array
    visited: int
    decided: float  # the probability of what it decided

    @staticmethod
    def of(stretch: Stretch, walk: Walk, decided: float) -> Pieces:
        count = int(walk.counts[PIECES]) + 1
        cuts = [stretch.start, *(row[1 : row[0] + 1].tolist() for row in walk.cuts[1:count]), stretch.end]
        left = np.flatnonzero(walk.open[:count, CHILDREN])
        return Pieces([cuts[i : i + 2] for i in left], walk.open[left], int(walk.counts[VISITED]), decided)


@stored("Frontier")
@dataclass
class Frontier:
    ends: list[list[list[int]]]  # the stretches of this round, in order
    open: Array  # their sums, as in Walk.open
    later: Array  # [stretches + 1, SUMS]: the sums from each one on, so that no total needs a subtraction
    other_ends: list[list[list[int]]]  # stretches that sit this round out or have had their turn
    other_open: list[Array]
    other_sums: Array
    position: int = 0
    threshold: float = math.inf
    size: int = 0
    growth: float = 1.0
    visited: int = 0
    history: list[list[float]] = field(default_factory=list)  # threshold, nodes and width after each round

    @staticmethod
    def whole(ceiling: float, priority: float = 1.0) -> Frontier:
        row = np.zeros((1, REACHED + 1))
        row[0, [MASS, LOSS_HIGH, UNMET_HIGH, CHILDREN, BEST, REACHED]] = 1, 1, ceiling, 1, priority, math.inf
        return Frontier([], row[:0], np.zeros((1, SUMS)), [[[0], [1]]], [row], row[0, :SUMS].copy())

    def sums(self) -> Array:
        return self.other_sums + self.later[self.position]

    @property
    def finished(self) -> bool:
        return not self.other_ends and self.position == len(self.ends)

    def pending(self) -> list[Stretch]:
        return [
            Stretch(
                start,
                end,
                row[REACHED],
                self.threshold,
                self.size,
                min(row[NODES] + _ENTRY_NODES, self.size) * self.growth,
            )
            for (start, end), row in zip(self.ends[self.position :], self.open[self.position :].tolist(), strict=True)
        ]

    def merge(self, pieces: Pieces) -> None:
        before = self.open[self.position, MASS]
        if abs(pieces.decided + pieces.open[:, MASS].sum() - before) > _SUMS_AGREE * before + 1e-290:
            raise DistrelError("a task grew a different search tree than the one before it, so the run cannot go on.")
        self.position += 1
        self.visited += pieces.visited
        self.other_ends += pieces.ends
        self.other_open.append(pieces.open)
        self.other_sums = self.other_sums + pieces.open[:, :SUMS].sum(axis=0)

    def advance(self, node_seconds: float, width: float, wanted: float, factor: float | None = None) -> None:
        """Finish the stretches that turned out too big for the last round, or else lower the threshold.

        `width` is the bounds' relative half-width and `wanted` the tolerance. Unless `factor` fixes it,
        the threshold falls by what the last rounds suggest will just meet the tolerance, but never by so
        much that the tree more than quadruples.
        """
        table = np.concatenate(self.other_open)
        if not len(table):
            return
        self.size = _stretch_size(_MOST_GROWTH * self.visited, node_seconds)
        self.growth = GROWTH
        while not (chosen := self._is_due(table)).any():
            if self.threshold == 0:
                return
            if self.visited:
                self.history = [*self.history[-2:], [self.threshold, self.visited, width]]
            self.growth, fall = self._next_round(wanted)
            lowered = min(min(self.threshold, table[:, BEST].max()) * (factor or fall), table[:, BEST].max())
            self.threshold = float(lowered) if lowered > 1e-300 else 0.0
        self.ends = [ends for ends, run in zip(self.other_ends, chosen, strict=True) if run]
        self.other_ends = [ends for ends, run in zip(self.other_ends, chosen, strict=True) if not run]
        self.open, self.other_open, self.position = table[chosen], [table[~chosen]], 0
        self.other_sums = table[~chosen, :SUMS].sum(axis=0)
        self.later = np.vstack([np.cumsum(self.open[::-1, :SUMS], axis=0)[::-1], np.zeros(SUMS)])

    def _is_due(self, table: Array) -> Array:
        """Which of these stretches have yet to reach the threshold."""
        return (table[:, BEST] >= self.threshold) & (table[:, REACHED] > self.threshold)

    def nodes_for(self, wanted: float, width: float | None = None) -> float:
        """How many nodes the last rounds suggest that the tolerance needs. `width` lets one that just ended count."""
        history = self.history
        if width is not None and self.other_open and not self._is_due(np.concatenate(self.other_open)).any():
            history = [*history[-2:], [self.threshold, self.visited, width]]
        if len(history) < 2 or not wanted:
            return math.inf
        (_, nodes_then, width_then), (_, nodes, width) = history[0], history[-1]
        if not 0 < width < width_then < math.inf or nodes <= nodes_then:
            return math.inf
        power = math.log(nodes / nodes_then) / math.log(width_then / width)
        return nodes * math.exp(min(power * math.log(width / wanted), 200))

    def _next_round(self, wanted: float) -> tuple[float, float]:
        """How much the tree should grow, and the factor on the threshold for that."""
        if len(self.history) < 2 or self.history[-1][0] >= self.history[-2][0]:
            return _MOST_GROWTH, _FIRST_FALL
        (threshold_then, nodes_then, _), (threshold, nodes, _) = self.history[-2:]
        growth = min(max(_OVERSHOOT * self.nodes_for(wanted) / nodes, _LEAST_GROWTH), _MOST_GROWTH)
        power = math.log(threshold_then / threshold) / math.log(max(nodes / nodes_then, 1.01))
        steepest = _STEEPEST_FALL if nodes > 2 * nodes_then else _FALL_ACROSS_A_GAP
        return growth, min(max(growth**-power, steepest), _GENTLEST_FALL)
