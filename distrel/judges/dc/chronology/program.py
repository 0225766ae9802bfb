"""One step's dispatch of the devices as a series of linear programs, on HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....flow.jit import Array
from ....model.loading import lazy
from ..grid import Grid
from ..kernels.shedding import LOSS
from ..program import SCALE, TOLERANCE, at_optimum, build_program, new_solver

_SLACK, _LATER = 10 * TOLERANCE, 1e-7  # on an amount that was found least; and a cost that only breaks ties


class DeviceLimits(NamedTuple):
    store_bus: Array
    response_bus: Array
    give: Array
    relieve: Array
    take: Array
    lasting: Array  # of equals, the store that could last longest discharges first and charges last


def dispatch_by_program(
    grid: Grid, vector: Array, limits: DeviceLimits, describe: Callable[[], str]
) -> tuple[float, Array, Array, Array]:
    """Return the least loss, and with it the least discharge after the least relief, and then the most charging."""
    highspy, buses, demand = lazy("highspy"), grid.buses, vector[grid.buses : 2 * grid.buses]
    unit, stores, responses = (demand.sum() or 1) / SCALE, len(limits.give), len(limits.relieve)
    program, count = build_program(highspy, grid, vector, unit), 2 * stores + responses
    solver, zeros, shedding = (
        new_solver(highspy, {"solver": "simplex"}),
        np.zeros(count),
        np.arange(buses, 2 * buses, dtype=np.int32),
    )
    solver.passModel(program)
    added = np.arange(program.num_col_, program.num_col_ + count, dtype=np.int32)
    giving, relieving, taking = np.split(added, [stores, stores + responses])
    is_connected = vector[-buses:][limits.store_bus] == 0
    most = np.concatenate([limits.give * is_connected, limits.relieve, 0 * limits.take]) / unit
    at_bus = np.concatenate([limits.store_bus, limits.response_bus, limits.store_bus]).astype(np.int32)
    signs = np.repeat([1.0, -1.0], [stores + responses, stores])
    solver.addCols(count, zeros, zeros, most, count, np.arange(count, dtype=np.int32), at_bus, signs)
    for bus in np.unique(limits.response_bus).tolist():
        own = np.append(relieving[limits.response_bus == bus], shedding[bus])
        solver.addRow(0, demand[bus] / unit, len(own), own, np.ones(len(own)))

    def least(columns: Array, costs: Array) -> Array:
        """Solve for this objective, and then take it away."""
        nonlocal solver
        solver.changeColsCost(len(columns), columns, costs)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            solver = at_optimum(highspy, solver.getLp(), describe, grid.is_forced) or solver
        values = np.array(solver.getSolution().col_value)[columns].clip(0)
        solver.changeColsCost(len(columns), columns, 0 * costs)
        return values

    def fixed_at_least(columns: Array, later: Array) -> Array:
        """Of equal totals, those that are `later` get less."""
        rank = np.argsort(np.argsort(later, kind="stable"))
        values = least(columns, 1 + _LATER * rank) if most[columns - added[0]].any() else np.zeros(len(columns))
        solver.changeColsBounds(len(columns), columns, 0 * values, values + _SLACK * (values > 0))
        return values * (values > LOSS * SCALE)

    solver.run()
    if grid.is_forced and solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return float(demand.sum()), 0 * limits.give, 0 * limits.relieve, 0 * limits.take
    shed = least(shedding, np.ones(buses)).sum()
    solver.addRow(0, shed + _SLACK, buses, shedding, np.ones(buses))
    relieved, given = fixed_at_least(relieving, np.arange(responses)), fixed_at_least(giving, -limits.lasting)
    taken = limits.take * (given == 0) / unit
    if taken.any():
        solver.changeColsBounds(stores, taking, 0 * taken, taken)
        taken = least(taking, _LATER * np.argsort(np.argsort(limits.lasting, kind="stable")) - 1)
    return float(shed * unit * (shed > LOSS * SCALE)), given * unit, relieved * unit, taken * unit
