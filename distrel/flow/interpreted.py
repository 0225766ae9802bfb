"""Runs a kernel as Python, for NUMBA_DISABLE_JIT, with the arithmetic that it has when compiled.

numba widens a small integer before it computes with it, divides by zero without an error, and lets integers wrap
around. numpy's 64-bit scalars do the same, so the kernel is given those.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


class _WideningArray(np.ndarray):
    """An array whose small integers are read as 64-bit ones."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return np.int64(item) if isinstance(item, np.integer) else item


def _as_argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(_WideningArray) if value.dtype.kind in "iu" and value.itemsize < 8 else value
    if hasattr(value, "_fields"):
        return type(value)(*map(_as_argument, value))
    return np.float64(value) if isinstance(value, float) else value


def _as_result(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_result, value))
    return value.item() if isinstance(value, np.generic) else value


def as_python(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: object) -> Any:
        with np.errstate(all="ignore"):
            return _as_result(function(*map(_as_argument, args)))

    return call
