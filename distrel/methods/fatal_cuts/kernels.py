"""Collects fatal cuts, and bounds the chance that each is the first of its rivals to be out."""

from typing import NamedTuple

import numpy as np

from ...flow.graph import Graph, Levels, Steps
from ...flow.jit import Array, compiled, kernel
from ...flow.max_flow import REGION, SEALED, Flow

PROBABILITY, CLASH, IS_WHOLE = range(3)


class CutBuffer(NamedTuple):
    used: Array  # int64[1]
    members: Array  # int32[cuts, width]: the levels of the outages that enter the region, then -1
    values: Array  # float64[cuts, 3]: its group's PROBABILITY and chance of a CLASH; whether it IS_WHOLE in the cut
    start: Array  # int64[cuts + 1]
    region: Array  # int32[]


def new_cut_buffer(cuts: int, width: int, vertices: int) -> CutBuffer:
    members, values = np.empty((cuts, width), np.int32), np.empty((cuts, 3))
    return CutBuffer(np.zeros(1, np.int64), members, values, np.zeros(cuts + 1, np.int64), np.empty(vertices, np.int32))


@compiled
def add_cut(
    graph: Graph, flow: Flow, owner: Array, members: Array, probability: float, clash: float, cuts: CutBuffer
) -> None:
    """Add the flow's deficit region, if there is room, with those of the outages that enter it."""
    row, size = cuts.used[0], flow.counts[REGION]
    if row == len(cuts.values) or cuts.start[row] + size > len(cuts.region):
        return
    count, whole = 0, True
    for place in range(len(members)):
        cuts.members[row, place] = -1
        if members[place] >= 0:
            edge = owner[members[place]]
            head, tail = flow.seen[graph.target[2 * edge]] == SEALED, flow.seen[graph.target[2 * edge + 1]] == SEALED
            if head != tail and (head or graph.two_way[edge]):
                cuts.members[row, count] = members[place]
                count += 1
            else:
                whole = False
    cuts.values[row, PROBABILITY], cuts.values[row, CLASH], cuts.values[row, IS_WHOLE] = probability, clash, whole
    for index in range(size):
        cuts.region[cuts.start[row] + index] = flow.region[index]
    cuts.used[0], cuts.start[row + 1] = row + 1, cuts.start[row] + size


@kernel
def weigh_regions(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    term_start: Array,
    falling: Array,
    start: Array,
    region: Array,
    mark: Array,
    margin: Array,
    coefficient: Array,
    unsettled: Array,
) -> None:
    """For each region, write its `margin` with everything up and no series, and its `coefficient` of each series.

    `unsettled[cut]` sums `falling`, each edge's chance of an outage, over the edges inside and those that cross.
    """
    for cut in range(len(margin)):
        vertices = region[start[cut] : start[cut + 1]]
        for vertex in vertices:
            mark[vertex] = cut + 1
        for vertex in vertices:
            margin[cut] += steps.base[vertex]
            for term in range(term_start[vertex], term_start[vertex + 1]):
                coefficient[cut, steps.column[term]] += steps.coefficient[term]
            for slot in range(graph.first[vertex], graph.first[vertex + 1]):
                half, inside = graph.half[slot], mark[graph.neighbour[slot]] == cut + 1
                unsettled[cut, 0 if inside else 1] += falling[half >> 1] / (1 + inside)
                if not inside and (half & 1 or graph.two_way[half >> 1]):
                    margin[cut] += levels.value[levels.start[(half >> 1) + 1] - 1]


class Rivals(NamedTuple):
    """Linked lists of the cuts counted so far, by outage and by vertex. Entries are counted from 1."""

    latest: Array  # int32[levels + vertices]: each list's last entry
    length: Array  # int32[levels + vertices]
    mass: Array  # float64[levels + vertices]: the sum of its cuts' probabilities
    earlier: Array  # int32[entries + 1]
    holder: Array  # int32[entries + 1]: its cut
    met: Array  # int32[cuts]: the last cut that was compared with each, plus 1


