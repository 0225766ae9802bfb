"""What each tuning constant gains, against the value at which it would be needless."""

import importlib
import math
import statistics
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import distrel
from distrel.methods.intervals.tasks import kept_tree

from .planning import with_unit
from .regions import write_regions
from .storage_coverage import three_regions
from .systems import config, pglib, rts_year

_DC, _SAMPLE, _SURE = {"flow_model": "dc"}, {"method": "sample"}, {"guaranteed": True}
_MOST_SECONDS = 10

NEEDLESS_AT: dict[str, dict[str, Any]] = {
    "sample": {"sources.reduced.aiming._BY_ROOT_OF_RISK": 0, "sources.reduced.aiming._BY_CREDIT": 0},
    "large sample": {"methods.sampling.search._SHORT_SEARCHES": math.inf},
    "storage": {"methods.chronological.pilot._BUILT_FOR_PERCENTILES": math.inf},
    "dc": {"methods.dc.proposal._SHARES_IF_SECURE": (0.35, 0.06, 0.02, 0.04)},
    "intervals": {
        "methods.tree.frontier._OVERSHOOT": 1,
        "methods.tree.frontier._FALL_ACROSS_A_GAP": 1 / 64,
        "methods.intervals.search._HALVINGS_IF_SMALL": 4,
        "methods.intervals.slack_nodes._RUNNERS_UP": 99,
    },
    "groups": {"methods.groups.search._LOYALTY": 1, "methods.groups.base_flow._PASSES": 1},
    "firm": {"methods.firm.search._AIM": 1, "methods.firm.search._SHARPER": 1},
}


def _cases(folder: Path) -> dict[str, list[tuple[Any, dict[str, Any]]]]:
    year = {"load_profile": rts_year()}
    by_hours = with_unit(config("rts79", **year), "3", 100)
    by_hours["credit"]["metric"] = "lole"
    return {
        "sample": [
            (config("rts96", load_scale=0.7), _SAMPLE),
            (config("rts96", **year), {"rtol": 0.03}),
            (pglib("118_ieee"), {}),
            (pglib("3970_goc"), {"rtol": 0.03}),
        ],
        "large sample": [(pglib("9241_pegase"), {}), (pglib("4837_goc"), {"rtol": 0.03})],
        "storage": [
            (three_regions(True), {"rtol": 0.02}),
            (write_regions(folder / "a.pras", "8 40 1 1.15"), {"rtol": 0.02}),
        ],
        "dc": [(pglib("118_ieee", units=0) | _DC, {"rtol": 0.02}), (pglib("300_ieee") | _DC, {"rtol": 0.02})],
        "intervals": [
            (config("rts79"), {"rtol": 1e-7}),
            (config("rts79", load_scale=0.6), _SURE),
            (config("rts79", **year), _SURE | {"rtol": 1e-3}),
        ],
        "groups": [
            (pglib("2383wp_k", units=0), _SURE | {"rtol": 0.03}),
            (pglib("1354_pegase", units=0) | {"load_profile": rts_year()[:96]}, _SURE),
        ],
        "firm": [(by_hours, _SURE | {"rtol": 0.03})],
    }


def _seconds(study: distrel.Study, options: dict[str, Any], seeds: int) -> float:
    started = time.process_time()
    for seed in range(seeds):
        kept_tree.forget()
        distrel.solve(study, workers=0, seed=seed, time_limit=_MOST_SECONDS, **options)
    return time.process_time() - started


def gains(settings: Namespace) -> Iterator[str]:
    """For each constant, the time without it over the time with it: on each of a few cases, over --runs seeds."""
    with tempfile.TemporaryDirectory() as folder:
        for kind, documents in _cases(Path(folder)).items():
            cases = [(distrel.load_study(document), options) for document, options in documents]
            usual = [statistics.median(_seconds(*case, settings.runs) for _ in range(3)) for case in cases]
            yield f"{kind}: {', '.join(f'{seconds / settings.runs:.2g} s' for seconds in usual)}"
            for name, value in NEEDLESS_AT[kind].items():
                module, _, constant = f"distrel.{name}".rpartition(".")
                old = getattr(importlib.import_module(module), constant)
                with mock.patch(f"distrel.{name}", 0 * old + value if hasattr(old, "shape") else value):
                    ratios = [_seconds(*case, settings.runs) / own for case, own in zip(cases, usual, strict=True)]
                yield f"  {name}: {', '.join(f'{ratio:.2f}' for ratio in ratios)}"
