"""After a round of scouting: which cuts to aim at, with what shares, and how much risk that leaves unlooked at."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...problems.problem import Problem
from ..audit import Audit
from ..tilts import BROAD, DEEP
from .kernels.draw import Proposal
from .kernels.risks import Rated
from .pockets import rate, take_rated
from .probes import probe
from .proposal import build_proposal, step_chances

_MOST_CUTS, _MOST_CUT_STEPS = 50_000, 4_000_000  # the proposal has a number for each cut and step
_FEWEST_CUTS = 256
_SMALL_CUT = 24  # edges
_LARGE_ENTRIES = 12_000  # edges of all the larger cuts. They are many and alike, and each slows every weight.
_FEWEST_LARGE = 16
_NEGLIGIBLE = 1e-7  # of a metric. Such cuts get no tilt, and the audit counts them.
_AUDIT_GRAIN = 0.002  # of the tolerance. Fainter cuts are too many to probe, so a sample of them stands for all.
_UNTILTED, _EACH_BROAD = 0.1, 0.03  # the untilted share caps every weight at 10
_BY_RISK, _BY_ROOT_OF_RISK, _BY_CREDIT = 0.15, 0.15, 0.45
"""Shares for the cuts. The root keeps a few likely cuts from starving the rest; credit follows the residuals seen."""
_KIN = 1.0
"""A cut found late stands for at least this much more risk like its own. Other losses mask a cut in scouting, so
its chance of being seen is less than it seems."""


class ScoutingRound(NamedTuple):
    """What a round of scouting drew from, and found."""

    proposal: Proposal
    tilts: Array
    draws: Array  # [tilts, steps]
    pockets: Sets
    credit: Array  # [parts]: each one's share of the residuals


class Aimed(NamedTuple):
    cuts: Sets
    shares: Array
    audit: Audit
    untilted: Sets  # known, but without a tilt of their own


def _choose(problem: Problem, rated: Rated, importance: Array, need: Array) -> Array:
    """The small cuts by their importance, and the large ones by their `need` of a tilt."""
    sizes = np.diff(rated.edge_start)
    worth = np.flatnonzero(importance > _NEGLIGIBLE)
    small, large = worth[sizes[worth] <= _SMALL_CUT], worth[sizes[worth] > _SMALL_CUT]
    large = large[np.argsort(-need[large], kind="stable")]
    large = large[: max(np.count_nonzero(np.cumsum(sizes[large]) <= _LARGE_ENTRIES), _FEWEST_LARGE)]
    chosen = np.concatenate([large, small[np.argsort(-importance[small], kind="stable")]])
    chosen = chosen[: min(_MOST_CUTS, max(_MOST_CUT_STEPS // len(problem.hours), _FEWEST_CUTS))]
    return chosen[np.argsort(-importance[chosen], kind="stable")]


def _unit(values: Array) -> Array:
    return values / max(values.sum(), 1e-300)


def _counts(chances: Array, random: np.random.Generator) -> Array:
    """Picks each with its chance, and returns how many it then stands for, or 0."""
    return (random.random(len(chances)) < chances) / np.clip(chances, 1e-300, 1)


def aim(
    problem: Problem,
    aimed: Sets,
    known: Sets,
    scouted: ScoutingRound,
    fewest: int,
    scale: Array,
    tolerance: float,
    random: np.random.Generator,
) -> Aimed:
    """`aimed` have tilts in the scouted proposal, and `known` were listed without a draw. `scale` is the metrics'."""
    everything = Sets.joined([aimed, known, scouted.pockets])
    firsts = everything.firsts()
    rated = rate(
        problem, everything.take(firsts), fewest, (firsts >= len(aimed) + len(known), scouted.tilts, scouted.draws)
    )
    risky = np.flatnonzero(rated.risk[:, 0])
    firsts, rated = firsts[risky], take_rated(rated, risky)
    scale = np.maximum(scale, rated.risk.max(axis=0, initial=1e-300))
    importance = (rated.risk / scale).sum(axis=1)
    kin = np.where(np.isinf(rated.seen), 0, np.maximum(1 / np.expm1(np.clip(rated.seen, 1e-200, 100)), _KIN))
    own_count, kin_count = (
        _counts(each / (_AUDIT_GRAIN * tolerance), random) for each in (importance, importance * kin)
    )
    probed = (kin_count > 0) | ((np.diff(rated.edge_start) > _SMALL_CUT) & (importance > _NEGLIGIBLE))
    old_weights, old_shares = probe(problem, rated, probed, scouted.proposal, fewest, random)
    heaviness = np.minimum(old_weights / scale[:, None, None], 1e100).max(axis=(0, 2), initial=0) * probed
    had_a_tilt = firsts < len(aimed)
    earned = np.where(had_a_tilt, scouted.credit[np.minimum(BROAD + firsts, len(scouted.credit) - 1)], 0)
    chosen = _choose(problem, rated, importance, importance * heaviness + earned * heaviness.max(initial=0))
    cuts = everything.take(firsts[chosen])

    shares = np.concatenate([[_UNTILTED], np.full(BROAD - 1, _EACH_BROAD), _BY_RISK * _unit(importance[chosen])])
    shares[BROAD:] += _BY_ROOT_OF_RISK * _unit(np.sqrt(importance[chosen]))
    credit = np.concatenate([scouted.credit[:BROAD], earned[chosen]])
    shares[DEEP] = credit[DEEP] = 0
    shares = _unit(shares + _BY_CREDIT * _unit(credit))
    tilted = rate(problem, cuts, fewest, by_step=True)
    proposal = build_proposal(problem, scouted.tilts, tilted, step_chances(problem, tilted, shares))

    # Every known cut counts at its weights now. One that draws found stands, after Horvitz and Thompson, for those
    # like it that they missed, at the weights that it had while it was unknown.
    weights, parts = probe(problem, rated, own_count > 0, proposal, fewest, random)
    risks = np.concatenate([parts * own_count[:, None], old_shares * (kin * kin_count)[:, None]], axis=1)
    risks *= np.tile(rated.risk.T, 2)[:, :, None]
    audit = Audit.of(np.concatenate([weights, old_weights], axis=1).reshape(2, -1), risks.reshape(2, -1))
    left_out = np.setdiff1d(np.flatnonzero(importance > _NEGLIGIBLE), chosen)
    return Aimed(
        cuts, shares, audit, everything.take(firsts[left_out[np.argsort(-importance[left_out], kind="stable")]])
    )
