"""The two studies without storage whose risks enclose that of a study with it, in every history and at every step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ..model.network import Unit, rebuilt
from ..model.profile import Profile, Series
from ..model.quantity import Level
from ..model.storage import Store
from ..model.study import Study
from .seasons import with_series


def _amounts(profile: Profile, store: Store, key: str) -> Series:
    value, name = store.parameter(key)
    own = profile.series[name] if name else Series((1,) * profile.steps)
    return Series(own.counts, own.unit * Fraction(value or 0)) if value else Series((0,) * profile.steps)


def run_of_river(profile: Profile, store: Store) -> Series:
    """What a store delivers with nothing stored."""
    both = Series.joined([_amounts(profile, store, key) for key in ("inflow", "output")])
    return Series(tuple(map(min, both.counts[: profile.steps], both.counts[profile.steps :])), both.unit)


def _as_units(study: Study, amounts: Callable[[Profile, Store], Series]) -> Study:
    profile, network, more = study.load_profile, study.network, dict[str, Series]()
    assert profile

    def unit(store: Store) -> Unit:
        own, name = amounts(profile, store), None
        peak: Level = own.peak
        if peak and (min(own.counts) < max(own.counts) or study.resolution):  # which rounds no series
            name, common = f"store\n{len(more)}", math.gcd(*own.counts)
            more[name] = Series(tuple(count // common for count in own.counts), own.unit * common).per(peak)
        keys = "repair_hours", "outage_profile", "outage_lag", "repair_profile"
        return Unit(peak, store.outage_rate, profile=name, **{key: getattr(store, key) for key in keys})

    nodes = [
        replace(node, storage=(), units=(*node.units, *(u for u in map(unit, node.storage) if u.capacity.top)))
        if node.storage
        else node
        for node in network.nodes
    ]
    return with_series(study, rebuilt(network, nodes, network.links), more)


def without_storage(study: Study) -> Study:
    """A store charges only from spare supply, so it never adds to a shortfall. A reservoir still passes its inflow."""
    return _as_units(study, run_of_river)


def storage_as_firm(study: Study) -> Study:
    """No store delivers more than a unit of its full output that is out when it is."""
    return _as_units(study, lambda profile, store: _amounts(profile, store, "output"))
