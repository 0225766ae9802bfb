"""A table of load or supply over time: a column for each series, or a row for each zone and time."""

from __future__ import annotations

import copy
import math
import re
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_positive
from ...model.profile import MAX_STEPS, SYSTEM, Profile, Series
from ...model.quantity import Level, as_amount, as_level, spell
from ..source import Reading, rounded
from . import clock
from .cells import grids_of
from .headers import IGNORE, POWER, SHARE, TOTALS, column_at, key_of, match, position_of
from .sheet import Row, Table, Wishes, headers_found
from .targets import OUTAGE_FACTOR, Sizes, Targets

WEIGHT = "weight"
_NAMES = {
    **clock.CLOCK_COLUMNS,
    WEIGHT: "weight weights weighting stepweight",
    OUTAGE_FACTOR: "outagefactor outagemultiplier outagescale",
    SYSTEM: "factor loadfactor pu perunit multiplier scale load demand systemload totalload total value mw kw gw",
}
_ZONE = "zone"  # the key under `columns` for the column that says whose each row is
_HARMLESS = "*date* *time* *interval* dst* *dstflag isverified unnamed* index weekday comment* note* unit resolution*"
_LARGEST_FACTOR, _LARGEST_PERCENTAGE = 10, 200  # larger values must be amounts; between the two, they could be either
_BLANK = ("", "-", "n/e", "n/a", "nan")
_MOST_REMARKS = 100  # rows of titles and repeated headers, beside the steps


def read_series(table: Table, field: str, notes: list[str]) -> Series:
    """A column of amounts or percentages. Digits past the ninth decimal are a spreadsheet's noise."""
    known: dict[str, Level] = {}
    for row in table:
        if (text := row.text(field)) not in known:
            percent = text.endswith("%")
            exact = (
                Fraction(row.read(field, lambda t: as_amount(table.plain_number(t)[:-1]))) / 100
                if percent
                else row.level(field)
            )
            known[text] = rounded(exact)
            note = f"The values of {table.grid.file.name} are rounded to 9 decimals."
            if not math.isclose(known[text], exact, rel_tol=1e-14) and note not in notes:
                notes.append(note)
    return Series.of(known[row.text(field)] for row in table)


def _is_number(table: Table, position: int) -> bool:
    texts = [row.values[position] for row in table.rows[:200] if row.values[position].lower() not in _BLANK]
    return bool(texts) and all(re.fullmatch(r"[-+−']?[\d.,' ’\xa0\u202f]+([eE][-+]?\d+)?\s*%?", text) for text in texts)


def _find_table(path: Path, targets: Targets, wishes: Wishes, reading: Reading) -> Table:
    def is_header(row: list[str], below: list[str]) -> bool:
        cells = [text for text in row if text.strip()]
        found, named = match(row, _NAMES, wishes.columns), [text for text in cells if targets.of(text)]
        if any(map(clock.is_stamp, cells)):
            return False
        if [text.strip() for text in row] == ["", "0"] and any(map(clock.is_stamp, below[:1])):
            return True  # pandas' series without a name
        is_timed = len(row) > 1 and (bool(found.keys() - {SYSTEM}) or any(map(clock.is_stamp, below)))
        has_words = sum(bool(re.search(r"[^\W\d]", text)) for text in cells) >= len(cells) - len(named)
        return (
            (is_timed and has_words and len(cells) > (not any(map(clock.is_stamp, below[:1])) or bool(row[0].strip())))
            or (len(row) == 1 and SYSTEM in found)
            or (bool(named) and named == cells and not any(text.strip().isdigit() for text in cells))
        )

    grids = grids_of(path, reading)
    # A row for each zone and hour could have more, but not within the file's own limit.
    if (size := grids[0].size()) > MAX_STEPS + _MOST_REMARKS:
        raise InputError(f"the file has {size:,} rows; the limit is {MAX_STEPS:,}.", path)
    table = Table.find(grids, _NAMES, is_header, wishes)
    if not table.rows:
        raise table.error("the table has no rows.")
    return table


