"""Load and supply over time."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from .errors import InputError, quoted
from .fields import as_id, as_positive, edited, read_field
from .floats import tidied
from .loading import lazy
from .quantity import Level, as_amount, as_count, as_level

SYSTEM = "factor"
"""The series that multiplies every demand that names none of its own."""

MAX_STEPS = 2_000_000  # above 50 years of quarter hours
MAX_VALUES = 250_000_000
_FEW_STEPS = 1000  # for so few, Python is as quick as numpy


@dataclass(frozen=True)
class Series:
    """One exact factor per step: `counts[step] * unit`."""

    counts: Any = field(hash=False)  # a sequence or an array of whole numbers
    unit: Fraction = Fraction(1)
    is_rounded: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        """Counts that fit in 64 bits are packed, which takes a quarter of the room and lets numpy read them at once."""
        if hasattr(self.counts, "astype"):
            object.__setattr__(self, "counts", array("q", self.counts.astype("int64").tobytes()))
        elif not isinstance(self.counts, array):
            with suppress(OverflowError):
                object.__setattr__(self, "counts", array("q", self.counts))

    @staticmethod
    def of(values: Series | Iterable[object]) -> Series:
        if isinstance(values, Series):
            return values
        if isinstance(values, Mapping | str) or hasattr(values, "columns"):  # these would yield names, not values
            raise InputError("a series must be a list of numbers.")
        if isinstance(values, list) and len(values) <= MAX_STEPS and (whole := _whole_numbers(values)):
            return whole
        numbers: Iterable[object] = values.to_pylist() if hasattr(values, "to_pylist") else values
        given = list(itertools.islice(numbers, MAX_STEPS + 1))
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

    @staticmethod
    def joined(parts: list[Series]) -> Series:
        units = [part.unit for part in parts]
        unit = Fraction(math.gcd(*(x.numerator for x in units)) or 1, math.lcm(*(x.denominator for x in units)))
        np, kind = lazy("numpy"), "int64" if max(part.peak for part in parts) / unit < 2**63 else object
        factors = [int(part.unit / unit) if part.peak else 0 for part in parts]
        counts = np.concatenate([np.array(part.counts, kind) * f for part, f in zip(parts, factors, strict=True)])
        return Series(tuple(counts) if kind is object else counts, unit, any(part.is_rounded for part in parts))

    def __getitem__(self, step: int) -> Level:
        return as_level(self.counts[step] * self.unit)

    @cached_property
    def peak(self) -> Fraction:
        is_long = isinstance(self.counts, array) and len(self.counts) > _FEW_STEPS
        return int(lazy("numpy").asarray(self.counts).max() if is_long else max(self.counts, default=0)) * self.unit

    @cached_property
    def floats(self) -> Any:
        """As an array, which must not be changed."""
        return lazy("numpy").array(self.counts, float) * float(self.unit)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "floats"}

    def per(self, base: Level) -> Series:
        """These values as multiples of `base`."""
        return Series(self.counts, self.unit / Fraction(base), self.is_rounded)


def _whole_numbers(values: list[Any]) -> Series | None:
    """These need no fractions, which is many times quicker."""
    if set(map(type, values)) != {int} or min(values) < 0 or max(values) > 2**62:
        return None
    common = math.gcd(*set(values)) or 1
    return Series(tuple(values if common == 1 else (value // common for value in values)), Fraction(common))


class WeatherYear(NamedTuple):
    name: str
    steps: int
    weight: float = 1.0  # beside the other years'


def _as_years(years: Iterable[Iterable[Any]]) -> tuple[WeatherYear, ...]:
    given = (WeatherYear(*year) for year in years)
    return tuple(WeatherYear(as_id(name), as_count(steps, 1), as_positive(weight)) for name, steps, weight in given)


def _by_name(series: Any) -> Mapping[Any, Any]:
    if isinstance(series, Mapping):
        return series
    names = getattr(series, "column_names", getattr(series, "columns", None))  # Arrow's, or a data frame's
    if names is None:
        return {SYSTEM: series}
    if wrong := [name for name in names if not isinstance(name, str)]:
        raise InputError(
            f"the table's column {quoted(wrong[0])} is no name of a series. Call a column `{SYSTEM}` to multiply every "
            "demand. If the columns are weather years, join them end to end and give `years`."
        )
    if len(set(names)) < len(names):
        raise InputError("two of the table's columns have the same name.")
    return {name: series[name] for name in names}


@dataclass(frozen=True, init=False)
class Profile:
    """Named series of equal length, or a table with a column for each. A plain list multiplies every demand.

    A step lasts `step_hours` times its entry in `weights`. `years` cuts the steps into weather years, each given as
    (name, steps) or (name, steps, weight). Metrics are then the weighted mean of the years. A step of a representative
    period counts as many times as its entry in `repeats`, without lasting any longer for a store or a repair.

    >>> Profile([0.5, 1, 0.75], step_hours=8).steps
    3
    """

    series: Mapping[str, Series]
    step_hours: Level
    labels: tuple[str, ...]
    weights: tuple[float, ...]
    years: tuple[WeatherYear, ...]
    repeats: tuple[float, ...]

    def __init__(
        self,
        series: Mapping[str, Series | Iterable[object]] | Iterable[object],
        step_hours: object = 1,
        labels: Iterable[object] = (),
        weights: Iterable[object] = (),
        years: Iterable[Iterable[Any]] = (),
        repeats: Iterable[object] = (),
    ) -> None:
        named = _by_name(series)
        object.__setattr__(self, "series", {str(name): Series.of(values) for name, values in named.items()})
        object.__setattr__(self, "step_hours", as_amount(step_hours))
        object.__setattr__(self, "labels", tuple(str(label) for label in labels))
        object.__setattr__(self, "weights", tuple(read_field("weights", as_positive, weight) for weight in weights))
        object.__setattr__(self, "years", _as_years(years))
        object.__setattr__(self, "repeats", tuple(read_field("repeats", as_positive, times) for times in repeats))
        lengths = {len(values.counts) for values in self.series.values()}
        if len(lengths) != 1 or 0 in lengths or (self.labels and len(self.labels) not in lengths):
            raise InputError("a profile needs at least one step, and series of equal length.")
        if self.steps > MAX_STEPS or self.steps * len(self.series) > MAX_VALUES:
            raise InputError(f"a profile may have at most {MAX_STEPS:,} steps and {MAX_VALUES:,} values.")
        if not self.step_hours:
            raise InputError("`step_hours` must be more than 0.")
        for name, values in (("weights", self.weights), ("repeats", self.repeats)):
            if values and len(values) != self.steps:
                raise InputError(f"there are {len(values):,} {name} for {self.steps:,} steps.")
        if self.years and (counted := sum(year.steps for year in self.years)) != self.steps:
            raise InputError(f"the weather years have {counted:,} steps, and the profile has {self.steps:,}.")
        if len({year.name for year in self.years}) < len(self.years):
            raise InputError("two weather years have the same name.")

    @property
    def steps(self) -> int:
        return len(next(iter(self.series.values())).counts)

    def with_series(self, more: Mapping[str, Series]) -> Profile:
        """Return this profile with further series of its own length."""
        return edited(self, series={**self.series, **more})

    def factors(self, name: str | None) -> Any:
        """A series as an array of floats. Without a name, all 1."""
        np = lazy("numpy")
        if name is None:
            return np.ones(self.steps)
        return self.series[name].floats

    @cached_property
    def durations(self) -> Any:
        """How many hours each step lasts."""
        np = lazy("numpy")
        return float(self.step_hours) * (np.array(self.weights) if self.weights else np.ones(self.steps))

    @cached_property
    def occurrences(self) -> Any:
        """How many times each step counts."""
        np = lazy("numpy")
        return np.array(self.repeats) if self.repeats else np.ones(self.steps)

    @cached_property
    def hours_in_year(self) -> Any:
        """What each step counts for in its own weather year."""
        return self.durations * self.occurrences

    @property
    def is_even(self) -> bool:
        """Whether every step counts for `step_hours` in the metrics."""
        return not (self.weights or self.years or self.repeats)

    @cached_property
    def year_starts(self) -> Any:
        """The first step of each weather year, and then the end. Without weather years the profile is one."""
        return lazy("numpy").cumsum([0, *([year.steps for year in self.years] or [self.steps])])

    @cached_property
    def year_shares(self) -> Any:
        weights = lazy("numpy").array([year.weight for year in self.years] or [1.0])
        return weights / weights.sum()

    @cached_property
    def hours(self) -> Any:
        """What each step counts for in the metrics."""
        np = lazy("numpy")
        return self.hours_in_year * np.repeat(self.year_shares, np.diff(self.year_starts))
