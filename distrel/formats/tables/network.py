"""Buses, units, branches and storage as CSV files in a folder, or as sheets of one workbook."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_id, edited
from ...model.network import MAX_COMPONENTS, MAX_NODES, Arc, Line, Link, LinkNames, Network, Node, Unit, refuse_oversize
from ...model.quantity import ZERO, Distribution, Level, as_count, as_level, sign
from ..harmless import BRANCHES, BRANCHES_WITHOUT_REACTANCES, BUSES, STORAGE, TABLE, UNITS
from ..source import Reading, Source
from . import labels, planning
from .electrical import Electrical
from .folder import find_grids
from .headers import key_of
from .outages import OUTAGE_COLUMNS, OutageReader
from .sheet import Row, Table, Wishes, as_switch, ids_in, tidy_id
from .storage import STORE_COLUMNS, StoreReader
from .totals import TOTALS, check_totals, may_be_total, refuse_total_buses
from .units import CURRENT, POWER

T = TypeVar("T")
_BUS = "bus busid busi busno busnumber node nodeid"
_STATUS = "status inservice active"
_COMMON = {"common": "commonoutage commonoutages"}
_COUNT = "count quantity qty"
_POWERS: dict[str, tuple[str, ...]] = {"load": (POWER,), "capacity": (POWER,), "reverse": (POWER,), "count": ()}
_VOLTAGE = "kv basekv voltagekv vnkv vnomkv nominalvoltagekv nominalkv voltagelevelkv voltage"


def _counts(things: str) -> str:
    return (
        " ".join(f"{word}{things}" for word in ("numberof", "noof", "no", "nrof", "numof", "num", "n"))
        + f" {things[:-1]}count"
    )


BUS_COLUMNS = {
    "bus": f"{_BUS} id number name zone region",
    "load": "loadmw load mwload demand pd peakload peakdemand peak maxload maxdemand pload mw kw gw",
    "name": "busname name",
    "area": "area region zone",
    "x": "x lng lon longitude",
    "y": "y lat latitude",
    "kv": _VOLTAGE,
    **_COMMON,
    **planning.PLANT_COLUMNS,
}
UNIT_COLUMNS = {
    "bus": f"{_BUS} genbus busname zone region",
    "capacity": "mw capacity pmax pnom size rating maxcap maxcapacity maxpower cap installedcapacity "
    "netcapacity ratedpower nameplate nameplatecapacity unitsize unitcapacity pgmax kw gw",
    "id": "genuid uid id unit unitid name unitname generator",
    "count": f"{_COUNT} units {_counts('units')}",
    "status": _STATUS,
    **planning.SPAN_COLUMNS,
    **planning.WEEKS_COLUMN,
    **planning.HYBRID_COLUMNS,
    **_COMMON,
    **OUTAGE_COLUMNS,
}
_HOSTED = {key: UNIT_COLUMNS[key] for key in ("bus", "count", "status")}
BRANCH_COLUMNS = {
    "from": "from frombus fbus busfrom fromnode bus0 source start fromzone fromregion",
    "to": "to tobus tbus busto tonode bus1 target end tozone toregion",
    "capacity": "mw capacity rating contrating ratea rate limit snom mva maxflow maxcap kw gw "
    "ntc ntcforward forwardntc forwardcapacity "
    "ratingka limitka capacityka imaxka maxika currentka maxcurrentka ampacityka",
    "reverse": "reversemw reversecapacity backwardcapacity ntcbackward backwardntc",
    "emergency": "emergencymw emergencyrating emergencycapacity lterating rateb",
    "id": "uid id branch branchid line lineid name",
    "reactance": "xpu reactancepu reactance x xohm reactanceohm xohmperkm reactanceohmperkm xpuperkm reactancepuperkm",
    "kv": _VOLTAGE,
    "length": "lengthkm length",
    "tap": "tap tapratio trratio",
    "one way": "oneway directed",
    "count": f"{_COUNT} circuits parallel {_counts('circuits')} {_counts('lines')} {_counts('parallel')}",
    "status": _STATUS,
    **_COMMON,
    **OUTAGE_COLUMNS,
}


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
    in_service = _optional(row, "status", as_switch, True)
    return _optional(row, "count", lambda text: as_count(tidy_id(text), most=10_000), 1) * in_service


def _counted(table: Table) -> Iterator[tuple[Row, int]]:
    """Each row with its number in service."""
    return zip(table, map(table.once(_count, "status", "count"), table), strict=True)


def bus_of(row: Row, field: str, nodes: dict[str, Node]) -> str:
    if (bus := row.text(field)) not in nodes and (bus := row.id(field)) not in nodes:
        raise row.error(f"there is no bus {quoted(bus)} among the buses.{suggestion(bus, nodes)}", field)
    return bus


def read_buses(table: Table, reading: Reading) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    refuse_oversize(len(table.rows), 0)
    table.expect(_POWERS)
    load_of, is_plain = table.once(_load, "load"), not {"x", "name", "area", "common"} & table.columns.keys()
    junction = Node("any")
    for row in table:
        bus, (demand, supply) = row.read("bus", _as_name), load_of(row)
        if bus in nodes or (may_be_total(bus) and key_of(bus) in TOTALS):
            raise row.error(
                f"{quoted(bus)} is listed twice." if bus in nodes else "this is a row of totals. Remove it.", "bus"
            )
        if is_plain:
            nodes[bus] = edited(junction, id=bus, demand=demand, supply=supply)
            continue
        position = [row.level(axis, as_level) for axis in "xy"] if row.text("x") and row.text("y") else None
        name, area = (_optional(row, field, tidy_id, None) for field in ("name", "area"))
        try:
            nodes[bus] = Node(
                bus,
                demand=demand,
                supply=supply,
                name=name,
                area=area,
                position=position,
                common_outages=ids_in(row.text("common")),
            )
        except InputError as error:
            raise row.error(error.cause) from None
    if not nodes:
        raise table.error("the table has no rows.")
    if blank := sum(not row.text("load") for row in table):
        reading.notes.append(f"{table.grid.file.name} gives no load for {blank:,} of the buses, so they have none.")
    return nodes


def _note_multiplied(table: Table, field: str, reading: Reading) -> None:
    """A count beside a capacity may be the number of a site's modules, of which the capacity is the total already."""
    if any(count > 1 for _, count in _counted(table)):
        size, count = (quoted(table.header[table.columns[name].position]) for name in (field, "count"))
        if field == "power" or re.search("total|installed|plant|site|station", size.lower()):
            reading.notes.append(
                f"In {table.title}, {size} is taken as the size of one, and multiplied by {count}. "
                f"If it is their total, put {count} under `ignore` in `columns`."
            )


