"""Chooses how two systems are compared on shared random numbers, and gives the changes in their metrics."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...flow.jit import Array
from ...judges.choice import judge_of
from ...model.metric import Metric
from ...model.study import Study
from ...problems.forecast import with_joint_demands
from ...problems.maintenance import with_maintenance_as_series
from ...systems.systems import Systems
from ..sampling.rows import RowSample
from ..sampling.states import StateSampling, record_differences
from ..turns import Worker
from .windows import WindowComparison

STREAM = 1 << 21  # apart from the cases' own


class Comparison(Worker, Protocol):
    """Of two systems, the second at a row of firm supplies."""

    memory: RowSample

    @property
    def is_random(self) -> bool: ...

    def advance(self, too_wide: float) -> None: ...


def comparison_of(
    first: Study, second: Study, memory: RowSample, seed: int, supplies: Array | None = None
) -> Comparison:
    """`supplies` is [amounts, nodes]: firm supplies to try in the second study, the least first. Not with storage."""
    first, second = with_maintenance_as_series(first), with_maintenance_as_series(second)
    if first.network.devices or second.network.devices:
        assert supplies is None
        return WindowComparison(first, second, memory, (seed, STREAM))
    first, second = with_joint_demands(first), with_joint_demands(second)
    judge = judge_of(Systems([first, second], [None, supplies]))
    return StateSampling(judge, record_differences, memory, (seed, STREAM))


def changes_of(memory: RowSample) -> Array | None:
    """Return [(value, low, high), amounts, 2 metrics]: the second system's metrics less the first's."""
    if memory.sums is None or not memory.largest.all():
        return None
    return memory.intervals(memory.sums[1:], is_signed=True)


def change_of(memory: RowSample, metric: int, sure: Metric) -> Metric:
    """Return the change at the first amount, within these guaranteed bounds."""
    if (changes := changes_of(memory)) is None:
        return sure
    value, low, high = changes[:, 0, metric].tolist()
    return Metric(value, -np.inf, np.inf, (low, high)).within(sure)
