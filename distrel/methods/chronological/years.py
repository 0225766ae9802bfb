"""Draws weighted years: plain ones, and ones that are built around a shortfall.

No step is short with storage unless it is short without. Let G be a year's shortfall without storage, scaled to a mean
of 1. The sampler of single steps draws such shortfalls, however rare, and the rest of a year is drawn around each that
is kept. Those years come in proportion to G. With k of them to each plain one, the weight 1 / (1 + k·G) is unbiased for
both, and no year can then add more than 2 / k times the risk without storage. So rare long outages cannot hide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.max_flow import VISITS
from ...model.profile import Profile
from ...model.stored import stored
from ..components.judge import unmet_in
from ..components.kernels import States
from ..components.sample import Mixture, drawn_states
from ..components.systems import Systems
from ..sampling.proposal import stratified
from ..search import Outcome
from .chains import build_chains, changes_a_step
from .kernels.history import Chains, History
from .kernels.network import MOVES, SOLVED
from .kernels.walk import WITHOUT, Record, Years, walk_years
from .network import Compiled

_PILOT_STATES, _PILOT_YEARS = 4000, 48
_FEWEST_BUILT, _MOST_BUILT = 1 / 32, 32  # years around a shortfall, for each plain one
_FAVOUR = 3  # for those, which also lower what one year can add, and so the interval's allowance for one more
_EVENING = 0.25  # of a year's cost, for more candidates: they even out the weights, with falling returns
_CHANGE, _STEP, _TERM, _VISIT, _ROW = 5e-8, 3e-9, 1e-8, 2e-8, 2e-7  # seconds


@stored("YearMix")
@dataclass(frozen=True)
class YearMix:
    """For each plain year: `candidates` single steps are drawn, and about `built` years around the short ones."""

    means: list[float]  # roughly, of the hours and the energy that are short without storage
    built: float
    candidates: float
    seconds: float


class Walked(NamedTuple):
    """The steps that would be short without storage, by year and then in order."""

    year: Array
    step: Array
    amounts: Array  # [steps, 4], in the user's units
    entries: Array
    entry_amount: Array
    seconds: float  # roughly, from counts


@dataclass(frozen=True, eq=False)
class Histories:
    """Unless `is_in_order`, a year is only the step that it is built around."""

    systems: Systems
    mixture: Mixture | None  # None if nothing is random
    is_in_order: bool
    is_located: bool

    @property
    def profile(self) -> Profile:
        profile = self.systems.layouts[0].study.load_profile
        assert profile
        return profile

    @cached_property
    def chains(self) -> Chains:
        return build_chains(self.systems, self.profile.durations)

    @cached_property
    def compiled(self) -> list[Compiled]:
        return [Compiled(self.systems, number, self.is_located) for number in range(len(self.systems.systems))]

    def walk(self, years: Years, number: int, amount: int = 0) -> Walked:
        """In one of the systems, with one of its firm amounts."""
        own, profile, chains = self.compiled[number], self.profile, self.chains
        firm, offsets = np.zeros(own.vertices, np.int64), self.systems.systems[number].offsets[amount]
        firm[: len(offsets)] = offsets
        (stores, work), steps = own.new_work(firm), int((years.end - years.first).sum())
        record = Record(np.zeros(2, np.int64), *_room(0))
        changes, room, done = changes_a_step(chains) * np.diff(profile.year_starts).max() * self.is_in_order, 4096, 0
        while done < len(years.first):
            grown = _room(room + 8 * len(own.places.node) + 4 * len(own.places.link))
            for new, old in zip(grown, record[1:], strict=True):
                new[: len(old)] = old
            record, room = Record(record.used, *grown), 4 * room
            lists = np.empty(profile.steps, np.int32), np.empty((int(1.5 * changes) + room, 3), np.int32)
            history = History(np.zeros(1, np.uint64), np.zeros(own.variables, np.int32), *lists)
            done = walk_years(own.net, stores, work, own.places, firm, chains, history, years, done, record)
        rows, entries = record.used
        terms = work.place[SOLVED] * (len(work.coefficient) + 2 * own.vertices + 6 * len(stores.edge) + 10)
        seconds = _CHANGE * (changes + own.variables) * len(years.first) + _STEP * steps + _ROW * (rows + entries)
        seconds += _TERM * (terms + work.place[MOVES] * (own.vertices + 10))
        seconds += _VISIT * (work.flow.counts[VISITS] + work.lookout.counts[VISITS])
        amounts = record.amounts[:rows] / self.systems.scale, record.entries[:entries]
        return Walked(
            record.when[:rows, 0],
            record.when[:rows, 1],
            *amounts,
            record.entry_amount[:entries] / self.systems.scale,
            float(seconds),
        )

    def by_year(self, walked: Walked, column: int, count: int) -> Array:
        """[2, years]: the hours and the energy."""
        hours, amounts = self.profile.hours_in_year[walked.step], walked.amounts[:, column]
        return np.array([np.bincount(walked.year, hours * each, count) for each in (amounts > 0, amounts)], float)

    def shortfalls(self, walked: list[Walked], count: int) -> Array:
        """The same without storage, added up over the systems."""
        return np.sum([self.by_year(each, WITHOUT, count) for each in walked], axis=0)


def _room(size: int) -> tuple[Array, Array, Array, Array]:
    return np.empty((size, 2), np.int64), np.empty((size, 4)), np.empty((size, 3), np.int64), np.empty(size)


def some_years(years: Years, chosen: Array) -> Years:
    return Years._make([*(each[chosen] for each in years[:5]), *years[5:]])


def _years(histories: Histories, plain: Array, states: States | None, kept: Array, random: Generator) -> Years:
    """The `plain` weather years, and then one around each of the `kept` states."""
    variables, starts, none = histories.systems.variables, histories.profile.year_starts, np.zeros(0, np.int64)
    level, known = (states.level[: states.start[-1]], states.step[kept]) if states else (none, none)
    weather, known = np.append(plain, np.searchsorted(starts, known, "right") - 1), np.append(starts[plain], known)
    first, end = (starts[weather], starts[weather + 1]) if histories.is_in_order else (known, known + 1)
    seeds, owner = random.integers(2**64, size=len(first), dtype=np.uint64), variables.owner[level]
    picks = (variables.top[owner] - level).astype(np.int64)
    return Years(
        first,
        end,
        known,
        np.append(np.full(len(plain), -1), kept),
        seeds,
        states.start if states else none,
        owner,
        picks,
    )


def _candidates(histories: Histories, count: int, random: Generator) -> tuple[States, Array]:
    """With [2, states]: their weighted chances and amounts of a shortfall, added up over the systems."""
    assert histories.mixture
    states = drawn_states(histories.mixture, count, random)
    unmet = np.array([each[:, 0] for each in unmet_in(histories.systems, states)])
    return states, np.array([(unmet > 0).sum(axis=0), unmet.sum(axis=0)]) * states.weight


def _exposure(means: list[float], shortfalls: Array) -> Array:
    """G, or one step's share of it."""
    return (shortfalls[0] / means[0] + shortfalls[1] / means[1]) / 2


