"""A study's `load_profile:`, from a table or written out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from ...model.errors import InputError, located, quoted
from ...model.fields import as_id
from ...model.network import Network, Node, rebuilt, with_parts
from ...model.options import one_of
from ...model.profile import SYSTEM, Profile, Series
from ...model.quantity import Level, as_amount, as_count, as_level
from ..source import Reading, Source, relative_to
from ..tables.series import OUTAGE_FACTOR, Targets, read_series_table
from .document import Section, as_columns, as_list

PROFILE_KEYS = (
    *("file", "values", "step_hours", "encoding", "decimal", "columns", "factors", "series", "labels", "weights"),
)
_TABLES_STAY = "The outage factor does not apply to units with derated states or a table of levels."


def _bind(node: Node, series: Mapping[str, Series]) -> Node:
    """A bus's own series comes before its area's."""
    demand = next((name for name in (f"bus:{node.id}", f"area:{node.area}") if name in series), node.profile)
    supply = f"supply:{node.id}" if f"supply:{node.id}" in series else node.supply_profile
    units = tuple(replace(u, profile=f"unit:{u.id}") if f"unit:{u.id}" in series else u for u in node.units)
    storage = tuple(
        replace(store, profiles=(*{**dict(store.profiles), "inflow": f"inflow:{store.id}"}.items(),))
        if f"inflow:{store.id}" in series
        else store
        for store in node.storage
    )
    if (demand, supply, units, storage) == (node.profile, node.supply_profile, node.units, node.storage):
        return node
    return replace(node, profile=demand, supply_profile=supply, units=units, storage=storage)


def _bind_outages(network: Network, profile: Profile, notes: list[str]) -> tuple[Network, Profile]:
    """A column `outage:ID` holds the rates themselves, of which the highest becomes the `outage_rate`."""
    series = dict(profile.series)

    def bound(part: Any) -> Any:
        if (name := f"outage:{part.id}") not in series:
            return part
        if (peak := max(profile.series[name].counts) * profile.series[name].unit) > 1:
            raise InputError(f"{quoted(name)} reaches {float(peak):g}, which is not a probability.")
        series[name] = profile.series[name].per(peak or 1)
        return replace(part, outage_rate=float(peak), outage_profile=name if peak else None)

    def multiplied(node: Node) -> Node:
        factor = next((name for name in (f"{OUTAGE_FACTOR}:{node.area}", OUTAGE_FACTOR) if name in series), None)
        if factor and any(unit.capacity.is_random for unit in node.units) and _TABLES_STAY not in notes:
            notes.append(_TABLES_STAY)
        units = (
            replace(unit, outage_profile=factor)
            if unit.outage_rate and not unit.outage_profile and not unit.capacity.is_random
            else unit
            for unit in node.units
        )
        return replace(node, units=tuple(units)) if factor else node

    if not any(name.startswith(("outage:", OUTAGE_FACTOR)) for name in series):
        return network, profile
    network = with_parts(network, bound)
    return rebuilt(network, map(multiplied, network.nodes), network.links), replace(profile, series=series)


def _one_after_another(paths: list[Path], years: list[Profile]) -> Profile:
    """Each file is a weather year."""
    for path, year in zip(paths, years, strict=True):
        if year.series.keys() != years[0].series.keys() or year.step_hours != years[0].step_hours:
            raise InputError(f"its columns or its step differ from those of {paths[0].name}.", path)
    series = {name: Series.joined([year.series[name] for year in years]) for name in years[0].series}
    labels = [label for year in years for label in year.labels or [""] * year.steps]
    weights = [weight for year in years for weight in year.weights or [1.0] * year.steps]
    names = [path.stem for path in paths] if len({path.stem for path in paths}) == len(paths) else map(str, paths)
    return Profile(
        series,
        years[0].step_hours,
        labels * any(labels),
        weights * any(year.weights for year in years),
        [(name, year.steps) for name, year in zip(names, years, strict=True)],
    )


def _read_files(section: Section, network: Network, folder: Path, hours: Level | None, reading: Reading) -> Profile:
    is_several = isinstance(section.values["file"], list | tuple)
    paths = section.read(
        "file", lambda value: [relative_to(folder, name) for name in (value if is_several and value else [value])]
    )
    kind, columns = section.get("values", one_of("factors", "amounts"), None), section.get("columns", as_columns, {})
    reading.encoding = section.get("encoding", as_id, None)
    reading.decimal = section.get("decimal", one_of(".", ","), None)
    peaks = tuple(Targets(network).peaks.items())
    settings, profiles = (hours, kind, str(columns), reading.encoding, reading.decimal, reading.by_year, peaks), []
    for path in paths:
        with located(path):
            read = partial(read_series_table, path, network, hours, kind, columns, reading)
            profiles.append(reading.cached((path, *settings), read))
    with section.at("file"):
        return _one_after_another(paths, profiles) if is_several else profiles[0]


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
        profile = _read_files(section, network, folder, hours, reading)
    else:
        unused = [name for name in ("values", "encoding", "decimal", "columns") if name in section]
        reading.inventory.holds("`load_profile`", unused, cure="It applies only to a file.")
        series = section.get("series", _as_named_series, None) or {}
        if "factors" in section:
            series[SYSTEM] = section.read("factors", _as_series)
        with section.at():
            profile = Profile(series, as_level(hours or 1), section.get("labels", as_list, []))
    with section.at():
        if "weights" in section:
            profile = replace(profile, weights=tuple(section.read("weights", as_list)))
        if "file" in section:
            network, profile = _bind_outages(network, profile, reading.notes)
        nodes = [_bind(node, profile.series) for node in network.nodes]
        if nodes != list(network.nodes):
            network = rebuilt(network, nodes, network.links)
    used = network.series() | {SYSTEM}
    if "file" not in section and "format_version" not in top:  # a saved study has had this note already
        reading.inventory.holds("the load profile", sorted(profile.series.keys() - used), cure="No `profile` names it.")
        reading.notes += reading.inventory.settle()
    return network, profile
