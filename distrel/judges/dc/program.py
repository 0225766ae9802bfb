"""A state's whole linear program, on HiGHS: for whatever the redispatch could not prove."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.errors import DistrelError
from ...model.loading import lazy
from .grid import Grid

TOLERANCE = 1e-10  # HiGHS's finest, in units of the total demand times `SCALE`
SCALE = 1000.0
_ATTEMPTS = ({"solver": "simplex"}, {"solver": "simplex", "presolve": "off"}, {"solver": "ipm"})
_CHORDS, _MOST_REFINEMENTS, _FINEST_SHARE = 8, 40, 1e-7  # of a parabola; the last is a share of a node's need
_BEYOND_COST = 1e3  # beside slopes of up to 2, so that it comes before evenness does


class Solution(NamedTuple):
    shed: float
    dispatch: Array  # [buses + links]
    price: Array  # [buses]
    worth: Array  # [links]: of a little more rating


def _grounds(buses: int, tail: Array, head: Array) -> Array:
    """Return whether each bus is the first of its island, in the network of these lines."""
    first = np.arange(buses)
    while (first[tail] != first[head]).any():
        np.minimum.at(first, np.maximum(first[tail], first[head]), np.minimum(first[tail], first[head]))
        while (first != first[first]).any():
            first = first[first]
    return np.asarray(first == np.arange(buses))


def build_program(highspy: Any, grid: Grid, vector: Array, unit: float) -> Any:
    """Columns: outputs, shedding, flows and angles. Rows: the buses' balances, each live line's voltage law, and the
    angle across each live phase shifter.
    """
    buses, links, mesh = grid.buses, grid.links, grid.mesh
    supply, demand, forward, backward, _ = np.split(vector / unit, np.cumsum([buses, buses, links, links]))
    is_link = mesh.tail != mesh.head
    lines = np.flatnonzero(~np.isnan(grid.reactance) & (forward + backward > 0) & is_link)
    bus, link, laws, angles = (
        np.arange(buses),
        np.flatnonzero(is_link),
        buses + np.arange(len(lines)),
        2 * buses + links,
    )
    typical = np.abs(grid.reactance[lines]).mean() if len(lines) else 1
    shifter = grid.angles.number[lines]
    shifted, shifter = np.flatnonzero(shifter >= 0), shifter[shifter >= 0]
    across, per_flow = (
        buses + len(lines) + np.arange(len(shifted)),
        grid.reactance[lines[shifted], None] / typical / unit,
    )
    entries = [
        (across, angles + mesh.tail[lines[shifted]], 1),
        (across, angles + mesh.head[lines[shifted]], -1),
        (bus, bus, 1),
        (bus, buses + bus, 1),
        (mesh.head[link], 2 * buses + link, 1),
        (mesh.tail[link], 2 * buses + link, -1),
        (laws, 2 * buses + lines, grid.reactance[lines] / (typical or 1)),
        (laws, angles + mesh.tail[lines], -1),
        (laws, angles + mesh.head[lines], 1),
    ]
    row, column = (np.concatenate([entry[part] for entry in entries]) for part in (0, 1))
    value, order = (
        np.concatenate([np.broadcast_to(x, len(r)) for r, _, x in entries]),
        np.argsort(column, kind="stable"),
    )
    # If all of an island's angles could drift together, rounding could make the program seem unbounded.
    program, free = highspy.HighsLp(), np.where(_grounds(buses, mesh.tail[lines], mesh.head[lines]), 0, np.inf)
    program.num_col_, program.num_row_ = angles + buses, buses + len(lines) + len(shifted)
    program.col_cost_ = np.repeat([0.0, 1.0, 0.0], [buses, buses, links + buses])
    program.col_lower_ = np.concatenate([np.zeros(2 * buses), -backward, -free])
    program.col_upper_ = np.concatenate([supply, demand, forward, free])
    sides = np.vstack(
        [np.column_stack([demand, demand]), np.zeros((len(lines), 2)), per_flow * grid.angles.driven[shifter]]
    )
    sides[laws[shifted]] = per_flow * grid.angles.pushed[shifter]
    program.row_lower_, program.row_upper_ = sides.min(axis=1), sides.max(axis=1)
    matrix = program.a_matrix_
    matrix.start_ = np.searchsorted(column[order], np.arange(angles + buses + 1))
    matrix.index_, matrix.value_ = row[order], value[order].astype(float)
    return program


def new_solver(highspy: Any, options: dict[str, Any]) -> Any:
    solver = highspy.Highs()
    tolerances = {f"{kind}_feasibility_tolerance": TOLERANCE for kind in ("primal", "dual")}
    for key, value in {"output_flag": False, "small_matrix_value": 1e-12, **tolerances, **options}.items():
        solver.setOptionValue(key, value)
    return solver


def at_optimum(highspy: Any, program: Any, describe: Callable[[], str], may_fail: bool = False) -> Any:
    """Return a solver that holds the linear program's optimum, or None if it `may_fail` and has no solution."""
    status = ""
    for options in _ATTEMPTS:
        solver = new_solver(highspy, options)
        solver.passModel(program)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return solver
        if may_fail and solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        status = solver.modelStatusToString(solver.getModelStatus())
    raise DistrelError(f"HiGHS could not solve the DC flow {describe()} ({status}). Look for extreme reactances.")


