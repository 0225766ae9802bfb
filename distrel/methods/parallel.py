"""Searches that work side by side on parts of one question."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from ..model.metric import Metric
from .search import Findings, Search, Task
from .turns import Scheduler


class ParallelSearches(Scheduler):
    """`totals` returns the metrics of the whole question, in which each search has its weight."""

    def __init__(
        self, searches: Sequence[Search], weights: Sequence[float], totals: Callable[[], dict[str, Metric]]
    ) -> None:
        self.searches, self.weights, self.totals = searches, weights, totals
        self.found = [search.findings() for search in searches]

    def worker(self, turn: int) -> Search:
        return self.searches[turn]

    def turns(self) -> Iterable[int]:
        return range(len(self.searches))

    def start_round(self) -> bool:
        """Advance the members that are not ready, or that hold a fair share of the total's width."""
        totals = self.totals()
        widths = [
            max(weight * metric.half_width / (totals[name].middle or 1) for name, metric in found.metrics.items())
            for weight, found in zip(self.weights, self.found, strict=True)
        ]
        usual = sum(widths) / max(sum(not found.exact for found in self.found), 1)
        for least_width in (usual / 2, 0.0):
            for search, found, width in zip(self.searches, self.found, widths, strict=True):
                if not found.exact and (width >= least_width or not found.ready):
                    search.advance()
            if any(search.pending() for search in self.searches):
                break
        self.found = [search.findings() for search in self.searches]
        return False  # every member has had its chance

    def merged(self, turn: int, task: Task) -> None:
        self.found[turn] = self.searches[turn].findings()

    def findings(self, metrics: dict[str, Metric]) -> Findings:
        work: Counter[str] = Counter()
        for found in self.found:
            work.update(found.work)
        return Findings(metrics, all(f.exact for f in self.found), all(f.ready for f in self.found), work)
