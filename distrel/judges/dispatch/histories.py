"""Judges single states and windows of steps, in each of a few systems that share their histories."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import VISITS
from ...flow.regions import Regions, new_regions
from ...sources.chains import build_chains, changes_a_step
from ...sources.kernels.history import DRAWN, History
from ...sources.scouting import MOST_AIMED, MOST_REGIONS, Sighting
from ...systems.arrays import States
from ...systems.systems import Systems
from .devices import periods_of
from .kernels.credits import CREDITS, judge_steps
from .kernels.network import MOVES, RESTLESS, SOLVED, WALKED, WalkScratch
from .kernels.record import AMOUNTS, StepRecord
from .kernels.walk import Walker, Windows, walk_windows
from .network import Compiled, SeriesBank

_NO_OPERATION = np.zeros((0, 0))
_STEPS_OF_A_WINDOW = "first", "end", "year_first", "year_end", "known"
_TRIED_STEPS = 300  # of those with the least reserve, for a shortfall with nothing failed
_DRAWING, _STEP, _TERM, _STORE, _VISIT, _ROW = 2.5e-9, 1e-8, 4e-9, 3e-8, 1.5e-8, 2e-7  # seconds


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


class Trial(NamedTuple):
    """One of the systems with some firm amounts."""

    system: int
    offsets: Array  # int64[amounts, vertices], the least first


def _room(size: int) -> tuple[Array, Array, Array, Array]:
    return np.empty((size, 2), np.int64), np.empty((size, AMOUNTS)), np.empty((size, 3), np.int64), np.empty(size)


def _flow_seconds(own: Compiled, work: WalkScratch) -> float:
    terms = work.place[SOLVED] * (len(work.coefficient) + 2 * own.vertices + 6 * len(own.stores.edge) + 10)
    visits = work.flow.counts[VISITS] + work.screen.counts[VISITS]
    return float(_TERM * (terms + work.place[MOVES] * (own.vertices + 10)) + _VISIT * visits)


class HistoryJudge:
    """Unless `is_in_order`, a window is a single step, and no changes of state are drawn.

    Its callers count the profile's steps once for each factor on the load.
    """

    def __init__(self, systems: Systems, is_in_order: bool, is_located: bool) -> None:
        profile = systems.layouts[0].study.load_profile
        assert profile
        self.scale, self.steps, self.components = systems.scale, profile.steps, len(systems.components)
        stores = [store for layout in systems.layouts for _, store, _ in layout.study.network.stores]
        period = periods_of(profile, any(store.energy_per_month is not None for store in stores))
        bank = SeriesBank(profile.steps)
        self.compiled = [Compiled(systems, number, is_located, bank, period) for number in range(len(systems.systems))]
        series = bank.by_step()
        for own in self.compiled:
            own.net = own.net._replace(series=series)
        self.as_built = self.compiled
        self.chains = build_chains(systems, profile.durations, is_in_order)

    def trying(self, trials: Sequence[Trial]) -> HistoryJudge:
        """Return a judge whose systems are these trials. A system may have several."""
        other = copy.copy(self)
        other.compiled = [copy.copy(self.as_built[trial.system]) for trial in trials]
        for own, trial in zip(other.compiled, trials, strict=True):
            own.offsets = trial.offsets
        return other

    @property
    def vertices(self) -> list[int]:
        """Of each system, without those of its reservoirs."""
        return [own.offsets.shape[1] for own in self.compiled]

    def judge_states(self, states: States, room: int = 0) -> tuple[Array, list[Regions], float]:
        """The unmet demand as [systems, states, credits], up to `room` regions of each system, and the seconds."""
        unmet, found = np.zeros((len(self.compiled), len(states.step), len(CREDITS))), []
        seconds = 1e-8 * len(self.compiled) * float(np.diff(states.start)[states.state].sum())
        for own, amounts in zip(self.compiled, unmet, strict=True):
            stores, responses, work = own.new_work(firm := own.firm(0))
            found.append(new_regions(own.vertices, room))
            judge_steps(own.net, stores, responses, work, firm, states, amounts, found[-1])
            seconds += _flow_seconds(own, work)
        return unmet / self.scale, found, seconds

    def sight(self, states: States, credits: int) -> Sighting:
        unmet, found, _ = self.judge_states(states, MOST_REGIONS)
        aimed, short = min(MOST_AIMED, len(self.as_built)), int(unmet.any(axis=(0, 2)).sum())
        return Sighting.of(states, found[:aimed], self.vertices[:aimed], credits, short)

    def intact_shortfall(self) -> float:
        """The most unmet demand with nothing failed and storage as firm supply, over the steps of least reserve."""
        net = self.compiled[0].net
        load = int(np.abs(net.load_factors - 1).argmin())
        least = net.least_injection[load * len(net.least_factor) :][: (self.steps + 3) // 4].astype(float)
        spans = np.append(
            np.argsort(least.sum(axis=1), kind="stable")[:_TRIED_STEPS], least.argmin(axis=0)[:_TRIED_STEPS]
        )
        step = np.unique(np.minimum(4 * spans[:, None] + np.arange(4), self.steps - 1)) + load * self.steps
        states = States(np.zeros(2, np.int64), np.zeros(0, np.int32), 0 * step, step, np.ones(len(step)))
        return float(self.judge_states(states)[0][0, :, -1].max())

    def walk(
        self,
        states: States,
        windows: Windows,
        number: int,
        amount: int = 0,
        held: int = -1,
        notes_outages: bool = False,
        operation: Array = _NO_OPERATION,
    ) -> ShortSteps:
        """Walk one of the systems with one of its firm amounts, and with the component `held` always at its best.

        For a single window, `operation` may have a row for each step, which is filled as `StepRecord` says.
        """
        shift = windows.load * self.steps
        windows = windows._replace(**{key: getattr(windows, key) - shift for key in _STEPS_OF_A_WINDOW})
        own = self.compiled[number] if held < 0 else self.compiled[number].holding(held)
        was_out = np.zeros((len(windows.first) if notes_outages else 0, own.variables), np.bool_)
        stores, responses, work = own.new_work(firm := own.firm(amount))
        walker = Walker(own.net, stores, responses, work, own.places, firm, new_regions(0, 0))
        changes = int(1.5 * changes_a_step(self.chains) * (windows.year_end - windows.year_first).max(initial=0))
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
            done = walk_windows(walker, self.chains, history, states, windows, done, record)
        rows, entries = record.used
        seconds = _flow_seconds(own, work) + _DRAWING * counts[DRAWN] + _ROW * (rows + entries + 5 * len(windows.first))
        seconds += _STEP * work.place[WALKED] + _STORE * work.place[RESTLESS]
        amounts, entry_amount = record.amounts[:rows] / self.scale, record.entry_amount[:entries] / self.scale
        (window, step), entered = record.when[:rows].T, record.entries[:entries]
        return ShortSteps(
            window, step + shift[window], amounts, entered, entry_amount, float(seconds), ran_low, was_out
        )
