"""A system as its histories see it: the arrays, and how a change of state or of step reaches its two flows.

One flow is the step's own. The other screens a span of steps: it has every vertex at its worst over that span. While it
serves all demand, and all that the stores want, so does each step of the span, and none needs solving.
"""

from typing import NamedTuple

from ....flow.graph import Graph
from ....flow.jit import Array, compiled, inlined
from ....flow.max_flow import SHORT, Flow, repair, set_capacity
from ....flow.sharing import Shares, add_injection

LEVEL, SPAN, UNTIL, IS_SAFE, SOLVED, MOVES, WALKED, RESTLESS, RAN_LOW, IS_TRUSTING, LOAD, ROW = range(12)
"""The screen's place, and the work done so far. Then whether a seasonal store has run low in this window, and whether
the window takes it that none does. Then the number of the factor on the load, and the screen's injections."""
SUPPLY, DEMAND, FORECAST = range(3)
"""Kinds of terms. The last is a demand that the year's factor on the load multiplies."""
SHORTEST_SPAN, BRANCHES = 4, 4  # steps, and spans in the next longer one


class Net(NamedTuple):
    """Supplies and demands are terms of their vertices' injections, so only links and stores have edges."""

    graph: Graph
    series: Array  # float64[steps, columns]
    durations: Array  # float64[steps]
    period: Array  # int32[steps, 4]: the numbers of its day, week, month and year
    load_factors: Array
    term_vertex: Array  # int64[terms]
    term_column: Array
    term_kind: Array  # int64[terms]
    edge_column: Array  # int64[edges]
    varying: Array  # the edges whose column is not 0
    level_variable: Array  # int64[levels]
    level_depth: Array  # int64[levels]: how many levels it is below its variable's top
    slot_start: Array  # int64[variables + 1]
    slot_target: Array  # int64[slots]: a term, or an edge's complement
    slot_first: Array  # int64[slots]: in `values`
    values: Array  # int64[depths, 2]: how far each is from the top; for the screen, at the series' peak
    slot_member: Array  # int64[slots]: its number among the members of common outages, or -1
    member_start: Array  # int64[members + 1]: in `member_variable`
    member_variable: Array  # each member's own variable or -1, and then its common outages
    span_first: Array  # int64[levels]: the row of each length's first span
    least_injection: Array  # int64[load factors times spans, vertices], with everything up
    least_factor: Array  # float64[spans, columns of edges]
    factor_place: Array  # int64[edges]: in those
    noise: int  # a deficit up to this is rounding
    unlimited: float


class WalkScratch(NamedTuple):
    flow: Flow
    screen: Flow
    depth: Array  # int32[variables + 1]
    member_depth: Array  # int64[members]
    coefficient: Array  # int64[terms]
    rating: Array  # int64[edges]: before any series
    injection: Array  # int64[vertices]: what the step's flow has been given
    fresh: Array  # int64[2, vertices]: supplies and demands
    place: Array  # int64[12]
    shares: Shares


@inlined
def _limit(net: Net, work: WalkScratch, edge: int, factor: float) -> int:
    return int(min(work.rating[edge] * factor, net.unlimited) + 0.5)


@inlined
def _screen_edge(net: Net, work: WalkScratch, edge: int) -> None:
    factor = net.least_factor[work.place[SPAN], net.factor_place[edge]]
    set_capacity(net.graph, work.screen, edge, _limit(net, work, edge, factor))


@inlined
def _rate_edge(net: Net, work: WalkScratch, edge: int, change: int) -> None:
    work.rating[edge] += change
    _screen_edge(net, work, edge)
    if not net.edge_column[edge]:
        set_capacity(net.graph, work.flow, edge, _limit(net, work, edge, 1.0))


@compiled
def _member_depth(net: Net, work: WalkScratch, slot: int) -> int:
    """During a common outage, a member is at one more depth than its own variable has."""
    first, end = net.member_start[net.slot_member[slot]], net.member_start[net.slot_member[slot] + 1]
    for entry in range(first + 1, end):
        if work.depth[net.member_variable[entry]]:
            return int(net.slot_first[slot + 1] - net.slot_first[slot] - 1)
    return int(work.depth[net.member_variable[first]])


