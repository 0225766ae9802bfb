"""Draws weighted windows of steps: days or years that are built around a shortfall, and plain years.

No step is short with storage unless it is short without. Give each such step an *exposure*, which grows with its
shortfall and more so if it stays short with storage as firm supply. Let G be a window's sum of them, scaled so that a
year's mean is 1. Single states are drawn as candidates, and kept in proportion to their exposure. The rest of a window
is drawn around each that is kept, so those windows come in proportion to G. With k of them to each plain year, the
weight 1 / (1 + k·G) is unbiased for both kinds, or 1 / (k·G) without plain years. Since a window's loss is at most a
multiple of its G, no window can add much, however rare it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...flow.jit import Array
from ...judges.dispatch.histories import HistoryJudge
from ...judges.dispatch.kernels.credits import CREDITS
from ...judges.dispatch.kernels.walk import Windows
from ...judges.dispatch.walks import ShortSteps
from ...model.stored import stored
from ...sources.states import StateSource
from ...sources.tilts import stratified
from ...systems.arrays import States
from .timeline import STEP, YEAR, Timeline


@stored("WindowMix")
@dataclass(frozen=True)
class WindowMix:
    """For each unit of a sample's size: `candidates` states, about `built` windows around them, and any plain year."""

    span: str
    exposure: Array  # [credits, 2]: of a step's hour that is short with each credit for storage, and of its energy
    built: float
    candidates: float
    fewest_candidates: float  # with fewer, many of them would each stand for several windows
    walking_seconds: float  # for the unit's windows
    candidate_seconds: float  # for each
    trusts: bool = False  # the built years take it that no seasonal store runs low, and only the plain ones check

    @property
    def plain(self) -> int:
        return 1 if self.span == YEAR else 0

    @property
    def seconds(self) -> float:
        return self.walking_seconds + self.candidates * self.candidate_seconds

    def weight_if_low(self, weight: Array, ran_low: Array) -> Array:
        """Return the weights, with 1 for a plain year in which a trusted store ran low. No built year shows such."""
        return np.where(ran_low, 1.0, weight) if self.trusts else weight

    def without_controls(self, share: float = 0.0) -> WindowMix:
        """Return this mix for a sample whose candidates are no controls. They get at least this share of a walk."""
        affordable = share * self.walking_seconds / self.candidate_seconds if self.candidate_seconds else 0.0
        return replace(self, candidates=max(self.fewest_candidates, min(affordable, self.candidates)))


def only_plain_years(seconds: float) -> WindowMix:
    return WindowMix(YEAR, np.zeros((len(CREDITS), 2)), 0.0, 0.0, 0.0, seconds, 0.0)


class Histories(NamedTuple):
    """What the tasks share."""

    source: StateSource | None  # None if nothing is random
    judge: HistoryJudge
    timeline: Timeline


class Candidates(NamedTuple):
    states: States
    shortfalls: Array  # [credits, 2, states]: weighted hours and energy, added up over the systems
    seconds: float


class ChosenWindows(NamedTuple):
    """The plain years come first among the windows."""

    candidates: Candidates
    windows: Windows
    stands_for: Array  # how many windows each does
    plain: int


class DrawnWindows(NamedTuple):
    """Chosen windows, once they are walked."""

    candidates: Candidates
    windows: Windows
    weight: Array
    walked: list[ShortSteps]  # in each system, at its first firm amount
    plain: int


def draw_candidates(histories: Histories, count: int, random: Generator) -> Candidates:
    if not count or histories.source is None:
        none = np.zeros(0, np.int64)
        states = States(np.zeros(1, np.int64), np.zeros(0, np.int32), none, none, np.zeros(0))
        return Candidates(states, np.zeros((len(CREDITS), 2, 0)), 0.0)
    states = histories.source.draw(count, random)
    unmet, _, seconds = histories.judge.judge_states(states)
    shortfalls = np.stack([(unmet > 0).sum(axis=0).T, unmet.sum(axis=0).T], axis=1) * states.weight
    return Candidates(states, shortfalls, seconds + count * histories.source.seconds)


