"""Finds the table's groups that clash with a given one, and queues their unions.

Likely clashes are taken one by one, so that each union counts once. The rest are summed in bulk and stay open.
"""

from typing import NamedTuple

import numpy as np

from ....flow.jit import Array, compiled
from .table import ANY_ORDER, AS_LARGEST, BEST, MASS, SHED_BOUND, WIDTH, GroupTable, Index, cell_of, find_slot, stake_of

FOR_LOSS, FOR_UNMET = 1, 2
"""What a union is queued for. One with a fatal part is a loss already, and matters only to the unmet demand."""
LOSS, ANY, MOST_SHED = range(3)
"""Sums over open unions: of the probability of those FOR_LOSS, of all, and of probability times bound on shedding."""
OUTSIDE = -1
"""In place of a group's row, if it is not in the table."""


class Queue(NamedTuple):
    """The unions that one root has reached."""

    members: Array  # int32[unions, WIDTH]
    probability: Array  # float64[unions]
    purpose: Array  # uint8[unions]: FOR_LOSS, FOR_UNMET or both
    home: Array  # int32[unions]: its slot
    slots: Array  # int32[2 unions]: a hash table of union + 1
    counts: Array  # int64[3]: the unions, the scans, and the entries looked at
    open: Array  # float64[3]: LOSS, ANY and MOST_SHED
    met: Array  # int64[groups]: the last scan that met each group of the table
    owner: Array  # int32[levels]
    # A set of groups under way, by its size:
    union: Array  # int32[WIDTH + 1, WIDTH]
    chance: Array  # float64[WIDTH + 1]
    place: Array  # int64[WIDTH + 1, 4]: the room left, the purpose, and the cell and entry to try next


def new_queue(capacity: int, groups: int, owner: Array) -> Queue:
    """`capacity` must be a power of 2."""
    return Queue(
        np.empty((capacity, WIDTH), np.int32),
        np.empty(capacity),
        np.empty(capacity, np.uint8),
        np.empty(capacity, np.int32),
        np.zeros(2 * capacity, np.int32),
        np.zeros(3, np.int64),
        np.zeros(3),
        np.zeros(groups, np.int64),
        owner,
        np.zeros((WIDTH + 1, WIDTH), np.int32),
        np.zeros(WIDTH + 1),
        np.zeros((WIDTH + 1, 4), np.int64),
    )


@compiled
def leave_open(sums: Array, purpose: int, mass: float, staked: float) -> None:
    if purpose & FOR_LOSS:
        sums[LOSS] += mass
    if purpose & FOR_UNMET:
        sums[ANY] += mass
        sums[MOST_SHED] += staked


@compiled
def _unite(owner: Array, first: Array, second: Array, union: Array) -> int:
    """Merge two rows of members. Returns the size, which may exceed WIDTH, or 0 if they share an edge."""
    one = other = size = 0
    while True:
        mine, theirs = first[one] if one < WIDTH else -1, second[other] if other < WIDTH else -1
        if mine < 0 and theirs < 0:
            break
        if mine >= 0 and theirs >= 0 and owner[mine] == owner[theirs]:
            return 0
        if theirs < 0 or 0 <= mine < theirs:
            level, one = mine, one + 1
        else:
            level, other = theirs, other + 1
        if size < WIDTH:
            union[size] = level
        size += 1
    for place in range(size, WIDTH):
        union[place] = -1
    return size


@compiled
def _enqueue(table: GroupTable, index: Index, queue: Queue, union: Array, probability: float, purpose: int) -> None:
    slot = find_slot(queue.slots, queue.members, union)
    if queue.slots[slot]:  # it may have come by way of a fatal part before
        if queue.purpose[queue.slots[slot] - 1] & FOR_LOSS or not purpose & FOR_LOSS:
            return
        purpose = FOR_LOSS
    elif index.slots[find_slot(index.slots, table.members, union)]:
        return
    row = queue.counts[0]
    if row == len(queue.purpose):
        leave_open(queue.open, purpose, probability, probability * stake_of(index, union))
        return
    queue.counts[0] = queue.slots[slot] = row + 1
    queue.probability[row], queue.purpose[row], queue.home[row] = probability, purpose, slot
    for place in range(WIDTH):
        queue.members[row, place] = union[place]


@compiled
def _join(table: GroupTable, index: Index, queue: Queue, size: int, other: int) -> bool:
    """Extend the set under way by a group of the table. Returns whether the union can occur, and fits a row."""
    outages = _unite(queue.owner, queue.union[size], table.members[other], queue.union[size + 1])
    chance = queue.chance[size + 1] = queue.chance[size] * table.probability[other]
    purpose = queue.place[size + 1, 1] = queue.place[size, 1] & (
        FOR_UNMET if table.shed[other] else FOR_LOSS | FOR_UNMET
    )
    queue.counts[2] += 1
    if outages > WIDTH:
        shed_bound = stake_of(index, queue.union[size]) + stake_of(index, table.members[other])
        leave_open(queue.open, purpose, chance, chance * shed_bound)
    return 0 < outages <= WIDTH and purpose != 0


