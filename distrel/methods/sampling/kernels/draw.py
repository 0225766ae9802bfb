"""Draws only the outages, repairs the flow, and measures what the known part of the answer misses."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.draws import first_above, uniform
from ....flow.graph import SOURCE, Graph, Levels, Steps, inject
from ....flow.jit import Array, compiled, kernel
from ....flow.max_flow import Flow, rebalance, remember, repair, set_capacity, undo, write_region
from ...rows import EUD, P_LOSS, PROBABILITY, Rows

TOTAL, SQUARES, LARGEST, HITS = range(4)
_TRIES = 30  # a cut's own tilt fails it about every third time
_LARGEST_EXPONENT = 690.0  # short of overflow; a weight of 1e-300 is as good as 0


class Proposal(NamedTuple):
    """A mixture to draw from: broad tilts of every edge (the first is no tilt), then one tilt per cut."""

    weight: Array  # float64[steps, parts]: the chance of drawing this part and step, over the step's hours
    hazard: Array  # float64[broad, edges]: the running sum of -log Pr[top level]
    guide: Array  # int32[broad, cells + 1]: the first edge whose hazard is past each equal part of the whole
    fallen: Array  # float64[broad, levels]: Pr[this level or lower | not the top one]
    log_ratio: Array  # float64[broad, levels]: what this level adds to the log of the density ratio
    log_base: Array  # float64[parts]: that log with every edge at its top
    base: Array  # float64[parts]: that ratio itself
    slope: Array  # float64[cuts]: what a unit of missing capacity in the cut adds to it
    cut_start: Array  # int32[cuts + 1]
    cut_edge: Array  # int32[entries]
    cut_table: Array  # int32[entries]: where the edge's running probabilities start in `tilted`
    tilted: Array  # float64[]
    edge_start: Array  # int32[edges + 1]: where each edge's cuts start in `edge_cut`
    edge_cut: Array  # int32[entries]
    at_top: Array  # float64[steps]: all the cuts' density with every edge at its top


class Control(NamedTuple):
    """A stand-in for the metrics whose mean is known: copper plate, single outages, and more.

    The more is either decided intervals, or fatal cuts of a few outages each.
    """

    safe: Array  # int32[edges]: a level below this is a loss by itself
    effect: Array  # int64[levels]: the unmet demand that a level adds by itself, beyond the plate's
    base: int  # the same with everything up
    always: bool  # every state is a loss
    grid: int  # the plate's, or 0 for no plate
    margins: Array  # int64[steps]
    lower: Array  # int32[intervals, edges]
    upper: Array  # int32[intervals, edges]
    lowered: Array  # int32[intervals]: how many edges each keeps off their top
    cut_start: Array  # int32[levels + 1]: where the cuts that start with each level start
    cut_members: Array  # int32[cuts, width]: levels, then -1
    cut_shed: Array  # int64[cuts]
    owner: Array  # int64[levels]


class Draw(NamedTuple):
    random: Array  # uint64[1]
    level: Array  # int32[edges]
    fallen: Array  # int32[2 edges]: edges that may be below their top level
    injection: Array  # int64[vertices]
    density: Array  # float64[parts]: the shares of the broad tilts, and of the cuts in `touched`
    missing: Array  # int64[cuts], all 0 between states
    touched: Array  # int32[parts + 2]: how many parts have their share in `density`, then which


class Totals(NamedTuple):
    moments: Array  # float64[2, 4]: of the weighted residuals of loss and of unmet demand
    by_step: Array  # float64[4, steps]: the sums, then the squares
    credit: Array  # float64[2, parts]: the residuals, shared among the parts likely to draw them


@compiled
def _next_fallen(hazard: Array, guide: Array, passed: float, random: Array) -> int:
    """The first edge to fall after the running hazard `passed`, or the number of edges."""
    target = passed - math.log(uniform(random))
    if len(hazard) == 0 or target >= hazard[-1]:
        return len(hazard)
    cell = min(int(target / hazard[-1] * (len(guide) - 1)), len(guide) - 2)
    edge = first_above(hazard, guide[cell], guide[cell + 1], target)
    while edge < len(hazard) and hazard[edge] <= target:  # only if rounding chose the cell before
        edge += 1
    return edge


@compiled
def _draw_broad(levels: Levels, proposal: Proposal, broad: int, draw: Draw) -> int:
    hazard, guide, count = proposal.hazard[broad], proposal.guide[broad], 0
    edge = _next_fallen(hazard, guide, 0.0, draw.random)
    while edge < len(hazard):
        start, top = levels.start[edge], levels.start[edge + 1] - 1
        draw.level[edge] = start
        if top - start > 1:
            draw.level[edge] = first_above(proposal.fallen[broad], start, top - 1, uniform(draw.random))
        draw.fallen[count] = edge
        count += 1
        edge = _next_fallen(hazard, guide, hazard[edge], draw.random)
    return count


@compiled
def _draw_cut(levels: Levels, proposal: Proposal, cut: int, draw: Draw, count: int) -> int:
    """Draw the cut's edges anew, under its tilt."""
    for entry in range(proposal.cut_start[cut], proposal.cut_start[cut + 1]):
        edge, table = proposal.cut_edge[entry], proposal.cut_table[entry]
        start, top = levels.start[edge], levels.start[edge + 1] - 1
        if draw.level[edge] == top:
            draw.fallen[count] = edge
            count += 1
        draw.level[edge] = (
            start - table + first_above(proposal.tilted, table, table + top - start, uniform(draw.random))
        )
    kept = 0
    for index in range(count):
        edge = draw.fallen[index]
        draw.fallen[kept] = edge
        kept += draw.level[edge] < levels.start[edge + 1] - 1
    return kept


