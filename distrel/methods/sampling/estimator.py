"""The estimator that every sampler uses: the 95% interval around a mean, and how fast the sample grows.

A sample says nothing about a kind of loss that it has never met. So each interval is Wilson's score interval, which
allows for a few more draws of a given size, and it is widened by any risk that an audit finds beyond such draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ...sources.audit import Audit
from .moments import Moments

Z = 2.1
"""A little over the normal 1.96, to pay for stopping as soon as the interval is narrow enough."""

MOST_GROWTH = 4.0
"""A round multiplies a sample by at most this, since the forecast from a small sample is rough."""
_LEAST_GROWTH = 1.15
_FEWEST_HITS = 100  # draws in which a control is not 0; with fewer, its coefficient is mostly noise


class Allowance(NamedTuple):
    """What an interval allows for beyond the draws that were seen. Each field has a value for each estimate."""

    gain: Array  # what one more draw could add to the sum
    fall: Array | float = 0.0  # what one more draw could take from it
    missed: Array | float = 0.0  # a part of the mean that lies in draws rarer and heavier than that

    def unseen(self, size: float) -> Array:
        """Return how far the interval of a sample with no hits at all would reach above 0."""
        return Z**2 * self.gain / size + self.missed


def audited_allowance(audit: Audit | None, seen: Array, worst: Array, size: float) -> Allowance:
    """Allow for the draws up to some weight, and for all the risk that the audit finds above that weight.

    The weight is the one that gives the narrowest interval, from the heaviest draw `seen` up to the `worst` possible.
    """
    worst = np.maximum(worst, seen)
    if audit is None:
        return Allowance(worst)
    weight, missed = audit.best_split(seen, Z**2 / size)
    is_narrower = Z**2 / size * (worst - weight) > missed
    return Allowance(np.where(is_narrower, weight, worst), missed=np.where(is_narrower, missed, 0.0))


class Control(NamedTuple):
    """A figure, or a difference of two, whose mean is known. It counts only as far as its own error allows."""

    figure: int
    less: int | None
    mean: Metric


class Estimates(NamedTuple):
    value: Array
    below: Array  # how far the 95% interval reaches
    above: Array
    residuals: Array  # [figures, estimates]: each estimate less its controls, as a sum of the figures

    def metrics(self) -> list[Metric]:
        rows = zip(self.value.tolist(), self.below.tolist(), self.above.tolist(), strict=True)
        return [Metric(value, 0.0, math.inf, (value - below, value + above)) for value, below, above in rows]


def reach(scatter: Array | float, size: Array | float, hit: Array | float) -> Array:
    """Return how far the interval reaches to one side of the mean, given the sum of squared deviations.

    It is Wilson's score interval with `hit` as the size of one more hit on that side, so it keeps a width when there
    are none.
    """
    return (Z * np.sqrt(scatter + (Z * hit / 2) ** 2) + Z**2 * hit / 2) / size


class _Fit(NamedTuple):
    residuals: Array  # [figures, estimates]
    known: Array  # [estimates]: the part of each that the controls' means give
    sampled_error: Array  # of that part, from controls that were themselves sampled
    guaranteed_error: Array
    controls: int


def _fit_controls(moments: Moments, count: int, controls: Sequence[Control], factor: float) -> _Fit:
    """Find the controls' coefficients for the first `count` figures by least squares."""
    figures, vectors, known = len(moments.hits), [], []
    for control in controls:
        vector = np.zeros(figures)
        vector[control.figure] = 1
        if control.less is not None:
            vector[control.less] = -1
        varies = vector @ moments.scatter @ vector > 1e-9 * (moments.squares @ vector**2)
        if moments.hits[control.figure] >= _FEWEST_HITS and varies:
            vectors.append(vector)
            known.append(control.mean)
    if not known:
        return _Fit(np.eye(figures, count), np.zeros(count), np.zeros(count), np.zeros(count), 0)
    columns, scatter, size = np.array(vectors).T, moments.scatter * factor, moments.size * factor
    middle, error = np.array([each.middle for each in known]), np.array([each.half_width for each in known])
    is_sampled = np.array([each.ci95 is not None for each in known])

    # A control's own error is noise to the fit. A guaranteed error adds in full, so it counts double.
    among = columns.T @ scatter @ columns
    spread = np.sqrt(np.diag(among))
    among = (among + np.diag((size * np.where(is_sampled, error, 2 * error) / Z) ** 2)) / np.outer(spread, spread)
    beside = (columns.T @ scatter[:, :count]) / spread[:, None]
    slopes = np.linalg.solve(among + 1e-6 * np.eye(len(known)), beside) / spread[:, None]
    return _Fit(
        residuals=np.eye(figures, count) - columns @ slopes,
        known=middle @ slopes,
        sampled_error=error[is_sampled] @ np.abs(slopes[is_sampled]),
        guaranteed_error=error[~is_sampled] @ np.abs(slopes[~is_sampled]),
        controls=len(known),
    )


