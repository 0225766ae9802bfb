"""Solves a batch of states under the DC flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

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
from .kernels.shedding import DEMAND, HALF, LOSS, LOWER, PRICED, SHED, UPPER, Found, Picks, Work, shed_states
from .program import solve_program

_MOST_LIMITS, _MOST_EFFECTS = 600, 8_000_000  # at once, and times the buses; a state that needs more goes to HiGHS
_NUDGE = 1e-8  # a move's cost beside shedding's 1, and so far below the gap that is accepted
_SOLVER_ERROR = 1e-11  # of the total demand: a hundred times HiGHS's tolerance
_MARGINS = (0.7, 0.8, 0.9, 0.95, 1.0)  # shares of the ratings that the usual dispatch tries to keep within
_MARGIN_SECONDS = 0.1  # a margin that takes longer is met only by shedding, and the next would take far longer
_ROUND, _STEP, _PROGRAM, _A_PROGRAM = (
    1.3e-8,
    1.5e-8,
    4e-5,
    2e-3,
)  # seconds: for each bus and link, and the last for each


class Solved(NamedTuple):
    found: Found
    seconds: float  # roughly, from counts

    @property
    def losses(self) -> Array:
        """Each state's shedding, if that is a loss."""
        amounts = self.found.amounts
        return amounts[:, SHED] * (amounts[:, SHED] > LOSS * amounts[:, DEMAND])


def picks_of(systems: Systems, states: States) -> Picks:
    variables, (start, entries) = systems.variables, gather_rows(states.start, states.state)
    level = states.level[entries]
    owner = variables.owner[level]
    return Picks(start, owner, (variables.top[owner] - level).astype(np.int64), states.step)


def _at_peak(grid: Grid) -> Picks:
    """The state with everything up, at the step of most demand."""
    slots, none = grid.slots, np.zeros(0, np.int64)
    demand = slots.value[slots.start[1:] - 1] * ((slots.target >= grid.buses) & (slots.target < 2 * grid.buses))
    step = (slots.series @ np.bincount(slots.column, demand, slots.series.shape[1])).argmax()
    return Picks(np.zeros(2, np.int64), none, none, np.array([step]))


@dataclass(frozen=True, eq=False)
class Solver:
    """For one of the `systems`."""

    systems: Systems
    number: int = 0

    @cached_property
    def grid(self) -> Grid:
        """With a usual dispatch that leaves the lines as much room as it can."""
        grid = Grid(self.systems, self.number)
        slots, buses, intact = grid.slots, grid.buses, _at_peak(grid)
        is_limit = np.repeat(
            (slots.target >= 2 * buses) & (slots.target < 2 * (buses + grid.links)), np.diff(slots.start)
        )
        # Each margin starts from the dispatch of the one before, which breaks few of its limits.
        for share in _MARGINS[::-1]:
            grid.slots = slots._replace(value=slots.value * np.where(is_limit, share, 1))
            found, seconds = _run(grid, intact, 0, True, False)
            if found.amounts[0, SHED] >= 0:
                grid.usual = found.dispatch[0]
            if seconds > _MARGIN_SECONDS:
                break
        grid.slots = slots
        return grid

    def intact_shedding(self) -> float:
        return float(self.solve(_at_peak(self.grid)).losses[0])

    def _carried(self) -> Array:
        """By variable: the most power that it supplies, takes or carries at the peak, with everything up."""
        grid, angle = self.grid, np.zeros(self.grid.buses)
        buses, mesh, slots = grid.buses, grid.mesh, grid.slots
        dispatch = _run(grid, _at_peak(grid), 0, True, False, angle=angle)[0].dispatch[0]
        flow = np.abs(mesh.susceptance * (angle[mesh.tail] - angle[mesh.head])) + np.abs(dispatch[buses:])
        through = sum(np.bincount(ends, flow, buses) for ends in (mesh.tail, mesh.head))
        by_target = np.concatenate([np.zeros(2 * buses), flow, flow, through])
        by_slot = np.where(slots.target < 2 * buses, slots.value[slots.start[1:] - 1], by_target[slots.target])
        variable, carried = self.systems.systems[self.number].variable, np.zeros(self.systems.variables.edges)
        np.maximum.at(carried, variable[variable >= 0], by_slot[variable >= 0])
        return carried

    @cached_property
    def sizes(self) -> Array:
        """By variable: the most capacity that its outage takes away, up to the whole demand."""
        variables = self.systems.variables
        lost = variables.levels.value[variables.top] - variables.levels.value[variables.bottom]
        return np.minimum(lost / self.systems.scale, self.systems.most_demand)

    @cached_property
    def large_outage_tilts(self) -> Array:
        """Toward what carries the most, and toward what could: a standby circuit carries little until it is needed."""
        variables, carried = self.systems.variables, self._carried()
        by_capacity = self.sizes + 1e-6 * carried
        return np.vstack(
            [tilts_to_the_largest(variables, ~variables.is_supply, each) for each in (carried, by_capacity)]
        )

    def _describe(self, picks: Picks, row: int) -> str:
        layout, system = self.systems.layouts[self.number], self.systems.systems[self.number]
        fallen = set(picks.variable[picks.start[row] : picks.start[row + 1]].tolist())
        parts = (
            slot.component for slot, own in zip(layout.edges, system.variable.tolist(), strict=False) if own in fallen
        )
        out = listed([layout.components[part][0] for part in dict.fromkeys(parts) if part >= 0], most=20)
        return f"with {out} out" + f" at step {picks.step[row] + 1}" * bool(layout.study.load_profile)

    def solve(self, picks: Picks, amount: int = 0, is_dispatched: bool = False, is_marked: bool = False) -> Solved:
        """With one of the system's firm amounts."""
        grid = self.grid
        buses, links, mesh = grid.buses, grid.links, grid.mesh
        found, seconds = _run(grid, picks, amount, is_dispatched, is_marked)
        rows = np.flatnonzero(found.amounts[:, SHED] < 0)
        for row in rows.tolist():
            one = picks._replace(start=picks.start[row : row + 2], step=picks.step[row : row + 1])
            vector = _run(grid, one, amount, False, False, is_vector=True)[0].vectors[0]
            shed, dispatch, price, worth = solve_program(grid, vector, partial(self._describe, picks, row))
            total = vector[buses : 2 * buses].sum()
            found.amounts[row, [SHED, LOWER, UPPER, DEMAND]] = (
                shed,
                max(shed - _SOLVER_ERROR * total, 0),
                shed + _SOLVER_ERROR * total,
                total,
            )
            if is_dispatched:
                found.dispatch[row], found.spare[row] = dispatch, vector[:buses] - dispatch[:buses]
                found.price[row] = price.clip(0) * (shed > LOSS * total) * (vector[:buses] > 0)
            if is_marked and shed > LOSS * total:
                is_out = ~vector[2 * buses : 2 * (buses + links)].reshape(2, links).any(axis=0)
                is_critical = np.where(
                    is_out, np.abs(price[mesh.head] - price[mesh.tail]) > HALF, np.abs(worth) > PRICED
                )
                found.marks[row] = np.append(price > PRICED, is_critical)
        return Solved(found, seconds + len(rows) * (_A_PROGRAM + _PROGRAM * (buses + links)))


