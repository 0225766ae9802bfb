"""A table of load or supply over time: which column is which series, and what the steps are."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from ...model.errors import quoted, suggestion
from ...model.fields import as_positive
from ...model.phrases import listed
from ...model.profile import MAX_STEPS, SYSTEM, Profile, Series
from ...model.quantity import Level, as_level
from ..harmless import PROFILE
from ..source import Reading
from . import layouts
from .cells import Grid
from .clock import even_step, settle_clock
from .headers import IGNORE, Column, key_of, match, position_of
from .layouts import BLANK, OF_THE_STEP, REPEATS, WEIGHT, ZONE, is_number
from .sheet import Row, Table, Wishes, headers_found
from .stamps import CLOCK_COLUMNS, find_stamps, is_stamp, labels
from .targets import OUTAGE_FACTOR, Sizes, Targets
from .totals import refuse_total_steps
from .units import as_unit, split_unit
from .values import Values, as_factors, read_series

T = TypeVar("T")
_LOADS = "load demand systemload totalload total value"
_NAMES = {
    **CLOCK_COLUMNS,
    WEIGHT: "weight weights weighting stepweight",
    REPEATS: "repeats occurrences daysrepresented",
    OUTAGE_FACTOR: "outagefactor outagemultiplier outagescale",
    SYSTEM: f"factor loadfactor pu perunit multiplier scale {_LOADS} mw kw gw "
    + " ".join(f"{name}mwh" for name in (*_LOADS.split(), "energy", "consumption", "")),
}
_TELLS_THE_TIME = re.compile("date|datum|time|zeit|interval")


class Request(NamedTuple):
    """What the study says of a profile's file."""

    sizes: Sizes
    hours: Level | None
    kind: str | None  # factors or amounts
    columns: Mapping[str, str]
    subject: str = SYSTEM  # what a column of "the load" belongs to


class ProfileRead(NamedTuple):
    profile: Profile
    amounts: list[str]  # the series that the file gave as amounts


def _find_table(grids: list[Grid], targets: Targets, wishes: Wishes) -> Table:
    def is_header(row: list[str], below: list[str]) -> bool:
        cells = [text for text in row if text.strip()]
        found, named = match(row, _NAMES, wishes.columns), [text for text in cells if _targets_of(text, targets)]
        if any(map(is_stamp, cells)):
            return False
        if [text.strip() for text in row] == ["", "0"] and any(map(is_stamp, below[:1])):
            return True  # pandas' series without a name
        is_timed = len(row) > 1 and (bool(found.keys() - {SYSTEM}) or any(map(is_stamp, below)))
        years = layouts.year_columns(row, targets)
        is_run_of_years = 2 < len(years) == len(cells) and [*years.values()] == sorted(years.values())
        if (is_timed and (years or layouts.period_columns(row, targets))) or is_run_of_years:
            return True
        chosen = [text for text in cells if text.strip() in wishes.columns.values()]
        has_words = sum(bool(re.search(r"[^\W\d]", text)) for text in cells) >= len(cells) - len(named) - len(chosen)
        return (
            (is_timed and has_words and len(cells) > (not any(map(is_stamp, below[:1])) or bool(row[0].strip())))
            or (len(row) == 1 and SYSTEM in found)
            or (bool(named) and named == cells and not any(text.strip().isdigit() for text in cells))
        )

    grids[0].refuse_more_rows_than(MAX_STEPS, "rows")
    table = Table.find(grids, _NAMES, is_header, wishes)
    if not table.rows:
        raise table.error("the table has no rows.")
    return table


def _targets_of(header: str, targets: Targets) -> list[str]:
    return sorted(targets.of(header) or targets.of(split_unit(header)[0]))


def _names_a_series(table: Table, targets: Targets) -> bool:
    return any(_targets_of(table.header[position], targets) for position in table.unused())


