"""Puts the page together. Every name passes through `escape`, and the page may load and run nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

from ..model.facts import study_facts
from ..model.metric import targeted
from ..model.phrases import LABELS, brief, html_table, listed, plain, unit_of
from ..model.result import Result, SweepResult
from ..model.study import Study
from ..model.understood import understood
from ..runs.folder import REPORT, STUDY, stored_study, write_atomically
from . import charts
from .events import event_sections
from .markup import ROWS, Cell, figure_of, largest, ranking, table, text, titled
from .opening import assumptions, opening_sections
from .planning import operation_sections, planning_sections
from .sweep import sweep_sections
from .trouble import Trouble

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_FLOWS = 30


_BESIDE = {
    "transport": (
        "With and without the voltage law",
        "In the transport model, power takes any path that has room. Under a DC flow, reactances divide it.",
        ["DC flow", "Transport model", "What loop flows cost"],
    ),
    "no_foresight": (
        "With and without foresight",
        "Without foresight, a store discharges whenever that averts a loss, and otherwise charges from spare supply.",
        ["Perfect foresight", "No foresight", "What foresight changes"],
    ),
}
"""For the ending of some figures' names: a title, a line on the other model, and the columns' heads."""


def _other_models(result: Result) -> Iterator[str]:
    for ending, (heading, words, heads) in _BESIDE.items():
        rows = [["", *heads]]
        for name in (name for name in result.metrics if f"{name}_{ending}" in result.figures):
            ours, theirs = result[name], result[f"{name}_{ending}"]
            title = titled(LABELS[name][0], unit_of(name, result.unit))
            rows.append([title, *map(brief, (ours, theirs, ours.less(theirs)))])
        if len(rows) > 1:
            yield f"<h2>{heading}</h2>" + text(words) + html_table(rows, header=True)


def _distributions(result: Result, study: Study | None) -> Iterator[str]:
    tables = result.tables
    if "flow_distribution" in tables and len(tables["flow_distribution"]):
        yield "<h2>The maximum flow</h2>" + charts.flow_distribution(
            tables["flow_distribution"].to_pydict(), result.unit
        )
        flows = result.rows_of("flow_distribution")
        shown = flows[:: -math.ceil(len(flows) / _FLOWS)]
        figures = {"Probability": figure_of("probability"), "Probability of at least this": figure_of("p_at_least")}
        yield table(shown, {titled("Flow", result.unit): lambda row: plain(row["flow"], digits=12), **figures})
        yield text(f"These are {len(shown)} of the {len(flows):,} flows.") * (len(shown) < len(flows))
    if "critical_time" in tables and study:
        times = [float(time) for node in study.network.nodes for time, _ in node.demand_curve]
        distribution, sets = (tables[name].to_pydict() for name in ("critical_time", "critical_sets"))
        yield "<h2>The critical time</h2>" + charts.critical_time(
            distribution, sets, study.confidence, (min(times), max(times))
        )
        last = list({row["set"]: row for row in tables["critical_sets"].to_pylist()}.values())
        cells: dict[str, Cell] = {
            "Set": lambda row: str(row["set"]),
            "Links": lambda row: listed(row["links"], "none: supply itself"),
            "Cut off": lambda row: listed(row["nodes"]),
            "Critical by the horizon": figure_of("cumulative"),
        }
        yield ranking(largest(last, "cumulative", is_complete=False), cells)
    for title, rows in result.state_tables(ROWS):
        yield f"<h2>{title}</h2>" + html_table(rows, header=True)


def _run_sections(result: Result, folder: Path) -> Iterator[str]:
    study = stored_study(folder) if (folder / STUDY).exists() else None
    yield from opening_sections(result, study)
    yield from planning_sections(result, study)
    yield from _other_models(result)
    yield from _distributions(result, study)
    yield from event_sections(result)
    yield from Trouble(result, study).sections()
    yield from operation_sections(result)
    yield "<details><summary>How the answer was found, and how the files were read</summary>"
    yield text(f"{result.summary} It took {plain(result.work.seconds, 's')}.")
    history = result.tables["history"].to_pydict() if "history" in result.tables else {}
    is_bounded = all(math.isfinite(metric.half_width) for metric in targeted(result.metrics).values())
    if is_bounded and len(set(history.get("seconds", ()))) > 2:
        yield charts.closing_bounds(history, targeted(result.metrics), result.unit)
    settings = ", ".join(f"{key} {result.settings[key]}" for key in ("method", "rtol", "seed"))
    yield "<h3>The system</h3>" + html_table([*(study_facts(study) if study else []), ("Settings", settings)])
    for title, rows in understood(study) if study else ():
        yield f"<h3>{title}</h3>" + html_table(rows, header=True)
    yield "</details>"


def write_page(folder: Path, result: Result | SweepResult) -> Path:
    sections = (
        _run_sections(result, folder) if isinstance(result, Result) else [*sweep_sections(result), assumptions(None)]
    )
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(result.name)}</title><style>{files(__package__).joinpath('style.css').read_text()}</style>"
    )
    body = "\n".join([f"<h1>{escape(result.name)}</h1>", *sections])
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
    write_atomically(folder / REPORT, page.encode(errors="replace"))
    return folder / REPORT
