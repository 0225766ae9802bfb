"""Whether a result meets the study's standard."""

from __future__ import annotations

from collections.abc import Mapping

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
