"""Splits deficit regions into connected pockets, and rates how likely each is to go short."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.convolution import Terms, beyond, tabulate
from ....flow.graph import SOURCE, Graph, Levels
from ....flow.jit import Array, compiled, kernel

_LARGEST_GROWN = 6


class Pockets(NamedTuple):
    """Pocket i is `members[ends[i] : ends[i + 1]]`."""

    safe: Array  # int32[edges]: lower levels are left out of the chances
    injection: Array  # int64[vertices]
    members: Array  # int32[]
    ends: Array  # int64[pockets + 1]
    chance: Array  # float64[pockets]: a rough one
    inside: Array  # bool[vertices], all false between pockets
    known: Array  # int64[a power of 2]: hashes of the pockets met


def new_pockets(safe: Array, injection: Array, capacity: int) -> Pockets:
    members, ends = np.empty(2**22 + 2 * len(injection), np.int32), np.zeros(capacity + 1, np.int64)
    inside, known = np.zeros(len(injection), np.bool_), np.zeros(2**17, np.int64)
    return Pockets(safe, injection, members, ends, np.zeros(capacity), inside, known)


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
    """A collision only loses a candidate or repeats one."""
    code = 0
    for vertex in members:
        mixed = vertex * 0x2545F4914F6CDD1D
        code += (mixed ^ (mixed >> 31)) * 0x2545F4914F6CDD1D
    slot = (code >> 40) & (len(known) - 1)
    before, known[slot] = known[slot], code
    return before != code


@compiled
def _rate(
    graph: Graph,
    levels: Levels,
    safe: Array,
    injection: Array,
    members: Array,
    inside: Array,
    terms: Terms,
    table: Array,
) -> float:
    for vertex in members:
        inside[vertex] = True
    count, margin = 0, 0.0
    for vertex in members:
        margin += injection[vertex]
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            edge = graph.half[slot] >> 1
            if not inside[graph.neighbour[slot]] and (graph.half[slot] & 1 or graph.two_way[edge]):
                terms.lower[count], terms.upper[count] = safe[edge], levels.start[edge + 1] - 1
                margin += levels.value[terms.upper[count]]
                count += terms.upper[count] > terms.lower[count]
    for vertex in members:
        inside[vertex] = False
    whole = int(min(margin, 2.0**61))
    grid = max(whole, 0) // (table.shape[1] - 2) + 1
    # Terms are rounded down, so give back half a cell for each of the few that a loss takes.
    return beyond(table, tabulate(levels, terms, count, grid, whole, table), grid, whole - min(count, 4) * grid // 2)[0]


@compiled
def _offer(graph: Graph, levels: Levels, pockets: Pockets, count: int, end: int, terms: Terms, table: Array) -> int:
    """List the set written after pocket `count - 1`, if it is new and fits. Returns the new count."""
    members = pockets.members[pockets.ends[count] : end]
    full = count == len(pockets.chance) or end + len(pockets.inside) >= len(pockets.members)
    if full or not _is_new(pockets.known, members):
        return count
    chance = _rate(graph, levels, pockets.safe, pockets.injection, members, pockets.inside, terms, table)
    pockets.chance[count], pockets.ends[count + 1] = chance, end
    return count + (chance > 0 or len(members) == 1)


@kernel
def find_pockets(graph: Graph, levels: Levels, sides: Array, pockets: Pockets, terms: Terms, table: Array) -> int:
    """List single vertices, the pockets of `sides` (which is erased), and what grows from the likely small ones.

    Growing finds the cuts of a few links that a sample would meet too seldom. Returns the number listed.
    """
    members, ends, count = pockets.members, pockets.ends, 0
    for vertex in range(SOURCE + 1, len(pockets.inside)):
        members[ends[count]] = vertex
        count = _offer(graph, levels, pockets, count, ends[count] + 1, terms, table)
    for row in range(len(sides)):
        for vertex in range(SOURCE + 1, len(pockets.inside)):
            if sides[row, vertex] and count < len(pockets.chance) // 2:
                end = _flood(graph, sides[row], vertex, members, ends[count])
                count = _offer(graph, levels, pockets, count, end, terms, table)
    pocket, best = 0, 0.0
    while pocket < count < len(pockets.chance):
        first, size = ends[pocket], ends[pocket + 1] - ends[pocket]
        if size == 1 or (size < _LARGEST_GROWN and pockets.chance[pocket] > 1e-5 * best):
            best = max(best, pockets.chance[pocket])
            for vertex in members[first : first + size]:
                for other in graph.neighbour[graph.first[vertex] : graph.first[vertex + 1]]:
                    fresh = other != SOURCE
                    for index in range(size):
                        members[ends[count] + index] = members[first + index]
                        fresh &= members[first + index] != other
                    members[ends[count] + size] = other
                    if fresh:
                        count = _offer(graph, levels, pockets, count, ends[count] + size + 1, terms, table)
        pocket += 1
    return count


@compiled
def _mean_shortfall(levels: Levels, edges: Array, slope: float) -> float:
    total = 0.0
    for edge in edges:
        lowest, top = levels.start[edge], levels.start[edge + 1] - 1
        mass = moment = 0.0
        for level in range(lowest, top + 1):
            weight = levels.probability[level] * math.exp(slope * (levels.value[lowest] - levels.value[level]))
            mass += weight
            moment += weight * (levels.value[top] - levels.value[level])
        total += moment / mass
    return total


@kernel
def find_slope(levels: Levels, edges: Array, span: float, target: float) -> float:
    """The exponential tilt under which these edges fall `target` short of their top levels, on average."""
    low, high = 0.0, 1 / span
    while high * span < 1e6 and _mean_shortfall(levels, edges, high) < target:
        low, high = high, 4 * high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _mean_shortfall(levels, edges, middle) < target else (low, middle)
    return low
