"""The block-cutnode tree."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...model.loading import lazy
from ...problems.flow_network import SOURCE, Edge, FlowNetwork

FOLDABLE = 24
"""Blocks with more random links than this stay in the core: one task could not finish them."""


class Block(NamedTuple):
    cutnode: int
    vertices: list[int]  # the others
    links: list[Edge]
    wave: int  # 0 for a leaf of the tree


def _root_of(graph: object, parts: list[set[int]], sizes: list[int]) -> int:
    """A vertex of the largest block if that is too large to fold, else one in the middle of the tree."""
    nx = lazy("networkx")
    largest = int(np.argmax(sizes))
    if sizes[largest] > FOLDABLE:
        return min(parts[largest])
    end = [*nx.single_source_shortest_path_length(graph, min(parts[0]))][-1]
    other_end = [*nx.single_source_shortest_path_length(graph, end)][-1]
    path = nx.shortest_path(graph, end, other_end)
    cutnodes = set(nx.articulation_points(graph))
    return min(enumerate(path), key=lambda step: (step[1] not in cutnodes, abs(2 * step[0] - len(path))))[1]


def _finds_cycle(net: FlowNetwork, longest: float) -> bool:
    """Whether one depth-first walk closes a longer cycle. In a large mesh it soon does, with no need for networkx."""
    neighbours: list[list[int]] = [[] for _ in net.injection]
    for edge in net.edges:
        if edge.tail != SOURCE:
            neighbours[edge.tail].append(edge.head)
            neighbours[edge.head].append(edge.tail)
    depth: dict[int, int] = {}
    stack = [(max(range(len(neighbours)), key=lambda vertex: len(neighbours[vertex])), 0)]
    while stack:
        vertex, level = stack.pop()
        if vertex not in depth:
            depth[vertex] = level
            if any(level - depth.get(other, level) >= longest for other in neighbours[vertex]):
                return True
            stack += [(other, level + 1) for other in neighbours[vertex] if other not in depth]
    return False


def hanging_blocks(net: FlowNetwork, largest: float = math.inf) -> list[Block] | None:
    """The blocks that are small enough to fold, with all that hangs from them. Children come first.

    None if any block has more than `largest` vertices.
    """
    if largest < len(net.injection) and _finds_cycle(net, largest):
        return None
    nx = lazy("networkx")
    graph = nx.Graph()
    for edge in net.edges:
        if edge.tail != SOURCE:
            graph.add_edge(edge.tail, edge.head)
            graph[edge.tail][edge.head].setdefault("links", []).append(edge)
    blocks: list[Block] = []
    for island in nx.connected_components(graph):
        part = (graph if len(island) == len(graph) else graph.subgraph(sorted(island))).copy()
        links = [
            [e for pair in pairs for e in part.edges[pair]["links"]] for pairs in nx.biconnected_component_edges(part)
        ]
        members = [{vertex for edge in edges for vertex in edge[:2]} for edges in links]
        if max(map(len, members)) > largest:
            return None
        sizes = [sum(edge.is_random for edge in edges) for edges in links]
        depth = nx.single_source_shortest_path_length(part, _root_of(part, members, sizes))
        cutnodes = [min(vertices, key=depth.__getitem__) for vertices in members]
        waves: dict[int, float] = {}
        for index in sorted(range(len(links)), key=lambda index: -depth[cutnodes[index]]):
            vertices = sorted(members[index] - {cutnodes[index]})
            wave = max(waves.get(v, 0) for v in vertices) if sizes[index] <= FOLDABLE else math.inf
            waves[cutnodes[index]] = max(waves.get(cutnodes[index], 0), wave + 1)
            if wave < math.inf:
                blocks.append(Block(cutnodes[index], vertices, links[index], int(wave)))
    return blocks


def islands(vertices: set[int], edges: list[Edge]) -> list[list[int]]:
    nx = lazy("networkx")
    graph = nx.Graph()
    graph.add_nodes_from(sorted(vertices))
    graph.add_edges_from(
        edge[:2] for edge in edges if edge.tail != SOURCE and edge.tail in vertices and edge.head in vertices
    )
    return [sorted(island) for island in nx.connected_components(graph)]


def core_sizes(net: FlowNetwork, blocks: list[Block]) -> list[int]:
    """The number of random edges in each core that folding these blocks leaves, if it has any."""
    core = set(range(1, len(net.injection))) - {vertex for block in blocks for vertex in block.vertices}
    island = {vertex: number for number, part in enumerate(islands(core, net.edges)) for vertex in part}
    inside = (edge for edge in net.edges if edge.head in core and (edge.tail in core or edge.tail == SOURCE))
    return list(Counter(island[edge.head] for edge in inside if edge.is_random).values())
