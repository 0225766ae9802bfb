"""Risks that one convolution gives: of a fixed cut, and of the copper plate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..flow.convolution import Terms, new_table, tail_risks
from ..flow.jit import Array
from ..model.stored import stored
from ..problems.problem import Problem
from .bounds import Bounds
from .search import Memory, Outcome, Task

# The most cells of the copper plate's convolution, and the most cells times levels. A single vertex needs this
# one only, which may take a second; a network needs one like it for many intervals.
_ALONE, _IN_A_NETWORK = (2**23, 2 * 10**9), (2**17, 5 * 10**7)
_FEW_STATES = 1000  # intervals decide so many sooner than the finest convolution would
_FEWEST_CELLS = 256  # with fewer, rounding down would leave little of the lower bound


class Cut(NamedTuple):
    """A set of vertices is short when its entering edges fall below their top levels by more than the margin."""

    inside: Array  # bool[vertices]
    edges: Array  # the random edges that enter
    margins: Array  # int64[steps]

    @staticmethod
    def around(problem: Problem, inside: Array) -> Cut:
        head, tail = inside[problem.graph.target[::2]], inside[problem.graph.target[1::2]]
        edges = np.flatnonzero((head != tail) & (head | (problem.graph.two_way == 1)))
        capacity = min(sum(problem.levels.value[problem.top[edges]].tolist()), 2**61)
        return Cut(inside, edges[edges < problem.variables], problem.injected(inside) + capacity)

    def grid(self, problem: Problem, cells: int) -> tuple[int, bool]:
        """The exact grid if the margins fit that many cells, else a coarser one; and which it is."""
        value, wanted = problem.levels.value, np.zeros(problem.edges, np.bool_)
        wanted[self.edges] = True
        drops = (value[problem.top[problem.owner]] - value)[wanted[problem.owner]]
        exact = max(int(np.gcd.reduce(drops)), 1) if len(drops) else 1
        reach = self.reach(problem)
        return (exact, True) if reach // exact < cells else (reach // cells + 1, False)

    def reach(self, problem: Problem) -> int:
        value = problem.levels.value
        span = sum((value[problem.top[self.edges]] - value[problem.bottom[self.edges]]).tolist())
        return min(max(int(self.margins.max()), 0), span)

    def risks(
        self, problem: Problem, grid: int, lower: Array | None = None, upper: Array | None = None, up: bool = False
    ) -> Array:
        """[2, steps]: the chance and the mean of a deficit, given the interval from `lower` to `upper`.

        Shortfalls from the top levels are rounded down to the grid, which gives lower bounds, or `up`.
        """
        levels = problem.levels
        tops = levels.value[problem.top[problem.owner]]
        rounded = tops - (tops - levels.value + (grid - 1) * up) // grid * grid
        lower = (problem.bottom if lower is None else lower)[self.edges]
        upper = (problem.top if upper is None else upper)[self.edges]
        span = sum((rounded[upper] - rounded[lower]).tolist())
        margins = np.minimum(self.margins - int((tops[upper] - rounded[upper]).sum()), min(span, 2**61))
        risks = np.empty((2, len(margins)))
        terms = Terms(lower, upper, np.ones(len(lower), np.bool_))
        table = new_table(max(int(margins.max()), 0) // grid + 1)
        tail_risks(levels._replace(value=rounded), terms, grid, margins, table, risks)
        return risks


def whole_network(problem: Problem) -> Cut:
    return Cut.around(problem, np.arange(problem.vertices) > 0)


@stored("CopperPlate")
@dataclass(frozen=True)
class CopperPlate:
    """The risk with no network in the way, which is a lower bound on the real one."""

    grid: int
    cells: int
    exact: bool
    risks: Array  # [2, steps]

    def narrow(self, bounds: Bounds) -> None:
        bounds.narrow(self.risks)

    @staticmethod
    def of(problem: Problem) -> CopperPlate:
        cut = whole_network(problem)
        if not len(cut.edges) or problem.is_max_flow or problem.growth is not None:
            return CopperPlate(0, 0, False, np.zeros((2, len(problem.hours))))
        levels = int((problem.top - problem.bottom + 1)[cut.edges].sum())
        has_few_states = np.log((problem.top - problem.bottom + 1)[cut.edges]).sum() < math.log(_FEW_STATES)
        cells, work = _ALONE if problem.vertices == 2 and not has_few_states else _IN_A_NETWORK
        grid, exact = cut.grid(problem, max(min(cells, work // levels), _FEWEST_CELLS))
        return CopperPlate(grid, cut.reach(problem) // grid + 1, exact, cut.risks(problem, grid))


def _solve_plate(problem: Problem, _: None, log: bool) -> Outcome:
    return Outcome(CopperPlate.of(problem))


def plate_task(problem: Problem) -> Task:
    return Task(_solve_plate, problem, None, 1e-5 * problem.edges)


def recall_plate(problem: Problem, memory: Memory) -> tuple[CopperPlate, Bounds]:
    """The copper plate, and the bounds that every method of this problem narrows from there."""
    return memory.recall(CopperPlate, lambda: CopperPlate.of(problem)), memory.recall(
        Bounds, lambda: Bounds.trivial(problem)
    )


def chance_of_any(chances: Array) -> float:
    """Of independent events."""
    with np.errstate(divide="ignore"):
        return -math.expm1(math.fsum(np.log1p(-np.minimum(chances, 1))))


def chance_below(problem: Problem, level: Array, lower: Array, upper: Array) -> float:
    """Pr[some edge is below `level`], given the interval from `lower` to `upper`."""
    index, owner = np.arange(len(problem.owner)), problem.owner
    inside = problem.levels.probability * ((lower[owner] <= index) & (index <= upper[owner]))
    return chance_of_any(problem.by_edge(inside * (index < level[owner])) / problem.by_edge(inside))
