"""A sample of residuals: what each state loses beyond a control whose mean is known."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import Bounds
from ..details import Details, Tallies, add_tallies, as_estimates
from ..search import Findings, Search
from .batches import Batches
from .estimator import MOST_GROWTH, Allowance, estimate, factor_needed, growth, states_for_tables
from .moments import Moments


@stored("ResidualSums")
@dataclass
class ResidualSums:
    moments: Moments  # of the loss, and of the unmet demand
    by_step: Array  # [4, steps]: the sums of the same two, and then their squares
    tallies: Tallies = field(default_factory=dict)

    @staticmethod
    def of(size: int, weighted: Array, step: Array, steps: int) -> ResidualSums:
        """Record `size` states. `weighted` is [2, states], and may leave out those with no residual."""
        by_step = [np.bincount(step, row, steps) for row in (*weighted, *weighted**2)]
        return ResidualSums(Moments.of(size, weighted), np.array(by_step, float))

    def __add__(self, other: ResidualSums) -> ResidualSums:
        tallies = dict(self.tallies)
        add_tallies(tallies, other.tallies)
        return ResidualSums(self.moments + other.moments, self.by_step + other.by_step, tallies)


@stored("ResidualSample")
@dataclass(kw_only=True)
class ResidualSample(Batches):
    sums: ResidualSums | None = None
    is_scouting: bool = False  # such states are not for the estimate

    def add(self, sums: ResidualSums, seconds_each: float) -> None:
        """Take in the first waiting batch."""
        self.count_in(seconds_each)
        self.sums = self.sums + sums if self.sums else sums

    @property
    def moments(self) -> Moments:
        return self.sums.moments if self.sums else Moments.of(1, np.zeros((2, 0)))


class ResidualSearch(Search):
    """A search of one problem whose metrics are the control's mean plus the sample's."""

    problem: Problem
    options: Options
    bounds: Bounds

    @property
    @abstractmethod
    def sample(self) -> ResidualSample: ...

    @abstractmethod
    def _known(self) -> Array:
        """Return the control's mean, as [2, steps]."""

    @abstractmethod
    def _allowance(self, size: float) -> Allowance:
        """Return what the interval of a sample of this size must allow for."""

    def _earlier(self) -> dict[str, Metric]:
        """Return the estimate that stands while this sample has none."""
        return {}

    def _estimate(self) -> Array:
        return self._known() @ self.problem.hours + self.sample.moments.means

    def _metrics(self, factor: float = 1.0) -> dict[str, Metric]:
        """Return them as they would be after `factor` times the states."""
        sample, guaranteed = self.sample, self.bounds.totals(self.problem)
        if self.bounds.exact or sample.is_scouting or not sample.size:
            sure, earlier = self.problem.express(*guaranteed), {} if self.bounds.exact else self._earlier()
            return {name: earlier.get(name, metric).within(metric) for name, metric in sure.items()}
        allowance = self._allowance(sample.size * factor)
        found = estimate(sample.moments, allowance, factor=factor)._replace(value=self._estimate()).metrics()
        return self.problem.express(*(mine.within(sure) for mine, sure in zip(found, guaranteed, strict=True)))

    def _states_short(self) -> int:
        wanted = states_for_tables(self.options.tolerance) if self.problem.has_tables else 1
        return wanted if self.sample.is_scouting else max(wanted - self.sample.size, 0)

    def _factor_needed(self, most: float) -> float:
        return factor_needed(lambda factor: widest(self._metrics(factor)), self.options.tolerance, most)

    def _plan_round(self, first: int, seconds_each: float, largest: float = np.inf) -> None:
        """Plan `first` states if there are none yet, and otherwise as many more as the tolerance needs."""
        sample, more = self.sample, float(first)
        if sample.size:
            more = sample.size * (growth(lambda factor: widest(self._metrics(factor)), self.options.tolerance) - 1)
            more = max(more, min(self._states_short(), (MOST_GROWTH - 1) * sample.size))
        sample.plan(more, seconds_each, largest, is_whole=not sample.size and not sample.is_scouting)

    def findings(self) -> Findings:
        exact = self.bounds.exact and not self.problem.has_tables
        return Findings(self._metrics(), exact, exact or not self._states_short(), Counter(samples=self.sample.size))

    def details(self) -> Details:
        sample, problem = self.sample, self.problem
        details = self.bounds.details(problem, {}, np.zeros(2))
        if sample.is_scouting or not sample.sums:
            return details
        assert details.steps is not None
        units, draws = np.array([1, problem.scale], float), sample.size * problem.hours
        values = (self._known() + sample.sums.by_step[:2] / draws).T / units
        details.steps[:, :, 0] = np.clip(values, details.steps[:, :, 1], details.steps[:, :, 2])
        details.step_variance = (sample.sums.by_step[2:] / (draws * units[:, None]) ** 2).T
        details.sampled, details.unseen = True, self._allowance(sample.size).unseen(sample.size) / units
        details.tallies |= as_estimates(sample.sums.tallies, sample.size)
        return details
