"""Reads the dates in a profile's labels."""

from __future__ import annotations

import calendar
import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

from .loading import lazy
from .profile import Profile

RANGE = re.compile(r"(?<=\d\d)\s+(?:-|–|to)\s+(?=\d)|(?<=:\d\d)[-–](?=\d\d:\d\d$)(?<=^\d\d:\d\d.)")
ZONE = re.compile(r"\s*\(?\b(?:DST|[CEW]ES?T|[ECMP][SDP]T|BST|GMT)\b\)?|\*$")
BARE_HOUR = re.compile(r"(?<=\d)T\d\d(?=$|Z|[+-])")
TIME = re.compile(
    r"(?:[T,\s]+|^)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)")
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)")
DAYS = ["%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %B %Y", "%d %b %y"]
DAYS += ["%b %d %Y", "%B %d %Y", "%a %d %b %Y", "%A %B %d %Y", "%A %d %B %Y"]
_YEAR_HOURS = 8736, 8784  # 52 weeks, and a leap year
_LEAP_DAY = 59 * 24
FROM_JANUARY = "The profile has no dates, so its months are counted from 1 January."


def split_stamp(text: str) -> tuple[str, Fraction]:
    """The date's words, and the hours into the day. Of a range, its start."""
    if usual := _ISO.fullmatch(text):  # many times quicker
        return usual[1].replace("-", " "), _time_of_day(usual[2])
    return _split_any_stamp(text)


@lru_cache(2**12)
def _time_of_day(text: str) -> Fraction:
    return _split_any_stamp(text)[1]


def _split_any_stamp(text: str) -> tuple[str, Fraction]:
    hours, text = Fraction(0), RANGE.split(ZONE.sub("", text))[0].strip()
    if time := TIME.search(text := BARE_HOUR.sub(r"\g<0>:00", text)):
        hour, minute, second, half, sign, offset, offset_minutes = time.groups()
        hours = int(hour) + Fraction(int(minute), 60) + Fraction(int(second or 0), 3600)
        if half:
            hours = hours % 12 + 12 * (half.upper() == "PM")
        if sign:
            hours -= int(f"{sign}1") * (int(offset) + Fraction(int(offset_minutes or 0), 60))
        text = text[: time.start()]
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))), hours


def days_of(labels: Sequence[str]) -> list[date] | None:
    """Each label's day, if they are all dates. Of the ways to read them, the one that moves on most evenly."""
    if labels and all(map(_ISO_START.match, labels)):  # many times quicker
        with suppress(ValueError):
            known = {text: date.fromisoformat(text) for text in {label[:10] for label in labels}}
            if min(known.values()).year > 1800:
                return [known[label[:10]] for label in labels]
    words = [" ".join(split_stamp(label[:100])[0].split()) for label in labels]
    readings = []
    for pattern, most in itertools.product(DAYS, (None, 3)):  # a fourth word may be the period of the day
        days = {}
        with suppress(ValueError):
            for text in dict.fromkeys(words):
                days[text] = datetime.strptime(" ".join(text.split()[:most]), pattern).date()
            readings.append([days[text] for text in words])
    fits = [days for days in readings if days and days[0].year > 1800]
    return min(fits, key=lambda days: sum(abs((b - a).days) for a, b in pairwise(days)), default=None)


def months_of(profile: Profile) -> tuple[list[str] | None, list[str]]:
    """Each step's month, if that can be told, and a note if it was assumed. Weather years share their months."""
    if days := days_of(profile.labels):
        return [calendar.month_name[d.month] if profile.years else f"{d.year}-{d.month:02}" for d in days], []
    months = []
    for start, end in pairwise(profile.year_starts):
        ends = profile.durations[start:end].cumsum()
        if not _YEAR_HOURS[0] <= round(ends[-1]) <= _YEAR_HOURS[1] or profile.weights or profile.repeats:
            return None, []
        first = date(2000 if round(ends[-1]) > 8760 else 2001, 1, 1)
        months += [
            calendar.month_name[(first + timedelta(n * profile.step_hours // 24)).month] for n in range(end - start)
        ]
    return months, [FROM_JANUARY]


def hours_into_year(moment: datetime) -> float:
    """Return the hours since 1 January, as if the year were a leap year, so that a date is one number in any year."""
    return (moment.replace(year=2000) - datetime(2000, 1, 1)).total_seconds() / 3600


def step_times(profile: Profile) -> tuple[Any, Any] | None:
    """Return when each step starts: its year, or 0 if it has no date, and its `hours_into_year`.

    A profile without dates counts from 1 January, as in `months_of`. The answer is None if it is not a year long.
    """
    np = lazy("numpy")
    if days := days_of(profile.labels):
        starts = {day: hours_into_year(datetime(day.year, day.month, day.day)) for day in set(days)}
        hours = np.array([starts[day] for day in days])
        is_new_day = np.diff(hours, prepend=-1) != 0
        is_new_day[profile.year_starts[:-1]] = True
        first = np.flatnonzero(is_new_day)
        of_day = np.cumsum(is_new_day) - 1
        clock = np.cumsum(profile.durations) - profile.durations
        first_hours = np.array([float(split_stamp(profile.labels[step][:100])[1]) for step in first])
        # Later days start at midnight or soon after, whatever their labels' zone is.
        is_opening = np.isin(first, profile.year_starts)
        first_hours = np.where(is_opening | (profile.durations[first] > 1), np.maximum(first_hours, 0) % 24, 0)
        within = np.minimum(first_hours[of_day] + clock - clock[first][of_day], 24 - 1e-6)
        return np.array([day.year for day in days]), hours + within
    parts = []
    for start, end in pairwise(profile.year_starts):
        ends = profile.durations[start:end].cumsum()
        if not _YEAR_HOURS[0] <= round(ends[-1]) <= _YEAR_HOURS[1] or profile.weights or profile.repeats:
            return None
        clock = ends - profile.durations[start:end]
        parts.append(clock if round(ends[-1]) > 8760 else np.where(clock >= _LEAP_DAY, clock + 24, clock))
    return np.zeros(profile.steps, int), np.concatenate(parts)


def month_numbers(hours: Any) -> Any:
    """Return the months, from 0, of some `hours_into_year`."""
    starts = [hours_into_year(datetime(2000, month, 1)) for month in range(2, 13)]
    return lazy("numpy").searchsorted(starts, hours, "right")
