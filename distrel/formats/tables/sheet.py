"""Finds a table in a grid of text, and reads its numbers."""

from __future__ import annotations

import copy
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeVar

from ...model.errors import InputError, quoted
from ...model.loading import lazy
from ...model.phrases import listed
from ...model.quantity import Level, as_amount, as_level, as_probability
from ...model.study import ColumnRead
from ..source import Reading
from .cells import MOST_CELLS, Grid, Number
from .columnar import Cells, Columns
from .headers import Column, Names, column_at, is_row_of_units, key_of, match, position_of, with_units
from .meanings import meaning_of

T = TypeVar("T")
IsHeader = Callable[[list[str], list[str]], bool]

_HEADER_ROWS = 50  # titles and remarks above the header are fewer
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?|-?0\.\d+", re.ASCII)  # which no digit grouping looks like
_PLAIN_LINES = re.compile(r"(?:\d++(?:\.\d*+)?+\n)*+", re.ASCII)
_NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?%?")
_YES, _NO = (
    ("1", "true", "yes", "y", "on", "in", "inservice"),
    ("0", "false", "no", "n", "off", "out", "outofservice"),
)


def tidy_id(text: str) -> str:
    """A spreadsheet turns the id 7 into 7.0, and has its own ways with accents and spaces."""
    if text.isascii() and text.isalnum():
        return text
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


def ids_in(text: str) -> tuple[str, ...]:
    """Return the ids of a cell that lists them between semicolons."""
    return tuple(dict.fromkeys(tidy_id(name.strip()) for name in text.split(";") if name.strip()))


def as_switch(text: str) -> bool:
    if key_of(tidy_id(text)) not in _YES + _NO:
        raise InputError(f"{quoted(text)} must be yes or no, or 1 or 0.")
    return key_of(tidy_id(text)) in _YES


