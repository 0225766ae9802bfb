"""Closes in on a capacity credit with common random numbers.

Each state is solved in the target system, and in the other at a row of firm supplies. The interval runs from where the
supply is significantly too little to where it is significantly enough. The row moves, or is made finer, if need be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...model.study import Study
from ..comparison.changes import Comparison, changes_of, comparison_of
from ..sampling.rows import RowSample
from .supply import Placement

_POINTS, _NARROW = 9, 3 / 8  # in a row, and the share of it that an interval may span for a finer one
_FEWEST_POINTS, _SPARE = 3, 0.5  # that trimming leaves; and the cells that it leaves beside the interval
_ROOM = 1.8  # times the error of an estimate, or the tolerance: to either side of it in a new row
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
    points: int = _POINTS


class AmountRow:
    """Finds where one of the two figures of a sample's changes falls to the `limit`."""

    def __init__(
        self, memory: GridMemory, figure: int, is_convex: bool, limit: float = 0.0, points: int = _POINTS
    ) -> None:
        """A new row has so many `points`."""
        self.memory, self.figure, self.is_convex, self.limit, self.points = memory, figure, is_convex, limit, points

    @property
    def supplies(self) -> Array:
        return np.linspace(self.memory.first, self.memory.last, self.memory.points)

    @property
    def cell(self) -> float:
        return (self.memory.last - self.memory.first) / (self.memory.points - 1)

    def _crossing(self, changes: Array, way: int) -> tuple[float, float]:
        """Where falling changes pass 0, as a point of the row or infinite; and how much further that way it may be.

        A mean is convex, and so near its chords. A chance may jump anywhere in a cell.
        """
        above = np.flatnonzero(changes > 0)
        last = int(above.max(initial=-1) if way < 0 else np.flatnonzero(changes <= 0).min(initial=len(changes)) - 1)
        if not 0 <= last < len(changes) - 1:
            return math.copysign(math.inf, last), 0.0
        fall = changes[last] - changes[last + 1]
        share, bend = changes[last] / fall, np.abs(np.diff(changes, 2))[max(last - 1, 0) : last + 1].max()
        return last + share, min(share if way < 0 else 1 - share, bend / fall / 4 if self.is_convex else 1)

    def _ends(self) -> tuple[float, float, float, float] | None:
        """In points of the row: the estimate, the ends of its interval, and how much of that the cells account for."""
        if (changes := changes_of(self.memory.sampled)) is None:
            return None
        (value, _), (low, below), (high, above) = map(
            self._crossing, changes[:, :, self.figure] - self.limit, (1, -1, 1)
        )
        return value, low - below, high + above, (below + above) / 2

    def take_stock(self) -> None:
        memory, cell = self.memory, self.cell
        if (ends := self._ends()) is None or memory.sampled.sizes:
            return
        value, low, high = (memory.first + cell * end for end in ends[:3])
        if math.isfinite(low) and math.isfinite(high):  # otherwise the last whole interval stands
            memory.value, memory.low, memory.high = float(value), float(low), float(high)

    def review(self, wanted: float) -> tuple[bool, float]:
        """Move the row if need be. Return whether it moved, and the ratio of the half-width to the `wanted` one."""
        memory, cell, row, too_wide = self.memory, self.cell, None, math.inf
        span, narrow = memory.last - memory.first, _NARROW * (self.points - 1)
        if ends := self._ends():
            value, low, high, rounding = ends
            too_wide = (high - low) * cell / 2 / wanted
            if value == -math.inf and high < math.inf:
                row = memory.first - 2 * span, memory.first + span / 2
            elif value == math.inf and low > -math.inf:
                row = memory.last - span / 2, memory.last + 2 * span
            elif (low == -math.inf and high < narrow) or (high == math.inf and low > memory.points - 1 - narrow):
                middle, reach = memory.first + cell * value, 2 * max(min(value - low, high - value), 1) * cell
                row = middle - reach, middle + reach
            elif high - low <= narrow and rounding > _COARSE * max(wanted / cell, (high - low) / 8):
                middle, reach = memory.first + cell * (low + high) / 2, max(high - low, 0.5) * cell
                row = middle - reach, middle + reach
        if row:
            self._move(*row)
        return row is not None, too_wide

    def _move(self, first: float, last: float) -> None:
        memory = self.memory
        memory.first, memory.last, memory.points = first, last, self.points
        memory.spent += memory.sampled.size
        memory.sampled.start_again()

    def steer(self, wanted: float) -> tuple[bool, float]:
        """As `review`, for a sample that is dear. It moves by the spread that was seen, with no allowance for more.

        That is enough to say where the row should be, long before it is enough for an interval.
        """
        memory, cell, ends = self.memory, self.cell, self._ends()
        if ends is None or memory.sampled.sums is None:
            return False, math.inf
        changes = replace(memory.sampled, largest=np.zeros(2)).intervals(memory.sampled.sums[1:])[:, :, self.figure]
        (value, _), (low, _), (high, _) = map(self._crossing, changes - self.limit, (1, -1, 1))
        if not math.isfinite(value):
            return self.review(wanted)
        error = min(abs(value - low), abs(high - value))
        reach = max(_ROOM * max(error * cell, wanted), cell * (0.25 if self.is_convex else 1))
        middle, is_inside = memory.first + cell * value, math.isfinite(high - low)
        if reach < (memory.last - memory.first) / 4 or (not is_inside and math.isfinite(reach) and error < 1):
            self._move(middle - reach, middle + reach)
            return True, math.inf
        is_coarse = ends[3] * cell > wanted / 2 and math.isfinite(ends[2] - ends[1])
        is_at_an_end = not math.isfinite(ends[2] - ends[1]) and error * cell < wanted / 2
        return self.review(wanted) if is_coarse or is_at_an_end else (False, (ends[2] - ends[1]) * cell / 2 / wanted)

    def trim(self) -> bool:
        """Drop the amounts that are well outside the interval, and keep the sample. Return whether there were any."""
        memory, sample, supplies, ends = self.memory, self.memory.sampled, self.supplies, self._ends()
        if not ends or sample.sums is None or not math.isfinite(ends[2] - ends[1]):
            return False
        first, last = max(math.floor(ends[1] - _SPARE), 0), min(math.ceil(ends[2] + _SPARE), memory.points - 1)
        if not _FEWEST_POINTS <= last - first + 1 < memory.points:
            return False
        memory.first, memory.last, memory.points = float(supplies[first]), float(supplies[last]), last - first + 1
        sample.sums = np.vstack([sample.sums[:1], sample.sums[1 + first : 2 + last]])
        sample.largest = sample.largest[first : last + 1]
        return True


class AmountGrid(AmountRow):
    """A row whose sample is of single states."""

    def __init__(
        self, target: Study, probed: Study, placement: Placement, metric: int, memory: GridMemory, seed: int
    ) -> None:
        super().__init__(memory, metric, is_convex=metric == 1)
        self.studies, self.placement, self.seed = (target, probed), placement, seed
        self.comparison = self._compare()

    def _compare(self) -> Comparison:
        shares = self.placement.shares(self.studies[1], self.supplies)
        return comparison_of(*self.studies, self.memory.sampled, self.seed, shares)

    def advance(self, wanted: float) -> None:
        has_moved, too_wide = self.review(wanted)
        if has_moved:
            self.comparison = self._compare()
        self.comparison.advance(too_wide)
