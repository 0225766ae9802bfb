"""Draws a history's changes of state as times to failure and to repair, forwards and backwards from one step.

A history is drawn a stretch at a time, and only as far as it is needed. Each stretch has its own random numbers, so it
comes out the same whichever others were drawn first.
"""

import math
from typing import NamedTuple

import numpy as np

from ...flow.draws import first_above, scrambled, uniform
from ...flow.jit import Array, compiled, inlined
from .rates import chance_of_change, outage_rate

FORWARD, BACKWARD = range(2)
EARLIEST, LATEST, CHANGES, DRAWN = range(4)
"""A history's first and last steps, its changes, and the changes and variables that have been drawn in all."""


class Chains(NamedTuple):
    """A variable's *depth* is how many levels it is below its top.

    One with two levels flips when its time is up. One with more is drawn anew, and may stay as it was.
    Parts with nearly the same hazards share a table of the highest. When such a part's time is up, it flips only with
    its own chance over the table's (Lewis and Shedler's thinning).
    """

    start: Array  # int32[variables + 1]: in `running`
    running: Array  # float64: the sums of the depths' chances
    hazard: Array  # float64[variables, at the top or not]: of a step
    table: Array  # int64[variables]: in `hazards`, for one whose hazard varies, or -1
    hazards: Array  # float64[tables, ways, at the top or not, steps]: running sums, in the order of the way
    rate_column: Array  # int64[variables]: in `rates`, or -1
    rate_scale: Array  # float64[variables]: times that column
    rates: Array  # float64[steps, columns]
    thinned_repair: Array  # float64[variables]: the repair time of one that shares a table, or else 0
    durations: Array


class History(NamedTuple):
    random: Array  # uint64[2]: the stream's state, and the history's seed
    depths: Array  # int32[ways, variables]: at the latest step, and at the earliest
    counts: Array  # int64[4]
    head: Array  # int32[steps]: a change that takes effect then, or -1
    changes: Array  # int32[room, 3]: the step's next change, the variable, and its new depth


@inlined
def _any_depth(chains: Chains, random: Array, variable: int) -> int:
    start = chains.start[variable]
    return first_above(chains.running, start, chains.start[variable + 1] - 1, uniform(random)) - start


@inlined
def _rate_at(chains: Chains, variable: int, step: int) -> float:
    return outage_rate(chains.rate_scale[variable], chains.rates[step, chains.rate_column[variable]])


@inlined
def _end_of_wait(sums: Array, time: int, limit: int, wait: float) -> int:
    """Search outwards from where the wait would end at the present hazard, since far entries are not in the cache."""
    target, reach = sums[time] + wait, 1
    low = high = time + 1 + int(min(wait / max(sums[time + 1] - sums[time], 1e-300), limit - time - 1))
    while high < limit and sums[high] <= target:
        low, high, reach = high + 1, min(high + reach, limit), 4 * reach
    while low > time + 1 and sums[low - 1] > target:
        low, high, reach = max(low - reach, time + 1), low - 1, 4 * reach
    return first_above(sums, low, high, target)


@compiled
def _is_thinned_out(chains: Chains, random: Array, variable: int, way: int, side: int, time: int) -> bool:
    sums = chains.hazards[chains.table[variable], way, side]
    later = time if way == FORWARD else len(sums) - time
    before, after = _rate_at(chains, variable, later - 1), _rate_at(chains, variable, later)
    renewals = chains.durations[later] / chains.thinned_repair[variable]
    own = chance_of_change(before, after, renewals, side > 0, way == BACKWARD)
    return uniform(random) * -math.expm1(sums[time - 1] - sums[time]) >= own


@compiled
def draw_steady_state(chains: Chains, history: History, step: int) -> None:
    """Into the latest depths."""
    depths, history.random[0] = history.depths[FORWARD], history.random[1]
    for variable in range(len(depths)):
        if chains.rate_column[variable] >= 0:
            depths[variable] = uniform(history.random) < _rate_at(chains, variable, step)
        else:
            depths[variable] = _any_depth(chains, history.random, variable)


@compiled
def begin_history(history: History, step: int) -> None:
    """With one step, whose state is in the latest depths."""
    for variable in range(history.depths.shape[1]):
        history.depths[BACKWARD, variable] = history.depths[FORWARD, variable]
    history.counts[EARLIEST], history.counts[LATEST], history.counts[CHANGES], history.head[step] = step, step, 0, -1


@compiled
def extend_history(chains: Chains, history: History, way: int, until: int) -> bool:
    """Draw on as far as the step `until`. Returns whether the changes had room.

    One exponential wait is spent on the variables' hazards in turn, so a variable that stays needs no random number.
    """
    head, changes, random, depths = history.head, history.changes, history.random, history.depths[way]
    edge = LATEST if way == FORWARD else EARLIEST
    since, last, used = history.counts[edge], len(head) - 1, history.counts[CHANGES]
    if since == until:
        return True
    random[0] = scrambled(random[1] + np.uint64(2 * since + way + 1))
    for step in range(since + 1, until + 1) if way == FORWARD else range(until, since):
        head[step] = -1
    start, limit = (since, until) if way == FORWARD else (last - since, last - until)  # as times along the way
    wait = -math.log(uniform(random))
    for variable in range(len(depths)):
        table, depth, time = chains.table[variable], depths[variable], start
        while True:
            side = min(depth, 1)
            if table < 0:
                hazard = chains.hazard[variable, side] * (limit - time)
            else:
                hazard = chains.hazards[table, way, side, limit] - chains.hazards[table, way, side, time]
            if wait >= hazard:
                wait -= hazard
                break
            if table < 0:
                time = min(time + 1 + int(wait / chains.hazard[variable, side]), limit)
            else:
                time = _end_of_wait(chains.hazards[table, way, side], time, limit, wait)
            wait, flips = -math.log(uniform(random)), chains.start[variable + 1] - chains.start[variable] == 2
            if chains.thinned_repair[variable] and _is_thinned_out(chains, random, variable, way, side, time):
                continue
            other = 1 - depth if flips else _any_depth(chains, random, variable)
            if other != depth:
                if used == len(changes):
                    return False
                step, after = (time, other) if way == FORWARD else (last - time + 1, depth)
                changes[used, 0], changes[used, 1], changes[used, 2] = head[step], variable, after
                head[step], used, depth = used, used + 1, other
                depths[variable] = depth
    cost = 64 if len(chains.hazards) else 16  # of a change, beside that of a variable
    history.counts[DRAWN] += cost * (used - history.counts[CHANGES]) + len(depths)
    history.counts[edge], history.counts[CHANGES] = until, used
    return True
