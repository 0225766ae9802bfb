"""A study's capacities and demands as *slots*, each of which follows one variable's level and one series."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..flow.graph import SOURCE
from ..flow.jit import Array
from ..model.network import Link, Node, Unit
from ..model.profile import Profile
from ..model.quantity import Distribution, Level, as_float
from ..model.repairs import group_repair_hours
from ..model.response import DemandResponse
from ..model.storage import Store
from ..model.study import Study
from ..problems.builder import units_together
from ..problems.outages import CERTAIN, lagging_chain, outage_kind
from ..problems.storage_bounds import run_of_river

COMMON = "common"
"""Starts the key of a common outage's variable. Two studies share it only at the same rate."""
_OPEN = Distribution((math.inf,), (1.0,))
_PLATE = 1  # the vertex that joins the nodes of a copper plate
_ONLY_PLANNED = 0.01  # stands for the usual rate of a part that is only ever out for sure


@dataclass(frozen=True)
class VaryingChain:
    """The outages of parts whose chance of being out is `scale` times the `factors` of each step.

    Many kinds of part may share their factors, and no more than those is kept for each step.
    """

    digest: bytes  # equal for equal chains
    factors_digest: bytes = field(compare=False)
    factors: Array = field(compare=False)
    scale: float = field(compare=False)
    changes: tuple[Array, Array] | None = field(compare=False)  # if the outages lag: chances of failing, and of repair

    @property
    def rates(self) -> Array:
        rates = self.scale * self.factors
        return np.where(rates > CERTAIN, 1.0, rates)


class Timing(NamedTuple):
    repair_hours: float | None = None  # None: each step draws it anew
    lags: bool = False  # the part's `outage_lag`
    varying: VaryingChain | None = None


class Slot(NamedTuple):
    key: Hashable  # of its variable
    values: Sequence[float]  # by the variable's level in this study, the worst first
    series: str | None
    tail: int  # for a demand, its vertex
    head: int = -1
    component: int = -1
    is_load: bool = False  # a demand that the forecast's error multiplies
    common: tuple[Hashable, ...] = ()  # the keys of the common outages that take it to 0


