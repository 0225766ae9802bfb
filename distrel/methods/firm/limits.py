"""What is known of a firm amount before anything is solved. See docs/guarantees.md, "Firm amounts"."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...model.facts import peak_demands, peak_factor, peak_supply
from ...model.network import Link, Node, Unit, rebuilt
from ...model.quantity import Level
from ...model.study import Study
from ...problems.storage_bounds import storage_as_firm, without_storage
from .supply import Placement


def _amount_that_gives(needs: dict[str, Level], study: Study, placement: Placement) -> float:
    """The least firm amount of which every node gets what it needs, rounded up."""
    needs = {name: need for name, need in needs.items() if need}
    if not needs:
        return 0.0
    if math.inf in needs.values() or any(node.capacity for node in study.network.nodes):
        return math.inf
    if study.copper_plate:
        exact = Fraction(sum(needs.values()))
    elif needs.keys() <= placement.weights.keys():
        exact = max(Fraction(need) * placement.total / placement.weights[name] for name, need in needs.items())
    else:
        return math.inf
    return float(exact) if float(exact) >= exact else math.nextafter(float(exact), math.inf)


def amount_that_serves_all(study: Study, placement: Placement) -> float:
    """With this much firm supply, nothing is ever short."""
    return _amount_that_gives({**peak_demands(study)}, study, placement)


def _series(study: Study, *names: str | None) -> list[Any]:
    return [study.load_profile.series[name] if name and study.load_profile else None for name in names]


def _demands(study: Study) -> dict[str, Any]:
    return {
        node.id: (node.demand.scaled(study.load_scale), node.injection, _series(study, study.demand_series(node)))
        for node in study.network.nodes
        if not (node.demand.is_zero and node.injection.is_zero)
    }


def _setting(study: Study) -> list[Any]:
    """All that two systems must share for their supplies and links alone to tell which is better."""
    network = study.network
    limited = {
        node.id: (node.capacity, node.outage_rate, node.common_outages) for node in network.nodes if node.capacity
    }
    joint = network.groups, network.common_outages
    return [_demands(study), limited, joint, study.copper_plate, study.is_dc, study.load_uncertainty]


def _supplies(node: Node) -> list[Unit]:
    return [*node.units, Unit(node.supply, id=f"supply:{node.id}", profile=node.supply_profile)]


def _is_same(own: Unit | Link, study: Study, other: Unit | Link, other_study: Study) -> bool:
    def described(part: Unit | Link, of: Study) -> list[Any]:
        names = part.profile, part.outage_profile, part.repair_profile, getattr(part, "reverse_profile", None)
        return [part, _series(of, *names)]

    return described(own, study) == described(other, other_study)


def _peak(part: Unit | Link, study: Study) -> Level:
    if isinstance(part, Unit):
        return peak_supply(study, part.capacity.top, part.profile) * part.count if part.count else 0
    forward = peak_supply(study, part.capacity.top, part.profile)
    return max(forward, peak_supply(study, part.reverse_capacity or 0, part.reverse_profile))


def _lack(part: Any, better: Study, own_parts: list[Any], study: Study, has_memory: bool) -> Level:
    """The most by which `study` can fall short of this part of the better system. Its match leaves `own_parts`.

    A match that is out less often is as good, unless a store remembers the order of the outages.
    """
    for own in own_parts:
        if own.id != part.id:
            continue
        if _is_same(own, study, part, better):
            own_parts.remove(own)
            return 0
        if own.capacity.is_random or part.capacity.is_random or not part.id:
            continue
        rate = part.outage_rate if own.outage_rate <= part.outage_rate and not has_memory else own.outage_rate
        if _is_same(replace(own, capacity=part.capacity, outage_rate=rate), study, part, better):
            own_parts.remove(own)
            if own.capacity.top >= part.capacity.top:
                return 0
            less = part.capacity.top - own.capacity.top
            return less * peak_factor(better, part.profile) * getattr(part, "count", 1) if less < math.inf else less
    return _peak(part, better)


def _shares_its_one_store(study: Study, other: Study) -> bool:
    def described(of: Study) -> list[Any]:
        return [
            (node.id, store, _series(of, store.outage_profile, store.repair_profile, *dict(store.profiles).values()))
            for node, store, _ in of.network.stores
        ]

    if study.network.responses or other.network.responses or any(s.cyclic for _, s, _ in study.network.stores):
        return False
    return len(study.network.stores) == 1 and described(study) == described(other) and _same_links(study, other)


def _same_links(study: Study, other: Study) -> bool:
    own, others = study.network.links, other.network.links
    return len(own) == len(others) and all(_is_same(a, study, b, other) for a, b in zip(own, others, strict=True))


def _bare(study: Study) -> Study:
    nodes = [replace(node, storage=()) for node in study.network.nodes]
    return replace(study, network=rebuilt(study.network, nodes, study.network.links))


def amount_that_matches(study: Study, better: Study, placement: Placement) -> float:
    """A firm supply with which `study` serves at least as much as `better` in every state, or else infinity."""
    if _setting(study) != _setting(better) or (study.is_dc and not _same_links(study, better)):
        return math.inf
    if any(response.shifts for _, response, _ in study.network.responses):  # its debts can add to the risk
        return math.inf
    if has_memory := _shares_its_one_store(study, better):
        study, better = _bare(study), _bare(better)
    else:
        study = without_storage(study) if study.network.devices else study
        better = storage_as_firm(better) if better.network.devices else better
    joint = {member for group in study.network.groups for member in group.members}
    own_nodes = {node.id: node for node in study.network.nodes}
    own_links = {link.id: link for link in study.network.links}
    needs: dict[str, Level] = defaultdict(int)
    for node in better.network.nodes:
        own_supplies = _supplies(own_nodes[node.id]) if node.id in own_nodes else []
        for unit in _supplies(node):
            if unit.id in joint and unit not in own_supplies:
                return math.inf
            lack = _lack(unit, better, own_supplies, study, has_memory)
            if node.id in own_nodes or study.copper_plate:  # any other node delivers through links, counted below
                needs[node.id] += lack
    for link in () if study.copper_plate else better.network.links:
        if link.id in joint and link != own_links.get(link.id):
            return math.inf
        lack = _lack(link, better, [own_links[link.id]] if link.id in own_links else [], study, has_memory)
        for end in (link.start, link.end) if link.two_way else (link.end,):
            if end in own_nodes:
                needs[end] += lack
    return _amount_that_gives(needs, study, placement)


def every_loss_takes_a_share(study: Study, placement: Placement) -> bool:
    """Whether any firm demand at all adds to the unmet demand of every state that is short."""
    if study.is_dc:
        return False
    return study.copper_plate or all(name in placement.weights for name, peak in peak_demands(study).items() if peak)
