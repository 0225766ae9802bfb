"""A problem seen as zones and ties, in which each zone's units are one variable."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.graph import SOURCE, Graph, Levels, build_graph
from ...flow.jit import Array
from ...problems.problem import Problem

MOST_ZONES, _MOST_MARGINS = 512, 2**24  # the sets grown from each zone are its square; a margin for each zone and step
_LARGEST_SUM = 2**62


class _Tie(NamedTuple):
    tail: int
    head: int
    two_way: bool
    value: Array
    probability: Array


class Plants(NamedTuple):
    """Supplies that follow a series and can also fail. What a zone loses with them depends on the step."""

    zone: Array  # int64[plants]
    outage: Array  # float64[plants]
    size: Array  # int64[plants, steps]


@dataclass(frozen=True, eq=False)
class Zones:
    """Every zone and every tie is a *term*: how far it is below its top, which is a sum over its *factors*.

    The zones are the first terms. A tie has one factor.
    """

    vertex: Array  # int64[zones]: in the problem
    margin: Array  # int64[zones, steps]: what each has to spare with everything up
    tail: Array  # int64[ties]
    head: Array
    two_way: Array
    levels: Levels  # of the factors
    first: Array  # int64[terms + 1]: each term's first factor
    plants: Plants

    def __len__(self) -> int:
        return len(self.vertex)

    @cached_property
    def graph(self) -> Graph:
        """Zone z is vertex z + 1, and tie t is edge t."""
        return build_graph(len(self) + 1, self.tail + 1, self.head + 1, self.two_way)

    @cached_property
    def factor(self) -> Array:
        """Of each level."""
        return np.repeat(np.arange(self.first[-1]), np.diff(self.levels.start))

    @cached_property
    def term(self) -> Array:
        """Of each factor."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @cached_property
    def drop(self) -> Array:
        """How far each level is below its factor's top."""
        return self.levels.value[self.levels.start[1:] - 1][self.factor] - self.levels.value

    @cached_property
    def tie_levels(self) -> Array:
        """How many each tie has."""
        return np.diff(self.levels.start[self.first[len(self)] :])

    @cached_property
    def capacity(self) -> Array:
        """[2, ties]: the lowest and the top."""
        start = self.levels.start[self.first[len(self)] :]
        return self.levels.value[np.array([start[:-1], start[1:] - 1])]

    def by_term(self, values: Array) -> Array:
        """Add up a value of each factor."""
        return np.bincount(self.term, values, len(self.first) - 1)

    def entering(self, inside: Array) -> Array:
        """For rows that say which zones are in a set: which ties can carry flow into it."""
        head, tail = inside[..., self.head], inside[..., self.tail]
        return (head != tail) & (head | self.two_way)

    def terms_of(self, inside: Array) -> Array:
        """For rows that say which zones are in a set: its zones, and the ties that enter it and can fail."""
        return np.hstack([inside, self.entering(inside) & (self.tie_levels > 1)])

    def given(self, lower: Array, upper: Array) -> tuple[Zones, float]:
        """With each tie within these level numbers, and the probability of that."""
        supplies = np.diff(self.levels.start[: self.first[len(self)] + 1])
        number = np.arange(len(self.factor)) - self.levels.start[self.factor]
        kept = (np.append(0 * supplies, lower)[self.factor] <= number) & (
            number <= np.append(supplies, upper)[self.factor]
        )
        mass = np.bincount(self.factor, self.levels.probability * kept, self.first[-1])
        mass[np.append(supplies > 0, upper - lower + 1 == self.tie_levels)] = 1
        start = np.cumsum(np.concatenate([[0], supplies, upper - lower + 1])).astype(np.int32)
        levels = Levels(start, self.levels.value[kept], (self.levels.probability / mass[self.factor])[kept])
        return replace(self, levels=levels), float(mass.prod())


def _in_series(first: _Tie, second: _Tie, tail: int, head: int) -> _Tie:
    value, where = np.unique(np.minimum.outer(first.value, second.value), return_inverse=True)
    chances = np.bincount(where.ravel(), np.outer(first.probability, second.probability).ravel())
    return _Tie(tail, head, False, value, chances)


