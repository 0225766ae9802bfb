"""Solves a batch of states under the DC flow."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.ragged import gather_rows
from ...model.phrases import listed
from ...sources.tilts import tilts_to_the_largest
from ...systems.arrays import States
from ...systems.systems import Systems
from .grid import Grid
from .kernels.factors import Factors
from .kernels.redispatch import Limits, Moves
from .kernels.shedding import (
    BINDING,
    DEMAND,
    GAP,
    HALF,
    LOSS,
    LOWER,
    PRICE,
    PRICED,
    SHED,
    UPPER,
    Found,
    SheddingScratch,
    shed_states,
)
from .kernels.state import StateDepths, StateScratch
from .program import solve_program

_MOST_LIMITS, _MOST_EFFECTS = 600, 8_000_000  # at once, and times the buses; a state that needs more goes to HiGHS
_NUDGE = 1e-8  # a move's cost beside shedding's 1, and so far below the gap that is accepted
ROUGH_NUDGES = (1e-4, 1e-6)
"""These leave alone the distant units, which relieve a line by next to nothing and overload others."""
_ROUGH_FROM = 2000  # buses. On 1,354 a rough solution saves a tenth of the time, and on 9,241 three quarters.
_SOLVER_ERROR = 1e-11  # of the total demand: a hundred times HiGHS's tolerance
_MARGINS, _LAST_MARGINS = (0.9, 0.8, 0.7, 0.6), (0.9, 1.0)
"""Shares of the ratings that the usual dispatch tries to keep within. The last ones serve any load that those shed."""
_MARGIN_NUDGE = 1e-2
_MARGIN_SECONDS = 0.1  # a margin that takes longer is met only by shedding, and the next would take far longer
_ROUND, _STEP, _PROGRAM = 7e-9, 8e-9, 4e-5  # seconds for each bus and link
_A_PROGRAM = 2e-3  # seconds more, whatever its size


class Solved(NamedTuple):
    found: Found
    seconds: float  # roughly, from counts

    @property
    def losses(self) -> Array:
        """Each state's shedding, if that is a loss."""
        amounts = self.found.amounts
        return np.where(amounts[:, SHED] > LOSS * amounts[:, DEMAND], amounts[:, SHED], 0.0)

    @property
    def is_rough(self) -> Array:
        """Whether each state's prices fall short of proving that it is a loss, and that it sheds least."""
        lower, demand = self.found.amounts[:, LOWER], self.found.amounts[:, DEMAND]
        return np.asarray((self.losses > 0) & ((self.losses - lower > GAP * demand) | (lower <= LOSS * demand)))

    def take(self, rows: Array) -> Solved:
        return Solved(Found._make(each[rows] if len(each) else each for each in self.found), 0.0)


def depths_of(systems: Systems, states: States) -> StateDepths:
    variables, (start, entries) = systems.variables, gather_rows(states.start, states.state)
    level = states.level[entries]
    owner = variables.owner[level]
    return StateDepths(start, owner, (variables.top[owner] - level).astype(np.int64), states.step)


def some_rows(depths: StateDepths, rows: Array) -> StateDepths:
    start, entries = gather_rows(depths.start, rows)
    some = StateDepths(start, depths.variable[entries], depths.below[entries], depths.step[rows])
    if not len(depths.change_start):
        return some
    start, entries = gather_rows(depths.change_start, rows)
    return some._replace(change_start=start, change_place=depths.change_place[entries], change=depths.change[entries])


def with_changes(depths: StateDepths, places: Array, amounts: Array) -> StateDepths:
    """Return the states with `amounts[row]` added at these places of their vectors, beside any changes so far."""
    row, column = np.nonzero(amounts)
    rows = np.append(np.repeat(np.arange(len(depths.change_start) - 1), np.diff(depths.change_start)), row)
    order = np.argsort(rows, kind="stable")
    return depths._replace(
        change_start=np.searchsorted(rows[order], np.arange(len(amounts) + 1)),
        change_place=np.append(depths.change_place, places[column])[order],
        change=np.append(depths.change, amounts[row, column])[order],
    )


def intact_at_peak(grid: Grid) -> StateDepths:
    """The state with everything up, at the step of most demand."""
    slots, none = grid.slots, np.zeros(0, np.int64)
    demand = slots.value[slots.start[1:] - 1] * ((slots.target >= grid.buses) & (slots.target < 2 * grid.buses))
    step = (slots.series @ np.bincount(slots.column, demand, slots.series.shape[1])).argmax()
    return StateDepths(np.zeros(2, np.int64), none, none, np.array([step]))


