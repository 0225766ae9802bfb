"""Keeps costly work spaces between tasks."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Generic, TypeVar

from .graph import Graph
from .paths import Paths, new_paths

T = TypeVar("T")


class Kept(Generic[T]):
    """A task takes a work space out while it uses it, so there are only as many as tasks have run at once."""

    def __init__(self) -> None:
        self.idle: list[tuple[object, T]] = []
        self.lock = threading.Lock()

    @contextmanager
    def using(self, key: object, make: Callable[[], T], is_fresh: bool = False) -> Iterator[T]:
        with self.lock:
            place = next((place for place, (other, _) in enumerate(self.idle) if other == key), 0)
            entry = self.idle.pop(place) if self.idle else None
        if entry is None or entry[0] != key or is_fresh:
            del entry  # before another is made beside it
            entry = key, make()
        yield entry[1]
        self.idle.append(entry)

    def latest(self) -> T:
        return self.idle[-1][1]

    def forget(self) -> None:
        self.idle.clear()


class KeptPaths(Kept[Paths]):
    """For the next task on the same graph."""

    def of(self, graph: Graph, is_fresh: bool) -> AbstractContextManager[Paths]:
        return self.using((len(graph.first), graph.target.tobytes()), lambda: new_paths(graph), is_fresh)
