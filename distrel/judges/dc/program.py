"""A state's whole linear program, on HiGHS: for whatever the redispatch could not prove."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.errors import DistrelError
from ...model.loading import lazy
from .grid import Grid

_TOLERANCE = 1e-10  # HiGHS's finest, in units of the total demand times `_SCALE`
_SCALE = 1000.0
_ATTEMPTS = ({"solver": "simplex"}, {"solver": "simplex", "presolve": "off"}, {"solver": "ipm"})


class Solution(NamedTuple):
    shed: float
    dispatch: Array  # [buses + links]
    price: Array  # [buses]
    worth: Array  # [links]: of a little more rating


def _program(highspy: Any, grid: Grid, vector: Array) -> Any:
    """Columns: outputs, shedding, flows and angles. Rows: the buses' balances, then each live line's voltage law."""
    buses, links, mesh = grid.buses, grid.links, grid.mesh
    supply, demand, forward, backward, _ = np.split(vector, np.cumsum([buses, buses, links, links]))
    is_link = mesh.tail != mesh.head
    lines = np.flatnonzero(~np.isnan(grid.reactance) & (forward + backward > 0) & is_link)
    bus, link, laws, angles = (
        np.arange(buses),
        np.flatnonzero(is_link),
        buses + np.arange(len(lines)),
        2 * buses + links,
    )
    typical = np.abs(grid.reactance[lines]).mean() if len(lines) else 1
    entries = [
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
    program, free = highspy.HighsLp(), np.full(buses, np.inf)
    program.num_col_, program.num_row_ = angles + buses, buses + len(lines)
    program.col_cost_ = np.repeat([0.0, 1.0, 0.0], [buses, buses, links + buses])
    program.col_lower_ = np.concatenate([np.zeros(2 * buses), -backward, -free])
    program.col_upper_ = np.concatenate([supply, demand, forward, free])
    program.row_lower_ = program.row_upper_ = np.append(demand, np.zeros(len(lines)))
    matrix = program.a_matrix_
    matrix.start_ = np.searchsorted(column[order], np.arange(angles + buses + 1))
    matrix.index_, matrix.value_ = row[order], value[order].astype(float)
    return program


def solve_program(grid: Grid, vector: Array, describe: Callable[[], str]) -> Solution:
    """`describe()` names the state, should HiGHS fail on it in every way."""
    highspy, buses, links = lazy("highspy"), grid.buses, grid.links
    unit = (vector[buses : 2 * buses].sum() or 1) / _SCALE
    program, status = _program(highspy, grid, vector / unit), ""
    for options in _ATTEMPTS:
        solver, tolerances = (
            highspy.Highs(),
            {f"{kind}_feasibility_tolerance": _TOLERANCE for kind in ("primal", "dual")},
        )
        for key, value in {"output_flag": False, "small_matrix_value": 1e-12, **tolerances, **options}.items():
            solver.setOptionValue(key, value)
        solver.passModel(program)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = solver.getSolution()
            values, flows = np.array(solution.col_value) * unit, slice(2 * buses, 2 * buses + links)
            duals = np.array(solution.row_dual)[:buses], np.array(solution.col_dual)[flows]
            return Solution(
                max(float(values[buses : 2 * buses].sum()), 0), np.append(values[:buses], values[flows]), *duals
            )
        status = solver.modelStatusToString(solver.getModelStatus())
    raise DistrelError(f"HiGHS could not solve the DC flow {describe()} ({status}). Look for extreme reactances.")
