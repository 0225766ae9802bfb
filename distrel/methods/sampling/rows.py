"""A sample of many figures at once: the rows of a table, or the changes between two systems."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...sources.scouting import Scouted
from .batches import Batches
from .estimator import Allowance, row_intervals


class RowSums(NamedTuple):
    sums: Array  # [rows, 4]: weights, weighted amounts in the user's unit, and the squares of both
    largest: Array  # [2], or [changes, 2]: the most that one draw added to either kind of figure, or took from it
    seconds: float = 0.0  # roughly, from counts, where the judge's cost depends on what it finds


def differences(values: Array) -> RowSums:
    """Return a row for the first system's metrics, and one for how far above them the second's are at each amount.

    `values` are weighted, as [2 metrics, draws, systems and amounts]. They are overwritten with the differences.
    """
    # A change that no draw showed may yet be as large as a typical loss, weighted by its own size.
    typical = (values**2).sum(axis=(1, 2)) / np.maximum(values.sum(axis=(1, 2)), 1e-300)
    values[:, :, 1:] -= values[:, :, :1]
    largest = np.abs(values[:, :, 1:]).max(axis=(1, 2), initial=0)
    sums = np.vstack([values.sum(axis=1), (values**2).sum(axis=1)]).T
    return RowSums(sums, np.where(largest > 0, largest, typical))


@stored("StateSums")
@dataclass(kw_only=True)
class RowSample(Batches):
    scouted: Scouted = field(default_factory=Scouted)
    is_started: bool = False  # a round of scouting, or the pilot, is under way
    sums: Array | None = None  # as in `RowSums`
    largest: Array = field(default_factory=lambda: np.zeros(2))
    piloted: Any = None  # a chronological.pilot.Piloted, once histories are drawn

    def start_again(self) -> None:
        """Forget the draws, and keep the cuts."""
        self.sums, self.largest, self.size, self.sizes = None, np.zeros(2), 0, []

    def add(self, batch: RowSums, seconds_each: float) -> None:
        """Take in the first waiting batch."""
        self.count_in(max(seconds_each, batch.seconds / self.sizes[0]))
        self.take(batch)

    def take(self, batch: RowSums) -> None:
        """Add a batch's sums, without counting its draws."""
        self.sums = batch.sums if self.sums is None else self.sums + batch.sums
        self.largest = np.maximum(self.largest, batch.largest)

    def intervals(self, sums: Array, is_signed: bool = False) -> Array:
        """Return [(value, low, high), rows, 2] for some rows of the sums, allowing for more of the largest draws."""
        allowance = Allowance(self.largest, self.largest if is_signed else 0.0)
        return row_intervals(sums[:, :2], sums[:, 2:], self.size, allowance)
