"""Finds the cuts that hold the risk, and builds the source of states that aims at them.

The whole network and each node alone are rated first. Then come a few rounds of states, many of them with far more out
than usual. Their deficit regions show further cuts. Those states are then thrown away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..flow.jit import Array
from ..flow.regions import Regions
from ..flow.sets import Sets
from ..model.stored import stored
from ..systems.arrays import States
from ..systems.systems import Systems
from .cuts import MOST_BLOCKS, Aims, CutRater, aims_of, blocks_by_risk
from .kernels.draw import Mixture, Tilts
from .states import StateSource, slopes_for, tilts_of, variables_of
from .tilts import BROAD, broad_tilts, tilts_to_the_largest

MOST_REGIONS = 30_000
"""That are noted in one batch."""
MOST_AIMED = 2  # systems whose cuts are rated. Any further ones lie between these.
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 6
_EVIDENCE, _STRONGER = 100, 3  # short states that scouting must have seen; until then its tilts grow by this factor
_NEWS = 0.2  # scouting goes on while a round's new small cuts hold this share of the risk
_RATING_SECONDS = 0.1  # for the small cuts of a round
_SMALL_CUT, _LARGE_CUTS = 4, 24
"""Cuts around more nodes with supplies than the first overlap a great deal, and each slows every weight. So a round
adds only the second number of them, for each way of judging."""
_MOST_CELLS = 4_000_000  # cuts times blocks of steps
_UNTILTED, _BROAD, _BROAD_IN_SCOUTING = 0.12, 0.08, 0.6  # shares of the draws. The cuts have the rest.
_IF_UNSEEN = 2.5  # times the first two
_ANY_STEP = 0.1  # of the broad draws, for steps whose risk is underrated; as many again go by the demand


@stored("Scouted")
@dataclass
class Scouted:
    """A cut's *kind* says in which system it was found, and at which credit for storage."""

    cuts: list[list] = field(default_factory=list)  # in the order of their rating: a kind, and its cuts
    rounds: int = 0
    strength: float = 1.0
    short: int = 0
    is_over: bool = False


class Sighting(NamedTuple):
    """The parts of deficit regions in a batch of states."""

    regions: Sets
    kind: Array
    weight: Array  # of each one's state
    unmet: Array
    short: int  # states

    @staticmethod
    def of(states: States, found: Sequence[Regions], vertices: Sequence[int], credits: int, short: int) -> Sighting:
        """From each system's regions. Any vertex beyond the system's own `vertices` is the judge's, and is left out."""
        sets, labels, unmet = [], [], []
        for number, (regions, own) in enumerate(zip(found, vertices, strict=True)):
            count = regions.used[0]
            vertex = regions.vertex[: regions.start[count]]
            sets.append(Sets(np.append(0, np.cumsum(vertex < own))[regions.start[: count + 1]], vertex[vertex < own]))
            labels.append(regions.labels[:count] + [0, number * credits])
            unmet.append(regions.unmet[:count])
        row, kind = np.concatenate(labels).T
        return Sighting(Sets.joined(sets), kind, states.weight[row], np.concatenate(unmet), short)


def _first_cuts(rater: CutRater, most: int) -> Sets:
    """Return the whole network, and up to `most` of the largest loads, each by itself."""
    demand = rater.inflows.demand
    whole = Sets.of([np.arange(1, len(demand))])
    if len(demand) <= 2:
        return whole
    loads = np.argsort(-demand, kind="stable")[: np.count_nonzero(demand)]
    alone = Sets(np.arange(len(loads) + 1), loads.astype(np.int32))
    affordable = int(np.searchsorted(np.cumsum(rater.seconds(alone)), _RATING_SECONDS * 4))
    return Sets.joined([whole, alone.take(np.arange(min(affordable, most)))])


