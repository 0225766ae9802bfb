"""The search of a simpler study, which another method takes turns with: as a bound, and as a control."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..flow.jit import Array
from ..model.errors import InputError
from ..model.facts import demand_by_step, mean_demand, peak_demands
from ..model.metric import Metric
from ..model.options import Options
from ..model.stored import stored
from ..model.study import Study
from .search import Memory, Plan, Search, Task

_FEW_PARTS = 80  # units and links. With more, a sample gives a sharp control several times sooner than bounds do.
_FINEST = 1e-7  # a tolerance: at 0 it would never sample, or never stop
_BANDS = 40  # of steps: few enough that a rough sample has losses in each that matters
_A_TASK, _A_VALUE, _A_PART = 0.005, 2e-7, 5e-5  # seconds: at least, and for setting up
_SEASONS = 6  # about as many as a study of varying rates is split into


@stored("SideMemory")
@dataclass
class SideMemory:
    memory: Memory = field(default_factory=Memory)
    effort: float = 0.0  # roughly seconds, from counts
    is_spent: bool = False
    is_started: bool = True  # until then it is not even set up, and gives only the bounds that hold for any study


def demand_bands(study: Study) -> Array:
    """Each step's band, counted from that of the least demand."""
    if not study.load_profile:
        return np.zeros(1, np.int64)
    rank = np.argsort(np.argsort(demand_by_step(study), kind="stable"))
    return rank // (1 + len(rank) // _BANDS)


def side_options(study: Study, options: Options, stream: int) -> Options:
    """It keeps the run's tolerance, which sets its patience. Each further round still narrows it."""
    is_large = sum(1 for _ in study.network.parts()) > _FEW_PARTS
    is_sure = options.guaranteed or options.method == "intervals"
    method = "sample" if is_large and not is_sure else "auto"
    return Options(method, max(options.tolerance, _FINEST), seed=2 * options.seed + stream, guaranteed=is_sure)


class SideSearch:
    """`simplify` makes the simpler study from `study`. Unless it `is_needed`, one that is refused gives no bounds."""

    def __init__(
        self,
        study: Study,
        simplify: Callable[[Study], Study],
        options: Options,
        memory: SideMemory,
        plan: Plan,
        is_needed: bool = False,
    ) -> None:
        self.study, self.simplify, self.options, self.memory, self.plan = study, simplify, options, memory, plan
        self.latest: dict[str, Metric] | None = None
        self._work: dict[str, int] = {}
        if is_needed:
            self._planned = plan(simplify(study), options, memory.memory)

    @property
    def planned(self) -> tuple[Search, Array] | None:
        return self._planned if self.memory.is_started else None

    @cached_property
    def _setting_up_seconds(self) -> float:
        profile, network = self.study.load_profile, self.study.network
        values = profile.steps * (len(profile.series) + len(network.nodes)) if profile else 0
        seasons = _SEASONS if network.outage_series else 1
        return _A_VALUE * values * seasons**0.5 + _A_PART * sum(1 for _ in network.parts()) * seasons

    @property
    def setting_up_seconds(self) -> float:
        """Roughly, what is still to come before it has any bounds."""
        return 0.0 if self.memory.is_started else self._setting_up_seconds

    @cached_property
    def _planned(self) -> tuple[Search, Array] | None:
        """None if the other methods cannot take the study, as with random loads over a long profile."""
        try:
            return self.plan(self.simplify(self.study), self.options, self.memory.memory)
        except InputError:
            self.memory.is_spent = True
            return None

    @property
    def metrics(self) -> dict[str, Metric]:
        if self.latest is None and self.planned:
            found = self.planned[0].findings()
            self.latest, self._work = found.metrics, dict(found.work)
            self.memory.is_spent |= found.exact
        elif self.latest is None:
            hours = float(self.study.load_profile.hours.sum()) if self.study.load_profile else 1.0
            most = Metric.between(0, hours), Metric.between(0, mean_demand(self.study) * (1 + 1e-9))
            self.latest = dict(zip(self.study.metric_names, most, strict=False))
        return self.latest

    @property
    def work(self) -> dict[str, int]:
        return self._work if self.metrics else {}  # which brings it up to date

    def width(self, beside: dict[str, Metric]) -> float:
        """The wider half-width, as a share of the other's metrics."""
        return max(metric.half_width / (beside[name].value or 1e-300) for name, metric in self.metrics.items())

    def steps(self) -> Array:
        """[steps, 2 metrics, (value, lower, upper)]."""
        if self.planned and (steps := self.planned[0].details().steps) is not None:
            return steps[self.planned[1]]
        most, profile = float(sum(peak_demands(self.study).values())), self.study.load_profile
        return np.tile([[0.0, 0, 1], [0, 0, most]], (profile.steps if profile else 1, 1, 1))

    def advance(self) -> None:
        self.memory.effort, self.memory.is_started = self.memory.effort + self.setting_up_seconds, True
        if self.planned and not self.planned[0].pending():
            self.planned[0].advance()
        self.memory.is_spent, self.latest = not self.pending(), None

    def pending(self) -> list[Task]:
        return [task._replace(log="") for task in self.planned[0].pending()] if self.planned else []

    def merge(self, task: Task, result: Any) -> None:
        assert self.planned
        self.planned[0].merge(task, result)
        self.memory.effort, self.latest = self.memory.effort + task.cost + _A_TASK, None
