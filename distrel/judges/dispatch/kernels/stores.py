"""Dispatches the stores at one step, in the order of PRAS (Stephen, 2021).

A path from the source never takes flow back from another supply. So opening the stores one after another gives each
the most that those before it leave, and a store is never charged from another.
"""

import math
from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined
from ....flow.max_flow import PULL, SEALED, repair, route, set_capacity
from .network import Net, WalkScratch
from .usage import Usage, use, use_left

POWER, ENERGY, CHARGE_POWER, INFLOW, OUTPUT, FILL_POWER, ENERGY_PER_WEEK, ENERGY_PER_MONTH = range(8)
CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, INFLOW_EFFICIENCY, SELF_DISCHARGE, MIN_LEVEL = range(8, 13)
"""As in `model.storage.VARYING`."""


class Stores(NamedTuple):
    value: Array  # float64[stores, 13]
    column: Array  # int64[stores, 13]: of the series that multiplies it
    initial: Array
    variable: Array  # int64[stores], or -1
    vertex: Array  # where it discharges: its node's entry, or a reservoir's own vertex
    node: Array
    exit: Array  # where it charges
    edge: Array  # from the source to `vertex`
    outlet: Array  # the edge from a reservoir's vertex to the entry, or -1
    is_steady: Array  # bool: it neither leaks nor changes its size
    can_fill: Array  # bool
    is_cyclic: Array  # bool
    is_seasonal: Array  # bool
    least_power: Array  # int64[stores]: that a seasonal one can discharge at any step
    usage: Usage  # of what it discharges
    first_held: Array  # float64[stores]: energy at the start of the year
    least_usable: Array  # float64[stores]: the least that it has held above its minimum level in this walk
    held: Array  # float64[stores]: energy
    lasting: Array  # float64[stores]: hours at full power, before this step's dispatch
    order: Array  # int64[stores]
    is_resting: Array  # bool: nothing changes it until it discharges
    reserved: Array  # int64[stores]: for its charging, in the screen
    offered: Array  # int64[stores]: of its power, to the screen
    is_known: Array  # bool: otherwise `held` is only a lower bound
    added: Array  # int64[stores, 3]: work space


@inlined
def value_at(net: Net, stores: Stores, store: int, field: int, step: int) -> float:
    return stores.value[store, field] * net.series[step, stores.column[store, field]]


@inlined
def rounded_up(net: Net, amount: float) -> int:
    return math.ceil(min(amount, net.unlimited))


@inlined
def is_up(stores: Stores, work: WalkScratch, store: int) -> bool:
    return work.depth[stores.variable[store]] == 0


@inlined
def leak(net: Net, stores: Stores, store: int, step: int) -> None:
    if not stores.is_steady[store]:
        kept = max(1 - value_at(net, stores, store, SELF_DISCHARGE, step), 0.0)
        kept = kept if net.durations[step] == 1 else kept ** net.durations[step]
        stores.held[store] = min(stores.held[store] * kept, value_at(net, stores, store, ENERGY, step))


@inlined
def wanted(net: Net, stores: Stores, work: WalkScratch, store: int, step: int, source: int, taken: float) -> float:
    """The power that it could take from its INFLOW or by its CHARGE_POWER, with `taken` of the inflow stored."""
    room = value_at(net, stores, store, ENERGY, step) - stores.held[store]
    efficiency = value_at(net, stores, store, INFLOW_EFFICIENCY if source == INFLOW else CHARGE_EFFICIENCY, step)
    if room <= 0 or efficiency <= 0 or not is_up(stores, work, store):
        return 0.0
    limit = min(value_at(net, stores, store, source, step), value_at(net, stores, store, FILL_POWER, step) - taken)
    return max(min(limit, room / (efficiency * net.durations[step])), 0.0)


@inlined
def put_in(net: Net, stores: Stores, store: int, step: int, source: int, power: float) -> None:
    efficiency = value_at(net, stores, store, INFLOW_EFFICIENCY if source == INFLOW else CHARGE_EFFICIENCY, step)
    held, size = (
        stores.held[store] + power * efficiency * net.durations[step],
        value_at(net, stores, store, ENERGY, step),
    )
    stores.held[store] = size if held > size * (1 - 1e-14) else held


@inlined
def may_rest(stores: Stores, store: int) -> bool:
    is_full = stores.held[store] >= stores.value[store, ENERGY]
    return stores.is_steady[store] and (is_full or not stores.can_fill[store])


