"""Shares out a kernel's rows between rounds, when the run's workers have nothing to do."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")
_MOST_SHARES = 8  # as many as a run has threads

idle_cores: ContextVar[int] = ContextVar("idle_cores", default=1)
"""Set in the driver's thread only, so a task among others stays on its one core."""


def shares_of(rows: int, fewest: int, first: int = 0) -> list[slice]:
    """Of the rows from `first` on. They do not depend on the cores, and so neither do any digits."""
    count = min(max((rows - first) // fewest, 1), _MOST_SHARES)
    return [slice(*ends) for ends in pairwise(first + (rows - first) * share // count for share in range(count + 1))]


def side_by_side(work: Callable[[slice], T], shares: list[slice]) -> list[T]:
    if (count := min(idle_cores.get(), len(shares))) == 1:
        return [*map(work, shares)]
    with ThreadPoolExecutor(count) as threads:
        return [*threads.map(work, shares)]
