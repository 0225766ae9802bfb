"""Turns a search's details into the result's tables, in the user's ids and units."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..flow.jit import Array
from ..methods.columns import figure_columns, supplied_columns
from ..methods.details import ESTIMATE, SURE, VARIANCE, Details, Tally
from ..methods.sampling.estimator import Z
from ..methods.search import Columns
from ..model.facts import demand_by_step
from ..model.metric import ROUNDING, Metric
from ..model.profile import Profile
from ..model.ranking import ranks
from ..model.study import Study
from ..problems.builder import demand_at
from ..problems.cases import Calendar
from ..problems.maintenance import placements
from ..problems.problem import Problem

_LISTED_CUTS = 100  # the likeliest, and as many that lose the most


def _bounded(
    name: str, which: int, values: Array, undecided: Array, details: Details, most: float = math.inf
) -> Columns:
    """A column, its guaranteed bounds and, if sampled, its interval. `which` is 0 for a probability."""
    sure, value = values[:, SURE][:, which], values[:, ESTIMATE][:, which]
    margin = ROUNDING if undecided[which] else 0.0
    lower, upper = (np.minimum(sure * (1 - margin), most), np.minimum((sure + undecided[which]) * (1 + margin), most))
    if not details.sampled:
        return figure_columns(name, value, lower, upper)
    spread, unseen = Z * np.sqrt(values[:, VARIANCE][:, which]), details.unseen[which]
    return figure_columns(
        name, value, lower, upper, (value - spread, value + unseen / 2 + np.hypot(spread, unseen / 2))
    )


def _members(study: Study, keys: Array) -> Columns:
    nodes, links = study.network.nodes, study.network.links
    bits = np.unpackbits(keys, axis=1)
    return {
        "nodes": [[nodes[i].id for i in np.flatnonzero(row[: len(nodes)])] for row in bits],
        "links": [[links[i].id for i in np.flatnonzero(row[len(nodes) :])] for row in bits],
    }


def trouble_tables(
    study: Study, details: Details, metrics: dict[str, Metric], exact: bool, hours: float
) -> dict[str, Columns]:
    """Over a profile, each figure is an average over its hours."""
    nodes, links = study.network.nodes, study.network.links
    places = np.zeros((len(nodes) + len(links) + 1, 6))
    if tally := details.tallies.get("places"):
        places[tally.keys[:, 0]] = tally.values
    cuts = details.tallies.get("cuts") or Tally(np.zeros((0, 1), np.uint8), np.zeros((0, 6)))
    amounts = study.analysis == "adequacy"
    undecided = np.array([1 - places[-1, 0] + ROUNDING, 0]) if details.sampled else details.unseen
    if amounts:
        undecided = np.array([metric.upper for metric in metrics.values()]) - places[-1, SURE]
    undecided = np.zeros(2) if exact else np.maximum(undecided, 1e-300) / hours
    per_hour = np.repeat([1 / hours, 1 / hours**2], [4, 2])
    places, listed = places * per_hour, cuts.values * per_hour
    details = Details(sampled=details.sampled, unseen=details.unseen / hours)
    by_node = _bounded("p_deficit", 0, places[: len(nodes)], undecided, details, 1)
    by_link = _bounded("p_critical", 0, places[len(nodes) : -1], undecided, details, 1)
    likeliest, costliest = np.argsort(-listed[:, ESTIMATE].T, axis=1, kind="stable")
    order = likeliest[(np.arange(len(listed)) < _LISTED_CUTS) | np.isin(likeliest, costliest[: _LISTED_CUTS * amounts])]
    dropped = places[-1, SURE] - listed[:, SURE].sum(axis=0)  # cuts too unlikely to keep track of
    undecided_of_cut = undecided + dropped * (dropped > 1e-12 * places[-1, SURE])
    by_cut = _bounded("probability", 0, listed[order], undecided_of_cut, details, 1)
    if amounts:
        by_link |= _bounded("eud_when_critical", 1, places[len(nodes) : -1], undecided, details)
        by_cut |= _bounded("eud", 1, listed[order], undecided_of_cut, details)
    low, high = ("_ci95_low", "_ci95_high") if details.sampled else ("_lower", "_upper")
    chances = list(zip(by_cut[f"probability{low}"].tolist(), by_cut[f"probability{high}"].tolist(), strict=True))
    tied = np.array([rank.is_tied for rank in ranks(chances, is_complete=False)], np.bool_)
    ends = {"from": [link.start for link in links], "to": [link.end for link in links]}
    return {
        "nodes": {"id": [node.id for node in nodes], **by_node, **supplied_columns(by_node)},
        "links": {"id": [link.id for link in links], **ends, **by_link},
        "cuts": {"rank": np.arange(1, len(order) + 1), **_members(study, cuts.keys[order]), **by_cut, "tied": tied},
    }


def _sorted(details: Details, name: str) -> tuple[Array, Array]:
    tally = details.tallies.get(name) or Tally(np.zeros((0, 1)), np.zeros((0, 6)))
    order = np.argsort(tally.keys[:, 0])
    return tally.keys[order, 0], tally.values[order]


def flow_table(details: Details, exact: bool) -> Columns:
    flows, values = _sorted(details, "flows")
    keep = values[:, :4].any(axis=1)
    flows, values = flows[keep], values[keep]
    undecided = np.array([0 if exact else max(1 - values[:, 0].sum(), 0) + ROUNDING, 0], float)
    at_least = np.cumsum(values[::-1], axis=0)[::-1]
    return {
        "flow": flows,
        **_bounded("probability", 0, values, undecided, details, 1),
        **_bounded("p_at_least", 0, at_least, undecided, details, 1),
    }


def _total_demand(study: Study, times: Array) -> Array:
    nodes = study.network.nodes
    points = sorted({time for node in nodes for time, _ in node.demand_curve})
    totals = [float(sum(demand_at(node.demand_curve, t) for node in nodes if node.demand_curve)) for t in points]
    fixed = sum(node.demand.mean for node in nodes)
    return (np.interp(times, [float(point) for point in points], totals) + fixed) * float(study.load_scale)


def time_tables(study: Study, details: Details) -> tuple[dict[str, Columns], dict[str, Metric], list[str]]:
    """The tables of a critical time, the figures that follow from them, and notes on those."""
    times, values = _sorted(details, "times")
    undecided, chances = details.unseen * [1, 0], values[:, 0]
    points = [float(time) for node in study.network.nodes for time, _ in node.demand_curve]
    span = np.array([min(points), max(points)])
    capacity = _total_demand(study, times)
    distribution = {
        "time": times,
        "capacity": capacity,
        **_bounded("probability", 0, values, undecided, details, 1),
        **_bounded("cumulative", 0, np.cumsum(values, axis=0), undecided, details, 1),
    }
    risk = (1 - study.confidence) * (1 + 1e-12)
    # The latest T with Pr[critical time >= T] >= confidence, with the undecided states first or last.
    latest = np.searchsorted(np.cumsum(chances), [risk - undecided[0], risk], "right")
    safe = np.where([undecided[0] > risk, False], -math.inf, np.append(times, math.inf)[latest])
    notes = (
        ["Demand is met at this confidence beyond the last point of the demand curves."] if safe[0] == math.inf else []
    )
    if safe[1] == -math.inf:
        notes.append("Demand is not met at this confidence even at the start.")
    figures = {
        "safe_time": Metric.between(*np.clip(safe, *span)),
        "safe_capacity": Metric.between(*_total_demand(study, safe)),
        "mean_capacity": Metric.between(*(math.fsum(capacity * chances) + undecided[0] * _total_demand(study, span))),
    }
    sets = details.tallies.get("sets") or Tally(np.zeros((0, 9), np.uint8), np.zeros((0, 6)))
    return (
        {"critical_time": distribution, "critical_sets": _set_table(study, sets, undecided, details)},
        figures,
        notes,
    )


def _set_table(study: Study, sets: Tally, undecided: Array, details: Details) -> Columns:
    """Doulliez's figure 6: for each critical set, likeliest first, the chance that it is critical by each time."""
    times = np.ascontiguousarray(sets.keys[:, :8]).view(np.float64).ravel()
    _, which = np.unique(sets.keys[:, 8:], axis=0, return_inverse=True)
    rank = np.argsort(np.argsort(-np.bincount(which.ravel(), sets.values[:, 0]), kind="stable"))[which.ravel()]
    order = np.lexsort((times, rank))
    parts = np.split(sets.values[order], np.flatnonzero(np.diff(rank[order])) + 1)
    return {
        "set": rank[order] + 1,
        **_members(study, sets.keys[order, 8:]),
        "time": times[order],
        "probability": sets.values[order, 0],
        **_bounded("cumulative", 0, np.concatenate([np.cumsum(part, axis=0) for part in parts]), undecided, details, 1),
    }


