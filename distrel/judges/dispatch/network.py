"""Builds the arrays that histories walk from a system's slots."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ...flow.graph import SOURCE, build_graph
from ...flow.jit import Array
from ...flow.max_flow import SHORT, flow_at
from ...flow.sharing import new_shares
from ...model.quantity import as_float
from ...model.storage import AMOUNTS, VARYING
from ...systems.systems import Systems
from .kernels import dispatch
from .kernels.dispatch import Stores
from .kernels.network import BRANCHES, SHORTEST_SPAN, Net, WalkScratch
from .kernels.record import PlaceNumbers

_NOISE = 10_000  # in 10^13 or so of the peak demand: a store's energy is a float, and may hold thousands of hours
_LARGE, _ALL_TOGETHER = 1e14, 2e18  # above any demand; and what the supplies that large may add up to in an int64
_LONGEST_SPAN = 1024  # steps. Over more, some outage would always split the span.


class _Effect(NamedTuple):
    """What a variable's depth does to one term or edge."""

    variable: int
    target: int
    values: Array  # [depths, 2]
    component: int


class Compiled:
    """One of the `systems`, with the work spaces that a batch of its years needs."""

    def __init__(self, systems: Systems, number: int, is_located: bool) -> None:
        self.system, layout = systems.systems[number], systems.layouts[number]
        system, profile = self.system, layout.study.load_profile
        assert profile
        large = np.count_nonzero(system.value > _LARGE) + 3 * len(layout.stores)
        self.unlimited = min(system.unlimited, _ALL_TOGETHER / (large + 1))
        self.vertices, self.variables = layout.vertices, len(systems.timings)
        self.terms: dict[tuple[int, int, bool], int] = {}
        self.coefficient: list[int] = []
        self.edges: list[list[int]] = []  # tail, head, two-way, column, rating and link
        self.slots: list[_Effect] = []
        self.columns, self.peaks, self.offsets = list(layout.series[1]), layout.series[1].max(axis=1), system.offsets
        owner = systems.variables.owner
        self.levels = owner, systems.variables.top[owner] - np.arange(len(owner))
        edge_of = self._add_slots(systems, number)
        self.stores = self._add_stores(systems, number)
        self.net = self._net(profile.durations, max(system.noise, _NOISE), layout.vertices)
        self.exits, ends = np.array(layout.ends)[:, 1], np.array(layout.ends, np.int64)
        ends[:, 2] = [edge_of.get(slot, -1) for slot in ends[:, 2].tolist()]
        node = np.full(self.vertices if is_located else 0, -1)
        if is_located:
            node[self.exits] = np.arange(len(ends))
        links = np.array([edge[5] for edge in self.edges if is_located], np.int64)
        self.places = PlaceNumbers(node, ends, links, layout.study.sharing == "local_first")

    def _values(self, slot: int) -> Array:
        """By depth."""
        start, value = self.system.start, self.system.value
        return np.rint(np.minimum(value[start[slot] : start[slot + 1]][::-1], self.unlimited)).astype(np.int64)

    def _add_term(
        self, slot: int, vertex: int, column: int, is_demand: bool, component: int = -1, is_screened: bool = True
    ) -> None:
        values, variable = self._values(slot), int(self.system.variable[slot])
        term = self.terms.setdefault((vertex, column, is_demand), len(self.terms))
        if term == len(self.coefficient):
            self.coefficient.append(0)
        self.coefficient[term] += int(values[0])
        if variable >= 0:
            changes, worse = values - values[0], np.zeros(len(values))
            if is_screened:
                worse = np.minimum(-changes if is_demand else changes, 0) * self.peaks[column]
            both = np.column_stack([changes, np.floor(worse.clip(-self.unlimited)).astype(np.int64)])
            self.slots.append(_Effect(variable, term, both, component))

    def _add_slots(self, systems: Systems, number: int) -> dict[int, int]:
        """Returns the edge of each slot that has one."""
        system, layout, edge_of = self.system, systems.layouts[number], dict[int, int]()
        of_stores = {slot for _, _, slot in layout.stores}
        firm: dict[tuple[int, bool], list[int]] = {}
        for slot, own in enumerate([*layout.edges, *layout.demands]):
            is_demand, column, variable = own.head < 0, int(system.column[slot]), int(system.variable[slot])
            if slot in of_stores:
                continue
            if is_demand or own.tail == SOURCE:
                vertex = own.tail if is_demand else own.head
                if variable < 0 and column:
                    firm.setdefault((vertex, is_demand), []).append(slot)
                else:
                    self._add_term(slot, vertex, column, is_demand, own.component)
            elif slot - 1 in edge_of and layout.edges[slot - 1] == own._replace(tail=own.head, head=own.tail):
                self.edges[-1][2] = 1
            else:
                values, edge_of[slot] = self._values(slot), len(self.edges)
                if variable >= 0:
                    changes = np.outer(values - values[0], [1, 0])
                    self.slots.append(_Effect(variable, ~len(self.edges), changes, own.component))
                self.edges.append([own.tail, own.head, 0, column, int(values[0]), own.component])
        for (vertex, is_demand), slots in firm.items():
            if len(slots) == 1:
                self._add_term(slots[0], vertex, int(system.column[slots[0]]), is_demand)
                continue
            self.terms[vertex, len(self.columns), is_demand] = len(self.terms)  # all of them become one series
            self.coefficient.append(1)
            self.columns.append(sum(self._values(slot)[0] * self.columns[system.column[slot]] for slot in slots))
        return edge_of

    def _add_stores(self, systems: Systems, number: int) -> Stores:
        layout, columns = systems.layouts[number], systems.layouts[number].series[0]
        value, column = (
            np.zeros((len(layout.stores), len(VARYING))),
            np.zeros((len(layout.stores), len(VARYING)), np.int64),
        )
        places = np.zeros((6, len(value)), np.int64)
        for index, (store, node, slot) in enumerate(layout.stores):
            for field, key in enumerate(VARYING):
                amount, name = store.parameter(key)
                scaled = (np.inf if amount is None else as_float(amount)) * (systems.scale if key in AMOUNTS else 1)
                value[index, field], column[index, field] = min(scaled, 1e200), columns[name]
            if store.outage_rate == 1 and not store.outage_profile:
                value[index, [dispatch.POWER, dispatch.OUTPUT, dispatch.FILL_POWER]] = 0
            vertex, exit_, outlet = *layout.ends[node][:2], -1
            if store.inflow:
                rating, outlet = round(min(value[index, dispatch.OUTPUT], self.unlimited)), len(self.edges)
                self.edges.append([self.vertices, vertex, 0, column[index, dispatch.OUTPUT], rating, -1])
                vertex, self.vertices = self.vertices, self.vertices + 1
                self._add_term(slot, vertex, column[index, dispatch.INFLOW], False, is_screened=False)
            places[:, index] = self.system.variable[slot], vertex, node, exit_, len(self.edges), outlet
            self.edges.append([SOURCE, vertex, 0, 0, 0, -1])
        is_steady = (value[:, dispatch.SELF_DISCHARGE] == 0) & (column[:, dispatch.ENERGY] == 0)
        can_fill = value[:, [dispatch.CHARGE_POWER, dispatch.INFLOW]].any(axis=1) & (value[:, dispatch.FILL_POWER] > 0)
        initial, none = np.array([store.initial for store, _, _ in layout.stores], float), np.zeros(0)
        return Stores._make([value, column, initial, *places, is_steady, can_fill, *[none] * 7])

    def _net(self, durations: Array, noise: int, screened: int) -> Net:
        """The screen leaves the inflow to the reservoirs, whose vertices come after the `screened` ones."""
        edges = np.array(self.edges, np.int64).reshape(-1, 6).T
        vertex, column, is_demand = np.array([*self.terms], np.int64).reshape(-1, 3).T
        used = np.unique(np.concatenate([[0], column, edges[3], self.stores.column.ravel()]))
        columns = [self.columns[number] for number in used]
        series = np.stack(columns, axis=1)
        column, edge_column = np.searchsorted(used, column), np.searchsorted(used, edges[3])
        self.stores, self.rating = (
            self.stores._replace(column=np.searchsorted(used, self.stores.column)),
            edges[4].copy(),
        )
        of_edges = np.unique(np.append(0, edge_column))
        starts = np.arange(0, len(series), SHORTEST_SPAN)
        least = np.zeros((len(starts), self.vertices), np.int64)
        for at in np.unique(vertex[vertex < screened]):
            injection = np.zeros(len(series), np.int64)
            for term in np.flatnonzero(vertex == at):
                amounts = np.minimum(columns[column[term]] * float(self.coefficient[term]), self.unlimited)
                injection += (amounts + 0.5).astype(np.int64) * (-1 if is_demand[term] else 1)
            least[:, at] = np.minimum.reduceat(injection, starts)
        spans = [(least, np.minimum.reduceat(series[:, of_edges], starts))]
        while len(spans[-1][0]) > 1 and SHORTEST_SPAN * BRANCHES ** len(spans) <= _LONGEST_SPAN:
            starts = np.arange(0, len(spans[-1][0]), BRANCHES)
            spans.append((np.minimum.reduceat(spans[-1][0], starts), np.minimum.reduceat(spans[-1][1], starts)))
        slots = sorted(self.slots, key=lambda slot: slot.variable)
        self.slot_component = np.array([slot.component for slot in slots], np.int64)
        del self.columns, self.slots, self.system
        return Net(
            build_graph(self.vertices, edges[0], edges[1], edges[2]),
            series,
            durations,
            vertex.copy(),
            column,
            is_demand.astype(np.bool_),
            edge_column,
            np.flatnonzero(edge_column),
            *self.levels,
            np.searchsorted([slot.variable for slot in slots], np.arange(self.variables + 1)),
            np.array([slot.target for slot in slots], np.int64),
            np.cumsum([0, *(len(slot.values) for slot in slots)]),
            np.concatenate([np.zeros((0, 2), np.int64), *(slot.values for slot in slots)]),
            np.cumsum([0, *(len(span[0]) for span in spans[:-1])]),
            np.concatenate([span[0] for span in spans]),
            np.ascontiguousarray(np.concatenate([span[1] for span in spans])),
            np.searchsorted(of_edges, edge_column),
            noise,
            self.unlimited,
        )

    def holding(self, component: int) -> Compiled:
        """Return this system with one component at its best, whatever its variables do."""
        held, net = copy.copy(self), self.net
        held.net, held.rating = net._replace(values=net.values.copy()), self.rating.copy()
        for slot in np.flatnonzero(self.slot_component == component):
            values = held.net.values[net.slot_first[slot] : net.slot_first[slot + 1]]
            if net.slot_target[slot] < 0:  # in a joint table, a link need not be at its best in the best row
                held.rating[~net.slot_target[slot]] += values[:, 0].max()
            values[:] = 0
        return held

    def components_out(self, was_out: Array) -> tuple[Array, Array]:
        """From a walk's `was_out`, return the pairs of a component and a window in which it may not be at its best."""
        net = self.net
        variable = np.repeat(np.arange(self.variables), np.diff(net.slot_start))
        is_never_best = np.maximum.reduceat(np.append(net.values[:, 0], 0), net.slot_first[:-1]) > 0
        window, slot = np.nonzero((was_out[:, variable] | is_never_best) & (self.slot_component >= 0))
        return np.divmod(np.unique(self.slot_component[slot] * len(was_out) + window), max(len(was_out), 1))

    def firm(self, amount: int) -> Array:
        """One of the system's firm amounts, by vertex."""
        return np.pad(self.offsets[amount], (0, self.vertices - self.offsets.shape[1]))

    def new_work(self, firm: Array) -> tuple[Stores, WalkScratch]:
        """With everything up. `firm` is by vertex."""
        net, count, none = self.net, len(self.stores.edge), np.zeros(len(self.rating), np.int64)
        screened = (
            np.minimum(self.rating * net.least_factor[0, net.factor_place], net.unlimited).round().astype(np.int64)
        )
        screen = flow_at(net.graph, screened, none)
        screen.balance[:] = net.least_injection[0] + firm
        short = np.flatnonzero(screen.balance < 0)
        screen.short[: len(short)], screen.listed[len(none) + short], screen.counts[SHORT] = short, True, len(short)
        work = WalkScratch(
            flow_at(net.graph, self.rating, none),
            screen,
            np.zeros(self.variables + 1, np.int32),
            np.array(self.coefficient, np.int64),
            self.rating.copy(),
            np.zeros(self.vertices, np.int64),
            np.zeros((2, self.vertices), np.int64),
            np.zeros(8, np.int64),
            new_shares(self.exits),
        )
        stores = self.stores._replace(
            held=np.zeros(count),
            lasting=np.zeros(count),
            order=np.arange(count),
            is_resting=np.zeros(count, np.bool_),
            reserved=np.zeros(count, np.int64),
            is_known=np.zeros(count, np.bool_),
            added=np.zeros((count, 3), np.int64),
        )
        return stores, work
