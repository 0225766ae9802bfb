"""Draws states from a mixture of tilts, and weighs each by its true probability over the mixture's.

A tilt multiplies the odds of each level against its variable's top one by a *favour*. A broad tilt does so for all
variables. An aimed one does so only for those of one cut, by exp(slope × the capacity that the level takes away).
"""

import math
from typing import NamedTuple

import numpy as np

from ...flow.draws import STRIDE, scrambled, uniform
from ...flow.jit import Array, compiled, inlined, kernel
from ...systems.arrays import States
from .rates import outage_rate

_WHOLE = 2.0**62  # a probability of 1, as a threshold for random bits
_LARGEST_EXPONENT = 690.0  # short of overflow; a weight of 1e-300 is as good as 0


class Variables(NamedTuple):
    """A variable's levels come worst first. A *site* is a run of variables at one place, such as a node's units."""

    start: Array  # int64[variables + 1]: of the levels
    chance: Array  # float64[levels]; where the outage rate varies, at a usual one
    missing: Array  # float64[levels]: the capacity that the level takes away
    rate_column: Array  # int64[variables]: in `rates`, or -1
    rate_scale: Array  # float64[variables]: times that column
    rates: Array  # float64[steps, columns], which repeat for each factor on the load
    site: Array  # int64[variables]
    level_site: Array  # int64[levels]
    site_start: Array  # int64[sites + 1]
    site_varies: Array  # bool[sites]: whether any of its rates does


Variables.is_read_only = True  # type: ignore[attr-defined]  # so workers get the rates once, for all the sources


class Tilts(NamedTuple):
    """The broad ones come first, and the very first is no tilt. Then comes one for each slope, rising from 0."""

    favour: Array  # float64[tilts, levels]
    slope: Array  # float64[tilts]
    log_favour: Array  # float64[levels, broad tilts]
    is_tilted: Array  # bool[broad tilts, sites]


class Mixture(NamedTuple):
    """Consecutive steps form blocks. An *aim* is a cut with its tilt and its share in one block."""

    step_chance: Array  # float64[steps, 2]: of drawing the step with a broad tilt, and with an aimed one
    hours: Array  # float64[steps]
    broad_share: Array  # float64[broad tilts]
    block: Array  # int64[steps]
    aim_start: Array  # int64[blocks + 1]
    aim_cut: Array
    aim_tilt: Array
    aim_share: Array
    cut_start: Array  # int64[cuts + 1]: in `cut_site`
    cut_site: Array  # int32


class DrawScratch(NamedTuple):
    random: Array  # uint64[1]
    threshold: Array  # int64[tilts, variables]: the tilted chance of being below the top
    log_total: Array  # float64[tilts, sites]: the logarithm of what the favoured chances add up to
    site_step: Array  # int64[tilts, sites]: the step that those two are for, or -1
    tilt_step: Array  # int64[broad tilts]: the same for a whole row
    broad_total: Array  # float64[broad tilts]: the sums of `log_total`, at the present step
    aim_total: Array  # float64[most aims of a block]
    is_down: Array  # uint8[variables, padded to a multiple of 8]
    eights: Array  # uint64: the same bytes
    tilt_of: Array  # int64[sites]: the tilt that the site was drawn under, or -1 for the state's broad one
    lost: Array  # float64[sites]
    logs: Array  # float64[broad tilts]


@compiled
def _prepare_site(variables: Variables, tilts: Tilts, scratch: DrawScratch, tilt: int, site: int, step: int) -> None:
    favour, product, log_total = tilts.favour[tilt], 1.0, 0.0
    for variable in range(variables.site_start[site], variables.site_start[site + 1]):
        worst, top = variables.start[variable], variables.start[variable + 1] - 1
        if variables.rate_column[variable] >= 0:
            factor = variables.rates[step % len(variables.rates), variables.rate_column[variable]]
            rate = outage_rate(variables.rate_scale[variable], factor)
            up, down = 1 - rate, rate * favour[worst]
        else:
            up, down = variables.chance[top], 0.0
            for level in range(worst, top):
                down += variables.chance[level] * favour[level]
        scratch.threshold[tilt, variable] = int(down / (up + down) * _WHOLE)
        product *= up + down
        if not 1e-100 < product < 1e100:
            product, log_total = 1.0, log_total + math.log(product)
    scratch.log_total[tilt, site] = log_total + math.log(product)


