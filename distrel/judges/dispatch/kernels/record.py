"""What a walk writes down for each step that would be short without storage."""

from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined
from ....flow.max_flow import REGION, SEALED
from ....flow.sharing import cut_by, share_out
from .network import Net, WalkScratch
from .stores import Stores

WITHOUT, IF_HALF, IF_FIRM, UNMET, HELD, AT_STAKE, AMOUNTS = range(7)
"""The unmet demand with each of the credits for storage, and with storage as it is. Then the energy that is left, and
the demand that rests on devices which could run out. Seasonal stores count as firm supply in each credit."""
NODES, DEFICITS, LINKS = range(3)


class PlaceNumbers(NamedTuple):
    """Empty unless it is wanted who is short."""

    node: Array  # int64[vertices]: whose exit it is, or -1
    ends: Array  # int64[nodes, 3]: the entry, the exit, and the edge of its capacity or -1
    link: Array  # int64[edges], or -1
    is_local: bool


class StepRecord(NamedTuple):
    used: Array  # int64[2]: of steps, and of entries
    when: Array  # int64[room, 2]: the window and the step
    amounts: Array  # float64[room, AMOUNTS]
    entries: Array  # int64[room, 3]: a row of `when`, the kind of place, and its number
    entry_amount: Array
    ran_low: Array  # bool[windows]: whether a seasonal store did
    was_out: Array  # bool[windows or none, variables]: at any step of the history that was walked
    operation: Array  # float64[steps of the one window or none, vertices + edges + stores]: as `observe` writes them


@inlined
def enter(record: StepRecord, kind: int, number: int, amount: float) -> None:
    entry = record.used[1]
    record.entries[entry, 0], record.entries[entry, 1], record.entries[entry, 2] = record.used[0], kind, number
    record.entry_amount[entry], record.used[1] = amount, entry + 1


@compiled
def locate(net: Net, stores: Stores, work: WalkScratch, places: PlaceNumbers, unmet: int, record: StepRecord) -> None:
    """Enter the deficit region, the links into it, and each node's share. What a store delivers is its node's own."""
    graph, flow, shares, supply, count = net.graph, work.flow, work.shares, work.fresh[0], 0
    for store in range(len(stores.edge)):
        given, outlet = flow.capacity[2 * stores.edge[store]], stores.outlet[store]
        given = given if outlet < 0 else min(given + supply[stores.vertex[store]], flow.capacity[2 * outlet])
        supply[places.ends[stores.node[store], 0]] += given
    for vertex in flow.region[: flow.counts[REGION]]:
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            edge = graph.half[slot] >> 1
            is_inward = graph.half[slot] & 1 or graph.two_way[edge]
            if is_inward and places.link[edge] >= 0 and flow.seen[graph.neighbour[slot]] != SEALED:
                enter(record, LINKS, places.link[edge], unmet)
        node = places.node[vertex]
        if node >= 0:
            enter(record, DEFICITS, node, unmet)
            own = supply[places.ends[node, 0]] if places.is_local else 0
            if places.ends[node, 2] >= 0:
                own = min(own, flow.capacity[2 * places.ends[node, 2]])
            shares.need[node] = max(work.fresh[1, vertex] - own, 0)
            if shares.need[node]:
                shares.listed[count] = node
                count += 1
    for node in shares.listed[: share_out(graph, flow, shares, count, net.noise)]:
        enter(record, NODES, node, shares.unmet[node])
    for node in shares.listed[:count]:
        cut_by(flow, shares, node, 0.0)


@compiled
def observe(stores: Stores, work: WalkScratch, row: Array) -> None:
    """Write a dispatched step's injections, the capacities of its edges, and what the stores then hold."""
    vertices, edges = len(work.injection), len(work.rating)
    for vertex in range(vertices):
        row[vertex] = work.injection[vertex]
    for edge in range(edges):
        row[vertices + edge] = work.flow.capacity[2 * edge]
    for store in range(len(stores.edge)):
        row[vertices + edges + store] = stores.held[store]
