"""Many sets of vertices, in two arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.stored import stored
from .jit import Array
from .ragged import first_of_each, gather_rows, joined_starts


@stored("Sets")
@dataclass(frozen=True)
class Sets:
    """Set i is `vertices[start[i] : start[i + 1]]`."""

    start: Array
    vertices: Array

    @staticmethod
    def of(sets: list[Array]) -> Sets:
        start = np.cumsum([0, *map(len, sets)]).astype(np.int64)
        return Sets(start, np.concatenate([np.zeros(0, np.int32), *sets]).astype(np.int32))

    @staticmethod
    def joined(parts: list[Sets]) -> Sets:
        return Sets(joined_starts([part.start for part in parts]), np.concatenate([part.vertices for part in parts]))

    def __len__(self) -> int:
        return len(self.start) - 1

    def take(self, rows: Array) -> Sets:
        start, places = gather_rows(self.start, rows)
        return Sets(start, self.vertices[places])

    def codes(self) -> Array:
        """A hash of each set that ignores its order."""
        codes = np.random.default_rng(0).integers(2**63, size=self.vertices.max(initial=0) + 1, dtype=np.uint64)
        return np.diff(np.concatenate([codes[:1] * 0, np.cumsum(codes[self.vertices])])[self.start])

    def firsts(self) -> Array:
        """The numbers of the sets that repeat no earlier one."""
        return first_of_each(self.codes()[:, None])
