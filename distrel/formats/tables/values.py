"""Reads a profile's columns, and settles for each whether it holds factors or amounts."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from ...model.errors import InputError, quoted
from ...model.loading import lazy
from ...model.phrases import listed, plain
from ...model.profile import SYSTEM, Series
from ...model.quantity import Level, as_amount
from ..source import Reading, rounded
from .headers import IGNORE, key_of
from .sheet import Table
from .targets import OUTAGE_FACTOR
from .units import ENERGY, POWER, SHARE, as_unit

FACTORS, AMOUNTS, PERCENT = KINDS = "factors", "amounts", "percent"
_DECIMALS = 9  # digits past these are a spreadsheet's noise
_HELD_WHOLE = 10**6  # below this, a float holds all those decimals
_USUAL_FACTOR, _LARGEST_FACTOR, _LARGEST_PERCENTAGE = Fraction(3, 2), 10, 200
_LIKE_ITS_SIZE = Fraction(3, 10)  # amounts that reach this share of their load or capacity are what one would expect
_SAYS_FACTOR = re.compile("factor|^pu$|perunit|multiplier|^scale$")


def read_series(table: Table, field: str, notes: list[str]) -> Series:
    """A column of amounts or percentages, in the usual unit."""
    column, note = table.columns[field], f"The values of {table.grid.file.name} are rounded to {_DECIMALS} decimals."
    if (numbers := table.floats(column.position)) is not None and 0 <= numbers.min() <= numbers.max() < _HELD_WHOLE:
        np = lazy("numpy")
        counts = np.rint(numbers * 10**_DECIMALS)
        if column.factor == 1 and not np.allclose(counts / 10**_DECIMALS, numbers, 1e-14, 0) and note not in notes:
            notes.append(note)
        if column.factor == 1 or (counts / 10**_DECIMALS == numbers).all():
            counts = counts.astype(np.int64)
            common = int(np.gcd.reduce(counts)) or 10**_DECIMALS
            unit = Fraction(common, 10**_DECIMALS) * column.factor
            if (unit * 10**_DECIMALS).denominator == 1:
                return Series(counts // common, unit)
    texts = table.texts(column.position)
    known: dict[str, Level] = {}
    for row, text in zip(table, texts, strict=True):
        if text not in known:
            if text.endswith("%"):
                exact: Level = row.read(field, lambda t: Fraction(as_amount(table.plain_number(t)[:-1]))) / 100
            else:
                exact = row.level(field)
            known[text] = rounded(exact, _DECIMALS)
            if not math.isclose(known[text], exact, rel_tol=1e-14) and note not in notes:
                notes.append(note)
    return Series.of(known[text] for text in texts)


class Values(NamedTuple):
    """A column as it was read, before it is known what its numbers are."""

    field: str  # the table's
    target: str
    size: Level  # the target's load or capacity
    series: Series


def _stated(table: Table, values: Values, kind: str | None) -> str | None:
    """What the file or the study says that the column holds. `kind` is the study's `values`."""
    column = table.columns[values.field]
    is_percent = table.rows[0].text(values.field).endswith("%")
    if values.target.startswith(("outage:", OUTAGE_FACTOR)) or column.dimension == SHARE or is_percent:
        return FACTORS
    if column.dimension:
        return FACTORS if kind == FACTORS else AMOUNTS
    if kind:
        return kind
    names = table.header[column.position], *(ours for ours in table.wishes.columns if values.field == SYSTEM)
    says_factor = any(_SAYS_FACTOR.search(key_of(name)) for name in names)
    return FACTORS if says_factor and values.series.peak <= _LARGEST_FACTOR else None


def _by_size(values: Values, is_beside_amounts: bool) -> str | None:
    """What a column without a unit holds, if only one reading is plausible."""
    peak = values.series.peak
    if peak > _LARGEST_PERCENTAGE:
        return AMOUNTS
    if peak > _LARGEST_FACTOR:
        return None
    if values.size == 1 or not peak:  # both readings agree
        return FACTORS
    is_like_its_size = _LIKE_ITS_SIZE * values.size <= peak <= _USUAL_FACTOR * values.size
    if peak <= _USUAL_FACTOR:
        return None if is_like_its_size and is_beside_amounts else FACTORS
    is_plant = values.target.startswith(("unit:", "supply:"))  # which gives no more than its capacity
    return None if is_like_its_size or is_beside_amounts or (is_plant and peak <= values.size) else FACTORS


def _undecided(table: Table, columns: list[Values], chosen: Mapping[str, str], unit: str, is_alone: bool) -> InputError:
    """With the whole line to write, so that following the advice settles every column at once.

    `is_alone` says that no other column lacks a unit, so that `values` can speak for these.
    """
    first = columns[0]
    doubt = (
        f"this column has no unit, and its values reach {plain(float(first.series.peak))} beside a size of "
        f"{plain(float(first.size))}, so they could be amounts, factors or percentages."
    )
    if is_alone:
        return table.error(
            f"{doubt} Write `load_profile: {{file: ..., values: amounts}}`, or `factors` or `percent` in its place.",
            field=first.field,
        )
    headers = {each.field: table.header[table.columns[each.field].position] for each in columns}
    line: dict[str, object] = {
        ours: theirs
        for ours, theirs in chosen.items()
        if theirs not in headers.values() and not ours.startswith(IGNORE)
    }
    if ignored := [theirs for ours, theirs in chosen.items() if ours.startswith(IGNORE)]:
        line[IGNORE] = ignored
    for each in columns:
        name = each.field if each.field == each.target != SYSTEM else "load"
        line[f"{name} ({unit})"] = headers[each.field]
    return table.error(
        f"{doubt} For amounts, write `columns: {json.dumps(line, ensure_ascii=False)}` beside `file` under "
        f"`load_profile`. For the others, write (pu) or (%) in place of ({unit}).",
        field=first.field,
    )


