"""Writes a study's nodes and links as vertices and edges, and scales every level to a whole number."""

from __future__ import annotations

import math
from bisect import bisect_right
from fractions import Fraction
from functools import partial

import numpy as np

from ..model.errors import InputError, quoted
from ..model.loading import lazy
from ..model.network import Link, Node, Unit
from ..model.quantity import ZERO, Distribution, Level, as_level, spell
from ..model.study import Study
from .cases import Calendar, Case
from .common import with_independent_parts
from .flow_network import SOURCE, Edge, FlowNetwork, Places
from .scaling import common_denominator, rounded_up, rounding_scale

LARGEST_TOTAL = 2**60  # a few such totals still add up in int64
LARGEST_GROWING_TOTAL = 2**30  # the search for a critical time multiplies two totals
_MOST_LIKE_UNITS = 500  # the binomial coefficients of many more overflow a float
_FINE_SERIES = 10**7  # a series that counts this high has had its digits from floats
_ROUND_ABOVE = 1000  # a coarser common unit than a thousandth leaves nothing to round
_OPEN = Distribution((math.inf,), (1.0,))


def demand_at(curve: tuple[tuple[Level, Level], ...], time: Level) -> Level:
    after = bisect_right([point[0] for point in curve], time)
    if after in (0, len(curve)):
        return curve[max(after - 1, 0)][1]
    (start, low), (end, high) = curve[after - 1], curve[after]
    return as_level(low + Fraction(high - low) * Fraction(time - start) / Fraction(end - start))


def units_together(capacity: Distribution, count: int) -> Distribution | None:
    """The total of `count` units, if they are each on or off and not too many."""
    if not 1 < count <= _MOST_LIKE_UNITS or len(capacity.levels) != 2 or capacity.levels[0] != 0:
        return None
    (_, full), (down, up) = capacity.levels, capacity.probabilities
    return Distribution.gather(
        (k * full if k else 0, math.comb(count, k) * up**k * down ** (count - k)) for k in range(count + 1)
    )


