"""Follows the largest units exactly through a stretch, with the chance of each level of one store beside their state.

Like units form a *group*, whose state is how many are out. The loss to come is convex in its level. So spreading
a level over the two nearest cells cannot lower it, and joining the levels of a cell at their mean cannot raise it.
"""

from typing import NamedTuple

from ....flow.jit import Array, compiled, kernel
from .stretch import add_scaled, clear


class Followed(NamedTuple):
    """A state's number has the groups' counts as its digits."""

    units: Array  # int64[groups]
    moves: Array  # float64[steps, groups, counts, counts]: the chance of the second count, after the first
    outage: Array  # float64[steps, states]


class FollowedStore(NamedTuple):
    power: Array  # float64[steps]
    charge_power: Array
    durations: Array
    kept: Array  # float64[steps]: the share of its energy
    energy: float
    initial: float
    efficiency: float
    is_upper: bool  # whether the result must be no less than the true loss, or no more


@compiled
def _move(followed: Followed, step: int, now: Array, other: Array) -> None:
    stride = 1
    for group in range(len(followed.units)):
        counts = followed.units[group] + 1
        clear(other)
        for state in range(len(now)):
            count = state // stride % counts
            for after in range(counts):
                add_scaled(
                    other[state + (after - count) * stride], now[state], followed.moves[step, group, count, after]
                )
        clear(now)
        for state in range(len(now)):
            add_scaled(now[state], other[state], 1.0)
        stride *= counts


@compiled
def _put(store: FollowedStore, row: Array, level: float, chance: float) -> None:
    """A row has each cell's chance, and then that times its mean level."""
    cells = len(row) // 2
    width = store.energy / (cells - 1)
    cell = min(int(level / width), cells - 1) if width else 0
    if store.is_upper and cell < cells - 1 and width:
        above = chance * min(max(level / width - cell, 0.0), 1.0)
        row[cell + 1] += above
        row[cells + cell + 1] += above * width * (cell + 1)
        chance, level = chance - above, width * cell
    row[cell] += chance
    row[cells + cell] += chance * level


@compiled
def _dispatch(store: FollowedStore, step: int, short: float, row: Array, after: Array) -> float:
    """Take one state's levels through a step. Return their part of the mean energy that is lost."""
    cells, hours, lost = len(row) // 2, store.durations[step], 0.0
    unserved, charged = max(short, 0.0) * hours, min(max(-short, 0.0), store.charge_power[step]) * hours
    for cell in range(cells):
        if row[cell] > 0:
            level = store.kept[step] * row[cells + cell] / row[cell]
            given = min(unserved, store.power[step] * hours, level)
            _put(store, after, min(level - given + charged * store.efficiency, store.energy), row[cell])
            lost += row[cell] * (unserved - given)
    return lost


@kernel
def follow(followed: Followed, store: FollowedStore, deficits: Array, work: Array, found: Array) -> None:
    """For each row of `deficits[rows, steps]`, write the mean loss and what the store lacks at the end into `found`.

    `work` is float64[3, states, twice the cells]. The first step's moves lead from no outage to the steady state.
    """
    now, after, cells = work[0], work[1], work.shape[2] // 2
    for row in range(len(deficits)):
        clear(now)
        _put(store, now[0], store.initial, 1.0)
        for step in range(deficits.shape[1]):
            _move(followed, step, now, work[2])
            clear(after)
            for state in range(len(now)):
                short = deficits[row, step] + followed.outage[step, state]
                found[row, 0] += _dispatch(store, step, short, now[state], after[state])
            now, after = after, now
        for state in range(len(now)):
            for cell in range(cells):
                found[row, 1] += max(now[state, cell] * store.energy - now[state, cells + cell], 0.0)
