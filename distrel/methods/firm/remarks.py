"""What goes with a firm amount: the curve of the risk, and notes on a credit that is not what the change is worth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.facts import total_supply
from ...model.metric import Metric
from ...model.phrases import plain
from ...model.study import Study
from ..columns import metric_columns
from ..search import Columns


def risk_curve(name: str, points: Sequence[tuple[float, Metric]]) -> Columns:
    """Return the table of a metric at some firm supplies."""
    points = sorted(points, key=lambda point: point[0])
    return {
        "firm_supply": np.array([supply for supply, _ in points], float),
        **metric_columns(name, [m for _, m in points]),
    }


def credit_notes(study: Study, metric: str, target: Metric, credit: Metric) -> list[str]:
    """`target` is the risk of the system that the other is brought level with."""
    assert study.credit
    is_elcc = study.credit.measure == "elcc"
    if target.upper == 0 and is_elcc:
        return [
            "The unchanged system has no risk, so this credit includes all the headroom that it had already. "
            "Give it outage data, or raise `load_scale` until it has some risk."
        ]
    if target.upper == 0:
        return [
            "The changed system has no risk, so this credit is the least firm supply that leaves none, however "
            "large the change. Give it outage data, or raise `load_scale` until it has some risk."
        ]
    added = total_supply(study.credit.study) - total_supply(study)
    is_above_size = 0 < added * (1 + 1e-6) < credit.likely[0]
    loss, unmet, _ = study.metric_names
    if metric == loss and (is_above_size or not study.load_profile):
        return [
            f"`{loss}` moves in jumps, so a credit by it includes the system's own distance to its next jump. "
            f"`{unmet}` has no jumps."
        ]
    if is_above_size:
        return [
            f"The credit is more than the {plain(added, study.unit, 6)} that the change adds. The firm amount may go, "
            "in part, to nodes that have headroom of their own. `at` chooses where it goes."
        ]
    return []