class Scout:
    """`credits` are the shares of the stores' output that count as firm supply, in each way of judging a state.

    `further_tilts` is [tilts, levels]: probabilities. They get more of the draws if the judge `has_unseen_losses`,
    which no cut shows.
    """

    def __init__(
        self,
        systems: Systems,
        memory: Scouted,
        credits: Sequence[float] = (0.0,),
        further_tilts: Array | None = None,
        has_unseen_losses: bool = False,
    ) -> None:
        self.systems, self.memory, self.credits = systems, memory, credits
        self.has_unseen_losses = has_unseen_losses
        self.aimed = range(min(len(systems.systems), MOST_AIMED))
        self.variables, problem = variables_of(systems), systems.variables
        if further_tilts is None:
            further_tilts = tilts_to_the_largest(problem, ~problem.is_supply, self.variables.missing[problem.bottom])
        self.further_tilts = further_tilts[(further_tilts != problem.levels.probability).any(axis=1)]
        self.rated = 0  # entries of the memory's cuts
        self.latest: dict[object, tuple[Aims, StateSource]] = {}

    @cached_property
    def raters(self) -> list[CutRater]:
        """One for each kind of cut."""
        systems, steps = self.systems, len(self.systems.hours)
        series = [systems.factors_by_column(number) for number in self.aimed]
        block_start = np.arange(steps + 1)
        if steps > MOST_BLOCKS:
            rough = CutRater(systems, self.aimed[0], 0.0, self.variables, series[0], np.array([0, steps]))
            rough.rate(_first_cuts(rough, _MOST_CELLS // MOST_BLOCKS), self.aimed_tilts)
            block_start = blocks_by_risk(rough.step_shares())
        return [
            CutRater(systems, number, credit, self.variables, own, block_start)
            for number, own in zip(self.aimed, series, strict=True)
            for credit in self.credits
        ]

    @cached_property
    def slopes(self) -> Array:
        return slopes_for(self.variables)

    @cached_property
    def aimed_tilts(self) -> Tilts:
        return tilts_of(self.variables, self.variables.chance[None], self.slopes)

    def _rate_new_cuts(self) -> None:
        if not self.memory.cuts:
            for kind, rater in enumerate(self.raters):
                self.memory.cuts.append([kind, _first_cuts(rater, self._room() // (2 * len(self.raters)))])
        for kind, cuts in self.memory.cuts[self.rated :]:
            self.raters[kind].rate(cuts, self.aimed_tilts)
        self.rated = len(self.memory.cuts)

    def _room(self) -> int:
        return max(_MOST_CELLS // self.raters[0].blocks - sum(len(cuts) for _, cuts in self.memory.cuts), 0)

    def _unknown_cuts(self, sighting: Sighting, kind: int) -> Sets:
        """The regions of this kind that are not rated yet. Those that added most to the variance come first."""
        known = Sets.joined([cuts for own, cuts in self.memory.cuts if own == kind])
        rows = np.flatnonzero(sighting.kind == kind)
        found, weight, unmet = sighting.regions.take(rows), sighting.weight[rows], sighting.unmet[rows]
        _, first, which = np.unique(Sets.joined([known, found]).codes(), return_index=True, return_inverse=True)
        added = weight / (weight.sum() or 1) + weight * unmet / ((weight * unmet).sum() or 1)
        variance = np.bincount(which[len(known) :], added**2, len(first))
        order = first[np.argsort(-variance, kind="stable")] - len(known)
        return found.take(order[order >= 0])

    def add_cuts(self, sighting: Sighting) -> float:
        """Rate the new cuts that matter most. Returns the largest share of a kind's risk that the small ones hold."""
        self._rate_new_cuts()
        news = 0.0
        for kind, rater in enumerate(self.raters):
            cuts, inflows = self._unknown_cuts(sighting, kind), rater.inflows
            head = np.repeat(np.arange(len(inflows.demand)), np.diff(inflows.start))
            has_units = np.bincount(head, (inflows.site >= 0) & (inflows.tail == 0), len(inflows.demand)) > 0
            is_small = np.diff(np.append(0, np.cumsum(has_units[cuts.vertices]))[cuts.start]) <= _SMALL_CUT
            small = np.flatnonzero(is_small)
            small = small[np.cumsum(rater.seconds(cuts)[small]) <= _RATING_SECONDS / len(self.raters)]
            for chosen in (np.flatnonzero(~is_small)[:_LARGE_CUTS], small):
                before = rater.step_risk.sum(axis=1)
                if len(kept := chosen[: self._room() // len(self.raters)]):
                    self.memory.cuts.append([kind, cuts.take(kept)])
                    self._rate_new_cuts()
            news = max(news, float((1 - (before + 1e-300) / (rater.step_risk.sum(axis=1) + 1e-300)).max()))
        return news

    def end_round(self, sighting: Sighting) -> None:
        memory, news = self.memory, self.add_cuts(sighting)
        memory.rounds, memory.short = memory.rounds + 1, memory.short + sighting.short
        if memory.short < _EVIDENCE:
            memory.strength *= _STRONGER
        is_settled = memory.short >= _EVIDENCE and news < _NEWS
        memory.is_over = memory.rounds >= (_FEWEST_ROUNDS if is_settled else _MOST_ROUNDS)

    def _broad_tilts(self, is_scouting: bool) -> Array:
        """[tilts, levels]. After scouting, only the milder ones are kept."""
        hours = self.systems.hours
        chance = max(float((rater.step_risk[0] / hours).max()) for rater in self.raters)
        tilts = broad_tilts(self.systems.variables, self.memory.strength, 1e-3 * (min(chance, 1) or 1e-9))
        tilts = np.vstack([tilts[: BROAD if is_scouting else 3], self.further_tilts])
        is_tilted = ~np.isclose(tilts, tilts[0], rtol=1e-9, atol=0).all(axis=1)
        return np.vstack([tilts[0], tilts[is_tilted]])

    @cached_property
    def _by_demand(self) -> Array:
        """Chances of the steps that rise steeply with their demand less their supply."""
        inflows, hours = self.raters[0].inflows, self.systems.hours
        is_own, columns = inflows.tail == 0, len(inflows.series)
        supply, load = np.bincount(inflows.column[is_own], inflows.amount[is_own], 2 * columns).reshape(2, columns)
        by_step = np.zeros((2, inflows.series.shape[1]))
        for column in np.flatnonzero((supply != 0) | (load != 0)):
            by_step += np.outer([supply[column] if column else 0, load[column]], inflows.series[column])
        reserve = (by_step[0] + np.outer(inflows.load_factors, by_step[1])).ravel()
        rank = np.searchsorted(np.sort(-reserve), -reserve, "right")
        chances = hours * (rank / len(rank)) ** 10
        return chances / chances.sum()

    def source(self, weights: Sequence[float] = ()) -> StateSource:
        """`weights` share the aimed draws among the credits, which otherwise get equal shares."""
        self._rate_new_cuts()
        key = self.rated, self.memory.rounds, tuple(weights)
        if key not in self.latest:
            aims = aims_of(self.raters, [*(weights or [1.0] * len(self.credits))] * len(self.aimed))
            self.latest = {key: (aims, self._source(aims, not self.memory.is_over))}
        return self.latest[key][1]

    def broader_source(self) -> StateSource:
        """Return the latest source, with the stronger tilts and the larger share of them that scouting has."""
        ((aims, _),) = self.latest.values()
        return self._source(aims, True)

    def _source(self, aims: Aims, is_scouting: bool) -> StateSource:
        hours, broad = self.systems.hours, self._broad_tilts(is_scouting)
        tilted = _BROAD_IN_SCOUTING if is_scouting else _BROAD
        more = _IF_UNSEEN if self.has_unseen_losses and not is_scouting else 1
        shares = more * np.append(_UNTILTED, np.full(len(broad) - 1, tilted / max(len(broad) - 1, 1)))
        when = _ANY_STEP * (hours / hours.sum() + self._by_demand)
        if aims.step_chance.any():
            root = np.sqrt(aims.step_chance * hours)
            when += (1 - 2 * _ANY_STEP) * (aims.step_chance + root / root.sum()) / 2
        chances = np.column_stack([shares.sum() * when / when.sum(), (1 - shares.sum()) * aims.step_chance])
        # The raters number their tilts with one broad tilt before the slopes.
        own = aims._replace(tilt=np.maximum(aims.tilt, 1) + len(broad) - 1)[1:]
        mixture = Mixture(chances / chances.sum(), hours, shares / shares.sum(), *own)
        return StateSource(self.variables, tilts_of(self.variables, broad, self.slopes), mixture)
