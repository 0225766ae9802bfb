"""Walks windows whose histories are listed step by step. It passes over steps at which all devices rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....flow.jit import Array
from ...dispatch.kernels.credits import CREDITS
from ...dispatch.kernels.record import AMOUNTS, AT_STAKE, DEFICITS, HELD, LINKS, NODES, UNMET, WITHOUT
from ...dispatch.kernels.stores import ENERGY
from ..kernels.shedding import DEMAND, GAP
from ..kernels.state import StateDepths
from ..sharing import Needs, share_out
from ..states import some_rows, with_changes
from .devices import Devices, Holdings
from .dispatch import Dispatch, Dispatcher, Offers

_MOST_PASSES, _SAME_LEVEL = 20, 1e-9  # through a year with cyclic stores; and a share of a store's energy
_A_ROW = 4e-6  # seconds for a step of a window at which a device acts, beside solving it


def judge_credits(devices: Devices, depths: StateDepths) -> tuple[Array, float]:
    """Return [rows, credits] of unmet demand, and roughly the seconds."""
    unmet, rows, seconds = np.zeros((len(depths.step), len(CREDITS))), np.arange(len(depths.step)), 0.0
    buses = np.append(devices.store_bus, devices.response_bus)
    for credit, share in enumerate(CREDITS):
        if credit and not (len(buses) and len(rows)):
            unmet[:, credit] = unmet[:, credit - 1]
            continue
        own = with_changes(own := some_rows(depths, rows), buses, devices.as_firm(own, share)) if credit else depths
        solved = devices.solver.solve(own)
        unmet[rows, credit], seconds = solved.losses, seconds + solved.seconds
        rows = rows[solved.losses > 0]
    return unmet, seconds


class Rows(NamedTuple):
    """The steps of some windows' histories, one window after another."""

    depths: StateDepths
    start: Array  # [windows + 1]
    first: Array  # by window: the first step whose loss must be known
    is_new_year: Array  # by window: its rows start with its year


