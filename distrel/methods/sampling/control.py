"""The part of the answer that is known exactly, which the sampler subtracts from every state."""

from __future__ import annotations

import math

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..cuts import CopperPlate, chance_below, whole_network
from ..fatal_cuts.floor import FatalCuts, deficits
from ..intervals.decided_losses import DecidedLosses
from ..rows import EUD, P_LOSS, PROBABILITY
from ..single_outages.tasks import SingleOutages
from .kernels.draw import Control

_MOST_INTERVALS = 64  # every state with a residual is compared with each
_MOST_CUTS, _HIGHEST_ORDER = 50_000, 4  # rarer and larger ones take longer to look for than they save
_MOST_CUTS_OUT = 0.2  # expected in a state; their count stands in for whether any is out, which it then no longer does


def no_control(problem: Problem) -> tuple[Control, Array]:
    """For runs that need the states themselves, not only the metrics."""
    nowhere, steps = np.zeros((0, problem.edges), np.int32), len(problem.hours)
    effect, margins = np.zeros(len(problem.owner), np.int64), np.zeros(steps, np.int64)
    cuts = np.zeros(len(effect) + 1, np.int32), np.zeros((0, _HIGHEST_ORDER), np.int32), effect[:0], problem.owner
    control = Control(problem.bottom, effect, 0, False, 0, margins, nowhere, nowhere, np.zeros(0, np.int32), *cuts)
    return control, np.zeros((2, steps))


def _mean(problem: Problem, control: Control, lower: Array, upper: Array) -> Array:
    """[2, steps]: the control's mean, given the interval from `lower` to `upper`."""
    index, owner = np.arange(len(problem.owner)), problem.owner
    inside = problem.levels.probability * ((lower[owner] <= index) & (index <= upper[owner]))
    mean = np.zeros((2, len(problem.hours)))
    fatal = 1.0 if control.always else chance_below(problem, control.safe, lower, upper)
    if control.grid:
        plate = whole_network(problem)
        mean += plate.risks(problem, control.grid, lower, upper)
        spared = np.clip(control.safe, lower, upper)
        if (spared != lower)[plate.edges].any():
            mean[0] = plate.risks(problem, control.grid, spared, upper)[0]
    mean[0] = fatal + (1 - fatal) * mean[0]
    mean[1] += control.base + math.fsum(problem.by_edge(inside * control.effect) / problem.by_edge(inside))
    return mean


def build_control(problem: Problem, plate: CopperPlate, singles: SingleOutages) -> tuple[Control, Array]:
    """The copper plate plus what each outage adds by itself, and the mean of that at each step."""
    control, _ = no_control(problem)
    value, owner = problem.levels.value, problem.owner
    single = at_top = np.int64(0)
    if plate.risks.max() > 1e-100:
        margins = whole_network(problem).margins
        control = control._replace(grid=plate.grid, margins=margins)
        missing = (value[problem.top[owner]] - value) * problem.is_supply[owner]
        single, at_top = (np.maximum(missing - missing % plate.grid - margins[0], 0), max(-margins[0], np.int64(0)))
    if len(problem.hours) == 1:
        base = int(singles.base - at_top)
        effect = singles.unmet - single - base
        control = control._replace(safe=singles.safe, effect=effect, base=base, always=singles.base > 0)
    return control, _mean(problem, control, problem.bottom, problem.top)


def with_intervals(problem: Problem, control: Control, mean: Array, rows: DecidedLosses) -> tuple[Control, Array]:
    """Take the decided intervals that matter most out of the sampler's hands."""
    values = rows.values
    order = np.argsort(-values[:, EUD], kind="stable")[:_MOST_INTERVALS]
    order = order[values[order, EUD] > 0]
    lower, upper = np.tile(problem.bottom, (2, len(order), 1))
    lower[:, : problem.variables] += rows.lower[order]
    upper[:, : problem.variables] += rows.upper[order]
    for row, low, high in zip(values[order], lower, upper, strict=True):
        mean = mean + row[[P_LOSS, EUD], None] - row[PROBABILITY] * _mean(problem, control, low, high)
    lowered = (upper < problem.top).sum(axis=1).astype(np.int32)
    return control._replace(lower=lower, upper=upper, lowered=lowered), mean


def with_cuts(problem: Problem, control: Control, mean: Array, cuts: FatalCuts) -> tuple[Control, Array]:
    """Count the fatal cuts of a few outages exactly. They leave out what the plate and the single outages count."""
    members, owner = cuts.members, problem.owner
    is_out = members >= 0
    is_own = (members >= control.safe[owner[members]]) & ~(problem.is_supply[owner[members]] & bool(control.grid))
    chance = np.where(is_out, problem.levels.probability[members], 1).prod(axis=1)
    rows = np.flatnonzero((is_own | ~is_out).all(axis=1) & is_out[:, 1] & ~is_out[:, _HIGHEST_ORDER])
    rows = rows[np.argsort(-chance[rows], kind="stable")][:_MOST_CUTS]
    rows = rows[np.cumsum(chance[rows]) <= _MOST_CUTS_OUT]
    if control.always or not len(rows):
        return control, mean
    rows = rows[np.argsort(members[rows, 0], kind="stable")]
    shed = deficits(problem, cuts.take(rows), problem.steps.base)
    spared = problem.by_edge(problem.levels.probability * (np.arange(len(owner)) >= control.safe[owner]))
    given_safe = chance[rows] / np.where(is_out, spared[owner[members]], 1)[rows].prod(axis=1)
    mean = mean + [(1 - mean[0]) * math.fsum(given_safe), [math.fsum(chance[rows] * shed)]]
    start = np.searchsorted(members[rows, 0], np.arange(len(owner) + 1)).astype(np.int32)
    return control._replace(cut_start=start, cut_members=members[rows, :_HIGHEST_ORDER].copy(), cut_shed=shed), mean
