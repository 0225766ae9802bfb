"""Puts the page together. Every name passes through `escape`, and the page may load and run nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

from ..model.facts import study_facts
from ..model.metric import targeted
from ..model.phrases import LABELS, NOT_KNOWN, brief, html_table, listed, plain, roughly, unit_of
from ..model.result import Result, SweepResult
from ..model.study import FIRM_ANALYSES, Study
from ..model.understood import understood
from ..runs.folder import REPORT, STUDY, stored_study, write_atomically
from . import charts
from .events import event_sections
from .markup import ROWS, Cell, bullets, figure_of, largest, ranking, table, text, titled
from .sweep import sweep_sections
from .trouble import Trouble

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_FLOWS = 30
_LOLH = " US standards call these hours LOLH."
_ASSUMPTIONS = (
    "Flow obeys capacities and conservation. Kirchhoff's voltage law applies only under a DC flow, which gives a "
    "higher risk. Losses, voltages and reactive power are left out.",
    "Components fail independently, except where the study gives a joint table.",
    "There are no ramp limits, start-up times or least outputs.",
    "Storage has no foresight: it discharges only to avert a loss, and charges whenever supply is spare.",
    "Guaranteed bounds hold for the model and its data as given. A 95% interval is statistical.",
)


def _in_plain_words(result: Result, study: Study | None) -> str:
    def amount(name: str) -> str:
        return roughly({**result.metrics, **result.figures}, name, result.unit, result.hours)

    if any(metric.likely == (-math.inf, math.inf) for metric in result.metrics.values()):
        return f"The answer is {NOT_KNOWN}."
    if result.analysis == "firm_need":
        if result["firm_need"].likely[1] < 0:
            spare = roughly({"firm_need": result["firm_need"].negated()}, "firm_need", result.unit, result.hours)
            return f"It leaves headroom for {spare} of firm demand."
        return f"Meeting it takes {amount('firm_need')} of firm supply."
    if result.analysis == "capacity_credit":
        if study and study.credit and study.credit.measure == "efc":
            return f"The change is worth {amount('credit')} of firm supply (EFC)."
        return f"With the change, the system can take on {amount('credit')} of firm demand at the same risk (ELCC)."
    if result.analysis == "max_flow":
        return f"On average the network can carry {amount('mean_flow')} from its source to its sink."
    if result.analysis == "critical_time":
        confidence = 100 * result.settings["confidence"]
        return (
            f"At {confidence:g}% confidence the network meets its demand until time {amount('safe_time')}, "
            f"when demand is {amount('safe_capacity')}."
        )
    if "lole" in result.metrics:
        span = "In a mean weather year" if "years" in result.tables else "Over the profile"
        events = (
            f" That comes in {amount('lolev')} events, on {amount('lold')} days." if "lolev" in result.metrics else ""
        )
        return f"{span}, demand is expected to go unmet for {amount('lole')}, by {amount('eue')} in all.{_LOLH}{events}"
    lolp = result.lolp
    odds = (
        f" That is about 1 in {plain(round(1 / lolp.value), digits=2)}."
        if 1e-15 < lolp.value < 0.3 and lolp.is_known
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
    stopped = ["The run stopped before its work was done."] if result.status == "stopped" else []
    return " ".join([kind, *stopped, *result.advice_lines()])


def _loop_flows(result: Result) -> Iterator[str]:
    names = [name for name in result.metrics if f"{name}_transport" in result.figures]
    if names:
        rows = [["", "DC flow", "Transport model", "What loop flows cost"]]
        for name in names:
            ours, theirs = result[name], result[f"{name}_transport"]
            title = titled(LABELS[name][0], unit_of(name, result.unit))
            rows.append([title, *map(brief, (ours, theirs, ours.less(theirs)))])
        words = "In the transport model, power takes any path that has room. Under a DC flow, reactances divide it."
        yield "<h2>With and without the voltage law</h2>" + text(words) + html_table(rows, header=True)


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


def _basis(result: Result, study: Study | None) -> list[tuple[str, str]]:
    rows = [*study.inputs] if study else []
    if study and study.load_scale != 1:
        rows.append(("Demands times", f"{float(study.load_scale):g}"))
    if study and study.copper_plate:
        rows.append(("Network", "ignored: this is generation adequacy alone (copper plate)"))
    elif study:
        rows.append(("Flow model", "DC power flow" if study.is_dc else "transport"))
    if study and study.analysis in FIRM_ANALYSES:
        rows.append(
            ("Firm amounts go", f"to {study.at}" if study.at else "to every node, in proportion to its peak demand")
        )
    rows += [("Date", result.settings["date"])] if "date" in result.settings else []
    return [*rows, ("Version", f"distrel {result.version}")]


def _run_sections(result: Result, folder: Path) -> Iterator[str]:
    study = stored_study(folder) if (folder / STUDY).exists() else None
    lead = " ".join([*result.verdict_lines(), _in_plain_words(result, study)])
    answer = text(lead) + text(_certainty(result)) + html_table(result.rows())
    yield f'<div class="answer {"stopped" * (result.status == "stopped")}">{answer}</div>'
    yield "<h2>What this rests on</h2>" + bullets(result.notes) + html_table(_basis(result, study))
    yield from _loop_flows(result)
    yield from _distributions(result, study)
    yield from event_sections(result)
    yield from Trouble(result, study).sections()
    yield "<h2>How the answer was found</h2>" + text(f"{result.summary} It took {plain(result.work.seconds, 's')}.")
    history = result.tables["history"].to_pydict() if "history" in result.tables else {}
    is_bounded = all(math.isfinite(metric.half_width) for metric in targeted(result.metrics).values())
    if is_bounded and len(set(history.get("seconds", ()))) > 2:
        yield charts.closing_bounds(history, targeted(result.metrics), result.unit)
    settings = ", ".join(f"{key} {result.settings[key]}" for key in ("method", "rtol", "seed"))
    yield "<h2>The system</h2>" + html_table([*(study_facts(study) if study else []), ("Settings", settings)])
    for title, rows in understood(study) if study else ():
        yield f"<h3>{title}</h3>" + html_table(rows, header=True)


def write_page(folder: Path, result: Result | SweepResult) -> Path:
    sections = _run_sections(result, folder) if isinstance(result, Result) else sweep_sections(result)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(result.name)}</title><style>{files(__package__).joinpath('style.css').read_text()}</style>"
    )
    body = "\n".join([f"<h1>{escape(result.name)}</h1>", *sections, "<h2>Assumptions</h2>", bullets(_ASSUMPTIONS)])
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
    write_atomically(folder / REPORT, page.encode(errors="replace"))
    return folder / REPORT
