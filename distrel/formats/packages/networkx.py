"""Networks to and from networkx graphs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...model.errors import InputError, located, quoted
from ...model.network import Network
from ..harmless import NETWORKX
from ..inventory import Inventory
from ..source import Reading
from ..study.common import with_common_outages
from ..study.document import Section
from ..study.inline import INLINE_KEYS, LINK_KEYS, NODE_KEYS, read_groups, read_parts, write_network


def from_networkx(graph: Any, *, capacity: str = "capacity", source: object = None, sink: object = None) -> Network:
    """Attributes are the study file's keys. Others are ignored, with a note unless they are plainly labels.

    Undirected edges become lines, and directed ones arcs unless they have `two_way=True`. Every edge
    needs a capacity: for none, give `math.inf`. `demand` is never negative, unlike networkx's own.
    """
    document: dict[str, Any] = {"lines": [], "arcs": [], "groups": graph.graph.get("groups")}
    document["common_outages"] = graph.graph.get("common_outages")
    document["nodes"] = [
        {**{k: v for k, v in data.items() if k in NODE_KEYS}, "id": node} for node, data in graph.nodes(data=True)
    ]
    for start, end, data in graph.edges(data=True):
        if start == end:  # a loop carries nothing anywhere
            continue
        if capacity not in data:
            raise InputError(
                f"the edge from {quoted(start)} to {quoted(end)} has no {quoted(capacity)}. "
                "For no limit, give math.inf."
            )
        link = {key: value for key, value in data.items() if key in LINK_KEYS} | {
            "from": start,
            "to": end,
            "capacity": data[capacity],
        }
        document["lines" if data.get("two_way", not graph.is_directed()) else "arcs"].append(link)
    inventory = Inventory()
    inventory.holds(
        "the graph's nodes", {key for _, data in graph.nodes(data=True) for key in data} - {*NODE_KEYS}, NETWORKX
    )
    edges = {key for *_, data in graph.edges(data=True) for key in data}
    inventory.holds("the graph's edges", edges - {*LINK_KEYS, capacity, "two_way"}, NETWORKX)
    section = Section(document, "", INLINE_KEYS)
    ends = {key: graph.graph.get(key) if end is None else end for key, end in (("source", source), ("sink", sink))}
    with located("the graph"):
        nodes, links = read_parts(section)
        network = Network(
            nodes,
            links,
            groups=read_groups(section),
            notes=inventory.settle(),
            source=ends["source"],
            sink=ends["sink"],
        )
        return with_common_outages(network, section, Path(), Reading())


def to_networkx(network: Network) -> Any:
    """A MultiDiGraph with one edge per link, keyed by its id and marked `two_way` if it is a line."""
    import networkx as nx

    document = write_network(network, as_numbers=True)
    graph = nx.MultiDiGraph(
        **{key: document[key] for key in ("source", "sink", "groups", "common_outages") if key in document}
    )
    for node in document["nodes"]:
        graph.add_node(node.pop("id"), **node)
    for kind in ("lines", "arcs"):
        for link in document.get(kind, []):
            graph.add_edge(link.pop("from"), link.pop("to"), link["id"], two_way=kind == "lines", **link)
    return graph
