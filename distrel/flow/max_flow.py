"""The maximum flow, kept as a balance per vertex so that a change of capacity is repaired locally."""

from typing import NamedTuple

import numpy as np

from .graph import SOURCE, UNLIMITED, Graph
from .jit import Array, branching, compiled, kernel
from .paths import BLOCKED, END, FIRST, HALVES, LENGTH, NEXT, Paths, keep_path, new_paths

PULL, PUSH = 1, -1
STAMP, REGION, SHORT, TOUCHED, VISITS = range(5)
SEALED = UNLIMITED
"""The `seen` mark of a vertex from which no search can succeed."""
_WIDE_SEARCHES, _THINNER, _SMALL_NETWORK = 3, 4, 300
"""Capacity scaling finds fewer and wider paths to keep. With more steps or fewer vertices, it repeats too much."""


class Flow(NamedTuple):
    capacity: Array  # int64[2 edges]
    amount: Array  # int64[2 edges]; the two halves of an edge add up to 0
    balance: Array  # int64[vertices]: negative is unmet demand, positive is spare
    seen: Array  # int64[vertices]: the last search that reached the vertex, or SEALED
    via: Array  # int32[vertices]: the half-edge by which it did, pointing the way flow would go
    queue: Array  # int32[vertices]
    region: Array  # int32[vertices]: the sealed vertices; after `repair`, the deficit region
    short: Array  # int32[vertices]: vertices that may have unmet demand
    touched: Array  # int32[edges]: edges changed since the last `undo`
    listed: Array  # bool[edges + vertices]: membership of `touched`, then of `short`
    endless: Array  # bool[vertices]: the source and any slack nodes, which give or take any amount
    counts: Array  # int64[5]: STAMP, the lengths of the three lists, and the vertices searched so far
    paths: Paths  # with room for some, the flow depends on the states before, though never the answer


def new_flow(graph: Graph) -> Flow:
    vertices, edges = len(graph.first) - 1, len(graph.two_way)
    return Flow(
        capacity=np.zeros(2 * edges, np.int64),
        amount=np.zeros(2 * edges, np.int64),
        balance=np.zeros(vertices, np.int64),
        seen=np.zeros(vertices, np.int64),
        via=np.zeros(vertices, np.int32),
        queue=np.zeros(vertices, np.int32),
        region=np.zeros(vertices, np.int32),
        short=np.zeros(vertices, np.int32),
        touched=np.zeros(edges, np.int32),
        listed=np.zeros(edges + vertices, np.bool_),
        endless=np.arange(vertices) == SOURCE,
        counts=np.zeros(5, np.int64),
        paths=new_paths(),
    )


def flow_at(graph: Graph, capacities: Array, amounts: Array) -> Flow:
    """These capacities and amounts, by edge, with every balance 0."""
    flow = new_flow(graph)
    flow.amount[::2], flow.amount[1::2] = amounts, -amounts
    flow.capacity[::2], flow.capacity[1::2] = capacities, capacities * graph.two_way
    return flow


@compiled
def _touch(flow: Flow, edge: int) -> None:
    if not flow.listed[edge]:
        flow.listed[edge] = True
        flow.touched[flow.counts[TOUCHED]] = edge
        flow.counts[TOUCHED] += 1


@compiled
def _send(flow: Flow, half: int, moved: int) -> None:
    flow.amount[half] += moved
    flow.amount[half ^ 1] -= moved
    _touch(flow, half >> 1)


@compiled
def watch(flow: Flow, vertex: int) -> None:
    """Have the next repair serve this vertex if it is short."""
    mark = len(flow.touched) + vertex
    if flow.balance[vertex] < 0 and vertex != SOURCE and not flow.listed[mark]:
        flow.listed[mark] = True
        flow.short[flow.counts[SHORT]] = vertex
        flow.counts[SHORT] += 1


@compiled
def unseal_from(flow: Flow, first: int) -> None:
    for index in range(first, flow.counts[REGION]):
        flow.seen[flow.region[index]] = 0
    flow.counts[REGION] = first


