"""Jarvis and Shier's enumeration of single states (1994).

Each random edge has a rank, and its levels are numbered as modes. A state's successors raise by one the
mode of its last changed edge or of any later one (rules JS1 and JS2), so each state has one predecessor.
"""

from typing import NamedTuple

import numpy as np

from ...flow.graph import Graph, Levels, add_compensated
from ...flow.heap import heap_pop, heap_push
from ...flow.jit import Array, compiled, kernel
from ...flow.max_flow import Flow, repair, set_capacity, solve_state, write_region
from ..rows import EUD, P_LOSS, Rows, add_row
from ..tree.walk import EARLIER, FOLLOW, JUDGE, STOP, VISITED, Walk, expands, leave_open, locate

LOSS, UNMET, DECIDED, LOSS_RISE, UNMET_RISE, LOSS_FALL, UNMET_FALL = range(7)
"""Sums over generated states. RISE and FALL are how far they lift and lower the CandidateList's bounds."""


class Ordering(NamedTuple):
    edge: Array  # int32[ranks]
    level: Array  # int32[levels]: the level of each mode, at `Levels.start[edge] + mode`
    onward: Array  # float64[levels]: the probability of this mode or a later one
    later: Array  # float64[ranks + 1]: the probability of mode 0 from this rank on
    by_unmet: bool  # modes rise in capacity; otherwise they fall in probability


class State(NamedTuple):
    mode: Array  # int32[edges]
    level: Array  # int32[edges]
    upper: Array  # int32[edges]
    capacities: Array  # int64[edges]
    unmet: Array  # int64[2]: the unmet demand, and whether it is out of date


class CandidateList(NamedTuple):
    """Generated and candidate states. A state is `previous` with one more edge out of mode 0."""

    previous: Array  # int32[states]
    rank: Array  # int32[states]
    mode: Array  # int32[states]
    successors: Array  # int32[states]: where JS1's successor is or would be, with JS2's after it; or -1
    unmet: Array  # int64[states]
    probability: Array  # float64[states]
    subtree: Array  # float64[states]: with all its descendants, by their (4.1)


class Ancestors(NamedTuple):
    rank: Array  # int32[depth]: the last changed rank of each state on the path
    prefix: Array  # float64[depth]: the probability of the modes before the present child's rank
    priority: Array  # float64[depth]
    fresh: Array  # bool[depth]


def new_state(edges: int) -> State:
    mode, level, upper = (np.zeros(edges, np.int32) for _ in range(3))
    return State(mode, level, upper, np.zeros(edges, np.int64), np.zeros(2, np.int64))


def new_candidate_list(size: int) -> CandidateList:
    previous, rank, mode, successors = (np.zeros(size, np.int32) for _ in range(4))
    return CandidateList(previous, rank, mode, successors, np.zeros(size, np.int64), np.zeros(size), np.zeros(size))


def new_ancestors(depth: int) -> Ancestors:
    return Ancestors(np.zeros(depth, np.int32), np.ones(depth), np.full(depth, np.inf), np.zeros(depth, np.bool_))


@compiled
def _start(graph: Graph, levels: Levels, ordering: Ordering, flow: Flow, state: State, injection: Array) -> None:
    for edge in range(len(state.mode)):
        state.mode[edge] = 0
        state.level[edge] = ordering.level[levels.start[edge]]
        state.capacities[edge] = levels.value[state.level[edge]]
    state.unmet[0], state.unmet[1] = solve_state(graph, flow, state.capacities, injection), 0


@compiled
def _set_mode(graph: Graph, levels: Levels, ordering: Ordering, flow: Flow, state: State, edge: int, mode: int) -> None:
    state.mode[edge] = mode
    state.level[edge] = ordering.level[levels.start[edge] + mode]
    if set_capacity(graph, flow, edge, levels.value[state.level[edge]]):
        state.unmet[1] = 1


@compiled
def _unmet(graph: Graph, flow: Flow, state: State) -> int:
    """The predecessor's answer stands unless a change displaced flow or touched the cut."""
    if state.unmet[1]:
        state.unmet[0], state.unmet[1] = repair(graph, flow), 0
    return state.unmet[0]


@compiled
def _chance(levels: Levels, ordering: Ordering, edge: int, mode: int) -> float:
    return levels.probability[ordering.level[levels.start[edge] + mode]]


@compiled
def _record(rows: Rows, levels: Levels, flow: Flow, lower: Array, upper: Array, mass: float, unmet: int) -> None:
    if len(rows.values):
        row = add_row(rows, levels, lower, upper, mass)
        rows.values[row, P_LOSS], rows.values[row, EUD] = mass if unmet > 0 else 0.0, mass * unmet
        if rows.side.shape[1]:
            write_region(flow, rows.side[row])


