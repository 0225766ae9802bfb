"""A study's `load_profile:`, from a table or written out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ...model.errors import InputError, located
from ...model.network import Network, Node, as_id, rebuilt
from ...model.options import one_of
from ...model.profile import SYSTEM, Profile, Series
from ...model.quantity import as_amount, as_count, as_level
from ..source import Reading, Source, relative_to
from ..tables.series import Targets, read_series_table
from .document import Section, as_columns, as_list

PROFILE_KEYS = ("file", "values", "step_hours", "encoding", "decimal", "columns", "factors", "series", "labels")


def _bind(node: Node, series: Mapping[str, Series]) -> Node:
    """A bus's own series comes before its area's."""
    demand = next((name for name in (f"bus:{node.id}", f"area:{node.area}") if name in series), node.profile)
    supply = f"supply:{node.id}" if f"supply:{node.id}" in series else node.supply_profile
    units = tuple(replace(u, profile=f"unit:{u.id}") if f"unit:{u.id}" in series else u for u in node.units)
    if (demand, supply, units) == (node.profile, node.supply_profile, node.units):
        return node
    return replace(node, profile=demand, supply_profile=supply, units=units)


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
        kind, columns = (
            section.get("values", one_of("factors", "amounts"), None),
            section.get("columns", as_columns, {}),
        )
        reading.encoding = section.get("encoding", as_id, None)
        reading.decimal = section.get("decimal", one_of(".", ","), None)
        key = path, hours, kind, str(columns), reading.encoding, reading.decimal, tuple(Targets(network).peaks.items())
        with located(path):
            profile = reading.cached(key, lambda: read_series_table(path, network, hours, kind, columns, reading))
    else:
        unused = [name for name in ("values", "encoding", "decimal", "columns") if name in section]
        reading.inventory.holds("`load_profile`", unused, cure="It applies only to a file.")
        series = section.get("series", _as_named_series, None) or {}
        if "factors" in section:
            series[SYSTEM] = section.read("factors", _as_series)
        with section.at():
            profile = Profile(series, as_level(hours or 1), section.get("labels", as_list, []))
    with section.at():
        nodes = [_bind(node, profile.series) for node in network.nodes]
    used = {name for link in network.links for name in (link.profile, link.reverse_profile)} | {SYSTEM}
    used |= {
        name for node in nodes for name in (node.profile, node.supply_profile, *(unit.profile for unit in node.units))
    }
    if "file" not in section and "format_version" not in top:  # a saved study has had this note already
        reading.inventory.holds("the load profile", sorted(profile.series.keys() - used), cure="No `profile` names it.")
        reading.notes += reading.inventory.settle()
    if nodes != list(network.nodes):
        network = rebuilt(network, nodes, network.links)
    return network, profile
