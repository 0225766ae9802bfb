"""Solves scenarios on one dispatcher: side by side inside tasks, or else one at a time and split like any run."""

from __future__ import annotations

import math
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from distrel_workers import Call, HeadLost, WorkerError

from ..formats.study.file import write_study
from ..methods.plan import plan_search
from ..methods.search import Memory
from ..model.errors import ClusterLost, DistrelError, InputError
from ..model.options import Options
from ..model.result import Result
from ..model.study import Study
from ..problems.problem import Problem
from ..runs.dispatcher import Dispatcher
from ..runs.folder import CHECKPOINT, STUDY, write_atomically, write_result
from ..runs.runner import Run, read_checkpoint

_SMALL_SECONDS, _LONGEST_TURN = (
    3.0,
    24.0,
)  # of a scenario's first turn in a task, and of any. Each ends in a checkpoint.
_SCENARIO_SECONDS = 0.025  # of a typical small one, for packing them into tasks
_SPLITTING_SECONDS = 2.0  # that a run takes beyond its tasks, however many workers it has
_BULKY = ("variables", "history")


@dataclass(frozen=True, eq=False)
class Guide:
    """The study whose tree every scenario reuses if it differs only in probabilities."""

    study: Study

    @cached_property
    def problems(self) -> list[Problem | None] | None:
        try:
            return plan_search(self.study, self.study.run, Memory()).problems
        except InputError:
            return None


def _keep_in(folder: Path, run: Run) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / CHECKPOINT).exists():
        write_atomically(folder / STUDY, write_study(run.study).encode())
    run.keep_in(folder)


class Turn(NamedTuple):
    outcome: Result | str | None  # the result, or the cause of a failure, or None if the scenario needs more
    files: dict[str, bytes]  # its study and its checkpoint, unless it was small
    seconds: float


def solve_turn(guide: Guide, study: Study, files: dict[str, bytes], allowance: float, spent: float) -> Turn:
    """Go on with a scenario from the `files` of its folder. Workers may share no disk with the driver."""
    with tempfile.TemporaryDirectory() as name:
        folder, dispatcher = Path(name), Dispatcher(Options(workers=0))
        for file, data in files.items():
            (folder / file).write_bytes(data)
        try:
            started, (_, memory, record) = dispatcher.clock(), read_checkpoint(folder, study)
            run = Run(study, dispatcher, memory, record, guide.problems)
            reason = run.drive(threading.Event(), allowance=allowance, spent=spent)
            if not files and reason not in ("allowance", "time_limit"):
                return Turn(run.finish(reason, omit=_BULKY), {}, 0.0)
            outcome = None if reason == "allowance" else run.finish(reason)
            _keep_in(folder, run)
            run.save()
        except DistrelError as error:
            return Turn(str(error), {}, 0.0)
        return Turn(outcome, _files_of(folder), dispatcher.clock() - started)


def _files_of(folder: Path) -> dict[str, bytes]:
    return {name: (folder / name).read_bytes() for name in (STUDY, CHECKPOINT) if (folder / CHECKPOINT).exists()}


class _Scenarios:
    """Those that are `left` have their folders there."""

    def __init__(
        self,
        guide: Guide,
        study_of: Callable[[int], Study],
        folders: dict[int, Path],
        dispatcher: Dispatcher,
        asked: threading.Event,
    ) -> None:
        self.guide, self.study_of, self.dispatcher, self.asked = guide, study_of, dispatcher, asked
        self.left, self.spent = dict(folders), dict.fromkeys(folders, 0.0)

    def drop_damaged_checkpoints(self) -> None:
        for number, folder in self.left.items():
            try:
                if (folder / CHECKPOINT).exists():
                    read_checkpoint(folder, self.study_of(number))
            except InputError:
                shutil.rmtree(folder)

    def _store(self, number: int, turn: Turn) -> None:
        folder, self.spent[number] = self.left[number], self.spent[number] + turn.seconds
        if not isinstance(turn.outcome, str):
            folder.mkdir(parents=True, exist_ok=True)
        for name, data in turn.files.items():
            write_atomically(folder / name, data)
        if isinstance(turn.outcome, Result):
            write_result(folder, turn.outcome)

    def _stays_in_tasks(self, so_far: float) -> bool:
        """While there are scenarios for all the workers, or so many that splitting each would take longer."""
        slots, left = self.dispatcher.pool.slots(), len(self.left)
        return slots > 1 and left > 1 and (left >= slots or so_far <= _SPLITTING_SECONDS * left)

    def solve_side_by_side(self) -> Iterator[tuple[int, Result | str]]:
        """A scenario that needs another turn joins the end of the queue, so no worker waits for the others' turns."""
        new = [number for number, folder in self.left.items() if not (folder / CHECKPOINT).exists()]
        queue, costs = [(number, _SMALL_SECONDS, _SMALL_SECONDS) for number in new], [_SCENARIO_SECONDS] * len(new)

        def go_on(number: int, last: float, so_far: float) -> None:
            if self._stays_in_tasks(so_far):
                seconds = min(2 * last, _LONGEST_TURN)
                queue.append((number, seconds, so_far + seconds))
                costs.append(seconds)

        def call(index: int) -> Call:
            number, allowance, _ = queue[index]
            files, spent = _files_of(self.left[number]), self.spent[number]
            return Call(solve_turn, self.guide, (self.study_of(number), files, allowance, spent))

        for number in sorted(self.left.keys() - new):
            go_on(number, _SMALL_SECONDS, _SMALL_SECONDS)
        for index, turn in enumerate(self.dispatcher.run(costs, call, self.asked.is_set, math.inf)):
            number, seconds, so_far = queue[index]
            self._store(number, turn)
            if turn.outcome is None:
                go_on(number, seconds, so_far)
            else:
                del self.left[number]
                yield number, turn.outcome

    def solve_split(self, number: int) -> Result | str:
        try:
            study, folder = self.study_of(number), self.left[number]
            _, memory, record = read_checkpoint(folder, study)
            _keep_in(folder, run := Run(study, self.dispatcher, memory, record, self.guide.problems))
            return run.finish(run.drive(self.asked, spent=self.spent[number]))
        except ClusterLost:
            raise
        except DistrelError as error:
            return str(error)


def solve_scenarios(
    guide: Study,
    study_of: Callable[[int], Study],
    folders: dict[int, Path],
    dispatcher: Dispatcher,
    asked: threading.Event,
) -> Iterator[tuple[int, Result | str]]:
    """Yield each scenario's number and outcome as it is known, having stored it in its folder."""
    scenarios = _Scenarios(Guide(guide), study_of, folders, dispatcher, asked)
    scenarios.drop_damaged_checkpoints()
    try:
        yield from scenarios.solve_side_by_side()
    except HeadLost as error:
        raise ClusterLost(f"{error} Run the sweep again to go on.") from None
    except WorkerError as error:  # one scenario may be killing its worker, so give each its own tasks
        dispatcher.say(f"Solving the remaining scenarios one by one, because {error}")
    for number in scenarios.left:
        if not asked.is_set():
            yield number, scenarios.solve_split(number)
