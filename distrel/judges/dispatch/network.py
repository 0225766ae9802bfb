"""Builds the arrays that histories walk from a system's slots."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...flow.graph import SOURCE, build_graph
from ...flow.jit import Array
from ...flow.max_flow import SHORT, flow_at
from ...flow.sharing import new_shares
from ...model.response import DemandResponse
from ...model.storage import Store
from ...systems.systems import Systems
from .devices import fresh_responses, fresh_stores, response_arrays, store_arrays
from .kernels.network import BRANCHES, DEMAND, FORECAST, ROW, SHORTEST_SPAN, SUPPLY, Net, WalkScratch
from .kernels.record import PlaceNumbers
from .kernels.responses import Responses
from .kernels.stores import INFLOW, OUTPUT, POWER, Stores

_NOISE = 10_000  # in 10^13 or so of the peak demand: a store's energy is a float, and may hold thousands of hours
_LARGE, _ALL_TOGETHER = 1e14, 2e18  # above any demand; and what the supplies that large may add up to in an int64
_LONGEST_SPAN = 1024  # steps. Over more, some outage would always split the span.


class _Effect(NamedTuple):
    """What a variable's depth does to one term or edge."""

    variable: int
    target: int
    values: Array  # [depths, 2]
    component: int
    member: int  # of common outages, or -1


class SeriesBank:
    """The series of all the systems, each of them once."""

    def __init__(self, steps: int) -> None:
        self.columns: list[Array] = []
        self.by_identity: dict[int, tuple[int, Array]] = {}
        self.by_content: dict[bytes, int] = {}
        self.number(np.ones(steps))

    def number(self, column: Array) -> int:
        if id(column) not in self.by_identity:
            number = self.by_content.setdefault(hashlib.sha1(column.data).digest(), len(self.columns))
            if number == len(self.columns):
                self.columns.append(column)
            self.by_identity[id(column)] = number, column
        return self.by_identity[id(column)][0]

    def by_step(self) -> Array:
        series, steps = np.empty((len(self.columns[0]), len(self.columns))), 2048  # so many stay in the cache
        for start in range(0, len(series), steps):
            series[start : start + steps] = np.array([column[start : start + steps] for column in self.columns]).T
        return series


