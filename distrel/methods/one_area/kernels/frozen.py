"""Walks a year with its outages frozen: in each walk, every step has the same quantile of the capacity that is out.

Among all histories with these distributions at each step, those lose the most energy on average (Lorentz, 1953).
"""

from typing import NamedTuple

from ....flow.jit import Array, compiled, kernel

POWER, ENERGY, CHARGE_POWER, EFFICIENCY, KEPT, INITIAL, TAKEN_FIRST, FILLING_HOURS, SHIFT = range(9)
"""The fields of a `fleet.SingleStore`, and then a firm demand that is added."""
_ROUND_OFF = 1e-9  # of a sum of probabilities


class Outages(NamedTuple):
    """The random variables of an area. Each level takes away the sum of its terms, each an amount times a series."""

    start: Array  # int64[variables + 1]: of the levels. The variables that are alike at all steps come first.
    steady: int  # how many those are
    chance: Array  # float64[levels], where the rate does not vary
    term_start: Array  # int64[levels + 1]
    term_amount: Array
    term_column: Array
    rate_column: Array  # int64[variables]: of the series that multiplies the `rate_scale`, or -1
    rate_scale: Array
    series: Array  # float64[steps, columns]


class Convolution(NamedTuple):
    """The last cell of a distribution stands for anything from there up."""

    cell: float  # its width
    is_spread: bool  # an amount goes to the two nearest cells so that its mean is kept. Otherwise it is rounded up.
    taken: Array  # float64[levels]: at the present step
    chance: Array  # float64[levels]: likewise
    of_steady: Array  # float64[cells]
    of_all: Array
    scratch: Array
    tails: Array  # float64[walks + 1]: falling from 1 to 0. A walk stands for the chances between two of these.
    quantile: Array  # float64[walks]
    gap: Array  # float64[walks + 1]: work space


@compiled
def _enter_step(outages: Outages, sums: Convolution, step: int, first: int) -> bool:
    """Work out the levels of the variables from `first` on. Return whether any differs from the last step's."""
    is_changed = False
    for variable in range(first, len(outages.start) - 1):
        for level in range(outages.start[variable], outages.start[variable + 1]):
            taken, chance = 0.0, outages.chance[level]
            for term in range(outages.term_start[level], outages.term_start[level + 1]):
                taken += outages.term_amount[term] * outages.series[step, outages.term_column[term]]
            if outages.rate_column[variable] >= 0:
                rate = min(outages.rate_scale[variable] * outages.series[step, outages.rate_column[variable]], 1.0)
                chance = rate if level == outages.start[variable] else 1 - rate
            is_changed |= taken != sums.taken[level] or chance != sums.chance[level]
            sums.taken[level], sums.chance[level] = taken, chance
    return is_changed


@compiled
def _add_shifted(target: Array, source: Array, shift: int, chance: float) -> None:
    fitting = max(len(source) - shift, 0)
    shifted, beyond = target[len(source) - fitting :], 0.0
    for cell in range(fitting):
        shifted[cell] += chance * source[cell]
    for cell in range(fitting, len(source)):
        beyond += source[cell]
    target[-1] += chance * beyond


@compiled
def _convolve(outages: Outages, sums: Convolution, first: int, end: int, chances: Array) -> tuple[float, float]:
    """Add these variables to a distribution, each from its least amount. Return the least and the most in all."""
    all_least = all_most = 0.0
    for variable in range(first, end):
        levels = range(outages.start[variable], outages.start[variable + 1])
        least = most = sums.taken[outages.start[variable]]
        for level in levels:
            least, most = min(least, sums.taken[level]), max(most, sums.taken[level])
        all_least, all_most = all_least + least, all_most + most
        if most == least:
            continue
        all_most += sums.cell
        for cell in range(len(chances)):
            sums.scratch[cell], chances[cell] = chances[cell], 0.0
        for level in levels:
            cells = min((sums.taken[level] - least) / sums.cell, float(len(chances)))
            above = cells - int(cells)
            if above and not sums.is_spread:
                above = 1.0
            if above < 1:
                _add_shifted(chances, sums.scratch, int(cells), sums.chance[level] * (1 - above))
            if above > 0:
                _add_shifted(chances, sums.scratch, int(cells) + 1, sums.chance[level] * above)
    return all_least, all_most


