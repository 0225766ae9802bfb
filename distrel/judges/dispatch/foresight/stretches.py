"""Chooses the stretches of a year in which foresight could help. Nothing outside them changes the least loss.

A step is *quiet* if the network serves all demand and all the charging that the stores could want. There it is best to
charge in full. After enough quiet steps to fill every store from empty, the past matters only to limits on use.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....flow.jit import Array
from ..kernels.stores import ENERGY, POWER
from ..kernels.usage import Usage
from .year import Year


class Marks(NamedTuple):
    """Each is bool[steps], but for the last."""

    is_busy: Array  # not quiet
    is_at_stake: Array  # short without the devices, or with a store that must end the year as it began
    can_improve: Array  # it loses more under the rule than it would with all the devices as firm supply
    is_ample: Array  # bool[stores]: it cannot run low, and so stands for firm supply


class Limit(NamedTuple):
    """On a device's use in one period. Only those that could be reached are listed."""

    is_store: bool  # then it is on the energy that is discharged, and otherwise on the hours of a response
    device: int
    steps: Array
    most: float


def _limits_of(year: Year, usage: Usage, is_store: bool, steps: Array, each: Array) -> Iterator[Limit]:
    """`each` is [steps, devices]: the most that could be used."""
    for device, kind in np.argwhere(np.isfinite(usage.limit)).tolist():
        starts = np.flatnonzero(np.diff(year.period[steps, kind], prepend=-1))
        for own, used in zip(np.split(steps, starts[1:]), np.add.reduceat(each[:, device], starts), strict=True):
            most = usage.limit[device, kind] * year.series[own, usage.column[device, kind]].max()
            if used > most:
                yield Limit(is_store, device, own, most)


def limits_within_reach(year: Year, marks: Marks) -> list[Limit]:
    stores, responses = year.own.stores, year.own.responses
    busy, at_stake = np.flatnonzero(marks.is_busy), np.flatnonzero(marks.is_at_stake & marks.is_busy)
    hours = np.outer(year.durations[at_stake], np.ones(len(responses.exit)))
    energy = year.value(stores, POWER, busy) * year.durations[busy, None]
    return [
        *_limits_of(year, stores.usage, True, busy, energy),
        *_limits_of(year, responses.usage, False, at_stake, hours),
    ]


def choose_stretches(year: Year, marks: Marks, limits: list[Limit]) -> list[range]:
    """Each starts with the year, or with quiet steps that fill every store. It ends with its last step at stake."""
    counted = ~marks.is_ample
    size = year.value(year.own.stores, ENERGY).max(axis=0)[counted]
    gained = np.cumsum(np.minimum(year.most_stored[:, counted], size) - (1 - year.kept[:, counted]) * size, axis=0)
    gained = np.vstack([0 * size, gained])  # before each step
    busy = np.flatnonzero(marks.is_busy | marks.is_at_stake)
    quiet_from = np.append(0, busy[:-1] + 1)
    is_filled = (gained[busy] - gained[quiet_from] >= size).all(axis=1)
    stretch_of = np.zeros(year.steps, np.int64)
    stretch_of[busy] = np.cumsum(is_filled)

    chosen, count = {*stretch_of[marks.can_improve].tolist()}, 0
    sharing = [{*stretch_of[limit.steps].tolist()} for limit in limits]
    while len(chosen) > count:
        count = len(chosen)
        chosen = chosen.union(*(stretches for stretches in sharing if stretches & chosen))

    found = []
    for number in sorted(chosen):
        own, first = np.flatnonzero(stretch_of[busy] == number), 0
        if number:
            start, end = quiet_from[own[0]], busy[own[0]]
            first = start + np.flatnonzero((gained[end] - gained[start : end + 1] >= size).all(axis=1))[-1]
        if len(at_stake := busy[own][marks.is_at_stake[busy[own]]]):
            found.append(range(first, at_stake[-1] + 1))
    return found
