"""The page's small parts. Every name passes through `escape`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

from ..model.metric import Metric, combine
from ..model.phrases import NOT_KNOWN, brief, column_metric, html_table
from ..model.ranking import TIED_RANKS, top_rows

Row = dict[str, Any]
Cell = Callable[[Row], str]
ROWS = 10


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def bullets(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{entries}</ul>" if entries else ""


def titled(words: str, unit: str) -> str:
    return f"{words}, {unit}" if unit else words


def figure_of(column: str, times: float = 1.0) -> Cell:
    """A column with its error. The page says once that ± is a 95% interval, if it is."""
    return lambda row: brief(column_metric(row, column).scaled(times)).removesuffix(" (95%)")


def table(rows: list[Row], cells: Mapping[str, Cell]) -> str:
    """A column of which nothing is known yet is left out."""
    columns = [[title, *map(cell, rows)] for title, cell in cells.items()]
    shown = [column for column in columns if set(column[1:]) != {NOT_KNOWN}]
    return html_table(zip(*shown, strict=True), header=True) if rows else text("None was found.")


def largest(rows: list[Row], column: str, is_complete: bool = True) -> list[Row]:
    return top_rows(rows, column, ROWS, is_complete)


def ranking(rows: list[Row], cells: Mapping[str, Cell]) -> str:
    """A table of what `largest` gives."""
    remark = text(TIED_RANKS) if any(row["rank"].is_tied for row in rows) else ""
    return table(rows, {**cells, "Rank": lambda row: str(row["rank"])}) + remark


def total_of(rows: list[Row], column: str) -> Metric:
    return combine(math.fsum, [column_metric(row, column) for row in rows])
