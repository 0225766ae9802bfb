"""Solves states of a system, and finds who is short in each, and what would have helped."""

from typing import NamedTuple

import numpy as np

from ...flow.graph import SOURCE
from ...flow.jit import Array, branching, compiled, kernel
from ...flow.max_flow import REGION, SEALED, Flow, new_flow, rebalance, remember, repair, set_capacity, undo
from ...flow.regions import Regions, note_regions
from ...flow.sharing import Shares, add_injection, new_shares, share_out
from ...systems.arrays import Names, States, System

TOTAL, SUPPLY, NETWORK = range(3)
"""The first rows of the sums: all unmet demand, what the supply in all lacks, and the rest."""
NODES, AREAS, FULL, OUT, SAVED, STEPS = range(6)
"""The further blocks of rows."""


class FlowScratch(NamedTuple):
    flow: Flow
    saved: Flow
    depth: Array  # int64[variables + 1]: how many levels each is below its top
    injection: Array  # int64[vertices]
    lowered: Array  # int64[components]
    marks: Array  # int64[components]
    stamp: Array  # int64[1]
    shares: Shares
    by_area: Array  # float64[areas]


def new_work(system: System, names: Names) -> FlowScratch:
    vertices, components = len(system.graph.first) - 1, len(names.component_start)
    arrays = [np.zeros(size, np.int64) for size in (len(system.variable_start), vertices, components, components, 1)]
    by_area = np.zeros(names.first[FULL] - names.first[AREAS])
    return FlowScratch._make(
        [new_flow(system.graph), new_flow(system.graph), *arrays, new_shares(names.ends[:, 1]), by_area]
    )


@compiled
def _raw(system: System, work: FlowScratch, slot: int) -> float:
    if len(system.common):
        for entry in range(system.common_start[slot], system.common_start[slot + 1]):
            if work.depth[system.common[entry]]:
                return 0.0
    return system.value[system.start[slot + 1] - 1 - work.depth[system.variable[slot]]]


@compiled
def _whole(system: System, slot: int, step: int, value: float) -> int:
    return int(min(value * system.series[step, system.column[slot]], system.unlimited) + 0.5)


@compiled
def _amount(system: System, work: FlowScratch, slot: int, step: int) -> int:
    return _whole(system, slot, step, _raw(system, work, slot))


@compiled
def _enter_step(system: System, work: FlowScratch, step: int) -> None:
    edges = len(system.graph.two_way)
    for vertex in range(len(work.injection)):
        work.injection[vertex] = system.offsets[0, vertex]
    for slot in range(len(system.variable)):
        if slot < edges:
            set_capacity(system.graph, work.flow, slot, _amount(system, work, slot, step))
        else:
            work.injection[system.vertex[slot]] -= _amount(system, work, slot, step)
    rebalance(system.graph, work.flow, work.injection)
    repair(system.graph, work.flow)
    remember(work.flow, work.saved)


@compiled
def _lower(system: System, work: FlowScratch, variable: int, below: int, step: int) -> bool:
    """Returns whether that changed a demand."""
    has_demand, work.depth[variable] = False, below
    for slot in system.variable_slot[system.variable_start[variable] : system.variable_start[variable + 1]]:
        amount = _amount(system, work, slot, step)
        if slot < len(system.graph.two_way):
            set_capacity(system.graph, work.flow, slot, amount)
        else:
            least, has_demand = _whole(system, slot, step, system.value[system.start[slot + 1] - 1]), True
            add_injection(work.flow, system.vertex[slot], least - amount)
    return has_demand


@compiled
def _add(sums: Array, row: int, weight: float, amount: float) -> None:
    sums[row, 0] += weight
    sums[row, 1] += weight * amount
    sums[row, 2] += weight * weight
    sums[row, 3] += (weight * amount) ** 2


@compiled
def _blame(system: System, names: Names, work: FlowScratch, step: int, unmet: int, weight: float, sums: Array) -> None:
    """Tally the links that enter the deficit region, and what each component that enters it would save if firm."""
    graph, flow, lowered, count = system.graph, work.flow, work.lowered, 0
    work.stamp[0] += 1
    for vertex in flow.region[: flow.counts[REGION]]:
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            edge = graph.half[slot] >> 1
            component = names.component[edge]
            if not graph.half[slot] & 1 or flow.seen[graph.neighbour[slot]] == SEALED or component < 0:
                continue
            raw, is_new = _raw(system, work, edge), work.marks[component] != work.stamp[0]
            is_link = component < names.first[OUT] - names.first[FULL]
            if is_new and is_link:
                _add(sums, names.first[OUT if raw == 0 < names.best[edge] else FULL] + component, weight, unmet)
            if is_new and raw < names.best[edge]:
                lowered[count], count = component, count + 1
            if is_link or raw < names.best[edge]:
                work.marks[component] = work.stamp[0]
    for component in lowered[:count]:
        edges = names.component_edge[names.component_start[component] : names.component_start[component + 1]]
        for edge in edges:
            set_capacity(graph, flow, edge, _whole(system, edge, step, names.best[edge]))
        saved = unmet - repair(graph, flow)
        if saved > system.noise:
            _add(sums, names.first[SAVED] + component, weight, saved)
        for edge in edges:
            set_capacity(graph, flow, edge, _amount(system, work, edge, step))
    repair(graph, flow)


