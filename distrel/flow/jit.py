"""Compiles kernels on first use and caches the machine code safely."""

from __future__ import annotations

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from filelock import FileLock, Timeout
from numba.core import event
from numpy.typing import NDArray

from ..model.allocation import without_collection
from ..model.loading import loading
from .numba_shortcuts import cached_dispatcher, inner_dispatcher
from .numba_tuples import type_of

Array: TypeAlias = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting in the loops, and allocation is an error.
_FLAGS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class Compilations(event.Listener):
    """Holds whom to tell when a compilation starts."""

    announce: Callable[[], None] | None = None

    def on_start(self, _: object) -> None:
        if self.announce:
            self.announce()

    def on_end(self, _: object) -> None:
        pass


compilations = Compilations()
_loader = threading.Lock()  # numba's cache folder is one setting for all the threads of a process


@functools.cache
def cache_root() -> Path:
    """The first writable of DISTREL_CACHE_DIR and the user's cache folder, else a temporary one."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("DISTREL_CACHE_DIR") or home / "distrel").absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="distrel-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def sources_of(path: Path) -> list[Path]:
    """This file and every file of distrel that it imports, directly or not."""
    found = [path]
    for file in found:
        for dots, module in re.findall(r"^from (\.+)([\w.]+) import", file.read_text(encoding="utf-8"), re.MULTILINE):
            imported = file.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py")
            if imported not in found:
                found.append(imported)
    return found


def _cache_folder(function: Callable[..., Any]) -> Path:
    # numba notices a change to a kernel's own file only, so the folder is named for all that it imports too.
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sources_of(Path(function.__code__.co_filename)):
        digest.update(path.read_bytes())
    folder = cache_root() / digest.hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    return folder


def _lock(function: Callable[..., Any]) -> FileLock:
    """One for each kernel, so that processes which need different ones compile side by side."""
    return FileLock(cache_root() / f"{function.__module__}.{function.__name__}.lock")


def loading_elsewhere() -> bool:
    """Whether another process of this machine is compiling or loading a kernel now."""
    try:
        for path in cache_root().glob("*.lock"):
            with FileLock(path).acquire(blocking=False):
                pass
    except Timeout:
        return True
    return False


def compiled(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, inner_dispatcher(function, **_FLAGS))


def inlined(function: F) -> F:
    """Like `compiled`, for a small function of large tuples: passing them would take longer than its work."""
    return cast(F, inner_dispatcher(function, forceinline=True, **_FLAGS))


def vectorised(function: F) -> F:
    """Like `compiled`, but its sums may be reordered, so it must never steer a search, which has to repeat."""
    return cast(F, inner_dispatcher(function, fastmath={"reassoc", "contract"}, **_FLAGS))


@without_collection()
def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """A power cut can leave the cache's files empty or cut short. They are then made again."""
    try:
        dispatcher = cached_dispatcher(function, nogil=True, **_FLAGS)
        dispatcher.compile(signature)
    except Exception:
        files = list(_cache_folder(function).rglob(f"*.{function.__name__}-*.nb?"))
        if not files:
            raise
        for file in files:
            file.unlink()
        return _load(function, signature)
    dispatcher.disable_compile()
    return dispatcher


def kernel(function: F) -> F:
    """A function that Python calls.

    Processes that race on a cold cache with different signatures can load the wrong code, so each
    kernel compiles under a lock and refuses a second signature.
    """
    loaded = None

    @functools.wraps(function)
    def call(*args: object) -> Any:
        nonlocal loaded
        if loaded is None:
            with loading(), _loader, _lock(function), event.install_listener("numba:compile", compilations):
                callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder(function))
                try:
                    dispatcher = _load(function, tuple(map(type_of, args)))
                finally:
                    numba.config.CACHE_DIR = callers_folder
            loaded = dispatcher
        return loaded(*args)

    return cast(F, call)
