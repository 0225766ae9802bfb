"""Grows sets of zones, and rates them by Chernoff's bound."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.draws import uniform
from ....flow.graph import Graph
from ....flow.jit import Array, compiled, kernel

KEY, SCORE, CHANCE, MEAN = range(4)
_SELDOM_WORTH_IT = 100  # times a set's share of what is negligible; below it, the neighbours' conditions are skipped


class Ties(NamedTuple):
    """Zone z is vertex z + 1 of the graph."""

    graph: Graph
    capacity: Array  # int64[2, ties]: the lowest and the top
    slopes: Array
    cumulant: Array  # float64[terms, slopes]


class Conditions(NamedTuple):
    """Upper bounds on the chance that a zone stays in a set, or out of it."""

    grid: Array  # int64[zones]
    staying: Array  # float64[zones, slopes, cells]: Pr[term > cell * grid] under each tilt
    keeping_out: Array  # float64[zones, cells]: Pr[term < (cell + 1) * grid]
    plants: Array  # int64[zones]: the most that they add to a term


class RiskiestSets(NamedTuple):
    """The sets of the largest keys at each step, and bounds on the others together."""

    used: Array  # int64[steps]
    heap: Array  # int32[steps, width]: places in the arrays below, the smallest key first
    number: Array  # int32[steps, width]
    slope: Array  # int32[steps, width]
    margin: Array  # int64[steps, width]
    values: Array  # float64[steps, width, 4]
    rest: Array  # float64[2, steps]
    passed_over: Array  # float64[steps]: the largest key that is not listed


class SetScratch(NamedTuple):
    inside: Array  # bool[zones]
    near: Array  # int64[zones]: a set's zones, then its neighbours
    offset: Array  # int64[zones]: what each one's threshold is beyond its margin
    cumulant: Array  # float64[2, slopes]
    margins: Array  # int64[steps]
    random: Array  # uint64[1]: 0 for none


def new_work(zones: int, slopes: int, steps: int, seed: int = 0) -> SetScratch:
    near, offset, margins = (np.zeros(size, np.int64) for size in (zones, zones, steps))
    return SetScratch(
        np.zeros(zones, np.bool_), near, offset, np.zeros((2, slopes)), margins, np.array([seed], np.uint64)
    )


@compiled
def _joining(ties: Ties, inside: Array, zone: int, cumulant: Array, sign: int) -> int:
    """What a set's margin gains from the ties if the zone joins it. Adds `sign` times what its cumulant gains."""
    graph, gain = ties.graph, 0
    for slope in range(len(cumulant)):
        cumulant[slope] += sign * ties.cumulant[zone, slope]
    for slot in range(graph.first[zone + 1], graph.first[zone + 2]):
        tie, is_in = graph.half[slot] >> 1, inside[graph.neighbour[slot] - 1]
        if graph.two_way[tie] or graph.half[slot] & 1 != is_in:
            way = -1 if is_in else 1
            gain += way * ties.capacity[1, tie]
            for slope in range(len(cumulant) if ties.capacity[0, tie] < ties.capacity[1, tie] else 0):
                cumulant[slope] += sign * way * ties.cumulant[len(inside) + tie, slope]
    return gain


@compiled
def _threshold(ties: Ties, inside: Array, zone: int) -> int:
    """Beyond its margin, the least that a zone of the set must be down, or the most that one outside may be."""
    graph, offset = ties.graph, 0
    for slot in range(graph.first[zone + 1], graph.first[zone + 2]):
        tie, is_in = graph.half[slot] >> 1, inside[graph.neighbour[slot] - 1]
        if graph.two_way[tie] or graph.half[slot] & 1 != is_in:
            offset += (-1 if is_in else 1) * ties.capacity[1 if is_in == inside[zone] else 0, tie]
    return offset


@compiled
def _best_slope(slopes: Array, cumulant: Array, margin: float, slope: int) -> int:
    """The exponent is convex, so walk from the last one."""
    while slope > 1 and cumulant[slope] - cumulant[slope - 1] > (slopes[slope] - slopes[slope - 1]) * margin:
        slope -= 1
    while slope + 1 < len(slopes) and (
        cumulant[slope + 1] - cumulant[slope] < (slopes[slope + 1] - slopes[slope]) * margin
    ):
        slope += 1
    return slope


