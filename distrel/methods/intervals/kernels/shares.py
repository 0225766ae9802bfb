"""What a certificate is worth: the decided interval's shares of the metrics, and bounds for its children.

With `plate` set, the shares are what the network loses *beyond* the copper plate, whose own risk is one
convolution for the whole run. Most intervals then add nothing and need no convolution.
"""

from typing import NamedTuple

import numpy as np

from ....flow.convolution import Terms, beyond, exact_grid, new_table, new_terms, tabulate
from ....flow.graph import SOURCE, Graph, Levels, Steps, add_compensated, enters, inject_into, weigh
from ....flow.jit import Array, compiled
from ...rows import EUD, OUTER_EUD, OUTER_LOSS, P_LOSS, Rows, add_row
from .certify import (
    COUNT,
    FACTS,
    INNER,
    INNER_DEFICIT,
    INNER_DOUBT,
    IS_SLACK,
    OUTER,
    OUTER_DEFICIT,
    OUTER_DOUBT,
    PLATE_DEFICIT,
    SETTLED,
    Certificates,
)
from .probable_flow import Interval

LOSS, UNMET, LOSS_DOUBT, UNMET_DOUBT = range(4)
_REMEMBERED = 4096  # convolutions; neighbouring intervals repeat them, and distant ones seldom do
_LONGEST_KEY = 48  # one with more terms is hardly ever repeated


class DecidedSums(NamedTuple):
    sums: Array  # float64[4 steps + 1, 2], compensated: LOSS to UNMET_DOUBT for each step, then the mass
    plate: bool
    full_rows: bool  # rows need their whole shares, not only what is beyond the plate
    facts: Array  # int64[rows, FACTS]: the certificate behind each row, if rows have regions


class Workspace(NamedTuple):
    lower: Array  # int32[edges]: the decided interval's lower corner
    everywhere: Array  # uint8[vertices], all 1
    columns: Array  # int64[columns]
    injected: Array  # int64[steps]
    margins: Array  # int64[4 steps]
    risks: Array  # float64[3 steps, 2]: for the plate, then the lower and the upper bound
    table: Array
    key: Array  # int64[words]
    known_keys: Array  # int64[_REMEMBERED, words]: convolutions already done
    known_risks: Array  # float64[_REMEMBERED + 1, 2]
    terms: Terms


def new_decided_sums(steps: Steps, plate: bool, full_rows: bool, rows: int) -> DecidedSums:
    return DecidedSums(np.zeros((4 * len(steps.series) + 1, 2)), plate, full_rows, np.empty((rows, FACTS), np.int64))


def new_workspace(edges: int, steps: Steps, cells: int) -> Workspace:
    (count, columns), words = steps.series.shape, min(edges + 2, _LONGEST_KEY)
    return Workspace(
        np.zeros(edges, np.int32),
        np.ones(len(steps.base), np.uint8),
        np.zeros(columns, np.int64),
        np.zeros(count, np.int64),
        np.zeros(4 * count, np.int64),
        np.zeros((3 * count, 2)),
        new_table(cells),
        np.zeros(words, np.int64),
        np.zeros((_REMEMBERED, words), np.int64),
        np.empty((_REMEMBERED + 1, 2)),
        new_terms(edges),
    )


@compiled
def _recall(work: Workspace, count: int, margin: int) -> tuple[int, bool]:
    """Claim the place for this convolution among those remembered, and say if it was there already."""
    terms, key = work.terms, work.key
    if count + 2 > len(key):
        return _REMEMBERED, False
    key[0], key[1], mixed = count + 1, margin, margin
    for term in range(count):
        key[term + 2] = (terms.lower[term] << 32) + 2 * terms.upper[term] + terms.falls[term]
        mixed = (mixed ^ (mixed >> 29) ^ key[term + 2]) * 0x2545F4914F6CDD1D
    slot, same = (mixed >> 40) & (_REMEMBERED - 1), True
    for word in range(count + 2):
        same &= work.known_keys[slot, word] == key[word]
        work.known_keys[slot, word] = key[word]
    return slot, same


