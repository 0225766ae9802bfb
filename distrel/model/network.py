"""Nodes, units, links and the network that holds them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, filterfalse, pairwise
from operator import attrgetter
from typing import Any, ClassVar

from .common import CommonOutage, common_outage_ids
from .errors import InputError, quoted, suggestion
from .fields import as_id, edited, fill, optional_id, outage_series, quantity_field, read_field, read_lag, repair_time
from .maintenance import Spans, as_spans, as_weeks
from .partition import roots
from .quantity import (
    ZERO,
    Distribution,
    Level,
    Quantity,
    as_amount,
    as_count,
    as_float,
    as_level,
    as_probability,
    normalised,
)
from .response import DemandResponse
from .storage import Store

MAX_NODES = 500_000
MAX_COMPONENTS = 2_000_000
HOSTED = ("units", "storage", "demand_response")
NODE_QUANTITIES = ("demand", "supply", "injection", "capacity")


def _as_curve(points: Any) -> tuple[tuple[Level, Level], ...]:
    if not isinstance(points, Mapping | tuple):
        raise InputError("write a demand curve as {time: demand, ...}.")
    pairs = points.items() if isinstance(points, Mapping) else points
    curve = tuple(sorted((as_amount(time), as_amount(demand)) for time, demand in pairs))
    for (start, before), (end, after) in pairwise(curve):
        if start == end or after < before:
            raise InputError(f"demand must have one value at each time and never fall; see time {end}.")
    return curve


def _as_reactance(value: object) -> float:
    number = value if type(value) is float else as_float(as_level(value))
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} must be a finite number.")
    return number


def _as_angle(value: object) -> float:
    if not abs(degrees := _as_reactance(value)) <= 360:
        raise InputError(f"{quoted(value)} must be an angle in degrees, from -360 to 360.")
    return degrees


def _as_angles(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2 or _as_angle(value[0]) > _as_angle(value[1]):
        raise InputError("write a range of angles as [least, most], in degrees.")
    return _as_angle(value[0]), _as_angle(value[1])


def _as_position(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("write a position as [x, y].")
    x, y = (as_level(part) for part in value)
    if not all(-1e300 < part < 1e300 for part in (x, y)):
        raise InputError("a position must be finite.")
    return float(x), float(y)


@dataclass(frozen=True, init=False)
class Unit:
    """`count` independent generating units. `profile` and `outage_profile` name series that multiply."""

    capacity: Distribution
    outage_rate: float
    count: int
    id: str | None
    profile: str | None
    repair_hours: float | None
    outage_profile: str | None
    outage_lag: bool
    repair_profile: str | None
    maintenance: Spans
    maintenance_weeks: float
    common_outages: tuple[str, ...]

    def __init__(
        self,
        capacity: Quantity,
        outage_rate: float | str = 0.0,
        count: int = 1,
        *,
        id: object = None,
        profile: str | None = None,
        repair_hours: object = None,
        outage_profile: str | None = None,
        outage_lag: object = False,
        repair_profile: str | None = None,
        maintenance: Any = (),
        maintenance_weeks: object = 0,
        common_outages: object = (),
    ) -> None:
        spans = () if maintenance == () else read_field("maintenance", as_spans, maintenance)
        weeks = 0.0 if maintenance_weeks == 0 else read_field("maintenance_weeks", as_weeks, maintenance_weeks)
        fill(
            self,
            levels := quantity_field("capacity", capacity, finite=profile is not None or bool(spans or weeks)),
            rate := read_field("outage_rate", as_probability, outage_rate),
            read_field("count", as_count, count, most=10_000),
            optional_id("id", id),
            optional_id("profile", profile),
            repair_time(repair_hours),
            outage_series(outage_profile, rate, levels),
            *read_lag(outage_lag, repair_profile, outage_profile),
            spans,
            weeks,
            common_outage_ids(common_outages),
        )


@dataclass(frozen=True, init=False)
class Node:
    """A bus or junction. The fields are the study file's keys; see docs/study.md."""

    id: str
    demand: Distribution
    supply: Distribution
    injection: Distribution
    units: tuple[Unit, ...]
    capacity: Distribution | None
    outage_rate: float
    demand_curve: tuple[tuple[Level, Level], ...]
    profile: str | None
    supply_profile: str | None
    name: str | None
    area: str | None
    position: tuple[float, float] | None
    storage: tuple[Store, ...]
    repair_hours: float | None
    demand_response: tuple[DemandResponse, ...]
    common_outages: tuple[str, ...]

    def __init__(
        self,
        id: object,
        *,
        demand: Quantity = ZERO,
        supply: Quantity = ZERO,
        injection: Quantity = ZERO,
        units: Iterable[Unit] = (),
        capacity: Quantity | None = None,
        outage_rate: float | str = 0.0,
        demand_curve: Mapping[Any, Any] | tuple[tuple[Level, Level], ...] = (),
        profile: str | None = None,
        supply_profile: str | None = None,
        name: str | None = None,
        area: object = None,
        position: Sequence[Level] | None = None,
        storage: Iterable[Store] = (),
        repair_hours: object = None,
        demand_response: Iterable[DemandResponse] = (),
        common_outages: object = (),
    ) -> None:
        rate = read_field("outage_rate", as_probability, outage_rate)
        common = common_outage_ids(common_outages)
        if capacity is None and (rate or common):
            capacity = math.inf
        fill(
            self,
            read_field("id", as_id, id),
            quantity_field("demand", demand, finite=True),
            quantity_field("supply", supply, finite=supply_profile is not None),
            quantity_field("injection", injection, signed=True),
            tuple(units),
            None if capacity is None else quantity_field("capacity", capacity),
            rate,
            () if demand_curve == () else read_field("demand_curve", _as_curve, demand_curve),
            optional_id("profile", profile),
            optional_id("supply_profile", supply_profile),
            optional_id("name", name),
            optional_id("area", area),
            None if position is None else read_field("position", _as_position, position),
            tuple(storage),
            repair_time(repair_hours),
            tuple(demand_response),
            common,
        )


