"""The tasks of the method of groups: some root outages each, or a share of one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.kept import Kept
from ...flow.max_flow import VISITS
from ...model.columns import Ragged
from ...problems.problem import Problem
from ..fatal_cuts.floor import FatalCuts
from ..fatal_cuts.kernels import CutBuffer, new_cut_buffer
from ..search import Columns, Outcome
from .base_flow import BaseFlow, FixedNetwork, solve_base
from .kernels.clashes import Queue, new_queue
from .kernels.grow import BUCKETS, KEPT, NEW, Grown, Thresholds, grow_groups
from .kernels.repair import Prices, Repairer
from .kernels.table import WIDTH, GroupTable, Index, fill_index, new_index
from .tables import new_table, take_rows

_QUEUE = 2**21  # unions of one root: 140 MB reserved, of which a task of the usual size touches a tenth
_CELLS, _FEWER_CELLS, _MANY_EDGES = 32, 16, 6000  # finer cells round loads up less, but take room on every edge
_OVERFLOW_BYTES = 128 << 20
_MOST_ROWS, _MOST_LOADS = 2**18, 2**22  # that a task may hand back; far more than one of the usual size finds


@dataclass(frozen=True, eq=False)
class GroupListing:
    """What all the tasks of a round share."""

    problem: Problem
    base: BaseFlow
    table: GroupTable

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """The table's rows by their first outage, and where each level's start."""
        rows = np.argsort(self.table.members[:, 0], kind="stable")
        return rows, np.searchsorted(self.table.members[rows, 0], np.arange(len(self.problem.owner) + 1))

    def shed_bounds(self) -> Array:
        """An unrepaired outage loses its own flow, and whatever other groups' repairs add to its edge."""
        problem, table = self.problem, self.table
        group, edge = np.repeat(np.arange(len(table.shed)), np.diff(table.load_start)), table.load_half >> 1
        edges, others = np.where(table.members >= 0, problem.owner[table.members], -1), np.ones(len(edge), np.bool_)
        for place in np.flatnonzero((edges >= 0).any(axis=0)):
            others &= edges[group, place] != edge
        added = np.bincount(edge, table.probability[group] * table.load * others, len(self.base.amounts))
        own = np.maximum(np.abs(self.base.amounts[problem.owner]) - problem.levels.value, 0)
        return np.maximum(own - self.base.alone, 0) + added[problem.owner]


@dataclass(frozen=True)
class _Workspace:
    network: FixedNetwork
    index: Index
    repairer: Repairer
    prices: Prices
    queue: Queue
    new: GroupTable  # these three take what a task finds, which it then copies out
    kept: GroupTable
    cuts: CutBuffer


_kept = Kept[_Workspace]()


def _new_workspace(listing: GroupListing) -> _Workspace:
    base, table = listing.base, listing.table
    network = FixedNetwork(listing.problem, base.injection)
    room, repairer = network.room(base.amounts), network.repairer(base.amounts)
    cells = _CELLS if len(base.amounts) < _MANY_EDGES else _FEWER_CELLS
    index = new_index(
        table, room, listing.shed_bounds(), cells, min(len(room), _OVERFLOW_BYTES // (16 * (cells + 1) ** 2))
    )
    fill_index(table, index)
    queue = new_queue(min(_QUEUE, 8 << int(4 * min(listing.problem.log10_states, 9))), len(table.shed), repairer.owner)
    prices = network.prices(base.amounts, base.price, base.hop)
    most = min(_MOST_ROWS, len(queue.purpose) * len(base.alone))
    new, kept = new_table(4 * most, 0), new_table(most, min(_MOST_LOADS, most * len(room)))
    cuts = new_cut_buffer(most, WIDTH, min(_MOST_LOADS, most * listing.problem.vertices))
    return _Workspace(network, index, repairer, prices, queue, new, kept, cuts)


class Roots(NamedTuple):
    """A task: the outages at these level indexes, or one residue of a single one's unions."""

    first: int
    end: int
    residue: int
    modulus: int
    thresholds: Thresholds
    band: int


class ListedGroups(NamedTuple):
    sums: Array  # as in kernels/grow.py
    new: int
    effort: float  # roughly seconds, from counts
    work: Array  # by root
    waiting: Array
    kept: GroupTable
    cuts: FatalCuts


_VISIT_SECONDS, _UNION_SECONDS, _SCAN_SECONDS = 1.4e-7, 2.5e-7, 6e-6  # fitted to timings; they only size tasks


def group_columns(problem: Problem, base: BaseFlow, table: GroupTable, count: int, band: int) -> Columns:
    members = table.members[:count]
    levels = members[members >= 0]
    start, owner = np.concatenate([[0], np.cumsum((members >= 0).sum(axis=1))]).astype(np.int32), problem.owner[levels]
    return {
        "probability": table.probability[:count].copy(),
        "unmet_demand": (base.unmet + table.shed[:count]) / problem.scale,
        "variables": Ragged(start, owner.astype(np.int32)),
        "levels": Ragged(start, (levels - problem.bottom[owner]).astype(np.uint16)),
        "band": np.full(count, band, np.int32),
    }


def solve_singles(problem: Problem, part: tuple[Array, int], log: bool) -> Outcome:
    """Return a band's base flow, its first table, a pair's usual bound on shedding, and the effort."""
    base, table, visits = solve_base(problem, part[0])
    shed_bounds, chances = GroupListing(problem, base, table).shed_bounds()[table.members[:, 0]], table.probability
    usual = 2 * float((chances * shed_bounds).sum() / max(chances[shed_bounds > 0].sum(), 1e-300))
    columns = group_columns(problem, base, table, len(table.shed), part[1]) if log else None
    return Outcome((base, table, max(usual, 1.0), visits * _VISIT_SECONDS), columns)


def solve_roots(listing: GroupListing, roots: Roots, log: bool) -> Outcome:
    with _kept.using(listing, lambda: _new_workspace(listing)) as work:
        return _grow(listing, work, roots, log)


def _grow(listing: GroupListing, work: _Workspace, roots: Roots, log: bool) -> Outcome:
    network, index, repairer, prices, queue = work.network, work.index, work.repairer, work.prices, work.queue
    rows, starts = listing.roots
    work.cuts.used[0] = 0
    grown = Grown(
        np.zeros((3, 3)),
        np.zeros(3, np.int64),
        np.zeros((roots.end - roots.first, 2)),
        np.zeros(BUCKETS, np.int64),
        work.new if log else new_table(0, 0),
        work.kept,
        work.cuts,
        np.zeros(WIDTH, np.int32),
    )
    before = np.array([repairer.flow.counts[VISITS], queue.counts[2], queue.counts[1]])
    grow_groups(
        network.graph,
        network.levels,
        listing.table,
        index,
        repairer,
        prices,
        listing.base.alone,
        rows,
        starts[roots.first : roots.end + 1],
        roots.residue,
        roots.modulus,
        roots.thresholds,
        queue,
        grown,
    )
    done = np.array([repairer.flow.counts[VISITS], queue.counts[2], queue.counts[1]]) - before
    effort = float((done * [_VISIT_SECONDS, _UNION_SECONDS, _SCAN_SECONDS]).sum())
    new = int(grown.counts[NEW])
    kept = take_rows(grown.kept, np.arange(grown.counts[KEPT]))
    listed = ListedGroups(grown.sums, new, effort, grown.work, grown.waiting, kept, FatalCuts.of(grown.cuts))
    count = min(new, len(grown.new.shed))
    return Outcome(listed, group_columns(listing.problem, listing.base, grown.new, count, roots.band) if log else None)
