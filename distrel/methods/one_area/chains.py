"""An area's variables over a stretch of steps, and the largest of them as groups that can be followed exactly."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...flow.jit import Array
from ...sources.chains import changes_over
from .area import Area
from .kernels.follow import Followed, FollowedStore, follow
from .kernels.stretch import StretchChains

_LEVELS = 13  # of a store


def chains_over(area: Area, steps: slice) -> tuple[StretchChains, Array]:
    """Return the chains, and the chances of being out as [steps, variables].

    A variable with more levels is drawn anew whenever it changes, so its mean below the top can stand for them.
    """
    outages, taken = area.outages, area.taken(steps)
    size, fails, mends = np.zeros((3, len(area.timings), taken.shape[1]))
    for variable, timing in enumerate(area.timings):
        below = slice(outages.start[variable], outages.start[variable + 1] - 1)
        rate = float(outages.chance[below].sum())
        size[variable] = (outages.chance[below, None] * taken[below]).sum(axis=0) / rate
        fails[variable], mends[variable] = changes_over(timing, rate, area.durations, steps)
    rates = fails.T.copy()
    for step in range(1, len(rates)):
        rates[step] = rates[step - 1] * (1 - mends[:, step]) + (1 - rates[step - 1]) * fails[:, step]
    return StretchChains(size, fails, mends, np.zeros(len(size), np.int64), np.ones(len(rates), np.bool_)), rates


def _largest_groups(area: Area, chains: StretchChains, most_states: int) -> list[list[int]]:
    """Take one unit after another: the one that adds most to the changes of the outage, for the states that it adds."""
    changing = (chains.size**2 * chains.fails)[:, 1:].sum(axis=1)
    alike: dict[bytes, list[int]] = {}
    for variable in np.flatnonzero((np.diff(area.outages.start) == 2) & ~area.is_store & (changing > 0)).tolist():
        alike.setdefault(b"".join(each[variable].tobytes() for each in chains[:3]), []).append(variable)
    groups, counts = [*alike.values()], np.zeros(len(alike), np.int64)
    members = np.array([*map(len, groups)])
    while True:
        wanted = np.minimum(members, most_states // (math.prod(counts + 1) // (counts + 1)) - 1)
        gain = changing[[group[0] for group in groups]] * (wanted - counts)
        if not (gain > 0).any():
            return [group[:count] for group, count in zip(groups, counts, strict=True) if count]
        best = int((gain / np.log(np.maximum((wanted + 1) / (counts + 1), 1.001))).argmax())
        counts[best] = wanted[best]


def _moves(units: int, fails: Array, mends: Array) -> Array:
    """Return [steps, count before, count after] of chances."""
    moves = np.zeros((len(fails), units + 1, units + 1))
    moves[:, :, 0] = 1
    for unit in range(units):
        is_out = np.where(unit < np.arange(units + 1), 1 - mends[:, None], fails[:, None])[:, :, None]
        moves = moves * (1 - is_out) + np.roll(moves, 1, axis=2) * is_out
    return moves


def follow_the_largest(area: Area, chains: StretchChains, most_states: int) -> tuple[Followed, Array]:
    """Return those that are followed, and whether each variable is among them."""
    groups, steps = _largest_groups(area, chains, most_states), len(chains.is_counted)
    units = np.array([*map(len, groups)], np.int64)
    moves, outage = np.zeros((steps, len(groups), *[units.max(initial=0) + 1] * 2)), np.zeros((steps, 1))
    for number, (count, (first, *_)) in enumerate(zip(units, groups, strict=True)):
        moves[:, number, : count + 1, : count + 1] = _moves(count, chains.fails[first], chains.mends[first])
        outage = np.hstack([outage + out * chains.size[first, :, None] for out in range(count + 1)])
    return Followed(units, moves, outage), np.isin(np.arange(len(area.timings)), [*itertools.chain(*groups)])


def mean_losses(
    area: Area, followed: Followed, store: FollowedStore, deficits: Array, outage: Array, chance: Array
) -> Array:
    """Return the mean energy that is lost, and that the store lacks at the end.

    `deficits` is by load factor and step. The other variables take away one row of `outage`, each with its `chance`.
    """
    rows = np.ascontiguousarray((deficits[:, None] + outage).reshape(-1, outage.shape[1]))
    found = np.zeros((len(rows), 2))
    follow(followed, store, rows, np.zeros((3, followed.outage.shape[1], 2 * _LEVELS)), found)
    return (found * np.outer(area.load_chances, chance).reshape(-1, 1)).sum(axis=0)
