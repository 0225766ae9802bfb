"""A pool of this process's own threads. It starts at once, and gains as far as the calls let go of Python's lock."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from .background import ABANDONED
from .parcels import Packer, run_calls
from .pool import Call


class Threads:
    remote = False

    def __init__(self, count: int) -> None:
        self.count, self.packer, self.threads = count, Packer(is_for_threads=True), list[threading.Thread]()
        self.executor = ThreadPoolExecutor(count, initializer=lambda: self.threads.append(threading.current_thread()))

    def slots(self) -> int:
        return self.count

    def submit(self, calls: Sequence[Call]) -> Future[list[Any]]:
        return self.executor.submit(run_calls, self.packer.pack(calls))

    def collect(self, ticket: Future[list[Any]], timeout: float) -> list[Any] | None:
        return ticket.result() if wait([ticket], timeout).done else None

    def drop(self, ticket: Future[list[Any]]) -> None:
        ticket.cancel()

    def close(self) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)
        for thread in self.threads:
            thread.name = ABANDONED
