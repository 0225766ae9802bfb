"""Compiles kernels on first use.

On a tested version of numba, kernels are compiled with the adjustments in numba_shortcuts.py and numba_tuples.py.
Those rest on numba's internals. On any other version, or if they fail to load, plain numba compiles the same kernels.
Under NUMBA_DISABLE_JIT, kernels run as Python.
"""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from ..model.allocation import without_collection
from ..model.loading import loading
from .interpreted import as_python
from .kernel_cache import cache

Array: TypeAlias = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

_TESTED_VERSIONS = ("0.68.",)


class Compiler(NamedTuple):
    name: str
    for_kernel: Callable[..., Any]  # takes a function that Python calls, and the options of `numba.njit`
    for_inner: Callable[..., Any]  # the same, for a function that only kernels call
    type_of: Callable[[object], Any]


def _plain_options() -> dict[str, bool]:
    """Counting references to the arrays in every tuple slows kernels tenfold or more. Turn it off, if numba lets us."""
    try:
        numba.njit("void()", _nrt=False)(lambda: None)
    except Exception:
        return {}
    return {"_nrt": False}


def _choose_compiler() -> Compiler:
    if numba.__version__.startswith(_TESTED_VERSIONS) and not numba.config.DISABLE_JIT:
        with suppress(ImportError, AttributeError):  # a patch release has moved something
            from .numba_shortcuts import inner_dispatcher, kernel_dispatcher
            from .numba_tuples import type_of

            return Compiler("adjusted", kernel_dispatcher, inner_dispatcher, type_of)
    plain = functools.partial(numba.njit, **_plain_options())
    return Compiler("plain", plain, plain, numba.typeof)


compiler = _choose_compiler()


class Compilations(event.Listener):
    """Holds whom to tell when a compilation starts, and when the cache has failed."""

    announce: Callable[[], None] | None = None
    warn: Callable[[str], None] | None = None

    def on_start(self, _: object) -> None:
        self.pass_on_warning()
        if self.announce:
            self.announce()

    def on_end(self, _: object) -> None:
        pass

    def pass_on_warning(self) -> None:
        if self.warn and cache.unsaid:
            self.warn(cache.unsaid.pop())


compilations = Compilations()
_loader = threading.Lock()  # numba's cache folder is one setting for all the threads of a process


def compiled(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, compiler.for_inner(function, error_model="numpy"))


def inlined(function: F) -> F:
    """Like `compiled`, for a small function of large tuples: passing them would take longer than its work."""
    return cast(F, compiler.for_inner(function, error_model="numpy", forceinline=True))


def vectorised(function: F) -> F:
    """Like `compiled`, but its sums may be reordered, so it must never steer a search, which has to repeat."""
    return cast(F, compiler.for_inner(function, error_model="numpy", fastmath={"reassoc", "contract"}))


def branching(function: F) -> F:
    """Mark a kernel that is all branches and short loops. Full optimising doubles its compiling, for no gain."""
    vars(function)["is_branching"] = True
    return function


def _new_dispatcher(function: Callable[..., Any], folder: Path | None) -> Any:
    callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return compiler.for_kernel(function, cache=folder is not None, nogil=True, error_model="numpy")
    finally:
        numba.config.CACHE_DIR = callers_folder


def _load_through_cache(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Raises OSError if the cache cannot be read. If it only cannot be written, the kernel is returned all the same."""
    with cache.lock_of(function):
        settings = f"{sys.version} {numba.__version__} {compiler.name} checks bounds: {numba.config.BOUNDSCHECK}"
        folder = cache.folder_of(function, settings)
        dispatcher = _new_dispatcher(function, folder)
        try:
            try:
                dispatcher.compile(signature)
            except OSError:
                raise
            except Exception:  # a power cut can leave the cache's files empty or cut short
                files = list(folder.rglob(f"*.{function.__name__}-*.nb?"))
                if not files:
                    raise
                for file in files:
                    file.unlink()
                dispatcher = _new_dispatcher(function, folder)
                dispatcher.compile(signature)
        except OSError as error:
            if not dispatcher.signatures:
                raise
            cache.give_up(error)
    return dispatcher


@without_collection()
def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    while cache.root is not None:
        try:
            return _load_through_cache(function, signature)
        except OSError as error:
            cache.give_up(error)
    dispatcher = _new_dispatcher(function, None)
    dispatcher.compile(signature)
    return dispatcher


def kernel(function: F) -> F:
    """A function that Python calls.

    Processes that race on a cold cache with different signatures can load the wrong code, so each
    kernel compiles under a lock and refuses a second signature.
    """
    if numba.config.DISABLE_JIT:
        return cast(F, as_python(function))
    loaded = None

    @functools.wraps(function)
    def call(*args: object) -> Any:
        nonlocal loaded
        if loaded is None:
            with loading(), _loader, event.install_listener("numba:compile", compilations):
                dispatcher = _load(function, tuple(map(compiler.type_of, args)))
                dispatcher.disable_compile()
                compilations.pass_on_warning()
            loaded = dispatcher
        return loaded(*args)

    return cast(F, call)