def step_table(study: Study, calendar: Calendar, details: Details) -> Columns:
    profile, steps = study.load_profile, details.steps
    assert profile and steps is not None
    columns = {
        "step": np.arange(1, profile.steps + 1),
        "label": profile.labels or [""] * profile.steps,
        "demand": demand_by_step(study),
    }
    for metric, name in enumerate(("lolp", "eud")):
        for part, suffix in enumerate(("", "_lower", "_upper")):
            columns[name + suffix] = steps[calendar.distinct, metric, part]
    if not profile.is_even:
        columns["hours"] = profile.hours
    if details.risk_without_storage is not None:
        columns["lolp_without_storage"] = details.risk_without_storage
    return columns


def year_table(profile: Profile, calendar: Calendar, details: Details) -> Columns:
    """Each weather year's own metrics."""
    assert details.steps is not None
    spans = [slice(*ends) for ends in itertools.pairwise(profile.year_starts)]
    hours = np.array([np.bincount(calendar.distinct[s], profile.hours_in_year[s], len(calendar.hours)) for s in spans])
    columns = {"year": [year.name for year in profile.years], "weight": profile.year_shares}
    for which, name in enumerate(("lole", "eue")):
        value, lower, upper = (hours @ details.steps[:, which]).T
        margin = ROUNDING * (lower < upper)
        interval = None
        if details.sampled and details.step_variance is not None:
            unseen = details.unseen[which] / profile.year_shares
            spread = unseen / 2 + np.hypot(Z * np.sqrt(hours**2 @ details.step_variance[:, which]), unseen / 2)
            interval = value - spread, value + spread
        upper = np.minimum(upper * (1 + margin), hours.sum(axis=1) if name == "lole" else math.inf)
        columns |= figure_columns(name, value, np.minimum(lower * (1 - margin), upper), upper, interval)
    return columns


