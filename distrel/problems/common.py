"""Takes common outages out of a study, so that all its quantities are independent.

One is *local* if its members are the links of one corridor, the units of one node, or one node. Only their total
matters, so it becomes part of one table of levels and costs nothing. Any other is *wide*, and a case says whether it
happens.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import Any

from ..model.common import CommonOutage
from ..model.fields import edited
from ..model.network import Link, Node, Unit
from ..model.quantity import ZERO, Distribution
from ..model.study import Study

_MOST_AT_A_PLACE, _MOST_LEVELS = 6, 2000  # outages and levels, beyond which a place's table takes long to work out

Member = Link | Unit | Node


def _own_levels(part: Member) -> Distribution:
    assert part.capacity
    return part.capacity.with_outage(part.outage_rate)


def _link_place(link: Link) -> Hashable:
    """Return the place at which it adds to other links, or None if it cannot."""
    if link.profile or link.reverse_capacity is not None:
        return None
    return "links", frozenset((link.start, link.end)) if link.two_way else (link.start, link.end)


def _unit_place(unit: Unit, node: Node) -> Hashable:
    return None if unit.profile or unit.maintenance or unit.maintenance_weeks else ("units", node.id)


def _places(study: Study) -> Iterator[tuple[Hashable, Member]]:
    """Yield each member of a common outage with its place."""
    for link in () if study.copper_plate else study.network.links:
        if link.common_outages:
            yield _link_place(link), link
    for node in study.network.nodes:
        if node.common_outages and not study.copper_plate:
            yield ("node", node.id), node
        yield from ((_unit_place(unit, node), unit) for unit in node.units if unit.common_outages)


def _local_outages(study: Study) -> dict[Hashable, list[CommonOutage]]:
    """Return them by their place."""
    if study.resolution:  # which rounds each component by itself
        return {}
    places, levels = defaultdict[str, set[Hashable]](set), defaultdict[Hashable, int](lambda: 1)
    for place, part in _places(study):
        assert part.capacity
        totals = math.comb(getattr(part, "count", 1) + len(part.capacity.levels), len(part.capacity.levels))
        levels[place] = min(levels[place] * totals, _MOST_LEVELS + 1)
        for name in part.common_outages:
            places[name].add(place)
    local = defaultdict[Hashable, list[CommonOutage]](list)
    for outage in study.common_outages:
        place, *others = places[outage.id]
        if not others and place and levels[place] <= _MOST_LEVELS and len(local[place]) < _MOST_AT_A_PLACE:
            local[place].append(outage)
    return dict(local)


def wide_outages(study: Study) -> list[CommonOutage]:
    """Return them, the likeliest first."""
    if not study.network.common_outages:
        return []
    local = {outage.id for outages in _local_outages(study).values() for outage in outages}
    return sorted((each for each in study.common_outages if each.id not in local), key=lambda each: -each.outage_rate)


def with_rates(study: Study, rates: dict[str, float]) -> Study:
    """Return the study with these outage rates for some of its common outages."""
    outages = [replace(each, outage_rate=rates.get(each.id, each.outage_rate)) for each in study.network.common_outages]
    return replace(study, network=replace(study.network, common_outages=tuple(outages)))


def _total(parts: list[Member], outages: list[CommonOutage]) -> Distribution:
    """Return the levels of the parts' total capacity."""
    pairs = []
    for happens in itertools.product((False, True), repeat=len(outages)):
        down = {each.id for each, is_down in zip(outages, happens, strict=True) if is_down}
        chance = math.prod(each.outage_rate if each.id in down else 1 - each.outage_rate for each in outages)
        total = ZERO
        for part in parts:
            own = _own_levels(part)
            for _ in range(getattr(part, "count", 1) if down.isdisjoint(part.common_outages) else 0):
                total = Distribution.gather((x + y, p * q) for x, p in total.items() for y, q in own.items())
        pairs += [(level, chance * p) for level, p in total.items()]
    return Distribution.gather(pairs)


def with_independent_parts(study: Study, down: Collection[str]) -> Study:
    """Return the study without common outages, given that just these wide ones happen.

    At each place of a local one, the first member carries the total, and the others nothing.
    """
    local, at_place = _local_outages(study), defaultdict[Hashable, list[Member]](list)
    for place, part in _places(study):
        if place in local and not any(name in down for name in part.common_outages):
            at_place[place].append(part)
    totals = {place: _total(parts, local[place]) for place, parts in at_place.items()}

    def independent(part: Any, place: Hashable) -> Any:
        if not part.common_outages:
            return part
        if any(name in down for name in part.common_outages):
            return edited(part, outage_rate=1.0, common_outages=())
        if place not in local:
            return edited(part, common_outages=())
        one = {"count": 1} if isinstance(part, Unit) else {}
        return edited(part, capacity=totals.pop(place, ZERO), outage_rate=0.0, common_outages=(), **one)

    nodes = []
    for node in study.network.nodes:
        if any(unit.common_outages for unit in node.units):
            node = edited(node, units=tuple(independent(unit, _unit_place(unit, node)) for unit in node.units))
        nodes.append(independent(node, ("node", node.id)))
    links = tuple(independent(link, _link_place(link) if link.common_outages else None) for link in study.network.links)
    return replace(study, network=replace(study.network, nodes=tuple(nodes), links=links, common_outages=()))


def likeliest_sets(outages: list[CommonOutage]) -> Iterator[tuple[float, frozenset[str]]]:
    """Yield each set of the outages with the chance that just it happens, from the likeliest, as Jarvis and Shier do.

    Each set differs from the likeliest in some of the outages, and is reached by adding or advancing its last change.
    """
    usual = frozenset(each.id for each in outages if each.outage_rate > 0.5)
    most = math.prod(max(each.outage_rate, 1 - each.outage_rate) for each in outages)
    odds = {each.id: each.outage_rate / (1 - each.outage_rate) for each in outages}
    ratios = sorted(((min(own, 1 / own), name) for name, own in odds.items()), key=lambda pair: -pair[0])
    waiting: list[tuple[float, tuple[int, ...]]] = [(-most, ())]
    while waiting:
        chance, changed = heapq.heappop(waiting)
        yield -chance, usual ^ {ratios[number][1] for number in changed}
        following = changed[-1] + 1 if changed else 0
        if following < len(ratios):
            for successor in {(*changed, following), (*changed[:-1], following)}:
                heapq.heappush(waiting, (-most * math.prod(ratios[number][0] for number in successor), successor))
