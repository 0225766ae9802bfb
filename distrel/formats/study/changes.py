"""A study's `changes:`, which edit a network that was written or read elsewhere."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

from ...model.errors import InputError, quoted, suggestion
from ...model.network import Link, Network, Node, Unit, as_id, rebuilt
from ...model.quantity import Level, as_amount, as_level
from .document import Section
from .inline import PARTS, UNIT_KEYS, read_links, read_nodes, read_unit

CHANGES = ("remove", "duplicate", "resize", "add")
RESIZE_KEYS = ("id", "capacity", "factor", "outage_rate")
Part = TypeVar("Part", Unit, Link, Node)


def _edited(network: Network, name: str, edit: Any) -> Network:
    """Replace the link or unit of this id by the list that `edit` makes of it."""
    parts: list[Link | Unit] = [*network.links, *(unit for node in network.nodes for unit in node.units)]
    found = [part for part in parts if part.id == name]
    if len(found) != 1:
        known = (part.id for part in parts if part.id)
        raise InputError(f"{quoted(name)} must name exactly one link or unit.{suggestion(name, known)}")

    def swap(items: Any) -> list[Any]:
        return [new for item in items for new in (edit(item) if item is found[0] else [item])]

    nodes = [replace(node, units=tuple(swap(node.units))) if found[0] in node.units else node for node in network.nodes]
    return rebuilt(network, nodes, swap(network.links))


def _resized(part: Any, section: Section) -> Any:
    values = {key: value for key, value in section.filled("id").items() if key in ("capacity", "outage_rate")}
    if "factor" in section:
        if "capacity" in values:
            raise InputError("give `capacity` or `factor`, not both.")
        factor = section.read("factor", as_amount)
        values["capacity"] = part.capacity.scaled(factor)
        if getattr(part, "reverse_capacity", None):
            values["reverse_capacity"] = as_level(part.reverse_capacity * factor) if factor else 0
    return replace(part, **values)


def _added(network: Network, section: Section) -> Network:
    nodes = {node.id: node for node in rebuilt(network, [*network.nodes, *read_nodes(section)], []).nodes}
    for entry in section.sections("units", ("node", *UNIT_KEYS)):
        unit, name = read_unit(entry, "node"), entry.read("node", as_id)
        if name not in nodes:
            raise InputError(f"there is no node {quoted(name)}.{suggestion(name, nodes)}", place=entry.place("node"))
        nodes[name] = replace(nodes[name], units=(*nodes[name].units, unit))
    return rebuilt(network, nodes.values(), [*network.links, *read_links(section)])


def apply_change(network: Network, change: Section) -> Network:
    if len(change.values) != 1:
        raise InputError(f"each change is one of: {', '.join(CHANGES)}.", place=change.place())
    (kind,) = change.values
    with change.at(kind):
        if kind == "add":
            return _added(network, change.section(kind, (*PARTS, "units")))
        if kind == "resize":
            section = change.section(kind, RESIZE_KEYS)
            with section.at():
                return _edited(network, section.read("id", as_id), lambda part: [_resized(part, section)])
        name = change.read(kind, as_id)
        return _edited(
            network, name, lambda part: [] if kind == "remove" else [part, replace(part, id=f"{name} (new)")]
        )


def _scaled(part: Part, factor: Level) -> Part:
    if not part.outage_rate or factor == 1:
        return part
    rate = part.outage_rate * float(factor)
    if rate > 1:
        raise InputError(f"the scaled outage rate of {quoted(part.id or 'a unit')} is {rate:g}, which is above 1.")
    return replace(part, outage_rate=rate)


def scale_outages(network: Network, units: Level, links: Level) -> Network:
    """Multiply each `outage_rate`; tables of levels stay as they are."""
    if units == links == 1:
        return network
    nodes = [replace(n, units=tuple(_scaled(u, units) for u in n.units)) if n.units else n for n in network.nodes]
    return rebuilt(network, nodes, [_scaled(link, links) for link in network.links])
