"""A study's `changes:`, which edit a network that was written or read elsewhere."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_id
from ...model.network import HOSTED, Link, Network, Node, Unit, rebuilt, with_outage_rate, with_parts
from ...model.quantity import Level, as_amount, as_level, as_probability
from ...model.response import DemandResponse
from ...model.storage import AMOUNTS, BUDGETS, Store
from ..tables.targets import Sizes, first_sizes, sizes_in
from .document import Section
from .inline import (
    HYBRID_KEYS,
    PARTS,
    RESPONSE_KEYS,
    STORE_KEYS,
    UNIT_KEYS,
    read_hybrid,
    read_parts,
    read_response,
    read_store,
    read_unit,
)

CHANGES = ("remove", "duplicate", "resize", "add")
ADD_KEYS = (*PARTS, *HOSTED, "hybrids")
_TERMS = {
    Unit: ("maintenance", "maintenance_weeks"),
    Store: (*BUDGETS, "min_level", "cyclic", "initial"),
    DemandResponse: ("hours_per_day", "hours_per_year", "payback_hours"),
    Link: ("reactance", "phase_shift", "phase_range", "angle_limits", "emergency_capacity"),
}
"""What `resize` can set for each kind of part, beside its size and its outages."""
RESIZE_KEYS = ("id", "capacity", "factor", "outage_rate", "repair_hours", "power", "energy", *chain(*_TERMS.values()))


def _edited(network: Network, name: str, edit: Any) -> Network:
    """Replace the link, unit or store of this id by the list that `edit` makes of it."""
    found = [part for part in network.parts() if part.id == name]
    if len(found) != 1:
        known = (part.id for part in network.parts() if part.id)
        raise InputError(f"{quoted(name)} must name exactly one link or unit, or a store.{suggestion(name, known)}")

    def swap(items: Any) -> tuple[Any, ...]:
        return tuple(new for item in items for new in (edit(item) if item is found[0] else [item]))

    def edited(node: Node) -> Node:
        hosted: dict[str, Any] = {key: swap(getattr(node, key)) for key in HOSTED if found[0] in getattr(node, key)}
        return replace(node, **hosted) if hosted else node

    nodes = map(edited, network.nodes)
    return rebuilt(network, nodes, swap(network.links))


def _resized(part: Any, section: Section) -> Any:
    values = {key: value for key, value in section.filled("id").items() if key not in ("id", "factor", "outage_rate")}
    is_device = isinstance(part, Store | DemandResponse)
    sizes = ("power", "energy") if is_device else ("capacity",)
    terms = next(keys for kind, keys in _TERMS.items() if isinstance(part, kind))
    if wrong := values.keys() - {*sizes, "repair_hours", *terms}:
        raise InputError(f"{quoted(part.id)} has no `{min(wrong)}`. It has `{'` and `'.join(sizes)}`.")
    if "factor" in section:
        if given := values.keys() & sizes:
            raise InputError(f"give `{min(given)}` or `factor`, not both.")
        factor = section.read("factor", as_amount)
        if not is_device:
            values["capacity"] = part.capacity.scaled(factor)
        for key in ("reverse_capacity", "emergency_capacity", "payback_power", *AMOUNTS):
            if getattr(part, key, None) and key not in values:
                values[key] = as_level(getattr(part, key) * factor) if factor else 0
    if is_device:
        values["profiles"] = {key: name for key, name in part.profiles if key not in values or as_amount(values[key])}
    return with_outage_rate(replace(part, **values), section.get("outage_rate", as_probability, part.outage_rate))


def _hosted(section: Section) -> Iterator[tuple[Section, str, Unit | Store | DemandResponse]]:
    """Each unit or store that is added to a node, with its entry and the node's field that it goes in."""
    for key, keys, read in (
        ("units", UNIT_KEYS, read_unit),
        ("storage", STORE_KEYS, read_store),
        ("demand_response", RESPONSE_KEYS, read_response),
    ):
        for entry in section.sections(key, ("node", *keys)):
            yield entry, key, read(entry, "node")


def _host(entry: Section, nodes: dict[str, Node]) -> Node:
    if (name := entry.read("node", as_id)) not in nodes:
        raise InputError(f"there is no node {quoted(name)}.{suggestion(name, nodes)}", place=entry.place("node"))
    return nodes[name]


def _added(network: Network, section: Section) -> Network:
    new_nodes, links = read_parts(section)
    nodes = {node.id: node for node in rebuilt(network, [*network.nodes, *new_nodes], []).nodes}
    for entry, key, part in _hosted(section):
        host = _host(entry, nodes)
        grown: dict[str, Any] = {key: (*getattr(host, key), part)}
        nodes[host.id] = replace(host, **grown)
    hybrids = [read_hybrid(entry, _host(entry, nodes)) for entry in section.sections("hybrids", ("node", *HYBRID_KEYS))]
    links += [link for _, link in hybrids]
    return rebuilt(network, [*nodes.values(), *(node for node, _ in hybrids)], [*network.links, *links])


def added_sizes(changes: Iterable[Section]) -> Sizes:
    """The targets of a profile's columns that these changes would add to any network, with their sizes."""
    stages = []
    for change in changes:
        if "add" in change:
            with change.at("add"):
                section = change.section("add", ADD_KEYS)
                nodes, links = read_parts(section)
                nodes += [
                    read_hybrid(each, Node(each.read("node", as_id)))[0]
                    for each in section.sections("hybrids", ("node", *HYBRID_KEYS))
                ]
                for entry, key, part in _hosted(section):
                    held: dict[str, Any] = {key: [part]}
                    stages.append(sizes_in(Network([Node(entry.read("node", as_id), **held)])))
                if nodes or links:
                    stages.append(sizes_in(Network(nodes, links)))
    return first_sizes(*stages)


def apply_change(network: Network, change: Section) -> Network:
    if len(change.values) != 1:
        raise InputError(f"each change is one of: {', '.join(CHANGES)}.", place=change.place())
    (kind,) = change.values
    with change.at(kind):
        if kind == "add":
            return _added(network, change.section(kind, ADD_KEYS))
        if kind == "resize":
            section = change.section(kind, RESIZE_KEYS)
            with section.at():
                return _edited(network, section.read("id", as_id), lambda part: [_resized(part, section)])
        name = change.read(kind, as_id)
        return _edited(
            network, name, lambda part: [] if kind == "remove" else [part, replace(part, id=f"{name} (new)")]
        )


def _scaled(part: Any, factor: Level) -> Any:
    if not part.outage_rate or factor == 1:
        return part
    rate = part.outage_rate * float(factor)
    if rate > 1:
        raise InputError(f"the scaled outage rate of {quoted(part.id or 'a unit')} is {rate:g}, which is above 1.")
    return with_outage_rate(part, rate)


def scale_outages(network: Network, units: Level, links: Level) -> Network:
    """Multiply each `outage_rate`; tables of levels stay as they are."""
    if units == links == 1:
        return network
    return with_parts(network, lambda part: _scaled(part, links if isinstance(part, Link) else units))