class _Builder:
    def __init__(self, study: Study, calendar: Calendar, case: Case) -> None:
        self.study, self.calendar, self.case = study, calendar, case
        self.vertices = 1
        self.injections: list[tuple[int, Distribution, str]] = []
        self.links: list[tuple[int, int, bool, Distribution, str]] = []
        self.negated: dict[int, Distribution] = {}  # by the id of a demand of the study, which many nodes may share
        self.shifted: dict[str, Level] = {}
        self.terms: list[tuple[int, int, Level]] = []
        self.curves: list[tuple[int, list[Level]]] = []
        self.times = sorted({time for node in study.network.nodes for time, _ in node.demand_curve})

    def vertex(self) -> int:
        self.vertices += 1
        return self.vertices - 1

    def at_step(self, quantity: Distribution, series: str | None) -> tuple[Distribution, str | None]:
        """Fold the series into the levels if this case is a single step."""
        if series is None or self.case.step is None:
            return quantity, series
        assert self.study.load_profile
        count = int(self.calendar.counts[self.case.step, self.calendar.names.index(series)])
        return quantity.scaled(count * self.study.load_profile.series[series].unit), None

    def vary(self, vertex: int, series: str, amount: Level) -> None:
        assert self.study.load_profile
        unit = self.study.load_profile.series[series].unit
        self.terms.append((vertex, self.calendar.names.index(series), as_level(amount * unit)))

    def add_demand(self, vertex: int, node: Node) -> None:
        name = f"demand:{node.id}"
        demand = self.case.given.get(name, node.demand)
        if not (self.study.load_profile or node.demand_curve) and id(demand) in self.negated:
            self.injections.append((vertex, self.negated[id(demand)], name))
            return
        key, demand = id(demand), demand.scaled(self.study.load_scale)
        if node.demand_curve:
            levels = [demand_at(node.demand_curve, time) * self.study.load_scale for time in self.times]
            self.curves.append((vertex, levels))
        if demand.is_zero:
            return
        demand, series = self.at_step(demand, self.study.demand_series(node))
        if series:
            self.vary(vertex, series, -demand.top)
            return
        self.negated[key] = Distribution(tuple(-x for x in demand.levels[::-1]), demand.probabilities[::-1])
        self.injections.append((vertex, self.negated[key], name))

    def add_supply(self, vertex: int, supply: Distribution, series: str | None, name: str) -> None:
        supply, series = self.at_step(supply, series)
        if supply.is_zero:
            return
        if series is None:
            self.injections.append((vertex, supply, name))
        elif not supply.is_random:
            self.vary(vertex, series, supply.top)
        else:
            # Only fixed injections can vary, so the plant gets a vertex and its outage an edge.
            plant = self.vertex()
            self.vary(plant, series, supply.top)
            self.links.append((plant, vertex, False, Distribution((0, math.inf), supply.probabilities), name))

    def add_units(self, vertex: int, unit: Unit, name: str) -> None:
        capacity = self.case.given.get(unit.id or "") or unit.capacity.with_outage(unit.outage_rate)
        if unit.profile is None and (together := units_together(capacity, unit.count)):
            self.add_supply(vertex, together, None, name)
            return
        for copy in range(unit.count):
            self.add_supply(vertex, capacity, unit.profile, f"{name} #{copy + 1}" if unit.count > 1 else name)

    def add_injection(self, entry: int, exit_: int, injection: Distribution, name: str) -> None:
        """What it supplies and what it demands both pass the node's capacity."""
        most_demand = -injection.levels[0]
        if entry == exit_ or most_demand <= 0 or injection.top <= 0:
            self.add_supply(exit_ if most_demand > 0 else entry, injection, None, name)
            return
        # The exit always demands the most. A supply of the rest makes that good directly, and any more enters the node.
        giver, raised = self.vertex(), tuple(level + most_demand for level in injection.levels)
        self.injections += [(exit_, Distribution((-most_demand,), (1.0,)), "")]
        self.injections += [(giver, Distribution(raised, injection.probabilities), name)]
        self.links += [
            (giver, exit_, False, Distribution((most_demand,), (1.0,)), ""),
            (giver, entry, False, _OPEN, ""),
        ]
        self.shifted[name] = -most_demand

    def add_node(self, node: Node, entry: int, exit_: int) -> None:
        given = self.case.given
        self.add_demand(exit_, node)
        if given or node.supply is not ZERO:
            name = f"supply:{node.id}"
            self.add_supply(entry, given.get(name, node.supply), node.supply_profile, name)
        if given or node.injection is not ZERO:
            name = f"injection:{node.id}"
            self.add_injection(entry, exit_, given.get(name, node.injection), name)
        for number, unit in enumerate(node.units, 1):
            self.add_units(entry, unit, unit.id or f"unit {number} at {node.id}")

    def add_arc(self, tail: int, head: int, capacity: Distribution, series: str | None, name: str) -> None:
        capacity, series = self.at_step(capacity, series)
        if series is None:
            self.links.append((tail, head, False, capacity, name))
            return
        # A varying limit is a demand of that size, which either end may serve, and an equal supply at the head.
        toll = self.vertex()
        self.vary(toll, series, -capacity.top)
        self.vary(head, series, capacity.top)
        self.links += [(tail, toll, False, _OPEN, ""), (head, toll, False, _OPEN, "")]

    def add_shared(
        self, start: tuple[int, int], end: tuple[int, int], two_way: bool, capacity: Distribution, name: str
    ) -> None:
        """One capacity between two (entry, exit) pairs."""
        if not two_way or (start[0] == start[1] and end[0] == end[1]):
            self.links.append((start[1], end[0], two_way, capacity, name))
            return
        near, far = self.vertex(), self.vertex()
        self.links.append((near, far, False, capacity, name))
        for entry, exit_ in (start, end):
            self.links += [(exit_, near, False, _OPEN, ""), (far, entry, False, _OPEN, "")]

    def add_link(self, link: Link, start: tuple[int, int], end: tuple[int, int]) -> None:
        given = self.case.given.get(link.id)
        if link.reverse_capacity is None and link.profile is None:
            self.add_shared(start, end, link.two_way, given or link.capacity.with_outage(link.outage_rate), link.id)
            return
        if link.outage_rate and not given:
            middle = self.vertex()
            self.add_shared(start, (middle, middle), link.two_way, _OPEN.with_outage(link.outage_rate), link.id)
            start = middle, middle
        forward = given or link.capacity
        self.add_arc(start[1], end[0], forward, link.profile, link.id)
        if link.reverse_capacity is not None:
            self.add_arc(end[1], start[0], Distribution.of(link.reverse_capacity), link.reverse_profile, link.id)
        elif link.two_way:
            self.add_arc(end[1], start[0], forward, link.profile, link.id)

    def add_network(self) -> Places:
        network, plate = self.study.network, self.study.copper_plate
        pairs: list[tuple[int, int]] = []
        for node in network.nodes:
            entry = exit_ = 1 if plate and pairs else self.vertex()
            limit = self.case.given.get(f"capacity:{node.id}")
            if limit is None and node.capacity is not None:
                limit = node.capacity.with_outage(node.outage_rate)
            if limit is not None and not plate:
                exit_ = self.vertex()
                self.links.append((entry, exit_, False, limit, f"capacity:{node.id}"))
            pairs.append((entry, exit_))
            if self.study.analysis != "max_flow":
                self.add_node(node, entry, exit_)
        starts, ends = network.link_ends
        if not plate:
            for link, start, end in zip(network.links, starts, ends, strict=True):
                self.add_link(link, pairs[start], pairs[end])
        if network.source is not None and network.sink is not None:
            self.add_terminals(pairs[network.index[network.source]][0], pairs[network.index[network.sink]][1])
        entries, exits = np.array(pairs, np.int64).T
        two_way = np.array([link.two_way for link in network.links], np.bool_)
        return Places(entries, exits, np.array(starts, np.int64), np.array(ends, np.int64), two_way)

    def add_terminals(self, source: int, sink: int) -> None:
        """A demand that is always just out of reach makes the unmet demand measure the maximum flow."""
        nx = lazy("networkx")
        graph = nx.DiGraph()
        graph.add_nodes_from((source, sink))
        for tail, head, two_way, capacity, _ in self.links:
            if capacity.top == math.inf:
                graph.add_edges_from([(tail, head), (head, tail)][: 1 + two_way])
        if nx.has_path(graph, source, sink):
            raise InputError("links of unlimited capacity join the source to the sink, so the flow has no limit.")
        finite = sum(max((x for x in link[3].levels if x != math.inf), default=0) for link in self.links)
        self.injections += [(source, _OPEN, "source"), (sink, Distribution((-finite - 1,), (1.0,)), "sink")]

    def net(self, keep_levels: bool) -> FlowNetwork:
        places = self.add_network()
        resolution = self.study.resolution
        quantities = [entry[1] for entry in self.injections] + [entry[3] for entry in self.links]
        distinct = {id(x): x for quantity in quantities for x in quantity.levels}  # hashing a fraction is slow
        exact = [*distinct.values()]
        exact += [x for _, curve in self.curves for x in curve]
        if resolution:
            exact = [resolution]
        peaks = self.calendar.counts.max(axis=0, initial=0).tolist()
        exact += [amount for _, series, amount in self.terms if peaks[series] < _FINE_SERIES]
        fine = [amount for _, series, amount in self.terms if peaks[series] >= _FINE_SERIES]
        most = LARGEST_GROWING_TOTAL if self.curves else LARGEST_TOTAL
        scale = common_denominator([*exact, *fine])
        rounding = (
            rounding_scale(self.study, exact, fine, partial(self.reach, peaks), most) if scale > _ROUND_ABOVE else None
        )
        exact, scale = exact + fine, rounding or scale
        if scale > 10**300:
            self.refuse(exact)

        def whole(level: Level, rounded: bool = True) -> int:
            if isinstance(level, float):
                return 4 * LARGEST_TOTAL
            if resolution and rounded:
                return int(round(Fraction(level) / Fraction(resolution)) * resolution * scale)
            if scale % level.denominator:
                return rounded_up(level, scale)
            return level.numerator * (scale // level.denominator)

        net = FlowNetwork([0] * self.vertices, [], scale, places=places, times=tuple(map(float, self.times)))
        net.rounding = max(peaks if fine else [1]) / scale if rounding else 0.0
        net.names = dict(zip(places.exit.tolist(), self.study.network.index, strict=True))
        net.terms = [(vertex, series, whole(amount, False)) for vertex, series, amount in self.terms]
        for vertex, curve in self.curves:
            before = net.growth.get(vertex, [0] * len(curve))
            net.growth[vertex] = [x - whole(-y) for x, y in zip(before, curve, strict=True)]
        scaled = {key: whole(level) for key, level in distinct.items()}.__getitem__
        for vertex, quantity, name in self.injections:
            if len(quantity.levels) == 1 and (level := scaled(id(quantity.levels[0]))) <= 0:
                net.injection[vertex] += level
            else:
                net.add_injection(vertex, map(scaled, map(id, quantity.levels)), quantity.probabilities, name)
        if self.shifted:
            net.edges = [e._replace(shift=e.shift + whole(self.shifted.get(e.name, 0))) for e in net.edges]
        net.edges += [
            Edge(tail, head, two_way, tuple(map(scaled, map(id, quantity.levels))), quantity.probabilities, name)
            for tail, head, two_way, quantity, name in self.links
        ]
        if resolution or rounding:
            net.edges = [edge.with_levels(edge.levels) for edge in net.edges]
        if self.limit(net, keep_levels) > most:
            self.refuse(exact)
        return net

    def reach(self, peaks: list[int]) -> Level:
        """At least the total that `limit` will find, in the user's units."""
        demand = sum(max(-quantity.levels[0], 0) for _, quantity, _ in self.injections) + sum(
            curve[-1] for _, curve in self.curves
        )
        demand += sum(max(amount, -amount) * peaks[series] for _, series, amount in self.terms)
        return Fraction(101, 100) * (
            demand + sum(min(q.top - min(q.levels[0], 0), demand) for _, q, _ in self.injections)
        )

    def limit(self, net: FlowNetwork, keep_levels: bool) -> int:
        """Cut levels down to what could ever be used, and return the total that sums can reach."""
        peaks = self.calendar.counts.max(axis=0, initial=0).tolist()
        swings = [coefficient * peaks[series] for _, series, coefficient in net.terms]
        net.ceiling = sum(curve[-1] for curve in net.growth.values())
        net.ceiling -= sum(net.injection) + sum(swing for swing in swings if swing < 0)
        total = net.ceiling + 1 + sum(swing for swing in swings if swing > 0)
        total += sum(min(edge.levels[-1], net.ceiling + 1) for edge in net.edges if edge.tail == SOURCE)
        least = LARGEST_TOTAL // (len(net.edges) + 1) * keep_levels
        of_supplies, of_links = max(net.ceiling + 1, least), max(total, least)
        net.edges = [edge.clipped(of_supplies if edge.tail == SOURCE else of_links) for edge in net.edges]
        return total

    def refuse(self, exact: list[Level]) -> None:
        named = [(quantity, name) for _, quantity, name in self.injections]
        named += [(quantity, name) for *_, quantity, name in self.links]
        levels = [(x, name) for quantity, name in named for x in quantity.levels if x != math.inf]
        levels += [(x, "the demand over time") for x in exact[-1:] if x != math.inf]
        large = max(levels, key=lambda pair: max(pair[0], -pair[0]))
        fine = max(levels, key=lambda pair: Fraction(pair[0]).denominator)
        raise InputError(
            "the levels are too large or too fine for exact arithmetic: they run from "
            f"{quoted(spell(fine[0]))} ({fine[1]}) to {quoted(spell(large[0]))} ({large[1]}). "
            "Round them, or set `resolution:` in the study, for example to 0.001."
        )


def build_flow_network(study: Study, calendar: Calendar, case: Case, keep_levels: bool = False) -> FlowNetwork:
    """Levels too high to matter are merged, unless `keep_levels` asks for the user's own states."""
    if study.network.common_outages:
        study = with_independent_parts(study, case.down)
    return _Builder(study, calendar, case).net(keep_levels)
