"""Takes turns between the search of the study without its wide common outages, and the sample of what they add."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...model.facts import mean_demand, peak_demands
from ...model.metric import Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...problems.cases import Calendar
from ...problems.common import wide_outages
from ..details import Details, add_tallies, as_estimates
from ..sampling.estimator import Allowance, audited_allowance, estimate, growth, plus_estimate, states_for_tables
from ..search import Findings, Memory, Search, Task
from ..turns import TakingTurns, Worker
from .sample import CommonMemory, CommonSampling

BASE, SAMPLE = range(2)
_STREAM = 1 << 24  # apart from the cases' own
_ROUNDING = 1e-12
_ROUGH = 0.1  # the base's width before the sample starts
_UNSEEN = 1000  # times the risk: the most that a state which neither the sample nor the audit has met is taken to weigh


@stored("CommonTurns")
@dataclass
class TurnMemory:
    turn: int = BASE
    is_base_spent: bool = False


class CommonOutageSearch(TakingTurns):
    """`base` is the search of the same study in which no wide outage happens, and `calendar` is its own."""

    def __init__(self, base: Search, calendar: Calendar, study: Study, options: Options, memory: Memory) -> None:
        self.base, self.calendar, self.study, self.options = base, calendar, study, options
        self.memory, self.sampled = memory.recall(TurnMemory), memory.recall(CommonMemory)
        self.outages, self.drawn = wide_outages(study), self.sampled.sample
        self.p_any = -math.expm1(math.fsum(math.log1p(-each.outage_rate) for each in self.outages))
        self.whole = np.array([calendar.hours.sum(), mean_demand(study)])

    @cached_property
    def sampling(self) -> CommonSampling:
        stream = self.options.seed, _STREAM
        return CommonSampling(self.study, self.outages, self.sampled, stream, self.options.critical)

    @cached_property
    def _known(self) -> Array:
        return self.sampling.increments.known.sum(axis=1)

    def _upper(self, of_base: Array, whole: Array) -> Array:
        """A state with a wide outage may lose all the demand."""
        return np.asarray(((1 - self.p_any) * of_base + self.p_any * whole) * (1 + _ROUNDING))

    def _allowance(self, factor: float = 1.0) -> Allowance:
        risk = self.drawn.moments.means + self._known + [each.value for each in self.base.findings().metrics.values()]
        risk = risk.clip(0)
        usual = (
            self.p_any * self.whole[0] * np.array([1, risk[1] / risk[0] if risk[0] else self.whole[1] / self.whole[0]])
        )
        seen = np.maximum(self.drawn.moments.largest, np.minimum(usual, _UNSEEN * risk) if risk[0] else usual)
        found = audited_allowance(self.sampled.audit, seen, np.full(2, np.inf), self.drawn.size * factor)
        return found._replace(fall=found.gain * (self._known > 0))

    def _metrics(self, factor: float = 1.0) -> dict[str, Metric]:
        """With `factor`, what they would be after that many times the states. An outage never lowers a loss."""
        base = self.base.findings().metrics
        uppers = self._upper(np.array([metric.upper for metric in base.values()]), self.whole).tolist()
        sure = [Metric.between(metric.lower, upper) for metric, upper in zip(base.values(), uppers, strict=True)]
        if not self.drawn.size:
            return dict(zip(base, sure, strict=True))
        found = estimate(self.drawn.moments, self._allowance(factor), factor=factor)
        added = found._replace(value=found.value + self._known).metrics()
        return {
            name: plus_estimate(known, more).within(bounds)
            for (name, known), more, bounds in zip(base.items(), added, sure, strict=True)
        }

    def _lacks_states(self) -> bool:
        wanted = self.p_any * states_for_tables(self.options.tolerance) if self.options.critical else 0
        return self.drawn.size <= wanted

    def find(self) -> Findings:
        base = self.base.findings()
        ready = (base.ready or self.memory.is_base_spent) and not self._lacks_states()
        return Findings(self._metrics(), False, ready, base.work + Counter(samples=self.drawn.size))

    def _is_base_due(self) -> bool:
        """Whether the base holds most of the widest interval."""
        base, metrics = self.base.findings(), self.findings().metrics
        if base.exact or self.memory.is_base_spent:
            return False
        if not self.drawn.size:
            return widest(base.metrics) > _ROUGH and not base.work["samples"] and not base.work["groups"]
        name = max(metrics, key=lambda name: metrics[name].relative_width)
        if widest(metrics) <= self.options.tolerance and not self.findings().ready:
            return not base.ready
        return base.metrics[name].half_width > metrics[name].half_width / 2

    def start_round(self) -> bool:
        memory = self.memory
        memory.turn = BASE if self._is_base_due() else SAMPLE
        if memory.turn == BASE:
            if not self.base.pending():
                self.base.advance()
            memory.is_base_spent = not self.base.pending()
        elif self.drawn.size:
            factor = growth(lambda factor: widest(self._metrics(factor)), self.options.tolerance)
            self.sampling.advance(self.drawn.size * (max(factor, 2 if self._lacks_states() else 1) - 1))
        else:
            self.sampling.advance(0)
        return True

    def turns(self) -> list[int]:
        return [self.memory.turn]

    def worker(self, turn: int) -> Worker:
        return self.base if turn == BASE else self.sampling

    def label(self, turn: int, task: Task) -> Task:
        return task._replace(log="")

    def details(self) -> Details:
        details, calendar, size = self.base.details(), self.calendar, self.drawn.size
        assert details.steps is not None
        steps, p_none = details.steps.copy(), 1 - self.p_any
        steps[:, :, 2] = self._upper(steps[:, :, 2], np.array([1, float(sum(peak_demands(self.study).values()))]))
        factors = np.repeat([p_none, p_none**2], [4, 2])
        details.tallies = {name: tally.times(factors) for name, tally in details.tallies.items()}
        if sums := self.drawn.sums:
            by_step = np.array([np.bincount(calendar.distinct, each) for each in sums.by_step]).T
            known = np.array([np.bincount(calendar.distinct, each) for each in self.sampling.increments.known]).T
            scale = size * calendar.hours[:, None]
            steps[:, :, 0] = np.clip(
                steps[:, :, 0] + (by_step[:, :2] + size * known) / scale, steps[:, :, 1], steps[:, :, 2]
            )
            variance = 0.0 if details.step_variance is None else details.step_variance
            details.step_variance = variance + by_step[:, 2:] / scale**2
            base = self.base.findings().metrics.values()
            undecided = [0.0 if metric.ci95 else metric.upper - metric.lower for metric in base]
            details.sampled, details.unseen = True, details.unseen + undecided + self._allowance().unseen(size)
            add_tallies(details.tallies, as_estimates(sums.tallies, size))
        details.steps = steps
        return details

    def describe(self) -> tuple[str, str]:
        line = self.base.describe()[1]
        return (
            "sample",
            f"{line}, then sampled what {len(self.outages):,} common outages add in {self.drawn.size:,} states",
        )
