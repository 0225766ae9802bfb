"""Reads the time of each row of a profile, as hours: from a date, from its parts, or from the period of the day."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from datetime import date, datetime
from fractions import Fraction

from ...model.dates import DAYS, split_stamp
from ...model.errors import InputError, quoted
from ...model.quantity import as_amount
from .headers import key_of
from .sheet import Table, tidy_id

CLOCK_COLUMNS = {
    "stamp": "datetimebeginningutc utctimestamp datetimeutc timeutc timestamp datetime snapshot date "
    "operday deliverydate settlementdate tradingdate zeit datum",
    "hour": "hour hours hr h time hourending he hourofyear hourbeginning deliveryhour",
    "step": "step period t settlementperiod tradingperiod halfhour periodid deliveryinterval",
    "year": "weatheryear climateyear year",
    "month": "month",
    "day": "day",
    "minute": "minute",
}
PERIODS_A_DAY = (24, 48, 96, 144, 288)
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}")
_WITHOUT_YEAR = ("%d %m", "%m %d", "%d %b", "%b %d", "%d %B", "%B %d")
_LONGEST_DAY = 25  # hours
Hours = list[Fraction]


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


def _as_days(days: list[str], pattern: str) -> list[int]:
    """Raises ValueError with the first day that does not fit. Without a year, January follows December."""
    has_year, known = pattern not in _WITHOUT_YEAR, {"": 0}
    for day in dict.fromkeys(days):
        try:
            if day and has_year:
                known[day] = datetime.strptime(day, pattern).toordinal()
            elif day:
                known[day] = datetime.strptime(f"{day} 2000", f"{pattern} %Y").toordinal()
        except ValueError:
            raise ValueError(day) from None
    if has_year:
        return [known[day] for day in days]
    leap_day = date(2000, 2, 29).toordinal()
    length = 366 if leap_day in known.values() else 365
    first = date(2000 if length == 366 else 2001, 1, 1).toordinal()
    ordinals: list[int] = []
    for day in days:
        into = known[day] - date(2000, 1, 1).toordinal() - (length == 365 and known[day] > leap_day)
        if ordinals and first + into < ordinals[-1] - length // 2:
            first += length
        ordinals.append(first + into)
    return ordinals


def _numbers(table: Table, field: str) -> list[Fraction]:
    """The column, or nothing unless it is all numbers."""
    texts = table.texts(table.columns[field].position) if field in table.columns else []
    try:
        known = {text: Fraction(as_amount(table.plain_number(text))) for text in dict.fromkeys(texts)}
    except InputError:
        return []
    return [known[text] for text in texts]


def _readings(table: Table, field: str) -> list[Hours]:
    """The column as hours, in each way that fits every row."""
    numbers = _numbers(table, field)
    if numbers and not (field == "stamp" and 10**7 < min(numbers) < 10**8):  # 20260131 is a date
        return [_as_hours(table, field, numbers)]
    parts = [split_stamp(row.read(field, str)[:100]) for row in table]
    days, readings, unread = [day for day, _ in parts], [], []
    for pattern in (*DAYS, *_WITHOUT_YEAR):
        try:
            readings.append([24 * day + hours for day, (_, hours) in zip(_as_days(days, pattern), parts, strict=True)])
        except ValueError as error:
            unread.append(days.index(error.args[0]))
        if not any(days):
            break
    if not readings:
        row = table.rows[max(unread)]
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
        table.columns["stamp"] = table.column_at(place)


def _split_dates(table: Table) -> list[Hours]:
    """From columns for the month and the day. The year may be one of weather, with another calendar than the rows."""
    if not {"month", "day"} <= table.columns.keys() or not _numbers(table, "day"):
        return []
    days, readings, unread = [f"{row.id('day')} {row.id('month')}" for row in table], [], [0]
    dated = [f"{day} {tidy_id(row.text('year'))}" for day, row in zip(days, table, strict=True)]
    for month in ("%m", "%b", "%B"):
        for texts, pattern in ((dated, f"%d {month} %Y"), (days, f"%d {month}")):
            try:
                readings.append([Fraction(24 * day) for day in _as_days(texts, pattern)])
            except ValueError as error:
                unread.append(texts.index(error.args[0]))
    if not readings:
        raise table.rows[max(unread)].error("there is no such day in this month.", "day")
    return readings


def _periods(table: Table, days: Hours) -> Hours:
    """The hours into the day, from periods that are numbered within it. Nothing, unless their length shows."""
    if not (numbers := _numbers(table, "step")):
        with suppress(InputError):
            return _readings(table, "step")[0] if "step" in table.columns else []
        return []
    first, last = min(*numbers, Fraction(1)), dict[Fraction, Fraction]()
    for day, number in zip(days, numbers, strict=True):
        last[day] = max(last.get(day, number), number)
    counts = Counter(int(number - first) + 1 for number in last.values())
    count = max(PERIODS_A_DAY, key=counts.__getitem__)
    if not counts[count]:
        if not re.search("settlement|halfhour", key_of(table.header[table.columns["step"].position])):
            return []
        count = 48
    return [(number - first) * 24 / count for number in numbers]


def _hours_and_their_parts(table: Table) -> list[Hours]:
    """The column of hours, with the minutes or the numbered parts of each hour if it repeats for those."""
    readings = _readings(table, "hour")
    if len(readings[0]) > 1 and readings[0][0] == readings[0][1] or "minute" in table.columns:
        minutes, parts = _numbers(table, "minute"), _numbers(table, "step")
        if not minutes and parts and min(parts) == 1 and max(parts) in (2, 4, 6, 12):
            most = max(parts)
            minutes = [(part - 1) * 60 / most for part in parts]
        if minutes:
            return [[hour + minute / 60 for hour, minute in zip(each, minutes, strict=True)] for each in readings]
    return readings


def clock_readings(table: Table) -> tuple[list[Hours], bool]:
    """Each way to read the rows' times, or none without a clock. Then whether the hours are counted within each day."""
    dates = _readings(table, "stamp") if "stamp" in table.columns else _split_dates(table)
    if not dates:
        return _hours_and_their_parts(table) if "hour" in table.columns else [], False
    is_daily = len(set(dates[0])) == len(table.rows)
    if is_daily and (len(table.rows) > 1 or "stamp" in table.columns):
        return dates, False
    within = _hours_and_their_parts(table)[0] if "hour" in table.columns else _periods(table, dates[0])
    if not within:
        return dates if "stamp" in table.columns else [], False
    if max(within) > 2 * _LONGEST_DAY:  # they count through the year
        return [within], False
    return [[day + hour for day, hour in zip(days, within, strict=True)] for days in dates], True


def labels(table: Table) -> list[str]:
    fields = [field for field in ("stamp", "year", "month", "day", "hour", "minute", "step") if field in table.columns]
    columns = [table.texts(table.columns[field].position) for field in fields]
    return [*map(" ".join, zip(*columns, strict=True))]
