"""Load and supply over time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from .errors import InputError
from .floats import tidied
from .quantity import Level, as_amount, as_level

SYSTEM = "factor"
"""The series that multiplies every demand that names none of its own."""

MAX_STEPS = 1_000_000
MAX_VALUES = 50_000_000


@dataclass(frozen=True)
class Series:
    """One exact factor per step: `counts[step] * unit`."""

    counts: tuple[int, ...]
    unit: Fraction = Fraction(1)
    is_rounded: bool = field(default=False, compare=False)

    @staticmethod
    def of(values: Series | Iterable[object]) -> Series:
        if isinstance(values, Series):
            return values
        given = list(itertools.islice(values, MAX_STEPS + 1))
        if len(given) > MAX_STEPS:
            raise InputError(f"a profile may have at most {MAX_STEPS:,} steps.")
        try:
            levels = {value: Fraction(as_amount(value)) for value in set(given)}
        except TypeError:
            raise InputError("a series must be a list of numbers.") from None
        meant, denominator = tidied(levels.values()), 1
        if meant:
            levels = {value: meant.get(level, level) for value, level in levels.items()}
        for level in levels.values():
            denominator = math.lcm(denominator, level.denominator)
            if denominator > 2**62:
                raise InputError("a series has too many digits for exact arithmetic. Round it.")
        counts = {value: x.numerator * (denominator // x.denominator) for value, x in levels.items()}
        common = math.gcd(*counts.values()) or 1
        return Series(tuple(counts[value] // common for value in given), Fraction(common, denominator), bool(meant))

    def __getitem__(self, step: int) -> Level:
        return as_level(self.counts[step] * self.unit)

    def per(self, base: Level) -> Series:
        """These values as multiples of `base`."""
        return Series(self.counts, self.unit / Fraction(base), self.is_rounded)


@dataclass(frozen=True, init=False)
class Profile:
    """Named series of equal length. A plain list of factors multiplies every demand.

    >>> Profile([0.5, 1, 0.75], step_hours=8).steps
    3
    """

    series: Mapping[str, Series]
    step_hours: Level
    labels: tuple[str, ...]

    def __init__(
        self,
        series: Mapping[str, Series | Iterable[object]] | Iterable[object],
        step_hours: object = 1,
        labels: Iterable[object] = (),
    ) -> None:
        named = series if isinstance(series, Mapping) else {SYSTEM: series}
        object.__setattr__(self, "series", {str(name): Series.of(values) for name, values in named.items()})
        object.__setattr__(self, "step_hours", as_amount(step_hours))
        object.__setattr__(self, "labels", tuple(str(label) for label in labels))
        lengths = {len(values.counts) for values in self.series.values()}
        if len(lengths) != 1 or 0 in lengths or (self.labels and len(self.labels) not in lengths):
            raise InputError("a profile needs at least one step, and series of equal length.")
        if self.steps > MAX_STEPS or self.steps * len(self.series) > MAX_VALUES:
            raise InputError(f"a profile may have at most {MAX_STEPS:,} steps and {MAX_VALUES:,} values.")
        if not self.step_hours:
            raise InputError("`step_hours` must be more than 0.")

    @property
    def steps(self) -> int:
        return len(next(iter(self.series.values())).counts)