def read_units(
    table: Table, nodes: dict[str, Node], reading: Reading, hybrids: planning.Hybrids | None = None
) -> tuple[dict[str, Node], tuple[str, ...]]:
    """The nodes with their units, and the ids of those called wind or solar.

    Units without ids of their own are called `BUS/1`, `BUS/2` and so on.
    """
    outages, missing, weather, weather_ids = OutageReader(table), 0, set(labels.weather_rows(table)), []
    units: dict[str, list[Unit]] = {}
    given = Counter(row.text("id") for row in table)
    table.expect(_POWERS)
    reading.notes += check_totals(table, "capacity", [*OUTAGE_COLUMNS]) + labels.limited_units(table)
    _note_multiplied(table, "capacity", reading)
    capacity_of, maintenance, numbers = _capacities(table), planning.SpanReader(table), Counter[str]()
    for row, count in _counted(table):
        bus = bus_of(row, "bus", nodes)
        if count:
            capacity, rate = outages.capacity(row, capacity_of(row), reading.unit_outage_rate)
            missing += rate is None
            numbers[bus] += 1
            name = row.id("id") if row.text("id") and given[row.text("id")] == 1 else f"{bus}/{numbers[bus]}"
            unit = Unit(
                capacity,
                rate or 0.0,
                count,
                id=name,
                repair_hours=outages.repair_hours(row),
                common_outages=ids_in(row.text("common")),
            )
            unit = maintenance.with_maintenance(unit, row)
            if not (hybrids and hybrids.take(row, bus, [unit])):
                units.setdefault(bus, []).append(unit)
            if row in weather:
                weather_ids.append(name)
    reading.notes += outages.notes()
    if not table.rows:
        reading.notes.append(f"{table.grid.file.name} lists no units.")
    reading.note_missing_outages(missing, 0)
    return nodes | {bus: edited(nodes[bus], units=tuple(here)) for bus, here in units.items()}, tuple(weather_ids)


def _way(row: Row) -> tuple[type[Link], Level | None]:
    """The kind of link, and its reverse capacity."""
    kind = Arc if _optional(row, "one way", as_switch, False) else Line
    return kind, row.level("reverse", _as_capacity) if row.text("reverse") else None


def read_branches(table: Table, nodes: dict[str, Node], reading: Reading, buses: Mapping[str, Row]) -> list[Link]:
    outages, missing, unrated = OutageReader(table), 0, 0
    links: list[Link] = []
    table.expect(_POWERS | {"capacity": (POWER, CURRENT), "emergency": (POWER,)})
    electrical = Electrical(table, buses)
    reading.notes += check_totals(table, "capacity", [*OUTAGE_COLUMNS])
    if reading.is_dc:
        reading.notes += electrical.notes() + labels.controlled_branches(table)
    capacity_of, way_of = _capacities(table), table.once(_way, "one way", "reverse")
    has_ids, has_reactances, plain = "id" in table.columns, "reactance" in table.columns, Line("any", "other", 0)
    has_common = "common" in table.columns
    default_id, is_unnamed = LinkNames(), not has_ids and "one way" not in table.columns  # else Network names them
    for row, count in _counted(table):
        start, end = bus_of(row, "from", nodes), bus_of(row, "to", nodes)
        if not count:
            continue
        whole = Distribution.of(electrical.rating(row)) if electrical.is_in_amperes else capacity_of(row)
        capacity, rate = outages.capacity(row, whole, reading.branch_outage_rate)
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
            "reactance": reading.reactance(partial(electrical.reactance, row)) if is_electrical else None,
        }
        if has_common:
            values["common_outages"] = ids_in(row.text("common"))
        if reading.in_emergency and row.text("emergency"):
            values["emergency_capacity"] = row.level("emergency")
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
    reading.notes += outages.notes()
    if not table.rows:
        reading.notes.append(f"{table.grid.file.name} lists no branches.")
    if unrated:
        reading.notes.append(
            f"{unrated:,} of the branches have a capacity of 0 and carry nothing. For no limit, write inf."
        )
    reading.note_missing_outages(0, missing)
    return links


