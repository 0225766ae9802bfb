"""The commands. Heavy modules load only when a command needs them."""

import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer
from distrel_workers import ABANDONED

from .. import api
from ..model.errors import ClusterLost, DistrelError, InputError, located
from ..model.facts import study_facts
from ..model.options import READERS, Options
from ..model.result import Result
from ..model.version import VERSION
from .summary import run_summary, sweep_summary
from .terminal import Display, aligned, safe_lines, show

STOPPED_EARLY, BAD_INPUT, FAILED = 3, 2, 1

app = typer.Typer(
    help="How likely is a network to fail its demand, by how much, and where? With guaranteed bounds.",
    epilog="Exit status: 0 tolerance met; 3 stopped early, with valid bounds; 2 bad input; 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, YAML or JSON.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that distrel wrote.", show_default=False)]
Out = Annotated[Path | None, _option("--out", "DIR", "Where results go. Default: a folder under runs/.")]
Method = Annotated[
    str | None,
    _option("--method", "M", "auto (default), intervals, groups, zones, states, modular, sample or chronological."),
]
Rtol = Annotated[
    str | None,
    _option("--rtol", "R", "Stop when each half-width is at most R times its value; 0 for exact. Default: 0.01."),
]
TimeLimit = Annotated[
    str | None, _option("--time-limit", "SECONDS", "Stop then, with valid bounds; 0 for never. Default: 600.")
]
Workers = Annotated[
    str | None,
    _option("--workers", "N", "Workers of a local Ray, or all; 0 for this process alone. Default: Ray once it pays."),
]
Address = Annotated[str | None, _option("--address", "RAY_ADDRESS", "Join this Ray cluster: HOST:PORT or auto.")]
Seed = Annotated[str | None, _option("--seed", "S", "For sampling. One seed gives one result. Default: 0.")]
Critical = Annotated[bool, _option("--critical", "", "Also find who is short, when and why.")]
Guaranteed = Annotated[bool, _option("--guaranteed", "", "Never sample: apply the tolerance to the guaranteed bounds.")]
NoLog = Annotated[bool, _option("--no-log", "", "Do not log the intervals.")]
Json = Annotated[bool, _option("--json", "", "Print the result as one JSON object.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distrel {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _run_options(context: typer.Context) -> dict[str, Any]:
    """The flags given that are keys of a study's `run:`. The file's own settings stand for the rest."""
    flags = context.params
    given = {key: value for key, value in flags.items() if key in READERS and value not in (None, False)}
    return given | ({"log": False} if flags.get("no_log") else {})


def _conclude(result: Result, as_json: bool) -> None:
    show(json.dumps(result.to_dict()) if as_json else run_summary(result))
    raise typer.Exit(STOPPED_EARLY if result.status == "stopped" else 0)


@contextmanager
def _even_if_cut_off(display: Display, as_json: bool) -> Iterator[None]:
    """A run that lost its cluster still has a result."""
    try:
        yield
    except ClusterLost as error:
        display.say(f"distrel: {error}")
        with redirect_stdout(sys.__stdout__):
            _conclude(error.result, as_json)


@app.command()
def run(
    context: typer.Context,
    study: StudyFile,
    out: Out = None,
    method: Method = None,
    rtol: Rtol = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    address: Address = None,
    seed: Seed = None,
    guaranteed: Guaranteed = False,
    critical: Critical = False,
    no_log: NoLog = False,
    log_limit_mb: Annotated[
        str | None, _option("--log-limit-mb", "MB", "Cap on the interval log. Default: 256.")
    ] = None,
    order: Annotated[str | None, _option("--order", "O", "For states: combined (default), probable or unmet.")] = None,
    rule: Annotated[
        str | None, _option("--rule", "RULE", "For the states' table: jarvis-shier (default) or gaebler-chen.")
    ] = None,
    top: Annotated[str | None, _option("--top", "K", "For states: how many to list. Default: 20.")] = None,
    overwrite: Annotated[bool, _option("--overwrite", "", "Replace a run that is in the folder.")] = False,
    as_json: Json = False,
) -> None:
    """Solve a study. Each option can also be set in the study, under run:."""
    options = _run_options(context)
    options.pop("out", None)
    Options().updated(options)  # so that a bad flag is not blamed on the file
    display = Display()
    with display.showing(), located(study), _even_if_cut_off(display, as_json):
        loaded = api.load_study(study)
        display.unit, display.doing = loaded.unit, "Setting up"
        result = api.solve(
            loaded, out=out or True, overwrite=overwrite, progress=display.progress, say=display.say, **options
        )
    _conclude(result, as_json)


@app.command()
def resume(
    context: typer.Context,
    folder: Folder,
    rtol: Rtol = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Go on with a run: after a stop or a crash, or to a tighter tolerance."""
    display = Display()
    with display.showing(), _even_if_cut_off(display, as_json):
        result = api.resume(folder, progress=display.progress, say=display.say, **_run_options(context))
    _conclude(result, as_json)


@app.command()
def sweep(
    context: typer.Context,
    sweep: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file.", show_default=False)],
    out: Out = None,
    method: Method = None,
    rtol: Rtol = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    address: Address = None,
    seed: Seed = None,
    guaranteed: Guaranteed = False,
    critical: Critical = False,
    no_log: NoLog = False,
    as_json: Json = False,
) -> None:
    """Solve many scenarios of a study, skipping those that are unchanged. The time limit is for each."""
    display = Display()
    with display.showing():
        result = api.sweep(sweep, say=display.say, **_run_options(context))
    show(json.dumps(result.to_dict()) if as_json else sweep_summary(result))
    unfinished = "stopped" in result.counts or "pending" in result.counts
    raise typer.Exit(FAILED if "failed" in result.counts else STOPPED_EARLY if unfinished else 0)


@app.command()
def check(study: StudyFile) -> None:
    """Read a study and summarise it, without solving."""
    display = Display()
    with display.showing():
        from ..methods.plan import plan_search
        from ..methods.search import Memory

        loaded = api.load_study(study)
        with located(study):
            plan = plan_search(loaded, loaded.run, Memory())
        facts = aligned(study_facts(loaded), "  ")
    remarks = [
        *(f"Warning: {text}" for text in plan.warnings),
        *(f"Note: {text}" for text in (*loaded.notes, *plan.notes)),
    ]
    show("\n".join([f"{loaded.name}: ready to run.", facts, *remarks]))


@app.command()
def report(folder: Folder) -> None:
    """Write report.html for a run or a sweep: one file that opens offline."""
    with Display("Drawing").showing():
        path = api.write_report(folder)
    show(f"Wrote {path}")


@app.command()
def export(
    folder: Folder,
    kind: Annotated[str | None, _option("--format", "F", "csv (default), or xlsx for one workbook.")] = None,
    out: Annotated[Path | None, _option("--out", "PATH", "A folder or an .xlsx file. Default: DIR/export.")] = None,
) -> None:
    """Write the tables of a run or a sweep for a spreadsheet, with names kept as text."""
    with Display("Writing").showing():
        paths = api.export(folder, out, format=kind)
    show(f"Wrote {paths[0]}" if len(paths) == 1 else f"Wrote {len(paths)} tables to {paths[0].parent}")


@app.command()
def init(
    network: Annotated[
        Path | None,
        typer.Argument(
            metavar="[NETWORK]", help="A MATPOWER, PSS/E, PRAS, PyPSA, pandapower or xlsx file, or a folder of tables."
        ),
    ] = None,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The study file to write.")] = Path("study.yaml"),
) -> None:
    """Write a commented starter study, for your network's file or from nothing."""
    import shlex

    from ..formats.study.starter import write_starter

    with Display().showing():
        write_starter(out, network)
    show(f"Wrote {out}. Read it through, then: distrel run {shlex.quote(str(out))}")


@app.command()
def schema() -> None:
    """Print the study file's JSON Schema, for editors and validators."""
    from ..formats.study.schema import study_schema

    print(json.dumps(study_schema(), indent=1))


def main() -> None:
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
    sys.exit(status)
