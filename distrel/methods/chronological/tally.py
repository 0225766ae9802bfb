"""What a batch of windows adds up to: moments, events, distributions and places."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import AT_STAKE, HELD, UNMET, WITHOUT
from ...judges.dispatch.kernels.walk import Windows
from ...judges.dispatch.walks import ShortSteps
from ...model.stored import stored
from ...sources.scouting import Sighting
from ..details import Tallies, Tally, add_tallies
from ..sampling.batches import Batch
from ..sampling.moments import Moments
from ..search import Columns, Outcome
from .places import RowGroups, tally_places, yearly_tally
from .timeline import STEP, YEAR, Timeline
from .windows import (
    DrawnWindows,
    Histories,
    WindowMix,
    by_window,
    draw_windows,
    exposure_of,
    is_inside,
    window_shortfalls,
)

HOURS, ENERGY, EVENTS, DAYS, OF_WINDOWS, OF_CANDIDATES, WEIGHT, BY_RULE = 0, 1, 2, 3, 4, 10, 16, 17
"""A draw's figures. After the losses come the hours and the energy that are short with each credit for storage: as its
window shows them, and as the candidate itself does. Those two have the same means. Then comes a year's weight and,
with foresight, the hours and the energy that the window loses without it."""
EVENT_BIN = 1.02  # a ratio
_AROUND_HOURS, _EXAMPLES = 24, 24  # of the steps that are kept with a typical event, and how many such are
_HEAVIEST = 3  # candidates of a batch, whose cuts may need tilts of their own


@stored("WindowSums")
@dataclass
class WindowSums:
    moments: Moments
    walked: int
    averted: Array  # [2, 2]: what storage averted in each window's worst day, as weighted hours and energy; and squared
    heaviest: float  # weight, or 1
    by_step: Array  # [3, steps]: the hours and the energy that are lost, and the hours that are short without storage
    tallies: Tallies = field(default_factory=dict)  # "rows", "cuts", "yearly", "durations" and "depths"
    examples: list[Array] = field(default_factory=list)  # of typical events: [steps, 5]

    def __add__(self, other: WindowSums) -> WindowSums:
        tallies = dict(self.tallies)
        add_tallies(tallies, other.tallies)
        return WindowSums(
            self.moments + other.moments,
            self.walked + other.walked,
            self.averted + other.averted,
            max(self.heaviest, other.heaviest),
            self.by_step + other.by_step,
            tallies,
            [*self.examples, *other.examples][:_EXAMPLES],
        )


class Tallier(NamedTuple):
    histories: Histories
    places: RowGroups
    credits: int


class WindowBatch(NamedTuple):
    batch: Batch
    mix: WindowMix
    first_number: int  # for the log: its windows are numbered from here


class Events(NamedTuple):
    """Runs of consecutive short steps."""

    window: Array
    first: Array  # step
    steps: Array
    hours: Array
    energy: Array
    depth: Array


def _events(timeline: Timeline, windows: Windows, walked: ShortSteps) -> Events:
    """Those that start in their windows."""
    is_short = walked.amounts[:, UNMET] > 0
    window, step, unmet = walked.window[is_short], walked.step[is_short], walked.amounts[is_short, UNMET]
    starts = np.flatnonzero((np.diff(window, prepend=-1) != 0) | (np.diff(step, prepend=-2) != 1))
    hours = timeline.durations[step]
    sums = (np.add.reduceat(each, starts) for each in (np.ones(len(step), np.int64), hours, hours * unmet))
    every = window[starts], step[starts], *sums, np.maximum.reduceat(unmet, starts)
    return Events._make(each[step[starts] >= windows.first[window[starts]]] for each in every)


def _binned(amounts: Array, ratio: float, *columns: Array) -> Tally:
    bins, where = np.unique(np.floor(np.log(amounts) / math.log(ratio)).astype(np.int64), return_inverse=True)
    return Tally(bins[:, None], np.array([np.bincount(where, column, len(bins)) for column in columns], float).T)


def _example(timeline: Timeline, walked: ShortSteps, events: Events, weight: Array) -> Array:
    """The event that has half of the unserved energy in larger ones, with the short steps around it.

    Each row has the step, whether it is the event's, the unmet demand, that without storage, and the energy left.
    """
    order = np.argsort(events.energy, kind="stable")
    running = np.cumsum((weight * events.energy)[order])
    event = order[np.searchsorted(running, running[-1] / 2)]
    first, last, clock = events.first[event], events.first[event] + events.steps[event] - 1, timeline.clock
    is_near = (clock[walked.step] >= clock[first] - _AROUND_HOURS) & (clock[walked.step] <= clock[last] + _AROUND_HOURS)
    rows = np.flatnonzero(is_near & (walked.window == events.window[event]))
    step = walked.step[rows]
    return np.column_stack(
        [
            step % timeline.profile_steps,
            (step >= first) & (step <= last),
            walked.amounts[rows][:, [UNMET, WITHOUT, HELD]],
        ]
    )


def _log(timeline: Timeline, events: Events, weight: Array, first_number: int) -> Columns:
    return {
        "year": events.window + first_number,
        "weather_year": (timeline.weather_of(events.first) + 1).astype(np.int32),
        "weight": weight,
        "step": (events.first % timeline.profile_steps + 1).astype(np.int32),
        "steps": events.steps.astype(np.int32),
        "hours": events.hours,
        "energy": events.energy,
        "depth": events.depth,
    }


def _averted(timeline: Timeline, drawn: DrawnWindows) -> Array:
    walked = drawn.walked[0]
    at_stake, unmet = walked.amounts[:, [AT_STAKE, UNMET]].T
    hours = timeline.hours_in_year[walked.step] * is_inside(drawn.windows, walked) * drawn.weight[walked.window]
    days = np.flatnonzero(
        (np.diff(walked.window, prepend=-1) != 0) | (np.diff(timeline.day[walked.step], prepend=-1) != 0)
    )
    by_day = np.add.reduceat(hours * np.array([unmet == 0, np.maximum(at_stake - unmet, 0)]), days, axis=1)
    worst = np.maximum.reduceat(by_day, np.flatnonzero(np.diff(walked.window[days], prepend=-1)), axis=1)
    return np.array([worst.sum(axis=1), (worst**2).sum(axis=1)])


def losses_by_window(timeline: Timeline, windows: Windows, walked: ShortSteps) -> Array:
    """Return [4, windows]: the hours, the energy, the events and the days that each window loses."""
    events, count = _events(timeline, windows, walked), len(windows.first)
    is_lost = (walked.amounts[:, UNMET] > 0) & is_inside(windows, walked)
    window, step = walked.window[is_lost], walked.step[is_lost]
    is_new_day = (np.diff(window, prepend=-1) != 0) | (np.diff(timeline.day[step], prepend=-1) != 0)
    days = np.where(is_new_day, np.maximum(timeline.durations[step] / 24, 1) * timeline.occurrences[step], 0)
    counts = np.bincount(events.window, timeline.occurrences[events.first], count), np.bincount(window, days, count)
    return np.vstack([by_window(timeline, windows, walked, UNMET), *counts])


def _moments(timeline: Timeline, drawn: DrawnWindows, mix: WindowMix, size: int) -> Moments:
    """A built window's figures go with those of its candidate, since the two are one draw."""
    walked, windows, count = drawn.walked[0], drawn.windows, len(drawn.weight)
    figures = np.zeros((WEIGHT + 1, count))
    figures[:OF_WINDOWS] = losses_by_window(timeline, windows, walked)
    figures[OF_WINDOWS:OF_CANDIDATES] = (
        window_shortfalls(timeline, windows, [walked]).reshape(-1, count) if count else 0
    )
    figures[WEIGHT] = mix.plain
    if walked.by_rule:
        figures = np.vstack([figures, by_window(timeline, windows, walked.by_rule, UNMET)])
    figures *= drawn.weight
    shortfalls = drawn.candidates.shortfalls
    candidates, short = shortfalls.shape[2], np.flatnonzero(shortfalls[WITHOUT, 0])
    built = np.zeros((len(figures), len(short)))
    built[:, np.searchsorted(short, windows.state[drawn.plain :])] = figures[:, drawn.plain :]
    if len(short):
        built[OF_CANDIDATES:WEIGHT] = shortfalls[:, :, short].reshape(-1, len(short)) * (size / candidates)
    moments = Moments.of_strata(size, [drawn.plain, candidates], [figures[:, : drawn.plain], built])
    # The weights average 1 only with the plain years that fall short, so those are what must have been seen.
    moments.hits[WEIGHT] = np.count_nonzero(drawn.weight[: drawn.plain] < 1)
    return moments


