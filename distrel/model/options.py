"""How a study is to be solved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from .errors import InputError, located, quoted, suggestion
from .fields import as_flag, as_id
from .quantity import as_amount, as_count

METHODS = ("auto", "intervals", "states", "modular", "sample", "groups", "zones", "chronological")
SAMPLING = ("sample", "chronological")
ORDERS = ("combined", "probable", "unmet")
RULES = ("jarvis-shier", "gaebler-chen")
DEFAULT_RTOL = 0.01


def one_of(*choices: str) -> Callable[[object], str]:
    def read(value: object) -> str:
        if value not in choices:
            raise InputError(f"{quoted(value)} is not a choice here.{suggestion(value, choices)}")
        return str(value)

    return read


def _as_float(value: object) -> float:
    return float(as_amount(value))


READERS: dict[str, Callable[[Any], Any]] = {
    "method": one_of(*METHODS),
    "rtol": _as_float,
    "time_limit": _as_float,
    "workers": lambda value: "all" if value == "all" else as_count(value, most=100_000),
    "address": as_id,
    "seed": as_count,
    "critical": as_flag,
    "log": as_flag,
    "log_limit_mb": _as_float,
    "checkpoint_seconds": _as_float,
    "order": one_of(*ORDERS),
    "rule": one_of(*RULES),
    "top": lambda value: as_count(value, most=1_000_000),
    "out": as_id,
    "guaranteed": as_flag,
    "operation": as_flag,
}


@dataclass(frozen=True)
class Options:
    """The keys of a study's `run:` section; see docs/study.md."""

    method: str = "auto"
    rtol: float | None = None
    time_limit: float = 600.0
    workers: int | str | None = None
    address: str | None = None
    seed: int = 0
    critical: bool = False
    log: bool = True
    log_limit_mb: float = 256.0
    checkpoint_seconds: float = 10.0
    order: str = "combined"
    rule: str = "jarvis-shier"
    top: int = 20
    out: str | None = None
    guaranteed: bool = False
    operation: bool = False

    @property
    def tolerance(self) -> float:
        return DEFAULT_RTOL if self.rtol is None else self.rtol

    @property
    def may_sample(self) -> bool:
        return self.method in SAMPLING or (self.method == "auto" and self.tolerance > 0 and not self.guaranteed)

    def updated(self, values: Mapping[str, object]) -> Options:
        """Check `values` and lay them over these options. None leaves an option as it is."""
        changes: dict[str, Any] = {}
        for key, value in values.items():
            if key not in READERS:
                raise InputError(f"unknown option {quoted(key)}.{suggestion(key, READERS)}")
            if value is not None:
                with located(place=key):
                    changes[key] = READERS[key](value)
        if "workers" in changes and "address" not in changes:
            changes["address"] = None
        if changes.get("operation"):
            changes["critical"] = True
        return replace(self, **changes)

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = asdict(Options())
        return {key: value for key, value in asdict(self).items() if value != defaults[key]}