def _run(
    grid: Grid,
    picks: Picks,
    amount: int,
    is_dispatched: bool,
    is_marked: bool,
    is_vector: bool = False,
    angle: Array | None = None,
) -> tuple[Found, float]:
    """`angle` is filled with the buses' angles in the last state."""
    buses, links, count, size = grid.buses, grid.links, len(picks.step), 3 * grid.buses + 2 * grid.links
    found = Found(
        np.zeros((count, 4)),
        np.zeros((count * is_dispatched, buses + links)),
        np.zeros((count * is_dispatched, buses)),
        np.zeros((count * is_dispatched, buses)),
        np.zeros((count * is_marked, buses + links), np.bool_),
        np.zeros((count * is_vector, size)),
    )
    flags = np.zeros(links, np.bool_), np.zeros(buses, np.bool_), np.ones(buses, np.bool_)
    numbers = (np.zeros(each) for each in (buses, len(grid.mesh.row), buses))
    factors = Factors._make([*flags, np.zeros(buses, np.int64), np.zeros(buses, np.int64), *numbers])
    vectors = (np.zeros(shape) for shape in (size, size, buses + links, buses, buses + 1, buses, (3, buses)))
    heap = np.zeros(links), np.zeros(links, np.int64)
    work = Work._make(
        [grid.usual, grid.firm[amount], *vectors, np.zeros(links + 1, np.bool_), *heap, np.zeros(1, np.int64)]
    )
    work = work if angle is None else work._replace(angle=angle)
    moves, limits = _moves(grid, 1 if is_vector else min(_MOST_LIMITS, buses + links, _MOST_EFFECTS // buses))
    shed_states(grid.mesh, factors, grid.slots, picks, work, moves, limits, found)
    return found, float((buses + links + 20) * (_ROUND * (2 * count + work.rounds[0]) + _STEP * limits.counts[2]))


def _moves(grid: Grid, room: int) -> tuple[Moves, Limits]:
    buses, bus, none = grid.buses, np.arange(grid.buses), np.full(grid.buses, grid.buses)
    ends = np.column_stack([grid.mesh.head[grid.controlled], grid.mesh.tail[grid.controlled]])
    into, out_of = (
        np.concatenate([bus, none, bus, ends.ravel()]),
        np.concatenate([none, bus, none, ends[:, ::-1].ravel()]),
    )
    cost, size = np.repeat([0.0, 1.0, 0.0], [2 * buses, buses, ends.size]), len(into) + room
    nudge = _NUDGE * (1 + np.arange(len(into)) * (5**0.5 - 1) / 2 % 1 / 10)
    lists = np.zeros(size, np.bool_), np.zeros(size + 1, np.int64), np.zeros(size), np.zeros(size, np.int64)
    moves = Moves._make([into, out_of, grid.controlled, cost, nudge, *(np.zeros(size) for _ in range(5)), *lists])
    return moves, Limits(
        np.zeros(3, np.int64),
        np.zeros(room, np.int64),
        np.zeros(room),
        np.zeros((room, buses + 1)),
        np.zeros(room, np.int64),
        np.zeros((room, room)),
        np.zeros((2, room)),
        np.zeros(buses + 1),
    )
