"""Makes a network follow the series that name its nodes, units, links and stores, while its `changes:` are applied.

A part takes up its series as soon as it exists. So a copy of it follows the same series, and resizing it scales the
amounts in its column.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError, located, quoted
from ...model.network import Network, Node, Unit, rebuilt, with_fixed_rate, with_parts
from ...model.phrases import listed
from ...model.profile import SYSTEM, Profile
from ...model.quantity import Level, as_level
from ...model.storage import Store
from ..source import Reading
from ..tables.targets import OUTAGE_FACTOR, Sizes, first_sizes, sizes_in
from .changes import CHANGES, apply_change
from .document import Section
from .profile import read_profile

_TABLES_STAY = "The outage factor does not apply to units with derated states or a table of levels."


def _own_sizes(profile: Profile, sizes: Sizes) -> tuple[Profile, dict[str, Level | float]]:
    """Return some columns as shares of their highest value, and each highest.

    They are those of outage rates, and of the inflow to a store that has none of its own.
    """
    series, highest = dict(profile.series), dict[str, Level | float]()
    for name, rates in profile.series.items():
        if name.startswith("outage:"):
            if (peak := rates.peak) > 1:
                raise InputError(f"{quoted(name)} reaches {float(peak):g}, which is not a probability.")
            series[name], highest[name] = rates.per(peak or 1), float(peak)
        elif name.startswith("inflow:") and not sizes.get(name):
            series[name], highest[name] = rates.per(rates.peak or 1), as_level(rates.peak)
    return replace(profile, series=series) if highest else profile, highest


def _tie_parts(network: Network, names: Collection[str], highest: dict[str, Level | float]) -> Network:
    """Each unit, link or store that one of these series names follows it."""

    def tied(part: Any) -> Any:
        if (name := f"outage:{part.id}") in names and name in highest:
            rate = highest[name]
            part = replace(part, outage_rate=rate, outage_profile=name) if rate else with_fixed_rate(part, 0.0)
        if isinstance(part, Unit) and (name := f"unit:{part.id}") in names:
            part = replace(part, profile=name)
        name = f"inflow:{part.id}"
        if isinstance(part, Store) and name in names and (inflow := part.inflow or highest.get(name)):
            part = replace(part, inflow=inflow, profiles=(*{**dict(part.profiles), "inflow": name}.items(),))
        return part

    is_named = any(name.startswith(("outage:", "unit:", "inflow:")) for name in names)
    return with_parts(network, tied) if is_named else network


def _tie_node(node: Node, series: Collection[str]) -> Node:
    """A bus's own series comes before its area's."""
    demand = next((name for name in (f"bus:{node.id}", f"area:{node.area}") if name in series), node.profile)
    supply = f"supply:{node.id}" if f"supply:{node.id}" in series else node.supply_profile
    if (demand, supply) == (node.profile, node.supply_profile):
        return node
    return replace(node, profile=demand, supply_profile=supply)


def _tie_outage_factor(node: Node, series: Collection[str], notes: list[str]) -> Node:
    factor = next((name for name in (f"{OUTAGE_FACTOR}:{node.area or node.id}", OUTAGE_FACTOR) if name in series), None)
    if not factor:
        return node
    units = []
    for unit in node.units:
        if unit.capacity.is_random:
            notes.append(_TABLES_STAY)
        elif unit.outage_rate and not unit.outage_profile:
            unit = replace(unit, outage_profile=factor)
        units.append(unit)
    return replace(node, units=tuple(units))


def _note_scaled_amounts(sizes: Sizes, reading: Reading) -> None:
    scaled = [
        f"{'the load' if name == SYSTEM else name} by {float(sizes[name] / size):.4g}"
        for name, size in reading.amounts.items()
        if size and sizes.get(name, size) != size
    ]
    if scaled:
        reading.notes.append(
            f"The profile's amounts are those before `changes`, which multiply them: {listed(scaled)}."
        )


def _without_absent(profile: Profile, network: Network, sizes: Sizes) -> Profile:
    """The columns of what is removed, or not added in this study, would only set apart steps that are alike."""
    wanted = {*sizes, *network.series(), OUTAGE_FACTOR}
    series = {name: values for name, values in profile.series.items() if name in wanted}
    return replace(profile, series=series) if 0 < len(series) < len(profile.series) else profile


def follow_profile(top: Section, network: Network, folder: Path, reading: Reading) -> tuple[Network, Profile]:
    """The study's profile, and its network after its changes."""
    changes, changed = [*top.sections("changes", CHANGES)], network
    stages = [sizes_in(network)]
    for change in changes:
        changed = apply_change(changed, change)
        stages.append(sizes_in(changed))
    profile, is_file = read_profile(top, first_sizes(*stages, reading.candidates), folder, reading)
    place, highest = top.place("load_profile"), dict[str, Level | float]()
    with located(place=place):
        if is_file:
            profile, highest = _own_sizes(profile, first_sizes(*stages, reading.candidates))
        network = _tie_parts(network, profile.series.keys() & stages[0].keys(), highest)
    for change, before, after in zip(changes, stages, stages[1:], strict=False):
        network = apply_change(network, change)
        new = profile.series.keys() & (after.keys() - before.keys())
        with located(place=place):
            network = _tie_parts(network, new, highest)
    with located(place=place):
        nodes = [_tie_node(node, profile.series) for node in network.nodes]
        if is_file:
            nodes = [_tie_outage_factor(node, profile.series, reading.notes) for node in nodes]
        if nodes != list(network.nodes):
            network = rebuilt(network, nodes, network.links)
    if is_file:
        _note_scaled_amounts(stages[-1], reading)
        return network, _without_absent(profile, network, stages[-1])
    if "format_version" not in top:  # a saved study has had this note already
        unused = profile.series.keys() - network.series() - {SYSTEM} - reading.candidates.keys()
        reading.inventory.holds("the load profile", sorted(unused), cure="No `profile` names it.")
        reading.notes += reading.inventory.settle()
    return network, profile
