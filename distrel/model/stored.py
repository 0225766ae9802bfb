"""The classes that a checkpoint may hold, and the names that they have there."""

from collections.abc import Callable, Mapping
from typing import TypeVar

T = TypeVar("T")
STORED: dict[str, type] = {}
STORED_NAMES: dict[type, str] = {}
RENAMED_FIELDS: dict[str, Mapping[str, str]] = {}


def stored(name: str, renamed: Mapping[str, str] | None = None) -> Callable[[type[T]], type[T]]:
    """Let checkpoints hold a dataclass under this name.

    The name is part of the format, and must stay. The class itself may be renamed or moved. `renamed` gives the present
    name of each field that a release stored under another.
    """

    def register(cls: type[T]) -> type[T]:
        if name in STORED and STORED[name].__module__ != cls.__module__:
            raise TypeError(f"{STORED[name].__module__} already stores a class as {name}.")
        STORED[name], STORED_NAMES[cls] = cls, name
        RENAMED_FIELDS[name] = renamed or {}
        return cls

    return register
