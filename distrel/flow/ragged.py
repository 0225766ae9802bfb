"""Rows of unequal length, as one array of entries and one of where each row starts."""

import numpy as np

from .jit import Array


def gather_rows(start: Array, rows: Array) -> tuple[Array, Array]:
    """For some rows of a ragged array: their new starts, and the places of their entries in the old one."""
    sizes = start[rows + 1] - start[rows]
    ends = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    return ends, np.repeat(start[rows] - ends[:-1], sizes) + np.arange(ends[-1])


def joined_starts(starts: list[Array]) -> Array:
    return np.concatenate([[0], np.cumsum(np.concatenate([np.diff(start) for start in starts]))]).astype(np.int64)


def first_of_each(rows: Array) -> Array:
    """The numbers of the rows that repeat no earlier one, in order."""
    whole = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    return np.sort(np.unique(whole, return_index=True)[1])
