"""The sweep folder: the table of results, its earlier versions, and a folder per scenario."""

from __future__ import annotations

import json
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.quantity import as_level
from ..model.result import Result, SweepResult
from ..model.version import FORMAT_VERSION
from ..runs.arrow import Nullable, Texts, to_parquet, to_table
from ..runs.export import as_csv
from ..runs.folder import read_parquet, write_atomically
from .changes import Baseline, Changes, change_columns, metric_columns
from .plan import Scenario, SweepPlan

SUMMARY, RESULTS, SCENARIOS, HISTORY = "sweep.json", "results", "scenarios", "history"


def is_sweep(folder: Path) -> bool:
    return (folder / SUMMARY).is_file()


def _parameter_column(values: list[Any]) -> Any:
    """Numbers if they all are, else text. A scenario that does not set the parameter has a null."""
    try:
        return Nullable([None if value is None else float(as_level(value)) for value in values])
    except (InputError, OverflowError):
        return Texts(
            value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for value in values
        )


def _columns(
    scenarios: list[Scenario], parameters: tuple[str, ...], outcomes: list[Result | str | None], keys: list[str]
) -> dict[str, Any]:
    """An outcome is a result, the cause of a failure, or None for a scenario that was not reached."""
    results = [outcome if isinstance(outcome, Result) else None for outcome in outcomes]
    columns: dict[str, Any] = {"scenario": Texts(scenario.name for scenario in scenarios)}
    for path in parameters:
        columns[path] = _parameter_column([scenario.parameters.get(path) for scenario in scenarios])
    statuses = (o.status if isinstance(o, Result) else "pending" if o is None else "failed" for o in outcomes)
    columns["status"] = Texts(statuses)
    columns |= metric_columns([{**result.metrics, **result.figures} if result else {} for result in results])
    if any(result and result.verdict for result in results):
        columns["verdict"] = Texts(result.verdict if result else None for result in results)
    return columns | {
        "method": Texts(result.method if result else None for result in results),
        "seconds": np.array([result.work.seconds if result else 0.0 for result in results]),
        "error": Texts(outcome if isinstance(outcome, str) else None for outcome in outcomes),
        "folder": Texts(f"{SCENARIOS}/{key}" for key in keys),
    }


def write_sweep(
    folder: Path,
    plan: SweepPlan,
    outcomes: list[Result | str | None],
    keys: list[str],
    bases: list[int | None],
    changes: list[Changes],
    skipped: int,
) -> SweepResult:
    """A table that differs from the last one is also kept under history/. Baselines that are no scenarios come last.

    `bases` has the place of each scenario's baseline among the outcomes.
    """
    scenarios, count = plan.scenarios, len(plan.scenarios)
    parameters = tuple(dict.fromkeys(path for scenario in scenarios for path in scenario.parameters))
    columns = _columns(scenarios, parameters, outcomes[:count], keys[:count])
    results = [outcome if isinstance(outcome, Result) else None for outcome in outcomes]
    baselines = [
        Baseline(
            plan.baselines[each.point].name,
            None if base is None else results[base],
            plan.baselines[each.point].cost or 0,
        )
        for each, base in zip(scenarios, bases, strict=True)
    ]
    columns |= change_columns(results[:count], changes, [each.cost for each in scenarios], baselines, plan.lost_load)
    table = to_table(columns)
    data, path = to_parquet(table), folder / f"{RESULTS}.parquet"
    if not path.exists() or path.read_bytes() != data:
        (folder / HISTORY).mkdir(exist_ok=True)
        version = len(list((folder / HISTORY).glob("*.parquet"))) + 1
        write_atomically(
            folder / HISTORY / f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{version:04d}.parquet", data
        )
        write_atomically(path, data)
    write_atomically(folder / f"{RESULTS}.csv", as_csv(table), durable=False)
    notes = tuple(dict.fromkeys(note for outcome in outcomes if isinstance(outcome, Result) for note in outcome.notes))
    unit = next((outcome.unit for outcome in outcomes if isinstance(outcome, Result)), "")
    about: dict[str, Any] = {"study": plan.study_path.name, "date": time.strftime("%Y-%m-%d"), "inputs": plan.inputs()}
    if "rank" in columns:
        if "baseline" in columns:
            about |= {"baseline": f"{plan.baselines[0].variant}, at each point of the grid"}
        elif bases[0] is not None:
            about |= {"baseline": plan.baselines[0].name, "baseline_folder": f"{SCENARIOS}/{keys[bases[0]]}"}
        about |= {"value_of_lost_load": plan.lost_load}
    counts = dict(Counter(columns["status"]))
    result = SweepResult(plan.name, folder, table, parameters, counts, skipped, unit, notes, about)
    write_atomically(folder / SUMMARY, json.dumps(result.to_dict(), indent=1).encode(), durable=False)
    return result


def read_sweep(folder: Path) -> SweepResult:
    try:
        values = json.loads((folder / SUMMARY).read_bytes())
        later = values["format_version"] > FORMAT_VERSION
        fields = (
            values["name"],
            tuple(values["parameters"]),
            values["counts"],
            values["skipped"],
            values["unit"],
            tuple(values["notes"]),
            values.get("about", {}),
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the file is damaged: {error!r}.", folder / SUMMARY) from None
    if later:
        raise InputError("the sweep is from a later release. Upgrade distrel.", folder / SUMMARY)
    return SweepResult(fields[0], folder, read_parquet(folder / f"{RESULTS}.parquet"), *fields[1:])
