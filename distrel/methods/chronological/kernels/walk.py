"""Walks years step by step, and records each step that would be short without storage."""

import math
from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined, kernel
from ....flow.max_flow import REGION, SEALED, SHORT, set_capacity
from ....flow.sharing import add_injection, cut_by, share_out
from .dispatch import (
    CHARGE_POWER,
    ENERGY,
    INFLOW,
    Stores,
    charge,
    discharge,
    leak,
    may_rest,
    put_in,
    rank,
    unmet_if_firm,
    value_at,
    wanted,
)
from .history import Chains, History, draw_history, draw_steady_state
from .network import IS_SAFE, UNTIL, Net, Work, change_pick, enter_step, look_out

UNMET, WITHOUT, IF_FIRM, HELD = range(4)
NODES, DEFICITS, LINKS = range(3)


class Years(NamedTuple):
    """A year with a `state` has it at the step `known`. The others start in a steady state."""

    first: Array  # int64[years]
    end: Array
    known: Array
    state: Array  # or -1
    seed: Array  # uint64[years]
    state_start: Array  # as in `components.kernels.States`
    state_variable: Array
    state_pick: Array


class Places(NamedTuple):
    """Empty unless it is wanted who is short."""

    node: Array  # int64[vertices]: whose exit it is, or -1
    ends: Array  # int64[nodes, 3]: the entry, the exit, and the edge of its capacity or -1
    link: Array  # int64[edges], or -1
    is_local: bool


class Record(NamedTuple):
    used: Array  # int64[2]: of steps, and of entries
    when: Array  # int64[room, 2]: the year and the step
    amounts: Array  # float64[room, 4]
    entries: Array  # int64[room, 3]: a row of `when`, the kind of place, and its number
    entry_amount: Array


@inlined
def _enter(record: Record, kind: int, number: int, amount: float) -> None:
    entry = record.used[1]
    record.entries[entry, 0], record.entries[entry, 1], record.entries[entry, 2] = record.used[0], kind, number
    record.entry_amount[entry], record.used[1] = amount, entry + 1


@compiled
def _locate(net: Net, stores: Stores, work: Work, places: Places, unmet: int, record: Record) -> None:
    """Enter the deficit region, the links into it, and each node's share. What a store delivers is its node's own."""
    graph, flow, shares, supply, count = net.graph, work.flow, work.shares, work.fresh[0], 0
    for store in range(len(stores.edge)):
        given, outlet = flow.capacity[2 * stores.edge[store]], stores.outlet[store]
        given = given if outlet < 0 else min(given + supply[stores.vertex[store]], flow.capacity[2 * outlet])
        supply[places.ends[stores.node[store], 0]] += given
    for vertex in flow.region[: flow.counts[REGION]]:
        for slot in range(graph.first[vertex], graph.first[vertex + 1]):
            edge = graph.half[slot] >> 1
            is_inward = graph.half[slot] & 1 or graph.two_way[edge]
            if is_inward and places.link[edge] >= 0 and flow.seen[graph.neighbour[slot]] != SEALED:
                _enter(record, LINKS, places.link[edge], unmet)
        node = places.node[vertex]
        if node >= 0:
            _enter(record, DEFICITS, node, unmet)
            own = supply[places.ends[node, 0]] * places.is_local
            if places.ends[node, 2] >= 0:
                own = min(own, flow.capacity[2 * places.ends[node, 2]])
            shares.need[node] = max(work.fresh[1, vertex] - own, 0)
            shares.listed[count], count = node, count + (shares.need[node] > 0)
    for node in shares.listed[: share_out(graph, flow, shares, count, net.noise)]:
        _enter(record, NODES, node, shares.unmet[node])
    for node in shares.listed[:count]:
        cut_by(flow, shares, node, 0.0)


@compiled
def _solve_step(net: Net, stores: Stores, work: Work, places: Places, firm: Array, step: int, record: Record) -> bool:
    """Returns whether it wrote the amounts of a row."""
    without = enter_step(net, work, step, firm)
    rank(net, stores, step)
    unmet = discharge(net, stores, work, step, without)
    if_firm = unmet_if_firm(net, stores, work, step) if unmet > net.noise and len(stores.edge) else unmet
    charge(net, stores, work, step)
    if without > net.noise:
        amounts, held = record.amounts[record.used[0]], 0.0
        for store in range(len(stores.edge)):
            held += stores.held[store]
        amounts[UNMET], amounts[IF_FIRM] = unmet * (unmet > net.noise), if_firm * (if_firm > net.noise)
        amounts[WITHOUT], amounts[HELD] = without, held
        if unmet > net.noise and len(places.node):
            _locate(net, stores, work, places, unmet, record)
        for edge in stores.edge:
            set_capacity(net.graph, work.flow, edge, 0)
    return without > net.noise


