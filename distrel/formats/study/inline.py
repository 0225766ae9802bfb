"""Nodes, links and groups as a study file spells them, in both directions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ...model.fields import as_id
from ...model.network import HOSTED, Arc, Group, Line, Link, Network, Node, Unit
from ...model.quantity import ZERO, Distribution, Level, as_amount, as_level, spell
from ...model.response import RESPONSE_AMOUNTS, DemandResponse
from ...model.storage import AMOUNTS, Store
from ..source import hybrid_plant
from .document import Section, as_list

UNIT_KEYS = tuple(field.name for field in fields(Unit))
STORE_KEYS = tuple(field.name for field in fields(Store))
RESPONSE_KEYS = tuple(field.name for field in fields(DemandResponse))
NODE_KEYS = (*(field.name for field in fields(Node)), "hybrids")
HYBRID_KEYS = ("id", "connection", "import_limit", "units", "storage")
LINK_KEYS = ("from", "to", *(field.name for field in fields(Link)[2:]))
PARTS = ("nodes", "lines", "arcs")
INLINE_KEYS = (*PARTS, "groups", "common_outages", "source", "sink")
_USUAL: dict[str, object] = {"outage_rate": 0, "count": 1, "inflow": 0, "inflow_efficiency": 1, "self_discharge": 0}
_USUAL |= {"outage_lag": False, "cyclic": False, "borrow_efficiency": 1, "payback_efficiency": 1}
_USUAL |= dict.fromkeys(("min_level", "interest", "maintenance_weeks", "phase_shift"), 0)
_USUAL |= dict.fromkeys((*HOSTED, "profiles", "demand_curve", "maintenance", "common_outages"), ())
_SPELT = {"start": "from", "end": "to"}
_LEVELS = {"reverse_capacity", "emergency_capacity", *AMOUNTS, *RESPONSE_AMOUNTS}


def read_unit(section: Section, *others: str) -> Unit:
    values = {key: value for key, value in section.filled("capacity", *others).items() if key not in others}
    with section.at():
        return Unit(**values)


def read_store(section: Section, *others: str) -> Store:
    values = {key: value for key, value in section.filled("power", "energy", *others).items() if key not in others}
    with section.at():
        return Store(**values)


def read_response(section: Section, *others: str) -> DemandResponse:
    values = {key: value for key, value in section.filled("power", *others).items() if key not in others}
    with section.at():
        return DemandResponse(**values)


def read_hybrid(section: Section, host: Node) -> tuple[Node, Link]:
    units = [read_unit(unit) for unit in section.sections("units", UNIT_KEYS)]
    storage = [read_store(store) for store in section.sections("storage", STORE_KEYS)]
    name, limits = (
        section.read("id", as_id),
        (section.read("connection", as_amount), section.get("import_limit", as_amount, None)),
    )
    with section.at():
        return hybrid_plant(name, host, *limits, units, storage)


def read_parts(network: Section) -> tuple[list[Node], list[Link]]:
    """A hybrid plant becomes a node of its own and a line."""
    nodes, hybrids = [], []
    for section in network.sections("nodes", NODE_KEYS):
        values: dict[str, Any] = section.filled("id") | {
            "units": [read_unit(unit) for unit in section.sections("units", UNIT_KEYS)],
            "storage": [read_store(store) for store in section.sections("storage", STORE_KEYS)],
            "demand_response": [read_response(each) for each in section.sections("demand_response", RESPONSE_KEYS)],
        }
        values.pop("hybrids", None)
        with section.at():
            nodes.append(Node(**values))
        hybrids += [read_hybrid(each, nodes[-1]) for each in section.sections("hybrids", HYBRID_KEYS)]
    return nodes + [node for node, _ in hybrids], _read_links(network) + [link for _, link in hybrids]


def _read_links(network: Section) -> list[Link]:
    links: list[Link] = []
    for key, kind in (("lines", Line), ("arcs", Arc)):
        for section in network.sections(key, LINK_KEYS):
            values = section.filled("from", "to", "capacity")
            with section.at():
                links.append(kind(values.pop("from"), values.pop("to"), **values))
    return links


def read_groups(network: Section) -> list[Group]:
    groups = []
    for section in network.sections("groups", ("members", "table")):
        rows = section.sections("table", ("levels", "probability"))
        table = [(row.read("levels", as_list), row.read("probability", str)) for row in rows]
        with section.at():
            groups.append(Group(section.read("members", as_list), table))
    return groups


def _as_number(level: Level) -> Level:
    """A float where one stands for the level exactly."""
    return float(level) if not isinstance(level, int) and as_level(float(level)) == level else level


def _write_part(part: Unit | Store | DemandResponse | Node | Link, write: Callable[[Level], Any]) -> dict[str, Any]:
    written = {}
    for key, value in vars(part).items():
        if value is None or (value is ZERO and key != "capacity") or (key in _USUAL and value == _USUAL[key]):
            continue
        if type(value) is Distribution:
            if value.is_zero and key != "capacity":
                continue
            value = {write(x): p for x, p in value.items()} if value.is_random else write(value.top)
        elif key in HOSTED:
            value = [_write_part(each, write) for each in value]
        elif key == "maintenance":
            value = [*map(list, value)]
        elif key in ("phase_range", "angle_limits", "common_outages"):
            value = [*value]
        elif key == "profiles":
            value = dict(value)
        elif key == "demand_curve":
            value = {write(time): write(demand) for time, demand in value}
        elif key in _LEVELS:
            value = write(value)
        written[_SPELT.get(key, key)] = value
    return written


def write_network(network: Network, as_numbers: bool = False) -> dict[str, Any]:
    """Levels are spelt for JSON, or are Python numbers."""
    write = _as_number if as_numbers else spell
    written = {
        "nodes": [_write_part(node, write) for node in network.nodes],
        "lines": [_write_part(link, write) for link in network.links if link.two_way],
        "arcs": [_write_part(link, write) for link in network.links if not link.two_way],
        "groups": [
            {
                "members": list(group.members),
                "table": [{"levels": [write(x) for x in levels], "probability": p} for levels, p in group.table],
            }
            for group in network.groups
        ],
        "common_outages": [
            {key: value for key, value in vars(each).items() if value is not None} for each in network.common_outages
        ],
        "source": network.source,
        "sink": network.sink,
    }
    return {key: value for key, value in written.items() if value}