def _bypass(ties: list[_Tie], junction: int) -> list[_Tie] | None:
    """A junction between two zones as an arc each way. docs/guarantees.md, "Zones", says why they are independent."""
    own = [tie for tie in ties if junction in tie[:2]]
    ends = sorted({end for tie in own for end in tie[:2]} - {junction})
    if len(ends) != 2:
        return None
    arcs = []
    for tail, head in (ends, ends[::-1]):
        sides = [
            [tie for tie in own if tie[:2] == way or (tie.two_way and tie[:2] == way[::-1])]
            for way in ((tail, junction), (junction, head))
        ]
        if max(map(len, sides)) > 1:
            return None
        arcs += [_in_series(sides[0][0], sides[1][0], tail, head)] if all(sides) else []
    return [tie for tie in ties if junction not in tie[:2]] + arcs


def _injections(problem: Problem) -> Array:
    steps = problem.steps
    injection, series = np.tile(steps.base[:, None], len(problem.hours)), np.ascontiguousarray(steps.series.T)
    for vertex, column, coefficient in zip(steps.vertex, steps.column, steps.coefficient, strict=True):
        injection[vertex] += coefficient * series[column]
    return injection


def as_zones(problem: Problem) -> Zones | None:
    """None if the problem is too large to be seen so."""
    heads, tails = problem.graph.target[::2], problem.graph.target[1::2]
    inner = np.bincount(np.concatenate([heads, tails]), minlength=problem.vertices)[1:] != 1
    if inner.sum() > 2 * MOST_ZONES or problem.vertices * len(problem.hours) > _MOST_MARGINS:
        return None
    start, value, probability = problem.levels
    edges = [
        _Tie(int(tail), int(head), bool(two_way), value[low:end], probability[low:end])
        for tail, head, two_way, low, end in zip(tails, heads, problem.graph.two_way, start, start[1:], strict=False)
    ]
    margin, gone = _injections(problem), {SOURCE}
    supplies, ties = ([edge for edge in edges if (edge.tail == SOURCE) == kind] for kind in (True, False))
    total = sum(float(edge.value[-1]) * (1 + edge.two_way) for edge in edges) + np.abs(margin).max(1).sum(dtype=float)
    degree = Counter(end for edge in edges for end in edge[:2])
    needed = {supply.head for supply in supplies}
    needed |= {*problem.places.entry.tolist(), *problem.places.exit.tolist()} if problem.places else set()
    plants = []
    for tie in ties:
        is_leaf = degree[tie.tail] == 1 < degree[tie.head] and not tie.two_way and tie.tail not in needed
        if is_leaf and len(tie.value) == 2 and tie.value[0] == 0 and margin[tie.tail].min() >= 0:
            plants.append((tie.head, tie.probability[0], np.minimum(margin[tie.tail], tie.value[1])))
            gone.add(tie.tail)
            total -= float(tie.value[1])
    ties = [tie for tie in ties if tie.tail not in gone]
    for vertex, _, size in plants:
        margin[vertex] += size
        needed.add(vertex)
    for vertex in sorted({*np.flatnonzero(~margin.any(axis=1)).tolist()} - needed - gone):
        if (fewer := _bypass(ties, vertex)) is not None:
            ties = fewer
            gone.add(vertex)
    kept = np.setdiff1d(np.arange(problem.vertices), [*gone])
    if not 0 < len(kept) <= MOST_ZONES or total > _LARGEST_SUM:
        return None
    for supply in supplies:
        margin[supply.head] += supply.value[-1]
    units = sorted((supply for supply in supplies if len(supply.value) > 1), key=lambda supply: supply.head)
    factors = units + ties
    levels = Levels(
        np.cumsum([0, *(len(factor.value) for factor in factors)]).astype(np.int32),
        np.concatenate([value[:0], *(factor.value for factor in factors)]),
        np.concatenate([probability[:0], *(factor.probability for factor in factors)]),
    )
    first = np.append(np.searchsorted([unit.head for unit in units], kept), len(units) + np.arange(len(ties) + 1))
    tail, head = np.searchsorted(kept, [[tie.tail for tie in ties], [tie.head for tie in ties]])
    failing = Plants(
        np.searchsorted(kept, [plant[0] for plant in plants]),
        np.array([plant[1] for plant in plants], float),
        np.array([plant[2] for plant in plants], np.int64).reshape(len(plants), len(problem.hours)),
    )
    return Zones(kept, margin[kept], tail, head, np.array([tie.two_way for tie in ties], bool), levels, first, failing)
