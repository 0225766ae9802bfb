"""Adds up a batch's losses by node, area, link, cut, month and weather year."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.histories import ShortSteps
from ...judges.dispatch.kernels.record import DEFICITS, LINKS, NODES, UNMET
from ..details import Tallies, Tally
from .timeline import Timeline

AREAS, MONTHS, YEARS, KINDS = range(3, 7)
"""Kinds of rows, after the walk's own. Then how many there are."""


class RowGroups(NamedTuple):
    """Empty unless it is wanted where the trouble is."""

    area: Array  # by node, or -1
    links: int
    month: Array  # by step, if the steps have dates


def _with_squares(keys: Array, window: Array, hours: Array, energy: Array) -> Tally:
    """By row of `keys`: the sums, and the squares of what each window added to them."""
    by_window = Tally.of(np.column_stack([keys, window]), np.column_stack([hours, energy]))
    return Tally.of(by_window.keys[:, :-1], np.hstack([by_window.values, by_window.values**2]))


def _rows(places: RowGroups, timeline: Timeline, walked: ShortSteps, counted: Array) -> Tally:
    row, kind, number = walked.entries.T
    parts = [(row, kind + KINDS * number, walked.entry_amount)]
    is_node = kind == NODES
    area = places.area[number[is_node]]
    parts.append((row[is_node][area >= 0], AREAS + KINDS * area[area >= 0], walked.entry_amount[is_node][area >= 0]))
    short = np.flatnonzero(walked.amounts[:, UNMET])
    if timeline.has_weather_years:
        parts.append((short, YEARS + KINDS * timeline.weather[walked.step[short]], walked.amounts[short, UNMET]))
    if len(places.month):
        parts.append((short, MONTHS + KINDS * places.month[walked.step[short]], walked.amounts[short, UNMET]))
    row, name, amount = (np.concatenate(column) for column in zip(*parts, strict=True))
    names = int(name.max(initial=0)) + 1
    _, first, pair = np.unique(row * names + name, return_index=True, return_inverse=True)
    row, name = row[first], name[first]
    is_whole = np.isin(name % KINDS, (DEFICITS, LINKS))  # such a place has the step's whole loss, though entered twice
    amount = np.where(is_whole, amount[first], np.bincount(pair, amount, len(first)))
    _, first, pair = np.unique(walked.window[row] * names + name, return_index=True, return_inverse=True)
    by_window = [np.bincount(pair, each, len(first)) for each in (counted[row], counted[row] * amount)]
    used, which = np.unique(name[first], return_inverse=True)
    sums = [np.bincount(which, each, len(used)) for each in (*by_window, *np.square(by_window))]
    return Tally(np.column_stack([used % KINDS, used // KINDS]), np.array(sums, float).T)


def _cuts(places: RowGroups, walked: ShortSteps, counted: Array) -> Tally:
    """A cut's key has a bit for each node of its deficit region, and then for each link into it."""
    row, kind, number = walked.entries[(walked.entries[:, 1] != NODES) & (counted[walked.entries[:, 0]] > 0)].T
    rows, own = np.unique(row, return_inverse=True)
    bit, width = number + np.where(kind == LINKS, len(places.area), 0), (len(places.area) + places.links + 7) // 8
    keys = np.zeros((len(rows), -(-width // 8) * 8), np.uint8)
    np.bitwise_or.at(keys, (own, bit // 8), (128 >> bit % 8).astype(np.uint8))
    energy = counted[rows] * walked.amounts[rows, UNMET]
    tally = _with_squares(keys.view(np.int64), walked.window[rows], counted[rows], energy)
    return Tally(np.ascontiguousarray(tally.keys).view(np.uint8)[:, :width], tally.values)


def tally_places(places: RowGroups, timeline: Timeline, walked: ShortSteps, counted: Array) -> Tallies:
    """`counted` has the weighted hours of each recorded step.

    The "rows" have a kind and a number as their key. Each tally has the hours, the energy, and the squares of both.
    """
    tallies = {"rows": _rows(places, timeline, walked, counted)}
    if len(places.area):
        tallies["cuts"] = _cuts(places, walked, counted)
    return tallies
