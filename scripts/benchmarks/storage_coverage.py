"""How often the intervals of studies with storage hold the means of a long run of plain years."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import distrel
from distrel.judges.dispatch.histories import HistoryJudge
from distrel.judges.dispatch.kernels.record import UNMET
from distrel.methods.chronological.timeline import YEAR, Timeline
from distrel.methods.chronological.windows import by_window, new_windows
from distrel.systems.arrays import States
from distrel.systems.systems import Systems

from .systems import Document

_HOURS, _PLAIN_YEARS, _A_BATCH = 24 * 56, 2_000_000, 20_000


def three_regions(has_reservoirs: bool) -> Document:
    """Eight weeks with an evening peak. With reservoirs, the wind fails for all of the sixth week."""
    random, hour = np.random.default_rng(1), np.arange(_HOURS)
    load = (0.72 + 0.18 * np.cos((hour - 18) * np.pi / 12)) * np.repeat(random.uniform(0.85, 1.1, _HOURS // 24), 24)
    wind = np.repeat(random.uniform(0.2, 0.9, _HOURS // 6), 6)
    store = {"power": 90, "energy": 270, "charge_efficiency": 0.85, "outage_rate": 0.03, "repair_hours": 24}
    if has_reservoirs:
        wind[5 * 168 : 6 * 168] = 0.02
        store = {"power": 150, "energy": 1500, "charge_power": 0, "inflow": 6, "initial": 0.6}
    units = [
        {"capacity": 100, "count": 6, "outage_rate": 0.06, "repair_hours": 40},
        {"capacity": 300, "outage_rate": 0.05, "repair_hours": 100},
        {"capacity": 400, "profile": "wind"},
    ]
    nodes = [{"id": name, "demand": 900, "profile": "load", "units": units, "storage": [store]} for name in "abc"]
    lines = [{"from": a, "to": b, "capacity": 120, "outage_rate": 0.01, "repair_hours": 10} for a, b in ("ab", "bc")]
    series = {"load": load.round(3).tolist(), "wind": wind.round(3).tolist()}
    return {"network": {"nodes": nodes, "lines": lines}, "load_profile": {"series": series}}


def _plain_years(has_reservoirs: bool, seed: int) -> np.ndarray:
    """Return the hours and the energy that each of a batch of unweighted years loses."""
    study, none = distrel.load_study(three_regions(has_reservoirs)), np.zeros(0, np.int64)
    timeline, judge = Timeline(study.load_profile), HistoryJudge(Systems([study], histories=True), True, False)
    states = States(np.zeros(1, np.int64), np.zeros(0, np.int32), none, none, np.zeros(0))
    windows = new_windows(timeline, YEAR, np.zeros(_A_BATCH, np.int64), states, none, np.random.default_rng(seed))
    return by_window(timeline, windows, judge.walk(states, windows, 0), UNMET)


def _intervals(has_reservoirs: bool, seeds: range) -> list[list[tuple[float, float]]]:
    study = distrel.load_study(three_regions(has_reservoirs))
    results = (distrel.solve(study, seed=seed, rtol=0.03, workers=0) for seed in seeds)
    return [[result[name].likely for name in ("lole", "eue", "eue_p95")] for result in results]


def coverage(settings: Namespace) -> Iterator[str]:
    """Of 200 seeds, how many intervals at ±3% hold both means of two million plain years, and their percentile."""
    with ProcessPoolExecutor() as pool:
        for title, has_reservoirs in (("Batteries", False), ("Reservoirs and a week's lull", True)):
            years = np.hstack([*pool.map(partial(_plain_years, has_reservoirs), range(_PLAIN_YEARS // _A_BATCH))])
            truth = np.append(years.mean(axis=1), np.quantile(years[1], 0.95))
            error = (1.96 * years.std(axis=1) / years.mean(axis=1)).max() / _PLAIN_YEARS**0.5
            shares = pool.map(partial(_intervals, has_reservoirs), [range(first, 200, 4) for first in range(4)])
            low, high = np.moveaxis([seed for share in shares for seed in share], 2, 0)
            holds = (low <= truth) & (truth <= high)
            if (covered := holds[:, :2].all(axis=1).sum()) < 186:
                raise SystemExit(f"WRONG ANSWER for {title}: only {covered} of 200 intervals cover.")
            bias = ((low + high) / 2).mean(axis=0)[:2] / truth[:2] - 1
            yield (
                f"{title}: {covered} hold {truth[0]:.4g} h and {truth[1]:.4g} MWh, known to ±{error:.2%}. "
                f"Their middles are off by {bias[0]:+.2%} and {bias[1]:+.2%} on average. "
                f"{holds[:, 2].sum()} hold the percentile."
            )
