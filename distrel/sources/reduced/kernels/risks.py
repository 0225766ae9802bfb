"""A cut's own risk, and the exponential tilt under which it goes short about every other time."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.convolution import Terms, beyond, exact_grid, new_table, new_terms, tabulate
from ....flow.graph import Graph, Levels, Steps
from ....flow.jit import Array, compiled, kernel

PROBES = 4  # steps drawn for each cut, to try it at
_ENUMERATED, _ENUMERATED_STEPS = 32, 2048
"""A cut with so few states, or states times steps, is enumerated: exactly, and quicker than by a convolution."""
_TYPICAL_OUTAGES = 4  # in a state that fails a large cut; each is rounded down by half a cell on average
_PAST_THE_MARGIN, _SHORT_OF_ALL = 0.1, 0.9
"""A tilt aims a tenth of an edge past the margin, but short of every edge being out, which no tilt reaches."""
_HALVINGS = 12  # find the slope to well within what matters

_LEVEL, _MISSING, _OUTAGES, _SPAN_LEFT = range(4)  # its next level; sums of the terms before it; of it and the later
_CHANCE, _MASS, _MEAN_LEFT = range(3)  # of the levels before it; of all its own; what it and the later ones miss


class CutScratch(NamedTuple):
    inside: Array  # bool[vertices], all false between cuts
    edges: Array  # int32[edges]: the random edges that enter the cut
    terms: Terms
    counts: Array  # int64[edges + 1, 4]: an enumeration's stack, by term
    chances: Array  # float64[edges + 1, 3]
    table: Array
    columns: Array  # int64[series]
    margins: Array  # int64[steps]
    risks: Array  # float64[2, steps]


def new_work(vertices: int, edges: int, steps: Steps, cells: int) -> CutScratch:
    count, columns = steps.series.shape
    inside, entering = np.zeros(vertices, np.bool_), np.zeros(edges, np.int32)
    stack = np.zeros((edges + 1, 4), np.int64), np.zeros((edges + 1, 3))
    by_step = np.zeros(count, np.int64), np.zeros((2, count))
    return CutScratch(
        inside, entering, new_terms(edges), *stack, new_table(cells), np.zeros(columns, np.int64), *by_step
    )


@compiled
def surround(graph: Graph, levels: Levels, steps: Steps, term_start: Array, vertices: Array, work: CutScratch) -> int:
    """Write a set's margin at each step and the random edges that enter it, and return their number.

    The terms of `steps` must be in the order of their vertices.
    """
    count, margin = 0, 0
    for vertex in vertices:
        work.inside[vertex] = True
    for vertex in vertices:
        margin += steps.base[vertex]
        for term in range(term_start[vertex], term_start[vertex + 1]):
            work.columns[steps.column[term]] += steps.coefficient[term]
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            edge = graph.half[slot] >> 1
            if not work.inside[graph.neighbour[slot]] and (graph.half[slot] & 1 or graph.two_way[edge]):
                lowest, top = levels.start[edge], levels.start[edge + 1] - 1
                work.edges[count], work.terms.lower[count], work.terms.upper[count] = edge, lowest, top
                margin = min(margin + levels.value[top], 2**61)
                count += top > lowest
    for vertex in vertices:
        work.inside[vertex] = False
    for step in range(len(work.margins)):
        work.margins[step] = margin
    for column in range(len(work.columns)):
        for step in range(len(work.margins) if work.columns[column] else 0):
            work.margins[step] += work.columns[column] * steps.series[step, column]
        work.columns[column] = 0
    return count


@compiled
def _enumerate(levels: Levels, work: CutScratch, count: int, fewest: int, narrowest: int, widest: int) -> None:
    """Depth first. A subtree that is short at no step, or at every step that can be, is not entered."""
    terms, counts, chances = work.terms, work.counts, work.chances
    counts[count, _SPAN_LEFT], chances[count, _MEAN_LEFT] = 0, 0.0
    for term in range(count - 1, -1, -1):
        top, mass, mean = levels.value[terms.upper[term]], 0.0, 0.0
        for level in range(terms.lower[term], terms.upper[term] + 1):
            mass, mean = (
                mass + levels.probability[level],
                mean + levels.probability[level] * (top - levels.value[level]),
            )
        counts[term, _SPAN_LEFT] = counts[term + 1, _SPAN_LEFT] + top - levels.value[terms.lower[term]]
        chances[term, _MASS], chances[term, _MEAN_LEFT] = mass, chances[term + 1, _MEAN_LEFT] + mean / mass
    term, missing, outages, chance = 0, 0, 0, 1.0
    while True:
        if outages >= fewest and (missing > widest or term == count):
            for step in range(len(work.margins) if missing > narrowest else 0):
                if missing > work.margins[step]:
                    work.risks[0, step] += chance
                    work.risks[1, step] += chance * (missing - work.margins[step] + chances[term, _MEAN_LEFT])
        elif term < count and missing + counts[term, _SPAN_LEFT] > narrowest:
            counts[term, _LEVEL], counts[term, _MISSING], counts[term, _OUTAGES] = terms.lower[term], missing, outages
            chances[term, _CHANCE] = chance / chances[term, _MASS]
            term += 1
        while term and counts[term - 1, _LEVEL] > terms.upper[term - 1]:
            term -= 1
        if not term:
            return
        level, top = counts[term - 1, _LEVEL], terms.upper[term - 1]
        counts[term - 1, _LEVEL] += 1
        missing = counts[term - 1, _MISSING] + levels.value[top] - levels.value[level]
        outages = counts[term - 1, _OUTAGES] + (level < top)
        chance = chances[term - 1, _CHANCE] * levels.probability[level]


@compiled
def _leave_out_singles(levels: Levels, work: CutScratch, count: int, grid: int, margin: int) -> None:
    """Subtract the states of one outage or none from a convolution's risks, at the one step."""
    terms, all_up = work.terms, 1.0
    for term in range(count):
        all_up *= levels.probability[terms.upper[term]]
    loss, unmet = all_up if margin < 0 else 0.0, all_up * max(-margin, 0)
    for term in range(count):
        top = terms.upper[term]
        for level in range(terms.lower[term], top):
            deficit = (levels.value[top] - levels.value[level]) // grid * grid - margin
            chance = all_up * levels.probability[level] / levels.probability[top] * (deficit > 0)
            loss, unmet = loss + chance, unmet + chance * deficit
    work.risks[0, 0], work.risks[1, 0] = max(work.risks[0, 0] - loss, 0.0), max(work.risks[1, 0] - unmet, 0.0)


