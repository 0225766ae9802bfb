"""The walk over the tree of intervals."""

from typing import NamedTuple

import numpy as np

from ....flow.graph import Graph, Levels, Steps
from ....flow.jit import Array, compiled, kernel
from ....flow.max_flow import Flow, new_flow
from ...rows import Rows
from ...tree.walk import EARLIER, FOLLOW, JUDGE, STOP, VISITED, Walk, expands, leave_open, locate
from .certify import COUNT, FACTS, INNER_DEFICIT, Certificates, Rules, Trials, certify
from .critical_time import Growth, certify_growth
from .probable_flow import Interval
from .shares import DecidedSums, Workspace, decide, split

_STACK_BYTES = 400 << 20  # reserved, but touched only as deep as a walk goes


class Stack(NamedTuple):
    slot: Array  # int32[depth]: the node's row in Certificates
    applied: Array  # int32[depth]: how many of its children have had their need imposed
    upper: Array  # int32[depth]: the upper level that the present child replaced
    lower: Array  # int32[depth, edges]: the lower levels that the needs replaced
    children: Array  # float64[depth, edges, 3]: see `split`
    floor: Array  # float64[depth]: a lower bound on the children's mean unmet demand


class Tree(NamedTuple):
    """Work space, and the certificates kept from earlier walks. Keeping them changes no result."""

    flow: Flow
    interval: Interval
    trials: Trials
    certificates: Certificates
    stack: Stack


