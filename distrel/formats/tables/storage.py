"""A table of batteries and reservoirs."""

from __future__ import annotations

import math
from typing import Any

from ...model.errors import InputError
from ...model.quantity import Distribution, Level, as_level, as_probability
from ...model.storage import BUDGETS, Store
from ..source import Reading
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table, as_switch
from .units import ENERGY, LEAK, POWER, SHARE, TIME, words_of

_ENERGIES = "energy energycapacity storagecapacity capacity volume maxenergy enom maxvolume reservoir storage size"
STORE_COLUMNS = {
    "id": "uid id name store storage battery unit",
    "energy": "".join(f"{name}mwh " for name in _ENERGIES.split()) + "mwh energy energycapacity maxenergy enom",
    "hours": "hours maxhours duration storagehours",
    "power": "power dischargepower dischargemw powercapacity pmax pnom rating mw kw gw "
    "capacitymw capacitykw capacitygw",
    "charge_power": "chargepower chargemw chargingpower pumppower pumpload",
    "least": "pmin",
    "charge_efficiency": "chargeefficiency chargingefficiency efficiencystore",
    "discharge_efficiency": "dischargeefficiency dischargingefficiency efficiencydispatch",
    "round trip": "roundtripefficiency roundtrip rte efficiency",
    "self_discharge": "selfdischarge standingloss",
    "initial": "initial initialsoc initialshare initiallevel "
    "initialmwh initialsocmwh initiallevelmwh initialenergymwh initialvolumemwh",
    "inflow": "inflow",
    "min_level": "minlevel minimumlevel minsoc minimumsoc minlevelmwh minimumlevelmwh",
    "energy_per_week": "energyperweekmwh weeklyenergymwh weeklybudgetmwh energyperweek weeklyenergy weeklybudget",
    "energy_per_month": "energypermonthmwh monthlyenergymwh monthlybudgetmwh "
    "energypermonth monthlyenergy monthlybudget",
    "cyclic": "cyclic",
    **OUTAGE_COLUMNS,
}
_POWERS = ("power", "charge_power", "inflow")
_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_POWERS, "least"), (POWER,)),
    **dict.fromkeys((*_EFFICIENCIES, "round trip"), (SHARE,)),
    "self_discharge": (SHARE, LEAK),
    "initial": (SHARE, ENERGY),
    "hours": (TIME,),
    **dict.fromkeys(("energy", *BUDGETS), (ENERGY,)),
    "min_level": (SHARE, ENERGY),
}
ROUND_TRIP = "A store's round-trip efficiency is split evenly between charging and discharging."


def each_way(round_trip: float) -> dict[str, Any]:
    return dict.fromkeys(_EFFICIENCIES, math.sqrt(round_trip))


class StoreReader:
    def __init__(self, table: Table, reading: Reading) -> None:
        table.expect(_DIMENSIONS)
        if not {"energy", "hours"} & set(table.columns):
            raise table.error('a store needs a column "energy_mwh", or "hours" at its full power.')
        self.table, self.reading, self.outages = table, reading, OutageReader(table)

    def _energy(self, row: Row) -> Level:
        if "hours" in self.table.columns and not row.text("energy"):
            return as_level(row.level("hours") * row.level("power"))
        return row.level("energy")

    def _level(self, row: Row, field: str) -> float:
        if self.table.columns[field].dimension != ENERGY:
            return row.probability(field)
        if (held := row.level(field)) > self._energy(row):
            raise row.error("this is more than the store holds when it is full.", field)
        return float(held / self._energy(row)) if held else 0.0

    def _self_discharge(self, row: Row) -> float:
        """In an hour. What is lost over a longer time compounds."""
        column = self.table.columns["self_discharge"]
        if column.dimension != LEAK:
            return row.probability("self_discharge")
        suffix = "%" if {"percent", "pct"} & {*words_of(column.unit)} else ""
        lost = row.read(
            "self_discharge", lambda text: as_probability(self.table.plain_number(text).rstrip("%") + suffix)
        )
        periods_in_an_hour = float(column.factor * (100 if suffix else 1))
        return lost if periods_in_an_hour == 1 else 1 - (1 - lost) ** periods_in_an_hour

    def stores(self, row: Row, count: int) -> list[Store]:
        values: dict[str, Any] = {field: row.level(field) for field in _POWERS if row.text(field) or field == "power"}
        values |= {field: row.probability(field) for field in _EFFICIENCIES if row.text(field)}
        if row.text("least") and (least := row.level("least", as_level)) < 0:
            values.setdefault("charge_power", -least)
        values |= {field: self._level(row, field) for field in ("initial", "min_level") if row.text(field)}
        values |= {field: row.level(field) for field in BUDGETS if row.text(field)}
        if row.text("cyclic"):
            values["cyclic"] = row.read("cyclic", as_switch)
        if row.text("self_discharge"):
            values["self_discharge"] = self._self_discharge(row)
        if row.text("round trip"):
            if values.keys() & each_way(1):
                raise row.error("give the round trip's efficiency, or that of each way, not both.", "round trip")
            values |= each_way(row.probability("round trip"))
        capacity, rate = self.outages.capacity(row, Distribution.of(1), None)
        if capacity.is_random:
            raise row.error("a store is either in service or out. It has no derated states.")
        values |= {"energy": self._energy(row), "outage_rate": rate or 0.0}
        values["repair_hours"] = self.outages.repair_hours(row)
        names = [row.id("id") + (f"#{n + 1}" if n > 0 else "") if row.text("id") else None for n in range(count)]
        try:
            return [Store(**values, id=name) for name in names]
        except InputError as error:
            raise row.error(error.cause) from None

    def note(self) -> None:
        self.reading.notes += self.outages.notes()
        if any(row.text("round trip") for row in self.table):
            self.reading.notes.append(ROUND_TRIP)