@dataclass(frozen=True, eq=False)
class Solver:
    """For one of the `systems`. One that `only_solves` reaches its workers without the study and its many objects."""

    is_read_only = True  # so workers get it once, for all the stages of a sample

    systems: Systems
    number: int = 0
    only_solves: bool = False

    @cached_property
    def grid(self) -> Grid:
        """With a usual dispatch that leaves the lines as much room as it can."""
        grid = Grid(self.systems, self.number)
        slots, intact, is_limit = grid.slots, intact_at_peak(grid), grid.link_of_values() >= 0

        def keep_within(share: float) -> float:
            """Each margin starts from the dispatch of the one before, which breaks few of its limits."""
            grid.slots = slots._replace(value=slots.value * np.where(is_limit, share, 1))
            found, seconds = _run(grid, intact, 0, _new_found(grid, 1, "dispatch"), _MARGIN_NUDGE)
            if found.amounts[0, SHED] >= 0:
                grid.usual = found.dispatch[0]
            return seconds

        for share in _MARGINS:
            if keep_within(share) > _MARGIN_SECONDS:
                break
        for share in _LAST_MARGINS:
            keep_within(share)
        grid.slots = slots
        return grid

    def __getstate__(self) -> dict[str, Any]:
        systems = copy.copy(self.systems)
        if self.only_solves:
            systems.layouts, systems.keys, systems.timings = [], [], []
        return vars(self) | {"grid": self.grid, "systems": systems}

    def _on(self, grid: Grid) -> Solver:
        """Return a solver of the same system on a changed copy of its grid."""
        other = Solver(self.systems, self.number)
        vars(other)["grid"] = grid
        return other

    def with_ratings(self, share: float, usual: Array) -> Solver:
        """Return a solver that starts from this dispatch, with each rating times `share`, but not below its flow."""
        grid = copy.copy(self.grid)
        value, link = grid.slots.value, grid.link_of_values()
        flow = np.abs(np.append(usual[grid.buses :], 0)[link])
        scaled = np.where(link >= 0, np.maximum(share * value, np.minimum(flow, value)), value)
        grid.slots, grid.usual = grid.slots._replace(value=scaled), usual
        return self._on(grid)

    def varied(self, load_factor: float, offsets: Array, held: int = -1) -> Solver:
        """Return a solver with its loads times a factor, one firm amount, and the component `held` at its best."""
        grid = copy.copy(self.grid)
        value, start, out = grid.slots.value, grid.slots.start, grid.slots.out
        if held >= 0:
            is_held = grid.component == held
            best = np.maximum.reduceat(value, start[:-1])
            value = np.where(np.repeat(is_held, np.diff(start)), np.repeat(best, np.diff(start)), value)
            out = np.where(is_held, best, out)
        value = value * np.repeat(np.where(self.systems.is_load[self.number], load_factor, 1), np.diff(start))
        grid.slots, grid.firm = (
            grid.slots._replace(value=value, out=out),
            grid.by_bus(offsets[None] / self.systems.scale),
        )
        return self._on(grid)

    @property
    def is_large(self) -> bool:
        return self.grid.buses >= _ROUGH_FROM

    def intact_shedding(self) -> float:
        return float(self.solve(intact_at_peak(self.grid)).losses[0])

    @cached_property
    def _carried(self) -> Array:
        """By variable: the most power that it supplies, takes or carries at the peak, with everything up."""
        grid = self.grid
        buses, mesh, slots = grid.buses, grid.mesh, grid.slots
        flow = np.abs(_run(grid, intact_at_peak(grid), 0, _new_found(grid, 1, "dispatch"))[0].dispatch[0, buses:])
        through = sum(np.bincount(ends, flow, buses) for ends in (mesh.tail, mesh.head))
        by_target = np.concatenate([np.zeros(2 * buses), flow, flow, through])
        by_slot = np.where(slots.target < 2 * buses, slots.value[slots.start[1:] - 1], by_target[slots.target])
        system, carried = self.systems.systems[self.number], np.zeros(self.systems.variables.edges)
        np.maximum.at(carried, system.variable[system.variable >= 0], by_slot[system.variable >= 0])
        np.maximum.at(carried, system.common, by_slot[system.common_slots()])
        return carried

    @cached_property
    def sizes(self) -> Array:
        """By variable: the most capacity that its outage takes away, up to the whole demand."""
        variables = self.systems.variables
        lost = variables.levels.value[variables.top] - variables.levels.value[variables.bottom]
        return np.minimum(lost / self.systems.scale, self.systems.most_demand)

    @cached_property
    def link_sizes(self) -> Array:
        """By variable: a measure that is large if either its capacity or its flow is among the largest."""
        ranks = [np.argsort(np.argsort(each, kind="stable")) for each in (self._carried, self.sizes)]
        return np.maximum(*ranks)

    @cached_property
    def large_outage_tilts(self) -> Array:
        """Toward what carries the most, and toward what could: a standby circuit carries little until it is needed."""
        variables, measures = self.systems.variables, (self._carried, self.sizes + 1e-6 * self._carried)
        return np.vstack([tilts_to_the_largest(variables, ~variables.is_supply, each) for each in measures])

    def _describe(self, depths: StateDepths, row: int) -> str:
        grid, start = self.grid, self.grid.slots.variable_start
        fallen = depths.variable[depths.start[row] : depths.start[row + 1]].tolist()
        slots = [slot for each in fallen for slot in grid.slots.variable_slot[start[each] : start[each + 1]]]
        out = listed([grid.component_names[part] for part in np.unique(grid.component[slots]) if part >= 0], most=20)
        return f"with {out} out" + (f" at step {depths.step[row] + 1}" if grid.has_profile else "")

    def describer(self, depths: StateDepths, row: int) -> Callable[[], str]:
        return partial(self._describe, depths, row)

    @property
    def program_seconds(self) -> float:
        return _A_PROGRAM + _PROGRAM * (self.grid.buses + self.grid.links)

    def vectors(self, depths: StateDepths, amount: int = 0) -> Array:
        """Return each state's supplies, demands and limits."""
        return _run(self.grid, depths, amount, _new_found(self.grid, len(depths.step), "vectors"))[0].vectors

    def vector(self, depths: StateDepths, row: int, amount: int = 0) -> Array:
        return self.vectors(some_rows(depths, np.array([row])), amount)[0]

    def _solve_by_program(self, depths: StateDepths, row: int, amount: int, found: Found) -> None:
        grid, vector = self.grid, self.vector(depths, row, amount)
        buses, links, mesh = grid.buses, grid.links, grid.mesh
        shed, dispatch, price, worth = solve_program(grid, vector, self.describer(depths, row))
        total = vector[buses : 2 * buses].sum()
        error, is_loss = _SOLVER_ERROR * total, shed > LOSS * total
        found.amounts[row, [SHED, LOWER, UPPER, DEMAND, BINDING]] = shed, max(shed - error, 0), shed + error, total, -1
        if len(found.dispatch):
            found.dispatch[row], found.headroom[row] = dispatch, vector[:buses] - dispatch[:buses]
            found.price[row] = np.where(is_loss & (vector[:buses] > 0), price.clip(0), 0)
        if len(found.marks) and is_loss:
            is_out = ~vector[2 * buses : 2 * (buses + links)].reshape(2, links).any(axis=0)
            is_critical = np.where(is_out, np.abs(price[mesh.head] - price[mesh.tail]) > HALF, np.abs(worth) > PRICED)
            found.marks[row] = np.append(price > PRICED, is_critical)
        if len(found.buses) and is_loss:
            found.buses[row, PRICE] = price

    def solve(self, depths: StateDepths, amount: int = 0, wanted: Collection[str] = ()) -> Solved:
        """Solve them with one of the system's firm amounts. `wanted` names fields of `Found`, beyond the amounts."""
        found, seconds = _run(self.grid, depths, amount, _new_found(self.grid, len(depths.step), *wanted))
        rows = np.flatnonzero(found.amounts[:, SHED] < 0)
        if len(rows) and self.is_large:  # so many nudges can add up, and HiGHS would take seconds
            room = _new_found(self.grid, len(rows), *wanted)
            again, more = _run(self.grid, some_rows(depths, rows), amount, room, _NUDGE / 100)
            for own, other in zip(found, again, strict=True):
                own[rows[: len(other)]] = other
            rows, seconds = rows[again.amounts[:, SHED] < 0], seconds + more
        for row in rows.tolist():
            self._solve_by_program(depths, row, amount, found)
        if self.grid.is_forced:  # less supply may then leave no dispatch at all, so no plane lies under the shedding
            found.price[:] = 0
        return Solved(found, seconds + len(rows) * self.program_seconds)

    def solve_roughly(self, depths: StateDepths, care: int = 0) -> Solved:
        """On a large grid, each state's shedding is that of a dispatch which may not be quite the best.

        More `care` takes a smaller nudge, and beyond the last of those the answer is exact.
        """
        if not self.is_large or care == len(ROUGH_NUDGES):
            return self.solve(depths)
        found, seconds = _run(self.grid, depths, 0, _new_found(self.grid, len(depths.step)), ROUGH_NUDGES[care])
        if len(rows := np.flatnonzero(found.amounts[:, SHED] < 0)):
            again = self.solve(some_rows(depths, rows))
            found.amounts[rows], seconds = again.found.amounts, seconds + again.seconds
        return Solved(found, seconds)


