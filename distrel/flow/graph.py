"""The arrays that describe a problem to the kernels.

Every random quantity is the capacity of an edge. Supplies are edges out of vertex 0, the source, and
demands are fixed negative injections. Edge `e` has the half-edges `2e` (tail to head) and `2e + 1`.
A level index points into `Levels.value`, and an interval is a lower and an upper index per edge.
"""

from typing import NamedTuple

import numpy as np

from .jit import Array, compiled

SOURCE = 0
NOWHERE = -1
UNLIMITED = 2**62


class Graph(NamedTuple):
    first: Array  # int32[vertices + 1]: where each vertex's neighbours start in `half` and `neighbour`
    half: Array  # int32[2 edges]: the half-edge that leaves the vertex
    neighbour: Array  # int32[2 edges]
    target: Array  # int32[2 edges]: where each half-edge points
    two_way: Array  # int64[edges]: 1 or 0


class Levels(NamedTuple):
    start: Array  # int32[edges + 1]
    value: Array  # int64[levels], rising within each edge
    probability: Array  # float64[levels]


class Steps(NamedTuple):
    """A vertex injects `base` plus, for each of its terms, `coefficient * series[step, column]`."""

    base: Array  # int64[vertices]
    vertex: Array  # int32[terms]
    column: Array  # int32[terms]
    coefficient: Array  # int64[terms]
    series: Array  # int64[steps, columns]


def build_graph(vertices: int, tails: Array, heads: Array, two_way: Array) -> Graph:
    target = np.column_stack([heads, tails]).ravel().astype(np.int32)
    origin = np.column_stack([tails, heads]).ravel().astype(np.int32)
    half = np.lexsort((target != SOURCE, origin)).astype(np.int32)  # a vertex tries its own supply first
    first = np.searchsorted(origin[half], np.arange(vertices + 1)).astype(np.int32)
    return Graph(first, half, target[half], target, two_way.astype(np.int64))


@compiled
def enters(graph: Graph, side: Array, mask: int, edge: int) -> bool:
    """Whether the edge can carry flow into the set of vertices whose `side` has a bit of `mask`."""
    head_inside = side[graph.target[2 * edge]] & mask != 0
    tail_inside = side[graph.target[2 * edge + 1]] & mask != 0
    return head_inside != tail_inside and (head_inside or graph.two_way[edge] == 1)


@compiled
def covering(value: Array, lower: int, upper: int, amount: int) -> int:
    """The lowest level in [lower, upper] that carries `amount`, or `upper`."""
    low, high = lower, upper
    while low < high:
        middle = (low + high) >> 1
        if value[middle] >= amount:
            high = middle
        else:
            low = middle + 1
    return low


@compiled
def weigh(levels: Levels, lower: int, upper: int, amount: int) -> tuple[float, float]:
    """Pr[lower..upper] and the unconditioned mean shortfall from `amount` there. Nothing cancels."""
    mass = shortfall = 0.0
    for level in range(lower, upper + 1):
        mass += levels.probability[level]
        shortfall += levels.probability[level] * max(amount - levels.value[level], 0)
    return mass, shortfall


@compiled
def inject(steps: Steps, index: int, injection: Array) -> None:
    for vertex in range(len(injection)):
        injection[vertex] = steps.base[vertex]
    for term in range(len(steps.vertex)):
        injection[steps.vertex[term]] += steps.coefficient[term] * steps.series[index, steps.column[term]]


@compiled
def inject_into(steps: Steps, side: Array, mask: int, sums: Array, injected: Array) -> None:
    """Write what a set of vertices injects at each step. `sums` is work space, one per column."""
    base = 0
    for vertex in range(len(side)):
        if side[vertex] & mask:
            base += steps.base[vertex]
    for column in range(len(sums)):
        sums[column] = 0
    for term in range(len(steps.vertex)):
        if side[steps.vertex[term]] & mask:
            sums[steps.column[term]] += steps.coefficient[term]
    for index in range(len(injected)):
        total = base
        for column in range(len(sums)):
            total += sums[column] * steps.series[index, column]
        injected[index] = total


@compiled
def kahan(total: float, error: float, term: float) -> tuple[float, float]:
    """One step of Kahan's sum. The true total is `total - error`."""
    corrected = term - error
    raised = total + corrected
    return raised, (raised - total) - corrected


@compiled
def add_compensated(sums: Array, index: int, term: float) -> None:
    """`sums[index, 0] - sums[index, 1]` is the total."""
    sums[index, 0], sums[index, 1] = kahan(sums[index, 0], sums[index, 1], term)
