"""Draws a history's changes of state as times to failure and to repair, forwards and backwards from one step.

A history is drawn a stretch at a time, and only as far as it is needed. Each stretch has its own random numbers, so it
comes out the same whichever others were drawn first.
"""

import math
from typing import NamedTuple

import numpy as np

from ...flow.draws import first_above, scrambled, uniform
from ...flow.jit import Array, compiled, inlined

FORWARD, BACKWARD = range(2)
EARLIEST, LATEST, CHANGES, DRAWN = range(4)
"""A history's first and last steps, its changes, and the changes and variables that have been drawn in all."""


class Chains(NamedTuple):
    """A variable's *depth* is how many levels it is below its top.

    One with two levels flips when its time is up. One with more is drawn anew, and may stay as it was.
    """

    start: Array  # int32[variables + 1]: in `running`
    running: Array  # float64: the sums of the depths' chances
    hazard: Array  # float64[variables, at the top or not]: of a step
    table: Array  # int64[variables]: in `hazards`, for one whose hazard varies, or -1
    hazards: Array  # float64[tables, ways, at the top or not, steps]: running sums, in the order of the way
    rates: Array  # float64[tables, steps]: the chance of being out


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


@compiled
def draw_steady_state(chains: Chains, history: History, step: int) -> None:
    """Into the latest depths."""
    depths, history.random[0] = history.depths[FORWARD], history.random[1]
    for variable in range(len(depths)):
        table = chains.table[variable]
        if table >= 0 and chains.start[variable + 1] - chains.start[variable] == 2:
            depths[variable] = uniform(history.random) < chains.rates[table, step]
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
                sums = chains.hazards[table, way, side]
                time = first_above(sums, time + 1, limit, sums[time] + wait)
            wait, flips = -math.log(uniform(random)), chains.start[variable + 1] - chains.start[variable] == 2
            other = 1 - depth if flips else _any_depth(chains, random, variable)
            if other != depth:
                if used == len(changes):
                    return False
                step, after = (time, other) if way == FORWARD else (last - time + 1, depth)
                changes[used, 0], changes[used, 1], changes[used, 2] = head[step], variable, after
                head[step], used, depth = used, used + 1, other
                depths[variable] = depth
    history.counts[DRAWN] += 16 * (used - history.counts[CHANGES]) + len(depths)
    history.counts[edge], history.counts[CHANGES] = until, used
    return True
