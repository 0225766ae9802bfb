"""A flow network as arrays, ready for the kernels."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from ..flow.graph import SOURCE, Graph, Levels, Steps, build_graph
from ..flow.jit import Array
from ..flow.max_flow import new_flow, unmet_demand
from ..model.metric import ROUNDING, Metric
from .cases import Calendar
from .flow_network import Edge, FlowNetwork, Places

ADEQUACY, OVER_TIME, MAX_FLOW = ("lolp", "eud"), ("lole", "eue"), ("", "mean_flow")


@dataclass(frozen=True, eq=False)
class Problem:
    """The first `variables` edges are the random ones."""

    graph: Graph
    levels: Levels
    steps: Steps
    hours: Array  # float64[steps]
    guide: Array  # float64[levels]: the probabilities that shape the tree, usually the real ones
    variables: int
    scale: int
    ceiling: int
    names: tuple[str, str]  # of the metrics for loss and for unmet demand; "" leaves one out
    places: Places | None  # set if the deficit regions are wanted
    growth: Array | None  # int64[times, vertices]: the injections
    times: tuple[float, ...]
    labels: tuple[str, ...]  # by variable
    shifts: tuple[int, ...]
    first_step: Array  # int64[steps]: of the profile that is like each, counted from 1; 0 without one
    node_at: dict[int, str]  # the id of a vertex's node, if it has one

    @property
    def edges(self) -> int:
        return len(self.graph.two_way)

    @property
    def vertices(self) -> int:
        return len(self.steps.base)

    @property
    def is_max_flow(self) -> bool:
        return self.names == MAX_FLOW

    @property
    def has_tables(self) -> bool:
        """Whether the answer needs each state's region or flow, and not only the two sums."""
        return self.places is not None or self.is_max_flow

    @cached_property
    def bottom(self) -> Array:
        """Each edge's lowest level index."""
        return self.levels.start[:-1].copy()

    @cached_property
    def top(self) -> Array:
        return self.levels.start[1:] - 1

    @cached_property
    def owner(self) -> Array:
        """Each level's edge."""
        return np.repeat(np.arange(self.edges), np.diff(self.levels.start))

    @cached_property
    def is_supply(self) -> Array:
        return self.graph.target[1::2] == SOURCE

    @cached_property
    def falling(self) -> Array:
        """Each edge's chance of being below its top level."""
        return self.by_edge(self.levels.probability * (np.arange(len(self.owner)) < self.top[self.owner]))

    @cached_property
    def hazard(self) -> Array:
        """Pr[this level | this one or higher]. An edge stands at the lowest of independent outages this likely."""
        mirror = self.bottom[self.owner] + self.top[self.owner] - np.arange(len(self.owner))
        return self.levels.probability / self.running(self.levels.probability[mirror])[mirror]

    @cached_property
    def steps_by_vertex(self) -> tuple[Steps, Array]:
        """The steps with their terms in the order of their vertices, and where each vertex's start."""
        order = np.argsort(self.steps.vertex, kind="stable")
        vertex, column, coefficient = (terms[order] for terms in self.steps[1:4])
        steps = self.steps._replace(vertex=vertex, column=column, coefficient=coefficient)
        return steps, np.searchsorted(vertex, np.arange(self.vertices + 1))

    @cached_property
    def log10_states(self) -> float:
        return float(np.log10(np.diff(self.levels.start)).sum())

    def by_edge(self, values: Array) -> Array:
        """Add up per-level values for each edge."""
        return np.bincount(self.owner, values, self.edges)

    @cached_property
    def _levels_by_size(self) -> list[Array]:
        """For each number of levels above one, a row of level indexes for every edge that has so many."""
        sizes = np.diff(self.levels.start)
        return [
            self.bottom[sizes == size, None] + np.arange(size) for size in np.flatnonzero(np.bincount(sizes)[2:]) + 2
        ]

    def running(self, values: Array) -> Array:
        """Running sums, along the last axis, of per-level values that start again at each edge."""
        sums = values.astype(float)
        for rows in self._levels_by_size:
            sums[..., rows] = np.cumsum(sums[..., rows], axis=-1)
        return sums

    def injected(self, inside: Array) -> Array:
        """What the vertices of a boolean mask inject at each step."""
        steps = self.steps
        sums = np.zeros(steps.series.shape[1], np.int64)
        np.add.at(sums, steps.column, steps.coefficient * inside[steps.vertex])
        used = np.flatnonzero(sums)
        return steps.series[:, used] @ sums[used] + steps.base[inside].sum()

    def most_demand(self) -> Array:
        """By step: no state has more."""
        steps, sums = self.steps, np.zeros(self.steps.series.shape[1], np.int64)
        np.add.at(sums, steps.column, np.minimum(steps.coefficient, 0))
        demand = -(steps.series @ sums) - np.minimum(steps.base, 0).sum()
        return demand if self.growth is None else 0 * demand + self.ceiling

    def envelope(self, chosen: Array | slice) -> tuple[Array, Array]:
        """Bounds on each vertex's injection over the chosen steps."""
        steps = self.steps
        series = steps.series[chosen]
        ends = np.array([series.min(axis=0), series.max(axis=0)])[:, steps.column] * steps.coefficient
        least, most = steps.base.copy(), steps.base.copy()
        np.add.at(least, steps.vertex, ends.min(axis=0))
        np.add.at(most, steps.vertex, ends.max(axis=0))
        return least, most

    def halves(self, steps: Array) -> list[Array]:
        """Part steps at the middle of the series that moves the most flow."""
        series = self.steps.series[steps].astype(float)
        weight = np.bincount(self.steps.column, np.abs(self.steps.coefficient), series.shape[1])
        if len(steps) == 1:
            return [steps]
        values = series[:, (np.ptp(series, axis=0) * weight).argmax()]
        order = np.argsort(values, kind="stable")
        middle = np.clip(np.searchsorted(values[order], (values.min() + values.max()) / 2), 1, len(steps) - 1)
        return [steps[order[:middle]], steps[order[middle:]]]

    def unmet_at(self, level: Array, steps: list[int] | None = None) -> int:
        """The unmet demand with these level indexes and every vertex at its lowest injection in these steps, or all."""
        least, _ = self.envelope(slice(None) if steps is None else np.array(steps))
        return unmet_demand(self.graph, new_flow(self.graph), self.levels.value[level], least)

    def express(self, loss: Metric, unmet: Metric) -> dict[str, Metric]:
        """Name the two figures, and turn the second into the user's units."""
        offset, sign = (self.ceiling, -1) if self.is_max_flow else (0, 1)
        margin = 0.0 if unmet.lower == unmet.upper else offset * ROUNDING

        def ends(low: float, high: float, margin: float) -> tuple[float, float]:
            low, high = sorted((offset + sign * low, offset + sign * high))
            return max(low - margin, 0) / self.scale, (high + margin) / self.scale

        amount = Metric.between(*ends(unmet.lower, unmet.upper, margin))
        if unmet.ci95:
            amount = replace(amount, value=max(offset + sign * unmet.value, 0) / self.scale, ci95=ends(*unmet.ci95, 0))
        return {name: metric for name, metric in zip(self.names, (loss, amount), strict=True) if name}

    def guided_by(self, other: Problem) -> Problem:
        """Share the other's tree, if the two differ only in their probabilities (Shogan, §6.6)."""
        mine, theirs = ((*p.graph, *p.levels[:2], *p.steps) for p in (self, other))
        alike = all(np.array_equal(a, b) for a, b in zip(mine, theirs, strict=True))
        return replace(self, guide=other.guide) if alike else self


