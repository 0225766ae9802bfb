"""The distribution of a sum of capacities, by convolution on a grid. See docs/guarantees.md, "Rounding"."""

from typing import NamedTuple

import numpy as np

from .graph import Levels, kahan
from .jit import Array, compiled, kernel, vectorised

_NEGLIGIBLE = 1e-280  # anything smaller would slow the processor down with subnormal numbers
_BLOCK = 256  # so many numbers add up to within 1e-14 without compensation


class Terms(NamedTuple):
    """A sum of independent terms, each 0 or more: how far an edge is below `upper`, or above `lower`."""

    lower: Array  # int32[edges]
    upper: Array  # int32[edges]
    falls: Array  # bool[edges]: true for the distance below `upper`


def new_terms(edges: int) -> Terms:
    return Terms(np.zeros(edges, np.int32), np.zeros(edges, np.int32), np.ones(edges, np.bool_))


def new_table(cells: int) -> Array:
    """Work space for `tabulate`: row 0 ends up with Pr[sum >= k] and row 1 with E[(sum - k)+]."""
    return np.empty((2, cells + 2))


@compiled
def distance(levels: Levels, terms: Terms, term: int, level: int) -> int:
    if terms.falls[term]:
        return levels.value[terms.upper[term]] - levels.value[level]
    return levels.value[level] - levels.value[terms.lower[term]]


@compiled
def exact_grid(levels: Levels, terms: Terms, count: int) -> tuple[int, int]:
    """The widest grid that holds every term exactly, and the sum's largest value."""
    grid = span = 0
    for term in range(count):
        span += levels.value[terms.upper[term]] - levels.value[terms.lower[term]]
        for level in range(terms.lower[term], terms.upper[term]):
            rest = levels.value[level + 1] - levels.value[level]
            while rest and grid != 1:
                grid, rest = rest, grid % rest
    return max(grid, 1), span


@vectorised
def _add_scaled(target: Array, source: Array, weight: float) -> None:
    for cell in range(min(len(target), len(source))):
        target[cell] += weight * source[cell]


@vectorised
def _fill(target: Array, value: float) -> None:
    for cell in range(len(target)):
        target[cell] = value


@vectorised
def _plain_total(values: Array) -> float:
    total = 0.0
    for cell in range(len(values)):
        total += values[cell]
    return total


@compiled
def _total(values: Array) -> float:
    total = error = 0.0
    for start in range(0, len(values), _BLOCK):
        total, error = kahan(total, error, _plain_total(values[start : start + _BLOCK]))
    return total


@compiled
def tabulate(levels: Levels, terms: Terms, count: int, grid: int, margin: int, table: Array) -> int:
    """Tabulate the sum's tail for margins up to `margin`, and return the last cell.

    Terms are rounded down to the grid, so on a coarse one `beyond` gives lower bounds. The recursion
    is on the tail itself and only adds, so a tail of 1e-15 keeps its digits.
    """
    last = min(max(margin, 0) // grid + 1, table.shape[1] - 1)
    row, size, overflow = 0, 1, 0.0  # overflow is E[(sum - last)+]
    table[0, 0] = 1.0
    for term in range(count):
        lower, upper = terms.lower[term], terms.upper[term]
        mass = _total(levels.probability[lower : upper + 1])
        source, target = table[row, :size], table[1 - row]
        size = min(size + (levels.value[upper] - levels.value[lower]) // grid, last + 1)
        end, certain = size, 0.0  # below a level's shift, that level alone reaches the cell
        for rank in range(upper - lower + 1):
            level = lower + rank if terms.falls[term] else upper - rank
            shift = min(distance(levels, terms, term, level) // grid, size)
            _fill(target[shift:end], certain)
            end, certain = shift, certain + levels.probability[level] / mass
        passed, crossing = 0, 0.0
        for rank in range(upper - lower + 1):
            level = upper - rank if terms.falls[term] else lower + rank
            shift = distance(levels, terms, term, level) // grid
            weight = levels.probability[level] / mass
            _add_scaled(target[min(shift, size) : size], source, weight)
            crossing += _total(source[max(last + 1 - shift, 0) : max(last + 1 - passed, 0)])
            crossing += max(shift - max(passed, last + 1), 0)
            overflow += weight * crossing
            passed = shift
        while target[size - 1] < _NEGLIGIBLE:
            size -= 1
        row = 1 - row
    error = 0.0
    for cell in range(last, -1, -1):
        tail = table[row, cell] if cell < size else 0.0
        table[0, cell], table[1, cell] = tail, overflow
        overflow, error = kahan(overflow, error, tail)
    return last


@compiled
def beyond(table: Array, last: int, grid: int, margin: int) -> tuple[float, float]:
    """Pr[sum > margin] and E[(sum - margin)+]."""
    if margin < 0:
        return 1.0, grid * table[1, 0] - margin
    cell = margin // grid + 1
    if cell > last:
        return 0.0, 0.0
    return min(table[0, cell], 1.0), grid * table[1, cell] + (cell * grid - margin) * table[0, cell]


@kernel
def tail_risks(levels: Levels, terms: Terms, grid: int, margins: Array, table: Array, risks: Array) -> None:
    """Write `beyond` for each margin to a column of `risks`."""
    widest = 0
    for margin in margins:
        widest = max(widest, margin)
    last = tabulate(levels, terms, len(terms.lower), grid, widest, table)
    for index in range(len(margins)):
        risks[0, index], risks[1, index] = beyond(table, last, grid, margins[index])
