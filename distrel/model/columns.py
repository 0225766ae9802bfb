"""A kind of column that a plain array cannot be."""

from typing import Any, NamedTuple


class Ragged(NamedTuple):
    """Lists of numbers: row i is `items[start[i] : start[i + 1]]`. `start` is int32."""

    start: Any
    items: Any
