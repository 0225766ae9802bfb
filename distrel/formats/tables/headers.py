"""Knows a column by its usual names, and reads the unit in its header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from ...model.errors import InputError, quoted, suggestion
from ...model.quantity import HOURS_PER_YEAR

Names = Mapping[str, str]
"""For each field, the headers that mean it, in order of preference, as `key_of` spells them."""

POWER, TIME, RATE, SHARE = "power", "time", "rate", "share"
"""Their usual units are MW, hours, per year, and a share of 1."""

IGNORE = "ignore"
TOTALS = {"total", "totals", "subtotal", "sum", "grandtotal", "gesamt", "summe", "totale", "somme"}
_MOST_COLUMNS, _LONGEST_HEADER = 20_000, 200  # beyond these it is not a header row, and matching would be slow
_HOURS = {
    "h hr hrs hour hours": Fraction(1),
    "min mins minute minutes": Fraction(1, 60),
    "d day days": Fraction(24),
    "wk week weeks": Fraction(168),
    "a y yr yrs year years annum": Fraction(HOURS_PER_YEAR),
}
_OTHERS = {
    "w": (POWER, Fraction(1, 10**6)),
    "kw kva": (POWER, Fraction(1, 1000)),
    "mw mva mwe": (POWER, Fraction(1)),
    "gw gva": (POWER, Fraction(1000)),
    "percent pct": (SHARE, Fraction(1, 100)),
    "pu": (SHARE, Fraction(1)),
}
_UNITS = {word: unit for words, unit in _OTHERS.items() for word in words.split()}
_UNITS |= {word: (TIME, hours) for words, hours in _HOURS.items() for word in words.split()}
_EVENTS = ("1", "f", "occ", "failures", "outages", "repairs", "events", "in")


class Column(NamedTuple):
    position: int
    factor: Fraction = Fraction(1)  # to the usual unit
    dimension: str = ""  # of the unit in the header, if it has one


def words_of(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", header[:_LONGEST_HEADER].casefold())
    plain = re.sub(r"\b([a-z]+)\^?[-−]1\b", r" per \1", plain).replace("p.u.", "pu")
    for sign, word in (("%", "percent"), ("/", "per"), ("λ", "lambda"), ("μ", "mu"), ("#", "no")):
        plain = plain.replace(sign, f" {word} ")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def key_of(header: str) -> str:
    return "".join(words_of(header))


def _spellings(header: str, position: int) -> dict[str, Column]:
    """The header's name with and without the unit at its end. A power unit in brackets counts anywhere."""
    words, header = words_of(header), unicodedata.normalize("NFKC", header)  # which makes wide brackets plain
    if not words or words[-1] not in _UNITS:
        inside = re.search(r"[\[(]\s*([kmg]w)\s*[\])]", header.casefold())
        return {"".join(words): Column(position, _UNITS[inside[1]][1], POWER) if inside else Column(position)}
    dimension, factor = _UNITS[words[-1]]
    names = [words, words[:-1]]
    if dimension == TIME and words[-2:-1] == ["per"]:
        dimension, factor, names = RATE, HOURS_PER_YEAR / factor, [words, words[:-2]]
    elif len(words[-1]) == 1 and not re.search(r"[\[(]|_[hd]$| [hd]$", header.casefold()):  # "rate A" is no rate a year
        return {"".join(words): Column(position)}
    if len(names[-1]) > 1 and names[-1][-1] in _EVENTS:
        names.append(names[-1][:-1])
    return {"".join(name): Column(position, factor, dimension) for name in names if name}


def column_at(header: list[str], position: int) -> Column:
    return next(iter(_spellings(header[position], position).values()))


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
        ((field, (named,)),), column = own.items(), column_at(header, position)
        found[field] = [column if column.dimension else named._replace(position=position)]
    spellings: dict[str, list[Column]] = {}
    for position, text in enumerate(header[:_MOST_COLUMNS]):
        for key, column in _spellings(text, position).items():
            spellings.setdefault(key, []).append(column)
    for field, synonyms in names.items():
        for synonym in synonyms.split() if field not in found else ():
            if columns := [column for column in spellings.get(synonym, []) if column.position not in taken]:
                found[field] = columns
                taken.add(columns[0].position)
                break
    return found