def _new_found(grid: Grid, count: int, *wanted: str) -> Found:
    """Return room for these states' amounts and the `wanted` fields. The dispatch has its headroom and prices."""
    buses, links = grid.buses, grid.links
    rows = {name: count if name in wanted else 0 for name in Found._fields}
    return Found(
        amounts=np.zeros((count, BINDING + 1)),
        dispatch=np.zeros((rows["dispatch"], buses + links)),
        headroom=np.zeros((rows["dispatch"], buses)),
        price=np.zeros((rows["dispatch"], buses)),
        marks=np.zeros((rows["marks"], buses + links), np.bool_),
        buses=np.zeros((rows["buses"], 3, buses)),
        vectors=np.zeros((rows["vectors"], 3 * buses + 2 * links)),
    )


def new_factors(grid: Grid) -> Factors:
    buses = grid.buses
    return Factors(
        is_live=np.zeros(grid.links, np.bool_),
        is_ground=np.zeros(buses, np.bool_),
        is_stale=np.ones(buses, np.bool_),
        island=np.zeros(buses, np.int64),
        grounds=np.zeros(buses, np.int64),
        islands=np.zeros(1, np.int64),
        pivot=np.zeros(buses),
        inverse=np.zeros(buses),
        value=np.zeros(len(grid.mesh.row)),
        dense=np.zeros(buses),
    )


