"""Outages that take several components out at once, such as the circuits on one tower."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from .errors import InputError
from .fields import as_id, fill, read_field, repair_time
from .quantity import as_probability


def as_common_rate(value: object) -> float:
    if (rate := as_probability(value)) == 1:
        raise InputError("a common outage cannot be certain. Remove its members instead.")
    return rate


@dataclass(frozen=True, init=False)
class CommonOutage:
    """While it lasts, every link, unit and node that names it in `common_outages` is out.

    It is independent of their own outages, and of any other common outage.
    """

    id: str
    outage_rate: float
    repair_hours: float | None

    def __init__(self, id: object, outage_rate: float | str, repair_hours: object = None) -> None:
        rate = read_field("outage_rate", as_common_rate, outage_rate)
        fill(self, read_field("id", as_id, id), rate, repair_time(repair_hours))


def _as_ids(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]
    return tuple(dict.fromkeys(as_id(name.id if isinstance(name, CommonOutage) else name) for name in names))


def common_outage_ids(value: object) -> tuple[str, ...]:
    """Read a component's field `common_outages`, which is one id or a list of them."""
    return () if value == () else read_field("common_outages", _as_ids, value)