@compiled
def weigh_cut(levels: Levels, work: CutScratch, count: int, fewest: int, is_bound: bool) -> None:
    """Write the chance and mean of a deficit at each step, over the states of at least `fewest` (0 or 2) outages.

    They are lower bounds if `is_bound`, and otherwise the nearest that the table's grid allows.
    """
    narrowest, widest, states = work.margins[0], 0, 1.0
    grid, span = exact_grid(levels, work.terms, count)
    for step in range(len(work.margins)):
        work.risks[0, step] = work.risks[1, step] = 0.0
        narrowest = min(narrowest, work.margins[step])
        widest = max(widest, work.margins[step] if work.margins[step] < span else 0)
    if narrowest >= span:
        return
    for term in range(count):
        states *= work.terms.upper[term] - work.terms.lower[term] + 1
    if states <= max(_ENUMERATED, _ENUMERATED_STEPS // len(work.margins)):
        _enumerate(levels, work, count, fewest, narrowest, widest)
        return
    given_back = 0
    if widest // grid >= work.table.shape[1] - 2:
        grid = widest // (work.table.shape[1] - 2) + 1
        given_back = 0 if is_bound else grid * _TYPICAL_OUTAGES // 2
    last = tabulate(levels, work.terms, count, grid, widest, work.table)
    for step in range(len(work.margins)):
        if work.margins[step] < span:
            margin = max(work.margins[step] - given_back, min(work.margins[step], 0))
            work.risks[0, step], work.risks[1, step] = beyond(work.table, last, grid, margin)
            if fewest:
                _leave_out_singles(levels, work, count, grid, margin)


@compiled
def _tilt_edge(levels: Levels, edge: int, slope: float) -> tuple[float, float]:
    """The mean shortfall under the tilt, and its normaliser over that of the lowest level."""
    lowest, top = levels.start[edge], levels.start[edge + 1] - 1
    mass = moment = 0.0
    for level in range(lowest, top + 1):
        weight = levels.probability[level] * math.exp(slope * (levels.value[lowest] - levels.value[level]))
        mass += weight
        moment += weight * (levels.value[top] - levels.value[level])
    return moment / mass, mass


@compiled
def _mean_shortfall(levels: Levels, edges: Array, slope: float) -> float:
    total = 0.0
    for edge in edges:
        total += _tilt_edge(levels, edge, slope)[0]
    return total


@compiled
def slope_for(levels: Levels, edges: Array, margin: float, fewest: int) -> float:
    span = largest = 0.0
    for edge in edges:
        drop = float(levels.value[levels.start[edge + 1] - 1] - levels.value[levels.start[edge]])
        span, largest = span + drop, max(largest, drop)
    if fewest and margin < largest and len(edges) > 1:  # one outage fails it, and only more than one is wanted
        margin = max(margin, min(largest, span / len(edges)))
    target = min(margin + _PAST_THE_MARGIN * (span - margin) / len(edges), margin + _SHORT_OF_ALL * (span - margin))
    low, high = 0.0, 1 / span
    while high * span < 1e12 and _mean_shortfall(levels, edges, high) < target:
        low, high = high, 4 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _mean_shortfall(levels, edges, middle) < target else (low, middle)
    return low


class Rated(NamedTuple):
    risk: Array  # float64[cuts, 2]: of loss and of unmet demand, summed over the steps' hours
    seen: (
        Array  # float64[cuts]: how many of the scouting draws are expected to fail it; written where it starts below 0
    )
    slope: Array  # float64[cuts]
    when: Array  # int64[cuts, PROBES]: steps at even quantiles of its risk
    margin: Array  # int64[cuts, PROBES]: at those
    edge_start: Array  # int32[cuts + 1]
    edge: Array  # int32[]
    by_step: Array  # float32[cuts or 0, steps]: its shares of its risk


@kernel
def rate_cuts(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    term_start: Array,
    hours: Array,
    start: Array,
    vertices: Array,
    fewest: int,
    tilts: Array,
    tilted: Levels,
    draws: Array,
    work: CutScratch,
    rated: Rated,
) -> None:
    """`draws[tilt, step]` is how many states scouting drew from each broad tilt. A cut of no risk gets no edges.

    The probabilities of `tilted` are work space.
    """
    for cut in range(len(rated.slope)):
        count = surround(graph, levels, steps, term_start, vertices[start[cut] : start[cut + 1]], work)
        weigh_cut(levels, work, count, fewest, False)
        risk, first, mean_margin = rated.risk[cut], rated.edge_start[cut], 0.0
        for step in range(len(hours) if count else 0):
            risk[0] += hours[step] * work.risks[0, step]
            risk[1] += hours[step] * work.risks[1, step]
        rated.edge_start[cut + 1] = first + count * (risk[0] > 0)
        if risk[0] == 0:
            continue
        passed, probe = 0.0, 0
        for step in range(len(hours)):
            share = hours[step] * work.risks[0, step] / risk[0]
            passed, mean_margin = passed + share, mean_margin + share * max(work.margins[step], 0)
            while probe < PROBES and passed * PROBES > probe + 0.5:
                rated.when[cut, probe], rated.margin[cut, probe] = step, work.margins[step]
                probe += 1
            if len(rated.by_step):
                rated.by_step[cut, step] = share
        for term in range(count):
            rated.edge[first + term] = work.edges[term]
        rated.slope[cut] = slope_for(levels, work.edges[:count], mean_margin, fewest)
        if rated.seen[cut] < 0:
            rated.seen[cut] = 0.0
            for tilt in range(len(tilts)):
                for edge in work.edges[:count]:
                    for level in range(levels.start[edge], levels.start[edge + 1]):
                        tilted.probability[level] = tilts[tilt, level]
                weigh_cut(tilted, work, count, 0, False)
                for step in range(len(hours)):
                    rated.seen[cut] += draws[tilt, step] * work.risks[0, step]


@kernel
def tilt_cuts(
    levels: Levels, slope: Array, edge_start: Array, edges: Array, tables: Array, tilted: Array, log_base: Array
) -> None:
    """Write each edge's running probabilities under its cut's tilt, and each cut's log density with all edges up."""
    for cut in range(len(slope)):
        for entry in range(edge_start[cut], edge_start[cut + 1]):
            lowest, top = levels.start[edges[entry]], levels.start[edges[entry] + 1] - 1
            mass, passed = _tilt_edge(levels, edges[entry], slope[cut])[1], 0.0
            log_base[cut] -= math.log(mass) + slope[cut] * (levels.value[top] - levels.value[lowest])
            for level in range(lowest, top + 1):
                passed += levels.probability[level] * math.exp(
                    slope[cut] * (levels.value[lowest] - levels.value[level])
                )
                tilted[tables[entry] + level - lowest] = passed / mass


@kernel
def disjoint_floor(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    term_start: Array,
    start: Array,
    vertices: Array,
    safe: Array,
    work: CutScratch,
    taken: Array,
    floor: Array,
) -> None:
    """Write lower bounds from the cuts together, in their order, given that no edge is below its `safe` level.

    Cuts with no edge in common are independent, and the deficits of disjoint sets add up. `taken` is work space:
    bool[2, edges and vertices].
    """
    for cut in range(len(start) - 1):
        members = vertices[start[cut] : start[cut + 1]]
        count, new_edges, new_vertices = surround(graph, levels, steps, term_start, members, work), True, True
        for term in range(count):
            work.terms.lower[term] = safe[work.edges[term]]
            new_edges &= not taken[0, work.edges[term]]
        for vertex in members:
            new_vertices &= not taken[1, vertex]
        if not (new_edges or new_vertices):
            continue
        weigh_cut(levels, work, count, 0, True)
        for edge in work.edges[:count]:
            taken[0, edge] |= new_edges
        for vertex in members:
            taken[1, vertex] |= new_vertices
        for step in range(floor.shape[1]):
            floor[0, step] += (1 - floor[0, step]) * work.risks[0, step] * new_edges
            floor[1, step] += work.risks[1, step] * new_vertices
