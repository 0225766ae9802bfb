"""Turns maintenance into series that multiply the units' capacities, and places what has only a length."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ..model.dates import hours_into_year, step_times
from ..model.errors import InputError, quoted
from ..model.maintenance import Spans
from ..model.network import Node, Unit, rebuilt, with_parts
from ..model.profile import Profile, Series
from ..model.quantity import as_float
from ..model.study import Study

Floats = NDArray[np.float64]
_YEAR_HOURS = 366 * 24
_DEVIATIONS = 2.5  # Garver's slope is about the spread of the capacity that is out, over this
_PASSES = 3  # over the units: the first places each, and the others move it if that helps
_in_service: WeakValueDictionary[object, Series] = WeakValueDictionary()
"""The systems of a credit have most of their maintenance in common, and so share its series."""


class _Calendar:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @cached_property
    def times(self) -> tuple[Any, Any]:
        if (times := step_times(self.profile)) is None:
            raise InputError(
                "maintenance by dates needs a profile that has dates, or is one year long. Or give step numbers from 0."
            )
        return times

    def _dated(self, start: datetime, end: datetime) -> Any:
        """Dates recur in each weather year. In a profile that spans years without being cut into them, they do not."""
        year, hours = self.times
        first, last = hours_into_year(start), hours_into_year(end)
        if year.any() and not self.profile.years and self.profile.durations.sum() > _YEAR_HOURS:
            moment = year * _YEAR_HOURS + hours
            return (moment >= start.year * _YEAR_HOURS + first) & (moment < end.year * _YEAR_HOURS + last)
        if (end.year - start.year) * _YEAR_HOURS + last - first >= _YEAR_HOURS:
            return np.ones(len(hours), np.bool_)
        return (hours >= first) & (hours < last) if first < last else (hours >= first) | (hours < last)

    def is_out(self, unit: Unit) -> Any:
        out = np.zeros(self.profile.steps, np.bool_)
        for start, end in unit.maintenance:
            if isinstance(start, str) and isinstance(end, str):
                out |= self._dated(datetime.fromisoformat(start), datetime.fromisoformat(end))
            elif int(start) < self.profile.steps:
                out[int(start) : int(end)] = True
            else:
                whose = quoted(unit.id) if unit.id else "a unit"
                raise InputError(f"the maintenance of {whose} starts at step {start}, after the profile's last.")
        return out


class _Risk:
    """A region's risk by day of the year, as the sum of exp(net load / slope) over the day's steps (Garver, 1966)."""

    def __init__(self, study: Study, nodes: list[Node], day: Any, calendar: _Calendar) -> None:
        profile, variance = calendar.profile, 0.0
        net_load = np.zeros(profile.steps)
        for node in nodes:
            net_load += node.demand.mean * float(study.load_scale) * profile.factors(study.demand_series(node))
            if node.supply_profile:
                net_load -= node.supply.mean * profile.factors(node.supply_profile)
            for unit in (unit for unit in node.units if unit.capacity.top < np.inf):
                size = as_float(unit.capacity.top)
                variance += unit.count * size**2 * max(unit.outage_rate * (1 - unit.outage_rate), 0.02)
                if unit.profile or unit.maintenance:
                    net_load -= unit.count * size * profile.factors(unit.profile) * ~calendar.is_out(unit)
        self.slope = max(variance**0.5 / _DEVIATIONS, np.ptp(net_load) / 50, 1e-9)
        by_day = np.bincount(day, profile.hours * np.exp((net_load - net_load.max()) / self.slope))
        self.logs = np.log(np.maximum(by_day / by_day.sum(), 1e-300))

    def added(self, size: float, days: int) -> Floats:
        """Return the risk that an outage of this size and length would add, by its first day."""
        more = np.exp(np.minimum(self.logs + size / self.slope, 600)) - np.exp(np.minimum(self.logs, 600))
        return np.lib.stride_tricks.sliding_window_view(more, days).sum(axis=1)

    def take_out(self, size: float, first: int, days: int) -> None:
        self.logs[first : first + days] += size / self.slope


def _one_by_one(node: Node) -> Node:
    """Each of a `count` of units gets weeks of its own, and so an entry and a name of its own."""
    units = []
    for number, unit in enumerate(node.units, 1):
        name = unit.id or f"unit {number} at {node.id}"
        if not unit.maintenance_weeks:
            units.append(unit)
        elif unit.count == 1:
            units.append(replace(unit, id=name))
        else:
            units += [replace(unit, count=1, id=f"{name}#{copy}") for copy in range(1, unit.count + 1)]
    return replace(node, units=tuple(units))


def _day_spans(profile: Profile, day: Any, first: int, days: int) -> Spans:
    """Return the steps of these days in each weather year."""
    years = itertools.pairwise(profile.year_starts.tolist())
    ends = ((start + np.searchsorted(day[start:end], [first, first + days])).tolist() for start, end in years)
    return tuple((start, end) for start, end in ends if start < end)


def placements(study: Study, kept: Mapping[str, Spans] | None = None) -> dict[str, Spans]:
    """Return the steps of each unit that has `maintenance_weeks`. Those that are `kept` stay where they are.

    The largest go first, each to the days on which it adds least to the system's risk and to its own area's.
    """
    profile, nodes, kept = study.load_profile, [*map(_one_by_one, study.network.nodes)], kept or {}
    waiting = [(node, unit) for node in nodes for unit in node.units if unit.maintenance_weeks]
    if not waiting or not profile:
        return {}
    clock = np.cumsum(profile.durations) - profile.durations
    day = np.floor((clock - np.repeat(clock[profile.year_starts[:-1]], np.diff(profile.year_starts))) / 24 + 1e-9)
    day, calendar = day.astype(np.int64), _Calendar(profile)
    if profile.repeats or day.max() > 366:
        raise InputError("`maintenance_weeks` needs the steps of a year in order. For several, set `weather_years`.")

    def region(node: Node) -> str | None:
        return node.area or (node.id if node.demand.top and node.units else None)

    system = _Risk(study, nodes, day, calendar)
    regions = {
        name: _Risk(study, [node for node in nodes if region(node) == name], day, calendar)
        for name in {region(node) for node, _ in waiting if not study.copper_plate} - {None}
    }
    firsts: dict[str, int] = {}
    waiting.sort(key=lambda pair: (pair[1].id not in kept, -pair[1].capacity.mean * pair[1].maintenance_weeks))
    found = {}
    for node, unit in waiting * _PASSES:
        name, days = str(unit.id), max(round(7 * unit.maintenance_weeks), 1)
        if days > len(system.logs):
            raise InputError(f"{quoted(name)} has more `maintenance_weeks` than the profile has weeks.")
        size = unit.capacity.mean * (float(profile.factors(unit.profile).mean()) if unit.profile else 1)
        risks = [system, *([regions[region(node)]] if region(node) in regions else [])]
        for risk in risks if name in firsts else ():
            risk.take_out(-size, firsts[name], days)
        added = np.sum([risk.added(size, days) for risk in risks], axis=0)
        if unit.maintenance:  # it cannot be out twice at once
            is_taken = np.bincount(day, calendar.is_out(unit)) > 0
            added[np.lib.stride_tricks.sliding_window_view(is_taken, days).any(axis=1)] = np.inf
        firsts[name] = int(day[int(kept[name][0][0])]) if kept.get(name) else int(added.argmin())
        for risk in risks:
            risk.take_out(size, firsts[name], days)
        found[name] = _day_spans(profile, day, firsts[name], days)
    return found


def with_placed_maintenance(study: Study, placed: Mapping[str, Spans]) -> Study:
    """Return the study with the `placed` spans for the weeks of its units."""
    if not placed:
        return study

    def dated(part: Any) -> Any:
        if not isinstance(part, Unit) or not part.maintenance_weeks:
            return part
        return replace(part, maintenance=(*part.maintenance, *placed[str(part.id)]), maintenance_weeks=0)

    network = rebuilt(study.network, map(_one_by_one, study.network.nodes), study.network.links)
    return replace(study, network=with_parts(network, dated))


def with_maintenance_as_series(study: Study) -> Study:
    """Return the same study without any `maintenance`. A unit's forced outages go on while its series is 0."""
    if not study.network.has_maintenance:
        return study
    study, profile = with_placed_maintenance(study, placements(study)), study.load_profile
    assert profile
    calendar, names, more = _Calendar(profile), dict[object, str](), dict[str, Series]()

    def following(part: Any) -> Any:
        if not isinstance(part, Unit) or not part.maintenance:
            return part
        if (kind := (part.maintenance, part.profile)) not in names:
            is_in, names[kind] = ~calendar.is_out(part), f"maintenance\n{len(names)}"
            if part.profile:
                own = profile.series[part.profile]
                counts = np.where(is_in, np.array(own.counts), 0)
                more[names[kind]] = Series(tuple(counts) if counts.dtype == object else counts, own.unit)
            else:
                more[names[kind]] = _in_service.setdefault((len(is_in), np.packbits(is_in).tobytes()), Series(is_in))
        return replace(part, maintenance=(), profile=names[kind])

    network = with_parts(study.network, following)
    return replace(study, network=network, load_profile=profile.with_series(more))
