"""Judges single states and windows of steps, in each of a few systems that share their histories."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.regions import Regions, new_regions
from ...model.capacity import only_adds
from ...model.loading import lazy
from ...sources.chains import build_chains
from ...sources.scouting import MOST_AIMED, MOST_REGIONS, Scout, Scouted, Sighting
from ...systems.arrays import States
from ...systems.systems import Systems
from .devices import periods_of
from .kernels.credits import CREDITS, judge_steps
from .kernels.walk import Replay, Windows
from .network import Compiled, SeriesBank
from .walks import NO_OPERATION, NO_REPLAY, ShortSteps, Walks, flow_seconds, new_replay

_MOST_KEPT = 10_000_000  # changes of state in a replay. Any further years are drawn anew for each walk.
_TRIED_STEPS = 300  # of those with the least reserve, for a shortfall with nothing failed


class Trial(NamedTuple):
    """One of the systems with some firm amounts."""

    system: int
    offsets: Array  # int64[amounts, vertices], the least first


class _Built:
    """The large arrays of a judge."""

    is_read_only = True  # so workers get it once, whatever it is a part of

    def __init__(self, systems: Systems, is_in_order: bool, is_located: bool) -> None:
        studies = [layout.study for layout in systems.layouts]
        profile = studies[0].load_profile
        assert profile
        stores = [store for study in studies for _, store, _ in study.network.stores]
        period = periods_of(profile, any(store.energy_per_month is not None for store in stores))
        bank = SeriesBank(profile.steps)
        self.systems = [Compiled(systems, number, is_located, bank, period) for number in range(len(studies))]
        series = bank.by_step()
        for own in self.systems:
            own.net = own.net._replace(series=series)
        self.walks = Walks(build_chains(systems, profile.durations, is_in_order), systems.scale, profile.occurrences)
        self.only_adds = np.array([[only_adds(changed, study) for changed in studies] for study in studies])


class HistoryJudge:
    """Unless `is_in_order`, a window is a single step, and no changes of state are drawn.

    Its callers count the profile's steps once for each factor on the load.
    """

    def __init__(self, systems: Systems, is_in_order: bool, is_located: bool) -> None:
        self.built = _Built(systems, is_in_order, is_located)
        self.scale, self.steps = systems.scale, self.built.walks.steps
        self.components = len(systems.components)
        self.trials = [Trial(number, own.offsets) for number, own in enumerate(self.built.systems)]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "compiled"}

    @cached_property
    def compiled(self) -> list[Compiled]:
        """By trial."""
        compiled = [copy.copy(self.built.systems[trial.system]) for trial in self.trials]
        for own, trial in zip(compiled, self.trials, strict=True):
            own.offsets = trial.offsets
        return compiled

    def trying(self, trials: Sequence[Trial]) -> HistoryJudge:
        """Return a judge whose systems are these trials. A system may have several."""
        other = copy.copy(self)
        other.trials = [*trials]
        return other

    @property
    def has_seasonal_stores(self) -> bool:
        return any(own.stores.is_seasonal.any() for own in self.compiled)

    @property
    def vertices(self) -> list[int]:
        """Of each system, without those of its reservoirs."""
        return [own.offsets.shape[1] for own in self.compiled]

    def scout(self, systems: Systems, memory: Scouted, credits: Sequence[float]) -> Scout:
        return Scout(systems, memory, credits)

    def judge_states(self, states: States, room: int = 0) -> tuple[Array, list[Regions], float]:
        """The unmet demand as [systems, states, credits], up to `room` regions of each system, and the seconds."""
        unmet, found = np.zeros((len(self.compiled), len(states.step), len(CREDITS))), []
        seconds = 1e-8 * len(self.compiled) * float(np.diff(states.start)[states.state].sum())
        for own, amounts in zip(self.compiled, unmet, strict=True):
            stores, responses, work = own.new_work(firm := own.firm(0))
            found.append(new_regions(own.vertices, room))
            judge_steps(own.net, stores, responses, work, firm, states, amounts, found[-1])
            seconds += flow_seconds(own, work)
        return unmet / self.scale, found, seconds

    def sight(self, states: States, credits: int) -> Sighting:
        unmet, found, _ = self.judge_states(states, MOST_REGIONS)
        aimed, short = min(MOST_AIMED, len(self.built.systems)), int(unmet.any(axis=(0, 2)).sum())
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

    def replays(self, states: States, years: Windows) -> tuple[list[Replay], float]:
        """Walk whole years once, with the least supply of any trial. Return a replay for each trial, and the seconds.

        The years must be numbered in order, as `kept`.
        """
        used, count = [trial.system for trial in self.trials], len(years.kept)
        least = used[int(self.built.only_adds[used][:, used].sum(axis=1).argmax())]
        is_covered = self.built.only_adds[least, used]
        amounts = np.vstack([trial.offsets for trial, own in zip(self.trials, is_covered, strict=True) if own])
        room = min(self.built.walks.changes_in(int((years.end - years.first).sum())), _MOST_KEPT)
        kept = new_replay(count, room, self.compiled[0].variables)
        own = self.trying([Trial(least, amounts.min(axis=0, keepdims=True))]).compiled[0]
        walked = self.built.walks.walk(states, own, own.firm(0), years, replay=kept)
        start = np.searchsorted(walked.window, np.arange(count + 1))
        at_stake = np.insert(walked.step, start[1:], years.end - 1) % self.steps
        passing = Replay(kept.histories, start + np.arange(count + 1), at_stake)
        return [passing if own else kept for own in is_covered], walked.seconds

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
        """Walk one of the systems with one of its firm amounts, and with the component `held` always at its best."""
        own = self.compiled[number] if held < 0 else self.compiled[number].holding(held)
        walk, firm = partial(self.built.walks.walk, states), own.firm(amount)
        walked = walk(own, firm, windows, notes_outages, operation, replay)
        if not own.has_foresight:
            return walked
        return lazy(f"{__package__}.foresight.judge").with_foresight(self.built.walks, walk, own, firm, windows, walked)
