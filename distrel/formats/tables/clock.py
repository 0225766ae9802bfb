"""Works out a profile's step from its column of hours or dates, and notices missing rows."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Callable
from datetime import date, datetime
from fractions import Fraction
from itertools import pairwise

from ...model.dates import BARE_HOUR, DAYS, RANGE, TIME, ZONE, split_stamp
from ...model.errors import InputError, quoted
from ...model.quantity import as_amount
from .headers import column_at, key_of
from .sheet import Row, Table

CLOCK_COLUMNS = {
    "stamp": "datetimebeginningutc utctimestamp datetimeutc timeutc timestamp datetime snapshot date "
    "operday deliverydate zeit datum",
    "hour": "hour hours hr h time hourending he hourofyear hourbeginning deliveryhour",
    "step": "step period t",
    "year": "weatheryear climateyear year",
    "month": "month",
    "day": "day",
}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}")
_DATED = 10**5  # hours; a reading above this is a date's, counted from the year 1
_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # clocks change on a Sunday of these, in either hemisphere


def _as_hours(table: Table, field: str, numbers: list[Fraction]) -> list[Fraction]:
    """Under a header that does not say hours, large numbers are a spreadsheet's days or Unix seconds."""
    column = table.columns[field]
    if field == "hour" and key_of(table.header[column.position]) != "time":
        return [x * column.factor for x in numbers]
    if 20_000 < min(numbers) <= max(numbers) < 100_000:
        return [Fraction(round(x * 1440), 60) for x in numbers]
    if 10**8 < min(numbers) <= max(numbers) < 10**10:
        return [x / 3600 for x in numbers]
    if min(numbers) > 24 or any(x.denominator > 4 for x in numbers):
        raise table.error(
            'these numbers could be hours or not. Call the column "hour", or set `step_hours`.', field=field
        )
    return numbers


def _readings(table: Table, field: str) -> list[list[Fraction]]:
    """The column as hours, in each way that fits every row."""
    try:
        numbers = [Fraction(as_amount(table.plain_number(row.text(field)))) for row in table]
    except InputError:
        numbers = []
    if numbers and not (field == "stamp" and 10**7 < min(numbers) < 10**8):  # 20260131 is a date
        return [_as_hours(table, field, numbers)]
    parts = [split_stamp(row.read(field, str)[:100]) for row in table]
    days = {day for day, _ in parts}
    readings, unread = [], days
    for pattern in DAYS:
        ordinals = {"": 0}
        for day in sorted(days - {""}):
            try:
                ordinals[day] = datetime.strptime(day, pattern).toordinal()
            except ValueError:
                unread = min(unread, days - set(ordinals), key=len)
                break
        else:
            readings.append([24 * ordinals[day] + hours for day, hours in parts])
    if not readings:
        row = next(row for row, (day, _) in zip(table, parts, strict=True) if day == min(unread))
        raise row.error(
            f"{quoted(row.text(field))} is not a time or date like the others. Write 2026-01-31 14:00.", field
        )
    return readings


def is_stamp(text: str) -> bool:
    return bool(_DATE.match(text.strip()))


def find_stamps(table: Table) -> None:
    """Where no header names the time, take a column of dates: one in UTC if there is one, such as pandas' index."""
    if "step" in table.columns and "stamp" not in table.columns and is_stamp(table.rows[0].text("step")):
        table.columns["stamp"] = table.columns.pop("step")
    taken = {column.position for column in table.columns.values()}
    dates = [place for place, text in enumerate(table.rows[0].values[: len(table.header)]) if is_stamp(text)]
    if "stamp" not in table.columns and dates and not taken.intersection(dates):
        place = min(dates, key=lambda place: "utc" not in key_of(table.header[place]))
        table.columns["stamp"] = column_at(table.header, place)


def _is_change_night(hours: Fraction, until: int = 4) -> bool:
    """Whether this is from late on a Saturday `until` that hour of the Sunday, in a month when clocks change."""
    day, hour = divmod(hours + 2, 24)
    for back in range(1 + (until > 21)):
        if 1 < day < date.max.toordinal() and hour + 24 * back <= until + 2:
            sunday = date.fromordinal(day - back)
            if sunday.weekday() == calendar.SUNDAY and sunday.month in _CHANGE_MONTHS:
                return True
    return False


