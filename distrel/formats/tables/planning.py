"""The tables and columns of a planner's study: demand response, maintenance, forecast error and hybrid plants."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

from ...model.dates import days_of, split_stamp
from ...model.errors import InputError, quoted, suggestion
from ...model.network import Link, Node, Unit
from ...model.quantity import Distribution, Level, as_level
from ...model.response import DemandResponse
from ...model.storage import Store
from ..source import hybrid_plant
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table, tidy_id
from .units import ENERGY, POWER, TIME

_SERIAL_DATES = range(30_000, 75_000)  # a spreadsheet's numbers for the days of 1982 to 2105
RESPONSE_COLUMNS = {
    "id": "uid id name programme program",
    "energy": "energymwh mwh energy maxenergymwh",
    "power": "power mw capacity kw gw pmax size",
    "hours_per_day": "hoursperday maxhoursperday dailyhours maxdailyhours dailylimit",
    "hours_per_year": "hoursperyear maxhoursperyear yearlyhours annualhours maxannualhours annuallimit",
    "payback_hours": "paybackhours payback paybackperiod paybacktime",
    "payback_power": "paybackpower paybackcapacity",
    **{field: names for field, names in OUTAGE_COLUMNS.items() if not field.startswith(("states", "derated"))},
}
SPAN_COLUMNS = {
    "maintenance start": "maintenancestart maintenancefrom plannedoutagestart",
    "maintenance end": "maintenanceend maintenanceuntil plannedoutageend",
}
MAINTENANCE_COLUMNS = {
    "id": "unit unitname unitid genuid uid id name generator",
    "maintenance start": f"start startdate from {SPAN_COLUMNS['maintenance start']}",
    "maintenance end": f"end enddate until {SPAN_COLUMNS['maintenance end']}",
}
WEEKS_COLUMN = {"maintenance weeks": "maintenanceweeks maintenanceweeksperyear scheduledmaintweeks plannedoutageweeks"}
HYBRID_COLUMNS = {"hybrid": "hybrid hybridplant", "connection": "connection connectionlimit poi poilimit"}
UNCERTAINTY_COLUMNS = {"factor": "multiplier factor loadfactor scale", "chance": "probability chance weight"}
PLANT_COLUMNS = {"wind": "wind windcapacity", "solar": "solar solarcapacity pv"}
"""Of the buses: each is a unit that never fails, called after its bus, as in "north wind"."""


def response_reader(table: Table) -> OutageReader:
    table.expect({"power": (POWER,), "payback_power": (POWER,), "energy": (ENERGY,), "payback_hours": (TIME,)})
    return OutageReader(table)


def read_responses(row: Row, count: int, outages: OutageReader) -> list[DemandResponse]:
    values: dict[str, Any] = {
        key: row.level(key) for key in ("energy", "payback_hours", "payback_power") if row.text(key)
    }
    for key in ("hours_per_day", "hours_per_year"):  # their headers' words are no unit to convert from
        if row.text(key):
            values[key] = row.read(key, lambda text: as_level(row.table.plain_number(text)))
    values |= {"outage_rate": outages.rate(row) or 0.0, "repair_hours": outages.repair_hours(row)}
    names = [row.id("id") + (f"#{n + 1}" if n else "") if row.text("id") else None for n in range(count)]
    power = row.level("power")
    try:
        return [DemandResponse(power, **values, id=name) for name in names]
    except InputError as error:
        raise row.error(error.cause) from None


class SpanReader:
    """Reads a table's dates of maintenance. They must all be written one way, and that must leave no doubt."""

    def __init__(self, table: Table) -> None:
        if len(SPAN_COLUMNS.keys() & table.columns.keys()) == 1:
            raise table.error("maintenance needs a column for its start and one for its end.")
        self.table = table

    def _moment(self, row: Row, field: str) -> int | str:
        text = tidy_id(row.read(field, str))
        if text.isdecimal() and len(text) < 8:
            if int(text) in _SERIAL_DATES:
                raise row.error(
                    f"{text} may be a step, or a date that has lost its format. Write a date, or use `changes`.", field
                )
            return int(text)
        words, hours = split_stamp(text)
        if not (days := days_of([text])):
            raise row.error(f"{quoted(text)} is not a date such as 2030-04-01, or a step's number from 0.", field)
        first, second = [*words.split(), ""][:2]
        if (
            first.isdecimal()
            and second.isdecimal()
            and int(first) != int(second)
            and max(int(first), int(second)) <= 12
        ):
            days = self._as_the_others_are(row, field, text)
        return (datetime(days[0].year, days[0].month, days[0].day) + timedelta(hours=float(hours))).isoformat()

    def _as_the_others_are(self, row: Row, field: str, text: str) -> Any:
        """Return the day of a date whose day and month could be either way round, if another date settles that."""
        texts = [other.text(key) for other in self.table for key in SPAN_COLUMNS if other.text(key)]
        for other in texts:
            numbers = [int(word) for word in split_stamp(other)[0].split()[:2] if word.isdecimal()]
            if len(numbers) == 2 and 12 < max(numbers) <= 31 and (days := days_of([text, other])):
                return days
        raise row.error(f"in {quoted(text)}, either number could be the month. Write it as 2030-04-01.", field)

    def spans(self, row: Row) -> list[tuple[int | str, int | str]]:
        if not any(map(row.text, SPAN_COLUMNS)):
            return []
        return [(self._moment(row, "maintenance start"), self._moment(row, "maintenance end"))]

    def with_maintenance(self, unit: Unit, row: Row) -> Unit:
        spans = self.spans(row)
        weeks = row.read("maintenance weeks", row.table.plain_number) if row.text("maintenance weeks") else 0
        if not spans and not weeks:
            return unit
        try:
            return replace(
                unit,
                maintenance=(*unit.maintenance, *spans),
                maintenance_weeks=float(as_level(weeks)) or unit.maintenance_weeks,
            )
        except InputError as error:
            raise row.error(error.cause) from None


