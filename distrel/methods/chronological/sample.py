"""The rounds of a sample of years: scouting for the cuts, a pilot that chooses the mix, and then batches."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ...flow.jit import Array
from ...model.study import Study
from ..components.sample import Sampled, Sampling
from ..components.systems import Systems
from ..search import Task
from .tally import Batch
from .years import Histories, Pilot, YearMix, solve_pilot

_BATCH_SECONDS, _FEWEST_BATCHES = 0.25, 4  # so that a round can be shared among workers
_MOST_YEARS = 50_000  # in a batch, which holds each one's figures
_YEARS_APART = 10**7  # in the log's numbering: more than a batch ever walks


class YearSampling(Sampling, ABC):
    """`memory.size` counts the plain years."""

    def __init__(
        self,
        studies: Sequence[Study],
        supplies: Sequence[Array | None],
        memory: Sampled,
        stream: tuple[int, ...],
        is_in_order: bool = True,
        is_located: bool = False,
    ) -> None:
        super().__init__(Systems(studies, supplies, histories=True, risk=memory.risk), memory, stream)
        self.is_in_order, self.is_located = is_in_order, is_located
        if not self.is_random:
            memory.is_scouting, memory.year_mix = False, YearMix([1.0, 1.0], 0.0, 0.0, 1e-3)

    @cached_property
    def histories(self) -> Histories:
        return Histories(self.systems, self.mix() if self.is_random else None, self.is_in_order, self.is_located)

    @abstractmethod
    def _task(self, batch: Batch, cost: float) -> Task: ...

    @abstractmethod
    def _take(self, result: Any) -> None: ...

    def grow(self, years: int) -> None:
        """Start the next round. Once the mix is known, it has this many more plain years."""
        memory = self.memory
        if memory.is_scouting:
            super().advance(math.inf)
        elif memory.year_mix is None or not self.is_random:
            memory.sizes = [1]
        else:
            seconds = years * memory.year_mix.seconds
            count = max(
                math.ceil(seconds / _BATCH_SECONDS), math.ceil(years * (1 + memory.year_mix.built) / _MOST_YEARS)
            )
            count = min(max(count, _FEWEST_BATCHES * (seconds > _BATCH_SECONDS)), years)
            memory.sizes = [math.ceil(years / count)] * count

    def pending(self) -> list[Task]:
        memory, mix = self.memory, self.memory.year_mix
        if memory.is_scouting or not memory.sizes:
            return [task._replace(log="") for task in super().pending()]
        if mix is None:
            return [Task(solve_pilot, self.histories, Pilot((*self.stream, memory.batches), self.cost), 0.1, log="")]
        batches = enumerate(memory.sizes, memory.batches)
        return [
            self._task(Batch((*self.stream, n), size, mix, n * _YEARS_APART), size * mix.seconds) for n, size in batches
        ]

    def merge(self, result: Any) -> None:
        memory = self.memory
        if memory.is_scouting:
            return super().merge(result)
        size, memory.batches = memory.sizes.pop(0), memory.batches + 1
        if memory.year_mix is None:
            memory.year_mix = result
        else:
            memory.size, memory.effort = memory.size + size, memory.effort + size * memory.year_mix.seconds
            self._take(result)
