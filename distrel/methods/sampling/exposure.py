"""The most that a set of outages could lose, by how rare it is. A sample without an audit allows for that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..single_outages.tasks import SingleOutages

_RARER = 10  # a sample of n allows for sets of outages down to a chance of one in this many times n
_RAREST = 64  # as -log probability; a rarer set counts as this rare
_SIZE_STEP = 1.25  # outages are told apart by size to within this factor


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
