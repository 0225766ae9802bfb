"""The table of likeliest groups, indexed by the half-edges that they load.

A half-edge's room is cut into cells. Its loads are kept by their number of cells, rounded up, and within that in
falling order of probability. Loads that fill the room come last, in a cell of their own.
"""

from typing import NamedTuple

import numpy as np

from ....flow.jit import Array, compiled, kernel

WIDTH = 12
"""The most outages in a group. A larger one stays open."""

MASS, SHED_BOUND, BEST = range(3)
ANY_ORDER, AS_LARGEST = 0, 2


class GroupTable(NamedTuple):
    """Groups in falling order of probability."""

    members: Array  # int32[groups, WIDTH]: rising level indexes, then -1
    probability: Array  # float64[groups]
    shed: Array  # int64[groups]: the unmet demand with just the group out
    load_start: Array  # int64[groups + 1]
    load_half: Array  # int32[loads]
    load: Array  # int64[loads]


class Index(NamedTuple):
    room: Array  # int64[2 edges]
    cell: Array  # int64[2 edges]: the size of one
    shed_bound: Array  # float64[levels]: the most that leaving this outage unrepaired adds to the unmet demand
    start: Array  # int32[2 edges, cells + 3]: where each cell's entries start
    group: Array  # int32[loads]
    load: Array  # int64[loads]
    sums: Array  # float64[loads, 3]: MASS and MASS times SHED_BOUND from this entry to its cell's end; its probability
    above: Array  # float64[2 edges, cells + 2, 3]: the same over this cell and all higher ones; their BEST probability
    crowd: Array  # float64[2 edges, cells + 1, 4]: see `_sum_crowds`
    row: Array  # int32[2 edges]: its row of `overflows`, or 0
    overflows: Array  # float64[rows, cells + 1, cells + 1, 2]: see `_sum_overflows`
    slots: Array  # int32[a power of 2]: a hash table of group + 1


