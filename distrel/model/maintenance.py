"""When a unit is out for maintenance, as the study gives it."""

from __future__ import annotations

from datetime import date, datetime
from typing import Any, TypeAlias

from .errors import InputError, quoted
from .quantity import as_count

Moment: TypeAlias = int | str
"""A step's number from 0, or a date and time in ISO's form."""
Spans: TypeAlias = tuple[tuple[Moment, Moment], ...]
_FORM = "write each span as [start, end], such as [[2030-04-01, 2030-04-22]], or with step numbers from 0."


def _as_moment(value: Any) -> Moment:
    if isinstance(value, date):
        value = value.isoformat()
    if not isinstance(value, str) or "-" not in value[1:]:
        return as_count(value)
    try:
        moment = datetime.fromisoformat(value.strip())
    except ValueError:
        raise InputError(f"{quoted(value)} is not a date such as 2030-04-01, or 2030-04-01 06:00.") from None
    return moment.replace(tzinfo=None).isoformat(" ", "minutes").removesuffix(" 00:00")


def as_spans(value: Any) -> Spans:
    if not isinstance(value, list | tuple) or any(not isinstance(x, list | tuple) or len(x) != 2 for x in value):
        raise InputError(_FORM)
    spans: Any = tuple((_as_moment(start), _as_moment(end)) for start, end in value)
    for start, end in spans:
        if type(start) is not type(end):
            raise InputError(f"{start} and {end} must both be dates, or both be step numbers.")
        if end <= start:
            raise InputError(f"a span lasts from its start until before its end, and {end} is not after {start}.")
    return spans


def as_weeks(value: Any) -> float:
    try:
        weeks = float(value)
    except (TypeError, ValueError):
        weeks = -1.0
    if isinstance(value, bool) or not 0 <= weeks <= 52:
        raise InputError(f"{quoted(value)} must be a number of weeks from 0 to 52.")
    return weeks
