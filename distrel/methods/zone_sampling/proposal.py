"""The mixture that the sampler draws from, and the control that it subtracts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ..zones.family import LIKELY_SETS
from ..zones.kernels.sets import SCORE
from ..zones.tails import Tails, tail_of
from ..zones.tasks import Areas
from .kernels import DisjointSets, Outages, ZoneMixture

UNTILTED = 0.1  # of the draws, which caps every weight
_CONTROL_CELLS = 2048  # rounding then leaves a percent or two of a set's risk to the sample


@stored("Parts")
@dataclass(frozen=True)
class Parts:
    """A priority sample of the sets at each step. A score also stands for those like it that were passed over."""

    step: Array
    number: Array
    slope: Array
    score: Array

    @staticmethod
    def of(areas: Areas, steps: Array, width: int, negligible: float, per_mean: float, seed: int) -> Parts:
        # In a list of likely sets, each must also serve those near it, which meet the conditions where it does not.
        power = 0.5 if areas.family.kind == LIKELY_SETS else 1.0
        listed = areas.whole.rate(steps, width, np.full(len(steps), negligible), per_mean, power, seed)
        step, place = np.nonzero(listed.values[:, :, SCORE])
        score = np.maximum(listed.values[step, place, SCORE], listed.passed_over[step])
        number, slope = listed.number[step, place], listed.slope[step, place].astype(np.uint8)
        return Parts(steps[step].astype(np.int32), number, slope, score)

    @staticmethod
    def joined(parts: list[Parts]) -> Parts:
        return Parts(*(np.concatenate(column) for column in zip(*(vars(each).values() for each in parts), strict=True)))


def outages_of(tails: Tails) -> Outages:
    zones = tails.zones
    running = np.cumsum([tails.tilt(slope)[0] for slope in tails.slopes], axis=1)
    running -= np.pad(running, ((0, 0), (1, 0)))[:, zones.levels.start[zones.factor]]
    network = np.ascontiguousarray(zones.margin.T), zones.capacity[1].copy()
    return Outages(zones.first, zones.levels.start, zones.drop, running, tails.slopes, *network, *zones.plants)


class ZoneProposal:
    def __init__(self, areas: Areas, parts: Parts) -> None:
        problem, tails, zones = areas.problem, areas.tails, areas.tails.zones
        self.inside = areas.family.inside(np.arange(len(areas.family.sets)), len(zones))
        self.terms, hours = zones.terms_of(self.inside), problem.hours
        cumulant = np.einsum("st,tj->sj", self.terms, tails.cumulant)[parts.number, parts.slope]
        for zone, outage, size in zip(*zones.plants, strict=True):
            rise = tails.slopes[parts.slope] * size[parts.step] * self.inside[parts.number, zone]
            cumulant += np.logaddexp(np.log1p(-outage), np.log(outage) + rise)
        risks = np.bincount(parts.number, parts.score * hours[parts.step], len(self.terms))
        controlled = self._packing(np.zeros_like(risks) if problem.has_tables else risks)
        self.control, self.mean = self._control(tails, controlled)

        tilted = parts.score * hours[parts.step]
        risky = np.sqrt(np.bincount(parts.step, parts.score, len(hours)) + 1e-300) * hours
        untilted = (hours / hours.sum() + risky / risky.sum()) / 2 * (UNTILTED if len(tilted) else 1)
        tilted *= (1 - UNTILTED) / max(tilted.sum(), 1e-300)
        self.running = np.cumsum(np.append(untilted, tilted))
        self.aims = np.vstack(
            [
                np.arange(len(hours))[:, None] * [1, 0, 0] - [0, 1, 0],
                np.array([parts.step, parts.number, parts.slope]).T,
            ]
        ).astype(np.int32)
        self.mixture = ZoneMixture(
            untilted / hours,
            np.searchsorted(parts.step, np.arange(len(hours) + 1)),
            parts.number,
            parts.slope,
            np.log(np.maximum(tilted / hours[parts.step], 1e-320)) - cumulant,
            np.append(0, np.cumsum(self.terms.sum(axis=1))),
            np.nonzero(self.terms)[1].astype(np.int32),
        )

    def _packing(self, risks: Array) -> Array:
        """The riskiest sets that have no term in common."""
        taken, chosen = np.zeros(self.terms.shape[1], np.bool_), []
        for number in np.argsort(-risks, kind="stable")[: np.count_nonzero(risks)]:
            if not (taken & self.terms[number]).any():
                taken |= self.terms[number]
                chosen.append(number)
        return np.array(chosen, np.int64)

    def _control(self, tails: Tails, sets: Array) -> tuple[DisjointSets, Array]:
        """With its mean, [2, steps]."""
        zones, steps = tails.zones, tails.zones.margin.shape[1]
        owner, grids = np.full(self.terms.shape[1], len(sets)), np.ones(len(sets) + 1, np.int64)
        margin, safe, unmet = np.zeros((steps, len(sets)), np.int64), np.zeros(steps), np.zeros(steps)
        for row, (inside, terms) in enumerate(zip(self.inside[sets], self.terms[sets], strict=True)):
            imports, reach = zones.entering(inside) @ zones.capacity[1], int(tails.reach(terms[None])[0])
            margin[:, row], owner[terms] = zones.margin[inside].sum(axis=0) + imports, row
            grids[row] = grid = tails.grid * (reach // (_CONTROL_CELLS * tails.grid) + 1)
            risks = tail_of(zones, np.flatnonzero(terms[zones.term]), grid, reach // grid + 2, False).beyond(
                margin[:, row]
            )
            with np.errstate(divide="ignore"):
                safe, unmet = safe + np.log1p(-risks[0]), unmet + risks[1]
        grid_of_level = grids[owner[zones.term[zones.factor]]]
        return DisjointSets(owner, zones.drop // grid_of_level * grid_of_level, margin), np.array(
            [-np.expm1(safe), unmet]
        )
