"""The tasks of the search over zones. Each bounds some steps, within one interval of the ties' levels."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...problems.problem import Problem
from ..search import Columns, Outcome
from .family import Family, SetRater
from .pairs import Entries, PairBounds, pair_bounds
from .regions import RegionBounds, likely_regions, loss_bounds, unmet_bounds
from .tails import Tails

PAIRS, LOSS, UNMET, REGIONS = range(4)
"""What a task does: pairs of cuts for both metrics, or chains of cuts for one metric or for the deficit regions."""


@dataclass(eq=False)
class Areas:
    """What every task shares."""

    problem: Problem
    tails: Tails
    family: Family
    latest: dict[bytes, SetRater] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "latest": {}}

    @property
    def whole(self) -> SetRater:
        upper = self.tails.zones.tie_levels - 1
        return self.rater(0 * upper, upper)

    def rater(self, lower: Array, upper: Array) -> SetRater:
        """For an interval of the ties' levels. The zones' own tables serve them all."""
        key, latest = lower.tobytes() + upper.tobytes(), self.latest
        if key not in latest:
            tails = Tails(self.tails.zones.given(lower, upper)[0], self.tails)
            self.latest = latest = {key: SetRater(tails, self.family, next(iter(latest.values()), None))}
        return latest[key]


class Job(NamedTuple):
    kind: int
    interval: int
    lower: Array
    upper: Array
    steps: Array
    grid: int
    width: int  # the most sets at a step, for pairs
    negligible: Array  # [2, steps]: a chance and a mean that may be left in the gap
    per_mean: float  # what a unit of unmet demand counts for, beside a chance


class Bounded(NamedTuple):
    low: Array  # [2, steps]
    high: Array
    pairs: PairBounds | None = None
    regions: RegionBounds | None = None


def _log(areas: Areas, job: Job, entries: Entries) -> Columns:
    problem, zones = areas.problem, areas.tails.zones
    names, count = (
        np.array([problem.node_at.get(vertex, "") for vertex in zones.vertex.tolist()], object),
        len(entries.step),
    )
    return {
        "step": problem.first_step[job.steps[entries.step]],
        "nodes": [[name for name in names[inside] if name] for inside in entries.inside],
        "interval": np.full(count, job.interval, np.int32),
        "grid": np.full(count, job.grid / problem.scale),
        "probability": np.full(count, zones.given(job.lower, job.upper)[1]),
        "p_short": entries.low[0],
        "mean_deficit": entries.low[1] / problem.scale,
    }


def solve_job(areas: Areas, job: Job, log: bool) -> Outcome:
    rater, steps = areas.rater(job.lower, job.upper), job.steps
    if job.kind == PAIRS:
        pairs, entries = pair_bounds(rater, steps, job.grid, job.width, job.negligible[0], job.per_mean)
        return Outcome(Bounded(pairs.low, pairs.high, pairs), _log(areas, job, entries) if log else None)
    bounds = np.zeros((2, 2, len(steps))) + np.array([0, np.inf])[:, None, None]
    if job.kind == REGIONS:
        regions = likely_regions(rater.tails, steps, job.grid, job.negligible[0])
        return Outcome(Bounded(bounds[0], bounds[1], None, regions))
    if job.kind == LOSS:
        bounds[:, 0] = loss_bounds(rater.tails, steps, job.grid, job.negligible[0])
    else:
        bounds[:, 1] = unmet_bounds(rater.tails, steps, job.grid, job.negligible)
    return Outcome(Bounded(bounds[0], bounds[1]))