def _skips_leap_day(before: Fraction, gap: Fraction, step: Fraction) -> bool:
    middle = date.fromordinal(min(int(before + gap / 2) // 24, date.max.toordinal()))
    return gap == step + 24 and (middle.month, middle.day) == (2, 29)


def _regular(rows: list[Row], hours: list[Fraction], is_local: bool, until: int) -> tuple[Fraction, list[str]]:
    """The step, and what was allowed for."""
    gaps, dated = [later - earlier for earlier, later in pairwise(hours)], hours[0] > _DATED
    if not dated and max(hours) <= 24:  # hours of the day start again
        gaps = [gap % 24 for gap in gaps]
    counts = Counter(gaps)
    step = max(counts, key=lambda gap: (counts[gap], gap > 0, -gap)) if gaps else Fraction(1)
    odd = [number for number, gap in enumerate(gaps) if gap != step and abs(gap - step) > abs(step) / 100]
    leaps = [n for n in odd if dated and _skips_leap_day(hours[n], gaps[n], step)]
    shifts = [n for n in odd if dated and is_local and step <= 1 and abs(gaps[n] - step) == 1]
    # Local time skips an hour in spring and repeats one in autumn. Over whole years they cancel, on any weekday.
    cancel = (
        len(rows) * step > 4000 and not sum(gaps[n] - step for n in shifts) and len(shifts) < len(rows) * step / 3000
    )
    shifts = [n for n in shifts if cancel or _is_change_night(hours[n], until)]
    shifts = [
        n
        for n, earlier in zip(shifts, [None, *shifts], strict=False)
        if earlier is None or hours[n] - hours[earlier] > 2000
    ]
    wrong = sorted(set(odd) - {*leaps, *shifts})
    if wrong or step <= 0:
        number = wrong[0] if wrong else 0
        raise rows[number + 1].error(
            f"this row is {float(gaps[number]):g} h after the one before, but steps must be equal and rise. "
            "Mend the rows, or set `step_hours` to count each row as that long."
        )
    remarks = [f"the clock changes for daylight saving at row {rows[n + 1].number}" for n in shifts]
    remarks += [f"29 February is left out before row {rows[n + 1].number}" for n in leaps]
    return step if counts[step] + len(odd) == len(gaps) else step.limit_denominator(60), remarks


def _clock_readings(table: Table) -> list[list[Fraction]]:
    fields = [field for field in ("stamp", "hour") if field in table.columns]
    readings = _readings(table, fields[0]) if fields else []
    if len(fields) == 2 and len(set(readings[0])) < len(table.rows):  # a date, and an hour of that day
        within = _readings(table, "hour")[0]
        readings = [[day + hour for day, hour in zip(days, within, strict=True)] for days in readings]
    return readings


def _length_of_range(table: Table, row: Row) -> Fraction | None:
    field = "stamp" if "stamp" in table.columns else "hour"
    ends = RANGE.split(ZONE.sub("", row.text(field)))
    return (split_stamp(ends[1])[1] - split_stamp(ends[0])[1]) % 24 or None if len(ends) == 2 else None


def settle_clock(table: Table, is_blank: Callable[[Row], bool], notes: list[str]) -> Fraction | None:
    """The step, or None if the table has no clock. Drops the blank rows of an hour that daylight saving skips.

    Rows that run backwards, or come in no order, are sorted.
    """
    found: dict[Fraction, tuple[list[Row], list[Fraction], list[str]]] = {}
    errors, readings = [], _clock_readings(table)
    if not readings:
        return None
    field = "stamp" if "stamp" in table.columns else "hour"
    zone = TIME.search(BARE_HOUR.sub(r"\g<0>:00", table.rows[0].text(field)))
    is_local = "utc" not in key_of(table.header[table.columns[field].position]) and not (
        zone and re.search("[ZU+-]", zone[0])
    )
    until = 26 if {"stamp", "hour"} <= set(table.columns) else 4  # a day of hours 1 to 25 has its odd one last
    for is_sorted in (False, True):
        for hours in readings if not found else []:
            order = (
                sorted(range(len(hours)), key=hours.__getitem__)
                if is_sorted and hours[0] > _DATED
                else range(len(hours))
            )
            rows, hours = [table.rows[n] for n in order], [hours[n] for n in order]
            try:
                step, remarks = _regular(rows, hours, is_local, until)
                found.setdefault(step, (rows, hours, remarks + ["the rows were sorted by time"] * is_sorted))
            except InputError as error:
                errors.append(error)
    if len(found) > 1:
        raise table.error("the dates could have the day or the month first. Set `step_hours`.", field=field)
    if not found:
        raise errors[0]
    ((step, (rows, hours, remarks)),) = found.items()
    blank = [n for n, row in enumerate(rows) if is_local and is_blank(row) and _is_change_night(hours[n])]
    if 0 < len(blank) < len(rows) and len(blank) * step <= 1 + (hours[-1] - hours[0]) // (24 * 300):
        remarks.append(f"row {rows[blank[0]].number} starts the hour that daylight saving skips")
        rows = [row for n, row in enumerate(rows) if n not in blank]
    table.rows = rows
    notes += [f"In {table.title}, {'; '.join(remarks)}."] * bool(remarks)
    return (len(rows) == 1 and _length_of_range(table, rows[0])) or step


def labels(table: Table) -> list[str]:
    fields = [field for field in ("stamp", "year", "month", "day", "hour", "step") if field in table.columns]
    return [" ".join(row.text(field) for field in fields) for row in table] if fields else []
