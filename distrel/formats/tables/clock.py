"""Works out a profile's step from its column of hours or dates, and notices missing rows."""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime
from fractions import Fraction
from itertools import pairwise

from ...model.errors import InputError, quoted
from ...model.quantity import as_amount
from .sheet import Row, Table, key_of

CLOCK_COLUMNS = {
    "stamp": "timestamp datetime snapshot date zeit datum",
    "hour": "hour hours hr h time hourending he hourofyear",
    "step": "step period t",
    "year": "year",
    "month": "month",
    "day": "day",
}
_TIME = re.compile(
    r"(?:[T,\s]+|^)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DAYS = ["%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %B %Y", "%d %b %y"]
_DAYS += ["%b %d %Y", "%B %d %Y", "%a %d %b %Y", "%A %B %d %Y", "%A %d %B %Y"]


def _split(text: str) -> tuple[str, Fraction]:
    """The date's words, and the hours into the day."""
    hours = Fraction(0)
    if time := _TIME.search(text):
        hour, minute, second, half, sign, offset, offset_minutes = time.groups()
        hours = int(hour) + Fraction(int(minute), 60) + Fraction(int(second or 0), 3600)
        if half:
            hours = hours % 12 + 12 * (half.upper() == "PM")
        if sign:
            hours -= int(f"{sign}1") * (int(offset) + Fraction(int(offset_minutes or 0), 60))
        text = text[: time.start()]
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))), hours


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
    parts = [_split(row.read(field, str)[:100]) for row in table]
    days = {day for day, _ in parts}
    readings, unread = [], days
    for pattern in _DAYS:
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


def _regular(rows: list[Row], hours: list[Fraction], dated: bool) -> Fraction:
    gaps = [later - earlier for earlier, later in pairwise(hours)]
    if not dated and max(hours) <= 24:  # hours of the day start again
        gaps = [gap % 24 for gap in gaps]
    step = Counter(gaps).most_common(1)[0][0] if gaps else Fraction(1)
    odd = [(row, gap) for row, gap in zip(rows[1:], gaps, strict=True) if abs(gap - step) > abs(step) / 100]
    # Local time skips an hour in spring and repeats one in autumn.
    shifts = [gap - step for _, gap in odd]
    if (
        dated
        and len(rows) * step > 4000
        and all(abs(s) == 1 for s in shifts)
        and not sum(shifts)
        and len(odd) < len(rows) * step / 3000
    ):
        odd = []
    if odd or step <= 0:
        row, gap = odd[0] if odd else (rows[1], step)
        raise row.error(
            f"this row is {float(gap):g} h after the one before, but steps must be equal and rise. "
            "Mend the rows, or set `step_hours` to count each row as that long."
        )
    return step if all(gap == step for gap in gaps) else step.limit_denominator(60)


def step_hours(table: Table) -> Fraction | None:
    """None if the table has no clock."""
    fields = [field for field in ("stamp", "hour") if field in table.columns]
    if not fields:
        return None
    readings = _readings(table, fields[0])
    if len(fields) == 2 and len(set(readings[0])) < len(table.rows):  # a date, and an hour of that day
        within = _readings(table, "hour")[0]
        readings = [[day + hour for day, hour in zip(days, within, strict=True)] for days in readings]
    steps, errors = set(), []
    for hours in readings:
        try:
            steps.add(_regular(table.rows, hours, hours[0] > 10**5))
        except InputError as error:
            errors.append(error)
    if len(steps) > 1:
        raise table.error("the dates could have the day or the month first. Set `step_hours`.", field=fields[0])
    if not steps:
        raise errors[0]
    return steps.pop()


def labels(table: Table) -> list[str]:
    fields = [field for field in ("stamp", "year", "month", "day", "hour", "step") if field in table.columns]
    return [" ".join(row.text(field) for field in fields) for row in table] if fields else []