def solve_program(grid: Grid, vector: Array, describe: Callable[[], str]) -> Solution:
    """`describe()` names the state, should HiGHS fail on it in every way. With no dispatch, all demand is shed."""
    highspy, buses, links = lazy("highspy"), grid.buses, grid.links
    unit = (vector[buses : 2 * buses].sum() or 1) / SCALE
    if (solver := at_optimum(highspy, build_program(highspy, grid, vector, unit), describe, grid.is_forced)) is None:
        return Solution(
            float(vector[buses : 2 * buses].sum()), np.zeros(buses + links), np.ones(buses), np.zeros(links)
        )
    solution = solver.getSolution()
    values, flows = np.array(solution.col_value) * unit, slice(2 * buses, 2 * buses + links)
    return Solution(
        shed=max(float(values[buses : 2 * buses].sum()), 0),
        dispatch=np.append(values[:buses], values[flows]),
        price=np.array(solution.row_dual)[:buses],
        worth=np.array(solution.col_dual)[flows],
    )


def even_shedding(
    grid: Grid, vector: Array, shed: float, need: Array, beyond: Array, describe: Callable[[], str]
) -> Array:
    """Return by node the shares of the least shedding that have the least Σ unmet² / need.

    A node may have to shed some of what it has `beyond` its need, so that its own supply can flow out. As little of
    that as can be is shed, and it is shared in the same way. Each square is stood in for by a few chords, which close
    in around the answer, so that the simplex method can start each solution from the last.
    """
    highspy, buses = lazy("highspy"), grid.buses
    unit = (vector[buses : 2 * buses].sum() or 1) / SCALE
    room = np.append(need, beyond) / unit
    parts = np.flatnonzero(room)
    room, node, count = room[parts], parts % len(need), len(parts) * _CHORDS
    program = build_program(highspy, grid, vector, unit)
    if (solver := at_optimum(highspy, program, describe, grid.is_forced)) is None:
        return need + beyond
    zeros, is_beyond = np.zeros(count), np.repeat(parts >= len(need), _CHORDS)
    chords = np.arange(program.num_col_, program.num_col_ + count, dtype=np.int32)
    at_bus = np.repeat(grid.bus[node], _CHORDS).astype(np.int32)
    least = solver.getObjectiveValue()
    solver.addCols(count, zeros, zeros, zeros, count, np.arange(count, dtype=np.int32), at_bus, np.ones(count))
    shedding = np.arange(buses, 2 * buses, dtype=np.int32)
    solver.changeColsCost(buses, shedding, np.full(buses, 10 * _BEYOND_COST))  # only to take up rounding
    solver.addRow(0, least + 10 * TOLERANCE, buses + count, np.append(shedding, chords), np.ones(buses + count))

    share, reach = np.full(len(parts), 0.5), np.full(len(parts), 0.5)  # of each part's room
    for _ in range(_MOST_REFINEMENTS):
        inner = np.clip(share[:, None] + reach[:, None] * np.linspace(-1, 1, _CHORDS - 1), 0, 1)
        ends = np.pad(inner, ((0, 0), (1, 1)), constant_values=(0, 1))
        slopes = (ends[:, 1:] + ends[:, :-1]).ravel() + _BEYOND_COST * is_beyond
        solver.changeColsCost(count, chords, slopes)
        solver.changeColsBounds(count, chords, zeros, (np.diff(ends) * room[:, None]).ravel())
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            solver = at_optimum(highspy, solver.getLp(), describe)
        found = np.array(solver.getSolution().col_value)[chords].reshape(-1, _CHORDS).sum(axis=1) / room
        if (np.abs(found - share) < 0.99 * reach).all():
            reach /= _CHORDS - 3
        share = found
        if reach.max() < _FINEST_SHARE:
            break
    unmet = np.bincount(node, share * room, len(need))
    return unmet * (shed / (unmet.sum() or 1))
