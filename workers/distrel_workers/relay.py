"""A local Ray whose driver is a process of its own, so that the caller works on while it starts and can leave at once.

Both ends are here. They exchange pickles over a pair of sockets that nobody else can reach.
"""

from __future__ import annotations

import itertools
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, NoReturn

from .parcels import PackedCalls, Packer, results_of
from .pool import Call, Handshake, WorkerError
from .session import descendants, new_local_folder, remove_local, start_local

_READY = 0  # the ticket of the start itself
_MOST_HELD = 256  # shared objects in Ray's store


class LocalRay:
    """Each worker runs `warm_up` before the pool counts as ready."""

    remote = True

    def __init__(self, workers: int, handshake: Handshake, variables: Mapping[str, str], warm_up: Call) -> None:
        self.workers, self.folder, self.packer = workers, new_local_folder(), Packer()
        self.held: OrderedDict[str, None] = OrderedDict()
        self.numbers, self.started, self.is_over = itertools.count(_READY + 1), Future[bytes](), False
        self.answers = {_READY: self.started}
        ours, theirs = socket.socketpair()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as relay; relay.serve({theirs.fileno()})"],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is for the caller, who ends this
        )
        theirs.close()
        self.connection = Connection(ours.detach())
        self.connection.send((workers, handshake, dict(variables), self.folder, self.packer.pack([warm_up])))
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                number, answer = self.connection.recv()
                self.answers.pop(number).set_result(answer)
        self.is_over = True

    def is_ready(self, timeout: float = 0.0) -> bool:
        """Raises if Ray could not start."""
        return self.collect(self.started, timeout) is not None

    def slots(self) -> int:
        return self.workers

    def submit(self, calls: Sequence[Call]) -> Future[bytes]:
        batch, number = self.packer.pack(calls), next(self.numbers)
        new = {token: data for token, data in batch.parcels if token not in self.held}
        self.held.update(dict.fromkeys(new))
        stale = [self.held.popitem(last=False)[0] for _ in range(len(self.held) - _MOST_HELD)]
        ticket = self.answers[number] = Future()
        with suppress(OSError):  # `collect` reports it
            self.connection.send((number, [token for token, _ in batch.parcels], batch.calls, new, stale))
        return ticket

    def collect(self, ticket: Future[bytes], timeout: float) -> list[Any] | None:
        if wait([ticket], timeout).done:
            return results_of(ticket.result())
        if self.is_over and not ticket.done():
            raise WorkerError("the local Ray has ended unexpectedly.")
        return None

    def drop(self, ticket: Future[bytes]) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            os.killpg(self.process.pid, signal.SIGSTOP)  # so that the family cannot grow
        family = descendants(self.process.pid)
        with suppress(OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        remove_local(self.folder, family)
        self.listener.join(1)
        self.connection.close()


def serve(descriptor: int) -> NoReturn:
    """The relay's main function. Ray's processes end with the thread that started them, so that is this one."""
    os.set_inheritable(descriptor, False)
    connection, requests, sending = Connection(descriptor), SimpleQueue[Any](), threading.Lock()
    workers, handshake, variables, folder, warm_up = connection.recv()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                requests.put(connection.recv())
        remove_local(folder, descendants(os.getpid()))  # the caller was killed
        os.killpg(0, signal.SIGKILL)

    def reply(number: int, tickets: list[Any]) -> None:
        try:
            answer = [pool.answer(ticket) for ticket in tickets][-1]
        except WorkerError as error:
            answer = pickle.dumps(error)
        with sending:
            connection.send((number, answer))

    threading.Thread(target=listen, daemon=True).start()
    try:
        pool = start_local(workers, handshake, variables, folder)
    except WorkerError as error:
        connection.send((_READY, pickle.dumps(error)))
        sys.exit(1)
    from .remote import stored

    reply(_READY, [pool.send(warm_up) for _ in range(workers)])
    held: dict[str, Any] = {}
    while True:
        number, tokens, calls, new, stale = requests.get()
        held |= {token: stored(data) for token, data in new.items()}
        ticket = pool.send(PackedCalls([(token, held[token]) for token in tokens], calls))
        threading.Thread(target=reply, args=(number, [ticket]), daemon=True).start()
        for token in stale:
            del held[token]