class Walk:
    """Once it has run, `amounts` is [short rows, AMOUNTS], for the windows that `is_settled`."""

    def __init__(self, devices: Devices, rows: Rows) -> None:
        self.devices, self.rows, self.dispatcher = devices, rows, Dispatcher(devices)
        unmet, self.seconds = judge_credits(devices, rows.depths)
        self.is_short, self.short = unmet[:, WITHOUT] > 0, np.flatnonzero(unmet[:, WITHOUT])
        self.amounts = np.zeros((len(self.short), AMOUNTS))
        self.amounts[:, :UNMET], self.amounts[:, AT_STAKE] = unmet[self.short], unmet[self.short, WITHOUT]
        self.amounts[:, UNMET] = self.amounts[:, WITHOUT]
        counts = len(devices.store_bus), len(devices.store_bus), len(devices.response_bus)
        self.offered, self.given, self.relieved = (np.zeros((len(self.short), count)) for count in counts)
        self.is_settled = np.ones(len(rows.first), np.bool_)
        if sum(counts):
            self._walk_until_periodic()
        self.seconds += self.dispatcher.seconds

    def _walk_until_periodic(self) -> None:
        """A cyclic store starts full, and then with what the last pass ended with, as in the transport model."""
        stores, rows = self.devices.stores, self.rows
        size = self.devices.value(stores, ENERGY, rows.depths.step[rows.start[:-1]])
        first_held = size * np.where(stores.is_cyclic, 1, stores.initial) * rows.is_new_year[:, None]
        windows = np.arange(len(rows.first))
        for passes in range(_MOST_PASSES):
            holdings = Holdings(self.devices, first_held.copy(), rows.is_new_year[:, None] | (size == 0))
            self._walk(holdings, windows)
            is_open = stores.is_cyclic & (np.abs(holdings.held - first_held) > _SAME_LEVEL * size)
            drains = (holdings.held < first_held) & stores.is_steady & (passes > 0)
            held = np.where(drains, np.minimum(holdings.held, first_held - holdings.least_usable), holdings.held)
            first_held[is_open], windows = held[is_open], np.flatnonzero(is_open.any(axis=1))
            if not len(windows):
                return

    def _walk(self, holdings: Holdings, window: Array) -> None:
        row, next_short = self.rows.start[window], np.append(self.short, self.rows.start[-1])
        while True:
            row = np.where(holdings.may_rest(window), next_short[np.searchsorted(self.short, row)], row)
            goes_on = (row < self.rows.start[window + 1]) & self.is_settled[window]
            if not goes_on.any():
                return
            window, row = window[goes_on], row[goes_on]
            self._step(holdings, window, row)
            row, self.seconds = row + 1, self.seconds + _A_ROW * len(row)

    def _step(self, holdings: Holdings, window: Array, row: Array) -> None:
        depths = some_rows(self.rows.depths, row)
        holdings.leak(window, depths.step)
        is_up = self.devices.is_up(self.devices.stores, depths)
        is_known = (holdings.is_known[window] | ~is_up).all(axis=1)
        for chosen, act in ((is_known, self._dispatch), (~is_known, self._bound)):
            if chosen.any():
                act(holdings, window[chosen], row[chosen], some_rows(depths, np.flatnonzero(chosen)), is_up[chosen])

    def _bound(self, holdings: Holdings, window: Array, row: Array, depths: StateDepths, is_up: Array) -> None:
        """A store whose energy is not known gains only at a step that serves all that any store could want."""
        step, is_short = depths.step, self.is_short[row]
        self.is_settled[window[is_short & (step >= self.rows.first[window])]] = False
        holdings.forget(window[is_short], step[is_short])
        take = holdings.can_take(window, step) * is_up * ~is_short[:, None]
        is_served = self.dispatcher.serves_all_charging(depths, take) & ~is_short
        holdings.is_known[window] &= is_served[:, None] | (take == 0)
        holdings.take(window, step, take * is_served[:, None], is_up & ~is_short[:, None])

    def _dispatch(self, holdings: Holdings, window: Array, row: Array, depths: StateDepths, is_up: Array) -> None:
        devices, step, is_short = self.devices, depths.step, self.is_short[row]
        relieve = holdings.can_relieve(window, step) * devices.is_up(devices.responses, depths) * is_short[:, None]
        if relieve.any():
            relieve = np.minimum(relieve, devices.places.by_node(depths)[0][:, devices.responses.node])
        give, take = (
            holdings.can_give(window, step) * is_up * is_short[:, None],
            holdings.can_take(window, step) * is_up,
        )
        done = self.dispatcher.dispatch(depths, is_short, Offers(give, relieve, take, holdings.lasting(window, step)))
        holdings.give(window, step, done.given, done.relieved)
        holdings.take(window, step, done.taken, is_up & (done.given == 0))
        place, done = np.searchsorted(self.short, row[is_short]), Dispatch._make(each[is_short] for each in done)
        self.amounts[place, UNMET], self.amounts[place, HELD] = done.unmet, holdings.held[window[is_short]].sum(axis=1)
        self.offered[place], self.given[place], self.relieved[place] = give[is_short], done.given, done.relieved

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Return entries and their amounts, as in a `StepRecord`, for some of the short rows with a loss."""
        devices, solver, grid = self.devices, self.devices.solver, self.devices.solver.grid
        depths = some_rows(self.rows.depths, self.short[places])
        demand, supply = devices.places.by_node(depths)
        np.subtract.at(demand.T, devices.responses.node, self.relieved[places].T)
        np.add.at(supply.T, devices.stores.node, self.given[places].T)
        need = np.maximum(demand - supply, 0) if solver.systems.names.is_local else demand.clip(0)
        np.add.at(supply.T, devices.stores.node, (self.offered - self.given)[places].T)
        depths = with_changes(depths, devices.store_bus, self.offered[places])
        depths = with_changes(depths, grid.buses + devices.response_bus, -self.relieved[places])
        solved = solver.solve(depths, wanted=("marks", "buses"))
        shares, seconds = share_out(solver, depths, solved, Needs(demand.clip(0), need, supply))
        self.seconds += solved.seconds + seconds
        marks, unmet = solved.found.marks, self.amounts[places, UNMET, None]
        shares *= shares > GAP * solved.found.amounts[:, [DEMAND]]
        by_kind = {NODES: shares, DEFICITS: unmet * marks[:, grid.bus], LINKS: unmet * marks[:, grid.buses :]}
        found = [(np.argwhere(own), kind, own[own != 0]) for kind, own in by_kind.items()]
        entries = np.vstack([np.insert(where, 1, kind, axis=1) for where, kind, _ in found])
        return entries, np.concatenate([amounts for _, _, amounts in found])