@compiled
def _convolve(levels: Levels, work: Workspace, count: int, first: int, last: int) -> None:
    """Fill `risks[first:last]` with the chance and mean by which the terms exceed each margin."""
    margins, risks = work.margins, work.risks
    narrowest = widest = margins[first]
    for index in range(first, last):
        narrowest, widest = min(narrowest, margins[index]), max(widest, margins[index])
    slot, known = _recall(work, count, widest)
    if known and narrowest == widest:
        for index in range(first, last):
            risks[index, 0], risks[index, 1] = work.known_risks[slot, 0], work.known_risks[slot, 1]
        return
    grid, span = exact_grid(levels, work.terms, count)
    cells = tabulate(levels, work.terms, count, grid, min(widest, span), work.table)
    for index in range(first, last):
        risks[index, 0], risks[index, 1] = beyond(work.table, cells, grid, margins[index])
    work.known_risks[slot, 0], work.known_risks[slot, 1] = beyond(work.table, cells, grid, widest)


@compiled
def _add_term(terms: Terms, count: int, lower: int, upper: int, falls: bool) -> int:
    terms.lower[count], terms.upper[count], terms.falls[count] = lower, upper, falls
    return count + (upper > lower)


@compiled
def _weigh_plate(graph: Graph, levels: Levels, steps: Steps, upper: Array, work: Workspace) -> None:
    count = supply = 0
    for slot in range(graph.first[SOURCE], graph.first[SOURCE + 1]):
        edge = graph.half[slot] >> 1
        supply += levels.value[upper[edge]]
        count = _add_term(work.terms, count, work.lower[edge], upper[edge], True)
    inject_into(steps, work.everywhere, 1, work.columns, work.injected)
    for index in range(len(work.injected)):
        work.margins[index] = supply + work.injected[index]
    _convolve(levels, work, count, 0, len(work.injected))


@compiled
def _weigh_cuts(
    graph: Graph, levels: Levels, steps: Steps, upper: Array, side: Array, facts: Array, work: Workspace
) -> None:
    """Bound max(inner deficit, outer deficit) at each step; the bounds meet when there is one step."""
    count = inner_capacity = outer_capacity = rise = 0
    inner_drop = 0.0
    for edge in range(len(upper)):
        inner, outer = enters(graph, side, INNER, edge), enters(graph, side, OUTER, edge)
        top = levels.value[upper[edge]]
        if inner:
            inner_capacity += top
            mass, shortfall = weigh(levels, work.lower[edge], upper[edge], top)
            inner_drop += shortfall / mass
        if outer:
            outer_capacity += top
        if inner != outer:
            count = _add_term(work.terms, count, work.lower[edge], upper[edge], outer)
            rise += (top - levels.value[work.lower[edge]]) * inner
    size, margins, risks = len(work.injected), work.margins, work.risks
    inject_into(steps, side, INNER, work.columns, work.injected)
    for index in range(size):
        margins[3 * size + index] = -work.injected[index] - inner_capacity
    inject_into(steps, side, OUTER, work.columns, work.injected)
    for index in range(size):
        inner_low, outer_low = margins[3 * size + index], -work.injected[index] - outer_capacity
        inner_high = min(inner_low + facts[INNER_DOUBT], facts[INNER_DEFICIT])
        outer_high = outer_low + facts[OUTER_DOUBT]
        margins[size + index] = inner_low - outer_low + rise
        margins[2 * size + index] = inner_high - outer_high + rise
    if facts[IS_SLACK]:
        _convolve(levels, work, count, size, 3 * size)
    for index in range(size, 3 * size):
        if not facts[IS_SLACK]:
            risks[index, 0] = risks[index, 1] = 0.0
        if index == size:
            risks[0, 0], risks[0, 1] = risks[size, 0], risks[size, 1]
        if facts[INNER_DEFICIT] > 0:
            deficit = margins[3 * size + index % size]
            if index >= 2 * size:
                deficit = min(deficit + facts[INNER_DOUBT], facts[INNER_DEFICIT])
            certain = deficit > 0 or index >= 2 * size
            risks[index, 0] = 1.0 if certain else 0.0
            risks[index, 1] = deficit + inner_drop + risks[index, 1] if certain else 0.0


