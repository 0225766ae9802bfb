"""Reads the fields of the network's frozen parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from .errors import InputError, quoted
from .quantity import Distribution, as_amount

T = TypeVar("T")


class FieldError(InputError):
    """A bad value for the field `key`, which a reader can trace to its line."""

    key = ""


def read_field(key: str, reader: Callable[..., T], value: object, **rules: Any) -> T:
    try:
        return reader(value, **rules)
    except InputError as error:
        named = FieldError(error.cause, place=key)
        named.key = key
        raise named from None


def fill(instance: Any, *values: object) -> None:
    for each, value in zip(fields(instance), values, strict=True):
        object.__setattr__(instance, each.name, value)


def as_id(value: object) -> str:
    if value is None or isinstance(value, Mapping | list) or not str(value).strip():
        raise InputError("an id must be a word or a number.")
    return str(value).encode(errors="replace").decode()


def optional_id(key: str, value: object) -> str | None:
    return None if value is None else read_field(key, as_id, value)


def as_positive(value: object) -> float:
    if not (amount := float(as_amount(value))):
        raise InputError(f"{quoted(value)} must be more than 0.")
    return amount


def repair_time(value: object) -> float | None:
    return None if value is None else read_field("repair_hours", as_positive, value)


def outage_series(name: object, rate: float, capacity: Distribution | None = None) -> str | None:
    if name is not None and not rate:
        raise InputError("`outage_profile` multiplies `outage_rate`. If its series holds the rates, make that 1.")
    if name is not None and capacity and capacity.is_random:
        raise InputError("with an `outage_profile`, `capacity` must be a single number.")
    return optional_id("outage_profile", name)