@compiled
def _make_room(listed: RiskiestSets, step: int, key: float, connected: Array) -> int:
    """The place for a set with this key, or -1. One that loses its place joins the rest."""
    heap, values, count = listed.heap[step], listed.values[step], listed.used[step]
    if count < len(heap):
        listed.used[step] += 1
        hole = place = count
        while hole and values[heap[(hole - 1) >> 1], KEY] > key:
            heap[hole], hole = heap[(hole - 1) >> 1], (hole - 1) >> 1
    else:
        hole, place = 0, heap[0]
        listed.passed_over[step] = max(listed.passed_over[step], min(key, values[place, KEY]))
        if key <= values[place, KEY]:
            return -1
        listed.rest[0, step] += values[place, CHANCE] * connected[listed.number[step, place]]
        listed.rest[1, step] += values[place, MEAN]
        while 2 * hole + 1 < count:
            child = 2 * hole + 1
            child += child + 1 < count and values[heap[child + 1], KEY] < values[heap[child], KEY]
            if values[heap[child], KEY] >= key:
                break
            heap[hole], hole = heap[child], child
    heap[hole] = place
    return place


@compiled
def _surround(ties: Ties, members: Array, margin: Array, work: SetScratch) -> int:
    """Write a set's cumulant, its margins, and its zones and neighbours with their thresholds. Returns their number."""
    graph, inside, capacity, count = ties.graph, work.inside, 0, len(members)
    for slope in range(len(ties.slopes)):
        work.cumulant[0, slope] = 0.0
    for index, zone in enumerate(members):
        capacity += _joining(ties, inside, zone, work.cumulant[0], 1)
        inside[zone], work.near[index] = True, zone
    for zone in members:
        for other in graph.neighbour[graph.first[zone + 1] : graph.first[zone + 2]]:
            is_new = not inside[other - 1]
            for known in work.near[len(members) : count if is_new else 0]:
                is_new &= known != other - 1
            if is_new:
                work.near[count], count = other - 1, count + 1
    for index in range(count):
        work.offset[index] = _threshold(ties, inside, work.near[index])
    for step in range(len(work.margins)):
        work.margins[step] = capacity
    for zone in members:
        inside[zone] = False
        for step in range(len(work.margins)):
            work.margins[step] += margin[zone, step]
    return count


@compiled
def _chance_of_conditions(
    conditions: Conditions, margin: Array, step: int, slope: int, size: int, count: int, work: SetScratch
) -> float:
    """That no zone would do better by leaving the set or by joining it."""
    chance, last = 1.0, conditions.keeping_out.shape[1] - 1
    for index in range(count):
        zone = work.near[index]
        threshold = margin[zone, step] + work.offset[index]
        if index >= size:
            cell = int(threshold / conditions.grid[zone] * (1 + 1e-12))
            chance *= 0.0 if threshold < 0 else conditions.keeping_out[zone, cell] if cell <= last else 1.0
        elif threshold >= conditions.plants[zone]:
            cell = int((threshold - conditions.plants[zone]) / conditions.grid[zone] * (1 - 1e-12))
            chance *= conditions.staying[zone, slope, min(cell, last)]
    return chance


