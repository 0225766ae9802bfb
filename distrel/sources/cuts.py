"""Keeps the ratings of the cuts that are known, and shares the aimed draws among them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..flow.graph import SOURCE
from ..flow.jit import Array
from ..flow.sets import Sets
from ..systems.systems import Systems
from .kernels.draw import Tilts, Variables
from .kernels.rate import CELLS, SCALES, Bench, Inflows, Ratings, rate_cuts

MOST_BLOCKS = 2048  # of steps
_FAINT = 0.02  # an aim is left out if it is this faint beside both its block's strongest and its cut's strongest
_UNLIMITED = 1e14  # as for the variables' missing capacities


class Aims(NamedTuple):
    """The aimed part of a `Mixture`. The steps' chances add up to 1, or to 0 if no cut can fail."""

    step_chance: Array
    block: Array
    start: Array
    cut: Array
    tilt: Array
    share: Array
    cut_start: Array
    cut_site: Array


class CutRater:
    """For one of the systems, with its stores giving a share of their output as firm supply. Seasonal ones give all."""

    def __init__(
        self, systems: Systems, number: int, credit: float, variables: Variables, series: Array, block_start: Array
    ) -> None:
        """`series` is the system's own, as float32[columns, steps]."""
        self.systems, self.number, self.credit, self.variables, self.series = systems, number, credit, variables, series
        self.block_start, self.blocks = block_start, len(block_start) - 1
        self.step_risk, self.step_most = np.zeros((2, 2, len(systems.hours)))
        self.rated: list[Ratings] = []

    @cached_property
    def inflows(self) -> Inflows:
        system, stores = self.systems.systems[self.number], self.systems.stores[self.number]
        edges, vertices, slots = len(system.graph.two_way), len(system.graph.first) - 1, len(system.variable)
        head = np.append(system.graph.target[::2], system.vertex[edges:])
        tail = np.append(system.graph.target[1::2], np.full(slots - edges, SOURCE))
        peaks = self.series.max(axis=1).astype(float)[system.column]
        amount = np.minimum(system.value[system.start[1:] - 1], _UNLIMITED / np.maximum(peaks, 1e-300))
        amount[edges:] *= -1
        credit = np.where(stores.is_seasonal, 1.0, self.credit)
        amount[stores.slot] *= 1 - credit  # a reservoir's inflow is part of its output
        site = np.append(self.variables.site, -1)[system.variable]
        store_site = np.where(credit > 0, site[stores.slot], -1)
        site[stores.slot] = -1
        firm, everywhere, none = system.offsets[0], np.arange(vertices), np.zeros(vertices, np.int64)
        members = system.common_slots()
        keys = np.hstack(
            [
                [head[members], tail[members], 0 * members, self.variables.site[system.common]],
                [head, tail, system.column + len(self.series) * self.systems.is_load[self.number], site],
                [head[stores.slot], tail[stores.slot], stores.column, store_site],
                [everywhere, none, none, none - 1],
            ]
        )
        amounts = np.concatenate([0.0 * members, amount, credit * np.minimum(stores.output, _UNLIMITED), firm])
        order = np.lexsort(keys[::-1])
        firsts = np.flatnonzero(np.diff(keys[:, order], prepend=-2).any(axis=0))
        heads, tails, columns, sites = np.ascontiguousarray(keys[:, order[firsts]], np.int64)
        most = np.maximum.reduceat(system.value, system.start[:-1]) * peaks if slots else peaks
        demand = np.bincount(head[edges:], most[edges:], vertices) * max(self.systems.load_factors[-1], 1) + np.maximum(
            -firm, 0
        )
        start = np.searchsorted(heads, np.arange(vertices + 1))
        rates = np.ascontiguousarray(self.variables.rates.T, np.float32)
        column = np.zeros(len(self.variables.site) + 1, np.int64)
        column[system.variable[:edges]] = system.column[:edges]
        peak = np.maximum(self.series.max(axis=1).astype(float), 1e-100)[column]
        peak[system.common] = np.inf  # what a cut cannot use of its members is taken off for their own variables
        return Inflows(
            start,
            tails,
            columns,
            np.add.reduceat(amounts[order], firsts),
            sites,
            demand,
            self.series,
            rates,
            self.systems.load_factors,
            column,
            peak,
        )

    def seconds(self, cuts: Sets) -> Array:
        """Roughly, to rate each."""
        inflows, variables, steps = self.inflows, self.variables, len(self.systems.hours)
        sizes = np.append(np.diff(variables.site_start), 0)[inflows.site] * (inflows.tail == SOURCE) + 1
        head = np.repeat(np.arange(len(inflows.demand)), np.diff(inflows.start))
        members, columns = (
            np.diff(np.append(0, np.cumsum(np.bincount(head, each, len(inflows.demand))[cuts.vertices]))[cuts.start])
            for each in (sizes, inflows.column > 0)
        )
        scales = 5 if variables.rates.shape[1] else 1
        return 3e-7 * scales * members + 1e-10 * steps * (np.minimum(columns, len(self.series)) + 15 * scales) + 5e-6

    def rate(self, cuts: Sets, tilts: Tilts) -> None:
        inflows, variables, steps = self.inflows, self.variables, len(self.systems.hours)
        own_steps = self.series.shape[1]
        most_sites = np.diff(inflows.start)[cuts.vertices].sum()
        ratings = Ratings(
            self.block_start,
            self.step_risk,
            self.step_most,
            np.zeros((len(cuts), 2, self.blocks), np.float32),
            np.zeros((len(cuts), self.blocks), np.uint8),
            np.zeros(len(cuts) + 1, np.int64),
            np.zeros(most_sites, np.int64),
        )
        bench = Bench(
            inside=np.full(len(inflows.demand), -1),
            site_seen=np.full(len(variables.site_varies), -1),
            members=np.zeros(len(variables.site), np.int64),
            by_column=np.zeros(2 * len(self.series)),
            by_rate=np.zeros(len(inflows.rates)),
            margin=np.zeros(steps, np.float32),
            load=np.zeros(own_steps, np.float32),
            scale=np.zeros(own_steps, np.uint8),
            expected=np.zeros(own_steps, np.float32),
            tails=np.zeros((SCALES, 2, CELLS)),
            grids=np.zeros((SCALES, 3)),
            tilted_mean=np.zeros((SCALES, len(tilts.slope))),
        )
        rate_cuts(variables, tilts, inflows, self.systems.hours, cuts.start, cuts.vertices, ratings, bench)
        self.rated.append(ratings._replace(site=ratings.site[: ratings.site_start[-1]]))

    def cut_shares(self) -> Array:
        """Return [cuts, blocks] of shares that add up to 1, with the hours and the energy counting alike.

        Half of the draws go by the root of a cut's risk, so that many overlapping cuts do not starve a lone one.
        """
        totals = np.maximum(self.step_risk.sum(axis=1), 1e-300)
        risk = np.concatenate([each.block_risk for each in self.rated])
        by_block = (risk[:, 0] / totals[0] + risk[:, 1] / totals[1]) / 2
        by_cut = by_block.sum(axis=1)
        wanted = (by_cut + np.sqrt(by_cut) / (np.sqrt(by_cut).sum() or 1)) / 2
        by_block *= (wanted / np.maximum(by_cut, 1e-300))[:, None]
        return by_block

    def step_shares(self) -> Array:
        """Return each step's share of the draws.

        It goes by the step's riskiest cut. Overlapping cuts fail together, so their sum overrates the worst steps.
        """
        shares = (self.step_most / np.maximum(self.step_most.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        return shares / (shares.sum() or 1)


def blocks_by_risk(step_risk: Array) -> Array:
    """Return the first step of each block, and the end. A block shares its tilts, so a risky one is short."""
    root = np.sqrt(step_risk)
    share = 0.9 * root / (root.sum() or 1) + 0.1 / len(root)
    block = np.floor(np.cumsum(share) / share.sum() * (MOST_BLOCKS - 1))
    return np.append(np.flatnonzero(np.diff(block, prepend=-1)), len(root))


def aims_of(raters: list[CutRater], weights: list[float]) -> Aims:
    """Each rater's cuts get its weight of the draws."""
    used = [
        (rater, weight, rater.cut_shares(), rater.step_shares())
        for rater, weight in zip(raters, weights, strict=True)
        if rater.rated
    ]
    shares = np.concatenate([by_block * weight for _, weight, by_block, _ in used])
    by_step = np.sum([own * weight for _, weight, _, own in used], axis=0)
    rated = [each for rater, *_ in used for each in rater.rated]
    faint = _FAINT * np.minimum(shares.max(axis=0), shares.max(axis=1, keepdims=True))
    block, cut = np.nonzero((shares > faint).T)
    blocks, share = shares.shape[1], shares[cut, block]
    of_step = np.repeat(np.arange(blocks), np.diff(raters[0].block_start))
    by_block = np.bincount(block, share, blocks)
    step_chance = by_step * (by_block > 0)[of_step]
    sites = Sets.joined([Sets(each.site_start, each.site) for each in rated])
    return Aims(
        step_chance / (step_chance.sum() or 1),
        of_step,
        np.searchsorted(block, np.arange(blocks + 1)),
        cut.copy(),
        np.concatenate([each.tilt for each in rated])[cut, block].astype(np.int64),
        share / by_block[block],
        sites.start,
        sites.vertices.astype(np.int32),
    )