def build_problem(net: FlowNetwork, names: tuple[str, str] = ADEQUACY, calendar: Calendar | None = None) -> Problem:
    """`calendar` gives the steps, if the problem covers them all."""
    edges = sorted(net.edges, key=lambda edge: len(edge.levels) == 1)
    *ends, values, probabilities, labels, shifts = (tuple(map(itemgetter(i), edges)) for i in range(len(Edge._fields)))
    tails, heads, two_way = (np.array(column, np.int64) for column in ends)
    levels = Levels(
        np.array([0, *itertools.accumulate(map(len, values))], np.int32),
        np.fromiter(itertools.chain.from_iterable(values), np.int64),
        np.fromiter(itertools.chain.from_iterable(probabilities), np.float64),
    )
    variables = int(np.count_nonzero(np.diff(levels.start) > 1))
    vertex, column, coefficient = np.array(net.terms, np.int64).reshape(-1, 3).T
    base = np.array(net.injection, np.int64)
    series = np.array(calendar.counts, order="C") if calendar else np.zeros((1, 0), np.int64)
    growth = None
    if net.times:
        growth = np.tile(base, (len(net.times), 1))
        for place, curve in net.growth.items():
            growth[:, place] -= curve
    problem = Problem(
        build_graph(len(base), tails, heads, two_way),
        levels,
        Steps(base, vertex.astype(np.int32), column.astype(np.int32), coefficient.copy(), series),
        calendar.hours if calendar else np.ones(1),
        levels.probability,
        variables,
        net.scale,
        net.ceiling,
        names,
        net.places,
        growth,
        net.times,
        labels[:variables],
        shifts[:variables],
        np.unique(calendar.distinct, return_index=True)[1] + 1 if calendar else np.zeros(1, np.int64),
        net.names,
    )
    return _just_out_of_reach(problem) if problem.is_max_flow else problem


def _just_out_of_reach(problem: Problem) -> Problem:
    """Lower the sink's demand to one more than the largest flow, so that subtracting from it loses no digits."""
    surplus = problem.unmet_at(problem.top) - 1
    base = problem.steps.base.copy()
    base[base.argmin()] += surplus
    return replace(problem, steps=problem.steps._replace(base=base), ceiling=problem.ceiling - surplus)
