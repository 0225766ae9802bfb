"""What single outages show: guaranteed bounds at any size, and a start for the sampler.

docs/guarantees.md, "Single outages", has the argument.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import REGION, new_flow
from ...flow.spread import spread_flow
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import Bounds
from ..cuts import CopperPlate, Cut, chance_below, chance_of_any, whole_network
from ..fatal_cuts.floor import FatalCuts, floor_of
from ..fatal_cuts.kernels import new_cut_buffer
from ..search import Outcome, Task
from .kernels import single_outages

_MOST_VERTICES = 2**23  # in the fatal outages' regions together; only a long radial chain has more


@stored("SingleOutages")
@dataclass(frozen=True)
class SingleOutages:
    amounts: Array  # int64[edges]: a maximum flow with everything up
    base: int  # its unmet demand
    worst: int  # the unmet demand with everything down
    unmet: Array  # int64[levels]: with only this edge down to this level
    safe: Array  # int32[edges]: the lowest level that is no loss by itself
    low: Array  # [2, steps]
    high: Array

    def narrow(self, bounds: Bounds) -> None:
        if self.worst == 0 or (self.base == self.worst and bounds.low.shape[1] == 1):
            bounds.settle(np.array([[self.worst > 0], [self.worst]], float))
        elif not bounds.exact:
            bounds.narrow(self.low, self.high)


def _bounds_from_outages(problem: Problem, plate: CopperPlate, singles: SingleOutages, short: Array) -> None:
    probability, value, owner = problem.levels.probability, problem.levels.value, problem.owner
    shortfall = np.maximum(np.abs(singles.amounts)[owner] - value, 0)
    singles.high[1] = min(singles.base + math.fsum(probability * shortfall), singles.worst)
    if singles.base:
        cut = Cut.around(problem, short)
        drops = problem.by_edge(probability * (value[problem.top[owner]] - value))
        singles.low[:, 0] = 1.0, singles.base + math.fsum(drops[cut.edges])
        return
    singles.high[0] = chance_of_any(problem.by_edge(probability * (shortfall > 0)))
    # Doulliez and Jamoulle's v*: a level that is a loss with everything else up is a loss in any state.
    fatal = chance_below(problem, singles.safe, problem.bottom, problem.top)
    rest = whole_network(problem).risks(problem, plate.grid, singles.safe)[0, 0] if plate.risks.any() else 0.0
    singles.low[0] = fatal + (1 - fatal) * rest


def _solve(problem: Problem, plate: CopperPlate, log: bool) -> Outcome:
    least, _ = problem.envelope(slice(None))
    (flow, base), steps = (
        spread_flow(problem.graph, problem.levels.value[problem.top], least, is_level=False),
        len(problem.hours),
    )
    unmet, short = np.zeros(len(problem.owner), np.int64), np.zeros(problem.vertices, np.bool_)
    cuts = new_cut_buffer(len(unmet), 1, min(len(unmet) * problem.vertices, _MOST_VERTICES))
    saved, effects = new_flow(problem.graph), unmet if steps == 1 else unmet[:0]  # they hold for one step only
    short[flow.region[: flow.counts[REGION]]] = True
    amounts = flow.amount[::2].copy()
    if steps == 1 or not base:
        single_outages(
            problem.graph, problem.levels, flow, saved, base, effects, problem.owner, np.zeros(1, np.int32), cuts
        )
    safe = problem.bottom + problem.by_edge((unmet > 0) & (base == 0)).astype(np.int32)
    worst = problem.unmet_at(problem.bottom)
    high = np.tile([[1.0], [worst]], steps)
    singles = SingleOutages(amounts, base, worst, unmet, safe, np.zeros((2, steps)), high)
    if steps == 1:
        _bounds_from_outages(problem, plate, singles, short)
    if cuts.used[0]:
        np.maximum(singles.low, floor_of(problem, FatalCuts.of(cuts), least).low, out=singles.low)
    if problem.vertices == 2 and plate.grid:
        np.minimum(high, whole_network(problem).risks(problem, plate.grid, up=True), out=high)
    return Outcome(singles)


def single_outages_task(problem: Problem, plate: CopperPlate) -> Task:
    return Task(_solve, problem, plate, 1e-6 * problem.edges)
