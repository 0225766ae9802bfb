"""Solves a batch of states under the transport model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.regions import Regions, new_regions
from ...sources.scouting import MOST_REGIONS, Scout, Scouted, Sighting
from ...systems.arrays import States
from ...systems.systems import Systems
from .kernels import judge_states, new_work

_SHORT_STATE = 3  # times the cost of one that is not


class Attributed(NamedTuple):
    """Who is short in some weighted states of one system, and why."""

    sums: Array  # [rows of its `Names`, 4]: weights, weighted amounts in the user's unit, and the squares of both
    largest: Array  # [2]: the most that one state added to a row
    seconds: float  # roughly, from counts; or 0 if that is as usual


def unmet_in(
    systems: Systems, states: States, sums: Array | None = None, regions: Sequence[Regions] = ()
) -> list[Array]:
    """For each system, the unmet demand as [states, firm amounts] in the user's unit.

    With `sums`, the losses are also shared out among those. With `regions`, each system's are noted there.
    """
    variables, names, found = systems.variables, systems.names, []
    depth = variables.top[variables.owner] - np.arange(len(variables.owner))
    sums = np.zeros((0, 4)) if sums is None else sums
    for system, own in zip(systems.systems, regions or [new_regions(0, 0)] * len(systems.systems), strict=True):
        found.append(np.zeros((len(states.step), len(system.offsets))))
        judge_states(system, names, variables.owner, depth, states, new_work(system, names), found[-1], own, sums)
    return [unmet / systems.scale for unmet in found]


class TransportJudge:
    """Judges single states of one or two systems. Another flow model overrides what it does differently."""

    fewest_states = 4000  # before an interval is trusted
    error = 1e-12  # of a state's unmet demand, as a share of the demand

    def __init__(self, systems: Systems) -> None:
        self.systems = systems

    def unmet(self, states: States) -> Array:
        """Return [states, columns] in the user's unit, with a column for each firm amount of each system."""
        return np.hstack(unmet_in(self.systems, states))

    def adds_nothing(self, *singles: States) -> Array:
        """Return a matrix: whether a state of the first list and one of the last shed no more together than the worse.

        False says nothing. Repairing a flow is about as quick as any screen would be.
        """
        return np.zeros((len(singles[0].step), len(singles[-1].step)), np.bool_)

    def attribute(self, states: States) -> Attributed:
        sums = np.zeros((self.systems.names.first[-1], 4))
        unmet = unmet_in(self.systems, states, sums)[0][:, 0]
        largest = (np.array([unmet > 0, unmet]) * states.weight).max(axis=1, initial=0)
        return Attributed(sums / self.systems.scale ** np.array([0, 1, 0, 2]), largest, 0.0)

    @cached_property
    def most_harm(self) -> Array:
        """By component, how many times the unmet demand it could add by being firm, at most."""
        return np.zeros(len(self.systems.components))

    def scout(self, memory: Scouted) -> Scout:
        return Scout(self.systems, memory)

    def sight(self, states: States) -> Sighting:
        """Return the states' deficit regions, for scouting."""
        vertices = [len(system.graph.first) - 1 for system in self.systems.systems]
        found = [new_regions(count, MOST_REGIONS) for count in vertices]
        short = np.hstack(unmet_in(self.systems, states, regions=found)).any(axis=1)
        return Sighting.of(states, found, vertices, 1, int(short.sum()))

    @property
    def state_seconds(self) -> float:
        """Roughly, for a short state at the same step as the last one."""
        return _SHORT_STATE * state_seconds(self.systems)

    @property
    def step_seconds(self) -> float:
        return step_seconds(self.systems)


def state_seconds(systems: Systems) -> float:
    """Return roughly the time for a state that is not short and is at the same step as the last one."""
    vertices = sum(len(system.graph.first) for system in systems.systems)
    return 1e-7 * (10 + (float(systems.variables.falling.sum()) + 3) * vertices**0.5)


def step_seconds(systems: Systems) -> float:
    return 4e-8 * sum(len(system.variable) for system in systems.systems)
