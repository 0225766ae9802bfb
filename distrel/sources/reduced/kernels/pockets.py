"""Lists load pockets: connected sets of vertices that might go short."""

from typing import NamedTuple

import numpy as np

from ....flow.graph import SOURCE, Graph, Levels, Steps
from ....flow.jit import Array, compiled, kernel
from .risks import CutScratch, surround, weigh_cut

_LARGEST_GROWN = 6  # vertices; larger sets are too many to list, and are left to the scouting draws
_WORTH_GROWING = 1e-5  # of the riskiest pocket's chance or mean; one more vertex can take an outage off what it needs
_AT_ONCE = 4096  # rows beyond the capacity, so that a nearly full list still has many sets weighed in a turn

KEPT, LISTED, GROWN = range(3)


class Pockets(NamedTuple):
    """Pocket i is `members[start[i] : start[i + 1]]`."""

    members: Array  # int32[]
    start: Array  # int64[pockets + 1]
    risk: Array  # float64[pockets, 2]: rough, and at each vertex's lowest injection
    known: Array  # int64[a power of 2]: hashes of the pockets met
    counts: Array  # int64[3]: those weighed and kept; with those that wait to be; and those that have been grown
    riskiest: Array  # float64[2]: of the grown


def new_pockets(vertices: int, capacity: int) -> Pockets:
    rows, members = capacity + _AT_ONCE, np.empty(2**22 + 2 * vertices, np.int32)
    known, counts = np.zeros(16 << capacity.bit_length(), np.int64), np.zeros(3, np.int64)
    return Pockets(members, np.zeros(rows + 1, np.int64), np.zeros((rows, 2)), known, counts, np.zeros(2))


@compiled
def _flood(graph: Graph, side: Array, start: int, members: Array, used: int) -> int:
    side[start], members[used] = 0, start
    scanned, used = used, used + 1
    while scanned < used:
        vertex = members[scanned]
        scanned += 1
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            if side[graph.neighbour[slot]]:
                side[graph.neighbour[slot]], members[used] = 0, graph.neighbour[slot]
                used += 1
    return used


@compiled
def _is_new(known: Array, members: Array) -> bool:
    """A collision only repeats a pocket."""
    code = 0
    for vertex in members:
        mixed = vertex * 0x2545F4914F6CDD1D
        code += (mixed ^ (mixed >> 31)) * 0x2545F4914F6CDD1D
    slot = (code >> 32) & (len(known) - 1)
    before, known[slot] = known[slot], code
    return before != code


@compiled
def _offer(graph: Graph, pockets: Pockets, end: int) -> bool:
    """List the set written after the last, if it is new. Returns whether there was room."""
    count = pockets.counts[LISTED]
    if count == len(pockets.risk) or end + len(graph.first) >= len(pockets.members):
        return False
    pockets.start[count + 1] = end
    pockets.counts[LISTED] += _is_new(pockets.known, pockets.members[pockets.start[count] : end])
    return True


@kernel
def list_parts(graph: Graph, sides: Array, pockets: Pockets) -> None:
    """The connected parts of `sides`, which is erased. With no sides, the single vertices."""
    for row in range(max(len(sides), 1)):
        for vertex in range(SOURCE + 1, len(graph.first) - 1):
            if len(sides) == 0 or sides[row, vertex]:
                first = pockets.start[pockets.counts[LISTED]]
                pockets.members[first] = vertex
                end = _flood(graph, sides[row], vertex, pockets.members, first) if len(sides) else first + 1
                _offer(graph, pockets, end)


@kernel
def weigh_pockets(
    graph: Graph,
    levels: Levels,
    lowest: Steps,
    no_terms: Array,
    fewest: int,
    start: Array,
    members: Array,
    work: CutScratch,
    risk: Array,
) -> None:
    for row in range(len(risk)):
        count = surround(graph, levels, lowest, no_terms, members[start[row] : start[row + 1]], work)
        weigh_cut(levels, work, count, fewest, False)
        risk[row, 0], risk[row, 1] = work.risks[0, 0], work.risks[1, 0]


@compiled
def _keep(pockets: Pockets) -> None:
    """Of the sets just weighed, the single vertices and those that can go short."""
    members, start, risk, kept = pockets.members, pockets.start, pockets.risk, pockets.counts[KEPT]
    first = start[kept]
    for row in range(kept, pockets.counts[LISTED]):
        size = start[row + 1] - first
        if risk[row, 0] > 0 or size == 1:
            for index in range(size):
                members[start[kept] + index] = members[first + index]
            risk[kept, 0], risk[kept, 1], start[kept + 1] = risk[row, 0], risk[row, 1], start[kept] + size
            kept += 1
        first += size
    pockets.counts[KEPT] = pockets.counts[LISTED] = kept


@kernel
def grow_pockets(graph: Graph, pockets: Pockets) -> None:
    """List the likely pockets with one more vertex: the cuts of a few links that a draw would meet too seldom."""
    _keep(pockets)
    members, start, counts, riskiest = pockets.members, pockets.start, pockets.counts, pockets.riskiest
    began = counts[GROWN]
    while counts[GROWN] < counts[KEPT] < len(pockets.risk) - _AT_ONCE:
        first, risk = start[counts[GROWN]], pockets.risk[counts[GROWN]]
        size = start[counts[GROWN] + 1] - first
        is_likely = risk[0] > _WORTH_GROWING * riskiest[0] or risk[1] > _WORTH_GROWING * riskiest[1]
        if size == 1 or (size < _LARGEST_GROWN and is_likely):
            riskiest[0], riskiest[1] = max(riskiest[0], risk[0]), max(riskiest[1], risk[1])
            for vertex in members[first : first + size]:
                for other in graph.neighbour[graph.first[vertex] : graph.first[vertex + 1]]:
                    fresh, end = other != SOURCE, start[counts[LISTED]]
                    for index in range(size):
                        members[end + index] = members[first + index]
                        fresh &= members[first + index] != other
                    members[end + size] = other
                    if fresh and not _offer(graph, pockets, end + size + 1):
                        counts[GROWN] += counts[GROWN] == began  # each turn must get further
                        return
        counts[GROWN] += 1