class Wishes(NamedTuple):
    """What the study says of a table."""

    decimal: str | None = None
    columns: Mapping[str, str] = {}
    table: str = ""  # its key under `columns`, if there are several tables
    by_column: bool = False  # its reader takes whole columns, not rows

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
        self.rows: list[Row] = []
        self.is_reshaped = False
        self.measured = self.header  # with any row of units taken in
        for wanted in wishes.columns.values():
            if position_of(header, wanted) is None:
                raise self.error(f"there is no column {quoted(wanted)}. {headers_found(header)}", header_row)
        self.held: Columns | None = None
        self._places: tuple[list[Row], list[int]] = [], []
        if not (wishes.by_column and self._read_columns(header_row)):
            self._read_rows(header_row)
        if len(self.rows) > 1 and is_row_of_units(self.rows[0].values, self.rows[1].values):
            self._take_units(self.rows.pop(0))
        chosen = {ours: self.measured[position_of(header, theirs) or 0] for ours, theirs in wishes.columns.items()}
        for field, columns in match(self.measured, names, chosen).items():
            if len(columns) > 1:
                both = " and ".join(quoted(self.header[column.position]) for column in columns[:2])
                raise self.error(
                    f"the columns {both} mean the same. Remove one, or choose under `columns`.", header_row
                )
            self.columns[field] = columns[0]

    def _read_columns(self, header_row: int) -> bool:
        """Returns whether it could. It cannot if a row may be blank, a remark or the header again."""
        if (arrays := self.grid.columns(header_row, len(self.header))) is None:
            return False
        held = Columns(arrays)
        if any(not text or text == self.header[0] or text.startswith(("#", "`")) for text in held.texts(0)[1:]):
            return False
        if not any(first := Cells(held, 0)[:]) or first == self.header or first[0].startswith(("#", "`")):
            return False
        self.held = held
        self.rows = [Row(self, header_row + 1 + row, Cells(held, row)) for row in range(len(arrays[0]))]
        self._first_number = header_row + 1
        return True

    def _read_rows(self, header_row: int) -> None:
        cells, width = 0, len(self.header)
        for number, given in enumerate(itertools.islice(self.grid.rows(), header_row, None), header_row + 1):
            cells += len(given) + 1
            if cells > MOST_CELLS:
                raise self.error(f"the table has more than {MOST_CELLS:,} cells.")
            if self.grid.sheet:
                values = [text if isinstance(text, Number) else text.strip() for text in given]
            else:
                values = [*map(str.strip, given)]
            if not any(values) or values == self.header or values[0].startswith("# "):
                continue
            if len(values) > width and self.grid.separator and any(values[width:]):
                raise self.error(
                    "the row has more cells than the header. Is there a decimal comma or a stray separator?", number
                )
            self.rows.append(Row(self, number, values + [""] * (width - len(values))))

    def _take_units(self, units: Row) -> None:
        self.measured = with_units(self.header, units.values)
        for position, text in enumerate(self.header):
            own, below = column_at(self.header, position), column_at(self.measured, position)
            if own.dimension and own[:3] == below[:3]:
                self.measured[position] = text
            elif own.dimension:
                raise units.error(f"the row of units has {quoted(below.unit)} under {quoted(text)}. Make them agree.")

    def column_at(self, position: int) -> Column:
        return column_at(self.measured, position)

    def _held_places(self) -> list[int] | None:
        """Where its rows are among the held columns, unless they are all there in order."""
        assert self.held
        if self._places[0] is not self.rows:
            self._places = self.rows, [row.number - self._first_number for row in self.rows]
            if self._places[1] == [*range(len(self.held.arrays[0]))]:
                self._places = self.rows, []
        return self._places[1] or None

    def texts(self, position: int) -> list[str]:
        if not self.held:
            return [*map(itemgetter(position), map(attrgetter("values"), self.rows))]
        texts, places = self.held.texts(position), self._held_places()
        return texts if places is None else [texts[place] for place in places]

    def floats(self, position: int) -> Any:
        """The column as an array, or None unless all its cells are plain numbers with a decimal point."""
        if not self.has_decimal_points:
            return None
        if self.held:
            numbers, places = self.held.numbers(position), self._held_places()
            return numbers if numbers is None or places is None else numbers[places]
        texts = self.texts(position)
        is_plain = _PLAIN_LINES.fullmatch("\n".join([*texts, ""])) and not any("\n" in text for text in texts)
        return lazy("numpy").array([*map(float, texts)]) if is_plain else None

    def unused(self) -> list[int]:
        """The positions of the columns that no field has, and that `columns` does not name."""
        used = {column.position for column in self.columns.values()}
        used |= {position_of(self.header, wanted) or 0 for wanted in self.wishes.columns.values()}
        return [position for position in range(len(self.header)) if position not in used]

    def reshaped(self, header: list[str], columns: dict[str, Column], rows: Iterable[tuple[Row, list[str]]]) -> Table:
        """Other columns of the same file. Each new row comes with the one that errors should point to."""
        table = copy.copy(self)
        table.header, table.measured, table.columns, table.is_reshaped = header, header, columns, True
        table.wishes, table.held = self.wishes._replace(columns={}), None
        table.rows = [Row(table, row.number, values) for row, values in rows]
        for name in ("decimal_marks", "has_decimal_points"):
            table.__dict__.pop(name, None)
        return table

    @staticmethod
    def find(grids: Sequence[Grid], names: Names, required: Sequence[str] | IsHeader, wishes: Wishes) -> Table:
        """The header is the first row that names the required fields, or that `required` accepts with the next."""
        best: tuple[int, int, list[str], list[str]] = 0, 0, [], []
        for grid in grids:
            rows = [*itertools.islice(grid.rows(), _HEADER_ROWS + 1), []]
            for number, row in enumerate(rows[:-1], 1):
                below, further, *_ = *filter(any, rows[number:]), list[str](), list[str]()
                found = match(row, names, wishes.columns)
                if is_row_of_units(below, further):
                    found, below = match(with_units(row, below), names, {}) | found, further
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

    def enter_in(self, reading: Reading, harmless: str, described: Iterable[str] | None = None) -> None:
        """Say what was read and what was not. Call this once the reader has taken all the columns that it wants."""
        held = {
            self.header[position] or f"column {position + 1}": key_of(self.header[position])
            or ("unnamed" if position == 0 else "")
            for position in self.unused()
            if any(row.values[position].strip("0.,") for row in self.rows)
        }
        reading.inventory.holds(
            self.title, held, harmless, "Say what a column means, or to ignore it, under `columns`."
        )
        for field in sorted(self.columns if described is None else described, key=lambda field: self.columns[field]):
            meaning, usual = meaning_of(field)
            self.describe(reading, field, meaning, self.columns[field].unit or usual if usual else "")

    def describe(self, reading: Reading, field: str, meaning: str, unit: str) -> None:
        source = self.grid.file.name + (f", {self.grid.sheet}" if self.grid.sheet else "")
        reading.understood.append(ColumnRead(source, self.header[self.columns[field].position], meaning, unit))

    def expect(self, dimensions: Mapping[str, tuple[str, ...]]) -> None:
        """Refuse a header whose unit is of the wrong kind."""
        for field, column in self.columns.items():
            if column.dimension and field in dimensions and column.dimension not in dimensions[field]:
                needed = " or ".join(dimensions[field]) or "a plain number"
                raise self.error(
                    f"{quoted(column.unit)} is a unit of {column.dimension}, and this column is {needed}.", field=field
                )

    def error(self, cause: str, row: int | None = None, field: str | None = None) -> InputError:
        place = [f"sheet {quoted(self.grid.sheet)}"] if self.grid.sheet else []
        if row:
            place.append(f"row {row}")
        if field in self.columns:
            place.append(f"column {quoted(self.header[self.columns[field].position])}")
        return InputError(cause, self.grid.file, ", ".join(place) or None)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def once(self, read: Callable[[Row], T], *fields: str) -> Callable[[Row], T]:
        """`read`, which must look at these fields alone, but only once for all the rows that agree in them."""
        positions = [self.columns[field].position for field in fields if field in self.columns]
        key_in: Callable[[Sequence[str]], object] = itemgetter(*positions) if positions else type
        known: dict[object, T] = {}

        def recall(row: Row) -> T:
            if (key := key_in(row.values)) not in known:
                known[key] = read(row)
            return known[key]

        return recall

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's numbers show beyond doubt."""
        if known := self.grid.decimal or self.wishes.decimal:
            return {known}
        marks = set()
        texts = (text for column in self.columns.values() for text in self.texts(column.position))
        for text in {text for text in texts if not isinstance(text, Number)}:
            if _NUMERIC.fullmatch(text) and not any(pattern.fullmatch(text) for pattern in _GROUPED.values()):
                marks.add(max(".,", key=text.rfind) if "." in text or "," in text else "")
        return marks - {""}

    @cached_property
    def has_decimal_points(self) -> bool:
        """Whether a point can only be a decimal point here. That is quicker to tell than `decimal_marks`."""
        if known := self.grid.decimal or self.wishes.decimal:
            return known == "."
        positions = (column.position for column in self.columns.values())
        has_commas = any(self.held.has_commas(p) if self.held else "," in "".join(self.texts(p)) for p in positions)
        return self.grid.separator != ";" and not has_commas

    def plain_number(self, text: str) -> str:
        """The number with a decimal point and no digit grouping."""
        if isinstance(text, Number) or _PLAIN.fullmatch(text):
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
        if text.count(mark) > 1 or shown == {other}:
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
    values: Sequence[str]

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
        suffix = "%" if self.table.columns[field].factor == Fraction(1, 100) else ""
        return self.read(
            field, lambda text: as_probability(self.table.plain_number(text).removesuffix(suffix) + suffix)
        )
