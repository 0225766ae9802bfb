"""Walks windows of steps in order, and records each step that would be short without storage.

A window that starts in the middle of a year is walked from just before its start, with the stores' energies unknown.
If a short step of the window then depends on an energy that is still unknown, the history is drawn further back and
walked again, at worst from the year's start. So a window's losses are exactly those of a whole year's walk.
"""

import math
from typing import NamedTuple

from ....flow.jit import Array, branching, compiled, inlined, kernel
from ....flow.max_flow import SHORT, set_capacity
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
from ....sources.kernels.kept import KeptHistories, keep_history, recall_history
from ....systems.arrays import States
from .credits import judge_credits
from .network import (
    IS_SAFE,
    IS_TRUSTING,
    LEVEL,
    LOAD,
    RAN_LOW,
    RESTLESS,
    UNTIL,
    WALKED,
    Net,
    WalkScratch,
    change_depth,
    enter_step,
    screen_span,
)
from .record import AT_STAKE, HELD, NODES, UNMET, PlaceNumbers, StepRecord, enter, locate, observe
from .responses import Responses, age_debts, is_any_debt, pay_back, respond, settle_debts
from .seasonal import given_by_ample, is_trusted, offer_to_screen
from .stores import (
    CHARGE_POWER,
    ENERGY,
    Stores,
    charge,
    charge_freely,
    discharge,
    leak,
    may_rest,
    rank,
    value_at,
    wanted,
)
from .unknown import bound_energies, is_dispatch_known
from .usage import forget_use

_DONE, _NO_ROOM, _GO_BACK = range(3)
_MOST_PASSES, _SAME_LEVEL = 20, 1e-9  # through a year with cyclic stores; and a share of a store's energy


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
    load: Array  # the number of the factor on its load
    is_trusting: Array  # bool: as seasonal.py says; only for a whole year
    kept: Array  # its number in a `Replay`, or -1


class Replay(NamedTuple):
    """Whole years that several systems walk. The first walk keeps their histories.

    That walk is of a system with no more supply anywhere than the others. So at a step at which nothing was at stake
    for it, the others need no device either, and can pass over the step if none of their stores wants to charge.
    """

    histories: KeptHistories
    start: Array  # int64[histories + 1]: in `at_stake`
    at_stake: Array  # each year's steps of that kind, and then its last. There are none if no step may be passed over.


class Walker(NamedTuple):
    """A system, with all that a walk of it changes."""

    net: Net
    stores: Stores
    responses: Responses
    work: WalkScratch
    places: PlaceNumbers
    firm: Array  # int64[vertices]: more supply, or demand if negative
    no_regions: Regions


@compiled
def _record_loss(walker: Walker, step: int, unmet: int, overdue: float, record: StepRecord) -> None:
    net, stores, responses, amounts = walker.net, walker.stores, walker.responses, record.amounts[record.used[0]]
    amounts[UNMET], amounts[HELD] = unmet + overdue, 0.0
    for store in range(len(stores.edge)):
        amounts[HELD] += 0.0 if stores.is_seasonal[store] else stores.held[store]
    if unmet and len(walker.places.node):
        locate(net, stores, walker.work, walker.places, unmet, record)
    for response in range(len(responses.exit) if overdue and len(walker.places.node) else 0):
        if responses.overdue[response]:
            enter(record, NODES, responses.node[response], responses.overdue[response] / net.durations[step])


@compiled
def _dispatch(walker: Walker, windows: Windows, window: int, step: int, without: int, record: StepRecord) -> bool:
    """Dispatch a step that is short by `without` before any device acts, and record it. Return if it has a loss."""
    net, stores, responses, work, row = walker.net, walker.stores, walker.responses, walker.work, record.used[0]
    rank(net, stores, step)
    unmet, may_have_discharged = discharge(net, stores, work, step, without), without > net.noise
    at_stake, overdue = without - given_by_ample(stores, work) if without > net.noise else 0, 0.0
    if len(responses.exit) and (unmet > net.noise or is_any_debt(responses)):
        may_have_discharged |= is_any_debt(responses)
        age_debts(net, responses, step)
        unmet = respond(net, responses, work, step, unmet)
        pay_back(net, stores, responses, work, step, unmet)
        overdue = settle_debts(net, responses, step, step + 1 == windows.year_end[window])
    charge(net, stores, work, step)
    if len(record.operation):
        observe(stores, work, record.operation[step - windows.first[window]])
    if unmet <= net.noise:
        unmet = 0
    is_recorded = overdue > 0 or (at_stake > net.noise and step >= windows.first[window] - 1)
    if is_recorded:
        _record_loss(walker, step, unmet, overdue, record)
        record.when[row, 0], record.when[row, 1], record.used[0] = window, step, row + 1
        record.amounts[row, AT_STAKE] = at_stake
    if may_have_discharged:
        for edge in stores.edge:
            set_capacity(net.graph, work.flow, edge, 0)
    if is_recorded:
        without = enter_step(net, work, step, walker.firm)
        without = without if without > net.noise else 0
        judge_credits(net, stores, responses, work, step, without, record.amounts[row, :UNMET], walker.no_regions, 0)
    return unmet + overdue > 0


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
        if is_trusted(stores, work, store):
            stores.held[store], stores.is_resting[store] = stores.first_held[store], True
        if stores.is_resting[store]:
            _reserve(net, stores, work, store, 0.0)
        else:
            restless += 1
    work.place[RESTLESS] += restless
    if work.place[IS_TRUSTING]:
        offer_to_screen(stores, work, restless)
    return restless


