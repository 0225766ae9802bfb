"""More workers, and more scenarios."""

import json
import statistics
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import distrel
from distrel.methods.intervals import search as intervals
from distrel.methods.intervals.tasks import kept_tree
from distrel.methods.tree.frontier import _LONGEST
from distrel.runs import dispatcher

from .measure import command, run
from .systems import config


def workers(settings: Namespace) -> Iterator[str]:
    """RTS-96 guaranteed to 0.1%, on one worker and on two."""
    flags = "--method intervals --rtol 1e-3 --no-log --workers"
    one, two = (run(config("rts96"), f"{flags} {count}", 1, "rts96") for count in (1, 2))
    if one.result["metrics"] != two.result["metrics"]:
        raise SystemExit("WRONG ANSWER: the digits depend on the number of workers.")
    with ThreadPoolExecutor() as threads:
        apart = statistics.mean(threads.map(lambda _: run(config("rts96"), f"{flags} 0", 1).solving, range(2)))
    yield f"Two workers are {one.solving / two.solving:.2f}x one, taking {two.solving:.1f} s."
    yield f"Two unrelated runs side by side do {2 * one.solving / apart:.2f}x the work of one on this machine."


def _driver_load(**options: Any) -> tuple[float, float]:
    """Over the second half of a run on two workers: the driver's CPU seconds per second, and per task."""
    marks = []

    def note(progress: distrel.Progress) -> None:
        marks.append((progress.work.seconds, progress.work.ray_tasks, time.process_time()))

    with tempfile.TemporaryDirectory() as folder:
        distrel.solve(config("rts96"), method="intervals", rtol=0, workers=2, out=folder, progress=note, **options)
    seconds, tasks, cpu = (last - first for first, last in zip(marks[len(marks) // 2], marks[-1], strict=True))
    return cpu / seconds, cpu / tasks


def driver(settings: Namespace) -> Iterator[str]:
    """The driver's share of the time, and how many workers it could feed."""
    share, per_task = _driver_load(time_limit=20, log=False)
    task_seconds = 2 * per_task / share
    # Most of that share is Ray's idle threads, which more workers do not multiply. Tiny tasks show the rest.
    with mock.patch.object(intervals, "_STRETCH_SECONDS", 0.002), mock.patch.object(dispatcher, "_BATCH_SECONDS", 0):
        _, marginal = _driver_load(time_limit=8, log=False)
    yield f"The driver is busy {share:.1%} of the time. A task takes it {1000 * marginal:.1f} ms."
    yield f"Tasks take a worker {task_seconds:.2f} s here, and grow to {_LONGEST} times that in long runs."
    early, late = task_seconds / marginal, _LONGEST * task_seconds / marginal
    yield f"An estimate: one driver can feed {early:,.0f} workers at first, and {late:,.0f} then."


def sweeps(settings: Namespace) -> Iterator[str]:
    """100 scenarios of RTS-79's branch outage rates, each guaranteed to 1e-7, on one core."""
    scales = [round(0.5 + step / 66, 4) for step in range(100)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.json").write_text(json.dumps(config("rts79", run={"rtol": 1e-7, "workers": 0})))
        (folder / "sweep.json").write_text(json.dumps({"study": "study.json", "grid": {"link_outage_scale": scales}}))
        _, swept, _ = command("sweep", folder / "sweep.json", "--out", folder / "out")
        again = statistics.median(
            command("sweep", folder / "sweep.json", "--out", folder / "out")[1] for _ in range(settings.runs)
        )
        started = time.perf_counter()
        for scale, (_, _, shared) in zip(scales, distrel.load(folder / "out").metrics(), strict=True):
            kept_tree.forget()
            alone = distrel.solve(config("rts79") | {"link_outage_scale": scale}, rtol=1e-7, workers=0).eud
            if alone.lower > shared["eud"].upper or shared["eud"].lower > alone.upper:
                raise SystemExit(f"WRONG ANSWER: the sweep and a run disagree at scale {scale}.")
        looped = time.perf_counter() - started
    apart = 100 * run(config("rts79"), "--rtol 1e-7 --workers 0 --no-log", settings.runs).process
    yield f"The sweep takes {swept:.1f} s: {apart / swept:.0f}x faster than 100 commands, timed from one."
    yield f"It is {looped / swept:.1f}x faster than 100 runs in one Python process, which take {looped:.1f} s."
    yield f"Repeated, it takes {again:.2f} s."
