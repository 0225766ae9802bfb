"""Shogan's block-modular decomposition (1978).

Hanging blocks are folded into their cutnodes, leaves first. What stays of each island is a core, which
is searched twice if a folded block can run short by itself: for lolp given that none does, and for eud.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.metric import ROUNDING, Metric, combine
from ...model.stored import stored
from ...problems.flow_network import SOURCE, Edge, FlowNetwork
from ...problems.problem import ADEQUACY, Problem, build_problem
from ...problems.reduce import reduce_network
from ..cuts import chance_of_any
from ..details import Details
from ..parallel import ParallelSearches
from ..search import Findings, Memory, Search, Task
from .blocks import Block, islands
from .tasks import Export, Folded, merge_exports, solve_block

_FOLDING_ROUNDING = 1e-11  # sums over the blocks are not compensated

CoreSearch = Callable[[Problem, Memory, int], Search]
"""Makes the search of a core, given its number."""


@stored("ModularMemory")
@dataclass
class ModularMemory:
    folded: list[Folded | None] = field(default_factory=list)  # by block; None if it stays in the core


class ModularSearch(Search):
    def __init__(self, net: FlowNetwork, blocks: list[Block], memory: Memory, search_core: CoreSearch) -> None:
        self.net, self.memory, self.search_core = net, memory, search_core
        self.blocks = sorted(blocks, key=lambda block: block.wave)
        self.folded = memory.recall(ModularMemory).folded
        self.supplies: dict[int, list[Edge]] = defaultdict(list)
        for edge in net.edges:
            if edge.tail == SOURCE:
                self.supplies[edge.head].append(edge)
        self.exports: dict[int, list[Export]] = defaultdict(list)
        self.stuck: set[int] = set()
        self.loss, self.unmet, self.intervals = 0.0, 0.0, 0
        self.cores: ParallelSearches | None = None
        for block, folded in zip(self.blocks, self.folded, strict=False):
            self._take(block, folded)
        self._pass_on()

    def _take(self, block: Block, folded: Folded | None) -> None:
        if folded is None:
            self.stuck.add(block.cutnode)
            return
        self.exports[block.cutnode].append(folded.export)
        self.loss += (1 - self.loss) * folded.loss
        self.unmet += folded.unmet / self.net.scale
        self.intervals += folded.intervals

    def _pass_on(self) -> None:
        """Skip blocks from which an unfolded one hangs, and start on the cores after the last block."""
        while len(self.folded) < len(self.blocks):
            block = self.blocks[len(self.folded)]
            if self.stuck.isdisjoint(block.vertices):
                return
            self.folded.append(None)
            self._take(block, None)
        gone = {v for block, folded in zip(self.blocks, self.folded, strict=True) if folded for v in block.vertices}
        searches: list[Search] = []
        for island in islands(set(range(1, len(self.net.injection))) - gone, self.net.edges):
            exports = [export for vertex in island for export in self.exports[vertex]]
            alike = all(np.array_equal(export.whole, export.served) for export in exports)
            for measure, names in (
                [("whole", ADEQUACY)] if alike else [("served", ("lolp", "")), ("whole", ("", "eud"))]
            ):
                problem = build_problem(self._core(island, measure), names)
                number = len(searches)
                searches.append(self.search_core(problem, self.memory.part(number), number))
        self.cores = ParallelSearches(searches, [1.0] * len(searches), lambda: self.findings().metrics)

    def _part(self, vertices: list[int], links: list[Edge], first: int) -> tuple[FlowNetwork, dict[int, int]]:
        """Renumber these vertices from 1. Those before `first` come without their own injections."""
        number = {SOURCE: SOURCE} | {vertex: index for index, vertex in enumerate(vertices, 1)}
        edges = links + [edge for vertex in vertices[first:] for edge in self.supplies[vertex]]
        edges = [edge._replace(tail=number[edge.tail], head=number[edge.head]) for edge in edges]
        injection = [0] * (1 + first) + [self.net.injection[vertex] for vertex in vertices[first:]]
        return FlowNetwork(injection, edges, self.net.scale, self.net.ceiling), number

    def _core(self, island: list[int], measure: str) -> FlowNetwork:
        inside = set(island)
        net, number = self._part(island, [e for e in self.net.edges if e.tail in inside and e.head in inside], 0)
        for vertex in island:
            for export in self.exports[vertex]:
                net.add_injection(number[vertex], export.labels.tolist(), getattr(export, measure).tolist(), "")
        return reduce_network(replace(net, ceiling=-sum(net.injection)), False)[0]

    def advance(self) -> None:
        if self.cores:
            self.cores.advance()

    def pending(self) -> list[Task]:
        if self.cores:
            return self.cores.pending()
        tasks: list[Task] = []
        wave = self.blocks[len(self.folded)].wave
        for index in range(len(self.folded), len(self.blocks)):
            block = self.blocks[index]
            if block.wave != wave:
                break
            if self.stuck.isdisjoint(block.vertices):
                net, number = self._part([block.cutnode, *block.vertices], block.links, 1)
                exports = [(number[v], e) for v in block.vertices for e in merge_exports(self.exports[v])]
                tasks.append(Task(solve_block, None, (net, exports), 1e-3 + 1e-5 * 1.5 ** len(net.edges)))
        return tasks

    def merge(self, task: Task, result: Any) -> None:
        if self.cores:
            self.cores.merge(task, result)
            return
        self._take(self.blocks[len(self.folded)], result)
        self.folded.append(result)
        self._pass_on()

    def findings(self) -> Findings:
        work = Counter(intervals=self.intervals)
        if self.cores is None:
            most = self.net.ceiling / self.net.scale * (1 + ROUNDING)
            metrics = {
                "lolp": Metric.between(self.loss * (1 - _FOLDING_ROUNDING), 1),
                "eud": Metric.between(self.unmet * (1 - _FOLDING_ROUNDING), most),
            }
            return Findings(metrics, False, False, work)

        def any_loss(chances: Sequence[float]) -> float:
            return chance_of_any(np.array([self.loss, *chances]))

        lolp, eud = ([found.metrics[name] for found in self.cores.found if name in found.metrics] for name in ADEQUACY)
        found = self.cores.findings(
            {"lolp": combine(any_loss, lolp), "eud": combine(lambda x: math.fsum([self.unmet, *x]), eud)}
        )
        return found._replace(work=found.work + work)

    def details(self) -> Details:
        """The table "blocks" has Shogan's Pr[H_k]; a label of minus infinity is a loss inside the block."""
        table: dict[str, list[Any]] = {name: [] for name in ("block", "cutnode", "nodes", "export", "probability")}
        names = self.net.names
        for number, (block, folded) in enumerate(zip(self.blocks, self.folded, strict=False)):
            if folded:
                labels = [-math.inf, *(folded.export.labels / self.net.scale).tolist()]
                chances = [folded.loss, *(folded.export.served * (1 - folded.loss)).tolist()]
                nodes = [names[vertex] for vertex in block.vertices if vertex in names]
                for label, chance in zip(labels, chances, strict=True):
                    if chance > 0:
                        for column, value in zip(
                            table.values(), (number, names.get(block.cutnode, ""), nodes, label, chance), strict=True
                        ):
                            column.append(value)
        steps = np.array([[[m.value, m.lower, m.upper] for m in self.findings().metrics.values()]])
        return Details(steps=steps, tables={"blocks": table} if table["block"] else {})

    def describe(self) -> tuple[str, str]:
        line = f"folded {sum(folded is not None for folded in self.folded):,} hanging blocks into their cutnodes"
        if self.cores and any(search.describe()[0] == "sample" for search in self.cores.searches):
            line += ", then sampled the core"
        return "modular", line
