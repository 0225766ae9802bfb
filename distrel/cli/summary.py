"""What the commands print when they end."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import Any

from ..model.phrases import brief, column_metric, plain, with_error
from ..model.ranking import TIED_RANKS, top_rows
from ..model.result import Result, SweepResult
from .terminal import aligned, work_done

_TOP = 5
_MOST_SCENARIOS = 60


def _rankings(result: Result) -> Iterator[tuple[str, list[dict[str, Any]], list[str]]]:
    """Each list's title, its rows, and the columns to show, of which the first has the names."""

    def top(table: str, column: str) -> list[dict[str, Any]]:
        return top_rows(result.rows_of(table), column, _TOP)

    loss, unmet = ("lole", "eue") if "lole" in result.metrics else ("lolp", "eud")
    links = top("links", "eud_when_critical" if unmet in result.metrics else "p_critical")
    yield "Top bottlenecks", links, ["id", "p_critical", "eud_when_critical"]
    if nodes := top("nodes", unmet):
        yield "Nodes that lose most", nodes, ["id", loss, unmet]
    else:
        yield "Nodes most often short", top("nodes", "p_deficit"), ["id", "p_deficit"]
    saved = f"{unmet}_saved_if_firm"
    yield "Most worth making firm", top("components", saved), ["id", saved]
    yield "Worst weather years", top("years", unmet), ["year", loss, unmet]


def _of_nameplate(row: dict[str, Any]) -> str:
    return f"of {plain(row['nameplate'], digits=6)}" if row["nameplate"] else ""


def _sections(result: Result) -> Iterator[tuple[str, list[list[str]]]]:
    has_ties = False
    for title, rows, (name, *columns) in _rankings(result):
        has_ties |= any(row["rank"].is_tied for row in rows)
        figures = ([f"{key} {brief(column_metric(row, key))}" for key in columns if key in row] for row in rows)
        yield title, [[row[name], *cells, f"rank {row['rank']}"] for row, cells in zip(rows, figures, strict=True)]
    if has_ties:
        yield "Ties", [[TIED_RANKS]]
    yield (
        "Credits",
        [
            [row["id"], with_error(column_metric(row, "credit")), _of_nameplate(row)]
            for row in result.rows_of("credits")
        ],
    )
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
    for remark in (*result.verdict_lines(), *result.advice_lines()):
        lines += [remark, ""]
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
