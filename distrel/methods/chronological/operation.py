"""How the system runs from hour to hour: the flows, the stores' energies and the surplus, over plain years."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import new_flow
from ...judges.dispatch.kernels.flows import nearest_flows
from ...judges.dispatch.kernels.record import NODES
from ...judges.dispatch.kernels.walk import Windows
from ...judges.dispatch.walks import some_windows
from ...model.facts import peak_supply, total_supply
from ...model.quantity import as_float
from ...model.stored import stored
from ...sources.tilts import stratified
from ..columns import figure_columns
from ..sampling.batches import Batch, Batches
from ..sampling.estimator import Allowance, row_intervals
from ..search import Columns, Outcome, Task
from .sample import WindowSampling
from .timeline import YEAR
from .windows import Histories, draw_candidates, new_windows

_FEWEST_YEARS, _MOST_YEARS, _SECONDS = 40, 1000, 4.0
_A_VALUE = 6e-8  # seconds for each vertex and edge, at each step


@stored("Operation")
@dataclass(kw_only=True)
class Operation(Batches):
    sums: Array | None = None  # [2, steps of the longest year and then the year's mean, figures]: sums, and squares
    weights: Array | None = None  # [steps of the longest year and 1]: of the years that have that step


def _observe_year(histories: Histories, window: Windows, links: int) -> Array:
    """Return [steps, figures]: the links' flows, their utilisations, the stores' energies and the nodes' surpluses."""
    judge, first = histories.judge, int(window.first[0])
    own, steps = judge.compiled[0], int(window.end[0]) - first
    graph, vertices, edges = own.net.graph, own.vertices, len(own.rating)
    seen = np.zeros((steps, vertices + edges + len(own.stores.edge)))
    walked = judge.walk(draw_candidates(histories, 0, np.random.default_rng(0)).states, window, 0, operation=seen)
    row, _, node = walked.entries[walked.entries[:, 1] == NODES].T
    unmet = walked.entry_amount[walked.entries[:, 1] == NODES] * judge.scale
    np.add.at(seen, (walked.step[row] - first, own.exits[node]), unmet)
    injections, capacities = (
        np.ascontiguousarray(part, np.int64) for part in np.split(seen, [vertices, vertices + edges], 1)[:2]
    )
    # A store's discharge is settled, so it counts as an injection.
    np.add.at(injections.T, own.stores.vertex, capacities[:, own.stores.edge].T)
    capacities[:, own.stores.edge] = 0
    amounts, left = np.zeros((steps, edges), np.int64), np.zeros((steps, vertices), np.int64)
    nearest_flows(graph, new_flow(graph), injections, capacities, amounts, left)

    flow, limits, surplus = np.zeros((steps, links)), np.zeros((2, steps, links)), np.zeros((steps, len(own.exits)))
    for edge in np.flatnonzero(own.places.link >= 0):
        link, way = own.places.link[edge], int(own.is_backward[edge])
        flow[:, link] += -amounts[:, edge] if way else amounts[:, edge]
        limits[slice(None) if graph.two_way[edge] else way, :, link] = capacities[:, edge]
    limit = np.where(flow >= 0, *limits)
    utilisation = np.where(limits.any(axis=0), np.abs(flow) / np.maximum(limit, 1), 1)
    reservoirs = np.flatnonzero(own.stores.outlet >= 0)
    entries = own.places.ends[:, 0]
    surplus += left[:, entries].clip(0) + np.where(entries != own.exits, left[:, own.exits].clip(0), 0)
    outlets = own.stores.outlet[reservoirs]
    spilt = np.minimum(left[:, own.stores.vertex[reservoirs]].clip(0), capacities[:, outlets] - amounts[:, outlets])
    np.add.at(surplus.T, own.stores.node[reservoirs], spilt.T)
    return np.hstack(
        [flow / judge.scale, utilisation, seen[:, vertices + edges :] / judge.scale, surplus / judge.scale]
    )


