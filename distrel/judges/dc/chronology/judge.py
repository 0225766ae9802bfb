"""Judges single states and windows of steps under a DC flow. Cuts are still scouted with the transport model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....flow.jit import Array
from ....flow.regions import Regions
from ....sources.kernels.history import BACKWARD, FORWARD, History
from ....sources.kernels.listed import Listed, Wanted, list_outages
from ....sources.scouting import Scout, Scouted
from ....systems.arrays import States
from ....systems.systems import Systems
from ...dispatch.histories import HistoryJudge
from ...dispatch.kernels.record import AMOUNTS, UNMET
from ...dispatch.kernels.walk import Replay, Windows
from ...dispatch.walks import NO_OPERATION, NO_REPLAY, ShortSteps, some_windows
from ..kernels.state import StateDepths
from ..states import Solver, depths_of, some_rows
from .devices import Devices
from .walk import Rows, Walk, judge_credits

_MOST_ROWS, _MOST_CELLS = 400_000, 3e6  # steps at once; and windows at once times their buses
_A_VARIABLE = 1.5e-9  # seconds, at a step


def _stretches(windows: Windows, count: int, from_year_start: bool) -> Array:
    """Return [windows, ways, count]: the first stretch covers a window and the step before, and each doubles that."""
    more = np.outer(windows.end - windows.first, 2 ** np.minimum(np.arange(count), 30) - 1)
    ends = np.zeros((len(windows.first), 2, count), np.int64)
    ends[:, FORWARD] = np.minimum(windows.end[:, None] + more, windows.year_end[:, None]) - 1
    ends[:, BACKWARD] = np.maximum(
        (windows.first[:, None] - 1 - more) * (not from_year_start), windows.year_first[:, None]
    )
    return ends


def _joined(parts: list[ShortSteps], was_out: Array) -> ShortSteps:
    """Put the records of some of the windows together, by window and then in order."""
    window, step, amounts, entry_amount = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("window", "step", "amounts", "entry_amount")
    )
    firsts = np.cumsum([0, *(len(part.step) for part in parts)])
    entries = np.vstack([part.entries + [first, 0, 0] for part, first in zip(parts, firsts, strict=False)])
    order = np.lexsort((step, window))
    entries[:, 0] = np.argsort(order)[entries[:, 0]]
    seconds, ran_low = sum(part.seconds for part in parts), np.zeros(len(was_out), np.bool_)
    return ShortSteps(window[order], step[order], amounts[order], entries, entry_amount, seconds, ran_low, was_out)


class DcHistoryJudge(HistoryJudge):
    """Seasonal stores are walked like any other."""

    has_seasonal_stores = False

    def __init__(self, systems: Systems, is_in_order: bool, is_located: bool) -> None:
        super().__init__(systems, is_in_order, is_located)
        self.solvers, self.is_located = [Solver(systems, number) for number in range(len(systems.systems))], is_located
        for solver in self.solvers:
            _ = solver.grid  # so that the workers get it ready made

    def scout(self, systems: Systems, memory: Scouted, credits: Sequence[float]) -> Scout:
        return Scout(systems, memory, credits, self.solvers[-1].large_outage_tilts, has_unseen_losses=True)

    def _devices(self, number: int, load: int, amount: int = 0, held: int = -1) -> Devices:
        trial = self.trials[number]
        solver = self.solvers[trial.system]
        return Devices(
            solver.varied(solver.systems.load_factors[load], trial.offsets[amount], held), self.compiled[number]
        )

    def judge_states(self, states: States, room: int = 0) -> tuple[Array, list[Regions], float]:
        if room:
            return super().judge_states(states, room)
        load, step = np.divmod(states.step, self.steps)
        depths, seconds = depths_of(self.solvers[0].systems, states)._replace(step=step), 0.0
        unmet = np.zeros((len(self.trials), len(step), UNMET))
        for number, amounts in enumerate(unmet):
            for factor in np.unique(load).tolist():
                rows = np.flatnonzero(load == factor)
                amounts[rows], solving = judge_credits(self._devices(number, factor), some_rows(depths, rows))
                seconds += solving
        return unmet, [], seconds

    def replays(self, states: States, years: Windows) -> tuple[list[Replay], float]:
        """Drawing a history takes little time beside solving its steps."""
        return [NO_REPLAY] * len(self.trials), 0.0

    def _rows(self, states: States, windows: Windows, ends: Array) -> Rows:
        systems, walks, is_given = self.solvers[0].systems, self.built.walks, windows.state >= 0
        given = depths_of(systems, states._replace(state=windows.state[is_given]))
        start = np.append(0, np.cumsum(np.bincount(np.flatnonzero(is_given), np.diff(given.start), len(is_given))))
        wanted = Wanted(
            windows.known, windows.seed, is_given, start.astype(np.int64), given.variable, given.below, ends
        )
        first, steps = ends[:, BACKWARD, -1], ends[:, FORWARD, -1] + 1 - ends[:, BACKWARD, -1]
        row_start, variables = np.append(0, np.cumsum(steps)), systems.variables.edges
        room = int(2 * (systems.variables.falling.sum() + 1) * row_start[-1]) + variables + 4096
        while True:
            listed = Listed(np.zeros(row_start[-1] + 1, np.int64), np.empty(room, np.int64), np.empty(room, np.int64))
            parts = np.zeros((2, variables), np.int32), np.zeros(4, np.int64), np.empty(self.steps, np.int32)
            history = History(np.zeros(2, np.uint64), *parts, np.empty((room, 3), np.int32))
            if list_outages(walks.chains, history, wanted, listed):
                break
            room *= 3
        step, used = np.repeat(first - row_start[:-1], steps) + np.arange(row_start[-1]), listed.start[-1]
        depths = StateDepths(listed.start, listed.variable[:used], listed.below[:used], step)
        return Rows(depths, row_start, windows.first - 1, first == windows.year_first)

    def _record(self, walk: Walk, windows: Windows, numbers: Array, was_out: Array) -> ShortSteps:
        """Of the windows that are settled. One whose last step has a loss is not, unless its year ends there."""
        rows, (depths, start) = walk.rows, walk.rows[:2]
        window, step = np.searchsorted(start, walk.short, "right") - 1, depths.step[walk.short]
        is_lost = walk.amounts[:, UNMET] > 0
        before: Array = np.cumsum(is_lost) - is_lost  # losses, so far
        last = np.searchsorted(walk.short, start[:-1] + windows.end - 1 - depths.step[start[:-1]])[window]
        runs_on = is_lost & (before - np.append(before, 0)[last] == step - windows.end[window] + 1)
        is_cut_off = runs_on & (walk.short + 1 == start[window + 1]) & (step + 1 < windows.year_end[window])
        walk.is_settled[window[is_cut_off]] = False
        is_kept = walk.is_settled[window] & (step >= rows.first[window]) & (runs_on | (step < windows.end[window]))
        entries, amounts = np.zeros((0, 3), np.int64), np.zeros(0)
        if self.is_located and len(lost := np.flatnonzero(is_kept & is_lost)):
            entries, amounts = walk.locate(lost)
            entries[:, 0] = (np.cumsum(is_kept) - 1)[lost[entries[:, 0]]]
        if was_out.shape[1]:
            was_out[np.repeat(numbers, np.diff(depths.start[start])), depths.variable] = True
        seconds = walk.seconds + _A_VARIABLE * len(depths.step) * self.compiled[0].variables
        kept = numbers[window[is_kept]], step[is_kept] + self.steps * windows.load[0], walk.amounts[is_kept]
        return ShortSteps(*kept, entries, amounts, seconds, was_out, was_out)

    def _walk_load(
        self, states: States, every: Windows, left: Array, devices: Devices, was_out: Array
    ) -> Iterator[ShortSteps]:
        """Walk the windows that are `left`, all at one factor on the load, ever further until each is settled."""
        count = 0
        while len(left):
            count, unsettled = count + 1, []
            ends = _stretches(some_windows(every, left), count, devices.need_whole_years)
            sizes = np.maximum(np.ptp(ends, axis=(1, 2)) / _MOST_ROWS, devices.solver.grid.buses / _MOST_CELLS)
            for part in np.split(np.arange(len(left)), np.flatnonzero(np.diff(np.cumsum(sizes) // 1)) + 1):
                windows = some_windows(every, left[part])
                walk = Walk(devices, self._rows(states, windows, ends[part]))
                yield self._record(walk, windows, left[part], was_out)
                unsettled.append(left[part][~walk.is_settled])
            left = np.concatenate(unsettled)

    def walk(
        self,
        states: States,
        windows: Windows,
        number: int,
        amount: int = 0,
        held: int = -1,
        notes_outages: bool = False,
        operation: Array = NO_OPERATION,
        replay: Replay = NO_REPLAY,
    ) -> ShortSteps:
        windows, none = self.built.walks.within_the_profile(windows), np.zeros(0, np.int64)
        was_out = np.zeros((len(windows.first), self.compiled[0].variables * notes_outages), np.bool_)
        empty: Any = none, none, np.zeros((0, AMOUNTS)), np.zeros((0, 3), np.int64), np.zeros(0), 0.0, none, none
        parts = [ShortSteps._make([*empty, None])]
        for load in np.unique(windows.load).tolist():
            devices = self._devices(number, load, amount, held)
            parts += self._walk_load(states, windows, np.flatnonzero(windows.load == load), devices, was_out)
        return _joined(parts, was_out)
