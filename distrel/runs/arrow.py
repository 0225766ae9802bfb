"""Arrow tables and Parquet bytes from plain columns.

Arrays are built from buffers, because `pyarrow.array` imports pandas if it is installed, and that would
take longer than a small study does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..model.columns import Ragged
from ..model.loading import lazy
from ..model.version import FORMAT_VERSION

Columns = Mapping[str, Any]
_TEXT_LISTS = ("nodes", "links", "out")
_TEXTS = ("id", "kind", "from", "to", "name", "label", "metric", "cutnode", "month")


class Texts(list[str | None]):
    """A column of text, with None for null."""


class Nullable(list[float | None]):
    """A column of numbers, with None for null."""


def _offsets(sizes: Iterable[int]) -> Any:
    return _array(np.array([0, *itertools.accumulate(sizes)], np.int32))


def _validity(values: Sequence[object]) -> Any:
    pa = lazy("pyarrow")
    return (
        pa.py_buffer(np.packbits([value is not None for value in values], bitorder="little"))
        if None in values
        else None
    )


def _texts(values: Sequence[str | None]) -> Any:
    pa = lazy("pyarrow")
    encoded = [(value or "").encode(errors="replace") for value in values]
    buffers = [_validity(values), _offsets(map(len, encoded)).buffers()[1], pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def _array(values: Any, name: str = "") -> Any:
    pa = lazy("pyarrow")
    if isinstance(values, Nullable):
        numbers = np.array([value or 0.0 for value in values], float)
        return pa.Array.from_buffers(pa.float64(), len(values), [_validity(values), pa.py_buffer(numbers)])
    if name in _TEXTS or (name == "year" and isinstance(values, list)) or isinstance(values, Texts):
        return _texts(list(values))
    if name in _TEXT_LISTS:
        return pa.ListArray.from_arrays(_offsets(map(len, values)), _texts([*itertools.chain(*values)]))
    if isinstance(values, Ragged):
        items = _array(values.items)
        return pa.ListArray.from_arrays(_array(values.start), items, pa.list_(pa.field("element", items.type, False)))
    values = np.ascontiguousarray(values)
    if values.ndim == 2:
        return _array(Ragged(np.arange(len(values) + 1, dtype=np.int32) * np.int32(values.shape[1]), values.ravel()))
    data = np.packbits(values, bitorder="little") if values.dtype == np.bool_ else values
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(data)])


def to_table(columns: Columns, nullable: bool = True) -> Any:
    pa = lazy("pyarrow")
    arrays = {name: _array(values, name) for name, values in columns.items()}
    fields = [pa.field(name, array.type, nullable) for name, array in arrays.items()]
    return pa.Table.from_arrays(
        list(arrays.values()), schema=pa.schema(fields, {"distrel_format": str(FORMAT_VERSION)})
    )


def to_parquet(table: Any, **settings: Any) -> bytes:
    pa, pq = lazy("pyarrow"), lazy("pyarrow.parquet")
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", **settings)
    return sink.getvalue().to_pybytes()


class Tables(Mapping[str, Any]):
    """Arrow tables that are made when first asked for."""

    def __init__(self, recipes: Mapping[str, Any], make: Callable[[Any], Any] = to_table) -> None:
        self.recipes, self.make = recipes, make
        self.made: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self.made:
            self.made[name] = self.make(self.recipes[name])
        return self.made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.recipes)

    def __len__(self) -> int:
        return len(self.recipes)
