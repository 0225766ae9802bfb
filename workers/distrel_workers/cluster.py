"""A pool on several hosts, of which none can hold up the rest.

Batches wait here, not in Ray, until a host has room. So it is known where each one runs, and one that is no longer
wanted is never sent. A batch that is overdue is sent to another host too, and the first answer counts.
"""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from .parcels import Answer, results_of
from .pool import Call

_LEAST_PATIENCE, _MOST_PATIENCE, _LATE = 1.0, 5.0, 4  # seconds; and between those, times what is usual for a batch
_RECENT = 64  # answers, which say what is usual
_SILENT_SECONDS, _STARTING_SECONDS = (
    2.0,
    10.0,
)  # before a host whose batches others have done is reported; and a new one
_SLOW_ANSWERS, _REST_SECONDS = 2, 60.0  # a host that was late so often gets nothing for so long
_LONGEST_PREPARING = 300.0  # seconds
_POLL_SECONDS = 0.02


@dataclass(eq=False)
class Host:
    id: str
    name: str
    cpus: int
    copies: set[Copy] = field(default_factory=set)  # that it has not answered
    owed: set[Copy] = field(
        default_factory=set
    )  # of those, the ones that another host has, or that it is preparing for
    heard: float = 0.0  # when it last answered
    slow_answers: int = 0
    rests_until: float = 0.0
    is_silent: bool = False


@dataclass(eq=False)
class Ticket:
    batch: Any
    copies: list[Copy] = field(default_factory=list)
    sendings: int = 0
    sent: float = 0.0  # the last time
    answer: Answer | None = None
    is_dropped: bool = False


@dataclass(eq=False)
class Copy:
    """A batch on a host. Unless it `may_prepare`, the host answers at once if it would have to."""

    ticket: Ticket
    host: Host
    sent: float
    may_prepare: bool


class Transport(Protocol):
    """Ray, or a simulation of it."""

    def now(self) -> float: ...

    def hosts(self) -> dict[str, tuple[str, int]]:
        """The name and the CPUs of each that has any, by id. It is the same object until they change."""

    def pack(self, calls: Sequence[Call]) -> Any: ...

    def send(self, copy: Copy) -> None: ...

    def answers(self, timeout: float) -> list[tuple[Copy, Answer]]:
        """Those that have come. It waits for the first."""

    def close(self) -> None: ...