def _spelt_out(table: Table, chosen: Mapping[str, str]) -> dict[str, str]:
    """A * on both sides stands for the same text, so that one line names a column for every zone."""
    named = {}
    for name, header in chosen.items():
        if name.count("*") != 1 or header.count("*") != 1:
            named[name] = header
            continue
        pattern = re.compile("(.+)".join(map(re.escape, header.split("*"))))
        found = {name.replace("*", fit[1]): text for text in table.header if (fit := pattern.fullmatch(text))}
        if not found:
            raise table.error(f"no column is like {quoted(header)}. {headers_found(table.header)}")
        named |= found
    return named


def _name_columns(table: Table, targets: Targets, chosen: Mapping[str, str]) -> None:
    """Add the columns that the study or their own headers tie to the network."""
    for name, header in _spelt_out(table, chosen).items():
        found, position = _targets_of(name, targets), position_of(table.header, header)
        if len(found) != 1:
            known = [*targets.sizes, "time", "hour", ZONE]
            raise table.error(f"under `columns`, {quoted(name)} must name one thing.{suggestion(name, found or known)}")
        if position is None:
            raise table.error(f"there is no column {quoted(header)}. {headers_found(table.header)}")
        own = table.column_at(position)
        if not own.dimension and not targets.of(name):
            own = Column.measured(position, split_unit(name)[1])
        table.columns[found[0]] = own
    for position in table.unused():
        if not (found := _targets_of(header := table.header[position], targets)):
            continue
        if len(found) > 1 or found[0] in table.columns:
            raise table.error(
                f"the column {quoted(header)} is unclear or repeated. Call it {' or '.join(found)}, once."
            )
        is_all_name = targets.of(header) and table.measured[position] == header  # such as a unit called "Wind 5 MW"
        table.columns[found[0]] = Column(position) if is_all_name else table.column_at(position)


def _guess_the_load(table: Table, subject: str, notes: list[str]) -> None:
    """With no header that it knows, take the only column of numbers, or an operator's actual or total load."""
    numbers = [p for p in table.unused() if is_number(table, p) and (p or key_of(table.header[p]).strip("unamed0"))]
    actual = [p for p in numbers if re.match("actual(total)?load", key_of(table.header[p]))]
    if len(numbers) > 2 and not actual:  # such as ERCOT's zones, and then their sum under its own name
        values = [
            [float(as_level(table.plain_number(row.values[p]))) for p in numbers]
            for row in table.rows[:24]
            if all(row.values[p] for p in numbers)
        ]
        if values and all(math.isclose(sum(row[:-1]), row[-1], rel_tol=1e-3) for row in values):
            actual = numbers[-1:]
    if len(actual or numbers) != 1:
        raise table.error(
            f"no column is called factor or load, or names an area, bus or unit. {headers_found(table.header)} "
            f"Say which is meant with `{table.wishes.example('load')}`."
        )
    table.columns[SYSTEM] = table.column_at(position := (actual or numbers)[0])
    if subject == SYSTEM:
        notes.append(f"In {table.title}, {quoted(table.header[position])} is taken as the whole system's load.")


def _series_fields(table: Table) -> list[str]:
    return [field for field in table.columns if field not in (*OF_THE_STEP, ZONE, "unit")]


def _take_the_column_of_units(table: Table) -> None:
    """A column called "unit" may give the unit of the values beside it."""
    for position in table.unused():
        units = {text: as_unit(text) for text in set(table.texts(position))} if _is_called_unit(table, position) else {}
        if not units or not all(units.values()):
            continue
        if len({measure[:2] for measure in units.values() if measure}) > 1:
            table.columns["unit"] = Column(position)
            raise table.error(f"the rows have different units: {listed(sorted(units))}. Give them one.", field="unit")
        for field in _series_fields(table):
            if not table.columns[field].dimension and (measure := units[min(units)]):
                table.columns[field] = Column.measured(table.columns[field].position, measure)
        table.columns["unit"] = Column(position)


def _is_called_unit(table: Table, position: int) -> bool:
    return key_of(table.header[position]) in ("unit", "units", "uom", "valueunits", "einheit")


