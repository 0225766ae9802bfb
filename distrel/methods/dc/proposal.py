"""The sources of the DC sample, and the most that one of their states can weigh."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...judges.dc.states import Solver
from ...sources.states import StateSource, aimed_at_outages, broad_source
from ...sources.tilts import broad_tilts, tilt_to_the_largest
from .tasks import PilotSums

_SHARES = (0.35, 0.06, 0.02, 0.04)  # no tilt; more links, supplies, or both out
_SHARES_IF_SECURE = (0.05, 0.25, 0.1, 0.2)  # where most states have one outage at most, and so nothing to add
_MOST_UNTILTED = 4  # times the usual share
_LARGE_IN_THE_PILOT, _LARGE = 0.12, 0.03  # of the draws, for the tilts toward several large outages at once
_HIDDEN = 0.15  # of the draws, for the sets of outages that were found to hide a loss
_DEEP_LINKS, _DEEP_RATE = 400, 0.3  # in the search for those: so many of the largest links, each out so often
_FEWEST_HITS, _LIKELIEST = 2, 0.7  # that a level needs to get a tilt, and its most chance under that
_EVEN, _STEEP = 0.3, 6  # the share of the draws for all steps alike; the pilot's power of a band's rank in demand


class Heaviest(NamedTuple):
    """For falling sizes, the most weight of a state that has a residual and two outages of that size."""

    sizes: Array
    weights: Array


class Proposals(NamedTuple):
    solver: Solver
    bands: Array  # each step's, by its demand
    has_control: bool

    @property
    def _by_demand(self) -> Array:
        chances = self.solver.systems.hours * (self.bands + 1.0) ** _STEEP
        return chances / chances.sum()

    def _mixed(self, tilts: Array, shares: Array, large_share: float, step_chance: Array, hidden: Sets) -> StateSource:
        large, hours = self.solver.large_outage_tilts, self.solver.systems.hours
        shares = np.append(shares * (1 - large_share), np.full(len(large), large_share / len(large)))
        step_chance = _EVEN * hours / hours.sum() + (1 - _EVEN) * step_chance / step_chance.sum()
        source = broad_source(self.solver.systems, np.vstack([tilts, large]), shares, step_chance)
        if not len(hidden):
            return source
        return aimed_at_outages(source, hidden, _HIDDEN)

    def pilot(self, hidden: Sets) -> StateSource:
        tilts = broad_tilts(self.solver.systems.variables, 1.0, 1.0)[:4]
        return self._mixed(tilts, np.full(4, 1 / 4), _LARGE_IN_THE_PILOT, self._by_demand, hidden)

    def deep(self) -> StateSource:
        """Return a source with a great many of the large links out."""
        variables = self.solver.systems.variables
        tilt = tilt_to_the_largest(variables, ~variables.is_supply, self.solver.link_sizes, _DEEP_LINKS, _DEEP_RATE)
        tilts = np.array([variables.levels.probability, tilt])
        return broad_source(self.solver.systems, tilts, np.array([0.0, 1.0]), self._by_demand)

    def _learnt(self, pilot: PilotSums) -> tuple[Array, Array]:
        """Return chances of the levels and of the steps, each in proportion to the pilot's residuals there."""
        variables, hours = self.solver.systems.variables, self.solver.systems.hours
        chance, total = variables.levels.probability, np.maximum(pilot.total, 1e-300)[:, None]
        hits, seen = total**2 / np.maximum(pilot.squares, 1e-300)[:, None], pilot.by_level / total
        # Chernoff's bound on the chance of so many hits by luck must be small even among all the levels.
        found, expected = np.maximum(seen, chance) * hits, np.maximum(chance * hits, 1e-300)
        surprise = found * np.log(np.maximum(found / expected, 1)) - found + expected
        stands_out = (surprise > math.log(max(len(chance), 1))) & (found >= _FEWEST_HITS)
        tilt = np.where(stands_out, seen, chance).mean(axis=0)
        tilt[variables.top] = 0
        falling = variables.by_edge(tilt)
        tilt *= (np.minimum(falling, np.maximum(_LIKELIEST, variables.falling)) / falling)[variables.owner]
        tilt[variables.top] = np.maximum(1 - variables.by_edge(tilt), 1e-300)
        by_band = np.bincount(self.bands, (pilot.by_step / total).sum(axis=0))
        return tilt, hours * (by_band / np.bincount(self.bands, hours))[self.bands]

    def _main_shares(self) -> Array:
        """At one load, the states with under two outages repeat and are solved once. So untilted draws cost less."""
        outages = float(self.solver.systems.variables.falling.sum())
        is_secure = self.has_control and outages < 0.5
        shares = np.array(_SHARES_IF_SECURE if is_secure else _SHARES)
        shares = np.append(shares, 1 - shares.sum())
        if self.has_control and not is_secure:
            with_several = 1 - math.exp(-outages) * (1 + outages)
            shares[0] *= min(1 / with_several, _MOST_UNTILTED)
        return shares / shares.sum()

    def main(self, pilot: PilotSums, hidden: Sets) -> StateSource:
        variables, (tilt, by_step) = self.solver.systems.variables, self._learnt(pilot)
        tilts = np.vstack([broad_tilts(variables, 1.0, 1.0)[:4], tilt])
        step_chance = self._by_demand + 2 * by_step / (by_step.sum() or 1)
        return self._mixed(tilts, self._main_shares(), _LARGE, step_chance, hidden)

    def heaviest(self, source: StateSource) -> Heaviest:
        """Without a control any state can have a residual, so there is then one weight for all sizes."""
        tilts, mixture, variables = source.tilts, source.mixture, self.solver.systems.variables
        favoured = tilts.favour[: len(mixture.broad_share)] * variables.levels.probability
        at_top = -np.log(np.add.reduceat(favoured, variables.bottom, axis=1)).sum(axis=1)
        ratios = np.where(np.isin(np.arange(len(variables.owner)), variables.top), np.inf, tilts.log_favour.T)
        order = np.argsort(-self.solver.sizes, kind="stable")
        least = np.minimum.reduceat(ratios, variables.bottom, axis=1)[:, order]
        logs = (at_top + np.minimum(least, 0).sum(axis=1))[:, None]
        sizes = np.array([np.inf])
        if self.has_control and variables.edges > 1:
            favour = np.maximum(least, 0)
            first = np.minimum.accumulate(favour, axis=1)
            second = np.minimum.accumulate(np.maximum(favour[:, 1:], first[:, :-1]), axis=1)
            logs, sizes = logs + first[:, 1:] + second, self.solver.sizes[order[1:]]
        density = (mixture.broad_share[:, None] * np.exp(np.minimum(logs, 600))).sum(axis=0)
        return Heaviest(sizes, (mixture.hours / mixture.step_chance[:, 0]).max() / density)
