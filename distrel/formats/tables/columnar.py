"""A long, regular table held as Arrow columns, so that its numbers never become Python objects one by one."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, overload

from ...model.loading import lazy
from ..text import lines_of

FEWEST_ROWS = 2000  # with fewer, importing Arrow would take longer than reading them in Python
_FIRST_ROWS = 200  # these are looked at to tell what a column holds, which is no reason to convert all of it


def csv_columns(text: str, separator: str, header_row: int, width: int) -> list[Any] | None:
    """The columns below the header, as text. None unless every line there is one row of that width."""
    start = sum(map(len, itertools.islice(lines_of(text), header_row)))
    body = text[start:].rstrip("\n")
    if (rows := body.count("\n") + 1) < FEWEST_ROWS:
        return None
    arrow, csv = lazy("pyarrow"), lazy("pyarrow.csv")
    names = [str(position) for position in range(width)]
    try:
        table = csv.read_csv(
            arrow.BufferReader(body.encode()),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string())),
        )
    except (arrow.ArrowException, UnicodeError):
        return None
    has_spaced_quotes = f'{separator} "' in body  # which only Python's reader takes for quotes
    return table.columns if table.num_rows == rows and not has_spaced_quotes else None


class Columns:
    def __init__(self, arrays: list[Any]) -> None:
        self.arrays, self.known = arrays, dict[int, list[str]]()

    def texts(self, position: int) -> list[str]:
        if position not in self.known:
            self.known[position] = [*map(str.strip, self.arrays[position].to_pylist())]
        return self.known[position]

    def numbers(self, position: int) -> Any:
        """As floats, or None unless every cell is a plain number."""
        arrow = lazy("pyarrow")
        try:
            return self.arrays[position].cast(arrow.float64()).to_numpy()
        except arrow.ArrowException:
            return None

    def has_commas(self, position: int) -> bool:
        chunks = self.arrays[position].chunks
        return any(b"," in chunk.buffers()[2].to_pybytes() for chunk in chunks if chunk.buffers()[2] is not None)


class Cells(Sequence[str]):
    """One row of the columns."""

    __slots__ = ("columns", "row")

    def __init__(self, columns: Columns, row: int) -> None:
        self.columns, self.row = columns, row

    def __len__(self) -> int:
        return len(self.columns.arrays)

    @overload
    def __getitem__(self, position: int) -> str: ...

    @overload
    def __getitem__(self, position: slice) -> list[str]: ...

    def __getitem__(self, position: int | slice) -> str | list[str]:
        if isinstance(position, slice):
            return [self[each] for each in range(len(self))[position]]
        if position in self.columns.known or self.row >= _FIRST_ROWS:
            return self.columns.texts(position)[self.row]
        return self.columns.arrays[position][self.row].as_py().strip()
