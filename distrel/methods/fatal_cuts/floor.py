"""A list of fatal cuts, and the lower bounds that it gives at every step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.ragged import first_of_each, gather_rows, joined_starts
from ...model.stored import stored
from ...problems.problem import Problem
from .kernels import IS_WHOLE, PROBABILITY, CutBuffer, add_by_step, first_out, new_rivals, weigh_regions

_MOST_CUTS, _MOST_VERTICES = 100_000, 4_000_000  # kept in a list, which then takes about 25 MB
_MOST_CUT_STEPS = 3 * 10**8  # cuts times steps: about half a second
_EFFORT_EACH, _EFFORT_SHARED = 300, 10**7  # comparisons for each cut, and more shared out by their worth
_ROUNDING = 1e-10  # of the products and sums over so many cuts


@stored("FatalCuts")
@dataclass(frozen=True)
class FatalCuts:
    """Columns as in `CutBuffer`."""

    members: Array
    values: Array
    start: Array
    region: Array

    @staticmethod
    def of(buffer: CutBuffer) -> FatalCuts:
        count = int(buffer.used[0])
        start = buffer.start[: count + 1].copy()
        members, values = buffer.members[:count].copy(), buffer.values[:count].copy()
        return FatalCuts(members, values, start, buffer.region[: start[-1]].copy())

    @staticmethod
    def likeliest(parts: list[FatalCuts]) -> FatalCuts:
        """One list, with a cut for each set of outages at most."""
        members, values = (np.concatenate([getattr(part, name) for part in parts]) for name in ("members", "values"))
        start = joined_starts([part.start for part in parts])
        order = np.lexsort((-values[:, PROBABILITY], -values[:, IS_WHOLE]))
        order = order[first_of_each(members[order])][:_MOST_CUTS]
        order = order[np.cumsum(np.diff(start)[order]) <= _MOST_VERTICES]
        return FatalCuts(members, values, start, np.concatenate([part.region for part in parts])).take(order)

    def take(self, rows: Array) -> FatalCuts:
        start, places = gather_rows(self.start, rows)
        return FatalCuts(self.members[rows], self.values[rows], start, self.region[places])

    def __len__(self) -> int:
        return len(self.values)


class Floor(NamedTuple):
    low: Array  # [2, steps]
    at_injection: Array  # [2]
    counted: Array  # [cuts]: a lower bound on the chance that it is out, and none that overlaps it and sheds more
    deficit: Array  # [cuts]: at the injection given
    unsettled: Array  # [cuts, 2]: the expected number of outages inside its region, and on its border


def _first_out(problem: Problem, cuts: FatalCuts, order: Array, worth: Array, everywhere: bool) -> Array:
    effort = (_EFFORT_EACH + _EFFORT_SHARED * worth / max(worth.sum(), 1e-300)).astype(np.int64)
    rivals = new_rivals(len(problem.owner) + problem.vertices, cuts.members.size + len(cuts.region), len(cuts))
    chances = np.zeros(len(cuts))
    first_out(cuts.members, problem.hazard, order, cuts.start, cuts.region, effort, everywhere, rivals, chances)
    return chances


def _weigh(problem: Problem, cuts: FatalCuts, injection: Array) -> tuple[Array, Array, Array, Array]:
    """Each cut's margin with its outages out and no series, its coefficients, `unsettled`, and its deficit."""
    steps, value, out = problem.steps, problem.levels.value, cuts.members >= 0
    margin, unsettled = np.zeros(len(cuts), np.int64), np.zeros((len(cuts), 2))
    coefficient, mark = np.zeros((len(cuts), steps.series.shape[1]), np.int64), np.zeros(problem.vertices, np.int64)
    regions = cuts.start, cuts.region, mark, margin, coefficient, unsettled
    weigh_regions(problem.graph, problem.levels, *problem.steps_by_vertex, problem.falling, *regions)
    margin -= ((value[problem.top[problem.owner]] - value)[cuts.members] * out).sum(axis=1)
    varying = np.add.reduceat((injection - steps.base)[cuts.region], cuts.start[:-1]) if len(cuts) else 0
    return margin, coefficient, unsettled, -margin - varying


def deficits(problem: Problem, cuts: FatalCuts, injection: Array) -> Array:
    return _weigh(problem, cuts, injection)[3]


def floor_of(problem: Problem, cuts: FatalCuts, injection: Array) -> Floor:
    """The cuts are ranked by their deficits at `injection`, at which they were found."""
    margin, coefficient, unsettled, deficit = _weigh(problem, cuts, injection)
    steps, out = problem.steps, cuts.members >= 0
    probability = np.where(out, problem.hazard[cuts.members], 1).prod(axis=1)
    worth = probability * np.maximum(deficit, 0)
    for_loss = _first_out(problem, cuts, np.argsort(-probability, kind="stable"), probability, True)
    counted = _first_out(problem, cuts, np.lexsort((-probability, -deficit)), worth, False)
    share = for_loss / max(for_loss.sum(), 1e-300) + counted * deficit / max(worth.sum(), 1e-300)
    chosen = np.argsort(-share, kind="stable")[: _MOST_CUT_STEPS // len(problem.hours)]
    low, chances = np.zeros((2, len(problem.hours))), np.array([for_loss[chosen], counted[chosen]])
    series = np.ascontiguousarray(steps.series.T).reshape(-1, len(problem.hours))
    add_by_step(series, margin[chosen], coefficient[chosen], chances, np.zeros(len(problem.hours), np.int64), low)
    at_injection = np.array([for_loss[deficit > 0].sum(), (counted * np.maximum(deficit, 0)).sum()])
    return Floor(low * (1 - _ROUNDING), at_injection * (1 - _ROUNDING), counted, deficit, unsettled)