@compiled
def _need(system: System, names: Names, work: FlowScratch, node: int, step: int) -> int:
    graph, entry, exit_, demand, own = system.graph, names.ends[node, 0], names.ends[node, 1], 0, 0
    for slot in system.vertex_demand[system.vertex_start[exit_] : system.vertex_start[exit_ + 1]]:
        demand += _amount(system, work, len(graph.two_way) + slot, step)
    for slot in range(graph.first[entry], graph.first[entry + 1] if names.is_local else 0):
        if graph.neighbour[slot] == SOURCE:
            own = min(own + work.flow.capacity[graph.half[slot] ^ 1], demand)
    if names.ends[node, 2] >= 0:
        own = min(own, work.flow.capacity[2 * names.ends[node, 2]])
    return demand - own


@compiled
def _share_out(system: System, names: Names, work: FlowScratch, step: int, weight: float, sums: Array) -> None:
    flow, shares, nodes, count = work.flow, work.shares, work.shares.listed, 0
    for vertex in flow.region[: flow.counts[REGION]]:
        node = names.node[vertex]
        if node >= 0:
            shares.need[node] = _need(system, names, work, node, step)
            if shares.need[node] > 0:
                nodes[count], count = node, count + 1
    settled = share_out(system.graph, flow, shares, count, system.noise)
    for node in nodes[:settled]:
        _add(sums, names.first[NODES] + node, weight, shares.unmet[node])
        if names.area[node] >= 0:
            work.by_area[names.area[node]] += shares.unmet[node]
    for node in nodes[:settled]:
        area = names.area[node]
        if area >= 0 and work.by_area[area]:
            _add(sums, names.first[AREAS] + area, weight, work.by_area[area])
            work.by_area[area] = 0


@compiled
def _attribute(
    system: System, names: Names, work: FlowScratch, step: int, unmet: int, weight: float, sums: Array
) -> None:
    graph, lacking = system.graph, 0
    for slot in range(len(graph.two_way), len(system.variable)):
        lacking += _amount(system, work, slot, step)
    for half in graph.half[graph.first[SOURCE] : graph.first[SOURCE + 1]]:
        lacking = max(lacking - work.flow.capacity[half], 0)
    _add(sums, TOTAL, weight, unmet)
    _add(sums, names.first[STEPS] + step, weight, unmet)
    if lacking > system.noise:
        _add(sums, SUPPLY, weight, lacking)
    if unmet - lacking > system.noise:
        _add(sums, NETWORK, weight, unmet - lacking)
    _blame(system, names, work, step, unmet, weight, sums)
    _share_out(system, names, work, step, weight, sums)


@kernel
@branching
def judge_states(
    system: System,
    names: Names,
    owner: Array,
    below: Array,
    states: States,
    work: FlowScratch,
    unmet: Array,
    regions: Regions,
    sums: Array,
) -> None:
    """Write `unmet[row, amount]` for each firm amount. Also note `regions` and add to `sums`, if they have room.

    `owner` and `below` give each level's variable, and how many levels it is below the top.
    """
    graph, flow = system.graph, work.flow
    for row in range(len(states.step)):
        step, state, is_moved = states.step[row], states.state[row], False
        if row == 0 or step != states.step[row - 1]:
            _enter_step(system, work, step)
        levels = states.level[states.start[state] : states.start[state + 1]]
        for level in levels:
            is_moved |= _lower(system, work, owner[level], below[level], step)
        for amount in range(len(system.offsets)):
            for vertex in range(len(flow.balance) if amount else 0):
                add_injection(flow, vertex, system.offsets[amount, vertex] - system.offsets[amount - 1, vertex])
            found = repair(graph, flow)
            if found <= system.noise:
                break
            unmet[row, amount], is_moved = found, True
            if amount == 0 and len(regions.unmet):
                note_regions(graph, flow, regions, row, 0)
            if len(sums):
                _attribute(system, names, work, step, found, states.weight[row], sums)
        for level in levels:
            work.depth[owner[level]] = 0
        undo(graph, flow, work.saved)
        for vertex in range(len(flow.balance) if is_moved else 0):
            add_injection(flow, vertex, work.saved.balance[vertex] - flow.balance[vertex])
