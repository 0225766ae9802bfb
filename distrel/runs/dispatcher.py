"""Decides where tasks run, and feeds them there so that their results come back in order."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distrel_workers import (
    Call,
    Handshake,
    InProcess,
    NoLocalRay,
    Pool,
    WorkerError,
    callers_ray,
    cores,
    join_cluster,
    start_local,
)

from ..flow.jit import cache_root, compilations, loading_elsewhere
from ..model.errors import DistrelError
from ..model.loading import seconds_loading
from ..model.options import Options
from ..model.version import code_version

_GRACE_SECONDS = 0.7  # past the time limit, for the task under way: short runs must each get somewhere
_POLL_SECONDS = 0.1  # how soon a request to stop is noticed
_BATCH_SECONDS = 0.1  # calls share a Ray task up to this, which dwarfs its millisecond of overhead
_BATCHES_PER_SLOT = 4  # in a short round, so that the workers finish it together
_QUEUED_PER_SLOT = 6  # results are merged in order, so workers need a queue to get past a slow task
_LONG_RUN, _SHORT_RUN, _LONG_ROUND, _ENOUGH_LEFT = 10, 2, 6, 15
"""Seconds. Ray takes about 4 to start, so a long run, or a short one facing a long round, must have time left."""
_POLLS_TO_LOAD = 15  # a worker that holds a kernel's lock for longer is compiling
_COMPILING = "Compiling the kernels that this study needs. This happens once."


def _handshake() -> Handshake:
    return Handshake(code_version.__module__, code_version())


class Dispatcher:
    """One pool for a run or a whole sweep. `clock` leaves out starting Ray and loading kernels."""

    def __init__(self, options: Options, say: Callable[[str], None] = lambda text: None) -> None:
        self.options, self.say = options, say
        self.pool: Pool = InProcess()
        self.batches = 0
        self.paused = 0.0
        self.announced = self.is_waiting = False
        self.began = self.clock()
        self.may_grow = options.workers is None and cores() > 1

    def _connect(self) -> None:
        options = self.options
        most = options.workers if isinstance(options.workers, int) else None
        address = options.address or (os.environ.get("RAY_ADDRESS") if options.workers is None else None)
        with self._starting():
            if pool := callers_ray(_handshake(), most):
                self.pool = pool
            elif address and address != "local":
                self.say(f"Joining the Ray cluster at {address}.")
                self.pool = join_cluster(address, _handshake(), most)
        if not self.pool.remote and (options.workers is not None or address):
            self._start_local(most or cores())

    @contextmanager
    def announcing(self) -> Iterator[None]:
        """Say so if a kernel has to be compiled in this process."""
        outer, compilations.announce = compilations.announce, self._announce
        try:
            yield
        finally:
            compilations.announce = outer

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold the pool that the options ask for."""
        try:
            if self.options.workers != 0:
                self._connect()
            with self.announcing():
                yield
        finally:
            self.pool.close()
            self.pool = InProcess()

    def clock(self) -> float:
        return time.perf_counter() - seconds_loading() - self.paused

    def _announce(self) -> None:
        if not self.announced:
            self.announced = True
            self.say(_COMPILING)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        except WorkerError as error:
            raise DistrelError(str(error)) from error
        finally:
            self.paused += time.perf_counter() - started

    def _start_local(self, workers: int) -> None:
        self.say(f"Starting a local Ray with {workers} worker{'s' * (workers != 1)}.")
        self.may_grow = False
        with self._starting():
            try:
                self.pool = start_local(workers, _handshake(), {"DISTREL_CACHE_DIR": str(cache_root())})
            except NoLocalRay as error:
                self.say(f"{error} Going on in this process alone; a cluster can still be joined with --address.")

    def _grow_if_worthwhile(self, costs: Sequence[float], seconds_left: float) -> None:
        """Ray takes seconds to start, so it must have a good deal more than that to share out."""
        spent = self.clock() - self.began
        worthwhile = spent > _LONG_RUN or (spent > _SHORT_RUN and sum(costs) > _LONG_ROUND)
        if self.may_grow and not self.pool.remote and len(costs) > 1 and seconds_left > _ENOUGH_LEFT and worthwhile:
            self._start_local(cores())

    def _wait(self, ticket: Any, stopping: Callable[[], bool]) -> list[Any] | None:
        slow = 0
        while not stopping():
            started = time.perf_counter()
            results = self.pool.collect(ticket, _POLL_SECONDS)
            if results is not None:
                return results
            if not self.pool.slots() and not self.is_waiting:
                self.say("The cluster has no CPUs. Waiting for a worker node to join; Ctrl-C stops with valid bounds.")
            self.is_waiting = not self.pool.slots()
            if self.pool.remote and loading_elsewhere():
                self.paused += time.perf_counter() - started
                slow += 1
                if slow > _POLLS_TO_LOAD:
                    self._announce()
        return None

    def run(
        self, costs: Sequence[float], call: Callable[[int], Call], asked: Callable[[], bool], deadline: float
    ) -> Iterator[Any]:
        """Yield the result of `call(i)` for each cost in turn, until `asked()` or the deadline.

        Small calls share a task.
        """
        tickets: deque[Any] = deque()
        sent, total = 0, sum(costs)
        while (sent < len(costs) or tickets) and not asked() and self.clock() < deadline:
            if not tickets:
                self._grow_if_worthwhile(costs[sent : sent + 1000], deadline - self.clock())
            pool = self.pool
            slots = max(pool.slots(), 1)
            while sent < len(costs) and len(tickets) < (_QUEUED_PER_SLOT * slots if pool.remote else 1):
                end, room = (
                    sent + 1,
                    min(_BATCH_SECONDS, total / (_BATCHES_PER_SLOT * slots)) * pool.remote - costs[sent],
                )
                while end < len(costs) and costs[end] < room:
                    end, room = end + 1, room - costs[end]
                tickets.append(pool.submit([call(index) for index in range(sent, end)]))
                sent = end
            results = self._wait(tickets[0], lambda: asked() or self.clock() > deadline + _GRACE_SECONDS)
            if results is None:
                return
            tickets.popleft()
            self.batches += pool.remote
            yield from results
