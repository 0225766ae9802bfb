"""The whole distribution of a cut's deficit over decided intervals, with levels as fine as they come."""

from typing import NamedTuple

import numpy as np

from ....flow.graph import Graph, Levels, enters, weigh
from ....flow.jit import Array, compiled, kernel
from ...rows import Rows
from .certify import INNER, INNER_DEFICIT, OUTER, OUTER_DEFICIT

TOTAL = 2


class Histograms(NamedTuple):
    """Three hash tables from value to probability: two for a convolution, then the TOTAL."""

    size: Array  # int64[3]
    value: Array  # int64[3, capacity]
    probability: Array  # float64[3, capacity]
    home: Array  # int32[3, capacity]: each entry's place in `entry`
    entry: Array  # int32[3, 2 capacity]: entry + 1, or 0


def new_histograms(capacity: int) -> Histograms:
    """`capacity` must be a power of 2."""
    return Histograms(
        np.zeros(3, np.int64),
        np.empty((3, capacity), np.int64),
        np.empty((3, capacity)),
        np.empty((3, capacity), np.int32),
        np.zeros((3, 2 * capacity), np.int32),
    )


@compiled
def _add(histograms: Histograms, table: int, value: int, probability: float) -> bool:
    """Returns False if the table is full."""
    mask = histograms.entry.shape[1] - 1
    place = (value * 0x2545F4914F6CDD1D >> 32) & mask
    while histograms.entry[table, place]:
        entry = histograms.entry[table, place] - 1
        if histograms.value[table, entry] == value:
            histograms.probability[table, entry] += probability
            return True
        place = (place + 1) & mask
    entry = histograms.size[table]
    if entry == histograms.value.shape[1]:
        return False
    histograms.size[table] = histograms.entry[table, place] = entry + 1
    histograms.value[table, entry], histograms.probability[table, entry] = value, probability
    histograms.home[table, entry] = place
    return True


@compiled
def _empty(histograms: Histograms, table: int) -> None:
    for entry in range(histograms.size[table]):
        histograms.entry[table, histograms.home[table, entry]] = 0
    histograms.size[table] = 0


@kernel
def add_deficits(
    graph: Graph, levels: Levels, rows: Rows, facts: Array, served_only: bool, histograms: Histograms
) -> tuple[bool, float, float]:
    """Add up inner deficit minus outer deficit over the rows, under the probabilities in `levels`.

    For plain certificates that is the unmet demand; for slack ones, Shogan's export label. Returns
    whether the tables sufficed, and the probability and the mean of an inner deficit.
    """
    loss = unmet = 0.0
    for row in range(len(rows.values)):
        side, table, short = rows.side[row], 0, facts[row, INNER_DEFICIT] > 0
        whole, uncut, deficit = 1.0, 1.0, float(facts[row, INNER_DEFICIT])
        _empty(histograms, table)
        if not (short and served_only):
            _add(histograms, table, facts[row, INNER_DEFICIT] - facts[row, OUTER_DEFICIT], 1.0)
        for edge in range(len(graph.two_way)):
            lower, upper = (levels.start[edge] + rows.lower[row, edge], levels.start[edge] + rows.upper[row, edge])
            mass, shortfall = weigh(levels, lower, upper, levels.value[upper])
            whole *= mass
            inner, outer = enters(graph, side, INNER, edge), enters(graph, side, OUTER, edge)
            if inner and mass > 0:
                deficit += shortfall / mass
            if inner == outer or lower == upper:
                uncut *= mass
                continue
            _empty(histograms, 1 - table)
            for level in range(lower, upper + 1):
                shift = (levels.value[upper] - levels.value[level]) * (1 if inner else -1)
                for entry in range(histograms.size[table]):
                    chance = histograms.probability[table, entry] * levels.probability[level]
                    if not _add(histograms, 1 - table, histograms.value[table, entry] + shift, chance):
                        return False, loss, unmet
            table = 1 - table
        for entry in range(histograms.size[table]):
            if not _add(
                histograms, TOTAL, histograms.value[table, entry], histograms.probability[table, entry] * uncut
            ):
                return False, loss, unmet
        if short:
            loss += whole
            unmet += whole * deficit
    return True, loss, unmet
