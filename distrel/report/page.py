"""Puts the page together. Every name passes through `escape`, and the page may load and run nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..model.facts import study_facts
from ..model.metric import Metric
from ..model.phrases import LABELS, brief, column_metric, html_table, listed, phrase, roughly, unit_of
from ..model.result import Result, SweepResult
from ..model.study import Study
from ..model.version import VERSION
from ..runs.folder import REPORT, STUDY, stored_study, write_atomically
from . import charts
from .network_map import network_figure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_ROWS = 10
_CHARTED_SCENARIOS = 50
_ASSUMPTIONS = (
    "Flow obeys capacities and conservation only. Kirchhoff's voltage law is not applied, "
    "so the risk is lower than a DC or AC power flow would give.",
    "Components fail independently, except where the study gives a joint table.",
    "There is no storage and no chronology: each step of a profile is judged by itself.",
    "Guaranteed bounds hold for the model and its data as given. A 95% interval is statistical.",
)


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _in_plain_words(result: Result) -> str:
    def amount(name: str) -> str:
        return roughly({**result.metrics, **result.figures}, name, result.unit, result.hours)

    if result.analysis == "max_flow":
        return f"On average the network can carry {amount('mean_flow')} from its source to its sink."
    if result.analysis == "critical_time":
        confidence = 100 * result.settings["confidence"]
        return (
            f"At {confidence:g}% confidence the network meets its demand until time {amount('safe_time')}, "
            f"when demand is {amount('safe_capacity')}."
        )
    if "lole" in result.metrics:
        return f"Over the profile, demand is expected to go unmet for {amount('lole')}, by {amount('eue')} in all."
    lolp = result.lolp
    odds = (
        f" That is about 1 in {float(f'{1 / lolp.value:.2g}'):,.0f}."
        if 1e-15 < lolp.value < 0.3 and lolp.relative_width < 0.25
        else ""
    )
    return (
        f"The network fails to meet its demand with probability {amount('lolp')}.{odds} "
        f"The expected shortfall is {amount('eud')}."
    )


def _certainty(result: Result) -> str:
    if result.status == "exact":
        return "The answer is exact."
    sampled = any(metric.ci95 for metric in result.metrics.values())
    kind = (
        "The answer is statistical: a 95% confidence interval, inside guaranteed bounds."
        if sampled
        else "The answer is guaranteed: the true values lie within the bounds."
    )
    return kind + " The run stopped before it met its tolerance." * (result.status == "stopped")


def _ranked(rows: list[dict[str, Any]], first: dict[str, Any], figures: dict[str, str]) -> str:
    """The likeliest rows. `first` and `figures` map each heading to a function of the row or to a column."""
    figures = {heading: column for heading, column in figures.items() if rows and column in rows[0]}
    key = next(iter(figures.values()), "")
    rows = [row for row in sorted(rows, key=lambda row: -row[key])[:_ROWS] if row[key] > 0]
    cells = [
        [*(show(row) for show in first.values()), *(brief(column_metric(row, c)) for c in figures.values())]
        for row in rows
    ]
    return html_table([[*first, *figures], *cells], header=True) if rows else _text("None.")


def _trouble(result: Result, study: Study | None) -> Iterator[str]:
    nodes, links, cuts = (result.rows_of(name) for name in ("nodes", "links", "cuts"))
    chances = {row["id"]: row["p_deficit"] for row in nodes}, {row["id"]: row["p_critical"] for row in links}
    drawing = network_figure(study.network, *chances) if study and not study.copper_plate else ""
    yield f"<h2>{'Where the trouble is' if nodes else 'The network'}</h2>{drawing}"
    if not nodes:
        yield _text("Run the study with --critical to find its bottlenecks and the nodes that go short.")
        return
    unmet = "Unmet demand then" + f", {result.unit}" * bool(result.unit)
    names = {node.id: f"{node.id} ({node.name})" for node in study.network.nodes if node.name} if study else {}
    yield "<h3>Bottlenecks</h3>" + _text(
        "A link is a bottleneck when it leads into the part of the network that is short, whether it is full or out."
    )
    ends = {
        "Link": lambda row: row["id"],
        "Between": lambda row: " and ".join(names.get(row[end], row[end]) for end in ("from", "to")),
    }
    yield _ranked(links, ends, {"Probability": "p_critical", unmet: "eud_when_critical"})
    yield "<h3>Likeliest cuts</h3>"
    members = {
        "Links": lambda row: listed(row["links"], "none: supply itself is short"),
        "Short nodes": lambda row: listed(row["nodes"]),
    }
    yield _ranked(cuts, members, {"Probability": "probability", unmet: "eud"})
    yield "<h3>Nodes most often short</h3>"
    yield _ranked(nodes, {"Node": lambda row: names.get(row["id"], row["id"])}, {"Probability": "p_deficit"})


def _distributions(result: Result, study: Study | None) -> Iterator[str]:
    tables = result.tables
    if "flow_distribution" in tables and len(tables["flow_distribution"]):
        yield "<h2>The maximum flow</h2>" + charts.flow_distribution(
            tables["flow_distribution"].to_pydict(), result.unit
        )
    if "critical_time" in tables and study:
        times = [float(time) for node in study.network.nodes for time, _ in node.demand_curve]
        distribution, sets = (tables[name].to_pydict() for name in ("critical_time", "critical_sets"))
        yield "<h2>The critical time</h2>" + charts.critical_time(
            distribution, sets, study.confidence, (min(times), max(times))
        )
        last = list({row["set"]: row for row in tables["critical_sets"].to_pylist()}.values())
        first = {
            "Set": lambda row: str(row["set"]),
            "Links": lambda row: listed(row["links"], "none: supply itself"),
            "Cut off": lambda row: listed(row["nodes"]),
        }
        yield _ranked(last, first, {"Critical by the horizon": "cumulative"})
    if "steps" in tables:
        yield "<h2>Risk over time</h2>" + charts.risk_over_time(tables["steps"].to_pydict(), result.unit)
        if any(metric.ci95 for metric in result.metrics.values()):
            yield _text("Single steps are estimated from samples, and are much less certain than the totals.")
    for title, rows in result.state_tables(_ROWS):
        yield f"<h2>{title}</h2>" + html_table(rows, header=True)


def _run_sections(result: Result, folder: Path) -> Iterator[str]:
    study = stored_study(folder) if (folder / STUDY).exists() else None
    answer = _text(_in_plain_words(result)) + _text(_certainty(result)) + html_table(result.rows())
    yield f'<div class="answer {"stopped" * (result.status == "stopped")}">{answer}</div>'
    if result.notes:
        yield _bullets(result.notes)
    yield from _distributions(result, study)
    yield from _trouble(result, study)
    yield "<h2>How the answer was found</h2>" + _text(f"{result.summary} It took {result.work.seconds:.3g} s.")
    history = result.tables["history"].to_pydict() if "history" in result.tables else {}
    if len(set(history.get("seconds", ()))) > 2:
        yield charts.closing_bounds(history, result.metrics, result.unit)
    settings = ", ".join(f"{key} {result.settings[key]}" for key in ("method", "rtol", "seed"))
    facts = [*(study_facts(study) if study else []), ("Settings", settings), ("Version", f"distrel {result.version}")]
    yield "<h2>Inputs</h2>" + html_table(facts)


def _sweep_sections(result: SweepResult) -> Iterator[str]:
    solved = [(name, metrics) for name, _, metrics in result.metrics() if metrics]
    counts = ", ".join(f"{count:,} {status}" for status, count in result.counts.items())
    lead, chart = "No scenario has a result.", ""
    if solved:
        key = next(name for name in ("eue", "eud", "mean_flow", "mean_critical_time") if name in solved[0][1])
        sign = 1 if key in ("eue", "eud") else -1
        order = sorted((row for row in solved if key in row[1]), key=lambda row: sign * row[1][key].value)

        def said(row: tuple[str, dict[str, Metric]]) -> str:
            return f"“{row[0]}”, with {phrase(row[1][key], unit_of(key, result.unit))[0]}"

        lead = f"By {LABELS[key][0].lower()}, the best of {len(order):,} scenarios is {said(order[0])}."
        if len(order) > 1:
            lead += f" Next is {said(order[1])}."
            best, second = order[0][1][key].likely, order[1][1][key].likely
            lead += " The two cannot be told apart at this tolerance." * (best[0] <= second[1] and second[0] <= best[1])
        shown = order if len(order) <= _CHARTED_SCENARIOS else order[: _CHARTED_SCENARIOS - 10] + order[-10:]
        caption = (
            "FirstStates first. Bars are the bounds, or the 95% intervals."
            + " Only the best and the worst are drawn." * (len(shown) < len(order))
        )
        chart = charts.scenarios(shown, result.unit, caption)
    sampled = any(metric.ci95 for _, metrics in solved for metric in metrics.values())
    kind = (
        "Figures marked 95% are statistical; the others are exact or guaranteed."
        if sampled
        else "Every figure is exact or guaranteed."
    )
    yield f'<div class="answer">{_text(lead)}{_text(f"Scenarios: {counts}. {kind}")}</div>'
    yield f"<h2>Scenarios compared</h2>{chart}" + html_table(result.rows(), header=True)
    if failures := [f"{row['scenario']}: {row['error']}" for row in result.table.to_pylist() if row["error"]]:
        yield "<h2>Failures</h2>" + _bullets(failures)
    yield "<h2>Inputs</h2>" + html_table(
        [("Varied", ", ".join(result.parameters) or "the network"), ("Version", f"distrel {VERSION}")]
    )
    if result.notes:
        yield _bullets(result.notes)


def write_page(folder: Path, result: Result | SweepResult) -> Path:
    sections = _run_sections(result, folder) if isinstance(result, Result) else _sweep_sections(result)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(result.name)}</title><style>{files(__package__).joinpath('style.css').read_text()}</style>"
    )
    body = "\n".join([f"<h1>{escape(result.name)}</h1>", *sections, "<h2>Assumptions</h2>", _bullets(_ASSUMPTIONS)])
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
    write_atomically(folder / REPORT, page.encode(errors="replace"))
    return folder / REPORT