@compiled
def _pairs(
    table: GroupTable, index: Index, queue: Queue, row: int, half: int, left: int, shed_bound: float, finest: float
) -> None:
    """The groups that overload a half-edge together with the given one, which leaves `left` of its room.

    Two groups of the table meet from both sides. So the one with the first outage queues their union, and each
    takes half of what is summed in bulk.
    """
    probability, mass, staked = queue.chance[0], 0.0, 0.0
    for cell in range(left // index.cell[half] + 1, index.above.shape[1]):
        above = index.above[half, cell]
        if probability * above[BEST] < finest:
            mass, staked = mass + above[MASS], staked + above[SHED_BOUND]
            break
        for entry in range(index.start[half, cell], index.start[half, cell + 1]):
            if probability * index.sums[entry, BEST] < finest:
                mass, staked = mass + index.sums[entry, MASS], staked + index.sums[entry, SHED_BOUND]
                break
            other = index.group[entry]
            if index.load[entry] > left and queue.met[other] != queue.counts[1]:
                queue.met[other] = queue.counts[1]
                is_mine = row == OUTSIDE or queue.union[0, 0] < table.members[other, 0]
                if is_mine and _join(table, index, queue, 0, other):
                    _enqueue(table, index, queue, queue.union[1], queue.chance[1], queue.place[1, 1])
    share = probability if row == OUTSIDE else probability / 2
    leave_open(queue.open, queue.place[0, 1], share * mass, share * (mass * shed_bound + staked))


@compiled
def _crowds(table: GroupTable, index: Index, queue: Queue, row: int, half: int, load: int, finest: float) -> None:
    """The sets of two or more groups that overload a half-edge with the given one, from the largest load down.

    If the given group is in the table, only the sets in which its own load is the largest.
    """
    overflows, unit, place = index.overflows[index.row[half]], index.cell[half], queue.place
    left, size = index.room[half] - load, 0
    own_cell = cell_of(index, half, load)
    cell = min((left - 1) // unit + 1, len(overflows) if row == OUTSIDE else own_cell)
    place[0, 0], place[0, 2], place[0, 3] = left, cell, index.start[half, cell]
    while size >= 0:
        left, cell, entry = place[size, 0], place[size, 2], place[size, 3]
        if entry == index.start[half, cell + 1]:
            place[size, 2], place[size, 3] = cell - 1, index.start[half, cell - 1]
            size -= cell == 1
            continue
        rest, rest_staked = overflows[cell, max(left // unit - cell, 0)]
        if size and cell * unit > left:  # one more load may be enough
            rest += 1.0
        chance = queue.chance[size]
        if chance * index.sums[entry, BEST] * min(rest, 1.0) < finest or rest == 0:
            mass, shed_bound = chance * index.sums[entry, MASS], stake_of(index, queue.union[size])
            staked = (mass * shed_bound + chance * index.sums[entry, SHED_BOUND]) * rest + mass * rest_staked
            leave_open(queue.open, place[size, 1], mass * min(rest, 1.0), staked)
            place[size, 3] = index.start[half, cell + 1]
            continue
        place[size, 3] += 1
        other, overloads = index.group[entry], index.load[entry] > left
        is_larger = row != OUTSIDE and cell == own_cell and other < row
        if is_larger or (overloads and size == 0) or not _join(table, index, queue, size, other):
            continue
        if overloads:
            _enqueue(table, index, queue, queue.union[size + 1], queue.chance[size + 1], place[size + 1, 1])
        else:
            size += 1
            place[size, 0], place[size, 2], place[size, 3] = left - index.load[entry], cell, entry + 1


@compiled
def scan(
    table: GroupTable,
    index: Index,
    queue: Queue,
    row: int,
    members: Array,
    probability: float,
    purpose: int,
    halves: Array,
    loads: Array,
    finest: float,
) -> None:
    """Queue the unions with this group that are at least as likely as `finest`, and leave the rest open."""
    queue.counts[1] += 1
    queue.chance[0], queue.place[0, 1] = probability, purpose
    for place in range(WIDTH):
        queue.union[0, place] = members[place]
    shed_bound, order = stake_of(index, members), ANY_ORDER if row == OUTSIDE else AS_LARGEST
    for entry in range(len(halves)):
        half = halves[entry]
        left = index.room[half] - loads[entry]
        _pairs(table, index, queue, row, half, left, shed_bound, finest)
        if left:
            crowd = index.crowd[half, left // index.cell[half]]
            mass = probability * crowd[order + MASS]
            if mass >= finest and mass > 0 and index.row[half]:
                _crowds(table, index, queue, row, half, loads[entry], finest)
            else:
                leave_open(queue.open, purpose, mass, mass * shed_bound + probability * crowd[order + SHED_BOUND])
