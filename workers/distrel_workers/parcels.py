"""Calls as bytes. Each worker, be it a thread or a process, unpickles its own copy of what they share."""

from __future__ import annotations

import importlib
import pickle
import socket
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .pool import Call, Handshake, WorkerError

_MOST_PACKED, _MOST_UNPACKED = 256, 16  # shared objects that a driver and a worker keep
_MOST_BYTES = 1 << 28  # of them in the driver, beside the latest; a worker keeps twice that
_worker = threading.local()


class PackedCalls(NamedTuple):
    parcels: list[tuple[str, Any]]  # for each call, the token of its shared object, and the bytes or where they are
    calls: bytes


class Packer:
    """`store` may put a shared object's bytes somewhere, and return what finds them."""

    def __init__(self, store: Callable[[bytes], Any] = bytes) -> None:
        self.store, self.size = store, 0
        self.parcels: OrderedDict[int, tuple[Any, int, str, Any]] = OrderedDict()

    def _parcel(self, shared: Any) -> tuple[str, Any]:
        if id(shared) not in self.parcels:
            data = pickle.dumps(shared)
            self.parcels[id(shared)] = (shared, len(data), uuid.uuid4().hex, self.store(data))
            self.size += len(data)
            while len(self.parcels) > _MOST_PACKED or self.size > _MOST_BYTES + len(data):
                self.size -= self.parcels.popitem(last=False)[1][1]
        return self.parcels[id(shared)][2:]

    def pack(self, calls: Sequence[Call]) -> PackedCalls:
        return PackedCalls(
            [self._parcel(call.shared) for call in calls], pickle.dumps([(call.function, call.args) for call in calls])
        )


def _unpack(token: str, parcel: Any, fetch: Callable[[Any], bytes]) -> Any:
    # Unpickling copies, which also gives the kernels the writable arrays that they were compiled for.
    unpacked = vars(_worker).setdefault("unpacked", OrderedDict())
    if token not in unpacked:
        data = parcel if isinstance(parcel, bytes) else fetch(parcel)
        while len(unpacked) >= _MOST_UNPACKED or sum(size for _, size in unpacked.values()) > 2 * _MOST_BYTES:
            unpacked.popitem(last=False)
        unpacked[token] = pickle.loads(data), len(data)
    unpacked.move_to_end(token)
    return unpacked[token][0]


def run_calls(batch: PackedCalls, fetch: Callable[[Any], bytes] = bytes) -> list[Any]:
    pairs = zip(batch.parcels, pickle.loads(batch.calls), strict=True)
    return [function(_unpack(*parcel, fetch), *args) for parcel, (function, args) in pairs]


def run_checked(handshake: Handshake, batch: PackedCalls, fetch: Callable[[Any], bytes]) -> bytes:
    """Returns the pickled results or exception. Nothing is unpickled before the versions agree."""
    try:
        found = importlib.import_module(handshake.module).code_version()
        if found != handshake.version:
            raise WorkerError(
                f"the node {socket.gethostname()} has {found}, but this driver has {handshake.version}. "
                "Install the same version on every node."
            )
        return pickle.dumps(run_calls(batch, fetch))
    except Exception as error:
        return pickle.dumps(error)


def results_of(answer: bytes) -> list[Any]:
    if isinstance(results := pickle.loads(answer), Exception):
        raise results
    return results
