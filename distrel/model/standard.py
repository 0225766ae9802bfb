"""Whether a result meets the study's standard."""

from __future__ import annotations

import math
from collections.abc import Mapping

from .capacity import capacity_of, usual_peak
from .facts import mean_demand
from .metric import Metric
from .study import Study

_WARY = 1.5  # times a 95% interval. The run looks again and again, and must not take a lucky look for a verdict.
_SAME = 1e-12  # an exact value this near to the limit equals it but for round-off


def as_limit(study: Study) -> tuple[str, float]:
    """The standard's metric and its limit, with a share turned into an amount."""
    assert study.standard
    ((name, limit),) = study.standard.items()
    return (study.metric_names[1], limit * mean_demand(study)) if name.endswith("share") else (name, limit)


def share_of_demand(study: Study, metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    _, unmet, share = study.metric_names
    if unmet not in metrics or not (demand := mean_demand(study)):
        return {}
    return {share: metrics[unmet].scaled(1 / demand)}


def verdict(limit: float, metric: Metric) -> str:
    low, high = metric.lower, metric.upper
    if metric.ci95:
        likely = [metric.value + _WARY * (end - metric.value) for end in metric.ci95]
        low, high = max(low, likely[0]), min(high, likely[1])
    if high <= limit or (low == high and high <= limit * (1 + _SAME)):
        return "met"
    return "missed" if low > limit else "undecided"


def margins(study: Study, metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    """Return the firm need as a share of the peak demand, and the reserve margin that it makes."""
    if "firm_need" not in metrics or (peak := usual_peak(study)) <= 0:
        return {}
    need, capacity = metrics["firm_need"], capacity_of(study).dependable
    found = {"need_over_peak": need.scaled(1 / peak)}
    if math.isfinite(capacity):
        found["reserve_margin"] = need.scaled(1 / peak, capacity / peak - 1)
    return found