@compiled
def seal(flow: Flow, reached: int) -> None:
    """Add the vertices of a failed search to the region."""
    for index in range(reached):
        flow.seen[flow.queue[index]] = SEALED
        flow.region[flow.counts[REGION] + index] = flow.queue[index]
    flow.counts[REGION] += reached


@compiled
def augment(graph: Graph, flow: Flow, capacity: Array, start: int, end: int, way: int) -> bool:
    """Move all that the path in `via` allows. Returns whether it filled an edge other than its last."""
    back = 1 if way == PUSH else 0
    moved = -way * flow.balance[start]
    if not flow.endless[end]:
        moved = min(moved, way * flow.balance[end])
    inner_room = UNLIMITED
    half = flow.via[end]
    moved = min(moved, capacity[half] - flow.amount[half])
    vertex = graph.target[half ^ back]
    while vertex != start:
        half = flow.via[vertex]
        inner_room = min(inner_room, capacity[half] - flow.amount[half])
        vertex = graph.target[half ^ back]
    moved = min(moved, inner_room)
    vertex = end
    while vertex != start:
        half = flow.via[vertex]
        _send(flow, half, moved)
        vertex = graph.target[half ^ back]
    if moved and len(flow.paths.lists) and way == PULL:
        keep_path(graph, flow.paths, flow.via, start, end)
    flow.balance[start] += way * moved
    flow.balance[end] -= way * moved
    return moved == inner_room


@compiled
def route(graph: Graph, flow: Flow, capacity: Array, start: int, way: int, thin: int) -> int:
    """Pull supply to `start`, or push its surplus away, along shortest paths of links with more room than `thin`.

    Returns 0 if the balance is cleared, else the number of vertices, left in `queue`, that the last
    search reached.
    """
    flip = 1 if way == PULL else 0
    seen, queue, amount = flow.seen, flow.queue, flow.amount
    while True:
        flow.counts[STAMP] += 1
        stamp = flow.counts[STAMP]
        seen[start] = stamp
        queue[0] = start
        reached, scanned, blocked, thin = 1, 0, False, min(thin, max(abs(flow.balance[start]) - 1, 0))
        while scanned < reached and not blocked:
            vertex = queue[scanned]
            scanned += 1
            for slot in range(graph.first[vertex], graph.first[vertex + 1]):
                other = graph.neighbour[slot]
                half = graph.half[slot] ^ flip
                if seen[other] >= stamp or capacity[half] <= amount[half]:
                    continue
                endless = flow.endless[other]
                if capacity[half] - amount[half] <= thin and not endless:
                    continue
                flow.via[other] = half
                if endless or way * flow.balance[other] > 0:
                    blocked = augment(graph, flow, capacity, start, other, way)
                    if flow.balance[start] == 0:
                        flow.counts[VISITS] += reached
                        return 0
                    if blocked:
                        break
                    if endless or capacity[half] <= amount[half]:
                        continue
                seen[other] = stamp
                queue[reached] = other
                reached += 1
        flow.counts[VISITS] += reached
        if not blocked:
            return reached


@compiled
def set_capacity(graph: Graph, flow: Flow, edge: int, capacity: int) -> bool:
    """Change an edge and move any flow that no longer fits into the balances of its ends.

    Returns whether the unmet demand or the deficit region may have changed (Jarvis and Shier, §5).
    """
    head, tail = graph.target[2 * edge], graph.target[2 * edge + 1]
    flow.capacity[2 * edge] = capacity
    flow.capacity[2 * edge + 1] = capacity * graph.two_way[edge]
    _touch(flow, edge)
    before = flow.amount[2 * edge]
    after = max(min(before, capacity), -capacity)
    if after == before:
        return flow.seen[head] == SEALED or flow.seen[tail] == SEALED
    flow.amount[2 * edge], flow.amount[2 * edge + 1] = after, -after
    flow.balance[head] += after - before
    flow.balance[tail] -= after - before
    watch(flow, head)
    watch(flow, tail)
    return True


