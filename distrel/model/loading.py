"""Loads heavy modules when they are first needed, and keeps that time out of the time of solving."""

import importlib
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_spent: list[tuple[float, float | None]] = [(0.0, None)]  # seconds so far, and when the loading under way began


def seconds_loading() -> float:
    """Another thread may be in the middle of it."""
    seconds, started = _spent[0]
    return seconds if started is None else seconds + time.perf_counter() - started


@contextmanager
def loading() -> Iterator[None]:
    seconds, started = _spent[0]
    if started is None:
        _spent[0] = seconds, time.perf_counter()
    try:
        yield
    finally:
        if started is None:
            _spent[0] = seconds_loading(), None


def lazy(module: str) -> Any:
    if module not in sys.modules:
        with loading():
            importlib.import_module(module)
    return importlib.import_module(module)  # which waits, if another thread is still importing it
