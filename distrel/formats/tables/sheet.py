"""Finds a table in a grid of text, and reads its numbers."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, TypeVar

from ...model.errors import InputError, quoted
from ...model.phrases import listed
from ...model.quantity import Level, as_amount, as_level, as_probability
from ..harmless import TABLE
from ..inventory import Inventory
from ..source import Reading
from .cells import MOST_CELLS, Grid
from .headers import Column, Names, key_of, match, position_of

T = TypeVar("T")
IsHeader = Callable[[list[str], list[str]], bool]

_HEADER_ROWS = 50  # titles and remarks above the header are fewer
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?|-?0\.\d+", re.ASCII)  # which no digit grouping looks like
_NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?%?")


def tidy_id(text: str) -> str:
    """A spreadsheet turns the id 7 into 7.0, and has its own ways with accents and spaces."""
    if text.isascii() and text.isalnum():
        return text
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


class Wishes(NamedTuple):
    """What the study says of a table."""

    decimal: str | None = None
    columns: Mapping[str, str] = {}
    table: str = ""  # its key under `columns`, if there are several tables

    @staticmethod
    def of(reading: Reading, table: str) -> Wishes:
        return Wishes(reading.decimal, reading.columns.get(table, {}), table)

    def example(self, name: str) -> str:
        pair = f"{{{name}: HEADER}}"
        return f"columns: {{{self.table}: {pair}}}" if self.table else f"columns: {pair}"


def headers_found(header: list[str]) -> str:
    return f"The headers found are: {listed([quoted(text.strip()) for text in header if text.strip()], 'none', 30)}."


class Table:
    def __init__(self, grid: Grid, header_row: int, header: list[str], names: Names, wishes: Wishes) -> None:
        self.grid, self.header, self.wishes = grid, [text.strip() for text in header], wishes
        self.columns: dict[str, Column] = {}
        for wanted in wishes.columns.values():
            if position_of(header, wanted) is None:
                raise self.error(f"there is no column {quoted(wanted)}. {headers_found(header)}", header_row)
        for field, columns in match(header, names, wishes.columns).items():
            if len(columns) > 1:
                both = " and ".join(quoted(self.header[column.position]) for column in columns[:2])
                raise self.error(
                    f"the columns {both} mean the same. Remove one, or choose under `columns`.", header_row
                )
            self.columns[field] = columns[0]
        numbers, rows, cells, width = [], [], 0, len(header)
        for number, values in enumerate(itertools.islice(grid.rows(), header_row, None), header_row + 1):
            cells += len(values) + 1
            if cells > MOST_CELLS:
                raise self.error(f"the table has more than {MOST_CELLS:,} cells.")
            values = [*map(str.strip, values)]
            if not any(values) or values == self.header or values[0].startswith("# "):
                continue
            if len(values) > width and grid.separator and any(values[width:]):
                raise self.error(
                    "the row has more cells than the header. Is there a decimal comma or a stray separator?", number
                )
            numbers.append(number)
            rows.append(values if len(values) >= width else values + [""] * (width - len(values)))
        self.rows = [*map(Row, itertools.repeat(self), numbers, rows)]

    @staticmethod
    def find(grids: Sequence[Grid], names: Names, required: Sequence[str] | IsHeader, wishes: Wishes) -> Table:
        """The header is the first row that names the required fields, or that `required` accepts with the next."""
        best: tuple[int, int, list[str], list[str]] = 0, 0, [], []
        for grid in grids:
            rows = [*itertools.islice(grid.rows(), _HEADER_ROWS + 1), []]
            for number, row in enumerate(rows[:-1], 1):
                found, below = match(row, names, wishes.columns), next(filter(any, rows[number:]), [])
                if required(row, below) if callable(required) else all(field in found for field in required):
                    return Table(grid, number, row, names, wishes)
                words = sum(bool(re.search(r"[^\W\d]{2}", text)) for text in row)
                best = max(best, (len(found), words, row, list(found)), key=lambda entry: entry[:2])
        missing = "" if callable(required) else next(field for field in required if field not in best[3])
        ours = names[missing].split()[0] if missing else "NAME"
        cause = (
            f"no header names a column for {missing}."
            if missing
            else "no row is a header that names the columns needed."
        )
        cause += f" {headers_found(best[2])} Say which is meant with `{wishes.example(ours)}`."
        raise InputError(cause, grids[0].file, grids[0].sheet and f"sheet {quoted(grids[0].sheet)}")

    @property
    def title(self) -> str:
        return f"the sheet {quoted(self.grid.sheet)}" if self.grid.sheet else self.grid.file.name

    def enter_in(self, inventory: Inventory, harmless: str = TABLE) -> None:
        """Call this once the reader has taken all the columns that it wants."""
        used = {column.position for column in self.columns.values()}
        used |= {position_of(self.header, wanted) or 0 for wanted in self.wishes.columns.values()}
        held = {
            text or f"column {position + 1}": key_of(text) or ("unnamed" if position == 0 else "")
            for position, text in enumerate(self.header)
            if position not in used and any(not re.fullmatch(r"[0.,]*", row.values[position]) for row in self.rows)
        }
        inventory.holds(self.title, held, harmless, "Say what a column means, or to ignore it, under `columns`.")

    def expect(self, dimensions: Mapping[str, tuple[str, ...]]) -> None:
        """Refuse a header whose unit is of the wrong kind."""
        for field, column in self.columns.items():
            if column.dimension and field in dimensions and column.dimension not in dimensions[field]:
                needed = f"a {dimensions[field][0]}" if dimensions[field] else "a plain number"
                raise self.error(
                    f"the header's unit is of a {column.dimension}, and this column is {needed}.", field=field
                )

    def error(self, cause: str, row: int | None = None, field: str | None = None) -> InputError:
        place = [f"sheet {quoted(self.grid.sheet)}"] * bool(self.grid.sheet) + [f"row {row}"] * bool(row)
        if field in self.columns:
            place.append(f"column {quoted(self.header[self.columns[field].position])}")
        return InputError(cause, self.grid.file, ", ".join(place) or None)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def once(self, read: Callable[[Row], T], *fields: str) -> Callable[[Row], T]:
        """`read`, which must look at these fields alone, but only once for all the rows that agree in them."""
        positions = [self.columns[field].position for field in fields if field in self.columns]
        key_in: Callable[[list[str]], object] = itemgetter(*positions) if positions else type
        known: dict[object, T] = {}

        def recall(row: Row) -> T:
            if (key := key_in(row.values)) not in known:
                known[key] = read(row)
            return known[key]

        return recall

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's numbers show beyond doubt."""
        if self.wishes.decimal:
            return {self.wishes.decimal}
        marks = set()
        for text in {row.values[column.position] for column in self.columns.values() for row in self.rows}:
            if _NUMERIC.fullmatch(text) and not any(pattern.fullmatch(text) for pattern in _GROUPED.values()):
                marks.add(max(".,", key=text.rfind) if "." in text or "," in text else "")
        return marks - {""}

    def plain_number(self, text: str) -> str:
        """The number with a decimal point and no digit grouping."""
        if _PLAIN.fullmatch(text):
            return text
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


@dataclass(slots=True, eq=False)
class Row:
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