@inlined
def _log_total(variables: Variables, tilts: Tilts, scratch: DrawScratch, tilt: int, site: int, step: int) -> float:
    """Also brings the site's thresholds up to date."""
    wanted = step if variables.site_varies[site] else 0
    if scratch.site_step[tilt, site] != wanted:
        _prepare_site(variables, tilts, scratch, tilt, site, step)
        scratch.site_step[tilt, site] = wanted
    return scratch.log_total[tilt, site]


@compiled
def _enter_step(
    variables: Variables, tilts: Tilts, mixture: Mixture, scratch: DrawScratch, step: int, before: int
) -> None:
    """Work out the totals of all the tilts that this step is drawn under. `before` is the last step, or -1."""
    has_new_rates, block = before < 0 or variables.rates.shape[1] > 0, mixture.block[step]
    if has_new_rates:
        for tilt in range(len(scratch.broad_total)):
            scratch.broad_total[tilt] = 0.0
            for site in range(len(scratch.lost)):
                if tilts.is_tilted[tilt, site]:
                    scratch.broad_total[tilt] += _log_total(variables, tilts, scratch, tilt, site, step)
    if has_new_rates or block != mixture.block[before]:
        for aim in range(mixture.aim_start[block], mixture.aim_start[block + 1]):
            cut, total = mixture.aim_cut[aim], 0.0
            for site in mixture.cut_site[mixture.cut_start[cut] : mixture.cut_start[cut + 1]]:
                total += _log_total(variables, tilts, scratch, mixture.aim_tilt[aim], site, step)
            scratch.aim_total[aim - mixture.aim_start[block]] = total


@compiled
def _choose(shares: Array, random: Array) -> int:
    """An index, with these chances."""
    left = uniform(random)
    for index in range(len(shares) - 1):
        left -= shares[index]
        if left < 0:
            return index
    return len(shares) - 1


@compiled
def _flip_coins(thresholds: Array, is_down: Array, random: Array) -> None:
    """No number here waits for the one before it, so the processor draws several at once."""
    state = random[0]
    for index in range(len(thresholds)):
        state += STRIDE
        is_down[index] = np.int64(scrambled(state) >> np.uint64(2)) < thresholds[index]
    random[0] = state


@compiled
def _lower_level(variables: Variables, favour: Array, variable: int, random: Array) -> int:
    """One of the levels below the top, by their favoured chances."""
    worst, top, left = variables.start[variable], variables.start[variable + 1] - 1, 0.0
    for level in range(worst, top):
        left += variables.chance[level] * favour[level]
    left *= uniform(random)
    for level in range(top - 1, worst, -1):
        left -= variables.chance[level] * favour[level]
        if left < 0:
            return level
    return worst


