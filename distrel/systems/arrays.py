"""A system and its states, as the kernels see them."""

from typing import NamedTuple

import numpy as np

from ..flow.graph import Graph
from ..flow.jit import Array


class System(NamedTuple):
    """The first slots are the edges, and the others are demands."""

    graph: Graph
    variable: Array  # int64[slots], or -1
    start: Array  # int64[slots + 1]: in `value`
    value: Array  # float64: by the variable's level
    column: Array  # int64[slots]: in `series`
    vertex: Array  # int64[slots]: of a demand
    variable_start: Array  # where the slots that each variable changes start in `variable_slot`
    variable_slot: Array
    common_start: Array  # where each slot's common outages start in `common`
    common: Array  # variables. While any is below its top, the slot is 0.
    vertex_start: Array  # where each vertex's demands start in `vertex_demand`
    vertex_demand: Array  # counted from the first demand
    series: Array  # float64[steps, columns]
    offsets: Array  # int64[amounts, vertices]: firm injections to try, the worst first
    noise: int  # a deficit up to this is rounding
    unlimited: float

    def common_slots(self) -> Array:
        """Return the slot of each entry of `common`."""
        return np.repeat(np.arange(len(self.variable)), np.diff(self.common_start))


class Names(NamedTuple):
    node: Array  # int64[vertices]: whose exit it is, or -1
    ends: Array  # int64[nodes, 3]: the entry, the exit, and the edge of its capacity or -1
    area: Array  # int64[nodes], or -1
    component: Array  # int64[edges], or -1. The links come first.
    component_start: Array
    component_edge: Array
    best: Array  # float64[edges]: the top value
    first: Array  # int64[7]: the row of the sums at which each block starts
    is_local: bool  # a node serves its own demand first


class States(NamedTuple):
    """State i has the levels `level[start[i] : start[i + 1]]`, and every other variable at its top."""

    start: Array
    level: Array  # int32
    state: Array  # int64[rows]
    step: Array  # int64[rows], sorted
    weight: Array  # float64[rows]

    def take(self, rows: Array) -> "States":
        return self._replace(state=self.state[rows], step=self.step[rows], weight=self.weight[rows])

    def with_room(self, more: int) -> "States":
        """Return these states with twice the room for levels, and `more`."""
        level = np.empty(2 * len(self.level) + more, np.int32)
        level[: len(self.level)] = self.level
        return self._replace(level=level)


class StoreSlots(NamedTuple):
    """Each store's slot is a supply of its inflow. Its whole output is at most `output` times a series."""

    slot: Array
    output: Array
    column: Array
    is_seasonal: Array
