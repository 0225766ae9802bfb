"""The table of decided intervals, or single states, that a kernel hands back."""

from typing import NamedTuple

import numpy as np

from ..flow.graph import Levels
from ..flow.jit import Array, compiled

PROBABILITY, P_LOSS, EUD, OUTER_LOSS, OUTER_EUD = range(5)


class Rows(NamedTuple):
    used: Array  # int64[1]
    lower: Array  # uint16[rows, edges]: level numbers within each edge
    upper: Array  # uint16[rows, edges]
    side: Array  # uint8[rows, vertices]: the deficit region; bit 2 marks a second one
    values: Array  # float64[rows, 5]; the OUTER shares are the part that belongs to the second region

    def filled(self) -> "Rows":
        count = int(self.used[0])
        return Rows(self.used, self.lower[:count], self.upper[:count], self.side[:count], self.values[:count])


def new_rows(capacity: int, edges: int, vertices: int) -> Rows:
    """With `edges` or `vertices` 0, the kernels leave out the corners or the regions."""
    return Rows(
        np.zeros(1, np.int64),
        np.empty((capacity, edges), np.uint16),
        np.empty((capacity, edges), np.uint16),
        np.empty((capacity, vertices), np.uint8),
        np.zeros((capacity, 5)),
    )


@compiled
def add_row(rows: Rows, levels: Levels, lower: Array, upper: Array, probability: float) -> int:
    row = rows.used[0]
    rows.used[0] += 1
    rows.values[row, PROBABILITY] = probability
    for edge in range(rows.lower.shape[1]):
        rows.lower[row, edge] = lower[edge] - levels.start[edge]
        rows.upper[row, edge] = upper[edge] - levels.start[edge]
    return row
