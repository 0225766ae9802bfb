"""A sweep from start to end: check everything, skip what is unchanged, solve the rest, write the table."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..model.errors import InputError, located
from ..model.metric import Metric
from ..model.phrases import brief
from ..model.result import Result, SweepResult
from ..model.study import Study
from ..problems.validate import validate
from ..runs.folder import RESULT, locked, read_result, slug
from ..runs.signals import stop_requests
from .changes import Changes, needs_sample, plain_changes, read_changes, write_changes
from .plan import Scenario, SweepPlan
from .store import RESULTS, SCENARIOS, is_sweep, write_sweep

if TYPE_CHECKING:
    from ..runs.dispatcher import Dispatcher

_KEPT_COMPONENTS = 300_000  # checked studies are kept up to about 200 MB, and the rest read again


def _finished(folder: Path) -> Result | None:
    try:
        result = read_result(folder)
    except InputError:
        return None
    return result if result.status != "stopped" else None


def _checked(plan: SweepPlan, scenario: Scenario) -> Study:
    try:
        with located(plan.study_path):
            study = plan.study(scenario)
            validate(study, study.run)
    except InputError as error:
        try:
            plan.base_study()
        except InputError as own:
            if own.cause == error.cause:  # the study has this fault with or without the sweep
                raise own from None
        # The study's lines mean nothing once a scenario has changed it. Those of a file that it names still do.
        key = re.sub(r"^line \d+(, )?", "", error.place or "")
        cause = str(InputError(error.cause, place=key) if error.file == str(plan.study_path) else error)
        raise InputError(cause, plan.path, scenario.place_of(error)) from None
    return study


def _line(outcome: Result | str) -> str:
    if isinstance(outcome, str):
        return f"failed: {outcome}"
    return ", ".join([outcome.status, *(f"{name} {brief(metric)}" for name, metric in outcome.metrics.items())])


class _Pair(NamedTuple):
    """A scenario that has a change from its baseline."""

    base: int
    number: int
    results: tuple[Result, Result]
    path: Path  # of the change, if it is sampled


class _Sweep:
    """The scenarios, and after them any baselines that are not among them."""

    def __init__(self, plan: SweepPlan, folder: Path) -> None:
        self.plan, self.folder, self.scenarios = plan, folder, list(plan.scenarios)
        self.keys = [plan.fingerprint(scenario) for scenario in self.scenarios]
        self.outcomes: list[Result | str | None] = [_finished(folder / SCENARIOS / key) for key in self.keys]
        self.skipped = sum(outcome is not None for outcome in self.outcomes)
        self.studies: dict[int, Study] = {}
        kept = 0
        for number in self.unsolved():
            study = _checked(plan, self.scenarios[number])
            kept += len(study.network.nodes) + len(study.network.links)
            if kept < _KEPT_COMPONENTS:
                self.studies[number] = study
        numbers = {scenario.name: number for number, scenario in enumerate(self.scenarios)}
        for baseline in {each.name: each for each in plan.baselines if each.name not in numbers}.values():
            with suppress(InputError):  # a study that only its scenarios complete is no baseline
                key = plan.fingerprint(baseline)
                if (outcome := _finished(folder / SCENARIOS / key)) is None:
                    self.studies[len(self.keys)] = _checked(plan, baseline)
                numbers[baseline.name] = len(self.keys)
                self.scenarios.append(baseline)
                self.keys.append(key)
                self.outcomes.append(outcome)
        self.bases = [numbers.get(plan.baselines[scenario.point].name) for scenario in plan.scenarios]

    def unsolved(self) -> dict[int, Path]:
        return {n: self.folder / SCENARIOS / key for n, key in enumerate(self.keys) if self.outcomes[n] is None}

    def study(self, number: int) -> Study:
        return self.studies.get(number) or self.plan.study(self.scenarios[number])

    def _pairs(self) -> Iterator[_Pair]:
        for number, (base, outcome) in enumerate(zip(self.bases, self.outcomes, strict=False)):
            if base is not None and isinstance(baseline := self.outcomes[base], Result) and isinstance(outcome, Result):
                path = self.folder / SCENARIOS / self.keys[number] / f"change-{self.keys[base]}.json"
                yield _Pair(base, number, (baseline, outcome), path)

    def uncompared(self) -> list[_Pair]:
        return [
            pair
            for pair in self._pairs()
            if pair.number != pair.base
            and needs_sample(plain_changes(*pair.results), self.plan.options)
            and not read_changes(pair.path)
        ]

    def solve(self, dispatcher: Dispatcher, asked: threading.Event) -> None:
        from .comparing import compare_scenarios
        from .solve import solve_scenarios

        # The middle scenario shapes the shared tree: it is the least far from all the others.
        todo, guide = self.unsolved(), self.study(len(self.plan.scenarios) // 2)
        for count, (number, outcome) in enumerate(solve_scenarios(guide, self.study, todo, dispatcher, asked), 1):
            self.outcomes[number] = outcome
            dispatcher.say(f"[{count}/{len(todo)}] {self.scenarios[number].name}: {_line(outcome)}")
        pairs = [] if asked.is_set() else self.uncompared()

        def pair_of(index: int) -> tuple[tuple[Study, Study], tuple[Result, Result]]:
            base, number, results, _ = pairs[index]
            dispatcher.say(f"Comparing {self.scenarios[number].name} with the baseline, on shared samples.")
            return (self.study(base), self.study(number)), results

        for pair, changes in zip(pairs, compare_scenarios(len(pairs), pair_of, dispatcher, asked), strict=False):
            if changes:
                write_changes(pair.path, changes)

    def write(self) -> SweepResult:
        changes: list[Changes] = [{} for _ in self.plan.scenarios]
        for base, number, results, path in self._pairs():
            changes[number] = read_changes(path) or plain_changes(*results)
            if number == base:
                changes[number] = dict.fromkeys(changes[number], Metric.between(0, 0))
        return write_sweep(self.folder, self.plan, self.outcomes, self.keys, self.bases, changes, self.skipped)


def run_sweep(path: Path, flags: Mapping[str, Any], say: Callable[[str], None]) -> SweepResult:
    plan = SweepPlan(path, flags)
    folder = Path(plan.options.out or Path("runs", slug(plan.name)))
    if (folder / RESULT).exists() or (
        (folder / f"{RESULTS}.csv").exists() and not is_sweep(folder) and not (folder / SCENARIOS).exists()
    ):
        raise InputError("the folder holds other results. Choose another.", folder)
    sweep = _Sweep(plan, folder)
    with locked(folder), stop_requests() as asked:
        say(f"{plan.name}: {len(plan.scenarios):,} scenarios, {sweep.skipped:,} of them unchanged and skipped.")
        if not sweep.unsolved() and not sweep.uncompared():
            return sweep.write()
        from ..runs.dispatcher import Dispatcher

        dispatcher = Dispatcher(plan.options, say)
        with dispatcher.working():
            try:
                sweep.solve(dispatcher, asked)
            finally:
                result = sweep.write()
        return result
