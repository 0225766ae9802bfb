"""Lists the likeliest states."""

from typing import NamedTuple

from ...flow.jit import Array, compiled, kernel
from ...systems.arrays import States


class Departures(NamedTuple):
    """Levels other than their variable's likeliest, by variable. Those with the likeliest departure come first."""

    level: Array
    ratio: Array  # to the likeliest level's probability, falling within a variable
    best: Array  # the variable's first ratio
    beyond: Array  # the next variable's first departure
    owner: Array  # int64[levels]
    top: Array  # int32[variables]
    odd: Array  # the variables whose likeliest level is not their top
    is_odd: Array  # bool[variables]


class ListingScratch(NamedTuple):
    likeliest: Array  # int32[variables]
    level: Array  # the same at first
    path: Array  # int64[variables + 1]
    chance: Array  # float64[variables + 1]; the first is the likeliest state's


@compiled
def _write(departures: Departures, walk: ListingScratch, depth: int, count: int, states: States) -> None:
    end = states.start[count]
    for index in range(depth + len(departures.odd)):
        is_listed = index >= depth
        variable = departures.odd[index - depth] if is_listed else departures.owner[departures.level[walk.path[index]]]
        if walk.level[variable] != departures.top[variable] and is_listed == departures.is_odd[variable]:
            states.level[end], end = walk.level[variable], end + 1
    states.start[count + 1], states.weight[count] = end, walk.chance[depth]


@kernel
def list_states(
    departures: Departures, walk: ListingScratch, least: float, most: int, part: int, parts: int, states: States
) -> tuple[int, int]:
    """Walk the states likelier than `least`, up to `most` of them, and write every `parts`-th if there is room.

    Returns how many of those there are, and no fewer than the levels that they need.
    """
    depth = departure = seen = count = entries = 0
    is_new = True
    while seen < most:
        if is_new and seen % parts == part:
            if len(states.weight):
                _write(departures, walk, depth, count, states)
            count, entries = count + 1, entries + depth + len(departures.odd)
        seen, is_new = seen + is_new, False
        if departure < len(departures.level) and walk.chance[depth] * departures.best[departure] > least:
            if walk.chance[depth] * departures.ratio[departure] > least:
                walk.path[depth], walk.chance[depth + 1] = departure, walk.chance[depth] * departures.ratio[departure]
                walk.level[departures.owner[departures.level[departure]]] = departures.level[departure]
                depth, is_new = depth + 1, True
            departure = departures.beyond[departure]
        elif depth:
            depth -= 1
            variable = departures.owner[departures.level[walk.path[depth]]]
            walk.level[variable], departure = walk.likeliest[variable], walk.path[depth] + 1
        else:
            break
    return count, entries
