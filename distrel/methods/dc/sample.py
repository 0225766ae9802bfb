"""Samples what the voltage law adds to the transport model's risk, beyond what single outages show."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...judges.dc.kernels.shedding import GAP
from ...judges.dc.states import Solver, picks_of
from ...judges.transport.states import state_seconds, step_seconds, unmet_in
from ...model.stored import stored
from ...sources.states import StateSource, broad_source
from ...sources.tilts import broad_tilts
from ...systems.arrays import States
from ..cuts import chance_of_any
from ..details import Tallies, add_tallies
from ..sampling.interval import reach, shared_out
from ..search import Outcome, Task
from .places import locate_marks

TRIAL, SINGLES, PILOT, MAIN = range(4)
_TRIAL_STATES = 24  # show what a state costs
_MOST_SINGLES, _A_SINGLE = (
    40_000,
    0.25,
)  # more would take longer than the states that they save; each one's cost, in states
_PILOT_SECONDS, _FEWEST, _PLENTY = 0.3, 400, 20_000  # of the pilot, and of the first round
_BATCH_SECONDS, _BATCH_CELLS = 0.3, 4e7  # the second is of states times places, where they are marked
_PILOT_SHARES, _SHARES = (0.4, 0.2, 0.15, 0.25), (0.35, 0.06, 0.02, 0.04)  # no tilt; more links, supplies, or both out
_SHARES_IF_SECURE = (0.05, 0.25, 0.1, 0.2)  # where most states have one outage at most, and so nothing to add
_LARGE_IN_THE_PILOT, _LARGE = 0.12, 0.03  # of the draws, for the tilts toward several large outages at once
_FEWEST_HITS, _LIKELIEST = 2, 0.7  # that a level needs to get a tilt, and its most chance under that
_EVEN, _STEEP = 0.3, 6  # the share of the draws for all steps alike; the pilot's power of a band's rank in demand
_LEVERAGE = 3  # times its capacity: what a line's outage may shed, by pushing flow onto a weaker one
_UNSEEN = 2  # times a typical residual, for one of a kind that has not come up


@stored("Sums")
@dataclass
class Sums:
    """Of weighted residuals. The first axis is the metric's."""

    size: int = 0
    moments: Array = field(default_factory=lambda: np.zeros((2, 4)))  # sum, squares, sizes, and sizes times themselves
    largest: Array = field(default_factory=lambda: np.zeros(2))
    by_step: Array | float = 0.0  # [4, steps]: the sums, or the pilot's sizes; then the squares
    by_level: Array | float = 0.0  # [2, levels]: of the sizes, for the pilot
    tallies: Tallies = field(default_factory=dict)
    seconds: float = 0.0

    def add(self, other: Sums) -> None:
        for name in ("size", "moments", "by_step", "by_level", "seconds"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.largest = np.maximum(self.largest, other.largest)
        add_tallies(self.tallies, other.tallies)


@stored("DifferenceMemory")
@dataclass
class DifferenceMemory:
    stage: int = TRIAL
    cost: float = 0.0  # of a state: roughly seconds
    singles: list[Array] = field(default_factory=list)  # in pieces, [2 models, levels and then the intact state]
    pilot: Sums = field(default_factory=Sums)
    sums: Sums = field(default_factory=Sums)
    sizes: list[int] = field(default_factory=list)  # of the batches still to come in this round
    batches: int = 0


class Control(NamedTuple):
    """By model, DC first. The last level is the intact state's."""

    is_fatal: Array  # [2, levels + 1]
    effect: Array  # [levels + 1]: on the difference in shedding


@dataclass(frozen=True, eq=False)
class Sampler:
    solver: Solver
    source: StateSource
    control: Control | None
    is_located: bool


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int
    is_pilot: bool


def solve_singles(solver: Solver, levels: Array, log: bool) -> Outcome:
    """A top level, and one past the last, stand for the intact state."""
    is_out = ~np.isin(levels, np.append(solver.systems.variables.top, len(solver.systems.variables.owner)))
    count = int(is_out.sum())
    rows = np.arange(count + 1), np.zeros(count + 1, np.int64), np.ones(count + 1)
    states = States(np.append(0, np.arange(count + 1)), levels[is_out].astype(np.int32), *rows)
    losses = [solver.solve(picks_of(solver.systems, states)).losses, unmet_in(solver.systems, states)[0][:, 0]]
    return Outcome(np.array(losses)[:, np.cumsum(is_out) * is_out])


def solve_batch(sampler: Sampler, batch: Batch, log: bool) -> Outcome:
    systems, size, control = sampler.solver.systems, batch.size, sampler.control
    states = sampler.source.draw(size, Generator(PCG64(SeedSequence(batch.stream))))
    solved = sampler.solver.solve(picks_of(systems, states), is_marked=sampler.is_located and not batch.is_pilot)
    losses, transport = solved.losses, np.zeros(size)
    short, level = np.flatnonzero(losses), states.level[: states.start[-1]]
    # The transport model never sheds more, so it needs solving only where the DC flow sheds.
    transport[short] = unmet_in(systems, states._replace(state=short, step=states.step[short]))[0][:, 0]
    residual, row = (
        np.array([1.0 * (losses > 0) - (transport > 0), losses - transport]),
        np.repeat(np.arange(size), np.diff(states.start)),
    )
    if control:
        fatal = [(np.bincount(row, own[level], size) > 0) | own[-1] for own in control.is_fatal]
        residual -= [1.0 * fatal[0] - fatal[1], control.effect[-1] + np.bincount(row, control.effect[level], size)]
    residual[1] *= np.abs(residual[1]) > GAP * systems.most_demand
    weighted = residual * states.weight
    sizes, steps = np.abs(weighted), len(systems.hours)
    sums = Sums(
        size,
        np.array([each.sum(axis=1) for each in (weighted, weighted**2, sizes, sizes * np.abs(residual))]).T,
        sizes.max(axis=1),
        np.array(
            [np.bincount(states.step, each, steps) for each in (*(sizes if batch.is_pilot else weighted), *weighted**2)]
        ),
        seconds=solved.seconds
        + size * state_seconds(systems)
        + len(np.unique(states.step[short])) * step_seconds(systems),
    )
    if batch.is_pilot:
        sums.by_level = np.array([np.bincount(level, each[row], len(systems.variables.owner)) for each in sizes], float)
    elif sampler.is_located and len(short):
        values = np.column_stack([states.weight, states.weight * losses])[short]
        sums.tallies = locate_marks(sampler.solver.grid, solved.found.marks[short], np.hstack([values, values**2]))
    return Outcome(sums)


class Difference:
    """`bands` has each step's, by its demand."""

    def __init__(
        self, solver: Solver, bands: Array, memory: DifferenceMemory, stream: tuple[int, ...], is_located: bool
    ) -> None:
        self.solver, self.bands, self.memory, self.stream, self.is_located = solver, bands, memory, stream, is_located
        self.variables, self.hours = solver.systems.variables, solver.systems.hours

    @property
    def control(self) -> Control | None:
        return self._control if self.memory.singles else None

    @cached_property
    def _control(self) -> Control:
        losses = np.hstack(self.memory.singles)
        extra = losses[0] - losses[1]
        return Control(losses > 0, np.append(extra[:-1] - extra[-1], extra[-1]))

    @cached_property
    def known(self) -> Array:
        """The control's means."""
        if not (control := self.control):
            return np.zeros(2)
        chance = self.variables.levels.probability
        dc, transport = (
            own[-1] or chance_of_any(self.variables.by_edge(chance * own[:-1])) for own in control.is_fatal
        )
        return self.hours[0] * np.array(
            [float(dc) - float(transport), control.effect[-1] + chance @ control.effect[:-1]]
        )

    def _learnt(self) -> tuple[Array, Array]:
        """From the pilot: chances of the levels and of the steps, each in proportion to the residuals there."""
        pilot, variables, chance = self.memory.pilot, self.variables, self.variables.levels.probability
        total = np.maximum(pilot.moments[:, 2:3], 1e-300)
        hits, seen = total**2 / np.maximum(pilot.moments[:, 1:2], 1e-300), pilot.by_level / total
        # Chernoff's bound on the chance of so many hits by luck must be small even among all the levels.
        found, expected = np.maximum(seen, chance) * hits, np.maximum(chance * hits, 1e-300)
        surprise = found * np.log(np.maximum(found / expected, 1)) - found + expected
        stands_out = (surprise > math.log(len(chance))) & (found >= _FEWEST_HITS)
        tilt = np.where(stands_out, seen, chance).mean(axis=0)
        tilt[variables.top] = 0
        falling = variables.by_edge(tilt)
        tilt *= (np.minimum(falling, np.maximum(_LIKELIEST, variables.falling)) / falling)[variables.owner]
        tilt[variables.top] = np.maximum(1 - variables.by_edge(tilt), 1e-300)
        by_band = np.bincount(self.bands, (np.asarray(pilot.by_step)[:2] / total).sum(axis=0))
        return tilt, self.hours * (by_band / np.bincount(self.bands, self.hours))[self.bands]

    def _sampler(self, is_pilot: bool) -> Sampler:
        variables, hours = self.variables, self.hours
        tilts, shares = broad_tilts(variables, 1.0, 1.0)[:4], np.array(_PILOT_SHARES)
        when = hours * (self.bands + 1.0) ** _STEEP
        if not is_pilot:
            tilt, learnt = self._learnt()
            shares = np.array(_SHARES_IF_SECURE if self.control and variables.falling.sum() < 0.5 else _SHARES)
            tilts, shares = np.vstack([tilts, tilt]), np.append(shares, 1 - shares.sum())
            when = when / when.sum() + 2 * learnt / (learnt.sum() or 1)
        large, their_share = self.solver.large_outage_tilts, _LARGE_IN_THE_PILOT if is_pilot else _LARGE
        tilts = np.vstack([tilts, large])
        shares = np.append(shares * (1 - their_share), np.full(len(large), their_share / len(large)))
        when = _EVEN * hours / hours.sum() + (1 - _EVEN) * when / when.sum()
        return Sampler(
            self.solver, broad_source(self.solver.systems, tilts, shares, when), self.control, self.is_located
        )

    @cached_property
    def sampler(self) -> Sampler:
        return self._sampler(False)

    @cached_property
    def _heaviest(self) -> tuple[Array, Array]:
        """Sizes, falling, and for each the most weight of a state that has a residual and two outages of that size.

        Without a control any state can have a residual, so there is one weight for all sizes.
        """
        (_, tilts, mixture), variables = self.sampler.source, self.variables
        favoured = tilts.favour * variables.levels.probability
        at_top = -np.log(np.add.reduceat(favoured, variables.bottom, axis=1)).sum(axis=1)
        ratios = np.where(np.isin(np.arange(len(variables.owner)), variables.top), np.inf, tilts.log_favour.T)
        order = np.argsort(-self.solver.sizes, kind="stable")
        least = np.minimum.reduceat(ratios, variables.bottom, axis=1)[:, order]
        logs = (at_top + np.minimum(least, 0).sum(axis=1))[:, None]
        sizes = np.array([np.inf])
        if self.control and variables.edges > 1:
            favour = np.maximum(least, 0)
            first = np.minimum.accumulate(favour, axis=1)
            second = np.minimum.accumulate(np.maximum(favour[:, 1:], first[:, :-1]), axis=1)
            logs, sizes = logs + first[:, 1:] + second, self.solver.sizes[order[1:]]
        density = (mixture.broad_share[:, None] * np.exp(np.minimum(logs, 600))).sum(axis=0)
        return sizes, (mixture.hours / mixture.step_chance[:, 0]).max() / density

    def hit(self, usual: float) -> Array:
        """What one more state could add to each metric. `usual` is the size of a loss, if no residual has come up.

        The second largest of a state's outages limits what it adds to the largest one's own effect.
        """
        memory, (outages, weights) = self.memory, self._heaviest
        sizes, squares = (memory.sums.moments + memory.pilot.moments)[1, 2:]
        size = max(
            _UNSEEN * squares / sizes if sizes else usual, np.abs(self.control.effect).max() if self.control else 0
        )
        amount = (weights * np.minimum(size, _LEVERAGE * outages)).max()
        return np.maximum(memory.sums.largest, [weights.max(), amount])

    def estimate(self, usual: float, factor: float = 1.0) -> Array:
        """[3, 2 metrics]: the difference, and its interval's reach down and up after `factor` times the states."""
        sums, hit = self.memory.sums, self.hit(usual)
        scatter = np.maximum(sums.moments[:, 1] - sums.moments[:, 0] ** 2 / sums.size, 0) * factor
        ends = (reach(scatter, sums.size * factor, each) for each in (hit * bool(self.control), hit))
        return np.array([self.known + sums.moments[:, 0] / sums.size, *ends])

    def _pieces(self) -> list[Array]:
        count = len(self.variables.owner) + 1
        return np.array_split(np.arange(count), math.ceil(count * self.memory.cost * _A_SINGLE / 2 / _BATCH_SECONDS))

    def advance(self, more: int) -> None:
        """Start the next round. Once the sample itself has begun, that has `more` states."""
        memory, places = self.memory, len(self.solver.systems.systems[0].graph.half)
        if memory.stage in (TRIAL, SINGLES):
            memory.sizes = [_TRIAL_STATES] if memory.stage == TRIAL else [0] * len(self._pieces())
            return
        if not memory.sums.size:
            more = int(np.clip(_PILOT_SECONDS / memory.cost, _FEWEST, _PLENTY)) * (1 + (memory.stage == MAIN))
        count = math.ceil(more * max(memory.cost / _BATCH_SECONDS, places / _BATCH_CELLS))
        if memory.sums.size or memory.stage == PILOT:  # a first batch alone must be large enough to trust
            count = shared_out(count, more, more * memory.cost / _BATCH_SECONDS)
        memory.sizes = [math.ceil(more / count)] * count

    def pending(self) -> list[Task]:
        memory = self.memory
        if not memory.sizes:
            return []
        if memory.stage == SINGLES:
            pieces = self._pieces()[len(memory.singles) :]
            return [
                Task(solve_singles, self.solver, piece, len(piece) * memory.cost * _A_SINGLE / 2, log="")
                for piece in pieces
            ]
        sampler = self.sampler if memory.stage == MAIN else self._sampler(True)
        batches = (
            Batch((*self.stream, n), size, memory.stage != MAIN) for n, size in enumerate(memory.sizes, memory.batches)
        )
        return [Task(solve_batch, sampler, batch, batch.size * memory.cost, log="") for batch in batches]

    def merge(self, result: Any) -> None:
        memory = self.memory
        del memory.sizes[0]
        memory.batches += 1
        if memory.stage == TRIAL:
            memory.cost = result.seconds / result.size
            is_quick = len(self.variables.owner) - self.variables.edges <= _MOST_SINGLES
            memory.stage = SINGLES if is_quick and len(self.hours) == 1 and not self.solver.systems.varying else PILOT
        elif memory.stage == SINGLES:
            memory.singles.append(result)
            memory.stage += not memory.sizes
        else:
            (sums := memory.pilot if memory.stage == PILOT else memory.sums).add(result)
            if not memory.sizes:
                memory.stage, memory.cost = MAIN, sums.seconds / sums.size
