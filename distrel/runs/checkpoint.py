"""The checkpoint file: a checksum, a JSON tree and the arrays that it refers to. Nothing in it is executed."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import pkgutil
import zlib
from typing import Any

import numpy as np

from .. import methods
from ..methods.search import Memory
from ..model.errors import InputError
from ..model.loading import lazy
from ..model.stored import RENAMED_FIELDS, STORED, STORED_NAMES
from ..model.version import FORMAT_VERSION

_MAGIC = b"distrel checkpoint\n"


def encode(header: dict[str, Any], memory: Memory) -> bytes:
    """`header` is plain JSON that every release can read; `memory` belongs to one search version."""
    blobs = bytearray()

    def tag(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            start = len(blobs)
            blobs.extend(value.tobytes())
            return {"$array": [value.dtype.str, value.shape, start]}
        name, fields = STORED_NAMES[type(value)], dataclasses.fields(value)
        return {"$class": name, **{field.name: getattr(value, field.name) for field in fields}}

    lines = json.dumps({"format_version": FORMAT_VERSION, **header}), json.dumps(memory, default=tag)
    body = zlib.compress("\n".join([*lines, ""]).encode() + blobs, 1)
    return _MAGIC + hashlib.sha256(body).digest() + body


def decode(data: bytes, search_version: int) -> tuple[dict[str, Any], Memory | None]:
    """The header, and the memory unless another search version wrote it."""
    digest, body = data[len(_MAGIC) : len(_MAGIC) + 32], data[len(_MAGIC) + 32 :]
    if not data.startswith(_MAGIC) or hashlib.sha256(body).digest() != digest:
        raise InputError("the checkpoint is damaged. Delete this file to resume from the start.")
    first, second, blobs = zlib.decompress(body).split(b"\n", 2)
    header = json.loads(first)
    if header["format_version"] > FORMAT_VERSION:
        raise InputError("the checkpoint is from a later release. Upgrade distrel.")
    if header["search_version"] != search_version:
        return header, None
    from .migration import CLASSES_OF_FORMAT_1, RETIRED, memory_from_format_1

    for module in pkgutil.walk_packages(methods.__path__, f"{methods.__name__}."):  # each lists its own classes
        lazy(module.name)
    first_format = header["format_version"] == 1
    classes: dict[str, Any] = CLASSES_OF_FORMAT_1 if first_format else {**STORED, **RETIRED}

    def untag(value: dict[str, Any]) -> Any:
        if "$array" in value:
            kind, shape, start = value["$array"]
            return np.frombuffer(blobs, kind, int(np.prod(shape)), start).reshape(shape).copy()
        if "$class" not in value:
            return value
        renamed = RENAMED_FIELDS.get(name := value.pop("$class"), {})
        return classes[name](**{renamed.get(field, field): each for field, each in value.items()})

    memory = json.loads(second, object_hook=untag)
    return header, memory_from_format_1(memory) if first_format else memory
