"""Rates cuts: how likely each is to fail at each step, by how much, and which tilt draws its failures best.

A cut is the edges into a set of vertices. It fails when its outages take away more than its margin. Their total is
convolved on a coarse grid. The ratings only steer the sample, so an error in them costs time and never biases it.
"""

import math
from typing import NamedTuple

from ...flow.jit import Array, compiled, kernel, vectorised
from .draw import Tilts, Variables

CELLS = 512
SCALES, _USUAL_SCALE = 24, 10
"""Where outage rates vary, a cut is convolved at several multiples of the usual ones, each √2 times the last."""
LARGEST_RISE = 200.0
"""Of a slope times a missing capacity. Favours are cut off there, so a cut may not be given a steeper slope."""
_MANY_OUT = 3  # with more outages on average they are rounded to the nearest cell, and with fewer down
_DEEPEST = 0.85  # of all that a cut can lose: a tilt that always draws all of it would draw nothing else
_NEGLIGIBLE = 1e-200


class Inflows(NamedTuple):
    """What enters each vertex with everything up: supplies and edges, and demands as negative amounts."""

    start: Array  # int64[vertices + 1]
    tail: Array  # int64[entries]: the source for a supply or a demand
    column: Array  # int64[entries]: in `series`; for a load, that plus their number
    amount: Array  # float64[entries]
    site: Array  # int64[entries], or -1
    demand: Array  # float64[vertices]: the most
    series: Array  # float32[columns, steps]
    rates: Array  # float32[columns of rates, steps]
    load_factors: Array  # the steps are rated once for each
    variable_column: Array  # int64[variables]: of the series that its capacity follows
    variable_peak: Array  # of that series


class Ratings(NamedTuple):
    """Risks are pairs: the hours for which a cut fails, and the energy that it lacks."""

    block_start: Array  # int64[blocks + 1]: consecutive steps form blocks
    step_risk: Array  # float64[2, steps]: of all the cuts together
    step_most: Array  # float64[2, steps]: of the riskiest cut
    block_risk: Array  # float32[cuts, 2, blocks]
    tilt: Array  # uint8[cuts, blocks]: for the block's riskiest step
    site_start: Array  # int64[cuts + 1]
    site: Array


class Bench(NamedTuple):
    """Room for one cut at a time."""

    inside: Array  # int64[vertices]: the last cut that held it
    site_seen: Array  # int64[sites]: the same
    members: Array  # int64[variables]
    by_column: Array  # float64[2 columns]
    by_rate: Array  # float64[columns of rates]
    margin: Array  # float32[load factors times steps]
    load: Array  # float32[steps], negative
    scale: Array  # uint8[steps]
    expected: Array  # float32[steps]: the mean loss of capacity
    tails: Array  # float64[SCALES, 2, CELLS]: Pr[loss > cell], and the sums of those from each cell on
    grids: (
        Array  # float64[SCALES, 3]: a cell's size, or 0 until it is known; the mean loss; what the cells lack of that
    )
    tilted_mean: Array  # float64[SCALES, tilts], or -1 until it is known


@vectorised
def _add_scaled(target: Array, source: Array, weight: float) -> None:
    for index in range(min(len(target), len(source))):
        target[index] += weight * source[index]