class Drawn(NamedTuple):
    years: Years
    weight: Array
    walked: list[Walked]  # in each system, at its first firm amount
    plain: int  # these years come first
    candidates: int
    heaviest: float  # the most years that a built one stood for


def draw_years(histories: Histories, mix: YearMix, size: int, stream: tuple[int, ...]) -> Drawn:
    """Sums over the weighted years have `size` times the means. With nothing random, they are exact."""
    random, shares = Generator(PCG64(SeedSequence(stream))), histories.profile.year_shares
    plain = stratified(np.cumsum(shares), size * histories.is_in_order, random)
    states, kept, stands_for, count = None, plain[:0], np.ones(len(plain)), math.ceil(size * mix.candidates)
    if histories.mixture is None:
        plain, stands_for = np.arange(len(shares)), size * shares
    elif count:
        states, shortfalls = _candidates(histories, count, random)
        due = _exposure(mix.means, shortfalls) * (mix.built * size / count)
        kept = np.flatnonzero(random.random(count) < due)
        stands_for = np.append(stands_for, np.maximum(due[kept], 1))
    years = _years(histories, plain, states, kept, random)
    walked = [histories.walk(years, number) for number in range(len(histories.systems.systems))]
    exposure = _exposure(mix.means, histories.shortfalls(walked, len(years.first)))
    weight = stands_for / np.maximum(histories.is_in_order + mix.built * exposure, 1e-300)
    return Drawn(years, weight, walked, len(plain), count, float(stands_for[len(plain) :].max(initial=1)))


class Pilot(NamedTuple):
    stream: tuple[int, ...]
    state_seconds: float


def solve_pilot(histories: Histories, pilot: Pilot, log: bool) -> Outcome:
    """Choose the mix by what a year's worth of evidence costs either way."""
    random = Generator(PCG64(SeedSequence(pilot.stream)))
    states, shortfalls = _candidates(histories, _PILOT_STATES, random)
    if not shortfalls.any():
        seconds = sum(each.seconds for each in draw_years(histories, YearMix([1, 1], 0, 0, 0), 2, pilot.stream).walked)
        built = float(not histories.is_in_order)
        return Outcome(YearMix([1.0, 1.0], built, built, seconds / 2 + built * pilot.state_seconds))
    means = shortfalls.mean(axis=1).tolist()
    exposure = _exposure(means, shortfalls)
    years = _years(
        histories, np.zeros(0, np.int64), states, stratified(np.cumsum(exposure), _PILOT_YEARS, random), random
    )
    walked = [histories.walk(years, number) for number in range(len(histories.systems.systems))]
    year = sum(each.seconds for each in walked) / _PILOT_YEARS
    # These mean squares are how many plain years, and how many candidates, are worth one evenly weighted year.
    plain = _exposure(means, histories.shortfalls(walked, _PILOT_YEARS)).mean()
    candidates = float((exposure**2).mean())
    candidates = max(candidates, min(float(exposure.max()), _EVENING * year / pilot.state_seconds))
    around = year + candidates * pilot.state_seconds
    built = (
        float(np.clip(_FAVOUR * plain * year / around, _FEWEST_BUILT, _MOST_BUILT)) if histories.is_in_order else 1.0
    )
    return Outcome(YearMix(means, built, built * candidates, year * histories.is_in_order + built * around))
