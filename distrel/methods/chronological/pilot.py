"""Chooses between days and years, what exposure to draw them by, and how many candidates and plain years go with them.

These choices only change how soon the interval narrows.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import IF_FIRM, IF_HALF, UNMET, WITHOUT
from ...model.stored import stored
from ...sources.tilts import stratified
from ..sampling.batches import Batch
from ..search import Outcome
from .timeline import STEP, YEAR
from .windows import (
    Candidates,
    Histories,
    WindowMix,
    by_window,
    draw_candidates,
    draw_windows,
    exposure_of,
    new_windows,
    only_plain_years,
    walk_all,
    window_shortfalls,
)

PILOT_STATES = 4000
_FIRST_WINDOWS, _MOST_WINDOWS, _PILOT_SECONDS = 8, 600, 0.03  # the first show what a window costs
_FEWEST_BUILT, _MOST_BUILT = 1 / 32, 32  # years around a shortfall, for each plain one
_FEWEST_CHECKS, _MOST_CHECKS, _CHECKING_SECONDS = 24, 2000, 0.3  # years, before seasonal stores are trusted
_BUILT_IF_LOW = 1.0  # only the plain years find the losses of a seasonal store that runs dry
_FOR_PERCENTILES = 0.2  # of the time of years that are walked only for those: for their candidates
_BUILT_FOR_PERCENTILES = 2  # at most, since those need a hundred plain years in any case
_FAVOUR = 3  # for those, which also lower what one year can add
_SHARES = [(a, b, 20 - a - b) for a, b in itertools.product(range(2, 21), range(4, 19)) if a + b <= 19]
"""Twentieths of the exposure, for each credit. Each has some, for losses that the pilot did not see."""
_EVENING = 2.5  # times the candidates that would do if their weights were even


@stored("Piloted")
@dataclass(frozen=True)
class Piloted:
    main: WindowMix
    years: WindowMix  # for the percentiles, if the main windows are not years
    aims: list[float]  # the shares of the candidates that aim at each credit's cuts


class Pilot(NamedTuple):
    batch: Batch
    spans: tuple[str, ...]  # that may be chosen
    tolerance: float


class _Trial(NamedTuple):
    """Windows around candidates, drawn in proportion to an exposure that counts all credits alike."""

    shortfalls: Array  # [credits, 2, windows]
    losses: Array  # [2, windows]
    seconds: float  # for each


def _try(
    histories: Histories,
    candidates: Candidates,
    exposure: Array,
    span: str,
    count: int,
    random: Generator,
    trusts: bool,
) -> _Trial:
    timeline, kept = (
        histories.timeline,
        stratified(np.cumsum(exposure_of(exposure, candidates.shortfalls)), count, random),
    )
    windows = new_windows(timeline, span, kept[:0], candidates.states, kept, random, trusts)
    walked = walk_all(histories.judge, candidates.states, windows)
    losses = np.sum([by_window(timeline, windows, each, UNMET) for each in walked], axis=0)
    return _Trial(window_shortfalls(timeline, windows, walked), losses, sum(each.seconds for each in walked) / count)


def _seconds_if_ample(histories: Histories, candidates: Candidates, random: Generator) -> float:
    """Walk each weather year at the highest load. If no seasonal store runs low in any, return what one year takes."""
    timeline, seconds, walks = histories.timeline, 0.0, 0
    hardest = np.arange(len(timeline.year_shares))[-timeline.weather_years :]
    years = np.tile(hardest, -(-_FEWEST_CHECKS // len(hardest)))
    while seconds < _CHECKING_SECONDS and walks < _MOST_CHECKS:
        windows = new_windows(timeline, YEAR, years, candidates.states, years[:0], random)
        walked = walk_all(histories.judge, candidates.states, windows)
        if any(each.ran_low.any() for each in walked):
            return 0.0
        seconds, walks = seconds + sum(each.seconds for each in walked), walks + len(years)
    return seconds / walks


def _exposure(means: Array, shares: Array) -> Array:
    """Each credit has its share of a year's mean exposure, half by its hours and half by its energy."""
    shares = shares * (means[:, 0] > 0)
    return (shares / shares.sum() / 2)[:, None] / np.maximum(means, 1e-300)


