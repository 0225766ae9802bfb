"""A study in a few lines, for `distrel check` and the report."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache
from operator import attrgetter
from typing import Any

from .loading import lazy
from .network import NODE_QUANTITIES, Network, Node
from .phrases import listed, plain
from .profile import Series
from .quantity import ZERO, Distribution, Level, as_float, sign
from .study import Study


def _sizes(network: Network) -> Iterator[int]:
    """The number of levels of each independent quantity outside the groups."""

    def size(quantity: Distribution, rate: float) -> int:
        is_on_or_off = len(quantity.levels) == 1 and 0 < rate < 1 and sign(quantity.levels[0])
        return 2 if is_on_or_off else len(quantity.with_outage(rate).levels)

    grouped = {member for group in network.groups for member in group.members}
    yield from (size(link.capacity, link.outage_rate) for link in network.links if link.id not in grouped)
    for key in NODE_QUANTITIES:
        for node, quantity in zip(network.nodes, map(attrgetter(key), network.nodes), strict=True):
            is_random = quantity is not None and (len(quantity.levels) > 1 or key == "capacity")
            if is_random and f"{key}:{node.id}" not in grouped:
                yield size(quantity, node.outage_rate if key == "capacity" else 0)
    for unit in (unit for node in network.nodes for unit in node.units if unit.id not in grouped):
        yield from [size(unit.capacity, unit.outage_rate)] * unit.count


def _states(network: Network) -> str:
    sizes = [size for size in _sizes(network) if size > 1] + [len(group.table) for group in network.groups]
    sizes += [2 for each in network.common_outages if each.outage_rate and each.id in network.common_members]
    power = sum(map(math.log10, sizes))
    count = f"{math.prod(sizes):,}" if power < 12 else f"{10 ** (power % 1):.1f}e{int(power)}"
    return f"{count}, of {len(sizes):,} random quantities"


def _amount(value: float, unit: str) -> str:
    return plain(value, unit, 10)


def _balance(study: Study, ids: Iterable[str]) -> tuple[float, float, float]:
    """The highest supply, the mean supply and the highest demand of some nodes, before any profile."""
    highest = mean = demand = taken = 0.0
    for node in map(study.network.nodes.__getitem__, map(study.network.index.__getitem__, ids)):
        demand += as_float(node.demand.top + node.demand_curve[-1][1] if node.demand_curve else node.demand.top)
        for unit in node.units:
            if unit.count and unit.outage_rate < 1:
                highest += as_float(unit.capacity.top) * unit.count
                mean += unit.capacity.mean * (1 - unit.outage_rate) * unit.count
        if node.supply is not ZERO:
            highest, mean = highest + as_float(node.supply.top), mean + node.supply.mean
        if node.injection is not ZERO:
            highest += max(as_float(node.injection.top), 0)
            mean += sum(max(as_float(x), 0) * p for x, p in node.injection.items())
            taken -= min(as_float(node.injection.levels[0]), 0)
    return highest, mean, (study.load_scale and demand * as_float(study.load_scale)) + taken


def demands(study: Study) -> Iterator[tuple[Node, Distribution, Distribution, Series | None]]:
    """Each node with its demand, its injection and its demand's series, the joint tables taken into account."""
    joint = {
        member: Distribution.gather((levels[column], p) for levels, p in group.table)
        for group in study.network.groups
        for column, member in enumerate(group.members)
    }
    for node in study.network.nodes:
        name = study.demand_series(node)
        series = study.load_profile.series[name] if study.load_profile and name else None
        yield (
            node,
            joint.get(f"demand:{node.id}", node.demand),
            joint.get(f"injection:{node.id}", node.injection),
            series,
        )


def peak_demands(study: Study) -> dict[str, Fraction]:
    """By node: the most that it ever asks for, a negative injection included."""
    return {
        node.id: Fraction(demand.top * study.load_scale * study.load_factors.top) * (own.peak if own else 1)
        - Fraction(min(injection.levels[0], 0))
        for node, demand, injection, own in demands(study)
    }


def mean_demand(study: Study) -> float:
    """Over a profile, the energy."""
    profile, total = study.load_profile, 0.0
    hours = float(profile.hours.sum()) if profile else 1.0
    summed = cache(lambda name: float(profile.factors(name) @ profile.hours) if profile else 1.0)
    for node, demand, injection, _ in demands(study):
        total += demand.mean * float(study.load_scale) * study.load_factors.mean * summed(study.demand_series(node))
        if injection is not ZERO:
            total -= hours * sum(as_float(x) * p for x, p in injection.items() if x < 0)
    return total


def demand_by_step(study: Study) -> Any:
    """The mean total at each step of the profile."""
    assert study.load_profile
    peaks: dict[str | None, float] = defaultdict(float)
    for node in study.network.nodes:
        peaks[study.demand_series(node)] += node.demand.mean * float(study.load_scale)
    return sum(peak * study.load_profile.factors(name) for name, peak in peaks.items())


def peak_factor(study: Study, series: str | None) -> Level:
    """The highest value of a series. Without a name it is 1."""
    if series is None or study.load_profile is None:
        return 1
    return study.load_profile.series[series].peak


def peak_supply(study: Study, level: Level, series: str | None) -> Level:
    return level if series is None else level * peak_factor(study, series)


