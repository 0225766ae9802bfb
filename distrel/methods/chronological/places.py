"""Adds up a batch's losses by node, area, link, cut, month and weather year."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import DEFICITS, LINKS, NODES, UNMET
from ...judges.dispatch.walks import ShortSteps
from ..details import Tallies, Tally
from .timeline import Timeline

AREAS, MONTHS, YEARS, KINDS = range(3, 7)
"""Kinds of rows, after the walk's own. Then how many there are."""
YEARLY_BIN = 1.002  # a ratio, finer than any interval of a percentile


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
        parts.append((short, YEARS + KINDS * timeline.weather_of(walked.step[short]), walked.amounts[short, UNMET]))
    if len(places.month):
        parts.append(
            (
                short,
                MONTHS + KINDS * places.month[walked.step[short] % timeline.profile_steps],
                walked.amounts[short, UNMET],
            )
        )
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


def yearly_tally(energy: Array, weight: Array, *keys: Array) -> Tally:
    """Add up weighted years that lose energy, by its size and any further `keys`."""
    bins = np.floor(np.log(energy) / math.log(YEARLY_BIN)).astype(np.int64)
    columns = weight, weight * energy, weight**2, weight**2 * energy, (weight * energy) ** 2
    return Tally.of(np.column_stack([bins, *keys]), np.column_stack(columns))


def _zone_losses(places: RowGroups, walked: ShortSteps) -> tuple[Array, Array, Array]:
    """Return the place, the recorded row and the unmet demand wherever a node or an area is short, in that order.

    The nodes have their own numbers as places, and the areas come after them.
    """
    is_node, rows = walked.entries[:, 1] == NODES, len(walked.step)
    row, node, amount = walked.entries[is_node, 0], walked.entries[is_node, 2], walked.entry_amount[is_node]
    has_area = places.area[node] >= 0
    place = np.append(node, len(places.area) + places.area[node[has_area]])
    pairs, pair = np.unique(place * rows + np.append(row, row[has_area]), return_inverse=True)
    return pairs // max(rows, 1), pairs % max(rows, 1), np.bincount(pair, np.append(amount, amount[has_area]))


def _zone_tallies(
    places: RowGroups, timeline: Timeline, walked: ShortSteps, counted: Array, years: Array | None
) -> Tallies:
    place, row, amount = _zone_losses(places, walked)
    window, step, hours = walked.window[row], walked.step[row], counted[row]
    is_first = (np.diff(place, prepend=-1) != 0) | (np.diff(window, prepend=-1) != 0)
    weight = hours / timeline.durations[step]
    events = np.where(is_first | (np.diff(step, prepend=-2) != 1), weight, 0)
    is_new_day = is_first | (np.diff(timeline.day[step], prepend=-1) != 0)
    days = np.where(is_new_day, weight * np.maximum(timeline.durations[step] / 24, 1), 0)
    is_zone = (place >= len(places.area) if places.area.max() >= 0 else place >= 0) & (hours > 0)
    of_step = np.column_stack([hours, hours * amount, hours**2, (hours * amount) ** 2])[is_zone]
    tallies = {
        "zone events": _with_squares(place, window, events, days),
        "zone steps": Tally.of((place * timeline.profile_steps + step % timeline.profile_steps)[is_zone], of_step),
    }
    if years is not None:
        first = np.flatnonzero(is_first)
        energy = np.bincount(np.cumsum(is_first) - 1, timeline.hours_in_year[step] * amount)
        tallies["zone years"] = yearly_tally(energy, years[window[first]], place[first])
    return tallies


def tally_places(
    places: RowGroups, timeline: Timeline, walked: ShortSteps, counted: Array, years: Array | None
) -> Tallies:
    """`counted` has the weighted hours of each recorded step, and `years` the windows' weights if they are whole years.

    The "rows" have a kind and a number as their key. Each tally has two figures, and the squares of both.
    """
    tallies = {"rows": _rows(places, timeline, walked, counted)}
    if len(places.area):
        tallies |= {"cuts": _cuts(places, walked, counted), **_zone_tallies(places, timeline, walked, counted, years)}
    return tallies
