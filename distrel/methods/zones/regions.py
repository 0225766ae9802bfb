"""The answer at a step of a few zones with firm ties, exact but for a grid.

A zone's *surplus* is what it has left with its ties bringing in all they can. A set is short when its zones' surpluses
add up to less than the ties within it, which they counted on. docs/guarantees.md, "Zones", has the argument.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from .chains import allowance, some_set_short, subset_sums
from .sums import fast_length
from .tails import Tails

_ROUNDING = 1e-9  # relative, of differences of tails


class RegionBounds(NamedTuple):
    """Lower bounds on the chance that each is the deficit region, and on the mean deficit counted then."""

    step: Array
    zones: Array  # int64: a bit for each
    risks: Array  # [2, regions]


class Surpluses:
    """Each zone's surplus at some steps, on a grid from `lowest`. Both ends are cut off where that changes little."""

    def __init__(self, tails: Tails, steps: Array, grid: int, negligible: Array, least: int | None) -> None:
        """The grid starts no lower than the first surplus from `least` on that the tables have."""
        zones, count = tails.zones, len(tails.zones)
        self.tails, self.steps, self.grid = tails, steps, grid
        ties = np.zeros((count, count), np.int64)
        np.add.at(ties, (zones.tail, zones.head), zones.capacity[1])
        np.add.at(ties, (zones.head, zones.tail), zones.capacity[1] * zones.two_way)
        self.members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        self.within = ((self.members @ ties) * self.members).sum(axis=1)
        self.best = zones.margin[:, steps] + ties.sum(axis=0)[:, None]
        self.lowest = np.empty_like(self.best)
        for zone, best in enumerate(self.best):
            beyond = tails.of(zone, True, steps).risks[0]
            self.lowest[zone] = best - tails.grid * np.searchsorted(-beyond, -negligible / count)
        if least is not None:
            self.lowest = np.maximum(self.lowest, least + (self.best - least) % tails.grid)
        # A zone with more surplus than all its ties can carry is in no deficit region.
        highest = np.minimum(self.best, (ties + ties.T).sum(axis=0)[:, None])
        self.last = np.maximum(-((self.lowest - highest) // grid), 0)
        self.cells = np.arange(self.last.max() + 1)

    def below(self, up: bool, surpluses: Array) -> Array:
        """[2, zones, steps, ...]: the chance of less surplus, and the mean shortfall. With `up`, upper bounds."""
        amounts = self.best.reshape(self.best.shape + (1,) * (surpluses.ndim - 2)) - surpluses
        return np.stack([self.tails.beyond(z, up, self.steps, row) for z, row in enumerate(amounts)], axis=1)

    @property
    def points(self) -> Array:
        return self.lowest[:, :, None] + self.grid * np.minimum(self.cells, self.last[:, :, None])

    def masses(self, up_to: Array, lost: Array | float = 0.0) -> Array:
        """[zones, steps, cells], from the chance of each cell or a lower one, given that the zone is not `lost`."""
        start = np.broadcast_to(lost, self.last.shape)[:, :, None]
        up_to = np.where(self.cells < self.last[:, :, None], np.clip(up_to, start, 1), 1)
        masses = np.diff(up_to, prepend=start) / np.maximum(1 - start, 1e-300)
        masses[:, :, 0] += start[:, :, 0] >= 1
        return masses

    def rounded(self, up: bool, lost: Array | float = 0.0) -> Array:
        """With the risk rounded up, which rounds the surpluses down, or the other way."""
        return self.masses(self.below(up, self.points + (self.grid if up else 1))[0], lost)


def _none_lost(lost: Array) -> Array:
    """The log of the chance."""
    return np.log1p(-np.minimum(lost, 1 - 1e-16)).sum(axis=0)


def loss_bounds(tails: Tails, steps: Array, grid: int, negligible: Array) -> Array:
    """[2 ends, steps]: of the chance of a loss."""
    surpluses = Surpluses(tails, steps, grid, negligible, 0)
    lost = surpluses.below(False, 0 * surpluses.lowest)[0], surpluses.below(True, surpluses.lowest)[0]
    masses = np.concatenate([surpluses.rounded(up, lost[up]) for up in (False, True)], axis=1)
    needs = -((subset_sums(surpluses.lowest) - surpluses.within[:, None]) // grid)
    joint = some_set_short(masses, np.tile(needs, 2))[0].reshape(2, -1) + allowance(len(masses)) * np.array([[-1], [1]])
    safe = np.array([_none_lost(each) for each in lost])
    return (np.exp(safe) * np.maximum(joint, 0) - np.expm1(safe)) * [[1 - _ROUNDING], [1 + _ROUNDING]]


def _local_bounds(surpluses: Surpluses, inner: Array, outer: Array) -> Array:
    """[2, sets, steps]: each set's risk while no one zone would do better by leaving it or joining it."""
    count, steps, cells = inner.shape
    sets, bits, grid = np.arange(2**count)[:, None], 1 << np.arange(count), surpluses.grid
    gains = surpluses.within[sets | bits] - surpluses.within[sets & ~bits]
    length = int(fast_length(surpluses.last.sum(axis=0).max() + 1))
    products, outside = np.ones((len(sets), steps, length // 2 + 1), complex), np.ones((len(sets), steps))
    for zone, is_in in enumerate(surpluses.members.T == 1):
        kinds, kind = np.unique(gains[:, zone], return_inverse=True)
        joins = surpluses.lowest[zone, :, None] + grid * surpluses.cells < kinds[:, None, None]
        products[is_in] *= np.fft.rfft(inner[zone] * joins, length)[kind[is_in]]
        outside[~is_in] *= (outer[zone] * ~joins).sum(axis=2)[kind[~is_in]]
    largest = (surpluses.within[:, None] - subset_sums(surpluses.lowest)).astype(float)
    deficit = np.maximum(largest[:, :, None] - float(grid) * np.arange(length), 0)
    masses = np.fft.irfft(products, length)
    risks = np.array([(masses * (deficit > 0)).sum(axis=2), (masses * deficit).sum(axis=2)])
    return (risks + allowance(0) * np.array([largest > 0, np.maximum(largest, 0)])) * outside


def _sum_regions(surpluses: Surpluses, inner: Array, outer: Array, metric: int, negligible: Array) -> tuple[Array, ...]:
    """The likely regions: their sets, steps and [2 ends, 2, regions] risks. Then a bound on the others' `metric`.

    A region's own zones have the `inner` masses, and the others the `outer` ones.
    """
    count, grid, within = len(inner), surpluses.grid, surpluses.within
    local = _local_bounds(surpluses, inner, outer)[metric]
    order, passed = np.argsort(local, axis=0, kind="stable"), np.empty(local.shape)
    np.put_along_axis(passed, order, np.take_along_axis(local, order, 0).cumsum(axis=0), 0)
    sets, step = np.nonzero(passed > negligible)
    risks, sizes = np.zeros((2, 2, len(sets))), surpluses.members.sum(axis=1)[sets]
    flipped = np.take_along_axis(inner, np.maximum(surpluses.last[:, :, None] - surpluses.cells, 0), 2)
    flipped *= surpluses.cells <= surpluses.last[:, :, None]
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        own, when = sets[rows], step[rows]
        inside, outside = np.split(np.argsort(-surpluses.members[own], axis=1, kind="stable").T, [size])
        # No zones outside would add to its deficit.
        gains = within[own | subset_sums(1 << outside)] - within[own]
        needs = -((subset_sums(surpluses.lowest[outside, when]) - gains) // grid)
        kept_out = 1 - some_set_short(outer[outside, when], needs)[0]
        # Any zones inside add to it. Surpluses count down from the top of the grid.
        tops = subset_sums((surpluses.lowest + grid * surpluses.last)[inside, when])
        needs = (tops - (within[own] - within[own ^ subset_sums(1 << inside)])) // grid + 1
        masses = flipped[inside, when]
        spoilt, moment = some_set_short(masses, needs)
        least = (within[own] - tops[-1]).astype(float)
        mean = least * (1 - spoilt) + grid * (np.einsum("zrc,c->r", masses, surpluses.cells) - moment)
        widest = np.abs(least) + float(grid) * surpluses.last[inside, when].sum(axis=0)
        for end, sign in enumerate((-1, 1)):
            inward = np.array([1 - spoilt, mean]) + sign * allowance(size) * np.array([np.ones(len(own)), widest])
            risks[end][:, rows] = np.maximum(inward, 0) * np.maximum(kept_out + sign * allowance(count - size), 0)
    return sets, step, risks, (local * (passed <= negligible)).sum(axis=0)


def _relief(surpluses: Surpluses, spread: Array) -> Array:
    """[zones, steps]: how much more surplus makes the spread masses no worse than the true ones, for any convex loss.

    `spread` is their mean shortfall from each point. The true one lies above its tangents.
    """
    points, grid = surpluses.points, surpluses.grid
    (rising, true), leaving = surpluses.below(False, points), surpluses.below(False, points + 1)[0]
    true = true - true[:, :, :1]
    steeper = rising[:, :, 1:] - leaving[:, :, :-1]
    meeting = np.clip((grid * rising[:, :, 1:] - np.diff(true)) / np.maximum(steeper, 1e-200), 0, grid)
    relief = np.zeros(surpluses.last.shape)
    for (zone, step), last in np.ndenumerate(surpluses.last):
        ours, theirs, along = spread[zone, step, : last + 1], true[zone, step, : last + 1], meeting[zone, step, :last]
        knots, first = float(grid) * np.arange(last + 1), max(np.count_nonzero(ours <= 0) - 1, 0)
        heights = np.append(theirs, theirs[:-1] + along * leaving[zone, step, :last]) * (1 - _ROUNDING)
        reached = np.interp(heights, ours[first:], knots[first:])
        relief[zone, step] = max((np.append(knots, knots[:-1] + along) - reached).max(), 0)
    return relief


def unmet_bounds(tails: Tails, steps: Array, grid: int, negligible: Array) -> Array:
    """[2 ends, steps]: of the mean unmet demand. `negligible` is [2, steps]: a chance and a mean."""
    surpluses = Surpluses(tails, steps, grid, negligible[0], 1 - tails.grid)
    shortfall = surpluses.below(True, surpluses.points)[1]
    masses = surpluses.masses(np.diff(shortfall, append=0) / grid)
    sets, step, (low, high), rest = _sum_regions(surpluses, masses, masses, 1, negligible[1])
    relief = subset_sums(_relief(surpluses, shortfall - shortfall[:, :, :1]))[sets, step]
    lower = surpluses.below(False, np.minimum(surpluses.lowest, 0))[1].sum(axis=0)
    lower += np.bincount(step, np.maximum(low[1] - relief * high[0], 0), len(steps))
    upper = shortfall[:, :, 0].sum(axis=0) + np.bincount(step, high[1], len(steps)) + rest
    return np.array([lower * (1 - _ROUNDING), upper * (1 + _ROUNDING)])


def likely_regions(tails: Tails, steps: Array, grid: int, negligible: Array) -> RegionBounds:
    """A region counts only the states in which rounding either way would leave it the same."""
    surpluses = Surpluses(tails, steps, grid, negligible, None)
    lost = surpluses.below(True, surpluses.lowest)[0]
    sets, step, (low, _), _ = _sum_regions(
        surpluses, surpluses.rounded(False), surpluses.rounded(True, lost), 0, negligible
    )
    kept = np.exp(_none_lost(lost[:, step] * (1 - surpluses.members[sets].T)))
    return RegionBounds(steps[step], sets, low * kept * (1 - _ROUNDING))