def estimate(
    moments: Moments, allowance: Allowance, controls: Sequence[Control] = (), factor: float = 1.0
) -> Estimates:
    """Return the means of the first figures, with the intervals that they would have after `factor` times the draws.

    There is one for each value of the allowance. Each interval also allows for more draws like the most extreme so far.
    """
    size, fit = moments.size * factor, _fit_controls(moments, len(allowance.gain), controls, factor)
    scatter = factor * np.maximum(np.diag(fit.residuals.T @ moments.scatter @ fit.residuals), 0)
    scatter *= 1 + 2 * fit.controls / max(moments.hits[0], _FEWEST_HITS)  # the fit was to the same draws
    extremes = np.hstack([moments.highest, moments.lowest]).T @ fit.residuals
    below = reach(scatter, size, np.maximum(-extremes.min(axis=0), allowance.fall))
    above = reach(scatter, size, np.maximum(extremes.max(axis=0), allowance.gain))
    return Estimates(
        moments.means @ fit.residuals + fit.known,
        np.hypot(below, fit.sampled_error) + fit.guaranteed_error,
        np.hypot(above, fit.sampled_error) + fit.guaranteed_error + allowance.missed,
        fit.residuals,
    )


def row_intervals(sums: Array, squares: Array, size: Array | int, allowance: Allowance) -> Array:
    """Return [value, low, high] for the many figures of a table, which keep only their sums and their squares."""
    mean, scatter = sums / size, np.maximum(squares - sums**2 / size, 0)
    above = reach(scatter, size, allowance.gain) + allowance.missed
    return np.array([mean, mean - reach(scatter, size, allowance.fall), mean + above])


def factor_needed(width_after: Callable[[float], float], tolerance: float, most: float) -> float:
    """Return how many times the present sample the tolerance needs, up to `most`."""
    low, high = 1.0, most
    while high > 1.03 * low:
        middle = math.sqrt(low * high)
        if width_after(middle) > tolerance:
            low = middle
        else:
            high = middle
    return high


def growth(width_after: Callable[[float], float], tolerance: float) -> float:
    """Return the factor by which the next round should raise the sample."""
    return min(max(factor_needed(width_after, tolerance, MOST_GROWTH), _LEAST_GROWTH), MOST_GROWTH)


def growth_from(too_wide: float) -> float:
    """Return that factor for an interval that is this many times too wide, and narrows as the root of the size."""
    return growth(lambda factor: too_wide / math.sqrt(factor), 1.0)


def states_for_tables(tolerance: float) -> int:
    """Return the states that put each probability of a table within the tolerance of 1."""
    return math.ceil((Z / 2 / max(tolerance, 1e-6)) ** 2)


def plus_estimate(known: Metric, more: Metric) -> Metric:
    """Return their sum. The errors of two independent samples add in squares, and a guaranteed one adds in full."""
    value = known.value if known.ci95 else known.middle
    errors = [
        (value - known.likely[0], more.value - more.likely[0]),
        (known.likely[1] - value, more.likely[1] - more.value),
    ]
    below, above = (math.hypot(*pair) if known.ci95 else sum(pair) for pair in errors)
    value += more.value
    return Metric(value, 0.0, math.inf, (value - below, value + above))
