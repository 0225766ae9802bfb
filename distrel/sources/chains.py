"""The Markov chains of the random variables, as hazards forwards and backwards in time."""

from __future__ import annotations

import numpy as np

from ..flow.jit import Array
from ..model.errors import InputError
from ..problems.outages import lagging_changes, renewal_chance
from ..systems.layout import Timing
from ..systems.systems import Systems
from .kernels.history import BACKWARD, FORWARD, Chains

_CERTAIN = 40.0  # a hazard above any wait that 52 random bits can give
_MOST_VALUES = 50_000_000  # of tables times steps: two gigabytes


def _hazard(chance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(chance, 1)), _CERTAIN)


def _steady_changes(hours: Array, timing: Timing, rate: float, flips: bool) -> tuple[Array, Array]:
    """The chances that a variable's time is up in a step, at its top and below it, if its outage rate is fixed."""
    if flips and timing.lags and timing.repair_hours:
        return lagging_changes(hours, timing.repair_hours, rate)
    anew = renewal_chance(hours, timing.repair_hours or 0.0, 1 - rate)
    return (anew * rate, anew * (1 - rate)) if flips else (anew, anew)


def _table(rates: Array, fails: Array, mends: Array) -> Array:
    """[ways, at the top or not, steps]. The backward chances follow from the forward ones by Bayes's rule."""
    table, before, after = np.zeros((2, 2, len(rates))), rates[:-1], rates[1:]
    was_out = mends[1:] * before / np.maximum(1 - after, 1e-300)
    was_up = fails[1:] * (1 - before) / np.maximum(after, 1e-300)
    table[FORWARD, :, 1:] = _hazard(np.array([fails[1:], mends[1:]])).cumsum(axis=1)
    table[BACKWARD, :, 1:] = _hazard(np.array([was_out[::-1], was_up[::-1]])).cumsum(axis=1)
    return table


def _steady_table(leaving: tuple[Array, Array]) -> Array:
    """A chain in its steady state is reversible."""
    hazards = _hazard(np.array(leaving))[:, 1:]
    return np.pad([hazards.cumsum(axis=1), hazards[:, ::-1].cumsum(axis=1)], ((0, 0), (0, 0), (1, 0)))


def build_chains(systems: Systems, durations: Array, is_in_order: bool = True) -> Chains:
    """Unless the steps are taken in order, no variable needs a table."""
    variables, steps, is_even = systems.variables, len(durations), not np.ptp(durations)
    chance, flips = variables.levels.probability, np.diff(systems.start) == 2
    by_depth = chance[variables.bottom[variables.owner] + variables.top[variables.owner] - np.arange(len(chance))]
    kinds: dict[object, tuple[Timing, float, bool]] = {}
    keys = []
    for timing, rate, is_binary in zip(systems.timings, variables.falling.tolist(), flips.tolist(), strict=True):
        keys.append(timing.varying.digest if timing.varying else (timing, rate, is_binary))
        kinds.setdefault(keys[-1], (timing, rate, is_binary))
    tabled = {key: kind for key, kind in kinds.items() if is_in_order and (kind[0].varying or not is_even)}
    if len(tabled) * steps > _MOST_VALUES:
        raise InputError(
            f"with unequal steps or rates that vary, the steps times the kinds of outage may be at most "
            f"{_MOST_VALUES:,}. Round the rates and repair times, so that more units share them."
        )
    tables, rates = np.zeros((len(tabled), 2, 2, steps)), np.zeros((len(tabled), steps))
    for number, (timing, rate, is_binary) in enumerate(tabled.values()):
        if timing.varying:
            tables[number], rates[number] = _table(*timing.varying[:3]), timing.varying.rates
        else:
            tables[number], rates[number] = _steady_table(_steady_changes(durations, timing, rate, is_binary)), rate
    numbers = {key: number for number, key in enumerate(tabled)}
    leaving = {key: np.ravel(_steady_changes(durations[:1], *kind)) for key, kind in kinds.items()}
    hazard = _hazard(np.array([leaving[key] for key in keys]).reshape(-1, 2))
    table = np.array([numbers.get(key, -1) for key in keys], np.int64)
    return Chains(systems.start, variables.running(by_depth), hazard, table, tables, rates)


def changes_a_step(chains: Chains) -> float:
    """Roughly."""
    return float((2 / (1 / chains.hazard.clip(1e-300, 1)).sum(axis=1)).sum())
