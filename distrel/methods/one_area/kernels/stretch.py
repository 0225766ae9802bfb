"""Finds the mean capacity that is out at each step of a stretch, given the total outage over its tightest steps.

The least energy that any dispatch loses is convex in the deficits. So it is no less, on average, than what those
conditional means lose (Jensen; Rogers and Shi, 1995).
"""

from typing import NamedTuple

from ....flow.jit import Array, compiled, kernel


class StretchChains(NamedTuple):
    """Each variable is at its top or *out*. The first three are [variables, steps]."""

    size: Array  # the mean that it takes away when it is out
    fails: Array  # the chance, on the way into the step. For the first step it is that of being out.
    mends: Array
    weight: Array  # int64[variables]: the cells that it adds to the total, for each counted step that it is out
    is_counted: Array  # bool[steps]


@compiled
def add_scaled(target: Array, source: Array, weight: float) -> None:
    for index in range(len(target)):
        target[index] += weight * source[index]


@compiled
def clear(rows: Array) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[row, column] = 0.0


@compiled
def _by_count(chains: StretchChains, variable: int, own: Array) -> None:
    """Fill in `own[0]`, as `condition` does for the total, by the number of counted steps that one variable is out."""
    up, out, next_up, next_out = own[0], own[1], own[2], own[3]
    clear(up)
    clear(out)
    up[0, -1], counted = 1.0, 0
    for step in range(len(chains.is_counted)):
        fails, mends, more = chains.fails[variable, step], chains.mends[variable, step], int(chains.is_counted[step])
        clear(next_up[: counted + 2])
        clear(next_out[: counted + 2])
        for count in range(counted + 1):
            add_scaled(next_up[count], up[count], 1 - fails)
            add_scaled(next_up[count], out[count], mends)
            add_scaled(next_out[count + more], up[count], fails)
            add_scaled(next_out[count + more], out[count], 1 - mends)
        counted += more
        for count in range(counted + 1):
            next_out[count, step] = next_out[count, -1] * chains.size[variable, step]
            for column in range(up.shape[1]):
                up[count, column], out[count, column] = next_up[count, column], next_out[count, column]
    for count in range(counted + 1):
        add_scaled(up[count], out[count], 1.0)


@kernel
def condition(chains: StretchChains, own: Array, totals: Array, before: Array) -> None:
    """Fill in `totals[cells, steps + 1]`: each step's outage times the chance of that total, and then that chance.

    The last cell has all larger totals too. `own[4, counted steps + 1, steps + 1]` and `before` are work space.
    """
    totals[0, -1], last, reached = 1.0, len(totals) - 1, 1
    for variable in range(len(chains.weight)):
        _by_count(chains, variable, own)
        clear(before[:reached])
        for cell in range(reached):
            add_scaled(before[cell], totals[cell], 1.0)
        clear(totals[:reached])
        for count in range(own.shape[1]):
            chance, outage, shift = own[0, count, -1], own[0, count, :-1], count * chains.weight[variable]
            for cell in range(reached if chance else 0):
                total = totals[min(cell + shift, last)]
                add_scaled(total, before[cell], chance)
                add_scaled(total[:-1], outage, before[cell, -1])
        reached = min(reached + (own.shape[1] - 1) * chains.weight[variable], last + 1)
