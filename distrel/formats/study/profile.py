"""A study's `load_profile:`, from a table or written out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ...model.errors import InputError, located, quoted
from ...model.network import Network, Node, as_id, rebuilt
from ...model.options import one_of
from ...model.phrases import listed
from ...model.profile import SYSTEM, Profile, Series
from ...model.quantity import Level, as_amount, as_count, as_level
from ..source import Reading, Source, relative_to, rounded
from ..tables import clock
from ..tables.cells import grids_of
from ..tables.sheet import Column, Table, key_of, tidy_id
from .document import Section, as_list

PROFILE_KEYS = ("file", "values", "step_hours", "encoding", "decimal", "factors", "series", "labels")
_SYSTEM_NAMES = "factor loadfactor pu perunit multiplier scale load demand systemload mw"
_LARGEST_FACTOR = 10


def read_series(table: Table, field: str, notes: list[str]) -> Series:
    """A column of amounts or percentages. Digits past the ninth decimal are a spreadsheet's noise."""
    known: dict[str, Level] = {}
    for row in table:
        if (text := row.text(field)) not in known:
            percent = text.endswith("%")
            exact = (
                Fraction(row.read(field, lambda t: as_amount(table.plain_number(t)[:-1]))) / 100
                if percent
                else row.level(field)
            )
            known[text] = rounded(exact)
            note = f"The values of {table.grid.file.name} are rounded to 9 decimals."
            if not math.isclose(known[text], exact, rel_tol=1e-14) and note not in notes:
                notes.append(note)
    return Series.of(known[row.text(field)] for row in table)


class _Targets:
    """What a column's header can name: `area:`, `bus:`, `unit:` or `supply:` and an id, or a bare id."""

    def __init__(self, network: Network) -> None:
        self.names: dict[str, set[str]] = {}
        self.peaks: dict[str, Level] = {SYSTEM: 0}
        for node in network.nodes:
            self.peaks[SYSTEM] += node.demand.top
            self._add("bus", node.id, node.demand.top, "node")
            self._add("supply", node.id, node.supply.top)
            if node.area:
                self._add("area", node.area, node.demand.top, "region", "zone")
            for unit in node.units:
                if unit.id:
                    self._add("unit", unit.id, unit.capacity.top * unit.count)

    def _add(self, kind: str, name: str, peak: Level, *synonyms: str) -> None:
        target = f"{kind}:{name}"
        self.peaks[target] = self.peaks.get(target, 0) + peak
        spellings = [f"{word}{gap}{name}" for word in (kind, *synonyms) for gap in (":", ": ", " ", "_", "")]
        for spelling in spellings + [name] * (kind != "supply"):
            self.names.setdefault(spelling.casefold(), set()).add(target)

    def of(self, header: str) -> set[str]:
        return self.names.get(tidy_id(header.strip()).casefold(), set())


def _bind(node: Node, series: Mapping[str, Series]) -> Node:
    """A bus's own series comes before its area's."""
    demand = next((name for name in (f"bus:{node.id}", f"area:{node.area}") if name in series), node.profile)
    supply = f"supply:{node.id}" if f"supply:{node.id}" in series else node.supply_profile
    units = tuple(replace(u, profile=f"unit:{u.id}") if f"unit:{u.id}" in series else u for u in node.units)
    if (demand, supply, units) == (node.profile, node.supply_profile, node.units):
        return node
    return replace(node, profile=demand, supply_profile=supply, units=units)


def _name_columns(table: Table, targets: _Targets, notes: list[str]) -> list[str]:
    taken = {column.position for column in table.columns.values()}
    unknown = []
    for position, header in enumerate(table.header):
        found = sorted(targets.of(header))
        if position in taken or not header:
            continue
        if len(found) > 1 or (found and found[0] in table.columns):
            raise table.error(
                f"the column {quoted(header)} is unclear or repeated. Call it {' or '.join(found)}, once."
            )
        if found:
            table.columns[found[0]] = Column(position, Fraction(1))
        else:
            unknown.append(quoted(header))
    if unknown:
        notes.append(
            f"Columns of {table.grid.file.name} that name nothing in the network are ignored: {listed(unknown)}."
        )
    return [field for field in table.columns if field not in clock.CLOCK_COLUMNS]


