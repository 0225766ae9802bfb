"""Walks windows of steps in order, and records each step that would be short without storage.

A window that starts in the middle of a year is walked from just before its start, with the stores' energies unknown.
If a short step of the window then depends on an energy that is still unknown, the history is drawn further back and
walked again, at worst from the year's start. So a window's losses are exactly those of a whole year's walk.
"""

import math
from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined, kernel
from ....flow.max_flow import SHORT, repair, set_capacity
from ....flow.regions import Regions
from ....flow.sharing import add_injection
from ....sources.kernels.history import (
    BACKWARD,
    CHANGES,
    EARLIEST,
    FORWARD,
    LATEST,
    Chains,
    History,
    begin_history,
    draw_steady_state,
    extend_history,
)
from ....systems.arrays import States
from .dispatch import (
    CHARGE_POWER,
    ENERGY,
    Stores,
    charge,
    charge_freely,
    discharge,
    judge_credits,
    leak,
    may_rest,
    rank,
    value_at,
    wanted,
)
from .network import IS_SAFE, RESTLESS, UNTIL, WALKED, Net, WalkScratch, change_depth, enter_step, screen_span
from .record import HELD, UNMET, PlaceNumbers, StepRecord, locate
from .unknown import bound_energies, is_dispatch_known

_DONE, _NO_ROOM, _GO_BACK = range(3)


class Windows(NamedTuple):
    """A window with a `state` has it at the step `known`. The others start in a steady state.

    The record also covers the step before a window, and any short steps that run on after it, so that its events can
    be told.
    """

    first: Array  # int64[windows]
    end: Array
    year_first: Array
    year_end: Array
    known: Array
    state: Array  # or -1
    seed: Array  # uint64[windows]


class Walker(NamedTuple):
    """A system, with all that a walk of it changes."""

    net: Net
    stores: Stores
    work: WalkScratch
    places: PlaceNumbers
    firm: Array  # int64[vertices]: more supply, or demand if negative
    no_regions: Regions


@compiled
def _dispatch(walker: Walker, step: int, without: int, is_recorded: bool, record: StepRecord) -> bool:
    """For a step that is short by `without` before any store discharges. Returns whether it still is afterwards."""
    net, stores, work, amounts = walker.net, walker.stores, walker.work, record.amounts[record.used[0]]
    if is_recorded:
        judge_credits(net, stores, work, step, without, amounts[:UNMET], walker.no_regions, 0)
        repair(net.graph, work.flow)
    rank(net, stores, step)
    unmet = discharge(net, stores, work, step, without)
    charge(net, stores, work, step)
    if is_recorded:
        amounts[UNMET], amounts[HELD] = unmet if unmet > net.noise else 0, 0.0
        for store in range(len(stores.edge)):
            amounts[HELD] += stores.held[store]
        if unmet > net.noise and len(walker.places.node):
            locate(net, stores, work, walker.places, unmet, record)
    if without > net.noise:
        for edge in stores.edge:
            set_capacity(net.graph, work.flow, edge, 0)
    return unmet > net.noise


@inlined
def _reserve(net: Net, stores: Stores, work: WalkScratch, store: int, power: float) -> None:
    """Have the screen serve at least this much charging, and not far more."""
    amount, reserved = math.ceil(min(power, net.unlimited)), stores.reserved[store]
    if amount > reserved or 2 * amount < reserved:
        add_injection(work.screen, stores.exit[store], reserved - amount)
        stores.reserved[store] = amount


@compiled
def _rest(net: Net, stores: Stores, work: WalkScratch, step: int) -> int:
    """Note which stores are now known, and which may rest. Returns how many may not."""
    restless = 0
    for store in range(len(stores.edge)):
        if not stores.is_known[store]:
            stores.is_known[store] = stores.held[store] >= value_at(net, stores, store, ENERGY, step)
        stores.is_resting[store] = may_rest(stores, store)
        if stores.is_resting[store]:
            _reserve(net, stores, work, store, 0.0)
        else:
            restless += 1
    work.place[RESTLESS] += restless
    return restless


@compiled
def _start_walk(walker: Walker, history: History, is_new_year: bool) -> int:
    """Take up the history's earliest state. Returns how many stores are not resting."""
    net, stores, work, step = walker.net, walker.stores, walker.work, history.counts[EARLIEST]
    depths = history.depths[BACKWARD]
    for variable in range(len(depths)):
        if depths[variable] != work.depth[variable]:
            change_depth(net, work, variable, depths[variable], True)
    for store in range(len(stores.edge)):
        stores.held[store] = stores.initial[store] * value_at(net, stores, store, ENERGY, step) if is_new_year else 0.0
        stores.is_known[store] = is_new_year
    work.place[UNTIL] = 0
    return _rest(net, stores, work, step)


