"""What every sampler does with its states: the estimate, its interval, and how many more states that needs."""

from __future__ import annotations

import math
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
from .interval import MOST_GROWTH, Z, factor_needed, growth, reach, shared_out, states_for_tables
from .kernels.draw import LARGEST, SQUARES, TOTAL


@stored("Estimate")
@dataclass(kw_only=True)
class Estimate:
    """The weighted residuals of the states drawn from one proposal."""

    moments: Array
    by_step: Array
    is_scouting: bool = False  # such states are not for the estimate
    size: int = 0
    batches: int = 0
    sizes: list[int] = field(default_factory=list)  # of the batches still to come in this round
    tallies: Tallies = field(default_factory=dict)
    squares: Array | float = 0.0  # like `by_step`

    def add(self, moments: Array, by_step: Array, tallies: Tallies) -> None:
        """The next batch. Its `by_step` has the sums, then the squares."""
        self.size, self.batches = self.size + self.sizes.pop(0), self.batches + 1
        largest = np.maximum(self.moments[:, LARGEST], moments[:, LARGEST])
        self.moments += moments
        self.moments[:, LARGEST] = largest
        self.by_step += by_step[:2]
        self.squares = self.squares + by_step[2:]
        add_tallies(self.tallies, tallies)


class EstimatingSearch(Search):
    problem: Problem
    options: Options
    bounds: Bounds

    @property
    @abstractmethod
    def sample(self) -> Estimate: ...

    @abstractmethod
    def _known(self) -> Array:
        """[2, steps]: the control's mean."""

    @abstractmethod
    def _overcount(self) -> Array:
        """How far below 0 a weighted residual can be, where the control counts a loss twice."""

    @abstractmethod
    def _unseen(self, size: float) -> tuple[Array, Array]:
        """What a sample of this size must allow for: the weighted residual of one more hit, and risk beyond that."""

    def _earlier(self) -> dict[str, Metric]:
        """The estimate that stands while this sample has none."""
        return {}

    def _estimate(self) -> Array:
        return self._known() @ self.problem.hours + self.sample.moments[:, TOTAL] / max(self.sample.size, 1)

    def _metrics(self, factor: float = 1.0, is_wary: bool = True) -> dict[str, Metric]:
        """With `factor`, what they would be after that many times the states. Unless `is_wary`, by what was seen."""
        sample, guaranteed = self.sample, self.bounds.totals(self.problem)
        if self.bounds.exact or sample.is_scouting or not sample.size:
            sure, earlier = self.problem.express(*guaranteed), {} if self.bounds.exact else self._earlier()
            return {name: earlier.get(name, metric).within(metric) for name, metric in sure.items()}
        size, total = sample.size * factor, sample.moments[:, TOTAL] * factor
        scatter = np.maximum(sample.moments[:, SQUARES] * factor - total**2 / size, 0)
        weight, beyond = self._unseen(size) if is_wary else (sample.moments[:, LARGEST], np.zeros(2))
        below = reach(scatter, size, np.minimum(weight, self._overcount()))
        ends = zip(
            self._estimate().tolist(), below.tolist(), (reach(scatter, size, weight) + beyond).tolist(), strict=True
        )
        estimates = [Metric(value, 0.0, math.inf, (value - down, value + up)) for value, down, up in ends]
        return self.problem.express(*(mine.within(sure) for mine, sure in zip(estimates, guaranteed, strict=True)))

    def _states_short(self) -> int:
        wanted = states_for_tables(self.options.tolerance) if self.problem.has_tables else 1
        return max(wanted - self.sample.size * (not self.sample.is_scouting), 0)

    def _factor_needed(self, most: float, is_wary: bool = True) -> float:
        return factor_needed(lambda factor: widest(self._metrics(factor, is_wary)), self.options.tolerance, most)

    def _plan_batches(self, first: int, largest: int) -> None:
        """`first` states if there are none yet, and otherwise as many more as the tolerance needs."""
        sample, wanted = self.sample, first
        if sample.size:
            factor = growth(lambda factor: widest(self._metrics(factor)), self.options.tolerance)
            wanted = math.ceil(sample.size * (factor - 1))
            wanted = max(wanted, min(self._states_short(), int((MOST_GROWTH - 1) * sample.size)))
        count = math.ceil(wanted / max(largest, 16))
        if sample.size or sample.is_scouting:  # a first batch alone must be large enough to trust
            count = shared_out(count, wanted, wanted / max(largest, 16))
        sample.sizes = [math.ceil(wanted / count)] * count

    def findings(self) -> Findings:
        exact = self.bounds.exact and not self.problem.has_tables
        return Findings(self._metrics(), exact, exact or not self._states_short(), Counter(samples=self.sample.size))

    def details(self) -> Details:
        sample, problem = self.sample, self.problem
        details = self.bounds.details(problem, {}, np.zeros(2))
        if sample.is_scouting or not sample.size:
            return details
        assert details.steps is not None
        units, (weight, beyond) = np.array([1, problem.scale], float), self._unseen(sample.size)
        values = (self._known() + sample.by_step / (sample.size * problem.hours)).T / units
        details.steps[:, :, 0] = np.clip(values, details.steps[:, :, 1], details.steps[:, :, 2])
        details.step_variance = (sample.squares / (sample.size * problem.hours * units[:, None]) ** 2).T
        details.sampled, details.unseen = True, (Z**2 * weight / sample.size + beyond) / units
        details.tallies |= as_estimates(sample.tallies, sample.size)
        return details
