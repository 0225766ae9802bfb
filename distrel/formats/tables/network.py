"""Buses, units and branches as CSV files in a folder, or as sheets of one workbook."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ...model.errors import InputError, quoted, suggestion
from ...model.network import Arc, Line, Link, Network, Node, Unit, refuse_oversize
from ...model.quantity import Distribution, Level, as_count, as_level
from ..source import Reading, Source, find_entry
from .cells import WORKBOOKS, Grid, csv_grids, workbook_grids
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table, key_of, tidy_id

T = TypeVar("T")
TITLES = {
    "buses": ("buses", "bus", "nodes"),
    "units": ("units", "generators", "gen", "gens", "generation"),
    "branches": ("branches", "branch", "lines", "links"),
}
_BUS = "bus busid busi busno busnumber node nodeid"
_STATUS = "status inservice active"
BUS_COLUMNS = {
    "bus": f"{_BUS} id number name",
    "load": "loadmw load mwload demand pd peakload peakdemand mw",
    "name": "busname name",
    "area": "area region zone",
    "x": "x lng lon longitude",
    "y": "y lat latitude",
}
UNIT_COLUMNS = {
    "bus": f"{_BUS} genbus busname",
    "capacity": "mw capacity pmax pnom size rating kw",
    "id": "genuid uid id unit unitid name unitname generator",
    "count": "count units numberofunits quantity",
    "status": _STATUS,
    **OUTAGE_COLUMNS,
}
BRANCH_COLUMNS = {
    "from": "from frombus fbus busfrom fromnode bus0 source start",
    "to": "to tobus tbus busto tonode bus1 target end",
    "capacity": "mw capacity rating contrating ratea rate limit snom mva kw",
    "reverse": "reversemw reversecapacity backwardcapacity",
    "id": "uid id branch branchid line lineid name",
    "one way": "oneway directed",
    "count": "count circuits",
    "status": _STATUS,
    **OUTAGE_COLUMNS,
}
_YES, _NO = (
    ("1", "true", "yes", "y", "on", "in", "inservice"),
    ("0", "false", "no", "n", "off", "out", "outofservice"),
)


def _as_switch(text: str) -> bool:
    if key_of(tidy_id(text)) not in _YES + _NO:
        raise InputError(f"{quoted(text)} must be yes or no, or 1 or 0.")
    return key_of(tidy_id(text)) in _YES


def _as_capacity(value: object) -> Level:
    return Distribution.of(str(value)).top


def _optional(row: Row, field: str, reader: Callable[[str], T], default: T) -> T:
    return row.read(field, reader) if row.text(field) else default


def _count(row: Row) -> int:
    in_service = _optional(row, "status", _as_switch, True)
    return _optional(row, "count", lambda text: as_count(tidy_id(text), most=10_000), 1) * in_service


def bus_of(row: Row, field: str, nodes: dict[str, Node]) -> str:
    if (bus := row.id(field)) not in nodes:
        raise row.error(f"there is no bus {quoted(bus)} among the buses.{suggestion(bus, nodes)}", field)
    return bus


def read_buses(table: Table, reading: Reading) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    refuse_oversize(len(table.rows), 0)
    for row in table:
        bus, load = row.id("bus"), row.level("load", as_level) if row.text("load") else 0
        if bus in nodes or key_of(bus) in ("total", "totals", "sum", "grandtotal"):
            raise row.error(
                f"{quoted(bus)} is listed twice." if bus in nodes else "this is a row of totals. Remove it.", "bus"
            )
        if isinstance(load, float):
            raise row.error("a load cannot be unlimited.", "load")
        position = [row.level(axis, as_level) for axis in "xy"] if row.text("x") and row.text("y") else None
        name, area = (_optional(row, field, tidy_id, None) for field in ("name", "area"))
        try:
            nodes[bus] = Node(bus, demand=max(load, 0), supply=max(-load, 0), name=name, area=area, position=position)
        except InputError as error:
            raise row.error(error.cause) from None
    if not nodes:
        raise table.error("the table has no rows.")
    if blank := sum(not row.text("load") for row in table):
        reading.notes.append(f"{table.grid.file.name} gives no load for {blank:,} of the buses, so they have none.")
    return nodes


def read_units(table: Table, nodes: dict[str, Node], reading: Reading) -> dict[str, Node]:
    """The nodes with their units. Units without ids of their own are called `BUS/1`, `BUS/2` and so on."""
    outages, missing = OutageReader(table), 0
    units: dict[str, list[Unit]] = {}
    given = Counter(row.text("id") for row in table)
    refuse_oversize(0, len(table.rows))
    for row in table:
        bus = bus_of(row, "bus", nodes)
        if count := _count(row):
            capacity, rate = outages.capacity(row, row.level("capacity", _as_capacity), reading.unit_outage_rate)
            missing += rate is None
            here = units.setdefault(bus, [])
            name = row.id("id") if row.text("id") and given[row.text("id")] == 1 else f"{bus}/{len(here) + 1}"
            here.append(Unit(capacity, rate or 0.0, count, id=name))
    reading.notes += outages.notes() + [f"{table.grid.file.name} lists no units."] * (not table.rows)
    reading.note_missing_outages(missing, 0)
    return {bus: replace(node, units=tuple(units[bus])) if bus in units else node for bus, node in nodes.items()}


def read_branches(table: Table, nodes: dict[str, Node], reading: Reading) -> list[Link]:
    outages, missing, unrated = OutageReader(table), 0, 0
    links: list[Link] = []
    for row in table:
        ends, count = [bus_of(row, field, nodes) for field in ("from", "to")], _count(row)
        refuse_oversize(0, len(links) + count)
        if not count:
            continue
        capacity, rate = outages.capacity(row, row.level("capacity", _as_capacity), reading.branch_outage_rate)
        missing, unrated = missing + (rate is None), unrated + capacity.is_zero
        kind = Arc if _optional(row, "one way", _as_switch, False) else Line
        name = _optional(row, "id", tidy_id, "")
        reverse = row.level("reverse", _as_capacity) if row.text("reverse") else None
        for circuit in range(1, count + 1):
            own = f"{name}#{circuit}" if name and circuit > 1 else name
            try:
                links.append(kind(ends[0], ends[1], capacity, rate or 0.0, id=own, reverse_capacity=reverse))
            except InputError as error:
                raise row.error(error.cause) from None
    reading.notes += outages.notes() + [f"{table.grid.file.name} lists no branches."] * (not table.rows)
    if unrated:
        reading.notes.append(
            f"{unrated:,} of the branches have a capacity of 0 and carry nothing. For no limit, write inf."
        )
    reading.note_missing_outages(0, missing)
    return links


def _find_grids(path: Path, reading: Reading) -> dict[str, list[Grid]]:
    if path.suffix.lower() in WORKBOOKS:
        sheets = {key_of(title): grid for title, grid in workbook_grids(path).items()}
        return {part: [sheets[title] for title in titles if title in sheets][:1] for part, titles in TITLES.items()}
    if not path.is_dir():
        raise InputError("expected a folder of CSV files or an xlsx workbook; there is no such folder.", path)
    files = {
        part: find_entry(path, *(t + end for t in titles for end in (".csv", ".tsv", ".txt")))
        for part, titles in TITLES.items()
    }
    return {part: csv_grids(file, reading) if file else [] for part, file in files.items()}


def read_network(path: Path, reading: Reading) -> Source:
    grids = _find_grids(path, reading)

    def table(part: str, names: dict[str, str], *required: str) -> Table:
        if not grids[part]:
            raise InputError(f"there is no {part}.csv here." if path.is_dir() else f'there is no sheet "{part}".', path)
        return Table.find(grids[part], names, required, reading.decimal)

    nodes = read_buses(table("buses", BUS_COLUMNS, "bus", "load"), reading)
    nodes = read_units(table("units", UNIT_COLUMNS, "bus", "capacity"), nodes, reading)
    links = []
    if grids["branches"] or len(nodes) > 1:
        links = read_branches(table("branches", BRANCH_COLUMNS, "from", "to", "capacity"), nodes, reading)
    return Source(Network(nodes.values(), links))