def total_supply(study: Study) -> float:
    """At least all that can be supplied at once, without what is unlimited."""
    network, amounts = study.network, list[Level]()
    for node in network.nodes:
        amounts += [peak_supply(study, node.supply.top, node.supply_profile), node.injection.top]
        amounts += [peak_supply(study, unit.capacity.top, unit.profile) * unit.count for unit in node.units]
    for _, device, _ in network.devices:
        output, series = device.parameter("output")
        amounts.append(peak_supply(study, output or 0, series))
    amounts += [
        max(levels) for group in network.groups for levels in zip(*(row for row, _ in group.table), strict=True)
    ]
    return sum(as_float(amount) for amount in amounts if 0 < amount < math.inf)


def _tightest_step(study: Study) -> tuple[int, float, float]:
    """The step with the least reserve, and its supply with everything up and its demand."""
    profile = study.load_profile
    assert profile
    amounts: dict[str | None, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for node, demand, injection, _ in demands(study):
        amounts[study.demand_series(node)][1] += as_float(demand.top * study.load_scale)
        amounts[None][1] -= min(as_float(injection.levels[0]), 0)
        amounts[None][0] += max(as_float(injection.top), 0)
        amounts[node.supply_profile][0] += as_float(node.supply.top)
        for unit in node.units:
            amounts[unit.profile][0] += as_float(unit.capacity.top) * unit.count if unit.count else 0
    np = lazy("numpy")
    supply, demand = totals = np.zeros((2, profile.steps))
    for name, pair in amounts.items():
        totals += np.outer(pair, profile.factors(name))
    step = int((supply - demand).argmin())
    return step, float(supply[step]), float(demand[step])


def study_facts(study: Study) -> list[tuple[str, str]]:
    network, unit = study.network, study.unit
    lines, units = (
        sum(map(attrgetter("two_way"), network.links)),
        sum(u.count for node in network.nodes for u in node.units),
    )
    facts = [
        (
            "Analysis",
            study.analysis
            + (", generation alone (copper plate)" if study.copper_plate else "")
            + (", by a DC power flow" if study.is_dc else ""),
        ),
        (
            "Size",
            f"{len(network.nodes):,} nodes, {lines:,} lines, {len(network.links) - lines:,} arcs, {units:,} units",
        ),
        ("States", _states(network)),
    ]
    if study.analysis == "max_flow":
        facts.append(("Flow", f"from {network.source} to {network.sink}"))
    else:
        highest, mean, demand = _balance(study, network.index)
        has_reserve = demand > 0 and highest < math.inf and not study.load_profile
        reserve = f", a reserve of {highest / demand - 1:.1%}" if has_reserve else ""
        average, basis = plain(mean, unit, 6), (", at nameplate" if study.load_profile else "")
        facts.append(("Supply", f"{_amount(highest, unit)} with everything up{basis}, {average} on average"))
        facts.append(
            ("Demand", f"{_amount(demand, unit)} at most{' before the profile' if study.load_profile else ''}{reserve}")
        )
    if stores := [store for _, store, _ in network.stores]:
        power, energy = (as_float(sum(getattr(store, key) for store in stores)) for key in ("power", "energy"))
        facts.append(
            ("Storage", f"{len(stores):,}, of {_amount(power, unit)} and {_amount(energy, unit and unit + 'h')} in all")
        )
    if responses := [response for _, response, _ in network.responses]:
        power, shifting = as_float(sum(each.power for each in responses)), sum(each.shifts for each in responses)
        facts.append(("Demand response", f"{len(responses):,}, of {_amount(power, unit)} in all; {shifting:,} shift"))
    if network.has_maintenance:
        every = [each for node in network.nodes for each in node.units]
        dated, placed = (sum(u.count for u in every if getattr(u, key)) for key in ("maintenance", "maintenance_weeks"))
        facts.append(("Maintenance", f"{dated:,} units at given times, and {placed:,} placed to level the risk"))
    if factors := study.load_uncertainty:
        low, high = (f"{as_float(level):g}" for level in (factors.levels[0], factors.top))
        facts.append(("Forecast error", f"{len(factors.levels):,} factors on all the demand, from {low} to {high}"))
    if profile := study.load_profile:
        lengths = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (profile.durations.min(), profile.durations.max())))
        facts.append(("Profile", f"{profile.steps:,} steps of {lengths} h, {len(profile.series):,} series"))
        if profile.years:
            facts.append(("Weather years", listed([year.name for year in profile.years])))
        step, supply, demand = _tightest_step(study)
        if demand > 0 and supply < math.inf:
            when = profile.labels[step] if profile.labels else f"step {step + 1:,}"
            amounts = (plain(amount, unit, 6) for amount in (supply, demand))
            reserve = "{} for {}, with everything up and each series as it is then".format(*amounts)
            facts.append(("Least reserve", f"{supply / demand - 1:.1%} at {when}: {reserve}"))
    islands = network.islands()
    facts.append(("Islands", "none: the network is connected" if len(islands) == 1 else f"{len(islands):,}"))
    for island in islands[:8] if len(islands) > 1 else []:
        highest, _, demand = _balance(study, island)
        facts.append(("", f"{listed(island)}: supply {_amount(highest, unit)}, demand {_amount(demand, unit)}"))
    return facts
