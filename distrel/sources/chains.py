"""The Markov chains of the random variables, as hazards forwards and backwards in time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from ..flow.jit import Array
from ..model.errors import InputError
from ..problems.outages import lagging_changes, prompt_changes, renewal_chance
from ..systems.layout import Timing
from ..systems.rates import VaryingRates
from ..systems.systems import Systems
from .kernels.history import BACKWARD, FORWARD, Chains

_CERTAIN = 40.0  # a hazard above any wait that 52 random bits can give
_ALIKE = 4  # a ratio: so a table brings up at most a few times the changes that a part has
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


def _chances(timing: Timing, durations: Array) -> Array:
    """Return [ways, at the top or not, steps - 1] for a variable whose rate varies, in the order of the steps.

    The backward chances follow from the forward ones by Bayes's rule.
    """
    assert timing.varying
    rates = timing.varying.rates
    fails, mends = timing.varying.changes or prompt_changes(durations, timing.repair_hours or 0.0, rates)
    before, after = rates[:-1], rates[1:]
    was_out = mends[1:] * before / np.maximum(1 - after, 1e-300)
    was_up = fails[1:] * (1 - before) / np.maximum(after, 1e-300)
    return np.array([[fails[1:], mends[1:]], [was_out, was_up]])


def changes_over(timing: Timing, rate: float, durations: Array, steps: slice) -> tuple[Array, Array]:
    """Return a variable's chances of leaving its top, and of returning to it, on the way into each of these steps.

    It is at its top before the first, which it enters in its steady state. `rate` is that, unless it varies.
    """
    if chain := timing.varying:
        rates = replace(chain, factors=chain.factors[steps]).rates
        rate, lagging = rates[0], chain.changes and (chain.changes[0][steps], chain.changes[1][steps])
        fails, mends = lagging or prompt_changes(durations[steps], timing.repair_hours or 0.0, rates)
    else:
        fails, mends = _steady_changes(durations[steps], timing, rate, True)
    return np.append(rate, fails[1:]), mends


def _varying_table(timings: Iterable[Timing], durations: Array) -> Array:
    """Return [ways, at the top or not, steps]: the running sums of the highest of these variables' hazards."""
    highest, table = (
        reduce(np.maximum, (_chances(each, durations) for each in timings)),
        np.zeros((2, 2, len(durations))),
    )
    table[FORWARD, :, 1:] = _hazard(highest[FORWARD]).cumsum(axis=1)
    table[BACKWARD, :, 1:] = _hazard(highest[BACKWARD, :, ::-1]).cumsum(axis=1)
    return table


def _table_key(timing: Timing, rate: float, flips: bool) -> object:
    """Variables share a table if they follow one series at once, with rates and repair times of one size."""
    chain = timing.varying
    if chain is None:
        return timing, rate, flips
    if chain.changes or not timing.repair_hours:
        return chain.digest
    sizes = chain.scale / timing.repair_hours, timing.repair_hours
    return chain.factors_digest, *(math.floor(math.log(size, _ALIKE)) for size in sizes)


def _steady_table(leaving: tuple[Array, Array]) -> Array:
    """A chain in its steady state is reversible."""
    hazards = _hazard(np.array(leaving))[:, 1:]
    return np.pad([hazards.cumsum(axis=1), hazards[:, ::-1].cumsum(axis=1)], ((0, 0), (0, 0), (1, 0)))


def build_chains(systems: Systems, durations: Array, is_in_order: bool = True) -> Chains:
    """Unless the steps are taken in order, no variable needs a table."""
    variables, steps, is_even = systems.variables, len(durations), not np.ptp(durations)
    chance, flips = variables.levels.probability, np.diff(systems.start) == 2
    by_depth = chance[variables.bottom[variables.owner] + variables.top[variables.owner] - np.arange(len(chance))]
    kinds = list(zip(systems.timings, variables.falling.tolist(), flips.tolist(), strict=True))
    keys, tabled = [_table_key(*kind) for kind in kinds], dict[object, dict[tuple[Timing, float, bool], None]]()
    for key, kind in zip(keys, kinds, strict=True):
        if is_in_order and (kind[0].varying or not is_even):
            tabled.setdefault(key, {})[kind] = None
    if len(tabled) * steps > _MOST_VALUES:
        raise InputError(
            f"with unequal steps or rates that vary, the steps times the kinds of outage may be at most "
            f"{_MOST_VALUES:,}. Round the rates and repair times, so that more units share them."
        )
    tables = np.zeros((len(tabled), 2, 2, steps))
    for table, (first, *others) in zip(tables, tabled.values(), strict=True):
        if first[0].varying:
            table[:] = _varying_table((timing for timing, _, _ in (first, *others)), durations)
        else:
            table[:] = _steady_table(_steady_changes(durations, *first))
    numbers = {key: number for number, key in enumerate(tabled)}
    leaving = {kind: np.ravel(_steady_changes(durations[:1], *kind)) for kind in set(kinds)}
    is_shared = [len(tabled.get(key, ())) > 1 and isinstance(key, tuple) for key in keys]
    return Chains(
        systems.start,
        variables.running(by_depth),
        _hazard(np.array([leaving[kind] for kind in kinds]).reshape(-1, 2)),
        np.array([numbers.get(key, -1) for key in keys], np.int64),
        tables,
        *VaryingRates.by_variable(systems.varying, variables),
        np.where(is_shared, [timing.repair_hours or 0.0 for timing in systems.timings], 0.0),
        durations,
    )


def changes_a_step(chains: Chains) -> float:
    """Roughly."""
    return float((2 / (1 / chains.hazard.clip(1e-300, 1)).sum(axis=1)).sum())
