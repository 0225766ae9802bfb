"""The folder that keeps compiled kernels between runs, and what to do when it cannot be used."""

from __future__ import annotations

import atexit
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

_QUIET_SECONDS = 0.5


def sources_of(path: Path) -> list[Path]:
    """This file and every file of distrel that it imports, directly or not."""
    found = [path]
    for file in found:
        text = file.read_text(encoding="utf-8")
        for dots, module in re.findall(r"^ *from (\.+)([\w.]+) import", text, re.MULTILINE):
            imported = file.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py")
            if imported not in found:
                found.append(imported)
    return found


def _make_writable_folder(folder: Path) -> None:
    """Raise OSError unless a file can be written there. An empty file would fit on a full disk."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        file.write(b"distrel")


class KernelCache:
    """It starts in DISTREL_CACHE_DIR, or in the user's cache folder.

    If that fails, a temporary folder lets the processes of one run share their kernels. If that fails too, the root
    is None, and each process compiles for itself.
    """

    def __init__(self) -> None:
        self.has_failed, self.quiet_until = False, 0.0
        self.unsaid: list[str] = []  # the warning, until someone has passed it on

    @cached_property
    def root(self) -> Path | None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        folder = Path(os.environ.get("DISTREL_CACHE_DIR") or home / "distrel").absolute()
        try:
            _make_writable_folder(folder)
        except OSError as error:
            return self._next_root(folder, error)
        return folder

    def _next_root(self, failed: Path, error: OSError) -> Path | None:
        if self.has_failed:
            return None
        self.has_failed = True
        self.unsaid.append(
            f"Warning: the cache of compiled kernels, {failed}, cannot be used: {error.strerror or error}. "
            "Going on without it. To compile only once, set DISTREL_CACHE_DIR to a folder of your own with free space."
        )
        try:
            folder = Path(tempfile.mkdtemp(prefix="distrel-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            _make_writable_folder(folder)
        except OSError:
            return None
        return folder

    def give_up(self, error: OSError) -> None:
        """Stop using the present root, because of this error."""
        assert self.root
        self.root = self._next_root(self.root, error)

    def folder_of(self, function: Callable[..., Any], compiler: str) -> Path:
        """A folder named for the compiler, the kernel's file and all that it imports.

        numba notices a change to the kernel's own file only. And where it cannot write, it moves in silence to
        another folder, which has no such name and may be stale. So every folder that it would use is tried here.
        """
        assert self.root
        digest = hashlib.sha256(compiler.encode())
        for path in sources_of(Path(function.__code__.co_filename)):
            digest.update(path.read_bytes())
        folder = self.root / digest.hexdigest()[:16]
        _make_writable_folder(folder)
        for inner in folder.iterdir():
            if inner.is_dir():
                _make_writable_folder(inner)
        return folder

    def lock_of(self, function: Callable[..., Any]) -> FileLock:
        """Each kernel has its own lock, so that processes which need different ones compile side by side."""
        assert self.root
        return FileLock(self.root / f"{function.__module__}.{function.__name__}.lock")

    def is_loading_elsewhere(self) -> bool:
        """Whether another process of this machine is compiling or loading a kernel now.

        Trying every lock takes milliseconds, so an answer of no stands for a while.
        """
        if self.root is None or time.monotonic() < self.quiet_until:
            return False
        try:
            for path in self.root.glob("*.lock"):
                with FileLock(path).acquire(blocking=False):
                    pass
        except Timeout:
            return True
        except OSError as error:
            self.give_up(error)
        self.quiet_until = time.monotonic() + _QUIET_SECONDS
        return False


cache = KernelCache()
