"""How the metrics of some systems differ, each at a row of firm amounts, from windows that they all share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...flow.jit import Array
from ...judges.dispatch.histories import Trial
from ...judges.dispatch.kernels.walk import Replay
from ...judges.dispatch.walks import NO_REPLAY, some_windows
from ...model.options import DEFAULT_RTOL
from ...model.study import Study
from ..chronological.sample import WindowSampling, largest_batch
from ..chronological.tally import ENERGY, HOURS, losses_by_window
from ..chronological.timeline import DAY, YEAR
from ..chronological.windows import DrawnWindows, Histories, WindowMix, choose_windows, weigh_windows
from ..sampling.batches import Batch
from ..sampling.estimator import growth_from
from ..sampling.rows import RowSample, RowSums, differences
from ..search import Outcome, Task

_FIRST_YEARS, _FIRST_DAYS = 200, 1000  # enough to tell whether a row of firm amounts is in the right place
_FOR_CANDIDATES = 0.1  # of the time of the walks, so that few candidates stand for several windows
_AT_EVERY_AMOUNT = 1 / 4  # of the years: a row is narrow in the end, so its slope needs fewer than its height does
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
    is_centred: bool  # as in `SharedWindows`

    def anchor(self, amounts: int) -> int:
        return amounts // 2 if self.is_centred else 0


def _walk_amounts(
    histories: Histories,
    drawn: DrawnWindows,
    number: int,
    replay: Replay,
    order: Order,
    chosen: Array,
    random: Generator,
) -> tuple[Array, float]:
    """Return [4 figures, windows, amounts] for one trial, weighted, and the seconds. Only the `chosen` are whole."""
    (_, judge, timeline), anchored, states = histories, drawn.walked[number], drawn.candidates.states
    amounts, trusts, seconds = len(judge.compiled[number].offsets), order.mix.trusts, 0.0
    anchor, losses = order.anchor(amounts), np.zeros((4, len(drawn.weight), amounts))
    losses[:, :, anchor] = losses_by_window(timeline, drawn.windows, anchored) * drawn.weight
    for amount in range(anchor):
        walked = judge.walk(states, windows := some_windows(drawn.windows, chosen), number, amount, replay=replay)
        weight = order.mix.weight_if_low(drawn.weight[chosen], walked.ran_low & ~windows.is_trusting)
        losses[:, chosen, amount], seconds = (
            losses_by_window(timeline, windows, walked) * weight,
            seconds + walked.seconds,
        )
    # More supply drains no seasonal store further, and makes no step short that was not.
    every = drawn.windows._replace(is_trusting=drawn.windows.is_trusting | (trusts & ~anchored.ran_low))
    chosen, weight, was_thinned = np.intersect1d(chosen, anchored.window), drawn.weight.copy(), drawn.weight < 0
    for amount in range(anchor + 1, amounts):
        thinned = chosen[(losses[HOURS, chosen, amount - 1] == 0) & ~was_thinned[chosen]]
        weight[thinned], was_thinned[thinned] = weight[thinned] / _IF_NO_LOSS, True
        chosen = np.setdiff1d(chosen, thinned[random.random(len(thinned)) >= _IF_NO_LOSS])
        walked = judge.walk(states, windows := some_windows(every, chosen), number, amount, replay=replay)
        losses[:, chosen, amount] = losses_by_window(timeline, windows, walked) * weight[chosen]
        chosen, seconds = chosen[np.unique(walked.window)], seconds + walked.seconds
    return losses, seconds + anchored.seconds


def _losses(
    histories: Histories, drawn: DrawnWindows, number: int, replay: Replay, order: Order, random: Generator
) -> tuple[Array, float]:
    """As `_walk_amounts`, for all the windows. Those walked at every amount say how each differs from the anchor."""
    share = _AT_EVERY_AMOUNT if order.is_centred else 1.0
    is_chosen = random.random(len(drawn.weight)) < share
    losses, seconds = _walk_amounts(histories, drawn, number, replay, order, np.flatnonzero(is_chosen), random)
    anchored = losses[:, :, [order.anchor(losses.shape[2])]]
    return anchored + (losses - anchored) * (is_chosen / share)[:, None], seconds


def solve_pairs(histories: Histories, order: Order, log: bool) -> Outcome:
    """Return each pair's sums, as `differences` gives them."""
    judge, random, size, mix = histories.judge.trying(order.trials), order.batch.random(), order.batch.size, order.mix
    anchors = judge.trying([Trial(system, offsets[[order.anchor(len(offsets))]]) for system, offsets in order.trials])
    chosen = choose_windows(histories._replace(judge=anchors), mix, size, random)
    states, years, replays, first_walk = chosen.candidates.states, chosen.windows, [NO_REPLAY] * len(order.trials), 0.0
    if mix.span == YEAR and (mix.trusts or not judge.has_seasonal_stores):
        years = years._replace(kept=np.arange(len(years.kept)))
        replays, first_walk = judge.replays(states, years)
    walked = [anchors.walk(states, years, number, replay=replay) for number, replay in enumerate(replays)]
    drawn = weigh_windows(histories.timeline, mix, chosen._replace(windows=years), walked)
    histories = histories._replace(judge=judge)
    losses, times = zip(
        *(_losses(histories, drawn, number, replay, order, random) for number, replay in enumerate(replays)),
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
        found.append(RowSums(sums, largest, first_walk + sum(times) + drawn.candidates.seconds))
    return Outcome(found)


class SharedWindows(WindowSampling):
    """A worker whose batches add to a sample for each of its `pairs`."""

    def __init__(self, studies: Sequence[Study], memory: RowSample, stream: tuple[int, ...]) -> None:
        super().__init__(studies, memory, stream, (YEAR, DAY), DEFAULT_RTOL)
        self.trials: list[Trial] = []
        self.pairs: list[tuple[Pair, RowSample]] = []

    @property
    def is_centred(self) -> bool:
        """Whether windows are drawn for the middle of each row of amounts, its *anchor*, and not for the least.

        Only whole years can be, since a day that is short only at a lesser amount would never be drawn.
        """
        return self.spans == (YEAR,)

    @property
    def mix(self) -> WindowMix:
        """The exposure adds up over the trials, of which there may be fewer than in the pilot."""
        mix = self.memory.piloted.main.without_controls(_FOR_CANDIDATES * self._amounts)
        return replace(mix, exposure=mix.exposure * len(self.judge.compiled) / len(self.trials))

    @property
    def _amounts(self) -> float:
        """That a window is walked at, in each trial."""
        amounts = sum(len(trial.offsets) for trial in self.trials) / len(self.trials)
        return 1 + (amounts - 1) * (_AT_EVERY_AMOUNT if self.is_centred else 1)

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
                Order(batch, self.mix, self.trials, pairs, self.is_centred),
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