def with_listed_maintenance(table: Table, nodes: dict[str, Node]) -> dict[str, Node]:
    reader, units = SpanReader(table), {unit.id: unit for node in nodes.values() for unit in node.units}
    for row in table:
        if (name := row.id("id")) not in units:
            raise row.error(f"there is no unit {quoted(name)}.{suggestion(name, map(str, units))}", "id")
        units[name] = reader.with_maintenance(units[name], row)
    return {bus: replace(node, units=tuple(units[unit.id] for unit in node.units)) for bus, node in nodes.items()}


def read_load_uncertainty(table: Table) -> Distribution:
    chances: dict[Level, float] = {}
    for row in table:
        is_percent = row.text("factor").endswith("%")
        factor = row.read("factor", lambda text: as_level(table.plain_number(text).removesuffix("%")))
        factor = as_level(factor * (Fraction(1, 100) if is_percent else table.columns["factor"].factor))
        if factor in chances or not 0 < factor <= 2:
            raise row.error("each row needs a factor of its own on the demand, near 1: 1.03 for 3% more.", "factor")
        chances[factor] = row.probability("chance")
    try:
        return Distribution.of(chances)
    except InputError as error:
        raise table.error(error.cause, field="chance") from None


def with_plants(table: Table, nodes: dict[str, Node]) -> tuple[dict[str, Node], list[str]]:
    """Return the nodes with the wind and solar plants of the buses' own columns, and those plants' ids."""
    table.expect(dict.fromkeys(PLANT_COLUMNS, (POWER,)))
    names, nodes = [], dict(nodes)
    for kind in [kind for kind in PLANT_COLUMNS if kind in table.columns]:
        for bus, row in zip(nodes, table, strict=True):
            if row.text(kind):
                names.append(f"{bus} {kind}")
                nodes[bus] = replace(nodes[bus], units=(*nodes[bus].units, Unit(row.level(kind), id=names[-1])))
    return nodes, names


class Hybrids:
    """Collects the units and stores whose rows name one hybrid plant."""

    def __init__(self) -> None:
        self.rows: dict[str, list[tuple[Row, str, Unit | Store]]] = {}

    def take(self, row: Row, bus: str, parts: Iterable[Unit | Store]) -> bool:
        """Return whether the row's parts belong to a hybrid plant, and so not to their bus."""
        if row.text("hybrid"):
            self.rows.setdefault(row.id("hybrid"), []).extend((row, bus, part) for part in parts)
        elif row.text("connection"):
            raise row.error('a connection is shared by the rows that have one name in a column "hybrid".', "connection")
        return bool(row.text("hybrid"))

    def plants(self, nodes: dict[str, Node]) -> list[tuple[Node, Link]]:
        found = []
        for name, entries in self.rows.items():
            limits = {row.level("connection") for row, _, _ in entries if row.text("connection")}
            row, bus, _ = entries[0]
            if len(limits) != 1 or any(other != bus for _, other, _ in entries) or name in nodes:
                raise row.error(
                    "a hybrid plant needs one bus, one `connection` in MW, and a name that no bus has.", "hybrid"
                )
            units = [part for _, _, part in entries if isinstance(part, Unit)]
            stores = [part for _, _, part in entries if isinstance(part, Store)]
            found.append(hybrid_plant(name, nodes[bus], min(limits), None, units, stores))
        return found
