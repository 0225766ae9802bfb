"""A case as a graph with whole-number levels, in a form that is easy to change."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SOURCE = 0


class Edge(NamedTuple):
    """An edge from SOURCE is a supply. Its level plus `shift` is the injection that it stands for."""

    tail: int
    head: int
    two_way: bool
    levels: tuple[int, ...]
    probabilities: tuple[float, ...]
    name: str = ""
    shift: int = 0

    @property
    def is_random(self) -> bool:
        return len(self.levels) > 1

    def with_levels(self, levels: Iterable[int]) -> Edge:
        """Change the levels, keeping their order, and merge those that become equal."""
        sums: dict[int, float] = {}
        for level, probability in zip(levels, self.probabilities, strict=True):
            sums[level] = sums.get(level, 0.0) + probability
        return self._replace(levels=tuple(sums), probabilities=tuple(sums.values()) if len(sums) > 1 else (1.0,))

    def clipped(self, limit: int) -> Edge:
        return self if self.levels[-1] <= limit else self.with_levels(min(x, limit) for x in self.levels)


class Places(NamedTuple):
    """Where the user's nodes and links are among the vertices."""

    entry: NDArray[np.int64]  # [nodes]
    exit: NDArray[np.int64]  # [nodes]; it differs from the entry for a node with a capacity
    start: NDArray[np.int64]  # [links]: a node's number
    end: NDArray[np.int64]  # [links]
    two_way: NDArray[np.bool_]  # [links]


@dataclass
class FlowNetwork:
    injection: list[int]  # by vertex: the part that is neither random nor varying
    edges: list[Edge]
    scale: int = 1  # whole numbers per unit of the user's
    ceiling: int = 0  # no state has more demand
    rounding: float = 0.0  # the most by which a computed float was moved, if any was
    terms: list[tuple[int, int, int]] = field(default_factory=list)  # vertex, series, coefficient
    growth: dict[int, list[int]] = field(default_factory=dict)  # by vertex: demand at each of `times`
    times: tuple[float, ...] = ()
    places: Places | None = None
    names: dict[int, str] = field(default_factory=dict)  # by vertex: its node's id

    @property
    def log10_states(self) -> float:
        return sum(math.log10(len(edge.levels)) for edge in self.edges)

    def add_injection(self, vertex: int, levels: Iterable[int], probabilities: Iterable[float], name: str) -> None:
        """A random injection is a fixed one at its lowest, plus a supply of the rest (Shogan, §4)."""
        pairs = [(level, p) for level, p in zip(levels, probabilities, strict=True) if p > 0]
        shift = min(pairs[0][0], 0)
        self.injection[vertex] += shift
        if pairs[-1][0] > shift:
            values = tuple(level - shift for level, _ in pairs)
            self.edges.append(Edge(SOURCE, vertex, False, values, tuple(p for _, p in pairs), name, shift))
