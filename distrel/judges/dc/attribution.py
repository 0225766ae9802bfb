"""Finds who is short in states under the DC flow, and what would have helped."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...flow.graph import SOURCE
from ...flow.jit import Array
from ...systems.arrays import States
from ..transport.kernels import AREAS, FULL, NETWORK, NODES, OUT, SAVED, STEPS, SUPPLY, TOTAL
from ..transport.states import Attributed
from .kernels.shedding import DEMAND, GAP, PRICE, PRICED
from .kernels.state import StateDepths
from .sharing import Needs, share_out
from .states import Solved, Solver, depths_of

_MOST_CELLS = 1_000_000  # states times slots, at once
_A_CELL = 6e-8  # seconds


def _add(sums: Array, row: Array | int, weight: Array, amount: Array) -> None:
    """Add each weighted amount that is not 0 to its row."""
    row, weight = np.broadcast_to(row, amount.shape), weight * (amount != 0)
    for column, values in enumerate((weight, weight * amount, weight**2, (weight * amount) ** 2)):
        sums[:, column] += np.bincount(row, values, len(sums))


def _by_group(values: Array, group: Array, groups: int) -> Array:
    """Add up the columns of `values` by their groups. Those of group -1 are left out."""
    used = np.flatnonzero(group >= 0)
    cells = np.arange(len(values))[:, None] * groups + group[used]
    sums = np.bincount(cells.ravel(), values[:, used].ravel(), len(values) * groups)
    return sums.reshape(len(values), groups).astype(float)


class Attributor:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.systems, self.names = solver, solver.systems, solver.systems.names
        layout = self.systems.layouts[solver.number]
        ends = np.array(layout.ends)
        self.nodes = len(ends)
        node_at = np.full(layout.vertices, -1)
        node_at[ends[:, 0]] = node_at[ends[:, 1]] = np.arange(len(ends))
        slots = [*layout.edges, *layout.demands]
        self.demand_node = np.array([node_at[slot.tail] if slot.head < 0 else -1 for slot in slots])
        self.supply_node = np.array([node_at[slot.head] if slot.tail == SOURCE else -1 for slot in slots])
        self.component = np.array([slot.component for slot in slots])

    @cached_property
    def _best(self) -> Array:
        slots = self.solver.grid.slots
        return np.maximum.reduceat(slots.value, slots.start[:-1])

    def _slot_values(self, depths: StateDepths) -> Array:
        """Return [states, slots], before any series."""
        slots = self.solver.grid.slots
        depth = np.zeros((len(depths.step), self.systems.variables.edges + 1), np.int64)
        depth[np.repeat(np.arange(len(depth)), np.diff(depths.start)), depths.variable] = depths.below
        system = self.systems.systems[self.solver.number]
        values = slots.value[slots.start[1:] - 1 - depth[:, system.variable]]
        row, entry = np.nonzero(depth[:, system.common])
        members = system.common_slots()[entry]
        values[row, members] = slots.out[members]
        return values

    def by_node(self, depths: StateDepths) -> tuple[Array, Array]:
        """Return the demands and the supplies as [states, nodes]."""
        return self._by_node(self._slot_values(depths), depths.step)

    def _by_node(self, values: Array, step: Array) -> tuple[Array, Array]:
        slots = self.solver.grid.slots
        amounts = values * slots.series[step][:, slots.column]
        return _by_group(amounts, self.demand_node, self.nodes), _by_group(amounts, self.supply_node, self.nodes)

    def _add_places(self, states: States, solved: Solved, values: Array, sums: Array) -> float:
        """Add the rows of all but the components, for states that are short. Return the seconds."""
        grid, names, first = self.solver.grid, self.names, self.names.first
        losses, weight, depths = solved.losses, states.weight, depths_of(self.systems, states)
        demand, supply = self._by_node(values, states.step)
        noise = GAP * solved.found.amounts[:, DEMAND]
        lacking = np.clip(demand.sum(axis=1) - supply.sum(axis=1), 0, losses)
        _add(sums, TOTAL, weight, losses)
        _add(sums, first[STEPS] + states.step, weight, losses)
        _add(sums, SUPPLY, weight, np.where(lacking > noise, lacking, 0))
        _add(sums, NETWORK, weight, np.where(losses - lacking > noise, losses - lacking, 0))

        row, link = np.nonzero(solved.found.marks[:, grid.buses :])
        link_of = np.where((self.component < grid.links) & (self._best > 0), self.component, -1)
        can_carry = np.bincount(link_of[link_of >= 0], minlength=grid.links) > 0
        is_out = can_carry[link] & (_by_group(values, link_of, grid.links)[row, link] == 0)
        _add(sums, np.where(is_out, first[OUT], first[FULL]) + link, weight[row], losses[row])

        need = np.maximum(demand - supply, 0) if names.is_local else demand
        shares, seconds = share_out(self.solver, depths, solved, Needs(demand, need, supply))
        for block, unmet in ((NODES, shares), (AREAS, _by_group(shares, names.area, len(self.systems.areas)))):
            row, place = np.nonzero(unmet > noise[:, None])
            _add(sums, first[block] + place, weight[row], unmet[row, place])
        return seconds

    def _savings(self, states: States, solved: Solved, values: Array) -> tuple[Array, Array, Array, float]:
        """Solve each state again with each of its failed components firm.

        Return the state, the component and the saving of each such pair, and the seconds. More capacity never sheds
        more, and a unit at a bus without a price saves nothing. But a line that comes back may make any state short.
        """
        grid, slots, losses = self.solver.grid, self.solver.grid.slots, solved.losses
        row, slot = np.nonzero((values < self._best) & (self.component >= 0))
        is_link = self.component[slot] < grid.links
        has_price = solved.found.buses[row, PRICE, np.where(is_link, 0, slots.target[slot])] > PRICED
        matters = np.where(is_link, (values[row, slot] == 0) | (losses[row] > 0), has_price)
        row, slot = row[matters], slot[matters]
        more = (self._best[slot] - values[row, slot]) * slots.series[states.step[row], slots.column[slot]]
        count = len(self.systems.components)
        pairs, pair = np.unique(row * count + self.component[slot], return_inverse=True)
        order, (row, component) = np.argsort(pair, kind="stable"), np.divmod(pairs, count)
        depths = depths_of(self.systems, states.take(row))._replace(
            change_start=np.searchsorted(pair[order], np.arange(len(pairs) + 1)),
            change_place=slots.target[slot[order]],
            change=more[order],
        )
        firm = self.solver.solve(depths)
        saved = losses[row] - firm.losses
        saved[np.abs(saved) <= GAP * solved.found.amounts[row, DEMAND]] = 0
        return row, component, saved, firm.seconds

    def attribute(self, states: States) -> Attributed:
        sums, largest, seconds = np.zeros((self.names.first[-1], 4)), np.zeros(2), 0.0
        count, chunk = len(states.step), max(_MOST_CELLS // len(self.component), 1)
        for start in range(0, count, chunk):
            part = states.take(np.arange(start, min(start + chunk, count)))
            depths = depths_of(self.systems, part)
            solved, values = self.solver.solve(depths, wanted=("marks", "buses")), self._slot_values(depths)
            short = np.flatnonzero(solved.losses)
            if len(short):
                seconds += self._add_places(part.take(short), solved.take(short), values[short], sums)
            row, component, saved, solving = self._savings(part, solved, values)
            _add(sums, self.names.first[SAVED] + component, part.weight[row], saved)
            amounts = np.append(part.weight * solved.losses, part.weight[row] * np.abs(saved))
            largest = np.maximum(largest, [part.weight[short].max(initial=0), amounts.max()])
            seconds += solved.seconds + solving + _A_CELL * len(self.component) * (len(values) / 4 + len(short))
        return Attributed(sums, largest, seconds)
