"""How the metrics of some systems differ, each at a row of firm amounts, from windows that they all share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...flow.jit import Array
from ...judges.dispatch.histories import Trial
from ...model.options import DEFAULT_RTOL
from ...model.study import Study
from ..chronological.sample import WindowSampling, largest_batch
from ..chronological.tally import ENERGY, HOURS, losses_by_window
from ..chronological.timeline import DAY, YEAR
from ..chronological.windows import DrawnWindows, Histories, WindowMix, draw_windows, some_windows
from ..sampling.batches import Batch
from ..sampling.estimator import growth_from
from ..sampling.rows import RowSample, RowSums, differences
from ..search import Outcome, Task

_FIRST_YEARS, _FIRST_DAYS = 100, 1000  # enough to tell whether a row of firm amounts is in the right place
_FOR_CANDIDATES = 0.1  # of the time of the walks, so that few candidates stand for several windows
_IF_NO_LOSS = 1 / 16
"""The chance that a window without a loss is walked again with more supply. A dispatch without foresight may then lose
some, though that is very rare. Such a window counts that much more, so the estimate has no bias."""


class Pair(NamedTuple):
    """Two trials, by their numbers, and two of a window's figures. Without a `first` trial, that has no losses."""

    first: int | None
    second: int
    figures: tuple[int, int]


class Order(NamedTuple):
    batch: Batch
    mix: WindowMix
    trials: list[Trial]
    pairs: list[Pair]


def _losses(
    histories: Histories, drawn: DrawnWindows, number: int, trusts: bool, random: Generator
) -> tuple[Array, float]:
    """Return [4 figures, windows, amounts] for one trial, weighted, and the seconds."""
    (_, judge, timeline), walked, windows = histories, drawn.walked[number], drawn.windows
    losses = np.zeros((4, len(drawn.weight), len(judge.compiled[number].offsets)))
    chosen, weight, seconds = np.arange(len(drawn.weight)), drawn.weight, 0.0
    was_thinned = np.zeros(len(chosen), np.bool_)
    for amount in range(losses.shape[2]):
        if amount:
            is_short = np.bincount(walked.window, minlength=len(chosen)) > 0  # without storage: the others stay so
            is_thinned = (losses[HOURS, chosen, amount - 1] == 0) & ~was_thinned
            kept = np.flatnonzero(is_short & (~is_thinned | (random.random(len(chosen)) < _IF_NO_LOSS)))
            weight, was_thinned = (
                np.where(is_thinned, weight / _IF_NO_LOSS, weight)[kept],
                (was_thinned | is_thinned)[kept],
            )
            is_trusting = windows.is_trusting | (trusts & ~walked.ran_low)  # more supply drains no store further
            chosen, windows = chosen[kept], some_windows(windows._replace(is_trusting=is_trusting), kept)
            walked = judge.walk(drawn.candidates.states, windows, number, amount)
        losses[:, chosen, amount] = losses_by_window(timeline, windows, walked) * weight
        seconds += walked.seconds
    return losses, seconds


def solve_pairs(histories: Histories, order: Order, log: bool) -> Outcome:
    """Return each pair's sums, as `differences` gives them."""
    histories, random, size = (
        histories._replace(judge=histories.judge.trying(order.trials)),
        order.batch.random(),
        order.batch.size,
    )
    drawn = draw_windows(histories, order.mix, size, random)
    losses, times = zip(
        *(_losses(histories, drawn, number, order.mix.trusts, random) for number in range(len(order.trials))),
        strict=True,
    )
    found = []
    for first, second, figures in order.pairs:
        target = 0 * losses[second][:, :, :1] if first is None else losses[first]
        values = np.concatenate([target, losses[second]], axis=2)[[*figures]]
        sums, overall, _ = differences(values)
        # A row of amounts may span a tenfold risk, so each allows for the changes seen at itself and its neighbours.
        seen = np.pad(np.abs(values[:, :, 1:]).max(axis=1, initial=0).T, ((1, 1), (0, 0)))
        largest = np.max([seen[:-2], seen[1:-1], seen[2:]], axis=0)
        largest = np.where(largest > 0, largest, overall)
        # `RowSample` takes the squares about one mean, and the plain years and the candidates each have their own.
        plain, built = (part.sum(axis=1).T for part in np.split(values, [drawn.plain], axis=1))
        sums[:, 2:] += ((plain + built) ** 2 - plain**2) / size - built**2 / max(len(drawn.candidates.states.step), 1)
        found.append(RowSums(sums, largest, sum(times) + drawn.candidates.seconds))
    return Outcome(found)


class SharedWindows(WindowSampling):
    """A worker whose batches add to a sample for each of its `pairs`."""

    def __init__(self, studies: Sequence[Study], memory: RowSample, stream: tuple[int, ...]) -> None:
        super().__init__(studies, memory, stream, (YEAR, DAY), DEFAULT_RTOL)
        self.trials: list[Trial] = []
        self.pairs: list[tuple[Pair, RowSample]] = []

    @property
    def mix(self) -> WindowMix:
        """The exposure adds up over the trials, of which there may be fewer than in the pilot."""
        mix = self.memory.piloted.main.without_controls(_FOR_CANDIDATES * self._amounts)
        return replace(mix, exposure=mix.exposure * len(self.judge.compiled) / len(self.trials))

    @property
    def _amounts(self) -> float:
        return sum(len(trial.offsets) for trial in self.trials) / len(self.trials)

    @property
    def _seconds_each(self) -> float:
        return self.memory.seconds_each or self.mix.seconds * (1 + self._amounts) / 2

    def grow(self, more: float) -> None:
        """Plan the next round: toward the pilot, or after it with `more` draws, or with a first few."""
        if self.prepare():
            mix = self.mix
            first = _FIRST_YEARS / (1 + mix.built) if mix.span == YEAR else _FIRST_DAYS
            self.memory.plan(more or first, self._seconds_each, largest_batch(mix))

    def pending(self) -> list[Task]:
        if self.memory.is_started:
            return [self.preparing_task()]
        pairs = [pair for pair, _ in self.pairs]
        return [
            Task(
                solve_pairs,
                self.histories,
                Order(batch, self.mix, self.trials, pairs),
                batch.size * self._seconds_each,
                log="",
            )
            for batch in self.memory.waiting(self.stream)
        ]

    def merge(self, task: Task, result: Any) -> None:
        if self.memory.is_started:
            self.take_preparation(result)
            return
        size = self.memory.sizes[0]
        self.memory.count_in(result[0].seconds / size)
        for (_, sample), sums in zip(self.pairs, result, strict=True):
            sample.take(sums)
            if sample is not self.memory:
                sample.size += size


class WindowComparison(SharedWindows):
    """Of two systems as they are."""

    def __init__(self, first: Study, second: Study, memory: RowSample, stream: tuple[int, ...]) -> None:
        super().__init__([first, second], memory, stream)
        self.trials = [Trial(number, system.offsets) for number, system in enumerate(self.systems.systems)]
        self.pairs = [(Pair(0, 1, (HOURS, ENERGY)), memory)]

    def advance(self, too_wide: float) -> None:
        self.grow(self.memory.size * (growth_from(too_wide) - 1))
