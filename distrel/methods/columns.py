"""A figure in a result's table: its column, and those of its bounds and its interval."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..flow.jit import Array
from ..model.metric import Metric
from .search import Columns


def figure_columns(
    name: str, value: Array, lower: Array, upper: Array, interval: tuple[Array, Array] | None = None
) -> Columns:
    """An estimate outside its bounds moves in, and its interval reaches that much further.

    A sample that saw nothing proves nothing, so an interval without width gives way to the bounds.
    """
    inside = np.clip(value, lower, upper)
    columns = {name: inside, f"{name}_lower": lower, f"{name}_upper": upper}
    if interval is not None:
        low = np.clip(interval[0] + np.minimum(inside - value, 0), lower, upper)
        high = np.clip(interval[1] + np.maximum(inside - value, 0), lower, upper)
        columns[f"{name}_ci95_low"] = np.where(low < high, low, lower)
        columns[f"{name}_ci95_high"] = np.where(low < high, high, upper)
    return columns


def supplied_columns(deficit: Columns) -> Columns:
    """`p_supplied`, from the columns of `p_deficit`."""
    opposite = {"": "", "_lower": "_upper", "_upper": "_lower", "_ci95_low": "_ci95_high", "_ci95_high": "_ci95_low"}
    return {
        f"p_supplied{end}": 1 - deficit[f"p_deficit{other}"]
        for end, other in opposite.items()
        if f"p_deficit{other}" in deficit
    }


def metric_columns(name: str, metrics: Sequence[Metric]) -> Columns:
    """Return a column with a metric in each row. A row that was not sampled has its bounds as its interval."""
    value, lower, upper, low, high = (
        np.array([[m.value, m.lower, m.upper, *m.likely] for m in metrics]).reshape(-1, 5).T
    )
    columns = {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
    if any(metric.ci95 for metric in metrics):
        columns |= {f"{name}_ci95_low": low, f"{name}_ci95_high": high}
    return columns
