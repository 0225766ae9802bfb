"""The bounds that a finished round gives, on the metrics and on where the trouble is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...problems.problem import Problem
from ..details import Tallies, Tally, locate
from ..fatal_cuts.floor import FatalCuts, Floor, floor_of
from ..fatal_cuts.kernels import CLASH, IS_WHOLE, PROBABILITY
from ..search import Outcome
from .base_flow import BaseFlow
from .kernels.clashes import ANY, LOSS, MOST_SHED
from .kernels.grow import EXCESS, FATAL, FRONTIER, OPEN, OTHER, SHEDDING
from .kernels.table import WIDTH

_ROUNDING = 1e-9  # of sums over millions of groups, which are not compensated
_PLACED_CELLS = 2**25  # cuts times vertices; less likely cuts than these hold are left unplaced


@stored("Places", renamed={"doubt": "unplaced"})
@dataclass(frozen=True)
class PlacedRisk:
    """Tallies whose columns are sure shares and then estimates. No true value exceeds its sure one by `unplaced`."""

    tallies: Tallies
    unplaced: Array  # [2]


@stored("RoundBounds")
@dataclass(frozen=True)
class RoundBounds:
    low: Array  # [2, steps]
    high: Array  # [2]: at the base flow's injections
    gap: Array  # [2]: there
    open: Array  # [2]: the part of the gap that listing more groups could close
    places: PlacedRisk | None


def _upper_bounds(problem: Problem, base: BaseFlow, sums: Array) -> tuple[Array, Array]:
    """Both metrics' upper bounds, and the open parts of them. Two unions outside the table at once stay open."""
    unlisted = min(sums[OPEN, LOSS] + sums[FRONTIER, LOSS] ** 2 / 2, sums[FRONTIER, LOSS], 1.0)
    loss_open = 0.0 if base.unmet else math.exp(-sums[OTHER, FATAL]) * unlisted
    loss = 1.0 if base.unmet else -math.expm1(-sums[OTHER, FATAL]) + loss_open
    unmet_open = min(sums[OPEN, MOST_SHED] + sums[FRONTIER, ANY] * sums[FRONTIER, MOST_SHED], sums[FRONTIER, MOST_SHED])
    unmet = base.unmet + math.fsum(problem.levels.probability * base.alone) + sums[OTHER, EXCESS] + unmet_open
    return np.array([min(loss * (1 + _ROUNDING), 1.0), unmet * (1 + _ROUNDING)]), np.array([loss_open, unmet_open])


def _places(problem: Problem, cuts: FatalCuts, floor: Floor, sums: Array, high: Array) -> PlacedRisk:
    """In a *clean* state the deficit region is the union of the regions of the fatal groups that are out."""
    assert problem.places
    rows = np.flatnonzero(cuts.values[:, IS_WHOLE])[: _PLACED_CELLS // problem.vertices]
    placed, shed = cuts.take(rows), floor.deficit[rows] / problem.scale
    chance, counted, (inner, border) = placed.values[:, PROBABILITY], floor.counted[rows], floor.unsettled[rows].T
    inside = np.zeros((len(rows), problem.vertices), np.bool_)
    inside[np.repeat(np.arange(len(rows)), np.diff(placed.start)), placed.region] = True
    crowded = float(np.bincount(placed.region, np.repeat(chance, np.diff(placed.start))).max(initial=0))
    unclean = sums[OPEN, ANY] + sums[FRONTIER, ANY] ** 2 / 2 + max(sums[OTHER, SHEDDING] - chance.sum(), 0)
    unclean += float((chance * (inner + border)).sum())
    # Given that a cut is out: the chance that the rest is unclean, clashes with it, or has a region that touches it.
    touching = crowded * (1 + (placed.members >= 0).sum(axis=1))
    miss = np.minimum(unclean + sums[FRONTIER, ANY] + placed.values[:, CLASH] + inner + border + touching, 1)
    sure, alone = counted * (1 - miss), counted * np.maximum(1 - miss - high[0], 0)
    elsewhere, unmet_high = floor.at_injection[1] / problem.scale, high[1] / problem.scale
    columns = (
        *(sure, sure * shed, counted, counted * (shed + elsewhere)),  # for links
        *(alone, alone * shed, *(counted * (1 - floor.at_injection[0]) * [0 * shed + 1, shed])),  # for cuts
        counted * np.maximum(1 - inner, 0),  # for nodes
        *(chance, chance * (shed + unmet_high)),  # upper bounds, but for what follows
    )
    found = locate(problem.places, inside, np.column_stack(columns))
    places, regions = found["places"], found["cuts"]
    is_node = places.keys[:, 0] < len(problem.places.exit)
    by_place, by_cut = places.values[:, :4].copy(), regions.values[:, 4:8]
    by_place[is_node, 0] = places.values[is_node, 8]
    each = places.keys[:, 0] < len(problem.places.exit) + len(problem.places.start)
    gaps = np.vstack([(places.values[:, 9:] - by_place[:, :2])[each], regions.values[:, 9:] - by_cut[:, :2]])
    worth = floor.counted * floor.deficit / problem.scale
    unplaced = unmet_high - float((worth[rows] * (1 - miss)).sum())
    several = crowded * chance.sum()  # a region made of two cuts' regions is in no tally
    unplaced = gaps.max(axis=0, initial=0) + [unclean + several, unplaced + crowded * unmet_high]
    tallies = {"places": Tally(places.keys[each], by_place[each]), "cuts": Tally(regions.keys, by_cut)}
    sure_less_rounding = np.array([1 - _ROUNDING, 1 - _ROUNDING, 1, 1])
    return PlacedRisk(
        {name: tally.times(sure_less_rounding) for name, tally in tallies.items()},
        unplaced + _ROUNDING * high / [1, problem.scale],
    )


def solve_bounds(problem: Problem, part: tuple[BaseFlow, Array, list[FatalCuts]], log: bool) -> Outcome:
    base, sums, parts = part
    if base.unmet:  # the cut that no outage needs to fail
        nobody, ends = np.full((1, WIDTH), -1, np.int32), np.array([0, len(base.short)])
        parts = [*parts, FatalCuts(nobody, np.array([[1.0, 0.0, 1.0]]), ends, base.short)]
    cuts = FatalCuts.likeliest(parts)
    floor, (high, open_) = floor_of(problem, cuts, base.injection), _upper_bounds(problem, base, sums)
    is_placed = problem.places and not base.unmet and len(problem.hours) == 1
    places = _places(problem, cuts, floor, sums, high) if is_placed else None
    return Outcome((RoundBounds(floor.low, high, np.maximum(high - floor.at_injection, 0), open_, places), cuts))
