"""Decides where tasks run, and feeds them there so that their results come back in order."""

from __future__ import annotations

import math
import os
import resource
import sys
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distrel_workers import (
    Call,
    Cluster,
    Handshake,
    InProcess,
    LocalRay,
    Pool,
    Threads,
    WorkerError,
    callers_ray,
    cores,
    join_cluster,
)

from ..flow.idle_cores import idle_cores
from ..flow.jit import compilations
from ..flow.kernel_cache import cache
from ..model.errors import DistrelError
from ..model.loading import lazy, seconds_loading
from ..model.options import Options
from ..model.version import code_version
from .ahead import Ahead

_GRACE_SECONDS = 0.7  # past the time limit, for the task under way: short runs must each get somewhere
_POLL_SECONDS = 0.1  # how soon a request to stop is noticed
_BATCH_SECONDS = 0.1  # calls share a Ray task up to this, which dwarfs its millisecond of overhead
_BATCHES_PER_SLOT = 4  # in a short round, so that the workers finish it together
_QUEUED_PER_SLOT = 8  # results are merged in order, so workers need a queue to get past a slow task
_MOST_THREADS = 8  # Python's own share of a task, under its lock, would hold back any more
_SHORT_ROUND = 0.01  # seconds, which do not repay copying a problem for other threads
_BRIEF_TASK = 0.05  # seconds: a stop can wait for that, and a thread of its own would add up to a millisecond
_ASKED_RUN, _LONG_RUN, _ENOUGH_LEFT = 2.5, 10, 15
"""Seconds. Ray's start takes several from the cores, so if none is idle a run must first last a while: less if workers
were asked for. If they were not, there must be time left too."""
_A_GIGABYTE, _SMALL_PROCESS = 150, 0.4  # seconds more, for the memory that this process has beyond so many gigabytes
_POLLS_TO_LOAD = 15  # a worker that holds a kernel's lock for longer is compiling
_WITHOUT_RAY = "Going on without it; a cluster can still be joined with --address."
_COMPILING = "Compiling the kernels that this study needs."
_HOSTS_COMPILING = (
    "The hosts are compiling kernels, side by side. That time is not counted, and `distrel warm` spares it."
)
_NOT_JOINING = "Warning: RAY_ADDRESS is not used, since `workers` asks for this machine. Give --address to join."

_quick_kinds: set[Hashable] = set()
"""Of tasks whose last brief one ended within a poll, so that their kernels are compiled and their costs not far off."""


def _handshake() -> Handshake:
    return Handshake(code_version.__module__, code_version(), f"{__package__}.execute")


def _warm_up(_: None) -> None:
    for module in ("runs.runner", "methods.sampling.search"):
        lazy(f"{__package__.rpartition('.')[0]}.{module}")