def _name_columns(table: Table, targets: Targets, chosen: Mapping[str, str]) -> None:
    """Add the columns that the study or their own headers tie to the network."""
    for name, header in chosen.items():
        found, position = sorted(targets.of(name)), position_of(table.header, header)
        if len(found) != 1:
            known = [*targets.sizes, "time", "hour", _ZONE]
            raise table.error(f"under `columns`, {quoted(name)} must name one thing.{suggestion(name, found or known)}")
        if position is None:
            raise table.error(f"there is no column {quoted(header)}. {headers_found(table.header)}")
        table.columns[found[0]] = column_at(table.header, position)
    taken = {column.position for column in table.columns.values()}
    taken |= {position_of(table.header, header) or 0 for header in table.wishes.columns.values()}
    for position, header in enumerate(table.header):
        column = column_at(table.header, position)
        bare = re.sub(r"[\s_]*[\[(]?\b_?([kMG]W|%|pu)\b[\])]?$|_[kmg]w$|\s*\(?%\)?$", "", header, flags=re.IGNORECASE)
        if position in taken or not header or not (found := sorted(targets.of(header) or targets.of(bare))):
            continue
        if len(found) > 1 or found[0] in table.columns:
            raise table.error(
                f"the column {quoted(header)} is unclear or repeated. Call it {' or '.join(found)}, once."
            )
        table.columns[found[0]] = (
            column if not targets.of(header) else column._replace(factor=Fraction(1), dimension="")
        )


def _guess_the_load(table: Table, notes: list[str]) -> None:
    """With no header that it knows, take the only column of numbers, or an operator's actual or total load."""
    taken = {column.position for column in table.columns.values()}
    taken |= {position_of(table.header, header) or 0 for header in table.wishes.columns.values()}
    numbers = [
        p
        for p, text in enumerate(table.header)
        if p not in taken and _is_number(table, p) and (p or key_of(text).strip("unamed0"))
    ]
    actual = [p for p in numbers if re.match("actual(total)?load", key_of(table.header[p]))]
    if len(numbers) > 2 and not actual:  # such as ERCOT's zones, and then their sum under its own name
        values = [
            [float(as_level(table.plain_number(row.values[p]))) for p in numbers]
            for row in table.rows[:24]
            if all(row.values[p] for p in numbers)
        ]
        actual = numbers[-1:] * bool(
            values and all(math.isclose(sum(row[:-1]), row[-1], rel_tol=1e-3) for row in values)
        )
    if len(actual or numbers) != 1:
        raise table.error(
            f"no column is called factor or load, or names an area, bus or unit. {headers_found(table.header)} "
            f"Say which is meant with `{table.wishes.example('load')}`."
        )
    table.columns[SYSTEM] = column_at(table.header, position := (actual or numbers)[0])
    notes.append(f"In {table.title}, {quoted(table.header[position])} is taken as the whole system's load.")


def _zone_column(table: Table, targets: Targets, chosen: str | None) -> int | None:
    """In a table with a row for each zone and time, the column that names the most of the network."""
    if chosen is not None:
        if (position := position_of(table.header, chosen)) is None:
            raise table.error(f"there is no column {quoted(chosen)}. {headers_found(table.header)}")
        return position
    taken = {column.position for column in table.columns.values()}
    stamps = clock.labels(table)
    if (
        set(table.columns) - {*clock.CLOCK_COLUMNS, WEIGHT} != {SYSTEM}
        or not stamps
        or 2 * len(set(stamps)) > len(stamps)
    ):
        return None
    others = {p: {row.values[p] for row in table} for p in range(len(table.header)) if p not in taken}
    others = {
        p: texts for p, texts in others.items() if 1 < len(texts) < len(stamps) and not any(map(clock.is_stamp, texts))
    }
    named = {p: sum(bool(targets.of(text)) for text in texts) for p, texts in others.items()}
    if any(named.values()):
        return max(named, key=named.__getitem__)
    if others and "stamp" in table.columns:
        header, texts = table.header[min(others)], sorted(others[min(others)])
        raise table.error(
            f"each time has several rows, but nothing in the column {quoted(header)}, such as {quoted(texts[0])}, "
            f"names an area, bus or unit. Say which column does with `{table.wishes.example(_ZONE)}`."
        )
    return None