@compiled
def _retrace(flow: Flow, start: int) -> None:
    """Pull supply along the paths that have served `start` before, the earliest first."""
    words, capacity, amount, path = flow.paths.words, flow.capacity, flow.amount, flow.paths.lists[start, FIRST]
    while path and flow.balance[start] < 0:
        end, first, moved = words[path + END], path + HALVES, -flow.balance[start]
        half = words[first + words[path + BLOCKED]]
        if capacity[half] > amount[half] and (flow.endless[end] or flow.balance[end] > 0):
            moved = moved if flow.endless[end] else min(moved, flow.balance[end])
            for index in range(words[path + LENGTH]):
                half = words[first + index]
                moved = min(moved, capacity[half] - amount[half])
                if moved <= 0:
                    words[path + BLOCKED] = index
                    break
            else:
                for index in range(words[path + LENGTH]):
                    _send(flow, words[first + index], moved)
                flow.balance[start] += moved
                flow.balance[end] -= moved
        path = words[path + NEXT]


@compiled
def repair(graph: Graph, flow: Flow) -> int:
    """Make the flow a maximum one. Returns the unmet demand and leaves the deficit region in `region`."""
    unseal_from(flow, 0)
    unmet, kept, keeps_paths = 0, 0, len(flow.paths.lists) > 0
    for index in range(flow.counts[SHORT] * keeps_paths):
        _retrace(flow, flow.short[index])
    for index in range(flow.counts[SHORT]):
        vertex = flow.short[index]
        thin, searches = -flow.balance[vertex] if keeps_paths and len(flow.seen) > _SMALL_NETWORK else 0, 0
        while flow.balance[vertex] < 0 and flow.seen[vertex] != SEALED:
            reached = route(graph, flow, flow.capacity, vertex, PULL, thin)
            if thin == 0:
                seal(flow, reached)
            searches += 1
            thin = min(thin, -flow.balance[vertex]) // _THINNER if searches < _WIDE_SEARCHES else 0
        if flow.balance[vertex] < 0:
            unmet -= flow.balance[vertex]
            flow.short[kept] = vertex
            kept += 1
        else:
            flow.listed[len(flow.touched) + vertex] = False
    flow.counts[SHORT] = kept
    return unmet


@compiled
def rebalance(graph: Graph, flow: Flow, injection: Array) -> None:
    """Derive the balances from the present flow and these injections."""
    for vertex in range(len(injection)):
        flow.balance[vertex] = injection[vertex]
    for half in range(len(flow.amount)):
        flow.balance[graph.target[half]] += flow.amount[half]
    for vertex in range(len(injection)):
        watch(flow, vertex)


@compiled
def remember(flow: Flow, saved: Flow) -> None:
    """Make the present state the one that `undo` returns to."""
    for half in range(len(flow.amount)):
        saved.amount[half], saved.capacity[half] = flow.amount[half], flow.capacity[half]
        flow.listed[half >> 1] = False
    for vertex in range(len(flow.balance)):
        saved.balance[vertex] = flow.balance[vertex]
    flow.counts[TOUCHED] = 0


@compiled
def undo(graph: Graph, flow: Flow, saved: Flow) -> None:
    for index in range(flow.counts[TOUCHED]):
        edge = flow.touched[index]
        flow.listed[edge] = False
        for half in range(2 * edge, 2 * edge + 2):
            flow.amount[half], flow.capacity[half] = saved.amount[half], saved.capacity[half]
            vertex = graph.target[half]
            flow.balance[vertex] = saved.balance[vertex]
            watch(flow, vertex)
    flow.counts[TOUCHED] = 0


@compiled
def write_region(flow: Flow, side: Array) -> None:
    for vertex in range(len(side)):
        side[vertex] = 0
    for index in range(flow.counts[REGION]):
        side[flow.region[index]] = 1


@compiled
def solve_state(graph: Graph, flow: Flow, capacities: Array, injection: Array) -> int:
    """The unmet demand of any state, starting from whatever flow is there."""
    for edge in range(len(capacities)):
        set_capacity(graph, flow, edge, capacities[edge])
    rebalance(graph, flow, injection)
    return repair(graph, flow)


@kernel
@branching
def unmet_demand(graph: Graph, flow: Flow, capacities: Array, injection: Array) -> int:
    return solve_state(graph, flow, capacities, injection)
