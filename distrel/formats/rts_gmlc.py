"""The RTS-GMLC folder as published, with its day-ahead series of load, wind, solar and hydro."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..model.errors import InputError, quoted
from ..model.network import Line, Network, Node
from ..model.phrases import listed
from ..model.profile import Profile, Series
from ..model.quantity import Distribution, as_level, normalised
from ..model.storage import Store
from .harmless import RTS_GMLC
from .source import Reading, Source, find_entry
from .tables import stamps
from .tables.cells import csv_grids
from .tables.headers import Column, Names, key_of
from .tables.network import BRANCH_COLUMNS, BUS_COLUMNS, UNIT_COLUMNS, bus_of, read_branches, read_buses, read_units
from .tables.outages import OutageReader
from .tables.sheet import Row, Table, Wishes
from .tables.storage import ROUND_TRIP, each_way
from .tables.values import read_series

_UNITS = {key: names for key, names in UNIT_COLUMNS.items() if not key.startswith("maintenance")}
_POINTERS = {
    "simulation": "simulation",
    "category": "category",
    "object": "object",
    "parameter": "parameter",
    "file": "datafile",
}
_LIKE_OUR_TABLES = ("bus.csv", "gen.csv", "branch.csv")
_PLANTS = {"type": "unittype", "pump": "pumpload", "round trip": "storageroundtripefficiency"}
_VOLUMES = {"id": "genuid", "storage": "storage", "volume": "maxvolumegwh", "initial": "initialvolumegwh"}
_DC = {"id": "uid", "from": "frombus", "to": "tobus", "capacity": "mwload"}
_DC |= {f"chance {n}": f"lineoutageprob{n}" for n in range(4)} | {
    f"share {n}": f"lineoutageloading{n}" for n in (1, 2, 3)
}


def _follow(folder: Path, relative: str) -> Path:
    """The published pointers do not match the letter case of the folders."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        path = find_entry(path, part) or path / part
    return path


def _dc_line(row: Row, nodes: dict[str, Node]) -> Line:
    """The file gives the chances of running at 0 and at three percentages of the rating."""
    full = Fraction(row.level("capacity"))
    levels = [0, *(as_level(full * Fraction(row.level(f"share {n}")) / 100) for n in (1, 2, 3))]
    try:
        chances = normalised([row.probability(f"chance {n}") for n in range(4)])
        capacity = Distribution.gather(zip(levels, chances, strict=True))
        lasting = float(row.level("lasting")) if row.text("lasting") else 0.0  # the mean hours in its last state
        repair = lasting * (1 - chances[-1]) / chances[-1] if chances[-1] and levels[-1] == capacity.top else 0.0
        ends = bus_of(row, "from", nodes), bus_of(row, "to", nodes)
        return Line(*ends, capacity, id=row.id("id"), repair_hours=repair or None)
    except InputError as error:
        raise (error if error.file else row.error(error.cause)) from None


def _other_outages(table: Table) -> list[str]:
    """A note on the columns of planned maintenance and of transient faults, if they are not all 0."""
    headers = [
        quoted(header)
        for position, header in enumerate(table.header)
        if re.search("maint|tranoutrate", key_of(header))
        and any(re.search("[1-9]", row.values[position]) for row in table)
    ]
    if not headers:
        return []
    return [
        f"Planned maintenance and transient faults are left out, so the risk may be understated: "
        f"{listed(headers)} in {table.title}."
    ]


class _Folder:
    def __init__(self, path: Path, reading: Reading) -> None:
        top = find_entry(path, "RTS_Data") or path
        self.path, self.reading = find_entry(top, "SourceData") or top, reading
        self.series_tables: dict[str, Table] = {}
        if not find_entry(self.path, "bus.csv"):
            raise InputError("expected the RTS-GMLC folder, with SourceData/bus.csv in it.", path)

    def table(self, name: str, names: Names, *required: str) -> Table:
        grids = csv_grids(_follow(self.path, name), self.reading)
        table = Table.find(grids, names, required or tuple(names), Wishes(self.reading.decimal))
        if name in RTS_GMLC:
            table.enter_in(self.reading, RTS_GMLC[name], None if name in _LIKE_OUR_TABLES else ())
            self.reading.inventory.uses(self.path.name, grids[0].file.name)
            self.reading.notes += _other_outages(table)
        return table

    def rows(self, name: str, names: Names, **optional: str) -> list[Row]:
        return self.table(name, {**names, **optional}, *names).rows if find_entry(self.path, name) else []

    def series(self, pointer: Row, other_name: str = "") -> Series:
        file, name = pointer.read("file", str), pointer.id("object")
        if file not in self.series_tables:
            self.series_tables[file] = self.table(file, stamps.CLOCK_COLUMNS, "step")
        table = self.series_tables[file]
        name = other_name if name not in table.header and other_name in table.header else name
        if name not in table.header:
            raise pointer.error(f"{table.grid.file.name} has no column {quoted(name)}.", "object")
        table.columns[name] = Column(table.header.index(name))
        return read_series(table, name, self.reading.notes)


