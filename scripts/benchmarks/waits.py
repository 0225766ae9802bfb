"""What the user waits for beside solving: starting, reading, compiling and Ray."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.csv

from .measure import command, run
from .storage import with_batteries
from .systems import CONFIGS, config, pglib, write_tables
from .zonal import zonal_study

_README = "--method intervals --rtol 0.002 --workers 2"


def _importing() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numba, pyarrow.parquet"], check=True)
    return time.perf_counter() - started


def _write_weather(folder: Path, years: int, zones: int) -> Path:
    """A study whose one CSV file has an hourly load for each zone."""
    times = np.arange(8760 * years) * np.timedelta64(1, "h") + np.datetime64("1982-01-01T00:00")
    loads = (1000 + 500 * np.random.default_rng(0).random((zones, len(times)))).round(1)
    columns = {"timestamp": times.astype(str)} | {f"z{zone} (MW)": load for zone, load in enumerate(loads)}
    pyarrow.csv.write_csv(pyarrow.table(columns), folder / "load.csv")
    units = [{"capacity": 200, "count": 9, "outage_rate": 0.05}]
    nodes = [{"id": f"z{zone}", "demand": 1500, "units": units} for zone in range(zones)]
    study = {"network": {"nodes": nodes}, "load_profile": "load.csv", "weather_years": years}
    (path := folder / "weather.json").write_text(json.dumps(study))
    return path


def commands(settings: Namespace) -> Iterator[str]:
    """Whole commands, once compiled."""
    pairs = [(run(config("rbts"), "", 1).process, _importing()) for _ in range(3 * settings.runs)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    yield f"RBTS takes {ours:.2f} s, {ours / theirs:.2f}x the {theirs:.2f} s of importing numba and pyarrow.parquet."
    big = run(pglib("9241_pegase"), "--workers 0", settings.runs)
    yield f"PGLib 9241 takes {big.process - big.solving:.2f} s beyond solving. {big}."
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.json")).write_text(json.dumps(write_tables(Path(folder), 100_000)))
        checks = [command("check", study)[1:] for _ in range(settings.runs)]
        yield "Checking 100,000 buses takes {:.1f} s and {:.0f} MB.".format(*sorted(checks)[len(checks) // 2])
        weather = _write_weather(Path(folder), 35, 50)
        checks = [command("check", weather)[1:] for _ in range(settings.runs)]
        yield "Checking 35 years of 50 zones takes {:.1f} s and {:.0f} MB.".format(*sorted(checks)[len(checks) // 2])
        text, seconds, _ = command(
            "run", CONFIGS / "rts96.yaml", *_README.split(), "--json", "--out", Path(folder, "run")
        )
        yield f"The README's command takes {seconds:.1f} s, with {json.loads(text)['work']['ray_tasks']} Ray tasks."
    for title, study, flags in (
        ("RTS-79", config("rts79"), "--rtol 1e-8"),
        ("RTS-96", config("rts96"), "--guaranteed --rtol 0.004"),
    ):
        times = (run(study, f"{flags} --workers {count}", settings.runs).process for count in range(3))
        yield f"{title} with 0, 1 and 2 workers: {', '.join(f'{seconds:.2f} s' for seconds in times)}."


def compiling(settings: Namespace) -> Iterator[str]:
    """The first run, as a whole command with an empty cache of kernels."""
    for title, study in (
        ("RBTS", config("rbts")),
        ("RTS-96 at 70%, with intervals, groups and the sampler", config("rts96", load_scale=0.7)),
        ("PGLib 1354", pglib("1354_pegase")),
        ("10 zones", zonal_study(10, "weak", 1, 1.04)),
        ("20 zones with batteries", with_batteries()),
        ("PGLib 300 under a DC flow", pglib("300_ieee") | {"flow_model": "dc"}),
    ):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                run(study, "--rtol 0.05" * ("batteries" in title), 1, environment={"DISTREL_CACHE_DIR": cache})
                for _ in range(2)
            )
        yield f"{title}: {cold.process - warm.process:.0f} s more than the second run, in {cold.megabytes:.0f} MB."
