"""Years of many zones, guaranteed and sampled."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import distrel

from .baseline import zonal_monte_carlo
from .measure import Measured, run
from .speed import ALONE
from .systems import KNOWN, Document
from .zonal import TRAPS, zonal_study

# Zones, ties, seed, load scale and the ties' outage rate. The scales give a few hours of loss a year.
_SMALL = [(3, "weak", 1, 1.04), (3, "strong", 1, 1.1), (5, "weak", 1, 1.04), (5, "weak", 1, 1.04, 0.01)]
_SMALL += [(5, "strong", 1, 1.1), (5, "strong", 2, 1.1)]
_MEDIUM = [(10, "weak", 1, 1.04), (10, "strong", 1, 1.08), (10, "strong", 2, 1.06)]
_MEDIUM += [(20, "weak", 1, 1.02), (20, "strong", 1, 1.08), (20, "weak", 2, 1.02)]
_LARGE = [(134, "weak", 1, 0.97), (134, "strong", 1, 1.05)]
_PRAS_LOAD_SCALE = 1.25


def _studies(settings: Namespace, cases: list[tuple], with_pras: bool) -> Iterator[tuple[str, Document]]:
    yield from ((" ".join(map(str, case)), zonal_study(*case)) for case in cases)
    if with_pras and settings.pras:
        network = {"pras": str(settings.pras.absolute())}
        yield settings.pras.name, {"network": network, "ignore_storage": True, "load_scale": _PRAS_LOAD_SCALE}


def _line(ours: Measured, study: Document) -> str:
    metrics = ours.result["metrics"]
    theirs = zonal_monte_carlo(distrel.load_study(study), 5, metrics["lole"]["value"])
    found = ", ".join(f"{name} {m['value']:.5g} ({m['lower']:.5g} to {m['upper']:.5g})" for name, m in metrics.items())
    return f"{theirs.seconds / ours.solving:,.0f}x, {ours.result['status']}, {found}. {ours}. Baseline: {theirs}."


def guaranteed(settings: Namespace) -> Iterator[str]:
    """Multi-area years guaranteed on one core, for at most 30 s, against Monte Carlo to ±1%."""
    for name, study in _studies(settings, _SMALL + _MEDIUM, True):
        flags, known = f"{ALONE} --guaranteed --time-limit 30", name if name in KNOWN else None
        is_small = not name[:2].isdigit()
        yield f"{name}: {_line(run(study, flags, settings.runs if is_small else 1, known), study)}"
        if is_small:
            ours = run(study, f"{flags} --rtol 0.001", 1, known)
            yield f"  To ±0.1%: {ours.result['status']}. {ours}."


def sampled(settings: Namespace) -> Iterator[str]:
    """Multi-area years to ±1% at 95% on one core, against Monte Carlo."""
    for name, study in _studies(settings, _MEDIUM + _LARGE, False):
        ours = run(study, ALONE, 1 if name.startswith("134") else settings.runs, name if name in KNOWN else None)
        yield f"{name}: {_line(ours, study)}"


def _estimates(name: str, seeds: range) -> list[dict[str, distrel.Metric]]:
    study = distrel.load_study(TRAPS[name]())
    return [dict(distrel.solve(study, method="sample", seed=seed, rtol=0.03, workers=0).metrics) for seed in seeds]


def coverage(settings: Namespace) -> Iterator[str]:
    """Of 200 seeds, how many intervals at ±3% meet the guaranteed bounds at ±0.1% or so, on multi-area studies."""
    with ProcessPoolExecutor() as pool:
        for name, make in TRAPS.items():
            sure = distrel.solve(make(), guaranteed=True, rtol=0.001, time_limit=20, workers=0).metrics
            shares = pool.map(partial(_estimates, name), [range(first, 200, 4) for first in range(4)])
            covered = sum(
                all(found[key].likely[0] <= m.upper and m.lower <= found[key].likely[1] for key, m in sure.items())
                for share in shares
                for found in share
            )
            if covered < 0.93 * 200:
                raise SystemExit(f"WRONG ANSWER for {name}: only {covered} of 200 intervals cover.")
            yield f"{name}: {covered} cover bounds of ±{max(m.relative_width for m in sure.values()):.2%}."
