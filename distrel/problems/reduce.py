"""Reductions that change neither lolp nor eud, whatever the probabilities.

docs/guarantees.md, "Reductions", has the argument for each.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ..model.partition import roots
from .flow_network import SOURCE, Edge, FlowNetwork

_FEW_LEVELS = 64  # so few cost a search nothing, and plain Python merges them faster than numpy
_MOST_LEVELS = 8192  # more slow every flow's search for a level by more than one variable fewer saves
_MOST_PAIRS = 16 * _MOST_LEVELS  # beyond this, finding out that a merge is too large takes too long
_LEAST_PROBABILITY = 1e-250  # products of smaller ones would underflow
_LONGEST_NAME = 200


def _joined(first: Edge, second: Edge, pattern: str) -> str:
    names = [edge.name for edge in (first, second) if edge.name]
    name = pattern.format(*names) if len(names) == 2 else "".join(names)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def _combined(first: Edge, second: Edge, operation: np.ufunc, pattern: str) -> Edge | None:
    """The sum or the minimum of two edges, unless it has too many levels to be worth it."""
    pairs = len(first.levels) * len(second.levels)
    if pairs > _MOST_PAIRS:
        return None
    if pairs <= _FEW_LEVELS:
        sums: dict[int, float] = {}
        for x, p in zip(first.levels, first.probabilities, strict=True):
            for y, q in zip(second.levels, second.probabilities, strict=True):
                level = x + y if operation is np.add else min(x, y)
                sums[level] = sums.get(level, 0.0) + p * q
        levels = sorted(sums)
        chances = [sums[level] for level in levels]
    else:
        values, where = np.unique(operation.outer(first.levels, second.levels), return_inverse=True)
        # A merge pays only if many pairs share a level.
        if len(values) > _FEW_LEVELS and (len(values) > _MOST_LEVELS or 4 * len(values) > 3 * pairs):
            return None
        levels = values.tolist()
        chances = np.bincount(where.ravel(), np.outer(first.probabilities, second.probabilities).ravel()).tolist()
    if min(chances) < _LEAST_PROBABILITY:
        return None
    name, shift = _joined(first, second, pattern), first.shift + second.shift
    return Edge(first.tail, first.head, first.two_way, tuple(levels), tuple(chances), name, shift)


class _Reducer:
    def __init__(self, net: FlowNetwork, keep_regions: bool) -> None:
        self.net, self.keep_regions = net, keep_regions
        self.injection = list(net.injection)
        self.counts: Counter[str] = Counter()
        self.edges: dict[int, Edge] = {}
        self.corridors: dict[tuple[int, int, bool], int] = {}
        self.links: list[set[int]] = [set() for _ in self.injection]
        self.supplies: list[set[int]] = [set() for _ in self.injection]
        self.added = 0
        self.home = self.contract()
        self.varying = {self.home[v] for v in (*net.growth, *(term[0] for term in net.terms))}
        self.one_vertex = len(set(self.home)) <= 2
        for edge in net.edges:
            tail, head = self.home[edge.tail], self.home[edge.head]
            if tail != head:
                self.add(edge if (tail, head) == edge[:2] else edge._replace(tail=tail, head=head))

    def contract(self) -> list[int]:
        """Join the ends of lines that can never bind. Returns the vertex that stands for each."""
        firm = (edge[:2] for edge in self.net.edges if edge.two_way and edge.levels[0] > self.net.ceiling)
        home = roots(len(self.injection), firm)
        for gone, kept in enumerate(home):
            if gone != kept:
                self.injection[kept] += self.injection[gone]
                self.injection[gone] = 0
                self.counts["never binding"] += 1
        return home

    def add(self, edge: Edge) -> None:
        if edge.levels[-1] == 0:
            return
        tail, head = edge.tail, edge.head
        corridor = (head, tail, True) if edge.two_way and head < tail else (tail, head, edge.two_way)
        twin = self.corridors.get(corridor, -1)
        # On a single vertex one convolution does everything, and merged levels would only slow it.
        if twin in self.edges and not self.one_vertex and edge.levels[-1] + self.edges[twin].levels[-1] < 2**60:
            merged = _combined(self.edges[twin], edge, np.add, "{} + {}")
            if merged:
                self.edges[twin] = merged
                self.counts["parallel"] += 1
                return
        self.added += 1
        self.edges[self.added], self.corridors[corridor] = edge, self.added
        if tail == SOURCE:
            self.supplies[head].add(self.added)
        else:
            self.links[tail].add(self.added)
            self.links[head].add(self.added)

    def remove(self, number: int) -> Edge:
        edge = self.edges.pop(number)
        for vertex in edge[:2]:
            self.links[vertex].discard(number)
            self.supplies[vertex].discard(number)
        return edge

    def bypass(self, vertex: int) -> list[int]:
        """Replace a plain junction of two links by their minimum."""
        numbers = sorted(self.links[vertex])
        first, second = (self.edges[number] for number in numbers)
        if not ((first.two_way or first.head == vertex) and (second.two_way or second.tail == vertex)):
            first, second = second, first
        passes = (first.two_way or first.head == vertex) and (second.two_way or second.tail == vertex)
        tail, head = first.tail + first.head - vertex, second.tail + second.head - vertex
        merged = _combined(first, second, np.minimum, "min({}, {})")
        if merged is None:
            return []
        for number in numbers:
            self.remove(number)
        if passes and tail != head:
            self.add(merged._replace(tail=tail, head=head, two_way=first.two_way and second.two_way))
        self.counts["series"] += 1
        return [tail, head]

    def fold(self, vertex: int) -> list[int]:
        """Move a leaf that cannot run short by itself into its neighbour."""
        (number,) = self.links[vertex]
        link, demand = self.edges[number], -self.injection[vertex]
        supply = Edge(SOURCE, vertex, False, (0,), (1.0,))
        if self.supplies[vertex]:
            supply = self.edges[min(self.supplies[vertex])]
        inward = link.levels[0] if link.two_way or link.head == vertex else 0
        if supply.levels[0] + inward < demand:
            return []
        outward = link if link.two_way or link.tail == vertex else Edge(0, 0, False, (0,), (1.0,))
        merged = _combined(
            supply, outward._replace(levels=tuple(x + demand for x in outward.levels)), np.minimum, "min({}, {})"
        )
        if merged is None:
            return []
        for gone in (number, *self.supplies[vertex]):
            self.remove(gone)
        neighbour = link.tail + link.head - vertex
        self.injection[neighbour] -= demand
        self.injection[vertex] = 0
        self.add(merged._replace(head=neighbour))
        self.counts["hanging"] += 1
        return [neighbour]

    def simplify(self) -> None:
        waiting = list(range(len(self.injection) - 1, SOURCE, -1))
        while waiting:
            vertex = waiting.pop()
            links, supplies = len(self.links[vertex]), len(self.supplies[vertex])
            if links > 2 or vertex in self.varying:
                continue
            if links == 2 and not supplies and not self.injection[vertex]:
                waiting += self.bypass(vertex)
            elif links == 1 and supplies <= 1:
                waiting += self.fold(vertex)

    def drop_safe_islands(self) -> None:
        """Remove islands that have no demand, or are a single vertex that always meets its own."""
        seen = [False] * len(self.injection)
        for start in range(SOURCE + 1, len(seen)):
            if seen[start]:
                continue
            seen[start], island = True, [start]
            for vertex in island:
                for number in self.links[vertex]:
                    other = sum(self.edges[number][:2]) - vertex
                    if not seen[other]:
                        seen[other] = True
                        island.append(other)
            firm = sum(self.edges[number].levels[0] for number in self.supplies[start]) * (len(island) == 1)
            if self.varying.isdisjoint(island) and firm + sum(self.injection[v] for v in island) >= 0:
                numbers = {number for v in island for number in self.links[v] | self.supplies[v]}
                self.counts["islands"] += bool(numbers)
                self.injection[start] = 0
                for number in numbers:
                    self.remove(number)

    def result(self) -> FlowNetwork:
        net = self.net
        used = {v for edge in self.edges.values() for v in edge[:2]} | self.varying | {SOURCE}
        used |= {v for v, amount in enumerate(self.injection) if amount}
        kept = sorted(used)
        number = dict(zip(kept, range(len(kept)), strict=True))
        # A vertex that is gone is never short, like the source.
        moved = [number.get(vertex, SOURCE) for vertex in self.home]
        growth: dict[int, list[int]] = {}
        for vertex, curve in net.growth.items():
            growth[moved[vertex]] = [
                sum(x) for x in zip(curve, growth.get(moved[vertex], [0] * len(curve)), strict=True)
            ]
        places = net.places if self.keep_regions else None
        if places:
            places = places._replace(entry=np.array(moved)[places.entry], exit=np.array(moved)[places.exit])
        return replace(
            net,
            injection=[self.injection[vertex] for vertex in kept],
            edges=[Edge(number[edge.tail], number[edge.head], *edge[2:]) for edge in self.edges.values()],
            terms=[(moved[vertex], series, amount) for vertex, series, amount in net.terms],
            growth=growth,
            places=places,
            names={number[vertex]: name for vertex, name in net.names.items() if vertex in number},
        )


def reduce_network(net: FlowNetwork, keep_regions: bool) -> tuple[FlowNetwork, Counter[str]]:
    """Return a smaller network, and how often each reduction applied.

    With `keep_regions`, only reductions that leave every node's place in the deficit region known apply.
    """
    reducer = _Reducer(net, keep_regions)
    if not keep_regions:
        reducer.simplify()
        reducer.drop_safe_islands()
    return reducer.result(), +reducer.counts
