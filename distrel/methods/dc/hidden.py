"""Looks for small sets of outages whose loss is rare and large, which a sample could miss behind likelier ones.

States are drawn with a great many of the large links out. One with a large residual is then cut down, by bisection, to
a set that gives that residual by itself. Any contingencies that are listed already are judged too.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...sources.states import StateSource
from ...systems.arrays import States
from ..sampling.batches import Batch
from ..search import Outcome
from .tasks import ResidualJudge

_FIRST_STATES, _MOST_STATES, _MOST_SETS = 2, 256, 16
_A_CALL = 4e-4  # seconds to judge any number of states, beyond their own


class Hunt(NamedTuple):
    batch: Batch
    seconds: float  # that it may take
    least_risk: float  # of a set that is worth a tilt
    listed: Sets  # of levels


class _Hunter:
    def __init__(self, judge: ResidualJudge, hunt: Hunt) -> None:
        self.judge, self.hunt, self.seconds = judge, hunt, 0.0
        self.systems = judge.solver.systems

    def _sizes(self, states: States) -> Array:
        values, _, seconds = self.judge.residuals(states)
        self.seconds += seconds + _A_CALL
        return np.abs(values[1])

    def _size_of(self, levels: list[int], step: int) -> float:
        one = np.zeros(1, np.int64)
        return self._sizes(States(np.array([0, len(levels)]), np.array(levels, np.int32), one, one + step, one + 1.0))[
            0
        ]

    def _risk(self, levels: list[int], size: float) -> float:
        return float(self.systems.variables.levels.probability[levels].prod() * size * self.systems.hours.sum())

    def _cut_down(self, levels: list[int], step: int, size: float) -> list[int]:
        """Return outages that give half of the residual by themselves, or none if they are too unlikely to matter."""
        kept: list[int] = []
        while not kept or self._size_of(kept, step) < size / 2:
            too_few, enough = 0, len(levels)
            while enough - too_few > 1:
                middle = (too_few + enough) // 2
                if self._size_of(kept + levels[:middle], step) >= size / 2:
                    enough = middle
                else:
                    too_few = middle
            if not enough:
                return []
            kept, levels = [*kept, levels[enough - 1]], levels[: enough - 1]
            if self._risk(kept, size) < self.hunt.least_risk:
                return []
        return kept

    def _listed_risks(self) -> dict[frozenset[int], float]:
        """Return those of the listed sets whose residuals would add most to the variance."""
        listed, rows = self.hunt.listed, np.arange(len(self.hunt.listed))
        if not len(listed):
            return {}
        sizes = self._sizes(States(listed.start, listed.vertices, rows, 0 * rows, 1.0 + 0 * rows)).tolist()
        sets = [listed.vertices[start:end].tolist() for start, end in itertools.pairwise(listed.start)]
        found = [(self._risk(levels, size), size, levels) for levels, size in zip(sets, sizes, strict=True)]
        found = sorted((each for each in found if each[0] > self.hunt.least_risk), key=lambda each: -each[0] * each[1])
        return {frozenset(levels): risk for risk, _, levels in found[:_MOST_SETS]}

    def run(self, source: StateSource) -> Sets:
        random, count = self.hunt.batch.random(), _FIRST_STATES
        seen: list[tuple[float, int, list[int]]] = []
        while self.seconds < self.hunt.seconds / 4 and count <= _MOST_STATES:
            states = source.draw(count, random)
            for row, size in enumerate(self._sizes(states).tolist()):
                outages = states.level[states.start[row] : states.start[row + 1]]
                seen.append((size, int(states.step[row]), random.permutation(outages).tolist()))
            count *= 2
        risks = self._listed_risks()
        with_residuals = sorted((each for each in seen if each[0]), key=lambda each: -each[0])
        # The very largest residuals take the most outages, so go through the sizes evenly.
        for size, step, levels in with_residuals[:: max(len(with_residuals) // _MOST_SETS, 1)]:
            if self.seconds > self.hunt.seconds:
                break
            if not any(known <= set(levels) for known in risks) and (kept := self._cut_down(levels, step, size)):
                risks[frozenset(kept)] = self._risk(kept, size)
        owner = self.systems.variables.owner
        return Sets.of([owner[sorted(levels)] for levels in sorted(risks, key=lambda levels: -risks[levels])])


def solve_hunt(shared: tuple[ResidualJudge, StateSource], hunt: Hunt, log: bool) -> Outcome:
    """Return the sets' variables, the riskiest set first."""
    judge, source = shared
    return Outcome(_Hunter(judge, hunt).run(source))
