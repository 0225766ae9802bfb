"""What every pool offers, and the one that needs no Ray."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from .background import Background


class WorkerError(Exception):
    """Ray could not be reached, or could not run a task."""


class HeadLost(WorkerError):
    """The cluster's head has stopped answering."""


class NoLocalRay(WorkerError):
    """This version of Ray cannot be kept from the network."""


class Call(NamedTuple):
    """`function(shared, *args)`. Each `shared` object is sent to a worker once, so it must not change."""

    function: Callable[..., Any]
    shared: Any
    args: tuple[Any, ...]

    def run(self) -> Any:
        return self.function(self.shared, *self.args)


class Handshake(NamedTuple):
    """A worker runs calls only if `module.code_version()` gives this version there too.

    `preparing_module.before_preparing(hook)` must have the hook called before any long work that a host does only once.
    """

    module: str
    version: str
    preparing_module: str = ""


class Pool(Protocol):
    remote: bool

    def slots(self) -> int:
        """How many batches can run at once, now. It is 0 for a cluster without CPUs."""

    def submit(self, calls: Sequence[Call]) -> Any:
        """Start a batch of calls and return its ticket. A batch may run more than once."""

    def collect(self, ticket: Any, timeout: float) -> list[Any] | None:
        """The batch's results, or None if it is not done in time. Raises what a call raised."""

    def drop(self, ticket: Any) -> None:
        """Its results are not wanted."""

    def close(self) -> None:
        """Stop whatever the pool started."""


class InProcess:
    """Runs one batch at a time, in a thread, so that a long one does not keep a run from stopping."""

    remote = False

    def __init__(self) -> None:
        self.running: Background | None = None

    def slots(self) -> int:
        return 1

    def submit(self, calls: Sequence[Call]) -> Background:
        self.close()
        self.running = Background(lambda: [call.run() for call in calls], daemon=False)
        return self.running

    def collect(self, ticket: Background, timeout: float) -> list[Any] | None:
        return ticket.result() if ticket.is_done(timeout) else None

    def drop(self, ticket: Background) -> None:
        ticket.abandon()

    def close(self) -> None:
        if self.running:
            self.running.abandon()