class Cluster:
    """It uses at `most` so many CPUs, and tells `say` what happens to the hosts."""

    remote = True

    def __init__(self, transport: Transport, most: int | None, say: Callable[[str], None]) -> None:
        self.transport, self.most, self.say = transport, most, say
        self.hosts: dict[str, Host] = {}
        self.listed: dict[str, tuple[str, int]] | None = None
        self.waiting: deque[Ticket] = deque()
        self.ahead: dict[Ticket, None] = {}  # that wait until no others do, in order
        self.running: dict[Ticket, None] = {}  # in the order of their last sending
        self.recent: deque[float] = deque(maxlen=_RECENT)
        self.cpus, self.polled = 0, 0.0

    # The hosts

    def _update_hosts(self) -> None:
        if (listed := self.transport.hosts()) is self.listed:
            return
        for host in [host for host in self.hosts.values() if host.id not in listed]:
            del self.hosts[host.id]
            self.say(f"The host {host.name} has left the cluster. Its tasks go to the others.")
            for copy in [*host.copies]:
                self._forget(copy)
                if copy.ticket in self.running and not copy.ticket.copies:
                    del self.running[copy.ticket]
                    self.waiting.appendleft(copy.ticket)
        for key, (name, cpus) in listed.items():
            if key not in self.hosts:
                self.hosts[key] = Host(key, name, cpus)
                if self.listed is not None:
                    self.say(f"The host {name} has joined, with {cpus} CPU{'s' * (cpus != 1)}.")
        self.listed, self.cpus = listed, sum(host.cpus for host in self.hosts.values())

    def slots(self) -> int:
        self._update_hosts()
        return min(self.cpus, self.most or self.cpus)

    def _usable(self) -> list[Host]:
        """Those that owe nothing and are not resting, if there are any."""
        now, hosts = self.transport.now(), self.hosts.values()
        owing_nothing = [host for host in hosts if not host.owed]
        return [host for host in owing_nothing if host.rests_until <= now] or owing_nothing or [*hosts]

    @staticmethod
    def _least_busy(hosts: Iterable[Host]) -> Host | None:
        return min(hosts, key=lambda host: len(host.copies) / host.cpus, default=None)

    def _report_silence(self) -> None:
        now = self.transport.now()
        for host in self.hosts.values():
            since = min((copy.sent for copy in host.owed if not copy.may_prepare), default=now)
            if not host.is_silent and now - max(since, host.heard) > (
                _SILENT_SECONDS if host.heard else _STARTING_SECONDS
            ):
                host.is_silent = True
                self.say(f"The host {host.name} does not answer. Its tasks go to the others.")

    # Sending

    def _send(self, ticket: Ticket, host: Host, may_prepare: bool = False) -> None:
        copy = Copy(ticket, host, self.transport.now(), may_prepare)
        ticket.copies.append(copy)
        ticket.sent, ticket.sendings = copy.sent, ticket.sendings + 1
        host.copies.add(copy)
        if may_prepare:
            host.owed.add(copy)
        self.running.pop(ticket, None)
        self.running[ticket] = None
        self.transport.send(copy)

    def _send_elsewhere(self, ticket: Ticket) -> None:
        tried = {copy.host for copy in ticket.copies}
        if host := self._least_busy(host for host in self._usable() if host not in tried):
            self._send(ticket, host)

    def _send_waiting(self) -> None:
        """While many wait, a host gets a second batch for each CPU, so that it need not wait for the driver."""
        usable = self._usable() if self.waiting else []
        while self.waiting and (host := self._least_busy(usable)):
            depth = 2 if len(self.waiting) > self.cpus else 1
            if len(host.copies) >= depth * host.cpus or (self.most and len(self.running) >= self.most):
                return
            ticket = self.waiting.popleft()
            if not ticket.is_dropped and not ticket.answer:  # a host that has left may have answered after all
                self._send(ticket, host)
        if self.ahead:
            self._send_ahead()

    def _send_ahead(self) -> None:
        """Half of one host stays free, so that a batch which is wanted now can start at once."""
        room = {host: 2 * host.cpus if number else host.cpus // 2 for number, host in enumerate(self._usable())}
        while self.ahead and (host := self._least_busy(host for host in room if len(host.copies) < room[host])):
            if self.most and len(self.running) >= self.most - 1:
                return
            del self.ahead[ticket := next(iter(self.ahead))]
            self._send(ticket, host)

    def _send_overdue(self, awaited: Ticket) -> None:
        """Beside the batch that is awaited, only idle CPUs or a host that is behind are worth a second copy."""
        usual, now = statistics.median(self.recent) if self.recent else _MOST_PATIENCE, self.transport.now()
        patience, overdue = max(_LEAST_PATIENCE, min(_LATE * usual, _MOST_PATIENCE), 2 * usual * bool(self.recent)), []
        for ticket in self.running:
            if now - ticket.sent < patience:
                break
            if all(copy.host.owed for copy in ticket.copies) or (
                (ticket is awaited or not (self.waiting or self.ahead))
                and now - ticket.sent > patience * ticket.sendings
            ):
                overdue.append(ticket)
        for ticket in overdue:
            self._send_elsewhere(ticket)

    # Answers

    @staticmethod
    def _forget(copy: Copy) -> None:
        copy.host.copies.discard(copy)
        copy.host.owed.discard(copy)
        if copy in copy.ticket.copies:
            copy.ticket.copies.remove(copy)

    def _judge_speed(self, host: Host, seconds: float, first: float) -> None:
        """For a batch that another host has answered too."""
        if seconds > max(_LATE * first, _LEAST_PATIENCE):
            host.slow_answers += 1
            if host.slow_answers >= _SLOW_ANSWERS:
                host.rests_until = self.transport.now() + _REST_SECONDS
            if host.slow_answers == _SLOW_ANSWERS:
                ratio = seconds / max(first, 1e-3)
                self.say(f"The host {host.name} takes {ratio:.0f} times as long as the others, and gets few tasks.")

    def _take(self, copy: Copy, answer: Answer) -> None:
        ticket, host = copy.ticket, copy.host
        self._forget(copy)
        if answer.host == host.id and host.id in self.hosts:
            host.heard = self.transport.now()
            if host.is_silent:
                host.is_silent = False
                self.say(f"The host {host.name} answers again.")
            if ticket.answer and answer.results and not copy.may_prepare:
                self._judge_speed(host, answer.seconds, ticket.answer.seconds)
        if ticket.answer or ticket.is_dropped:
            return
        if answer.results is None:  # other hosts may be ready. Those that are not can then prepare side by side.
            if host.id in self.hosts:
                self._send(ticket, host, may_prepare=True)
            self._send_elsewhere(ticket)
            self._send_elsewhere(ticket)
            return
        ticket.answer, ticket.batch = answer, None
        self.running.pop(ticket, None)
        if not copy.may_prepare:
            self.recent.append(answer.seconds)
        for other in ticket.copies:
            if other.sent < copy.sent:
                other.host.owed.add(other)

    # As a pool

    def submit(self, calls: Sequence[Call]) -> Ticket:
        self.waiting.append(ticket := Ticket(self.transport.pack(calls)))
        if len(self.running) < self.cpus:
            self._send_waiting()
        return ticket

    def submit_ahead(self, calls: Sequence[Call]) -> Ticket:
        """For a batch that is not wanted yet. It runs only while no other waits."""
        self.ahead[ticket := Ticket(self.transport.pack(calls))] = None
        return ticket

    def want(self, ticket: Ticket) -> None:
        """Give a batch that was submitted ahead its place among the others."""
        if ticket in self.ahead:
            del self.ahead[ticket]
            self.waiting.append(ticket)

    def collect(self, ticket: Ticket, timeout: float) -> list[Any] | None:
        transport = self.transport
        end = transport.now() + timeout
        while True:
            for copy, answer in transport.answers(0 if ticket.answer else min(timeout, _POLL_SECONDS)):
                self._take(copy, answer)
            if transport.now() > self.polled + _POLL_SECONDS:
                self.polled = transport.now()
                self._update_hosts()
                self._send_overdue(ticket)
                self._report_silence()
            self._send_waiting()
            if ticket.answer and ticket.answer.results:
                return results_of(ticket.answer.results)
            if transport.now() >= end:
                return None

    def is_preparing(self, ticket: Ticket) -> bool:
        """Whether this batch is only waiting for hosts to prepare."""
        hosts, since = (
            [copy.host for copy in ticket.copies] or self._usable(),
            self.transport.now() - _LONGEST_PREPARING,
        )
        return bool(hosts) and all(any(own.may_prepare and own.sent > since for own in host.owed) for host in hosts)

    def on_every_host(self, calls: Sequence[Call]) -> dict[str, list[Ticket]]:
        """Run each of these calls on each host. Return the tickets by its name."""
        self._update_hosts()
        tickets: dict[str, list[Ticket]] = {}
        for host in self.hosts.values():
            for call in calls:
                tickets.setdefault(host.name, []).append(ticket := Ticket(self.transport.pack([call])))
                self._send(ticket, host, may_prepare=True)
                del self.running[ticket]  # so that it goes nowhere else
        return tickets

    def drop(self, ticket: Ticket) -> None:
        """One that has been sent just runs out: cancelling a task as it ends can crash Ray's driver."""
        ticket.is_dropped = True
        self.ahead.pop(ticket, None)
        self.running.pop(ticket, None)

    def close(self) -> None:
        self.transport.close()
