"""A sweep from start to end: check everything, skip what is unchanged, solve the rest, write the table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..model.errors import InputError, located
from ..model.phrases import brief
from ..model.result import Result, SweepResult
from ..model.study import Study
from ..problems.validate import validate
from ..runs.folder import RESULT, locked, read_result, slug
from ..runs.signals import stop_requests
from .plan import SweepPlan
from .store import RESULTS, SCENARIOS, is_sweep, write_sweep

_KEPT_COMPONENTS = 300_000  # checked studies are kept up to about 200 MB, and the rest read again


def _finished(folder: Path) -> Result | None:
    try:
        result = read_result(folder)
    except InputError:
        return None
    return result if result.status != "stopped" else None


def _checked(plan: SweepPlan, number: int) -> Study:
    scenario = plan.scenarios[number]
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


def run_sweep(path: Path, flags: Mapping[str, Any], say: Callable[[str], None]) -> SweepResult:
    plan = SweepPlan(path, flags)
    folder = Path(plan.options.out or Path("runs", slug(plan.name)))
    if (folder / RESULT).exists() or (
        (folder / f"{RESULTS}.csv").exists() and not is_sweep(folder) and not (folder / SCENARIOS).exists()
    ):
        raise InputError("the folder holds other results. Choose another.", folder)
    keys = [plan.fingerprint(scenario) for scenario in plan.scenarios]
    outcomes: list[Result | str | None] = [_finished(folder / SCENARIOS / key) for key in keys]
    todo = {number: folder / SCENARIOS / key for number, key in enumerate(keys) if outcomes[number] is None}
    studies, kept = {}, 0
    for number in todo:
        study = _checked(plan, number)
        kept += len(study.network.nodes) + len(study.network.links)
        if kept < _KEPT_COMPONENTS:
            studies[number] = study
    skipped = len(keys) - len(todo)
    with locked(folder), stop_requests() as asked:
        say(f"{plan.name}: {len(keys):,} scenarios, {skipped:,} of them unchanged and skipped.")
        if not todo:
            return write_sweep(folder, plan.name, plan.scenarios, outcomes, keys, skipped)
        from ..runs.dispatcher import Dispatcher
        from .solve import solve_scenarios

        def study_of(number: int) -> Study:
            return studies.get(number) or plan.study(plan.scenarios[number])

        # The middle scenario shapes the shared tree: it is the least far from all the others.
        guide, dispatcher = study_of(len(keys) // 2), Dispatcher(plan.options, say)
        with dispatcher.working():
            try:
                for count, (number, outcome) in enumerate(solve_scenarios(guide, study_of, todo, dispatcher, asked), 1):
                    outcomes[number] = outcome
                    say(f"[{count}/{len(todo)}] {plan.scenarios[number].name}: {_line(outcome)}")
            finally:
                result = write_sweep(folder, plan.name, plan.scenarios, outcomes, keys, skipped)
        return result
