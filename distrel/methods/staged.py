"""Lets methods take turns on one problem. auto.py says which, and when."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.options import Options
from ..model.stored import stored
from ..problems.problem import Problem
from .bounds import Bounds
from .cuts import CopperPlate
from .details import ESTIMATE, Details, add_tallies
from .search import Findings, Memory, Search, Task
from .single_outages.tasks import SingleOutages
from .turns import Scheduler, Worker
from .zones.network import Zones, as_zones


class Stage(NamedTuple):
    """`start` gives a search, or a single task whose result is a record for the later stages."""

    name: str
    is_worthwhile: Callable[[StagedSearch], bool]
    start: Callable[[StagedSearch], Search | Task]


@stored("StagedMemory")
@dataclass
class StagedMemory:
    current: str = ""
    searched: list[str] = field(default_factory=list)  # the stages that started a search, the latest last
    given_up: list[str] = field(default_factory=list)


class _OneTask(NamedTuple):
    """A stage that is a single task. Its result is a record for the later stages."""

    search: StagedSearch
    task: Task

    def pending(self) -> list[Task]:
        return [self.task]

    def merge(self, task: Task, result: Any) -> None:
        self.search.memory.records.append(result)
        self.search.history.current = ""
        if isinstance(result, CopperPlate | SingleOutages):
            result.narrow(self.search.bounds)


class StagedSearch(Scheduler, Search):
    """Each round goes to the first stage that is worthwhile. All of them narrow the same bounds."""

    def __init__(
        self, stages: Sequence[Stage], problem: Problem, options: Options, memory: Memory, stream: tuple[int, ...]
    ) -> None:
        self.stages, self.problem, self.options, self.memory, self.stream = stages, problem, options, memory, stream
        self.bounds = memory.recall(Bounds, lambda: Bounds.trivial(problem))
        self.history = memory.recall(StagedMemory)
        self.started: dict[str, Any] = {}

    @cached_property
    def zones(self) -> Zones | None:
        return as_zones(self.problem)

    @property
    def plate(self) -> CopperPlate:
        return self.memory.recall(CopperPlate)

    def __getitem__(self, name: str) -> Any:
        if name not in self.started:
            self.started[name] = next(stage for stage in self.stages if stage.name == name).start(self)
        return self.started[name]

    def worker(self, turn: int) -> Worker:
        work = self[self.stages[turn].name]
        return work if isinstance(work, Search) else _OneTask(self, work)

    def turns(self) -> list[int]:
        names = [stage.name for stage in self.stages]
        return [names.index(self.history.current)] if self.history.current in names else []

    def _first_worthwhile(self) -> Stage | None:
        """Return that stage. Where sampling is allowed, the searches that it passes over are given up for good."""
        history, passed, chosen = self.history, [], None
        for stage in self.stages:
            if stage.name in history.given_up and self.options.may_sample:  # otherwise methods may take turns
                continue
            if stage.is_worthwhile(self):
                chosen = stage
                break
            passed.append(stage.name)
        history.current = chosen.name if chosen else ""
        if self.options.may_sample:
            history.given_up += [name for name in history.searched if name in passed and name != history.current]
        return chosen

    def start_round(self) -> bool:
        if self.findings().exact:
            return False
        history = self.history
        history.current = ""
        stage = self._first_worthwhile()
        if stage is None or not isinstance(search := self[stage.name], Search):
            return False
        history.searched = [*(name for name in history.searched if name != stage.name), stage.name]
        search.advance()
        return not search.pending() and not stage.is_worthwhile(self)  # it has just found that it can do no more

    def _searches(self) -> list[Search]:
        return [self[name] for name in self.history.searched]

    def findings(self) -> Findings:
        found = [search.findings() for search in self._searches()]
        if not found:  # these bounds come with no intervals, places or distribution, so do not stop on them
            return Findings(self.bounds.metrics(self.problem, {}), False, False, Counter())
        is_due = found[-1].exact or self.options.method != "sample" or self.history.searched[-1].startswith("sample")
        return found[-1]._replace(ready=found[-1].ready and is_due, work=sum((each.work for each in found), Counter()))

    def details(self) -> Details:
        """The guaranteed details that account for the most, with the estimates of a sample if there is one."""
        found = [search.details() for search in self._searches()]
        nothing = self.bounds.details(self.problem, {}, np.array([1.0, self.problem.ceiling]))
        details = max([*(each for each in found if not each.sampled), nothing], key=Details.accounted)
        if found and found[-1].sampled:
            for tally in details.tallies.values():
                tally.values[:, ESTIMATE] = 0
            add_tallies(details.tallies, found[-1].tallies)
            details = replace(found[-1], tallies=details.tallies)
        return details

    def describe(self) -> tuple[str, str]:
        described = [search.describe() for search in self._searches()]
        if not described:
            return "sample" if self.options.method == "sample" else "intervals", "stopped before its search began"
        return described[-1][0], ", then ".join(line for _, line in described)
