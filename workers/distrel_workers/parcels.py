"""Calls as bytes. Each worker, be it a thread or a process, unpickles its own copy of what they share.

A part of a shared object whose class has `is_read_only = True` is a parcel by itself. So it is sent once for all the
objects that hold it, and threads do not copy it at all.
"""

from __future__ import annotations

import importlib
import io
import pickle
import socket
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .pool import Call, Handshake, WorkerError

_MOST_PACKED, _MOST_UNPACKED = 256, 16  # shared objects that a driver and a worker keep
_MOST_PACKED_BYTES, _MOST_BYTES = 1 << 29, 1 << 28  # of them, beside those that the latest batch needs
_worker = threading.local()


class PackedCalls(NamedTuple):
    parcels: list[tuple[str, Any]]  # all that the calls need: each one's token, and its bytes or where they are
    calls: bytes


class _Packed(NamedTuple):
    value: Any  # which keeps its id from being used again
    size: int
    token: str
    parcels: dict[str, Any]  # its own, and those of its read-only parts


class _AsItIs(NamedTuple):
    value: Any


def _parcel(token: str) -> Any:
    """Stands in a pickle for a part that is a parcel of its own."""
    raise pickle.UnpicklingError(f"the parcel {token} is missing")


class Packer:
    """`store` may put a parcel's bytes somewhere, and return what finds them."""

    def __init__(self, store: Callable[[bytes], Any] = bytes, is_for_threads: bool = False) -> None:
        self.store, self.is_for_threads = store, is_for_threads
        self.packed: OrderedDict[int, _Packed] = OrderedDict()

    def _pickled(self, value: Any, parcels: dict[str, Any]) -> bytes:
        """Return its bytes, and add its read-only parts to the `parcels`."""

        def reduced(part: Any) -> Any:
            if part is value or not getattr(type(part), "is_read_only", False):
                return NotImplemented
            packed = self._pack(part)
            parcels.update(packed.parcels)
            return _parcel, (packed.token,)

        class Pickler(pickle.Pickler):
            reducer_override = staticmethod(reduced)  # which, unlike a persistent id, is not asked of each number

        file = io.BytesIO()
        Pickler(file).dump(value)
        return file.getvalue()

    def _pack(self, value: Any) -> _Packed:
        if id(value) not in self.packed:
            token, parcels, size = uuid.uuid4().hex, dict[str, Any](), 0
            if self.is_for_threads and getattr(type(value), "is_read_only", False):
                parcels[token] = _AsItIs(value)
            else:
                data = self._pickled(value, parcels)
                parcels[token], size = self.store(data), len(data)
            self.packed[id(value)] = _Packed(value, size, token, parcels)
        self.packed.move_to_end(id(value))
        return self.packed[id(value)]

    def _forget_the_oldest(self, needed: dict[str, Any]) -> None:
        others = [key for key, packed in self.packed.items() if packed.token not in needed]
        size = sum(self.packed[key].size for key in others)
        for key in others:
            if len(self.packed) > _MOST_PACKED or size > _MOST_PACKED_BYTES:
                size -= self.packed.pop(key).size

    def pack(self, calls: Sequence[Call]) -> PackedCalls:
        known, shared = len(self.packed), [self._pack(call.shared) for call in calls]
        parcels = {token: parcel for packed in shared for token, parcel in packed.parcels.items()}
        if len(self.packed) > known:
            self._forget_the_oldest(parcels)
        orders = [(call.function, packed.token, call.args) for call, packed in zip(calls, shared, strict=True)]
        return PackedCalls([*parcels.items()], pickle.dumps(orders))


def _unpack(token: str, parcels: dict[str, Any], fetch: Callable[[Any], bytes]) -> Any:
    if isinstance(parcel := parcels[token], _AsItIs):
        return parcel.value
    unpacked = vars(_worker).setdefault("unpacked", OrderedDict())
    if token not in unpacked:
        others = [other for other in unpacked if other not in parcels]
        while others and (len(others) >= _MOST_UNPACKED or sum(unpacked[other][1] for other in others) > _MOST_BYTES):
            del unpacked[others.pop(0)]

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                found = super().find_class(module, name)
                return (lambda part: _unpack(part, parcels, fetch)) if found is _parcel else found

        # Unpickling copies, which also gives the kernels the writable arrays that they were compiled for.
        data = parcel if isinstance(parcel, bytes) else fetch(parcel)
        unpacked[token] = Unpickler(io.BytesIO(data)).load(), len(data)
    unpacked.move_to_end(token)
    return unpacked[token][0]


def run_calls(batch: PackedCalls, fetch: Callable[[Any], bytes] = bytes) -> list[Any]:
    parcels = dict(batch.parcels)
    return [function(_unpack(token, parcels, fetch), *args) for function, token, args in pickle.loads(batch.calls)]


class Answer(NamedTuple):
    results: bytes | None  # pickled, or an exception. None if the worker would have had to prepare, and might not.
    seconds: float
    host: str = ""  # the id of the one that ran it. Ray runs a dead host's tasks on others.


class _Unprepared(BaseException):
    """It passes through whatever the calls do about their own errors."""


def _refuse_to_prepare() -> None:
    raise _Unprepared


def run_checked(handshake: Handshake, batch: PackedCalls, fetch: Callable[[Any], bytes], may_prepare: bool) -> Answer:
    """Nothing is unpickled before the versions agree."""
    started = time.perf_counter()
    try:
        found = importlib.import_module(handshake.module).code_version()
        if found != handshake.version:
            raise WorkerError(
                f"the node {socket.gethostname()} has {found}, but this driver has {handshake.version}. "
                "Install the same version on every node."
            )
        if handshake.preparing_module:
            module = importlib.import_module(handshake.preparing_module)
            module.before_preparing(None if may_prepare else _refuse_to_prepare)
        started = time.perf_counter()
        results: bytes | None = pickle.dumps(run_calls(batch, fetch))
    except _Unprepared:
        results = None
    except Exception as error:
        results = pickle.dumps(error)
    return Answer(results, time.perf_counter() - started)


def results_of(answer: bytes) -> list[Any]:
    if isinstance(results := pickle.loads(answer), Exception):
        raise results
    return results
