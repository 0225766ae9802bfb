"""Notes the connected parts of deficit regions. The edges into such a part are a cut that has failed."""

from typing import NamedTuple

import numpy as np

from .graph import Graph
from .jit import Array, compiled
from .max_flow import REGION, SEALED, Flow


class Regions(NamedTuple):
    """Part i is `vertex[start[i] : start[i + 1]]`. Those for which there is no room are left out."""

    used: Array  # int64[2]: parts, and regions
    start: Array  # int64[room + 1]
    vertex: Array  # int32
    labels: Array  # int64[room, 2]: the state's row, and the caller's number for how it was judged
    unmet: Array  # float64[room]
    last_seen: Array  # int64[vertices]: the last region that held the vertex


def new_regions(vertices: int, room: int) -> Regions:
    entries = min(room * vertices, 2**21 + vertices)
    lists = np.zeros(room + 1, np.int64), np.empty(entries, np.int32), np.zeros((room, 2), np.int64), np.zeros(room)
    return Regions(np.zeros(2, np.int64), *lists, np.zeros(vertices, np.int64))


@compiled
def note_regions(graph: Graph, flow: Flow, regions: Regions, row: int, kind: int) -> None:
    """Add the parts of the deficit region that `repair` has just left."""
    regions.used[1] += 1
    number = regions.used[1]
    for seed in flow.region[: flow.counts[REGION]]:
        part = regions.used[0]
        scanned = end = regions.start[part]
        if part == len(regions.unmet) or end + flow.counts[REGION] > len(regions.vertex):
            return
        if regions.last_seen[seed] == number:
            continue
        regions.last_seen[seed], regions.vertex[end] = number, seed
        end += 1
        while scanned < end:
            vertex = regions.vertex[scanned]
            scanned += 1
            regions.unmet[part] -= min(flow.balance[vertex], 0)
            for other in graph.neighbour[graph.first[vertex] : graph.first[vertex + 1]]:
                if flow.seen[other] == SEALED and regions.last_seen[other] != number:
                    regions.last_seen[other], regions.vertex[end] = number, other
                    end += 1
        regions.labels[part, 0], regions.labels[part, 1] = row, kind
        regions.start[part + 1], regions.used[0] = end, part + 1
