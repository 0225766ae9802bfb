"""The least shedding of each state: from a known dispatch if that fits, and otherwise by redispatch."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled, kernel
from .factors import Factors, Mesh, refactor, solve_angles
from .redispatch import Limits, Moves, add_limit, begin, least_cost, relieve

SHED, LOWER, UPPER, DEMAND, BINDING = range(5)
"""Of a state. A negative SHED means that it is left to HiGHS. The last is how many limits bind."""
PRICE, EFFECTS, SHEDDING = range(3)
"""Of a bus. The second is one number for its effects on all the binding limits."""
LOSS = 1e-9
"""Of the total demand: more shedding than this is a loss."""
PRICED, HALF = 1e-6, 0.5  # a price that is more than rounding; and the fall in price that makes a failed line critical
_STEP_TOLERANCE, _FLOW_TOLERANCE, GAP = 1e-13, 1e-11, 1e-7  # of the total demand
_NEW_LIMITS = 4  # in a round, at least: relieving the worst few lines usually relieves their neighbours
_GOLDEN = (5**0.5 - 1) / 2  # its multiples have no simple relation, so they tell sums of effects apart
_NONE = np.zeros(0, np.int64)


class Slots(NamedTuple):
    """A state is one vector: supplies and demands by bus, the links' limits each way, and whether each bus is down."""

    variable_start: Array
    variable_slot: Array
    is_common: Array  # bool[variables]: a common outage
    variable: Array  # int64[slots]: its own, or -1
    start: Array  # int64[slots + 1]: in `value`, whose last is at the top level
    value: Array
    out: Array  # float64[slots]: its value during a common outage
    column: Array
    target: Array  # int64[slots]: in the vector
    series: Array


class Angles(NamedTuple):
    """A phase shifter's flow is what the angle across it drives, and a controlled flow that it *pushes* beside that.

    Each has a stand-in for its head after the buses, since what it pushes counts against its own rating.
    """

    shifter: Array  # int64[shifters]: links
    number: Array  # int64[links]: among those, or -1
    pushed: Array  # float64[shifters, 2]: the least and the most
    driven: Array  # float64[shifters, 2]: likewise, by the limits on its angle
    limited: Array  # the other links whose angle limits can bind
    flow: Array  # float64[limited, 2]: at those limits


class StateDepths(NamedTuple):
    """Row i has each of `variable[start[i] : start[i + 1]]` so many levels below its top, and is at `step[i]`.

    If there are changes, it then has `change[change_start[i] : change_start[i + 1]]` added at places of its vector.
    """

    start: Array
    variable: Array
    below: Array
    step: Array
    change_start: Array = _NONE
    change_place: Array = _NONE
    change: Array = np.zeros(0)


class SheddingScratch(NamedTuple):
    usual: Array  # float64[buses + links]: a dispatch and controlled flows that fit well with everything up
    firm: Array  # float64[buses]: more supply, or demand if negative
    intact: Array  # the vector at the present step, with everything up
    state: Array
    centre: Array  # float64[buses + links]: the dispatch to start from
    start: Array  # float64[buses]: its injections
    injection: Array  # float64[buses + 1 + shifters]
    pushed: Array  # float64[links]
    angle: Array  # float64[buses]
    sums: Array  # float64[3, buses]: by island
    is_limit: Array  # bool[links]
    worst: Array  # float64[links]: a heap
    worst_line: Array
    rounds: Array  # int64[1]: of flows so far
    depth: Array  # int64[variables + 1], all 0 between states
    taken_out: Array  # int64[slots]: 1 more than the last row in which a common outage took it out
    angles: Angles


class Found(NamedTuple):
    """All but the first may have no rows."""

    amounts: Array  # float64[states, 5]
    dispatch: Array  # float64[states, buses + links]: outputs, and flows
    headroom: Array  # float64[states, buses]: supply that the dispatch leaves unused
    price: Array  # float64[states, buses]: of supply, where there is any
    marks: Array  # bool[states, buses + links]: short of supply, or critical
    buses: Array  # float64[states, 3, buses]
    vectors: Array  # float64[states, vector]


