"""Jarvis and Shier's enumeration (1994): single states, most probable or most unmet first."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.metric import widest
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..bounds import Bounds
from ..details import Details, Tallies, add_tallies
from ..search import Findings, Memory, Search, Task, add_sums
from ..tree.frontier import OPEN_ROUNDING, Frontier
from ..tree.walk import LOSS_HIGH, LOSS_LOW, MASS, UNMET_HIGH, UNMET_LOW
from .kernels import (
    LOSS,
    LOSS_FALL,
    LOSS_RISE,
    UNMET,
    UNMET_FALL,
    UNMET_RISE,
)
from .tasks import Enumeration, StateLists, solve_lists, solve_subtrees

_A_ROW = 3  # times its cost, in sizing stretches: a state is a row of the log, and long ones would send large files
_EXACT_AT_ONCE = 6.5  # 10 to this power states take about a second
_UNMET_FALL = 0.8  # of the threshold in worst-first order, where it is an amount and the tree grows steeply with it


@stored("StateMemory")
@dataclass
class StateMemory:
    frontier: Frontier
    sums: Array  # [2, 7], compensated: as in the kernel
    tallies: Tallies = field(default_factory=dict)
    lists: StateLists | None = None


class StateSearch(Search):
    def __init__(self, problem: Problem, options: Options, memory: Memory) -> None:
        self.problem, self.options = problem, options
        self.enumeration = Enumeration(problem, options.order)
        self.by_unmet = options.order == "unmet"
        first = problem.ceiling + 1.0 if self.by_unmet else 1.0
        self.bounds = memory.recall(Bounds, lambda: Bounds.trivial(problem))
        self.memory = memory.recall(
            StateMemory, lambda: StateMemory(Frontier.whole(problem.ceiling, first), np.zeros((2, 7)))
        )
        self.frontier, self.sums, self.tallies = self.memory.frontier, self.memory.sums, self.memory.tallies
        self.state_cost = 3e-7 + problem.edges * (3e-7 if self.by_unmet else 1e-8)  # seconds, fitted

    def advance(self) -> None:
        findings = self.findings()
        wanted = self.options.tolerance if findings.ready else 0.0
        self.frontier.advance(
            _A_ROW * self.state_cost, widest(findings.metrics), wanted, _UNMET_FALL if self.by_unmet else None
        )

    def pending(self) -> list[Task]:
        if self.memory.lists is None:
            return [Task(solve_lists, self.enumeration, self.options, 0.05)]
        return [Task(solve_subtrees, self.enumeration, s, s.nodes * self.state_cost) for s in self.frontier.pending()]

    def merge(self, task: Task, result: Any) -> None:
        if self.memory.lists is None:
            self.memory.lists = result
        else:
            pieces, sums, tallies = result
            self.frontier.merge(pieces)
            add_sums(self.sums, sums)
            add_tallies(self.tallies, tallies)
        sums, open_ = self.sums.sum(axis=0)[:, None], self.frontier.sums()[:, None]
        known = sums[[LOSS, UNMET]]
        if self.frontier.finished:
            self.bounds.settle(known)
            return
        # (2.4) and (2.5) in most-probable order, (4.2) in most-unmet order
        low, high = (
            open_[[LOSS_LOW, UNMET_LOW]] * (1 - OPEN_ROUNDING),
            open_[[LOSS_HIGH, UNMET_HIGH]] * (1 + OPEN_ROUNDING),
        )
        self.bounds.narrow(known + low, known + high + 1e-300)
        if self.options.order == "combined":  # (4.3), with room for the rounding of its subtraction
            low, high = self.memory.lists.sums[:, :, None]
            rise, fall = (
                sums[[LOSS_RISE, UNMET_RISE]],
                sums[[LOSS_FALL, UNMET_FALL]],
            )
            self.bounds.narrow(low + rise, high * (1 + 1e-12) - fall + 1e-300)

    def findings(self) -> Findings:
        exact, options = self.frontier.finished, self.options
        small = options.rtol is None and self.problem.log10_states <= _EXACT_AT_ONCE
        ready = not small and self.bounds.located(self.problem, self.tallies, options.tolerance)
        metrics = self.bounds.metrics(self.problem, self.tallies)
        return Findings(metrics, exact, exact or ready, Counter(states=self.frontier.visited))

    def details(self) -> Details:
        details = self.bounds.details(self.problem, self.tallies, self.frontier.sums()[[MASS, UNMET_HIGH]])
        if lists := self.memory.lists:
            details.tables = lists.tables
            listed = len(lists.tables["probable_states"]["rank"])
            rule = self.options.rule.title()
            details.notes = [f"The {rule} rule listed {listed:,} states from {lists.candidates:,} candidates at most."]
        return details

    def describe(self) -> tuple[str, str]:
        order = {
            "combined": "most probable first, with the worst ones",
            "probable": "most probable first",
            "unmet": "worst first",
        }
        return "states", f"enumerated {self.frontier.visited:,} states, {order[self.options.order]}"
