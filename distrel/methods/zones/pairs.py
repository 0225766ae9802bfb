"""Bounds from pairs of cuts: Hunter's from above, and Ditlevsen's from below.

docs/guarantees.md, "Zones", has the argument.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from .family import EVERY_SET, LIKELY_SETS, SetRater
from .kernels.pairs import Chosen, Ranked, choose_pairs
from .kernels.sets import CHANCE, KEY, MEAN, RiskiestSets
from .sums import Sums
from .tails import Tails

_QUANTILES = np.linspace(-6, 9, 301)
_LOG_TAILS = np.array([-math.log(math.erfc(quantile / math.sqrt(2)) / 2) for quantile in _QUANTILES])
_PAIRS_AN_ENTRY = 4  # room in the lower bound; sets that overlap with more add little to it
_SUMMING = 1e-11  # the relative round-off of sums over thousands of cells and sets


class PairBounds(NamedTuple):
    low: Array  # [2, steps]
    high: Array
    rest: Array  # [2, steps]: the part of `high` from the sets that are not listed
    rounding: Array  # [2, steps]: the relative gap for each unit of the grid: in all, and from sets of several zones
    cuts: int  # sets weighed, over all the steps


class Entries(NamedTuple):
    """Sets at steps, with the chance and mean of each one's own deficit."""

    step: Array  # among those of the task
    inside: Array  # bool[entries, zones]
    low: Array  # [2, entries]


def alone(tails: Tails, steps: Array) -> tuple[Array, Array]:
    """Bounds from each zone by itself: with all its ties full, and with none."""
    zones = tails.zones
    imports = np.zeros(len(zones), np.int64)
    np.add.at(
        imports, np.append(zones.head, zones.tail), np.append(zones.capacity[1], zones.capacity[1] * zones.two_way)
    )
    bounds = []
    for up in (False, True):
        amounts = zones.margin[:, steps] + (0 if up else imports[:, None])
        chance, mean = np.array([tails.of(z, up, steps).beyond(row) for z, row in enumerate(amounts)]).swapaxes(0, 1)
        with np.errstate(divide="ignore"):
            any_short = -np.expm1(np.log1p(-np.minimum(chance, 1)).sum(axis=0))
        bounds.append(np.array([any_short, mean.sum(axis=0)]) * (1 + (2 * up - 1) * _SUMMING))
    return bounds[0], bounds[1]


def _worth_pairing(listed: RiskiestSets, connected: Array, negligible: Array) -> tuple[Array, Array]:
    """The steps and places of the listed sets, but for the least, which join the rest."""
    order = np.argsort(listed.values[:, :, KEY], axis=1, kind="stable")
    passed = np.empty(order.shape)
    np.put_along_axis(passed, order, np.take_along_axis(listed.values[:, :, KEY], order, 1).cumsum(axis=1), 1)
    is_least = passed <= negligible[:, None]
    listed.rest[0] += (listed.values[:, :, CHANCE] * connected[listed.number] * is_least).sum(axis=1)
    listed.rest[1] += (listed.values[:, :, MEAN] * is_least).sum(axis=1)
    step, place = np.nonzero(~is_least)
    return step, place


def _choose(tails: Tails, ranked: Ranked, with_parents: bool) -> Chosen:
    count, width = len(ranked.row), int(np.diff(ranked.start).max())
    pairs, lists = np.empty((_PAIRS_AN_ENTRY * count, 2), np.int64), np.empty((2, width), np.int64)
    chosen = Chosen(np.empty(count, np.int64), np.ones(count), np.zeros(count, np.bool_), pairs, lists)
    return chosen._replace(pairs=pairs[: choose_pairs(ranked, with_parents, chosen)])


def _variances(tails: Tails, terms: Array) -> tuple[Array, Array]:
    variance = np.append(tails.variance, np.zeros(-len(tails.variance) % 8)).reshape(-1, 8)
    by_byte = np.einsum("bk,vk->bv", variance, np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1))
    return np.ascontiguousarray(by_byte), np.sqrt(by_byte[np.arange(terms.shape[1]), terms].sum(axis=1))


