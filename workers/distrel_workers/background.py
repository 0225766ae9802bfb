"""Runs a call in a thread, so that the caller can stop waiting for it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

ABANDONED = "distrel-abandoned"
"""The name of a thread that nobody waits for. A command that has written its results need not either."""


class Background:
    def __init__(self, call: Callable[[], Any], daemon: bool) -> None:
        """A thread in compiled code must not be a `daemon`: the interpreter would unload that code under it."""
        self.outcome: tuple[Any, BaseException | None] = None, None
        self.thread = threading.Thread(target=self._run, args=(call,), daemon=daemon)
        self.thread.start()

    def _run(self, call: Callable[[], Any]) -> None:
        try:
            self.outcome = call(), None
        except BaseException as error:
            self.outcome = None, error

    def is_done(self, timeout: float) -> bool:
        self.thread.join(timeout)
        return not self.thread.is_alive()

    def result(self) -> Any:
        if self.outcome[1]:
            raise self.outcome[1]
        return self.outcome[0]

    def abandon(self) -> None:
        self.thread.name = ABANDONED
