"""Single stores that stand for all of an area's: one that serves no less, and some that serve no more.

Their energies are what they can deliver, so each has one efficiency, for the round trip.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.profile import Profile
from ...model.quantity import as_float
from ...model.response import DemandResponse
from ...model.storage import BUDGETS, Store
from ...model.study import Study
from ...problems.outages import outage_rates

_MOST_FLEETS = 4  # that are tried, beside the largest store alone


def _by_step(profile: Profile, device: Store | DemandResponse, key: str) -> Array:
    value, series = device.parameter(key)
    return as_float(value or 0) * profile.factors(series)


def _rates(profile: Profile, device: Store | DemandResponse) -> Array:
    return outage_rates(profile, device) if device.outage_profile else np.full(profile.steps, device.outage_rate)


class PooledStore(NamedTuple):
    """It serves at least as much as the real devices, under any dispatch. Each array is by step."""

    firm: Array  # the mean supply of the devices that count as firm, beyond what the reservoirs pass
    power: Array
    charge_power: Array
    energy: float
    initial: float
    efficiency: float
    kept: float  # the share of its energy that is left after an hour
    most_charging: float  # of all the real stores together


def pooled_store(study: Study) -> PooledStore:
    """Reservoirs and responses count as firm supply. The other stores are pooled, each with its mean power."""
    profile = study.load_profile
    assert profile
    firm, power, charge_power = np.zeros((3, profile.steps))
    energy = initial = efficiency = kept = most_charging = 0.0
    for _, device, _ in study.network.devices:
        output, is_up = _by_step(profile, device, "output"), 1 - _rates(profile, device)
        if not isinstance(device, Store):
            firm += is_up * output
            continue
        most_charging += _by_step(profile, device, "charge_power").max() + _by_step(profile, device, "inflow").max()
        if device.inflow:
            firm += is_up * np.maximum(output - _by_step(profile, device, "inflow"), 0)
            continue
        power += is_up * np.minimum(output, _by_step(profile, device, "power"))
        charge_power += is_up * _by_step(profile, device, "charge_power")
        delivered = _by_step(profile, device, "discharge_efficiency").max()
        own = _by_step(profile, device, "energy").max() * delivered
        energy, initial = energy + own, initial + own * (1 if device.cyclic else device.initial)
        efficiency = max(efficiency, _by_step(profile, device, "charge_efficiency").max() * delivered)
        kept = max(kept, 1 - _by_step(profile, device, "self_discharge").min())
    return PooledStore(firm, power, charge_power, energy, initial, efficiency, kept, most_charging)


class SingleStore(NamedTuple):
    """It serves at most as much as the real stores do without foresight."""

    power: float
    energy: float
    charge_power: float
    efficiency: float
    kept: float
    initial: float
    taken_first: float  # spare supply that the other stores may take before this one gets any
    filling_hours: float  # at the start of a year, before it takes part
    failing: float = 0.0  # the share of its service that outages may cost it


NO_STORE = SingleStore(0, 0, 0, 0, 0, 0, 0, 0)


def _is_plain(store: Store) -> bool:
    limits = (getattr(store, key) for key in ("output", "fill_power", *BUDGETS))
    has_size = all(0 < as_float(x) < math.inf for x in (store.power, store.energy * store.discharge_efficiency))
    return has_size and all(x is None for x in limits) and not (store.profiles or store.inflow or store.min_level)


def _hours(store: Store) -> float:
    return as_float(store.energy) * store.discharge_efficiency / as_float(store.power)


def _charge_power(store: Store) -> float:
    return as_float(store.parameter("charge_power")[0] or 0)


def _alone(store: Store, profile: Profile, taken_first: float) -> SingleStore:
    """What it delivers needs it to be up twice: to charge, and to discharge."""
    power, efficiency = as_float(store.power), store.charge_efficiency * store.discharge_efficiency
    energy, failing = power * _hours(store), min(2 * float(_rates(profile, store).max()), 1)
    kept, initial = 1 - store.self_discharge, energy * store.initial
    return SingleStore(power, energy, _charge_power(store), efficiency, kept, initial, taken_first, 0.0, failing)


def _together(stores: list[Store], profile: Profile, taken_first: float) -> SingleStore:
    """They take turns, so their hours in store can be up to a step apart. That much is kept back at either end."""
    powers = np.array([as_float(store.power) for store in stores])
    charging = np.array([*map(_charge_power, stores)]) / powers
    gained = charging * [store.charge_efficiency * store.discharge_efficiency for store in stores]
    margin, rate = float(profile.durations.max()) * (1 - powers.min() / powers.sum()), min(gained.min(), 1)
    hours, first = (
        min(map(_hours, stores)) - 2 * margin,
        min(_hours(store) * store.initial for store in stores) - margin,
    )
    if hours <= 0 or rate <= 0:
        return NO_STORE
    power, initial = powers.sum(), min(max(first, 0), hours)
    sizes = power, power * hours, power * charging.max()
    return SingleStore(*sizes, rate / charging.max(), 1.0, power * initial, taken_first, max(-first, 0) / rate)


def single_stores(study: Study) -> list[SingleStore]:
    """Return some that are worth trying. There are none if demand shifts, since its debts draw on the stores."""
    profile, stores = study.load_profile, [store for _, store, _ in study.network.stores]
    assert profile
    plain = [number for number, store in enumerate(stores) if _is_plain(store)]
    if not plain or any(response.shifts for _, response, _ in study.network.responses):
        return []
    wanted = np.array([sum(_by_step(profile, own, key).max() for key in ("charge_power", "inflow")) for own in stores])

    def wanted_by_others(numbers: list[int]) -> float:
        return float(np.delete(wanted, numbers).sum())

    largest = max(plain, key=lambda number: stores[number].power * min(_hours(stores[number]), 4))
    found = [_alone(stores[largest], profile, wanted_by_others([largest]))]
    firm = [n for n in plain if not stores[n].outage_rate and not stores[n].self_discharge]
    for least in sorted({_hours(stores[number]) for number in firm})[:_MOST_FLEETS]:
        if len(fleet := [number for number in firm if _hours(stores[number]) >= least]) > 1:
            found.append(_together([stores[number] for number in fleet], profile, wanted_by_others(fleet)))
    return [store for store in found if store.energy]
