"""Studies as arrays over the same random variables, with nothing merged or reduced.

Every capacity and every demand is a *slot*, whose value follows one variable's level and one series. Two studies share
the variable of each component that they both have, so that one state serves both.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...flow.graph import SOURCE, Levels, Steps, build_graph
from ...flow.jit import Array
from ...model.network import Link, Node, Unit
from ...model.quantity import Distribution, Level, as_float
from ...model.study import Study
from ...problems.builder import units_together
from ...problems.problem import ADEQUACY, Problem
from .kernels import Names, System

_WHOLE = 1e14  # the most demand, in whole numbers: a float's error in a level times a factor is then below 1
_UNLIMITED = 1e17
_OPEN = Distribution((math.inf,), (1.0,))


class _Slot(NamedTuple):
    key: Hashable  # of its variable
    values: Sequence[float]  # by the variable's level in this study, the worst first
    series: str | None
    tail: int  # for a demand, its vertex
    head: int = -1
    component: int = -1


class _Layout:
    """One study's slots, and the chances of its variables' levels."""

    def __init__(self, study: Study) -> None:
        network = study.network
        self.study, self.vertices = study, 1 + study.copper_plate
        self.chances: dict[Hashable, Sequence[float]] = {}
        self.joint: dict[str, tuple[Hashable, list[Level]]] = {}
        self.edges: list[_Slot] = []
        self.demands: list[_Slot] = []
        self.components = [(link.id, "link") for link in network.links]
        for group in network.groups:
            signs = [-1 if member.startswith("demand:") else 1 for member in group.members]
            rows = sorted(group.table, key=lambda row: np.dot(signs, np.clip([*map(as_float, row[0])], -1e99, 1e99)))
            self.chances[group.members] = [chance for _, chance in rows]
            self.joint |= {name: (group.members, [row[0][i] for row in rows]) for i, name in enumerate(group.members)}
        self.ends = [self._add_node(node) for node in network.nodes]
        for number, link in enumerate(() if study.copper_plate else network.links):
            self._add_link(link, number, self.ends[network.index[link.start]], self.ends[network.index[link.end]])

    def _variable(self, kind: str, name: str, own: Distribution) -> tuple[Hashable, Sequence[Level]]:
        if name in self.joint and kind != "copy":
            return self.joint[name]
        way = -1 if kind == "demand" else 1
        self.chances[kind, name] = own.probabilities[::way]
        return (kind, name), own.levels[::way]

    def _values(self, levels: Sequence[Level], series: str | None = None) -> list[float]:
        step = self.study.resolution if series is None else 0
        return [as_float(round(Fraction(x) / Fraction(step)) * step if step and x != math.inf else x) for x in levels]

    def _add_edge(
        self, variable: tuple[Hashable, Sequence[Level]], series: str | None, tail: int, head: int, component: int = -1
    ) -> None:
        self.edges.append(_Slot(variable[0], self._values(variable[1], series), series, tail, head, component))

    def _add_units(self, unit: Unit, name: str, entry: int) -> None:
        self.components.append((name, "unit"))
        each, component = unit.capacity.with_outage(unit.outage_rate), len(self.components) - 1
        together = each if unit.count == 1 else units_together(each, unit.count)
        for copy in range(1 if together else unit.count):
            key = ("unit", name, together) if together else ("copy", f"{name} #{copy}", each)
            self._add_edge(self._variable(*key), unit.profile, SOURCE, entry, component)

    def _add_node(self, node: Node) -> tuple[int, int, int]:
        """Returns its entry, its exit and the edge of its capacity, or -1."""
        study, entry, limit = self.study, self.vertices, -1
        is_limited = (node.capacity is not None or f"capacity:{node.id}" in self.joint) and not study.copper_plate
        exit_, self.vertices = entry + is_limited, entry + is_limited + 1
        if is_limited:
            own, limit = (node.capacity or _OPEN).with_outage(node.outage_rate), len(self.edges)
            self._add_edge(self._variable("capacity", f"capacity:{node.id}", own), None, entry, exit_)
        for ends in ((entry, 1), (1, entry)) if study.copper_plate else ():
            self._add_edge(self._variable("plate", "", _OPEN), None, *ends)
        if not node.demand.is_zero or f"demand:{node.id}" in self.joint:
            (key, levels), series = (
                self._variable("demand", f"demand:{node.id}", node.demand),
                study.demand_series(node),
            )
            self.demands.append(_Slot(key, self._values([x * study.load_scale for x in levels], series), series, exit_))
        if not node.supply.is_zero or f"supply:{node.id}" in self.joint:
            supply = self._variable("supply", f"supply:{node.id}", node.supply)
            self._add_edge(supply, node.supply_profile, SOURCE, entry)
        if not node.injection.is_zero or f"injection:{node.id}" in self.joint:
            key, levels = self._variable("injection", f"injection:{node.id}", node.injection)
            self._add_edge((key, [max(x, 0) for x in levels]), None, SOURCE, entry)
            self.demands.append(_Slot(key, self._values([-min(x, 0) for x in levels]), None, exit_))
        for number, unit in enumerate(node.units, 1):
            self._add_units(unit, unit.id or f"unit {number} at {node.id}", entry)
        return entry, exit_, limit

    def _add_link(self, link: Link, number: int, start: tuple[int, ...], end: tuple[int, ...]) -> None:
        """An arc each way, since flows in both directions would cancel."""
        if link.reverse_capacity is None:
            forward = backward = self._variable("link", link.id, link.capacity.with_outage(link.outage_rate))
        else:
            key, ups = self._variable("link", link.id, _OPEN.with_outage(link.outage_rate))
            forward, backward = (
                (key, [x if up else 0 for up in ups]) for x in (link.capacity.top, link.reverse_capacity)
            )
        self._add_edge(forward, link.profile, start[1], end[0], number)
        if link.two_way:
            series = link.profile if link.reverse_capacity is None else link.reverse_profile
            self._add_edge(backward, series, end[1], start[0], number)

    def series(self) -> tuple[dict[str | None, int], Array]:
        """Each one's column, and [steps, columns] of factors. Column 0 is all 1."""
        profile = self.study.load_profile
        if profile is None:
            return {None: 0}, np.ones((1, 1))
        rows = [np.array(each.counts, float) * float(each.unit) for each in profile.series.values()]
        columns: dict[str | None, int] = {name: number for number, name in enumerate([None, *profile.series])}
        return columns, np.ascontiguousarray(np.array([np.ones(profile.steps), *rows]).T)

    def most_demand(self) -> float:
        columns, factors = self.series()
        peaks = factors.max(axis=0)
        return sum(max(slot.values) * peaks[columns[slot.series]] for slot in self.demands)


