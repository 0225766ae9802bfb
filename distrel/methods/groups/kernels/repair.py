"""Repairs a group of outages from the base flow, along the paths least likely to clash with other repairs.

A group's *load* on a half-edge is the flow that it adds there plus the capacity that it takes away. The *room* is
what the base flow leaves unused. Groups clash when their loads add up to more than the room.
"""

import math
from typing import NamedTuple

import numpy as np

from ....flow.graph import NOWHERE, SOURCE, Graph, Levels, Steps, inject
from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled, kernel
from ....flow.max_flow import (
    PULL,
    SEALED,
    SHORT,
    STAMP,
    TOUCHED,
    VISITS,
    Flow,
    augment,
    repair,
    seal,
    set_capacity,
    undo,
    unseal_from,
)

PRICE_CELLS = 16  # prices only choose among paths, so they can be coarse
_PRICED_PATHS = 24  # a vertex that needs more is served by the plain search, which is quicker and sure to end
_SHARING = 3.0
"""When an edge goes out, all the repairs that use it merge into one group, and such groups multiply. So a clash costs
this much more for each other repair expected there. On PGLib's cases 0 leaves several times more open, as does 30."""


class Prices(NamedTuple):
    price: Array  # float32[2 edges, PRICE_CELLS + 1]: the chance of a clash that a load of so many cells brings
    cells_per_unit: Array  # float64[2 edges]
    hop: float  # added for each edge, which keeps a search local where nothing else has a price


class Repairer(NamedTuple):
    flow: Flow
    base: Flow
    owner: Array  # int32[levels]: each level's edge
    distance: Array  # float64[vertices]
    heap_cost: Array  # float64[2 edges + 1]
    heap_vertex: Array  # int32[2 edges + 1]
    load_half: Array  # int32[2 edges]: the last repair's loads
    load: Array  # int64[2 edges]


@compiled
def _price(prices: Prices, half: int, load: int) -> float:
    if load <= 0:
        return 0.0
    return prices.price[half, min(int(load * prices.cells_per_unit[half]) + 1, PRICE_CELLS)]


@compiled
def _cheapest_path(graph: Graph, repairer: Repairer, prices: Prices, start: int) -> int:
    """Dijkstra's search for the source or a surplus. If there is none, it seals what it reached."""
    flow, distance, costs, vertices = repairer.flow, repairer.distance, repairer.heap_cost, repairer.heap_vertex
    flow.counts[STAMP] += 2
    done, wanted = flow.counts[STAMP], -flow.balance[start]
    flow.seen[start], distance[start] = done - 1, 0.0
    heap_push(costs, vertices, 0, 0.0, start)
    size, reached = 1, 0
    while size:
        vertex = vertices[0]
        heap_pop(costs, vertices, size)
        size -= 1
        if flow.seen[vertex] == done:
            continue
        if vertex == SOURCE or flow.balance[vertex] > 0:
            flow.counts[VISITS] += reached
            return vertex
        flow.seen[vertex], flow.queue[reached] = done, vertex
        reached += 1
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            other, half = graph.neighbour[slot], graph.half[slot] ^ 1
            taken = min(flow.capacity[half] - flow.amount[half], wanted)
            if taken <= 0 or flow.seen[other] >= done:
                continue
            load = flow.amount[half] - repairer.base.amount[half]
            cost = prices.hop + _price(prices, half, load + taken) - _price(prices, half, load)
            cost = distance[vertex] + (cost if taken == wanted else cost * wanted / taken)
            if flow.seen[other] != done - 1 or cost < distance[other]:
                flow.seen[other], distance[other], flow.via[other] = done - 1, cost, half
                heap_push(costs, vertices, size, cost, other)
                size += 1
    flow.counts[VISITS] += reached
    seal(flow, reached)
    return NOWHERE


