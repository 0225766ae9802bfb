"""Adjustments to numba that shorten compiling and loading. None changes what is computed.

They rest on numba's internals, so jit.py imports this file only on versions that it was tested with.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, ClassVar

import numba
from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.types.containers import BaseTuple

# Without numba's runtime there is no reference counting in the loops, and allocation is an error.
_FLAGS = {"_nrt": False, "no_cfunc_wrapper": True}

_NEEDLESS = (  # for closures, `with`, expressions of arrays and so on, which no kernel has
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.InlineInlinables,
    untyped_passes.LiteralUnroll,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
_DATA, _SHAPE = 4, 5  # in numba's arrays


class _Lower(Lower):
    """Reaches an element of a contiguous array in a few instructions, where numba writes dozens."""

    def _element(self, array: Any, index: Any) -> Any:
        """A pointer to the element, or None to leave the work to numba."""
        if self.context.enable_boundscheck:
            return None
        kind, of_index, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = list(of_index) if isinstance(of_index, BaseTuple) else [of_index]
        is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim == len(kinds)
        if not is_plain or not all(isinstance(each, types.Integer) for each in kinds):
            return None
        value, indexes, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, each in enumerate(kinds):
            place = builder.extract_value(indexes, axis) if isinstance(of_index, BaseTuple) else indexes
            place = self.context.cast(builder, place, each, types.intp)
            size = builder.extract_value(value, (_SHAPE, axis))
            if each.signed:
                place = builder.select(builder.icmp_signed("<", place, place.type(0)), builder.add(place, size), place)
            offset = builder.add(builder.mul(offset, size), place) if axis else place
        return builder.gep(builder.extract_value(value, _DATA), [offset])

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (element := self._element(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        dtype = self.typeof(array.name).dtype
        return self.context.cast(self.builder, self.context.unpack_value(self.builder, dtype, element), dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (element := self._element(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        dtype = self.typeof(array.name).dtype
        return self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), element)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "distrel_lowering"
    lowering_class = _Lower


class _KernelLibrary(JITCodeLibrary):
    settings: ClassVar[dict[str, object]] = {}

    def _optimize_final_module(self) -> None:
        """numba makes a first pass for the sake of reference counts, and kernels keep none."""
        passes, builder = self._codegen._module_pass_manager(**self.settings)
        passes.run(self._final_module, builder)


class _BranchingLibrary(_KernelLibrary):
    settings: ClassVar[dict[str, object]] = {"opt": 1, "loop_vectorize": False}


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


class _KernelCompiler(Compiler):
    library_class: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = self.library_class(target.codegen(), "compiled")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, title)
            for each, title in pipeline.passes
            if each not in _NEEDLESS
        ]
        pipeline.finalize()
        return [pipeline]


class _BranchingCompiler(_KernelCompiler):
    library_class = _BranchingLibrary


class _LinkOnlyCompiler(_KernelCompiler):
    library_class = _LinkOnlyLibrary


def inner_dispatcher(function: Any, **options: object) -> Any:
    """For a function that only compiled code calls."""
    dispatcher = numba.njit(function, no_cpython_wrapper=True, pipeline_class=_LinkOnlyCompiler, **_FLAGS, **options)
    resolve = dispatcher.get_call_template

    def resolve_widened(args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        # Left alone, numba compiles a copy for every integer width and every literal passed.
        widened = (numba.int64 if isinstance(a, numba.types.Integer) and a != numba.uint64 else a for a in args)
        return resolve(tuple(widened), keywords)

    dispatcher.get_call_template = resolve_widened
    return dispatcher


def kernel_dispatcher(function: Any, **options: object) -> Any:
    """For a function that Python calls."""
    pipeline = _BranchingCompiler if getattr(function, "is_branching", False) else _KernelCompiler
    dispatcher = numba.njit(function, pipeline_class=pipeline, **_FLAGS, **options)
    if options["cache"]:
        # numba would first set up all that compiling needs, scipy included; these kernels use none of it.
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    return dispatcher
