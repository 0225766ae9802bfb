"""Lists load pockets: connected sets of vertices that might go short."""

from typing import NamedTuple

import numpy as np

from ....flow.graph import SOURCE, Graph, Levels, Steps
from ....flow.jit import Array, compiled, kernel
from .risks import Work, surround, weigh_cut

_LARGEST_GROWN = 6  # vertices; larger sets are too many to list, and are left to the scouting draws
_WORTH_GROWING = 1e-5  # of the riskiest pocket's chance or mean; one more vertex can take an outage off what it needs


class Pockets(NamedTuple):
    """Pocket i is `members[start[i] : start[i + 1]]`."""

    members: Array  # int32[]
    start: Array  # int64[pockets + 1]
    risk: Array  # float64[pockets, 2]: rough, and at each vertex's lowest injection
    known: Array  # int64[a power of 2]: hashes of the pockets met


def new_pockets(vertices: int, capacity: int) -> Pockets:
    members, start = np.empty(2**22 + 2 * vertices, np.int32), np.zeros(capacity + 1, np.int64)
    return Pockets(members, start, np.zeros((capacity, 2)), np.zeros(16 << capacity.bit_length(), np.int64))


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
def _offer(
    graph: Graph,
    levels: Levels,
    lowest: Steps,
    no_terms: Array,
    fewest: int,
    pockets: Pockets,
    count: int,
    end: int,
    work: Work,
) -> int:
    """List the set written after pocket `count - 1`, if it is new, can go short and fits. Returns the new count."""
    members = pockets.members[pockets.start[count] : end]
    full = count == len(pockets.risk) or end + len(work.inside) >= len(pockets.members)
    if full or not _is_new(pockets.known, members):
        return count
    weigh_cut(levels, work, surround(graph, levels, lowest, no_terms, members, work), fewest, False)
    pockets.risk[count, 0], pockets.risk[count, 1], pockets.start[count + 1] = work.risks[0, 0], work.risks[1, 0], end
    return count + (work.risks[0, 0] > 0 or len(members) == 1)


@kernel
def find_pockets(
    graph: Graph,
    levels: Levels,
    lowest: Steps,
    no_terms: Array,
    fewest: int,
    sides: Array,
    pockets: Pockets,
    work: Work,
) -> int:
    """List the connected parts of `sides`, which is erased. Returns how many.

    With no sides, list single vertices and what grows from the likely ones: the cuts of a few links that a draw
    would meet too seldom.
    """
    members, start, count = pockets.members, pockets.start, 0
    for row in range(max(len(sides), 1)):
        for vertex in range(SOURCE + 1, len(work.inside)):
            if len(sides) == 0 or sides[row, vertex]:
                members[start[count]] = vertex
                end = _flood(graph, sides[row], vertex, members, start[count]) if len(sides) else start[count] + 1
                count = _offer(graph, levels, lowest, no_terms, fewest, pockets, count, end, work)
    pocket, chance, mean = 0, 0.0, 0.0
    while len(sides) == 0 and pocket < count < len(pockets.risk):
        first, size, risk = start[pocket], start[pocket + 1] - start[pocket], pockets.risk[pocket]
        if size == 1 or (
            size < _LARGEST_GROWN and (risk[0] > _WORTH_GROWING * chance or risk[1] > _WORTH_GROWING * mean)
        ):
            chance, mean = max(chance, risk[0]), max(mean, risk[1])
            for vertex in members[first : first + size]:
                for other in graph.neighbour[graph.first[vertex] : graph.first[vertex + 1]]:
                    fresh = other != SOURCE
                    for index in range(size):
                        members[start[count] + index] = members[first + index]
                        fresh &= members[first + index] != other
                    members[start[count] + size] = other
                    if fresh:
                        count = _offer(
                            graph, levels, lowest, no_terms, fewest, pockets, count, start[count] + size + 1, work
                        )
        pocket += 1
    return count
