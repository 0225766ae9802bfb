"""How one system's metrics differ from another's on shared states, where either has a DC flow."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...flow.jit import Array
from ...judges.dc.states import Solver, picks_of
from ...judges.transport.states import unmet_in
from ...model.study import Study
from ...sources.scouting import Scout
from ...systems.arrays import States
from ..components.comparison import StateComparison
from ..components.judge import Judged, differences
from ..components.sample import Sampled, Sampler

_A_PLACE = 4e-8  # seconds for each bus and link, in a state


def judge_both(solvers: list[Solver], states: States) -> Judged:
    systems = solvers[0].systems
    unmet = unmet_in(systems, states)
    for solver, layout, own in zip(solvers, systems.layouts, unmet, strict=True):
        rows = np.arange(len(states.step))
        for amount in range(own.shape[1] if layout.study.is_dc else 0):
            losses = solver.solve(picks_of(systems, states._replace(state=rows, step=states.step[rows])), amount).losses
            own[:, amount] = 0
            own[rows, amount] = losses
            rows = rows[losses > 0]  # the others are taken to stay served with more supply
    short = (values := np.hstack(unmet)).any(axis=1)
    return differences(np.array([values[short] > 0, values[short]]) * states.weight[short, None])


class DcComparison(StateComparison):
    """It scouts with the transport model. The broad tilts find what only the voltage law sheds."""

    def __init__(self, first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> None:
        super().__init__(first, second, memory, seed, supplies)
        self.cost += 3 * _A_PLACE * (len(first.network.nodes) + len(first.network.links) + 20)
        self.solvers = [Solver(self.systems, number) for number in range(2)]

    @cached_property
    def scout(self) -> Scout:
        solver = self.solvers[1 if self.systems.layouts[1].study.is_dc else 0]
        return Scout(self.systems, self.memory.scouted, further_tilts=solver.large_outage_tilts, has_unseen_losses=True)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.scout.source(), partial(judge_both, self.solvers))
