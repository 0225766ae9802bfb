"""What the wide common outages add to a state: its loss with them, less its loss without them.

They are drawn at raised rates, so that most states have one. The control is what each adds with all else up, at the
middle step of a band of like demands.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.regions import new_regions
from ...judges.transport.states import unmet_in
from ...model.common import CommonOutage
from ...model.facts import demand_by_step
from ...model.study import Study
from ...problems.common import with_rates
from ...problems.flow_network import Places
from ...sources.states import outages_in
from ...systems.arrays import States
from ...systems.layout import COMMON
from ...systems.systems import Systems
from ..cuts import chance_of_any
from ..details import Tallies, add_tallies, locate
from ..side import demand_bands

_REGION_CELLS = 2**20  # states times vertices, whose deficit regions are noted at once


def _raised_rates(outages: list[CommonOutage]) -> dict[str, float]:
    """Return rates in proportion to the roots of the true ones, under which a mean state has one outage."""
    total = sum(math.sqrt(each.outage_rate) for each in outages)
    return {each.id: max(min(math.sqrt(each.outage_rate) / total, 0.5), each.outage_rate) for each in outages}


class Losses(NamedTuple):
    """Of the states that have a wide outage."""

    rows: Array
    ratios: Array  # of their true chances to those at the raised rates
    unmet: Array
    residuals: Array  # [2 metrics, rows]: what the outages add, less the control


class Increments:
    """Judges states that were drawn at the raised rates."""

    def __init__(self, study: Study, outages: list[CommonOutage]) -> None:
        raised, true = _raised_rates(outages), {each.id: each.outage_rate for each in outages}
        self.systems = systems = Systems([with_rates(study, raised)])
        self.is_wide = np.zeros(len(systems.variables.owner), np.bool_)  # by level
        self.log_odds = np.zeros(len(self.is_wide))  # the true odds of that level, over the raised ones
        self.rate = np.zeros(len(self.is_wide))
        for key, level in zip(systems.keys, systems.variables.bottom.tolist(), strict=True):
            if isinstance(key, tuple) and key[0] == COMMON and len(key) == 3 and key[1] in true:
                own, drawn = true[key[1]], raised[key[1]]
                self.is_wide[level], self.log_odds[level] = True, math.log(own / (1 - own) * (1 - drawn) / drawn)
                self.rate[level] = own
        self.log_none = math.fsum(math.log1p(-true[name]) - math.log1p(-raised[name]) for name in true)
        self.band = demand_bands(study)  # by step
        self.demand = np.asarray(demand_by_step(study)) if study.load_profile else np.zeros(1)
        network, ends = study.network, systems.names.ends
        two_way = np.array([link.two_way for link in network.links], np.bool_)
        start, end = np.array(network.link_ends, np.int64)
        self.places = Places(ends[:, 0], ends[:, 1], start, end, two_way)

    def _without_outages(self, states: States) -> States:
        used = states.start[-1]
        is_kept = ~self.is_wide[states.level[:used]]
        return states._replace(start=np.append(0, np.cumsum(is_kept))[states.start], level=states.level[:used][is_kept])

    def _added(self, unmet: Array, without: Array) -> Array:
        """Return [2 metrics, states]. A difference within the rounding of whole numbers is none."""
        more = np.where((unmet - without) * self.systems.scale > self.systems.systems[0].noise, unmet - without, 0)
        return np.array([(unmet > 0) & (without == 0), more])

    @cached_property
    def alone(self) -> Array:
        """[2 metrics, bands, wide outages]: what each adds with all else up."""
        levels, bands = np.flatnonzero(self.is_wide), self.band.max() + 1
        members = [np.flatnonzero(self.band == band) for band in range(bands)]
        steps = [own[np.argsort(self.demand[own])[len(own) // 2]] for own in members]
        each = np.arange(len(levels) + 1)  # the last is the intact state
        rows = np.tile(each, bands), np.repeat(steps, len(each)), np.ones(bands * len(each))
        states = States(np.append(each, len(levels)), levels.astype(np.int32), *rows)
        unmet = unmet_in(self.systems, states)[0][:, 0].reshape(bands, len(each))
        return self._added(unmet[:, :-1], unmet[:, -1:])

    @property
    def known(self) -> Array:
        """[2 metrics, steps]: the control's means, times the hours."""
        rate = self.rate[self.is_wide]
        by_band = np.array([[chance_of_any(rate * fatal) for fatal in self.alone[0]], self.alone[1] @ rate])
        return by_band[:, self.band] * self.systems.hours

    def losses(self, states: States) -> Losses:
        row, level = outages_in(states)
        row, level = row[self.is_wide[level]], level[self.is_wide[level]]
        rows, row = np.unique(row, return_inverse=True)
        unmet, without = unmet_in(self.systems, states.take(rows))[0][:, 0], np.zeros(len(rows))
        without[unmet > 0] = unmet_in(self.systems, self._without_outages(states).take(rows[unmet > 0]))[0][:, 0]
        alone = self.alone[:, self.band[states.step[rows[row]]], np.cumsum(self.is_wide)[level] - 1]
        log_odds, fatal, more = (np.bincount(row, each, len(rows)) for each in (self.log_odds[level], *alone))
        residuals = self._added(unmet, without) - [fatal > 0, more]
        return Losses(rows, np.exp(self.log_none + log_odds), unmet, residuals)

    def sizes(self, states: States) -> Array:
        losses, sizes = self.losses(states), np.zeros((1, 2, len(states.step)))
        sizes[0][:, losses.rows] = np.abs(losses.residuals) * losses.ratios
        return sizes

    def located(self, states: States, values: Array) -> Tallies:
        """Tally the rows of `values` by the deficit regions of these states."""
        vertices, tallies = len(self.systems.systems[0].graph.first) - 1, Tallies()
        count = max(_REGION_CELLS // vertices, 1)
        for first in range(0, len(values), count):
            rows = np.arange(first, min(first + count, len(values)))
            regions = new_regions(vertices, len(rows) * vertices)
            unmet_in(self.systems, states.take(rows), regions=[regions])
            start, inside = regions.start[: regions.used[0] + 1], np.zeros((len(rows), vertices), np.bool_)
            inside[np.repeat(regions.labels[: len(start) - 1, 0], np.diff(start)), regions.vertex[: start[-1]]] = True
            add_tallies(tallies, locate(self.places, inside, values[rows]))
        return tallies
