"""The shape that every method has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..flow.jit import Array
from ..model.metric import Metric, widest
from ..model.options import Options
from ..model.stored import stored
from ..model.study import Study
from ..problems.problem import Problem
from .details import Details
from .rows import EUD, P_LOSS, PROBABILITY, Rows

T = TypeVar("T")
Columns = dict[str, Any]
INTERVAL_LOG, GROUP_LOG, CUT_LOG, EVENT_LOG = "intervals", "groups", "zones", "events"


@stored("Memory")
@dataclass
class Memory:
    """All that is known of one problem, as at most one record of each `stored` class. It is the checkpoint.

    Methods share what they recall by the same class, such as the `Bounds`.
    """

    records: list[Any] = field(default_factory=list)
    parts: list[Memory] = field(default_factory=list)  # of the problems that this one is split into

    def find(self, kind: type[T]) -> T | None:
        return next((record for record in self.records if type(record) is kind), None)

    def recall(self, kind: type[T], make: Callable[[], T] | None = None) -> T:
        """The record of this class, which is made if there is none yet."""
        if (record := self.find(kind)) is None:
            self.records.append(record := (make or kind)())
        return record

    def replace(self, record: object) -> None:
        self.records = [*(other for other in self.records if type(other) is not type(record)), record]

    def part(self, number: int) -> Memory:
        self.parts += [Memory() for _ in range(number + 1 - len(self.parts))]
        return self.parts[number]


class Outcome(NamedTuple):
    result: Any
    log: Columns | None = None


class Task(NamedTuple):
    """`solve(shared, part, log)` must be pure. `shared` is sent to each worker once."""

    solve: Callable[[Any, Any, bool], Outcome]
    shared: Any
    part: Any
    cost: float  # roughly seconds, but worked out from counts
    route: tuple[int, ...] = ()  # leads `merge` to the search that planned it
    case: int = 0
    weight: float = 1.0  # of the case, for the log
    log: str = INTERVAL_LOG  # the one that its rows belong to


class Findings(NamedTuple):
    metrics: dict[str, Metric]
    exact: bool
    ready: bool  # meeting the tolerance may end the run
    work: Counter[str]
    is_enough: bool = False  # the search has met the tolerance by a rule of its own
    figures: Mapping[str, Metric] = MappingProxyType({})  # found on the way
    is_between_rounds: bool = False  # the rest of the round is not wanted now
    has_its_metrics: bool = False  # they meet the tolerance, and what goes on is for the tables
    is_negligible: bool = False  # the risk is so small a part of another that the search goes no further

    def meets(self, tolerance: float) -> bool:
        """Only an exact answer meets a tolerance of 0."""
        return self.exact or self.is_enough or (self.ready and tolerance > 0 and widest(self.metrics) <= tolerance)


class Search(ABC):
    """A method at work on one problem.

    It works in rounds. The runner merges outcomes in the order of `pending`, and a search decides only
    from what it has merged, so the digits do not depend on where or when tasks ran. A search built on
    the memory of another carries on where that one stood.
    """

    @abstractmethod
    def advance(self) -> None:
        """Start the next round. Called only when nothing is pending."""

    @abstractmethod
    def pending(self) -> list[Task]:
        """The round's tasks that are not merged yet. None after `advance` means the search is over."""

    def upcoming(self) -> list[Task]:
        """Tasks that are planned for a later round. A cluster may solve them meanwhile."""
        return []

    @abstractmethod
    def merge(self, task: Task, result: Any) -> None:
        """Take in the result of the first pending task."""

    @abstractmethod
    def findings(self) -> Findings:
        """Valid bounds, at any moment and cheaply."""

    @abstractmethod
    def details(self) -> Details:
        """What is known beyond the metrics."""

    @abstractmethod
    def describe(self) -> tuple[str, str]:
        """The method's name, and a line on what it did."""


Plan = Callable[[Study, Options, Memory], tuple[Search, Array]]
"""Gives a study's search, and which of its steps each step of the profile is."""


def log_columns(problem: Problem, rows: Rows) -> Columns:
    probability, loss, unmet = rows.values[:, [PROBABILITY, P_LOSS, EUD]].T
    shares = {"p_loss": loss, "eud": unmet / problem.scale}
    if problem.is_max_flow:
        shares = {
            "p_loss": 0 * loss,
            "eud": 0 * loss,
            "mean_flow": (probability * problem.ceiling - unmet) / problem.scale,
        }
    corners = {"lower": rows.lower[:, : problem.variables], "upper": rows.upper[:, : problem.variables]}
    return {"probability": probability, **shares, **corners}


def add_sums(sums: Array, addend: Array) -> None:
    """Add in place, by Neumaier's method: `sums[0] + sums[1]` is the total."""
    total = sums[0] + addend
    sums[1] += np.where(abs(sums[0]) >= abs(addend), (sums[0] - total) + addend, (addend - total) + sums[0])
    sums[0] = total


def kernel_totals(sums: Array) -> Array:
    """The totals of a kernel's compensated sums."""
    return sums[:, 0] - sums[:, 1]
