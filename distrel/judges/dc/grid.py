"""A system's buses and links as the arrays that its power flow needs."""

from __future__ import annotations

import heapq

import numpy as np

from ...flow.graph import SOURCE
from ...flow.jit import Array
from ...model.partition import roots
from ...model.quantity import as_float
from ...model.study import Study
from ...systems.systems import Systems
from .kernels.factors import Mesh
from .kernels.state import Angles, Slots

_SUPPLY_ROOM, _LINK_ROOM = 2, 1000  # times the most demand: for what is unlimited, and could never be used


def _merged_buses(study: Study) -> list[int]:
    """For each node, the first of those that firm, unlimited lines without reactance join it to.

    A phase shifter beside such a line would drive a flow around the two, so with any of those none are merged.
    """
    network, joint = study.network, {member for group in study.network.groups for member in group.members}
    merged = []
    for link in network.links:
        ends = network.index[link.start], network.index[link.end]
        is_plain = link.capacity.levels == (np.inf,) and link.reverse_capacity is None and not link.outage_rate
        can_fail = (
            link.id in joint
            or link.common_outages
            or any(network.nodes[n].capacity or f"capacity:{network.nodes[n].id}" in joint for n in ends)
        )
        if link.reactance == 0 and is_plain and not can_fail:
            merged.append(ends)
    has_shifters = bool(merged) and any(any(link.shifts(study.phase_shifters)) for link in network.links)
    return roots(len(network.nodes), [] if has_shifters else merged)


def _eliminate(buses: int, lines: list[list[int]]) -> tuple[list[int], list[set[int]]]:
    """An order by least degree, and each bus's neighbours when its turn comes."""
    neighbours: list[set[int]] = [set() for _ in range(buses)]
    for tail, head in lines:
        neighbours[tail].add(head)
        neighbours[head].add(tail)
    waiting, order = sorted((len(near), bus) for bus, near in enumerate(neighbours)), dict[int, None]()
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if bus not in order and degree == len(near := neighbours[bus]):
            order[bus] = None
            for other in near:
                neighbours[other] |= near
                neighbours[other] -= {bus, other}
                heapq.heappush(waiting, (len(neighbours[other]), other))
    return [*order], neighbours


def _angles(study: Study, is_line: Array) -> Angles:
    """An angle across a line stands for the flow that it would drive."""
    links, mode = study.network.links, study.phase_shifters
    is_shifter = is_line & np.array([any(link.shifts(mode)) for link in links], np.bool_)
    is_limited = is_line & np.array([bool(link.angle_limits and link.reactance) for link in links], np.bool_)

    def flows(numbers: Array, degrees: list[tuple[float, float]]) -> Array:
        reactance = np.array([links[number].reactance for number in numbers], float)
        return np.sort(study.base_mva * np.radians(np.reshape(degrees, (-1, 2))) / reactance[:, None], axis=1)

    def limits(numbers: Array) -> Array:
        degrees = np.reshape([links[number].angle_limits or (-360, 360) for number in numbers], (-1, 2))
        return flows(numbers, np.where(np.abs(degrees) < 360, degrees, np.copysign(np.inf, degrees)).tolist())

    shifter, limited = np.flatnonzero(is_shifter), np.flatnonzero(is_limited & ~is_shifter)
    pushed = -flows(shifter, [links[number].shifts(mode) for number in shifter])[:, ::-1]
    # A limit that lets more through than a fixed rating does can never bind.
    is_fixed = [not (links[n].profile or links[n].reverse_capacity or study.network.groups) for n in limited]
    rating = np.where(is_fixed, [as_float(links[n].capacity.top) for n in limited], np.inf)
    limited = limited[np.abs(limits(limited)).min(axis=1, initial=np.inf) < rating]
    number = np.where(is_shifter, np.cumsum(is_shifter) - 1, -1)
    return Angles(shifter, number, pushed.copy(), limits(shifter), limited, limits(limited))


