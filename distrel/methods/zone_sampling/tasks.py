"""The tasks of the sampler of zones: listing the sets to aim at, auditing the mixture, and batches of states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.max_flow import new_flow
from ...sources.audit import Audit
from ...sources.tilts import stratified
from ..details import locate
from ..sampling.batches import Batch
from ..sampling.residuals import ResidualSums
from ..search import Outcome
from ..zones.tasks import Areas
from .kernels import Outages, draw_zones, judge_zones, weigh_zones
from .proposal import Parts, ZoneProposal

_PROBED = 3  # sets at a step, for the audit
_PROBED_IN_ALL = 4000  # so that a study of few steps gets more at each
_DEEPER = 100  # the audit looks at sets this much less likely than the least that gets a tilt
_PROBES = 8000  # states, so that a few in a thousand of the risk show


@dataclass(frozen=True, eq=False)
class ZoneSampler:
    areas: Areas
    outages: Outages
    proposal: ZoneProposal


class SetListing(NamedTuple):
    steps: Array
    width: int  # sets to aim at, at each
    negligible: float
    per_mean: float
    stream: tuple[int, ...]


class ShortStates(NamedTuple):
    row: Array  # of each, among all that were drawn
    outage: Array  # [states, terms]
    unmet: Array
    foretold: Array  # the control's unmet demand
    weight: Array
    regions: Array  # [states, zones], if places are wanted


def solve_listing(areas: Areas, listing: SetListing, log: bool) -> Outcome:
    """Two independent samples of the sets: to aim at, and to audit that with."""
    first, second = (int(seed) | 1 for seed in SeedSequence(listing.stream).generate_state(2, np.uint64))
    steps = len(areas.problem.hours)
    aimed = Parts.of(areas, listing.steps, listing.width, listing.negligible, listing.per_mean, first)
    width = max(_PROBED, _PROBED_IN_ALL // steps)
    probed = Parts.of(areas, listing.steps, width, listing.negligible / _DEEPER, listing.per_mean, second)
    return Outcome((aimed, probed))


def _short_states(sampler: ZoneSampler, aims: Array, random: Generator) -> ShortStates:
    """Draw and judge a state for each aim, and weigh those that are short."""
    zones, proposal, outages = sampler.areas.tails.zones, sampler.proposal, sampler.outages
    count, terms, sets, step = len(zones), proposal.terms.shape[1], proposal.control.margin.shape[1], aims[:, 0]
    drawn, seed = np.zeros((len(aims), terms + sets + 1), np.int64), random.integers(2**64, size=1, dtype=np.uint64)
    aims = np.ascontiguousarray(aims, np.int32)
    draw_zones(outages, proposal.mixture, proposal.control, aims, seed, np.zeros(terms, np.int32), drawn)

    injections, unmet = np.zeros((len(aims), count + 1), np.int64), np.zeros(len(aims), np.int64)
    injections[:, 1:] = outages.margin[step] - drawn[:, :count]
    has_regions = sampler.areas.problem.places is not None
    regions = np.zeros((len(aims) if has_regions else 0, count + 1), np.uint8)
    capacities = np.ascontiguousarray(outages.capacity - drawn[:, count:terms])
    judge_zones(zones.graph, new_flow(zones.graph), capacities, injections, unmet, regions)

    short = np.flatnonzero(unmet)
    drawn, step, weight = drawn[short], step[short].astype(np.int64), np.zeros(len(short))
    weigh_zones(proposal.mixture, outages.slopes, step, drawn, weight)
    foretold = np.maximum(drawn[:, terms:-1] - proposal.control.margin[step], 0).sum(axis=1)
    regions = regions[short, 1:] if has_regions else regions
    return ShortStates(short, drawn[:, :terms], unmet[short], foretold, weight, regions)


def solve_audit(sampler: ZoneSampler, part: tuple[Parts, tuple[int, ...]], log: bool) -> Outcome:
    """How the known sets' risk is spread over the weights that the mixture gives their states, as shares of it."""
    (probed, stream), hours = part, sampler.areas.problem.hours
    if not len(probed.step):
        return Outcome(Audit.of(np.full((2, 1), np.inf), np.ones((2, 1))))
    random, need = Generator(PCG64(SeedSequence(stream))), np.sqrt(probed.score * hours[probed.step])
    chosen = stratified(np.cumsum(need), _PROBES, random)
    short = _short_states(sampler, np.array([probed.step, probed.number, probed.slope]).T[chosen], random)
    chosen, proposal, zones = chosen[short.row], sampler.proposal, sampler.areas.tails.zones
    step, number, slope = probed.step[chosen], probed.number[chosen], probed.slope[chosen]
    imports = zones.entering(proposal.inside) @ zones.capacity[1]
    own_outage = (proposal.terms[number] * short.outage).sum(axis=1)
    deficit = own_outage - (proposal.inside[number] * zones.margin.T[step]).sum(axis=1) - imports[number]
    # A score is Chernoff's bound, of which a state has this share.
    share = np.exp(-sampler.outages.slopes[slope] * np.maximum(deficit, 0)) * (deficit > 0) * need[chosen]
    risks = share * np.array([np.ones(len(share)), deficit])
    weights = np.array([short.weight, short.weight * short.unmet])  # as if the control were to miss them
    if not share.any():
        weights, risks = np.full((2, 1), np.inf), np.ones((2, 1))
    return Outcome(Audit.of(weights, risks / risks.sum(axis=1, keepdims=True)))


def solve_batch(sampler: ZoneSampler, batch: Batch, log: bool) -> Outcome:
    problem, proposal, random = sampler.areas.problem, sampler.proposal, batch.random()
    aims = proposal.aims[stratified(proposal.running, batch.size, random)]
    short = _short_states(sampler, aims, random)
    weighted = np.array([short.foretold == 0, short.unmet - short.foretold]) * short.weight
    sums = ResidualSums.of(batch.size, weighted, aims[short.row, 0], len(problem.hours))
    if problem.places:
        inside = np.zeros((len(short.row), problem.vertices), np.bool_)
        inside[:, sampler.areas.tails.zones.vertex] = short.regions
        values = np.column_stack([short.weight, short.weight * short.unmet / problem.scale])
        sums.tallies = locate(problem.places, inside, np.hstack([values, values**2]))
    return Outcome(sums)
