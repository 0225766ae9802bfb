"""Closes in on a capacity credit with common random numbers.

Each state is solved in the target system, and in the other at a row of firm supplies. The interval runs from the last
supply that is significantly too little to the first that is significantly enough. A narrow one starts a finer row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...model.study import Study
from ..components.comparison import Comparison
from ..components.sample import Sampled
from .supply import Placement

_POINTS, _NARROW = 25, 6  # in a row, and the cells of an interval that call for a finer one
_CELLS_WANTED = 4  # on each side, within the tolerance: the ends of the interval are rounded outward to the row


@stored
@dataclass
class GridMemory:
    first: float
    last: float
    value: float
    low: float
    high: float
    sampled: Sampled
    spent: int = 0  # states of earlier rows


class Grid:
    def __init__(
        self, target: Study, probed: Study, placement: Placement, metric: int, memory: GridMemory, seed: int
    ) -> None:
        self.studies, self.placement, self.metric, self.memory, self.seed = (
            (target, probed),
            placement,
            metric,
            memory,
            seed,
        )
        self.comparison = self._compare()

    @property
    def supplies(self) -> Array:
        return np.linspace(self.memory.first, self.memory.last, _POINTS)

    def _compare(self) -> Comparison:
        shares = self.placement.shares(self.studies[1], self.supplies)
        return Comparison(*self.studies, self.memory.sampled, self.seed, shares)

    def _ends(self) -> tuple[int, int] | None:
        """The points of the interval, which are off the row if none is significant."""
        if (changes := self.comparison.changes()) is None:
            return None
        _, low, high = changes[:, :, self.metric]
        return int(np.flatnonzero(low > 0).max(initial=-1)), int(np.flatnonzero(high <= 0).min(initial=_POINTS))

    def take_stock(self) -> None:
        memory, supplies, changes = self.memory, self.supplies, self.comparison.changes()
        if (ends := self._ends()) is None or changes is None or memory.sampled.sizes:
            return
        low, high = supplies[max(ends[0], 0)], supplies[min(ends[1], _POINTS - 1)]
        memory.low = float(low) if ends[0] >= 0 else memory.low if memory.low < low else -np.inf
        memory.high = float(high) if ends[1] < _POINTS else memory.high if memory.high > high else np.inf
        memory.value = float(np.interp(0, -changes[0, :, self.metric], supplies))

    def advance(self, wanted: float) -> None:
        """`wanted` is the half-width."""
        memory, ends, span = self.memory, self._ends(), self.memory.last - self.memory.first
        cell, row = span / (_POINTS - 1), None
        if ends and (ends[0] == _POINTS - 1 or ends[1] == 0):
            row = (
                (memory.last - cell, memory.last + 2 * span)
                if ends[1]
                else (memory.first - 2 * span, memory.first + cell)
            )
        elif ends and ends[1] - ends[0] <= _NARROW and cell > wanted / _CELLS_WANTED * 1.01:
            reach = max((ends[1] - ends[0]) * cell * 0.8, wanted / _CELLS_WANTED * (_POINTS - 1) / 2)
            middle = memory.first + cell * sum(ends) / 2
            row = middle - reach, middle + reach
        if row:
            (memory.first, memory.last), memory.spent = row, memory.spent + memory.sampled.size
            memory.sampled.start_again()
            self.comparison = self._compare()
        too_wide = (
            (ends[1] - ends[0]) * cell / 2 / max(wanted, _NARROW * cell / 2 * (cell > wanted)) if ends else np.inf
        )
        self.comparison.advance(too_wide)
