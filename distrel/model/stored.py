"""The classes that a checkpoint may hold, and the names that they have there."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
STORED: dict[str, type] = {}
STORED_NAMES: dict[type, str] = {}


def stored(name: str) -> Callable[[type[T]], type[T]]:
    """Let checkpoints hold a dataclass under this name.

    The name and the fields are part of the format, and must stay. The class itself may be renamed or moved.
    """

    def register(cls: type[T]) -> type[T]:
        if name in STORED and STORED[name].__module__ != cls.__module__:
            raise TypeError(f"{STORED[name].__module__} already stores a class as {name}.")
        STORED[name], STORED_NAMES[cls] = cls, name
        return cls

    return register
