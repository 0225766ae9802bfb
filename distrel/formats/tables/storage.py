"""A table of batteries and reservoirs."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from ...model.errors import InputError
from ...model.quantity import Distribution, Level, as_level
from ...model.storage import SHARES, Store
from ..source import Reading
from .headers import POWER, SHARE, TIME, key_of
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table

_IN_MWH = {"kwh": Fraction(1, 1000), "mwh": Fraction(1), "gwh": Fraction(1000)}
_ENERGIES = ("energy", "energycapacity", "storagecapacity", "capacity", "volume", "maxenergy", "enom", "")
STORE_COLUMNS = {
    "id": "uid id name store storage battery unit",
    "energy": " ".join(name + unit for name in _ENERGIES for unit in _IN_MWH) + " energy energycapacity maxenergy enom",
    "hours": "hours maxhours duration storagehours",
    "power": "power dischargepower dischargemw powercapacity pmax pnom rating mw kw gw "
    "capacitymw capacitykw capacitygw",
    "charge_power": "chargepower chargemw chargingpower pumppower pumpload",
    "charge_efficiency": "chargeefficiency chargingefficiency efficiencystore",
    "discharge_efficiency": "dischargeefficiency dischargingefficiency efficiencydispatch",
    "round trip": "roundtripefficiency roundtrip rte efficiency",
    "self_discharge": "selfdischarge standingloss",
    "initial": "initial initialsoc initialshare",
    "inflow": "inflow",
    **OUTAGE_COLUMNS,
}
_POWERS = ("power", "charge_power", "inflow")
_SHARES = (*SHARES, "initial")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_POWERS, (POWER,)),
    **dict.fromkeys((*_SHARES, "round trip"), (SHARE,)),
    "hours": (TIME,),
    "energy": (),
}
ROUND_TRIP = "A store's round-trip efficiency is split evenly between charging and discharging."


def each_way(round_trip: float) -> dict[str, Any]:
    return dict.fromkeys(("charge_efficiency", "discharge_efficiency"), math.sqrt(round_trip))


class StoreReader:
    def __init__(self, table: Table, reading: Reading) -> None:
        table.expect(_DIMENSIONS)
        if not {"energy", "hours"} & set(table.columns):
            raise table.error('a store needs a column "energy_mwh", or "hours" at its full power.')
        self.table, self.reading, self.outages = table, reading, OutageReader(table)

    def _energy(self, row: Row) -> Level:
        if "hours" in self.table.columns and not row.text("energy"):
            return as_level(row.level("hours") * row.level("power"))
        header = key_of(self.table.header[self.table.columns["energy"].position])
        return as_level(row.level("energy") * _IN_MWH.get(header[-3:], 1))

    def stores(self, row: Row, count: int) -> list[Store]:
        values: dict[str, Any] = {field: row.level(field) for field in _POWERS if row.text(field) or field == "power"}
        values |= {field: row.probability(field) for field in _SHARES if row.text(field)}
        if row.text("round trip"):
            if values.keys() & each_way(1):
                raise row.error("give the round trip's efficiency, or that of each way, not both.", "round trip")
            values |= each_way(row.probability("round trip"))
        capacity, rate = self.outages.capacity(row, Distribution.of(1), None)
        if capacity.is_random:
            raise row.error("a store is either in service or out. It has no derated states.")
        values |= {"energy": self._energy(row), "outage_rate": rate or 0.0}
        values["repair_hours"] = self.outages.repair_hours(row)
        names = [row.id("id") + f"#{n + 1}" * (n > 0) if row.text("id") else None for n in range(count)]
        try:
            return [Store(**values, id=name) for name in names]
        except InputError as error:
            raise row.error(error.cause) from None

    def note(self) -> None:
        self.reading.notes += self.outages.notes() + [ROUND_TRIP] * any(row.text("round trip") for row in self.table)