@compiled
def _fill(values: Array, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@compiled
def _chance(variables: Variables, variable: int, level: int, scale: int) -> float:
    """Of a level below the top."""
    if variables.rate_column[variable] < 0:
        return variables.chance[level]
    return min(variables.chance[level] * 2 ** ((scale - _USUAL_SCALE) / 2), 0.95)


@compiled
def _missing(variables: Variables, variable: int, level: int, demand: float) -> float:
    """Capacity beyond the cut's whole demand is left out, here and in the margin. It could never be used."""
    return max(variables.missing[level] - max(variables.missing[variables.start[variable]] - demand, 0.0), 0.0)


@compiled
def _convolve(variables: Variables, members: Array, demand: float, tightest: float, scale: int, bench: Bench) -> None:
    """Fill in this scale's `tails` and `grids`. They reach well past the `tightest` margin."""
    mean = variance = largest = total = outages = 0.0
    for variable in members:
        for level in range(variables.start[variable], variables.start[variable + 1] - 1):
            chance, missing = _chance(variables, variable, level, scale), _missing(variables, variable, level, demand)
            mean, variance, outages = mean + chance * missing, variance + chance * missing**2, outages + chance
        worst = _missing(variables, variable, variables.start[variable], demand)
        largest, total = max(largest, worst), total + worst
    cell = max(min(max(tightest, mean) + 5 * math.sqrt(variance) + 2 * largest, total), 1.0) / (CELLS - 2)
    rounding, lacking, row = 0.5 if outages > _MANY_OUT else 0.0, mean, 0
    _fill(bench.tails[scale, 0], 0.0)
    for variable in members:
        before, after, at_top = bench.tails[scale, row], bench.tails[scale, 1 - row], 1.0
        _fill(after, 0.0)
        for level in range(variables.start[variable], variables.start[variable + 1] - 1):
            chance = _chance(variables, variable, level, scale)
            shift = min(int(_missing(variables, variable, level, demand) / cell + rounding), CELLS)
            for index in range(shift):
                after[index] += chance
            _add_scaled(after[shift:], before, chance)
            at_top, lacking = at_top - chance, lacking - chance * shift * cell
        _add_scaled(after, before, at_top)
        row = 1 - row
    beyond = 0.0
    for index in range(CELLS - 1, -1, -1):
        tail = bench.tails[scale, row, index]
        beyond += tail
        bench.tails[scale, 0, index], bench.tails[scale, 1, index] = tail, beyond
    bench.grids[scale, 0], bench.grids[scale, 1], bench.grids[scale, 2] = cell, mean, round(lacking / cell) * cell
    _fill(bench.tilted_mean[scale], -1.0)


@compiled
def _best_tilt(
    variables: Variables,
    tilts: Tilts,
    members: Array,
    demand: float,
    scale: int,
    target: float,
    steepest: int,
    bench: Bench,
) -> int:
    """The steepest tilt whose mean loss is at most the `target`. By cross-entropy, that is a failure's mean loss."""
    low, high = tilts.log_favour.shape[1], steepest
    while low < high:
        tilt = (low + high + 1) // 2
        if bench.tilted_mean[scale, tilt] < 0:
            bench.tilted_mean[scale, tilt] = 0.0
            for variable in members:
                total, lost = 1.0, 0.0
                for level in range(variables.start[variable], variables.start[variable + 1] - 1):
                    chance = _chance(variables, variable, level, scale)
                    total += chance * (tilts.favour[tilt, level] - 1)
                    lost += chance * tilts.favour[tilt, level] * _missing(variables, variable, level, demand)
                bench.tilted_mean[scale, tilt] += lost / total
        if bench.tilted_mean[scale, tilt] <= target:
            low = tilt
        else:
            high = tilt - 1
    return low


@compiled
def _gather(variables: Variables, inflows: Inflows, vertices: Array, cut: int, ratings: Ratings, bench: Bench) -> int:
    """List the cut's sites and their variables, and add up its inflows by column. Returns the number of variables."""
    count, end = 0, ratings.site_start[cut]
    _fill(bench.by_column, 0.0)
    for vertex in vertices:
        bench.inside[vertex] = cut
    for vertex in vertices:
        for entry in range(inflows.start[vertex], inflows.start[vertex + 1]):
            if bench.inside[inflows.tail[entry]] == cut:
                continue
            bench.by_column[inflows.column[entry]] += inflows.amount[entry]
            site = inflows.site[entry]
            if site >= 0 and bench.site_seen[site] != cut:
                bench.site_seen[site], ratings.site[end] = cut, site
                end += 1
                for variable in range(variables.site_start[site], variables.site_start[site + 1]):
                    bench.members[count] = variable
                    count += 1
    ratings.site_start[cut + 1] = end
    return count


@compiled
def _fill_margins(variables: Variables, inflows: Inflows, members: Array, demand: float, bench: Bench) -> float:
    """Work out each step's margin and mean loss. Returns the mean loss at the usual rates, if any rate varies."""
    steady = usual = 0.0
    _fill(bench.by_rate, 0.0)
    for variable in members:
        worst = variables.start[variable]
        unusable = variables.missing[worst] - _missing(variables, variable, worst, demand)
        bench.by_column[inflows.variable_column[variable]] -= unusable / inflows.variable_peak[variable]
        for level in range(worst, variables.start[variable + 1] - 1):
            missing = _missing(variables, variable, level, demand)
            if variables.rate_column[variable] < 0:
                steady += variables.chance[level] * missing
            else:
                bench.by_rate[variables.rate_column[variable]] += missing * variables.rate_scale[variable]
                usual += variables.chance[level] * missing
    steps, columns = len(bench.load), len(inflows.series)
    supply = bench.margin[:steps]
    _fill(bench.margin, 0.0)
    _fill(bench.load, 0.0)
    for column in range(columns):
        if bench.by_column[column]:
            _add_scaled(supply, inflows.series[column], bench.by_column[column])
        if bench.by_column[columns + column]:
            _add_scaled(bench.load, inflows.series[column], bench.by_column[columns + column])
    for factor in range(len(inflows.load_factors) - 1, -1, -1):
        own = bench.margin[factor * steps : (factor + 1) * steps]
        if factor:
            _add_scaled(own, supply, 1.0)
        _add_scaled(own, bench.load, inflows.load_factors[factor])
    if usual:
        _fill(bench.expected, 0.0)
        for column in range(len(bench.by_rate)):
            if bench.by_rate[column]:
                _add_scaled(bench.expected, inflows.rates[column], bench.by_rate[column])
        for step in range(steps):
            scale = _USUAL_SCALE + round(2 * math.log2(max(bench.expected[step] / usual, 1e-9)))
            bench.scale[step] = min(max(scale, 0), SCALES - 1)
    bench.by_column[0] = steady
    return usual


@compiled
def _rate_cut(
    variables: Variables,
    tilts: Tilts,
    inflows: Inflows,
    hours: Array,
    vertices: Array,
    cut: int,
    ratings: Ratings,
    bench: Bench,
) -> None:
    members, demand = bench.members[: _gather(variables, inflows, vertices, cut, ratings, bench)], 0.0
    for vertex in vertices:
        demand += inflows.demand[vertex]
    usual = _fill_margins(variables, inflows, members, demand, bench)
    steady, tightest, total, steepest = bench.by_column[0], math.inf, 0.0, len(tilts.slope) - 1
    for margin in bench.margin:
        tightest = min(tightest, margin)
    for variable in members:
        total += _missing(variables, variable, variables.start[variable], demand)
        while tilts.slope[steepest] * variables.missing[variables.start[variable]] > LARGEST_RISE:
            steepest -= 1
    if tightest >= total:
        return
    for scale in range(SCALES):
        bench.grids[scale, 0] = 0.0
    own_step = -1  # of the profile
    for block in range(len(ratings.block_start) - 1):
        highest, target, its_scale = _NEGLIGIBLE, 0.0, -1
        for step in range(ratings.block_start[block], ratings.block_start[block + 1]):
            own_step = 0 if own_step + 1 == len(bench.load) else own_step + 1
            margin, scale = float(bench.margin[step]), int(bench.scale[own_step]) if usual else _USUAL_SCALE
            if not bench.grids[scale, 0]:
                _convolve(variables, members, demand, tightest, scale, bench)
            cell, mean, lacking = bench.grids[scale, 0], bench.grids[scale, 1], bench.grids[scale, 2]
            if usual and mean > _MANY_OUT * total / len(members):  # the rest of the change of rates shifts the loss
                margin -= steady + bench.expected[own_step] - mean
            if margin - lacking >= cell * (CELLS - 1):
                continue
            if margin < lacking:
                chance, energy = 1.0, max(mean - margin, cell)
            else:
                index = int((margin - lacking) / cell)
                chance, energy = bench.tails[scale, 0, index], bench.tails[scale, 1, index] * cell
            ratings.step_risk[0, step] += hours[step] * chance
            ratings.step_risk[1, step] += hours[step] * energy
            ratings.step_most[0, step] = max(ratings.step_most[0, step], hours[step] * chance)
            ratings.step_most[1, step] = max(ratings.step_most[1, step], hours[step] * energy)
            ratings.block_risk[cut, 0, block] += hours[step] * chance
            ratings.block_risk[cut, 1, block] += hours[step] * energy
            if hours[step] * chance > highest:
                highest, target, its_scale = hours[step] * chance, margin + energy / chance, scale
        if its_scale >= 0:
            target = min(target, _DEEPEST * total)
            ratings.tilt[cut, block] = _best_tilt(variables, tilts, members, demand, its_scale, target, steepest, bench)


@kernel
def rate_cuts(
    variables: Variables,
    tilts: Tilts,
    inflows: Inflows,
    hours: Array,
    start: Array,
    vertices: Array,
    ratings: Ratings,
    bench: Bench,
) -> None:
    """Cut i is around `vertices[start[i] : start[i + 1]]`."""
    for cut in range(len(start) - 1):
        _rate_cut(variables, tilts, inflows, hours, vertices[start[cut] : start[cut + 1]], cut, ratings, bench)