@compiled
def _change_slot(slots: Slots, work: SheddingScratch, slot: int, step: int, old: float, new: float) -> None:
    place, factor = slots.target[slot], slots.series[step, slots.column[slot]]
    work.state[place] = max(work.state[place] - old * factor, 0.0) + new * factor


@compiled
def _lower_slots(slots: Slots, depths: StateDepths, row: int, work: SheddingScratch) -> None:
    """Set the slots of each variable that is below its top, and then take out the members of common outages."""
    step, variables = depths.step[row], depths.variable[depths.start[row] : depths.start[row + 1]]
    for entry in range(depths.start[row], depths.start[row + 1]):
        variable = depths.variable[entry]
        if not slots.is_common[variable]:
            work.depth[variable] = depths.below[entry]
            for slot in slots.variable_slot[slots.variable_start[variable] : slots.variable_start[variable + 1]]:
                top = slots.start[slot + 1] - 1
                _change_slot(slots, work, slot, step, slots.value[top], slots.value[top - depths.below[entry]])
    for variable in variables:
        if slots.is_common[variable]:
            for slot in slots.variable_slot[slots.variable_start[variable] : slots.variable_start[variable + 1]]:
                if work.taken_out[slot] != row + 1:
                    work.taken_out[slot] = row + 1
                    own = slots.value[slots.start[slot + 1] - 1 - work.depth[slots.variable[slot]]]
                    _change_slot(slots, work, slot, step, own, slots.out[slot])
    for variable in variables:
        work.depth[variable] = 0


@compiled
def _enter_state(mesh: Mesh, slots: Slots, depths: StateDepths, row: int, work: SheddingScratch) -> None:
    state, step, buses, links = work.state, depths.step[row], len(work.firm), len(mesh.tail)
    if row == 0 or step != depths.step[row - 1]:
        for place in range(len(state)):
            work.intact[place] = 0.0
        for bus in range(buses):
            work.intact[bus], work.intact[buses + bus] = max(work.firm[bus], 0.0), max(-work.firm[bus], 0.0)
        for slot in range(len(slots.target)):
            work.intact[slots.target[slot]] += (
                slots.value[slots.start[slot + 1] - 1] * slots.series[step, slots.column[slot]]
            )
    for place in range(len(state)):
        state[place] = work.intact[place]
    _lower_slots(slots, depths, row, work)
    if len(depths.change_start):
        for entry in range(depths.change_start[row], depths.change_start[row + 1]):
            place = depths.change_place[entry]
            state[place] = max(state[place] + depths.change[entry], 0.0)
    for number in range(len(work.angles.limited)):
        place = 2 * buses + work.angles.limited[number]
        state[place] = min(state[place], work.angles.flow[number, 1])
        state[links + place] = min(state[links + place], -work.angles.flow[number, 0])
    is_down = state[2 * buses + 2 * links :]
    for bus in range(buses):
        if is_down[bus]:
            state[bus] = 0.0
    for link in range(links):
        if is_down[mesh.tail[link]] or is_down[mesh.head[link]]:
            state[2 * buses + link] = state[2 * buses + links + link] = 0.0


