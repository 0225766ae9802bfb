"""Finds the weights that a proposal gives to the failures of known cuts, for its audit."""

from __future__ import annotations

import numpy as np

from ...flow.idle_cores import shares_of, side_by_side
from ...flow.jit import Array
from ...problems.problem import Problem
from .kernels.draw import Proposal, probe_cuts
from .kernels.risks import PROBES, Rated
from .pockets import FEWEST_CUTS_A_THREAD, take_rated
from .proposal import build_proposal, new_draw


def probe(
    problem: Problem, every: Rated, wanted: Array, proposal: Proposal, fewest: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Draw states that fail each `wanted` cut. Returns their weights, and their shares of the cut's risks.

    Both are [2, cuts, PROBES]. A cut that is not wanted, or that no draw failed, gets an infinite weight.
    """
    cuts = take_rated(every, np.flatnonzero(wanted))
    own = build_proposal(problem, problem.levels.probability[None], cuts, np.zeros((0, 1 + len(cuts.slope))))
    probed, found = (np.zeros((len(each.slope), PROBES, 3)) for each in (cuts, every))
    some = shares_of(len(probed), FEWEST_CUTS_A_THREAD)
    draws = {rows.start: new_draw(problem, proposal, random) for rows in some}
    given = problem.levels, own, proposal, cuts.when, cuts.margin, fewest
    side_by_side(lambda rows: probe_cuts(*given, rows.start, draws[rows.start], probed[: rows.stop]), some)
    found[wanted] = probed
    found[~found[:, :, 2].any(axis=1), 0] = np.inf, 1, 1
    weight, deficit, share = found.transpose(2, 0, 1)
    shares = np.array([share, share * deficit])
    return np.array([weight, weight * deficit]), shares / shares.sum(axis=2, keepdims=True)
