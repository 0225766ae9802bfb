"""The part of the answer that is known exactly, which the sampler subtracts from every state."""

from __future__ import annotations

import math

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..cuts import CopperPlate, chance_below, whole_network
from ..fatal_cuts.floor import FatalCuts, deficits
from ..single_outages.tasks import SingleOutages
from .kernels import KnownLosses

_MOST_CUTS, _HIGHEST_ORDER = 50_000, 4  # rarer and larger ones take longer to look for than they save
_MOST_CUTS_OUT = 0.2  # expected in a state; their count stands in for whether any is out, which it then no longer does


def no_control(problem: Problem) -> tuple[KnownLosses, Array]:
    """Return a control of 0 and its mean, for runs that need the states themselves and not only the metrics."""
    steps, none = len(problem.hours), np.zeros(len(problem.owner), np.int64)
    cuts = np.zeros(len(none) + 1, np.int32), np.zeros((0, _HIGHEST_ORDER), np.int32), none[:0]
    control = KnownLosses(problem.bottom, none, 0, False, none, np.zeros(steps, np.int64), *cuts, problem.owner)
    return control, np.zeros((2, steps))


def _mean(problem: Problem, control: KnownLosses, grid: int) -> Array:
    """Return the control's mean as [2, steps]. `grid` is the plate's, or 0 if there is no plate."""
    mean = np.zeros((2, len(problem.hours)))
    fatal = 1.0 if control.always else chance_below(problem, control.safe, problem.bottom, problem.top)
    if grid:
        plate = whole_network(problem)
        mean += plate.risks(problem, grid)
        spared = np.clip(control.safe, problem.bottom, problem.top)
        if (spared != problem.bottom)[plate.edges].any():
            mean[0] = plate.risks(problem, grid, spared, problem.top)[0]
    mean[0] = fatal + (1 - fatal) * mean[0]
    mean[1] += control.base + math.fsum(problem.levels.probability * control.effect)
    return mean


def build_control(problem: Problem, plate: CopperPlate, singles: SingleOutages) -> tuple[KnownLosses, Array]:
    """Return the copper plate plus what each outage adds by itself, and the mean of that at each step."""
    control, _ = no_control(problem)
    value, owner, grid = problem.levels.value, problem.owner, 0
    single = at_top = np.int64(0)
    if plate.risks.max() > 1e-100:
        grid, margins = plate.grid, whole_network(problem).margins
        missing = np.where(problem.is_supply[owner], value[problem.top[owner]] - value, 0) // grid * grid
        control = control._replace(missing=missing, margins=margins)
        single, at_top = np.maximum(missing - margins[0], 0), max(-margins[0], np.int64(0))
    if len(problem.hours) == 1:
        base = int(singles.base - at_top)
        effect = singles.unmet - single - base
        control = control._replace(safe=singles.safe, effect=effect, base=base, always=singles.base > 0)
    return control, _mean(problem, control, grid)


def with_cuts(problem: Problem, control: KnownLosses, mean: Array, cuts: FatalCuts) -> tuple[KnownLosses, Array]:
    """Count the fatal cuts of a few outages exactly. They leave out what the plate and the single outages count."""
    members, owner = cuts.members, problem.owner
    is_out = members >= 0
    is_own = (members >= control.safe[owner[members]]) & ~(problem.is_supply[owner[members]] & control.missing.any())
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
