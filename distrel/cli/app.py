"""The commands. Heavy modules load only when a command needs them."""

import gc
import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from distrel_workers import ABANDONED

from .. import api
from ..model.allocation import without_collection
from ..model.errors import ClusterLost, DistrelError, InputError, located
from ..model.facts import study_facts
from ..model.metric import as_json
from ..model.options import READERS, Options
from ..model.result import Result
from ..model.study import Study
from ..model.understood import understood
from ..model.version import VERSION
from .flags import OF_RESUME, OF_RUN, OF_SWEEP, argument, option, options
from .summary import run_summary, sweep_summary
from .terminal import Display, aligned, safe_lines, show

STOPPED_EARLY, BAD_INPUT, FAILED = 3, 2, 1
_OF_ONE_SITTING = ("rtol", "time_limit", "workers", "address")  # the options that a resumed run may change
_YOUNG_OBJECTS = 200_000  # between collections; at Python's default they take a fifth of the time of importing


@click.group(
    epilog="Exit status: 0 tolerance met; 3 stopped early, with valid bounds; 2 bad input; 1 anything else.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
@click.version_option(VERSION, message="distrel %(version)s", help="Print the version.")
def app() -> None:
    """How likely is a network to fail its demand, by how much, and where? With guaranteed bounds."""


def _run_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags given that are keys of a study's `run:`. The file's own settings stand for the rest."""
    given = {key: value for key, value in flags.items() if key in READERS and value not in (None, False)}
    return given | ({"log": False} if flags.get("no_log") else {})


@without_collection()
def _load(path: Path) -> Study:
    study = api.load_study(path)
    gc.freeze()  # it lasts as long as the command, so the collector need never look at it
    return study


def _earlier_run(study: Study, out: Path | None, given: dict[str, Any]) -> Path | None:
    """The folder, if it holds a run to go on with. Refuses one of another study."""
    from ..formats.study.file import write_study
    from ..runs.folder import CHECKPOINT, stored_study

    def settled(own: Study) -> str:
        return write_study(
            replace(own, run=replace(own.run, **{key: getattr(Options(), key) for key in _OF_ONE_SITTING}))
        )

    if not (folder := out or study.run.out):
        raise InputError("--resume needs the run's folder. Give --out.")
    if not Path(folder, CHECKPOINT).exists():
        return None
    if settled(stored_study(Path(folder))) != settled(replace(study, run=study.run.updated(given))):
        raise InputError(
            "the folder holds a run of another study, or with other options. Choose another.", Path(folder)
        )
    return Path(folder)


def _conclude(result: Result, wants_json: bool) -> None:
    show(as_json(result.to_dict()) if wants_json else run_summary(result))
    sys.exit(STOPPED_EARLY if result.status == "stopped" else 0)


@contextmanager
def _even_if_cut_off(display: Display, wants_json: bool) -> Iterator[None]:
    """A run that lost its cluster still has a result."""
    try:
        yield
    except ClusterLost as error:
        display.say(f"distrel: {error}")
        with redirect_stdout(sys.__stdout__):
            _conclude(error.result, wants_json)


@app.command()
@argument("study", "STUDY")
@options(OF_RUN)
def run(study: Path, out: Path | None, overwrite: bool, resume: bool, **flags: Any) -> None:
    """Solve a study. Each option can also be set in the study, under run:."""
    given, wants_json = _run_options(flags), flags["json"]
    Options().updated(given)  # so that a bad flag is not blamed on the file
    display = Display()
    with display.showing(), located(study), _even_if_cut_off(display, wants_json):
        loaded = _load(study)
        display.unit, display.doing = loaded.unit, "Setting up"
        telling: dict[str, Any] = {"progress": display.progress, "say": display.say}
        if resume and (folder := _earlier_run(loaded, out, given)):
            wanted = loaded.run.updated(given)
            result = api.resume(folder, **{key: getattr(wanted, key) for key in _OF_ONE_SITTING}, **telling)
        else:
            result = api.solve(loaded, out=out or True, overwrite=overwrite, **telling, **given)
    _conclude(result, wants_json)


@app.command()
@argument("folder", "DIR")
@options(OF_RESUME)
def resume(folder: Path, **flags: Any) -> None:
    """Go on with a run: after a stop or a crash, or to a tighter tolerance."""
    display, wants_json = Display(), flags["json"]
    with display.showing(), _even_if_cut_off(display, wants_json):
        result = api.resume(folder, progress=display.progress, say=display.say, **_run_options(flags))
    _conclude(result, wants_json)


@app.command()
@argument("sweep", "SWEEP")
@options(OF_SWEEP)
def sweep(sweep: Path, **flags: Any) -> None:
    """Solve many scenarios of a study, skipping those that are unchanged. The time limit is for each."""
    display = Display()
    with display.showing():
        result = api.sweep(sweep, say=display.say, **_run_options(flags))
    show(as_json(result.to_dict()) if flags["json"] else sweep_summary(result))
    unfinished = "stopped" in result.counts or "pending" in result.counts
    sys.exit(FAILED if "failed" in result.counts else STOPPED_EARLY if unfinished else 0)


@app.command()
@argument("study", "STUDY")
def check(study: Path) -> None:
    """Read a study and summarise it, without solving."""
    gc.disable()
    with Display().showing():
        from ..methods.plan import remarks_on

        loaded = _load(study)
        with located(study):
            warnings, notes = remarks_on(loaded)
        facts = [aligned(study_facts(loaded), "  ")]
        for title, rows in understood(loaded):
            facts += ["", title, aligned(rows, "  ")]
    remarks = [*(f"Warning: {text}" for text in warnings), *(f"Note: {text}" for text in (*loaded.notes, *notes))]
    show("\n".join([f"{loaded.name}: ready to run.", *facts, *([""] if remarks else []), *remarks]))


@app.command()
@argument("folder", "DIR")
def report(folder: Path) -> None:
    """Write report.html for a run or a sweep: one file that opens offline."""
    with Display("Drawing").showing():
        path = api.write_report(folder)
    show(f"Wrote {path}")


@app.command()
@argument("folder", "DIR")
@option("--format", "F", "csv (default), or xlsx for one workbook.")
@option("--out", "PATH", "A folder or an .xlsx file. Default: DIR/export.")
def export(folder: Path, format: str | None, out: Path | None) -> None:
    """Write the tables of a run or a sweep for a spreadsheet, with names kept as text."""
    with Display("Writing").showing():
        paths = api.export(folder, out, format=format)
    show(f"Wrote {paths[0]}" if len(paths) == 1 else f"Wrote {len(paths)} tables to {paths[0].parent}")


@app.command()
@argument("network", "[NETWORK]", required=False)
@option("--out", "FILE", "The study file to write. Default: study.yaml.")
def init(network: Path | None, out: Path | None) -> None:
    """Write a commented starter study, for your network's file or from nothing.

    NETWORK is a MATPOWER, PSS/E, PRAS, PyPSA, pandapower or xlsx file, or a folder of tables.
    """
    import shlex

    from ..formats.study.starter import write_starter

    out = out or Path("study.yaml")
    with Display().showing():
        write_starter(out, network)
    show(f"Wrote {out}. Read it through, then: distrel run {shlex.quote(str(out))}")


@app.command()
@option("--address", "RAY_ADDRESS", "Also compile them on each host of this Ray cluster.")
def warm(address: str | None) -> None:
    """Compile all the kernels now, on every core: for an image, or after installing."""
    from ..runs.warm import warm as compile_all

    display = Display("Compiling")
    with display.showing():
        compile_all(address, display.say)


@app.command()
def schema() -> None:
    """Print the study file's JSON Schema, for editors and validators."""
    from ..formats.study.schema import study_schema

    print(json.dumps(study_schema(), indent=1))


def main() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="distrel")
    except (DistrelError, OSError, MemoryError) as error:
        if os.environ.get("DISTREL_DEBUG"):
            raise
        print(safe_lines(f"distrel: {str(error) or 'out of memory.'}"), file=sys.stderr)
        _leave(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except SystemExit as end:
        _leave(end.code if isinstance(end.code, int) else 0)


def _leave(status: int) -> None:
    """A kernel cannot be interrupted, nor a call to a dead cluster. All is written by now, so do not wait for one."""
    if any(thread.name == ABANDONED for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # or Python would search all of numba for cycles on its way out
    sys.exit(status)
