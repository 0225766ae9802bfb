"""What the commands print when they end."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import Any

from ..model.phrases import brief, column_metric
from ..model.result import Result, SweepResult
from .terminal import aligned, work_done

_TOP = 5
_MOST_SCENARIOS = 60


def _top(result: Result, table: str, column: str) -> list[dict[str, Any]]:
    return sorted((row for row in result.rows_of(table) if row.get(column)), key=lambda row: -row[column])[:_TOP]


def _sections(result: Result) -> Iterator[tuple[str, list[list[str]]]]:
    def figures(row: dict[str, Any], *columns: str) -> list[str]:
        return [f"{column} {brief(column_metric(row, column))}" for column in columns if column in row]

    loss, unmet = ("lole", "eue") if "lole" in result.metrics else ("lolp", "eud")
    links = _top(result, "links", "eud_when_critical" if unmet in result.metrics else "p_critical")
    yield "Top bottlenecks", [[row["id"], *figures(row, "p_critical", "eud_when_critical")] for row in links]
    nodes = _top(result, "nodes", unmet)
    yield "Nodes that lose most", [[row["id"], *figures(row, loss, unmet)] for row in nodes]
    nodes = [] if nodes else _top(result, "nodes", "p_deficit")
    yield "Nodes most often short", [[row["id"], *figures(row, "p_deficit")] for row in nodes]
    saved = f"{unmet}_saved_if_firm"
    yield "Most worth making firm", [[row["id"], *figures(row, saved)] for row in _top(result, "components", saved)]
    yield "Worst weather years", [[row["year"], *figures(row, loss, unmet)] for row in _top(result, "years", unmet)]
    yield from result.state_tables(_TOP)
    if "flow_distribution" in result.tables:
        rows = result.tables["flow_distribution"].to_pylist()
        picked = rows[:: -max(len(rows) // 8, 1)][::-1]
        yield (
            "Chance of a flow of at least",
            [[f"{row['flow']:g}", brief(column_metric(row, "p_at_least"))] for row in picked],
        )


def run_summary(result: Result) -> str:
    lines = [f"{result.name}: {result.headline()}", "", aligned(result.rows(), "  "), ""]
    lines += [line for verdict in result.verdict_lines() for line in (verdict, "")]
    for title, rows in _sections(result):
        if rows:
            lines += [title, aligned(rows, "  "), ""]
    lines += [f"{result.summary} ({work_done(result.work)})", *(f"Note: {note}" for note in result.notes)]
    folder = shlex.quote(str(result.folder))
    lines.append(
        f"Results are in {folder}. Next: distrel {'resume' if result.status == 'stopped' else 'report'} {folder}"
    )
    return "\n".join(lines)


def sweep_summary(result: SweepResult) -> str:
    rows = result.rows()
    counts = ", ".join(f"{count:,} {status}" for status, count in result.counts.items())
    lines = [aligned(rows, "  "), ""] if len(rows) <= _MOST_SCENARIOS else []
    lines += [f"Note: {note}" for note in result.notes[:_TOP]]
    return "\n".join(
        [*lines, f"{result.name}: {counts}. Results are in {result.folder / 'results.csv'} and results.parquet."]
    )
