"""Exact levels, probabilities and discrete distributions."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

from .errors import InputError, quoted

Level: TypeAlias = int | Fraction | float
"""An exact number. The only float among levels is infinity."""

MAX_LEVELS = 30_000
HOURS_PER_YEAR = 8760
_NUMBER = re.compile(r"[+-]?(\d{1,1500}(\.\d{0,400})?|\.\d{1,400})([eE][+-]?0?[0-3]?\d{1,2})?", re.ASCII)
_RATIO = re.compile(r"[+-]?\d{1,1500}/[1-9]\d{0,1500}", re.ASCII)
_SINGLE = (int, Fraction, str, float)  # asking whether these are mappings would be slow
_UNLIMITED = {".inf", "inf", "infinity", "unlimited", "∞"}


@lru_cache(2**16)  # a big table repeats its numbers
def _spelt(text: str) -> Level | None:
    if _NUMBER.fullmatch(text):
        top, bottom = Decimal(text).as_integer_ratio()
        return top if bottom == 1 else Fraction(top, bottom)
    if _RATIO.fullmatch(text):
        return as_level(Fraction(text))
    return math.inf if text.lower().removeprefix("+") in _UNLIMITED else None


def as_level(value: object) -> Level:
    """The exact number that `value` spells. A float counts as the decimal that Python prints for it."""
    if type(value) is int:
        return value
    is_text = type(value) is str or type(value) is float
    if not is_text and isinstance(value, Fraction):
        return value.numerator if value.denominator == 1 else value
    is_text = is_text or (isinstance(value, str | Real | Decimal) and not isinstance(value, bool))
    if not is_text or (level := _spelt(str(value).strip())) is None:
        raise InputError(f"{quoted(value)} is not a number.")
    return level


def sign(level: Level) -> int | float:
    """A number of the same sign. Comparing a fraction itself takes ten times as long."""
    return level if isinstance(level, float) else level.numerator


def as_amount(value: object) -> Level:
    """A finite level that is not negative."""
    level = as_level(value)
    if sign(level) < 0 or as_float(level) >= 1e300:
        raise InputError(f"{quoted(value)} must be a finite number, 0 or more.")
    return level


def as_float(level: Level) -> float:
    """Infinite if it is too large for a float."""
    try:
        return level if isinstance(level, float) else level.numerator / level.denominator
    except OverflowError:
        return math.inf if level > 0 else -math.inf


def as_count(value: object, least: int = 0, most: int = 2**63 - 1) -> int:
    level = as_level(value)
    if not isinstance(level, int) or not least <= level <= most:
        raise InputError(f"{quoted(value)} must be a whole number from {least} to {most:,}.")
    return level


def as_probability(value: object) -> float:
    if type(value) is float and 0 <= value <= 1:
        return value
    percent = isinstance(value, str) and value.rstrip().endswith("%")
    level = as_level(str(value).rstrip()[:-1] if percent else value)
    if not 0 <= level <= (100 if percent else 1):
        cure = f" For {value}%, write {float(level) / 100:g} or {value}%." if 1 < level <= 100 else ""
        raise InputError(f"{str(value)[:40]} is not a probability.{cure}")
    return float(Fraction(level) / 100 if percent else level)


def spell(level: Level) -> int | str:
    """A form of `level` that JSON holds and `as_level` reads back exactly."""
    if isinstance(level, int):
        return level
    if isinstance(level, float):
        return ".inf"
    short = repr(as_float(level))
    is_short = abs(level.numerator) < 10**9 and 10**6 % level.denominator == 0  # so 15 digits at most
    return short if is_short or as_level(short) == level else str(level)


def unavailability(failures_per_year: float, repair_hours: float) -> float:
    """The long-run share of time that a repairable component is out."""
    down = failures_per_year * repair_hours
    return down / (HOURS_PER_YEAR + down)


def normalised(probabilities: list[float]) -> list[float]:
    """Refuse probabilities that miss 1 by more than rounding in the tenth digit, and remove that."""
    total = math.fsum(probabilities)
    if abs(total - 1) > 1e-9:
        raise InputError(f"the probabilities add up to {total:.12g}, not 1.")
    return probabilities if abs(total - 1) < 1e-15 else [p / total for p in probabilities]


@dataclass(frozen=True, slots=True)
class Distribution:
    """A discrete random variable: rising levels, each with a probability above 0."""

    levels: tuple[Level, ...]
    probabilities: tuple[float, ...]

    @staticmethod
    def of(quantity: Quantity, *, signed: bool = False, finite: bool = False) -> Distribution:
        """Read a number or a `{level: probability}` mapping."""
        if isinstance(quantity, Distribution):
            result = quantity
        elif type(quantity) not in _SINGLE and isinstance(quantity, Mapping):
            if len(quantity) > MAX_LEVELS:
                raise InputError(f"a quantity may have at most {MAX_LEVELS:,} levels.")
            levels = [as_level(level) for level in quantity]
            if len(set(levels)) < len(levels):
                raise InputError("the same level is given twice.")
            chances = normalised([as_probability(p) for p in quantity.values()])
            result = Distribution.gather(zip(levels, chances, strict=True))
        else:
            result = Distribution((level,), (1.0,)) if sign(level := as_level(quantity)) else ZERO
        if not signed and sign(result.levels[0]) < 0:
            raise InputError(f"{spell(result.levels[0])} is negative. Only `injection` may be.")
        if finite and sign(result.levels[-1]) == math.inf:
            raise InputError("this quantity cannot be unlimited.")
        return result

    @staticmethod
    def gather(pairs: Iterable[tuple[Level, float]]) -> Distribution:
        """Add up the probabilities of equal levels."""
        sums: dict[Level, float] = {}
        for level, probability in pairs:
            if probability > 0:
                sums[level] = sums.get(level, 0.0) + probability
        levels = tuple(sorted(sums))
        return Distribution(levels, tuple(sums[level] for level in levels))

    def items(self) -> Iterable[tuple[Level, float]]:
        return zip(self.levels, self.probabilities, strict=True)

    def with_outage(self, rate: float) -> Distribution:
        """Drop to 0 with probability `rate`."""
        if not rate:
            return self
        if len(self.levels) == 1 and sign(self.levels[0]) and rate < 1:
            return Distribution((0, self.levels[0]), (rate, 1 - rate))
        return Distribution.gather([(0, rate), *((x, p * (1 - rate)) for x, p in self.items())])

    def scaled(self, factor: Level) -> Distribution:
        if factor == 1 or self.is_zero:
            return self
        return Distribution.gather((as_level(x * factor) if factor else 0, p) for x, p in self.items())

    @property
    def top(self) -> Level:
        return self.levels[-1]

    @property
    def mean(self) -> float:
        return sum(map(operator.mul, map(as_float, self.levels), self.probabilities))

    @property
    def is_zero(self) -> bool:
        return len(self.levels) == 1 and not sign(self.levels[0])

    @property
    def is_random(self) -> bool:
        return len(self.levels) > 1


Quantity: TypeAlias = Distribution | Mapping[Any, Any] | int | float | Fraction | Decimal | str
ZERO = Distribution((0,), (1.0,))
