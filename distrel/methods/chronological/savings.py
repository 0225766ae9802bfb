"""What each component would save if it were firm: a window is walked again with that component held at its best.

A long window has nearly every component out at some time. So each such pair is walked only with some chance, and counts
that much more. Pairs whose window loses nothing have less of a chance: they matter only if more supply leads the
dispatch, which has no foresight, to a loss.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import UNMET
from ...judges.dispatch.walks import some_windows
from ...model.facts import mean_demand
from ...model.metric import Metric
from ..columns import figure_columns
from ..sampling.batches import Batch
from ..sampling.estimator import growth_from
from ..sampling.rows import RowSample, RowSums
from ..search import Columns, Outcome, Task
from .sample import WindowSampling, largest_batch
from .windows import Histories, WindowMix, by_window, draw_windows

_FIRST_WINDOWS, _FIRST_SECONDS = 1000, 0.3  # of the first round; the fewer of the two
_WALKS_A_WINDOW = 40  # at most, on average
_IF_NO_LOSS = 0.1  # of the chance
_A_CALL = 3e-4  # seconds for each component of a batch
_NOISE = 1e-9  # of a window's loss


class _Order(NamedTuple):
    batch: Batch
    mix: WindowMix


def solve_savings(histories: Histories, order: _Order, log: bool) -> Outcome:
    """Return a row for the unserved energy, and then one for each component's saving."""
    (_, judge, timeline), random, own = histories, order.batch.random(), histories.judge.compiled[0]
    drawn = draw_windows(histories, order.mix, order.batch.size, random, notes_outages=True)
    lost = by_window(timeline, drawn.windows, drawn.walked[0], UNMET)[1]
    component, window = own.components_out(drawn.walked[0].was_out)
    chance = np.where(lost[window] > 0, 1.0, _IF_NO_LOSS)
    chance *= min(_WALKS_A_WINDOW * len(lost) / max(chance.sum(), 1), 1.0)
    is_walked = random.random(len(chance)) < chance
    sums, weighted = np.zeros((1 + judge.components, 4)), lost * drawn.weight
    sums[0, [1, 3]] = weighted.sum(), (weighted**2).sum()
    largest = (weighted[window] / chance).max(initial=weighted.max(initial=0))
    seconds = drawn.candidates.seconds + drawn.walked[0].seconds
    for held in np.unique(component[is_walked]).tolist():
        pairs = np.flatnonzero(is_walked & (component == held))
        chosen = window[pairs]
        windows = some_windows(drawn.windows, chosen)
        walked = judge.walk(drawn.candidates.states, windows, 0, held=held)
        saved = lost[chosen] - by_window(timeline, windows, walked, UNMET)[1]
        saved[np.abs(saved) <= _NOISE * lost[chosen]] = 0
        saved *= drawn.weight[chosen] / chance[pairs]
        sums[1 + held, [1, 3]] = saved.sum(), (saved**2).sum()
        largest, seconds = max(largest, np.abs(saved).max()), seconds + walked.seconds + _A_CALL
    # The number of windows is random, so their squares are the variance. `RowSample` would take the mean's square off.
    sums[:, 3] += sums[:, 1] ** 2 / order.batch.size
    return Outcome(RowSums(sums, np.array([0, largest]), seconds))


class Savings:
    def __init__(self, sampling: WindowSampling, memory: RowSample, stream: tuple[int, ...]) -> None:
        self.sampling, self.memory, self.stream = sampling, memory, stream

    @property
    def mix(self) -> WindowMix:
        return self.sampling.memory.piloted.main.without_controls()

    @property
    def _seconds_each(self) -> float:
        return self.memory.seconds_each or self.mix.seconds * (1 + min(_WALKS_A_WINDOW, self.sampling.judge.components))

    def too_wide(self, tolerance: float) -> float:
        """Return how many times the widest interval is wider than the tolerance of the whole unserved energy."""
        if self.memory.sums is None or not self.memory.sums[0, 1]:
            return np.inf
        value, low, high = self.memory.intervals(self.memory.sums, is_signed=True)[:, :, 1]
        return float((high - low)[1:].max(initial=0) / 2 / value[0] / max(tolerance, 1e-9))

    def advance(self, tolerance: float, budget: float) -> None:
        memory, mix, seconds = self.memory, self.mix, self._seconds_each
        if memory.size:
            affordable = max(budget - memory.effort, 0) / seconds + memory.size / 8
            more = min(memory.size * (growth_from(self.too_wide(tolerance)) - 1), affordable)
        else:
            more = min(_FIRST_WINDOWS / (mix.plain + mix.built), _FIRST_SECONDS / seconds)
        # A batch walks each component apart, so it must be long enough to make up for the calls.
        longer = max(1.0, 4 * _A_CALL * self.sampling.judge.components / _FIRST_SECONDS)
        memory.plan(more, seconds / longer, largest_batch(mix) / 10, is_whole=True)

    def pending(self) -> list[Task]:
        histories, seconds = self.sampling.histories, self._seconds_each
        return [
            Task(solve_savings, histories, _Order(batch, self.mix), batch.size * seconds, log="")
            for batch in self.memory.waiting(self.stream)
        ]

    def merge(self, task: Task, result: Any) -> None:
        self.memory.add(result, self.mix.seconds)

    def table(self, unserved: Metric) -> Columns:
        """The metric's upper bound holds with any component firm too, except under a DC flow."""
        components, memory, study = self.sampling.systems.components, self.memory, self.sampling.studies[0]
        most = mean_demand(study) if study.is_dc else unserved.upper
        lower, upper = np.full((len(components), 2), [unserved.lower - most, unserved.upper]).T
        value: Array = np.zeros(len(components))
        interval = None
        if not self.sampling.is_random:
            lower = upper = value
        elif memory.sums is not None and memory.sums[0, 1]:
            value, low, high = memory.intervals(memory.sums[1:], is_signed=True)[:, :, 1]
            interval = low, high
        named = {"id": [name for name, _ in components], "kind": [kind for _, kind in components]}
        return named | figure_columns("eue_saved_if_firm", value, lower, upper, interval)
