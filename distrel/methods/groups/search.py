"""The search over groups that clash.

Steps of a profile share one listing, made at their lowest injections. The band of steps that holds the most of the
gap is worked on next: listed deeper if that would help, and otherwise halved.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import wants_exact
from ..cuts import recall_plate
from ..details import Details, Tally, add_tallies
from ..search import GROUP_LOG, Findings, Memory, Search, Task
from .bounds import PlacedRisk, RoundBounds, solve_bounds
from .kernels.table import GroupTable
from .rounds import Rounds
from .tasks import GroupListing, Roots, solve_roots, solve_singles

SINGLES, ROOTS, BOUNDS, IDLE = range(4)

_NEGLIGIBLE = 0.01  # once the open part is this share of the gap, the rest is overlap, which listing cannot close
_SMALLEST_THRESHOLD = 1e-280  # below it, products of probabilities underflow
_LOYALTY = 4.0  # another band must hold this much more of the gap, since returning to one means listing it again
_SECONDS_AN_EDGE = 2e-5  # for the base flow and the single outages


@stored("GroupBand")
@dataclass
class GroupBand:
    steps: Array
    listing: float = math.inf  # the lowest threshold of a finished round, which `gap` and `open` are from
    gap: Array = field(default_factory=lambda: np.full(2, math.inf))
    open: Array = field(default_factory=lambda: np.full(2, math.inf))


@stored("GroupMemory")
@dataclass
class GroupMemory:
    bands: list[GroupBand]
    current: int = 0
    phase: int = IDLE
    rounds: Rounds | None = None  # of the current band
    groups: int = 0
    effort: float = 0.0  # roughly seconds, from counts
    listings: int = 0  # how many base flows there have been
    high: Array | None = None  # [2, steps]: this method's own upper bounds
    places: PlacedRisk | None = None


class GroupSearch(Search):
    def __init__(self, problem: Problem, options: Options, memory: Memory) -> None:
        self.problem, self.options = problem, options
        _, self.bounds = recall_plate(problem, memory)
        self.memory = memory.recall(GroupMemory, lambda: GroupMemory([GroupBand(np.arange(len(problem.hours)))]))
        self.shared = memory
        self.listing: GroupListing | None = None

    def _scale(self) -> Array:
        """What each metric's gap is measured against."""
        low, high = self.bounds.low @ self.problem.hours, self.bounds.high @ self.problem.hours
        return np.maximum(np.where(low > 0, low, high), 1e-300)

    def _gap(self, steps: Array | slice) -> Array:
        high = self.bounds.high if self.memory.high is None else self.memory.high
        return np.maximum(high - self.bounds.low, 0)[:, steps] @ self.problem.hours[steps]

    def own_width(self) -> float:
        """The relative half-width with this method's upper bounds alone."""
        return float((self._gap(slice(None)) / self._scale()).max() / 2) if self.memory.high is not None else math.inf

    def _next_move(self, band: GroupBand) -> str:
        """One of "list", "halve" and "", for a band that nothing helps."""
        if band.listing == math.inf:
            return "list"
        hours, scale = self.problem.hours[band.steps].sum(), self._scale()
        gap, open_ = self._gap(band.steps) / scale, band.open * hours / scale
        mismatch = gap - band.gap * hours / scale
        can_list = (open_ > _NEGLIGIBLE * gap).any() and band.listing > _SMALLEST_THRESHOLD
        if len(band.steps) > 1 and gap.any() and (not can_list or mismatch.max() > np.minimum(open_, gap).max()):
            return "halve"
        return "list" if can_list and gap.any() else ""

    def _choose_band(self) -> int | None:
        memory, scale = self.memory, self._scale()
        if memory.rounds and memory.rounds.listing > memory.bands[memory.current].listing:  # still catching up
            return memory.current
        gaps = np.array([(self._gap(band.steps) / scale).max() for band in memory.bands])
        gaps[memory.current] *= _LOYALTY
        return next((int(i) for i in np.argsort(-gaps, kind="stable") if self._next_move(memory.bands[i])), None)

    @property
    def is_spent(self) -> bool:
        return self.memory.phase == IDLE and self._choose_band() is None

    def next_effort(self) -> float:
        rounds = self.memory.rounds
        return rounds.forecast()[1] if rounds else _SECONDS_AN_EDGE * self.problem.edges

    def _halve(self, number: int) -> None:
        """A half with the same lowest injections keeps what the whole had."""
        band, problem = self.memory.bands[number], self.problem
        least = problem.envelope(band.steps)[0]
        halves = [GroupBand(steps) for steps in problem.halves(band.steps)]
        halves.sort(key=lambda half: not np.array_equal(problem.envelope(half.steps)[0], least))
        if np.array_equal(problem.envelope(halves[0].steps)[0], least):
            halves[0] = GroupBand(halves[0].steps, band.listing, band.gap, band.open)
        elif number == self.memory.current:
            self.memory.rounds = None
        self.memory.bands[number] = halves[0]
        self.memory.bands.append(halves[1])

    def advance(self) -> None:
        memory = self.memory
        while (number := self._choose_band()) is not None:
            catching_up = (
                memory.rounds and number == memory.current and memory.rounds.listing > memory.bands[number].listing
            )
            if not catching_up and self._next_move(memory.bands[number]) == "halve":
                self._halve(number)
            elif number == memory.current and memory.rounds:
                memory.rounds.deepen()
                memory.phase = ROOTS
                return
            else:
                memory.current, memory.rounds, memory.phase = number, None, SINGLES
                return

    def pending(self) -> list[Task]:
        memory, problem, rounds = self.memory, self.problem, self.memory.rounds
        if memory.phase == IDLE:
            return []
        if rounds is None:
            part = memory.bands[memory.current].steps, memory.listings
            return [Task(solve_singles, problem, part, self.next_effort(), log=GROUP_LOG)]
        if memory.phase == BOUNDS:
            return [Task(solve_bounds, problem, (rounds.base, rounds.sums, rounds.cuts), 1e-6 * problem.edges)]
        if self.listing is None or self.listing.table.members is not rounds.columns[0]:
            self.listing = GroupListing(problem, rounds.base, GroupTable(*rounds.columns))
        thresholds, band = rounds.thresholds, memory.listings - 1
        return [
            Task(
                solve_roots, self.listing, Roots(int(a), int(b), int(r), int(m), thresholds, band), cost, log=GROUP_LOG
            )
            for a, b, r, m, cost in rounds.shares
        ]

    def merge(self, task: Task, result: Any) -> None:
        memory, rounds = self.memory, self.memory.rounds
        if rounds is None:
            memory.rounds, memory.phase, memory.listings = Rounds.first(*result), ROOTS, memory.listings + 1
            memory.groups, memory.effort = memory.groups + memory.rounds.listed, memory.effort + result[-1]
        elif memory.phase == ROOTS:
            rounds.merge(result)
            memory.groups, memory.effort = memory.groups + result.new, memory.effort + result.effort
            memory.phase = ROOTS if rounds.shares else BOUNDS
        else:
            found, cuts = result
            if memory.current == 0:  # the band of the highest demands, for the sampler
                self.shared.replace(cuts)
            rounds.cuts, memory.phase = [], IDLE
            self._narrow(rounds, found)

    def _narrow(self, rounds: Rounds, found: RoundBounds) -> None:
        memory, base, band = self.memory, rounds.base, self.memory.bands[self.memory.current]
        high = np.full(self.bounds.high.shape, math.inf) if memory.high is None else memory.high
        # Unmet demand is convex in the demands and 0 without them, so it falls at least in proportion.
        scaled = found.high[:, None] * [np.sign(base.shares), base.shares]
        high[:, base.steps] = np.minimum(high[:, base.steps], scaled)
        self.bounds.narrow(found.low, high)
        memory.high = high
        if rounds.listing <= band.listing:
            band.listing, band.gap, band.open = rounds.listing, found.gap, found.open
        if found.places and (memory.places is None or found.places.unplaced[0] < memory.places.unplaced[0]):
            memory.places = found.places
        memory.effort += _SECONDS_AN_EDGE / 10 * self.problem.edges

    def is_located(self) -> bool:
        places = self.memory.places
        if not self.problem.places:
            return True
        return places is not None and bool(places.unplaced[0] <= 2 * self.options.tolerance * self.bounds.high[0, 0])

    def findings(self) -> Findings:
        exact = self.bounds.exact and not self.problem.has_tables
        work = Counter(groups=self.memory.groups)
        return Findings(
            self.bounds.metrics(self.problem, {}),
            exact,
            exact or (self.is_located() and not wants_exact(self.problem, self.options)),
            work,
        )

    def details(self) -> Details:
        problem, places = self.problem, self.memory.places
        details = self.bounds.details(problem, {}, np.array([1.0, problem.ceiling]))
        if places and problem.places:
            # The row for everywhere holds the part of each upper bound that is accounted for.
            everywhere = np.array([[len(problem.places.exit) + len(problem.places.start)]])
            accounted = self.bounds.high[:, 0] / [1, problem.scale] - places.unplaced
            tallies = dict(places.tallies)
            add_tallies(tallies, {"places": Tally(everywhere, np.tile(accounted, 2)[None])})
            details.tallies = {
                name: Tally(tally.keys, np.hstack([tally.values, 0 * tally.values[:, :2]]))
                for name, tally in tallies.items()
            }
        return details

    def describe(self) -> tuple[str, str]:
        line = f"repaired {self.memory.groups:,} groups of outages"
        if len(self.problem.hours) > 1:
            line += f", in {len(self.memory.bands):,} band{'s' * (len(self.memory.bands) > 1)} of steps"
        return "groups", line
