"""The tasks of the sampler of zones: listing the sets to aim at, auditing the mixture, and batches of states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.max_flow import new_flow
from ...sources.tilts import stratified
from ..details import Tallies, locate
from ..sampling.audit import Audit
from ..search import Outcome
from ..zones.tasks import Areas
from .kernels import DENSITY, EXTRA_LOSS, EXTRA_UNMET, LOSS, OWN, UNMET, Outages, State, sample_zones
from .proposal import Parts, Proposal

_PROBED = 3  # sets at a step, for the audit
_PROBED_IN_ALL = 4000  # so that a study of few steps gets more at each
_DEEPER = 100  # the audit looks at sets this much less likely than the least that gets a tilt
_PROBES = 8000  # states, so that a few in a thousand of the risk show


@dataclass(frozen=True, eq=False)
class ZoneSampler:
    areas: Areas
    outages: Outages
    proposal: Proposal


class Listing(NamedTuple):
    steps: Array
    width: int  # sets to aim at, at each
    negligible: float
    per_mean: float
    stream: tuple[int, ...]


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int


class Drawn(NamedTuple):
    moments: Array
    by_step: Array
    tallies: Tallies


def solve_listing(areas: Areas, listing: Listing, log: bool) -> Outcome:
    """Two independent samples of the sets: to aim at, and to audit that with."""
    first, second = (int(seed) | 1 for seed in SeedSequence(listing.stream).generate_state(2, np.uint64))
    steps = len(areas.problem.hours)
    aimed = Parts.of(areas, listing.steps, listing.width, listing.negligible, listing.per_mean, first)
    return Outcome(
        (
            aimed,
            Parts.of(
                areas,
                listing.steps,
                max(_PROBED, _PROBED_IN_ALL // steps),
                listing.negligible / _DEEPER,
                listing.per_mean,
                second,
            ),
        )
    )


def _states(sampler: ZoneSampler, aims: Array, random: Generator) -> tuple[Array, Array, Array]:
    """Which draws were short, what was found of those, and their deficit regions if places are wanted."""
    zones, proposal = sampler.areas.tails.zones, sampler.proposal
    terms, sets = proposal.terms.shape[1], proposal.control.margin.shape[1]
    seed = random.integers(2**64, size=1, dtype=np.uint64)
    sizes = terms, sets + 1, len(zones) + 1, terms - len(zones)
    state = State(seed, np.zeros(terms, np.int32), *(np.zeros(size, np.int64) for size in sizes))
    found = np.zeros((len(aims), 6))
    sides = np.zeros((len(aims), (len(zones) + 1) * bool(sampler.areas.problem.places)), np.uint8)
    network = zones.graph, sampler.outages, proposal.mixture, proposal.control
    sample_zones(*network, np.ascontiguousarray(aims, np.int32), state, new_flow(zones.graph), found, sides)
    short = np.flatnonzero(found[:, LOSS])
    return short, found[short], sides[short, 1:]


def solve_audit(sampler: ZoneSampler, part: tuple[Parts, tuple[int, ...]], log: bool) -> Outcome:
    """How the known sets' risk is spread over the weights that the mixture gives their states, as shares of it."""
    (probed, stream), hours = part, sampler.areas.problem.hours
    if not len(probed.step):
        return Outcome(Audit.of(np.full((2, 1), np.inf), np.ones((2, 1))))
    random, need = Generator(PCG64(SeedSequence(stream))), np.sqrt(probed.score * hours[probed.step])
    picks = stratified(np.cumsum(need), _PROBES, random)
    short, found, _ = _states(sampler, np.array([probed.step, probed.number, probed.slope]).T[picks], random)
    picks, proposal, zones = picks[short], sampler.proposal, sampler.areas.tails.zones
    step, number, slope = probed.step[picks], probed.number[picks], probed.slope[picks]
    imports = zones.entering(proposal.inside) @ zones.capacity[1]
    deficit = found[:, OWN] - (proposal.inside[number] * zones.margin.T[step]).sum(axis=1) - imports[number]
    # A score is Chernoff's bound, of which a state has this share.
    share = np.exp(-sampler.outages.slopes[slope] * np.maximum(deficit, 0)) * (deficit > 0) * need[picks]
    risks = share * np.array([np.ones(len(share)), deficit])
    weights = (found[:, [LOSS, UNMET]] / found[:, [DENSITY]]).T  # as if the control were to miss them
    if not share.any():
        weights, risks = np.full((2, 1), np.inf), np.ones((2, 1))
    return Outcome(Audit.of(weights, risks / risks.sum(axis=1, keepdims=True)))


def solve_batch(sampler: ZoneSampler, batch: Batch, log: bool) -> Outcome:
    problem, proposal, random = sampler.areas.problem, sampler.proposal, Generator(PCG64(SeedSequence(batch.stream)))
    aims = proposal.aims[stratified(proposal.running, batch.size, random)]
    short, found, sides = _states(sampler, aims, random)
    extra = np.ascontiguousarray((found[:, [EXTRA_LOSS, EXTRA_UNMET]] / found[:, [DENSITY]]).T)
    moments = extra.sum(axis=1), (extra**2).sum(axis=1), extra.max(axis=1, initial=0), np.count_nonzero(extra, axis=1)
    by_step = np.array([np.bincount(aims[short, 0], row, len(problem.hours)) for row in (*extra, *extra**2)])
    tallies = {}
    if problem.places:
        inside = np.zeros((len(short), problem.vertices), np.bool_)
        inside[:, sampler.areas.tails.zones.vertex] = sides
        values = found[:, [LOSS, UNMET]] / found[:, [DENSITY]] / [1, problem.scale]
        tallies = locate(problem.places, inside, np.hstack([values, values**2]))
    return Outcome(Drawn(np.array(moments, float).T, by_step, tallies))
