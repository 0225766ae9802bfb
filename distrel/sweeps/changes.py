"""Each scenario's change from the baseline, and the ranking by it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from ..model.metric import Metric, as_json, read_metrics
from ..model.options import Options
from ..model.phrases import NOT_KNOWN
from ..model.ranking import ranks
from ..model.result import Result
from ..runs.arrow import Nullable, Texts
from ..runs.folder import write_atomically

Changes = dict[str, Metric]
RANKED = {
    "eue": 1,
    "eud": 1,
    "firm_need": 1,
    "credit": -1,
    "mean_flow": -1,
    "mean_critical_time": -1,
    "contingency_risk": 1,
}
"""The metrics that scenarios are ranked by, each with 1 if less is better."""
_FINE_ENOUGH = 0.1  # a tolerance at which guaranteed bounds stand for an estimate
_LOOSER = 5  # times the tolerance, as a share of the change itself


class Baseline(NamedTuple):
    name: str
    result: Result | None
    cost: float


def plain_changes(baseline: Result, result: Result) -> Changes:
    """From the two results alone."""
    return {
        name: metric.less(baseline.metrics[name]) for name, metric in result.metrics.items() if name in baseline.metrics
    }


def times_too_wide(changes: Changes, tolerance: float) -> float:
    return max((changes[name].relative_width for name in RANKED if name in changes), default=0) / (_LOOSER * tolerance)


def needs_sample(changes: Changes, options: Options) -> bool:
    """Guaranteed changes stay so. A tighter tolerance is the way to part those."""
    is_sampled = any(changes[name].ci95 for name in changes.keys() & {"eud", "eue"})
    return is_sampled and options.may_sample and times_too_wide(changes, options.tolerance) > 1


def read_changes(path: Path) -> Changes | None:
    try:
        return read_metrics(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def write_changes(path: Path, changes: Changes) -> None:
    spelt = {name: asdict(metric) for name, metric in changes.items()}
    write_atomically(path, as_json(spelt).encode(), durable=False)


def metric_columns(found: list[Mapping[str, Metric]], suffix: str = "") -> dict[str, Any]:
    columns = {}
    for name in dict.fromkeys(name for metrics in found for name in metrics):
        cells = [
            (m.value, m.lower, m.upper, *(m.ci95 or (None, None))) if (m := f.get(name)) else (None,) * 5 for f in found
        ]
        for end, column in zip(
            ("", "_lower", "_upper", "_ci95_low", "_ci95_high"), zip(*cells, strict=True), strict=True
        ):
            columns[name + suffix + end] = Nullable(column)
    return columns


def _is_rankable(result: Result, key: str) -> bool:
    """A figure near 0 may meet the tolerance with bounds that are far apart for its size."""
    metric = result.metrics[key]
    if result.status == "stopped":
        return metric.is_known
    return metric.has_estimate or result.settings["rtol"] <= _FINE_ENOUGH


def _why_unranked(key: str, result: Result, change: Metric | None, baseline: Result | None) -> str | None:
    if change is None or baseline is None:
        return "it has no change from the baseline"
    if change.ci95 and change.is_known:  # shared samples have found it, though the two runs may not have
        return None
    for whose, own in (("its", result), ("the baseline's", baseline)):
        if not _is_rankable(own, key):
            remedy = "a longer time_limit" if own.status == "stopped" else "a smaller rtol"
            return f"{whose} {key} is {NOT_KNOWN}; try {remedy}"
    return None


def _rank_columns(gains: dict[int, Metric], unranked: list[str | None], baselines: list[Baseline]) -> dict[str, Any]:
    """Rank the scenarios of each baseline apart. One is `tied` if its interval meets that of any other of them."""
    rivals: dict[str, list[int]] = {}
    for number in sorted((number for number in gains if not unranked[number]), key=lambda number: -gains[number].value):
        rivals.setdefault(baselines[number].name, []).append(number)
    places, tied = dict[int, int](), set[int]()
    for order in rivals.values():
        places |= {number: place for place, number in enumerate(order, 1)}
        found = zip(order, ranks([gains[number].likely for number in order]), strict=True)
        tied |= {number for number, rank in found if rank.is_tied}
    return {
        "rank": Nullable(places.get(number) for number in range(len(unranked))),
        "tied": [number in tied for number in range(len(unranked))],
        "unranked": Texts(unranked),
    }


def change_columns(
    results: list[Result | None],
    changes: list[Changes],
    costs: list[float | None],
    baselines: list[Baseline],
    lost_load: float | None,
) -> dict[str, Any]:
    columns = metric_columns([*changes], "_change")
    key = next((name for name in RANKED if any(name in each for each in changes)), None)
    if key is None:
        return columns
    gains = {n: each[key].negated() if RANKED[key] > 0 else each[key] for n, each in enumerate(changes) if key in each}
    if any(cost is not None for cost in costs):
        columns["cost"] = Nullable(costs)
    if lost_load is not None and key in ("eue", "eud"):
        for number, gain in gains.items():
            gains[number] = gain.scaled(lost_load, baselines[number].cost - (costs[number] or 0))
        columns |= metric_columns([{"net_benefit": gains[n]} if n in gains else {} for n in range(len(changes))])
    unranked = [
        _why_unranked(key, result, change.get(key), baseline.result) if result else "it has no result"
        for result, change, baseline in zip(results, changes, baselines, strict=True)
    ]
    if len({baseline.name for baseline in baselines}) > 1:
        columns["baseline"] = Texts(baseline.name for baseline in baselines)
    return columns | _rank_columns(gains, unranked, baselines)
