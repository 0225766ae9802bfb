"""Doulliez and Jamoulle's decomposition (1972), which is also Yanagi's (1993) for a flow's distribution.

Steps of a load profile share a tree while one certificate serves them all well. What a shared
certificate leaves unknown, its error, is tracked, and a band whose error outgrows its open part is split.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import wants_exact
from ..cuts import recall_plate
from ..details import Details, Tallies, add_tallies
from ..search import Findings, Memory, Search, Task, add_sums
from ..tree.frontier import OPEN_ROUNDING, Frontier
from ..tree.walk import LOSS_HIGH, LOSS_LOW, MASS, UNMET_HIGH, UNMET_LOW
from .kernels.certify import PLAIN
from .slack_nodes import choose_decomposition
from .tasks import Decomposition, solve_stretch

_EXACT_INTERVALS = 100_000  # a second or two, after which a small study is content with the default tolerance
_SMALL_NETWORK = 60  # variables; one certificate serves a wider band of steps there
_HALVINGS_IF_SMALL, _HALVINGS = 2, 4  # of the steps, at the start: error would force about as many later
_FEW_STEPS_IN_A_BAND = 8  # not worth halving before any error is seen


@stored("StepBand")
@dataclass
class StepBand:
    """The tree that some steps share."""

    steps: Array
    frontier: Frontier
    sums: Array  # [2, steps, 4], compensated: loss and unmet demand beyond the plate's, then their errors
    first_threshold: float | None = None

    @staticmethod
    def new(problem: Problem, steps: Array, first_threshold: float | None = None) -> StepBand:
        return StepBand(steps, Frontier.whole(problem.ceiling), np.zeros((2, len(steps), 4)), first_threshold)


@stored("IntervalMemory")
@dataclass
class IntervalMemory:
    bands: list[StepBand]
    tallies: Tallies = field(default_factory=dict)
    intervals: int = 0


def _first_bands(problem: Problem) -> list[Array]:
    """A certificate for very unlike steps is a poor one, the more so in a large network."""
    bands = [np.arange(len(problem.hours))]
    for _ in range(
        0 if problem.vertices <= 2 else _HALVINGS_IF_SMALL if problem.variables <= _SMALL_NETWORK else _HALVINGS
    ):
        bands = [
            half
            for steps in bands
            for half in (problem.halves(steps) if len(steps) > _FEW_STEPS_IN_A_BAND else [steps])
        ]
    return bands


class IntervalSearch(Search):
    def __init__(self, problem: Problem, options: Options, memory: Memory) -> None:
        self.problem, self.options = problem, options
        self.plate, self.bounds = recall_plate(problem, memory)
        self.memory = memory.recall(
            IntervalMemory, lambda: IntervalMemory([StepBand.new(problem, steps) for steps in _first_bands(problem)])
        )
        self.tallies, self.bands = self.memory.tallies, self.memory.bands
        self.unfinished = sum(not self._is_done(band) for band in self.bands)

    @cached_property
    def decomposition(self) -> Decomposition:
        return choose_decomposition(self.problem, self.plate)

    @staticmethod
    def _is_done(band: StepBand) -> bool:
        return band.frontier.finished and not band.sums[0, :, 2:].any()

    @property
    def aims_at_exact(self) -> bool:
        return wants_exact(self.problem, self.options) and self.memory.intervals < _EXACT_INTERVALS

    def nodes_needed(self) -> float:
        """About how many intervals the tolerance will take."""
        width = widest(self._metrics())
        return max(band.frontier.nodes_for(self.options.tolerance, width) for band in self.bands)

    def own_width(self) -> float:
        """The relative half-width with this method's upper bounds alone."""
        low, high = self.bounds.low @ self.problem.hours, self.bounds.high @ self.problem.hours
        values = np.maximum(np.where(low > 0, low, high), 1e-300)
        return sum(sum(self._widths(band, values)) for band in self.bands) / 2

    def _widths(self, band: StepBand, values: Array) -> tuple[float, float]:
        """The shares of the metrics that the band leaves open, and as its error."""
        hours, sums = self.problem.hours[band.steps], band.frontier.sums()
        open_ = (sums[[LOSS_HIGH, UNMET_HIGH]] - sums[[LOSS_LOW, UNMET_LOW]]) * hours.sum()
        error = (band.sums[0, :, 2:] * hours[:, None]).sum(axis=0)
        return float((open_ / values).max()), float((error / values).max())

    def advance(self) -> None:
        findings = self.findings()
        wanted = self.options.tolerance if findings.ready else 0.0
        chosen = self.bands
        if len(self.problem.hours) > 1:
            chosen = self._rearrange()
        for band in chosen:
            factor = band.first_threshold if band.frontier.visited == 0 else None
            band.frontier.advance(self.decomposition.node_cost, widest(findings.metrics), wanted, factor)

    def _rearrange(self) -> list[StepBand]:
        """Split the bands that are too wide, and return the ones that should work this round."""
        values = np.array([max(metric.middle, 1e-300) for metric in self.bounds.totals(self.problem)])
        widths = [self._widths(band, values) for band in self.bands]
        usual = sum(map(sum, widths)) / max(self.unfinished, 1)
        bands, chosen = [], []
        for band, (open_, error) in zip(self.bands, widths, strict=True):
            parts = [band]
            if (open_ + error >= usual / 2 or not self.options.tolerance) and not self._is_done(band):
                if error > open_ or band.frontier.finished:
                    start = max(band.frontier.threshold, 1e-300)
                    parts = [StepBand.new(self.problem, steps, start) for steps in self.problem.halves(band.steps)]
                    self.unfinished += len(parts) - 1
                chosen += parts
            bands += parts
        self.bands[:] = bands
        return chosen

    def pending(self) -> list[Task]:
        cost = self.decomposition.node_cost
        return [
            Task(solve_stretch, self.decomposition, (stretch, band.steps), stretch.nodes * cost, (index,))
            for index, band in enumerate(self.bands)
            for stretch in band.frontier.pending()
        ]

    def merge(self, task: Task, result: Any) -> None:
        pieces, sums, tallies = result
        band = self.bands[task.route[0]]
        band.frontier.merge(pieces)
        add_sums(band.sums, sums)
        add_tallies(self.tallies, tallies)
        self.memory.intervals += pieces.visited
        decided, open_ = band.sums.sum(axis=0).T, band.frontier.sums()
        known = decided[:2] if self.decomposition.kind == PLAIN else decided[:2] + self.plate.risks[:, band.steps]
        if self._is_done(band):
            self.unfinished -= 1
            self.bounds.settle(known, band.steps)
        else:
            low = known + open_[[LOSS_LOW, UNMET_LOW], None] * (1 - OPEN_ROUNDING)
            high = known + decided[2:] + open_[[LOSS_HIGH, UNMET_HIGH], None] * (1 + OPEN_ROUNDING)
            self.bounds.narrow(low, high + 1e-300, band.steps)

    def _metrics(self) -> dict[str, Metric]:
        return self.bounds.metrics(self.problem, self.tallies)

    def _is_ready(self) -> bool:
        return not self.aims_at_exact and self.bounds.located(self.problem, self.tallies, self.options.tolerance)

    def findings(self) -> Findings:
        exact = not self.unfinished
        return Findings(self._metrics(), exact, exact or self._is_ready(), Counter(intervals=self.memory.intervals))

    def details(self) -> Details:
        sums = self.bands[0].frontier.sums()
        return self.bounds.details(self.problem, self.tallies, sums[[MASS, UNMET_HIGH]])

    def describe(self) -> tuple[str, str]:
        line = f"decomposed into {self.memory.intervals:,} intervals"
        if self.decomposition.kind != PLAIN:
            count = len(self.decomposition.slack_nodes)
            line += f" around {count} slack node{'s' * (count > 1)}"
        if len(self.problem.hours) > 1:
            line += f", in {len(self.bands):,} band{'s' * (len(self.bands) > 1)} of steps"
        return "intervals", line