@dataclass(frozen=True, init=False)
class Link:
    """What lines and arcs share. `reverse_capacity` gives a line its own limit from `end` to `start`."""

    start: str
    end: str
    capacity: Distribution
    outage_rate: float
    id: str
    reverse_capacity: Level | None
    profile: str | None
    reverse_profile: str | None
    repair_hours: float | None
    outage_profile: str | None
    reactance: float | None
    outage_lag: bool
    repair_profile: str | None
    phase_shift: float
    phase_range: tuple[float, float] | None
    angle_limits: tuple[float, float] | None
    emergency_capacity: Level | None
    common_outages: tuple[str, ...]

    def __init__(
        self,
        start: object,
        end: object,
        capacity: Quantity,
        outage_rate: float | str = 0.0,
        *,
        id: object = "",
        reverse_capacity: Quantity | None = None,
        profile: str | None = None,
        reverse_profile: str | None = None,
        repair_hours: object = None,
        outage_profile: str | None = None,
        reactance: object = None,
        outage_lag: object = False,
        repair_profile: str | None = None,
        phase_shift: object = 0.0,
        phase_range: Sequence[object] | None = None,
        angle_limits: Sequence[object] | None = None,
        emergency_capacity: object = None,
        common_outages: object = (),
    ) -> None:
        reverse = None
        if reverse_capacity is not None:
            limit = quantity_field("reverse_capacity", reverse_capacity, finite=bool(reverse_profile))
            if limit.is_random or not self.two_way:
                raise InputError("`reverse_capacity` is a single number, and only a line has one.")
            reverse = limit.top
        elif reverse_profile is not None:
            raise InputError("`reverse_profile` needs a `reverse_capacity`.")
        fill(
            self,
            read_field("from", as_id, start),
            read_field("to", as_id, end),
            levels := quantity_field("capacity", capacity, finite=profile is not None),
            rate := read_field("outage_rate", as_probability, outage_rate),
            "" if id is None or id == "" else read_field("id", as_id, id),
            reverse,
            optional_id("profile", profile),
            optional_id("reverse_profile", reverse_profile),
            repair_time(repair_hours),
            outage_series(outage_profile, rate, levels),
            None if reactance is None else read_field("reactance", _as_reactance, reactance),
            *read_lag(outage_lag, repair_profile, outage_profile),
            read_field("phase_shift", _as_angle, phase_shift) if phase_shift else 0.0,
            None if phase_range is None else read_field("phase_range", _as_angles, phase_range),
            None if angle_limits is None else read_field("angle_limits", _as_angles, angle_limits),
            None if emergency_capacity is None else read_field("emergency_capacity", as_amount, emergency_capacity),
            common_outage_ids(common_outages),
        )
        if (self.phase_shift or self.phase_range) and not self.reactance:
            raise InputError("a line that shifts the angle needs a `reactance` other than 0.")
        if self.angle_limits and self.reactance is None:
            raise InputError("`angle_limits` need a `reactance`.")
        if self.angle_limits and not (self.angle_limits[0] <= 0 <= self.angle_limits[1] and any(self.angle_limits)):
            raise InputError("`angle_limits` must allow an angle of 0, and more than that.")
        if self.reactance is not None and not self.two_way:
            raise InputError("only a line has a `reactance`. An arc's flow is controlled.")
        if self.start == self.end:
            raise InputError(f"a link joins {quoted(self.start)} to itself.")
        if (reverse is not None or profile is not None) and levels.is_random:
            raise InputError("with a reverse capacity or a profile, `capacity` must be a single number.")

    two_way: ClassVar[bool] = False

    def shifts(self, phase_shifters: str) -> tuple[float, float]:
        """Return the least and the most by which it shifts the phase, under this choice of a study's."""
        if phase_shifters == "adjustable" and self.phase_range:
            return self.phase_range
        return (0.0, 0.0) if phase_shifters == "zero" else (self.phase_shift, self.phase_shift)


