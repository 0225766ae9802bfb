"""Guarantees on thousands of buses, and the honesty of the sampler's intervals."""

import math
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import distrel

from .baseline import crude_monte_carlo, fatal_links
from .measure import run
from .speed import ALONE
from .systems import pglib
from .traps import TRAPS


def _widths(metrics: dict[str, dict[str, float]]) -> str:
    return ", ".join(f"{name} {m['lower']:.5g} to {m['upper']:.5g}" for name, m in metrics.items())


def firm_units(settings: Namespace) -> Iterator[str]:
    """Both metrics guaranteed to ±1% on one core, against crude Monte Carlo to ±1%. Units never fail."""
    for name in ("1354_pegase", "1888_rte", "2383wp_k", "9241_pegase"):
        study = pglib(name, units=0)
        ours, loaded = run(study, f"{ALONE} --guaranteed", settings.runs), distrel.load_study(study)
        metrics = ours.result["metrics"]
        theirs = crude_monte_carlo(loaded, 4 + len(loaded.network.nodes) / 400, metrics["lolp"]["value"])
        yield f"PGLib {name}: {theirs.seconds / ours.solving:,.0f}x, {_widths(metrics)}. {ours}. Baseline: {theirs}."


def secure_grids(settings: Namespace) -> Iterator[str]:
    """Grids that survive any one outage, guaranteed to ±1% on one core."""
    for name in ("1354_pegase", "1888_rte", "2383wp_k"):
        study = pglib(name, units=0, branches=1e-5)
        study["changes"] = [
            {"resize": {"id": link, "outage_rate": 0}} for link in fatal_links(distrel.load_study(study))
        ]
        ours = run(study, f"{ALONE} --guaranteed", settings.runs, f"{name} secure")
        yield f"PGLib {name}, {len(study['changes'])} branches firm: {_widths(ours.result['metrics'])}. {ours}."


def failing_units(settings: Namespace) -> Iterator[str]:
    """How the guaranteed gap falls in 60 s on two workers, with units that fail."""
    for name in ("793_goc", "1354_pegase"):
        marks: list[distrel.Progress] = []

        def note(step: distrel.Progress, marks: list[distrel.Progress] = marks) -> None:
            marks += [step] * (not marks or step.metrics != marks[-1].metrics)

        distrel.solve(pglib(name), guaranteed=True, time_limit=60, workers=2, progress=note)
        rounds = [step for step in marks if step.work.groups]
        seconds, gaps = np.array(
            [(step.work.seconds, step.metrics["lolp"].half_width / step.metrics["lolp"].middle) for step in rounds]
        ).T
        power = np.polyfit(np.log(seconds[-4:]), np.log(gaps[-4:]), 1)[0]
        steps = "; ".join(f"±{gap:.1%} at {second:.1f} s" for second, gap in zip(seconds, gaps, strict=True))
        yield f"PGLib {name}: lolp {steps}. {_widths({key: vars(m) for key, m in marks[-1].metrics.items()})}."
        hour = gaps[-1] * math.pow(500 * 3600 / seconds[-1], power)
        yield f"  It falls like time to the power {power:.2f}. An estimate for 1,000 cores in an hour: ±{hour:.2%}."


def _covers(name: str, method: str, seeds: range) -> list[tuple[bool, bool]]:
    document, truth = TRAPS[name]()
    study = distrel.load_study(document)
    method = "auto" if study.network.stores else method
    results = (distrel.solve(study, method=method, seed=seed, rtol=0.02, workers=0, time_limit=60) for seed in seeds)
    return [
        (
            result.status != "stopped",
            all(
                result[key].likely[0] * (1 - 1e-9) <= x <= result[key].likely[1] * (1 + 1e-9)
                for key, x in truth.items()
            ),
        )
        for result in results
    ]


def coverage(settings: Namespace) -> Iterator[str]:
    """Of 200 seeds, how many intervals at ±2% cover both closed forms, on studies built to fool a sampler."""
    with ProcessPoolExecutor() as pool:
        for name in TRAPS:
            shares = pool.map(partial(_covers, name, "sample"), [range(first, 200, 4) for first in range(4)])
            converged, covered = np.sum([seed for share in shares for seed in share], axis=0)
            if covered < 0.93 * 200:
                raise SystemExit(f"WRONG ANSWER for {name}: only {covered} of 200 intervals cover.")
            auto = "converges" if all(_covers(name, "auto", range(1))[0]) else "FAILS"
            yield f"{name}: {covered} cover and {converged} converge. auto {auto}."
