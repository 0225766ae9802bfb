"""One history of one system, as arrays by step. Amounts are in the system's whole numbers."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....flow.jit import Array
from ..kernels.network import FORECAST, SUPPLY
from ..kernels.responses import Responses
from ..kernels.stores import (
    CHARGE_EFFICIENCY,
    CHARGE_POWER,
    FILL_POWER,
    INFLOW,
    INFLOW_EFFICIENCY,
    SELF_DISCHARGE,
    Stores,
)
from ..network import Compiled


class Year:
    """Its steps count from 0. `changes` has a step of the profile, a variable and its new depth, in order."""

    def __init__(self, own: Compiled, firm: Array, span: slice, load: int, depths: Array, changes: Array) -> None:
        self.own, self.net, self.firm, self.span = own, own.net, firm, span
        self.load_factor, self.first_depths = own.net.load_factors[load], depths
        self.changes = changes - [span.start, 0, 0]
        self.durations, self.series, self.period = (
            each[span] for each in (own.net.durations, own.net.series, own.net.period)
        )
        self.steps = len(self.durations)

    def depths(self, steps: Array, variables: Array) -> Array:
        """Return [steps, variables]. The steps must rise, and a variable of -1 is always at its top."""
        used, place = np.unique(variables, return_inverse=True)
        step, variable, depth = self.changes[np.isin(self.changes[:, 1], used)].T
        latest = np.zeros((len(steps) + 1, len(used)), np.int64)  # the number of the last change so far, from 1
        np.maximum.at(latest, (np.searchsorted(steps, step), np.searchsorted(used, variable)), 1 + np.arange(len(step)))
        latest = np.maximum.accumulate(latest[:-1])
        return np.where(latest, np.append(0, depth)[latest], np.append(self.first_depths, 0)[used])[:, place]

    def is_up(self, devices: Stores | Responses, steps: Array) -> Array:
        return self.depths(steps, devices.variable) == 0

    def value(self, devices: Stores | Responses, field: int, steps: Array | slice = slice(None)) -> Array:
        """Return [steps, devices] of one of their parameters."""
        return devices.value[:, field] * self.series[steps][:, devices.column[:, field]]

    def network(self, steps: Array) -> tuple[Array, Array, Array]:
        """Return the supplies and the demands as [steps, vertices], and the capacities as [steps, edges]."""
        net, own, factors = self.net, self.own, self.series[steps]
        variable = np.repeat(np.arange(own.variables), np.diff(net.slot_start))
        change = net.values[net.slot_first[:-1] + self.depths(steps, variable), 0]
        for member, variables in enumerate(own.members):
            first, *others = np.flatnonzero(net.slot_member == member)
            depths, values = self.depths(steps, np.array(variables)), net.values[:, 0]
            row = np.where(
                depths[:, 1:].any(axis=1), net.slot_first[first + 1] - 1, net.slot_first[first] + depths[:, 0]
            )
            change[:, first], change[:, others] = values[row], 0
        by_target = np.zeros((len(own.coefficient) + len(own.rating), len(steps)))
        np.add.at(by_target, net.slot_target, change.T)  # an edge's complement counts from the end
        terms = (own.coefficient + by_target[: len(own.coefficient)].T) * factors[:, net.term_column]
        terms = np.minimum(terms, net.unlimited) * np.where(net.term_kind == FORECAST, self.load_factor, 1)
        both = np.zeros((2, own.vertices, len(steps)))
        np.add.at(both, ((net.term_kind != SUPPLY).astype(int), net.term_vertex), terms.T)
        capacity = (own.rating + by_target[::-1][: len(own.rating)].T) * factors[:, net.edge_column]
        return both[0].T + self.firm.clip(0), both[1].T + (-self.firm).clip(0), np.minimum(capacity, net.unlimited)

    @cached_property
    def kept(self) -> Array:
        """[steps, stores]: the share of its energy that each keeps through each step."""
        if not self.own.stores.value[:, SELF_DISCHARGE].any():
            return np.ones((self.steps, len(self.own.stores.edge)))
        return (1 - self.value(self.own.stores, SELF_DISCHARGE)).clip(0) ** self.durations[:, None]

    @cached_property
    def most_stored(self) -> Array:
        """[steps, stores]: the energy that each can gain in a step with all the spare supply that it wants."""
        stores = self.own.stores
        room, gained = self.value(stores, FILL_POWER), 0.0 * self.kept
        for source, efficiency in ((INFLOW, INFLOW_EFFICIENCY), (CHARGE_POWER, CHARGE_EFFICIENCY)):
            if stores.value[:, source].any():
                taken = np.minimum(self.value(stores, source), room)
                room, gained = room - taken, gained + taken * self.value(stores, efficiency)
        return gained * self.is_up(stores, np.arange(self.steps)) * self.durations[:, None]
