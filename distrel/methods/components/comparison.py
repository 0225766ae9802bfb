"""How one system's metrics differ from another's, from states that both share."""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ...model.study import Study
from .sample import Sampled, Sampling
from .systems import Systems

STREAM = 1 << 21  # apart from the cases' own


class Comparison(Sampling):
    """Of two systems, the second at a row of firm supplies."""

    def changes(self) -> Array | None:
        """[3, amounts, 2 metrics]: the second's less the first's, and the ends of their 95% intervals."""
        memory = self.memory
        if memory.sums is None or not memory.largest.all():
            return None
        return memory.intervals(memory.sums[1:], is_signed=True)

    def change(self, metric: int, sure: Metric) -> Metric:
        """At the first amount, within these guaranteed bounds."""
        if (changes := self.changes()) is None:
            return sure
        value, low, high = changes[:, 0, metric].tolist()
        return Metric(value, -np.inf, np.inf, (low, high)).within(sure)


class StateComparison(Comparison):
    def __init__(self, first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> None:
        super().__init__(Systems([first, second], [None, supplies], risk=memory.risk), memory, (seed, STREAM))
