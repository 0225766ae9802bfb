"""Draws only the outages of a state, and weighs it by its true probability over the mixture's."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.draws import first_above, uniform
from ....flow.graph import Levels
from ....flow.jit import Array, compiled, kernel
from ....systems.arrays import States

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


class Draw(NamedTuple):
    random: Array  # uint64[1]
    level: Array  # int32[edges]
    fallen: Array  # int32[2 edges]: edges that may be below their top level
    injection: Array  # int64[vertices]
    density: Array  # float64[parts]: the shares of the broad tilts, and of the cuts in `touched`
    missing: Array  # int64[cuts], all 0 between states
    touched: Array  # int32[parts + 2]: how many parts have their share in `density`, then which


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


@kernel
def draw_states(levels: Levels, proposal: Proposal, parts: Array, first: int, draw: Draw, states: States) -> int:
    """Draw the states from `first` on, each from its part of the mixture. Returns the first that finds no room."""
    for row in range(first, len(parts)):
        start, cut = states.start[row], parts[row] - len(proposal.hazard)
        if start + len(draw.level) > len(states.level):
            return row
        if cut < 0:
            count = _draw_broad(levels, proposal, parts[row], draw)
        else:
            count = _draw_cut(levels, proposal, cut, draw, _draw_broad(levels, proposal, 0, draw))
        for entry in range(count):
            states.level[start + entry] = draw.level[draw.fallen[entry]]
        states.start[row + 1] = start + count
        restore(levels, draw, count)
    return len(parts)


@kernel
def weigh_states(
    levels: Levels, proposal: Proposal, owner: Array, states: States, sizes: Array, draw: Draw, credit: Array
) -> None:
    """Write the states' weights, and share their weighted `sizes[metric, row]` among the parts likely to draw them."""
    for row in range(len(states.step)):
        state, count = states.state[row], 0
        for level in states.level[states.start[state] : states.start[state + 1]]:
            draw.level[owner[level]], draw.fallen[count] = level, owner[level]
            count += 1
        weight = 1 / density_of(levels, proposal, draw, count, states.step[row])
        states.weight[row] = weight
        for part in draw.touched[1 : 1 + draw.touched[0]]:
            for metric in range(2):
                credit[metric, part] += sizes[metric, row] * weight * weight * draw.density[part]
        restore(levels, draw, count)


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
