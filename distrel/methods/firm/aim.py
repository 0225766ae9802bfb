"""Where the probes so far put the answer: for sure, and as a guess at where to probe next."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

from ...model.metric import Metric

SAME = 1e-12  # exact values this near are equal but for round-off
_APART = 4  # times their uncertainty: two values that differ by less give no slope
_NEAREST = 4  # probes on either side of a bracket, whose chords could narrow it
_FURTHER = 4  # each step into the unknown, times the last


class Point(NamedTuple):
    supply: float
    metric: Metric
    steepest: float = 0.0  # how fast the metric's logarithm would fall there on a copper plate, if that is known


def _supply_of(point: Point) -> float:
    return point.supply


def bracket(points: list[Point], target: Metric, is_sure: bool) -> tuple[float, float]:
    """The most supply that misses the target, and the least that meets it: for sure, or at 95%."""

    def ends(metric: Metric) -> tuple[float, float]:
        return (metric.lower, metric.upper) if is_sure else metric.likely

    least, most = ends(target)
    missed, met = -math.inf, math.inf
    for supply, metric, _ in points:
        low, high = ends(metric)
        slack = 1.0 if metric.half_width or target.half_width else 1 + SAME
        if low > most * slack:
            missed = max(missed, supply)
        if high <= least * slack:
            met = min(met, supply)
    return missed, met


def convex_bracket(points: list[Point], target: Metric) -> tuple[float, float]:
    """The same for sure, for a metric that is convex in the supply: below its chords, and above them outside."""
    missed, met = ([end] for end in bracket(points, target, True))
    least, most = target.lower * (1 - SAME), target.upper * (1 + SAME)
    inside = [point for point in points if missed[0] <= point.supply <= met[0]]
    below = heapq.nlargest(_NEAREST, (point for point in points if point.supply < missed[0]), key=_supply_of)
    above = heapq.nsmallest(_NEAREST, (point for point in points if point.supply > met[0]), key=_supply_of)
    near = sorted([*below, *inside[-2 * _NEAREST :], *above], key=_supply_of)
    for (left, riskier, _), (right, safer, _) in itertools.combinations(near, 2):
        span = right - left
        if safer.upper <= least < riskier.upper < math.inf:
            met.append(right - span * (least - safer.upper) / (riskier.upper - safer.upper))
        if safer.upper < riskier.lower <= most:
            missed.append(left - span * (most - riskier.lower) / (riskier.lower - safer.upper))
        if most < safer.lower < riskier.upper < math.inf:
            missed.append(right + span * (safer.lower - most) / (riskier.upper - safer.lower))
    return max(missed), min(met)


def estimate(points: list[Point], target: Metric, low: float, high: float, first_step: float) -> tuple[float, float]:
    """The supply at which the metric would meet the target, and how fast its logarithm falls there, or 0.

    A tail is nearly exponential, so the two probes nearest to the target are joined by a line in logarithms.
    """
    usable = [point for point in points if point.metric.middle > 0 and target.middle > 0]
    usable.sort(key=lambda point: (not low <= point.supply <= high, abs(math.log(point.metric.middle / target.middle))))
    guess, slope = math.nan, 0.0
    if usable and len(points) == 1 and usable[0].steepest:
        slope = usable[0].steepest
        guess = usable[0].supply + math.log(usable[0].metric.middle / target.middle) / slope
    for other in usable[1:]:
        near = usable[0]
        fall = math.log(near.metric.middle / other.metric.middle) * math.copysign(1, other.supply - near.supply)
        if fall > _APART * sum(point.metric.half_width / point.metric.middle for point in (near, other)) + SAME:
            slope = fall / abs(other.supply - near.supply)
            guess = near.supply + math.log(near.metric.middle / target.middle) / slope
            break
    supplies = [point.supply for point in points]
    stride = _FURTHER * max(max(supplies) - min(supplies), first_step / _FURTHER)
    if low <= guess <= high:
        return min(max(guess, min(supplies) - _FURTHER**2 * stride), max(supplies) + _FURTHER**2 * stride), slope
    if math.isfinite(high - low):
        return (low + high) / 2, slope
    is_short = low > -math.inf or (high == math.inf and points[-1].metric.middle > target.middle)
    return max(supplies) + stride if is_short else min(supplies) - stride, slope