@compiled
def draw_state(levels: Levels, proposal: Proposal, part: int, draw: Draw) -> int:
    """Set the levels of one state, and return how many entries of `fallen` it uses."""
    cut = part - len(proposal.hazard)
    count = _draw_broad(levels, proposal, part if cut < 0 else 0, draw)
    return count if cut < 0 else _draw_cut(levels, proposal, cut, draw, count)


@compiled
def density_of(levels: Levels, proposal: Proposal, draw: Draw, count: int, when: int) -> float:
    """The mixture's density over the true one. Only the cuts that a fallen edge enters need a look."""
    broad, touched, total = len(proposal.hazard), draw.touched, proposal.at_top[when]
    for part in range(broad):
        log_ratio = proposal.log_base[part]
        for edge in draw.fallen[:count]:
            log_ratio += proposal.log_ratio[part, draw.level[edge]]
        draw.density[part] = proposal.weight[when, part] * math.exp(min(log_ratio, _LARGEST_EXPONENT))
        touched[part + 1] = part
        total += draw.density[part]
    parts = broad
    for edge in draw.fallen[:count]:
        missing = levels.value[levels.start[edge + 1] - 1] - levels.value[draw.level[edge]]
        for cut in proposal.edge_cut[proposal.edge_start[edge] : proposal.edge_start[edge + 1]]:
            touched[parts + 1] = broad + cut
            parts += draw.missing[cut] == 0
            draw.missing[cut] += missing
    touched[0] = parts
    for part in touched[1 + broad : 1 + touched[0]]:
        rise = proposal.slope[part - broad] * draw.missing[part - broad]
        ratio = math.exp(min(proposal.log_base[part] + rise, _LARGEST_EXPONENT))
        draw.density[part], draw.missing[part - broad] = proposal.weight[when, part] * ratio, 0
        total += proposal.weight[when, part] * (ratio - proposal.base[part])
    return total


@compiled
def restore(levels: Levels, draw: Draw, count: int) -> None:
    for edge in draw.fallen[:count]:
        draw.level[edge] = levels.start[edge + 1] - 1


@compiled
def _cuts_out(control: Control, draw: Draw, count: int) -> tuple[int, int]:
    """How many of the control's cuts are out, and what they shed together."""
    cuts = shed = 0
    for edge in draw.fallen[:count]:
        for cut in range(control.cut_start[draw.level[edge]], control.cut_start[draw.level[edge] + 1]):
            is_out = True
            for level in control.cut_members[cut]:
                is_out &= level < 0 or draw.level[control.owner[level]] == level
            cuts, shed = cuts + is_out, shed + is_out * control.cut_shed[cut]
    return cuts, shed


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
    totals.moments[metric, LARGEST] = max(totals.moments[metric, LARGEST], abs(residual) / density)
    totals.moments[metric, HITS] += residual != 0
    totals.by_step[metric, when] += weighted
    totals.by_step[2 + metric, when] += weighted * weighted
    share = abs(weighted) / density
    for part in draw.touched[1 : 1 + draw.touched[0] * (residual != 0)]:
        totals.credit[metric, part] += share * draw.density[part]


