"""The sections on firm amounts, on maintenance, and on how the system runs."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ..model.phrases import LABELS, brief, column_metric, plain, unit_of, with_error
from ..model.result import Result
from ..model.standard import as_limit
from ..model.study import Study
from .canvas import BLUE, ORANGE, figure, logarithmic
from .markup import Cell, Row, figure_of, table, text, titled

_MOST_ROWS = 40


def _risk_curve(result: Result, study: Study) -> Iterator[str]:
    name, limit = as_limit(study)
    rows = [row for row in result.rows_of("risk_curve") if name in row and column_metric(row, name).has_estimate]
    rows = [row for row in rows if row[name] > 0]
    if len(rows) < 2:
        return
    supplies, risks = [row["firm_supply"] for row in rows], [column_metric(row, name) for row in rows]
    values = np.array([risk.value for risk in risks])

    def draw(canvas: Figure) -> None:
        axes = canvas.subplots()
        low, high = np.array([risk.likely for risk in risks]).T
        axes.vlines(supplies, np.maximum(low, values / 10), np.minimum(high, 10 * values), color=BLUE, alpha=0.5)
        axes.plot(supplies, values, "o", color=BLUE, markersize=4)
        axes.axhline(limit, color=ORANGE, linestyle="--", label="the standard")
        if math.isfinite((need := result["firm_need"]).half_width):
            axes.axvspan(*need.likely, color=ORANGE, alpha=0.2, label="the firm supply needed")
        axes.set(
            xlabel=titled("firm supply added", result.unit), title=titled(LABELS[name][0], unit_of(name, result.unit))
        )
        logarithmic(axes.yaxis)
        axes.legend()

    yield "<h2>Risk against added capacity</h2>"
    yield figure(draw, "Whiskers are the bounds, or the 95% intervals. A negative supply is firm demand.")


def _of_nameplate(row: Row) -> str:
    if not row["nameplate"]:
        return ""
    return with_error(column_metric(row, "credit").scaled(100 / row["nameplate"])).removesuffix(" (95%)")


def _credits(result: Result, study: Study) -> Iterator[str]:
    assert study.credit
    metric = LABELS[study.credit.metric or study.metric_names[1]][0].lower()
    start = "The system is first brought to its standard. " if study.credit.at_standard else ""
    yield "<h2>Capacity credits</h2>" + text(
        f"{start}Each resource is added alone. Its credit is its {study.credit.measure.upper()}, by the {metric}."
    )
    cells: dict[str, Cell] = {
        "Resource": lambda row: row["id"],
        titled("Nameplate", result.unit): lambda row: plain(row["nameplate"], digits=6),
        titled("Credit", result.unit): lambda row: with_error(column_metric(row, "credit")),
        "Of its nameplate, %": _of_nameplate,
    }
    yield table(result.rows_of("credits"), cells)
    if "credit_sum" in result.figures:
        together, apart = (f"{brief(result[name])}" for name in ("credit", "credit_sum"))
        unit = f", in {result.unit}" if result.unit else ""
        yield text(f"Added together their credit is {together}, and the separate credits sum to {apart}{unit}.")


def planning_sections(result: Result, study: Study | None) -> Iterator[str]:
    if study and "credits" in result.tables:
        yield from _credits(result, study)
    if study and study.standard and "risk_curve" in result.tables:
        yield from _risk_curve(result, study)


def _first_rows(rows: list[Row], cells: dict[str, Cell]) -> str:
    rest = text(f"These are the first {_MOST_ROWS} of {len(rows):,}.") if len(rows) > _MOST_ROWS else ""
    return table(rows[:_MOST_ROWS], cells) + rest


def operation_sections(result: Result) -> Iterator[str]:
    energy, flow = titled("Mean energy held", unit_of("eue", result.unit)), titled("Mean flow", result.unit)
    means = {
        "link_means": ("Link", {flow: figure_of("flow"), "Utilisation, %": figure_of("utilisation", 100)}),
        "store_means": ("Store", {energy: figure_of("energy")}),
        "node_means": ("Node", {titled("Mean surplus", result.unit): figure_of("surplus")}),
    }
    if means.keys() & result.tables.keys():
        yield "<h2>How the system runs</h2>" + text(
            "These follow from rules, and not from costs: supply is taken from as near as it can be, and stores "
            "discharge only to avert a loss."
        )
    for name, (title, cells) in means.items():
        if rows := result.rows_of(name):
            yield _first_rows(rows, {title: lambda row: row["id"], **cells})
    if rows := result.rows_of("maintenance"):
        when: dict[str, Cell] = {
            "Unit": lambda row: row["id"],
            "From": lambda row: row["label"] or f"step {row['step']:,}",
            "Steps": lambda row: f"{row['steps']:,}",
        }
        yield "<h2>Maintenance that was placed to level the risk</h2>" + _first_rows(rows, when)
