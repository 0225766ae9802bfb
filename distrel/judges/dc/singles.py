"""Passes over the single outages of a large grid that its usual dispatch survives."""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from .kernels.outage_factors import find_harmless
from .kernels.state import StateDepths
from .states import Solver, intact_at_peak, new_factors


def harmless_outages(solver: Solver, depths: StateDepths) -> Array:
    """Return whether each of these states, which have one outage or none, seems to shed nothing.

    This is for a control, which need not be right. So nothing is proved, and only a line by itself is ever marked.
    """
    grid, is_harmless = solver.grid, np.zeros(len(depths.step), np.bool_)
    if not solver.is_large or len(grid.angles.shifter) or grid.mesh.is_tied.any():
        return is_harmless
    intact, buses, links = intact_at_peak(grid), grid.buses, grid.links
    solved, slots = solver.solve(intact, wanted=("dispatch",)), grid.slots
    limits = solver.vectors(intact)[0, 2 * buses : 2 * (buses + links)].reshape(2, links)
    factors = new_factors(grid)
    factors.is_live[:] = (grid.mesh.susceptance != 0) & limits.any(axis=0)
    rows, start = np.flatnonzero(np.diff(depths.start)), slots.variable_start
    slot = slots.variable_slot[start[depths.variable]]
    link = slots.target[slot] - 2 * buses
    is_line = (np.diff(start)[depths.variable] == 2) & (slots.value[slots.start[slot + 1] - 1 - depths.below] == 0)
    is_line &= (link >= 0) & (link < links) & np.append(factors.is_live, False)[link.clip(0, links)]
    if is_line.any() and not solved.losses[0]:
        found, flows = np.zeros(is_line.sum(), np.bool_), solved.found.dispatch[0, buses:].copy()
        find_harmless(grid.mesh, factors, flows, limits.copy(), link[is_line], np.zeros(buses), found)
        is_harmless[rows[is_line]] = found
    return is_harmless
