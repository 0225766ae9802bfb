"""Draws only the outages, repairs the flow, and measures what the known part of the answer misses."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.graph import SOURCE, Graph, Levels, Steps, inject
from ....flow.jit import Array, compiled, kernel
from ....flow.max_flow import Flow, rebalance, remember, repair, set_capacity, undo, write_region
from ...rows import EUD, P_LOSS, PROBABILITY, Rows

TOTAL, SQUARES, LARGEST, HITS = range(4)


class Proposal(NamedTuple):
    """A mixture to draw from: broad tilts of every edge (the first is no tilt), then one tilt per cut."""

    weight: Array  # float64[steps, parts]: the chance of drawing this part and step, over the step's hours
    hazard: Array  # float64[broad, edges]: the running sum of -log Pr[top level]
    fallen: Array  # float64[broad, levels]: Pr[this level or lower | not the top one]
    log_ratio: Array  # float64[broad, levels]: what this level adds to the log of the density ratio
    log_base: Array  # float64[parts]: that log with every edge at its top
    slope: Array  # float64[cuts]: what a unit of missing capacity in the cut adds to it
    cut_start: Array  # int32[cuts + 1]
    cut_edge: Array  # int32[entries]
    cut_table: Array  # int32[entries]: where the edge's running probabilities start in `tilted`
    tilted: Array  # float64[]


class Control(NamedTuple):
    """A stand-in for the metrics whose mean is known: copper plate, single outages, decided intervals."""

    safe: Array  # int32[edges]: a level below this is a loss by itself
    effect: Array  # int64[levels]: the unmet demand that a level adds by itself, beyond the plate's
    base: int  # the same with everything up
    always: bool  # every state is a loss
    grid: int  # the plate's, or 0 for no plate
    margins: Array  # int64[steps]
    lower: Array  # int32[intervals, edges]
    upper: Array  # int32[intervals, edges]
    lowered: Array  # int32[intervals]: how many edges each keeps off their top


class Draw(NamedTuple):
    random: Array  # uint64[1]
    level: Array  # int32[edges]
    fallen: Array  # int32[2 edges]: edges that may be below their top level
    injection: Array  # int64[vertices]
    density: Array  # float64[parts]


class Totals(NamedTuple):
    moments: Array  # float64[2, 4]: of the weighted residuals of loss and of unmet demand
    by_step: Array  # float64[2, steps]
    credit: Array  # float64[2, parts]: the residuals, shared among the parts likely to draw them


@compiled
def _uniform(random: Array) -> float:
    """SplitMix64, in (0, 1)."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (random[0] ^ (random[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def _first_above(values: Array, low: int, high: int, target: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


@compiled
def _draw(levels: Levels, proposal: Proposal, part: int, draw: Draw) -> int:
    """Set the levels of one state, and return how many entries of `fallen` it uses."""
    cut = part - len(proposal.hazard)
    broad = part if cut < 0 else 0
    hazard, edges, count = proposal.hazard[broad], len(draw.level), 0
    edge = _first_above(hazard, 0, edges, -math.log(_uniform(draw.random)))
    while edge < edges:
        start, top = levels.start[edge], levels.start[edge + 1] - 1
        draw.level[edge] = start
        if top - start > 1:
            draw.level[edge] = _first_above(proposal.fallen[broad], start, top - 1, _uniform(draw.random))
        draw.fallen[count] = edge
        count += 1
        edge = _first_above(hazard, edge + 1, edges, hazard[edge] - math.log(_uniform(draw.random)))
    if cut < 0:
        return count
    for entry in range(proposal.cut_start[cut], proposal.cut_start[cut + 1]):
        edge, table = proposal.cut_edge[entry], proposal.cut_table[entry]
        start, top = levels.start[edge], levels.start[edge + 1] - 1
        if draw.level[edge] == top:
            draw.fallen[count] = edge
            count += 1
        draw.level[edge] = (
            start - table + _first_above(proposal.tilted, table, table + top - start, _uniform(draw.random))
        )
    kept = 0
    for index in range(count):
        edge = draw.fallen[index]
        draw.fallen[kept] = edge
        kept += draw.level[edge] < levels.start[edge + 1] - 1
    return kept


