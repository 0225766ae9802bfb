"""Guaranteed bounds step by step, which every stage of a search narrows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..flow.jit import Array
from ..model.metric import ROUNDING, Metric
from ..model.options import Options
from ..model.stored import stored
from ..problems.problem import Problem
from ..problems.validate import FEW_STEPS
from .details import Details, Tallies, as_sure

EXACT_AT_ONCE = 8.0
"""With no tolerance given, a problem of up to 10 to this power states is worth solving exactly."""


def wants_exact(problem: Problem, options: Options) -> bool:
    is_small = problem.log10_states + math.log10(len(problem.hours)) <= EXACT_AT_ONCE
    return options.rtol is None and is_small and len(problem.hours) <= FEW_STEPS


@stored("Bounds")
@dataclass
class Bounds:
    low: Array  # [2, steps]: loss, then unmet demand in whole numbers
    high: Array

    @staticmethod
    def trivial(problem: Problem) -> Bounds:
        low = np.zeros((2, len(problem.hours)))
        return Bounds(low, np.array([low[0] + 1, problem.most_demand()]))

    def narrow(self, low: Array | float, high: Array | float = np.inf, steps: Array | slice = slice(None)) -> None:
        self.high[:, steps] = np.minimum(self.high[:, steps], np.multiply(high, 1 + ROUNDING))
        raised = np.maximum(self.low[:, steps], np.multiply(low, 1 - ROUNDING))
        self.low[:, steps] = np.minimum(raised, self.high[:, steps])

    def settle(self, exact: Array, steps: Array | slice = slice(None)) -> None:
        self.low[:, steps] = self.high[:, steps] = np.minimum(exact, [[1.0], [np.inf]])

    @property
    def exact(self) -> bool:
        return bool((self.low == self.high).all())

    def totals(self, problem: Problem) -> list[Metric]:
        low, high = (self.low * problem.hours).sum(axis=1), (self.high * problem.hours).sum(axis=1)
        return [Metric.between(*pair) for pair in zip(low.tolist(), high.tolist(), strict=True)]

    def metrics(self, problem: Problem, tallies: Tallies) -> dict[str, Metric]:
        if self.exact and "flows" in tallies and math.isclose(tallies["flows"].values[:, 0].sum(), 1, rel_tol=1e-12):
            flows = tallies["flows"]  # a direct sum keeps the digits of a mean that is far below the top
            mean = math.fsum(flows.keys[:, 0] * flows.values[:, 0])
            return {problem.names[1]: Metric.between(mean, mean)}
        return problem.express(*self.totals(problem))

    def located(self, problem: Problem, tallies: Tallies, tolerance: float) -> bool:
        """Whether the states whose cut or flow is still unknown are few enough for the tolerance."""
        if problem.is_max_flow:
            return "flows" in tallies and bool(1 - tallies["flows"].values[:, 0].sum() <= 2 * tolerance)
        if not problem.places:
            return True
        everywhere = len(problem.places.exit) + len(problem.places.start)
        places = tallies.get("places")
        known = places.values[places.keys[:, 0] == everywhere, 0].sum() if places else 0.0
        return bool(self.high[0, 0] - known <= 2 * tolerance * self.high[0, 0])

    def details(self, problem: Problem, tallies: Tallies, undecided: Array) -> Details:
        is_wide = np.array([[metric.is_wide] for metric in self.totals(problem)])
        steps = np.stack(
            [np.where(is_wide, self.low, (self.low + self.high) / 2), self.low, self.high], axis=2
        ).transpose(1, 0, 2)
        units = np.array([1, problem.scale], float)
        return Details(as_sure(tallies), False, undecided / units, steps / units[:, None])
