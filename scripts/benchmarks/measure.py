"""Runs distrel as a user would, and checks its answers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .systems import KNOWN, Document

# A child's peak memory starts from its parent's, so the parent must be a small process.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(os.waitstatus_to_exitcode(status), time.perf_counter() - started, usage.ru_maxrss, file=sys.stderr)
"""


@dataclass
class Measured:
    result: dict[str, Any]
    solving: float
    process: float
    megabytes: float  # the peak of the largest process

    def gap(self, name: str) -> float:
        return self.result["metrics"][name]["upper"] - self.result["metrics"][name]["lower"]

    def __str__(self) -> str:
        return f"{self.solving:.3g} s solving, {self.process:.3g} s as a process, {self.megabytes:.0f} MB"


def command(*words: object, environment: Mapping[str, str] | None = None) -> tuple[str, float, float]:
    """Standard output, wall time and peak memory."""
    arguments = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-P", "-m", "distrel", *map(str, words)]
    done = subprocess.run(arguments, capture_output=True, text=True, env={**os.environ, **(environment or {})})
    status, seconds, peak = map(float, done.stderr.splitlines()[-1].split())
    if status not in (0, 3):
        raise SystemExit(done.stderr)
    return done.stdout, seconds, peak / (2**20 if sys.platform == "darwin" else 1024)


def check(result: dict[str, Any], known: str) -> None:
    """Guaranteed bounds must meet the known range. So must a 95% interval, at twice its width."""
    for name, (low, high) in KNOWN[known].items():
        metric = result["metrics"][name]
        ends = metric["lower"], metric["upper"]
        likely = [2 * end - metric["value"] for end in metric["ci95"]] if metric["ci95"] else ends
        if max(ends[0], likely[0]) > high or min(ends[1], likely[1]) < low:
            raise SystemExit(f"WRONG ANSWER for {known}: {name} is {metric}, but lies in [{low}, {high}].")


def run(
    study: Document, flags: str, runs: int, known: str | None = None, environment: Mapping[str, str] | None = None
) -> Measured:
    """Medians over fresh processes."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.json")
        path.write_text(json.dumps(study))
        for number in range(runs):
            out = Path(folder, str(number))
            text, seconds, megabytes = command(
                "run", path, "--out", out, "--json", *flags.split(), environment=environment
            )
            result = json.loads(text)
            found.append((result["work"]["seconds"], seconds, megabytes))
            if known:
                check(result, known)
    return Measured(result, *(statistics.median(column) for column in zip(*found, strict=True)))
