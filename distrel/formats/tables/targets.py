"""What a column of a profile can stand for, and the headers that name each such target."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping

from ...model.network import Network
from ...model.profile import SYSTEM
from ...model.quantity import Level
from .sheet import tidy_id

OUTAGE_FACTOR = "outage_factor"
Sizes = Mapping[str, Level]
"""Each target, such as `area:north`, with the load or capacity that its series multiplies."""

_SYNONYMS = {"bus": ("node",), "area": ("region", "zone"), OUTAGE_FACTOR: ("outage factor",)}
_AFTER_A_NAME = {"bus": ("load", "demand"), "area": ("load", "demand"), "inflow": ("inflow",)}
_AFTER_A_NAME[OUTAGE_FACTOR] = ("outage factor", OUTAGE_FACTOR)


def sizes_in(network: Network) -> Sizes:
    sizes: dict[str, Level] = defaultdict(int)
    for node in network.nodes:
        sizes[SYSTEM] += node.demand.top
        sizes[f"bus:{node.id}"] = node.demand.top
        sizes[f"supply:{node.id}"] = node.supply.top
        if node.area:
            sizes[f"area:{node.area}"] += node.demand.top
        if node.area or node.units:
            sizes[f"{OUTAGE_FACTOR}:{node.area or node.id}"] = 1
        for unit in node.units:
            if unit.id:
                sizes[f"unit:{unit.id}"] = unit.capacity.top * unit.count
        for store in node.storage:
            if store.id:
                sizes[f"inflow:{store.id}"] = store.inflow
    for part in network.parts():
        if part.id:
            sizes[f"outage:{part.id}"] = 1
    return dict(sizes)


def first_sizes(*stages: Sizes) -> Sizes:
    """Every target of any stage, with the first size above 0 that it has."""
    sizes: dict[str, Level] = {}
    for stage in stages:
        for target, size in stage.items():
            if not sizes.get(target):
                sizes[target] = size
    return sizes


class Targets:
    """A header names a target by its kind and id, or by the bare id of a bus, area or unit."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self.names: dict[str, set[str]] = {}
        for target in sizes.keys() - {SYSTEM}:
            kind, _, name = target.partition(":")
            spellings = [target]
            if kind != "outage":
                words = kind, *_SYNONYMS.get(kind, ())
                spellings = [f"{word}{gap}{name}" for word in words for gap in (":", ": ", " ", "_", "")]
            if kind in ("bus", "area", "unit"):
                spellings.append(name)
            spellings += [f"{name}{gap}{word}" for word in _AFTER_A_NAME.get(kind, ()) for gap in " _"]
            for spelling in spellings:
                self.names.setdefault(spelling.casefold(), set()).add(target)

    def of(self, header: str) -> set[str]:
        text = tidy_id(header.strip()).casefold()
        return self.names.get(text) or self.names.get(re.sub(r"^outage(?:[ _]rate)?[:_ ] ?", "outage:", text), set())
