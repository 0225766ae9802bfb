"""MATPOWER cases, as .m or .mat, after its `caseformat`. DC grids follow PGLib's HVDC cases."""

from __future__ import annotations

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...model.errors import InputError, quoted
from ...model.network import Line, Network, Node, Unit, default_link_ids, refuse_oversize
from ...model.quantity import Level
from ..source import Reading, Source, from_float
from ..tables.cells import grids_of
from ..tables.outages import OUTAGE_COLUMNS, OutageReader
from ..tables.sheet import Row, Table, key_of
from ..text import MEGABYTE, read_bytes, read_text, require
from .statements import Case, read_case

_MOST_BYTES = 200 * MEGABYTE
_ISOLATED = 4
_COLUMNS = {  # the columns that are read, counted from 1
    "bus": {"bus number": 1, "type": 2, "Pd": 3, "area": 7},
    "gen": {"bus": 1, "status": 8, "Pmax": 9},
    "branch": {"from bus": 1, "to bus": 2, "status": 11, "rateA": 6},
    "dcline": {"from bus": 1, "to bus": 2, "status": 3, "Pmin": 10, "Pmax": 11},
    **dict.fromkeys(("busdc", "dcbus"), {"bus number": 1, "Pdc": 3}),
    **dict.fromkeys(("convdc", "dcconv"), {"DC bus": 1, "AC bus": 2, "status": 22, "Pacmax": 31, "Pacmin": 32}),
    **dict.fromkeys(("branchdc", "dcbranch"), {"from bus": 1, "to bus": 2, "status": 9, "rateA": 6}),
}
_SIDE_COLUMNS = {
    "kind": "kind type component element",
    "row": "row index number",
    "id": "id name",
    "bus": "bus",
    "from": "from frombus fbus",
    "to": "to tobus tbus",
    **OUTAGE_COLUMNS,
}
_KINDS = dict.fromkeys(("unit", "gen", "generator"), "gen") | dict.fromkeys(("branch", "line", "transformer"), "branch")


def _refuse_bomb(data: bytes) -> None:
    """Inflate a .mat file's compressed variables in pieces, only to see how large they are."""
    position, total = 128, 0
    header = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    while position + 8 <= len(data):
        kind, size = header.unpack_from(data, position)
        packed, inflater = data[position + 8 : position + 8 + size] * (kind == 15), zlib.decompressobj()
        while packed and not inflater.eof:
            total += len(inflater.decompress(packed, MEGABYTE))
            packed = inflater.unconsumed_tail
            if total > _MOST_BYTES:
                raise InputError(f"the file unpacks to more than {_MOST_BYTES // MEGABYTE} MB.")
        position += 8 + size


