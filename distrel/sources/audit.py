"""How much risk a source is unlikely to draw.

A sample of n states says nothing about losses whose weight is far above W unless some turn up, and about those below
it leaves an error of a few times W / n. So an interval must allow for both: some W / n, and all the risk whose weight
is above that W. An audit is that risk as a function of W.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..flow.jit import Array
from ..model.stored import stored


@stored("Audit")
@dataclass(frozen=True)
class Audit:
    weight: Array  # [2, entries]: rising; for the unmet demand, times the state's deficit
    above: Array  # [2, entries]: the risk at higher weights

    @staticmethod
    def of(weights: Array, risks: Array) -> Audit:
        """Build one from the weights and the risks of some states, each as [2 metrics, states]."""
        rounded = np.exp2(np.ceil(2 * np.log2(np.clip(weights, 1e-300, 1e300))) / 2)  # up, to a power of √2
        ladder = np.unique(np.append(rounded, 0))
        by_weight = np.zeros((2, len(ladder)))
        for metric in range(2):
            np.add.at(by_weight[metric], np.searchsorted(ladder, rounded[metric]), risks[metric])
        at_or_above = np.cumsum(by_weight[:, ::-1], axis=1)[:, ::-1]
        return Audit(np.array([ladder, ladder]), np.column_stack([at_or_above[:, 1:], np.zeros(2)]))

    def best_split(self, least: Array, per_weight: float) -> tuple[Array, Array]:
        """Return for each metric the W from `least` up, and the risk above it, of least `per_weight` * W + risk."""
        weight = np.maximum(self.weight, least[:, None])
        best = (per_weight * weight + self.above).argmin(axis=1)
        return weight[[0, 1], best], self.above[[0, 1], best]
