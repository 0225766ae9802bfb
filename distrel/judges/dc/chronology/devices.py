"""A system's stores and demand responses, and what they hold in each of some windows. Amounts are the user's."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....flow.jit import Array
from ....model.response import DemandResponse
from ....model.storage import Store
from ...dispatch.devices import response_arrays, store_arrays
from ...dispatch.kernels import responses as response_fields
from ...dispatch.kernels import stores as fields
from ...dispatch.kernels.responses import Responses
from ...dispatch.kernels.stores import Stores
from ...dispatch.network import Compiled
from ..attribution import Attributor
from ..kernels.state import StateDepths
from ..states import Solver

_FULL, _ROUNDING = 1 - 1e-9, 1e-9  # of a store's energy; and hours


class Devices:
    """Methods take some rows, each a state at a step, and return [rows, devices]."""

    def __init__(self, solver: Solver, own: Compiled) -> None:
        layout, grid = solver.systems.layouts[solver.number], solver.grid
        self.solver, self.series, self.durations, self.period = (
            solver,
            grid.slots.series,
            own.net.durations,
            own.net.period,
        )
        every, column_of = [device for device, _, _ in layout.stores], layout.series[0].__getitem__
        stores = store_arrays([each for each in every if isinstance(each, Store)], 1.0, column_of)
        responses = response_arrays([each for each in every if isinstance(each, DemandResponse)], 1.0, column_of)
        self.stores = stores._replace(variable=own.stores.variable, node=own.stores.node)
        self.responses = responses._replace(variable=own.responses.variable, node=own.responses.node)
        self.store_bus, self.response_bus = grid.bus[self.stores.node], grid.bus[self.responses.node]

    @cached_property
    def places(self) -> Attributor:
        return Attributor(self.solver)

    @property
    def need_whole_years(self) -> bool:
        """Whether a walk must start with its year, since some use is counted over a period."""
        return bool(self.stores.usage.is_limited.any() or self.responses.usage.is_limited.any())

    def value(self, devices: Stores | Responses, field: int, step: Array) -> Array:
        return devices.value[:, field] * self.series[step[:, None], devices.column[:, field]]

    @staticmethod
    def is_up(devices: Stores | Responses, depths: StateDepths) -> Array:
        is_up = np.ones((len(depths.step), len(devices.variable)), np.bool_)
        for device in np.flatnonzero(devices.variable >= 0).tolist():
            entries = np.flatnonzero(depths.variable == devices.variable[device])
            is_up[np.searchsorted(depths.start, entries, "right") - 1, device] = False
        return is_up

    def passed(self, step: Array) -> Array:
        """Return the inflow that each store can pass on, which every state has as a supply."""
        return np.minimum(self.value(self.stores, fields.INFLOW, step), self.value(self.stores, fields.OUTPUT, step))

    def as_firm(self, depths: StateDepths, share: float) -> Array:
        """Return this share of each store's output, and then of each response's, as a further supply."""
        output = self.value(self.stores, fields.OUTPUT, depths.step)
        of_stores = np.minimum(share * output, output - self.passed(depths.step)) * self.is_up(self.stores, depths)
        power = self.value(self.responses, response_fields.POWER, depths.step)
        return np.hstack([of_stores, share * power * self.is_up(self.responses, depths)])


class Use:
    """How much each of some devices has been used in each period, by window."""

    def __init__(self, every: Devices, devices: Stores | Responses, windows: int) -> None:
        self.every, self.usage = every, devices.usage
        self.used, self.period = np.zeros((windows, *self.usage.limit.shape)), np.full((windows, 4), -1)

    def left(self, window: Array, step: Array) -> Array:
        if not self.usage.is_limited.any():
            return np.full((len(step), len(self.usage.limit)), np.inf)
        self.used[window] *= (self.period[window] == self.every.period[step])[:, None]
        self.period[window] = self.every.period[step]
        factors = np.where(np.isfinite(self.usage.limit), self.every.series[step][:, self.usage.column], 1)
        return (self.usage.limit * factors - self.used[window]).min(axis=2).clip(0)

    def add(self, window: Array, amounts: Array) -> None:
        self.used[window] += amounts[:, :, None]


class Holdings:
    """Methods take a `window` and a `step` for each row. Where a store's energy is not known, it is a lower bound."""

    def __init__(self, devices: Devices, held: Array, is_known: Array) -> None:
        self.devices, self.stores, self.held, self.is_known = devices, devices.stores, held, is_known
        self.least_usable = held.copy()  # the least that each has held above its minimum level
        self.discharged, self.called = (Use(devices, own, len(held)) for own in (devices.stores, devices.responses))

    def _value(self, field: int, step: Array) -> Array:
        return self.devices.value(self.stores, field, step)

    def _hours(self, step: Array) -> Array:
        return self.devices.durations[step, None]

    def leak(self, window: Array, step: Array) -> None:
        if not self.stores.is_steady.all():
            kept = (1 - self._value(fields.SELF_DISCHARGE, step)).clip(0) ** self._hours(step)
            self.held[window] = np.minimum(self.held[window] * kept, self._value(fields.ENERGY, step))

    def _usable(self, window: Array, step: Array) -> Array:
        return (self.held[window] - self._value(fields.MIN_LEVEL, step) * self._value(fields.ENERGY, step)).clip(0)

    def _deliverable(self, window: Array, step: Array) -> Array:
        return self._usable(window, step) * self._value(fields.DISCHARGE_EFFICIENCY, step)

    def lasting(self, window: Array, step: Array) -> Array:
        """Return the hours for which each could give its full power."""
        return self._deliverable(window, step) / np.maximum(self._value(fields.POWER, step), 1e-100)

    def can_give(self, window: Array, step: Array) -> Array:
        power = np.minimum(
            self._value(fields.POWER, step), self._value(fields.OUTPUT, step) - self.devices.passed(step)
        )
        energy = np.minimum(self._deliverable(window, step), self.discharged.left(window, step))
        return np.minimum(power, energy / self._hours(step))

    def can_relieve(self, window: Array, step: Array) -> Array:
        power = self.devices.value(self.devices.responses, response_fields.POWER, step)
        return power * (self.called.left(window, step) >= self._hours(step) - _ROUNDING)

    def _wants(self, window: Array, step: Array) -> tuple[Array, Array]:
        """Return the power that each could store of its inflow, and then from the network."""
        room = (self._value(fields.ENERGY, step) - self.held[window]).clip(0) / self._hours(step)
        most, wants = self._value(fields.FILL_POWER, step), []
        for source, field in (
            (fields.INFLOW, fields.INFLOW_EFFICIENCY),
            (fields.CHARGE_POWER, fields.CHARGE_EFFICIENCY),
        ):
            efficiency = self._value(field, step)
            own = np.minimum(np.minimum(self._value(source, step), most), room / np.maximum(efficiency, 1e-100))
            wants.append(own * (efficiency > 0))
            room, most = (room - wants[-1] * efficiency).clip(0), most - wants[-1]
        return wants[0], wants[1]

    def _spilling(self, step: Array) -> Array:
        return self._value(fields.INFLOW, step) - self.devices.passed(step)

    def can_take(self, window: Array, step: Array) -> Array:
        """Storing inflow that could have been passed on is a demand too. What would spill takes nothing."""
        of_inflow, of_network = self._wants(window, step)
        return (of_inflow - self._spilling(step)).clip(0) + of_network

    def give(self, window: Array, step: Array, given: Array, relieved: Array) -> None:
        energy = given * self._hours(step)
        drawn = energy / np.maximum(self._value(fields.DISCHARGE_EFFICIENCY, step), 1e-100)
        self.held[window] = (self.held[window] - drawn).clip(0)
        self.least_usable[window] = np.minimum(self.least_usable[window], self._usable(window, step))
        self.discharged.add(window, energy)
        self.called.add(window, (relieved > 0) * self._hours(step))

    def take(self, window: Array, step: Array, taken: Array, may_fill: Array) -> None:
        of_inflow, of_network = self._wants(window, step)
        taken, size = taken + np.minimum(of_inflow, self._spilling(step)), self._value(fields.ENERGY, step)
        gained = np.minimum(taken, of_inflow) * self._value(fields.INFLOW_EFFICIENCY, step)
        gained += np.clip(taken - of_inflow, 0, of_network) * self._value(fields.CHARGE_EFFICIENCY, step)
        held = self.held[window] + gained * self._hours(step) * may_fill
        self.held[window] = np.where(held >= _FULL * size, size, held)
        self.is_known[window] |= held >= _FULL * size

    def forget(self, window: Array, step: Array) -> None:
        """Carry the lower bounds through a short step whose dispatch is not known."""
        self.give(window, step, self._value(fields.POWER, step), np.zeros((len(step), len(self.devices.response_bus))))
        self.is_known[window] = False

    def may_rest(self, window: Array) -> Array:
        """Return by window whether nothing changes any store until it discharges."""
        is_full = self.held[window] >= self.stores.value[:, fields.ENERGY]
        return np.asarray((self.stores.is_steady & (is_full | ~self.stores.can_fill)).all(axis=1))
