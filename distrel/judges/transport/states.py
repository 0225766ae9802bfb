"""Solves a batch of states under the transport model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...flow.jit import Array
from ...flow.regions import Regions, new_regions
from ...sources.scouting import MOST_REGIONS, Sighting
from ...systems.arrays import States
from ...systems.systems import Systems
from .kernels import judge_states, new_work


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


def sight(systems: Systems, states: States) -> Sighting:
    """The states' deficit regions, for scouting."""
    vertices = [len(system.graph.first) - 1 for system in systems.systems]
    found = [new_regions(count, MOST_REGIONS) for count in vertices]
    short = np.hstack(unmet_in(systems, states, regions=found)).any(axis=1)
    return Sighting.of(states, found, vertices, 1, int(short.sum()))


def state_seconds(systems: Systems) -> float:
    """Roughly, for a state that is not short and is at a step that the last one was at."""
    vertices = sum(len(system.graph.first) for system in systems.systems)
    return 1e-7 * (10 + (float(systems.variables.falling.sum()) + 3) * vertices**0.5)


def step_seconds(systems: Systems) -> float:
    return 4e-8 * sum(len(system.variable) for system in systems.systems)
