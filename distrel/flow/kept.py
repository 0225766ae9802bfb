"""Keeps one costly work space between tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

T = TypeVar("T")


class Kept(Generic[T]):
    """A task takes the work space out while it uses it, so one in another thread never shares it."""

    def __init__(self) -> None:
        self.slot: dict[None, tuple[object, T]] = {}

    @contextmanager
    def using(self, key: object, make: Callable[[], T]) -> Iterator[T]:
        entry = self.slot.pop(None, None)
        if entry is None or entry[0] != key:
            del entry  # before another is made beside it
            entry = key, make()
        yield entry[1]
        self.slot[None] = entry

    def latest(self) -> T:
        return self.slot[None][1]

    def forget(self) -> None:
        self.slot.clear()
