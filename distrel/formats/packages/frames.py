"""What the readers of table-based network models share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from ...model.errors import InputError, located, quoted
from ...model.fields import repair_time
from ...model.quantity import Level, as_amount, as_probability
from ...model.study import Study
from ..inventory import Inventory
from ..source import Reading, Source, from_float, storage_note, with_repair_times

BASE_MVA = 100
"""Of the reactances that are worked out."""


def is_missing(value: Any) -> bool:
    return str(value).strip() in ("", "None", "nan", "<NA>", "NaT")


class FrameRow:
    """A row that tells the inventory of each column that is looked at."""

    def __init__(self, table: str, index: Any, values: Mapping[str, Any], inventory: Inventory) -> None:
        self.table, self.index, self.values, self.inventory = table, index, values, inventory
        self.place = f"`{table}` row {quoted(index)}"

    def get(self, column: str, default: Any = None) -> Any:
        self.inventory.uses(f"`{self.table}`", column)
        return default if is_missing(value := self.values.get(column)) else value

    def __getitem__(self, column: str) -> Any:
        if (value := self.get(column)) is None:
            raise InputError(f"`{column}` has no value.", place=self.place)
        return value

    def number(self, column: str, default: float | None = None) -> float:
        value = self[column] if default is None else self.get(column, default)
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(f"`{column}` is {quoted(value)}, which is not a number.", place=self.place) from None


def megawatts(value: float) -> Level:
    """Ratings are products of floats, so they are rounded to a watt."""
    return from_float(value, 6)


def times(*factors: float) -> float:
    """A product in which no limit times 0 is 0."""
    return math.prod(factors) if all(factors) else 0.0


class OutageRates:
    """A table's own `outage_rate` column where it has a value, else the default."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.missing = reading, [0, 0]

    @staticmethod
    def own(row: FrameRow, default: float | None = 0.0) -> float | None:
        with located(place=f"{row.place}, `outage_rate`"):
            return default if (rate := row.get("outage_rate")) is None else as_probability(rate)

    def of(self, row: FrameRow, is_branch: bool) -> float:
        rate = self.own(row, self.reading.branch_outage_rate if is_branch else self.reading.unit_outage_rate)
        self.missing[is_branch] += rate is None
        return rate or 0.0

    @staticmethod
    def repair_hours(row: FrameRow) -> float | None:
        with located(place=f"{row.place}, `repair_hours`"):
            return float(as_amount(row.get("repair_hours", 0))) or None

    def note(self) -> None:
        self.reading.note_missing_outages(*self.missing)


def study_of(
    read: Callable[[Reading], Source],
    title: str,
    name: object,
    rates: tuple[Any, Any],
    ignore_storage: bool,
    repairs: tuple[Any, Any],
    flow_model: str,
) -> Study:
    """The adequacy study of a network that is in memory."""
    with located(title):
        unit_rate, branch_rate = (None if rate is None else as_probability(rate) for rate in rates)
        reading = Reading(unit_rate, branch_rate, ignore_storage=ignore_storage, is_dc=flow_model == "dc")
        source = reading.cached(title, lambda: read(reading))
        notes = (*storage_note(source.storage, ignore_storage, "pass ignore_storage=True"), *reading.notes)
        network = with_repair_times(source.network, *map(repair_time, repairs))
    name = title.removeprefix("the ") if is_missing(name) else str(name)
    return Study(network, name=name, load_profile=source.profile, unit="MW", notes=notes, flow_model=flow_model)