@compiled
def _take_up(walker: Walker, depths: Array) -> None:
    """Move to a state, and have the next step screened anew."""
    for variable in range(len(depths)):
        if depths[variable] != walker.work.depth[variable]:
            change_depth(walker.net, walker.work, variable, depths[variable], True)
    walker.work.place[UNTIL] = 0
    offer_to_screen(walker.stores, walker.work, 0)


@compiled
def _start_walk(walker: Walker, history: History, is_new_year: bool) -> int:
    """Take up the history's earliest state. Returns how many stores are not resting."""
    net, stores, work, step = walker.net, walker.stores, walker.work, history.counts[EARLIEST]
    _take_up(walker, history.depths[BACKWARD])
    for store in range(len(stores.edge)):
        stores.held[store] = stores.first_held[store] if is_new_year else 0.0
        stores.is_known[store], stores.least_usable[store] = is_new_year, stores.held[store]
        forget_use(net, stores.usage, store, -1 if is_new_year else step - 1)
    for response in range(len(walker.responses.exit)):
        walker.responses.debt[response] = 0.0
        forget_use(net, walker.responses.usage, response, -1 if is_new_year else step - 1)
    return _rest(net, stores, work, step)


@compiled
def _pass_over(walker: Walker, history: History, first: int, end: int) -> None:
    """Take in the changes of these steps. The history is whole, so its latest depths can serve as work space."""
    work, depths = walker.work, history.depths[FORWARD]
    for variable in range(len(depths)):
        depths[variable] = work.depth[variable]
    for step in range(first, end):
        change = history.head[step]
        while change >= 0:
            depths[history.changes[change, 1]] = history.changes[change, 2]
            change = history.changes[change, 0]
    _take_up(walker, depths)
    work.place[LEVEL] = work.place[IS_SAFE] = 0


@compiled
def _walk(
    walker: Walker, chains: Chains, history: History, windows: Windows, window: int, at_stake: Array, record: StepRecord
) -> int:
    net, stores, work, places = walker.net, walker.stores, walker.work, walker.places
    place, head, changes = work.place, history.head, history.changes
    step, first, end = history.counts[EARLIEST] - 1, windows.first[window], windows.end[window]
    is_new_year = step + 1 == windows.year_first[window]
    restless = _start_walk(walker, history, is_new_year)
    solves_all = must_solve = len(record.operation) > 0  # and so must each step with a debt
    passed = 0  # of the steps at stake
    while step + 1 < end:
        step += 1
        if len(at_stake) and not must_solve and not restless:
            while at_stake[passed] < step:
                passed += 1
            if at_stake[passed] > step:
                _pass_over(walker, history, step, at_stake[passed])
                step = at_stake[passed]
        elif place[IS_SAFE] and not must_solve and not restless and not work.screen.counts[SHORT]:
            last = min(place[UNTIL], end - 1)
            while step < last and head[step] < 0:
                step += 1
        place[WALKED] += 1
        change = head[step]
        while change >= 0:
            change_depth(net, work, changes[change, 1], changes[change, 2], True)
            change = changes[change, 0]
        if place[IS_TRUSTING] and head[step] >= 0:
            offer_to_screen(stores, work, restless)
        if restless:
            for store in range(len(stores.edge)):
                if not stores.is_resting[store]:
                    leak(net, stores, store, step)
                    _reserve(net, stores, work, store, wanted(net, stores, work, store, step, CHARGE_POWER, 0.0))
        if step >= place[UNTIL] or (place[IS_SAFE] and work.screen.counts[SHORT]):
            screen_span(net, work, step)
        if place[IS_SAFE] and not must_solve:
            if restless:
                for store in range(len(stores.edge)):
                    if not stores.is_resting[store]:
                        charge_freely(net, stores, work, store, step)
                restless = _rest(net, stores, work, step)
            continue
        most_entries = 2 * len(places.node) + len(places.link) + len(walker.responses.exit)
        if record.used[0] == len(record.when) or record.used[1] + most_entries > len(record.entries):
            return _NO_ROOM
        without, is_short = enter_step(net, work, step, walker.firm), False
        if is_new_year or is_dispatch_known(net, stores, walker.responses, work, step):
            is_short = _dispatch(walker, windows, window, step, without, record)
            must_solve = solves_all or is_any_debt(walker.responses)
        elif without > net.noise and step >= first - 1:
            return _GO_BACK
        else:
            bound_energies(net, stores, walker.responses, work, step)
        restless = _rest(net, stores, work, step)
        if is_short and step + 1 == end < windows.year_end[window]:  # follow the event to its end
            end += 1
            further = min(2 * step - first + 1, windows.year_end[window] - 1)
            if step == history.counts[LATEST] and not extend_history(chains, history, FORWARD, further):
                return _NO_ROOM
    return _DONE


