"""The statistics that every sampler shares: the 95% interval around a mean, and how many states it needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..single_outages.tasks import SingleOutages

Z = 2.1
"""A little over the normal 1.96, to pay for stopping as soon as the interval is narrow enough."""

_LEAST_GROWTH, MOST_GROWTH = 1.15, 4.0  # of a sample in a round: the forecast from a small one is rough
_CLOSE, _SPARE = 1.03, 1.05  # a forecast's precision; and its margin, since just missing the tolerance costs a round
_SHARES, _SHORTEST, _FEWEST_IN_A_BATCH = 8, 0.01, 250  # smaller batches than that share of the usual are all overhead
_RARER = 10  # a sample of n allows for sets of outages down to a chance of one in this many times n
_RAREST = 64  # as -log probability; a rarer set counts as this rare
_SIZE_STEP = 1.25  # outages are told apart by size to within this factor


def reach(scatter: Array | float, size: float, hit: Array | float) -> Array:
    """How far the interval reaches to one side of the mean, given the sum of squared deviations.

    It is Wilson's score interval with `hit` as the size of one more hit on that side, so it keeps a width when there
    are none.
    """
    return (Z * np.sqrt(scatter + (Z * hit / 2) ** 2) + Z**2 * hit / 2) / size


def factor_needed(width_after: Callable[[float], float], tolerance: float, most: float) -> float:
    """How many times the present sample the tolerance needs, up to `most`."""
    low, high = 1.0, most
    while high > _CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if width_after(middle) > tolerance else (low, middle)
    return high


def growth(width_after: Callable[[float], float], tolerance: float) -> float:
    """The factor by which the next round should raise the sample."""
    return min(max(_SPARE * factor_needed(width_after, tolerance, MOST_GROWTH), _LEAST_GROWTH), MOST_GROWTH)


def growth_from(too_wide: float) -> float:
    """The same for an interval that is this many times too wide, and narrows as the root of the size."""
    return growth(lambda factor: too_wide / math.sqrt(factor), 1.0)


def states_for_tables(tolerance: float) -> int:
    """Tables of probabilities need enough states to put each within the tolerance of 1."""
    return math.ceil((Z / 2 / max(tolerance, 1e-6)) ** 2)


def shared_out(batches: int, states: int, usual_batches: float) -> int:
    """A short round still has batches for several workers."""
    return max(batches, min(_SHARES, int(usual_batches / _SHORTEST), states // _FEWEST_IN_A_BATCH))


class Exposure(NamedTuple):
    """How much a set of outages could lose, by how rare it is.

    It loses at most the flow that it carried. And if it needs every one of its outages to lose anything, it loses at
    most the smallest of them; sets with more than they need are much rarer than those.
    """

    lost: Array  # by -log probability: 0, 1, 2 and so on
    hours: float

    @staticmethod
    def of(problem: Problem, singles: SingleOutages) -> Exposure:
        value, rarities = problem.levels.value, np.arange(_RAREST)
        rarity = -np.log(np.clip(problem.falling, 1e-300, 1))
        carried = np.maximum(np.abs(singles.amounts) - value[problem.bottom], 0).astype(float)
        drop = (value[problem.top] - value[problem.bottom]).astype(float)
        order = np.argsort(rarity / np.maximum(carried, 1e-9), kind="stable")  # the most flow for its rarity first
        lost = np.full(_RAREST, max(carried.max(initial=0), singles.worst * problem.is_max_flow))
        size, largest = max(lost[0], 1.0), min(drop.max(initial=0), singles.worst)
        while size < largest:
            edges, size = order[drop[order] > size], size * _SIZE_STEP
            flows = np.interp(rarities, np.cumsum(np.append(0, rarity[edges])), np.cumsum(np.append(0, carried[edges])))
            lost = np.maximum(lost, np.minimum(flows, size))
        lost += singles.base * (len(problem.hours) > 1)  # a step that is short with everything up may be rare too
        return Exposure(np.maximum(np.minimum(lost, singles.worst), 1), float(problem.hours.sum()))

    def largest_hit(self, size: float) -> Array:
        """What one untilted state could add to each metric, if it is of a kind that `size` of them might miss."""
        return self.hours * np.array([1, self.lost[min(max(math.ceil(math.log(_RARER * size)), 0), _RAREST - 1)]])