def _coupled(chances: list[Sequence[float]]) -> tuple[Sequence[float], list[Sequence[int]]]:
    """One variable for several, with their worst levels together: its chances, and each one's level at its own."""
    if all(tuple(own) == tuple(chances[0]) for own in chances):
        return chances[0], [range(len(own)) for own in chances]
    running = [np.cumsum(own)[:-1] for own in chances]
    cuts = np.unique(np.concatenate([[0.0], *running]))
    cuts = cuts[cuts < 1]
    return np.diff(cuts, append=1).tolist(), [np.searchsorted(own, cuts, "right").tolist() for own in running]


def _starts(owners: Array, count: int) -> tuple[Array, Array]:
    """For entries that each have an owner or -1: where each owner's start, and the entries in that order."""
    order = np.argsort(owners, kind="stable")
    return np.searchsorted(owners[order], np.arange(count + 1)), order


class Systems:
    """`supplies[i]` is [amounts, nodes]: firm supplies to try in study i, or demands if negative, the worst first."""

    def __init__(self, studies: Sequence[Study], supplies: Sequence[Array | None] = ()) -> None:
        layouts = [_Layout(study) for study in studies]
        firm = [*supplies, *[None] * (len(studies) - len(supplies))]
        extra = max((np.abs(each).sum(axis=1).max() for each in firm if each is not None), default=0)
        most = max(layout.most_demand() for layout in layouts) + extra
        self.scale = 10.0 ** math.floor(math.log10(_WHOLE / (most or 1)))
        self.most_demand = float(most)
        profile = studies[0].load_profile
        self.hours = np.full(profile.steps, float(profile.step_hours)) if profile else np.ones(1)
        chances: list[Sequence[float]] = []
        levels: list[dict[Hashable, tuple[int, Sequence[int]]]] = [{} for _ in layouts]
        for key in dict.fromkeys(key for layout in layouts for key in layout.chances):
            having = [number for number, layout in enumerate(layouts) if key in layout.chances]
            joint, own = _coupled([layouts[number].chances[key] for number in having])
            for number, picks in zip(having, own, strict=True):
                levels[number][key] = len(chances) if len(joint) > 1 else -1, picks
            chances += [joint] * (len(joint) > 1)
        self.start = np.cumsum([0, *map(len, chances)]).astype(np.int32)
        self.drop, self.is_supply = np.zeros(self.start[-1]), np.zeros(len(chances), np.bool_)
        self.systems = [self._system(*each) for each in zip(layouts, levels, firm, strict=True)]
        self.variables = self._as_problem(np.array([p for each in chances for p in each], float))
        self.components, self.names = layouts[0].components, self._names(layouts[0])

    def _system(self, layout: _Layout, levels: dict[Hashable, tuple[int, Sequence[int]]], firm: Array | None) -> System:
        slots, (columns, factors) = layout.edges + layout.demands, layout.series()
        variable = np.array([levels[slot.key][0] for slot in slots], np.int64)
        sizes = np.array([len(levels[slot.key][1]) for slot in slots], np.int64)
        value = np.array([slot.values[pick] for slot in slots for pick in levels[slot.key][1]], float)
        value, start = np.minimum(value, 1e200) * self.scale, np.append(0, np.cumsum(sizes))
        column = np.array([columns[slot.series] for slot in slots], np.int64)
        tail, head = np.array([[slot.tail for slot in slots], [slot.head for slot in slots]], np.int64)
        edges, slot = len(layout.edges), np.repeat(np.arange(len(slots)), sizes)

        is_random = variable[slot] >= 0
        size = np.minimum(value * factors.max(axis=0)[column[slot]], _WHOLE)
        level = (self.start[variable[slot]] + np.arange(len(slot)) - start[slot])[is_random]
        np.maximum.at(self.drop, level, np.abs(size - size[start[slot + 1] - 1])[is_random])
        self.is_supply[variable[(variable >= 0) & ((tail == SOURCE) | (head < 0))]] = True

        offsets = np.zeros((1 if firm is None else len(firm), layout.vertices), np.int64)
        if firm is not None:
            amounts, ends = np.rint(firm * self.scale).astype(np.int64), np.array(layout.ends)
            offsets[:, ends[:, 0]] += np.maximum(amounts, 0)
            offsets[:, ends[:, 1]] += np.minimum(amounts, 0)
        graph = build_graph(layout.vertices, tail[:edges], head[:edges], np.zeros(edges))
        by_variable, at_vertex = _starts(variable, len(self.is_supply)), _starts(tail[edges:], layout.vertices)
        noise = 100 + len(slots)
        return System(
            graph, variable, start, value, column, tail, *by_variable, *at_vertex, factors, offsets, noise, _UNLIMITED
        )

    def _as_problem(self, probability: Array) -> Problem:
        """The variables alone, for the sampler's tilts. A level's value is less the more that it takes away."""
        count, value = len(self.is_supply), np.zeros(len(probability), np.int64)
        for low, end in zip(self.start.tolist(), self.start[1:].tolist(), strict=False):
            value[low:end] = np.arange(low - end, 0) - np.maximum.accumulate(self.drop[low:end][::-1])[::-1]
        graph = build_graph(3, 2 * ~self.is_supply, np.ones(count, np.int64), np.zeros(count))
        none = np.zeros(0, np.int64)
        steps = Steps(np.zeros(3, np.int64), none, none, none, np.zeros((len(self.hours), 0), np.int64))
        parts = graph, Levels(self.start, value, probability), steps, self.hours, probability, count
        return Problem(*parts, 1, 0, ADEQUACY, None, None, (), (), (), none, {})

    def _names(self, layout: _Layout) -> Names:
        nodes, ends = layout.study.network.nodes, np.array(layout.ends, np.int64)
        self.areas = [*dict.fromkeys(node.area for node in nodes if node.area is not None)]
        number: dict[str | None, int] = {area: index for index, area in enumerate(self.areas)}
        node_at, links = np.full(layout.vertices, -1), len(layout.study.network.links)
        node_at[ends[:, 1]] = np.arange(len(nodes))
        component = np.array([slot.component for slot in layout.edges], np.int64)
        best = np.array([max(slot.values) for slot in layout.edges], float).clip(max=1e200) * self.scale
        first = np.cumsum([3, len(nodes), len(self.areas), links, links, len(layout.components), len(self.hours)])
        area = np.array([number.get(node.area, -1) for node in nodes], np.int64)
        is_local = layout.study.sharing == "local_first"
        return Names(node_at, ends, area, component, *_starts(component, len(layout.components)), best, first, is_local)