def _read_file(path: Path, network: Network, hours: Level | None, absolute: bool, reading: Reading) -> Profile:
    targets = _Targets(network)
    names = {**clock.CLOCK_COLUMNS, SYSTEM: _SYSTEM_NAMES}
    system, clocks = set(_SYSTEM_NAMES.split()), set(" ".join(clock.CLOCK_COLUMNS.values()).split())

    def is_header(row: list[str]) -> bool:
        keys = {key_of(text[:200]).removesuffix("percent").removesuffix("mw") or text for text in row if text.strip()}
        named = any(targets.of(text) for text in row)
        return (
            (bool(keys & clocks) and len(keys) > 1 and (named or bool(keys & system)))
            or (len(row) == 1 and "factor" in keys)
            or (named and all(targets.of(text) and not text.strip().isdigit() for text in row if text.strip()))
        )

    try:
        table = Table.find(grids_of(path, reading), names, is_header, reading.decimal)
    except InputError as error:
        if error.cause.startswith("no row is a header"):
            error.cause = 'expected a header with "hour" or "time", and "factor" or the ids of areas, buses or units.'
        raise
    if not table.rows:
        raise table.error("the table has no rows.")
    hours = hours or clock.step_hours(table)
    if not hours:
        reading.notes.append(
            f"{path.name} has no column of hours or times, so a row counts as an hour. See `step_hours`."
        )
    series = {}
    for field in _name_columns(table, targets, reading.notes):
        values = series[field] = read_series(table, field, reading.notes)
        if absolute:
            if not 0 < targets.peaks[field] < 10**300:
                raise table.error(
                    "amounts need a load or capacity above 0 in the network, to be shares of.", field=field
                )
            series[field] = values.per(targets.peaks[field])
        elif max(values.counts) * values.unit > _LARGEST_FACTOR:
            raise table.error(
                "these are too large for factors. For amounts, write `load_profile: {file: ..., values: amounts}`.",
                field=field,
            )
    return Profile(series, hours or 1, clock.labels(table))


def _as_series(value: Any) -> Series:
    if not isinstance(value, Mapping):
        return Series.of(as_list(value))
    section = Section(value, "load_profile.series", ("unit", "counts"))
    counts = section.read("counts", as_list)
    known = {text: as_count(text) for text in set(map(str, counts))}
    return Series(tuple(known[str(text)] for text in counts), Fraction(section.read("unit", as_amount)))


def _as_named_series(value: Any) -> dict[str, Series]:
    if not isinstance(value, Mapping):
        raise InputError("expected a list of factors for each name.")
    return {name: _as_series(values) for name, values in value.items()}


def read_profile(top: Section, source: Source, folder: Path, reading: Reading) -> tuple[Network, Profile]:
    """The profile, and the network with its nodes and units tied to the series that name them."""
    given, network = top.values["load_profile"], source.network
    if source.profile:
        raise InputError("the network's files have their own series.", place=top.place("load_profile"))
    spelt = given if isinstance(given, Mapping) else {"factors" if isinstance(given, list) else "file": given}
    section = Section(spelt, "load_profile", PROFILE_KEYS, getattr(top.values, "lines", {}).get("load_profile", 0))
    hours = section.get("step_hours", as_amount, None)
    if hours == 0 or ("file" in section) == ("factors" in section or "series" in section):
        raise InputError("give a `file`, or `factors` and `series`; and `step_hours` above 0.", place=section.place())
    if "file" in section:
        path = section.read("file", lambda value: relative_to(folder, value))
        absolute = section.get("values", one_of("factors", "amounts"), "factors") == "amounts"
        reading.encoding = section.get("encoding", as_id, None)
        reading.decimal = section.get("decimal", one_of(".", ","), None)
        key = path, hours, absolute, reading.encoding, reading.decimal, tuple(_Targets(network).peaks.items())
        with located(path):
            profile = reading.cached(key, lambda: _read_file(path, network, hours, absolute, reading))
    else:
        series = section.get("series", _as_named_series, None) or {}
        if "factors" in section:
            series[SYSTEM] = section.read("factors", _as_series)
        with section.at():
            profile = Profile(series, as_level(hours or 1), section.get("labels", as_list, []))
    with section.at():
        nodes = [_bind(node, profile.series) for node in network.nodes]
    if nodes != list(network.nodes):
        network = rebuilt(network, nodes, network.links)
    return network, profile