class Line(Link):
    """A link that carries flow either way."""

    two_way = True


class Arc(Link):
    """A link that carries flow from `start` to `end` only."""


@dataclass(frozen=True, init=False)
class Group:
    """Dependent quantities. Each row of `table` is (one level per member, probability).

    A member is the id of a link or unit, or `demand:NODE`, `supply:NODE`, `injection:NODE` or
    `capacity:NODE`. The table takes the place of the members' own distributions and outage rates.
    """

    members: tuple[str, ...]
    table: tuple[tuple[tuple[Level, ...], float], ...]

    def __init__(self, members: Iterable[object], table: Iterable[tuple[Iterable[object], Any]]) -> None:
        names = tuple(as_id(member) for member in members)
        rows = [(tuple(as_level(x) for x in levels), as_probability(p)) for levels, p in table]
        if not names or any(len(levels) != len(names) for levels, _ in rows):
            raise InputError("a group needs members, and one level for each of them in every row.")
        for column, name in enumerate(names):
            for levels, _ in rows:
                Distribution.of(levels[column], signed=name.startswith("injection:"), finite=name.startswith("demand:"))
        chances = normalised([p for _, p in rows])
        fill(self, names, tuple((row[0], p) for row, p in zip(rows, chances, strict=True) if p > 0))


def _refuse_repeats(ids: Iterable[str], what: str) -> None:
    if len(set(names := list(ids))) < len(names):
        name, count = next(pair for pair in Counter(names).items() if pair[1] > 1)
        raise InputError(f"the {what} {quoted(name)} is used {count} times.")


