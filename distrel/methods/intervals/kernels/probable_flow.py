"""Flows that lean on the levels least likely to be missing.

The flow runs inside `allowed` levels, which start at the interval's lower corner. When a search is
stuck it raises, along a shortest path, the levels that cost the least probability per unit of flow.

Every choice here uses only IEEE arithmetic on tables made by the driver, so that all machines grow the
same tree.
"""

from typing import NamedTuple

import numpy as np

from ....flow.graph import NOWHERE, SOURCE, Graph, covering
from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled
from ....flow.max_flow import PULL, PUSH, REGION, SEALED, STAMP, Flow, augment, route, seal, set_capacity, unseal_from

_LEVEL_STRIDE = 4  # as a power of 2: trying 16 of an edge's levels finds a raise nearly as cheap as trying all
_WORTH_RELIEVING = 0.005  # a level with less than this share of the odds would not repay a search


class Interval(NamedTuple):
    lower: Array  # int32[edges]
    upper: Array  # int32[edges]
    allowed: Array  # int32[edges]: the level that the flow may use for now
    value: Array  # int64[levels]
    below: Array  # float64[levels + edges]: Pr[X < level] at `level + edge`, as a guide only
    heap_cost: Array  # float64[2 edges]
    heap_half: Array  # int32[2 edges]
    saved: Array  # int64[3, edges + vertices]: work space for `relieve`


@compiled
def odds(interval: Interval, edge: int, low: int, high: int) -> float:
    """The odds that an edge known to reach level `low` misses level `high`."""
    below = interval.below
    kept = below[interval.upper[edge] + 1 + edge] - below[high + edge]
    return (below[high + edge] - below[low + edge]) / (kept + 1e-100)


@compiled
def allow(graph: Graph, flow: Flow, interval: Interval, edge: int, level: int) -> None:
    interval.allowed[edge] = level
    flow.capacity[2 * edge] = interval.value[level]
    flow.capacity[2 * edge + 1] = interval.value[level] * graph.two_way[edge]


@compiled
def _best_raise(interval: Interval, edge: int, wanted: int) -> tuple[int, float]:
    """The higher level that costs the least probability per unit of wanted flow, and that cost."""
    level, upper = interval.allowed[edge], interval.upper[edge]
    best, least = upper, np.inf
    stride = 1 + ((upper - level) >> _LEVEL_STRIDE)
    for raised in range(level + stride, upper + 1, stride):
        gain = min(interval.value[raised] - interval.value[level], wanted)
        cost = odds(interval, edge, level, raised) / gain
        if cost < least:
            best, least = raised, cost
        if gain == wanted:
            break
    return best, least


@compiled
def cheapest_path(
    graph: Graph, flow: Flow, interval: Interval, start: int, way: int, wanted: int, budget: float
) -> int:
    """Dijkstra's search from `start` to a vertex that can give (PULL) or take (PUSH) flow.

    Returns that vertex, with the path in `via`. If there is none even at the upper corner, or none
    within `budget` per unit of flow, it seals what it reached and returns NOWHERE.
    """
    flip = 1 if way == PULL else 0
    seen, queue, capacity, amount = flow.seen, flow.queue, flow.capacity, flow.amount
    flow.counts[STAMP] += 1
    stamp = flow.counts[STAMP]
    seen[start] = stamp
    queue[0] = start
    reached, scanned, priced, size, distance = 1, 0, 0, 0, 0.0
    while True:
        while scanned < reached:
            vertex = queue[scanned]
            scanned += 1
            for slot in range(graph.first[vertex], graph.first[vertex + 1]):
                other = graph.neighbour[slot]
                half = graph.half[slot] ^ flip
                if seen[other] >= stamp or capacity[half] <= amount[half]:
                    continue
                if other == SOURCE and way != PULL:
                    continue
                flow.via[other] = half
                if flow.endless[other] or way * flow.balance[other] > 0:
                    return other
                seen[other] = stamp
                queue[reached] = other
                reached += 1
        while priced < reached:
            vertex = queue[priced]
            priced += 1
            for slot in range(graph.first[vertex], graph.first[vertex + 1]):
                half = graph.half[slot] ^ flip
                edge = half >> 1
                level = interval.allowed[edge]
                if seen[graph.neighbour[slot]] >= stamp or level >= interval.upper[edge]:
                    continue
                if half & 1 and graph.two_way[edge] == 0:
                    continue
                cost = distance + _best_raise(interval, edge, wanted)[1]
                heap_push(interval.heap_cost, interval.heap_half, size, cost, half)
                size += 1
        while scanned == reached:
            if size == 0 or interval.heap_cost[0] > budget:
                seal(flow, reached)
                return NOWHERE
            distance, half = interval.heap_cost[0], interval.heap_half[0]
            heap_pop(interval.heap_cost, interval.heap_half, size)
            size -= 1
            other = graph.target[half ^ flip]
            if seen[other] < stamp:
                flow.via[other] = half
                if flow.endless[other] or way * flow.balance[other] > 0:
                    return other
                seen[other] = stamp
                queue[reached] = other
                reached += 1


