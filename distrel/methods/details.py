"""Sums beyond the metrics: where the trouble is, and whole distributions. All of them merge by adding."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.ma  # np.unique would import it in the middle of a run

from ..flow.jit import Array
from ..model.metric import Metric
from ..model.stored import stored
from ..problems.flow_network import Places
from ..problems.problem import Problem
from .intervals.kernels.certify import INNER, OUTER
from .rows import EUD, OUTER_EUD, OUTER_LOSS, P_LOSS, Rows

SURE, ESTIMATE, VARIANCE = slice(0, 2), slice(2, 4), slice(4, 6)
"""The columns of a tally in `Details`; each is a probability and an unmet demand."""

MOST_CUTS = 4096  # far more than a table lists, so that a cut which gains late is seldom dropped early


@stored("Tally")
@dataclass(frozen=True)
class Tally:
    """Sums by key. Each row of `keys` is distinct."""

    keys: Array
    values: Array

    @staticmethod
    def of(keys: Array, values: Array) -> Tally:
        keys = np.ascontiguousarray(keys if keys.ndim == 2 else keys[:, None])
        is_one_number = keys.shape[1] == 1 and keys.dtype == np.int64  # which sorts several times faster
        whole = keys.ravel() if is_one_number else keys.view(np.dtype((np.void, keys.shape[1] * keys.itemsize))).ravel()
        _, first, where = np.unique(whole, return_index=True, return_inverse=True)
        sums = [np.bincount(where, column, len(first)) for column in values.T]
        return Tally(keys[first], np.array(sums, float).T)

    def times(self, factors: Array | float) -> Tally:
        return Tally(self.keys, self.values * factors)


Tallies = dict[str, Tally]


def joined(tallies: list[Tally]) -> Tally:
    return Tally.of(np.concatenate([t.keys for t in tallies]), np.concatenate([t.values for t in tallies]))


def add_tallies(total: Tallies, more: Tallies) -> None:
    for name, tally in more.items():
        if name in total:
            old = total[name]
            tally = joined([old, tally])
        if name == "cuts" and len(tally.keys) > MOST_CUTS:
            kept = np.argsort(-tally.values[:, ::2][:, :2].max(axis=1), kind="stable")[:MOST_CUTS]
            tally = Tally(tally.keys[kept], tally.values[kept])
        total[name] = tally


def as_sure(tallies: Tallies) -> Tallies:
    """Give two-column tallies of decided states all six columns."""
    return {
        name: Tally(tally.keys, np.hstack([tally.values, tally.values, 0 * tally.values]))
        for name, tally in tallies.items()
    }


def as_estimates(tallies: Tallies, size: int) -> Tallies:
    """Give all six columns to a sample's tallies, which have the two sums and then those of the squares."""
    estimates = {}
    for name, tally in tallies.items():
        mean = tally.values[:, :2] / size
        variance = np.maximum(tally.values[:, 2:] / size - mean**2, 0) / size
        estimates[name] = Tally(tally.keys, np.hstack([0 * mean, mean, variance]))
    return estimates


class Attribution(NamedTuple):
    """Sums over states, each a chance and an amount, in the blocks of rows that judges/transport/kernels.py names."""

    first: Array  # the row at which each block starts
    areas: list[str]
    components: list[tuple[str, str]]  # ids and kinds
    lower: Array  # [rows, 2]
    upper: Array
    harm: Array  # [rows]: the most that the states not listed take from an amount
    unlisted: Array  # [2]: the most that the states not listed add to all the rows of a block of steps
    sampled: Any  # a sampling.rows.RowSample, if there is a sample
    unseen: Array  # [2]: risk that the sample may have missed
    plate: dict[str, Metric]  # the metrics without the network, if they were needed


@dataclass
class Details:
    """`tallies` may hold "places" (nodes, then links, then everywhere), "cuts", "flows", "times" and "sets"."""

    tallies: Tallies = field(default_factory=dict)
    sampled: bool = False
    unseen: Array = field(default_factory=lambda: np.zeros(2))  # what any estimate may still lack
    steps: Array | None = None  # [distinct steps, 2 metrics, (value, lower, upper)]
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    attribution: Attribution | None = None
    figures: dict[str, Metric] = field(default_factory=dict)
    step_variance: Array | None = None  # [distinct steps, 2 metrics], if sampled
    risk_without_storage: Array | None = None  # [steps]: the chance of a loss

    def accounted(self) -> float:
        """The probability whose flow or deficit region is known for sure."""
        if "flows" in self.tallies:
            return float(self.tallies["flows"].values[:, 0].sum())
        places = self.tallies.get("places")
        return float(places.values[places.keys[:, 0].argmax(), 0]) if places and len(places.keys) else -1.0


def cut_bits(places: Places, inside: Array) -> Array:
    """For rows that say which vertices are short: which nodes are, then which links enter them."""
    entry, exit_ = inside[:, places.entry], inside[:, places.exit]
    enters = entry[:, places.end] & ~exit_[:, places.start]
    enters |= entry[:, places.start] & ~exit_[:, places.end] & places.two_way
    return np.hstack([exit_, enters])


def locate(places: Places, inside: Array, values: Array) -> Tallies:
    """Tally `values` by cut and by place, for rows that say which vertices are short."""
    regions = Tally.of(np.packbits(inside, axis=1), values)
    count = len(places.exit) + len(places.start)
    sums = np.zeros((count + 1, values.shape[1]))
    sums[count] = regions.values.sum(axis=0)
    keys = np.zeros((len(regions.keys), (count + 7) // 8), np.uint8)
    chunk = max(2**22 // count, 1)
    for start in range(0, len(keys), chunk):
        part = slice(start, start + chunk)
        bits = cut_bits(places, np.unpackbits(regions.keys[part], axis=1).view(np.bool_))
        keys[part] = np.packbits(bits, axis=1)
        row, place = np.nonzero(bits)
        for column, weights in enumerate(regions.values[part].T):
            sums[:count, column] += np.bincount(place, weights[row], count)
    used = np.flatnonzero(sums[:, 0])
    return {"places": Tally(used[:, None], sums[used]), "cuts": Tally.of(keys, regions.values)}


def locate_rows(problem: Problem, rows: Rows) -> Tallies:
    """Tally decided rows, each of which has an inner deficit region, an outer one or both."""
    assert problem.places
    outer = rows.values[:, [OUTER_LOSS, OUTER_EUD]]
    inner = np.maximum(rows.values[:, [P_LOSS, EUD]] - outer, 0)
    has_inner, has_outer = (inner[:, 0] > 0) & (rows.side & INNER).any(axis=1), outer[:, 0] > 0
    inside = np.vstack([rows.side[has_inner] & INNER, rows.side[has_outer] & OUTER]) > 0
    return locate(problem.places, inside, np.vstack([inner[has_inner], outer[has_outer]]) / [1, problem.scale])


def tally_flows(problem: Problem, unmet: Array, values: Array) -> Tallies:
    return {"flows": Tally.of((problem.ceiling - unmet) / problem.scale, values)}