@inlined
def usable(net: Net, stores: Stores, store: int, step: int) -> float:
    """Return the energy that it holds above its minimum level."""
    least = value_at(net, stores, store, MIN_LEVEL, step)
    return (
        max(stores.held[store] - least * value_at(net, stores, store, ENERGY, step), 0.0)
        if least
        else stores.held[store]
    )


@inlined
def rank(net: Net, stores: Stores, step: int) -> None:
    """Put first the store that could last longest."""
    lasting, order = stores.lasting, stores.order
    for store in range(len(order)):
        power = value_at(net, stores, store, POWER, step)
        deliverable = usable(net, stores, store, step) * value_at(net, stores, store, DISCHARGE_EFFICIENCY, step)
        lasting[store] = deliverable / power if power > 0 else math.inf
    sort_longest_first(order, lasting)


@inlined
def sort_longest_first(order: Array, hours: Array) -> None:
    """Of equals, the device that is listed first. The order is the last step's, so insertion has little to move."""
    for index in range(1, len(order)):
        device = order[index]
        while index and (hours[device], -device) > (hours[order[index - 1]], -order[index - 1]):
            order[index], index = order[index - 1], index - 1
        order[index] = device


@compiled
def discharge(net: Net, stores: Stores, work: WalkScratch, step: int, unmet: int) -> int:
    """Returns the demand that is still unmet."""
    flow, hours = work.flow, net.durations[step]
    for store in stores.order:
        if unmet <= net.noise or flow.seen[stores.vertex[store]] != SEALED or not is_up(stores, work, store):
            continue
        efficiency, edge = value_at(net, stores, store, DISCHARGE_EFFICIENCY, step), stores.edge[store]
        most = min(value_at(net, stores, store, POWER, step), value_at(net, stores, store, OUTPUT, step))
        given = flow.capacity[2 * edge]  # earlier in this step
        most = min(most - given, usable(net, stores, store, step) * efficiency / hours)
        if stores.usage.is_limited[store]:
            most = min(most, use_left(net, stores.usage, store, step) / hours)
        if most > 0:
            set_capacity(net.graph, flow, edge, given + rounded_up(net, most))
            unmet = repair(net.graph, flow)
            set_capacity(net.graph, flow, edge, flow.amount[2 * edge])
            energy = (flow.amount[2 * edge] - given) * hours
            stores.held[store] = max(stores.held[store] - energy / efficiency, 0.0)
            stores.least_usable[store] = min(stores.least_usable[store], usable(net, stores, store, step))
            use(stores.usage, store, energy)
    return unmet


@compiled
def draw_spare(net: Net, work: WalkScratch, vertex: int, power: float) -> float:
    """Take up to `power` at a vertex, from supply that nothing else needs."""
    flow, asked = work.flow, rounded_up(net, power)
    if not asked or flow.seen[vertex] == SEALED:
        return 0.0
    flow.balance[vertex] -= asked
    if flow.balance[vertex] < 0:
        route(net.graph, flow, flow.capacity, vertex, PULL, 0)
    refused = -min(flow.balance[vertex], 0)
    flow.balance[vertex] += refused
    work.injection[vertex] -= asked - refused
    return min(float(asked - refused), power)


@compiled
def charge(net: Net, stores: Stores, work: WalkScratch, step: int) -> None:
    """First the store that could last least, from its own inflow before the grid."""
    end = len(stores.order)
    while end:
        start = end - 1
        while start and stores.lasting[stores.order[start - 1]] == stores.lasting[stores.order[start]]:
            start -= 1
        for store in stores.order[start:end]:
            taken = 0.0
            for source in (INFLOW, CHARGE_POWER):
                if stores.value[store, source] and not work.flow.capacity[2 * stores.edge[store]]:
                    vertex = stores.vertex[store] if source == INFLOW else stores.exit[store]
                    taken = wanted(net, stores, work, store, step, source, taken)
                    if taken:
                        taken = draw_spare(net, work, vertex, taken)
                        put_in(net, stores, store, step, source, taken)
        end = start


@compiled
def charge_freely(net: Net, stores: Stores, work: WalkScratch, store: int, step: int) -> None:
    """For a store that gets all that it wants."""
    taken = 0.0
    for source in (INFLOW, CHARGE_POWER):
        if stores.value[store, source]:
            taken = wanted(net, stores, work, store, step, source, taken)
            put_in(net, stores, store, step, source, taken)