class Grid:
    """`bus` is by node. It `is_forced` if a phase shifter cannot stand at zero, and so drives a flow by itself."""

    def __init__(self, systems: Systems, number: int) -> None:
        layout, system = systems.layouts[number], systems.systems[number]
        network = layout.study.network
        homes, bus = np.unique(_merged_buses(layout.study), return_inverse=True)
        ends = bus[
            np.array([(network.index[x.start], network.index[x.end]) for x in network.links], np.int64).reshape(-1, 2)
        ]
        self.reactance = np.array([np.nan if link.reactance is None else link.reactance for link in network.links])
        is_line = ~np.isnan(self.reactance) & (ends[:, 0] != ends[:, 1])
        is_tied = is_line & (self.reactance == 0)
        self.angles = angles = _angles(layout.study, is_line)
        self.controlled = np.union1d(np.flatnonzero(np.isnan(self.reactance) | is_tied), angles.shifter)
        self.is_forced = bool((angles.pushed.prod(axis=1) > 0).any())
        sizes = np.abs(self.reactance[is_line & ~is_tied])
        reactance = np.where(is_tied, np.median(sizes) if len(sizes) else 1, self.reactance)
        order, neighbours = _eliminate(len(homes), ends[is_line].tolist())
        place, self.buses, self.links = np.argsort(order), len(homes), len(ends)
        self.bus, ends = place[bus], place[ends]
        rows = [np.sort(place[[*neighbours[each]]]) for each in order]
        start, row = np.cumsum([0, *map(len, rows)]), np.concatenate(rows).astype(np.int64)
        entry, lines = np.argsort(row, kind="stable"), np.tile(np.flatnonzero(is_line), 2)
        at = ends[is_line].T.ravel()
        by_bus, everyone = np.argsort(at, kind="stable"), np.arange(self.buses + 1)
        owner = np.repeat(everyone[:-1], np.diff(start))
        self.mesh = Mesh(
            tail=ends[:, 0].astype(np.uint32),
            head=ends[:, 1].astype(np.uint32),
            susceptance=np.divide(1, reactance, out=np.zeros(self.links), where=is_line),
            is_tied=is_tied,
            start=start,
            row=row.astype(np.uint32),
            owner=owner.astype(np.uint32),
            across=np.searchsorted(row[entry], everyone),
            entry=entry.astype(np.uint32),
            column=owner[entry].astype(np.uint32),
            entry_row=row[entry].astype(np.uint32),
            first=np.searchsorted(at[by_bus], everyone),
            line=lines[by_bus],
        )
        bus_at, own = np.zeros(layout.vertices, np.int64), np.array(layout.ends)
        bus_at[own[:, 0]] = bus_at[own[:, 1]] = self.bus
        self.bus_at = bus_at
        self.firm = self.by_bus(system.offsets) / systems.scale
        self.slots = self._slots(systems, number, bus_at)
        self.usual = np.zeros(self.buses + self.links)
        self.component = np.array([slot.component for slot in (*layout.edges, *layout.demands)], np.int64)  # by slot
        self.component_names, self.has_profile = (
            [name for name, _ in layout.components],
            bool(layout.study.load_profile),
        )

    def by_bus(self, by_vertex: Array) -> Array:
        return np.array([np.bincount(self.bus_at, each, self.buses) for each in by_vertex])

    def _slots(self, systems: Systems, number: int, bus_at: Array) -> Slots:
        layout, system, buses, links = systems.layouts[number], systems.systems[number], self.buses, self.links
        target, seen = [], set[int]()
        for slot in (*layout.edges, *layout.demands):
            if slot.head < 0 or slot.tail == SOURCE:
                target.append(buses + bus_at[slot.tail] if slot.head < 0 else bus_at[slot.head])
            elif slot.component >= 0:
                target.append(2 * buses + slot.component + links * (slot.component in seen))
                seen.add(slot.component)
            else:
                target.append(2 * buses + 2 * links + bus_at[slot.tail])
        of_value = np.repeat(np.array(target, np.int64), np.diff(system.start))
        # What follows a series is finite, and a small factor could bring any size of it into play.
        room = np.where(of_value < buses, _SUPPLY_ROOM, _LINK_ROOM) * (systems.most_demand or 1.0)
        room[np.repeat(system.column, np.diff(system.start)) > 0] = np.inf
        value = np.where(
            of_value >= 2 * buses + 2 * links, system.value == 0, np.minimum(system.value / systems.scale, room)
        )
        series = np.stack(layout.series[1], axis=1) if layout.histories else system.series
        by_variable = system.variable_start, system.variable_slot
        is_common = np.isin(np.arange(systems.variables.edges), system.common)
        out = 1.0 * (np.array(target) >= 2 * buses + 2 * links)
        by_slot = system.variable, system.start, value, out, system.column, np.array(target, np.int64)
        return Slots(*by_variable, is_common, *by_slot, series)

    def link_of_values(self) -> Array:
        """Return for each of the slots' values the link whose rating it is, or -1."""
        place = np.repeat(self.slots.target, np.diff(self.slots.start)) - 2 * self.buses
        return np.where((place >= 0) & (place < 2 * self.links), place % max(self.links, 1), -1)