@compiled
def decide(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    interval: Interval,
    certificates: Certificates,
    slot: int,
    mass: float,
    decided_sums: DecidedSums,
    rows: Rows,
    work: Workspace,
) -> None:
    """Add the decided part of a node, whose probability is `mass`, to the sums and the rows."""
    facts, side, risks, size = certificates.facts[slot], certificates.side[slot], work.risks, len(work.injected)
    add_compensated(decided_sums.sums, 4 * size, mass)
    if facts[SETTLED] and len(rows.values) == 0:
        return
    for edge in range(len(work.lower)):
        work.lower[edge] = interval.lower[edge]
    for index in range(facts[COUNT]):
        work.lower[certificates.edge[slot, index]] = certificates.need[slot, index]
    loss = unmet = outer_loss = outer_unmet = 0.0
    if not facts[SETTLED]:
        _weigh_cuts(graph, levels, steps, interval.upper, side, facts, work)
        loss, unmet, outer_loss, outer_unmet = risks[size, 0], risks[size, 1], risks[0, 0], risks[0, 1]
        outer_unmet += outer_loss * facts[INNER_DEFICIT]
        if decided_sums.plate:
            _weigh_plate(graph, levels, steps, interval.upper, work)
        for index in range(size):
            for metric in range(2):
                plate = risks[index, metric] if decided_sums.plate else 0.0
                low = max(risks[size + index, metric] - plate, 0.0)
                high = max(risks[2 * size + index, metric] - plate, low)
                add_compensated(decided_sums.sums, 4 * index + LOSS + metric, mass * low)
                add_compensated(decided_sums.sums, 4 * index + LOSS_DOUBT + metric, mass * (high - low))
    elif facts[IS_SLACK] and decided_sums.full_rows:
        _weigh_plate(graph, levels, steps, interval.upper, work)
        loss = outer_loss = risks[0, 0]
        unmet = outer_unmet = risks[0, 1]
    if len(rows.values):
        row = add_row(rows, levels, work.lower, interval.upper, mass)
        rows.values[row, P_LOSS], rows.values[row, EUD] = mass * loss, mass * unmet
        rows.values[row, OUTER_LOSS], rows.values[row, OUTER_EUD] = mass * outer_loss, mass * outer_unmet
        for vertex in range(rows.side.shape[1]):
            rows.side[row, vertex] = side[vertex]
        for fact in range(FACTS * (rows.side.shape[1] > 0)):
            decided_sums.facts[row, fact] = facts[fact]


@compiled
def split(
    graph: Graph,
    levels: Levels,
    interval: Interval,
    certificates: Certificates,
    slot: int,
    mass: float,
    plate: bool,
    children: Array,
) -> tuple[float, float]:
    """Write each child's probability and an upper bound on its mean unmet demand to `children`.

    A missing unit of capacity costs at most a unit of demand, so the bound is the corner's unmet demand
    plus every edge's mean shortfall from its flow. Returns the probability of the decided interval and
    the mean deficit of the cut, which is a lower bound for each child of a plain certificate.
    """
    facts, side, lower, upper = certificates.facts[slot], certificates.side[slot], interval.lower, interval.upper
    cut = 0.0
    if not facts[SETTLED]:
        cut += max(facts[INNER_DEFICIT], facts[OUTER_DEFICIT] - facts[PLATE_DEFICIT])
        for edge in range(len(lower)):
            in_plate = plate and graph.target[2 * edge + 1] == SOURCE
            if enters(graph, side, INNER, edge) or (enters(graph, side, OUTER, edge) and not in_plate):
                whole, shortfall = weigh(levels, lower[edge], upper[edge], levels.value[upper[edge]])
                cut += shortfall / whole
    for index in range(facts[COUNT]):
        edge, need = certificates.edge[slot, index], certificates.need[slot, index]
        missing, shortfall = weigh(levels, lower[edge], need - 1, certificates.carried[slot, index])
        kept, _ = weigh(levels, need, upper[edge], 0)
        whole = missing + kept
        children[index, 0] = mass * (missing / whole)
        children[index, 1] = shortfall / missing
        children[index, 2] = shortfall / whole
        mass *= kept / whole
    later = cut
    for index in range(facts[COUNT] - 1, -1, -1):
        children[index, 1] += later
        later += children[index, 2]
    return mass, cut