def variable_table(problems: list[Problem | None]) -> Columns:
    """A row for each level of each variable of the log's `lower` and `upper`."""
    parts = [[np.zeros(0, kind) for kind in (np.int32, np.int32, object, np.int32, float, float)]]
    for case, problem in enumerate(problems):
        if problem:
            count = problem.levels.start[problem.variables]
            owner = problem.owner[:count]
            parts.append(
                [
                    np.full(count, case, np.int32),
                    owner.astype(np.int32),
                    np.array(problem.labels, object)[owner],
                    (np.arange(count) - problem.bottom[owner]).astype(np.int32),
                    (problem.levels.value[:count] + np.array(problem.shifts, np.int64)[owner]) / float(problem.scale),
                    problem.levels.probability[:count],
                ]
            )
    names = ("case", "variable", "name", "index", "level", "probability")
    return {name: np.concatenate(column) for name, column in zip(names, zip(*parts, strict=True), strict=True)}


def maintenance_table(study: Study) -> dict[str, Columns]:
    """Return where the maintenance that had only a length was placed, in the first weather year that has it."""
    placed, profile = {name: spans[0] for name, spans in placements(study).items() if spans}, study.load_profile
    if not placed or not profile:
        return {}
    first, end = np.array([*placed.values()], np.int64).T
    labels = [profile.labels[step] if profile.labels else "" for step in first]
    return {"maintenance": {"id": [*placed], "step": first + 1, "label": labels, "steps": end - first}}