@compiled
def _walk(walker: Walker, chains: Chains, history: History, windows: Windows, window: int, record: StepRecord) -> int:
    net, stores, work, places = walker.net, walker.stores, walker.work, walker.places
    place, head, changes = work.place, history.head, history.changes
    step, first, end = history.counts[EARLIEST] - 1, windows.first[window], windows.end[window]
    restless = _start_walk(walker, history, step + 1 == windows.year_first[window])
    while step + 1 < end:
        step += 1
        if place[IS_SAFE] and not restless and not work.screen.counts[SHORT]:
            last = min(place[UNTIL], end - 1)
            while step < last and head[step] < 0:
                step += 1
        place[WALKED] += 1
        change = head[step]
        while change >= 0:
            change_depth(net, work, changes[change, 1], changes[change, 2], True)
            change = changes[change, 0]
        if restless:
            for store in range(len(stores.edge)):
                if not stores.is_resting[store]:
                    leak(net, stores, store, step)
                    _reserve(net, stores, work, store, wanted(net, stores, work, store, step, CHARGE_POWER, 0.0))
        if step >= place[UNTIL] or (place[IS_SAFE] and work.screen.counts[SHORT]):
            screen_span(net, work, step)
        if place[IS_SAFE]:
            if restless:
                for store in range(len(stores.edge)):
                    if not stores.is_resting[store]:
                        charge_freely(net, stores, work, store, step)
                restless = _rest(net, stores, work, step)
            continue
        row, most_entries = record.used[0], 2 * len(places.node) + len(places.link)
        if row == len(record.when) or record.used[1] + most_entries > len(record.entries):
            return _NO_ROOM
        without = enter_step(net, work, step, walker.firm)
        is_recorded, is_short = without > net.noise and step >= first - 1, False
        if is_dispatch_known(net, stores, work, step):
            is_short = _dispatch(walker, step, without, is_recorded, record)
        elif is_recorded:
            return _GO_BACK
        else:
            bound_energies(net, stores, work, step)
        if is_recorded:
            record.when[row, 0], record.when[row, 1], record.used[0] = window, step, row + 1
        restless = _rest(net, stores, work, step)
        if is_short and step + 1 == end < windows.year_end[window]:  # follow the event to its end
            end += 1
            further = min(2 * step - first + 1, windows.year_end[window] - 1)
            if step == history.counts[LATEST] and not extend_history(chains, history, FORWARD, further):
                return _NO_ROOM
    return _DONE


@compiled
def _walk_window(
    walker: Walker, chains: Chains, history: History, states: States, windows: Windows, window: int, record: StepRecord
) -> bool:
    """Returns whether the history and the record had room."""
    first, end, state, depths = (
        windows.first[window],
        windows.end[window],
        windows.state[window],
        history.depths[FORWARD],
    )
    history.random[1] = windows.seed[window]
    if state < 0:
        draw_steady_state(chains, history, windows.known[window])
    else:
        for variable in range(len(depths)):
            depths[variable] = 0
        for level in states.level[states.start[state] : states.start[state + 1]]:
            depths[walker.net.level_variable[level]] = walker.net.level_depth[level]
    begin_history(history, windows.known[window])
    rows, entries, start = record.used[0], record.used[1], first - 1
    outcome = _GO_BACK if extend_history(chains, history, FORWARD, end - 1) else _NO_ROOM
    while outcome == _GO_BACK:
        outcome = _NO_ROOM
        if extend_history(chains, history, BACKWARD, max(start, windows.year_first[window])):
            outcome = _walk(walker, chains, history, windows, window, record)
        if outcome != _DONE:
            record.used[0], record.used[1] = rows, entries
        start -= end - start  # twice as far from the window's end
    return outcome == _DONE


@compiled
def _note_outages(history: History, was_out: Array) -> None:
    for variable in range(len(was_out)):
        was_out[variable] = history.depths[BACKWARD, variable] > 0
    for change in range(history.counts[CHANGES]):
        was_out[history.changes[change, 1]] = True


@kernel
def walk_windows(
    walker: Walker, chains: Chains, history: History, states: States, windows: Windows, start: int, record: StepRecord
) -> int:
    """Walk the windows from `start` on. Returns the first for which the history or the record had no room."""
    for window in range(start, len(windows.first)):
        if not _walk_window(walker, chains, history, states, windows, window, record):
            return window
        if len(record.was_out):
            _note_outages(history, record.was_out[window])
    return len(windows.first)
