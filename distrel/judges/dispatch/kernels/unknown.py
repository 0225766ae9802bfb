"""Follows stores whose energy is not known, in a walk that starts in the middle of a year.

Such a store starts with a lower bound of 0, and is known once that bound says that it is full. Until then, each step
asks for all the charging that the bounds allow. A store outside the deficit region of that request gets all that it
wants in any maximum flow, whatever it and the others really hold, and takes nothing from them. See docs/guarantees.md.
"""

from ....flow.jit import compiled
from ....flow.max_flow import SEALED, repair
from .network import Net, WalkScratch, inject
from .responses import Responses
from .stores import (
    CHARGE_POWER,
    DISCHARGE_EFFICIENCY,
    ENERGY,
    INFLOW,
    POWER,
    Stores,
    charge_freely,
    is_up,
    rounded_up,
    value_at,
    wanted,
)
from .usage import forget_use, use_left

_FREE, _CONTESTED, _NEEDED = range(3)
"""A store gets what it wants; may not get it; or is in the deficit region, where it may have to discharge."""


@compiled
def is_dispatch_known(net: Net, stores: Stores, responses: Responses, work: WalkScratch, step: int) -> bool:
    """Whether this step's dispatch is the same for any energies above the bounds. The step's flow must be repaired."""
    flow, added, has_unknown, is_known = work.flow, stores.added, False, True
    for store in range(len(stores.edge)):
        has_unknown |= is_up(stores, work, store) and not stores.is_known[store]
        if stores.usage.is_limited[store] and flow.seen[stores.vertex[store]] == SEALED:
            is_known &= use_left(net, stores.usage, store, step) >= 0
    for response in range(len(responses.exit)):
        if flow.seen[responses.exit[response]] == SEALED:
            is_known &= use_left(net, responses.usage, response, step) >= 0
    if is_known and not has_unknown:
        return True
    for store in range(len(stores.edge)):
        added[store, 2] = _NEEDED if flow.seen[stores.vertex[store]] == SEALED else _FREE
        added[store, 0] = rounded_up(net, wanted(net, stores, work, store, step, INFLOW, 0.0))
        added[store, 1] = rounded_up(net, wanted(net, stores, work, store, step, CHARGE_POWER, 0.0))
        inject(work, stores.vertex[store], -added[store, 0])
        inject(work, stores.exit[store], -added[store, 1])
    repair(net.graph, flow)
    for store in range(len(stores.edge)):
        if flow.seen[stores.vertex[store]] == SEALED or flow.seen[stores.exit[store]] == SEALED:
            added[store, 2] = max(added[store, 2], _CONTESTED)
            is_known &= stores.is_known[store] or not is_up(stores, work, store)
        inject(work, stores.vertex[store], added[store, 0])
        inject(work, stores.exit[store], added[store, 1])
    repair(net.graph, flow)
    return is_known


@compiled
def bound_energies(net: Net, stores: Stores, responses: Responses, work: WalkScratch, step: int) -> None:
    """Carry the lower bounds through a step whose dispatch was just found not to be known."""
    for response in range(len(responses.exit)):
        if work.flow.seen[responses.exit[response]] == SEALED:
            forget_use(net, responses.usage, response, step)
    for store in range(len(stores.edge)):
        if not is_up(stores, work, store):
            continue
        if stores.added[store, 2] == _FREE:
            charge_freely(net, stores, work, store, step)
            continue
        if stores.added[store, 2] == _NEEDED:
            forget_use(net, stores.usage, store, step)
            efficiency = max(value_at(net, stores, store, DISCHARGE_EFFICIENCY, step), 1e-300)
            most = value_at(net, stores, store, POWER, step) * net.durations[step] / efficiency
            stores.held[store] = max(stores.held[store] - most, 0.0)
        stores.is_known[store] = stores.held[store] >= value_at(net, stores, store, ENERGY, step)