@kernel
def rate_sets(
    ties: Ties,
    conditions: Conditions,
    start: Array,
    members: Array,
    connected: Array,
    margin: Array,
    negligible: Array,
    per_mean: float,
    power: float,
    work: SetScratch,
    listed: RiskiestSets,
) -> None:
    """Bound the chance and the mean of each set's being a part of the deficit region, at each step of `margin`.

    A set's score is the chance plus `per_mean` times the mean, with the conditions' factor raised to `power`. Its key
    is that, or that over a random number (priority sampling). Keys below `negligible[step]` are never listed.
    """
    slopes, cumulant, least, skipped = ties.slopes, work.cumulant[0], np.inf, 0.0
    for step in range(len(negligible)):
        least = min(least, negligible[step])
    for number in range(len(connected)):
        size = start[number + 1] - start[number]
        count, slope = _surround(ties, members[start[number] : start[number + 1]], margin, work), 1
        safe, safe_slope = np.inf, 1.0
        for each in range(1, len(slopes)):
            reach = (cumulant[each] - math.log(least)) / slopes[each]
            if reach < safe:
                safe, safe_slope = reach, slopes[each]
        skipped += least / (math.e * safe_slope)
        for step in range(len(negligible)):
            amount = float(work.margins[step])
            if amount > safe:
                continue
            slope = _best_slope(slopes, cumulant, amount, slope)
            chance = math.exp(min(cumulant[slope] - slopes[slope] * amount, 300.0))
            mean, factor = chance / (math.e * slopes[slope]), 1.0
            score = key = min(chance, 1.0) + per_mean * min(mean, max(-amount, 0.0) + 1 / slopes[slope])
            place = -1
            if key > _SELDOM_WORTH_IT * negligible[step]:
                factor = _chance_of_conditions(conditions, margin, step, slope, size, count, work)
                score *= factor if power == 1 else factor**power
                key = score / uniform(work.random) if work.random[0] else score
                if key > negligible[step]:
                    place = _make_room(listed, step, key, connected)
            if place < 0:
                listed.rest[0, step] += min(chance * factor, 1.0) * connected[number]
                listed.rest[1, step] += mean * factor
                continue
            listed.number[step, place], listed.slope[step, place] = number, slope
            listed.margin[step, place], values = work.margins[step], listed.values[step, place]
            values[KEY], values[SCORE], values[CHANCE], values[MEAN] = key, score, chance * factor, mean * factor
    for step in range(len(negligible)):
        listed.rest[0, step] += least * len(connected)
        listed.rest[1, step] += skipped


@compiled
def _after_move(ties: Ties, margin: Array, zone: int, amount: int, work: SetScratch) -> tuple[float, int]:
    """Chernoff's exponent and the margin if the zone changes sides. The cumulant is left in row 1."""
    sign, cumulant = -1 if work.inside[zone] else 1, work.cumulant[1]
    for slope in range(len(cumulant)):
        cumulant[slope] = work.cumulant[0, slope]
    amount += sign * (margin[zone] + _joining(ties, work.inside, zone, cumulant, sign))
    slope = _best_slope(ties.slopes, cumulant, float(amount), len(cumulant) // 3)
    return cumulant[slope] - ties.slopes[slope] * amount, amount


@kernel
def grow_sets(ties: Ties, margin: Array, work: SetScratch, moves: Array, exponents: Array) -> None:
    """From each zone, add the neighbour that leaves the riskiest set, and drop any zone that only makes it safer.

    `moves[seed]` gets the zones that change sides, then -1, and `exponents[seed]` Chernoff's after each.
    """
    graph, inside, dropped, touching = ties.graph, work.inside, work.near, work.offset
    for seed in range(len(margin)):
        for zone in range(len(margin)):
            inside[zone], dropped[zone], touching[zone] = False, 0, 0
        for slope in range(len(ties.slopes)):
            work.cumulant[0, slope] = 0.0
        chosen, amount, size = seed, 0, 0
        for move in range(moves.shape[1]):
            exponent, amount = _after_move(ties, margin, chosen, amount, work)
            for slope in range(len(ties.slopes)):
                work.cumulant[0, slope] = work.cumulant[1, slope]
            dropped[chosen] += inside[chosen]
            inside[chosen] = not inside[chosen]
            way, latest = 1 if inside[chosen] else -1, chosen
            for other in graph.neighbour[graph.first[chosen + 1] : graph.first[chosen + 2]]:
                touching[other - 1] += way
            moves[seed, move], exponents[seed, move], size = chosen, exponent, size + way
            chosen, best = -1, -np.inf
            for zone in range(len(margin)):
                is_inner = touching[zone] == graph.first[zone + 2] - graph.first[zone + 1]
                may_leave = inside[zone] and zone != latest and size > 1 and not dropped[zone] and not is_inner
                if may_leave or (not inside[zone] and touching[zone] and zone != latest):
                    after = _after_move(ties, margin, zone, amount, work)[0]
                    if after > best and (after > exponent or not may_leave):
                        chosen, best = zone, after
            if chosen < 0:
                break
