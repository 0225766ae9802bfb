"""The page's small parts. Every name passes through `escape`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

from ..model.phrases import brief, column_metric, html_table

Row = dict[str, Any]
Cell = Callable[[Row], str]
ROWS = 10


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def titled(words: str, unit: str) -> str:
    return f"{words}, {unit}" if unit else words


def figure_of(column: str, times: float = 1.0) -> Cell:
    """A column with its error. The page says once that ± is a 95% interval, if it is."""
    return lambda row: brief(column_metric(row, column).scaled(times)).removesuffix(" (95%)")


def largest(rows: Iterable[Row], column: str) -> list[Row]:
    return sorted((row for row in rows if row.get(column)), key=lambda row: -row[column])[:ROWS]


def table(rows: list[Row], cells: Mapping[str, Cell]) -> str:
    body = ([cell(row) for cell in cells.values()] for row in rows)
    return html_table([[*cells], *body], header=True) if rows else text("None.")