class Dispatcher:
    """Serves a run or a whole sweep. `clock` leaves out waiting for Ray and loading kernels.

    On one machine, tasks run in threads until a local Ray is ready to take over.
    """

    def __init__(self, options: Options, say: Callable[[str], None] = lambda text: None) -> None:
        self.options, self.say = options, say
        self.alone = InProcess()
        self.pool: Pool = self.alone
        self.pools: list[Pool] = [self.alone]
        self.starting: LocalRay | None = None
        self.ahead: Ahead | None = None
        self.batches = 0
        self.paused = 0.0
        self.announced = self.is_waiting = self.hosts_announced = False
        self.events: list[str] = []  # that befell a cluster's hosts
        self.ray_due = math.inf  # by the clock
        self.workers = options.workers if isinstance(options.workers, int) else cores()
        self.threads = min(max(self.workers, 1), cores(), _MOST_THREADS)

    def _use(self, pool: Pool) -> None:
        self.pool = pool
        if pool not in self.pools:
            self.pools.append(pool)

    def _note(self, event: str) -> None:
        self.events.append(event)
        self.say(event)

    def _connect(self) -> None:
        options = self.options
        most = options.workers if isinstance(options.workers, int) else None
        address = options.address or (os.environ.get("RAY_ADDRESS") if options.workers is None else None)
        with self._waiting_for_ray():
            if pool := callers_ray(_handshake(), most, self._note):
                self._use(pool)
            elif address and address != "local":
                self.say(f"Joining the Ray cluster at {address}.")
                self._use(join_cluster(address, _handshake(), most, self._note))
        if self.pool.remote:
            return
        threads = self.threads
        self._use(Threads(threads) if threads > 1 else self.alone)
        if address:
            self._start_local()
            with self._waiting_for_ray():
                while self.starting:
                    self._take_over(_POLL_SECONDS)
        elif options.workers is not None:
            self.ray_due = self.clock() + _ASKED_RUN * (threads >= cores())
        elif cores() > 1:
            self.ray_due = self.clock() + (_LONG_RUN if threads >= cores() else _ASKED_RUN)

    @contextmanager
    def announcing(self) -> Iterator[None]:
        """Say so if a kernel has to be compiled in this process, or if their cache cannot be used."""
        outer = compilations.announce, compilations.warn
        if outer == (None, None):  # a sweep's scenario that runs in this process leaves the talking to the sweep
            compilations.announce, compilations.warn = self._announce, self.say
        try:
            yield
        finally:
            compilations.pass_on_warning()
            compilations.announce, compilations.warn = outer

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold the pool that the options ask for."""
        before = idle_cores.set(self.threads)
        try:
            if self.options.workers is not None and not self.options.address and os.environ.get("RAY_ADDRESS"):
                self.say(_NOT_JOINING)
            if self.options.workers != 0:
                self._connect()
            with self.announcing():
                yield
        finally:
            idle_cores.reset(before)
            for pool in self.pools:
                pool.close()
            self.pool, self.pools, self.starting, self.ray_due = self.alone, [self.alone], None, math.inf

    def clock(self) -> float:
        return time.perf_counter() - seconds_loading() - self.paused

    def _announce(self) -> None:
        if not self.announced:
            self.announced = True
            self.say(_COMPILING + ("" if cache.has_failed else " This happens once."))

    @contextmanager
    def _waiting_for_ray(self) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        except WorkerError as error:
            raise DistrelError(str(error)) from error
        finally:
            self.paused += time.perf_counter() - started

    def _start_local(self) -> None:
        self.ray_due, variables = math.inf, {"DISTREL_CACHE_DIR": str(cache.root)} if cache.root else {}
        try:
            self.starting = LocalRay(self.workers, _handshake(), variables, Call(_warm_up, None, ()))
        except (WorkerError, OSError) as error:
            self.say(f"{error} {_WITHOUT_RAY}")
            return
        self.pools.append(self.starting)
        self.say(f"Starting a local Ray with {self.workers} worker{'s' * (self.workers != 1)}.")

    def _take_over(self, timeout: float = 0.0) -> None:
        """Send the tasks to the local Ray from now on, if it is ready."""
        try:
            if self.starting and self.starting.is_ready(timeout):
                self.pool, self.starting = self.starting, None
        except WorkerError as error:
            self.starting = None
            self.say(f"Warning: {error} {_WITHOUT_RAY}")

    def _is_ray_worthwhile(self, now: float, deadline: float) -> bool:
        """Threads share a large study, but each of Ray's workers must first be sent a copy."""
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
        later = _A_GIGABYTE * max(gigabytes - _SMALL_PROCESS, 0) if self.threads >= cores() else 0.0
        return now >= self.ray_due + later and deadline - now > _ENOUGH_LEFT + later

    def _pool_for(self, costs: Sequence[float], deadline: float) -> Pool:
        now = self.clock()
        if now >= self.ray_due and (self.options.workers is not None or self._is_ray_worthwhile(now, deadline)):
            self._start_local()
        self._take_over()
        is_short = len(costs) == 1 or sum(costs[:1000]) < _SHORT_ROUND
        return self.alone if is_short and not self.pool.remote else self.pool

    def _wait(self, pool: Pool, ticket: Any, stopping: Callable[[], bool]) -> list[Any] | None:
        slow = 0
        while not stopping():
            started = time.perf_counter()
            results = pool.collect(ticket, _POLL_SECONDS)
            if results is not None:
                return results
            if not pool.slots() and not self.is_waiting:
                self.say("The cluster has no CPUs. Waiting for a worker node to join; Ctrl-C stops with valid bounds.")
            self.is_waiting = not pool.slots()
            if isinstance(pool, Cluster) and pool.is_preparing(ticket):
                self.paused += time.perf_counter() - started
                if not self.hosts_announced:
                    self.hosts_announced = True
                    self.say(_HOSTS_COMPILING)
            elif isinstance(pool, LocalRay) and cache.is_loading_elsewhere():
                self.paused += time.perf_counter() - started
                slow += 1
                if slow > _POLLS_TO_LOAD:
                    self._announce()
        return None

    def _run_brief(self, call: Call, kind: Hashable, stopping: Callable[[], bool]) -> list[Any] | None:
        started = time.perf_counter()
        if kind in _quick_kinds:
            results: list[Any] | None = [call.run()]
        else:
            results = self._wait(self.alone, self.alone.submit([call]), stopping)
        if results is not None and time.perf_counter() - started < _POLL_SECONDS:
            _quick_kinds.add(kind)
        else:
            _quick_kinds.discard(kind)
        if results is None:
            self.alone.close()
        return results

    def plan_ahead(self, upcoming: Callable[[], Iterable[Call]]) -> None:
        """On a cluster, start calls that a later round will ask for, unless some are waiting for theirs."""
        if self.ahead and (self.ahead.is_reached or not self.ahead.tickets):
            self.drop_ahead()
        if not self.ahead and isinstance(self.pool, Cluster):
            self.ahead = Ahead(self.pool, upcoming())

    def drop_ahead(self) -> None:
        if self.ahead:
            self.ahead.drop()
        self.ahead = None

    def _submit(self, pool: Pool, calls: list[Call]) -> Any:
        return (self.ahead and len(calls) == 1 and self.ahead.claim(calls[0])) or pool.submit(calls)

    def run(
        self,
        costs: Sequence[float],
        call: Callable[[int], Call],
        asked: Callable[[], bool],
        deadline: float,
        kind: Hashable = None,
    ) -> Iterator[Any]:
        """Yield the result of `call(i)` for each cost in turn, until `asked()` or the deadline.

        The caller may add to `costs` as the results come. Small calls share a task. `kind` names the code that they
        run, and lets brief ones run in the caller's thread.
        """
        tickets: deque[tuple[Pool, Any]] = deque()
        sent, total = 0, sum(costs)

        def stopping() -> bool:
            return asked() or self.clock() > deadline + _GRACE_SECONDS

        try:
            while (sent < len(costs) or tickets) and not asked() and self.clock() < deadline:
                pool = self._pool_for(costs, deadline)
                slots, is_shared = max(pool.slots(), 1), pool is not self.alone
                if not is_shared and not tickets and kind and costs[sent] < _BRIEF_TASK:
                    if (results := self._run_brief(call(sent), kind, stopping)) is None:
                        return
                    sent += 1
                    yield from results
                    continue
                # Ray and the threads have the same cores, so the threads' queue drains before Ray's fills.
                queued = slots if tickets and tickets[0][0] is not pool else _QUEUED_PER_SLOT * slots
                while sent < len(costs) and len(tickets) < (queued if is_shared else 1):
                    end = sent + 1
                    room = min(_BATCH_SECONDS, total / (_BATCHES_PER_SLOT * slots)) * is_shared - costs[sent]
                    while end < len(costs) and costs[end] < room:
                        end, room = end + 1, room - costs[end]
                    tickets.append((pool, self._submit(pool, [call(index) for index in range(sent, end)])))
                    sent = end
                results = self._wait(*tickets[0], stopping)
                if results is None:
                    return
                self.batches += tickets.popleft()[0].remote
                yield from results
        finally:
            for pool, ticket in tickets:
                pool.drop(ticket)
