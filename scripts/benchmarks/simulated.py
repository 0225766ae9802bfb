"""Simulated hosts for the real scheduler. Time passes as the tasks and the driver's own work would make it."""

import heapq
import itertools
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from distrel_workers import Call
from distrel_workers.cluster import Copy
from distrel_workers.parcels import Answer

_SENDING, _LATENCY, _BYTES_A_SECOND = 5e-4, 2e-3, 1e9  # seconds of the driver, and each way; and of its network


class Shared(NamedTuple):
    """What a task's shared object costs, beside the task."""

    number: int = 0
    size: int = 0
    first_use: float = 0.0  # seconds, in each worker
    parts: tuple["Shared", ...] = ()  # that other shared objects may hold too


@dataclass
class SimulatedHost:
    cpus: int
    slowness: float = 1.0
    joins: float = 0.0
    leaves: float = math.inf  # the list of hosts. What it was sent still comes back.
    cut_off: tuple[float, float] = (math.inf, math.inf)  # from when and until when nothing gets through
    compiling: float = 0.0  # seconds, before its first task
    free_at: list[float] = field(default_factory=list)  # by CPU
    known: set[tuple[int, int]] = field(default_factory=set)  # a CPU, or -1 for the host, and a shared object
    ready_at: float = math.inf
    tasks: int = 0


class Simulated:
    """A call's `shared` is a `Shared`, and its arguments are its seconds and its result."""

    def __init__(self, hosts: Sequence[SimulatedHost]) -> None:
        self.all, self.time, self.network_free_at = {str(n): host for n, host in enumerate(hosts)}, 0.0, 0.0
        self.coming: list[tuple[float, int, Copy, Answer]] = []
        self.numbers, self.listed = itertools.count(), dict[str, tuple[str, int]]()
        self.first_leaving = min(host.leaves for host in hosts)
        for host in hosts:
            host.free_at = [0.0] * host.cpus

    def now(self) -> float:
        return self.time

    def hosts(self) -> dict[str, tuple[str, int]]:
        if len(self.listed) < len(self.all) or self.time >= self.first_leaving:
            present = {key: host for key, host in self.all.items() if host.joins <= self.time < host.leaves}
            joined = {key: (f"w{key}", host.cpus) for key, host in present.items()}
            self.listed = self.listed if joined == self.listed else joined
        return self.listed

    def pack(self, calls: Sequence[Call]) -> Sequence[Call]:
        return calls

    def _run(self, host: SimulatedHost, calls: Sequence[Call], arrival: float) -> tuple[float, float]:
        """Return when the calls start and end."""
        cpu = min(range(host.cpus), key=lambda each: max(host.free_at[each], arrival))
        start, seconds = max(host.free_at[cpu], arrival), sum(call.args[0] for call in calls)
        for shared in {part for call in calls for part in (call.shared, *call.shared.parts)}:
            if (-1, shared.number) not in host.known and shared.size:
                self.network_free_at = max(self.network_free_at, self.time) + shared.size / _BYTES_A_SECOND
                start = max(start, self.network_free_at)
            seconds += 0 if (cpu, shared.number) in host.known else shared.first_use
            host.known |= {(-1, shared.number), (cpu, shared.number)}
        host.free_at[cpu], host.tasks = start + seconds * host.slowness, host.tasks + 1
        return start, host.free_at[cpu]

    def send(self, copy: Copy) -> None:
        host, calls, self.time = self.all[copy.host.id], copy.ticket.batch, self.time + _SENDING
        end = arrival = self.time + _LATENCY
        if host.compiling and copy.may_prepare:
            host.ready_at = min(host.ready_at, arrival + host.compiling)
        answer = Answer(None, 0.0, copy.host.id)
        if not host.compiling or copy.may_prepare or host.ready_at <= arrival:
            start, end = self._run(host, calls, max(arrival, host.ready_at) if host.compiling else arrival)
            answer = Answer(pickle.dumps([call.args[1] for call in calls]), end - start, copy.host.id)
        if end >= host.cut_off[0] and arrival < host.cut_off[1]:
            end = max(end, host.cut_off[1])
        heapq.heappush(self.coming, (end + _LATENCY, next(self.numbers), copy, answer))

    def answers(self, timeout: float) -> list[tuple[Copy, Answer]]:
        first, found = self.coming[0][0] if self.coming else math.inf, []
        self.time = max(self.time, min(first, self.time + timeout))
        while self.coming and self.coming[0][0] <= self.time:
            found.append(heapq.heappop(self.coming)[2:])
        return found

    def close(self) -> None:
        pass