def _heaviest(tallier: Tallier, drawn: DrawnWindows, mix: WindowMix) -> tuple[Sighting | None, float]:
    """The regions of the candidates of most exposure, and the share of its squares that the very first one holds."""
    exposure, states = exposure_of(mix.exposure, drawn.candidates.shortfalls), drawn.candidates.states
    if not exposure.any():
        return None, 0.0
    rows = np.argsort(-exposure, kind="stable")[:_HEAVIEST]
    heaviest = states._replace(state=rows, step=states.step[rows], weight=states.weight[rows])
    share = float(exposure.max() ** 2 / (exposure**2).sum())
    return tallier.histories.judge.sight(heaviest, tallier.credits), share


def solve_windows(tallier: Tallier, part: WindowBatch, log: bool) -> Outcome:
    """The result is the batch's sums, and then what `_heaviest` gives."""
    (batch, mix, first_number), timeline = part, tallier.histories.timeline
    drawn = draw_windows(tallier.histories, mix, batch.size, batch.random())
    walked, weight, events = drawn.walked[0], drawn.weight, _events(timeline, drawn.windows, drawn.walked[0])
    counted = weight[walked.window] * timeline.hours_in_year[walked.step] * is_inside(drawn.windows, walked)
    unmet = walked.amounts[:, UNMET]
    of_profile, figures = walked.step % timeline.profile_steps, (unmet > 0, unmet, walked.amounts[:, WITHOUT] > 0)
    by_step = np.array([np.bincount(of_profile, counted * each, timeline.profile_steps) for each in figures], float)
    moments = _moments(timeline, drawn, mix, batch.size)
    sums = WindowSums(moments, len(weight), _averted(timeline, drawn), float(weight.max(initial=1)), by_step)
    sums.tallies = tally_places(tallier.places, timeline, walked, counted, weight if mix.span == YEAR else None)
    each = weight[events.window] * timeline.occurrences[events.first]
    if mix.span != STEP:
        sums.tallies["durations"] = Tally.of(events.hours.round(9), np.column_stack([each, each * events.energy]))
        sums.tallies["depths"] = _binned(events.depth, EVENT_BIN, each, each * events.energy, each * events.depth)
        sums.examples = [_example(timeline, walked, events, each)] if len(each) and not walked.by_rule else []
    if mix.span == YEAR:
        energy = by_window(timeline, drawn.windows, walked, UNMET)[1]
        sums.tallies["yearly"] = yearly_tally(energy[energy > 0], weight[energy > 0])
    return Outcome((sums, *_heaviest(tallier, drawn, mix)), _log(timeline, events, each, first_number) if log else None)
