"""Closes in on a capacity credit with common random numbers.

Each state is solved in the target system, and in the other at a row of firm supplies. The interval runs from where the
supply is significantly too little to where it is significantly enough. The row moves, or is made finer, if need be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...model.study import Study
from ..comparison.changes import Comparison, changes_of, comparison_of
from ..sampling.rows import RowSample
from .supply import Placement

_POINTS, _NARROW = 9, 3  # in a row, and the cells of an interval that allow a finer one
_COARSE = 0.25  # of the tolerance: if the row's cells add more to the interval, it should be finer


@stored("GridMemory")
@dataclass
class GridMemory:
    first: float
    last: float
    value: float
    low: float
    high: float
    sampled: RowSample
    spent: int = 0  # states of earlier rows


class AmountGrid:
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
        return comparison_of(*self.studies, self.memory.sampled, self.seed, shares)

    def _crossing(self, changes: Array, way: int) -> tuple[float, float]:
        """Where falling changes pass 0, as a point of the row or infinite; and how much further that way it may be.

        A mean is convex, and so near its chords. A chance may jump anywhere in a cell.
        """
        above = np.flatnonzero(changes > 0)
        last = int(above.max(initial=-1) if way < 0 else np.flatnonzero(changes <= 0).min(initial=_POINTS) - 1)
        if not 0 <= last < _POINTS - 1:
            return math.copysign(math.inf, last), 0.0
        fall = changes[last] - changes[last + 1]
        share, bend = changes[last] / fall, np.abs(np.diff(changes, 2))[max(last - 1, 0) : last + 1].max()
        return last + share, min(share if way < 0 else 1 - share, bend / fall / 4 if self.metric else 1)

    def _ends(self) -> tuple[float, float, float, float] | None:
        """In points of the row: the estimate, the ends of its interval, and how much of that the cells account for."""
        if (changes := changes_of(self.memory.sampled)) is None:
            return None
        (value, _), (low, below), (high, above) = map(self._crossing, changes[:, :, self.metric], (1, -1, 1))
        return value, low - below, high + above, (below + above) / 2

    def take_stock(self) -> None:
        memory, cell = self.memory, (self.memory.last - self.memory.first) / (_POINTS - 1)
        if (ends := self._ends()) is None or memory.sampled.sizes:
            return
        value, low, high = (memory.first + cell * end for end in ends[:3])
        if math.isfinite(high - low):  # otherwise the last whole interval stands
            memory.value, memory.low, memory.high = float(value), float(low), float(high)

    def advance(self, wanted: float) -> None:
        """`wanted` is the half-width."""
        memory, span, too_wide = self.memory, self.memory.last - self.memory.first, math.inf
        cell, row = span / (_POINTS - 1), None
        if ends := self._ends():
            value, low, high, rounding = ends
            too_wide = (high - low) * cell / 2 / wanted
            if value == -math.inf and high < _POINTS or low == -math.inf and high < _NARROW:
                row = memory.first - 2 * span, memory.first + span / 2
            elif value == math.inf and low > -1 or high == math.inf and low > _POINTS - 1 - _NARROW:
                row = memory.last - span / 2, memory.last + 2 * span
            elif high - low <= _NARROW and rounding > _COARSE * max(wanted / cell, (high - low) / 8):
                middle, reach = memory.first + cell * (low + high) / 2, max(high - low, 0.5) * cell
                row = middle - reach, middle + reach
        if row:
            (memory.first, memory.last), memory.spent = row, memory.spent + memory.sampled.size
            memory.sampled.start_again()
            self.comparison = self._compare()
        self.comparison.advance(too_wide)