@inlined
def _reserve(net: Net, stores: Stores, work: Work, store: int, power: float) -> None:
    """Have the lookout serve at least this much charging, and not far more."""
    amount, reserved = math.ceil(min(power, net.unlimited)), stores.reserved[store]
    if amount > reserved or 2 * amount < reserved:
        add_injection(work.lookout, stores.exit[store], reserved - amount)
        stores.reserved[store] = amount


@inlined
def _rest(net: Net, stores: Stores, work: Work) -> int:
    """Returns how many stores are not resting."""
    restless = 0
    for store in range(len(stores.edge)):
        stores.is_resting[store] = may_rest(stores, store)
        if stores.is_resting[store]:
            _reserve(net, stores, work, store, 0.0)
        else:
            restless += 1
    return restless


@compiled
def _walk(
    net: Net,
    stores: Stores,
    work: Work,
    places: Places,
    firm: Array,
    history: History,
    years: Years,
    year: int,
    record: Record,
) -> bool:
    """Returns whether the record had room."""
    first, place, changes = years.first[year], work.place, history.changes
    for variable in range(len(history.pick)):
        if history.pick[variable] != work.pick[variable]:
            change_pick(net, work, variable, history.pick[variable])
    for store in range(len(stores.edge)):
        stores.held[store] = stores.initial[store] * value_at(net, stores, store, ENERGY, first)
    restless, place[UNTIL] = _rest(net, stores, work), 0
    step, end, head = first - 1, years.end[year], history.head
    while step + 1 < end:
        step += 1
        if place[IS_SAFE] and not restless and not work.lookout.counts[SHORT]:
            last = min(place[UNTIL], end - 1)
            while step < last and head[step] < 0:
                step += 1
        change = head[step]
        while change >= 0:
            change_pick(net, work, changes[change, 1], changes[change, 2])
            change = changes[change, 0]
        for store in range(len(stores.edge) if restless else 0):
            if not stores.is_resting[store]:
                leak(net, stores, store, step)
                _reserve(net, stores, work, store, wanted(net, stores, work, store, step, CHARGE_POWER, 0.0))
        if step >= place[UNTIL] or (place[IS_SAFE] and work.lookout.counts[SHORT]):
            look_out(net, work, step)
        if not place[IS_SAFE]:
            row, most_entries = record.used[0], 2 * len(places.node) + len(places.link)
            if row == len(record.when) or record.used[1] + most_entries > len(record.entries):
                return False
            if _solve_step(net, stores, work, places, firm, step, record):
                record.when[row, 0], record.when[row, 1], record.used[0] = year, step, row + 1
        elif not restless:
            continue
        for store in range(len(stores.edge) if place[IS_SAFE] else 0):
            taken = 0.0
            for source in (INFLOW, CHARGE_POWER):
                if not stores.is_resting[store] and stores.value[store, source]:
                    taken = wanted(net, stores, work, store, step, source, taken)
                    put_in(net, stores, store, step, source, taken)
        restless = _rest(net, stores, work)
    return True


@kernel
def walk_years(
    net: Net,
    stores: Stores,
    work: Work,
    places: Places,
    firm: Array,
    chains: Chains,
    history: History,
    years: Years,
    start: int,
    record: Record,
) -> int:
    """Walk the years from `start` on. Returns the first for which the history or the record had no room."""
    for year in range(start, len(years.first)):
        history.random[0], state = years.seed[year], years.state[year]
        if state < 0:
            draw_steady_state(chains, history, years.known[year])
        else:
            for variable in range(len(history.pick)):
                history.pick[variable] = 0
            for entry in range(years.state_start[state], years.state_start[state + 1]):
                history.pick[years.state_variable[entry]] = years.state_pick[entry]
        steps, entries = record.used[0], record.used[1]
        if not draw_history(chains, history, years.first[year], years.known[year], years.end[year]):
            return year
        if not _walk(net, stores, work, places, firm, history, years, year, record):
            record.used[0], record.used[1] = steps, entries
            return year
    return len(years.first)
