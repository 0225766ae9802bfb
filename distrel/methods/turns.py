"""The one scheduler: it gives turns to the workers of a search, and leads each result back to its worker."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Protocol

from .search import Findings, Search, Task


class Worker(Protocol):
    """A search, or a part of one, that has tasks to solve."""

    def pending(self) -> list[Task]: ...

    def merge(self, task: Task, result: Any) -> None: ...


class Scheduler(ABC):
    """Each worker has a number, which is called its turn."""

    @abstractmethod
    def worker(self, turn: int) -> Worker: ...

    @abstractmethod
    def turns(self) -> Iterable[int]:
        """Return the workers of the present round. It must follow from the memory, so that a run can resume."""

    @abstractmethod
    def start_round(self) -> bool:
        """Choose who works next, and let them plan. Return False if there is nothing more to do."""

    def label(self, turn: int, task: Task) -> Task:
        """Return a worker's task as the runner should see it."""
        return task

    def merged(self, turn: int, task: Task) -> None:  # noqa: B027
        """Take note that a worker has taken in the result of this task."""

    def advance(self) -> None:
        while self.start_round() and not self.pending():
            pass

    def pending(self) -> list[Task]:
        return [
            self.label(turn, task._replace(route=(turn, *task.route)))
            for turn in self.turns()
            for task in self.worker(turn).pending()
        ]

    def later_turns(self) -> Iterable[int]:
        """Return the workers that have planned their tasks, and wait while others have their turns."""
        return ()

    def upcoming(self) -> list[Task]:
        tasks = [self.label(turn, task) for turn in self.later_turns() for task in self.worker(turn).pending()]
        for turn in self.turns():
            if isinstance(worker := self.worker(turn), Search):
                tasks += [self.label(turn, task) for task in worker.upcoming()]
        return tasks

    def merge(self, task: Task, result: Any) -> None:
        turn = task.route[0]
        self.worker(turn).merge(task._replace(route=task.route[1:]), result)
        self.merged(turn, task)


class TakingTurns(Scheduler, Search):
    """A search whose findings come from those of its workers. They are worked out once for each change."""

    _latest: Findings | None = None

    @abstractmethod
    def find(self) -> Findings: ...

    def findings(self) -> Findings:
        if self._latest is None:
            self._latest = self.find()
        return self._latest

    def advance(self) -> None:
        while not self.findings().exact:
            goes_on = self.start_round()
            self._latest = None
            if not goes_on or self.pending():
                return

    def merge(self, task: Task, result: Any) -> None:
        super().merge(task, result)
        self._latest = None
