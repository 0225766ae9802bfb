"""Buses, units, branches and storage as CSV files in a folder, or as sheets of one workbook."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_id, edited
from ...model.network import Arc, Line, Link, LinkNames, Network, Node, Unit, refuse_oversize
from ...model.quantity import ZERO, Distribution, Level, as_count, as_float, as_level, sign
from ..source import Reading, Source, find_entry
from .cells import WORKBOOKS, Grid, csv_grids, workbook_grids
from .headers import POWER, TOTALS, key_of, words_of
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table, Wishes, tidy_id
from .storage import STORE_COLUMNS, StoreReader

T = TypeVar("T")
TITLES = {
    "buses": ("buses", "bus", "nodes"),
    "units": ("units", "generators", "gen", "gens", "generation"),
    "branches": ("branches", "branch", "lines", "links"),
    "storage": ("storage", "stores", "batteries", "storageunits"),
}
_BUS = "bus busid busi busno busnumber node nodeid"
_STATUS = "status inservice active"
_COUNT = "count quantity qty"
_POWERS: dict[str, tuple[str, ...]] = {"load": (POWER,), "capacity": (POWER,), "reverse": (POWER,), "count": ()}
_TOTAL_HINT = re.compile("|".join(sorted(TOTALS)), re.IGNORECASE)
_TABLE_FILES = (".csv", ".tsv", ".txt")


def _counts(things: str) -> str:
    return (
        " ".join(f"{word}{things}" for word in ("numberof", "noof", "no", "nrof", "numof", "num", "n"))
        + f" {things[:-1]}count"
    )


BUS_COLUMNS = {
    "bus": f"{_BUS} id number name",
    "load": "loadmw load mwload demand pd peakload peakdemand peak maxload maxdemand pload mw kw gw",
    "name": "busname name",
    "area": "area region zone",
    "x": "x lng lon longitude",
    "y": "y lat latitude",
}
UNIT_COLUMNS = {
    "bus": f"{_BUS} genbus busname",
    "capacity": "mw capacity pmax pnom size rating maxcap maxcapacity maxpower cap installedcapacity "
    "netcapacity ratedpower nameplate nameplatecapacity unitsize unitcapacity pgmax kw gw",
    "id": "genuid uid id unit unitid name unitname generator",
    "count": f"{_COUNT} units {_counts('units')}",
    "status": _STATUS,
    **OUTAGE_COLUMNS,
}
BRANCH_COLUMNS = {
    "from": "from frombus fbus busfrom fromnode bus0 source start",
    "to": "to tobus tbus busto tonode bus1 target end",
    "capacity": "mw capacity rating contrating ratea rate limit snom mva maxflow maxcap kw gw",
    "reverse": "reversemw reversecapacity backwardcapacity",
    "id": "uid id branch branchid line lineid name",
    "reactance": "xpu reactancepu reactance x",
    "tap": "tap tapratio trratio",
    "one way": "oneway directed",
    "count": f"{_COUNT} circuits parallel {_counts('circuits')} {_counts('lines')} {_counts('parallel')}",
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


def _as_name(text: str) -> str:
    return as_id(tidy_id(text))


def _as_capacity(value: object) -> Level:
    return Distribution.of(str(value)).top


def _capacities(table: Table) -> Callable[[Row], Distribution]:
    return table.once(lambda row: Distribution.of(row.level("capacity", _as_capacity)), "capacity")


def _load(row: Row) -> tuple[Distribution, Distribution]:
    """As a demand and a supply."""
    if isinstance(load := row.level("load", as_level) if row.text("load") else 0, float):
        raise row.error("a load cannot be unlimited.", "load")
    return (Distribution.of(load), ZERO) if sign(load) > 0 else (ZERO, Distribution.of(-load))


def _optional(row: Row, field: str, reader: Callable[[str], T], default: T) -> T:
    return row.read(field, reader) if row.text(field) else default


def _count(row: Row) -> int:
    in_service = _optional(row, "status", _as_switch, True)
    return _optional(row, "count", lambda text: as_count(tidy_id(text), most=10_000), 1) * in_service


def _counted(table: Table) -> Iterator[tuple[Row, int]]:
    """Each row with its number in service."""
    return zip(table, map(table.once(_count, "status", "count"), table), strict=True)


def _may_be_total(text: str) -> bool:
    return not text.isdigit() and (not text.isascii() or bool(_TOTAL_HINT.search(text)))


def _refuse_totals(table: Table) -> None:
    """Such as "Total", or "Subtotal 12"; but a plant may belong to a company of that name."""
    for field in (field for field in ("id", "bus", "from") if field in table.columns):
        position = table.columns[field].position
        for row in (row for row in table if _may_be_total(row.values[position])):
            words = set(words_of(row.text(field)))
            if "subtotal" in words or (words & TOTALS and words <= TOTALS | {"system", "grand", "all"}):
                raise row.error(f"{quoted(row.text(field))} is a row of totals. Remove it.", field)


def _refuse_total_buses(table: Table, nodes: dict[str, Node], links: list[Link]) -> None:
    """A load that nothing is connected to, and is called a total or equals the sum of the others."""
    linked = {link.start for link in links} | {link.end for link in links}
    if len(linked) == len(nodes):
        return
    loads = [node.demand.top for node in nodes.values() if node.demand.top]
    total = sum(loads)
    for row, node in zip(table, nodes.values(), strict=True):
        if node.id in linked or node.units or not node.demand.top or len(nodes) == 1:
            continue
        if TOTALS.intersection(words_of(f"{node.id} {node.name}")) or (len(loads) > 2 and 2 * node.demand.top == total):
            raise row.error(
                f"{quoted(node.id)} looks like a row of totals, and nothing is connected to it. Remove it.", "bus"
            )


def bus_of(row: Row, field: str, nodes: dict[str, Node]) -> str:
    if (bus := row.text(field)) not in nodes and (bus := row.id(field)) not in nodes:
        raise row.error(f"there is no bus {quoted(bus)} among the buses.{suggestion(bus, nodes)}", field)
    return bus


def read_buses(table: Table, reading: Reading) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    refuse_oversize(len(table.rows), 0)
    table.expect(_POWERS)
    load_of, is_plain = table.once(_load, "load"), not {"x", "name", "area"} & table.columns.keys()
    junction = Node("any")
    for row in table:
        bus, (demand, supply) = row.read("bus", _as_name), load_of(row)
        if bus in nodes or (_may_be_total(bus) and key_of(bus) in TOTALS):
            raise row.error(
                f"{quoted(bus)} is listed twice." if bus in nodes else "this is a row of totals. Remove it.", "bus"
            )
        if is_plain:
            nodes[bus] = edited(junction, id=bus, demand=demand, supply=supply)
            continue
        position = [row.level(axis, as_level) for axis in "xy"] if row.text("x") and row.text("y") else None
        name, area = (_optional(row, field, tidy_id, None) for field in ("name", "area"))
        try:
            nodes[bus] = Node(bus, demand=demand, supply=supply, name=name, area=area, position=position)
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
    table.expect(_POWERS)
    _refuse_totals(table)
    capacity_of = _capacities(table)
    for row, count in _counted(table):
        bus = bus_of(row, "bus", nodes)
        if count:
            capacity, rate = outages.capacity(row, capacity_of(row), reading.unit_outage_rate)
            missing += rate is None
            here = units.setdefault(bus, [])
            name = row.id("id") if row.text("id") and given[row.text("id")] == 1 else f"{bus}/{len(here) + 1}"
            here.append(Unit(capacity, rate or 0.0, count, id=name, repair_hours=outages.repair_hours(row)))
    reading.notes += outages.notes() + [f"{table.grid.file.name} lists no units."] * (not table.rows)
    reading.note_missing_outages(missing, 0)
    return nodes | {bus: edited(nodes[bus], units=tuple(here)) for bus, here in units.items()}


def _reactance(row: Row) -> float:
    if not math.isfinite(reactance := as_float(row.level("reactance", as_level))):
        raise row.error("a reactance must be finite. For a controlled flow, leave the cell empty.", "reactance")
    return reactance * ((row.text("tap") and float(row.level("tap"))) or 1)


def _way(row: Row) -> tuple[type[Link], Level | None]:
    """The kind of link, and its reverse capacity."""
    kind = Arc if _optional(row, "one way", _as_switch, False) else Line
    return kind, row.level("reverse", _as_capacity) if row.text("reverse") else None


def read_branches(table: Table, nodes: dict[str, Node], reading: Reading) -> list[Link]:
    outages, missing, unrated = OutageReader(table), 0, 0
    links: list[Link] = []
    table.expect(_POWERS)
    _refuse_totals(table)
    capacity_of, way_of = _capacities(table), table.once(_way, "one way", "reverse")
    has_ids, has_reactances, plain = "id" in table.columns, "reactance" in table.columns, Line("any", "other", 0)
    default_id, is_unnamed = LinkNames(), not has_ids and "one way" not in table.columns  # else Network names them
    for row, count in _counted(table):
        start, end = bus_of(row, "from", nodes), bus_of(row, "to", nodes)
        if not count:
            continue
        capacity, rate = outages.capacity(row, capacity_of(row), reading.branch_outage_rate)
        missing, unrated = missing + (rate is None), unrated + capacity.is_zero
        (kind, reverse), name = way_of(row), _optional(row, "id", _as_name, "") if has_ids else ""
        is_electrical = has_reactances and kind is Line and row.text("reactance")
        values: dict[str, Any] = {
            "start": start,
            "end": end,
            "capacity": capacity,
            "outage_rate": rate or 0.0,
            "id": default_id(start, end) if is_unnamed else name,
            "repair_hours": outages.repair_hours(row),
            "reactance": reading.reactance(partial(_reactance, row)) if is_electrical else None,
        }
        try:
            is_checked = kind is Line and reverse is None and start != end
            links.append(link := edited(plain, **values) if is_checked else kind(**values, reverse_capacity=reverse))
        except InputError as error:
            raise row.error(error.cause) from None
        if count > 1:
            links += [
                edited(link, id=default_id(start, end) if is_unnamed else name and f"{name}#{circuit}")
                for circuit in range(2, count + 1)
            ]
    reading.notes += outages.notes() + [f"{table.grid.file.name} lists no branches."] * (not table.rows)
    if unrated:
        reading.notes.append(
            f"{unrated:,} of the branches have a capacity of 0 and carry nothing. For no limit, write inf."
        )
    reading.note_missing_outages(0, missing)
    return links


def _with_stores(table: Table, nodes: dict[str, Node], reading: Reading) -> dict[str, Node]:
    reader = StoreReader(table, reading)
    _refuse_totals(table)
    for row, count in _counted(table):
        node = nodes[bus_of(row, "bus", nodes)]
        nodes[node.id] = replace(node, storage=(*node.storage, *reader.stores(row, count)))
    reader.note()
    return nodes


def _find_grids(path: Path, reading: Reading) -> dict[str, list[Grid]]:
    if path.suffix.lower() in WORKBOOKS:
        sheets = workbook_grids(path)
        keys = {key_of(title): grid for title, grid in sheets.items()}
        grids = {part: [keys[title] for title in titles if title in keys][:1] for part, titles in TITLES.items()}
        held = [title for title, grid in sheets.items() if any(map(any, itertools.islice(grid.rows(), 100)))]
    elif path.is_dir():
        files = {
            part: find_entry(path, *(t + end for t in titles for end in _TABLE_FILES))
            for part, titles in TITLES.items()
        }
        grids = {part: csv_grids(file, reading) if file else [] for part, file in files.items()}
        held = [file.name for file in sorted(path.iterdir()) if file.suffix.lower() in _TABLE_FILES]
    else:
        raise InputError("expected a folder of CSV files or an xlsx workbook; there is no such folder.", path)
    # A profile is read only if the study names it, and its absence shows in the metrics.
    reading.inventory.holds(
        path.absolute().name, {name: key_of(name) for name in held}, "readme* note* licen* about* *profile*"
    )
    reading.inventory.uses(
        path.absolute().name, *(each[0].sheet or each[0].file.name for each in grids.values() if each)
    )
    return grids


def read_network(path: Path, reading: Reading) -> Source:
    grids = _find_grids(path, reading)

    def table(part: str, names: dict[str, str], *required: str) -> Table:
        if not grids[part]:
            raise InputError(f"there is no {part}.csv here." if path.is_dir() else f'there is no sheet "{part}".', path)
        found = Table.find(grids[part], names, required, Wishes.of(reading, part))
        found.enter_in(reading.inventory)
        return found

    buses, units = table("buses", BUS_COLUMNS, "bus", "load"), table("units", UNIT_COLUMNS, "bus", "capacity")
    has_branches = grids["branches"] or len(buses.rows) > 1
    branches = table("branches", BRANCH_COLUMNS, "from", "to", "capacity") if has_branches else None
    refuse_oversize(len(buses.rows), sum(count for part in (units, branches) if part for _, count in _counted(part)))
    nodes = read_units(units, read_buses(buses, reading), reading)
    links = read_branches(branches, nodes, reading) if branches else []
    _refuse_total_buses(buses, nodes, links)
    if grids["storage"] and reading.ignore_storage:
        return Source(
            Network(nodes.values(), links), storage=(grids["storage"][0].sheet or grids["storage"][0].file.name,)
        )
    if grids["storage"]:
        names = {"bus": UNIT_COLUMNS["bus"], "count": UNIT_COLUMNS["count"], "status": _STATUS, **STORE_COLUMNS}
        nodes = _with_stores(table("storage", names, "bus", "power"), nodes, reading)
    return Source(Network(nodes.values(), links))
