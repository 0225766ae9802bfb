"""The distribution of each term: its tail on a fine grid, and its cumulants for Chernoff's bound."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.convolution import Terms, new_table, tail_risks
from ...flow.graph import Levels
from ...flow.jit import Array
from ...flow.ragged import gather_rows
from .network import Zones

SLOPES = 24  # of the tilts, a third apart on a typical study; the nearest is within a fifth of Chernoff's best bound
_GENTLEST, _STEEPEST = 0.5, 32  # over the deviation of all the terms together, and of the narrowest
_ALL_CELLS, _FEWEST_CELLS, _MOST_CELLS = 2**20, 2**11, 2**17
"""Of the fine grid: for all the zones, and for one. The most hold a zone of 10 GW to a tenth of a MW."""
FAR = 1e-17  # a tail this thin is left out of a table, and allowed for


class Tail(NamedTuple):
    grid: int
    risks: Array  # [2, cells]: Pr[term > x] and E[(term - x)+] at each multiple of the grid
    up: bool  # whether it is the term rounded up, or down

    def beyond(self, amounts: Array) -> Array:
        """[2, ...]: the same at any whole numbers."""
        last = self.risks.shape[1] - 1
        cell = np.clip(amounts // self.grid, 0, last)
        chance = np.where(amounts < 0, 1.0, self.risks[0, cell])
        past = np.minimum(amounts, last * self.grid) - cell * self.grid
        risks = np.array([chance, np.maximum(self.risks[1, cell] - past * chance, 0)])
        return risks if self.up else risks * (amounts <= last * self.grid)

    def with_plant(self, size: int, outage: float) -> Tail:
        shift = (size + (self.grid - 1) * self.up) // self.grid
        cells, own = self.risks.shape[1], np.maximum(self.risks, 0)
        running = np.hstack([own, np.repeat(self.beyond(np.array([cells * self.grid])), shift, axis=1)])
        out = np.hstack([self.beyond(self.grid * np.arange(-shift, 0)), own])
        return self._replace(risks=(1 - outage) * running + outage * out)


def tail_of(zones: Zones, factors: Array, grid: int, cells: int, up: bool, probability: Array | None = None) -> Tail:
    """Of the sum of these factors, each rounded to the grid."""
    start, places = gather_rows(zones.levels.start, factors)
    start, rounded = start.astype(np.int32), -((zones.drop[places] + (grid - 1) * up) // grid * grid)
    levels = Levels(start, rounded, (zones.levels.probability if probability is None else probability)[places])
    terms, risks = Terms(start[:-1], start[1:] - 1, np.ones(len(factors), np.bool_)), np.empty((2, cells))
    tail_risks(levels, terms, grid, grid * np.arange(cells), new_table(cells + 1), risks)
    return Tail(grid, risks, up)


class Tails:
    """Tables are made when they are first needed, in whichever process that is."""

    def __init__(self, zones: Zones, like: Tails | None = None) -> None:
        """`like` has the same zones with more levels of the ties. It lends its grid, its slopes and its zones."""
        self.zones = zones
        factor, chance, drop = zones.factor, zones.levels.probability, zones.drop.astype(float)
        count, terms, plants = zones.first[-1], len(zones.first) - 1, zones.plants
        peak = plants.size.max(axis=1, initial=0).astype(float)
        mean = np.bincount(factor, chance * drop, count)
        self.variance = zones.by_term(np.bincount(factor, chance * (drop - mean[factor]) ** 2, count))
        self.variance = self.variance + np.bincount(plants.zone, plants.outage * (1 - plants.outage) * peak**2, terms)
        largest = drop[zones.levels.start[:-1]]
        self.span = zones.by_term(largest) + np.bincount(plants.zone, peak, terms)
        widths = np.maximum(np.sqrt(self.variance), self.span / np.maximum(np.diff(zones.first), 1) / 16)
        widths = np.maximum(widths[widths > 0] if widths.any() else np.ones(1), 1)
        self.deviation: float = like.deviation if like else float(np.sqrt(np.mean(np.square(widths[: len(zones)]))))
        gentlest, steepest = _GENTLEST / np.linalg.norm(widths), _STEEPEST / max(widths.min(), self.deviation / 16)
        self.slopes: Array = like.slopes if like else np.append(0, np.geomspace(gentlest, steepest, SLOPES - 1))
        self.cumulant = np.array([zones.by_term(self.tilt(slope)[1]) for slope in self.slopes], float).T.copy()
        """[terms, slopes]: log E[exp(slope * term)], without the plants."""
        self.ceiling = self.cumulant.copy()
        """No less than that with the plants, at any step."""
        with np.errstate(divide="ignore"):
            kept, lost = np.log1p(-plants.outage)[:, None], np.log(plants.outage)[:, None]
        np.add.at(self.ceiling, plants.zone, np.logaddexp(kept, lost + np.outer(peak, self.slopes)))
        self.grid: int = like.grid if like else self._fine_grid()
        self.of_zones: dict[tuple[int, bool], Tail] = like.of_zones if like else {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "of_zones": {}}

    def tilt(self, slope: float) -> tuple[Array, Array]:
        """Each level's probability under a tilt, and each factor's cumulant."""
        zones = self.zones
        largest = zones.drop[zones.levels.start[:-1]]
        weights = zones.levels.probability * np.exp(slope * (zones.drop - largest[zones.factor]))
        mass = np.bincount(zones.factor, weights, zones.first[-1])
        return weights / mass[zones.factor], np.log(mass) + slope * largest

    def reach(self, terms: Array, chance: float = FAR) -> Array:
        """For rows that say which terms are in a sum: an amount that it passes with no more than this chance."""
        bound = (np.einsum("st,tj->sj", terms, self.ceiling[:, 1:]) - np.log(chance)) / self.slopes[1:]
        return np.ceil(np.minimum(bound.min(axis=1), np.einsum("st,t->s", terms, self.span)) * (1 + 1e-12))

    @cached_property
    def reaches(self) -> Array:
        """Of each term alone."""
        bound = (self.ceiling[:, 1:] - np.log(FAR)) / self.slopes[1:]
        return np.ceil(np.minimum(bound.min(axis=1), self.span) * (1 + 1e-12))

    def _fine_grid(self) -> int:
        cells = np.clip(_ALL_CELLS // len(self.zones), _FEWEST_CELLS, _MOST_CELLS)
        least = int(self.reaches.max() // cells) + 1
        units = int(np.gcd.reduce(self.zones.drop))
        exact = int(np.gcd(units, np.gcd.reduce(self.zones.plants.size, axis=None)))
        return next((grid for grid in (exact, units) if grid >= least), -(-least // max(units, 1)) * max(units, 1))

    def _without_plants(self, term: int, up: bool) -> Tail:
        zones = self.zones
        factors = np.arange(zones.first[term], zones.first[term + 1])
        own = slice(*zones.levels.start[zones.first[term : term + 2]])
        key = term, up and bool((zones.drop[own] % self.grid).any())
        if (tail := self.of_zones.get(key)) is None:
            tail = tail_of(zones, factors, self.grid, int(self.reaches[term]) // self.grid + len(factors) + 1, key[1])
            self.of_zones |= {key: tail} if term < len(zones) else {}
        return tail._replace(up=up)

    def of(self, term: int, up: bool, steps: Array) -> Tail:
        """With each plant at the largest of its sizes in these steps if `up`, and otherwise at the smallest."""
        tail, plants = self._without_plants(term, up), self.zones.plants
        for plant in np.flatnonzero(plants.zone == term):
            sizes = plants.size[plant, steps]
            tail = tail.with_plant(int(sizes.max() if up else sizes.min()), plants.outage[plant])
        return tail

    def beyond(self, zone: int, up: bool, steps: Array, amounts: Array) -> Array:
        """[2, steps, ...]: the tail at a row of amounts for each step, with the plants as they are at that step."""
        tail, plants = self._without_plants(zone, up), self.zones.plants
        sizes, outages = plants.size[plants.zone == zone][:, steps], plants.outage[plants.zone == zone]
        kinds = np.unique(sizes, axis=1, return_inverse=True)[1].ravel() if len(sizes) else steps[:0]
        if len(sizes) and amounts.size << len(sizes) > 2 * len(sizes) * (kinds.max() + 1) * tail.risks.shape[1]:
            risks = np.empty((2, *amounts.shape))  # a table for each mix of sizes is quicker than all the states
            for kind in range(kinds.max() + 1):
                risks[:, kinds == kind] = self.of(zone, up, steps[kinds == kind]).beyond(amounts[kinds == kind])
            return risks
        risks, shape = np.zeros((2, *amounts.shape)), (-1, *(1,) * (amounts.ndim - 1))
        for state in itertools.product((False, True), repeat=len(sizes)):
            is_out = np.array(state, np.bool_)
            lost = sizes[is_out].sum(axis=0).reshape(shape)
            risks += np.where(is_out, outages, 1 - outages).prod() * tail.beyond(amounts - lost)
        return risks