def _ditlevsen(sums: Sums, step: Array, terms: Array, margin: Array, chosen: Chosen) -> tuple[Array, Array]:
    """[2, entries]: lower bounds on each counted set's own risk, and what it adds to the step's."""
    counted, (later, earlier) = np.flatnonzero(chosen.counted), chosen.pairs.T
    first, second = np.append(counted, later), np.append(counted, earlier)
    low, high = sums.overlaps(terms[first], terms[second], np.column_stack([margin[first], margin[second]]))
    own, safe = np.zeros((2, len(step))), np.zeros(len(step))
    own[:, counted] = low[:, : len(counted)] * (1 - _SUMMING)
    added = own - [np.bincount(later, overlap, len(step)) * (1 + _SUMMING) for overlap in high[:, len(counted) :]]
    safe[counted] = np.log(np.maximum(1 - high[0, : len(counted)] * (1 + _SUMMING), 1e-100))
    before = np.cumsum(safe) - safe
    far = before - before[np.searchsorted(step, step)] - np.bincount(later, safe[earlier], len(step))
    added[0] *= np.exp(far + 1e-13 * before)
    return own, np.maximum(added, 0)


def pair_bounds(
    rater: SetRater, steps: Array, grid: int, width: int, negligible: Array, per_mean: float
) -> tuple[PairBounds, Entries]:
    """From up to `width` sets at each step. The sets left out may add about `negligible` to its chance."""
    tails, family, zones = rater.tails, rater.family, rater.tails.zones
    listed = rater.rate(steps, width, negligible, per_mean)
    step, place = _worth_pairing(listed, family.connected, negligible)
    numbers, row = np.unique(listed.number[step, place], return_inverse=True)
    inside, margin = family.inside(numbers, len(zones)), listed.margin[step, place]
    terms = np.packbits(zones.terms_of(inside), axis=1)
    is_whole = family.kind != LIKELY_SETS
    down, up = (Sums(tails, steps, grid, side) for side in (False, True))
    least, most = (up if is_whole else down).overlaps(terms[row], terms[row], np.column_stack([margin, margin]))
    order = np.lexsort((-(most[0] + per_mean * most[1]), step))
    step, row, margin, least, most = step[order], row[order], margin[order], least[:, order], most[:, order]

    def by_step(values: Array) -> Array:
        return np.array([np.bincount(step, each, len(steps)) for each in np.atleast_2d(values)], float)

    connected, start = family.connected[numbers][row], np.searchsorted(step, np.arange(len(steps) + 1))
    quantiles = np.interp(-np.log(most[0]), _LOG_TAILS, _QUANTILES)
    chance = np.minimum(least[0] * (1 - _SUMMING), 1)
    chosen = _choose(
        tails, Ranked(start, row, chance, quantiles, connected, terms, *_variances(tails, terms)), is_whole
    )
    own, added = _ditlevsen(down, step, terms[row], margin, chosen)
    low, high = alone(tails, steps)
    low = np.maximum(low, by_step(added))
    if is_whole:
        child = np.flatnonzero(chosen.parent >= 0)
        parent, overlap = chosen.parent[child], np.zeros((2, len(step)))
        margins = np.column_stack([margin[child], margin[parent]])
        overlap[:, child] = up.overlaps(terms[row[child]], terms[row[parent]], margins)[0] * (1 - _SUMMING)
        most *= 1 + _SUMMING
        hunter = by_step((most - overlap) * [connected * chosen.thinning, np.ones(len(step))])
        if family.kind != EVERY_SET:  # a region may have several parts, whose deficits add up
            rank = np.argsort(
                np.argsort(zones.margin[:, steps].min(axis=1) / (np.sqrt(tails.variance[: len(zones)]) + 1))
            )
            anchor = np.where(inside, rank, len(zones)).min(axis=1)[row]
            apart = by_step(most[1] - overlap[1] * (anchor == anchor[chosen.parent]))[0]
            hunter[1] = np.minimum(apart, hunter[1] / np.maximum(1 - hunter[0], 1e-100))
        high = np.minimum(high, (hunter + listed.rest) * (1 + _SUMMING))

    # A sum of k terms is rounded by about k cells between the two bounds.
    sizes, weight = np.bitwise_count(terms).sum(axis=1, dtype=float)[row], (own[0] + 1e-300) * chosen.counted
    size = np.maximum(own[1] / (own[0] + 1e-300), grid)
    rounding = by_step(weight * sizes / size * [sizes > 0, sizes > 1]) / np.maximum(by_step(weight), 1e-300)
    counted = chosen.counted
    entries = Entries(step[counted], inside[row[counted]], own[:, counted])
    return PairBounds(low, high, listed.rest, rounding, len(step)), entries
