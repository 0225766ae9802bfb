"""The weighted sum of several cases' searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..flow.jit import Array
from ..model.metric import Metric, combine
from ..problems.cases import Case
from .details import Details, Tally, add_tallies, joined
from .parallel import ParallelSearches
from .search import Findings, Search, Task

_SUMS_A_ROUND = 16  # adding up thousands of cases after each task would take longer than the tasks


class LeftOut(NamedTuple):
    """The cases that are not solved. They may lose all the demand."""

    probability: float = 0.0
    demand: float = 0.0  # its mean; over a profile, the energy
    peak: float = 0.0


_NOTHING_LEFT_OUT = LeftOut()


class SumOverCases(Search):
    """The weighted sum over cases: rows of joint tables, sets of common outages, and steps that are solved apart."""

    def __init__(
        self, searches: list[Search], cases: list[Case], hours: Sequence[float], left_out: LeftOut = _NOTHING_LEFT_OUT
    ) -> None:
        self.cases, self.steps, self.hours, self.left_out = cases, len(hours), math.fsum(hours), left_out
        weights = [case.probability * (1 if case.step is None else hours[case.step]) for case in cases]
        self.parallel = ParallelSearches(searches, weights, lambda: self.findings().metrics)
        self.merged = 0
        self.latest: Findings | None = None

    def advance(self) -> None:
        self.parallel.advance()
        self.latest = None

    def pending(self) -> list[Task]:
        tasks = self.parallel.pending()
        self.merged = len(tasks)
        return [task._replace(case=task.route[0], weight=self.parallel.weights[task.route[0]]) for task in tasks]

    def merge(self, task: Task, result: Any) -> None:
        self.parallel.merge(task, result)
        self.merged -= 1
        if self.merged % (1 + len(self.cases) // _SUMS_A_ROUND) == 0:
            self.latest = None

    def findings(self) -> Findings:
        if self.latest is None:
            found = self.parallel.found
            metrics = {name: self._total([f.metrics[name] for f in found]) for name in found[0].metrics}
            self.latest = self.parallel.findings(metrics)
            if self.left_out.probability:
                most = self.left_out.probability * np.array([self.hours, self.left_out.demand])
                pairs = zip(metrics.items(), most.tolist(), strict=True)
                metrics = {name: Metric.between(own.lower, own.upper + more) for (name, own), more in pairs}
                self.latest = self.latest._replace(metrics=metrics, exact=False)
        return self.latest

    def _steps(self, number: int) -> tuple[Array | slice, Array | slice]:
        """The steps that a case covers, and which of its own they are."""
        step = self.cases[number].step
        return slice(None) if step is None else slice(step, step + 1), slice(None)

    def _total(self, metrics: list[Metric]) -> Metric:
        def total(values: Sequence[float]) -> float:
            return math.fsum(weight * value for weight, value in zip(self.parallel.weights, values, strict=True))

        return combine(total, metrics)

    def details(self) -> Details:
        variance = np.zeros((self.steps, 2))
        total = Details(steps=np.zeros((self.steps, 2, 3)), step_variance=variance)
        assert total.steps is not None
        parts: dict[str, list[Tally]] = {}
        for number, (case, weight, search) in enumerate(
            zip(self.cases, self.parallel.weights, self.parallel.searches, strict=True)
        ):
            details = search.details()
            for name, tally in details.tallies.items():
                parts.setdefault(name, []).append(tally.times(np.array([weight] * 4 + [weight**2] * 2)))
            total.sampled |= details.sampled
            total.unseen += weight * details.unseen
            assert details.steps is not None
            ours, theirs = self._steps(number)
            total.steps[ours] += case.probability * details.steps[theirs]
            if details.step_variance is not None:
                # Steps that were sampled as one err together, which their number here stands for.
                repeats = 1 if isinstance(theirs, slice) else np.bincount(theirs)[theirs, None]
                variance[ours] += case.probability**2 * details.step_variance[theirs] * repeats
            for name, table in details.tables.items():
                _append(total.tables.setdefault(name, {}), table, number, case)
        total.steps[:, :, 2] += self.left_out.probability * np.array([1, self.left_out.peak])
        for name, tallies in parts.items():
            whole = joined(tallies)
            add_tallies(total.tallies, {name: whole})
        return total

    def describe(self) -> tuple[str, str]:
        described = [search.describe() for search in self.parallel.searches]
        names = {name for name, _ in described}
        name = "sample" if "sample" in names else described[0][0]
        if len(described) == 1:
            return described[0]
        kinds = "joint rows, common outages" if any(case.down for case in self.cases) else "joint rows"
        return name, f"solved {len(self.cases):,} cases, one for each combination of {kinds} and steps"


def _append(total: dict[str, Any], table: dict[str, Any], number: int, case: Case) -> None:
    size = len(table["probability"])
    for column, values in {**table, "case": [number] * size}.items():
        total.setdefault(column, []).extend(
            np.asarray(values) * case.probability if column == "probability" and "rank" in table else values
        )


class Seasons(SumOverCases):
    """The sum over seasons. `steps` has, for each, its steps of the profile and which of its own they are."""

    def __init__(self, searches: list[Search], steps: list[tuple[Array, Array]], hours: Sequence[float]) -> None:
        super().__init__(searches, [Case()] * len(searches), hours)
        self.season_steps = steps

    def _steps(self, number: int) -> tuple[Array | slice, Array | slice]:
        return self.season_steps[number]

    def _total(self, metrics: list[Metric]) -> Metric:
        """The samples are independent, so the even parts of their intervals add in squares. The rest adds in full."""
        total = super()._total(metrics)
        if not total.ci95:
            return total
        even = [min(m.value - m.ci95[0], m.ci95[1] - m.value) for m in metrics if m.ci95]
        saved = math.fsum(even) - math.hypot(*even)
        return replace(total, ci95=(total.ci95[0] + saved, total.ci95[1] - saved))

    def describe(self) -> tuple[str, str]:
        method, line = super().describe()
        return method, line if len(
            self.cases
        ) == 1 else f"solved {len(self.cases):,} seasons, one for each set of outage rates"
