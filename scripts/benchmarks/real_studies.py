"""Studies of the size that planners run: dozens of regions with batteries, reservoirs and decades of weather."""

import json
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import distrel

from .measure import Measured, run
from .regions import write_regions
from .storage import hourly_loop_seconds

ONE_YEAR, LARGE = "20 73 1 1.154", "134 22 1 1.16 temp hydro"
_SEEDS = 3


def _figures(measured: Measured) -> str:
    metrics = measured.result["metrics"]
    return ", ".join("{} {:.5g} to {:.5g}".format(name, *metrics[name]["ci95"]) for name in ("lole", "eue"))


def _median_run(study: dict, flags: str = "", release: Path | None = None, seeds: int = _SEEDS) -> Measured:
    environment = {"PYTHONPATH": f"{release}:{release}/workers"} if release else None
    run(study, f"--workers 0 --rtol 0.2 {flags}", 1, environment=environment)  # compiles the kernels
    runs = [run(study, f"--workers 0 --seed {seed} {flags}", 1, environment=environment) for seed in range(seeds)]
    return sorted(runs, key=lambda measured: measured.solving)[seeds // 2]


def _first_estimate_seconds(study: distrel.Study) -> float:
    seen: list[distrel.Progress] = []
    distrel.solve(study, workers=0, rtol=0.1, progress=seen.append)
    return next(step.work.seconds for step in seen if step.metrics["lole"].ci95)


def regions(settings: Namespace) -> Iterator[str]:
    """Regions with batteries to ±1% on one core, as the median of three seeds. The loop's time is extrapolated."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.pras")
        study = write_regions(path, ONE_YEAR)
        one_year = _median_run(study)
        yield f"{ONE_YEAR}: {_figures(one_year)}; {one_year}."
        if settings.against:
            earlier = _median_run(study, release=settings.against, seeds=1)
            ratio = earlier.solving / one_year.solving
            yield f"  The other release: {_figures(earlier)}; {earlier}. Ratio {ratio:.1f}."
        plate = _median_run(study | {"copper_plate": True})
        yield f"  As a copper plate: {_figures(plate)}; {plate}."
        for years in (7, 35):
            measured = _median_run(write_regions(path, f"20 73 {years} 1.154"))
            times = measured.solving / one_year.solving
            yield f"{years} weather years: {_figures(measured)}; {measured}. {times:.1f} times one year's."
        study = write_regions(path, LARGE)
        measured, loaded = _median_run(study), distrel.load_study(study)
        loop = hourly_loop_seconds(loaded, distrel.solve(loaded, workers=0, rtol=0.02))
        yield f"{LARGE}: {_figures(measured)}; {measured}. First estimate at {_first_estimate_seconds(loaded):.1f} s."
        yield f"  {loop}. Ratio {loop.seconds / measured.solving:,.0f}."


def against_pras(settings: Namespace) -> Iterator[str]:
    """Agreement with the values that PRAS gave at its commit c793303, each with its 95% half-width."""
    known = {
        "3 40 1 1.17 temp": (27.8, 1.4, 14671, 1030),
        "20 73 1 1.23 firm": (16, 0, 50491, 0),
        "134 22 1 1.27 firm hydro": (97, 0, 87182, 0),
        "134 22 1 1.27 firm hydro dr": (55, 0, 40315, 0),
        "6 22 1 1.3 firm dr": (15, 0, 7806, 0),
    }
    with tempfile.TemporaryDirectory() as folder:
        for arguments, (hours, hours_error, energy, energy_error) in known.items():
            started = time.perf_counter()
            result = distrel.solve(write_regions(Path(folder, "system.pras"), arguments), workers=0)
            ours = json.dumps({name: round(result[name].value, 1) for name in ("lole", "eue")})
            yield (
                f"{arguments}: {ours} in {time.perf_counter() - started:.0f} s. "
                f"PRAS: {hours} ± {hours_error} h, {energy:,} ± {energy_error:,} MWh."
            )
