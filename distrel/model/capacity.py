"""The peak demand and the capacity by kind, which a reserve margin is stated in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from .facts import demand_by_step, mean_demand, peak_supply, total_supply
from .fields import edited
from .loading import lazy
from .network import Node
from .profile import SYSTEM
from .quantity import as_float
from .study import Study


class Capacity(NamedTuple):
    """With everything up. Maintenance makes no difference."""

    steady: float  # of units and supplies that follow no series
    varying: float  # of those that do: the sum of their highest outputs
    storage: float
    response: float

    @property
    def dependable(self) -> float:
        """What counts toward a reserve margin."""
        return self.steady + self.storage + self.response


def steady_and_varying(study: Study, nodes: Iterable[Node]) -> tuple[float, float]:
    """Return these nodes' capacity without a series, and the most that their supplies with one give."""
    steady = varying = 0.0
    for node in nodes:
        supplies = [(node.supply.top, node.supply_profile, 1), (max(node.injection.top, 0), None, 1)]
        for level, series, count in supplies + [(unit.capacity.top, unit.profile, unit.count) for unit in node.units]:
            if level and count and series:
                varying += as_float(peak_supply(study, level, series)) * count
            elif level and count:
                steady += as_float(level) * count
    return steady, varying


def capacity_of(study: Study) -> Capacity:
    steady, varying = steady_and_varying(study, study.network.nodes)
    outputs = [device.parameter("output") for _, device, _ in study.network.devices]
    powers = [as_float(peak_supply(study, output or 0, series)) for output, series in outputs]
    stores = len(study.network.stores)
    return Capacity(steady, varying, sum(powers[:stores]), sum(powers[stores:]))


def usual_peak(study: Study) -> float:
    """Return the whole system's peak demand, before any forecast error. Over weather years it is their median peak."""
    profile = study.load_profile
    if not profile:
        return mean_demand(study) / study.load_factors.mean
    np = lazy("numpy")
    peaks = np.maximum.reduceat(demand_by_step(study), profile.year_starts[:-1])
    order = np.argsort(peaks)
    running = np.cumsum(profile.year_shares[order])
    return float(peaks[order][np.searchsorted(running, [0.5 - 1e-9, 0.5 + 1e-9])].mean())


def nameplate_of(changed: Study, unchanged: Study) -> float:
    """Return the size of a change: the supply that it adds or takes away, or else the capacity of its links."""

    def rated(study: Study) -> float:
        units = (unit for node in study.network.nodes for unit in node.units if unit.profile)
        below_rating = (
            unit.count * (unit.capacity.top - peak_supply(study, unit.capacity.top, unit.profile)) for unit in units
        )
        return total_supply(study) + sum(max(as_float(each), 0) for each in below_rating)

    def carried(study: Study) -> float:
        return sum(as_float(link.capacity.top) for link in study.network.links if link.capacity.top < math.inf)

    supply = abs(rated(changed) - rated(unchanged))
    return round(supply if supply > 1e-9 * rated(unchanged) else abs(carried(changed) - carried(unchanged)), 6)


def only_adds(changed: Study, study: Study) -> bool:
    """Return whether the changed system is the other one with further units, stores or responses, or with none."""
    if changed is study:
        return True

    def setting(of: Study) -> list[object]:
        network, series = study.network, of.load_profile.series if of.load_profile else {}
        followed = [series.get(name) for name in (SYSTEM, *sorted(network.series()))]
        joint = of.network.groups, of.network.common_outages
        return [of.network.links, joint, of.load_scale, of.copper_plate, of.resolution, followed]

    def cut_back(node: Node, own: Node) -> Node:
        keys = "units", "storage", "demand_response"
        return edited(node, **{key: getattr(node, key)[: len(getattr(own, key))] for key in keys})

    nodes, own_nodes = changed.network.nodes, study.network.nodes
    if len(nodes) != len(own_nodes) or [*map(cut_back, nodes, own_nodes)] != [*own_nodes]:
        return False
    return setting(changed) == setting(study)
