"""The least shedding of each state: from a known dispatch if that fits, and otherwise by redispatch."""

import math
from typing import NamedTuple

from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled, kernel
from .factors import Factors, Mesh, add_by_island, refactor, solve_angles, solve_sparse
from .redispatch import Limits, Moves, add_limit, begin, least_cost, relieve
from .state import Angles, Slots, StateDepths, StateScratch, enter_state

SHED, LOWER, UPPER, DEMAND, BINDING = range(5)
"""Of a state. A negative SHED means that it is left to HiGHS. The last is how many limits bind."""
PRICE, EFFECTS, SHEDDING = range(3)
"""Of a bus. The second is one number for its effects on all the binding limits."""
LOSS = 1e-9
"""Of the total demand: more shedding than this is a loss."""
PRICED, HALF = 1e-6, 0.5  # a price that is more than rounding; and the fall in price that makes a failed line critical
_STEP_TOLERANCE, _FLOW_TOLERANCE, GAP = 1e-13, 1e-11, 1e-7  # of the total demand
_NEW_LIMITS = 4  # in a round, at least: relieving the worst few lines usually relieves their neighbours
BALANCE, RAISED, KEPT, SHED_SHARE = range(4)
"""Of an island. The last three are shares: of its headroom, of its output, and of its demand."""
_GOLDEN = (5**0.5 - 1) / 2  # its multiples have no simple relation, so they tell sums of effects apart


