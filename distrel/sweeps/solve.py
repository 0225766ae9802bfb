"""Solves scenarios on one dispatcher: small ones whole inside tasks, big ones split like any run."""

from __future__ import annotations

import math
import shutil
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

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

_SMALL_SECONDS = 3.0  # a longer task would keep a stopped sweep waiting, with no checkpoint
_SCENARIO_SECONDS = 0.025  # of a typical small one, for packing them into tasks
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


def solve_small(guide: Guide, study: Study) -> Result | str | None:
    """The result, or the cause of its failure, or None if the scenario is too big for one task."""
    try:
        run = Run(study, Dispatcher(Options(workers=0)), guides=guide.problems)
        reason = run.drive(threading.Event(), allowance=_SMALL_SECONDS)
        return None if reason == "allowance" else run.finish(reason, omit=_BULKY)
    except DistrelError as error:
        return str(error)


def _solve_big(
    guide: Guide, study: Study, folder: Path, dispatcher: Dispatcher, asked: threading.Event
) -> Result | str:
    """In a run folder of its own, so that the next sweep goes on from its checkpoint."""
    try:
        try:
            _, memory, record = read_checkpoint(folder, study)
        except InputError:
            shutil.rmtree(folder)
            _, memory, record = read_checkpoint(folder, study)
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / CHECKPOINT).exists():
            write_atomically(folder / STUDY, write_study(study).encode())
        run = Run(study, dispatcher, memory, record, guide.problems)
        run.keep_in(folder)
        return run.finish(run.drive(asked))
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
    shared = Guide(guide)
    small = [number for number, folder in folders.items() if not (folder / CHECKPOINT).exists()]
    left = dict(folders)

    def call(index: int) -> Call:
        return Call(solve_small, shared, (study_of(small[index]),))

    try:
        outcomes = dispatcher.run([_SCENARIO_SECONDS] * len(small), call, asked.is_set, math.inf)
        for number, outcome in zip(small, outcomes, strict=False):
            if isinstance(outcome, Result):
                folders[number].mkdir(parents=True, exist_ok=True)
                write_result(folders[number], outcome)
            if outcome is not None:
                del left[number]
                yield number, outcome
    except HeadLost as error:
        raise ClusterLost(f"{error} Run the sweep again to go on.") from None
    except WorkerError as error:  # one scenario may be killing its worker, so give each its own tasks
        dispatcher.say(f"Solving the remaining scenarios one by one, because {error}")
    for number, folder in left.items():
        if not asked.is_set():
            yield number, _solve_big(shared, study_of(number), folder, dispatcher, asked)
