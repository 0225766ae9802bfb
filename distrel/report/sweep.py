"""The sections of a sweep's report."""

from __future__ import annotations

from collections.abc import Iterator

from ..model.metric import Metric
from ..model.phrases import LABELS, NOT_KNOWN, brief, column_metric, html_table, percent, plain, unit_of
from ..model.result import SweepResult
from ..model.version import VERSION
from ..sweeps.changes import RANKED
from . import charts
from .markup import Row, bullets, text, titled

_CHARTED, _LEADS = 50, 3


def _gain(row: Row, key: str, unit: str) -> str:
    change = column_metric(row, f"{key}_change")
    size = brief(change if change.value > 0 else change.negated())
    is_share_known = change.is_known and column_metric(row, key).is_known
    label, share = LABELS[key][0].lower(), percent(abs(change.value), abs(row[key] - change.value))
    share = f" ({share})" if is_share_known and abs(change.value) <= abs(row[key] - change.value) else ""
    words = (
        f"{'raises' if change.value > 0 else 'lowers'} the {label} by {f'{size} {unit_of(key, unit)}'.strip()}{share}"
    )
    if not change.value or change.likely[0] < 0 < change.likely[1]:
        words = f"makes no clear change to the {label}"
    return words + (
        f", for a net benefit of {brief(column_metric(row, 'net_benefit'))}" if "net_benefit" in row else ""
    )


def _leads(result: SweepResult, rows: list[Row], key: str) -> str:
    """Return a lead for each of the first few baselines."""
    rivals: dict[str, list[Row]] = {}
    for row in rows:
        rivals.setdefault(row.get("baseline") or result.about["baseline"], []).append(row)
    leads = [_lead(result, own, key, baseline) for baseline, own in [*rivals.items()][:_LEADS]]
    more = [f"The table has {len(rivals) - _LEADS:,} more points of the grid."] if len(rivals) > _LEADS else []
    return " ".join([*leads, *more])


def _lead(result: SweepResult, rows: list[Row], key: str, baseline: str) -> str:
    by = "net benefit" if "net_benefit" in rows[0] else LABELS[key][0].lower()
    lead = f"By {by}, the best of {len(rows):,} scenarios is “{rows[0]['scenario']}”"
    lead += (
        ", the baseline."
        if rows[0]["scenario"] == baseline
        else f". Against “{baseline}” it {_gain(rows[0], key, result.unit)}."
    )
    if len(rows) > 1:
        said = "the baseline" if rows[1]["scenario"] == baseline else f"which {_gain(rows[1], key, result.unit)}"
        lead += f" Next is “{rows[1]['scenario']}”, {said}."
        if rows[0]["tied"]:
            lead += " The best cannot be told apart from another at this tolerance."
    return lead


def _comparison(result: SweepResult) -> tuple[str, str]:
    """The lead and the chart. Without a baseline, the chart has the scenarios' own figures."""
    known = result.table.column_names
    key, rows = next((name for name in RANKED if name in known), ""), result.ranked()
    if not key:
        return "No scenario has a result.", ""
    if "rank" in known:
        rows = [row for row in rows if row["rank"]]
    else:
        rows = [row for row in rows if row[key] is not None and column_metric(row, key).is_known]
        rows.sort(key=lambda row: RANKED[key] * row[key])
    if not rows:
        return f"No scenario can be ranked: the figures are {NOT_KNOWN}. Try a longer time limit.", ""
    if "rank" in known:
        lead, caption = _leads(result, rows, key), "The best first, as changes from the baseline."
        panels = {titled(f"Change in {LABELS[key][0].lower()}", unit_of(key, result.unit)): f"{key}_change"}
        panels |= {"Net benefit": "net_benefit"} if "net_benefit" in known else {}
    else:
        lead = f"By {LABELS[key][0].lower()}, the best of {len(rows):,} scenarios is “{rows[0]['scenario']}”."
        lead, caption = f"{lead} This sweep has no baseline to compare it with.", "The best first."
        panels = {titled(LABELS[key][0], unit_of(key, result.unit)): key}
    if unranked := len(result.table) - len(rows):
        lead += f" {unranked:,} more could not be ranked, and may be better."
    shown = rows if len(rows) <= _CHARTED else rows[: _CHARTED - 10] + rows[-10:]
    caption += " Whiskers are the bounds, or the 95% intervals."
    if len(shown) < len(rows):
        caption += " Only the best and the worst are drawn."
    bars: dict[str, list[Metric]] = {
        title: [column_metric(row, column) for row in shown] for title, column in panels.items()
    }
    return lead, charts.scenarios([row["scenario"] for row in shown], bars, caption)


def sweep_sections(result: SweepResult) -> Iterator[str]:
    (lead, chart), about = _comparison(result), result.about
    counts = ", ".join(f"{count:,} {status}" for status, count in result.counts.items())
    is_sampled = any(
        name.endswith("ci95_low") and result.table[name].null_count < len(result.table)
        for name in result.table.column_names
    )
    kind = (
        "Figures marked 95% are statistical; the others are exact or guaranteed."
        if is_sampled
        else "Every figure is exact or guaranteed."
    )
    yield f'<div class="answer">{text(lead)}{text(f"Scenarios: {counts}. {kind}")}</div>'
    named = {"Study": "study", "Baseline": "baseline", "Value of lost load": "value_of_lost_load", "Date": "date"}
    facts = [
        (label, plain(value, digits=12) if isinstance(value, float) else value)
        for label, key in named.items()
        if (value := about.get(key))
    ]
    facts += [
        *about.get("inputs", ()),
        ("Varied", ", ".join(result.parameters) or "the network"),
        ("Version", f"distrel {VERSION}"),
    ]
    yield "<h2>What this rests on</h2>" + html_table(facts) + bullets(result.notes)
    yield f"<h2>Scenarios compared</h2>{chart}" + html_table(result.rows(), header=True)
    if "tied" in result.table.column_names and any(result.table["tied"].to_pylist()):
        yield text("A scenario is tied if it cannot be told apart from another that is ranked.")
    if failures := [f"{row['scenario']}: {row['error']}" for row in result.table.to_pylist() if row["error"]]:
        yield "<h2>Failures</h2>" + bullets(failures)
