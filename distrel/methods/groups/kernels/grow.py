"""Lists the groups that grow from a root outage, down to a threshold."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.graph import Graph, Levels
from ....flow.jit import Array, compiled, kernel
from ...fatal_cuts.kernels import CutBuffer, add_cut
from .clashes import ANY, FOR_LOSS, FOR_UNMET, OUTSIDE, Queue, leave_open, scan
from .repair import Prices, Repairer, repair_group
from .table import WIDTH, GroupTable, Index, find_slot, stake_of

OPEN, FRONTIER, OTHER = range(3)
"""The rows of the sums. FRONTIER is what would be OPEN with nothing listed beyond the table."""
FATAL, EXCESS, SHEDDING = range(3)
"""The columns of OTHER: -log Pr[no fatal group], what groups shed beyond their members, and the mass that sheds."""
NEW, KEPT, KEPT_LOADS = range(3)
BUCKET, BUCKETS = 1.4, 20  # fine enough to size the next round, and reaching past all that is queued
_SUBSETS_UP_TO = 8  # members; a larger fatal group counts even if a part of it is fatal, which only costs width


class Thresholds(NamedTuple):
    """A union's priority is its probability times the sum of 1, if it matters to a loss, and its relative shedding.

    That is its bound on shedding over `usual_shed_bound`.
    """

    listing: float  # a union with this priority is repaired
    earlier: float  # and was so in the last round
    keeping: float  # and joins the next table
    finest: float  # a union with this probability is taken on its own
    finest_in_table: float  # the same for a union of the table's own groups
    usual_shed_bound: float


class Grown(NamedTuple):
    sums: Array  # float64[3, 3]
    counts: Array  # int64[3]
    work: Array  # float64[roots, 2]: the groups that each one scanned, and the unions that it queued
    waiting: Array  # int64[BUCKETS]: the unions left open, by how many factors of BUCKET they miss the listing
    new: GroupTable  # for the log, without loads
    kept: GroupTable
    cuts: CutBuffer
    part: Array  # int32[WIDTH]: work space


@compiled
def _has_fatal_part(table: GroupTable, index: Index, members: Array, part: Array) -> bool:
    size = 0
    while size < WIDTH and members[size] >= 0:
        size += 1
    for subset in range(1, (1 << size) - 1 if size <= _SUBSETS_UP_TO else 0):
        count = 0
        for place in range(WIDTH):
            part[place] = -1
            if subset >> place & 1:
                part[count] = members[place]
                count += 1
        row = index.slots[find_slot(index.slots, table.members, part)]
        if row and table.shed[row - 1]:
            return True
    return False


@compiled
def _write(table: GroupTable, row: int, members: Array, probability: float, shed: int) -> None:
    table.probability[row], table.shed[row] = probability, shed
    for place in range(WIDTH):
        table.members[row, place] = members[place]


@compiled
def _keep(grown: Grown, repairer: Repairer, members: Array, probability: float, shed: int, loads: int) -> None:
    kept, row, first = grown.kept, grown.counts[KEPT], grown.counts[KEPT_LOADS]
    if row < len(kept.shed) and first + loads <= len(kept.load):
        _write(kept, row, members, probability, shed)
        for entry in range(loads):
            kept.load_half[first + entry], kept.load[first + entry] = repairer.load_half[entry], repairer.load[entry]
        grown.counts[KEPT] += 1
        grown.counts[KEPT_LOADS] = kept.load_start[row + 1] = first + loads


@compiled
def _count_fatal(
    graph: Graph,
    table: GroupTable,
    index: Index,
    queue: Queue,
    repairer: Repairer,
    alone: Array,
    grown: Grown,
    members: Array,
    probability: float,
    purpose: int,
    shed: int,
    loads: int,
) -> None:
    """Add a group that has just been repaired, and sheds, to the sums and the cuts."""
    sums = grown.sums[OTHER]
    if purpose & FOR_LOSS and not _has_fatal_part(table, index, members, grown.part):
        sums[FATAL] -= math.log1p(-probability) if probability < 1 else -np.inf
    if purpose & FOR_UNMET:
        excess = shed
        for level in members:
            excess -= alone[level] if level >= 0 else 0
        sums[EXCESS] += probability * max(excess, 0)
        sums[SHEDDING] += probability
        before = queue.open[0], queue.open[1], queue.open[2]
        queue.open[ANY] = 0.0
        scan(
            table,
            index,
            queue,
            OUTSIDE,
            members,
            1.0,
            FOR_UNMET,
            repairer.load_half[:loads],
            repairer.load[:loads],
            np.inf,
        )
        add_cut(graph, repairer.flow, repairer.owner, members, probability, queue.open[ANY], grown.cuts)
        queue.open[0], queue.open[1], queue.open[2] = before


@kernel
def grow_groups(
    graph: Graph,
    levels: Levels,
    table: GroupTable,
    index: Index,
    repairer: Repairer,
    prices: Prices,
    alone: Array,
    rows: Array,
    ends: Array,
    residue: int,
    modulus: int,
    thresholds: Thresholds,
    queue: Queue,
    grown: Grown,
) -> None:
    """Root i owns the table's `rows[ends[i] : ends[i + 1]]`. `alone` is what each level sheds by itself.

    A large root is shared by `modulus` tasks. Each grows its own `residue` of the unions that leave the table, and
    the first counts all else.
    """
    sums, both = grown.sums, FOR_LOSS | FOR_UNMET
    for root in range(len(ends) - 1):
        scans = queue.counts[1]
        for row in rows[ends[root] : ends[root + 1]]:
            members, probability, first = table.members[row], table.probability[row], table.load_start[row]
            halves, loads = (
                table.load_half[first : table.load_start[row + 1]],
                table.load[first : table.load_start[row + 1]],
            )
            purpose = FOR_UNMET if table.shed[row] else both
            scan(table, index, queue, row, members, probability, purpose, halves, loads, thresholds.finest_in_table)
            if table.shed[row] and residue == 0:
                shed, count = repair_group(graph, levels, repairer, prices, members)
                _count_fatal(
                    graph, table, index, queue, repairer, alone, grown, members, probability, both, shed, count
                )
        frontier, row = queue.counts[0], 0
        for column in range(3):
            queue.open[column] *= residue == 0
            sums[FRONTIER, column] += queue.open[column]
        while row < queue.counts[0]:
            members, probability, purpose = queue.members[row], queue.probability[row], queue.purpose[row]
            row += 1
            if row <= frontier and row % modulus != residue:
                continue
            shed_bound = stake_of(index, members)
            if row <= frontier:
                leave_open(sums[FRONTIER], purpose, probability, probability * shed_bound)
            priority = probability * ((purpose & FOR_LOSS) + shed_bound / thresholds.usual_shed_bound)
            if priority < thresholds.listing:
                leave_open(queue.open, purpose, probability, probability * shed_bound)
                bucket, bound = 0, thresholds.listing / BUCKET
                while priority < bound and bucket < BUCKETS - 1:
                    bucket, bound = bucket + 1, bound / BUCKET
                grown.waiting[bucket] += 1
                continue
            shed, count = repair_group(graph, levels, repairer, prices, members)
            if priority < thresholds.earlier and purpose & FOR_UNMET:
                if grown.counts[NEW] < len(grown.new.shed):
                    _write(grown.new, grown.counts[NEW], members, probability, shed)
                grown.counts[NEW] += 1
            if priority >= thresholds.keeping:
                _keep(grown, repairer, members, probability, shed, count)
            if shed:
                _count_fatal(
                    graph, table, index, queue, repairer, alone, grown, members, probability, purpose, shed, count
                )
                purpose &= FOR_UNMET
            halves, loads = repairer.load_half[:count], repairer.load[:count]
            scan(table, index, queue, OUTSIDE, members, probability, purpose, halves, loads, thresholds.finest)
        for column in range(3):
            sums[OPEN, column] += queue.open[column]
            queue.open[column] = 0.0
        for row in range(queue.counts[0]):
            queue.slots[queue.home[row]] = 0
        grown.work[root, 0], grown.work[root, 1] = queue.counts[1] - scans, queue.counts[0]
        queue.counts[0] = 0
