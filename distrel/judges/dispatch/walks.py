"""Walks windows of one system in the kernel, with room for whatever it records."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import VISITS
from ...flow.regions import new_regions
from ...sources.chains import changes_a_step
from ...sources.kernels.history import DRAWN, Chains, History
from ...sources.kernels.kept import KeptHistories
from ...systems.arrays import States
from .kernels.network import MOVES, RESTLESS, SOLVED, WALKED, WalkScratch
from .kernels.record import AMOUNTS, StepRecord
from .kernels.walk import Replay, Walker, Windows, walk_windows
from .network import Compiled

NO_OPERATION = np.zeros((0, 0))
_STEPS_OF_A_WINDOW = "first", "end", "year_first", "year_end", "known"
_DRAWING, _RECALLING, _STEP, _TERM, _STORE, _VISIT, _ROW = 2.5e-9, 1e-8, 1e-8, 4e-9, 3e-8, 1.5e-8, 2e-7  # seconds


class ShortSteps(NamedTuple):
    """The steps that would be short without storage, or on which a debt falls due, by window and then in order."""

    window: Array
    step: Array
    amounts: Array  # [steps, AMOUNTS], in the user's units
    entries: Array
    entry_amount: Array
    seconds: float  # roughly, from counts
    ran_low: Array  # as in `StepRecord`
    was_out: Array
    by_rule: ShortSteps | None = None  # with foresight: the same windows without it


def some_windows(windows: Windows, chosen: Array) -> Windows:
    return Windows._make(each[chosen] for each in windows)


def _room(size: int) -> tuple[Array, Array, Array, Array]:
    return np.empty((size, 2), np.int64), np.empty((size, AMOUNTS)), np.empty((size, 3), np.int64), np.empty(size)


def flow_seconds(own: Compiled, work: WalkScratch) -> float:
    terms = work.place[SOLVED] * (len(work.coefficient) + 2 * own.vertices + 6 * len(own.stores.edge) + 10)
    visits = work.flow.counts[VISITS] + work.screen.counts[VISITS]
    return float(_TERM * (terms + work.place[MOVES] * (own.vertices + 10)) + _VISIT * visits)


def new_replay(histories: int, room: int, variables: int) -> Replay:
    none, start = np.zeros(0, np.int64), np.zeros(histories + 1, np.int64)
    changes, depths = np.empty((room, 3), np.int32), np.empty((histories, variables), np.int32)
    return Replay(KeptHistories(np.zeros(1, np.int64), start, changes, depths), none, none)


NO_REPLAY = new_replay(0, 0, 0)


class Walks:
    """What the walks of some systems have in common."""

    def __init__(self, chains: Chains, scale: float, occurrences: Array) -> None:
        self.chains, self.scale, self.occurrences, self.steps = chains, scale, occurrences, len(occurrences)

    def changes_in(self, steps: int) -> int:
        """Return room for the changes of state in so many steps."""
        return int(1.5 * changes_a_step(self.chains) * steps)

    def within_the_profile(self, windows: Windows) -> Windows:
        """Their steps count on through each factor on the load. Return them counted from the profile's start."""
        return windows._replace(
            **{key: getattr(windows, key) - windows.load * self.steps for key in _STEPS_OF_A_WINDOW}
        )

    def walk(
        self,
        states: States,
        own: Compiled,
        firm: Array,
        windows: Windows,
        notes_outages: bool = False,
        operation: Array = NO_OPERATION,
        replay: Replay = NO_REPLAY,
    ) -> ShortSteps:
        """For a single window, `operation` may have a row for each step, which is filled as `StepRecord` says."""
        shift, windows = windows.load * self.steps, self.within_the_profile(windows)
        was_out = np.zeros((len(windows.first) if notes_outages else 0, own.variables), np.bool_)
        stores, responses, work = own.new_work(firm)
        walker = Walker(own.net, stores, responses, work, own.places, firm, new_regions(0, 0))
        changes = self.changes_in((windows.year_end - windows.year_first).max(initial=0))
        ran_low, counts = np.zeros(len(windows.first), np.bool_), np.zeros(4, np.int64)
        record = StepRecord(np.zeros(2, np.int64), *_room(0), ran_low, was_out, operation)
        depths, head = np.zeros((2, own.variables), np.int32), np.empty(self.steps, np.int32)
        room, done = 4096 + int((windows.end - windows.first).sum() // 8) + 8 * len(windows.first), 0
        while done < len(windows.first):
            grown = _room(room + 8 * len(own.places.node) + 4 * len(own.places.link) + len(responses.exit))
            for new, old in zip(grown, record[1:5], strict=True):
                new[: len(old)] = old
            record, room = StepRecord(record.used, *grown, ran_low, was_out, operation), 4 * room
            history = History(np.zeros(2, np.uint64), depths, counts, head, np.empty((changes + room, 3), np.int32))
            done = walk_windows(walker, self.chains, history, states, windows, done, replay, record)
        rows, entries = record.used
        seconds = flow_seconds(own, work) + _DRAWING * counts[DRAWN] + _ROW * (rows + entries + 5 * len(windows.first))
        seconds += _STEP * work.place[WALKED] + _STORE * work.place[RESTLESS]
        if len(replay.histories.changes):
            seconds += _RECALLING * np.diff(replay.histories.start).clip(0)[windows.kept].sum()
        amounts, entry_amount = record.amounts[:rows] / self.scale, record.entry_amount[:entries] / self.scale
        (window, step), entered = record.when[:rows].T, record.entries[:entries]
        return ShortSteps(
            window, step + shift[window], amounts, entered, entry_amount, float(seconds), ran_low, was_out
        )