@compiled
def _find_quantiles(sums: Convolution, least: float, most: float) -> None:
    """Give each walk the most that is out within its stretch of chances.

    If the loss is convex, it is enough that all the walks above any chance have at least the true mean. So each then
    has its own mean, and a little is moved up to it from the walk below, for the chances between their ends.
    """
    top, walks, tails = len(sums.of_all) - 1, len(sums.quantile), sums.tails
    cell, beyond = top, 0.0  # the chance of the cells above this one
    for walk in range(walks - 1, -1, -1):
        reached, total = tails[walk + 1], 0.0
        while cell and beyond + sums.of_all[cell] <= reached * (1 - _ROUND_OFF):
            cell, beyond = cell - 1, beyond + sums.of_all[cell]
        highest = lowest = most if cell == top or walk == walks - 1 else least + cell * sums.cell
        while sums.is_spread and walk < walks - 1:
            lowest = most if cell == top else least + cell * sums.cell
            until = (beyond + sums.of_all[cell]) / (1 - _ROUND_OFF)
            if not cell or until > tails[walk]:
                break
            total, reached = total + (until - reached) * lowest, until
            cell, beyond = cell - 1, beyond + sums.of_all[cell]
        chance = tails[walk] - tails[walk + 1]
        mean = (total + (tails[walk] - reached) * lowest) / chance
        sums.quantile[walk], sums.gap[walk] = mean, 0.0
        if highest > lowest:
            sums.gap[walk] = chance * abs((highest - mean) * (mean - lowest)) / (highest - lowest)
    for walk in range(walks):
        gained = max(sums.gap[walk], sums.gap[max(walk - 1, 0)])
        given = max(sums.gap[walk], sums.gap[walk + 1]) if walk < walks - 1 else 0.0
        sums.quantile[walk] += (gained - given) / (tails[walk] - tails[walk + 1])
        sums.quantile[walk] = max(sums.quantile[walk], sums.quantile[max(walk - 1, 0)])


@compiled
def _dispatch(store: Array, deficit: float, hours: float, is_filling: bool, sums: Convolution, held: Array) -> float:
    """Take each walk through one step. Return the mean energy that is lost."""
    kept, lost = store[KEPT] ** hours, 0.0
    power, charge_power, efficiency = store[POWER], store[CHARGE_POWER], store[EFFICIENCY]
    for walk in range(len(held)):
        short = deficit + store[SHIFT] + sums.quantile[walk]
        charged = min(max(-short - store[TAKEN_FIRST], 0.0), charge_power)
        unserved = max(short, 0.0) * hours
        if is_filling:  # the real stores are filling the reserve below this one, and what they lack may be lost later
            unserved += (charge_power - charged) * efficiency * hours
        else:
            given = min(unserved, power * hours, kept * held[walk])
            held[walk] = min(kept * held[walk] - given + charged * efficiency * hours, store[ENERGY])
            unserved -= given
        lost += (sums.tails[walk] - sums.tails[walk + 1]) * unserved
    return lost


@compiled
def _lacking(store: Array, sums: Convolution, held: Array, is_refilled: bool) -> float:
    """Return the mean energy that the store lacks of being full. If it `is_refilled`, it is then given that."""
    lacking = 0.0
    for walk in range(len(held)):
        lacking += (sums.tails[walk] - sums.tails[walk + 1]) * (store[ENERGY] - held[walk])
        if is_refilled:
            held[walk] = store[ENERGY]
    return lacking


class FrozenWalks(NamedTuple):
    """Some steps in order, for each factor on the load and each of some stores."""

    durations: Array
    deficits: Array  # float64[loads, steps]: with nothing out
    is_refilled: Array  # bool[steps]: the stores are filled after it, and what that takes counts as lost
    stores: Array  # float64[stores, 9]
    held: Array  # float64[loads, stores, walks]
    lost: Array  # float64[loads, stores, steps]
    lacking: Array  # float64[loads, steps]: of the first store, after each step
    quantiles: Array  # float64[steps or none, walks]


@kernel
def walk_frozen(outages: Outages, sums: Convolution, walks: FrozenWalks) -> None:
    """Fill in the last three of the `walks`."""
    variables, clock = len(outages.start) - 1, 0.0
    _enter_step(outages, sums, 0, 0)
    sums.of_steady[0] = 1.0
    steady_least, steady_most = _convolve(outages, sums, 0, outages.steady, sums.of_steady)
    for step in range(len(walks.durations)):
        hours, is_refilled = walks.durations[step], walks.is_refilled[step]
        if _enter_step(outages, sums, step, outages.steady) or not step:
            for cell in range(len(sums.of_all)):
                sums.of_all[cell] = sums.of_steady[cell]
            least, most = _convolve(outages, sums, outages.steady, variables, sums.of_all)
            _find_quantiles(sums, steady_least + least, steady_most + most)
        for walk in range(len(sums.quantile) if len(walks.quantiles) else 0):
            walks.quantiles[step, walk] = sums.quantile[walk]
        for load in range(len(walks.deficits)):
            for number in range(len(walks.stores)):
                store, held = walks.stores[number], walks.held[load, number]
                is_filling = clock < store[FILLING_HOURS]
                lost = _dispatch(store, walks.deficits[load, step], hours, is_filling, sums, held)
                if not number:
                    walks.lacking[load, step] = _lacking(store, sums, held, False)
                if is_refilled and not is_filling:
                    lost += _lacking(store, sums, held, True)
                walks.lost[load, number, step] = lost
        clock += hours
