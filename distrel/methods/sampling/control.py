"""The part of the answer that is known exactly, which the sampler subtracts from every state."""

from __future__ import annotations

import math

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..cuts import CopperPlate, chance_below, whole_network
from ..intervals.decided_losses import DecidedLosses
from ..rows import EUD, P_LOSS, PROBABILITY
from ..single_outages.tasks import SingleOutages
from .kernels.draw import Control

_MOST_INTERVALS = 64


def no_control(problem: Problem) -> tuple[Control, Array]:
    """For runs that need the states themselves, not only the metrics."""
    nowhere, steps = np.zeros((0, problem.edges), np.int32), len(problem.hours)
    effect, margins = np.zeros(len(problem.owner), np.int64), np.zeros(steps, np.int64)
    control = Control(problem.bottom, effect, 0, False, 0, margins, nowhere, nowhere, np.zeros(0, np.int32))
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