def _pivot(table: Table, zone: int, targets: Targets, reading: Reading) -> Table:
    """A column for each zone. Rows of one zone and time that differ in another column are its parts, and add up."""
    value = table.columns.get(SYSTEM)
    if value is None:
        raise table.error(f"no column holds the zones' values. {headers_found(table.header)}")
    clocks = {field: column for field, column in table.columns.items() if field in (*clock.CLOCK_COLUMNS, WEIGHT)}
    labelling = [p for p in range(len(table.header)) if p != value.position and (p == zone or not _is_number(table, p))]
    steps: dict[tuple[str, int], tuple[Row, dict[str, Level]]] = {}
    seen: Counter[tuple[str, ...]] = Counter()
    for row, stamp in zip(table, clock.labels(table), strict=True):
        seen[key := (stamp, *(row.values[p] for p in labelling))] += 1  # an hour comes twice when the clock goes back
        found = sorted(targets.of(row.values[zone]))
        if len(found) > 1:
            raise row.error(f"{quoted(row.values[zone])} is unclear. Call it {' or '.join(found)}.")
        if found:
            sums = steps.setdefault((stamp, seen[key]), (row, {}))[1]
            sums[found[0]] = sums.get(found[0], 0) + row.level(SYSTEM)
    unknown = sorted({row.values[zone] for row in table if not targets.of(row.values[zone])})
    reading.inventory.holds(f"the column {quoted(table.header[zone])} of {table.title}", unknown)
    names = sorted({name for _, sums in steps.values() for name in sums})
    if not names:
        raise table.error(f"nothing in the column {quoted(table.header[zone])} names an area, bus or unit.")
    wide = copy.copy(table)
    wide.header, wide.wishes = [*(table.header[column.position] for column in clocks.values()), *names], Wishes(".")
    wide.columns = {field: column._replace(position=place) for place, (field, column) in enumerate(clocks.items())}
    wide.columns |= {
        name: value._replace(position=place, factor=Fraction(1)) for place, name in enumerate(names, len(clocks))
    }
    wide.__dict__.pop("decimal_marks", None)
    wide.rows = []
    for row, sums in steps.values():
        if missing := [name for name in names if name not in sums]:
            raise row.error(f"this time has no row for {missing[0]}.")
        wide.rows.append(
            Row(wide, row.number, [*map(row.text, clocks), *(str(spell(as_level(sums[name]))) for name in names)])
        )
    table.columns[_ZONE] = column_at(table.header, zone)
    return wide


def _as_shares(table: Table, field: str, peak: Level, kind: str | None, notes: list[str]) -> tuple[Series, bool]:
    """Also returns whether the values were amounts. `kind` is what the study says that they are, if it does."""
    values, dimension = read_series(table, field, notes), table.columns[field].dimension
    largest = values.peak
    if field.startswith(("outage:", OUTAGE_FACTOR)):
        return values, False
    if kind is None and dimension != SHARE and (dimension == POWER or largest > _LARGEST_PERCENTAGE):
        kind, note = "amounts", f"The values of {table.title} are taken as amounts, not as factors."
        notes += [note] * (note not in notes)
    if kind == "amounts" and dimension != SHARE:
        if not 0 < peak < 10**300:
            raise table.error("amounts need a load or capacity above 0 in the network, to be shares of.", field=field)
        return values.per(peak), True
    if largest > _LARGEST_FACTOR:
        cause = "these are too large for factors. For amounts, write `load_profile: {file: ..., values: amounts}`."
        raise table.error(cause, field=field)
    return values, False