def _read_mat(path: Path) -> Case:
    loader = require("scipy.io", "mat", "reading a .mat file")
    data = read_bytes(path, _MOST_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is a version 7.3 file. Save it again from MATLAB with the option -v7.")
    try:
        _refuse_bomb(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loader.loadmat(path, simplify_cells=True)
        fields = next((v for v in variables.values() if isinstance(v, dict) and "bus" in v), variables)
        case = Case({name: np.atleast_2d(np.asarray(fields[name], float)) for name in _COLUMNS if name in fields})
        if "bus_name" in fields:
            case.texts["bus_name"] = [[str(name)] for name in np.atleast_1d(fields["bus_name"])]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this is not a readable .mat file of a case ({type(error).__name__}).") from None
    return case


@dataclass
class _Part:
    """A unit (with one end) or a link that is in service."""

    matrix: str
    row: int
    ends: tuple[str, ...]
    capacity: Level
    reverse: Level | None = None


class _Layout:
    """What is in service in a case, before any outage data."""

    def __init__(self, case: Case, notes: list[str]) -> None:
        self.case, self.place = case, ""
        self.nodes: dict[str, Node] = {}
        self.isolated: set[str] = set()
        self.parts: list[_Part] = []
        self.negative = 0
        for name in ("bus", "gen", "branch"):
            if name not in case.matrices:
                raise InputError(f"the case has no `{name}` matrix. Is this a MATPOWER case?")
        refuse_oversize(len(case.matrices["bus"]), len(case.matrices["gen"]) + len(case.matrices["branch"]))
        try:
            self.read_buses()
            self.read_parts()
        except InputError as error:
            error.place = error.place or self.place
            raise
        if self.isolated:
            notes.append(
                f"{len(self.isolated):,} of the buses are marked isolated and are left out, with what is on them."
            )
        if self.negative:
            notes.append(f"{self.negative:,} of the generators have a negative Pmax and are left out.")

    def rows(self, *names: str) -> Iterator[tuple[int, list[float]]]:
        for name in names:
            matrix, columns = self.case.matrices.get(name), _COLUMNS[name]
            if matrix is None or not matrix.size:
                continue
            if matrix.ndim != 2 or matrix.shape[1] < max(columns.values()):
                raise InputError(f"the matrix needs at least {max(columns.values())} columns.", place=f"`{name}`")
            lines = self.case.lines.get(name)
            for row, values in enumerate(matrix[:, [n - 1 for n in columns.values()]].astype(float).tolist(), 1):
                self.place = (f"line {lines[row - 1]}, " if lines else "") + f"`{name}` row {row}"
                for label, value in zip(columns, values, strict=True):
                    if math.isnan(value) or (math.isinf(value) and not label.startswith(("Pm", "Pac", "rate"))):
                        raise InputError(f"{label} is {value}.")
                yield row, values

    def add_bus(
        self, bus: str, load: float, isolated: bool = False, name: str | None = None, area: str | None = None
    ) -> None:
        if bus in self.nodes or bus in self.isolated:
            raise InputError(f"bus {bus} is listed twice.")
        if isolated:
            self.isolated.add(bus)
        else:
            self.nodes[bus] = Node(
                bus, demand=from_float(max(load, 0)), supply=from_float(max(-load, 0)), name=name, area=area
            )

    def read_buses(self) -> None:
        names = self.case.texts.get("bus_name", [])
        names = [[name] for name in names[0]] if len(names) == 1 else names
        if len(names) != len(self.case.matrices["bus"]):
            names = []
        for row, (bus, kind, load, area) in self.rows("bus"):
            name = names[row - 1][0].strip() if names else ""
            self.add_bus(f"{bus:.15g}", load, kind == _ISOLATED, name=name or None, area=f"{area:.15g}")
        for _, (bus, load) in self.rows("busdc", "dcbus"):
            self.add_bus(f"DC{bus:.15g}", load)

    def add(
        self, matrix: str, row: int, status: float, ends: tuple[str, ...], capacity: float, reverse: float | None = None
    ) -> None:
        for bus in ends:
            if bus not in self.nodes and bus not in self.isolated:
                raise InputError(f"there is no bus {bus}.")
        if status > 0 and self.isolated.isdisjoint(ends) and len(set(ends)) == len(ends):
            if capacity < 0:
                raise InputError(f"the rating {capacity:g} is negative.")
            back = None if reverse is None or reverse == capacity else from_float(reverse)
            self.parts.append(_Part(matrix, row, ends, from_float(capacity), back))

    def read_parts(self) -> None:
        for row, (bus, status, most) in self.rows("gen"):
            self.negative += status > 0 and most < 0
            self.add("gen", row, status * (most >= 0), (f"{bus:.15g}",), most)
        for row, (start, end, status, rating) in self.rows("branch"):
            self.add("branch", row, status, (f"{start:.15g}", f"{end:.15g}"), rating or math.inf)
        for row, (start, end, status, least, most) in self.rows("dcline"):
            self.add("dcline", row, status, (f"{start:.15g}", f"{end:.15g}"), max(most, 0), max(-least, 0))
        for row, (dc, ac, status, most, least) in self.rows("convdc", "dcconv"):
            self.add("converter", row, status, (f"{ac:.15g}", f"DC{dc:.15g}"), max(most, 0), max(-least, 0))
        for row, (start, end, status, rating) in self.rows("branchdc", "dcbranch"):
            self.add("dcbranch", row, status, (f"DC{start:.15g}", f"DC{end:.15g}"), rating or math.inf)


def _wanted(row: Row) -> tuple[str, ...]:
    """The key of the components that a row of the side table is about."""
    if row.text("row"):
        kind = key_of(row.text("kind"))
        if kind not in _KINDS and kind != "dcline":
            raise row.error('beside a row number, "kind" must be unit, branch or dcline.', "kind")
        return "row", _KINDS.get(kind, kind), row.id("row")
    if row.text("id"):
        return "id", row.id("id")
    if row.text("from") or row.text("to"):
        return "ends", *sorted((row.id("from"), row.id("to")))
    if row.text("bus"):
        return "ends", row.id("bus")
    raise row.error('name the component by "kind" and "row", by "id", by "bus", or by "from" and "to".')


def _side_rows(path: Path, layout: _Layout, ids: list[str], reading: Reading) -> tuple[OutageReader, dict[int, Row]]:
    """The side table's row for each part that has one."""
    keys = set(" ".join(_SIDE_COLUMNS[field] for field in ("row", "id", "bus", "from")).split())
    table = Table.find(
        grids_of(path, reading),
        _SIDE_COLUMNS,
        lambda row: sum(map(bool, row)) > 1 and any(key_of(t) in keys for t in row),
        reading.decimal,
    )
    if not set(table.columns) & set(OUTAGE_COLUMNS):
        raise table.error("the table has no column of outage data.")
    index: dict[tuple[str, ...], list[int]] = {}
    for number, (part, name) in enumerate(zip(layout.parts, ids, strict=True)):
        for key in (("row", part.matrix, str(part.row)), ("id", name), ("ends", *sorted(part.ends))):
            index.setdefault(key, []).append(number)
    chosen: dict[int, Row] = {}
    for row in table:
        wanted = _wanted(row)
        size = len(layout.case.matrices.get(wanted[1], ())) if wanted[0] == "row" else 0
        if wanted not in index and not (wanted[-1].isdecimal() and 1 <= int(wanted[-1][:12]) <= size):
            raise row.error(f"the case has nothing in service that matches {quoted(' '.join(wanted[1:]))}.")
        for number in index.get(wanted, []):
            if number in chosen:
                raise row.error(f"{ids[number]} already has its outage data from row {chosen[number].number}.")
            chosen[number] = row
    return OutageReader(table), chosen


def _ids(parts: list[_Part]) -> list[str]:
    """Units are G and their row. Links get their default ids now, since a table of outages may name them."""
    links = default_link_ids(part.ends for part in parts if part.matrix != "gen")
    return [f"G{part.row}" if part.matrix == "gen" else next(links) for part in parts]


def read_network(path: Path, reading: Reading) -> Source:
    def read() -> _Layout:
        if path.suffix.lower() == ".mat":
            return _Layout(_read_mat(path), reading.notes)
        text = read_text(path, _MOST_BYTES, reading.notes, reading.encoding)
        return _Layout(read_case(text, _COLUMNS, ["bus_name"]), reading.notes)

    layout = reading.cached((path, reading.encoding), read)
    ids = _ids(layout.parts)
    outages, rows = _side_rows(reading.outages, layout, ids, reading) if reading.outages else (None, {})
    units: dict[str, list[Unit]] = {}
    links, missing = [], [0, 0]
    for number, (part, name) in enumerate(zip(layout.parts, ids, strict=True)):
        is_link = len(part.ends) == 2
        rate = reading.branch_outage_rate if is_link else reading.unit_outage_rate
        capacity, rate = (
            outages.capacity(rows[number], part.capacity, rate) if outages and number in rows else (part.capacity, rate)
        )
        missing[is_link] += rate is None
        if is_link:
            links.append(
                Line(part.ends[0], part.ends[1], capacity, rate or 0.0, id=name, reverse_capacity=part.reverse)
            )
        else:
            units.setdefault(part.ends[0], []).append(Unit(capacity, rate or 0.0, id=name))
    reading.notes += outages.notes() if outages else []
    reading.note_missing_outages(*missing)
    nodes = (replace(node, units=tuple(units[bus])) if bus in units else node for bus, node in layout.nodes.items())
    return Source(Network(nodes, links))