def _kinds(
    table: Table, columns: list[Values], kind: str | None, chosen: Mapping[str, str], reading: Reading
) -> list[str]:
    stated = [_stated(table, each, kind) for each in columns]
    unstated = [each for each, own in zip(columns, stated, strict=True) if not own]
    if table.is_reshaped and unstated:  # they came from one column, which the largest speaks for
        unstated = [max(unstated, key=lambda each: each.series.peak)]
    has_amounts = any(each.series.peak > _LARGEST_FACTOR for each in unstated)
    guessed = {each.field: _by_size(each, has_amounts) for each in unstated}
    if undecided := [each for each in unstated if not guessed[each.field]]:
        is_alone = FACTORS not in guessed.values() and all(each.series.peak > _USUAL_FACTOR for each in undecided)
        raise _undecided(table, undecided, chosen, reading.unit, is_alone and len(undecided) == len(unstated))

    def named(some: list[Values]) -> str:
        return listed([quoted(table.header[table.columns[each.field].position]) for each in some])

    for own, other in ((AMOUNTS, FACTORS), (FACTORS, AMOUNTS)):
        if some := [each for each in unstated if guessed[each.field] == own]:
            reading.notes.append(
                f"In {table.title}, these have no unit and are taken as {own}, not {other}: {named(some)}."
            )
    by_values = [
        e for e, own in zip(columns, stated, strict=True) if own == kind and not table.columns[e.field].dimension
    ]
    small = [each for each in by_values if 0 < each.series.peak <= min(_USUAL_FACTOR, _LIKE_ITS_SIZE * each.size)]
    if kind in (AMOUNTS, PERCENT) and small:
        reading.notes.append(
            f"In {table.title}, these look like factors, but `values: {kind}` applies to them: {named(small)}. "
            "To make one a factor, add (pu) to its header."
        )
    return [
        own or str(guessed.get(each.field) or guessed[unstated[0].field])
        for each, own in zip(columns, stated, strict=True)
    ]


def _meaning(target: str) -> str:
    kind, _, name = target.partition(":")
    words = {SYSTEM: "the system's load", "bus": "load of bus", "area": "load of area", "unit": "output of"}
    words |= {"supply": "supply at", "inflow": "inflow of", "outage": "chance of being out, of"}
    return f"{words.get(kind, 'factor on outage rates')} {name}".strip()


def as_factors(
    table: Table,
    columns: list[Values],
    hours: Level | None,
    kind: str | None,
    chosen: Mapping[str, str],
    reading: Reading,
) -> tuple[dict[str, Series], list[str]]:
    """By target, the series as multiples of its size. Then the targets whose columns held amounts.

    `hours` is the length of every step, if they have one that is known.
    """
    table.expect({each.field: (POWER, ENERGY, SHARE) for each in columns})
    own_unit = as_unit(reading.unit)
    series, amounts = {}, []
    for each, own in zip(columns, _kinds(table, columns, kind, chosen, reading), strict=True):
        column, series[each.target] = table.columns[each.field], each.series
        if own != AMOUNTS and each.target.startswith("inflow:") and not each.size:
            raise table.error(
                "the store has no `inflow` for factors to multiply. Give the header a unit, such as (MW).",
                field=each.field,
            )
        if own == PERCENT:
            series[each.target] = each.series.per(100)
            table.describe(reading, each.field, _meaning(each.target), "%")
            continue
        if own == FACTORS:
            if each.series.peak > _LARGEST_FACTOR and not each.target.startswith(("outage:", OUTAGE_FACTOR)):
                cause = f"these are too large for factors. Give the header its unit, such as ({reading.unit}) or (%)."
                raise table.error(cause + (" And take out `values: factors`." if kind else ""), field=each.field)
            table.describe(reading, each.field, _meaning(each.target), column.unit or "pu")
            continue
        is_own_size = each.target.startswith("inflow:") and not each.size  # the store takes its inflow from the column
        if not 0 < each.size < 10**300 and not is_own_size:
            raise table.error(
                "amounts need a load or capacity above 0 in the network, to be shares of.", field=each.field
            )
        size = Fraction(each.size or 1) * (own_unit.factor if own_unit and column.dimension else 1)
        if column.dimension == ENERGY:
            if not hours:
                cause = f"{column.unit} is the energy of a step, so the steps need one known length. Set `step_hours`."
                raise table.error(cause, field=each.field)
            size *= Fraction(hours)
        series[each.target] = each.series.per(size)
        amounts.append(each.target)
        unit = f"{column.unit} a step" if column.dimension == ENERGY else column.unit or reading.unit
        table.describe(reading, each.field, _meaning(each.target), unit)
    return series, amounts
