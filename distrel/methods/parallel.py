"""Searches that work side by side on parts of one question."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..model.metric import Metric
from .search import Findings, Search, Task, onward, routed


class ParallelSearches:
    def __init__(self, searches: Sequence[Search], weights: Sequence[float]) -> None:
        self.searches, self.weights = searches, weights
        self.found = [search.findings() for search in searches]

    def advance(self, metrics: dict[str, Metric]) -> None:
        """Advance the members that are not ready, or that hold a fair share of the total's width."""
        widths = [
            max(weight * metric.half_width / (metrics[name].middle or 1) for name, metric in found.metrics.items())
            for weight, found in zip(self.weights, self.found, strict=True)
        ]
        usual = sum(widths) / max(sum(not found.exact for found in self.found), 1)
        for chosen in (usual / 2, 0.0):
            for search, found, width in zip(self.searches, self.found, widths, strict=True):
                if not found.exact and (width >= chosen or not found.ready):
                    search.advance()
            if any(search.pending() for search in self.searches):
                break
        self.found = [search.findings() for search in self.searches]

    def pending(self) -> list[Task]:
        return [task for index, search in enumerate(self.searches) for task in routed(search.pending(), index)]

    def merge(self, task: Task, result: Any) -> None:
        search = self.searches[task.route[0]]
        search.merge(onward(task), result)
        self.found[task.route[0]] = search.findings()

    def findings(self, metrics: dict[str, Metric]) -> Findings:
        work: Counter[str] = Counter()
        for found in self.found:
            work.update(found.work)
        return Findings(metrics, all(f.exact for f in self.found), all(f.ready for f in self.found), work)