def _refuse_totals(table: Table) -> None:
    for row in table:
        if any(key_of(text) in TOTALS for text in row.values if text[:1].isalpha()):
            raise row.error("this is a row of totals. Remove it.")


def _rows_by_year(table: Table) -> dict[str, list[Row]]:
    """By its column of years, if it has one. The table's rows are put in that order."""
    years: dict[str, list[Row]] = {}
    for row in table.rows if "year" in table.columns else ():
        years.setdefault(row.id("year"), []).append(row)
    table.rows = [row for rows in years.values() for row in rows] or table.rows
    return years


def _settle_clocks(table: Table, years: dict[str, list[Row]], fields: list[str], notes: list[str]) -> Level | None:
    """The step. Each year has a clock of its own, which may sort or drop its rows."""
    steps = set()
    for rows in years.values():
        table.rows = list(rows)
        steps.add(clock.settle_clock(table, lambda row: all(row.text(f).lower() in _BLANK for f in fields), notes))
        rows[:] = table.rows
    table.rows = [row for rows in years.values() for row in rows]
    if len(steps) > 1:
        raise table.error("the years have steps of different lengths.")
    return steps.pop()


def read_series_table(
    path: Path, sizes: Sizes, hours: Level | None, kind: str | None, columns: Mapping[str, str], reading: Reading
) -> tuple[Profile, list[str]]:
    """The profile, and the names of those of its series that the file gave as amounts."""
    targets = Targets(sizes)
    usual = {name: header for name, header in columns.items() if name.startswith(IGNORE) or match([name], _NAMES, {})}
    table = whole = _find_table(path, targets, Wishes(reading.decimal, usual), reading)
    table.expect({SYSTEM: (POWER, SHARE)})
    clock.find_stamps(table)
    _name_columns(table, targets, {name: header for name, header in columns.items() if name not in (*usual, _ZONE)})
    if table.columns.keys() <= {*clock.CLOCK_COLUMNS, WEIGHT, OUTAGE_FACTOR}:
        _guess_the_load(table, reading.notes)
    if (zone := _zone_column(table, targets, columns.get(_ZONE))) is not None:
        table = _pivot(table, zone, targets, reading)
    if WEIGHT in table.columns or reading.by_year:  # where no clock would notice
        _refuse_totals(table)
    years = _rows_by_year(table) if reading.by_year else {}
    whole.enter_in(reading.inventory, _HARMLESS)
    fields = [field for field in table.columns if field not in (*clock.CLOCK_COLUMNS, WEIGHT)]
    if WEIGHT in table.columns:
        hours = hours or 1
        reading.notes.append(f"Each row of {table.title} counts as its weight times {float(hours):g} h.")
    elif not hours:
        hours = _settle_clocks(table, years or {"": table.rows}, fields, reading.notes)
    elif (
        "stamp" in table.columns
        and not years
        and (repeats := len(table.rows) - len(set(clock.labels(table)))) > len(table.rows) // 100
    ):
        reading.notes.append(
            f"{repeats:,} rows of {table.title} repeat an earlier time. Each counts as a step of its own."
        )
    if not hours:
        reading.notes.append(
            f"{path.name} has no column of hours or times, so a row counts as an hour. See `step_hours`."
        )
    series, amounts = {}, []
    for field in fields:
        series[field], is_amount = _as_shares(table, field, sizes.get(field, 1), kind, reading.notes)
        if is_amount:
            amounts.append(field)
    weights = [
        row.read(WEIGHT, lambda text: as_positive(table.plain_number(text))) for row in table if WEIGHT in table.columns
    ]
    lengths = [(name, len(rows)) for name, rows in years.items()]
    return Profile(series, hours or 1, clock.labels(table), weights, lengths), amounts
