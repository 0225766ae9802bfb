"""Keeps whole histories as they are drawn, so that other systems can walk them without drawing them again."""

from typing import NamedTuple

from ...flow.jit import Array, compiled
from .history import BACKWARD, CHANGES, EARLIEST, LATEST, History


class KeptHistories(NamedTuple):
    used: Array  # int64[1]: how many are kept
    start: Array  # int64[histories + 1]: in `changes`
    changes: Array  # int32[room, 3]: the step, the variable and its new depth
    depths: Array  # int32[histories, variables]: at the first step


@compiled
def keep_history(history: History, kept: KeptHistories) -> None:
    """Add a history to the kept ones, if there is room for it."""
    number = kept.used[0]
    used = kept.start[number]
    if used + history.counts[CHANGES] > len(kept.changes):
        return
    for step in range(history.counts[EARLIEST], history.counts[LATEST] + 1):
        change = history.head[step]
        while change >= 0:
            kept.changes[used, 0] = step
            kept.changes[used, 1] = history.changes[change, 1]
            kept.changes[used, 2] = history.changes[change, 2]
            change, used = history.changes[change, 0], used + 1
    for variable in range(kept.depths.shape[1]):
        kept.depths[number, variable] = history.depths[BACKWARD, variable]
    kept.start[number + 1], kept.used[0] = used, number + 1


@compiled
def recall_history(kept: KeptHistories, number: int, first: int, end: int, history: History) -> bool:
    """Make a kept history, which runs from the step `first` to before `end`, the present one. Return if it had room."""
    changes = kept.changes[kept.start[number] : kept.start[number + 1]]
    if len(changes) > len(history.changes):
        return False
    for step in range(first, end):
        history.head[step] = -1
    for change in range(len(changes)):
        step = changes[change, 0]
        history.changes[change, 0] = history.head[step]
        history.changes[change, 1] = changes[change, 1]
        history.changes[change, 2] = changes[change, 2]
        history.head[step] = change
    for variable in range(kept.depths.shape[1]):
        history.depths[BACKWARD, variable] = kept.depths[number, variable]
    history.counts[EARLIEST], history.counts[LATEST], history.counts[CHANGES] = first, end - 1, len(changes)
    return True
