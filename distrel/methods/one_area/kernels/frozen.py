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
    """Give each walk the most that is out within its stretch of chances."""
    top = len(sums.of_all) - 1
    cell, beyond = top, 0.0
    sums.quantile[-1] = most
    for walk in range(len(sums.quantile) - 2, -1, -1):
        while cell and beyond + sums.of_all[cell] <= sums.tails[walk + 1] * (1 - _ROUND_OFF):
            cell, beyond = cell - 1, beyond + sums.of_all[cell]
        sums.quantile[walk] = most if cell == top else least + cell * sums.cell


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


@kernel
def walk_frozen(
    outages: Outages, sums: Convolution, durations: Array, deficits: Array, stores: Array, held: Array, lost: Array
) -> None:
    """Fill in `lost[loads, stores, steps]` for one year, whose `deficits[loads, steps]` are with nothing out."""
    variables, clock = len(outages.start) - 1, 0.0
    _enter_step(outages, sums, 0, 0)
    sums.of_steady[0] = 1.0
    steady_least, steady_most = _convolve(outages, sums, 0, outages.steady, sums.of_steady)
    for step in range(len(durations)):
        if _enter_step(outages, sums, step, outages.steady) or not step:
            for cell in range(len(sums.of_all)):
                sums.of_all[cell] = sums.of_steady[cell]
            least, most = _convolve(outages, sums, outages.steady, variables, sums.of_all)
            _find_quantiles(sums, steady_least + least, steady_most + most)
        for load in range(len(deficits)):
            for number in range(len(stores)):
                is_filling = clock < stores[number, FILLING_HOURS]
                lost[load, number, step] = _dispatch(
                    stores[number], deficits[load, step], durations[step], is_filling, sums, held[load, number]
                )
        clock += durations[step]