class Layout:
    """One study's slots, and the chances of its variables' levels.

    For `histories`, each unit has a variable of its own. A rate that varies is stood in for by a usual one. A store is
    a supply of its inflow alone. With `is_one_bus`, all the nodes of a copper plate share one vertex.
    """

    def __init__(self, study: Study, histories: bool, is_one_bus: bool = False) -> None:
        network = study.network
        self.study, self.vertices = study, 1 + study.copper_plate
        self.chances: dict[Hashable, Sequence[float]] = {}
        self.histories, self.is_one_bus = histories, is_one_bus and study.copper_plate and not network.responses
        self.kinds: dict[Hashable, tuple[float, Timing]] = {}  # of outages that vary, each with its usual rate
        self.timings: dict[Hashable, Timing] = {}
        self.digests: dict[str | None, bytes] = {}  # of the series of outage rates
        self.stores: list[tuple[Store | DemandResponse, int, int]] = []  # each with its node's number and its slot
        self.inflows: dict[str, Array] = {}
        self.joint: dict[str, tuple[Hashable, list[Level]]] = {}
        self.edges: list[Slot] = []
        self.demands: list[Slot] = []
        self.components = [(link.id, "link") for link in network.links]
        for group in network.groups:
            signs = [-1 if member.startswith("demand:") else 1 for member in group.members]
            rows = sorted(group.table, key=lambda row: np.dot(signs, np.clip([*map(as_float, row[0])], -1e99, 1e99)))
            key = self._key(group.members, [p for _, p in rows], Timing(group_repair_hours(network, group.members)))
            self.joint |= {name: (key, [row[0][i] for row in rows]) for i, name in enumerate(group.members)}
        self.common: dict[str, Hashable] = {}
        for outage in study.common_outages:
            chances = outage.outage_rate, 1 - outage.outage_rate
            self.common[outage.id] = self._key((COMMON, outage.id, chances), chances, Timing(outage.repair_hours))
        self.ends = [self._add_node(node) for node in network.nodes]
        for node, store, _ in network.devices:
            self._add_store(store, network.index[node.id])
        for number, link in enumerate(() if study.copper_plate else network.links):
            self._add_link(link, number, self.ends[network.index[link.start]], self.ends[network.index[link.end]])

    def _key(self, name: Hashable, chances: Sequence[float], timing: Timing) -> Hashable:
        """Two studies share the variables of equal keys. Those that change over time must do so alike."""
        digest = timing.varying.digest if timing.varying else None
        key = (name, tuple(chances), timing.repair_hours, timing.lags, digest) if self.histories or digest else name
        self.chances[key], self.timings[key] = chances, timing
        return key

    def _variable(
        self, kind: str, name: str, own: Distribution, timing: Timing | None = None
    ) -> tuple[Hashable, Sequence[Level]]:
        if name in self.joint and kind not in ("copy", "store", "response"):
            return self.joint[name]
        way = -1 if kind == "demand" else 1
        return self._key((kind, name), own.probabilities[::way], timing or Timing()), own.levels[::way]

    def _varying_chain(self, profile: Profile, part: Unit | Link | Store | DemandResponse) -> VaryingChain:
        if part.outage_lag:
            rates, fails, mends = lagging_chain(profile, part)
            digest = hashlib.sha256(rates.tobytes() + (mends.tobytes() if self.histories else b"")).digest()
            return VaryingChain(digest, digest, rates, 1.0, (fails, mends))
        factors = profile.factors(part.outage_profile)
        if part.outage_profile not in self.digests:
            self.digests[part.outage_profile] = hashlib.sha256(factors.tobytes()).digest()
        of_factors = self.digests[part.outage_profile]
        own = part.outage_rate, part.repair_hours if self.histories else None
        return VaryingChain(of_factors + repr(own).encode(), of_factors, factors, part.outage_rate, None)

    def _failing(
        self, part: Unit | Link | Store | DemandResponse, capacity: Distribution
    ) -> tuple[Distribution, Timing]:
        profile = self.study.load_profile
        if not (profile and part.outage_profile):
            return capacity.with_outage(part.outage_rate), Timing(part.repair_hours, part.outage_lag)
        if (kind := outage_kind(part)) not in self.kinds:
            chain = self._varying_chain(profile, part)
            rates = chain.rates
            weights = profile.hours * (rates < 1) * rates  # the steps of high rates hold most of the risk
            usual = float((weights * rates).sum()) / (float(weights.sum()) or 1)
            timing = Timing(part.repair_hours, part.outage_lag, chain)
            self.kinds[kind] = usual or _ONLY_PLANNED, timing
        usual, timing = self.kinds[kind]
        return capacity.with_outage(usual), timing

    def _values(self, levels: Sequence[Level], series: str | None = None) -> list[float]:
        step = self.study.resolution if series is None else 0
        return [as_float(round(Fraction(x) / Fraction(step)) * step if step and x != math.inf else x) for x in levels]

    def _add_edge(
        self,
        variable: tuple[Hashable, Sequence[Level]],
        series: str | None,
        tail: int,
        head: int,
        component: int = -1,
        common: Sequence[str] = (),
    ) -> None:
        keys = tuple(self.common[name] for name in common if name in self.common) if common else ()
        values = self._values(variable[1], series)
        self.edges.append(Slot(variable[0], values, series, tail, head, component, common=keys))

    def _add_units(self, unit: Unit, name: str, entry: int) -> None:
        self.components.append((name, "unit"))
        (each, timing), component = self._failing(unit, unit.capacity), len(self.components) - 1
        is_apart = self.histories or bool(unit.outage_profile)
        together = each if unit.count == 1 else None if is_apart else units_together(each, unit.count)
        for copy in range(1 if together else unit.count):
            key = ("unit", name, together) if together else ("copy", f"{name} #{copy}", each)
            self._add_edge(self._variable(*key, timing), unit.profile, SOURCE, entry, component, unit.common_outages)

    def _add_store(self, store: Store | DemandResponse, node: int) -> None:
        assert self.study.load_profile
        kind, end = ("store", 0) if isinstance(store, Store) else ("response", 1)
        place = sum(own == node and isinstance(other, type(store)) for other, own, _ in self.stores)
        key, ups = self._variable(kind, store.id or f"{node} {place}", *self._failing(store, _OPEN))
        name = f"inflow\n{len(self.stores)}" if store.inflow else None
        if name:
            passed = run_of_river(self.study.load_profile, store)
            self.inflows[name] = np.array(passed.counts, float) * float(passed.unit / Fraction(store.inflow))
        self.stores.append((store, node, len(self.edges)))
        self._add_edge((key, [store.inflow if up else 0 for up in ups]), name, SOURCE, self.ends[node][end])

    def _add_node(self, node: Node) -> tuple[int, int, int]:
        """Returns its entry, its exit and the edge of its capacity, or -1."""
        study, entry, limit = self.study, self.vertices, -1
        timing = Timing(node.repair_hours)
        is_limited = (node.capacity is not None or f"capacity:{node.id}" in self.joint) and not study.copper_plate
        if self.is_one_bus:
            entry = exit_ = _PLATE
        else:
            exit_, self.vertices = entry + is_limited, entry + is_limited + 1
        if is_limited:
            own, limit = (node.capacity or _OPEN).with_outage(node.outage_rate), len(self.edges)
            self._add_edge(
                self._variable("capacity", f"capacity:{node.id}", own, timing),
                None,
                entry,
                exit_,
                common=node.common_outages,
            )
        if study.copper_plate and not self.is_one_bus:
            for ends in ((entry, _PLATE), (_PLATE, entry)):
                self._add_edge(self._variable("plate", "", _OPEN), None, *ends)
        if not node.demand.is_zero or f"demand:{node.id}" in self.joint:
            (key, levels), series = (
                self._variable("demand", f"demand:{node.id}", node.demand),
                study.demand_series(node),
            )
            values = self._values([x * study.load_scale for x in levels], series)
            self.demands.append(Slot(key, values, series, exit_, is_load=True))
        if not node.supply.is_zero or f"supply:{node.id}" in self.joint:
            supply = self._variable("supply", f"supply:{node.id}", node.supply, timing)
            self._add_edge(supply, node.supply_profile, SOURCE, entry)
        if not node.injection.is_zero or f"injection:{node.id}" in self.joint:
            key, levels = self._variable("injection", f"injection:{node.id}", node.injection, timing)
            self._add_edge((key, [max(x, 0) for x in levels]), None, SOURCE, entry)
            self.demands.append(Slot(key, self._values([-min(x, 0) for x in levels]), None, exit_))
        for number, unit in enumerate(node.units, 1):
            self._add_units(unit, unit.id or f"unit {number} at {node.id}", entry)
        return entry, exit_, limit

    def _add_link(self, link: Link, number: int, start: tuple[int, ...], end: tuple[int, ...]) -> None:
        """An arc each way, since flows in both directions would cancel."""
        if link.reverse_capacity is None:
            forward = backward = self._variable("link", link.id, *self._failing(link, link.capacity))
        else:
            key, ups = self._variable("link", link.id, *self._failing(link, _OPEN))
            forward, backward = (
                (key, [x if up else 0 for up in ups]) for x in (link.capacity.top, link.reverse_capacity)
            )
        self._add_edge(forward, link.profile, start[1], end[0], number, link.common_outages)
        if link.two_way:
            series = link.profile if link.reverse_capacity is None else link.reverse_profile
            self._add_edge(backward, series, end[1], start[0], number, link.common_outages)

    @cached_property
    def series(self) -> tuple[dict[str | None, int], list[Array]]:
        """Each one's column, and the columns of factors. Column 0 is all 1."""
        profile = self.study.load_profile
        if profile is None:
            return {None: 0}, [np.ones(1)]
        used = {slot.series for slot in (*self.edges, *self.demands)}
        used |= {name for store, _, _ in self.stores for _, name in store.profiles}
        names = [None, *(name for name in profile.series if name in used), *self.inflows]
        factors = [self.inflows[name] if name in self.inflows else profile.factors(name) for name in names]
        return {name: number for number, name in enumerate(names)}, factors

    @cached_property
    def peaks(self) -> Array:
        """By column."""
        return np.array([factors.max() for factors in self.series[1]])

    def most_demand(self) -> float:
        columns = self.series[0]
        highest = sum(max(slot.values) * self.peaks[columns[slot.series]] for slot in self.demands)
        return highest * max(as_float(self.study.load_factors.top), 1)
