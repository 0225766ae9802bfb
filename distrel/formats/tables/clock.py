"""Works out a profile's step from its column of hours or dates, and notices missing rows."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Callable
from datetime import date
from fractions import Fraction
from itertools import pairwise

from ...model.dates import BARE_HOUR, RANGE, TIME, ZONE, split_stamp
from ...model.errors import InputError
from ...model.loading import lazy
from .headers import key_of
from .sheet import Row, Table
from .stamps import clock_readings

_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?+\n)*+", re.ASCII)
_DATED = 10**5  # hours; a reading above this is a date's, counted from the year 1
_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # clocks change on a Sunday of these, in either hemisphere


def _is_change_night(hours: Fraction, until: int = 4) -> bool:
    """Whether this is from late on a Saturday `until` that hour of the Sunday, in a month when clocks change."""
    day, hour = divmod(hours + 2, 24)
    for back in range(1 + (until > 21)):
        if 1 < day < date.max.toordinal() and hour + 24 * back <= until + 2:
            sunday = date.fromordinal(day - back)
            if sunday.weekday() == calendar.SUNDAY and sunday.month in _CHANGE_MONTHS:
                return True
    return False


def _day_of(hours: Fraction) -> date:
    return date.fromordinal(min(max(int(hours) // 24, 1), date.max.toordinal()))


def _skipped_leap_day(before: Fraction, gap: Fraction, step: Fraction) -> str:
    """The day that a leap year lacks here, to have 365 like the others."""
    middle = _day_of(before + gap / 2)
    if gap != step + 24 or not calendar.isleap(middle.year):
        return ""
    return {(2, 29): "29 February", (12, 31): "31 December"}.get((middle.month, middle.day), "")


def _skips_whole_years(before: Fraction, gap: Fraction, step: Fraction) -> bool:
    due, found = _day_of(before + step), _day_of(before + gap)
    if calendar.isleap(due.year) and (due.month, due.day) == (12, 31):
        due = _day_of(before + step + 24)
    return found.year > due.year and (found.month, found.day) == (due.month, due.day) and not (gap - step) % 24


def _regular(
    rows: list[Row], hours: list[Fraction], is_local: bool, until: int, by_year: bool
) -> tuple[Fraction, list[str]]:
    """The step, and what was allowed for."""
    gaps, dated = [later - earlier for earlier, later in pairwise(hours)], hours[0] > _DATED
    if not dated and max(hours) <= 24:  # hours of the day start again
        gaps = [gap % 24 for gap in gaps]
    counts = Counter(gaps)
    step = max(counts, key=lambda gap: (counts[gap], gap > 0, -gap)) if gaps else Fraction(1)
    odd = [number for number, gap in enumerate(gaps) if gap != step and abs(gap - step) > abs(step) / 100]
    leaps = [n for n in odd if dated and _skipped_leap_day(hours[n], gaps[n], step)]
    skips = [n for n in odd if dated and _skips_whole_years(hours[n], gaps[n], step)]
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
    wrong = sorted(set(odd) - {*leaps, *shifts, *(skips if by_year else ())})
    if wrong or step <= 0:
        number = wrong[0] if wrong else 0
        cure = "Mend the rows, or set `step_hours` to count each row as that long."
        if not by_year and (number in skips or rows[number].text("year") != rows[number + 1].text("year")):
            cure = "If another weather year starts here, add `weather_years: true` to the study."
        raise rows[number + 1].error(
            f"this row is {float(gaps[number]):g} h after the one before, but steps must be equal and rise. {cure}"
        )
    remarks = [f"the clock changes for daylight saving at row {rows[n + 1].number}" for n in shifts]
    remarks += [
        f"{_skipped_leap_day(hours[n], gaps[n], step)} is left out before row {rows[n + 1].number}" for n in leaps
    ]
    remarks += [f"whole years are left out before row {rows[n + 1].number}" for n in skips]
    return step if counts[step] + len(odd) == len(gaps) else step.limit_denominator(60), remarks


def _length_of_range(row: Row, field: str) -> Fraction | None:
    ends = RANGE.split(ZONE.sub("", row.text(field)))
    return (split_stamp(ends[1])[1] - split_stamp(ends[0])[1]) % 24 or None if len(ends) == 2 else None


def even_step(table: Table) -> Fraction | None:
    """The step of ISO times that rise evenly. That is the usual case, and many times quicker to tell."""
    field = "stamp" if "stamp" in table.columns else "hour"
    texts = table.texts(table.columns[field].position) if field in table.columns else []
    if len(texts) < 2 or not _ISO_LINES.fullmatch("\n".join([*texts, ""])):
        return None
    np = lazy("numpy")
    try:
        gaps = np.diff(np.array(texts, "datetime64[s]").astype(np.int64))
    except ValueError:
        return None
    return Fraction(int(gaps[0]), 3600) if gaps.min() == gaps.max() > 0 else None


def settle_clock(table: Table, is_blank: Callable[[Row], bool], notes: list[str], by_year: bool) -> Fraction | None:
    """The step, or None if the table has no clock. Drops the blank rows of an hour that daylight saving skips.

    Rows that run backwards, or come in no order, are sorted.
    """
    found: dict[Fraction, tuple[list[Row], list[Fraction], list[str]]] = {}
    errors, (readings, is_within_days) = [], clock_readings(table)
    if not readings:
        return None
    field = next(field for field in ("stamp", "hour", "day") if field in table.columns)
    zone = TIME.search(BARE_HOUR.sub(r"\g<0>:00", table.rows[0].text(field)))
    is_local = "utc" not in key_of(table.header[table.columns[field].position]) and not (
        zone and re.search("[ZU+-]", zone[0])
    )
    until = 26 if is_within_days else 4  # a day of hours 1 to 25 has its odd one last
    for is_sorted in (False, True):
        for hours in readings if not found else []:
            order = (
                sorted(range(len(hours)), key=hours.__getitem__)
                if is_sorted and hours[0] > _DATED
                else range(len(hours))
            )
            rows, hours = [table.rows[n] for n in order], [hours[n] for n in order]
            try:
                step, remarks = _regular(rows, hours, is_local, until, by_year)
                found.setdefault(step, (rows, hours, remarks + (["the rows were sorted by time"] if is_sorted else [])))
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
    if remarks:
        notes.append(f"In {table.title}, {'; '.join(remarks)}.")
    return (len(rows) == 1 and _length_of_range(rows[0], field)) or step
