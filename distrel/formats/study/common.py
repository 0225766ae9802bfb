"""Common outages, from the study's list or from a table, and the rates of those that only components name."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...model.common import CommonOutage, as_common_rate
from ...model.errors import InputError, located, quoted, suggestion
from ...model.fields import as_id, as_positive
from ...model.network import Network
from ...model.phrases import listed
from ..harmless import TABLE
from ..source import Reading, relative_to
from ..tables.cells import grids_of
from ..tables.outages import OUTAGE_COLUMNS, OutageReader
from ..tables.sheet import Row, Table, Wishes, ids_in
from .document import Section, as_list

KINDS = ("links", "units", "nodes")
COMMON_KEYS = ("id", "outage_rate", "repair_hours", *KINDS)
DEFAULT_KEYS = ("common_outage_rate", "common_repair_hours")
_COLUMNS = {
    "id": "id name commonoutage",
    "links": "links lines branches circuits",
    "units": "units generators",
    "nodes": "nodes buses",
    **{field: names for field, names in OUTAGE_COLUMNS.items() if not field.startswith(("states", "derated"))},
}


class _Entry(NamedTuple):
    id: str
    outage_rate: float | None
    repair_hours: float | None
    members: dict[str, list[str]]  # by kind
    error: Callable[[str, str], InputError]  # from a cause and the key that it is about


def _as_ids(value: Any) -> list[str]:
    return [as_id(name) for name in as_list(value)]


def _listed_entry(section: Section) -> _Entry:
    section.filled("id")
    return _Entry(
        section.read("id", as_id),
        section.get("outage_rate", as_common_rate, None),
        section.get("repair_hours", as_positive, None),
        {kind: section.get(kind, _as_ids, list[str]()) for kind in KINDS},
        lambda cause, key: InputError(cause, place=section.place(key)),
    )


def _row_entry(row: Row, outages: OutageReader) -> _Entry:
    members = {kind: [*ids_in(row.text(kind))] for kind in KINDS}
    return _Entry(row.id("id"), outages.rate(row), outages.repair_hours(row), members, row.error)


def _table_entries(path: Path, reading: Reading) -> list[_Entry]:
    table = Table.find(grids_of(path, reading), _COLUMNS, ["id"], Wishes.of(reading, "common_outages"))
    outages = OutageReader(table)
    table.enter_in(reading, TABLE)
    entries = [_row_entry(row, outages) for row in table]
    reading.notes += outages.notes()
    return entries


def _entries(section: Section, folder: Path, reading: Reading) -> list[_Entry]:
    if not isinstance(section.values.get("common_outages"), str | Path):
        return [_listed_entry(each) for each in section.sections("common_outages", COMMON_KEYS)]
    path = section.read("common_outages", lambda value: relative_to(folder, value))
    key = "common_outages", path, reading.encoding, reading.decimal, str(reading.columns)
    with located(path):
        return reading.cached(key, lambda: _table_entries(path, reading))


def _with_members(network: Network, entries: list[_Entry]) -> Network:
    known = {
        "links": {link.id for link in network.links},
        "units": {unit.id for node in network.nodes for unit in node.units if unit.id},
        "nodes": {*network.index},
    }
    joins = defaultdict[tuple[str, str], list[str]](list)
    for entry in entries:
        for kind, names in entry.members.items():
            for name in names:
                if name not in known[kind]:
                    raise entry.error(f"there is no {kind[:-1]} {quoted(name)}.{suggestion(name, known[kind])}", kind)
                joins[kind, name].append(entry.id)

    def joined(kind: str, part: Any) -> Any:
        more = joins.get((kind, part.id))
        return replace(part, common_outages=(*part.common_outages, *more)) if more else part

    nodes = [joined("nodes", node) for node in network.nodes]
    for number, node in enumerate(nodes):
        if any(("units", unit.id) in joins for unit in node.units):
            nodes[number] = replace(node, units=[joined("units", unit) for unit in node.units])
    return replace(network, nodes=tuple(nodes), links=tuple(joined("links", link) for link in network.links))


def _defaults(section: Section) -> tuple[float | None, float | None]:
    return section.get(DEFAULT_KEYS[0], as_common_rate, None), section.get(DEFAULT_KEYS[1], as_positive, None)


def with_common_outages(network: Network, section: Section, folder: Path, reading: Reading) -> Network:
    """Return the network with the common outages that its section lists. Their members then name them."""
    if not (entries := _entries(section, folder, reading)):
        return network
    (usual_rate, usual_hours), uses, outages = _defaults(section), Counter[str](), []
    for entry in entries:
        uses[entry.id] += 1
        if uses[entry.id] > 1:
            raise entry.error(f"{quoted(entry.id)} is listed twice. Give all its members together.", "id")
        if (rate := usual_rate if entry.outage_rate is None else entry.outage_rate) is None:
            raise entry.error(f"{quoted(entry.id)} has no outage rate. Give one, or set `common_outage_rate`.", "id")
        try:
            outages.append(CommonOutage(entry.id, rate, entry.repair_hours or usual_hours))
        except InputError as error:
            raise entry.error(error.cause, "id") from None
    return replace(_with_members(network, entries), common_outages=tuple(outages))


def with_unlisted_outages(network: Network, section: Section, reading: Reading) -> Network:
    """Return the network with the default rate for each common outage that its components name and no list has."""
    (rate, hours), known = _defaults(section), [each.id for each in network.common_outages]
    if idle := [name for name in known if name not in network.common_members]:
        reading.notes.append(f"These common outages have no members: {listed(idle)}.")
    if rate is None:
        return network
    if not network.common_members:
        reading.notes.append("No component is in a common outage, so `common_outage_rate` does nothing.")
    more = [CommonOutage(name, rate, hours) for name in sorted(network.common_members.keys() - known)]
    return replace(network, common_outages=(*network.common_outages, *more)) if more else network
