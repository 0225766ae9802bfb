"""Chooses the whole numbers that stand for a study's levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from ..model.floats import NOISE, is_computed, is_long
from ..model.quantity import Level
from ..model.study import Study

ROUNDED = (
    "Some levels are computed floats, too long for exact arithmetic. They are rounded by at most {:.0e}, demands "
    "down and capacities up, so that what was meant to be equal still is."
)
_FINEST = 10**13  # parts of the largest level: coarse beside a float's noise, so that sums which should tie do
_HUGE = 10**300


def _given_levels(study: Study) -> Iterator[Level]:
    yield study.load_scale
    for node in study.network.nodes:
        for quantity in (
            node.demand,
            node.supply,
            node.injection,
            node.capacity,
            *(unit.capacity for unit in node.units),
        ):
            yield from quantity.levels if quantity else ()
        yield from (level for point in node.demand_curve for level in point)
    for link in study.network.links:
        yield from (*link.capacity.levels, link.reverse_capacity or 0)
    yield from (level for group in study.network.groups for levels, _ in group.table for level in levels)


def has_computed_levels(study: Study) -> bool:
    return any(map(is_computed, _given_levels(study)))


def common_denominator(levels: Iterable[Level]) -> int:
    """Anything above 10^300 stands for too large."""
    scale = 1
    for denominator in {level.denominator for level in levels if not isinstance(level, float)}:
        scale = math.lcm(scale, denominator)
        if scale > _HUGE:
            break
    return scale


def rounding_scale(
    study: Study, levels: list[Level], coefficients: list[Level], find_total: Callable[[], Level], most: int
) -> int | None:
    """A scale that keeps typed levels exact and rounds computed ones finely, or None if none are computed.

    `coefficients` are of series whose 9 digits came from floats. They count as computed if they do not fit.
    """
    is_too_fine = bool(coefficients) and common_denominator([*levels, *coefficients]) * find_total() > most
    if not is_too_fine and not (any(map(is_long, [*levels, *coefficients])) and has_computed_levels(study)):
        return None
    total = find_total()
    scale = common_denominator(level for level in levels if not is_long(level))
    largest = max((min(max(level, -level), total) for level in levels if is_long(level)), default=0)
    while 10 * scale * total <= most and (coefficients or 10 * scale * largest <= _FINEST) and scale < _HUGE:
        scale *= 10
    return scale


def rounded_up(level: Level, scale: int) -> int:
    """To the nearest whole number if a float's noise is all that is in the way. A demand is a negative level."""
    exact = Fraction(level) * scale
    return round(exact) if abs(exact - round(exact)) <= NOISE * abs(exact) else math.ceil(exact)
