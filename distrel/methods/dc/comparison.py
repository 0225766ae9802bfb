"""How one system's metrics differ from another's on shared states, where either has a DC flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.sets import Sets
from ...model.study import Study
from ..components.comparison import StateComparison
from ..components.judge import Judged, differences, unmet_in
from ..components.sample import Batch, Mixture, Sampled, drawn_states
from ..search import Outcome, Task
from .states import Solver, picks_of

_A_PLACE = 4e-8  # seconds for each bus and link, in a state


@dataclass(frozen=True, eq=False)
class Pair:
    mixture: Mixture

    @cached_property
    def solvers(self) -> list[Solver]:
        return [Solver(self.mixture.systems, number) for number in range(2)]


def solve_both(pair: Pair, batch: Batch, log: bool) -> Outcome:
    systems = pair.mixture.systems
    states = drawn_states(pair.mixture, batch.size, Generator(PCG64(SeedSequence(batch.stream))))
    unmet = unmet_in(systems, states)
    for solver, layout, own in zip(pair.solvers, systems.layouts, unmet, strict=True):
        rows = np.arange(batch.size)
        for amount in range(own.shape[1] * layout.study.is_dc):
            picks = picks_of(systems, states._replace(state=rows, step=states.step[rows]))
            own[:, amount], own[rows, amount] = 0, (losses := solver.solve(picks, amount).losses)
            rows = rows[losses > 0]  # the others are taken to stay served with more supply
    short = (values := np.hstack(unmet)).any(axis=1)
    sums, largest = differences(np.array([values[short] > 0, values[short]]) * states.weight[short, None])
    return Outcome(Judged(sums, largest, int(short.sum()), Sets.of([]), np.zeros(0)))


class DcComparison(StateComparison):
    """It scouts with the transport model. The other draws find what only the voltage law sheds."""

    def __init__(self, first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> None:
        super().__init__(first, second, memory, seed, supplies)
        self.cost += 3 * _A_PLACE * (len(first.network.nodes) + len(first.network.links) + 20)
        self.pair: Pair | None = None

    def further_tilts(self) -> Array:
        return self.solver.large_outage_tilts

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.systems, 1 if self.systems.layouts[1].study.is_dc else 0)

    def pending(self) -> list[Task]:
        tasks = super().pending()
        if self.memory.is_scouting or not tasks:
            return tasks
        self.pair = self.pair or Pair(tasks[0].shared)
        return [task._replace(solve=solve_both, shared=self.pair) for task in tasks]
