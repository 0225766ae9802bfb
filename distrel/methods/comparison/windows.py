"""How one system's metrics differ from another's, from windows that both share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import UNMET
from ...model.options import DEFAULT_RTOL
from ...model.study import Study
from ..chronological.sample import WindowSampling, largest_batch
from ..chronological.timeline import DAY, YEAR
from ..chronological.windows import Histories, WindowMix, by_window, draw_windows, some_windows
from ..sampling.batches import Batch
from ..sampling.estimator import growth_from
from ..sampling.rows import RowSample, differences
from ..search import Outcome, Task

_FIRST_YEARS, _FIRST_DAYS = 300, 1000  # enough to tell whether a row of firm amounts is in the right place


def solve_both(histories: Histories, part: tuple[Batch, WindowMix], log: bool) -> Outcome:
    (batch, mix), (_, judge, timeline) = part, histories
    drawn = draw_windows(histories, mix, batch.size, batch.random())
    windows, states, amounts = drawn.windows, drawn.candidates.states, len(judge.compiled[1].offsets)
    values = np.zeros((2, len(drawn.weight), 1 + amounts))
    walked, chosen = drawn.walked[1], np.arange(len(drawn.weight))
    values[:, :, 0] = by_window(timeline, windows, drawn.walked[0], UNMET)
    for amount in range(amounts):
        if amount:  # a window that is never short without storage stays so with more supply
            still_short = np.unique(walked.window)
            chosen, windows = chosen[still_short], some_windows(windows, still_short)
            walked = judge.walk(states, windows, 1, amount)
        values[:, chosen, 1 + amount] = by_window(timeline, windows, walked, UNMET)
    values *= drawn.weight[:, None]
    judged = differences(values)
    # `RowSample` takes the squares about one mean, and the plain years and the candidates each have their own.
    plain, built = (part.sum(axis=1).T for part in np.split(values, [drawn.plain], axis=1))
    judged.sums[:, 2:] += ((plain + built) ** 2 - plain**2) / batch.size - built**2 / max(len(states.step), 1)
    return Outcome(judged)


class WindowComparison(WindowSampling):
    def __init__(
        self, first: Study, second: Study, memory: RowSample, stream: tuple[int, ...], supplies: Array | None = None
    ) -> None:
        super().__init__([first, second], [None, supplies], memory, stream, (YEAR, DAY), DEFAULT_RTOL)
        self.walks = 1 if supplies is None else (1 + len(supplies)) / 2  # times those of the pilot

    @property
    def mix(self) -> WindowMix:
        mix = self.memory.piloted.main.without_controls()
        return replace(mix, walking_seconds=mix.walking_seconds * self.walks)

    def advance(self, too_wide: float) -> None:
        memory = self.memory
        if not self.prepare():
            return
        mix, more = self.mix, memory.size * (growth_from(too_wide) - 1)
        first = _FIRST_YEARS / (1 + mix.built) if mix.span == YEAR else _FIRST_DAYS
        memory.plan(more or first, mix.seconds, largest_batch(mix), is_whole=not memory.size)

    def pending(self) -> list[Task]:
        if self.memory.is_started:
            return [self.preparing_task()]
        batches = self.memory.waiting(self.stream)
        return [
            Task(solve_both, self.histories, (each, self.mix), each.size * self.mix.seconds, log="") for each in batches
        ]

    def merge(self, task: Task, result: Any) -> None:
        if self.memory.is_started:
            self.take_preparation(result)
        else:
            self.memory.add(result, self.mix.seconds)
