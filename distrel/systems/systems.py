"""Studies as arrays over the same random variables, with nothing merged or reduced.

Two studies share the variable of each component that they both have, so that one state serves both.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence

import numpy as np

from ..flow.graph import SOURCE, Levels, Steps, build_graph
from ..flow.jit import Array
from ..model.quantity import as_float
from ..model.storage import Store
from ..model.study import Study
from ..problems.problem import ADEQUACY, Problem
from .arrays import Names, StoreSlots, System
from .layout import Layout, Timing
from .rates import VaryingRates

_WHOLE = 1e14  # the most demand, in whole numbers: a float's error in a level times a factor is then below 1
_UNLIMITED = 1e17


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
    """`supplies[i]` is [amounts, nodes]: firm supplies to try in study i, or demands if negative, the worst first.

    `histories` and `is_one_bus` are as for a `Layout`. Only histories take a `load_uncertainty`. Their sources see the
    profile's steps once for each of its factors.
    """

    def __init__(
        self,
        studies: Sequence[Study],
        supplies: Sequence[Array | None] = (),
        histories: bool = False,
        is_one_bus: bool = False,
    ) -> None:
        layouts = [Layout(study, histories, is_one_bus) for study in studies]
        self.layouts = layouts if histories or any(study.is_dc for study in studies) else []
        self.keys: list[Hashable] = []  # by variable
        self.timings: list[Timing] = []
        firm = [*supplies, *[None] * (len(studies) - len(supplies))]
        extra = max((np.abs(each).sum(axis=1).max() for each in firm if each is not None), default=0)
        most = max(layout.most_demand() for layout in layouts) + extra
        self.scale = 10.0 ** math.floor(math.log10(_WHOLE / (most or 1)))
        self.most_demand = float(most)
        profile = studies[0].load_profile
        assert histories or not studies[0].load_uncertainty
        self.load_factors = np.array([as_float(factor) for factor in studies[0].load_factors.levels])
        self.hours = np.outer(studies[0].load_factors.probabilities, profile.hours if profile else 1.0).ravel()
        chances: list[Sequence[float]] = []
        levels: list[dict[Hashable, tuple[int, Sequence[int]]]] = [{} for _ in layouts]
        for key in dict.fromkeys(key for layout in layouts for key in layout.chances):
            having = [number for number, layout in enumerate(layouts) if key in layout.chances]
            joint, own = _coupled([layouts[number].chances[key] for number in having])
            for number, own_levels in zip(having, own, strict=True):
                levels[number][key] = len(chances) if len(joint) > 1 else -1, own_levels
            if len(joint) > 1:
                chances.append(joint)
                self.keys.append(key)
                self.timings.append(layouts[having[0]].timings[key])
        self.start = np.cumsum([0, *map(len, chances)]).astype(np.int32)
        self.drop, self.is_supply = np.zeros(self.start[-1]), np.zeros(len(chances), np.bool_)
        self.systems = [self._system(*each) for each in zip(layouts, levels, firm, strict=True)]
        self.is_load = [np.array([slot.is_load for slot in (*own.edges, *own.demands)], np.bool_) for own in layouts]
        self.stores = [self._stores(layout) for layout in layouts]
        self.variables = self._as_problem(np.array([p for each in chances for p in each], float))
        self.varying = VaryingRates.of(self.timings, self.variables)
        self.components, self.names = layouts[0].components, self._names(layouts[0])

    def _system(self, layout: Layout, levels: dict[Hashable, tuple[int, Sequence[int]]], firm: Array | None) -> System:
        slots, (columns, factors) = layout.edges + layout.demands, layout.series
        variable = np.array([levels[slot.key][0] for slot in slots], np.int64)
        sizes = np.array([len(levels[slot.key][1]) for slot in slots], np.int64)
        value = np.array([slot.values[level] for slot in slots for level in levels[slot.key][1]], float)
        value, start = np.minimum(value, 1e200) * self.scale, np.append(0, np.cumsum(sizes))
        column = np.array([columns[slot.series] for slot in slots], np.int64)
        tail, head = np.array([[slot.tail for slot in slots], [slot.head for slot in slots]], np.int64)
        edges, slot = len(layout.edges), np.repeat(np.arange(len(slots)), sizes)

        is_random = variable[slot] >= 0
        size = np.minimum(value * layout.peaks[column[slot]], _WHOLE)
        level = (self.start[variable[slot]] + np.arange(len(slot)) - start[slot])[is_random]
        np.maximum.at(self.drop, level, np.abs(size - size[start[slot + 1] - 1])[is_random])
        for own, output, series, _ in zip(*self._stores(layout), strict=True):
            if variable[own] >= 0:
                self.drop[self.start[variable[own]]] = min(output * layout.peaks[series], _WHOLE)
        self.is_supply[variable[(variable >= 0) & ((tail == SOURCE) | (head < 0))]] = True

        offsets = np.zeros((1, layout.vertices), np.int64) if firm is None else self.offsets_of(layout, firm)
        graph = build_graph(layout.vertices, tail[:edges], head[:edges], np.zeros(edges))
        common = np.array([levels[key][0] for slot in slots for key in slot.common], np.int64)
        common_start = np.cumsum([0, *(len(slot.common) for slot in slots)])
        common_slot = np.repeat(np.arange(len(slots)), np.diff(common_start))
        self._size_common_outages(common, tail[common_slot], head[common_slot], size[start[common_slot + 1] - 1])
        variable_start, order = _starts(np.append(variable, common), len(self.is_supply))
        by_variable = variable_start, np.append(np.arange(len(slots)), common_slot)[order], common_start, common
        at_vertex = _starts(tail[edges:], layout.vertices)
        noise = 100 + len(slots)
        by_step = np.zeros((0, len(factors))) if layout.histories else np.stack(factors, axis=1)  # they have their own
        return System(
            graph, variable, start, value, column, tail, *by_variable, *at_vertex, by_step, offsets, noise, _UNLIMITED
        )

    def _size_common_outages(self, variable: Array, tail: Array, head: Array, size: Array) -> None:
        """Note what each takes away: all that its units supply, or the most that its links bring to one vertex."""
        is_unit = tail == SOURCE
        places, place = np.unique(np.array([variable, np.where(is_unit, SOURCE, head)]), axis=1, return_inverse=True)
        np.maximum.at(self.drop, self.start[places[0]], np.minimum(np.bincount(place.ravel(), size), _WHOLE))
        self.is_supply[np.setdiff1d(variable, variable[~is_unit])] = True

    def offsets_of(self, layout: Layout, firm: Array) -> Array:
        """Return [amounts, vertices] in whole numbers, for firm supplies as [amounts, nodes]."""
        offsets = np.zeros((len(firm), layout.vertices), np.int64)
        amounts, ends = np.rint(firm * self.scale).astype(np.int64), np.array(layout.ends)
        np.add.at(offsets.T, ends[:, 0], np.maximum(amounts, 0).T)
        np.add.at(offsets.T, ends[:, 1], np.minimum(amounts, 0).T)
        return offsets

    def with_offsets(self, offsets: Sequence[Array]) -> Systems:
        """Return the same systems with other firm amounts for the first of them."""
        other = copy.copy(self)
        other.systems = [*self.systems]
        for number, amounts in enumerate(offsets[: len(self.systems)]):
            other.systems[number] = self.systems[number]._replace(offsets=amounts)
        return other

    def factors_by_column(self, number: int) -> Array:
        """Return one system's series as float32[columns, steps]."""
        series = self.systems[number].series
        return np.array(series.T if len(series) else self.layouts[number].series[1], np.float32, order="C")

    def _stores(self, layout: Layout) -> StoreSlots:
        outputs = [store.parameter("output") for store, _, _ in layout.stores]
        return StoreSlots(
            np.array([slot for _, _, slot in layout.stores], np.int64),
            np.array([as_float(output or 0) * self.scale for output, _ in outputs], float),
            np.array([layout.series[0][name] for _, name in outputs], np.int64),
            np.array([isinstance(store, Store) and store.is_seasonal for store, _, _ in layout.stores], np.bool_),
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

    def _names(self, layout: Layout) -> Names:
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
