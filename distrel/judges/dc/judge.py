"""Judges single states of one or two systems, of which at least one has a DC flow."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...sources.scouting import Scout, Scouted
from ...systems.arrays import States
from ...systems.systems import Systems
from ..transport.states import Attributed, TransportJudge, unmet_in
from .attribution import Attributor
from .kernels.shedding import GAP
from .pairs import PairScreen
from .states import Solver, depths_of

_A_PLACE = 6e-8  # seconds for each bus and link, in a state


class DcJudge(TransportJudge):
    """It scouts with the transport model. Tilts toward large outages find what only the voltage law sheds."""

    error = GAP

    def __init__(self, systems: Systems) -> None:
        super().__init__(systems)
        layouts = enumerate(systems.layouts)
        self.solvers = {number: Solver(systems, number) for number, layout in layouts if layout.study.is_dc}
        self.attributor = Attributor(self.solvers[0]) if len(systems.systems) == 1 else None
        if self.attributor:
            self.fewest_states = 500  # sharing out a loss takes several solutions
            self.has_slow_states = True

    def unmet(self, states: States) -> Array:
        if len(self.solvers) < len(self.systems.systems):
            unmet = unmet_in(self.systems, states)
        else:
            unmet = [np.zeros((len(states.step), len(system.offsets))) for system in self.systems.systems]
        for number, solver in self.solvers.items():
            unmet[number][:] = 0
            rows = np.arange(len(states.step))
            for amount in range(unmet[number].shape[1]):
                losses = solver.solve(depths_of(self.systems, states.take(rows)), amount).losses
                unmet[number][rows, amount] = losses
                rows = rows[losses > 0]  # the others are taken to stay served with more supply
        return np.hstack(unmet)

    @cached_property
    def _screen(self) -> PairScreen:
        return PairScreen(self.solvers[0])

    def adds_nothing(self, *singles: States) -> Array:
        if len(self.solvers[0].grid.angles.shifter):  # the screen does not follow their angles
            return super().adds_nothing(*singles)
        found = [self._screen.singles(depths_of(self.systems, each)) for each in singles]
        return self._screen.adds_nothing(found[0], found[-1])

    def attribute(self, states: States) -> Attributed:
        assert self.attributor
        return self.attributor.attribute(states)

    @cached_property
    def most_harm(self) -> Array:
        """A line that is back in service can overload another, as in Braess's paradox.

        With q as its outage rate, the states in which it is out then lose at most q / (1 - q) times what the others do.
        """
        systems, system, layout = self.systems, self.systems.systems[0], self.systems.layouts[0]
        variables, harm = systems.variables, np.zeros(len(systems.components))
        links = layout.study.network.links
        for slot, edge in enumerate(layout.edges):
            variable, values = system.variable[slot], system.value[system.start[slot] : system.start[slot + 1]]
            if not 0 <= edge.component < len(links) or links[edge.component].reactance is None:
                continue
            if edge.common:
                harm[edge.component] = np.inf
            if edge.common or variable < 0 or values.min() > 0:
                continue
            is_alone = links[edge.component].id not in layout.joint and systems.timings[variable].varying is None
            falling = variables.falling[variable]
            harm[edge.component] = falling / (1 - falling) if is_alone and falling < 1 else np.inf
        return harm

    def scout(self, memory: Scouted) -> Scout:
        tilts = self.solvers[max(self.solvers)].large_outage_tilts
        return Scout(self.systems, memory, further_tilts=tilts, has_unseen_losses=True)

    @property
    def state_seconds(self) -> float:
        network = self.systems.layouts[0].study.network
        return super().state_seconds + _A_PLACE * (len(network.nodes) + len(network.links) + 20)