@compiled
def _bracket(levels: Levels, worst: Ordering, candidate_list: CandidateList, level: Array) -> tuple[int, int]:
    """What the most-unmet candidate_list knows of a state: its own unmet demand, or its ancestor's."""
    node = 0
    for rank in range(len(worst.edge)):
        edge = worst.edge[rank]
        for _ in range(level[edge] - levels.start[edge]):
            if candidate_list.successors[node] < 0:
                return 0, candidate_list.unmet[node]
            node = candidate_list.successors[node] + rank - candidate_list.rank[node]
    return candidate_list.unmet[node], candidate_list.unmet[node]


@compiled
def _record_served(
    levels: Levels, ordering: Ordering, flow: Flow, state: State, rank: int, mass: float, rows: Rows
) -> None:
    """In most-unmet order a state that is served ends its subtree, which is an interval."""
    if rows.lower.shape[1] == 0 and len(ordering.edge):  # it matters only to the log
        return
    for edge in range(len(state.upper)):
        state.upper[edge] = state.level[edge]
    for later in range(rank, len(ordering.edge)):
        state.upper[ordering.edge[later]] = levels.start[ordering.edge[later] + 1] - 1
    _record(rows, levels, flow, state.level, state.upper, mass, 0)


@kernel
def generate_states(
    graph: Graph,
    levels: Levels,
    injection: Array,
    ordering: Ordering,
    worst: Ordering,
    candidate_list: CandidateList,
    flow: Flow,
    state: State,
    ancestors: Ancestors,
    walk: Walk,
    sums: Array,
    rows: Rows,
    ceiling: float,
) -> None:
    """Generate the new states of a stretch: those whose probability, or unmet demand, reaches the threshold.

    The only candidates held are the ones on the path. `sums` is float64[7, 2], compensated.
    """
    _start(graph, levels, ordering, flow, state, injection)
    depth, ranks = 0, len(ordering.edge)
    ancestors.fresh[0] = walk.thresholds[EARLIER] == np.inf
    while True:
        rank = ancestors.rank[depth] + walk.path[depth]
        if rank >= (ranks if depth else 1):
            if depth == 0:
                return
            depth -= 1
            walk.path[depth] += 1
            if depth:
                edge = ordering.edge[ancestors.rank[depth + 1]]
                _set_mode(graph, levels, ordering, flow, state, edge, state.mode[edge] - 1)
            continue
        action = locate(walk, depth)
        if action == STOP:
            return
        edge, mode, prefix, own, subtree = 0, 0, 1.0, ordering.later[0], 1.0
        if depth:
            edge, prefix = ordering.edge[rank], ancestors.prefix[depth]
            mode = state.mode[edge] + 1
            ancestors.prefix[depth] *= _chance(levels, ordering, edge, mode - 1)
            if levels.start[edge] + mode == levels.start[edge + 1]:
                walk.path[depth] += 1
                continue
            own = prefix * _chance(levels, ordering, edge, mode) * ordering.later[rank + 1]
            subtree = prefix * ordering.onward[levels.start[edge] + mode]
        priority = min(own, ancestors.priority[depth])
        enter = action == FOLLOW or (action == JUDGE and not ordering.by_unmet and expands(walk, depth, priority))
        probe = action == JUDGE and ordering.by_unmet
        if depth and (enter or probe):
            _set_mode(graph, levels, ordering, flow, state, edge, mode)
        if probe:
            priority = float(_unmet(graph, flow, state))
            enter = priority > 0 and expands(walk, depth, priority)
            if priority == 0 and ancestors.fresh[depth]:
                add_compensated(sums, DECIDED, subtree)
                _record_served(levels, ordering, flow, state, rank, subtree, rows)
            elif priority > 0 and not enter:
                leave_open(walk, priority, subtree, (own, subtree), (own * priority, subtree * priority))
            if depth and not enter:
                _set_mode(graph, levels, ordering, flow, state, edge, mode - 1)
        elif action == JUDGE and not enter:
            leave_open(walk, priority, subtree, (0.0, subtree), (0.0, subtree * ceiling))
        if not enter:
            walk.path[depth] += 1
            continue
        depth += 1
        walk.path[depth], ancestors.rank[depth], ancestors.prefix[depth] = 0, rank, prefix
        ancestors.priority[depth] = priority
        ancestors.fresh[depth] = action == JUDGE and priority < walk.thresholds[EARLIER]
        if ancestors.fresh[depth]:
            walk.counts[VISITED] += 1
            unmet = _unmet(graph, flow, state)
            add_compensated(sums, DECIDED, own)
            add_compensated(sums, LOSS, own if unmet > 0 else 0.0)
            add_compensated(sums, UNMET, own * unmet)
            _record(rows, levels, flow, state.level, state.level, own, unmet)
            if len(candidate_list.rank):
                low, high = _bracket(levels, worst, candidate_list, state.level)
                add_compensated(sums, LOSS_RISE, own if unmet > 0 and low == 0 else 0.0)
                add_compensated(sums, UNMET_RISE, own * (unmet - low))
                add_compensated(sums, LOSS_FALL, own if high > 0 and unmet == 0 else 0.0)
                add_compensated(sums, UNMET_FALL, own * (high - unmet))