def _run(grid: Grid, depths: StateDepths, amount: int, found: Found, nudge: float = _NUDGE) -> tuple[Found, float]:
    """Fill in `found`, and return it with the seconds."""
    buses, links, count, size = grid.buses, grid.links, len(depths.step), 3 * grid.buses + 2 * grid.links
    depth, taken_out = np.zeros(len(grid.slots.is_common) + 1, np.int64), np.zeros(len(grid.slots.target), np.int64)
    entered = StateScratch(grid.firm[amount], np.zeros(size), np.zeros(size), depth, taken_out)
    work = SheddingScratch(
        usual=grid.usual,
        state=entered.vector,
        centre=np.zeros(buses + links),
        start=np.zeros(buses),
        injection=np.zeros(buses + 1 + len(grid.angles.shifter)),
        pushed=np.zeros(links),
        angle=np.zeros(buses),
        flow=np.zeros(links),
        sums=np.zeros((4, buses)),
        is_limit=np.zeros(links + 1, np.bool_),
        worst=np.zeros(links),
        worst_line=np.zeros(links, np.int64),
        rounds=np.zeros(1, np.int64),
        angles=grid.angles,
        is_rough=nudge > _NUDGE,
    )
    room = 1 if len(found.vectors) else min(_MOST_LIMITS, buses + links, _MOST_EFFECTS // buses)
    moves, limits = _moves(grid, room, nudge)
    shed_states(grid.mesh, new_factors(grid), grid.slots, depths, entered, work, moves, limits, found)
    return found, float((buses + links + 20) * (_ROUND * (2 * count + work.rounds[0]) + _STEP * limits.counts[2]))


def _moves(grid: Grid, room: int, least_nudge: float) -> tuple[Moves, Limits]:
    buses, bus, none = grid.buses, np.arange(grid.buses), np.full(grid.buses, grid.buses)
    shifter, places = grid.angles.number[grid.controlled], buses + 1 + len(grid.angles.shifter)
    ends = np.column_stack(
        [np.where(shifter < 0, grid.mesh.head[grid.controlled], buses + 1 + shifter), grid.mesh.tail[grid.controlled]]
    )
    into, out_of = (
        np.concatenate([bus, none, bus, ends.ravel()]),
        np.concatenate([none, bus, none, ends[:, ::-1].ravel()]),
    )
    cost, size = np.repeat([0.0, 1.0, 0.0], [2 * buses, buses, ends.size]), len(into) + room
    nudge = least_nudge * (1 + np.arange(len(into)) * (5**0.5 - 1) / 2 % 1 / 10)
    lists = np.zeros(size, np.bool_), np.zeros(size + 1, np.uint32), np.zeros(size), np.zeros(size, np.int64)
    moves = Moves._make(
        [
            into.astype(np.uint32),
            out_of.astype(np.uint32),
            grid.controlled,
            cost,
            nudge,
            *(np.zeros(size) for _ in range(5)),
            *lists,
        ]
    )
    return moves, Limits(
        np.zeros(3, np.int64),
        np.zeros(room, np.int64),
        np.zeros(room),
        np.zeros((room, places)),
        np.zeros(room, np.int64),
        np.zeros((room, room)),
        np.zeros((2, room)),
        np.zeros(places),
    )
