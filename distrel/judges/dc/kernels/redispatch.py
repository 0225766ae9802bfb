"""Moves a dispatch back within the few limits that it breaks, by dual steps with long strides over many moves.

A *move* raises or lowers one bus's output, sheds its load, or turns a controlled link. A *limit* is an island's balance
or a line's rating, with the effect on it of an injection at each bus. Nothing here need be right: the caller checks
the dispatch and the prices that come out, and hands the state to HiGHS if they do not prove each other.
"""

import math
from typing import NamedTuple

from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled, inlined

_SMALLEST_PIVOT = 1e-9  # effects are shares of a megawatt, so anything less is rounding
_STEPS_A_LIMIT = 20  # several times what is usual


class Moves(NamedTuple):
    """A move of 1 injects 1 at `into` and takes 1 at `out_of`. The bus after the last stands for none.

    After the moves come the limits' slacks.
    """

    into: Array  # uint32[moves]
    out_of: Array
    link: Array  # the controlled ones, whose moves come in pairs after the buses' three
    cost: Array  # float64[moves]: 1 for shedding, else 0
    nudge: Array  # float64[moves]: a tiny cost on top, which keeps the dispatch near where it was and breaks ties
    least: Array  # float64[moves + limits]
    most: Array
    amount: Array
    reduced: Array  # cost
    effect: Array  # on the basic one that leaves
    is_basic: Array
    free: Array  # uint32: those with room to move
    ratios: Array  # a heap
    items: Array


class Limits(NamedTuple):
    counts: Array  # int64[3]: of limits, of free moves, and of steps so far
    line: Array  # int64[limits], or -1 for a balance
    before: Array  # float64[limits]: its level with no move made
    effects: Array  # float64[limits, buses + 1 + phase shifters]
    basic: Array  # int64[limits]
    inverse: Array  # float64[limits, limits]
    vectors: Array  # float64[2, limits]
    price: Array  # float64[as a row of effects]


@compiled
def _add_scaled(target: Array, source: Array, weight: float) -> None:
    for index in range(len(target)):
        target[index] += weight * source[index]


@inlined
def _entry(moves: Moves, limits: Limits, limit: int, move: int) -> float:
    if move >= len(moves.cost):
        return -1.0 if move - len(moves.cost) == limit else 0.0
    return limits.effects[limit, moves.into[move]] - limits.effects[limit, moves.out_of[move]]


@compiled
def begin(moves: Moves, limits: Limits) -> None:
    """With no limits, no move made, and `most` filled in."""
    free = 0
    for move in range(len(moves.cost)):
        moves.amount[move], moves.is_basic[move] = 0.0, False
        moves.reduced[move] = moves.cost[move] + moves.nudge[move]
    for move in range(len(moves.cost)):
        moves.free[free] = move
        free += moves.most[move] > 0
    limits.counts[0], limits.counts[1] = 0, free


@compiled
def add_limit(moves: Moves, limits: Limits, line: int, start: Array, least: float, most: float) -> None:
    """Its `effects` are in place. `start` is the injections with no move made."""
    limit, inverse = limits.counts[0], limits.inverse
    slack, before, level = len(moves.cost) + limit, 0.0, 0.0
    for bus in range(len(start)):
        before += limits.effects[limit, bus] * start[bus]
    for move in moves.free[: limits.counts[1]]:
        if move < len(moves.cost) and moves.amount[move]:
            level += _entry(moves, limits, limit, move) * moves.amount[move]
    for other in range(limit):
        inverse[limit, other] = inverse[other, limit] = 0.0
    for other in range(limit):
        _add_scaled(inverse[limit, :limit], inverse[other], _entry(moves, limits, limit, limits.basic[other]))
    inverse[limit, limit], limits.basic[limit], limits.line[limit], limits.before[limit] = -1.0, slack, line, before
    moves.least[slack], moves.most[slack], moves.amount[slack] = least, most, before + level
    moves.reduced[slack], moves.is_basic[slack], moves.free[limits.counts[1]] = 0.0, True, slack
    limits.counts[0], limits.counts[1] = limit + 1, limits.counts[1] + (least < most)


@compiled
def price_buses(limits: Limits, weights: Array) -> None:
    for bus in range(len(limits.price)):
        limits.price[bus] = 0.0
    for limit in range(limits.counts[0]):
        if weights[limit]:
            _add_scaled(limits.price, limits.effects[limit], weights[limit])


@inlined
def _leaving(moves: Moves, limits: Limits, tolerance: float) -> tuple[int, float]:
    """The place in the basis that is furthest out of its range, by the steepest edge, and by how much."""
    count, place, excess, best = limits.counts[0], -1, 0.0, 0.0
    for limit in range(count):
        move = limits.basic[limit]
        beyond = moves.amount[move] - min(max(moves.amount[move], moves.least[move]), moves.most[move])
        if abs(beyond) > tolerance:
            norm = 0.0
            for other in range(count):
                norm += limits.inverse[limit, other] ** 2
            if beyond**2 > best * norm:
                place, excess, best = limit, beyond, beyond**2 / norm
    return place, excess


