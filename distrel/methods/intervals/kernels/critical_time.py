"""Doulliez's critical time (1971): the certificate for demands that grow piecewise linearly."""

from typing import NamedTuple

import numpy as np

from ....flow.graph import NOWHERE, Graph
from ....flow.jit import Array, compiled
from ....flow.max_flow import PULL, REGION, SEALED, Flow, solve_state
from .certify import (
    INNER,
    INNER_DEFICIT,
    TIME_BOTTOM,
    TIME_SEGMENT,
    TIME_TOP,
    Certificates,
    Rules,
    Trials,
    adopt,
    begin,
    resume_flow,
    serve,
)
from .probable_flow import Interval, cheapest_path, keep_spare


class Growth(NamedTuple):
    injection: Array  # int64[points, vertices] at the points between which demands are linear
    value: Array  # int64[levels], unscaled
    now: Array  # int64[vertices]
    capacities: Array  # int64[edges]
    rules: Rules  # for plain certificates of `now`, with their regions


@compiled
def _unmet_at(graph: Graph, flow: Flow, upper: Array, growth: Growth, segment: int, top: int, bottom: int) -> int:
    """Solve at `top / bottom` of the way along a segment, with everything scaled by `bottom`."""
    for edge in range(len(upper)):
        growth.capacities[edge] = growth.value[upper[edge]] * bottom
    for vertex in range(len(growth.now)):
        growth.now[vertex] = growth.injection[segment, vertex] * (bottom - top)
        if top:
            growth.now[vertex] += growth.injection[segment + 1, vertex] * top
    return solve_state(graph, flow, growth.capacities, growth.now)


@compiled
def _critical_time(graph: Graph, flow: Flow, upper: Array, growth: Growth) -> tuple[int, int, int]:
    """Bisect for the segment, then step back from its end to where the worst cut becomes full."""
    served, short = -1, len(growth.injection)
    while short - served > 1:
        middle = (served + short) // 2
        if _unmet_at(graph, flow, upper, growth, middle, 0, 1) > 0:
            short = middle
        else:
            served = middle
    top, bottom = 0, 1
    if served >= 0 and short < len(growth.injection):
        top = 1
        while True:
            unmet = _unmet_at(graph, flow, upper, growth, served, top, bottom)
            if unmet == 0:
                break
            slope = 0
            for index in range(flow.counts[REGION]):
                vertex = flow.region[index]
                slope += growth.injection[served, vertex] - growth.injection[short, vertex]
            top, bottom = (slope * top - unmet) // bottom, slope
    return served, top, bottom


@compiled
def _hold_critical_set(
    graph: Graph, flow: Flow, interval: Interval, growth: Growth, segment: int, trials: Trials
) -> None:
    """Mark the vertices that go short just after the critical time, and keep that set from changing."""
    for start in range(1, len(growth.now)):
        if growth.injection[segment + 1, start] == growth.injection[segment, start] or flow.seen[start] == SEALED:
            continue
        sealed = flow.counts[REGION]
        vertex = cheapest_path(graph, flow, interval, start, PULL, 1, np.inf)
        while vertex != NOWHERE and vertex != start:
            keep_spare(graph, flow, interval, flow.via[vertex], trials.need[0])
            vertex = graph.target[flow.via[vertex]]
        for index in range(sealed, flow.counts[REGION]):
            vertex = flow.region[index]
            trials.side[0, vertex] = INNER
            if vertex != start:
                keep_spare(graph, flow, interval, flow.via[vertex], trials.need[0])


@compiled
def certify_growth(
    graph: Graph, flow: Flow, interval: Interval, growth: Growth, trials: Trials, certificates: Certificates, slot: int
) -> None:
    """Store the interval in which the upper corner's critical time and critical set stay the same.

    Segment -1 means that demand is unmet from the start; the last point, that it never is.
    """
    segment, top, bottom = _critical_time(graph, flow, interval.upper, growth)
    _unmet_at(graph, flow, interval.upper, growth, max(segment, 0), top, bottom)
    for level in range(len(growth.value)):
        interval.value[level] = growth.value[level] * bottom
    begin(interval, trials, 0, interval.lower)
    resume_flow(graph, flow, interval, certificates.flows[0, 0], growth.now)
    serve(graph, flow, interval, growth.rules, trials, 0, 0)
    if 0 <= segment < len(growth.injection) - 1:
        _hold_critical_set(graph, flow, interval, growth, segment, trials)
    facts = trials.facts[0]
    facts[INNER_DEFICIT], facts[TIME_SEGMENT], facts[TIME_TOP], facts[TIME_BOTTOM] = 0, segment, top, bottom
    adopt(interval, trials, 0, certificates, slot)
