"""The arrays of a system's stores and demand responses."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...flow.jit import Array
from ...model.dates import month_numbers, step_times
from ...model.errors import InputError
from ...model.profile import Profile
from ...model.quantity import as_float
from ...model.response import RESPONSE_AMOUNTS, RESPONSE_VARYING, DemandResponse
from ...model.storage import AMOUNTS, VARYING, Store
from .kernels import responses, stores
from .kernels.responses import Responses
from .kernels.stores import Stores
from .kernels.usage import DAY, MONTH, PERIODS, WEEK, YEAR, Usage

ColumnOf = Callable[[str | None], int]
_NO_LIMIT, _NONE = 1e200, np.zeros(0)


def periods_of(profile: Profile, needs_months: bool) -> Array:
    """Return [steps, PERIODS] of numbers that change with each period. Days and weeks count from the year's start."""
    year = np.repeat(np.arange(len(profile.year_shares)), np.diff(profile.year_starts))
    starts = np.cumsum(profile.durations) - profile.durations
    day = np.floor((starts - starts[profile.year_starts[year]]) / 24 + 1e-9)
    month = np.zeros(profile.steps)
    if needs_months:
        if (times := step_times(profile)) is None:
            raise InputError("`energy_per_month` needs a profile that has dates, or is one year long.")
        month = month_numbers(times[1])
    is_new = np.diff(np.column_stack([day, day // 7, month, year]), axis=0, prepend=-1) != 0
    return np.ascontiguousarray(np.cumsum(is_new | is_new[:, [YEAR]], axis=0), np.int32)


def _parameters(
    devices: Sequence[Store | DemandResponse],
    keys: tuple[str, ...],
    amounts: tuple[str, ...],
    scale: float,
    column_of: ColumnOf,
) -> tuple[Array, Array]:
    """Return [devices, keys] of values, with the `amounts` times the scale, and of their series' columns."""
    value, column = np.zeros((len(devices), len(keys))), np.zeros((len(devices), len(keys)), np.int64)
    for index, device in enumerate(devices):
        for field, key in enumerate(keys):
            amount, name = device.parameter(key)
            scaled = (np.inf if amount is None else as_float(amount)) * (scale if key in amounts else 1)
            value[index, field], column[index, field] = min(scaled, _NO_LIMIT), column_of(name)
    return value, column


def _usage(count: int, limits: dict[int, tuple[Array, Array | int]]) -> Usage:
    limit, column = np.full((count, PERIODS), np.inf), np.zeros((count, PERIODS), np.int64)
    for kind, (values, columns) in limits.items():
        limit[:, kind], column[:, kind] = np.where(values < _NO_LIMIT, values, np.inf), columns
    return Usage(np.isfinite(limit).any(axis=1), limit, column, _NONE, _NONE)


def _unused(usage: Usage) -> Usage:
    return usage._replace(used=np.zeros(usage.limit.shape), period=np.zeros(usage.limit.shape, np.int64))


def _is_always_out(devices: Sequence[Store | DemandResponse]) -> Array:
    return np.array([each.outage_rate == 1 and not each.outage_profile for each in devices], np.bool_)


def store_arrays(own: list[Store], scale: float, column_of: ColumnOf) -> Stores:
    """Return their parameters. The caller adds their places in the graph, and `fresh_stores` their state."""
    value, column = _parameters(own, VARYING, AMOUNTS, scale, column_of)
    for field in (stores.POWER, stores.OUTPUT, stores.FILL_POWER):
        value[_is_always_out(own), field] = 0
    budgets = {WEEK: stores.ENERGY_PER_WEEK, MONTH: stores.ENERGY_PER_MONTH}
    return Stores._make([_NONE] * len(Stores._fields))._replace(
        value=value,
        column=column,
        initial=np.array([store.initial for store in own], float),
        is_steady=(value[:, stores.SELF_DISCHARGE] == 0) & (column[:, stores.ENERGY] == 0),
        can_fill=value[:, [stores.CHARGE_POWER, stores.INFLOW]].any(axis=1) & (value[:, stores.FILL_POWER] > 0),
        is_cyclic=np.array([store.cyclic for store in own], np.bool_),
        is_seasonal=np.array([store.is_seasonal for store in own], np.bool_),
        usage=_usage(len(own), {kind: (value[:, field], column[:, field]) for kind, field in budgets.items()}),
    )


def response_arrays(own: list[DemandResponse], scale: float, column_of: ColumnOf) -> Responses:
    """Return their parameters, as `store_arrays` does."""
    value, column = _parameters(own, RESPONSE_VARYING, RESPONSE_AMOUNTS, scale, column_of)
    for field in (responses.POWER, responses.PAYBACK_POWER):
        value[_is_always_out(own), field] = 0
    value[value[:, responses.PAYBACK_HOURS] >= _NO_LIMIT, responses.PAYBACK_HOURS] = 0  # which stands for no limit
    hours = np.array([[each.hours_per_day, each.hours_per_year] for each in own], float).reshape(-1, 2)
    return Responses._make([_NONE] * len(Responses._fields))._replace(
        value=value,
        column=column,
        shifts=np.array([each.shifts for each in own], np.bool_),
        growth=np.array([1 + each.interest for each in own], float),
        usage=_usage(len(own), {DAY: (hours[:, 0], 0), YEAR: (hours[:, 1], 0)}),
    )


def fresh_stores(own: Stores) -> Stores:
    count = len(own.value)
    return own._replace(
        usage=_unused(own.usage),
        first_held=np.zeros(count),
        least_usable=np.zeros(count),
        held=np.zeros(count),
        lasting=np.zeros(count),
        order=np.arange(count),
        is_resting=np.zeros(count, np.bool_),
        reserved=np.zeros(count, np.int64),
        offered=np.zeros(count, np.int64),
        is_known=np.zeros(count, np.bool_),
        added=np.zeros((count, 3), np.int64),
    )


def fresh_responses(own: Responses) -> Responses:
    count = len(own.value)
    return own._replace(
        usage=_unused(own.usage),
        debt=np.zeros(count),
        hours_left=np.full(count, -np.inf),  # which keeps those that shed last in the order
        is_counting=np.zeros(count, np.bool_),
        overdue=np.zeros(count),
        order=np.arange(count),
        added=np.zeros(count, np.int64),
    )
