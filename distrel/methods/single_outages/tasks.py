"""What single outages show: guaranteed bounds at any size, and a start for the sampler.

docs/guarantees.md, "Single outages", has the argument.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import new_flow
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import Bounds
from ..cuts import CopperPlate, Cut, chance_below, chance_of_any, whole_network
from ..search import Outcome, Task
from .kernels import single_outages


@stored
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


def _ramp(problem: Problem, least: Array) -> Array:
    """Capacities that rise to the top ones, so that every plant and line is left with some to spare."""
    top = problem.levels.value[problem.top]
    share = min(-least.clip(max=0).sum() / max(top[problem.is_supply].sum(), 1), 1.0)
    # Of the supplies and of the links, in three even steps.
    shares = [(share, 0.5), ((2 * share + 1) / 3, 0.7), ((share + 2) / 3, 0.85)]
    lowered = [(top * np.where(problem.is_supply, *pair)).astype(np.int64) for pair in shares]
    return np.array([*lowered, top]).reshape(4, problem.edges)


def _bounds_from_outages(
    problem: Problem, plate: CopperPlate, singles: SingleOutages, apart: Array, short: Array
) -> None:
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
    # The deficits of disjoint sets add up to no more than the deficit of their union.
    singles.low[:, 0] = fatal + (1 - fatal) * rest, math.fsum(probability * singles.unmet * apart[owner])


def _solve(problem: Problem, plate: CopperPlate, log: bool) -> Outcome:
    least, _ = problem.envelope(slice(None))
    flow, steps = new_flow(problem.graph), len(problem.hours)
    unmet, apart = np.zeros(len(problem.owner), np.int64), np.zeros(problem.edges * (steps == 1), np.bool_)
    claimed = np.zeros(problem.vertices, np.bool_)
    ramp, saved = _ramp(problem, least), new_flow(problem.graph)
    base = single_outages(problem.graph, problem.levels, least, ramp, flow, saved, unmet, apart, claimed)
    safe = problem.bottom + problem.by_edge((unmet > 0) & (base == 0)).astype(np.int32)
    worst = problem.unmet_at(problem.bottom)
    high = np.tile([[1.0], [worst]], steps)
    singles = SingleOutages(saved.amount[::2].copy(), base, worst, unmet, safe, np.zeros((2, steps)), high)
    if steps == 1:
        _bounds_from_outages(problem, plate, singles, apart, claimed)
    if problem.vertices == 2 and plate.grid:
        np.minimum(high, whole_network(problem).risks(problem, plate.grid, up=True), out=high)
    return Outcome(singles)


def single_outages_task(problem: Problem, plate: CopperPlate) -> Task:
    return Task(_solve, problem, plate, 1e-6 * problem.edges)
