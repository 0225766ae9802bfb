"""The errors that users see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class DistrelError(Exception):
    """A failure with a message for the user. Commands exit with status 1."""


class ClusterLost(DistrelError):
    """The cluster went away. `result` has the bounds that were reached, and the run's folder can be resumed."""

    def __init__(self, advice: str, result: Any = None) -> None:
        super().__init__(advice)
        self.result = result


class InputError(DistrelError, ValueError):
    """Bad input, with its file, place and cause. Commands exit with status 2."""

    def __init__(self, cause: str, file: object = None, place: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.place = place

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.cause}" if where else self.cause


@contextmanager
def located(file: object = None, place: str | None = None) -> Iterator[None]:
    """Give a file and a place to input errors that have none yet."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.file = None if file is None else str(file)
            error.place = error.place or place
        raise


def printable(text: str, keep: str = "") -> str:
    """Users' text must not steer a terminal or break a page."""
    return "".join(c if c.isprintable() or c in keep else "?" for c in text)


def quoted(value: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = printable(str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all when they are few."""
    words = list(known)
    if nearest := difflib.get_close_matches(str(word)[:100], words[:5000], n=1):
        return f" Did you mean {quoted(nearest[0])}?"
    return f" Choose from: {', '.join(words)}." if 0 < len(words) <= 20 else ""