def exposure_of(exposure: Array, shortfalls: Array) -> Array:
    """From shortfalls as [credits, 2, states or windows]."""
    return (exposure[:, :, None] * shortfalls).sum(axis=(0, 1))


def new_windows(
    timeline: Timeline, span: str, plain: Array, states: States, kept: Array, random: Generator, trusts: bool = False
) -> Windows:
    """The `plain` weather years, and then a window around each of the `kept` states."""
    known = np.append(timeline.year_starts[plain], states.step[kept])
    year = timeline.around(known, STEP if span == STEP else YEAR)
    seeds = random.integers(2**64, size=len(known), dtype=np.uint64)
    return Windows(
        *timeline.around(known, span),
        *year,
        known,
        np.append(np.full(len(plain), -1), kept),
        seeds,
        known // timeline.profile_steps,
        np.repeat([False, trusts], [len(plain), len(kept)]),
        np.full(len(known), -1),
    )


def is_inside(windows: Windows, walked: ShortSteps) -> Array:
    """Which of the recorded steps lie in their windows."""
    return (walked.step >= windows.first[walked.window]) & (walked.step < windows.end[walked.window])


def by_window(timeline: Timeline, windows: Windows, walked: ShortSteps, column: int) -> Array:
    """[2, windows]: the hours and the energy of one column of the record."""
    hours, amounts = timeline.hours_in_year[walked.step] * is_inside(windows, walked), walked.amounts[:, column]
    sums = [np.bincount(walked.window, hours * each, len(windows.first)) for each in (amounts > 0, amounts)]
    return np.array(sums, float)


def window_shortfalls(timeline: Timeline, windows: Windows, walked: list[ShortSteps]) -> Array:
    """[credits, 2, windows], added up over the systems."""
    return np.sum(
        [[by_window(timeline, windows, each, credit) for credit in range(len(CREDITS))] for each in walked], axis=0
    )


def walk_all(judge: HistoryJudge, states: States, windows: Windows, notes_outages: bool = False) -> list[ShortSteps]:
    return [judge.walk(states, windows, number, notes_outages=notes_outages) for number in range(len(judge.compiled))]


def choose_windows(histories: Histories, mix: WindowMix, size: int, random: Generator) -> ChosenWindows:
    timeline, count = histories.timeline, math.ceil(size * mix.candidates)
    if histories.source is None:
        plain, stands_for = np.arange(len(timeline.year_shares)), size * timeline.year_shares
    else:
        plain = stratified(np.cumsum(timeline.year_shares), size * mix.plain, random)
        stands_for = np.ones(size * mix.plain)
    candidates = draw_candidates(histories, count, random)
    due = exposure_of(mix.exposure, candidates.shortfalls) * (mix.built * size / max(count, 1))
    kept = np.flatnonzero(random.random(len(due)) < due)
    # Windows of one weather year read the same series, which then stay in the processor's cache.
    kept = kept[np.argsort(candidates.states.step[kept] % timeline.profile_steps, kind="stable")]
    windows = new_windows(timeline, mix.span, plain, candidates.states, kept, random, mix.trusts)
    return ChosenWindows(candidates, windows, np.append(stands_for, np.maximum(due[kept], 1)), len(plain))


def weigh_windows(timeline: Timeline, mix: WindowMix, chosen: ChosenWindows, walked: list[ShortSteps]) -> DrawnWindows:
    exposure = exposure_of(mix.exposure, window_shortfalls(timeline, chosen.windows, walked))
    weight = chosen.stands_for / np.maximum(mix.plain + mix.built * exposure, 1e-300)
    weight = mix.weight_if_low(weight, np.any([each.ran_low for each in walked], axis=0) & ~chosen.windows.is_trusting)
    return DrawnWindows(chosen.candidates, chosen.windows, weight, walked, chosen.plain)


def draw_windows(
    histories: Histories, mix: WindowMix, size: int, random: Generator, notes_outages: bool = False
) -> DrawnWindows:
    """Sums over the weighted windows have `size` times a year's means. With nothing random, they are exact."""
    chosen = choose_windows(histories, mix, size, random)
    walked = walk_all(histories.judge, chosen.candidates.states, chosen.windows, notes_outages)
    return weigh_windows(histories.timeline, mix, chosen, walked)
