"""Draws how far each zone and each tie is below its top, solves the small network of zones, and weighs the states."""

import math
from typing import NamedTuple

from ...flow.draws import first_above, uniform
from ...flow.graph import Graph
from ...flow.jit import Array, compiled, kernel
from ...flow.max_flow import Flow, solve_state, write_region

_LARGEST_EXPONENT = 690.0  # short of overflow; a weight of 1e-300 is as good as 0


class Outages(NamedTuple):
    first: Array  # int64[terms + 1]: each term's first factor
    start: Array  # int32[factors + 1]: each factor's first level
    drop: Array  # int64[levels]
    running: Array  # float64[slopes, levels]: Pr[this level or a lower one] under each tilt
    slopes: Array
    margin: Array  # int64[steps, zones]
    capacity: Array  # int64[ties]
    plant_zone: Array
    plant_outage: Array
    plant_size: Array  # int64[plants, steps]


class ZoneMixture(NamedTuple):
    """Each *part* tilts one set's terms at one step. Those of step s start at `start[s]`."""

    untilted: Array  # float64[steps]: the chance of drawing the step with no tilt, over its hours
    start: Array
    number: Array  # int32[parts]: of the set
    slope: Array  # uint8[parts]
    log_base: Array  # float64[parts]: the log of its density with everything up
    term_start: Array  # int64[sets + 1]
    term: Array


class DisjointSets(NamedTuple):
    """Sets with no term in common, whose deficits have known means when their outages are rounded down."""

    owner: Array  # int64[terms]: the set that has it, or the number of sets
    drop: Array  # int64[levels], rounded
    margin: Array  # int64[steps, sets]


@kernel
def draw_zones(
    outages: Outages, mixture: ZoneMixture, control: DisjointSets, aims: Array, random: Array, tilt: Array, drawn: Array
) -> None:
    """Draw a state for each row of `aims`: a step, a set or -1, and a slope. `tilt` is by term, and stays all 0.

    A row of `drawn` gets the terms' outages, and then the rounded outage of each of the control's sets.
    """
    terms = len(tilt)
    for row in range(len(aims)):
        step, aimed = aims[row, 0], aims[row, 1]
        if aimed >= 0:
            for term in mixture.term[mixture.term_start[aimed] : mixture.term_start[aimed + 1]]:
                tilt[term] = aims[row, 2]
        for term in range(terms):
            running, outage, rounded = outages.running[tilt[term]], 0, 0
            for factor in range(outages.first[term], outages.first[term + 1]):
                top, chance = outages.start[factor + 1] - 1, uniform(random)
                if top > outages.start[factor] and chance < running[top - 1]:
                    level = first_above(running, outages.start[factor], top - 1, chance)
                    outage, rounded = outage + outages.drop[level], rounded + control.drop[level]
            drawn[row, term] = outage
            drawn[row, terms + control.owner[term]] += rounded
        for plant, zone in enumerate(outages.plant_zone):
            size, chance = outages.plant_size[plant, step], outages.plant_outage[plant]
            chance /= chance + (1 - chance) * math.exp(-outages.slopes[tilt[zone]] * size)
            if uniform(random) < chance:
                drawn[row, zone] += size
        for term in range(terms):
            tilt[term] = 0


@kernel
def judge_zones(graph: Graph, flow: Flow, capacities: Array, injections: Array, unmet: Array, regions: Array) -> None:
    """Write each row's unmet demand, and its deficit region if `regions` has rows."""
    for row in range(len(unmet)):
        unmet[row] = solve_state(graph, flow, capacities[row], injections[row])
        if unmet[row] and len(regions):
            write_region(flow, regions[row])


@compiled
def _outage_of(mixture: ZoneMixture, number: int, outage: Array) -> int:
    total = 0
    for term in mixture.term[mixture.term_start[number] : mixture.term_start[number + 1]]:
        total += outage[term]
    return total


@kernel
def weigh_zones(mixture: ZoneMixture, slopes: Array, steps: Array, drawn: Array, weight: Array) -> None:
    """Write each row's true probability over the mixture's."""
    for row, step in enumerate(steps):
        density = mixture.untilted[step]
        for part in range(mixture.start[step], mixture.start[step + 1]):
            rise = slopes[mixture.slope[part]] * _outage_of(mixture, mixture.number[part], drawn[row])
            density += math.exp(min(mixture.log_base[part] + rise, _LARGEST_EXPONENT))
        weight[row] = 1 / density
