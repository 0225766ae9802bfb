"""Shares a state's unmet demand among the nodes of its deficit region."""

import math
from typing import NamedTuple

import numpy as np

from .graph import Graph
from .jit import Array, compiled
from .max_flow import SEALED, Flow, repair, watch


class Shares(NamedTuple):
    """All but `listed` are by node."""

    exit: Array  # int64: the vertex of its demand
    listed: Array  # int64: the nodes that have a need
    need: Array  # int64
    cut: Array  # int64: the part of the need that is taken off the flow's balance
    is_tight: Array  # bool: it is in the last deficit region
    unmet: Array  # float64


def new_shares(exits: Array) -> Shares:
    listed, need, cut = (np.zeros(len(exits) + 1, np.int64) for _ in range(3))
    return Shares(exits.copy(), listed, need, cut, np.zeros(len(exits), np.bool_), np.zeros(len(exits)))


@compiled
def add_injection(flow: Flow, vertex: int, amount: int) -> None:
    flow.balance[vertex] += amount
    watch(flow, vertex)


@compiled
def cut_by(flow: Flow, shares: Shares, node: int, share: float) -> None:
    cut = min(math.ceil(share * shares.need[node]), shares.need[node])
    add_injection(flow, shares.exit[node], cut - shares.cut[node])
    shares.cut[node] = cut


@compiled
def share_out(graph: Graph, flow: Flow, shares: Shares, count: int, noise: int) -> int:
    """Cut the first `count` needs as evenly as the network allows. Returns how many were cut; they are listed first.

    It is Fujishige's decomposition, each level by Newton's method. Raise one share for all until the rest can be
    served. The last deficit region cannot do with less, so it keeps that share, and the others start again from none.
    """
    nodes, need, is_tight = shares.listed, shares.need, shares.is_tight
    for node in nodes[:count]:
        shares.cut[node] = 0
    settled, unmet = 0, repair(graph, flow)
    while unmet > noise and settled < count:
        share, first = 0.0, settled
        while unmet > noise and share < 1:
            total = 0
            for node in nodes[first:count]:
                is_tight[node] = flow.seen[shares.exit[node]] == SEALED
                if is_tight[node]:
                    total += need[node]
            share = min(share + unmet / max(total, 1), 1.0)
            for node in nodes[first:count]:
                cut_by(flow, shares, node, share)
            unmet = repair(graph, flow)
        for index in range(first, count):
            node = nodes[index]
            if is_tight[node]:
                nodes[index], nodes[settled], settled = nodes[settled], node, settled + 1
                shares.unmet[node] = share * need[node]
            else:
                cut_by(flow, shares, node, 0.0)
        unmet = repair(graph, flow) * (settled > first)
    return settled
