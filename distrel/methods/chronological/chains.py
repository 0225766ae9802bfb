"""The Markov chains of the random variables.

At each step a variable is drawn anew from its steady state with a chance κ, and otherwise stays. With q its chance of
being below its top, κ = min(h / (repair hours · (1 − q)), 1) gives a repair the chance min(h / repair hours, 1 − q).
Where q changes between two steps, just enough of those that would stay fail or return, so that each step has its own
steady state exactly.
"""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from ...model.errors import InputError
from ..components.systems import Systems
from .kernels.history import BACKWARD, FORWARD, Chains

_CERTAIN = 40.0  # a hazard above any wait that 52 random bits can give
_MOST_VALUES = 25_000_000  # of tables times steps: a gigabyte


def _hazard(chance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(chance, 1)), _CERTAIN)


def _renewal(hours: Array | float, repair_hours: Array | float, top: Array | float) -> Array:
    return np.minimum(hours / np.maximum(repair_hours * top, 1e-300), 1)


def _table(rates: Array, durations: Array, repair_hours: float, flips: bool) -> Array:
    """[ways, at the top or not, steps]."""
    table, renewal = np.zeros((2, 2, len(rates))), _renewal(durations, repair_hours, 1 - rates)[1:]
    for way, out, anew in ((FORWARD, rates, renewal), (BACKWARD, rates[::-1], renewal[::-1])):
        before, after = out[:-1], out[1:]
        fails = anew * after + (1 - anew) * np.maximum(after - before, 0) / np.maximum(1 - before, 1e-300)
        mends = anew * (1 - after) + (1 - anew) * np.maximum(before - after, 0) / np.maximum(before, 1e-300)
        table[way, :, 1:] = _hazard(np.array([fails, mends] if flips else [anew, anew])).cumsum(axis=1)
    return table


def build_chains(systems: Systems, durations: Array) -> Chains:
    variables, steps = systems.variables, len(durations)
    chance, flips = variables.levels.probability, np.diff(systems.start) == 2
    by_pick = chance[variables.bottom[variables.owner] + variables.top[variables.owner] - np.arange(len(chance))]
    top, repair = chance[variables.top], np.array([timing.repair_hours or 0.0 for timing in systems.timings])
    leaving = np.where(flips, [variables.falling, top], 1) * _renewal(durations[0], repair, top)
    table, kinds, is_even = np.full(variables.edges, -1), dict[object, int](), not np.ptp(durations)
    tables, rates = [np.zeros((0, 2, 2, steps))], [np.zeros((0, steps))]
    for number, timing in enumerate(systems.timings):
        if timing.rates is not None or not is_even:
            own = np.full(steps, variables.falling[number]) if timing.rates is None else timing.rates
            table[number] = kinds.setdefault((own.tobytes(), repair[number], flips[number]), len(kinds))
            if len(kinds) * steps > _MOST_VALUES:
                raise InputError(
                    f"with unequal steps or rates that vary, the steps times the kinds of outage may be at most "
                    f"{_MOST_VALUES:,}. Round the rates and repair times, so that more units share them."
                )
            if len(kinds) == len(tables):
                tables.append(_table(own, durations, repair[number], flips[number])[None])
                rates.append(own[None])
    stay = np.ascontiguousarray(1 / np.maximum(_hazard(leaving), 1e-300).T)
    return Chains(systems.start, variables.running(by_pick), stay, table, np.concatenate(tables), np.concatenate(rates))


def changes_a_step(chains: Chains) -> float:
    """Roughly."""
    return float((2 / chains.stay.clip(1).sum(axis=1)).sum())
