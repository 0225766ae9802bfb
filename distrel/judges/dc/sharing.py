"""Shares a state's least shedding among its nodes: as evenly as the DC flow allows, by the least Σ unmet² / need.

The prices say who can be shed. A bus whose price is above 1 loses all its demand, and one below 1 none. The buses at 1
are *marginal*. Those with like effects on every binding limit form a group, within which shedding can move freely as
far as those limits go. If the groups' totals are fixed by the limits, and sharing each in proportion to the needs
overloads nothing, that is the answer. HiGHS solves any other state as a quadratic program.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from .kernels.shedding import BINDING, DEMAND, EFFECTS, GAP, PRICE, PRICED, SHED, SHEDDING
from .kernels.state import StateDepths
from .program import even_shedding
from .states import Solved, Solver, some_rows, with_changes

_ALIKE = 1e-9  # effects that differ by less are the same but for rounding


class Needs(NamedTuple):
    """Each is [states, nodes]."""

    demand: Array
    need: Array  # the part of the demand that is shed first
    supply: Array


def _groups(row: Array, effects: Array) -> Array:
    """Return a number for each entry, which is the same for those of one row and of like effects."""
    order, group = np.lexsort((effects, row)), np.zeros(len(row), np.int64)
    is_first = (np.diff(row[order], prepend=-1) != 0) | (np.diff(effects[order], prepend=-np.inf) > _ALIKE)
    group[order] = np.cumsum(is_first) - 1
    return group


def _count_groups(is_member: Array, effects: Array) -> Array:
    """Return by state how many groups the members form, apart from those that affect no binding limit."""
    row, place = np.nonzero(is_member & (np.abs(effects) > _ALIKE))
    first_of_group = np.unique(_groups(row, effects[row, place]), return_index=True)[1]
    return np.bincount(row[first_of_group], minlength=len(is_member))


def _in_proportion(solver: Solver, solved: Solved, needs: Needs) -> tuple[Array, Array]:
    """Return the shares that spread each group's shedding by need, and whether the limits fix the groups' totals."""
    grid, buses = solver.grid, solved.found.buses
    price, effects = buses[:, PRICE, grid.bus], buses[:, EFFECTS, grid.bus]
    is_marginal = (np.abs(price - 1) <= PRICED) & (needs.demand > 0)
    shares = np.where(price > 1 + PRICED, needs.demand, 0.0)
    row, node = np.nonzero(is_marginal)
    group, need = _groups(row, effects[row, node]), needs.need[row, node]
    first_at_bus = np.unique(row * grid.buses + grid.bus[node], return_index=True)[1]
    left = np.bincount(group[first_at_bus], buses[row, SHEDDING, grid.bus[node]][first_at_bus]).astype(float)
    for part in (need, needs.demand[row, node] - need):
        whole = np.bincount(group, part)
        taken = np.minimum(left, whole)
        shares[row, node] += part * (taken / np.maximum(whole, 1e-300))[group]
        left -= taken

    # Each way of moving power at no cost is an unknown, and each binding limit an equation.
    tail, head = grid.mesh.tail[grid.controlled], grid.mesh.head[grid.controlled]
    across = buses[:, :, head] - buses[:, :, tail]
    unknowns = _count_groups(is_marginal, effects)
    unknowns += _count_groups((np.abs(price) <= PRICED) & (needs.supply > 0), effects)
    unknowns += _count_groups(np.abs(across[:, PRICE]) <= PRICED, np.abs(across[:, EFFECTS]))
    return shares, unknowns <= solved.found.amounts[:, BINDING]


def share_out(solver: Solver, depths: StateDepths, solved: Solved, needs: Needs) -> tuple[Array, float]:
    """Return [states, nodes] of unmet demand, and roughly the seconds. Every state must be short, and priced."""
    grid, amounts = solver.grid, solved.found.amounts
    shares, is_settled = _in_proportion(solver, solved, needs)
    is_settled &= np.abs(shares.sum(axis=1) - amounts[:, SHED]) <= GAP * amounts[:, DEMAND]

    doubtful = np.flatnonzero(is_settled & (np.count_nonzero(shares, axis=1) > 1))
    checked = solver.solve(with_changes(some_rows(depths, doubtful), grid.buses + grid.bus, -shares[doubtful]))
    is_settled[doubtful] = checked.losses <= GAP * amounts[doubtful, DEMAND]

    seconds = checked.seconds
    for state in np.flatnonzero(~is_settled).tolist():
        can_shed = solved.found.buses[state, PRICE, grid.bus] >= 1 - 10 * PRICED
        need, demand = np.where(can_shed, [needs.need[state], needs.demand[state]], 0)
        vector, describe = solver.vector(depths, state), solver.describer(depths, state)
        shares[state] = even_shedding(grid, vector, amounts[state, SHED], need, demand - need, describe)
        seconds += 3 * solver.program_seconds
    return shares, seconds
