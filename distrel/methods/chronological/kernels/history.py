"""Draws a year's changes of state as times to failure and to repair, forwards and backwards from one step."""

import math
from typing import NamedTuple

from ....flow.draws import first_above, uniform
from ....flow.jit import Array, compiled, inlined

FORWARD, BACKWARD = range(2)


class Chains(NamedTuple):
    """A variable's state is its *pick*: how many levels it is below its top.

    One with two levels flips when its time is up. One with more is drawn anew, and may stay as it was.
    """

    start: Array  # int32[variables + 1]: in `running`
    running: Array  # float64: the sums of the picks' chances
    stay: Array  # float64[variables, at the top or not]: one over the hazard of a step
    table: Array  # int64[variables]: in `hazards`, for one whose hazard varies, or -1
    hazards: Array  # float64[tables, ways, at the top or not, steps]: running sums, in the order of the way
    rates: Array  # float64[tables, steps]: the chance of being out


class History(NamedTuple):
    random: Array  # uint64[1]
    pick: Array  # int32[variables]: at the year's first step
    head: Array  # int32[steps]: a change that takes effect then, or -1
    changes: Array  # int32[room, 3]: the step's next change, the variable, and its new pick


@inlined
def _any_pick(chains: Chains, random: Array, variable: int) -> int:
    start = chains.start[variable]
    return first_above(chains.running, start, chains.start[variable + 1] - 1, uniform(random)) - start


@compiled
def draw_steady_state(chains: Chains, history: History, step: int) -> None:
    for variable in range(len(history.pick)):
        table = chains.table[variable]
        if table >= 0 and chains.start[variable + 1] - chains.start[variable] == 2:
            history.pick[variable] = uniform(history.random) < chains.rates[table, step]
        else:
            history.pick[variable] = _any_pick(chains, history.random, variable)


@compiled
def draw_history(chains: Chains, history: History, first: int, known: int, end: int) -> bool:
    """From the picks at the step `known`, draw the changes from `first` to `end`. Returns whether they had room.

    The chains are reversible, so the past is drawn as the future is.
    """
    head, changes, random, last, used = history.head, history.changes, history.random, len(history.head) - 1, 0
    for step in range(first, end):
        head[step] = -1
    for variable in range(len(history.pick)):
        table, flips = chains.table[variable], chains.start[variable + 1] - chains.start[variable] == 2
        for way in range(2):
            pick = history.pick[variable]
            time, limit = (known, end) if way == FORWARD else (last - known, last - first + 1)
            while time + 1 < limit:
                wait = -math.log(uniform(random))
                if table < 0:
                    time += 1 + int(min(wait * chains.stay[variable, min(pick, 1)], 1e9))
                else:
                    sums = chains.hazards[table, way, min(pick, 1)]
                    time = first_above(sums, time + 1, limit, sums[time] + wait)
                if time >= limit:
                    break
                other = 1 - pick if flips else _any_pick(chains, random, variable)
                if other != pick:
                    if used == len(changes):
                        return False
                    step, after = (time, other) if way == FORWARD else (last - time + 1, pick)
                    changes[used, 0], changes[used, 1], changes[used, 2] = head[step], variable, after
                    head[step], used, pick = used, used + 1, other
        history.pick[variable] = pick
    return True
