"""The one maximum flow, with and without kept paths, against networkx."""

import random

import networkx as nx
import numpy as np
import pytest

from distrel.flow.graph import build_graph
from distrel.flow.max_flow import REGION, new_flow, unmet_demand
from distrel.flow.paths import new_paths
from distrel.model.partition import roots


def by_networkx(ends, two_way, capacities, injection):
    """The unmet demand and the deficit region."""
    graph = nx.DiGraph()
    arcs = [(*pair, size) for pair, size in zip(ends, capacities, strict=True)]
    arcs += [(head, tail, size) for (tail, head, size), both in zip(arcs, two_way, strict=True) if both]
    arcs += [(0, v, x) if x > 0 else (v, "sink", -x) for v, x in enumerate(injection) if v]
    for tail, head, size in arcs:
        graph.add_edge(tail, head, capacity=size + graph.get_edge_data(tail, head, {"capacity": 0})["capacity"])
    served, (_, short) = nx.minimum_cut(graph, 0, "sink")
    return -sum(x for x in injection if x < 0) - served, short - {"sink"}


@pytest.mark.parametrize(("vertices", "words"), [(12, None), (400, None), (400, 2000)])
def test_kept_paths_never_change_the_answer(vertices, words):
    """The larger network has capacity scaling too, and the last case runs out of room for paths."""
    draw = random.Random(vertices)
    ends = [(0, v) for v in range(1, vertices, 4)]
    supplies = len(ends)
    ends += [(v, draw.randrange(max(v - 20, 1), v)) for v in range(2, vertices) for _ in range(2)]
    two_way = [number >= supplies and draw.random() < 0.9 for number in range(len(ends))]
    tops = [draw.randint(20, 90) if tail == 0 else draw.choice([3, 20, 200]) for tail, _ in ends]
    graph = build_graph(vertices, *np.array(ends).T, np.array(two_way))
    paths = new_paths(graph)
    flow, losses = new_flow(graph)._replace(paths=paths._replace(words=paths.words[:words])), set()
    for _ in range(25):
        capacities = [top * (draw.random() > 0.1) for top in tops]
        injection = [0] + [draw.randint(-draw.choice([15, 40]), 3) for _ in range(vertices - 1)]
        unmet = unmet_demand(graph, flow, np.array(capacities), np.array(injection))
        assert (unmet, set(flow.region[: flow.counts[REGION]])) == by_networkx(ends, two_way, capacities, injection)
        losses.add(unmet)
    assert len(losses) > 5 and paths.words[0] > 0


@pytest.mark.parametrize("seed", range(20))
def test_roots(seed):
    graph = nx.gnm_random_graph(60, 3 * seed, seed)
    pairs = random.Random(seed).sample(list(graph.edges), 3 * seed)
    assert roots(60, pairs) == [min(nx.node_connected_component(graph, node)) for node in range(60)]