@inlined
def change_depth(net: Net, work: WalkScratch, variable: int, depth: int, is_screened: bool) -> None:
    """Unless `is_screened`, the screen is not told of a change in a supply or a demand."""
    before, work.depth[variable] = work.depth[variable], depth
    for slot in range(net.slot_start[variable], net.slot_start[variable + 1]):
        new, old, target = net.slot_first[slot] + depth, net.slot_first[slot] + before, net.slot_target[slot]
        member = net.slot_member[slot]
        if member >= 0:
            old = net.slot_first[slot] + work.member_depth[member]
            work.member_depth[member] = _member_depth(net, work, slot)
            new = net.slot_first[slot] + work.member_depth[member]
        if target >= 0:
            work.coefficient[target] += net.values[new, 0] - net.values[old, 0]
            if is_screened:
                add_injection(work.screen, net.term_vertex[target], net.values[new, 1] - net.values[old, 1])
        else:
            _rate_edge(net, work, ~target, net.values[new, 0] - net.values[old, 0])


@inlined
def inject(work: WalkScratch, vertex: int, amount: int) -> None:
    work.injection[vertex] += amount
    add_injection(work.flow, vertex, amount)


@inlined
def enter_step(net: Net, work: WalkScratch, step: int, firm: Array) -> int:
    """Returns the unmet demand with nothing taken from storage."""
    fresh, factors = work.fresh, net.series[step]
    for vertex in range(len(firm)):
        fresh[0, vertex] = fresh[1, vertex] = 0
    for term in range(len(net.term_vertex)):
        amount, kind = min(work.coefficient[term] * factors[net.term_column[term]], net.unlimited), net.term_kind[term]
        if kind == FORECAST:
            amount, kind = amount * net.load_factors[work.place[LOAD]], DEMAND
        fresh[kind, net.term_vertex[term]] += int(amount + 0.5)
    for vertex in range(len(firm)):
        inject(work, vertex, firm[vertex] + fresh[0, vertex] - fresh[1, vertex] - work.injection[vertex])
    for edge in net.varying:
        set_capacity(net.graph, work.flow, edge, _limit(net, work, edge, factors[net.edge_column[edge]]))
    work.place[SOLVED] += 1
    return repair(net.graph, work.flow)


@compiled
def _span_length(level: int) -> int:
    length = SHORTEST_SPAN
    for _ in range(level):
        length *= BRANCHES
    return length


@compiled
def _move_lookout(net: Net, work: WalkScratch, level: int, step: int) -> None:
    place, length = work.place, _span_length(level)
    span = net.span_first[level] + step // length
    old, new = place[ROW], span + place[LOAD] * len(net.least_factor)
    for vertex in range(len(work.injection)):
        add_injection(work.screen, vertex, net.least_injection[new, vertex] - net.least_injection[old, vertex])
    place[LEVEL], place[SPAN], place[UNTIL], place[ROW] = level, span, (step // length + 1) * length, new
    place[MOVES] += 1
    for edge in net.varying:
        _screen_edge(net, work, edge)


@inlined
def screen_span(net: Net, work: WalkScratch, step: int) -> None:
    """Settle `IS_SAFE` for this step. A span that held is followed by a longer one, and one that fails is split."""
    place, level = work.place, work.place[LEVEL]
    if step >= place[UNTIL]:
        grows = place[IS_SAFE] and level + 1 < len(net.span_first) and step % _span_length(level + 1) == 0
        _move_lookout(net, work, level + grows, step)
    while True:
        place[IS_SAFE] = not work.screen.counts[SHORT] or 2 * repair(net.graph, work.screen) <= net.noise
        if place[IS_SAFE] or not place[LEVEL]:
            return
        _move_lookout(net, work, place[LEVEL] - 1, step)
