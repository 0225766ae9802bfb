"""What a batch of years adds up to: moments, events, distributions and places."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.dates import months_of
from ...model.stored import stored
from ..details import Tallies, Tally, add_tallies
from ..search import Columns, Outcome
from .kernels.walk import DEFICITS, HELD, IF_FIRM, LINKS, NODES, UNMET, WITHOUT
from .years import Drawn, Histories, Walked, YearMix, draw_years

HOURS, ENERGY, EVENTS, DAYS, UPPER, LOWER, WEIGHT = 0, 1, 2, 3, 4, 6, 8
"""A year's figures. The hours and the energy follow again for each bound, and then its weight."""
FIGURES = 9
AREAS, MONTHS, YEARS = range(3, 6)
"""Kinds of rows, after the walk's own."""
YEARLY_BIN, EVENT_BIN = 1.002, 1.02  # ratios: the first is finer than any interval of a percentile
_AROUND_HOURS, _EXAMPLES = 24, 24  # of the steps that are kept with a typical event, and how many such are


@stored("YearSums")
@dataclass
class YearSums:
    size: int = 0
    walked: int = 0
    draws: Array = field(default_factory=lambda: np.zeros(2))  # plain years, and candidates
    sums: Array = field(default_factory=lambda: np.zeros((2, FIGURES)))  # of each of those
    products: Array = field(default_factory=lambda: np.zeros((FIGURES, FIGURES)))
    hits: Array = field(default_factory=lambda: np.zeros(FIGURES))
    largest: Array = field(default_factory=lambda: np.zeros(FIGURES))
    heaviest: float = 1.0
    by_step: Array | float = 0.0  # [2, steps]
    tallies: Tallies = field(default_factory=dict)  # "rows", "yearly", "durations" and "depths"
    examples: list[Array] = field(default_factory=list)  # of typical events: [steps, 5]

    def add(self, other: YearSums) -> None:
        for name in ("size", "walked", "draws", "sums", "products", "hits", "by_step"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.largest, self.heaviest = np.maximum(self.largest, other.largest), max(self.heaviest, other.heaviest)
        self.examples = [*self.examples, *other.examples][:_EXAMPLES]
        add_tallies(self.tallies, other.tallies)

    def scatter(self) -> Array:
        """The covariance of the sums."""
        return self.products - (self.sums.T / np.maximum(self.draws, 1)) @ self.sums


@dataclass(frozen=True, eq=False)
class Tallier:
    histories: Histories

    @cached_property
    def weather(self) -> Array:
        """By step."""
        starts = self.histories.profile.year_starts
        return np.repeat(np.arange(len(starts) - 1), np.diff(starts))

    @cached_property
    def clock(self) -> Array:
        """The hours from its year's start to each step's."""
        profile = self.histories.profile
        starts = np.cumsum(profile.durations) - profile.durations
        return starts - starts[profile.year_starts[self.weather]]

    @cached_property
    def months(self) -> tuple[list[str], Array, list[str]]:
        """Their names, each step's, and notes."""
        months, notes = months_of(self.histories.profile)
        number = {month: index for index, month in enumerate(dict.fromkeys(months or ()))}
        return [*number], np.array([number[month] for month in months or ()], np.int64), notes


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int
    mix: YearMix
    first_year: int = 0  # for the log: its years are numbered from here


class Events(NamedTuple):
    """Runs of consecutive short steps."""

    year: Array
    first: Array  # step
    steps: Array
    hours: Array
    energy: Array
    depth: Array

    @staticmethod
    def of(year: Array, step: Array, unmet: Array, hours: Array) -> Events:
        starts = np.flatnonzero((np.diff(year, prepend=-1) != 0) | (np.diff(step, prepend=-2) != 1))
        sums = (np.add.reduceat(each, starts) for each in (np.ones(len(step), np.int64), hours, hours * unmet))
        return Events._make([year[starts], step[starts], *sums, np.maximum.reduceat(unmet, starts)])


def _binned(amounts: Array, ratio: float, *columns: Array) -> Tally:
    bins, where = np.unique(np.floor(np.log(amounts) / math.log(ratio)).astype(np.int64), return_inverse=True)
    return Tally(bins[:, None], np.array([np.bincount(where, column, len(bins)) for column in columns], float).T)


def _rows(tallier: Tallier, drawn: Drawn, short: Array) -> Tally:
    """By kind and number: the weighted hours and energy, and the squares of what each year added to them."""
    walked, histories = drawn.walked[0], tallier.histories
    row, kind, number = walked.entries.T
    area = histories.systems.names.area[number * (kind == NODES)]
    has_area, rows = (kind == NODES) & (area >= 0), np.flatnonzero(short)
    parts = [
        (row, kind, number, walked.entry_amount),
        (row[has_area], AREAS, area[has_area], walked.entry_amount[has_area]),
    ]
    if histories.profile.years:
        parts.append((rows, YEARS, tallier.weather[walked.step[rows]], walked.amounts[rows, UNMET]))
    if histories.is_located and len(months := tallier.months[1]):
        parts.append((rows, MONTHS, months[walked.step[rows]], walked.amounts[rows, UNMET]))
    row, amount = (np.concatenate([part[n] for part in parts]) for n in (0, 3))
    names, name = np.unique(
        np.concatenate([number * (YEARS + 1) + kind for _, kind, number, _ in parts]), return_inverse=True
    )
    pairs, first, pair = np.unique(row * len(names) + name, return_index=True, return_inverse=True)
    is_whole = np.isin(names[name[first]] % (YEARS + 1), (DEFICITS, LINKS))  # such a place may be entered twice
    amount, row, name = (
        np.where(is_whole, amount[first], np.bincount(pair, amount, len(pairs))),
        row[first],
        name[first],
    )
    weighted = drawn.weight[walked.year[row]] * histories.profile.hours_in_year[walked.step[row]]
    _, first, pair = np.unique(walked.year[row] * len(names) + name, return_index=True, return_inverse=True)
    yearly = [np.bincount(pair, each, len(first)) for each in (weighted, weighted * amount)]
    sums = [np.bincount(name[first], each, len(names)) for each in (*yearly, *np.square(yearly))]
    return Tally(np.column_stack([names % (YEARS + 1), names // (YEARS + 1)]), np.array(sums, float).T)


def _example(tallier: Tallier, walked: Walked, events: Events, weight: Array) -> Array:
    """The event that has half of the unserved energy in larger ones, with the short steps around it.

    Each row has the step, whether it is the event's, the unmet demand, that without storage, and the energy left.
    """
    order = np.argsort(events.energy, kind="stable")
    running = np.cumsum((weight * events.energy)[order])
    event = order[np.searchsorted(running, running[-1] / 2)]
    first, last, times = events.first[event], events.first[event] + events.steps[event] - 1, tallier.clock[walked.step]
    is_near = (times >= tallier.clock[first] - _AROUND_HOURS) & (times <= tallier.clock[last] + _AROUND_HOURS)
    rows = np.flatnonzero(is_near & (walked.year == events.year[event]))
    step = walked.step[rows]
    return np.column_stack([step, (step >= first) & (step <= last), walked.amounts[rows][:, [UNMET, WITHOUT, HELD]]])


def _log(tallier: Tallier, events: Events, weight: Array, first_year: int) -> Columns:
    weather = tallier.weather[events.first]
    return {
        "year": events.year + first_year,
        "weather_year": (weather + 1).astype(np.int32),
        "weight": weight,
        "step": (events.first + 1).astype(np.int32),
        "steps": events.steps.astype(np.int32),
        "hours": events.hours,
        "energy": events.energy,
        "depth": events.depth,
    }


def solve_years(tallier: Tallier, batch: Batch, log: bool) -> Outcome:
    histories, drawn = tallier.histories, draw_years(tallier.histories, batch.mix, batch.size, batch.stream)
    walked, count, weight = drawn.walked[0], len(drawn.weight), drawn.weight
    short = walked.amounts[:, UNMET] > 0
    year, step, unmet = walked.year[short], walked.step[short], walked.amounts[short, UNMET]
    hours, day = histories.profile.durations[step], np.floor(tallier.clock[step] / 24 + 1e-9)
    events = Events.of(year, step, unmet, hours)
    days = ((np.diff(year, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)) * np.maximum(hours / 24, 1)
    own, *bounds = (histories.by_year(walked, column, count) for column in (UNMET, WITHOUT, IF_FIRM))
    times = histories.profile.occurrences
    counts = np.bincount(events.year, times[events.first], count), np.bincount(year, days * times[step], count)
    figures = np.vstack([own, *counts, *bounds, np.full(count, float(histories.is_in_order))]) * weight
    lossy, each = np.flatnonzero(own[ENERGY]), weight[events.year] * times[events.first]
    lost, share = own[ENERGY, lossy], weight[lossy]
    tallies = {
        "rows": _rows(tallier, drawn, short),
        "yearly": _binned(lost, YEARLY_BIN, share, share * lost, share**2, share**2 * lost, (share * lost) ** 2),
        "durations": Tally.of(events.hours.round(9), np.column_stack([each, each * events.energy])),
        "depths": _binned(events.depth, EVENT_BIN, each, each * events.energy, each * events.depth),
    }
    # The weights average 1 only with the plain years that fall short, so those are what must have been seen.
    hits = np.append(np.count_nonzero(figures[:WEIGHT], axis=1), np.count_nonzero(weight[: drawn.plain] < 1))
    counted = weight[year] * hours * times[step]
    sums = YearSums(
        batch.size,
        count,
        np.array([drawn.plain, drawn.candidates], float),
        np.array([figures[:, : drawn.plain].sum(axis=1), figures[:, drawn.plain :].sum(axis=1)]),
        np.einsum("ik,jk->ij", figures, figures),  # a matrix product's digits would depend on its threads
        hits.astype(float),
        figures.max(axis=1, initial=0),
        drawn.heaviest,
        np.array([np.bincount(step, counted * x, histories.profile.steps) for x in (1, unmet)], float),
        tallies,
        [_example(tallier, walked, events, each)] if len(year) and histories.is_in_order else [],
    )
    return Outcome(sums, _log(tallier, events, each, batch.first_year) if log else None)
