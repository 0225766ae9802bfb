"""Finds a table in a grid of text, knows its columns by their usual names, and reads its numbers."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

from ...model.errors import InputError, quoted
from ...model.quantity import Level, as_amount, as_level, as_probability
from .cells import MOST_CELLS, Grid

T = TypeVar("T")
Names = Mapping[str, str]
"""For each field, the headers that mean it, in order of preference, as `key_of` spells them."""

_HEADER_ROWS = 50
_UNITS = {"kw": Fraction(1, 1000), "kva": Fraction(1, 1000), "gw": Fraction(1000)}
_UNITS |= dict.fromkeys(("mw", "mva", "hours", "hour", "hrs", "hr", "h"), Fraction(1))
_UNITS |= dict.fromkeys(("days", "d"), Fraction(24)) | dict.fromkeys(("percent", "pct"), Fraction(1, 100))
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?%?")


def _words(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", header.casefold().replace("%", " percent ").replace("λ", "lambda"))
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def key_of(header: str) -> str:
    return "".join(_words(header))


def tidy_id(text: str) -> str:
    """A spreadsheet turns the id 7 into 7.0, and has its own ways with accents and spaces."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


class Column(NamedTuple):
    position: int
    factor: Fraction  # from a unit in the header


def _match(header: list[str], names: Names) -> dict[str, list[Column]]:
    """Each field's columns of the most preferred name."""
    spellings: dict[str, list[Column]] = {}
    for position, text in enumerate(header[:20_000]):
        words = _words(text[:200])
        factor = _UNITS.get(words[-1], Fraction(1)) if words else Fraction(1)
        spellings.setdefault("".join(words), []).append(Column(position, factor))
        if len(words) > 1 and words[-1] in _UNITS:
            spellings.setdefault("".join(words[:-1]), []).append(Column(position, factor))
    found, taken = {}, set[int]()
    for field, synonyms in names.items():
        for synonym in synonyms.split():
            if columns := [column for column in spellings.get(synonym, []) if column.position not in taken]:
                found[field] = columns
                taken.add(columns[0].position)
                break
    return found


class Table:
    def __init__(self, grid: Grid, header_row: int, header: list[str], names: Names, decimal: str | None) -> None:
        self.grid, self.header, self.decimal = grid, [text.strip() for text in header], decimal
        self.columns: dict[str, Column] = {}
        for field, columns in _match(header, names).items():
            if len(columns) > 1:
                both = " and ".join(quoted(self.header[column.position]) for column in columns[:2])
                raise self.error(f"the columns {both} mean the same. Remove one.", header_row)
            self.columns[field] = columns[0]
        self.rows: list[Row] = []
        cells = 0
        for number, values in enumerate(itertools.islice(grid.rows(), header_row, None), header_row + 1):
            cells += len(values) + 1
            if cells > MOST_CELLS:
                raise self.error(f"the table has more than {MOST_CELLS:,} cells.")
            values = [value.strip() for value in values]
            if not any(values) or values == self.header or values[0].startswith("# "):
                continue
            if grid.separator and any(values[len(header) :]):
                raise self.error(
                    "the row has more cells than the header. Is there a decimal comma or a stray separator?", number
                )
            self.rows.append(Row(self, number, values + [""] * (len(header) - len(values))))

    @staticmethod
    def find(
        grids: Sequence[Grid], names: Names, required: Sequence[str] | Callable[[list[str]], bool], decimal: str | None
    ) -> Table:
        """The header is the first row that names the required fields, or that `required` accepts."""
        best: dict[str, list[Column]] = {}
        for grid in grids:
            for number, row in enumerate(itertools.islice(grid.rows(), _HEADER_ROWS), 1):
                found = _match(row, names)
                if required(row) if callable(required) else all(field in found for field in required):
                    return Table(grid, number, row, names, decimal)
                best = max(best, found, key=len)
        if callable(required):
            raise InputError("no row is a header that names the columns needed.", grids[0].file)
        missing = next(field for field in required if field not in best)
        cause = f"no header names a column for {missing}. Call it one of: {', '.join(names[missing].split()[:6])}."
        raise InputError(cause, grids[0].file, grids[0].sheet and f"sheet {quoted(grids[0].sheet)}")

    def error(self, cause: str, row: int | None = None, field: str | None = None) -> InputError:
        place = [f"sheet {quoted(self.grid.sheet)}"] * bool(self.grid.sheet) + [f"row {row}"] * bool(row)
        if field in self.columns:
            place.append(f"column {quoted(self.header[self.columns[field].position])}")
        return InputError(cause, self.grid.file, ", ".join(place) or None)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's numbers show beyond doubt."""
        if self.decimal:
            return {self.decimal}
        marks = set()
        for text in {row.values[column.position] for column in self.columns.values() for row in self.rows}:
            if _NUMERIC.fullmatch(text) and not any(pattern.fullmatch(text) for pattern in _GROUPED.values()):
                marks.add(max(".,", key=text.rfind) if "." in text or "," in text else "")
        return marks - {""}

    def plain_number(self, text: str) -> str:
        """The number with a decimal point and no digit grouping."""
        text = unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'")
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)|\s+(?=%)", "", text)
        marks = [mark for mark in ".," if mark in text]
        if not marks or not _NUMERIC.fullmatch(text):
            return text
        mark = max(marks, key=text.rfind)
        other = "," if mark == "." else "."
        if len(marks) == 2:
            whole = text[: text.rfind(mark)]
            return text.replace(other, "").replace(",", ".") if _GROUPED[other].fullmatch(whole) else text
        if not _GROUPED[mark].fullmatch(text):
            return text.replace(",", ".")
        shown = self.decimal_marks
        if text.count(mark) > 1 or (shown == {other} and self.grid.separator):
            return text.replace(mark, "")
        if shown == {mark} or (mark == "." and self.grid.separator != ";"):
            return text.replace(",", ".")
        raise InputError(
            f"{quoted(text)} could be {text.replace(mark, '')} or {text.replace(',', '.')}. "
            'Set `decimal: "."` or `decimal: ","` beside the file\'s name in the study.'
        )


class Row(NamedTuple):
    table: Table
    number: int
    values: list[str]

    def text(self, field: str) -> str:
        column = self.table.columns.get(field)
        return self.values[column.position] if column else ""

    def error(self, cause: str, field: str | None = None) -> InputError:
        return self.table.error(cause, self.number, field)

    def read(self, field: str, reader: Callable[[str], T]) -> T:
        try:
            if not (text := self.text(field)):
                raise InputError("the cell is empty.")
            return reader(text)
        except InputError as error:
            raise self.error(error.cause, field) from None

    def id(self, field: str) -> str:
        return self.read(field, tidy_id)

    def level(self, field: str, reader: Callable[[object], Level] = as_amount) -> Level:
        """A number, in the usual unit if the header names another."""
        factor = self.table.columns[field].factor

        def read(text: str) -> Level:
            plain = self.table.plain_number(text)
            if plain.endswith("%"):
                raise InputError(f"{quoted(text)} is a percentage, and this column needs an amount.")
            level = reader(plain)
            return level if factor == 1 or isinstance(level, float) else as_level(level * factor)

        return self.read(field, read)

    def probability(self, field: str) -> float:
        percent = self.table.columns[field].factor == Fraction(1, 100)
        return self.read(
            field, lambda text: as_probability(self.table.plain_number(text + "%" * (percent and "%" not in text)))
        )
