"""Measures how much risk a proposal is unlikely to draw.

A sample of n states says nothing about losses whose weight is far above W unless some turn up, and about those below
it leaves a doubt of a few times W / n. So an interval must allow for both: some W / n, and all the risk whose weight
is above that W. An audit is that risk as a function of W.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.idle_cores import shares_of, side_by_side
from ...flow.jit import Array
from ...model.stored import stored
from ...problems.problem import Problem
from .kernels.draw import Proposal, probe_cuts
from .kernels.risks import PROBES, Rated
from .pockets import FEWEST_CUTS_A_THREAD, take_rated
from .proposal import build_proposal, new_draw


@stored("Audit")
@dataclass(frozen=True)
class Audit:
    weight: Array  # [2, entries]: rising; for the unmet demand, times the state's deficit
    above: Array  # [2, entries]: the risk at higher weights

    @staticmethod
    def of(weights: Array, risks: Array) -> Audit:
        """From [2, states] of each. Weights are rounded up to powers of 2^(1/2)."""
        rounded = np.exp2(np.ceil(2 * np.log2(np.clip(weights, 1e-300, 1e300))) / 2)
        ladder = np.unique(np.append(rounded, 0))
        sums = np.array(
            [np.bincount(np.searchsorted(ladder, w), r, len(ladder)) for w, r in zip(rounded, risks, strict=True)]
        )
        above = np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]
        return Audit(np.array([ladder, ladder]), np.column_stack([above[:, 1:], np.zeros(2)]))

    def allowance(self, least: Array, per_weight: float) -> tuple[Array, Array]:
        """For each metric, the weight from `least` up and the risk above it that make `per_weight * W + risk` least."""
        weight = np.maximum(self.weight, least[:, None])
        best = (per_weight * weight + self.above).argmin(axis=1)
        return weight[[0, 1], best], self.above[[0, 1], best]

    def or_worst(self, seen: Array, worst: Array, per_weight: float) -> tuple[Array, Array]:
        """The allowance from the weight `seen` up, or the `worst` weight and no risk above it if that is less."""
        weight, beyond = self.allowance(seen, per_weight)
        is_tighter = per_weight * (worst - weight) > beyond
        return np.where(is_tighter, weight, worst), beyond * is_tighter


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
