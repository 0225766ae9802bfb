"""Proves, from single outages alone, that most pairs of them shed no more than the worse of the two.

A *solution* is a vector of the buses' outputs and shedding and the links' flows. Take the intact one, add what each
outage changes, and add more or less of each one's *response*, which is its change if no rating binds. For a line, that
is its outage distribution factors times its flow. Any such sum keeps every balance, and the voltage law on all other
lines. So if it is within every limit, with nothing on what is out, it is a dispatch for the pair.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from .kernels.shedding import LOSS, SHED
from .kernels.state import StateDepths
from .states import Solver, intact_at_peak

_MARGINS = (0.9, 0.97, 1.0)  # shares of the ratings that an outage's dispatch tries to keep within
_NO_RATING = 1e6  # times the real one
_TOLERANCE = 5e-11  # of the demand
_NEAR, _FARTHEST = (
    0.1,
    1e4,
)  # of a response: up to the first only a few limits are at stake; beyond the second, rounding


class Watched(NamedTuple):
    """The entries of a solution that an outage limits, or for which it takes over half of the room."""

    entries: Array
    least: Array
    most: Array


class Singles(NamedTuple):
    change: Array  # [entries, outages]. The last entry is all the shedding.
    response: Array
    is_limited: Array  # bool[entries, outages]: the outage changes its limits
    pivot: Array  # by outage: of those entries, the one that its response moves most
    watched: list[Watched]
    is_usable: Array  # bool[outages]: it changes no demand, and widens no limit


class PairScreen:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.grid = solver, solver.grid
        self.tolerance = _TOLERANCE * solver.systems.most_demand
        intact = intact_at_peak(self.grid)
        self.vector = solver.vectors(intact)
        self.dispatch = solver.solve(intact, wanted=("dispatch",)).found.dispatch
        self.base, (self.least, self.most) = (
            self._solutions(self.dispatch)[0],
            (x[0] for x in self._limits(self.vector)),
        )

    def _limits(self, vectors: Array) -> tuple[Array, Array]:
        """Return the least and the most as [states, entries]."""
        buses, links = self.grid.buses, self.grid.links
        at_buses, forward, backward, _ = np.split(vectors, np.cumsum([2 * buses, links, links]), axis=1)
        any_amount = np.full((len(vectors), 1), np.inf)
        return np.hstack([0 * at_buses, -backward, -any_amount]), np.hstack([at_buses, forward, any_amount])

    def _solutions(self, dispatch: Array) -> Array:
        """A bus sheds what its output and its links leave of its demand."""
        buses, mesh = self.grid.buses, self.grid.mesh
        outputs, flows = dispatch[:, :buses], dispatch[:, buses:]
        leaving = [np.bincount(mesh.tail, own, buses) - np.bincount(mesh.head, own, buses) for own in flows]
        shedding = self.vector[:, buses : 2 * buses] - outputs + leaving
        return np.hstack([outputs, shedding, flows, shedding.sum(axis=1, keepdims=True)])

    @cached_property
    def _with_ratings_times(self) -> dict[float, Solver]:
        """No rating falls below its intact flow."""
        return {share: self.solver.with_ratings(share, self.dispatch[0]) for share in (*_MARGINS, _NO_RATING)}

    def _roomiest(self, depths: StateDepths) -> Array:
        """Return for each state a dispatch that sheds least, within the tightest margin that allows that."""
        best, *others = (
            self._with_ratings_times[share].solve(depths, wanted=("dispatch",)) for share in _MARGINS[::-1]
        )
        for other in others:
            is_as_good = other.found.amounts[:, SHED] <= best.found.amounts[:, SHED] + self.tolerance
            best.found.dispatch[is_as_good] = other.found.dispatch[is_as_good]
        return best.found.dispatch

    def singles(self, depths: StateDepths) -> Singles:
        free = self._with_ratings_times[_NO_RATING].solve(depths, wanted=("dispatch",)).found.dispatch
        change, response = (self._solutions(each) - self.base for each in (self._roomiest(depths), free))
        least, most = self._limits(self.solver.vectors(depths))
        is_limited, reach = (least != self.least) | (most != self.most), _NEAR * np.abs(response)
        is_watched = change + reach > (self.most - self.base + self.tolerance) / 2
        is_watched |= change - reach < (self.least - self.base - self.tolerance) / 2
        lists = map(np.flatnonzero, is_watched | is_limited)
        watched = [Watched(own, least[row, own], most[row, own]) for row, own in enumerate(lists)]
        pivot = np.where(is_limited, np.abs(response), -1).argmax(axis=1)
        is_usable = ~is_limited[:, self.grid.buses : 2 * self.grid.buses].any(axis=1)
        is_usable &= ((least >= self.least) & (most <= self.most)).all(axis=1)
        return Singles(change.T.copy(), response.T.copy(), is_limited.T.copy(), pivot, watched, is_usable)

    def _is_within(self, values: Array, least: Array, most: Array) -> Array:
        is_within = (values >= least[:, None] - self.tolerance) & (values <= most[:, None] + self.tolerance)
        return np.asarray(is_within.all(axis=0))

    def _keeps_watched(self, own: Singles, other: Singles, more: Array, others_more: Array) -> Array:
        """Return bool[own, other]. Two outages that limit the same entry are not judged."""
        keeps = np.zeros(more.shape, np.bool_)
        for row, (entries, least, most) in enumerate(own.watched):
            values = (self.base[entries] + own.change[entries, row])[:, None] + other.change[entries]
            values += own.response[entries, row, None] * more[row] + other.response[entries] * others_more[row]
            is_shared = other.is_limited[entries[own.is_limited[entries, row]]].any(axis=0)
            keeps[row] = self._is_within(values, least, most) & ~is_shared & own.is_usable[row]
        return keeps

    def adds_nothing(self, first: Singles, second: Singles) -> Array:
        """Return bool[first, second]: whether the pair surely sheds no more than the worse of its two outages."""
        more, seconds_more = _more_responses(first, second)
        alone = first.change[-1][:, None], second.change[-1]
        shed = sum(alone) + more * first.response[-1][:, None] + seconds_more * second.response[-1]
        largest = np.maximum(np.abs(more), np.abs(seconds_more))
        is_sure = shed <= np.maximum(np.maximum(*alone), 0) + LOSS / 10 * self.solver.systems.most_demand
        is_sure &= self._keeps_watched(first, second, more, seconds_more) & (largest < _FARTHEST)
        is_sure &= self._keeps_watched(second, first, seconds_more.T, more.T).T
        changes, responses = second.change.T.copy(), second.response.T.copy()
        for row, is_far in enumerate(is_sure & (largest > _NEAR)):
            if len(far := np.flatnonzero(is_far)):
                values = changes[far] + seconds_more[row, far, None] * responses[far]
                values += self.base + first.change[:, row] + more[row, far, None] * first.response[:, row]
                is_sure[row, far] = self._is_within(values.T, self.least, self.most)
        return is_sure


def _more_responses(first: Singles, second: Singles) -> tuple[Array, Array]:
    """Return as [first, second] how much more of each response leaves both pivots as their own outages do."""
    a = first.response[first.pivot, np.arange(len(first.pivot))][:, None]
    d = second.response[second.pivot, np.arange(len(second.pivot))][None, :]
    b, c = second.response[first.pivot], first.response[second.pivot].T
    pushed, seconds_pushed = second.change[first.pivot], first.change[second.pivot].T
    # An outage that changes nothing has no equation. Whatever comes out is checked, so it need only be finite.
    least = 1e-9 * max(np.abs(a).max(), np.abs(d).max(), 1e-100)
    a, d = (np.where(np.abs(each) > least, each, np.inf) for each in (a, d))
    b, c, pushed, seconds_pushed = b / a, c / d, pushed / a, seconds_pushed / d
    determinant = np.where(np.abs(1 - b * c) > 1e-9, 1 - b * c, np.inf)
    return (b * seconds_pushed - pushed) / determinant, (c * pushed - seconds_pushed) / determinant