class SheddingScratch(NamedTuple):
    usual: Array  # float64[buses + links]: a dispatch and controlled flows that fit well with everything up
    state: Array  # the vector of the `StateScratch`
    centre: Array  # float64[buses + links]: the dispatch to start from
    start: Array  # float64[buses]: its injections
    injection: Array  # float64[buses + 1 + shifters]
    pushed: Array  # float64[links]
    angle: Array  # float64[buses]
    flow: Array  # float64[links]
    sums: Array  # float64[4, buses]: by island, at its ground
    is_limit: Array  # bool[links]
    worst: Array  # float64[links]: a heap
    worst_line: Array
    rounds: Array  # int64[1]: of flows so far
    angles: Angles
    is_rough: bool  # any dispatch that fits will do, however far its prices are from proving it the best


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
def _start_controlled(mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves) -> None:
    """Start each controlled link at its usual flow. An island that one of them can reach may not shed outright."""
    buses, links = len(work.start), len(mesh.tail)
    for move in range(3 * buses, len(moves.cost), 2):
        link = moves.link[(move - 3 * buses) // 2]
        forward, backward = work.state[2 * buses + link], work.state[2 * buses + links + link]
        if forward > 0 or backward > 0:
            work.sums[SHED_SHARE, factors.island[mesh.tail[link]]] = 0.0
            work.sums[SHED_SHARE, factors.island[mesh.head[link]]] = 0.0
        usual, shifter = work.usual[buses + link], work.angles.number[link]
        if shifter >= 0 and factors.is_live[link]:
            usual, forward, backward = 0.0, work.angles.pushed[shifter, 1], -work.angles.pushed[shifter, 0]
        work.centre[buses + link] = carried = min(max(usual, -backward), forward)
        work.start[mesh.head[link]] += carried
        work.start[mesh.tail[link]] -= carried
        moves.most[move], moves.most[move + 1] = forward - carried, backward + carried


@compiled
def _balance(mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves, sheds_outright: bool) -> float:
    """Take the usual dispatch, and share each island's shortfall by headroom.

    If it `sheds_outright`, an island that lacks supply sheds a like share of each load. Return how much that is.
    """
    buses, start, island, sums = len(work.start), work.start, factors.island, work.sums
    supply, demand, centre, usual = work.state[:buses], work.state[buses : 2 * buses], work.centre, work.usual
    raised, kept, shed_share, shed = sums[RAISED], sums[KEPT], sums[SHED_SHARE], 0.0
    for bus in range(buses):
        centre[bus], start[bus] = min(usual[bus], supply[bus]), -demand[bus]
    for ground in factors.grounds[: factors.islands[0]]:
        shed_share[ground] = sheds_outright
    _start_controlled(mesh, factors, work, moves)
    add_by_island(factors, start, sums[BALANCE])
    add_by_island(factors, centre, kept)
    add_by_island(factors, supply, raised)
    for ground in factors.grounds[: factors.islands[0]]:
        needed, output, most = -sums[BALANCE, ground], kept[ground], raised[ground]
        raised[ground] = min((needed - output) / (most - output), 1.0) if needed > output and most > output else 0.0
        kept[ground] = max(needed / output, 0.0) if needed < output and output > 0 else 1.0
        if shed_share[ground] and needed > most:
            shed_share[ground], shed = (needed - most) / needed, shed + needed - most
        else:
            shed_share[ground] = 0.0
    for bus in range(buses):
        own = island[bus]
        centre[bus] = min(centre[bus] * kept[own] + (supply[bus] - centre[bus]) * raised[own], supply[bus])
        start[bus] += centre[bus] + demand[bus] * shed_share[own]
    return shed


@compiled
def _begin(work: SheddingScratch, moves: Moves, limits: Limits) -> None:
    """Say how far each move goes."""
    buses, supply, centre = len(work.start), work.state, work.centre
    up, down, shed, demand = moves.most, moves.most[buses:], moves.most[2 * buses :], work.state[buses:]
    for bus in range(buses):
        up[bus], down[bus], shed[bus] = supply[bus] - centre[bus], centre[bus], demand[bus]
    begin(moves, limits)


@compiled
def _add_limit(
    mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves, limits: Limits, line: int, island: int
) -> None:
    buses = len(work.start)
    effects = limits.effects[limits.counts[0], :buses]
    for bus in range(buses):
        effects[bus] = factors.island[bus] == island
    least = most = 0.0
    if line >= 0:
        effects[mesh.tail[line]], effects[mesh.head[line]] = mesh.susceptance[line], -mesh.susceptance[line]
        solve_sparse(mesh, factors, effects)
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
    """Work out the flows of `injection`, which is left as what they fail to carry away.

    Returns how many lines are in the heap of those overloaded, the worst overload as a share, and that of the balance.
    """
    angle, left, buses, links = work.angle, work.injection, len(work.start), len(mesh.tail)
    tail, head, flows, pushed = mesh.tail, mesh.head, work.flow, work.pushed
    forward, backward = work.state[2 * buses :], work.state[2 * buses + links :]
    for bus in range(buses):
        angle[bus] = left[bus]
    solve_angles(mesh, factors, angle)
    for line in range(links):
        flows[line] = mesh.susceptance[line] * factors.is_live[line] * (angle[tail[line]] - angle[head[line]])
    size, share, imbalance = 0, 0.0, 0.0
    for line in range(links):
        flow = flows[line] + pushed[line]
        over = abs(flow) if mesh.is_tied[line] else max(flow - forward[line], -flow - backward[line])
        if over > 0 and factors.is_live[line]:
            if mesh.is_tied[line]:
                imbalance += 2 * over
            else:
                share = max(share, over / abs(flow))
            if over > tolerance:
                heap_push(work.worst, work.worst_line, size, -over / abs(flow), line)
                size += 1
    work.rounds[0] += 1
    if size:
        return size, share, imbalance
    for line in range(links):
        left[tail[line]] -= flows[line]
        left[head[line]] += flows[line]
    for bus in range(buses):
        imbalance += abs(left[bus])
    for number in range(len(work.angles.shifter)):  # a shifter beyond its angle limits is left to HiGHS
        line = work.angles.shifter[number]
        if factors.is_live[line] and not work.angles.driven[number, 0] <= flows[line] <= work.angles.driven[number, 1]:
            imbalance = math.inf
    return size, share, imbalance


@compiled
def _inject(mesh: Mesh, work: SheddingScratch, moves: Moves, limits: Limits) -> float:
    """Work out the injections after the moves so far, and return what those shed."""
    buses, injection, shed = len(work.start), work.injection, 0.0
    for bus in range(buses):
        injection[bus] = work.start[bus]
    for move in moves.free[: limits.counts[1]]:
        if moves.amount[move] and move < len(moves.cost):
            amount = min(max(moves.amount[move], 0.0), moves.most[move])
            injection[moves.into[move]] += amount
            injection[moves.out_of[move]] -= amount
            shed += amount * moves.cost[move]
    for number in range(len(work.angles.shifter)):
        link, place = work.angles.shifter[number], buses + 1 + number
        injection[mesh.head[link]] += injection[place]
        work.pushed[link], injection[place] = work.centre[buses + link] + injection[place], 0.0
    return shed


@compiled
def _shed(
    mesh: Mesh, factors: Factors, work: SheddingScratch, moves: Moves, limits: Limits, amounts: Array, outright: float
) -> bool:
    """Returns whether the dispatch and the prices prove the amounts. What is shed `outright` no dispatch can serve."""
    total = amounts[DEMAND]
    for limit in range(limits.counts[0]):
        work.is_limit[max(limits.line[limit], 0)] = False
    limits.counts[0] = limits.counts[1] = 0
    while True:
        shed, count = _inject(mesh, work, moves, limits), limits.counts[0]
        add_by_island(factors, work.injection, work.sums[BALANCE])
        for island in factors.grounds[: factors.islands[0]]:
            if abs(work.sums[BALANCE, island]) > _FLOW_TOLERANCE * total:
                if limits.counts[0] == len(limits.line) or work.sums[SHED_SHARE, island]:
                    return False
                if not limits.counts[0]:
                    _begin(work, moves, limits)
                _add_limit(mesh, factors, work, moves, limits, -1, island)
        if limits.counts[0] == count:
            size, share, imbalance = _check(mesh, factors, work, _FLOW_TOLERANCE * total)
            if not size:
                break
            if not count:
                _begin(work, moves, limits)
            for taken in range(min(size, _NEW_LIMITS + count // 2)):
                line = work.worst_line[0]
                heap_pop(work.worst, work.worst_line, size - taken)
                has_shed = work.sums[SHED_SHARE, factors.island[mesh.tail[line]]] > 0
                if work.is_limit[line] or limits.counts[0] == len(limits.line) or has_shed:
                    return False
                _add_limit(mesh, factors, work, moves, limits, line, -1)
        if not relieve(moves, limits, _STEP_TOLERANCE * total):
            return False
    # The whole dispatch, scaled down by the worst overload, is within every limit.
    amounts[SHED], amounts[UPPER] = outright + shed, outright + shed + share * total + imbalance
    is_loss, amounts[LOWER] = amounts[SHED] > LOSS * total, 0.0
    if is_loss:
        amounts[LOWER] = outright + (max(min(least_cost(moves, limits), shed), 0.0) if limits.counts[0] else 0.0)
    is_proved = amounts[LOWER] > LOSS * total and amounts[SHED] - amounts[LOWER] <= GAP * total
    return (is_proved or not is_loss or work.is_rough) and imbalance <= LOSS * total / 10


@compiled
def _write_dispatch(work: SheddingScratch, moves: Moves, limits: Limits, is_loss: bool, row: int, found: Found) -> None:
    buses, dispatch = len(work.start), found.dispatch[row]
    for place in range(len(dispatch)):
        dispatch[place] = work.centre[place]
    for line in range(len(work.flow)):
        dispatch[buses + line] += work.flow[line]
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
def _write_marks(mesh: Mesh, work: SheddingScratch, limits: Limits, marks: Array) -> None:
    buses, links, price = len(work.start), len(mesh.tail), limits.price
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


@compiled
def _switch_lines(mesh: Mesh, factors: Factors, work: SheddingScratch) -> bool:
    """Mark the ends of each line that has gone out or come back, and return whether there is any."""
    buses, links, is_changed = len(work.start), len(mesh.tail), False
    forward, backward = work.state[2 * buses :], work.state[2 * buses + links :]
    for line in range(links):
        is_live = (mesh.susceptance[line] != 0) & ((forward[line] > 0) | (backward[line] > 0))
        if is_live != factors.is_live[line]:
            factors.is_live[line] = is_live
            factors.is_stale[mesh.tail[line]] = factors.is_stale[mesh.head[line]] = is_changed = True
    return is_changed


@kernel
def shed_states(
    mesh: Mesh,
    factors: Factors,
    slots: Slots,
    depths: StateDepths,
    entered: StateScratch,
    work: SheddingScratch,
    moves: Moves,
    limits: Limits,
    found: Found,
) -> None:
    """With rows for `found.vectors`, it only writes those."""
    buses, state = len(work.start), work.state
    needs_prices = len(found.dispatch) > 0 or len(found.marks) > 0 or len(found.buses) > 0
    for row in range(len(depths.step)):
        enter_state(mesh, slots, work.angles, depths, row, entered)
        if len(found.vectors):
            for place in range(len(state)):
                found.vectors[row, place] = state[place]
            continue
        if _switch_lines(mesh, factors, work) or row == 0:
            refactor(mesh, factors)
        amounts, total = found.amounts[row], 0.0
        for demand in state[buses : 2 * buses]:
            total += demand
        amounts[DEMAND] = total
        if not total:
            continue
        is_solved, sheds_outright = False, not needs_prices
        while factors.islands[0]:
            outright = _balance(mesh, factors, work, moves, sheds_outright)
            is_solved, sheds_outright = _shed(mesh, factors, work, moves, limits, amounts, outright), False
            if is_solved or not outright:
                break
        if not is_solved:
            amounts[SHED] = -1.0
            continue
        is_loss = amounts[SHED] > LOSS * total
        if len(found.dispatch):
            _write_dispatch(work, moves, limits, is_loss, row, found)
        if len(found.marks) and is_loss:
            _write_marks(mesh, work, limits, found.marks[row])
        if len(found.buses) and is_loss:
            amounts[BINDING] = _write_buses(moves, limits, found.buses[row])
