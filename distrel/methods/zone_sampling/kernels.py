"""Draws each zone's and each tie's outages, and solves the small network of zones."""

import math
from typing import NamedTuple

from ...flow.draws import first_above, uniform
from ...flow.graph import Graph
from ...flow.jit import Array, compiled, kernel
from ...flow.max_flow import Flow, solve_state, write_region

LOSS, UNMET, EXTRA_LOSS, EXTRA_UNMET, DENSITY, OWN = range(6)
"""What is found of a state: the metrics, the same beyond the control's, the mixture's density over the true one, and
the total outage of the set that was aimed at."""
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


class Mixture(NamedTuple):
    """Each *part* tilts one set's terms at one step. Those of step s start at `start[s]`."""

    untilted: Array  # float64[steps]: the chance of drawing the step with no tilt, over its hours
    start: Array
    number: Array  # int32[parts]: of the set
    slope: Array  # uint8[parts]
    log_base: Array  # float64[parts]: the log of its density with everything up
    term_start: Array  # int64[sets + 1]
    term: Array


class Control(NamedTuple):
    """Sets with no term in common, whose deficits have known means when their outages are rounded down."""

    owner: Array  # int64[terms]: the set that has it, or the number of sets
    drop: Array  # int64[levels], rounded
    margin: Array  # int64[steps, sets]


class State(NamedTuple):
    random: Array  # uint64[1]
    slope: Array  # int32[terms], all 0 between states
    outage: Array  # int64[terms]
    rounded: Array  # int64[control's sets + 1]
    injection: Array  # int64[zones + 1]
    capacity: Array  # int64[ties]


@compiled
def _draw(outages: Outages, control: Control, step: int, state: State) -> None:
    for term in range(len(state.outage)):
        running, outage, rounded = outages.running[state.slope[term]], 0, 0
        for factor in range(outages.first[term], outages.first[term + 1]):
            top, chance = outages.start[factor + 1] - 1, uniform(state.random)
            if top > outages.start[factor] and chance < running[top - 1]:
                level = first_above(running, outages.start[factor], top - 1, chance)
                outage, rounded = outage + outages.drop[level], rounded + control.drop[level]
        state.outage[term] = outage
        state.rounded[control.owner[term]] += rounded
    for plant, zone in enumerate(outages.plant_zone):
        size, chance = outages.plant_size[plant, step], outages.plant_outage[plant]
        chance /= chance + (1 - chance) * math.exp(-outages.slopes[state.slope[zone]] * size)
        state.outage[zone] += size * (uniform(state.random) < chance)
    for term in range(len(state.slope)):
        state.slope[term] = 0


@compiled
def _outage_of(mixture: Mixture, number: int, state: State) -> int:
    total = 0
    for term in mixture.term[mixture.term_start[number] : mixture.term_start[number + 1]]:
        total += state.outage[term]
    return total


@compiled
def _unmet(graph: Graph, outages: Outages, step: int, state: State, flow: Flow) -> int:
    zones = outages.margin.shape[1]
    for zone in range(zones):
        state.injection[zone + 1] = outages.margin[step, zone] - state.outage[zone]
    for tie in range(len(outages.capacity)):
        state.capacity[tie] = outages.capacity[tie] - state.outage[zones + tie]
    return solve_state(graph, flow, state.capacity, state.injection)


@kernel
def sample_zones(
    graph: Graph,
    outages: Outages,
    mixture: Mixture,
    control: Control,
    aims: Array,
    state: State,
    flow: Flow,
    found: Array,
    sides: Array,
) -> None:
    """Draw a state for each row of `aims`: a step, a set or -1, and a slope. Only a short one is written to `found`."""
    for index in range(len(aims)):
        step, aimed = aims[index, 0], aims[index, 1]
        for term in mixture.term[mixture.term_start[max(aimed, 0)] : mixture.term_start[aimed + 1]]:
            state.slope[term] = aims[index, 2]
        _draw(outages, control, step, state)
        unmet, known = _unmet(graph, outages, step, state, flow), 0
        for number in range(control.margin.shape[1]):
            known += max(state.rounded[number] - control.margin[step, number], 0)
        for number in range(len(state.rounded)):
            state.rounded[number] = 0
        if not unmet:
            continue
        density, row = mixture.untilted[step], found[index]
        for part in range(mixture.start[step], mixture.start[step + 1]):
            rise = outages.slopes[mixture.slope[part]] * _outage_of(mixture, mixture.number[part], state)
            density += math.exp(min(mixture.log_base[part] + rise, _LARGEST_EXPONENT))
        row[LOSS], row[UNMET], row[EXTRA_LOSS], row[EXTRA_UNMET], row[DENSITY] = (
            1,
            unmet,
            not known,
            unmet - known,
            density,
        )
        row[OWN] = _outage_of(mixture, aimed, state) if aimed >= 0 else 0
        if sides.shape[1]:
            write_region(flow, sides[index])