def _read_stores(folder: _Folder, plants: list[Row], pointers: list[Row], series: dict[str, Series]) -> Iterator[Store]:
    """A battery's head holds its energy, and its tail only mirrors that. A solar plant's heat is an inflow."""
    heads = [row for row in folder.rows("storage.csv", _VOLUMES, position="position") if row.text("position") != "tail"]
    for plant in plants:
        name, outages = plant.id("id"), OutageReader(plant.table)
        if len(own := [row for row in heads if row.id("id") == name]) != 1:
            raise plant.error(f"storage.csv must have one head for {quoted(name)}. Or add `ignore_storage: true`.")
        energy, held = (own[0].level(field) for field in ("volume", "initial"))
        values: dict[str, Any] = {"charge_power": plant.level("pump") if plant.text("pump") else 0}
        if plant.text("round trip") and (percent := plant.level("round trip")):
            values |= each_way(float(percent) / 100)
            folder.reading.notes.append(ROUND_TRIP)
        for pointer in pointers:
            is_inflow = pointer.text("simulation") == "DAY_AHEAD" and pointer.text("parameter") == "Natural_Inflow"
            if is_inflow and pointer.id("object") in (name, own[0].id("storage")):
                inflow = folder.series(pointer, name)
                if peak := inflow.peak:
                    series[f"inflow:{name}"] = inflow.per(peak)
                    values |= {"inflow": peak, "profiles": {"inflow": f"inflow:{name}"}}
        values |= {"outage_rate": outages.rate(plant) or 0.0, "repair_hours": outages.repair_hours(plant)}
        try:
            yield Store(plant.level("capacity"), energy, initial=float(energy and held / energy), id=name, **values)
        except InputError as error:
            raise (error if error.file else plant.error(f"{error.place}: {error.cause}")) from None


def read_network(path: Path, reading: Reading) -> Source:
    folder = _Folder(path, reading)
    files = {file.name: file.name.lower() for file in folder.path.glob("*.csv")}
    reading.inventory.holds(folder.path.name, files, RTS_GMLC["files"])
    nodes = read_buses(folder.table("bus.csv", BUS_COLUMNS, "bus", "load"), reading)
    units = folder.table("gen.csv", {**_PLANTS, **_UNITS}, "bus", "capacity", "id")
    # storage.csv lists hydro reservoirs too, but those plants have series of their output.
    plants = [row for row in units if row.text("type").upper() in ("STORAGE", "CSP")]
    storage = {row.id("id") for row in plants}
    units.rows = [row for row in units if row.id("id") not in storage]
    nodes, _ = read_units(units, nodes, reading)
    links = read_branches(folder.table("branch.csv", BRANCH_COLUMNS, "from", "to", "capacity"), nodes, reading, {})
    links += [_dc_line(row, nodes) for row in folder.rows("dc_branch.csv", _DC, lasting="lineoutagedur3")]

    peaks = {f"unit:{unit.id}": unit.capacity.top for node in nodes.values() for unit in node.units}
    for node in nodes.values():
        peaks[f"area:{node.area}"] = peaks.get(f"area:{node.area}", 0) + node.demand.top
    kinds = {("Area", "MW Load"): "area", ("Generator", "PMax MW"): "unit"}
    series, pointers = {}, folder.rows("timeseries_pointers.csv", _POINTERS)
    for row in pointers:
        kind = kinds.get((row.text("category"), row.text("parameter")))
        if row.text("simulation") != "DAY_AHEAD" or not kind:
            pointer = " ".join(row.text(field) for field in ("simulation", "category", "parameter"))
            reading.inventory.holds("timeseries_pointers.csv", [pointer], RTS_GMLC["pointers"])
        elif row.id("object") not in storage:
            name = f"{kind}:{row.id('object')}"
            if not 0 < peaks.get(name, 0) < 10**300:
                raise row.error(f"there is no {kind} of this name with a load or capacity.", "object")
            series[name] = folder.series(row).per(peaks[name])

    if plants and not reading.ignore_storage:
        for plant, store in zip(plants, _read_stores(folder, plants, pointers, series), strict=True):
            node = nodes[bus_of(plant, "bus", nodes)]
            nodes[node.id] = replace(node, storage=(*node.storage, store))

    def named(name: str) -> str | None:
        return name if name in series else None

    tied = [
        replace(
            node,
            profile=named(f"area:{node.area}"),
            units=tuple(replace(u, profile=named(f"unit:{u.id}")) for u in node.units),
        )
        for node in nodes.values()
    ]
    profile = Profile(series, 1, stamps.labels(next(iter(folder.series_tables.values())))) if series else None
    return Source(Network(tied, links), profile, storage=tuple(sorted(storage)) * reading.ignore_storage)