def new_rivals(lists: int, entries: int, cuts: int) -> Rivals:
    latest, length, earlier, holder, met = (
        np.zeros(size, np.int32) for size in (lists, lists, entries + 1, entries + 1, cuts)
    )
    return Rivals(latest, length, np.zeros(lists), earlier, holder, met)


@compiled
def _none_out(members: Array, hazard: Array, rivals: Rivals, cut: int, key: int, relative: bool) -> float:
    """The product of the chances that a list's rivals are not out, given the cut; if `relative`, over their own."""
    entry, product = rivals.latest[key], 1.0
    while entry:
        rival, entry = rivals.holder[entry], rivals.earlier[entry]
        if rivals.met[rival] != cut + 1:
            rivals.met[rival], whole, rest = cut + 1, 1.0, 1.0
            for level in members[rival]:
                if level < 0:
                    break
                shared = False
                for mine in members[cut]:
                    shared |= mine == level
                whole *= hazard[level]
                rest *= 1.0 if shared else hazard[level]
            product *= (1 - rest) / (1 - whole) if relative else 1 - rest
    return product


@compiled
def _enlist(rivals: Rivals, key: int, entry: int, cut: int, probability: float) -> int:
    rivals.holder[entry], rivals.earlier[entry], rivals.latest[key] = cut, rivals.latest[key], entry
    rivals.length[key] += 1
    rivals.mass[key] += probability
    return entry + 1


@kernel
def first_out(
    members: Array,
    hazard: Array,
    order: Array,
    start: Array,
    region: Array,
    effort: Array,
    everywhere: bool,
    rivals: Rivals,
    chances: Array,
) -> None:
    """Bound from below the chance that each cut is out and no earlier rival is, by Harris's inequality.

    Rivals share an outage or a vertex; if `everywhere`, all cuts are rivals. Where the rivals by vertex are more
    than the cut's `effort`, a union bound stands in. Where those by outage are, the cut is passed over.
    """
    none_so_far, entry = 1.0, 1
    for cut in order:
        own, size, sharing = 1.0, 0, 0
        while size < members.shape[1] and members[cut, size] >= 0:
            own, sharing, size = own * hazard[members[cut, size]], sharing + rivals.length[members[cut, size]], size + 1
        if sharing > effort[cut]:
            continue
        spared, overlapping, mass = none_so_far, 0, 0.0
        for level in members[cut, :size]:
            spared *= _none_out(members, hazard, rivals, cut, level, everywhere)
        vertices = region[start[cut] : start[cut] if everywhere else start[cut + 1]]
        for vertex in vertices:
            overlapping, mass = (
                overlapping + rivals.length[len(hazard) + vertex],
                mass + rivals.mass[len(hazard) + vertex],
            )
        if overlapping > effort[cut]:
            spared *= 1 - mass
        for vertex in vertices[: len(vertices) * (overlapping <= effort[cut])]:
            spared *= _none_out(members, hazard, rivals, cut, len(hazard) + vertex, False)
        if not spared > 0:
            continue
        chances[cut] = own * spared
        none_so_far *= 1 - own * everywhere
        for level in members[cut, :size]:
            entry = _enlist(rivals, level, entry, cut, own)
        for vertex in vertices:
            entry = _enlist(rivals, len(hazard) + vertex, entry, cut, own)


@kernel
def add_by_step(series: Array, margin: Array, coefficient: Array, chances: Array, deficit: Array, low: Array) -> None:
    """Add each cut's two `chances` to the steps at which it is short, the second times its deficit.

    `series` is int64[columns, steps], and `deficit` is work space.
    """
    for cut in range(len(margin)):
        for step in range(len(deficit)):
            deficit[step] = -margin[cut]
        for column in range(len(series)):
            if coefficient[cut, column]:
                for step in range(len(deficit)):
                    deficit[step] -= coefficient[cut, column] * series[column, step]
        for step in range(len(deficit)):
            low[0, step] += chances[0, cut] if deficit[step] > 0 else 0.0
            low[1, step] += chances[1, cut] * max(deficit[step], 0)
