"""Draws the network with its bottlenecks and deficit nodes marked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from ..model.network import Network
from .canvas import BLUE, GREY, PALE, figure, logarithmic, short

_WHOLE_UP_TO = 150
_TROUBLED = 12
_LETTER_WIDTH = 0.7  # of the font size, for a bold digit
_CORNERS = ((True, True), (False, True), (True, False), (False, False))


def _likeliest(chances: Mapping[str, float], count: int) -> list[str]:
    return [name for name in sorted(chances, key=lambda name: -chances[name])[:count] if chances[name] > 0]


def _laid_out(graph: Any) -> dict[str, Any]:
    """Each connected part by itself, the parts side by side and wider the larger they are."""
    positions: dict[str, Any] = {}
    parts = sorted(nx.connected_components(graph), key=lambda part: (-len(part), min(part)))
    width, x, y, height = (1.5 * math.sqrt(sum((math.sqrt(len(part)) + 0.8) ** 2 for part in parts)), 0.0, 0.0, 0.0)
    for members in parts:
        part, size = nx.Graph(), math.sqrt(len(members))
        part.add_nodes_from(sorted(members))
        part.add_edges_from(graph.edges(sorted(members)))
        try:
            own = nx.kamada_kawai_layout(part)
        except ImportError:  # it needs scipy
            own = nx.spring_layout(part, iterations=500, seed=0)
        points = np.array(list(own.values()))
        points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T  # the long way across the page
        if x and x + size > width:
            x, y, height = 0.0, y - height - 0.8, 0.0
        positions |= dict(zip(own, points * size / 2 + [x + size / 2, y - size / 2], strict=True))
        x, height = x + size + 0.8, max(height, size)
    return positions


def _shown_part(network: Network, nodes: Mapping[str, float], links: Mapping[str, float]) -> tuple[dict[str, Any], str]:
    if all(node.position for node in network.nodes):
        return {node.id: np.array(node.position) for node in network.nodes}, "The network, at its coordinates."
    graph = nx.Graph()
    graph.add_nodes_from(network.index)
    graph.add_edges_from((link.start, link.end) for link in network.links)
    if len(graph) <= _WHOLE_UP_TO:
        return _laid_out(graph), "The network."
    worst = set(_likeliest(links, _TROUBLED))
    troubled = {end for link in network.links if link.id in worst for end in (link.start, link.end)}
    troubled |= set(_likeliest(nodes, _TROUBLED))
    near = troubled | {other for node in troubled for other in sorted(graph[node])[:4]}
    return _laid_out(graph.subgraph(near)), f"The most troubled parts of the network's {len(graph):,} nodes."


def _label(axes: Any, positions: Mapping[str, Any], worst: list[str], others: list[str], size: float) -> None:
    """Each name goes where no earlier one is. One of the `worst` moves away on a line, and others are left out."""
    axes.figure.draw_without_rendering()
    to_points = 72 / axes.figure.dpi
    marks = axes.transData.transform(np.array([positions[name] for name in worst]).reshape(-1, 2)) * to_points
    taken = np.hstack([marks - 3, marks + 3])
    for name in [*worst, *others]:
        words, (x, y) = short(name, 18), axes.transData.transform(positions[name]) * to_points
        width, height = _LETTER_WIDTH * size * len(words), 1.15 * size
        for far, (right, up) in itertools.product((4, 14, 26, 40)[: 4 if name in worst else 1], _CORNERS):
            left, bottom = x + (far if right else -far - width), y + (far if up else -far - height)
            if (
                not ((taken[:, :2] < [left + width, bottom + height]) & (taken[:, 2:] > [left, bottom]))
                .all(axis=1)
                .any()
            ):
                taken = np.vstack([taken, [left, bottom, left + width, bottom + height]])
                line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0} if far > 4 else None
                style = {
                    "fontsize": size,
                    "color": BLUE,
                    "va": "bottom",
                    "bbox": {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5},
                    "fontweight": "bold" if name in worst else "normal",
                }
                axes.annotate(
                    words, positions[name], (left - x, bottom - y), textcoords="offset points", arrowprops=line, **style
                ).set_in_layout(False)
                break


def network_figure(network: Network, nodes: Mapping[str, float], links: Mapping[str, float], measure: str) -> str:
    """`nodes` and `links` hold each one's `measure` of trouble, if the run found it."""
    positions, caption = _shown_part(network, nodes, links)
    if not positions:
        return ""
    shown = sorted(
        (link for link in network.links if link.start in positions and link.end in positions),
        key=lambda link: links.get(link.id, 0),
    )
    top = max([*nodes.values(), *links.values(), 0])
    scale, colours = (
        LogNorm(top / 1e4, top) if top else None,
        LinearSegmentedColormap.from_list("risk", ["#f7e3a1", "#ee8a3a", "#a4161a"]),
    )

    def colour(chance: float, plain: str) -> Any:
        return colours(scale(chance)) if scale and chance > top / 1e4 else plain

    def draw(canvas: Figure) -> None:
        axes, crowded = canvas.subplots(), len(positions) > _WHOLE_UP_TO
        segments = [(positions[link.start], positions[link.end]) for link in shown]
        shades = [colour(links.get(link.id, 0), PALE) for link in shown]
        axes.add_collection(
            LineCollection(
                segments,
                colors=shades,
                linewidths=[(0.5 if crowded else 1.2) if shade is PALE else 3.2 for shade in shades],
            )
        )
        for link, (start, end), shade in zip(shown, segments, shades, strict=True):
            if not link.two_way and not crowded:
                arrow = {"arrowstyle": "-|>", "color": GREY if shade is PALE else shade, "linewidth": 0}
                axes.annotate(
                    "",
                    start + 0.75 * (end - start),
                    start + 0.6 * (end - start),
                    arrowprops=arrow | {"mutation_scale": 16},
                )
        names = sorted(positions, key=lambda name: nodes.get(name, 0))
        supplies = {node.id for node in network.nodes if node.units or not node.supply.is_zero}
        for marker, chosen in (
            ("o", [n for n in names if n not in supplies]),
            ("s", [n for n in names if n in supplies]),
        ):
            points = np.array([positions[name] for name in chosen]).reshape(-1, 2)
            faces = [colour(nodes.get(name, 0), "white") for name in chosen]
            size = 10 if crowded else 110 if len(names) <= 40 else 45
            axes.scatter(
                points[:, 0],
                points[:, 1],
                s=size,
                marker=marker,
                facecolors=faces,
                edgecolors=GREY,
                linewidths=0.7,
                zorder=3,
            )
        axes.margins(0.06)
        axes.set_axis_off()
        if scale:
            bar = canvas.colorbar(
                axes.scatter([], [], c=[], cmap=colours, norm=scale), ax=axes, shrink=0.6, label=measure
            )
            logarithmic(bar.ax.yaxis)
        worst = _likeliest(nodes, _TROUBLED)
        others = [] if crowded else [name for name in names[::-1] if name not in worst]
        _label(axes, positions, [name for name in worst if name in positions], others, 8.5 if len(names) <= 40 else 7)

    marks = " Colour marks the nodes that are short, and the links that are bottlenecks." if top else ""
    return figure(draw, f"{caption} Squares have supply.{marks}", 3.2 if len(positions) <= 8 else 5.6)
