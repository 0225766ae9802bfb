"""How one system's metrics differ from another's, from years that both share."""

from __future__ import annotations

import math

import numpy as np

from ...flow.jit import Array
from ...model.study import Study
from ..components.comparison import STREAM, Comparison
from ..components.judge import differences
from ..components.sample import Sampled
from ..sampling.interval import growth_from
from ..search import Outcome, Task
from .kernels.walk import UNMET
from .sample import YearSampling
from .tally import Batch
from .years import Histories, draw_years, some_years

_FIRST_YEARS = 300  # enough to tell whether a row of firm amounts is in the right place


def solve_both(histories: Histories, batch: Batch, log: bool) -> Outcome:
    drawn = draw_years(histories, batch.mix, batch.size, batch.stream)
    count, amounts = len(drawn.weight), len(histories.systems.systems[1].offsets)
    values, walked, chosen = np.zeros((2, count, 1 + amounts)), drawn.walked[1], np.arange(count)
    values[:, :, 0] = histories.by_year(drawn.walked[0], UNMET, count)
    for amount in range(amounts):
        if amount:  # a year that is never short without storage stays so with more supply
            chosen = chosen[np.unique(walked.year)]
            walked = histories.walk(some_years(drawn.years, chosen), 1, amount)
        values[:, chosen, 1 + amount] = histories.by_year(walked, UNMET, len(chosen))
    values *= drawn.weight[:, None]
    sums, largest = differences(values)
    # `Sampled` takes the squares about one mean, and the two kinds of years each have their own.
    plain, built = (part.sum(axis=1).T for part in np.split(values, [drawn.plain], axis=1))
    sums[:, 2:] += ((plain + built) ** 2 - plain**2) / batch.size - built**2 / max(drawn.candidates, 1)
    return Outcome((sums, largest))


class YearComparison(YearSampling, Comparison):
    def __init__(self, first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> None:
        YearSampling.__init__(self, [first, second], [None, supplies], memory, (seed, STREAM))

    def _task(self, batch: Batch, cost: float) -> Task:
        return Task(solve_both, self.histories, batch, cost * (1 + len(self.systems.systems[1].offsets)) / 2, log="")

    def _take(self, result: tuple[Array, Array]) -> None:
        memory = self.memory
        memory.sums = result[0] if memory.sums is None else memory.sums + result[0]
        memory.largest = np.maximum(memory.largest, result[1])

    def advance(self, too_wide: float) -> None:
        memory = self.memory
        first = _FIRST_YEARS / (1 + memory.year_mix.built) if memory.year_mix else 1
        self.grow(math.ceil(memory.size * (growth_from(too_wide) - 1) or first))
