"""The weighted sum of several cases' searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.metric import combine
from ..problems.cases import Case
from .details import Details, Tally, add_tallies, joined
from .parallel import ParallelSearches
from .search import Findings, Search, Task

_SUMS_A_ROUND = 16  # adding up thousands of cases after each task would take longer than the tasks


class Mixture(Search):
    """The weighted sum over cases: rows of joint tables, and steps of a profile that are solved apart."""

    def __init__(self, searches: list[Search], cases: list[Case], hours: Sequence[float]) -> None:
        self.cases, self.steps = cases, len(hours)
        self.parallel = ParallelSearches(
            searches, [c.probability * (1 if c.step is None else hours[c.step]) for c in cases]
        )
        self.merged = 0
        self.latest: Findings | None = None

    def advance(self) -> None:
        self.parallel.advance(self.findings().metrics)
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
        def total(values: Sequence[float]) -> float:
            return math.fsum(weight * value for weight, value in zip(self.parallel.weights, values, strict=True))

        if self.latest is None:
            found = self.parallel.found
            metrics = {name: combine(total, [f.metrics[name] for f in found]) for name in found[0].metrics}
            self.latest = self.parallel.findings(metrics)
        return self.latest

    def details(self) -> Details:
        total = Details(steps=np.zeros((self.steps, 2, 3)))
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
            total.steps[slice(None) if case.step is None else slice(case.step, case.step + 1)] += (
                case.probability * details.steps
            )
            for name, table in details.tables.items():
                _append(total.tables.setdefault(name, {}), table, number, case)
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
        return name, f"solved {len(self.cases):,} cases, one for each combination of joint rows and steps"


def _append(total: dict[str, Any], table: dict[str, Any], number: int, case: Case) -> None:
    size = len(table["probability"])
    for column, values in {**table, "case": [number] * size}.items():
        total.setdefault(column, []).extend(
            np.asarray(values) * case.probability if column == "probability" and "rank" in table else values
        )
