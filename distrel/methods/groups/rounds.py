"""Lists ever more groups at one set of injections, round by round.

A round walks every root from the start, with a lower threshold and a larger table than the last. Its sums bound the
metrics once all its tasks are in.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ..fatal_cuts.floor import FatalCuts
from .base_flow import BaseFlow
from .kernels.grow import BUCKET, BUCKETS, Thresholds
from .kernels.table import GroupTable
from .tables import MOST_GROUPS, MOST_LOADS, join_tables
from .tasks import ListedGroups

_GROWTH = 2.0
"""A round lists about this many new groups for each old one. More would waste more of a run that is stopped."""
_FIRST_GROUPS = 500  # so few cost less than the round itself
_FINEST = 0.003  # of the threshold. Below it unions count several times over, and above it finding them costs more.
_FINEST_IN_TABLE = 0.01  # of that, once the table is full: each share of a root finds the table's unions again
_LONG_ROUND, _LONGEST_STEP = 60.0, 12
"""Seconds, and the most buckets that the threshold falls after such a round. Further down lie unions that were summed
in bulk, which a forecast cannot see: on PGLib 2383 they make a task 60 times as long as planned."""
_FULL = 0.95  # a table this full is not worth sending to the workers again
_A_TASK = 2e-4  # seconds. A task takes the root of this times its round, which balances the driver and the last task.
_SHORTEST_TASK, _LONGEST_TASK = 0.008, 2.0
_A_SHARE = 0.06  # seconds, likewise for a share of a root: each scans all its rows, and repeats a few of its groups
_UNIONS_A_SCAN = 20  # so many queued unions foretell about one more group to repair
_CUT_PARTS = 64  # lists of cuts are joined when there are this many, to bound the driver's memory


@stored("Rounds", renamed={"usual_stake": "usual_shed_bound"})
@dataclass
class Rounds:
    base: BaseFlow
    columns: list[Array]  # of the table
    usual_shed_bound: float
    repair_effort: float  # of a pair, guessed from the single outages
    listing: float
    earlier: float = math.inf
    table_listing: float = 0.0  # the threshold at which the table became full
    listed: int = 0  # groups, in all rounds so far
    # The round under way, or the last:
    shares: list[list[float]] = field(default_factory=list)  # tasks to come: first, end, residue, modulus, seconds
    sums: Array = field(default_factory=lambda: np.zeros((3, 3)))
    waiting: Array = field(default_factory=lambda: np.zeros(BUCKETS, np.int64))
    work: Array = field(default_factory=lambda: np.zeros(0))  # by root
    effort: float = 0.0
    foreseen: float = math.inf  # of that effort. A forecast cannot see the unions of a table's new groups.
    kept: list[list[Array]] = field(default_factory=list)
    cuts: list[FatalCuts] = field(default_factory=list)

    @staticmethod
    def first(base: BaseFlow, table: GroupTable, usual_shed_bound: float, effort: float) -> Rounds:
        """The first round lists next to nothing, and finds out how the pairs lie."""
        likeliest = float(table.probability[:2].prod())
        rounds = Rounds(
            base, list(table), usual_shed_bound, effort / max(len(table.shed), 1), 4 * likeliest, listed=len(table.shed)
        )
        rounds._share_out(np.bincount(table.members[:, 0], minlength=len(base.alone)).astype(float), effort / 4)
        return rounds

    @property
    def thresholds(self) -> Thresholds:
        keeping, finest = math.inf if self.table_listing else self.listing, _FINEST * self.listing
        in_table = max(finest, _FINEST * _FINEST_IN_TABLE * self.table_listing)
        return Thresholds(self.listing, self.earlier, keeping, finest, in_table, self.usual_shed_bound)

    def merge(self, listed: ListedGroups) -> None:
        first, end = map(int, self.shares.pop(0)[:2])
        self.sums, self.waiting = self.sums + listed.sums, self.waiting + listed.waiting
        self.work[first:end] += listed.work[:, 0] + listed.work[:, 1] / _UNIONS_A_SCAN
        self.effort, self.listed = self.effort + listed.effort, self.listed + listed.new
        if len(listed.kept.shed):
            self.kept.append(list(listed.kept))
        self.cuts.append(listed.cuts)
        if len(self.cuts) >= _CUT_PARTS:
            self.cuts = [FatalCuts.likeliest(self.cuts)]

    def forecast(self) -> tuple[int, float]:
        """How many buckets lower the next round's threshold is, and about how many seconds that round takes."""
        counts = np.cumsum(self.waiting[:-1])
        buckets = max(int(np.searchsorted(counts, _GROWTH * self.listed + _FIRST_GROUPS, "right")), 1)
        if self.effort > _LONG_ROUND:
            buckets = min(buckets, _LONGEST_STEP)
        each = max(self.repair_effort, self.effort / max(self.listed, 1))
        return buckets, self.effort + each * float(counts[buckets - 1])

    def deepen(self) -> None:
        buckets, seconds = self.forecast()
        surprise, self.foreseen = max(self.effort / self.foreseen, 1) if self.kept else 1, seconds
        if self.kept:
            self.columns, self.kept = list(join_tables([GroupTable(*part) for part in (self.columns, *self.kept)])), []
        table = GroupTable(*self.columns)
        if not self.table_listing and max(len(table.shed) / MOST_GROUPS, len(table.load) / MOST_LOADS) > _FULL:
            self.table_listing = self.listing
        self.earlier, self.listing = self.listing, self.listing / BUCKET**buckets
        self._share_out(self.work, seconds * surprise)

    def _share_out(self, work: Array, seconds: float) -> None:
        """Pack small roots into tasks and split the large ones."""
        size = min(max(math.sqrt(seconds * _A_TASK), _SHORTEST_TASK), _LONGEST_TASK)
        first, packed = 0, 0.0
        for root, cost in enumerate((work * (seconds / max(work.sum(), 1))).tolist()):
            if packed and packed + cost > size:
                self.shares.append([first, root, 0, 1, packed])
                first, packed = root, 0.0
            packed += cost
            if (modulus := int(cost / max(size, math.sqrt(cost * _A_SHARE)))) > 1:
                self.shares += [[first, root + 1, residue, modulus, cost / modulus] for residue in range(modulus)]
                first, packed = root + 1, 0.0
        self.shares.append([first, len(work), 0, 1, packed])
        self.sums, self.waiting, self.work = np.zeros((3, 3)), np.zeros(BUCKETS, np.int64), np.zeros(len(work))
        self.effort, self.cuts = 0.0, []
