"""Guaranteed bounds with storage, and the dispatch with foresight."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import distrel

from .measure import run
from .regions import write_regions
from .small_areas import exact_means, small_area
from .systems import Document, config, rts_year

_PEAK, _SYSTEMS = 8550, 2000
_REPAIR_HOURS = {12: 60, 20: 50, 50: 20, 76: 40, 100: 50, 155: 40, 197: 50, 350: 100, 400: 150}  # by size, as published
CASES = {  # the share of the peak, the hours, the load's scale, solar's share of the peak, and the repair hours
    "2%, 4 h": (0.02, 4, 1.111, 0, None),
    "10%, 4 h": (0.1, 4, 1.170, 0, None),
    "10%, 4 h, with solar": (0.1, 4, 1.310, 0.3, None),
    "the same, repairs in 24 h": (0.1, 4, 1.310, 0.3, 24),
    "20%, 4 h, with solar": (0.2, 4, 1.448, 0.5, None),
    "10%, 10 h": (0.1, 10, 1.205, 0, None),
}


def with_battery(share: float, hours: float, scale: float, solar: float, repair_hours: float | None) -> Document:
    """RTS-96's units as one area, with RTS-79's load."""
    units = [
        {"capacity": float(unit.capacity.top), "count": unit.count, "outage_rate": unit.outage_rate}
        | {"repair_hours": repair_hours or _REPAIR_HOURS[unit.capacity.top]}
        for node in distrel.load_study(config("rts96")).network.nodes
        for unit in node.units
    ]
    day, hour = np.divmod(np.arange(8736), 24)
    sun = np.maximum(0.7 * np.cos(2 * np.pi * (hour - 13) / 24) + 0.2 - 0.1 * np.cos(2 * np.pi * day / 364), 0)
    power = round(share * _PEAK * scale)
    node = {
        "id": "all",
        "demand": round(_PEAK * scale),
        "units": [*units, {"capacity": round(solar * _PEAK * scale), "profile": "sun"}],
        "storage": [{"power": power, "energy": power * hours, "charge_efficiency": 0.85}],
    }
    series = {"factor": rts_year(), "sun": sun.round(3).tolist()}
    return {"unit": "MW", "network": {"nodes": [node]}, "load_profile": {"series": series}}


def _ends(metric: dict) -> str:
    return f"{metric['lower']:.4g} to {metric['upper']:.4g}"


def bounds(settings: Namespace) -> Iterator[str]:
    """`--guaranteed` for RTS-96 as one area with a battery, on one core, beside a sample."""
    for title, case in CASES.items():
        study = with_battery(*case)
        sure = run(study, "--workers 0 --guaranteed --time-limit 10", 1)
        sampled = run(study, "--workers 0 --method chronological", 1).result["metrics"]
        hours, energy = (sure.result["metrics"][name] for name in ("lole", "eue"))
        width = (energy["upper"] - energy["lower"]) / (energy["upper"] + energy["lower"])
        yield (
            f"{title}: eue {_ends(energy)}, ±{100 * width:.1f}%, sampled {sampled['eue']['value']:.4g}; "
            f"lole {_ends(hours)}, sampled {sampled['lole']['value']:.3g}; {sure}."
        )


def false_bounds(seed: int) -> tuple[int, int]:
    """Return how many of a small study's bounds are false, after any task of its run, and how many there are."""
    study, seen = small_area(seed), []
    result = distrel.solve(study, workers=0, guaranteed=True, rtol=1e-4, progress=lambda now: seen.append(now.metrics))
    pairs = [(own[name], truth) for name, truth in exact_means(study).items() for own in (*seen, result.metrics)]
    return sum(not own.lower * (1 - 1e-12) <= truth <= own.upper * (1 + 1e-12) for own, truth in pairs), len(pairs)


def small_systems(settings: Namespace) -> Iterator[str]:
    """The bounds of 2,000 small systems with storage, after each task, against every history."""
    false, count = np.sum([false_bounds(seed) for seed in range(_SYSTEMS)], axis=0)
    yield f"{false} of {count:,} bounds are false."


def foresight(settings: Namespace) -> Iterator[str]:
    """20 regions with batteries to ±1% on one core, with perfect foresight and without."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.pras")
        write_regions(path, "20 73 1 1.154")
        runs = [
            run({"network": {"pras": str(path)}, "foresight": own}, "--workers 0", 1) for own in ("none", "perfect")
        ]
    for title, own in zip(("Without", "With"), runs, strict=True):
        yield f"{title}: " + "{:.4g} to {:.4g} MWh".format(*own.result["metrics"]["eue"]["ci95"]) + f"; {own}."
    yield f"Foresight takes {runs[1].solving / runs[0].solving:.1f} times as long."