def _harmless(table: Table) -> str:
    """Further columns of dates and times are, but not numbers that only have such a word in their header."""
    names = [PROFILE]
    for position in table.unused():
        name, texts = key_of(table.header[position]), [row.values[position] for row in table.rows[:3]]
        is_count = all(map(str.isdecimal, texts)) and len({int(text) - n for n, text in enumerate(texts)}) == 1
        if _TELLS_THE_TIME.search(name) and (not is_number(table, position) or is_count or all(map(is_stamp, texts))):
            names.append(name)
    return " ".join(names)


def _rows_by_year(table: Table) -> dict[str, list[Row]]:
    """By its column of years, if it has one. The table's rows are put in that order."""
    years: dict[str, list[Row]] = {}
    for row in table.rows if "year" in table.columns else ():
        years.setdefault(row.id("year"), []).append(row)
    table.rows = [row for rows in years.values() for row in rows] or table.rows
    return years


def _settle_clocks(table: Table, years: dict[str, list[Row]], reading: Reading) -> Level | None:
    """The step. Each year has a clock of its own, which may sort or drop its rows."""
    steps, fields = set[Level | None](), _series_fields(table)

    def is_blank(row: Row) -> bool:
        return all(row.text(field).lower() in BLANK for field in fields)

    for rows in years.values():
        table.rows = list(rows)
        has_values = bool(fields) and table.floats(table.columns[fields[0]].position) is not None
        if has_values and (step := even_step(table)):
            steps.add(step)
            continue
        steps.add(settle_clock(table, is_blank, reading.notes, reading.by_year))
        rows[:] = table.rows
    table.rows = [row for rows in years.values() for row in rows]
    if len(steps) > 1:
        raise table.error("the years have steps of different lengths.")
    return steps.pop()


def _step_hours(table: Table, years: dict[str, list[Row]], stated: Level | None, reading: Reading) -> Level | None:
    """What the study states, or else what the clock shows. Weights and representative periods leave gaps in it."""
    hours, notes = stated, reading.notes
    if WEIGHT in table.columns:
        hours = stated or 1
        notes.append(f"Each row of {table.title} counts as its weight times {float(hours):g} h.")
    elif REPEATS in table.columns and not stated:
        raise table.error("representative periods need `step_hours` beside the file's name.", field=REPEATS)
    elif not stated:
        hours = _settle_clocks(table, years or {"": table.rows}, reading)
    elif "stamp" in table.columns and not years:
        repeats = len(table.rows) - len(set(labels(table)))
        if repeats > len(table.rows) // 100:
            notes.append(f"{repeats:,} rows of {table.title} repeat an earlier time. Each counts as a step of its own.")
    if stated or WEIGHT in table.columns or not hours:
        refuse_total_steps(table, [field for field in CLOCK_COLUMNS if field in table.columns], _series_fields(table))
    if not hours:
        notes.append(
            f"{table.grid.file.name} has no column of hours or times, so a row counts as an hour. See `step_hours`."
        )
    year = table.columns.get("year")
    if year and not reading.by_year and (count := len(set(table.texts(year.position)))) > 1:
        notes.append(
            f"In {table.title}, {quoted(table.header[year.position])} has {count:,} years, "
            "and the metrics add them up. For yearly ones, set `weather_years: true`."
        )
    return hours


def _by_step(table: Table, field: str) -> list[float]:
    if field not in table.columns:
        return []
    return [row.read(field, lambda text: as_positive(table.plain_number(text))) for row in table]


def _years_side_by_side(
    table: Table, names: list[str], hours: Level, reading: Reading
) -> tuple[Series, list[list[int]]]:
    """The years' columns one after another, and the rows that each has. A leap day may be blank."""
    rows, parts, kept = table.rows, [], []
    for name in names:
        filled = [number for number, row in enumerate(rows) if row.text(name).lower() not in BLANK]
        is_a_day_short = (len(rows) - len(filled)) * hours == 24 and len(rows) * hours == 366 * 24
        kept.append(filled if is_a_day_short else [*range(len(rows))])
        table.rows = [rows[number] for number in kept[-1]]
        parts.append(read_series(table, name, reading.notes))
    table.rows = rows
    return Series.joined(parts), kept


