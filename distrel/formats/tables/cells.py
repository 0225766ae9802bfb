"""CSV files, workbook sheets and Parquet files as grids of text."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.loading import lazy
from ...model.profile import MAX_VALUES
from ..source import Reading
from ..text import MEGABYTE, check_file, lines_of, read_text, require
from .columnar import FEWEST_ROWS, csv_columns

WORKBOOKS, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
MOST_CELLS = 20_000_000
_REMARKS = 100  # rows of titles and repeated headers
_MOST_UNPACKED = 200 * MEGABYTE


class Number(str):
    """A workbook's cell that holds a number, not typed text. Its point is a decimal point for sure."""


class Grid(NamedTuple):
    file: Path
    sheet: str | None
    rows: Callable[[], Iterator[list[str]]]
    separator: str = ""  # of a CSV file
    has_more_rows_than: Callable[[int], bool] = lambda _: False  # as far as that shows without reading them
    decimal: str | None = None  # if the format settles it
    columns: Callable[[int, int], list[Any] | None] = lambda header_row, width: None  # Arrow's, if it can read them

    def refuse_more_rows_than(self, most: int, what: str) -> None:
        if self.has_more_rows_than(most + _REMARKS):
            raise InputError(f"the file has more {what} than the limit, which is {most:,}.", self.file)


def csv_grids(path: Path, reading: Reading) -> list[Grid]:
    """The file as each separator would split it; the one that shows a header is right."""
    text = read_text(path, 128 * MEGABYTE, reading.notes, reading.encoding)
    if not text.strip():
        raise InputError("the file is empty.", path)

    is_fenced = "```" in text

    def split(separator: str) -> Iterator[list[str]]:
        reader = csv.reader(lines_of(text), delimiter=separator, skipinitialspace=True)
        try:
            yield from ([] if row and row[0].startswith("```") else row for row in reader) if is_fenced else reader
        except csv.Error as error:
            raise InputError(f"{error}. Is a quotation mark not closed?", path, f"row {reader.line_num}") from None

    def has_more_rows_than(most: int) -> bool:
        filled = re.finditer(r"\n[^\w\n]*\w", text)
        return text.count("\n") > most and any(itertools.islice(filled, most, None))

    return [
        Grid(path, None, partial(split, mark), mark, has_more_rows_than, columns=partial(csv_columns, text, mark))
        for mark in ",;\t|"
    ]


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return Number(f"{value:.15g}")  # what the spreadsheet shows; the digits after are binary noise
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return "" if value is None else str(value)


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return Number(f"{cell.value * 100:.15g}%")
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


def parquet_grid(path: Path) -> Grid:
    check_file(path, _MOST_UNPACKED)
    arrow, parquet = lazy("pyarrow"), lazy("pyarrow.parquet")
    try:
        file = parquet.ParquetFile(path)
    except (OSError, arrow.ArrowException) as error:
        raise InputError(f"this is not a readable Parquet file: {error}", path) from None
    if file.metadata.num_rows * file.metadata.num_columns > MAX_VALUES:
        raise InputError(f"the table has more than {MAX_VALUES:,} cells.", path)

    def rows() -> Iterator[list[str]]:
        yield [re.sub(r"^__index_level_\d+__$", "", name) for name in file.schema_arrow.names]
        try:
            for batch in file.iter_batches(FEWEST_ROWS):
                columns = [column.cast(arrow.string()).fill_null("").to_pylist() for column in batch.columns]
                yield from map(list, zip(*columns, strict=True))
        except (OSError, UnicodeError, arrow.ArrowException) as error:
            raise InputError(f"a column cannot be read as numbers, dates or text: {error}", path) from None

    def columns(header_row: int, width: int) -> list[Any] | None:
        if header_row != 1 or file.metadata.num_rows < FEWEST_ROWS:
            return None
        try:
            return [column.cast(arrow.string()).fill_null("") for column in file.read().columns]
        except (OSError, arrow.ArrowException):  # `rows` says what is wrong
            return None

    return Grid(path, None, rows, "", lambda most: file.metadata.num_rows > most, ".", columns)


def grids_of(path: Path, reading: Reading) -> list[Grid]:
    if path.suffix.lower() in WORKBOOKS:
        return list(workbook_grids(path).values())
    return [parquet_grid(path)] if path.suffix.lower() in PARQUET else csv_grids(path, reading)


def is_filled(grid: Grid) -> bool:
    return any(map(any, itertools.islice(grid.rows(), _REMARKS)))
