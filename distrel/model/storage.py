"""Batteries, pumped storage and reservoirs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .errors import InputError
from .fields import as_flag, as_id, fill, optional_id, outage_series, read_field, read_lag, repair_time
from .options import one_of
from .quantity import Level, as_amount, as_float, as_probability

BUDGETS = ("energy_per_week", "energy_per_month")
AMOUNTS = ("power", "energy", "charge_power", "inflow", "output", "fill_power", *BUDGETS)
SHARES = ("charge_efficiency", "discharge_efficiency", "inflow_efficiency", "self_discharge", "min_level")
VARYING = (*AMOUNTS, *SHARES)
"""The fields that a series may multiply."""
AMPLE_HOURS = 168
"""A store that could give its full power for so long is as good as firm supply for now."""


def as_profiles(value: Any, keys: tuple[str, ...] = VARYING) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, Mapping | tuple):
        raise InputError("name a series for each key that varies, such as {inflow: river}.")
    return tuple(sorted((one_of(*keys)(key), as_id(name)) for key, name in dict(value).items()))


def optional_amount(key: str, value: object) -> Level | None:
    return None if value is None else read_field(key, as_amount, value)


@dataclass(frozen=True, init=False)
class Store:
    """Holds up to `energy` and discharges at up to `power`. The fields are the study file's keys.

    See docs/chronology.md. With an `inflow` it is a reservoir.
    """

    power: Level
    energy: Level
    charge_efficiency: float
    discharge_efficiency: float
    initial: float
    outage_rate: float
    repair_hours: float | None
    id: str | None
    self_discharge: float
    charge_power: Level | None
    inflow: Level
    inflow_efficiency: float
    output: Level | None
    fill_power: Level | None
    profiles: tuple[tuple[str, str], ...]
    outage_profile: str | None
    outage_lag: bool
    repair_profile: str | None
    min_level: float
    energy_per_week: Level | None
    energy_per_month: Level | None
    cyclic: bool

    def __init__(
        self,
        power: object,
        energy: object,
        *,
        charge_efficiency: float | str = 1.0,
        discharge_efficiency: float | str = 1.0,
        initial: float | str = 0.0,
        outage_rate: float | str = 0.0,
        repair_hours: object = None,
        id: object = None,
        self_discharge: float | str = 0.0,
        charge_power: object = None,
        inflow: object = 0,
        inflow_efficiency: float | str = 1.0,
        output: object = None,
        fill_power: object = None,
        profiles: Mapping[str, str] | Iterable[tuple[str, str]] = (),
        outage_profile: str | None = None,
        outage_lag: object = False,
        repair_profile: str | None = None,
        min_level: float | str = 0.0,
        energy_per_week: object = None,
        energy_per_month: object = None,
        cyclic: object = False,
    ) -> None:
        rate = read_field("outage_rate", as_probability, outage_rate)
        fill(
            self,
            read_field("power", as_amount, power),
            read_field("energy", as_amount, energy),
            read_field("charge_efficiency", as_probability, charge_efficiency),
            read_field("discharge_efficiency", as_probability, discharge_efficiency),
            read_field("initial", as_probability, initial),
            rate,
            repair_time(repair_hours),
            optional_id("id", id),
            read_field("self_discharge", as_probability, self_discharge),
            optional_amount("charge_power", charge_power),
            read_field("inflow", as_amount, inflow),
            read_field("inflow_efficiency", as_probability, inflow_efficiency),
            optional_amount("output", output),
            optional_amount("fill_power", fill_power),
            read_field("profiles", as_profiles, profiles),
            outage_series(outage_profile, rate),
            *read_lag(outage_lag, repair_profile, outage_profile),
            read_field("min_level", as_probability, min_level),
            optional_amount("energy_per_week", energy_per_week),
            optional_amount("energy_per_month", energy_per_month),
            read_field("cyclic", as_flag, cyclic),
        )
        if self.cyclic and self.initial:
            raise InputError("a `cyclic` store starts each year with what it ends it with, so it takes no `initial`.")
        for key, _ in self.profiles:
            if not getattr(self, key):
                raise InputError(f"the series for `{key}` multiplies it, so give `{key}` a value above 0.")

    @property
    def is_seasonal(self) -> bool:
        """Whether it starts the year with `AMPLE_HOURS` of its power, and has no budget. Samplers expect it to last."""
        usable = (1 if self.cyclic else self.initial) - self.min_level
        has_budget = any(getattr(self, key) is not None for key in BUDGETS)
        lasts = usable * as_float(self.energy) * self.discharge_efficiency >= AMPLE_HOURS * as_float(self.power)
        return bool(self.power) and lasts and not has_budget

    def parameter(self, key: str) -> tuple[Level | None, str | None]:
        """The value of one of `VARYING`, and the series that multiplies it. None is no limit."""
        if key in ("charge_power", "output") and getattr(self, key) is None:
            key = "power"
        return getattr(self, key), dict(self.profiles).get(key)
