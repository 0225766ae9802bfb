"""The tables of who is short, when and why."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..flow.jit import Array
from ..judges.transport.kernels import AREAS, FULL, NETWORK, NODES, OUT, SAVED, STEPS, SUPPLY
from ..methods.columns import figure_columns
from ..methods.details import Attribution
from ..methods.search import Columns
from ..model.dates import months_of
from ..model.metric import Metric
from ..model.phrases import column_metric
from ..model.study import Study
from .arrow import Texts

_WORST_STEPS = 24


def _columns(
    found: Attribution, names: Mapping[str, int], rows: Array, into: Array | None = None, sure: Array | None = None
) -> Columns:
    """For each name, the chance (0) or the amount (1) of these rows, with its bounds and any interval.

    `into` adds the rows up into fewer, and `sure` is [3, rows, 2]: a value and bounds that are known already.
    """

    def summed(values: Array) -> Array:
        return values if into is None else np.array([np.bincount(into, column) for column in values.T]).T

    lower = summed(found.lower[rows])
    upper = summed(found.upper[rows] - found.unlisted) + found.unlisted
    value = lower if found.unlisted.any() else (lower + upper) / 2
    may_fall = bool(found.harm[rows].any() or (lower < 0).any())
    if may_fall:
        lower = lower - np.outer(found.harm[rows], [0, 1])
    if sure is not None:
        upper = np.minimum(upper, summed(sure[2]))
        value, lower = summed(sure[0]), np.minimum(np.maximum(lower, summed(sure[1])), upper)
    upper, interval = np.maximum(upper, lower), None
    if found.sampled:
        value, low, high = found.sampled.intervals(summed(found.sampled.sums[rows]), is_signed=may_fall)
        interval = low, high + found.unseen
    both = figure_columns("", value, lower, upper, interval)
    return {name + end: values[:, which] for name, which in names.items() for end, values in both.items()}


def _when(study: Study, found: Attribution, steps: Columns) -> tuple[dict[str, Columns], list[str]]:
    profile = study.load_profile
    assert profile
    rows, hours = np.arange(*found.first[STEPS:]), profile.hours
    sure = hours * np.array([[steps[name + end] for name in ("lolp", "eud")] for end in ("", "_lower", "_upper")])
    sure, worst = sure.transpose(0, 2, 1), np.argsort(-steps["eud"], kind="stable")[:_WORST_STEPS]
    worst = worst[steps["eud"][worst] > 0]
    figures = _columns(found, {"lolp": 0, "eud": 1}, rows[worst], sure=sure[:, worst])
    named = {"step": worst + 1, "label": [steps["label"][step] for step in worst], "demand": steps["demand"][worst]}
    tables = {"worst_steps": named | {name: values / hours[worst] for name, values in figures.items()}}
    months, notes = months_of(profile)
    if months:
        number = {month: index for index, month in enumerate(dict.fromkeys(months))}
        into = np.array([number[month] for month in months])
        tables["months"] = {"month": Texts(number), **_columns(found, {"lole": 0, "eue": 1}, rows, into, sure)}
    return tables, notes


def _narrower(first: Metric, second: Metric) -> Metric:
    """Of two figures for one thing. A guarantee is worth twice the width."""
    return min(
        first.within(second), second.within(first), key=lambda metric: metric.half_width * (1 + bool(metric.ci95))
    )


def _causes(found: Attribution, unmet: str, total: Metric) -> dict[str, Metric]:
    """The unmet demand that a perfect network would leave, and the rest."""
    columns = _columns(found, {unmet: 1}, np.array([SUPPLY, NETWORK]))
    supply, network = (
        column_metric({name: float(values[row]) for name, values in columns.items()}, unmet) for row in (0, 1)
    )
    if found.plate:
        supply = _narrower(supply, found.plate[unmet])
        network = _narrower(network, total.less(supply))
    return {f"{unmet}_supply": supply, f"{unmet}_network": network}


def answer_tables(
    study: Study, found: Attribution, tables: Mapping[str, Columns], metrics: Mapping[str, Metric]
) -> tuple[dict[str, Columns], dict[str, Metric], list[str]]:
    """The run's `tables` that gain columns, and the new ones. Then the figures, and notes."""
    loss, unmet, _ = study.metric_names
    both, hours = (
        {loss: 0, unmet: 1},
        float(study.load_profile.hours.sum()) if study.load_profile else 1,
    )

    def block(number: int, names: Mapping[str, int]) -> Columns:
        return _columns(found, names, np.arange(*found.first[number : number + 2]))

    links = block(FULL, {"p_full": 0, "eud_when_full": 1}) | block(OUT, {"p_out": 0, "eud_when_out": 1})
    ids, kinds = ([component[part] for component in found.components] for part in (0, 1))
    answers = {
        "nodes": tables["nodes"] | block(NODES, both),
        "links": tables["links"] | {name: values / hours for name, values in links.items()},
        "areas": {"id": found.areas, **block(AREAS, both)},
        "components": {"id": ids, "kind": kinds, **block(SAVED, {f"{unmet}_saved_if_firm": 1})},
    }
    when, notes = _when(study, found, tables["steps"]) if study.load_profile else ({}, [])
    return answers | when, _causes(found, unmet, metrics[unmet]), notes