@compiled
def _is_periodic(stores: Stores, passes: int) -> bool:
    """Whether each cyclic store has ended the year where it began. If not, set where it begins the next pass.

    From full, each pass starts with what the last one ended with. A store that still drains after the first pass was
    never full in it, and would drain as much again until it ran dry. So it goes straight there.
    """
    is_periodic = True
    for store in range(len(stores.edge)):
        first, last = stores.first_held[store], stores.held[store]
        if stores.is_cyclic[store] and abs(last - first) > _SAME_LEVEL * stores.value[store, ENERGY]:
            is_periodic, stores.first_held[store] = False, last
            if passes > 1 and last < first and stores.is_steady[store]:
                stores.first_held[store] = min(last, first - stores.least_usable[store])
    return is_periodic


@compiled
def _begin(net: Net, chains: Chains, history: History, states: States, windows: Windows, window: int) -> bool:
    """Draw a window's history from its known step to its end. Return whether that had room."""
    state, depths = windows.state[window], history.depths[FORWARD]
    history.random[1] = windows.seed[window]
    if state < 0:
        draw_steady_state(chains, history, windows.known[window])
    else:
        for variable in range(len(depths)):
            depths[variable] = 0
        for level in states.level[states.start[state] : states.start[state + 1]]:
            depths[net.level_variable[level]] = net.level_depth[level]
    begin_history(history, windows.known[window])
    return extend_history(chains, history, FORWARD, windows.end[window] - 1)


@compiled
def _walk_window(
    walker: Walker,
    chains: Chains,
    history: History,
    states: States,
    windows: Windows,
    window: int,
    replay: Replay,
    record: StepRecord,
) -> bool:
    """Returns whether the history and the record had room."""
    first, end, kept = windows.first[window], windows.end[window], windows.kept[window]
    if 0 <= kept < replay.histories.used[0]:
        has_room = recall_history(replay.histories, kept, first, end, history)
    else:
        has_room = _begin(walker.net, chains, history, states, windows, window)
    at_stake = replay.at_stake
    if len(at_stake):
        at_stake = at_stake[replay.start[kept] : replay.start[kept + 1]]
    rows, entries, start = record.used[0], record.used[1], first - 1
    stores, place, passes = walker.stores, walker.work.place, 0
    place[LOAD], place[IS_TRUSTING], place[RAN_LOW] = windows.load[window], windows.is_trusting[window], 0
    for store in range(len(stores.edge)):
        share = 1.0 if stores.is_cyclic[store] else stores.initial[store]
        stores.first_held[store] = share * value_at(walker.net, stores, store, ENERGY, windows.year_first[window])
        if stores.is_seasonal[store] and not windows.is_trusting[window]:  # it may discharge at any step
            at_stake = at_stake[:0]
    outcome = _GO_BACK if has_room else _NO_ROOM
    while outcome == _GO_BACK:
        outcome = _NO_ROOM
        if extend_history(chains, history, BACKWARD, max(start, windows.year_first[window])):
            outcome = _walk(walker, chains, history, windows, window, at_stake, record)
        passes += 1
        if outcome == _DONE and passes < _MOST_PASSES and not _is_periodic(stores, passes):
            outcome = _GO_BACK
        if outcome != _DONE:
            record.used[0], record.used[1] = rows, entries
        start = max(start - (end - start), -1)  # twice as far from the window's end
    if outcome == _DONE and kept == replay.histories.used[0]:
        keep_history(history, replay.histories)
    return outcome == _DONE


@compiled
def _note_outages(history: History, was_out: Array) -> None:
    for variable in range(len(was_out)):
        was_out[variable] = history.depths[BACKWARD, variable] > 0
    for change in range(history.counts[CHANGES]):
        was_out[history.changes[change, 1]] = True


@kernel
@branching
def walk_windows(
    walker: Walker,
    chains: Chains,
    history: History,
    states: States,
    windows: Windows,
    start: int,
    replay: Replay,
    record: StepRecord,
) -> int:
    """Walk the windows from `start` on. Returns the first for which the history or the record had no room."""
    for window in range(start, len(windows.first)):
        if not _walk_window(walker, chains, history, states, windows, window, replay, record):
            return window
        record.ran_low[window] = walker.work.place[RAN_LOW] > 0
        if len(record.was_out):
            _note_outages(history, record.was_out[window])
    return len(windows.first)
