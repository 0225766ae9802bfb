"""The functions behind `import distrel` and the commands."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from .formats.study.file import read_study, write_study
from .formats.study.frames import parse_with_tables
from .model.errors import located
from .model.network import Network
from .model.options import one_of
from .model.result import Progress, Result, SweepResult
from .model.study import Study

PathLike: TypeAlias = str | os.PathLike[str]
StudyLike: TypeAlias = Study | Network | Mapping[str, Any] | PathLike


def _silent(text: str) -> None:
    pass


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in options.items()}


def load_study(study: StudyLike) -> Study:
    """Read a study file, or a mapping with the same keys. A network becomes a study of its adequacy."""
    if isinstance(study, Study):
        return study
    if isinstance(study, Network):
        return Study(study, analysis="adequacy" if study.source is None else "max_flow")
    return parse_with_tables(study) if isinstance(study, Mapping) else read_study(Path(study))


def save_study(study: StudyLike, path: PathLike) -> None:
    """Write a study as one JSON file that names no others."""
    Path(path).write_text(write_study(load_study(study)), encoding="utf-8")


def solve(
    study: StudyLike,
    *,
    out: PathLike | bool | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    say: Callable[[str], None] = _silent,
    **options: Any,
) -> Result:
    """Solve a study. `options` are the keys of its `run:` section, and win over them.

    Nothing is written unless `out` names a folder, or is True for a new one under runs/. `progress` is
    called as the bounds close, and `say` with remarks such as that Ray is starting.

    >>> from distrel import Line, Network, Node
    >>> solve(Network([Node("a", supply=5), Node("b", demand=3)], [Line("a", "b", 4, 0.25)])).eud.value
    0.75
    """
    from .runs.dispatcher import Dispatcher
    from .runs.launch import start_run
    from .runs.signals import stop_requests

    loaded = load_study(study)
    loaded = replace(loaded, run=loaded.run.updated(_plain({**options, "out": None if isinstance(out, bool) else out})))
    with stop_requests() as asked, located(study if isinstance(study, str | os.PathLike) else None):
        return start_run(loaded, Dispatcher(loaded.run, say), asked, progress, overwrite, keep=out is True)


def resume(
    folder: PathLike,
    *,
    rtol: float | None = None,
    time_limit: float | None = None,
    workers: int | str | None = None,
    address: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    say: Callable[[str], None] = _silent,
) -> Result:
    """Go on with the run in a folder, from its last checkpoint. The time limit counts from now."""
    from .runs.dispatcher import Dispatcher
    from .runs.launch import resume_run
    from .runs.signals import stop_requests

    changes = {"rtol": rtol, "time_limit": time_limit, "workers": workers, "address": address}
    with stop_requests() as asked:
        return resume_run(Path(folder), changes, lambda study: Dispatcher(study.run, say), asked, progress)


def sweep(
    path: PathLike, *, out: PathLike | None = None, say: Callable[[str], None] = _silent, **options: Any
) -> SweepResult:
    """Solve the scenarios of a sweep file that its folder does not hold yet."""
    from .sweeps.run import run_sweep

    return run_sweep(Path(path), _plain({**options, "out": out}), say)


def load(folder: PathLike) -> Result | SweepResult:
    """Reopen what a run or a sweep wrote."""
    from .runs.folder import read_result
    from .sweeps.store import is_sweep, read_sweep

    return read_sweep(Path(folder)) if is_sweep(Path(folder)) else read_result(Path(folder))


def write_report(folder: PathLike) -> Path:
    """Write report.html in the folder of a run or a sweep, and return its path."""
    from .report.page import write_page

    return write_page(Path(folder), load(folder))


def export(folder: PathLike, out: PathLike | None = None, *, format: str | None = None) -> list[Path]:
    """Write the tables of a run or a sweep as "csv" files or one "xlsx" workbook, and return their paths.

    They go to `out`, by default the folder's `export`. An `out` that ends in .xlsx is the workbook itself.
    """
    from .runs.export import export_tables

    path = Path(folder, "export") if out is None else Path(out)
    with located(place="format"):
        kind = one_of("csv", "xlsx")(format or ("xlsx" if path.suffix.lower() == ".xlsx" else "csv"))
    return export_tables(load(folder), path, kind == "xlsx")
