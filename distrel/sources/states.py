"""A source of weighted states: a step of the profile, and a level for each variable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..flow.graph import SOURCE
from ..flow.jit import Array
from ..flow.ragged import gather_rows
from ..flow.sets import Sets
from ..systems.arrays import States
from ..systems.rates import VaryingRates
from ..systems.systems import Systems
from .kernels.draw import DrawScratch, Mixture, Tilts, Variables, draw_states
from .kernels.rate import LARGEST_RISE
from .tilts import stratified

_SLOPE_RATIO, _MOST_SLOPES = 1.2, 80  # each slope is this many times the last, or more if that would take too many
_GENTLEST, _STEEPEST = 0.1, 40  # a slope times the spread of all outages; and times the smallest outage
_ODDS_OF_AN_AIM = 9


@dataclass(frozen=True, eq=False)
class StateSource:
    variables: Variables
    tilts: Tilts
    mixture: Mixture

    @cached_property
    def _running_chance(self) -> Array:
        return np.cumsum(self.mixture.step_chance)

    def draw(self, size: int, random: Generator) -> States:
        """They come in the order of their steps. A weighted mean over them is a sum over the profile's hours."""
        step, is_aimed = np.divmod(stratified(self._running_chance, size, random), 2)
        states = States(np.zeros(size + 1, np.int64), np.zeros(0, np.int32), np.arange(size), step, np.zeros(size))
        scratch, drawn = self._scratch(random), 0
        usual_outages = len(self.variables.site) - self.variables.chance[self.variables.start[1:] - 1].sum()
        while drawn < size:
            states = states.with_room(int(1.5 * usual_outages + 8) * size + len(scratch.is_down) + 1)
            drawn = draw_states(self.variables, self.tilts, self.mixture, scratch, is_aimed > 0, drawn, states)
        return states

    def weights_of(self, states: States) -> Array:
        """Return the weights that states from another source would have had, if this one had drawn them."""
        given, scratch = states._replace(weight=np.zeros(len(states.step))), self._scratch(np.random.default_rng(0))
        draw_states(self.variables, self.tilts, self.mixture, scratch, np.zeros(0, np.bool_), 0, given)
        return given.weight

    def _scratch(self, random: Generator) -> DrawScratch:
        tilts, (broad, sites), count = len(self.tilts.slope), self.tilts.is_tilted.shape, len(self.variables.site)
        eights = np.zeros(count // 8 + 1, np.uint64)
        return DrawScratch(
            random=random.integers(2**64, size=1, dtype=np.uint64),
            threshold=np.empty((tilts, count), np.int64),
            log_total=np.empty((tilts, sites)),
            site_step=np.full((tilts, sites), -1),
            tilt_step=np.full(broad, -1),
            broad_total=np.zeros(broad),
            aim_total=np.zeros(np.diff(self.mixture.aim_start).max()),
            is_down=eights.view(np.uint8),
            eights=eights,
            tilt_of=np.full(sites, -1),
            lost=np.zeros(sites),
            logs=np.zeros(broad),
        )

    @cached_property
    def seconds(self) -> float:
        """Roughly, for each state."""
        variables, mixture = self.variables, self.mixture
        outages = len(variables.site) - variables.chance[variables.start[1:] - 1].sum()
        blocks = np.bincount(mixture.block, mixture.step_chance.sum(axis=1))
        entries = np.diff(np.append(0, np.cumsum(np.diff(mixture.cut_start)[mixture.aim_cut] + 8))[mixture.aim_start])
        varying = np.count_nonzero(variables.rate_column >= 0)  # each is worked out anew at each step that is drawn
        return float(1e-9 * (150 + 0.7 * len(variables.site) + 8 * outages + (blocks * entries).sum() + 15 * varying))


def _places(systems: Systems) -> Array:
    """For each variable, the vertex of its one supply or demand. Any other has a negative number of its own."""
    place = -1 - np.arange(systems.variables.edges)
    for number, system in reversed([*enumerate(systems.systems)]):
        edges = len(system.graph.two_way)
        vertex = np.append(system.graph.target[::2], system.vertex[edges:])
        is_local = np.append(system.graph.target[1::2] == SOURCE, np.ones(len(vertex) - edges, np.bool_))
        is_local[systems.stores[number].slot] = False
        is_local &= (system.variable >= 0) & (np.append(np.diff(system.variable_start), 0)[system.variable] == 1)
        place[system.variable[is_local]] = vertex[is_local] * len(systems.systems) + number
    return place


def variables_of(systems: Systems) -> Variables:
    problem, varying, place = systems.variables, systems.varying, _places(systems)
    missing = problem.levels.value[problem.top[problem.owner]] - problem.levels.value
    rate_column, rate_scale, rates = VaryingRates.by_variable(varying, problem)
    is_first = np.diff(place, prepend=place[:1] - 1) != 0
    site = np.cumsum(is_first) - 1
    site_start = np.append(np.flatnonzero(is_first), problem.edges)
    site_varies = np.bincount(site, rate_column >= 0, len(site_start) - 1) > 0
    levels = problem.levels.start.astype(np.int64), problem.levels.probability, missing.astype(float)
    return Variables(*levels, rate_column, rate_scale, rates, site, site[problem.owner], site_start, site_varies)


def slopes_for(variables: Variables) -> Array:
    """From 0, up to one that makes even the smallest outage likely."""
    sizes = variables.missing[variables.missing > 1e6]  # anything less only keeps a variable's levels in order
    if not len(sizes):
        return np.zeros(1)
    spread = max(math.sqrt((variables.chance * variables.missing**2).sum()), sizes.max())
    least, most = _GENTLEST / spread, _STEEPEST / sizes.min()
    count = min(math.ceil(math.log(most / least, _SLOPE_RATIO)), _MOST_SLOPES)
    return np.append(0, np.geomspace(least, most, count))


def tilts_of(variables: Variables, broad: Array, slopes: Array) -> Tilts:
    """`broad` is [tilts, levels]: probabilities at the usual outage rates. The first must be the true ones."""
    owner = np.repeat(np.arange(len(variables.site)), np.diff(variables.start))
    logs = np.log(np.maximum(broad, 1e-300)) - np.log(variables.chance)
    logs = np.clip(logs - logs[:, variables.start[1:][owner] - 1], -LARGEST_RISE, LARGEST_RISE)
    logs[np.abs(logs) < 1e-12] = 0
    is_tilted = np.logical_or.reduceat(logs != 0, variables.start[variables.site_start[:-1]], axis=1)
    favour = np.exp(np.vstack([logs, np.minimum(np.outer(slopes, variables.missing), LARGEST_RISE)]))
    return Tilts(favour, np.append(np.zeros(len(broad)), slopes), np.ascontiguousarray(logs.T), is_tilted)


def broad_source(systems: Systems, broad: Array, shares: Array, step_chance: Array) -> StateSource:
    """A source that aims at no cut."""
    variables, none, steps = variables_of(systems), np.zeros(0, np.int64), len(systems.hours)
    chances = np.column_stack([step_chance, np.zeros(steps)])
    aims = (
        np.zeros(steps, np.int64),
        np.zeros(2, np.int64),
        none,
        none,
        np.zeros(0),
        np.zeros(1, np.int64),
        np.zeros(0, np.int32),
    )
    return StateSource(
        variables, tilts_of(variables, broad, np.zeros(0)), Mixture(chances, systems.hours, shares, *aims)
    )


def aimed_at_outages(source: StateSource, outages: Sets, share: float) -> StateSource:
    """Return a broad source with this share of its draws turned toward some sets of variables being out together.

    The first sets get the most draws. Each member of the chosen set is then out nine times in ten.
    """
    variables, mixture, count = source.variables, source.mixture, len(source.variables.site)
    owner, top = np.repeat(np.arange(count), np.diff(variables.start)), variables.start[1:] - 1
    odds = variables.chance[top] / np.maximum(1 - variables.chance[top], 1e-300)
    missing = np.log(np.maximum(_ODDS_OF_AN_AIM * odds, 1))[owner]
    missing[top] = 0
    each_alone = variables._replace(
        missing=missing,
        site=np.arange(count),
        level_site=owner,
        site_start=np.arange(count + 1),
        site_varies=variables.rate_column >= 0,
    )
    broad = len(mixture.broad_share)
    tilts = tilts_of(each_alone, source.tilts.favour[:broad] * variables.chance, np.ones(1))
    shares = 1 / np.sqrt(np.arange(1, len(outages) + 1))
    aimed = mixture._replace(
        step_chance=np.outer(mixture.step_chance[:, 0], [1 - share, share]),
        aim_start=np.array([0, len(outages)]),
        aim_cut=np.arange(len(outages)),
        aim_tilt=np.full(len(outages), broad),
        aim_share=shares / shares.sum(),
        cut_start=outages.start,
        cut_site=outages.vertices,
    )
    return StateSource(each_alone, tilts, aimed)


def outages_in(states: States) -> tuple[Array, Array]:
    """Return the row and the level of each outage."""
    start, entries = gather_rows(states.start, states.state)
    return np.repeat(np.arange(len(states.step)), np.diff(start)), states.level[entries]
