"""The two searches whose guaranteed bounds enclose a chronological study's."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.errors import InputError
from ...model.facts import demand_by_step, mean_demand, peak_demands
from ...model.metric import Metric
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...problems.seasons import banded
from ...problems.storage_bounds import storage_as_firm, without_storage
from ..search import Memory, Plan, Search, Task

SHARPER, _FINEST = 3, 1e-5  # a control's tolerance: the run's over the first, and no less than the second
_FEW_PARTS = 80  # units and links. With more, a sample gives a sharp control several times sooner than bounds do.
_WINDOWS = 40  # few enough that a rough sample has losses in each that matters
_A_TASK = 0.005  # seconds at least


@stored
@dataclass
class BoundMemory:
    memory: Memory = field(default_factory=Memory)
    effort: float = 0.0  # roughly seconds, from counts
    is_spent: bool = False


class Bound:
    """The risk without storage, or with it as firm supply. Out of order, that at the highest or the lowest rates."""

    def __init__(
        self, study: Study, options: Options, memory: BoundMemory, plan: Plan, is_upper: bool, is_in_order: bool
    ) -> None:
        self.study, self.memory, self.plan, self.is_upper, self.is_in_order = study, memory, plan, is_upper, is_in_order
        rtol, seed = max(options.tolerance / SHARPER, _FINEST), 2 * options.seed + is_upper
        is_large = sum(1 for _ in study.network.parts()) > _FEW_PARTS and len(study.network.nodes) > 1
        method = "sample" if is_large and not (options.guaranteed or study.copper_plate) else "auto"
        self.options = replace(options, method=method, critical=False, rtol=rtol, seed=seed)
        self.latest: dict[str, Metric] | None = None
        self.work: dict[str, int] = {}

    @cached_property
    def planned(self) -> tuple[Search, Array] | None:
        """None if the other methods cannot take the study, as with random loads over a long profile."""
        if self.is_in_order:
            study = (without_storage if self.is_upper else storage_as_firm)(self.study)
        else:
            study = banded(self.study, self.is_upper)
        try:
            return self.plan(study, self.options, self.memory.memory)
        except InputError:
            self.memory.is_spent = True
            return None

    @cached_property
    def _anything(self) -> dict[str, Metric]:
        assert self.study.load_profile
        hours = float(self.study.load_profile.hours.sum())
        return {"lole": Metric.between(0, hours), "eue": Metric.between(0, mean_demand(self.study) * (1 + 1e-9))}

    @property
    def metrics(self) -> dict[str, Metric]:
        if self.latest is None:
            self.latest = self._anything
            if self.planned:
                found = self.planned[0].findings()
                self.latest, self.work = found.metrics, dict(found.work)
                self.memory.is_spent |= found.exact
        return self.latest

    def width(self, beside: dict[str, Metric]) -> float:
        """The wider half-width, as a share of the other's metrics."""
        return max(
            m.half_width and m.half_width / (beside[name].value or math.ulp(0)) for name, m in self.metrics.items()
        )

    def steps(self) -> Array:
        """[steps, 2 metrics, (value, lower, upper)]."""
        if self.planned and (steps := self.planned[0].details().steps) is not None:
            return steps[self.planned[1]]
        assert self.study.load_profile
        most = float(sum(peak_demands(self.study).values()))
        return np.tile([[0.5, 0, 1], [0, 0, most]], (self.study.load_profile.steps, 1, 1))

    def risk(self) -> Array:
        """About each step's chance of a loss. A sample's is noisy, so it is evened out among steps of like demand."""
        value, lower, upper = self.steps()[:, 0].T
        if self.metrics["lole"].ci95:
            order, window = np.argsort(demand_by_step(self.study), kind="stable"), 1 + len(value) // _WINDOWS
            band = np.empty(len(value), np.int64)
            band[order] = np.arange(len(value)) // window
            return lower + (np.bincount(band, value - lower) / np.bincount(band))[band]
        return (value if value.any() else upper).copy()

    def advance(self) -> None:
        if self.planned and not self.planned[0].pending():
            self.planned[0].advance()
        self.memory.is_spent, self.latest = not self.pending(), None

    def pending(self) -> list[Task]:
        return [task._replace(log="") for task in self.planned[0].pending()] if self.planned else []

    def merge(self, task: Task, result: Any) -> None:
        assert self.planned
        self.planned[0].merge(task, result)
        self.memory.effort, self.latest = self.memory.effort + task.cost + _A_TASK, None
