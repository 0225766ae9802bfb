"""How one system's metrics differ from another's: two judges on one source."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ...model.study import Study
from ...systems.systems import Systems
from ..search import Task
from .sample import Sampled, Sampling

STREAM = 1 << 21  # apart from the cases' own


class Comparison(Protocol):
    """Of two systems, the second at a row of firm supplies."""

    memory: Sampled

    @property
    def is_random(self) -> bool: ...

    def advance(self, too_wide: float) -> None: ...

    def pending(self) -> list[Task]: ...

    def merge(self, task: Task, result: Any) -> None: ...


def changes_of(memory: Sampled) -> Array | None:
    """[3, amounts, 2 metrics]: the second system's less the first's, and the ends of their 95% intervals."""
    if memory.sums is None or not memory.largest.all():
        return None
    return memory.intervals(memory.sums[1:], is_signed=True)


def change_of(memory: Sampled, metric: int, sure: Metric) -> Metric:
    """At the first amount, within these guaranteed bounds."""
    if (changes := changes_of(memory)) is None:
        return sure
    value, low, high = changes[:, 0, metric].tolist()
    return Metric(value, -np.inf, np.inf, (low, high)).within(sure)


class StateComparison(Sampling):
    def __init__(self, first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> None:
        super().__init__(Systems([first, second], [None, supplies]), memory, (seed, STREAM))
