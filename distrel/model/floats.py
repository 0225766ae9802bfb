"""Tells computed floats, such as 1000 / 3 and 0.1 + 0.2, from decimals that somebody typed."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction

from .quantity import Level, as_level

NOISE = Fraction(1, 10**14)
"""A computed float is within this share of what it stands for, even as a spreadsheet shows it."""

_FLOAT_DIGITS = 15  # significant; a spreadsheet shows this many, and Python one or two more
_SERIES_DIGITS = 9  # leaves as many again for the demand that a series multiplies
_SIMPLE = 10_000  # a float this close to a fraction with a smaller denominator is that fraction, not a coincidence


def is_long(level: Level) -> bool:
    """Whether this is no whole number, and takes a float's digits or more to write."""
    if not isinstance(level, Fraction) or abs(level.numerator) < 10**6:
        return False
    decimals = _FLOAT_DIGITS - 2 - math.floor(math.log10(abs(level.numerator)) - math.log10(level.denominator))
    return (level * Fraction(10) ** decimals).denominator != 1 and (
        level.denominator > 10**6 or 10**6 % level.denominator == 0
    )


def is_computed(level: Level) -> bool:
    """A long decimal that a float prints as. One with more digits than a float has was typed."""
    return is_long(level) and -(10**300) < level < 10**300 and as_level(float(level)) == level


def tidied(levels: Collection[Fraction]) -> dict[Fraction, Fraction]:
    """What the computed values of a series stand for: simple fractions if they all are, and otherwise 9 digits."""
    computed = [level for level in levels if is_computed(level)]
    simple, common = {}, 1
    for level in computed:
        simple[level] = level.limit_denominator(_SIMPLE)
        common = math.lcm(common, simple[level].denominator)
        if abs(simple[level] - level) > NOISE * level or common > 10**_SERIES_DIGITS:
            decimals = _SERIES_DIGITS - math.ceil(math.log10(max(levels)))
            return {level: round(level, decimals) for level in computed}
    return simple
