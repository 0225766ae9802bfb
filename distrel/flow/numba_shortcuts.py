"""Adjustments to numba that shorten compiling and loading. None changes what is computed.

They rest on numba's internals, so they apply only to versions that they were tested with.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = numba.version_info.short in [(0, 68)]


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is only ever linked into a kernel, and is optimised and assembled there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _LinkOnlyCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _LinkOnlyLibrary(target.codegen(), "compiled"), *rest)


def inner_dispatcher(function: Any, **flags: object) -> Any:
    """For a function that only compiled code calls."""
    if not _TESTED:
        return numba.njit(no_cpython_wrapper=True, **flags)(function)
    dispatcher = numba.njit(no_cpython_wrapper=True, pipeline_class=_LinkOnlyCompiler, **flags)(function)
    resolve = dispatcher.get_call_template

    def resolve_widened(args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        # Left alone, numba compiles a copy for every integer width and every literal passed.
        return resolve(tuple(numba.int64 if isinstance(a, numba.types.Integer) else a for a in args), keywords)

    dispatcher.get_call_template = resolve_widened
    return dispatcher


def cached_dispatcher(function: Any, **flags: object) -> Any:
    """For a function that Python calls."""
    dispatcher = numba.njit(cache=True, **flags)(function)
    if _TESTED:
        cache = dispatcher._cache

        def load_without_compiler(signature: Any, target: Any) -> Any:
            # numba would first set up all that compiling needs, scipy included; these kernels use none of it.
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, target)

        cache.load_overload = load_without_compiler
    return dispatcher