def _with_stores(table: Table, nodes: dict[str, Node], reading: Reading, hybrids: planning.Hybrids) -> dict[str, Node]:
    reader = StoreReader(table, reading)
    reading.notes += check_totals(table, "power", [*OUTAGE_COLUMNS])
    _note_multiplied(table, "power", reading)
    for row, count in _counted(table):
        node = nodes[bus_of(row, "bus", nodes)]
        if not hybrids.take(row, node.id, stores := reader.stores(row, count)):
            nodes[node.id] = replace(node, storage=(*node.storage, *stores))
    reader.note()
    return nodes


def _with_responses(table: Table, nodes: dict[str, Node], reading: Reading) -> dict[str, Node]:
    outages = planning.response_reader(table)
    reading.notes += check_totals(table, "power", [*OUTAGE_COLUMNS])
    for row, count in _counted(table):
        node, responses = nodes[bus_of(row, "bus", nodes)], planning.read_responses(row, count, outages)
        nodes[node.id] = replace(node, demand_response=(*node.demand_response, *responses))
    reading.notes += outages.notes()
    return nodes


def read_network(path: Path, reading: Reading) -> Source:
    grids = find_grids(path, reading)
    for part, most in (("buses", MAX_NODES), ("units", MAX_COMPONENTS), ("branches", MAX_COMPONENTS)):
        for grid in grids[part][:1]:
            grid.refuse_more_rows_than(most, part)

    def table(part: str, names: dict[str, str], harmless: str, *required: str) -> Table:
        if not grids[part]:
            raise InputError(f"there is no {part}.csv here." if path.is_dir() else f'there is no sheet "{part}".', path)
        found = Table.find(grids[part], names, required, Wishes.of(reading, part))
        if part == "branches" and reading.is_dc and "reactance" not in found.columns:
            harmless = BRANCHES_WITHOUT_REACTANCES
        found.enter_in(reading, harmless)
        reading.notes += labels.absent_parts(found)
        return found

    buses = table("buses", BUS_COLUMNS, BUSES, "bus", "load")
    units = table("units", UNIT_COLUMNS, UNITS, "bus", "capacity")
    has_branches = grids["branches"] or len(buses.rows) > 1
    branches = table("branches", BRANCH_COLUMNS, BRANCHES, "from", "to", "capacity") if has_branches else None
    refuse_oversize(len(buses.rows), sum(count for part in (units, branches) if part for _, count in _counted(part)))
    reading.notes += labels.isolated_buses(buses)
    hybrids = planning.Hybrids()
    nodes, weather_units = read_units(units, read_buses(buses, reading), reading, hybrids)
    nodes, plants = planning.with_plants(buses, nodes)
    links = read_branches(branches, nodes, reading, dict(zip(nodes, buses, strict=True))) if branches else []
    refuse_total_buses(buses, nodes, links)
    ignored: tuple[str, ...] = ()
    if grids["storage"] and reading.ignore_storage:
        ignored = (grids["storage"][0].sheet or grids["storage"][0].file.name,)
    elif grids["storage"]:
        names = {**_HOSTED, **planning.HYBRID_COLUMNS, **STORE_COLUMNS}
        nodes = _with_stores(table("storage", names, STORAGE, "bus", "power"), nodes, reading, hybrids)
    if grids["demand_response"]:
        names = {**_HOSTED, **planning.RESPONSE_COLUMNS}
        nodes = _with_responses(table("demand_response", names, STORAGE, "bus", "power"), nodes, reading)
    for node, link in hybrids.plants(nodes):
        nodes[node.id], links = node, [*links, link]
    if grids["maintenance"]:
        listed = table("maintenance", planning.MAINTENANCE_COLUMNS, TABLE, *planning.MAINTENANCE_COLUMNS)
        nodes = planning.with_listed_maintenance(listed, nodes)
    factors = None
    if grids["load_uncertainty"]:
        factors = planning.read_load_uncertainty(
            table("load_uncertainty", planning.UNCERTAINTY_COLUMNS, TABLE, "factor", "chance")
        )
    network = Network(nodes.values(), links)
    return Source(network, storage=ignored, weather_units=(*weather_units, *plants), load_uncertainty=factors)
