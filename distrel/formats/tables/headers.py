"""Knows a column by its usual names, and by the unit in its header or in the row below."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...model.errors import InputError, quoted, suggestion
from .units import LEAK, POWER, RATE, SHARE, TIME, USUAL, Measure, as_unit, split_unit, words_of

Names = Mapping[str, str]
"""For each field, the headers that mean it, in order of preference, as `key_of` spells them.

A unit of power, time, rate or share may be left off. Any other is written as the usual one, so `energymwh` stands for
"Energy (GWh)" too.
"""

IGNORE = "ignore"
_NO_UNIT = ("", "unit", "units", "text", "string", "name", "id", "na", "none", "int", "integer", "no", "date", "utc")
_MOST_COLUMNS = 20_000  # with more it is not a header row, and matching would be slow


class Column(NamedTuple):
    position: int
    factor: Fraction = Fraction(1)  # to the usual unit
    dimension: str = ""  # the quantity that its unit is of, if it has one
    unit: str = ""  # as spelt

    @staticmethod
    def measured(position: int, measure: Measure) -> Column:
        return Column(position, measure.factor, measure.quantity, measure.spelt)


def key_of(header: str) -> str:
    return "".join(words_of(header))


def _keys(header: str) -> list[str]:
    """The header's name with its unit, and then without it or with the usual one."""
    (name, measure), keys = split_unit(header), [key_of(header)]
    if measure.quantity in (POWER, TIME, RATE, SHARE, LEAK):
        keys.append(key_of(name))
    elif measure.quantity in USUAL:
        keys.append(key_of(name) + key_of(USUAL[measure.quantity]))
    return [key for key in dict.fromkeys(keys) if key]


def column_at(header: list[str], position: int) -> Column:
    return Column.measured(position, split_unit(header[position])[1])


def position_of(header: list[str], wanted: str) -> int | None:
    same = (place for place, text in enumerate(header) if text.strip() == wanted.strip())
    alike = (place for place, text in enumerate(header) if key_of(text) == key_of(wanted))
    return next(same, next(alike, None))


def match(header: list[str], names: Names, chosen: Mapping[str, str]) -> dict[str, list[Column]]:
    """Each field's columns of the most preferred name. `chosen` maps names of ours to the user's headers."""
    found: dict[str, list[Column]] = {}
    taken = set[int | None]()
    for ours, theirs in chosen.items():
        taken.add(position := position_of(header, theirs))
        if position is None or ours.startswith(IGNORE):
            continue
        own = match([ours], names, {})
        if not own:
            known = [synonym for synonyms in names.values() for synonym in synonyms.split()]
            raise InputError(f"under `columns`, {quoted(ours)} is not a column of this table.{suggestion(ours, known)}")
        (field, (named, *_)), column = next(iter(own.items())), column_at(header, position)
        found[field] = [column if column.dimension else named._replace(position=position)]
    spellings: dict[str, list[Column]] = {}
    for position, text in enumerate(header[:_MOST_COLUMNS]):
        for key in _keys(text):
            spellings.setdefault(key, []).append(column_at(header, position))
    for field, synonyms in names.items():
        for synonym in synonyms.split() if field not in found else ():
            if columns := [column for column in spellings.get(synonym, []) if column.position not in taken]:
                found[field] = columns
                taken.add(columns[0].position)
                break
    return found


def is_row_of_units(row: Sequence[str], below: Sequence[str]) -> bool:
    """It has units above numbers, and "text" or "-" at most in the other columns. A bus may be called A or MI."""
    cells = {position: text.strip() for position, text in enumerate(row) if text.strip()}
    if len(row) > 1 and cells and set(cells.values()) <= {"-", "[-]"}:
        return True
    under = dict(enumerate(below))
    units = [p for p, text in cells.items() if as_unit(text) and re.match(r"[-+−.,]?\d|$", under.get(p, "").strip())]
    others = [text for p, text in cells.items() if p not in units and key_of(text) not in _NO_UNIT]
    if units == [0] and len(row) > 1 and len(cells) == 1:  # a name, and nothing else
        return False
    return len(others) < len(units) and not any(re.match(r"[-+−.,]?\d|inf$", text) for text in others)


def with_units(header: list[str], units: Sequence[str]) -> list[str]:
    """The headers as they would be with the units in them."""
    return [
        f"{text} ({unit.strip().strip('[]()')})" if as_unit(unit) else text
        for text, unit in itertools.zip_longest(header, units[: len(header)], fillvalue="")
    ]
