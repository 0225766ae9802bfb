"""Turns a state's levels into one vector of supplies, demands and limits."""

from typing import NamedTuple

import numpy as np

from ....flow.jit import Array, compiled
from .factors import Mesh

_NONE = np.zeros(0, np.int64)


class Slots(NamedTuple):
    """A state is one vector: supplies and demands by bus, the links' limits each way, and whether each bus is down."""

    variable_start: Array
    variable_slot: Array
    is_common: Array  # bool[variables]: a common outage
    variable: Array  # int64[slots]: its own, or -1
    start: Array  # int64[slots + 1]: in `value`, whose last is at the top level
    value: Array
    out: Array  # float64[slots]: its value during a common outage
    column: Array
    target: Array  # int64[slots]: in the vector
    series: Array


class Angles(NamedTuple):
    """A phase shifter's flow is what the angle across it drives, and a controlled flow that it *pushes* beside that.

    Each has a stand-in for its head after the buses, since what it pushes counts against its own rating.
    """

    shifter: Array  # int64[shifters]: links
    number: Array  # int64[links]: among those, or -1
    pushed: Array  # float64[shifters, 2]: the least and the most
    driven: Array  # float64[shifters, 2]: likewise, by the limits on its angle
    limited: Array  # the other links whose angle limits can bind
    flow: Array  # float64[limited, 2]: at those limits


class StateDepths(NamedTuple):
    """Row i has each of `variable[start[i] : start[i + 1]]` so many levels below its top, and is at `step[i]`.

    If there are changes, it then has `change[change_start[i] : change_start[i + 1]]` added at places of its vector.
    """

    start: Array
    variable: Array
    below: Array
    step: Array
    change_start: Array = _NONE
    change_place: Array = _NONE
    change: Array = np.zeros(0)


class StateScratch(NamedTuple):
    firm: Array  # float64[buses]: more supply, or demand if negative
    intact: Array  # the vector at the present step, with everything up
    vector: Array
    depth: Array  # int64[variables + 1], all 0 between states
    taken_out: Array  # int64[slots]: 1 more than the last row in which a common outage took it out


@compiled
def _change_slot(slots: Slots, work: StateScratch, slot: int, step: int, old: float, new: float) -> None:
    place, factor = slots.target[slot], slots.series[step, slots.column[slot]]
    work.vector[place] = max(work.vector[place] - old * factor, 0.0) + new * factor


@compiled
def _lower_slots(slots: Slots, depths: StateDepths, row: int, work: StateScratch) -> None:
    """Set the slots of each variable that is below its top, and then take out the members of common outages."""
    step, variables = depths.step[row], depths.variable[depths.start[row] : depths.start[row + 1]]
    for entry in range(depths.start[row], depths.start[row + 1]):
        variable = depths.variable[entry]
        if not slots.is_common[variable]:
            work.depth[variable] = depths.below[entry]
            for slot in slots.variable_slot[slots.variable_start[variable] : slots.variable_start[variable + 1]]:
                top = slots.start[slot + 1] - 1
                _change_slot(slots, work, slot, step, slots.value[top], slots.value[top - depths.below[entry]])
    for variable in variables:
        if slots.is_common[variable]:
            for slot in slots.variable_slot[slots.variable_start[variable] : slots.variable_start[variable + 1]]:
                if work.taken_out[slot] != row + 1:
                    work.taken_out[slot] = row + 1
                    own = slots.value[slots.start[slot + 1] - 1 - work.depth[slots.variable[slot]]]
                    _change_slot(slots, work, slot, step, own, slots.out[slot])
    for variable in variables:
        work.depth[variable] = 0


@compiled
def enter_state(mesh: Mesh, slots: Slots, angles: Angles, depths: StateDepths, row: int, work: StateScratch) -> None:
    state, step, buses, links = work.vector, depths.step[row], len(work.firm), len(mesh.tail)
    if row == 0 or step != depths.step[row - 1]:
        for place in range(len(state)):
            work.intact[place] = 0.0
        for bus in range(buses):
            work.intact[bus], work.intact[buses + bus] = max(work.firm[bus], 0.0), max(-work.firm[bus], 0.0)
        for slot in range(len(slots.target)):
            work.intact[slots.target[slot]] += (
                slots.value[slots.start[slot + 1] - 1] * slots.series[step, slots.column[slot]]
            )
    for place in range(len(state)):
        state[place] = work.intact[place]
    _lower_slots(slots, depths, row, work)
    if len(depths.change_start):
        for entry in range(depths.change_start[row], depths.change_start[row + 1]):
            place = depths.change_place[entry]
            state[place] = max(state[place] + depths.change[entry], 0.0)
    for number in range(len(angles.limited)):
        place = 2 * buses + angles.limited[number]
        state[place] = min(state[place], angles.flow[number, 1])
        state[links + place] = min(state[links + place], -angles.flow[number, 0])
    is_down = state[2 * buses + 2 * links :]
    has_bus_down = False
    for bus in range(buses):
        has_bus_down |= is_down[bus] != 0
    if has_bus_down:
        for bus in range(buses):
            if is_down[bus]:
                state[bus] = 0.0
        for link in range(links):
            if is_down[mesh.tail[link]] or is_down[mesh.head[link]]:
                state[2 * buses + link] = state[2 * buses + links + link] = 0.0
