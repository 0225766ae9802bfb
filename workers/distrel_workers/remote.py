"""Ray's tasks, and what runs inside each."""

from __future__ import annotations

import atexit
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from .background import Background
from .cluster import Copy
from .parcels import Answer, PackedCalls, Packer, run_checked
from .pool import Call, Handshake, HeadLost, WorkerError

_RETRIES = 8  # of a task whose worker died: enough for a cluster of spot instances
_SMALL_BYTES = 20_000  # so little goes with each task more cheaply than through the object store
_ASK_SECONDS = 1
_HEAD_SECONDS = 20  # a busy head answers well within this, and a Ray that the caller started gives up after 60
_CLOSING_SECONDS = 10  # for leaving a cluster, which takes Ray 5 s if the head is dead


def run_batch(handshake: tuple[str, ...], parcels: list[tuple[str, Any]], calls: bytes, may_prepare: bool) -> Answer:
    answer = run_checked(Handshake(*handshake), PackedCalls(parcels, calls), ray.get, may_prepare)
    return answer._replace(host=ray.get_runtime_context().get_node_id())


def stored(data: bytes) -> Any:
    return data if len(data) < _SMALL_BYTES else ray.put(data)


def _new_task(**options: Any) -> Any:
    return ray.remote(num_cpus=1, max_retries=_RETRIES, **options)(run_batch)


def _failure(error: BaseException) -> WorkerError:
    if isinstance(error, ray.exceptions.RayTaskError):
        cause = str(error).strip().splitlines()[-1]
        return WorkerError(f"a node could not start a task. Is the same version installed there? {cause}")
    return WorkerError(f"a task was lost each time it was tried: {str(error).strip()[:500]}")


class OwnRay:
    """A Ray on this machine, which this process started."""

    def __init__(self, handshake: Handshake, release: Callable[[], None]) -> None:
        self.handshake, self.close, self.task = handshake, release, _new_task()

    def send(self, batch: PackedCalls) -> Any:
        return self.task.remote(tuple(self.handshake), *batch, True)

    def answer(self, ticket: Any) -> bytes:
        try:
            return ray.get(ticket).results
        except ray.exceptions.RayError as error:
            raise _failure(error) from error


class RayTransport:
    """No call into Ray may block the driver for long, since some never return once the head is dead."""

    now = staticmethod(time.monotonic)

    def __init__(self, handshake: Handshake, release: Callable[[], None]) -> None:
        self.handshake, self.release, self.packer = handshake, release, Packer(stored)
        self.task, self.task_on = _new_task(), dict[str, Any]()
        self.done: SimpleQueue[tuple[Copy, Any, Future[Answer]]] = SimpleQueue()
        self.listed: dict[str, tuple[str, int]] = {}
        self.question: Background | None = None
        self.asked, self.has_asked_for_cpus = -math.inf, False
        self._ask(_HEAD_SECONDS)

    def _ask(self, timeout: float = 0.0) -> None:
        """List the nodes now and then, so that those that join later get work and a dead head is noticed."""
        now = time.monotonic()
        if self.question is None and now > self.asked + _ASK_SECONDS:
            self.question, self.asked = Background(ray.nodes, daemon=True), now
        if self.question is None:
            return
        if self.question.is_done(timeout) and self.question.outcome[1] is None:
            nodes, self.question = [node for node in self.question.result() if node["Alive"]], None
            cpus = [int(node["Resources"].get("CPU", 0)) for node in nodes]
            listed = {n["NodeID"]: (n["NodeManagerHostname"], own) for n, own in zip(nodes, cpus, strict=True) if own}
            self.listed = self.listed if listed == self.listed else listed
        elif now > self.asked + _HEAD_SECONDS:
            raise HeadLost(f"the cluster's head has not answered for {_HEAD_SECONDS} s.")
        elif self.question.outcome[1]:
            self.question = Background(ray.nodes, daemon=True)

    def hosts(self) -> dict[str, tuple[str, int]]:
        self._ask()
        if not self.listed and not self.has_asked_for_cpus:  # an autoscaler starts a node only for a task that waits
            self.has_asked_for_cpus = True
            self.task.remote(tuple(self.handshake), *self.packer.pack([]), False)
        return self.listed

    def pack(self, calls: Sequence[Call]) -> PackedCalls:
        return self.packer.pack(calls)

    def send(self, copy: Copy) -> None:
        if (host := copy.host.id) not in self.task_on:
            self.task_on[host] = self.task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(host, soft=True))
        reference = self.task_on[host].remote(tuple(self.handshake), *copy.ticket.batch, copy.may_prepare)
        reference.future().add_done_callback(lambda future: self.done.put((copy, reference, future)))

    def _wait_for_the_head(self) -> None:
        """A dead head takes its tasks with it, and is then the real cause."""
        began = time.monotonic()
        for _ in range(_HEAD_SECONDS + 2):
            self._ask(1)
            if self.question is None and self.asked > began:
                return
            time.sleep(_ASK_SECONDS)

    def answers(self, timeout: float) -> list[tuple[Copy, Answer]]:
        found: list[tuple[Copy, Answer]] = []
        with suppress(Empty):
            while True:
                copy, _, future = self.done.get(timeout=0 if found else timeout)
                if (error := future.exception()) is None:
                    found.append((copy, future.result()))
                elif copy.ticket.answer or copy.ticket.is_dropped:
                    found.append((copy, Answer(None, 0.0)))
                else:
                    if not isinstance(error, ray.exceptions.RayTaskError):
                        self._wait_for_the_head()
                    raise _failure(error) from error
        return found

    def close(self) -> None:
        leaving = Background(self.release, daemon=True)
        if not leaving.is_done(_CLOSING_SECONDS):
            leaving.abandon()
            atexit.unregister(ray.shutdown)  # which would wait for the head too
