"""The places that figures may hold in a ranking, given their errors."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .phrases import column_metric

_ROUND_OFF = 1e-12  # exact figures this near are equal
TIED_RANKS = "A range of ranks marks rows that cannot be told apart. A smaller --rtol, or more time, may part them."


class Rank(NamedTuple):
    """The largest figure is first. `worst` is infinite if any number of rows that are not listed could come before."""

    best: int
    worst: float

    @property
    def is_tied(self) -> bool:
        return self.best < self.worst

    def __str__(self) -> str:
        if not self.is_tied:
            return f"{self.best:,}"
        return f"{self.best:,} or below" if self.worst == math.inf else f"{self.best:,} to {self.worst:,}"


def ranks(ranges: Sequence[tuple[float, float]], is_complete: bool = True) -> list[Rank]:
    """Unless the list `is_complete`, a figure that it lacks may be as large as its narrowest range is wide."""
    unlisted = 0.0 if is_complete else min((high - low for low, high in ranges), default=0.0)
    widened = [(low - _ROUND_OFF * abs(low), high + _ROUND_OFF * abs(high)) for low, high in ranges]
    lows, highs = sorted(low for low, _ in widened), sorted(high for _, high in widened)
    found = []
    for low, high in widened:
        surely_above, surely_below = len(lows) - bisect_right(lows, high), bisect_left(highs, low)
        found.append(Rank(surely_above + 1, math.inf if unlisted and low <= unlisted else len(lows) - surely_below))
    return found


def top_rows(
    rows: Sequence[Mapping[str, Any]], column: str, most: int, is_complete: bool = True
) -> list[dict[str, Any]]:
    """The rows of a table that are largest in this column and not 0, each with its `rank` among all the rows."""
    rows = [row for row in rows if row.get(column) is not None]
    found = ranks([column_metric(row, column).likely for row in rows], is_complete)
    order = sorted((number for number, row in enumerate(rows) if row[column]), key=lambda n: -rows[n][column])
    return [{**rows[number], "rank": found[number]} for number in order[:most]]
