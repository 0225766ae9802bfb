"""Dispatches the devices at some steps: for the least shedding, then the least discharge, then the most charging.

Shedding is convex in the injections, so no discharge averts more than its bus's price. If giving just that much, at
the highest price, leaves the least shedding, it is the least discharge. Charging is cut back likewise. HiGHS takes the
steps where that fails, and those that need demand response.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....flow.jit import Array
from ..kernels.shedding import DEMAND, PRICE, PRICED, SHED
from ..kernels.state import StateDepths
from ..states import some_rows, with_changes
from .devices import Devices
from .program import DeviceLimits, dispatch_by_program

_SAME = 1e-8  # of the demand


class Offers(NamedTuple):
    """Each is [rows, devices]."""

    give: Array
    relieve: Array
    take: Array
    lasting: Array  # of equals, the store that could last longest discharges first and charges last


class Dispatch(NamedTuple):
    unmet: Array  # [rows]
    given: Array
    relieved: Array
    taken: Array


def _at_the_best_price(needed: Array, price: Array, room: Array, later: Array) -> Array:
    """Return amounts within the `room` that are worth what is `needed`. Those that are `later` come last."""
    best = np.where(room > 0, price, 0).max(axis=1, initial=PRICED, keepdims=True)
    order = np.argsort(later, axis=1, kind="stable")
    offered = np.take_along_axis(room * (price >= best - PRICED), order, axis=1)
    amounts = np.zeros_like(room)
    np.put_along_axis(
        amounts, order, (needed[:, None] / best - offered.cumsum(axis=1) + offered).clip(0, offered), axis=1
    )
    return amounts


class Dispatcher:
    def __init__(self, devices: Devices) -> None:
        self.devices, self.solver, self.seconds = devices, devices.solver, 0.0

    def _solve(self, depths: StateDepths, rows: Array, given: Array, taken: Array | None = None) -> tuple[Array, ...]:
        """Return for these rows the shedding, the losses, what counts as no shedding, and the stores' prices."""
        bus, buses = self.devices.store_bus, self.solver.grid.buses
        if not len(rows):
            return np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, len(bus)))
        changed = with_changes(some_rows(depths, rows), bus, given[rows])
        changed = changed if taken is None else with_changes(changed, buses + bus, taken[rows])
        solved = self.solver.solve(changed, wanted=("buses",))
        self.seconds += solved.seconds
        found = solved.found
        return found.amounts[:, SHED], solved.losses, _SAME * found.amounts[:, DEMAND], found.buses[:, PRICE, bus]

    def _discharge(self, depths: StateDepths, short: Array, offers: Offers, done: Dispatch) -> Array:
        """Return the rows that are left to HiGHS."""
        _, done.unmet[short], _, price = self._solve(depths, short, offers.give)
        needs_relief = (done.unmet[short] > 0) & offers.relieve[short].any(axis=1)
        done.given[short] = offers.give[short] * (price > PRICED)  # any dispatch that sheds least uses these in full
        done.taken[short] *= price <= PRICED
        rows = short[~needs_relief & (done.given[short] < offers.give[short]).any(axis=1)]
        shed, _, noise, price = self._solve(depths, rows, done.given)
        needed = shed - done.unmet[rows]
        rows, needed, price = (each[needed > noise] for each in (rows, needed, price))
        room = offers.give[rows] - done.given[rows]
        done.given[rows] += _at_the_best_price(needed, price, room, -offers.lasting[rows])
        shed, _, noise, _ = self._solve(depths, rows, done.given)
        return np.append(short[needs_relief], rows[shed > done.unmet[rows] + noise])

    def _charge(self, depths: StateDepths, rows: Array, offers: Offers, done: Dispatch) -> Array:
        """Return the rows that are left to HiGHS. Charging that the network cannot serve shows as more shedding."""
        shed, _, noise, price = self._solve(depths, rows, done.given, done.taken)
        excess = shed - done.unmet[rows]
        rows, excess, price = (each[excess > noise] for each in (rows, excess, price))
        later = (
            np.arange(price.shape[1]) * -1e-12 - offers.lasting[rows]
        )  # of equals, the last in the list is cut first
        done.taken[rows] -= _at_the_best_price(excess, np.minimum(price, 1), done.taken[rows], later)
        shed, _, noise, _ = self._solve(depths, rows, done.given, done.taken)
        return rows[shed > done.unmet[rows] + noise]

    def serves_all_charging(self, depths: StateDepths, take: Array) -> Array:
        """For rows that are not short."""
        is_served, rows = np.ones(len(take), np.bool_), np.flatnonzero(take.any(axis=1))
        shed, _, noise, _ = self._solve(depths, rows, 0 * take, take)
        is_served[rows] = shed <= noise
        return is_served

    def dispatch(self, depths: StateDepths, is_short: Array, offers: Offers) -> Dispatch:
        done = Dispatch(np.zeros(len(is_short)), 0 * offers.give, 0 * offers.relieve, offers.take.copy())
        hard = self._discharge(depths, np.flatnonzero(is_short), offers, done)
        done.taken[done.given > 0] = done.taken[hard] = 0
        hard = np.append(hard, self._charge(depths, np.flatnonzero(done.taken.any(axis=1)), offers, done))
        buses, solver = (self.devices.store_bus, self.devices.response_bus), self.solver
        for row in hard.tolist():
            limits = DeviceLimits(*buses, *(each[row] for each in offers))
            found = dispatch_by_program(solver.grid, solver.vector(depths, row), limits, solver.describer(depths, row))
            done.unmet[row], done.given[row], done.relieved[row], done.taken[row] = found
            self.seconds += 1.5 * solver.program_seconds
        return done
