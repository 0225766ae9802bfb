"""Standard error carries remarks and progress, live on a terminal and as plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ..model.errors import printable
from ..model.metric import targeted
from ..model.phrases import brief, metric_rows
from ..model.result import Progress, Work

_LIVE_SECONDS = 0.1
_SILENT_SECONDS = 1.5  # longer, and a user wonders whether it hangs
_WATCHED_SECONDS = 600  # after this, lines go to a log that nobody watches, and thin out


def safe_lines(text: str) -> str:
    return printable(text, keep="\n")


def show(text: str) -> None:
    print(safe_lines(text), flush=True)


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        indent + "   ".join(f"{cell:{width}}" for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


def work_done(work: Work) -> str:
    counts = {
        "interval": work.intervals,
        "state": work.states,
        "group": work.groups,
        "cut": work.cuts,
        "sample": work.samples,
        "Ray task": work.ray_tasks,
    }
    done = (f"{count:,} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
    return ", ".join([f"{work.seconds:.2f} s", *done])


def _line(progress: Progress) -> str:
    return "; ".join(
        [work_done(progress.work), *(f"{name} {brief(m)}" for name, m in targeted(progress.metrics).items())]
    )


class Display:
    def __init__(self, doing: str = "Reading") -> None:
        self.unit, self.doing = "", doing
        self.live: Any = None
        self.interactive = sys.stderr.isatty()
        self.due = _LIVE_SECONDS if self.interactive else 1.0
        self.started = self.spoken = time.monotonic()
        self.latest: Progress | None = None

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Ray prints news of dead workers to standard output, which must hold the result alone."""
        over = threading.Event()
        heart = threading.Thread(target=self._beat, args=(over,), daemon=True)
        heart.start()
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            over.set()
            heart.join()
            if self.live:
                self.live.stop()

    def _beat(self, over: threading.Event) -> None:
        """Say what is going on whenever nothing else has for a while. A live display has its spinner for that."""
        while not over.wait(_LIVE_SECONDS) and not self.live:
            now = time.monotonic()
            if now - self.spoken > max(_SILENT_SECONDS, (now - self.started - _WATCHED_SECONDS) / 10):
                self.say(_line(self.latest) if self.latest else f"{self.doing}... {now - self.started:.0f} s")

    def say(self, text: str) -> None:
        self.spoken = time.monotonic()
        if self.live:
            self.live.console.print(safe_lines(text), markup=False, emoji=False, highlight=False)
        else:
            print(safe_lines(text), file=sys.stderr, flush=True)

    def progress(self, progress: Progress) -> None:
        self.latest, seconds = progress, progress.work.seconds
        if seconds < self.due:
            return
        self.due = seconds + _LIVE_SECONDS if self.interactive else math.inf  # further lines come with the beat
        if not self.interactive:
            self.say(_line(progress))
            return
        from rich.console import Console, Group
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        if self.live is None:
            self.spinner = Spinner("dots")
            self.live = Live(console=Console(stderr=True), transient=True, refresh_per_second=8, redirect_stdout=False)
            self.live.start()
        self.spinner.update(text=Text(f"{work_done(progress.work)}. Ctrl-C stops with valid bounds.", "dim"))
        unknown = [name for name, metric in progress.metrics.items() if not metric.is_known]
        rows = metric_rows(progress.metrics, self.unit, hours=progress.hours, unknown=unknown)
        self.live.update(Group(Text(safe_lines(aligned(rows))), self.spinner))
