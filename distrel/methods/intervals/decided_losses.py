"""Hands the sampler the decided intervals that lose more than the copper plate does, as a control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ..rows import P_LOSS, new_rows
from ..search import Outcome, Task
from ..tree.frontier import Stretch
from .search import IntervalSearch
from .tasks import Decomposition, walk

_STRETCH = 250  # nodes; the top of the tree holds the few intervals that are worth a check in every sample


@stored("DecidedLosses")
@dataclass(frozen=True)
class DecidedLosses:
    """Columns as in `Rows`."""

    lower: Array
    upper: Array
    values: Array


def _solve(decomposition: Decomposition, stretch: Stretch, log: bool) -> Outcome:
    rows = new_rows(stretch.most_nodes, decomposition.problem.variables, 0)
    rows = walk(decomposition, stretch, np.zeros(1, np.int64), rows, False).rows
    kept = rows.values[:, P_LOSS] > 0
    return Outcome(DecidedLosses(rows.lower[kept], rows.upper[kept], rows.values[kept]))


def decided_losses_task(search: IntervalSearch) -> Task:
    """Walks the top of the search's tree again."""
    threshold = search.bands[0].frontier.history[0][0]
    return Task(_solve, search.decomposition, Stretch([0], [1], np.inf, threshold, _STRETCH, 0), 0.01)
