"""Splits a round of a sample into batches, each with a random stream of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.random import PCG64, Generator, SeedSequence

from ...model.stored import stored

_BATCH_SECONDS, _LONGEST, _MANY = 0.25, 2.0, 2048  # batches grow once a round has so many, to spare the driver
_SHARES, _SHORTEST = 8, 0.01  # a short round still has this many batches for workers, of this many seconds or more


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int

    def random(self) -> Generator:
        return Generator(PCG64(SeedSequence(self.stream)))


def batches_for(size: int, seconds_each: float, largest: float = math.inf, is_whole: bool = False) -> int:
    """Return how many batches a round of this size should have."""
    seconds = size * seconds_each
    count = math.ceil(max(min(seconds / _BATCH_SECONDS, _MANY), seconds / _LONGEST, size / largest))
    if not is_whole:
        count = max(count, min(_SHARES, int(seconds / _SHORTEST)))
    return min(max(count, 1), size)


@stored("Batches")
@dataclass(kw_only=True)
class Batches:
    size: int = 0  # of the sample so far
    batches: int = 0  # so far
    sizes: list[int] = field(default_factory=list)  # of the batches still to come in this round
    effort: float = 0.0  # roughly seconds, from counts
    seconds_each: float = 0.0  # of a draw in the latest batch

    def plan(self, more: float, seconds_each: float, largest: float = math.inf, is_whole: bool = False) -> None:
        """Start a round of `more` draws. A round that `is_whole` is split only if it is long.

        That is for a sample's first round, whose first batch must be large enough to trust by itself.
        """
        more = max(math.ceil(more), 1)
        count = batches_for(more, seconds_each, largest, is_whole)
        self.sizes = [math.ceil(more / count)] * count

    def waiting(self, stream: tuple[int, ...]) -> list[Batch]:
        return [Batch((*stream, number), size) for number, size in enumerate(self.sizes, self.batches)]

    def count_in(self, seconds_each: float) -> None:
        """Note that the first waiting batch is done."""
        size = self.sizes.pop(0)
        self.size, self.batches, self.effort = self.size + size, self.batches + 1, self.effort + size * seconds_each
        self.seconds_each = seconds_each
