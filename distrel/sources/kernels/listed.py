"""Draws histories, and lists what is out at each of their steps, for a judge that takes states one by one."""

from typing import NamedTuple

from ...flow.jit import Array, branching, compiled, kernel
from .history import (
    BACKWARD,
    EARLIEST,
    FORWARD,
    LATEST,
    Chains,
    History,
    begin_history,
    draw_steady_state,
    extend_history,
)


class Wanted(NamedTuple):
    """If history i is given, it has `variable[start[i] : start[i + 1]]` so far `below` their tops when `known`."""

    known: Array
    seed: Array
    is_given: Array
    start: Array
    variable: Array
    below: Array
    ends: Array  # int64[histories, ways, stretches]: how far each is drawn, one stretch after another


class Listed(NamedTuple):
    """A row for each step of each history, in order."""

    start: Array
    variable: Array
    below: Array


@compiled
def _draw(chains: Chains, history: History, wanted: Wanted, number: int) -> bool:
    depths, history.random[1] = history.depths[FORWARD], wanted.seed[number]
    for variable in range(len(depths)):
        depths[variable] = 0
    for entry in range(wanted.start[number], wanted.start[number + 1]):
        depths[wanted.variable[entry]] = wanted.below[entry]
    if not wanted.is_given[number]:
        draw_steady_state(chains, history, wanted.known[number])
    begin_history(history, wanted.known[number])
    has_room = True
    for way in range(2):
        for end in wanted.ends[number, way]:
            has_room = has_room and extend_history(chains, history, way, end)
    return has_room


@kernel
@branching
def list_outages(chains: Chains, history: History, wanted: Wanted, listed: Listed) -> bool:
    """Return whether the history and the lists had room."""
    row = used = 0
    for number in range(len(wanted.known)):
        if not _draw(chains, history, wanted, number):
            return False
        depths = history.depths[BACKWARD]
        for step in range(history.counts[EARLIEST], history.counts[LATEST] + 1):
            change = history.head[step]
            while change >= 0:
                depths[history.changes[change, 1]] = history.changes[change, 2]
                change = history.changes[change, 0]
            if used + len(depths) > len(listed.variable):
                return False
            for variable in range(len(depths)):
                if depths[variable]:
                    listed.variable[used], listed.below[used], used = variable, depths[variable], used + 1
            listed.start[row + 1], row = used, row + 1
    return True