def _best_exposure(means: Array, even: Array, trial: _Trial, tolerance: float) -> tuple[Array, list[float]]:
    """The exposure that needs the fewest windows, and the shares of the aims."""
    drawn_by = exposure_of(even, trial.shortfalls)
    losses = (trial.losses / drawn_by).mean(axis=1)
    if not losses.all():
        return _exposure(means, np.array([0.7, 0.2, 0.1])), [0.6, 0.3, 0.1]
    loss = (trial.losses / losses[:, None]).mean(axis=0)

    def windows_needed(shares: tuple[int, ...]) -> float:
        """By the variance, and by the allowance for a window in which storage fails to avert a mild shortfall."""
        exposure = _exposure(means, np.array(shares, float))
        variance = (loss**2 / (drawn_by * exposure_of(exposure, trial.shortfalls))).mean()
        return float(variance + tolerance / 8 / (exposure[WITHOUT] * losses).min())

    explained = np.minimum(means / losses, 1).mean(axis=1)
    firm = 0.75 * float(explained[IF_FIRM])
    half = (0.92 - firm) * float(explained[IF_HALF])
    return _exposure(means, np.array(min(_SHARES, key=windows_needed), float)), [1 - firm - half, half, firm]


def _fewest(exposure: Array, candidates: Candidates) -> float:
    """Return the candidates that each built window needs."""
    return _EVENING * float((exposure_of(exposure, candidates.shortfalls) ** 2).mean())


def _mix(
    span: str, exposure: Array, candidates: Candidates, built: float, walking: float, share: float = 1
) -> WindowMix:
    """The candidates get this `share` of the windows' time at first. They are the main sample's controls too."""
    each, fewest = candidates.seconds / len(candidates.states.step), built * _fewest(exposure, candidates)
    return WindowMix(span, exposure, built, max(fewest, share * walking / each), fewest, walking, each)


def _chosen_mix(
    span: str, exposure: Array, candidates: Candidates, even: Array, trial: _Trial, is_main: bool = True
) -> WindowMix:
    if span != YEAR:
        return _mix(span, exposure, candidates, 1.0, trial.seconds)
    # So many plain years are worth one that is drawn in proportion to its exposure.
    plain = (exposure_of(exposure, trial.shortfalls) ** 2 / exposure_of(even, trial.shortfalls)).mean()
    finding = _fewest(exposure, candidates) * candidates.seconds / len(candidates.states.step)
    built = float(np.clip(_FAVOUR * plain / (1 + finding / trial.seconds), _FEWEST_BUILT, _MOST_BUILT))
    if not is_main:
        built = min(built, _BUILT_FOR_PERCENTILES)
    return _mix(span, exposure, candidates, built, trial.seconds * (built + 1), 1 if is_main else _FOR_PERCENTILES)


def _cheapest_span(trials: dict[str, _Trial], exposure: Array) -> str:
    """A year holds as many days' worth of evidence as it has more exposure than one of its days."""
    return min(trials, key=lambda span: trials[span].seconds / exposure_of(exposure, trials[span].shortfalls).mean())


def solve_pilot(histories: Histories, pilot: Pilot, log: bool) -> Outcome:
    random = pilot.batch.random()
    candidates = draw_candidates(histories, pilot.batch.size, random)
    if not candidates.shortfalls.any():
        each, none = candidates.seconds / pilot.batch.size, only_plain_years(0.0)
        mix = WindowMix(STEP, np.ones_like(none.exposure), 1.0, 1.0, 1.0, each, each)
        if STEP not in pilot.spans:
            mix = only_plain_years(
                sum(walked.seconds for walked in draw_windows(histories, none, 2, random).walked) / 2
            )
        return Outcome(Piloted(mix, mix, [1.0, 0.0, 0.0]))
    means = candidates.shortfalls.mean(axis=2)
    even = _exposure(means, np.ones(len(means)))
    has_seasonal = histories.judge.has_seasonal_stores
    checking = _seconds_if_ample(histories, candidates, random) if has_seasonal else 0.0
    trusts = checking > 0
    trials = {span: _try(histories, candidates, even, span, _FIRST_WINDOWS, random, trusts) for span in pilot.spans}
    span = _cheapest_span(trials, even)
    if (count := min(int(_PILOT_SECONDS / trials[span].seconds), _MOST_WINDOWS)) > _FIRST_WINDOWS:
        trials[span] = _try(histories, candidates, even, span, count, random, trusts)
    exposure, aims = _best_exposure(means, even, trials[span], pilot.tolerance)
    if has_seasonal:
        built = _MOST_BUILT if trusts else _BUILT_IF_LOW
        main = _mix(
            YEAR, exposure, candidates, built, trials[YEAR].seconds * built + (checking or trials[YEAR].seconds)
        )
        return Outcome(Piloted(main := replace(main, trusts=trusts), main, aims))
    main = _chosen_mix(span, exposure, candidates, even, trials[span])
    years = _chosen_mix(YEAR, exposure, candidates, even, trials[YEAR], False) if YEAR in trials else main
    return Outcome(Piloted(main, years, aims))
