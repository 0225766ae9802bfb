"""Tables as CSV files or as one workbook, in which users' text stays text."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..formats.text import require
from ..model.errors import InputError, printable
from ..model.result import Result, SweepResult
from .arrow import Nullable, Texts, to_table
from .folder import write_atomically

_SHEET_ROWS, _CELL_CHARACTERS = 1_048_575, 32_767  # what a worksheet holds, below its header


def _rows(table: Any) -> Iterator[list[Any]]:
    """The header, then each row, with a list of names as one text."""
    yield table.column_names
    for batch in table.to_batches():
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            yield ["; ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row]


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_live = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r\n"))
    return f"'{cell}" if is_live else cell


def as_csv(table: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([*map(_inert, row)] for row in _rows(table))
    return text.getvalue().encode("utf-8-sig", "replace")


def _as_workbook(tables: Mapping[str, Any]) -> bytes:
    openpyxl = require("openpyxl", "xlsx", "writing a workbook")
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str) and not (isinstance(value, float) and not math.isfinite(value)):
            return value
        text = printable(str(value), "\n\t")
        made = openpyxl.cell.WriteOnlyCell(
            sheet, text if len(text) <= _CELL_CHARACTERS else text[: _CELL_CHARACTERS - 1] + "…"
        )
        made.data_type, made.number_format = "s", "@"
        return made

    for name, table in tables.items():
        for number, first in enumerate(range(0, max(len(table), 1), _SHEET_ROWS), 1):
            sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
            for row in _rows(table.slice(first, _SHEET_ROWS)):
                sheet.append([cell(sheet, value) for value in row])
    book.save(data)
    return data.getvalue()


def _tables(result: Result | SweepResult) -> dict[str, Any]:
    if isinstance(result, SweepResult):
        return {"results": result.table}
    metrics = {**result.metrics, **result.figures}
    ends = [(m.value, m.lower, m.upper, *(m.ci95 or (None, None))) for m in metrics.values()]
    names = "value", "lower", "upper", "ci95_low", "ci95_high"
    columns = {"metric": Texts(metrics)} | {name: Nullable(row[i] for row in ends) for i, name in enumerate(names)}
    return {"metrics": to_table(columns), **result.tables}


def export_tables(result: Result | SweepResult, out: Path, is_workbook: bool) -> list[Path]:
    """`out` is a folder, or the workbook itself."""
    tables = _tables(result)
    book = out if out.suffix.lower() == ".xlsx" else out / "tables.xlsx"
    files = {book: _as_workbook(tables)} if is_workbook else {out / f"{n}.csv": as_csv(t) for n, t in tables.items()}
    for path, data in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be used as the output folder: {error.strerror}.", path.parent) from None
        write_atomically(path, data, durable=False)
    return [*files]
