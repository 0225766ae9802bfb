"""Splits intervals of states by the dispatch at their top corners. docs/guarantees.md, "DC flow", has the argument."""

from typing import NamedTuple

from ....flow.jit import Array, compiled, kernel
from ....judges.dc.kernels.shedding import DEMAND, LOSS, LOWER, UPPER, Found

LEAST_LOSS, LEAST_SHED, MOST_LOSS, MOST_SHED, OPEN = range(5)


class SplitVariables(NamedTuple):
    """In the order of splitting: first those that no interval may span, and then the supplies."""

    start: Array  # int64[variables + 1]
    chance: Array  # by depth: how many levels it is below its top
    drop: Array  # by depth: the supply that is gone, before any series
    bus: Array  # int64[variables], or -1 for those that come first
    column: Array
    series: Array
    most_demand: Array  # float64[steps]


class Intervals(NamedTuple):
    near: Array  # int16[intervals, variables]: the depths of the top corner
    far: Array
    step: Array  # int64[intervals]
    weight: Array  # float64[intervals]: the probability, times the step's share of the hours


@compiled
def _weigh(variables: SplitVariables, variable: int, near: int, first: int, last: int) -> tuple[float, float]:
    """The chance of the depths from `first` to `last`, and their mean drop from `near`."""
    start, chance, drop = variables.start[variable], 0.0, 0.0
    for depth in range(start + last, start + first - 1, -1):
        chance += variables.chance[depth]
        drop += variables.chance[depth] * (variables.drop[depth] - variables.drop[start + near])
    return chance, drop / chance


@kernel
def split_intervals(
    variables: SplitVariables,
    parents: Intervals,
    found: Found,
    least: float,
    reach: Array,
    children: Intervals,
    sums: Array,
    decided: Array,
) -> tuple[int, float]:
    """Add to `sums[step]`, and write each parent's `decided` weight. Returns the number of children weightier than
    `least`, and the greatest weight of the others, which stay open."""
    count, heaviest = 0, 0.0
    for row in range(len(parents.step)):
        near, far, step, weight = parents.near[row], parents.far[row], parents.step[row], parents.weight[row]
        lower, upper, threshold = (
            found.amounts[row, LOWER],
            found.amounts[row, UPPER],
            LOSS * found.amounts[row, DEMAND],
        )
        is_loss, cut = lower > threshold, lower  # the mean of the dual's cut over what is left of the interval
        for variable in range(len(near)):
            bus, start, reach[variable] = variables.bus[variable], variables.start[variable], near[variable]
            if bus >= 0 and near[variable] < far[variable]:
                factor, headroom = (
                    variables.series[step, variables.column[variable]],
                    max(found.headroom[row, bus], 0.0),
                )
                base = variables.drop[start + near[variable]]
                while (
                    reach[variable] < far[variable]
                    and (variables.drop[start + reach[variable] + 1] - base) * factor <= headroom
                ):
                    reach[variable] += 1
                found.headroom[row, bus] = headroom - (variables.drop[start + reach[variable]] - base) * factor
                if is_loss:
                    cut += (
                        found.price[row, bus]
                        * factor
                        * _weigh(variables, variable, near[variable], near[variable], far[variable])[1]
                    )
        for variable in range(len(near)):
            if reach[variable] == far[variable]:
                continue
            bus = variables.bus[variable]
            slope = found.price[row, bus] * variables.series[step, variables.column[variable]] if bus >= 0 else 0.0
            kept, kept_drop = _weigh(variables, variable, near[variable], near[variable], reach[variable])
            rest, rest_drop = _weigh(variables, variable, near[variable], reach[variable] + 1, far[variable])
            own, whole_drop = weight * rest / (kept + rest), (kept * kept_drop + rest * rest_drop) / (kept + rest)
            if own > least:
                for other in range(len(near)):
                    children.near[count, other] = near[other]
                    children.far[count, other] = reach[other] if other < variable else far[other]
                children.near[count, variable] = reach[variable] + 1
                children.step[count], children.weight[count], count = step, own, count + 1
            else:
                heaviest = max(heaviest, own)
                sums[step, OPEN] += own
                sums[step, MOST_LOSS] += own
                sums[step, MOST_SHED] += own * variables.most_demand[step]
                if is_loss and bus >= 0:
                    sums[step, LEAST_LOSS] += own
                    sums[step, LEAST_SHED] += own * (cut + slope * (rest_drop - whole_drop))
            weight, cut = weight * kept / (kept + rest), cut + slope * (kept_drop - whole_drop)
        decided[row] = weight
        if upper > threshold:
            sums[step, LEAST_LOSS] += weight if is_loss else 0.0
            sums[step, LEAST_SHED] += weight * lower if is_loss else 0.0
            sums[step, MOST_LOSS] += weight
            sums[step, MOST_SHED] += weight * upper
    return count, heaviest
