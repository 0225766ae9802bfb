"""The tasks for the upper bound: a year with its outages frozen, and a stretch in which the largest are not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ..search import Outcome
from .area import Area
from .chains import chains_over, follow_the_largest, mean_losses
from .fleet import SingleStore
from .kernels.follow import FollowedStore
from .kernels.frozen import INITIAL, SHIFT, TAKEN_FIRST, Convolution, FrozenWalks, Outages, walk_frozen

_RAREST = 41.0  # the logarithm of the last walk's chance, negated: 1e-18
_CELLS, _WALKS = 2048, 160  # for a stretch


class FrozenYear(NamedTuple):
    year: int
    cells: int
    walks: int
    stores: Array  # [stores, 9], as the kernel takes them
    ends: list[int]  # of the year's stretches, at which the stores are filled


def _walk(
    area: Area, outages: Outages, steps: slice, cells: int, walks: int, stores: Array, ends: list[int]
) -> tuple[FrozenWalks, Array]:
    """Return what was found, and the walks' chances. Without stores, it gives the quantiles."""
    levels, loads, count = len(outages.chance), len(area.load_factors), steps.stop - steps.start
    sums = Convolution(
        cell=max(area.reach(steps), area.noise, 1e-300) / (cells - 2),
        is_spread=not stores[:, TAKEN_FIRST].any(),  # only then is the loss convex, so that a spread cannot lower it
        taken=np.zeros(levels),
        chance=np.zeros(levels),
        of_steady=np.zeros(cells),
        of_all=np.zeros(cells),
        scratch=np.zeros(cells),
        tails=np.append(np.exp(-_RAREST * (np.arange(walks) / walks) ** 2), 0),
        quantile=np.zeros(walks),
        gap=np.zeros(walks + 1),
    )
    found = FrozenWalks(
        durations=area.durations[steps],
        deficits=area.deficits(steps) + area.noise,
        is_refilled=np.isin(np.arange(steps.start, steps.stop) + 1, ends[:-1]),
        stores=stores,
        held=np.tile(stores[:, [INITIAL]], (loads, 1, walks)),
        lost=np.zeros((loads, len(stores), count)),
        lacking=np.zeros((loads, count)),
        quantiles=np.zeros((0 if len(stores) else count, walks)),
    )
    walk_frozen(outages._replace(series=outages.series[steps]), sums, found)
    return found, -np.diff(sums.tails)


def solve_frozen(area: Area, task: FrozenYear, log: bool) -> Outcome:
    """Return the mean energy that is lost as [stores, steps], and by step what the first store lacks."""
    found, _ = _walk(area, area.outages, slice(*area.year_starts[task.year : task.year + 2]), *task[1:])
    chances = area.load_chances[:, None]
    return Outcome(((chances[:, None] * found.lost).sum(axis=0), (chances * found.lacking).sum(axis=0)))


class UpperStretch(NamedTuple):
    """The store is full at its start, unless that is the year's. It must be the only one that takes spare supply."""

    first: int
    end: int
    states: int
    store: SingleStore


def _most_loss(area: Area, stretch: UpperStretch) -> float:
    steps, store, outages = slice(stretch.first, stretch.end), stretch.store, area.outages
    followed, is_followed = follow_the_largest(area, chains_over(area, steps)[0], stretch.states)
    is_left = ~np.repeat(np.repeat(is_followed, np.diff(outages.start)), np.diff(outages.term_start))
    others = outages._replace(term_amount=outages.term_amount * is_left)
    frozen, chance = _walk(area, others, steps, _CELLS, _WALKS, np.zeros((0, SHIFT + 1)), [])
    hours, initial = frozen.durations, store.initial if stretch.first in area.year_starts else store.energy
    by_step = 0 * hours + store.power, 0 * hours + store.charge_power, hours, store.kept**hours
    own = FollowedStore(*by_step, float(store.energy), float(initial), float(store.efficiency), True)
    lost, lacking = mean_losses(area, followed, own, frozen.deficits, frozen.quantiles.T, chance)
    return float(lost + (0 if stretch.end in area.year_starts else lacking))


def solve_upper(area: Area, stretches: list[UpperStretch], log: bool) -> Outcome:
    """Return the most that each can lose on average, with what it then takes to fill the store."""
    return Outcome([_most_loss(area, stretch) for stretch in stretches])
