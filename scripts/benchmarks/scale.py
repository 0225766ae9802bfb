"""More workers, and more scenarios."""

import json
import math
import signal
import statistics
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distrel
from distrel.methods.intervals.tasks import kept_tree

from .measure import command, run
from .storage import with_batteries
from .systems import Document, config, pglib
from .zonal import zonal_study

_RTOL = 1e-4  # which none of them meets in 30 s


def _by_method() -> Iterator[tuple[str, Document, dict[str, Any]]]:
    yield "intervals, RTS-96", config("rts96"), {"method": "intervals"}
    yield "states, RTS-96", config("rts96"), {"method": "states"}
    yield "groups, PGLib 2383", pglib("2383wp_k", units=0), {"guaranteed": True}
    yield "zones, 10 weak", zonal_study(10, "weak", 1, 1.04), {"method": "zones"}
    yield "sample, PGLib 9241", pglib("9241_pegase"), {}
    yield "sample, 20 strong zones", zonal_study(20, "strong", 1, 1.08), {}
    yield "chronological, 20 weak zones", with_batteries(), {}
    yield "DC sample, PGLib 118", pglib("118_ieee") | {"flow_model": "dc"}, {}
    yield "DC intervals, PGLib 118", pglib("118_ieee") | {"flow_model": "dc"}, {"guaranteed": True}


def _seconds_for(study: distrel.Study, options: dict[str, Any], merges: float, seconds: float) -> tuple[float, Any]:
    """The time to a number of merged tasks, or the number at a time, with the metrics there."""
    marks: list[distrel.Progress] = []

    def note(progress: distrel.Progress) -> None:
        if len(marks) < merges and (not marks or marks[-1].work.seconds < seconds):
            marks.append(progress)
            if len(marks) == merges or progress.work.seconds >= seconds:
                signal.raise_signal(signal.SIGINT)

    kept_tree.forget()
    distrel.solve(study, progress=note, rtol=_RTOL, **options)
    return marks[-1].work.seconds, (len(marks), marks[-1].metrics)


def _gain(title: str, study: distrel.Study, options: dict[str, Any], seconds: float) -> float:
    one, found = _seconds_for(study, options | {"workers": 0}, math.inf, seconds)
    two, again = _seconds_for(study, options | {"workers": 2}, found[0], math.inf)
    if found != again:
        raise SystemExit(f"WRONG ANSWER for {title}: the digits depend on the number of workers.")
    return one / two


def workers(settings: Namespace) -> Iterator[str]:
    """Two workers against one process, on the work that takes the one 5 s and 30 s. Ray's start is included."""
    for title, document, options in _by_method():
        study, ratios = distrel.load_study(document), []
        distrel.solve(study, workers=0, rtol=_RTOL, time_limit=2, **options)  # compiles
        for seconds in settings.seconds:
            gains = [_gain(title, study, options, seconds) for _ in range(settings.runs)]
            ratios.append(f"{statistics.median(gains):.2f}x ({min(gains):.2f} to {max(gains):.2f}) on {seconds:g} s")
        yield f"{title}: {', '.join(ratios)}."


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
