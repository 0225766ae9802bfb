"""A study's `changes:`, which edit a network that was written or read elsewhere."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_id
from ...model.network import Link, Network, Node, Unit, rebuilt, with_outage_rate, with_parts
from ...model.quantity import Level, as_amount, as_level, as_probability
from ...model.storage import AMOUNTS, Store
from ..tables.targets import Sizes, first_sizes, sizes_in
from .document import Section
from .inline import PARTS, STORE_KEYS, UNIT_KEYS, read_links, read_nodes, read_store, read_unit

CHANGES = ("remove", "duplicate", "resize", "add")
_ADD_KEYS = (*PARTS, "units", "storage")
RESIZE_KEYS = ("id", "capacity", "factor", "outage_rate", "repair_hours", "power", "energy", "reactance")


def _edited(network: Network, name: str, edit: Any) -> Network:
    """Replace the link, unit or store of this id by the list that `edit` makes of it."""
    found = [part for part in network.parts() if part.id == name]
    if len(found) != 1:
        known = (part.id for part in network.parts() if part.id)
        raise InputError(f"{quoted(name)} must name exactly one link or unit, or a store.{suggestion(name, known)}")

    def swap(items: Any) -> tuple[Any, ...]:
        return tuple(new for item in items for new in (edit(item) if item is found[0] else [item]))

    nodes = [
        replace(node, units=swap(node.units), storage=swap(node.storage))
        if found[0] in (*node.units, *node.storage)
        else node
        for node in network.nodes
    ]
    return rebuilt(network, nodes, swap(network.links))


def _resized(part: Any, section: Section) -> Any:
    values = {key: value for key, value in section.filled("id").items() if key not in ("id", "factor", "outage_rate")}
    sizes = ("power", "energy") if isinstance(part, Store) else ("capacity",)
    if wrong := values.keys() - {*sizes, "repair_hours", *(["reactance"] if isinstance(part, Link) else [])}:
        raise InputError(f"{quoted(part.id)} has no `{min(wrong)}`. It has `{'` and `'.join(sizes)}`.")
    if "factor" in section:
        if given := values.keys() & sizes:
            raise InputError(f"give `{min(given)}` or `factor`, not both.")
        factor = section.read("factor", as_amount)
        if not isinstance(part, Store):
            values["capacity"] = part.capacity.scaled(factor)
        for key in ("reverse_capacity", *AMOUNTS):
            if getattr(part, key, None):
                values[key] = as_level(getattr(part, key) * factor) if factor else 0
    if isinstance(part, Store):
        values["profiles"] = {key: name for key, name in part.profiles if key not in values or as_amount(values[key])}
    return with_outage_rate(replace(part, **values), section.get("outage_rate", as_probability, part.outage_rate))


def _hosted(section: Section) -> Iterator[tuple[Section, str, Unit | Store]]:
    """Each unit or store that is added to a node, with its entry and the node's field that it goes in."""
    for key, keys, read in (("units", UNIT_KEYS, read_unit), ("storage", STORE_KEYS, read_store)):
        for entry in section.sections(key, ("node", *keys)):
            yield entry, key, read(entry, "node")


def _added(network: Network, section: Section) -> Network:
    nodes = {node.id: node for node in rebuilt(network, [*network.nodes, *read_nodes(section)], []).nodes}
    for entry, key, part in _hosted(section):
        if (name := entry.read("node", as_id)) not in nodes:
            raise InputError(f"there is no node {quoted(name)}.{suggestion(name, nodes)}", place=entry.place("node"))
        grown: dict[str, Any] = {key: (*getattr(nodes[name], key), part)}
        nodes[name] = replace(nodes[name], **grown)
    return rebuilt(network, nodes.values(), [*network.links, *read_links(section)])


def added_sizes(changes: Iterable[Section]) -> Sizes:
    """The targets of a profile's columns that these changes would add to any network, with their sizes."""
    stages = []
    for change in changes:
        if "add" in change:
            with change.at("add"):
                section = change.section("add", _ADD_KEYS)
                nodes, links = read_nodes(section), read_links(section)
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
            return _added(network, change.section(kind, _ADD_KEYS))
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
