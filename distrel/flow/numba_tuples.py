"""Passes named tuples to compiled code by reference.

Left alone, numba passes seven words for every array in a tuple, at every call. That is slow to compile and to run.
A kernel can read the fields of such a tuple, but it cannot unpack one, and one that it makes is of another type.
This rests on numba's internals, so jit.py imports this file only on versions that it was tested with.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_NITEMS, _ITEMSIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # of numba's arrays; the first two only count references


class Reference(types.Type):
    def __init__(self, title: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"{title}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        self.layout = ir.LiteralStructType([manager.lookup(field).get_value_type() for field in kind.fields.values()])
        super().__init__(manager, kind, self.layout.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    number, field = list(kind.fields).index(name), kind.fields[name]

    def load(*path: int) -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, number, *path))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so loops need not read it again
        return value

    if not isinstance(field, types.Array):
        return load()
    paths: list[tuple[int, ...]] = [(_NITEMS,), (_ITEMSIZE,), (_DATA,)]
    paths += [(part, axis) for part in (_SHAPE, _STRIDES) for axis in range(field.ndim)]
    array = context.get_constant_null(field)
    for path in paths:
        array = builder.insert_value(array, load(*path), path)
    return array


@unbox(Reference)
def _unbox(kind: Reference, source: Any, unboxing: Any) -> NativeValue:
    """The fields live on the stack of the call from Python, whose dispatcher has checked their types."""
    builder, python, failed = unboxing.builder, unboxing.pyapi, cgutils.false_bit
    pointer = cgutils.alloca_once(builder, unboxing.context.data_model_manager[kind].layout)
    for number, field in enumerate(kind.fields.values()):
        item, slot = python.tuple_getitem(source, number), cgutils.gep_inbounds(builder, pointer, 0, number)
        if isinstance(field, types.Array):
            error = cgutils.is_not_null(
                builder, python.numba_array_adaptor(item, builder.bitcast(slot, python.voidptr))
            )
        else:
            native = unboxing.unbox(field, item)
            builder.store(native.value, slot)
            error = native.is_error
        failed = builder.or_(failed, error)
    return NativeValue(pointer, is_error=failed)


def _reference_to(value: Any, _: object) -> Reference:
    return Reference(type(value).__name__, {name: type_of(field) for name, field in value._asdict().items()})


def type_of(value: object) -> Any:
    if hasattr(value, "_fields") and type(value) not in typeof_impl.registry:
        typeof_impl.register(type(value), _reference_to)
    return numba.typeof(value)
