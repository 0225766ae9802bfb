"""What power-flow cases share: they have no outage data, which a table beside them or a default supplies."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..model.errors import InputError, quoted
from ..model.fields import edited
from ..model.network import Line, LinkNames, Network, Node, Unit
from ..model.phrases import plain
from ..model.quantity import Distribution, Level
from .harmless import BRANCHES, UNITS
from .source import Reading, from_float
from .tables.cells import grids_of
from .tables.headers import key_of, match
from .tables.outages import OUTAGE_COLUMNS, OutageReader
from .tables.sheet import Row, Table, Wishes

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


@dataclass
class Part:
    """A unit (with one end) or a link that is in service."""

    matrix: str
    row: int
    ends: tuple[str, ...]
    capacity: Level
    reverse: Level | None = None
    is_firm: bool = False  # a switch, to which the default outage rate of branches does not apply
    reactance: float | None = None
    emergency: Level | None = None
    angles: Mapping[str, Any] | None = None  # a line's `phase_shift`, `phase_range` and `angle_limits`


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


def _side_rows(
    path: Path, parts: list[Part], sizes: Mapping[str, int], ids: list[str], reading: Reading
) -> tuple[OutageReader, dict[int, Row]]:
    """The side table's row for each part that has one."""
    keys, wishes = {"row", "id", "bus", "from"}, Wishes.of(reading, "outages")
    table = Table.find(
        grids_of(path, reading),
        _SIDE_COLUMNS,
        lambda row, _: sum(map(bool, row)) > 1 and bool(match(row, _SIDE_COLUMNS, wishes.columns).keys() & keys),
        wishes,
    )
    if not set(table.columns) & set(OUTAGE_COLUMNS):
        raise table.error("the table has no column of outage data.")
    table.enter_in(reading, f"{BRANCHES} {UNITS}")
    index: dict[tuple[str, ...], list[int]] = {}
    for number, (part, name) in enumerate(zip(parts, ids, strict=True)):
        for key in (("row", part.matrix, str(part.row)), ("id", name), ("ends", *sorted(part.ends))):
            index.setdefault(key, []).append(number)
    chosen: dict[int, Row] = {}
    for row in table:
        wanted = _wanted(row)
        size = sizes.get(wanted[1], 0) if wanted[0] == "row" else 0
        if wanted not in index and not (wanted[-1].isdecimal() and 1 <= int(wanted[-1][:12]) <= size):
            raise row.error(f"the case has nothing in service that matches {quoted(' '.join(wanted[1:]))}.")
        for number in index.get(wanted, []):
            if number in chosen:
                raise row.error(f"{ids[number]} already has its outage data from row {chosen[number].number}.")
            chosen[number] = row
    return OutageReader(table), chosen


def _ids(parts: list[Part]) -> list[str]:
    """Units are G and their row. Links get their default ids now, since a table of outages may name them."""
    link_id = LinkNames()
    return [f"G{part.row}" if part.matrix == "gen" else link_id(*part.ends) for part in parts]


def left_out(what: str, megawatts: float) -> list[str]:
    """A note on power that the transport model has no place for."""
    return [f"{what} are left out: {plain(megawatts, 'MW', 6)}."] if megawatts else []


def shifter(angle: float, ends: Sequence[float] = ()) -> dict[str, Any]:
    """Return a line's fields for a phase shift in degrees, which may be set between two `ends`."""
    if not all(abs(each) <= 360 for each in (angle, *ends)):
        raise InputError("a phase shift must be from -360 to 360 degrees.")
    return {"phase_shift": float(angle)} | ({"phase_range": (min(ends), max(ends))} if len(set(ends)) > 1 else {})


def emergency_rating(rating: float, reading: Reading) -> Level | None:
    """A case's second rating, of which 0 means that there is none."""
    return from_float(rating) if reading.in_emergency and 0 < rating < math.inf else None


def star_reactances(pairs: list[float]) -> list[float]:
    """Each winding's own, from those between windings 1 and 2, 2 and 3, and 3 and 1."""
    return [sum(pairs) / 2 - pairs[(side + 1) % 3] for side in range(3)]


def assemble(buses: Mapping[str, Node], parts: list[Part], sizes: Mapping[str, int], reading: Reading) -> Network:
    """`sizes` has the number of rows of each matrix, those out of service included."""
    ids = _ids(parts)
    outages, rows = _side_rows(reading.outages, parts, sizes, ids, reading) if reading.outages else (None, {})
    units: dict[str, list[Unit]] = {}
    links, missing, line = [], [0, 0], Line("any", "other", 0)
    for number, (part, name) in enumerate(zip(parts, ids, strict=True)):
        is_link = len(part.ends) == 2
        rate = 0.0 if part.is_firm else reading.branch_outage_rate if is_link else reading.unit_outage_rate
        whole = Distribution.of(part.capacity)
        capacity, rate = outages.capacity(rows[number], whole, rate) if outages and number in rows else (whole, rate)
        missing[is_link] += rate is None
        repair = outages.repair_hours(rows[number]) if outages and number in rows else None
        if is_link:
            start, end = part.ends
            values: dict[str, Any] = {"id": name, "reactance": part.reactance, "repair_hours": repair}
            values |= {"emergency_capacity": part.emergency} if part.emergency else {}
            values |= part.angles if part.angles and part.reactance else {}
            if part.reverse is None and start != end and (start + end).isascii():
                links.append(edited(line, start=start, end=end, capacity=capacity, outage_rate=rate or 0.0, **values))
            else:
                links.append(Line(start, end, capacity, rate or 0.0, reverse_capacity=part.reverse, **values))
        else:
            units.setdefault(part.ends[0], []).append(Unit(capacity, rate or 0.0, id=name, repair_hours=repair))
    reading.notes += outages.notes() if outages else []
    reading.note_missing_outages(*missing)
    nodes = (edited(node, units=tuple(units[bus])) if bus in units else node for bus, node in buses.items())
    return Network(nodes, links)