class LinkNames:
    """`from-to` for each pair of ends, then `from-to#2` and so on."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.used, self.uses = set(taken), Counter[str]()

    def __call__(self, start: str, end: str) -> str:
        name = stem = f"{start}-{end}"
        while name in self.used:
            self.uses[stem] += 1
            name = f"{stem}#{self.uses[stem] + 1}"
        self.used.add(name)
        return name


def _named(links: Sequence[Link]) -> tuple[Link, ...]:
    given = [link.id for link in links if link.id]
    _refuse_repeats(given, "link id")
    if len(given) == len(links):
        return tuple(links)
    name = LinkNames(given)
    return tuple(link if link.id else edited(link, id=name(link.start, link.end)) for link in links)


@dataclass(frozen=True, init=False)
class Network:
    """Nodes joined by lines and arcs. A node that only links mention is a plain junction.

    >>> Network([Node("a", supply=5), Node("b", demand=3)], [Line("a", "b", 4, 0.1)]).links[0].id
    'a-b'
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    groups: tuple[Group, ...]
    source: str | None
    sink: str | None
    notes: tuple[str, ...] = field(compare=False)  # on where it came from, which a study of it repeats
    common_outages: tuple[CommonOutage, ...]

    def __init__(
        self,
        nodes: Iterable[Node] = (),
        links: Iterable[Link] = (),
        *,
        groups: Iterable[Group] = (),
        source: object = None,
        sink: object = None,
        notes: Iterable[str] = (),
        common_outages: Iterable[CommonOutage] = (),
    ) -> None:
        listed, joined = list(nodes), sorted(links, key=lambda link: not link.two_way)
        _refuse_repeats(map(attrgetter("id"), listed), "node id")
        _refuse_repeats((unit.id for node in listed for unit in node.units if unit.id), "unit id")
        _refuse_repeats((store.id for node in listed for store in node.storage if store.id), "storage id")
        _refuse_repeats((each.id for node in listed for each in node.demand_response if each.id), "demand response id")
        known = {node.id for node in listed}
        ends = chain.from_iterable(map(attrgetter("start", "end"), joined))
        junctions = dict.fromkeys(filterfalse(known.__contains__, ends))
        refuse_oversize(len(known) + len(junctions), len(joined) + sum(u.count for n in listed for u in n.units))
        listed += map(Node, junctions)
        if not listed:
            raise InputError("the network has no nodes.")
        terminals = optional_id("source", source), optional_id("sink", sink)
        fill(self, tuple(listed), _named(joined), tuple(groups), *terminals, tuple(notes), tuple(common_outages))
        _refuse_repeats((each.id for each in self.common_outages), "common outage id")
        for end in terminals:
            if end is not None and end not in self.index:
                raise InputError(f"there is no node {quoted(end)}.{suggestion(end, self.index)}")
        self._check_groups()

    @cached_property
    def index(self) -> dict[str, int]:
        """Each node's position in `nodes`."""
        return {node.id: position for position, node in enumerate(self.nodes)}

    @cached_property
    def link_ends(self) -> tuple[list[int], list[int]]:
        """The positions of the links' starts, and of their ends."""
        index = self.index
        return [index[link.start] for link in self.links], [index[link.end] for link in self.links]

    @cached_property
    def stores(self) -> list[tuple[Node, Store, str]]:
        """Each with its node and its name."""
        return [
            (node, store, store.id or f"store {number} at {node.id}")
            for node in self.nodes
            if node.storage
            for number, store in enumerate(node.storage, 1)
        ]

    @cached_property
    def responses(self) -> list[tuple[Node, DemandResponse, str]]:
        """Each with its node and its name."""
        return [
            (node, response, response.id or f"demand response {number} at {node.id}")
            for node in self.nodes
            if node.demand_response
            for number, response in enumerate(node.demand_response, 1)
        ]

    @cached_property
    def has_seasonal_stores(self) -> bool:
        return any(store.is_seasonal for _, store, _ in self.stores)

    @cached_property
    def devices(self) -> list[tuple[Node, Store | DemandResponse, str]]:
        """The stores and then the demand responses: all that makes a step depend on those before it."""
        return [*self.stores, *self.responses]

    @cached_property
    def has_maintenance(self) -> bool:
        return any(unit.maintenance or unit.maintenance_weeks for node in self.nodes for unit in node.units)

    def parts(self) -> Iterator[Link | Unit | Store | DemandResponse]:
        yield from self.links
        for node in self.nodes:
            yield from node.units
            yield from node.storage
            yield from node.demand_response

    @cached_property
    def common_members(self) -> dict[str, list[Link | Unit | Node]]:
        """By the id of a common outage: the components that name it."""
        members = defaultdict[str, list[Link | Unit | Node]](list)
        parts: Iterable[Link | Unit | Node] = chain(self.links, self.nodes, *(node.units for node in self.nodes))
        for part in filter(attrgetter("common_outages"), parts):
            for name in part.common_outages:
                members[name].append(part)
        return dict(members)

    def check_common_outages(self) -> None:
        """Readers add the outages after their members, so this waits until there is a study."""
        known, joint = {each.id for each in self.common_outages}, {m for group in self.groups for m in group.members}
        for name, members in self.common_members.items():
            if name not in known:
                raise InputError(
                    f"the common outage {quoted(name)} has no outage rate. List it under `common_outages`, "
                    f"or set `common_outage_rate`.{suggestion(name, known)}"
                )
            for part in members:
                if (f"capacity:{part.id}" if isinstance(part, Node) else part.id) in joint:
                    raise InputError(f"{quoted(part.id)} cannot be both in a group and in a common outage.")

    @cached_property
    def outage_series(self) -> list[str]:
        """The names of the series that make outage rates vary."""
        varying = [part for part in self.parts() if part.outage_profile]
        return sorted({name for part in varying for name in (part.outage_profile, part.repair_profile) if name})

    def series(self) -> set[str]:
        """The names of all the series that it follows."""
        return set(self._series)

    @cached_property
    def _series(self) -> set[str]:
        names = {link.profile for link in self.links} | {link.reverse_profile for link in self.links}
        names |= {node.profile for node in self.nodes} | {node.supply_profile for node in self.nodes}
        names |= {unit.profile for node in self.nodes for unit in node.units}
        names |= {name for _, device, _ in self.devices for _, name in device.profiles}
        return {name for name in names if name is not None} | {*self.outage_series}

    def _check_groups(self) -> None:
        members = [member for group in self.groups for member in group.members]
        if not members:
            return
        _refuse_repeats(members, "group member")
        known = Counter(link.id for link in self.links)
        known.update(unit.id for node in self.nodes for unit in node.units if unit.id and unit.count == 1)
        known.update(f"{key}:{node.id}" for node in self.nodes for key in NODE_QUANTITIES)
        for member in members:
            if known[member] != 1:
                raise InputError(
                    f"the group member {quoted(member)} must name exactly one link, single unit or "
                    f"quantity of a node.{suggestion(member, known)}"
                )
        if any(link.reverse_capacity is not None and link.id in members for link in self.links):
            raise InputError("a line with a reverse capacity cannot be in a group.")
        if any(part.outage_profile and part.id in members for part in self.parts()):
            raise InputError("a unit or link with an `outage_profile` cannot be in a group.")

    def islands(self) -> list[list[str]]:
        """The sets of nodes that links join, largest first."""
        parts = defaultdict[int, list[str]](list)
        for node, root in zip(self.index, roots(len(self.nodes), zip(*self.link_ends, strict=True)), strict=True):
            parts[root].append(node)
        return sorted(parts.values(), key=len, reverse=True)