@compiled
def repair_group(graph: Graph, levels: Levels, repairer: Repairer, prices: Prices, members: Array) -> tuple[int, int]:
    """Returns the unmet demand with just these levels, and how many loads were written.

    The deficit region stays in the flow until the next repair.
    """
    flow, base = repairer.flow, repairer.base
    undo(graph, flow, base)
    unseal_from(flow, 0)
    for level in members:
        if level >= 0:
            set_capacity(graph, flow, repairer.owner[level], levels.value[level])
    for vertex in flow.short[: flow.counts[SHORT]]:
        for _ in range(_PRICED_PATHS):
            if flow.balance[vertex] >= 0 or flow.seen[vertex] == SEALED:
                break
            end = _cheapest_path(graph, repairer, prices, vertex)
            if end != NOWHERE:
                augment(graph, flow, flow.capacity, vertex, end, PULL)
    unmet, count = repair(graph, flow), 0
    for edge in flow.touched[: flow.counts[TOUCHED]]:
        for half in range(2 * edge, 2 * edge + 2):
            load = flow.amount[half] - base.amount[half] + base.capacity[half] - flow.capacity[half]
            if load > 0:
                repairer.load_half[count], repairer.load[count] = half, load
                count += 1
    return unmet, count


class Traffic(NamedTuple):
    """The single outages' loads, as `route_outages` settles them."""

    rate: Array  # float64[2 edges, PRICE_CELLS + 1]: the expected number of loads of each size
    discount: Array  # float64[2 edges]: the part of the price that every path would pay, which is left out
    total: Array  # float64[PRICE_CELLS + 1]: work space
    span: Array  # int64[outages, 2]: where each one's loads are in `half` and `load`
    half: Array  # int32[]
    load: Array  # int64[]


@compiled
def _add_traffic(traffic: Traffic, prices: Prices, outage: int, probability: float) -> None:
    """Add an outage's loads, and price each half-edge again by Panjer's recursion for the total load."""
    total = traffic.total
    for entry in range(traffic.span[outage, 0], traffic.span[outage, 1]):
        half = traffic.half[entry]
        rate, events = traffic.rate[half], 0.0
        cell = min(int(traffic.load[entry] * prices.cells_per_unit[half] + 0.5), PRICE_CELLS)
        rate[cell] = max(rate[cell] + probability, 0.0)
        for cell in range(1, PRICE_CELLS + 1):
            events += rate[cell]
        total[0] = math.exp(-events)
        for cells in range(1, PRICE_CELLS + 1):
            total[cells] = 0.0
            for cell in range(1, cells + 1):
                total[cells] += cell * rate[cell] * total[cells - cell] / cells
        clash, shared = -math.expm1(-events), 1 + _SHARING * (events - rate[PRICE_CELLS])
        for cell in range(PRICE_CELLS, 0, -1):
            prices.price[half, cell] = max(clash * shared - traffic.discount[half], 0.0)
            clash -= total[PRICE_CELLS + 1 - cell]
        prices.price[half, PRICE_CELLS] += rate[0]


@kernel
def route_outages(
    graph: Graph,
    levels: Levels,
    repairer: Repairer,
    prices: Prices,
    outages: Array,
    probability: Array,
    passes: int,
    traffic: Traffic,
    shed: Array,
) -> bool:
    """Repair each outage in turn at the prices that the others' repairs make. Returns whether the loads fitted."""
    used = 0
    for _ in range(passes):
        for outage in range(len(outages)):
            _add_traffic(traffic, prices, outage, -probability[outage])
            shed[outage], count = repair_group(graph, levels, repairer, prices, outages[outage : outage + 1])
            if used + count > len(traffic.half):
                return False
            for entry in range(count):
                traffic.half[used + entry], traffic.load[used + entry] = repairer.load_half[entry], repairer.load[entry]
            traffic.span[outage, 0], traffic.span[outage, 1] = used, used + count
            used += count
            _add_traffic(traffic, prices, outage, probability[outage])
    return True


def new_repairer(graph: Graph, flow: Flow, base: Flow, owner: Array) -> Repairer:
    halves = len(graph.target)
    heap = np.zeros(halves + 1), np.zeros(halves + 1, np.int32)
    loads = np.zeros(halves, np.int32), np.zeros(halves, np.int64)
    return Repairer(flow, base, owner.astype(np.int32), np.zeros(len(flow.balance)), *heap, *loads)


@kernel
def demand_shares(steps: Steps, envelope: Array, injection: Array, shares: Array) -> None:
    """For each step, the least multiple of the envelope's demands that covers its own. `injection` is work space."""
    for step in range(len(shares)):
        inject(steps, step, injection)
        for vertex in range(len(envelope)):
            if envelope[vertex] < 0:
                shares[step] = max(shares[step], injection[vertex] / envelope[vertex])
