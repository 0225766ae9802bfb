"""The headline ratios, the hard cases, and what starting and logging cost."""

import importlib.util
import math
import statistics
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import distrel

from .baseline import crude_monte_carlo
from .brc import run_brc
from .measure import run
from .systems import KNOWN, config, grid, pglib, write_year

ALONE = "--workers 0 --no-log"


def against_monte_carlo(settings: Namespace) -> Iterator[str]:
    """Solving time on one core against crude Monte Carlo to ±1%."""
    cases = [
        ("RTS-79, guaranteed to 1e-6", "rts79", config("rts79"), "--method intervals --rtol 1e-6"),
        ("RTS-79 at 60%, guaranteed to 1%", "rts79-60", config("rts79", load_scale=0.6), "--method intervals"),
        ("RTS-96, ±1%", "rts96", config("rts96"), ""),
        *((f"PGLib {name}, ±1%", name, pglib(name), "") for name in ("118_ieee", "1354_pegase", "9241_pegase")),
    ]
    for title, known, study, flags in cases:
        ours, loaded = run(study, f"{ALONE} {flags}", settings.runs, known), distrel.load_study(study)
        theirs = crude_monte_carlo(loaded, 4 + len(loaded.network.nodes) / 400, statistics.mean(KNOWN[known]["lolp"]))
        yield f"{title}: {theirs.seconds / ours.solving:,.0f}x. {ours}. Baseline: {theirs}."


def against_brc(settings: Namespace) -> Iterator[str]:
    """Exact answers against MBNpy's BRC."""
    if not importlib.util.find_spec("mbnpy"):
        yield "Skipped: install MBNpy with `scripts/environment brc`."
        return
    example = config("jarvis-shier-example-1", analysis="adequacy")
    example["network"] = {
        "arcs": example["network"]["arcs"],
        "nodes": [{"id": 1, "supply": 22}, {"id": 7, "demand": 22}],
    }
    for title, study in (("The 3x3 grid", grid(3)), ("Jarvis and Shier's example 1, demand 22", example)):
        ours = run(study, f"{ALONE} --rtol 0", settings.runs)
        lolp, seconds = run_brc(distrel.load_study(study).network)
        if not math.isclose(lolp, ours.result["metrics"]["lolp"]["value"], rel_tol=1e-9):
            raise SystemExit(f"WRONG ANSWER for {title}: BRC finds {lolp}.")
        yield f"{title}: {seconds / ours.solving:,.0f}x. {ours}. BRC: {seconds:.3g} s."


def gaps(settings: Namespace) -> Iterator[str]:
    """The guaranteed lolp gap after 60 s on two workers."""
    for title, known, study in (
        ("RTS-96", "rts96", config("rts96")),
        ("The 5x5 grid", "grid5", grid(5)),
    ):
        ours = run(study, "--method intervals --rtol 0 --time-limit 60 --workers 2 --no-log", 1, known)
        yield f"{title}: {ours.gap('lolp'):.2g} from {ours.result['work']['intervals']:,} intervals. {ours}."


def rare_and_years(settings: Namespace) -> Iterator[str]:
    """A rare event, and whole years of load, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        year = str(write_year(Path(folder, "year.csv")))
        cases = [
            ("RTS-96 at 70%, ±1%", config("rts96", load_scale=0.7), "", None),
            ("RBTS's year, guaranteed to 1e-7", config("rbts", load_profile=year), "--rtol 1e-7", "rbts-year"),
            (
                "RTS-79's year, guaranteed to ±0.1%",
                config("rts79", load_profile=year),
                "--method intervals --rtol 1e-3",
                None,
            ),
            ("RTS-96's year, ±1%", config("rts96", load_profile=year), "", None),
        ]
        if settings.rts_gmlc:
            study = {"network": {"rts_gmlc": str(settings.rts_gmlc.absolute())}, "ignore_storage": True}
            cases.append(("RTS-GMLC's year, ±1%", study, "", None))
        else:
            yield "RTS-GMLC's year is skipped: name its folder with --rts-gmlc."
        for title, study, flags, known in cases:
            ours = run(study, f"{ALONE} {flags}", settings.runs, known)
            values = ", ".join(f"{name} {metric['value']:.5g}" for name, metric in ours.result["metrics"].items())
            yield f"{title}: {ours.result['status']}, {values}. {ours}."


def overheads(settings: Namespace) -> Iterator[str]:
    """The log, a small study as a whole process, and the first compilation."""
    for title, study, rtol in (
        ("RTS-79 to 1e-9", config("rts79"), 1e-9),
        ("RTS-96 to 2%", config("rts96"), 0.02),
        ("the 4x4 grid to 1e-5", grid(4), 1e-5),
    ):
        flags = f"--workers 0 --method intervals --rtol {rtol}"
        pairs = [
            (run(study, flags, 1).solving, run(study, f"{flags} --no-log", 1).solving) for _ in range(settings.runs)
        ]
        yield f"The log adds {statistics.median(a / b for a, b in pairs) - 1:.0%} to {title}."
    yield f"RBTS, exact, with its log: {run(config('rbts'), '', settings.runs)}."
    for title, study in (
        ("RBTS", config("rbts")),
        ("RTS-96 at 70%, which needs the sampler too", config("rts96", load_scale=0.7)),
    ):
        with tempfile.TemporaryDirectory() as cache:
            ours = run(study, "--workers 0", 1, environment={"DISTREL_CACHE_DIR": cache})
        yield f"The first run of {title}, compiling: {ours.process:.0f} s, {ours.megabytes:.0f} MB."
