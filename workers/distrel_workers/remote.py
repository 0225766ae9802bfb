"""A pool of Ray tasks, and what runs inside each."""

from __future__ import annotations

import atexit
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import ray

from .background import Background
from .parcels import PackedCalls, Packer, results_of, run_checked
from .pool import Call, Handshake, HeadLost, WorkerError

_RETRIES = 8  # of a task whose worker died: enough for a cluster of spot instances
_SMALL_BYTES = 20_000  # so little goes with each task more cheaply than through the object store
_ASK_SECONDS, _FIRST_ANSWER_SECONDS = 1, 1
_HEAD_SECONDS = 20  # a busy head answers well within this, and a Ray that the caller started gives up after 60
_CLOSING_SECONDS = 10  # for leaving a cluster, which takes Ray 5 s if the head is dead


def run_batch(module: str, version: str, parcels: list[tuple[str, Any]], calls: bytes) -> bytes:
    return run_checked(Handshake(module, version), PackedCalls(parcels, calls), ray.get)


def stored(data: bytes) -> Any:
    return data if len(data) < _SMALL_BYTES else ray.put(data)


class RayPool:
    """No call into Ray may block the driver for long, since some never return once the head is dead."""

    remote = True

    def __init__(self, handshake: Handshake, release: Callable[[], None], most: int | None, fixed: bool) -> None:
        """A `fixed` pool has `most` slots, and never asks Ray, whose answer may not come if it is being stopped."""
        self.handshake, self.release, self.most, self.fixed = handshake, release, most, fixed
        self.task = ray.remote(num_cpus=1, max_retries=_RETRIES)(run_batch)
        self.packer = Packer(stored)
        self.cpus = most or 1
        self.question: Background | None = None
        self.asked = -math.inf
        self._ask(_FIRST_ANSWER_SECONDS)

    def _ask(self, timeout: float = 0.0) -> None:
        """Count the cluster's CPUs now and then, so that nodes that join later get work and a dead head is noticed."""
        now = time.monotonic()
        if self.question is None and not self.fixed and now > self.asked + _ASK_SECONDS:
            self.question, self.asked = Background(ray.cluster_resources, daemon=True), now
        if self.question is None:
            return
        if self.question.is_done(timeout) and self.question.outcome[1] is None:
            self.cpus, self.question = int(self.question.result().get("CPU", 0)), None
        elif now > self.asked + _HEAD_SECONDS:
            raise HeadLost(f"the cluster's head has not answered for {_HEAD_SECONDS} s.")
        elif self.question.outcome[1]:
            self.question = Background(ray.cluster_resources, daemon=True)

    def slots(self) -> int:
        self._ask()
        return min(self.cpus, self.most or self.cpus)

    def submit(self, calls: Sequence[Call]) -> Any:
        return self.send(self.packer.pack(calls))

    def send(self, batch: PackedCalls) -> Any:
        return self.task.remote(*self.handshake, *batch)

    def collect(self, ticket: Any, timeout: float) -> list[Any] | None:
        return None if (answer := self.answer(ticket, timeout)) is None else results_of(answer)

    def answer(self, ticket: Any, timeout: float | None) -> bytes | None:
        began = time.monotonic()
        self._ask()
        try:
            return ray.get(ticket, timeout=timeout)
        except ray.exceptions.GetTimeoutError:
            return None
        except ray.exceptions.RayTaskError as error:
            cause = str(error).strip().splitlines()[-1]
            raise WorkerError(f"a node could not start a task. Is the same version installed there? {cause}") from error
        except ray.exceptions.RayError as error:
            for _ in range(0 if self.fixed else _HEAD_SECONDS + 2):  # a dead head takes its tasks with it
                self._ask(1)
                if self.question is None and self.asked > began:
                    break
                time.sleep(_ASK_SECONDS)
            raise WorkerError(f"a task was lost each time it was tried: {str(error).strip()[:500]}") from error

    def drop(self, ticket: Any) -> None:
        """It just runs out: cancelling a task as it ends can crash Ray's driver."""

    def close(self) -> None:
        if self.fixed:
            self.release()
            return
        leaving = Background(self.release, daemon=True)
        if not leaving.is_done(_CLOSING_SECONDS):
            leaving.abandon()
            atexit.unregister(ray.shutdown)  # which would wait for the head too