@compiled
def _move_to(
    graph: Graph, levels: Levels, ordering: Ordering, flow: Flow, state: State, candidate_list: CandidateList, node: int
) -> None:
    for rank in range(len(ordering.edge) - 1, -1, -1):
        mode = 0
        if node >= 0 and candidate_list.rank[node] == rank:
            mode, node = candidate_list.mode[node], candidate_list.previous[node]
        if state.mode[ordering.edge[rank]] != mode:
            _set_mode(graph, levels, ordering, flow, state, ordering.edge[rank], mode)


@kernel
def generate_first(
    graph: Graph,
    levels: Levels,
    injection: Array,
    ordering: Ordering,
    gaebler_chen: bool,
    wanted: int,
    coverage: float,
    flow: Flow,
    state: State,
    candidate_list: CandidateList,
    heap_cost: Array,
    heap_node: Array,
    rows: Rows,
) -> tuple[int, int, int]:
    """Generate states into `rows`, best first, until `wanted`, `coverage` or the candidate_list's size is reached.

    Returns how many were generated, how many entries the candidate_list has, and the longest candidate list.
    """
    _start(graph, levels, ordering, flow, state, injection)
    ranks = len(ordering.edge)
    candidate_list.previous[0], candidate_list.successors[0], candidate_list.unmet[0] = -1, -1, state.unmet[0]
    candidate_list.probability[0], candidate_list.subtree[0] = ordering.later[0], 1.0
    heap_push(heap_cost, heap_node, 0, 0.0, 0)
    used, candidates, longest, generated, covered = 1, 1, 1, 0, 0.0
    while candidates and generated < wanted and covered < coverage and used + ranks + 3 <= len(candidate_list.rank):
        node = heap_node[0]
        heap_pop(heap_cost, heap_node, candidates)
        candidates -= 1
        generated += 1
        covered += candidate_list.probability[node]
        _move_to(graph, levels, ordering, flow, state, candidate_list, node)
        if len(rows.values):
            unmet = _unmet(graph, flow, state)
            _record(rows, levels, flow, state.level, state.level, candidate_list.probability[node], unmet)
        last, before = candidate_list.rank[node], 1.0
        for rank in range(last):
            before *= _chance(levels, ordering, ordering.edge[rank], state.mode[ordering.edge[rank]])
        candidate_list.successors[node], prefix = used, before
        count = ranks - last
        if gaebler_chen and count > 1:  # GC1; GC2 but for the root; GC3
            count = 1 if node == 0 else 3 if candidate_list.mode[node] == 1 else 2
        for child in range(count):
            moved = gaebler_chen and child == 2
            rank = last + 1 if moved else last + child
            edge = ordering.edge[rank]
            mode = state.mode[edge] + 1
            if moved:
                prefix = before * _chance(levels, ordering, ordering.edge[last], 0)
            candidate_list.previous[used] = candidate_list.previous[node] if rank == last or moved else node
            candidate_list.rank[used], candidate_list.mode[used], candidate_list.successors[used] = rank, mode, -1
            if levels.start[edge] + mode < levels.start[edge + 1]:
                cost = prefix * _chance(levels, ordering, edge, mode) * ordering.later[rank + 1]
                candidate_list.probability[used] = cost
                candidate_list.subtree[used] = prefix * ordering.onward[levels.start[edge] + mode]
                if ordering.by_unmet:
                    _set_mode(graph, levels, ordering, flow, state, edge, mode)
                    cost = candidate_list.unmet[used] = _unmet(graph, flow, state)
                    _set_mode(graph, levels, ordering, flow, state, edge, mode - 1)
                heap_push(heap_cost, heap_node, candidates, -cost, used)
                candidates += 1
            prefix *= _chance(levels, ordering, edge, mode - 1)
            used += 1
        longest = max(longest, candidates)
    return generated, used, longest
