"""The two studies without storage whose risks enclose that of a study with it, in every history and at every step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..model.errors import InputError
from ..model.network import Unit, rebuilt
from ..model.profile import Profile, Series
from ..model.quantity import Level
from ..model.response import DemandResponse
from ..model.storage import Store
from ..model.study import Study
from .seasons import with_series


def _amounts(profile: Profile, store: Store | DemandResponse, key: str) -> Series:
    value, name = store.parameter(key) if key != "inflow" or store.inflow else (0, None)
    if not value:
        return Series(np.zeros(profile.steps, np.int64))
    own = profile.series[name] if name else Series(np.ones(profile.steps, np.int64))
    return Series(own.counts, own.unit * Fraction(value))


def run_of_river(profile: Profile, store: Store | DemandResponse) -> Series:
    """What a store delivers with nothing stored."""
    both = Series.joined([_amounts(profile, store, key) for key in ("inflow", "output")])
    least = np.array(both.counts).reshape(2, -1).min(axis=0)
    return Series(tuple(least) if least.dtype == object else least, both.unit)


def _as_units(study: Study, amounts: Callable[[Profile, Store | DemandResponse], Series]) -> Study:
    profile, network, more = study.load_profile, study.network, dict[str, Series]()
    assert profile

    def unit(store: Store | DemandResponse) -> Unit:
        own, name = amounts(profile, store), None
        peak: Level = own.peak
        if peak and (min(own.counts) < max(own.counts) or study.resolution):  # which rounds no series
            name, common = f"store\n{len(more)}", math.gcd(*own.counts)
            more[name] = Series(tuple(count // common for count in own.counts), own.unit * common).per(peak)
        keys = "repair_hours", "outage_profile", "outage_lag", "repair_profile"
        return Unit(peak, store.outage_rate, profile=name, **{key: getattr(store, key) for key in keys})

    nodes = []
    for node in network.nodes:
        if node.storage or node.demand_response:
            units = [each for each in (*map(unit, node.storage), *map(unit, node.demand_response)) if each.capacity.top]
            node = replace(node, storage=(), demand_response=(), units=(*node.units, *units))
        nodes.append(node)
    return with_series(study, rebuilt(network, nodes, network.links), more)


def without_storage(study: Study) -> Study:
    """A store charges only from spare supply, so it never adds to a shortfall. A reservoir still passes its inflow."""
    return _as_units(study, run_of_river)


def has_responses_behind_limits(study: Study) -> bool:
    """Then `storage_as_firm` lifts those limits, and so is a bound but no control."""
    return not study.copper_plate and any(node.capacity is not None for node, _, _ in study.network.responses)


def storage_as_firm(study: Study) -> Study:
    """No store delivers more than a unit of its full output that is out when it is."""
    joint = {member for group in study.network.groups for member in group.members}
    if any(f"capacity:{node.id}" in joint for node, _, _ in study.network.responses):
        raise InputError("a node with demand response cannot have its capacity in a group, for a lower bound.")
    # Demand response acts behind its node's limit, where a unit could not.
    nodes = [
        replace(n, capacity=None, outage_rate=0, common_outages=()) if n.demand_response else n
        for n in study.network.nodes
    ]
    flow_model = "transport" if has_responses_behind_limits(study) else study.flow_model  # a DC flow could shed more
    study = replace(study, network=rebuilt(study.network, nodes, study.network.links), flow_model=flow_model)
    return _as_units(study, lambda profile, store: _amounts(profile, store, "output"))