@compiled
def _draw_levels(
    variables: Variables, tilts: Tilts, mixture: Mixture, scratch: DrawScratch, step: int, is_aimed: bool, levels: Array
) -> int:
    """Write the levels of the variables that are below their tops, and return how many there are."""
    broad = 0 if is_aimed else _choose(mixture.broad_share, scratch.random)
    wanted = step if variables.rates.shape[1] else 0
    if scratch.tilt_step[broad] != wanted:
        for site in range(len(scratch.lost)):
            _log_total(variables, tilts, scratch, broad, site, step)
        scratch.tilt_step[broad] = wanted
    _flip_coins(scratch.threshold[broad], scratch.is_down, scratch.random)
    sites = mixture.cut_site[:0]
    if is_aimed:
        block = mixture.block[step]
        aim = mixture.aim_start[block]
        aim += _choose(mixture.aim_share[aim : mixture.aim_start[block + 1]], scratch.random)
        cut, tilt = mixture.aim_cut[aim], mixture.aim_tilt[aim]
        sites = mixture.cut_site[mixture.cut_start[cut] : mixture.cut_start[cut + 1]]
        for site in sites:
            first, end = variables.site_start[site], variables.site_start[site + 1]
            _flip_coins(scratch.threshold[tilt, first:end], scratch.is_down[first:end], scratch.random)
            scratch.tilt_of[site] = tilt
    count = 0
    for eight in range(len(scratch.eights)):
        if scratch.eights[eight]:
            for variable in range(8 * eight, 8 * eight + 8):
                levels[count] = variable
                count += scratch.is_down[variable]
    for index in range(count):
        variable = levels[index]
        level, site = variables.start[variable], variables.site[variable]
        if variables.start[variable + 1] - level > 2:
            tilt = broad if scratch.tilt_of[site] < 0 else scratch.tilt_of[site]
            level = _lower_level(variables, tilts.favour[tilt], variable, scratch.random)
        levels[index] = level
    for site in sites:
        scratch.tilt_of[site] = -1
    return count


@compiled
def _density(
    variables: Variables, tilts: Tilts, mixture: Mixture, scratch: DrawScratch, step: int, levels: Array
) -> float:
    """Return the mixture's chance of this step and state, over the state's true probability."""
    for site in range(len(scratch.lost)):
        scratch.lost[site] = 0.0
    for tilt in range(len(scratch.logs)):
        scratch.logs[tilt] = 0.0
    for level in levels:
        scratch.lost[variables.level_site[level]] += variables.missing[level]
        for tilt in range(len(scratch.logs)):
            scratch.logs[tilt] += tilts.log_favour[level, tilt]
    block, broad, aimed = mixture.block[step], 0.0, 0.0
    for tilt in range(len(scratch.logs)):
        exponent = scratch.logs[tilt] - scratch.broad_total[tilt]
        broad += mixture.broad_share[tilt] * math.exp(min(exponent, _LARGEST_EXPONENT))
    first = mixture.aim_start[block]
    for aim in range(first, mixture.aim_start[block + 1]):
        cut, lost = mixture.aim_cut[aim], 0.0
        for entry in range(mixture.cut_start[cut], mixture.cut_start[cut + 1]):
            lost += scratch.lost[mixture.cut_site[entry]]
        exponent = tilts.slope[mixture.aim_tilt[aim]] * lost - scratch.aim_total[aim - first]
        aimed += mixture.aim_share[aim] * math.exp(min(exponent, _LARGEST_EXPONENT))
    return mixture.step_chance[step, 0] * broad + mixture.step_chance[step, 1] * aimed


@kernel
def draw_states(
    variables: Variables,
    tilts: Tilts,
    mixture: Mixture,
    scratch: DrawScratch,
    is_aimed: Array,
    first: int,
    states: States,
) -> int:
    """Draw and weigh the states from `first` on, whose steps are set. Return the first for which there is no room.

    If `is_aimed` is empty, the states are given, and are only weighed.
    """
    for row in range(first, len(states.step)):
        step, state = states.step[row], states.state[row]
        start = states.start[state]
        if len(is_aimed) and start + len(scratch.is_down) >= len(states.level):
            return row
        before = states.step[row - 1] if row else -1
        if step != before:
            _enter_step(variables, tilts, mixture, scratch, step, before)
        if len(is_aimed):
            count = _draw_levels(variables, tilts, mixture, scratch, step, is_aimed[row], states.level[start:])
            states.start[state + 1] = start + count
        levels = states.level[start : states.start[state + 1]]
        states.weight[row] = mixture.hours[step] / _density(variables, tilts, mixture, scratch, step, levels)
    return len(states.step)