@kernel
def sample_states(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    proposal: Proposal,
    control: Control,
    parts: Array,
    whens: Array,
    is_scouting: bool,
    flow: Flow,
    saved: Flow,
    draw: Draw,
    totals: Totals,
    rows: Rows,
) -> None:
    """Draw one state from each of `parts` at the steps `whens`, which should be sorted.

    `flow` starts as a flow at the top levels. Short states go to `rows`: all of them if there is room for
    all, else those that set a new record of weight. One without a residual gets no values.
    """
    for index in range(len(parts)):
        when = whens[index]
        if index == 0 or when != whens[index - 1]:
            inject(steps, when, draw.injection)
            rebalance(graph, flow, draw.injection)
            repair(graph, flow)
            remember(flow, saved)
        count = draw_state(levels, proposal, parts[index], draw)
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
        # A broad tilt that leaves the whole network short hides every cut, and its flow is the slowest of all.
        is_masked = is_scouting and plate > 0 and 0 < parts[index] < len(proposal.hazard)
        unmet = 0 if is_masked else repair(graph, flow)
        cuts, shed = _cuts_out(control, draw, count)
        loss = int(unmet > 0) - (1 if fatal or plate > 0 else cuts)
        extra = unmet - expected - shed - max(plate, 0)
        density, is_record = 0.0, False
        if (loss or extra) and not is_masked and not _is_decided(levels, control, draw, count):
            density = density_of(levels, proposal, draw, count, when)
            is_record = (
                max(abs(loss) / density - totals.moments[0, LARGEST], abs(extra) / density - totals.moments[1, LARGEST])
                > 0
            )
            _count(totals, draw, 0, when, float(loss), density)
            _count(totals, draw, 1, when, float(extra), density)
        row = rows.used[0]
        if unmet > 0 and row < len(rows.values) and (is_record or len(rows.values) >= len(parts)):
            rows.used[0] += 1
            if density:
                rows.values[row, PROBABILITY] = rows.values[row, P_LOSS] = 1 / density
                rows.values[row, EUD] = unmet / density
            if rows.side.shape[1]:
                write_region(flow, rows.side[row])
        restore(levels, draw, count)
        undo(graph, flow, saved)


@kernel
def probe_cuts(
    levels: Levels,
    own: Proposal,
    proposal: Proposal,
    when: Array,
    margin: Array,
    fewest: int,
    first: int,
    draw: Draw,
    found: Array,
) -> None:
    """Find out how well `proposal` covers the cuts of `own` from `first` on, by states of at least `fewest` outages.

    `found[cut, i]` gets a state's weight under the proposal, its deficit, and its share of the cut's risk up to a
    factor. It is at step `when[cut, i]`, where the cut has `margin[cut, i]`.
    """
    for cut in range(first, len(found)):
        least = np.inf
        for probe in range(found.shape[1]):
            for _ in range(_TRIES):
                seed, deficit = draw.random[0], -margin[cut, probe]
                count = _draw_cut(levels, own, cut, draw, 0)
                for edge in draw.fallen[:count]:
                    deficit += levels.value[levels.start[edge + 1] - 1] - levels.value[draw.level[edge]]
                restore(levels, draw, count)
                if deficit > 0 and count >= fewest:  # only now draw the other edges, and then the same cut again
                    count = _draw_broad(levels, own, 0, draw)
                    seed, draw.random[0] = draw.random[0], seed
                    count = _draw_cut(levels, own, cut, draw, count)
                    draw.random[0] = seed
                    found[cut, probe, 0] = 1 / density_of(levels, proposal, draw, count, when[cut, probe])
                    found[cut, probe, 1], least = deficit, min(least, deficit)
                    restore(levels, draw, count)
                    break
        for probe in range(found.shape[1]):
            if found[cut, probe, 1]:
                found[cut, probe, 2] = math.exp(own.slope[cut] * (least - found[cut, probe, 1]))