def new_tree(graph: Graph, levels: Levels, below: Array, slack_nodes: int, kept_bytes: int) -> Tree:
    vertices, edges = len(graph.first) - 1, len(graph.two_way)
    width = max(edges, 1)
    row_bytes = (36 + 8 * slack_nodes) * width + vertices + 8 * FACTS
    depth = min(len(levels.value) - edges + 3, max(_STACK_BYTES // (row_bytes + 28 * width), 16))
    rows = depth + kept_bytes // row_bytes
    certificates = Certificates(
        np.empty((rows, 2 + slack_nodes, edges), np.int64),
        np.empty((rows, width), np.int32),
        np.empty((rows, width), np.int32),
        np.empty((rows, width), np.int64),
        np.empty((rows, width), np.int32),
        np.empty((rows, vertices), np.uint8),
        np.empty((rows, FACTS), np.int64),
        np.array([depth]),
    )
    certificates.flows[0], certificates.child[0], certificates.facts[0], certificates.facts[0, COUNT] = 0, 0, 0, 1
    stack = Stack(
        np.zeros(depth, np.int32),
        np.zeros(depth, np.int32),
        np.zeros(depth, np.int32),
        np.empty((depth, width), np.int32),
        np.empty((depth, width, 3)),
        np.zeros(depth),
    )
    stack.children[0, 0] = 1.0
    lower, upper, allowed = (np.zeros(edges, np.int32) for _ in range(3))
    heap = np.zeros(2 * width), np.zeros(2 * width, np.int32)
    trials = Trials(
        np.zeros((3, edges), np.int32),
        np.zeros((3, edges), np.int64),
        np.zeros((3, vertices), np.uint8),
        np.zeros((3, FACTS), np.int64),
        np.zeros(slack_nodes, np.bool_),
        np.zeros(2 * edges, np.int64),
    )
    interval = Interval(
        lower, upper, allowed, levels.value.copy(), below.copy(), *heap, np.zeros((3, edges + vertices), np.int64)
    )
    return Tree(new_flow(graph), interval, trials, certificates, stack)


@compiled
def _enter_child(interval: Interval, certificates: Certificates, stack: Stack, depth: int, index: int) -> None:
    slot = stack.slot[depth]
    for earlier in range(stack.applied[depth], index):
        edge = certificates.edge[slot, earlier]
        stack.lower[depth, earlier] = interval.lower[edge]
        interval.lower[edge] = certificates.need[slot, earlier]
    stack.applied[depth] = index
    edge = certificates.edge[slot, index]
    stack.upper[depth] = interval.upper[edge]
    interval.upper[edge] = certificates.need[slot, index] - 1


@compiled
def _leave_node(interval: Interval, certificates: Certificates, stack: Stack, depth: int) -> None:
    for index in range(stack.applied[depth]):
        interval.lower[certificates.edge[stack.slot[depth], index]] = stack.lower[depth, index]
    if depth > 1:
        interval.upper[certificates.edge[stack.slot[depth - 1], stack.applied[depth - 1]]] = stack.upper[depth - 1]


@compiled
def _next_expansion(certificates: Certificates, stack: Stack, walk: Walk, depth: int, ceiling: float) -> int:
    """Count open children up to the next one to enter, and return what `locate` said of that one."""
    children, floor = stack.children[depth], stack.floor[depth]
    count = certificates.facts[stack.slot[depth], COUNT]
    while walk.path[depth] < count:
        action = locate(walk, depth)
        if action == JUDGE:
            mass = children[walk.path[depth], 0]
            if expands(walk, depth, mass):
                return JUDGE
            unmet = mass * floor, mass * min(children[walk.path[depth], 1], ceiling)
            leave_open(walk, mass, mass, (mass if floor > 0 else 0.0, mass), unmet)
        elif action in (FOLLOW, STOP):
            return action
        walk.path[depth] += 1
    return STOP if depth == 0 else -1


@compiled
def _walk(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    rules: Rules | None,
    growth: Growth | None,
    tree: Tree,
    walk: Walk,
    decided_sums: DecidedSums,
    rows: Rows,
    work: Workspace,
    ceiling: float,
) -> None:
    flow, interval, trials, certificates, stack = tree.flow, tree.interval, tree.trials, tree.certificates, tree.stack
    for edge in range(len(interval.lower)):
        interval.lower[edge], interval.upper[edge] = levels.start[edge], levels.start[edge + 1] - 1
    depth = 0
    while True:
        action = _next_expansion(certificates, stack, walk, depth, ceiling)
        if action == STOP:
            return
        if action < 0:
            _leave_node(interval, certificates, stack, depth)
            depth -= 1
            walk.path[depth] += 1
            continue
        parent, index = stack.slot[depth], walk.path[depth]
        mass = stack.children[depth, index, 0]
        if depth:
            _enter_child(interval, certificates, stack, depth, index)
        depth += 1
        slot = certificates.child[parent, index]
        if slot == 0:
            slot = depth
            if (parent == 0 or parent >= len(stack.slot)) and certificates.used[0] < len(certificates.facts):
                slot = certificates.child[parent, index] = certificates.used[0]
                certificates.used[0] += 1
            if rules is not None:
                certify(graph, flow, interval, rules, trials, certificates, parent, slot, depth)
            if growth is not None:
                certify_growth(graph, flow, interval, growth, trials, certificates, slot)
        stack.slot[depth], stack.applied[depth], walk.path[depth] = slot, 0, 0
        decided, cut = split(
            graph, levels, interval, certificates, slot, mass, decided_sums.plate, stack.children[depth]
        )
        certain = certificates.facts[slot, INNER_DEFICIT] > 0 and not decided_sums.plate and len(steps.series) == 1
        stack.floor[depth] = cut if certain else 0.0
        if action == JUDGE and mass < walk.thresholds[EARLIER]:
            walk.counts[VISITED] += 1
            decide(graph, levels, steps, interval, certificates, slot, decided, decided_sums, rows, work)


@kernel
def decompose(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    rules: Rules,
    tree: Tree,
    walk: Walk,
    decided_sums: DecidedSums,
    rows: Rows,
    work: Workspace,
    ceiling: float,
) -> None:
    """Decide the new intervals of a stretch. No state has more unmet demand than `ceiling`."""
    _walk(graph, levels, steps, rules, None, tree, walk, decided_sums, rows, work, ceiling)


@kernel
def decompose_growth(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    growth: Growth,
    tree: Tree,
    walk: Walk,
    decided_sums: DecidedSums,
    rows: Rows,
    work: Workspace,
    ceiling: float,
) -> None:
    """The same walk, with intervals that share a critical time and a critical set."""
    _walk(graph, levels, steps, None, growth, tree, walk, decided_sums, rows, work, ceiling)
