"""Demand that can be shed within limits, or shifted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from .errors import InputError
from .fields import as_positive, fill, optional_id, outage_series, read_field, read_lag, repair_time
from .quantity import Level, as_amount, as_float, as_level, as_probability
from .storage import as_profiles, optional_amount

RESPONSE_AMOUNTS = ("power", "energy", "payback_power")
RESPONSE_SHARES = ("borrow_efficiency", "payback_efficiency")
RESPONSE_VARYING = (*RESPONSE_AMOUNTS, *RESPONSE_SHARES, "payback_hours")
"""The fields that a series may multiply."""


def _as_interest(value: object) -> float:
    if not -1 <= (rate := as_float(as_level(value))) <= 1:
        raise InputError("the interest on a step must lie between -1 and 1.")
    return rate


def _optional_hours(key: str, value: object) -> float | None:
    return None if value is None else read_field(key, lambda given: float(as_amount(given)), value)


@dataclass(frozen=True, init=False)
class DemandResponse:
    """Takes up to `power` off its node's demand, to avert a loss. The fields are the study file's keys.

    With an `energy` it shifts that demand, and otherwise it sheds it. See docs/chronology.md.
    """

    power: Level
    hours_per_day: float | None
    hours_per_year: float | None
    energy: Level | None
    payback_hours: float | None
    payback_power: Level | None
    interest: float
    borrow_efficiency: float
    payback_efficiency: float
    outage_rate: float
    repair_hours: float | None
    id: str | None
    profiles: tuple[tuple[str, str], ...]
    outage_profile: str | None
    outage_lag: bool
    repair_profile: str | None

    inflow: ClassVar[int] = 0

    def __init__(
        self,
        power: object,
        *,
        hours_per_day: object = None,
        hours_per_year: object = None,
        energy: object = None,
        payback_hours: object = None,
        payback_power: object = None,
        interest: object = 0,
        borrow_efficiency: float | str = 1.0,
        payback_efficiency: float | str = 1.0,
        outage_rate: float | str = 0.0,
        repair_hours: object = None,
        id: object = None,
        profiles: Mapping[str, str] | Iterable[tuple[str, str]] = (),
        outage_profile: str | None = None,
        outage_lag: object = False,
        repair_profile: str | None = None,
    ) -> None:
        rate = read_field("outage_rate", as_probability, outage_rate)
        fill(
            self,
            read_field("power", as_amount, power),
            _optional_hours("hours_per_day", hours_per_day),
            _optional_hours("hours_per_year", hours_per_year),
            optional_amount("energy", energy),
            None if payback_hours is None else read_field("payback_hours", as_positive, payback_hours),
            optional_amount("payback_power", payback_power),
            read_field("interest", _as_interest, interest),
            read_field("borrow_efficiency", as_probability, borrow_efficiency),
            read_field("payback_efficiency", as_probability, payback_efficiency),
            rate,
            repair_time(repair_hours),
            optional_id("id", id),
            read_field("profiles", as_profiles, profiles, keys=RESPONSE_VARYING),
            outage_series(outage_profile, rate),
            *read_lag(outage_lag, repair_profile, outage_profile),
        )
        terms = self.payback_hours, self.payback_power, self.interest, self.borrow_efficiency, self.payback_efficiency
        if not self.shifts and terms != (None, None, 0, 1, 1):
            raise InputError("demand that is paid back needs an `energy`: the most that it may owe.")
        for key, _ in self.profiles:
            if not getattr(self, key):
                raise InputError(f"the series for `{key}` multiplies it, so give `{key}` a value above 0.")

    @property
    def shifts(self) -> bool:
        return self.energy is not None

    def parameter(self, key: str) -> tuple[Level | None, str | None]:
        """Return the value of a field and the series that multiplies it, as a store does. None is no limit."""
        if key == "output" or (key == "payback_power" and self.payback_power is None):
            key = "power"
        return getattr(self, key), dict(self.profiles).get(key)