def new_index(table: GroupTable, room: Array, shed_bound: Array, cells: int, rows: int) -> Index:
    halves, loads = len(room), len(table.load)
    return Index(
        room,
        np.maximum(-(-room // cells), 1),
        shed_bound,
        np.zeros((halves, cells + 3), np.int32),
        np.empty(loads, np.int32),
        np.empty(loads, np.int64),
        np.empty((loads, 3)),
        np.zeros((halves, cells + 2, 3)),
        np.zeros((halves, cells + 1, 4)),
        np.zeros(halves, np.int32),
        np.empty((rows + 1, cells + 1, cells + 1, 2)),
        np.zeros(4 << len(table.shed).bit_length(), np.int32),
    )


@compiled
def cell_of(index: Index, half: int, load: int) -> int:
    return index.above.shape[1] - 1 if load == index.room[half] else (load - 1) // index.cell[half] + 1


@compiled
def stake_of(index: Index, members: Array) -> float:
    shed_bound = 0.0
    for level in members:
        if level < 0:
            break
        shed_bound += index.shed_bound[level]
    return shed_bound


@compiled
def find_slot(slots: Array, rows: Array, members: Array) -> int:
    """The slot of a hash table that names the row with these members, or the empty one where it would go."""
    mixed = 0
    for level in members:
        if level < 0:
            break
        mixed = (mixed ^ (mixed >> 29) ^ (level + 1)) * 0x2545F4914F6CDD1D
    slot = (mixed >> 32) & (len(slots) - 1)
    while slots[slot]:
        row, place = rows[slots[slot] - 1], 0
        while place < WIDTH and row[place] == members[place]:
            place += 1
        if place == WIDTH:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@compiled
def _sum_overflows(index: Index, half: int, overflows: Array) -> None:
    """Sum over the sets of groups that, taken from the largest load down, first exceed some room at their last.

    `overflows[k, n]` bounds their probabilities' sum, and that times `shed_bound`, for loads of at most k cells and
    a room of n whole cells. Sets of j groups from a cell of mass m have a mass of at most m^j / j!.
    """
    cells = len(overflows) - 1
    for room in range(cells + 1):
        overflows[0, room, MASS] = overflows[0, room, SHED_BOUND] = 0.0
    for cell in range(1, cells + 1):
        first, count = index.start[half, cell], index.start[half, cell + 1] - index.start[half, cell]
        for room in range(cells + 1):
            mass, shed_bound = overflows[cell - 1, room, MASS], overflows[cell - 1, room, SHED_BOUND]
            sets = 1.0
            for taken in range(1, min(count, room // cell + 1) + 1):
                shed_bounds = sets * index.sums[first, SHED_BOUND]
                sets *= index.sums[first, MASS] / taken
                left = room - taken * cell
                rest = overflows[cell - 1, left, MASS] if left >= 0 else 1.0
                mass += sets * rest
                shed_bound += shed_bounds * rest + (sets * overflows[cell - 1, left, SHED_BOUND] if left >= 0 else 0.0)
            overflows[cell, room, MASS], overflows[cell, room, SHED_BOUND] = mass, shed_bound


@compiled
def _sum_crowds(index: Index, half: int, overflows: Array) -> float:
    """The same sums over sets of two or more groups, beside a group that leaves n whole cells. Returns the largest.

    `crowd[half, n]` has them for ANY_ORDER, and then for those sets in which that group counts AS_LARGEST.
    """
    cells, largest = len(overflows) - 1, 0.0
    whole = (index.room[half] - 1) // index.cell[half] + 1
    for room in range(whole):
        crowd = index.crowd[half, room]
        for cell in range(1, min(room + 1, cells) + 1):
            first, rest = index.start[half, cell], overflows[cell, max(room - cell, 0)]
            if first < index.start[half, cell + 1]:
                crowd[ANY_ORDER + MASS] += index.sums[first, MASS] * rest[MASS]
                crowd[ANY_ORDER + SHED_BOUND] += (
                    index.sums[first, SHED_BOUND] * rest[MASS] + index.sums[first, MASS] * rest[SHED_BOUND]
                )
            if cell <= whole - room:
                crowd[AS_LARGEST + MASS], crowd[AS_LARGEST + SHED_BOUND] = (
                    crowd[ANY_ORDER + MASS],
                    crowd[ANY_ORDER + SHED_BOUND],
                )
        largest = max(largest, crowd[ANY_ORDER + MASS])
    return largest


@kernel
def fill_index(table: GroupTable, index: Index) -> None:
    """A half-edge gets no row of `overflows` if it has no crowds, or no rows are left."""
    start, cells = index.start, index.crowd.shape[1] - 1
    for entry in range(len(table.load)):
        start[table.load_half[entry], cell_of(index, table.load_half[entry], table.load[entry])] += 1
    used = 0
    for half in range(len(start)):
        for cell in range(cells + 3):
            used += start[half, cell]
            start[half, cell] = used
    for group in range(len(table.shed) - 1, -1, -1):
        index.slots[find_slot(index.slots, table.members, table.members[group])] = group + 1
        probability = table.probability[group]
        shed_bound = probability * stake_of(index, table.members[group])
        for entry in range(table.load_start[group], table.load_start[group + 1]):
            half = table.load_half[entry]
            cell = cell_of(index, half, table.load[entry])
            place = start[half, cell] = start[half, cell] - 1
            index.group[place], index.load[place] = group, table.load[entry]
            above = index.above[half, cell]
            above[MASS] += probability
            above[SHED_BOUND] += shed_bound
            above[BEST] = probability
            index.sums[place, MASS], index.sums[place, SHED_BOUND] = above[MASS], above[SHED_BOUND]
            index.sums[place, BEST] = probability
    rows = 1
    for half in range(len(start)):
        above = index.above[half]
        for cell in range(cells, -1, -1):
            above[cell, MASS] += above[cell + 1, MASS]
            above[cell, SHED_BOUND] += above[cell + 1, SHED_BOUND]
            above[cell, BEST] = max(above[cell, BEST], above[cell + 1, BEST])
        if start[half, cells + 1] - start[half, 1] > 1:
            row = rows if rows < len(index.overflows) else 0
            _sum_overflows(index, half, index.overflows[row])
            if _sum_crowds(index, half, index.overflows[row]) > 0 and row:
                index.row[half] = row
                rows += 1