@compiled
def _density(levels: Levels, proposal: Proposal, draw: Draw, count: int, when: int) -> float:
    """The mixture's density over the true one. Each part's own share is left in `density`."""
    total, broad = 0.0, len(proposal.hazard)
    for part in range(len(draw.density)):
        log_ratio = proposal.log_base[part]
        if part < broad:
            for index in range(count):
                log_ratio += proposal.log_ratio[part, draw.level[draw.fallen[index]]]
        else:
            missing = 0
            for entry in range(proposal.cut_start[part - broad], proposal.cut_start[part - broad + 1]):
                edge = proposal.cut_edge[entry]
                missing += levels.value[levels.start[edge + 1] - 1] - levels.value[draw.level[edge]]
            log_ratio += proposal.slope[part - broad] * missing
        draw.density[part] = proposal.weight[when, part] * math.exp(min(log_ratio, 690.0))
        total += draw.density[part]
    return total


@compiled
def _is_decided(levels: Levels, control: Control, draw: Draw, count: int) -> bool:
    for box in range(len(control.lowered)):
        lowered = 0
        for index in range(count):
            edge = draw.fallen[index]
            if not control.lower[box, edge] <= draw.level[edge] <= control.upper[box, edge]:
                lowered = -1
                break
            lowered += control.upper[box, edge] < levels.start[edge + 1] - 1
        if lowered == control.lowered[box]:
            return True
    return False


@compiled
def _count(totals: Totals, draw: Draw, metric: int, when: int, residual: float, density: float) -> None:
    weighted = residual / density
    totals.moments[metric, TOTAL] += weighted
    totals.moments[metric, SQUARES] += weighted * weighted
    totals.moments[metric, LARGEST] = max(totals.moments[metric, LARGEST], max(abs(residual), 1) / density)
    totals.moments[metric, HITS] += residual != 0
    totals.by_step[metric, when] += weighted
    for part in range(len(draw.density)):
        totals.credit[metric, part] += abs(weighted) * draw.density[part] / density


@kernel
def sample_states(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    proposal: Proposal,
    control: Control,
    parts: Array,
    whens: Array,
    flow: Flow,
    saved: Flow,
    draw: Draw,
    totals: Totals,
    rows: Rows,
) -> None:
    """Draw one state from each of `parts` at the steps `whens`, which should be sorted.

    `flow` starts as a flow at the top levels. Short states with a residual go to `rows`: all of them if
    there is room for all, else those that set a new record of weight.
    """
    for index in range(len(parts)):
        when = whens[index]
        if index == 0 or when != whens[index - 1]:
            inject(steps, when, draw.injection)
            rebalance(graph, flow, draw.injection)
            repair(graph, flow)
            remember(flow, saved)
        count = _draw(levels, proposal, parts[index], draw)
        fatal, expected, plate = control.always, control.base, -control.margins[when]
        for entry in range(count):
            edge = draw.fallen[entry]
            level = draw.level[edge]
            set_capacity(graph, flow, edge, levels.value[level])
            fatal |= level < control.safe[edge]
            expected += control.effect[level]
            if control.grid and graph.target[2 * edge + 1] == SOURCE:
                missing = levels.value[levels.start[edge + 1] - 1] - levels.value[level]
                plate += missing - missing % control.grid
        unmet = repair(graph, flow)
        loss = int(unmet > 0) - int(fatal or plate > 0)
        extra = unmet - expected - max(plate, 0)
        if (loss or extra) and not _is_decided(levels, control, draw, count):
            density = _density(levels, proposal, draw, count, when)
            record = 1 / density > totals.moments[0, LARGEST] or abs(extra) / density > totals.moments[1, LARGEST]
            _count(totals, draw, 0, when, float(loss), density)
            _count(totals, draw, 1, when, float(extra), density)
            row = rows.used[0]
            if row < len(rows.values) and unmet > 0 and (record or len(rows.values) >= len(parts)):
                rows.used[0] += 1
                rows.values[row, PROBABILITY] = rows.values[row, P_LOSS] = 1 / density
                rows.values[row, EUD] = unmet / density
                if rows.side.shape[1]:
                    write_region(flow, rows.side[row])
        for entry in range(count):
            draw.level[draw.fallen[entry]] = levels.start[draw.fallen[entry] + 1] - 1
        undo(graph, flow, saved)
