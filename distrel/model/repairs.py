"""Which parts of a network say how long their outages last."""

from __future__ import annotations

from .network import Link, Network, Unit
from .study import Study


def group_repair_hours(network: Network, members: tuple[str, ...]) -> float | None:
    """A joint table's rows last as long as the slowest repair among its members."""
    hours = [part.repair_hours for part in network.parts() if part.id in members]
    keys = ("supply", "injection", "capacity")
    hours += [node.repair_hours for node in network.nodes if any(f"{key}:{node.id}" in members for key in keys)]
    return max(filter(None, hours), default=None)


def missing_repair_times(network: Network, has_links: bool = True) -> list[str]:
    """The names of what can fail and has none. Without `has_links`, only supplies count."""
    joint = {member for group in network.groups for member in group.members}
    failing = [(link.id, link, link.capacity) for link in network.links if has_links]
    parts: list[tuple[str, float | None, bool]] = [
        (name, link.repair_hours, own.with_outage(link.outage_rate).is_random or bool(link.outage_profile))
        for name, link, own in failing
    ]
    for node in network.nodes:
        for number, unit in enumerate(node.units, 1):
            can_fail = unit.capacity.with_outage(unit.outage_rate).is_random or bool(unit.outage_profile)
            parts.append((unit.id or f"unit {number} at {node.id}", unit.repair_hours, can_fail and unit.count > 0))
        if node.capacity and has_links:
            parts.append(
                (f"capacity:{node.id}", node.repair_hours, node.capacity.with_outage(node.outage_rate).is_random)
            )
    for _, device, name in network.devices:
        parts.append((name, device.repair_hours, 0 < device.outage_rate < 1 or bool(device.outage_profile)))
    parts += [
        (each.id, each.repair_hours, each.outage_rate > 0)
        for each in network.common_outages
        if any(has_links or isinstance(part, Unit) for part in network.common_members.get(each.id, ()))
    ]
    missing = [name for name, hours, can_fail in parts if can_fail and not hours and name not in joint]
    components = {name for name, _, _ in parts}
    for group in network.groups:
        if len(group.table) > 1 and not group_repair_hours(network, group.members):
            missing += [member for member in group.members if member in components]
    return missing


def memoryless_quantities(network: Network) -> list[str]:
    """Tables of demand, and those of a node's own supply with no repair time: each step draws them anew."""
    joint, names = {member for group in network.groups for member in group.members}, []
    for node in network.nodes:
        keys = ("demand",) if node.repair_hours else ("demand", "supply", "injection")
        names += [name for key in keys if getattr(node, key).is_random and (name := f"{key}:{node.id}") not in joint]
    timeless = (group for group in network.groups if not group_repair_hours(network, group.members))
    return names + [member for group in timeless for member in group.members]


def has_random_parts(study: Study) -> bool:
    """Whether any unit, store or link that matters can fail."""
    parts = (part for part in study.network.parts() if not (study.copper_plate and isinstance(part, Link)))
    return bool(study.common_outages) or any(
        0 < part.outage_rate < 1 or part.outage_profile or (isinstance(part, Unit | Link) and part.capacity.is_random)
        for part in parts
    )
