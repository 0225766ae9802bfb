"""A figure with its guaranteed bounds and, where sampling contributed, its confidence interval."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .stored import stored

ROUNDING = 1e-13
"""Bounds that are not exact are moved outward by this share, to cover floating-point error.

See docs/guarantees.md, "Rounding".
"""

OF_HISTORIES = ("lolev", "lold", "eue_p95", "eue_cvar95")
"""The metrics that need the steps in order."""

_NARROW = 0.1  # the middle of such bounds is within a tenth of the truth, wherever that lies between them
_ROUGH = 0.25  # an estimate whose half-width is a larger share of it has not even one digit


@stored("Metric")
@dataclass(frozen=True)
class Metric:
    """`lower` and `upper` are guaranteed, and infinite where nothing is.

    Without `ci95`, `value` is their middle, or the first that is finite if they are far apart.
    """

    value: float
    lower: float
    upper: float
    ci95: tuple[float, float] | None = None

    @staticmethod
    def between(lower: float, upper: float) -> Metric:
        lower = min(lower, upper)
        middle = Metric(float(lower + upper) / 2, float(lower), float(upper))
        if not middle.is_wide:
            return middle
        return replace(middle, value=next(filter(math.isfinite, (middle.lower, middle.upper)), 0.0))

    @property
    def middle(self) -> float:
        return sum(self.likely) / 2

    @property
    def is_wide(self) -> bool:
        """Whether the guaranteed bounds are too far apart for their middle to mean anything."""
        gap = self.upper - self.lower
        return gap == math.inf or gap > _NARROW * (abs(self.upper) + abs(self.lower))

    @property
    def has_estimate(self) -> bool:
        """Whether `value` is an estimate, and not just a bound."""
        return self.ci95 is not None or not self.is_wide

    @property
    def is_known(self) -> bool:
        """Whether `value` is good enough to be printed or ranked. Otherwise only the range means anything."""
        return self.has_estimate and self.relative_width <= _ROUGH

    def negated(self) -> Metric:
        if self == Metric.between(self.lower, self.upper):
            return Metric.between(0 - self.upper, 0 - self.lower)
        return Metric(0 - self.value, 0 - self.upper, 0 - self.lower, self.ci95 and (-self.ci95[1], -self.ci95[0]))

    def scaled(self, factor: float, offset: float = 0.0) -> Metric:
        """`factor` is 0 or more."""
        value, lower, upper, low, high = (
            factor * x + offset for x in (self.value, self.lower, self.upper, *self.likely)
        )
        return Metric(value, lower, upper, self.ci95 and (low, high))

    def less(self, other: Metric) -> Metric:
        """Confidence intervals combine end to end. The difference has an estimate only if both sides have one."""
        sure = Metric.between(self.lower - other.upper, self.upper - other.lower)
        if not (self.has_estimate and other.has_estimate):
            return sure
        if not (self.ci95 or other.ci95):
            return replace(sure, value=self.value - other.value)
        ends = self.likely[0] - other.likely[1], self.likely[1] - other.likely[0]
        return replace(sure, value=self.value - other.value, ci95=ends)

    def clipped(self, least: float, most: float) -> Metric:
        """With every figure moved into the range that is possible."""
        if least <= self.lower and self.upper <= most:
            return self
        value, lower, upper, low, high = (
            min(max(figure, least), most) for figure in (self.value, self.lower, self.upper, *self.likely)
        )
        if self.ci95 is None:
            return Metric(value, lower, upper) if self.has_estimate else Metric.between(lower, upper)
        return Metric(value, lower, upper, (low, high)) if low < high else Metric.between(lower, upper)

    @property
    def likely(self) -> tuple[float, float]:
        return self.ci95 or (self.lower, self.upper)

    @property
    def half_width(self) -> float:
        """Of the confidence interval if there is one, else of the bounds."""
        low, high = self.likely
        return (high - low) / 2

    @property
    def relative_width(self) -> float:
        """The half-width over the value, which is what `rtol` limits."""
        if not self.half_width:
            return 0.0
        return self.half_width / abs(self.value) if 0 < abs(self.value) < math.inf else math.inf

    def within(self, other: Metric) -> Metric:
        """This metric, narrowed by the other's guaranteed bounds."""
        upper = min(self.upper, other.upper)
        lower = min(max(self.lower, other.lower), upper)
        if self.ci95 is None:
            return Metric.between(lower, upper)
        # An estimate outside the bounds moves in with its interval, which must not look narrower for it.
        value = min(max(self.value, lower), upper)
        low, high = (min(max(end + (value - self.value), lower), upper) for end in self.ci95)
        if low == high:
            return Metric.between(lower, upper)
        return Metric(value, lower, upper, (low, high))


def combine(function: Callable[[Sequence[float]], float], metrics: Sequence[Metric]) -> Metric:
    """Apply a function that never falls as an argument rises. Confidence intervals combine end to end."""
    lower, upper = function([m.lower for m in metrics]), function([m.upper for m in metrics])
    if lower != upper:
        lower, upper = lower - abs(lower) * 1e-15, upper + abs(upper) * 1e-15
    if all(metric.ci95 is None for metric in metrics):
        return Metric.between(lower, upper)
    low, high = (function([metric.likely[end] for metric in metrics]) for end in (0, 1))
    return Metric(function([metric.value for metric in metrics]), lower, upper, (low, high))


def targeted(metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    """Those that the tolerance applies to."""
    return {name: metric for name, metric in metrics.items() if name not in OF_HISTORIES}


def widest(metrics: Mapping[str, Metric]) -> float:
    return max(metric.relative_width for metric in targeted(metrics).values())


def as_json(values: Any, indent: int | None = None) -> str:
    """JSON has no word for infinity, so a missing bound is written as a number too large for a float."""
    text = json.dumps(values, indent=indent)
    return re.sub(r'("(?:[^"\\]|\\.)*")|Infinity', lambda found: found[1] or "1e999", text)


def read_metrics(spelt: Mapping[str, Any]) -> dict[str, Metric]:
    """From JSON."""
    return {name: Metric(**{**m, "ci95": m["ci95"] and tuple(m["ci95"])}) for name, m in spelt.items()}
