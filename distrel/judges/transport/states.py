"""Solves a batch of states under the transport model."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...flow.jit import Array
from ...flow.kept import KeptPaths
from ...flow.max_flow import Flow
from ...flow.regions import Regions, new_regions
from ...sources.scouting import MOST_REGIONS, Scout, Scouted, Sighting
from ...systems.arrays import States, System
from ...systems.systems import Systems
from .kernels import FlowScratch, judge_states, new_work

_SHORT_STATE = 3  # times the cost of one that is not
_flows: WeakKeyDictionary[Systems, list[Flow]] = WeakKeyDictionary()
_kept_paths = defaultdict[int, KeptPaths](KeptPaths)  # by the number of the system


class Attributed(NamedTuple):
    """Who is short in some weighted states of one system, and why."""

    sums: Array  # [rows of its `Names`, 4]: weights, weighted amounts in the user's unit, and the squares of both
    largest: Array  # [2]: the most that one state added to a row
    seconds: float  # roughly, from counts; or 0 if that is as usual


def _judged(
    systems: Systems, system: System, states: States, work: FlowScratch, regions: Regions, sums: Array
) -> Array:
    owner, unmet = systems.variables.owner, np.zeros((len(states.step), len(system.offsets)))
    depth = systems.variables.top[owner] - np.arange(len(owner))
    judge_states(system, systems.names, owner, depth, states, work, unmet, regions, sums)
    return unmet


def _intact_flows(systems: Systems) -> list[Flow]:
    """Return each system's flow at its first step. On a large grid, it takes as long as a hundred states."""
    if systems not in _flows:
        first, flows = np.zeros(1, np.int64), []
        intact = States(np.zeros(2, np.int64), np.zeros(0, np.int32), first, first, np.ones(1))
        for system in systems.systems:
            work = new_work(system, systems.names)
            _judged(systems, system, intact, work, new_regions(0, 0), np.zeros((0, 4)))
            flows.append(work.flow)
        _flows[systems] = flows
    return _flows[systems]


def unmet_in(
    systems: Systems, states: States, sums: Array | None = None, regions: Sequence[Regions] = ()
) -> list[Array]:
    """For each system, the unmet demand as [states, firm amounts] in the user's unit.

    With `sums`, the losses are also shared out among those. With `regions`, each system's are noted there.
    """
    is_fresh = sums is not None or bool(regions)  # their order depends on the paths, and must not on earlier tasks
    sums, found = np.zeros((0, 4)) if sums is None else sums, []
    regions = regions or [new_regions(0, 0)] * len(systems.systems)
    for number, (system, flow) in enumerate(zip(systems.systems, _intact_flows(systems), strict=True)):
        with _kept_paths[number].of(system.graph, is_fresh) as paths:
            work = new_work(system, systems.names)._replace(flow=copy.deepcopy(flow)._replace(paths=paths))
            found.append(_judged(systems, system, states, work, regions[number], sums) / systems.scale)
    return found


class TransportJudge:
    """Judges single states of one or two systems. Another flow model overrides what it does differently."""

    fewest_states = 4000  # before an interval is trusted
    has_slow_states = False  # for which `attribute` takes far longer than `state_seconds`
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