def refuse_oversize(nodes: int, components: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"the network has {nodes:,} nodes; the limit is {MAX_NODES:,}.")
    if components > MAX_COMPONENTS:
        raise InputError(f"the network has {components:,} links and units; the limit is {MAX_COMPONENTS:,}.")


def rebuilt(network: Network, nodes: Iterable[Node], links: Iterable[Link]) -> Network:
    """The same groups, common outages, source and sink, with other nodes and links."""
    return replace(network, nodes=tuple(nodes), links=tuple(links))


def with_parts(network: Network, edit: Callable[[Any], Any]) -> Network:
    """With each link, unit, store and demand response replaced by what `edit` makes of it."""
    nodes = []
    for node in network.nodes:
        hosted: dict[str, Any] = {key: tuple(map(edit, getattr(node, key))) for key in HOSTED}
        is_same = all(parts == getattr(node, key) for key, parts in hosted.items())
        nodes.append(node if is_same else replace(node, **hosted))
    return rebuilt(network, nodes, map(edit, network.links))


def with_outage_rate(part: Any, rate: float) -> Any:
    """A rate of 0 leaves nothing for a series to multiply."""
    return replace(part, outage_rate=rate) if rate else with_fixed_rate(part, 0.0)


def with_fixed_rate(part: Any, rate: float) -> Any:
    """The part with this outage rate at every step."""
    return replace(part, outage_rate=rate, outage_profile=None, repair_profile=None)