def _read_weather_columns(table: Table, years: dict[str, int], request: Request, reading: Reading) -> ProfileRead:
    """A column for each weather year, of one load or plant."""
    table.columns |= {name: table.column_at(position) for name, position in years.items()}
    if len({table.columns[name].dimension for name in years}) > 1:
        raise table.error("some of the years' columns have a unit, and others have another or none.")
    _take_the_column_of_units(table)
    table.enter_in(reading, _harmless(table), table.columns.keys() - {*years})
    hours = _step_hours(table, {}, request.hours, reading)
    joined, kept = _years_side_by_side(table, [*years], hours or 1, reading)
    values = Values(min(years), request.subject, request.sizes[request.subject], joined)
    length = None if WEIGHT in table.columns else hours
    series, amounts = as_factors(table, [values], length, request.kind, request.columns, reading)
    reading.understood[-1] = reading.understood[-1]._replace(header=f"{[*years][0]} to {[*years][-1]}")
    reading.notes.append(f"The {len(years):,} columns of {table.title} that are named for years are its weather years.")

    def in_each_year(by_row: list[T]) -> list[T]:
        return [by_row[number] for rows in kept for number in rows] if by_row else []

    lengths = [(name, len(rows)) for name, rows in zip(years, kept, strict=True)]
    weights, repeats = (in_each_year(_by_step(table, field)) for field in (WEIGHT, REPEATS))
    return ProfileRead(Profile(series, hours or 1, in_each_year(labels(table)), weights, lengths, repeats), amounts)


def read_series_table(grids: list[Grid], request: Request, reading: Reading) -> ProfileRead:
    """`grids` are the ways to read one file."""
    is_whole_system, columns = request.subject == SYSTEM, request.columns
    targets = Targets(request.sizes if is_whole_system else {})
    usual = {
        name: header
        for name, header in columns.items()
        if name.startswith(IGNORE) or ("*" not in name and match([name], _NAMES, {}))
    }
    table = _find_table(grids, targets, Wishes(reading.decimal, usual, by_column=True))
    find_stamps(table)
    chosen = {name: header for name, header in columns.items() if name not in (*usual, ZONE) and is_whole_system}
    years = layouts.year_columns(table.header, targets)
    years = {name: position for name, position in years.items() if position in table.unused()}
    if years and not _series_fields(table) and not chosen and not _names_a_series(table, targets):
        return _read_weather_columns(table, years, request, reading)
    if "hour" not in table.columns and (periods := layouts.period_columns(table.header, targets)):
        ignored = {name: header for name, header in usual.items() if name.startswith(IGNORE)}
        table = layouts.day_rows_as_steps(table, periods)
        table.wishes = table.wishes._replace(columns=ignored)
    _name_columns(table, targets, chosen)
    if table.columns.keys() <= {*OF_THE_STEP, OUTAGE_FACTOR}:
        _guess_the_load(table, request.subject, reading.notes)
    _take_the_column_of_units(table)
    whole = table
    if (zone := layouts.zone_column(table, targets, columns.get(ZONE))) is not None:
        table = layouts.zone_rows_as_columns(table, zone, targets, reading)
    whole.enter_in(reading, _harmless(whole), whole.columns.keys() - {*_series_fields(whole)})
    rows_by_year = _rows_by_year(table) if reading.by_year else {}
    hours = _step_hours(table, rows_by_year, request.hours, reading)
    values = []
    for field in _series_fields(table):
        target = request.subject if field == SYSTEM else field
        values.append(Values(field, target, request.sizes.get(target, 1), read_series(table, field, reading.notes)))
    length = None if WEIGHT in table.columns else hours
    series, amounts = as_factors(table, values, length, request.kind, columns, reading)
    lengths = [(name, len(rows)) for name, rows in rows_by_year.items()]
    weights, repeats = (_by_step(table, field) for field in (WEIGHT, REPEATS))
    return ProfileRead(Profile(series, hours or 1, labels(table), weights, lengths, repeats), amounts)