def solve_operation(shared: tuple[Histories, int], batch: Batch, log: bool) -> Outcome:
    """Return what the batch adds to the sums and to the weights. With nothing random, it has each year once."""
    (histories, links), random = shared, batch.random()
    timeline, none = histories.timeline, np.zeros(0, np.int64)
    years, counts = np.arange(len(timeline.year_shares)), timeline.year_shares
    if histories.source is not None:
        years, counts = stratified(np.cumsum(timeline.year_shares), batch.size, random), np.ones(batch.size)
    windows = new_windows(timeline, YEAR, years, draw_candidates(histories, 0, random).states, none, random)
    longest, sums, weights = np.diff(timeline.year_starts).max(), np.zeros(0), np.zeros(0)
    for number, count in enumerate(counts):
        figures = _observe_year(histories, some_windows(windows, np.array([number])), links)
        if not number:
            sums, weights = np.zeros((2, longest + 1, figures.shape[1])), np.zeros(longest + 1)
        hours = timeline.hours_in_year[windows.first[number] : windows.end[number]]
        rows, mean = np.append(np.arange(len(figures)), longest), (hours[:, None] * figures).sum(axis=0) / hours.sum()
        figures = np.vstack([figures, mean])
        sums[:, rows] += count * np.array([figures, figures**2])
        weights[rows] += count
    return Outcome((sums, weights))


class Observing:
    def __init__(self, sampling: WindowSampling, memory: Operation, stream: tuple[int, ...]) -> None:
        self.sampling, self.memory, self.stream, self.study = sampling, memory, stream, sampling.studies[0]
        self.shared: tuple[Histories, int] | None = None

    @property
    def _seconds_each(self) -> float:
        own, timeline = self.sampling.judge.compiled[0], self.sampling.timeline
        return _A_VALUE * (own.vertices + len(own.rating)) * timeline.steps / len(timeline.year_shares) + 1e-3

    def advance(self) -> None:
        years = np.clip(_SECONDS / self._seconds_each, _FEWEST_YEARS, _MOST_YEARS) if self.sampling.is_random else 1
        self.memory.plan(math.ceil(years), self._seconds_each / 4)  # few batches, since each one's sums are large

    def pending(self) -> list[Task]:
        self.shared = self.shared or (self.sampling.histories, len(self.study.network.links))
        batches = self.memory.waiting(self.stream)
        return [Task(solve_operation, self.shared, each, each.size * self._seconds_each, log="") for each in batches]

    def merge(self, task: Task, result: Any) -> None:
        memory, (sums, weights) = self.memory, result
        memory.count_in(self._seconds_each)
        if memory.sums is not None and memory.weights is not None:
            sums, weights = sums + memory.sums, weights + memory.weights
        memory.sums, memory.weights = sums, weights

    def _limits(self) -> dict[str, tuple[list[str], Array, Array]]:
        """Return each figure's ids, and the least and the most that it can be."""
        study, network = self.study, self.study.network
        links, stores = [link.id for link in network.links], [name for _, _, name in network.stores]
        most = total_supply(study) + np.zeros(len(links))
        energy = [peak_supply(study, store.energy, store.parameter("energy")[1]) for _, store, _ in network.stores]
        nodes = np.zeros(len(network.nodes))
        return {
            "flow": (links, -most, most),
            "utilisation": (links, 0 * most, 1 + 0 * most),
            "energy": (stores, np.zeros(len(stores)), np.array([*map(as_float, energy)], float)),
            "surplus": ([node.id for node in network.nodes], nodes, nodes + np.inf),
        }

    def tables(self) -> dict[str, Columns]:
        """Return the tables by step of the year, and one of the whole year's means for each."""
        sums, weights, tables, start = self.memory.sums, self.memory.weights, dict[str, Columns](), 0
        if sums is None or weights is None:
            return {}
        sizes = np.maximum(weights, 1e-300)[:, None]
        owners = {"flow": "link", "utilisation": "link", "energy": "store", "surplus": "node"}
        for name, (ids, least, most) in self._limits().items():
            own, start = sums[:, :, start : start + len(ids)], start + len(ids)
            # A year that the sample has not met is taken to lie within the range of the means by step.
            unseen = np.ptp(own[0] / sizes, axis=0)
            value, low, high = row_intervals(own[0], own[1], sizes, Allowance(unseen, unseen))
            columns = figure_columns(name, value, value, value)
            if self.sampling.is_random:
                columns = figure_columns(name, value, least + 0 * value, most + 0 * value, (low, high))
            steps, owner = np.flatnonzero(weights[:-1]), owners[name]
            keys = {"step": np.repeat(steps + 1, len(ids)), "id": ids * len(steps)}
            tables.setdefault(f"{owner}_steps", keys).update({key: x[steps].ravel() for key, x in columns.items()})
            tables.setdefault(f"{owner}_means", {"id": ids}).update({key: x[-1] for key, x in columns.items()})
        return {name: table for name, table in tables.items() if table["id"]}
