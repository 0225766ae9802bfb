"""CSV files and workbook sheets as grids of text."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError
from ..source import Reading
from ..text import MEGABYTE, check_file, read_text, require

WORKBOOKS = (".xlsx", ".xlsm")
MOST_CELLS = 20_000_000
_MOST_UNPACKED = 200 * MEGABYTE


class Grid(NamedTuple):
    file: Path
    sheet: str | None
    rows: Callable[[], Iterator[list[str]]]
    separator: str = ""  # none for a workbook, whose numbers are not typed text
    size: Callable[[], int] = int  # about how many rows, without reading them


def csv_grids(path: Path, reading: Reading) -> list[Grid]:
    """The file as each separator would split it; the one that shows a header is right."""
    text = read_text(path, 128 * MEGABYTE, reading.notes, reading.encoding)
    if not text.strip():
        raise InputError("the file is empty.", path)

    is_fenced = "```" in text

    def split(separator: str) -> Iterator[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            yield from ([] if row and row[0].startswith("```") else row for row in reader) if is_fenced else reader
        except csv.Error as error:
            raise InputError(f"{error}. Is a quotation mark not closed?", path, f"row {reader.line_num}") from None

    return [Grid(path, None, partial(split, mark), mark, partial(text.count, "\n")) for mark in ",;\t|"]


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # what the spreadsheet shows; the digits after are binary noise
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return "" if value is None else str(value)


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{cell.value * 100:.15g}%"
    return _as_text(cell.value)


def workbook_grids(path: Path) -> dict[str, Grid]:
    openpyxl = require("openpyxl", "xlsx", "reading a workbook")
    check_file(path, _MOST_UNPACKED)

    def damaged(error: Exception) -> InputError:
        return InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}). Save it again as xlsx.", path
        )

    def rows(sheet: Any) -> Iterator[list[str]]:
        try:
            sheet.reset_dimensions()
            for row in itertools.islice(sheet.iter_rows(), 2**20):
                yield [_cell_text(cell) for cell in row]
        except Exception as error:
            raise damaged(error) from None

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > min(_MOST_UNPACKED, 10 * MEGABYTE + 60 * path.stat().st_size):
            raise InputError(
                f"the workbook unpacks to {unpacked // MEGABYTE:,} MB, which is too much. Use CSV files.", path
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(
                io.BytesIO(path.read_bytes()), read_only=True, data_only=True, keep_links=False
            )
        return {sheet.title: Grid(path, sheet.title, partial(rows, sheet)) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:
        raise damaged(error) from None


def grids_of(path: Path, reading: Reading) -> list[Grid]:
    return list(workbook_grids(path).values()) if path.suffix.lower() in WORKBOOKS else csv_grids(path, reading)
