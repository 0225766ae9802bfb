"""What the readers of pandas-based network models share."""

from __future__ import annotations

import math
from typing import Any

from ...model.quantity import Level, as_probability
from ..source import Reading, from_float


def number(row: dict[str, Any], column: str, default: float) -> float:
    """A cell's value, or `default` if the column or the value is missing."""
    try:
        value = float(row[column])
    except (KeyError, TypeError):
        return default
    return default if math.isnan(value) else value


def megawatts(value: float) -> Level:
    """Ratings are products of floats, so they are rounded to a watt."""
    return from_float(value, 6)


class OutageRates:
    """A table's own `outage_rate` column where it has a value, else the default."""

    def __init__(self, unit: float | None, branch: float | None) -> None:
        self.defaults, self.missing = (unit, branch), [0, 0]

    def of(self, row: dict[str, Any], is_branch: bool) -> float:
        default = self.defaults[is_branch]
        rate = number(row, "outage_rate", math.nan if default is None else as_probability(default))
        self.missing[is_branch] += math.isnan(rate)
        return 0.0 if math.isnan(rate) else rate

    def notes(self) -> list[str]:
        reading = Reading()
        reading.note_missing_outages(*self.missing)
        return reading.notes
