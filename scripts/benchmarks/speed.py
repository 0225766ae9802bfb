"""The headline ratios, the hard cases, and what the log costs."""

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
from .measure import check, run
from .systems import KNOWN, config, grid, pglib, pglib_names, write_year

ALONE = "--workers 0 --no-log"


def against_monte_carlo(settings: Namespace) -> Iterator[str]:
    """Solving time on one core against crude Monte Carlo to ±1%."""
    cases = [
        ("RTS-79, guaranteed to 1e-6", "rts79", config("rts79"), "--method intervals --rtol 1e-6"),
        ("RTS-79 at 60%, guaranteed to 1%", "rts79-60", config("rts79", load_scale=0.6), "--method intervals"),
        ("RTS-96, ±1%", "rts96", config("rts96"), ""),
        *((f"PGLib {name}, ±1%", name, pglib(name), "") for name in ("118_ieee", "1354_pegase", "9241_pegase")),
        *((f"PGLib {name}, ±1%", None, pglib(name), "") for name in ("3970_goc", "4837_goc", "10480_goc")),
    ]
    for title, known, study, flags in cases:
        ours, loaded = run(study, f"{ALONE} {flags}", settings.runs, known), distrel.load_study(study)
        lolp = statistics.mean(KNOWN[known]["lolp"]) if known else ours.result["metrics"]["lolp"]["value"]
        theirs = crude_monte_carlo(loaded, 4 + len(loaded.network.nodes) / 400, lolp)
        yield f"{title}: {theirs.seconds / ours.solving:,.0f}x. {ours}. Baseline: {theirs}."


def all_of_pglib(settings: Namespace) -> Iterator[str]:
    """Every PGLib case to ±1% on one core, once each, against crude Monte Carlo."""
    rows = []
    for name in pglib_names():
        study = distrel.load_study(pglib(name))
        ours = distrel.solve(study, workers=0, time_limit=60)
        theirs = crude_monte_carlo(study, 1 + len(study.network.nodes) / 4000, ours.lolp.value)
        rows.append((ours.work.seconds, theirs.seconds / ours.work.seconds, name))
        if name in KNOWN:
            check(ours.to_dict(), name)
        yield f"{name}: {ours.status}, {ours.work.seconds:.3g} s, {rows[-1][1]:,.0f}x. Baseline: {theirs}."
    seconds, ratios, _ = zip(*rows, strict=True)
    yield f"The median of {len(rows)} is {statistics.median(seconds):.2g} s and {statistics.median(ratios):,.0f}x."
    yield "The slowest is {2}, at {0:.3g} s and {1:,.0f}x.".format(*max(rows))
    yield "The least gain is on {2}, at {0:.3g} s and {1:,.0f}x.".format(*min(rows, key=lambda row: row[1]))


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


def logging(settings: Namespace) -> Iterator[str]:
    """What writing the log adds."""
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