@compiled
def clear(graph: Graph, flow: Flow, interval: Interval, start: int, way: int, others: int, budget: float) -> bool:
    """Clear one vertex's balance as cheaply as can be, and return whether all of it went.

    `others` is how much more the vertices after it will want, which makes large levels worth their cost.
    """
    back = 0 if way == PULL else 1
    while way * flow.balance[start] < 0:
        wanted = others - way * flow.balance[start]
        end = cheapest_path(graph, flow, interval, start, way, wanted, budget)
        if end == NOWHERE:
            return False
        vertex = end
        while vertex != start:
            half = flow.via[vertex]
            if flow.capacity[half] <= flow.amount[half]:
                allow(graph, flow, interval, half >> 1, _best_raise(interval, half >> 1, wanted)[0])
            vertex = graph.target[half ^ back]
        augment(graph, flow, flow.capacity, start, end, way)
    return True


@compiled
def clear_all(graph: Graph, flow: Flow, interval: Interval, way: int) -> None:
    """Serve every demand (PULL) or place every surplus (PUSH). What is stuck ends up sealed."""
    others = 0
    for vertex in range(1, len(flow.balance)):
        if not flow.endless[vertex]:
            others += max(-way * flow.balance[vertex], 0)
    for vertex in range(1, len(flow.balance)):
        if way * flow.balance[vertex] < 0 and not flow.endless[vertex]:
            others += way * flow.balance[vertex]
            if flow.seen[vertex] != SEALED:
                clear(graph, flow, interval, vertex, way, others, np.inf)


@compiled
def tighten(graph: Graph, flow: Flow, interval: Interval, floor: Array) -> float:
    """Allow only the levels that the flow uses, from `floor` up, and return 1 over their probability."""
    inverse = 1.0
    for edge in range(len(floor)):
        level = interval.allowed[edge]
        if level > interval.lower[edge]:
            amount = abs(flow.amount[2 * edge])
            if level > floor[edge] and interval.value[level - 1] >= amount:
                level = covering(interval.value, floor[edge], level, amount)
                allow(graph, flow, interval, edge, level)
            inverse *= 1 + odds(interval, edge, interval.lower[edge], level)
    return inverse


@compiled
def relieve(graph: Graph, flow: Flow, interval: Interval, tries: int, floor: Array, nothing: Array) -> None:
    """Try to do without the costliest levels in turn, and keep each change that makes the flow more probable."""
    saved, edges = interval.saved, len(floor)
    inverse, ceiling, sealed = tighten(graph, flow, interval, floor), np.inf, flow.counts[REGION]
    for _ in range(tries):
        edge, saving = -1, (inverse - 1) * _WORTH_RELIEVING
        for other in range(edges):
            level = interval.allowed[other]
            if (
                level > floor[other]
                and flow.seen[graph.target[2 * other]] != SEALED
                and flow.seen[graph.target[2 * other + 1]] != SEALED
            ):
                cost = odds(interval, other, interval.lower[other], level) * (1 + 1e-9 * other)  # no two are tied
                if saving < cost < ceiling:
                    edge, saving = other, cost
        if edge < 0:
            return
        ceiling = saving
        level, upper = interval.allowed[edge] - 1, interval.upper[edge]
        while level > floor[edge] and odds(interval, edge, level, interval.allowed[edge]) < 0.5 * saving:
            level -= 1
        for other in range(edges):
            saved[0, other], saved[1, other] = flow.amount[2 * other], interval.allowed[other]
        for vertex in range(len(flow.balance)):
            saved[2, vertex] = flow.balance[vertex]
        half = 2 * edge + (flow.amount[2 * edge] < 0)
        displaced = flow.amount[half] - interval.value[level]
        set_capacity(graph, flow, edge, interval.value[level])
        interval.allowed[edge] = interval.upper[edge] = level
        head, tail = graph.target[half], graph.target[half ^ 1]
        served = flow.endless[head] or clear(graph, flow, interval, head, PULL, 0, 2 * saving / displaced)
        interval.upper[edge] = upper
        unseal_from(flow, sealed)
        if served:
            if not flow.endless[tail] and flow.balance[tail] > 0:
                route(graph, flow, nothing, tail, PUSH, 0)
            changed = tighten(graph, flow, interval, floor)
            if changed < inverse:
                inverse = changed
                continue
        for other in range(edges):
            flow.amount[2 * other], flow.amount[2 * other + 1] = saved[0, other], -saved[0, other]
            if interval.allowed[other] != saved[1, other]:
                allow(graph, flow, interval, other, saved[1, other])
        for vertex in range(len(flow.balance)):
            flow.balance[vertex] = saved[2, vertex]


@compiled
def keep_spare(graph: Graph, flow: Flow, interval: Interval, half: int, need: Array) -> None:
    """Require strictly spare capacity on a half-edge, so that a tie cannot move the deficit region."""
    edge = half >> 1
    if half & 1 == 0 or graph.two_way[edge] == 1:
        level = covering(interval.value, interval.lower[edge], interval.upper[edge], flow.amount[half] + 1)
        need[edge] = max(need[edge], level)