@compiled
def _balance(mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves) -> None:
    """Take the usual dispatch, share each island's shortfall by headroom, and say how far each move goes."""
    state, centre, start, island, buses, links = (
        work.state,
        work.centre,
        work.start,
        factors.island,
        len(work.firm),
        len(mesh.tail),
    )
    lacking, output, headroom = work.sums[0], work.sums[1], work.sums[2]
    for bus in range(buses):
        lacking[bus] = output[bus] = headroom[bus] = 0.0
        centre[bus], start[bus] = min(work.usual[bus], state[bus]), -state[buses + bus]
    for move in range(3 * buses, len(moves.cost), 2):
        link = moves.link[(move - 3 * buses) // 2]
        forward, backward = state[2 * buses + link], state[2 * buses + links + link]
        usual, shifter = work.usual[buses + link], work.angles.number[link]
        if shifter >= 0 and factors.is_live[link]:
            usual, forward, backward = 0.0, work.angles.pushed[shifter, 1], -work.angles.pushed[shifter, 0]
        centre[buses + link] = carried = min(max(usual, -backward), forward)
        start[mesh.head[link]] += carried
        start[mesh.tail[link]] -= carried
        moves.most[move], moves.most[move + 1] = forward - carried, backward + carried
    for bus in range(buses):
        lacking[island[bus]] -= start[bus] + centre[bus]
        output[island[bus]] += centre[bus]
        headroom[island[bus]] += state[bus] - centre[bus]
    for bus in range(buses):
        own = island[bus]
        if lacking[own] > 0 and state[bus] > centre[bus]:
            centre[bus] = min(centre[bus] + (state[bus] - centre[bus]) * (lacking[own] / headroom[own]), state[bus])
        elif lacking[own] < 0 and centre[bus] > 0:
            centre[bus] *= max(1 + lacking[own] / output[own], 0.0)
        start[bus] += centre[bus]
        moves.most[bus], moves.most[buses + bus], moves.most[2 * buses + bus] = (
            state[bus] - centre[bus],
            centre[bus],
            state[buses + bus],
        )


@compiled
def _add_limit(
    mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves, limits: Limits, line: int, island: int
) -> None:
    buses = len(work.firm)
    effects = limits.effects[limits.counts[0], :buses]
    for bus in range(buses):
        effects[bus] = factors.island[bus] == island
    least = most = 0.0
    if line >= 0:
        effects[mesh.tail[line]], effects[mesh.head[line]] = mesh.susceptance[line], -mesh.susceptance[line]
        solve_angles(mesh, factors, effects)
        work.is_limit[line] = True
    if line >= 0 and not mesh.is_tied[line]:  # then its ends have one angle, and its flow is a controlled one
        least = -work.state[2 * buses + len(mesh.tail) + line] - work.centre[buses + line]
        most = work.state[2 * buses + line] - work.centre[buses + line]
    for number in range(len(work.angles.shifter)):
        link = work.angles.shifter[number]
        limits.effects[limits.counts[0], buses + 1 + number] = effects[mesh.head[link]] + (link == line)
    add_limit(moves, limits, line, work.start, least, most)


@compiled
def _check(mesh: Mesh, factors: Factors, work: SheddingScratch, tolerance: float) -> tuple[int, float, float]:
    """Scratch out the flows of `injection`, which is left as what they fail to carry away.

    Returns how many lines are in the heap of those overloaded, the worst overload as a share, and that of the balance.
    """
    angle, left, buses, links = work.angle, work.injection, len(work.firm), len(mesh.tail)
    for bus in range(buses):
        angle[bus] = left[bus]
    solve_angles(mesh, factors, angle)
    size, share, imbalance = 0, 0.0, 0.0
    for line in range(links):
        if factors.is_live[line]:
            flow = mesh.susceptance[line] * (angle[mesh.tail[line]] - angle[mesh.head[line]])
            left[mesh.tail[line]] -= flow
            left[mesh.head[line]] += flow
            flow += work.pushed[line]
            over = abs(flow)
            if not mesh.is_tied[line]:
                over -= work.state[2 * buses + links + line] if flow < 0 else work.state[2 * buses + line]
            if over > 0:
                if mesh.is_tied[line]:
                    imbalance += 2 * over
                else:
                    share = max(share, over / abs(flow))
                if over > tolerance:
                    heap_push(work.worst, work.worst_line, size, -over / abs(flow), line)
                    size += 1
    for bus in range(buses):
        imbalance += abs(left[bus])
    for number in range(len(work.angles.shifter)):  # a shifter beyond its angle limits is left to HiGHS
        line = work.angles.shifter[number]
        flow = mesh.susceptance[line] * (angle[mesh.tail[line]] - angle[mesh.head[line]])
        if factors.is_live[line] and not work.angles.driven[number, 0] <= flow <= work.angles.driven[number, 1]:
            imbalance = math.inf
    work.rounds[0] += 1
    return size, share, imbalance


@compiled
def _shed(mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves, limits: Limits, amounts: Array) -> bool:
    """Returns whether the dispatch and the prices prove the amounts."""
    buses, total, injection = len(work.firm), amounts[DEMAND], work.injection
    limits.counts[0] = limits.counts[1] = 0
    while True:
        shed = 0.0
        for bus in range(buses):
            injection[bus], work.sums[0, bus] = work.start[bus], 0.0
        for move in moves.free[: limits.counts[1]]:
            if move < len(moves.cost) and moves.amount[move]:
                amount = min(max(moves.amount[move], 0.0), moves.most[move])
                injection[moves.into[move]] += amount
                injection[moves.out_of[move]] -= amount
                shed += amount * moves.cost[move]
        for number in range(len(work.angles.shifter)):
            link, place = work.angles.shifter[number], buses + 1 + number
            injection[mesh.head[link]] += injection[place]
            work.pushed[link], injection[place] = work.centre[buses + link] + injection[place], 0.0
        count = limits.counts[0]
        for bus in range(buses):
            work.sums[0, factors.island[bus]] += injection[bus]
        for island in range(buses):
            if abs(work.sums[0, island]) > _FLOW_TOLERANCE * total:
                if limits.counts[0] == len(limits.line):
                    return False
                if not limits.counts[0]:
                    begin(moves, limits)
                _add_limit(mesh, factors, work, moves, limits, -1, island)
        if limits.counts[0] == count:
            size, share, imbalance = _check(mesh, factors, work, _FLOW_TOLERANCE * total)
            if not size:
                break
            if not count:
                begin(moves, limits)
            for taken in range(min(size, _NEW_LIMITS + count // 2)):
                line = work.worst_line[0]
                heap_pop(work.worst, work.worst_line, size - taken)
                if work.is_limit[line] or limits.counts[0] == len(limits.line):
                    return False
                _add_limit(mesh, factors, work, moves, limits, line, -1)
        if not relieve(moves, limits, _STEP_TOLERANCE * total):
            return False
    # The whole dispatch, scaled down by the worst overload, is within every limit.
    amounts[SHED], amounts[UPPER] = shed, shed + share * total + imbalance
    amounts[LOWER] = max(min(least_cost(moves, limits), shed), 0.0) if shed > LOSS * total else 0.0
    is_decided = shed <= LOSS * total or (amounts[LOWER] > LOSS * total and shed - amounts[LOWER] <= GAP * total)
    return is_decided and imbalance <= LOSS * total / 10


@compiled
def _write_dispatch(work: SheddingScratch, moves: Moves, limits: Limits, is_loss: bool, row: int, found: Found) -> None:
    buses, dispatch = len(work.firm), found.dispatch[row]
    for place in range(len(dispatch)):
        dispatch[place] = work.centre[place]
    for move in moves.free[: limits.counts[1]]:
        if move < buses:
            dispatch[move] += moves.amount[move]
        elif move < 2 * buses:
            dispatch[move - buses] -= moves.amount[move]
        elif 3 * buses <= move < len(moves.cost):
            pair, is_backward = divmod(move - 3 * buses, 2)
            dispatch[buses + moves.link[pair]] += -moves.amount[move] if is_backward else moves.amount[move]
    for bus in range(buses):
        found.headroom[row, bus] = work.state[bus] - dispatch[bus]
        if is_loss and work.state[bus] > 0:
            found.price[row, bus] = max(limits.price[bus], 0.0)


@compiled
def _write_flows(mesh: Mesh, factors: Factors, angle: Array, flows: Array) -> None:
    for line in range(len(flows)):
        if factors.is_live[line]:
            flows[line] += mesh.susceptance[line] * (angle[mesh.tail[line]] - angle[mesh.head[line]])


@compiled
def _write_marks(mesh: Mesh, work: SheddingScratch, limits: Limits, marks: Array) -> None:
    buses, links, price = len(work.firm), len(mesh.tail), limits.price
    for bus in range(buses):
        marks[bus] = price[bus] > PRICED
    for link in range(links):
        across = abs(price[mesh.head[link]] - price[mesh.tail[link]])
        if not work.state[2 * buses + link] and not work.state[2 * buses + links + link]:
            marks[buses + link] = across > HALF
        elif mesh.is_tied[link] or not mesh.susceptance[link]:
            marks[buses + link] = across > PRICED
    for limit in range(limits.counts[0]):
        line = limits.line[limit]
        if line >= 0 and not mesh.is_tied[line]:
            marks[buses + line] = abs(limits.vectors[0, limit]) > PRICED


@compiled
def _write_buses(moves: Moves, limits: Limits, by_bus: Array) -> int:
    """Write each bus's price, effects and shedding. Return how many limits bind."""
    buses, binding = by_bus.shape[1], 0
    for bus in range(buses):
        by_bus[PRICE, bus], by_bus[SHEDDING, bus] = limits.price[bus], moves.amount[2 * buses + bus]
    for limit in range(limits.counts[0]):
        slack = len(moves.cost) + limit
        is_equation = moves.least[slack] == moves.most[slack]
        if not moves.is_basic[slack] and (is_equation or abs(limits.vectors[0, limit]) > PRICED):
            binding += 1
            for bus in range(buses):
                by_bus[EFFECTS, bus] += math.exp(binding * _GOLDEN % 1) * limits.effects[limit, bus]
    return binding


@kernel
def shed_states(
    mesh: Mesh,
    factors: Factors,
    slots: Slots,
    depths: StateDepths,
    work: SheddingScratch,
    moves: Moves,
    limits: Limits,
    found: Found,
) -> None:
    """With rows for `found.vectors`, it only writes those."""
    buses, links, state = len(work.firm), len(mesh.tail), work.state
    for row in range(len(depths.step)):
        _enter_state(mesh, slots, depths, row, work)
        if len(found.vectors):
            for place in range(len(state)):
                found.vectors[row, place] = state[place]
            continue
        total, is_changed = 0.0, row == 0
        for bus in range(buses):
            total += state[buses + bus]
        for line in range(links):
            is_live = mesh.susceptance[line] != 0 and (
                state[2 * buses + line] > 0 or state[2 * buses + links + line] > 0
            )
            if is_live != factors.is_live[line]:
                factors.is_live[line] = is_live
                factors.is_stale[mesh.tail[line]] = factors.is_stale[mesh.head[line]] = is_changed = True
        if is_changed:
            refactor(mesh, factors)
        _balance(mesh, factors, work, moves)
        found.amounts[row, DEMAND] = total
        if not total:
            continue
        if _shed(mesh, factors, work, moves, limits, found.amounts[row]):
            is_loss = found.amounts[row, SHED] > LOSS * total
            if len(found.dispatch):
                _write_dispatch(work, moves, limits, is_loss, row, found)
                _write_flows(mesh, factors, work.angle, found.dispatch[row, buses:])
            if len(found.marks) and is_loss:
                _write_marks(mesh, work, limits, found.marks[row])
            if len(found.buses) and is_loss:
                found.amounts[row, BINDING] = _write_buses(moves, limits, found.buses[row])
        else:
            found.amounts[row, SHED] = -1.0
        for limit in range(limits.counts[0]):
            work.is_limit[max(limits.line[limit], 0)] = False
