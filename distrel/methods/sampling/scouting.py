"""The rounds of scouting that come before a sample of a study's own variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...sources.scouting import Scout, Sighting
from ...sources.states import StateSource
from ...systems.arrays import States
from ..search import Outcome, Task
from .batches import Batch

_STATES = 3000  # in a round, and one more for every four variables
_STREAM = 1 << 30  # apart from the numbers of batches


class _Scouting(NamedTuple):
    source: StateSource
    sight: Callable[[States], Sighting]


def solve_scouting(scouting: _Scouting, batch: Batch, log: bool) -> Outcome:
    return Outcome(scouting.sight(scouting.source.draw(batch.size, batch.random())))


def scouting_task(
    scout: Scout, sight: Callable[[States], Sighting], stream: tuple[int, ...], judging_seconds: float
) -> Task:
    """The next round. Its result is for `scout.end_round`."""
    source, size = scout.source(), _STATES + scout.systems.variables.edges // 4
    batch = Batch((*stream, _STREAM + scout.memory.rounds), size)
    return Task(solve_scouting, _Scouting(source, sight), batch, size * (source.seconds + judging_seconds), log="")