class Compiled:
    """One of the `systems`, with the work spaces that a batch of its years needs. Its net lacks its series."""

    def __init__(self, systems: Systems, number: int, is_located: bool, bank: SeriesBank, period: Array) -> None:
        self.system, layout = systems.systems[number], systems.layouts[number]
        system, profile = self.system, layout.study.load_profile
        assert profile
        large = np.count_nonzero(system.value > _LARGE) + 3 * len(layout.stores)
        self.unlimited = min(system.unlimited, _ALL_TOGETHER / (large + 1))
        self.vertices, self.variables = layout.vertices, len(systems.timings)
        self.terms: dict[tuple[int, int, int], int] = {}
        self.coefficient: list[int] = []
        self.edges: list[list[int]] = []  # tail, head, two-way, column, rating and link
        self.slots: list[_Effect] = []
        self.members: list[list[int]] = []  # of common outages: each one's own variable, and then those
        self.bank, self.columns, self.offsets = bank, layout.series[1], system.offsets
        self.load_factors, self.has_foresight = systems.load_factors, layout.study.has_foresight
        owner = systems.variables.owner
        self.levels = owner, systems.variables.top[owner] - np.arange(len(owner))
        edge_of = self._add_slots(systems, number)
        self.stores, self.responses = self._add_stores(systems, number), self._add_responses(systems, number)
        self.peaks = np.array([column.max() for column in bank.columns] if self.has_foresight else [])
        self.net = self._net(profile.durations, period, max(system.noise, _NOISE), layout.vertices)
        self.exits, ends = np.array(layout.ends)[:, 1], np.array(layout.ends, np.int64)
        ends[:, 2] = [edge_of.get(slot, -1) for slot in ends[:, 2].tolist()]
        node = np.full(self.vertices if is_located else 0, -1)
        if is_located:
            node[self.exits] = np.arange(len(ends))
        self.is_backward = np.array(
            [edge[5] >= 0 and edge[0] != ends[layout.study.network.link_ends[0][edge[5]], 1] for edge in self.edges],
            np.bool_,
        )
        links = np.array([edge[5] for edge in self.edges if is_located], np.int64)
        self.places = PlaceNumbers(node, ends, links, layout.study.sharing == "local_first")

    def _common(self, slot: int) -> list[int]:
        return self.system.common[self.system.common_start[slot] : self.system.common_start[slot + 1]].tolist()

    def _can_change(self, slot: int) -> bool:
        return bool(self.system.variable[slot] >= 0 or self._common(slot))

    def _values(self, slot: int) -> Array:
        """By depth. A member of a common outage has a last one, at which it is out."""
        start, value = self.system.start, self.system.value
        values = np.rint(np.minimum(value[start[slot] : start[slot + 1]][::-1], self.unlimited)).astype(np.int64)
        return np.append(values, 0) if self._common(slot) else values

    def _add_effects(self, slot: int, target: int, changes: Array, component: int) -> None:
        variables, member = [int(self.system.variable[slot]), *self._common(slot)], -1
        if len(variables) > 1:
            member = len(self.members)
            self.members.append(variables)
        self.slots += [_Effect(variable, target, changes, component, member) for variable in variables if variable >= 0]

    def _add_term(
        self, slot: int, vertex: int, column: int, kind: int, component: int = -1, is_screened: bool = True
    ) -> None:
        """`column` is the bank's."""
        values = self._values(slot)
        term = self.terms.setdefault((vertex, column, kind), len(self.terms))
        if term == len(self.coefficient):
            self.coefficient.append(0)
        self.coefficient[term] += int(values[0])
        if self._can_change(slot):
            changes, worse = values - values[0], np.zeros(len(values))
            if is_screened:
                peak = self.bank.columns[column].max() if column else 1.0
                peak *= self.load_factors[-1] if kind == FORECAST else 1
                worse = np.minimum(changes if kind == SUPPLY else -changes, 0) * peak
            both = np.column_stack([changes, np.floor(worse.clip(-self.unlimited)).astype(np.int64)])
            self._add_effects(slot, term, both, component)

    def _add_slots(self, systems: Systems, number: int) -> dict[int, int]:
        """Returns the edge of each slot that has one."""
        system, layout, edge_of = self.system, systems.layouts[number], dict[int, int]()
        of_stores = {slot for _, _, slot in layout.stores}
        firm: dict[tuple[int, int], dict[int, Array]] = {}  # by vertex and kind: each slot's series
        for slot, own in enumerate([*layout.edges, *layout.demands]):
            if slot in of_stores:
                continue
            factors = self.columns[system.column[slot]]
            if own.head < 0 or own.tail == SOURCE:
                vertex, kind = (own.head, SUPPLY) if own.head >= 0 else (own.tail, FORECAST if own.is_load else DEMAND)
                if system.column[slot] and not self._can_change(slot):
                    firm.setdefault((vertex, kind), {})[slot] = factors
                else:
                    self._add_term(slot, vertex, self.bank.number(factors), kind, own.component)
            elif slot - 1 in edge_of and layout.edges[slot - 1] == own._replace(tail=own.head, head=own.tail):
                self.edges[-1][2] = 1
            else:
                values, edge_of[slot] = self._values(slot), len(self.edges)
                if self._can_change(slot):
                    self._add_effects(slot, ~len(self.edges), np.outer(values - values[0], [1, 0]), own.component)
                self.edges.append([own.tail, own.head, 0, self.bank.number(factors), int(values[0]), own.component])
        for (vertex, kind), slots in firm.items():
            if len(slots) == 1:
                self._add_term(min(slots), vertex, self.bank.number(slots[min(slots)]), kind)
                continue
            total = np.zeros(len(self.columns[0]))  # all of them become one series
            for slot, factors in slots.items():
                total += self._values(slot)[0] * factors
            self.terms[vertex, self.bank.number(total), kind] = len(self.terms)
            self.coefficient.append(1)
        return edge_of

    def _column_of(self, systems: Systems, number: int) -> Callable[[str | None], int]:
        return lambda name: self.bank.number(self.columns[systems.layouts[number].series[0][name]])

    def _add_stores(self, systems: Systems, number: int) -> Stores:
        layout = systems.layouts[number]
        own = [(store, node, slot) for store, node, slot in layout.stores if isinstance(store, Store)]
        stores = store_arrays([store for store, _, _ in own], systems.scale, self._column_of(systems, number))
        places = np.zeros((6, len(own)), np.int64)
        for index, (store, node, slot) in enumerate(own):
            vertex, exit_, outlet = *layout.ends[node][:2], -1
            if store.inflow:
                rating, outlet = round(min(stores.value[index, OUTPUT], self.unlimited)), len(self.edges)
                self.edges.append([self.vertices, vertex, 0, stores.column[index, OUTPUT], rating, -1])
                vertex, self.vertices = self.vertices, self.vertices + 1
                self._add_term(slot, vertex, stores.column[index, INFLOW], SUPPLY, is_screened=False)
            places[:, index] = self.system.variable[slot], vertex, node, exit_, len(self.edges), outlet
            self.edges.append([SOURCE, vertex, 0, 0, 0, -1])
        least_power = np.zeros(len(own), np.int64)
        for index in np.flatnonzero(stores.is_seasonal).tolist():
            limits = [
                stores.value[index, n] * self.bank.columns[stores.column[index, n]].min() for n in (POWER, OUTPUT)
            ]
            least_power[index] = min(*limits, self.unlimited)
        stores = stores._replace(variable=places[0], vertex=places[1], node=places[2], exit=places[3])
        return stores._replace(edge=places[4], outlet=places[5], least_power=least_power)

    def _add_responses(self, systems: Systems, number: int) -> Responses:
        layout = systems.layouts[number]
        own = [(each, node, slot) for each, node, slot in layout.stores if isinstance(each, DemandResponse)]
        return response_arrays([each for each, _, _ in own], systems.scale, self._column_of(systems, number))._replace(
            variable=np.array([self.system.variable[slot] for _, _, slot in own], np.int64),
            node=np.array([node for _, node, _ in own], np.int64),
            exit=np.array([layout.ends[node][1] for _, node, _ in own], np.int64),
        )

    def _least_injections(self, screened: int, starts: Array) -> Array:
        """Return [load factors, shortest spans, vertices], with everything up."""
        least = np.zeros((len(self.load_factors), len(starts), self.vertices), np.int64)
        by_vertex: dict[int, list[tuple[int, int, int]]] = {}
        for (vertex, column, kind), term in self.terms.items():
            if vertex < screened:
                by_vertex.setdefault(vertex, []).append((column, kind, self.coefficient[term]))
        for vertex, terms in by_vertex.items():
            injection, loads = np.zeros(len(self.columns[0]), np.int64), []
            for column, kind, coefficient in terms:
                amounts = np.minimum(self.bank.columns[column] * float(coefficient), self.unlimited)
                if kind == FORECAST:
                    loads.append(amounts)
                else:
                    injection += (amounts + 0.5).astype(np.int64) * (1 if kind == SUPPLY else -1)
            for own, factor in zip(least, self.load_factors, strict=True):
                taken = sum((amounts * factor + 0.5).astype(np.int64) for amounts in loads)
                own[:, vertex] = np.minimum.reduceat(injection - taken, starts)
        return least

    def _net(self, durations: Array, period: Array, noise: int, screened: int) -> Net:
        """The screen leaves the inflow to the reservoirs, whose vertices come after the `screened` ones."""
        edges = np.array(self.edges, np.int64).reshape(-1, 6).T
        vertex, column, kind = np.array([*self.terms], np.int64).reshape(-1, 3).T
        edge_column, self.rating = edges[3].copy(), edges[4].copy()
        of_edges, starts = np.unique(np.append(0, edge_column)), np.arange(0, len(durations), SHORTEST_SPAN)
        factors = np.column_stack([np.minimum.reduceat(self.bank.columns[each], starts) for each in of_edges])
        spans = [(factors, self._least_injections(screened, starts))]
        while len(spans[-1][0]) > 1 and SHORTEST_SPAN * BRANCHES ** len(spans) <= _LONGEST_SPAN:
            starts = np.arange(0, len(spans[-1][0]), BRANCHES)
            spans.append((np.minimum.reduceat(spans[-1][0], starts), np.minimum.reduceat(spans[-1][1], starts, axis=1)))
        slots = sorted(self.slots, key=lambda slot: slot.variable)
        self.slot_component = np.array([slot.component for slot in slots], np.int64)
        del self.bank, self.columns, self.slots, self.system
        return Net(
            build_graph(self.vertices, edges[0], edges[1], edges[2]),
            np.zeros((0, 0)),
            durations,
            period,
            self.load_factors,
            vertex.copy(),
            column.copy(),
            kind.copy(),
            edge_column,
            np.flatnonzero(edge_column),
            *self.levels,
            np.searchsorted([slot.variable for slot in slots], np.arange(self.variables + 1)),
            np.array([slot.target for slot in slots], np.int64),
            np.cumsum([0, *(len(slot.values) for slot in slots)]),
            np.concatenate([np.zeros((0, 2), np.int64), *(slot.values for slot in slots)]),
            np.array([slot.member for slot in slots], np.int64),
            np.cumsum([0, *map(len, self.members)]),
            np.array([variable for member in self.members for variable in member], np.int64),
            np.cumsum([0, *(len(span[0]) for span in spans[:-1])]),
            np.concatenate([span[1] for span in spans], axis=1).reshape(-1, self.vertices),
            np.ascontiguousarray(np.concatenate([span[0] for span in spans])),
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

    def new_work(self, firm: Array) -> tuple[Stores, Responses, WalkScratch]:
        """With everything up. `firm` is by vertex."""
        net, none = self.net, np.zeros(len(self.rating), np.int64)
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
            np.zeros(len(self.members), np.int64),
            np.array(self.coefficient, np.int64),
            self.rating.copy(),
            np.zeros(self.vertices, np.int64),
            np.zeros((2, self.vertices), np.int64),
            np.zeros(ROW + 1, np.int64),
            new_shares(self.exits),
        )
        return fresh_stores(self.stores), fresh_responses(self.responses), work