@inlined
def _entering(moves: Moves, limits: Limits, place: int, excess: float, tolerance: float) -> int:
    """Make whole the cheapest moves that help, and return the one that finishes the job, or -1."""
    count, price, shifted, size = limits.counts[0], limits.price, limits.vectors[0], 0
    price_buses(limits, limits.inverse[place])
    enough = math.inf  # the least ratio of a move that would finish the job by itself. No dearer one is reached.
    for move in moves.free[: limits.counts[1]]:
        if move < len(moves.cost):
            effect = price[moves.into[move]] - price[moves.out_of[move]]
        else:
            effect = -limits.inverse[place, move - len(moves.cost)]
        moves.effect[move] = effect
        helps = effect if (moves.amount[move] == moves.least[move]) == (excess > 0) else -effect
        if (helps > _SMALLEST_PIVOT) & (abs(moves.reduced[move]) <= enough * helps) and not moves.is_basic[move]:
            ratio = abs(moves.reduced[move]) / helps
            heap_push(moves.ratios, moves.items, size, ratio, move)
            size += 1
            if helps * (moves.most[move] - moves.least[move]) >= abs(excess):
                enough = ratio
    for limit in range(count):
        shifted[limit] = 0.0
    left = abs(excess)
    while size:
        move = moves.items[0]
        heap_pop(moves.ratios, moves.items, size)
        size, left = size - 1, left - abs(moves.effect[move]) * (moves.most[move] - moves.least[move])
        if left <= tolerance:
            return move
        end = moves.most[move] if moves.amount[move] == moves.least[move] else moves.least[move]
        for limit in range(count):
            shifted[limit] += _entry(moves, limits, limit, move) * (end - moves.amount[move])
        moves.amount[move] = end
    return -1


@compiled
def relieve(moves: Moves, limits: Limits, tolerance: float) -> bool:
    """Returns whether all the limits so far are kept."""
    count, inverse, shifted, column = limits.counts[0], limits.inverse, limits.vectors[0], limits.vectors[1]
    for _ in range(_STEPS_A_LIMIT * (count + 2)):
        place, excess = _leaving(moves, limits, tolerance)
        if place < 0:
            return True
        leaving, entering = limits.basic[place], _entering(moves, limits, place, excess, tolerance)
        if entering < 0:
            return False
        limits.counts[2] += 1
        rate = moves.reduced[entering] / moves.effect[entering]
        for move in moves.free[: limits.counts[1]]:
            moves.reduced[move] -= rate * moves.effect[move]
        moves.reduced[leaving] = -rate
        for limit in range(count):
            column[limit] = 0.0
        for other in range(count):
            entry = _entry(moves, limits, other, entering)
            for limit in range(count):
                column[limit] += inverse[limit, other] * entry
                moves.amount[limits.basic[limit]] -= inverse[limit, other] * shifted[other]
        end = moves.most[leaving] if excess > 0 else moves.least[leaving]
        stride, pivot = (moves.amount[leaving] - end) / column[place], column[place]
        for other in range(count):
            inverse[place, other] /= pivot
        for limit in range(count):
            moves.amount[limits.basic[limit]] -= stride * column[limit]
            if limit != place and column[limit]:
                _add_scaled(inverse[limit, :count], inverse[place], -column[limit])
        moves.amount[entering] += stride
        moves.amount[leaving], limits.basic[place] = end, entering
        moves.is_basic[leaving], moves.is_basic[entering] = False, True
    return False


@compiled
def least_cost(moves: Moves, limits: Limits) -> float:
    """A lower bound by Lagrange, which holds for any multipliers. Leaves them in `vectors[0]`, and prices the buses."""
    count, multiplier, bound = limits.counts[0], limits.vectors[0], 0.0
    for limit in range(count):
        multiplier[limit] = 0.0
    for limit in range(count):
        if limits.basic[limit] < len(moves.cost) and moves.cost[limits.basic[limit]]:
            _add_scaled(multiplier[:count], limits.inverse[limit], 1.0)
    for limit in range(count):
        slack = len(moves.cost) + limit
        if moves.is_basic[slack]:
            multiplier[limit] = 0.0
        bound += multiplier[limit] * (
            (moves.least[slack] if multiplier[limit] > 0 else moves.most[slack]) - limits.before[limit]
        )
    price_buses(limits, multiplier)
    for move in moves.free[: limits.counts[1]]:
        if move < len(moves.cost):
            gain = moves.cost[move] - limits.price[moves.into[move]] + limits.price[moves.out_of[move]]
            bound += min(gain, 0.0) * moves.most[move]
    return bound
