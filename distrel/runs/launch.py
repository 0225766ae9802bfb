"""Starts a run in a folder, or takes one up again."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ..formats.study.file import write_study
from ..model.options import Options
from ..model.result import Progress, Result
from ..model.study import Study
from .dispatcher import Dispatcher
from .folder import REPORT, RESULT, STUDY, locked, new_folder, old_run, stored_study, write_atomically
from .runner import Run, read_checkpoint

Watch = Callable[[Progress], None] | None


def start_run(
    study: Study, dispatcher: Dispatcher, asked: threading.Event, watch: Watch, overwrite: bool, keep: bool
) -> Result:
    """With `keep`, a study that names no folder gets a new one. Bad input is refused before any is touched."""
    run = Run(study, dispatcher)
    if not study.run.out and not keep:
        with dispatcher.working():
            return run.finish(run.drive(asked, watch))
    folder = Path(study.run.out) if study.run.out else new_folder(study.name)
    with locked(folder):
        old = old_run(folder, overwrite)
        with dispatcher.working():  # first, so that an unreachable cluster does not cost the run that is there
            for entry in old:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            write_atomically(folder / STUDY, write_study(study).encode())
            run.keep_in(folder)
            run.save()
            return run.finish(run.drive(asked, watch))


def resume_run(
    folder: Path,
    changes: Mapping[str, object],
    dispatcher_for: Callable[[Study], Dispatcher],
    asked: threading.Event,
    watch: Watch,
) -> Result:
    """The run's first workers play no part, and nor does a time limit below the default."""
    study = stored_study(folder)
    with locked(folder):
        in_force, memory, record = read_checkpoint(folder, study)
        limit = study.run.time_limit and max(study.run.time_limit, Options().time_limit)
        options = replace(study.run, workers=None, address=None, time_limit=limit)
        study = replace(study, run=options.updated(in_force).updated(changes))
        run = Run(study, dispatcher_for(study), memory, record)
        run.keep_in(folder)
        with run.dispatcher.working():
            for outdated in (RESULT, REPORT):
                (folder / outdated).unlink(missing_ok=True)
            return run.finish(run.drive(asked, watch))
