"""Reads the fields of the network's frozen parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .errors import InputError, quoted
from .quantity import ZERO, Distribution, as_amount, sign

T = TypeVar("T")


class FieldError(InputError):
    """A bad value for the field `key`, which a reader can trace to its line."""

    key = ""


def read_field(key: str, reader: Callable[..., T], value: object, **rules: Any) -> T:
    try:
        return reader(value, **rules) if rules else reader(value)
    except InputError as error:
        named = FieldError(error.cause, place=key)
        named.key = key
        raise named from None


def fill(instance: Any, *values: object) -> None:
    vars(instance).update(zip(instance.__match_args__, values, strict=True))


def edited(part: T, **changes: object) -> T:
    """Like `dataclasses.replace` and many times quicker, for values that need no checking."""
    copy = object.__new__(type(part))
    object.__setattr__(copy, "__dict__", part.__dict__ | changes)  # which shares its keys, in a third of the memory
    return copy


def as_id(value: object) -> str:
    if type(value) is str and value.isascii() and value.strip():
        return value
    if value is None or isinstance(value, Mapping | list) or not str(value).strip():
        raise InputError("an id must be a word or a number.")
    return str(value).encode(errors="replace").decode()


def as_flag(value: object) -> bool:
    text = str(value).lower()
    if text not in ("true", "false", "yes", "no", "on", "off"):
        raise InputError(f"{quoted(value)} must be true or false.")
    return text in ("true", "yes", "on")


def quantity_field(key: str, value: Any, signed: bool = False, finite: bool = False) -> Distribution:
    if value is ZERO or (type(value) is Distribution and not finite and sign(value.levels[0]) >= 0):
        return value
    return read_field(key, Distribution.of, value, signed=signed, finite=finite)


def optional_id(key: str, value: object) -> str | None:
    return None if value is None else read_field(key, as_id, value)


def as_positive(value: object) -> float:
    if type(value) is float and 0 < value < 1e300:
        return value
    if not (amount := float(as_amount(value))):
        raise InputError(f"{quoted(value)} must be more than 0.")
    return amount


def repair_time(value: object) -> float | None:
    return None if value is None else read_field("repair_hours", as_positive, value)


def read_lag(is_lagging: object, repair_profile: object, outage_profile: object) -> tuple[bool, str | None]:
    """The fields `outage_lag` and `repair_profile`."""
    lags = read_field("outage_lag", as_flag, is_lagging)
    if repair_profile is not None and (outage_profile is None or not lags):
        raise InputError("`repair_profile` goes with an `outage_profile` and `outage_lag: true`.")
    return lags, optional_id("repair_profile", repair_profile)


def outage_series(name: object, rate: float, capacity: Distribution | None = None) -> str | None:
    if name is not None and not rate:
        raise InputError("`outage_profile` multiplies `outage_rate`. If its series holds the rates, make that 1.")
    if name is not None and capacity and capacity.is_random:
        raise InputError("with an `outage_profile`, `capacity` must be a single number.")
    return optional_id("outage_profile", name)
