"""The metrics of Doulliez's critical time, on the interval method's search."""

from __future__ import annotations

import math

import numpy as np

from ...model.metric import ROUNDING, Metric
from ...model.options import Options
from ...problems.problem import Problem
from ..search import Memory
from ..tree.walk import MASS
from .search import IntervalSearch


class CriticalTimeSearch(IntervalSearch):
    """Times are held to the span of the demand curves; an undecided state may lie anywhere in it."""

    def __init__(self, problem: Problem, options: Options, memory: Memory, confidence: float) -> None:
        super().__init__(problem, options, memory)
        self.confidence = confidence

    def _open(self) -> float:
        return float(self.bands[0].frontier.sums()[MASS])

    def _metrics(self) -> dict[str, Metric]:
        start, horizon = self.problem.times[0], self.problem.times[-1]
        tally, open_ = self.tallies.get("times"), self._open()
        times, chances = (tally.keys[:, 0], tally.values[:, 0]) if tally else (np.zeros(0), np.zeros(0))
        short = math.fsum(chances[times < math.inf])
        mean = math.fsum(np.clip(times, start, horizon) * chances)
        low, high = (1 - ROUNDING, 1 + ROUNDING) if self.unfinished else (1, 1)
        return {
            "mean_critical_time": Metric.between((mean + open_ * start) * low, (mean + open_ * horizon) * high),
            "lolp_at_horizon": Metric.between(short * low, min((short + open_) * high, 1)),
        }

    def _is_ready(self) -> bool:
        # The time that is safe at a confidence needs the tail resolved, which the means do not.
        return not self.aims_at_exact and self._open() <= self.options.tolerance * (1 - self.confidence)
