"""The one place where users' bytes become text."""

from __future__ import annotations

import codecs
import importlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..model.errors import InputError, quoted

MEGABYTE = 1 << 20
_NO_CONTROLS = bytes([*range(9, 14), *range(32, 256)])
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, most_bytes: int) -> None:
    try:
        if not path.is_file():
            raise InputError("this is a folder, not a file." if path.is_dir() else "there is no such file.", path)
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot be read: {error}.", quoted(path)) from None
    if size > most_bytes:
        raise InputError(f"the file has {size // MEGABYTE:,} MB; the limit is {most_bytes // MEGABYTE:,} MB.", path)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    check_file(path, most_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from None


def _detect(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path, most_bytes: int, notes: list[str], encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else `encoding`, else as UTF-8 or, with a note, Windows-1252."""
    data = read_bytes(path, most_bytes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive, not a text file.", path)
    chosen = _detect(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{quoted(encoding)} is not an encoding. Try utf-8 or cp1252.", path) from None
    except UnicodeError as error:
        if chosen:
            raise InputError(f"the file is not valid {chosen}: {error}.", path) from None
        text = "".join(data.decode("cp1252", "surrogateescape").translate({0xDC00 + b: b for b in range(128, 160)}))
        notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    data = text.encode(errors="replace") if chosen else data.rstrip(b"\x1a\x00")
    if controls := data.translate(None, _NO_CONTROLS):  # many times quicker than a pattern
        line = text.count("\n", 0, text.index(chr(controls[0]))) + 1
        raise InputError("there is a control character here; is this a text file?", path, f"line {line}")
    return text


def lines_of(text: str) -> Iterator[str]:
    """A piece at a time, for a reader that may stop after the first few."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + MEGABYTE) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a package that only some users need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{purpose} needs the "{extra}" extra: in a clone, run pip install ".[{extra}]".') from None
