"""Compiles every kernel ahead of time, by solving a small study of each kind."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from distrel_workers import Call, Cluster, WorkerError, cores

from ..flow.kernel_cache import cache
from ..formats.study.file import parse_study
from ..model.errors import DistrelError
from ..model.options import Options
from .dispatcher import Dispatcher
from .runner import Run

_ALLOWANCE = 3.0  # seconds of a study's tasks, by which it has called all its kernels
_MOST_PROCESSES = 8  # each takes half a gigabyte while it compiles


def _ring(nodes: int, units: int, rate: float = 0.02) -> dict[str, Any]:
    failing = {"outage_rate": rate, "repair_hours": 10}
    own = [{"capacity": 10 + number, **failing} for number in range(units)]
    peak = sum(unit["capacity"] for unit in own) * (0.85 if units > 1 else 0.5)
    line = {"capacity": round(peak * (0.2 if units > 1 else 1.1)), "reactance": 0.1, **failing}
    return {
        "nodes": [{"id": number, "demand": round(peak) - number % 3, "units": own} for number in range(nodes)],
        "lines": [{"from": number, "to": (number + 1) % nodes, **line} for number in range(nodes)],
    }


def _studies() -> list[dict[str, Any]]:
    """Those that take longest to compile come first."""
    day, small = [0.7, 0.8, 0.9, 1, 0.95, 0.75], _ring(3, 1)
    stored = {**small, "nodes": [{**node, "storage": [{"power": 2, "energy": 4}]} for node in small["nodes"]]}
    growing = {
        **small,
        "nodes": [{"id": n["id"], "units": n["units"], "demand_curve": {0: 1, 9: 9}} for n in small["nodes"]],
    }
    meshed = _ring(20, 12)
    meshed["lines"] += [{"from": node, "to": (node + far) % 20, "capacity": 5} for node in range(20) for far in (3, 7)]
    large = _ring(2000, 1, 0.0)
    large["lines"][0]["outage_rate"] = large["nodes"][0]["units"][0]["outage_rate"] = 0.001
    return [
        {"network": stored, "load_profile": day, "run": {"operation": True, "rtol": 0.3}},
        {"network": _ring(4, 1), "flow_model": "dc", "run": {"critical": True}},
        {"network": stored, "load_profile": day, "flow_model": "dc", "run": {"rtol": 0.3}},
        {"network": large, "flow_model": "dc", "run": {"method": "sample", "rtol": 0.5}},
        {"network": _ring(12, 1, 0.001), "run": {"method": "groups", "critical": True}},
        {"network": _ring(12, 1, 0.001), "load_profile": day, "run": {"method": "groups"}},
        {"network": _ring(40, 1, 0.02), "load_scale": 0.5, "run": {"method": "sample"}},
        {"network": _ring(4, 12), "load_profile": day * 40, "run": {"method": "zones", "critical": True}},
        {"network": meshed, "load_profile": day},
        {"network": stored, "load_profile": day, "copper_plate": True, "run": {"guaranteed": True}},
        {"network": small, "run": {"method": "states"}},
        {"network": growing, "analysis": "critical_time"},
        {"network": {**small, "source": 0, "sink": 1}, "analysis": "max_flow"},
    ]


def warm_study(_: None, number: int) -> None:
    study = parse_study(_studies()[number], Path())
    Run(study, Dispatcher(replace(study.run, workers=0))).drive(threading.Event(), allowance=_ALLOWANCE)


def _warm_in_a_process(number: int) -> None:
    """Python compiles one kernel at a time, whatever its threads."""
    program = f"from {__name__} import warm_study; warm_study(None, {number})"
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, env=os.environ | paths)
    if done.returncode:
        raise DistrelError(f"a kernel could not be compiled: {done.stderr.strip().rpartition(os.linesep)[2]}")


def warm(address: str | None, say: Callable[[str], None]) -> None:
    """Fill this machine's cache of kernels, and with an `address` that of each of a cluster's hosts too."""
    if cache.root is None or cache.has_failed:
        raise DistrelError(
            "the cache of compiled kernels cannot be written. Set DISTREL_CACHE_DIR to a folder that can."
        )
    numbers, dispatcher = (
        range(len(_studies())),
        Dispatcher(Options(address=address, workers=None if address else 0), say),
    )
    with dispatcher.working(), ThreadPoolExecutor(min(cores(), _MOST_PROCESSES)) as threads:
        cluster = dispatcher.pool if isinstance(dispatcher.pool, Cluster) else None
        tickets = cluster.on_every_host([Call(warm_study, None, (number,)) for number in numbers]) if cluster else {}
        for _ in threads.map(_warm_in_a_process, numbers):
            pass
        say(f"The kernels are compiled, in {cache.root}.")
        try:
            for host, own in tickets.items():
                for ticket in own:
                    while cluster and ticket.copies and cluster.collect(ticket, 1.0) is None:
                        pass
                is_done = all(cluster and ticket.answer and cluster.collect(ticket, 0) for ticket in own)
                say(f"The host {host} has compiled its own." if is_done else f"The host {host} has not.")
        except WorkerError as error:
            raise DistrelError(str(error)) from error
