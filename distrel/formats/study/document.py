"""YAML and JSON as mappings, lists and text that remember their lines.

Every scalar stays text until the reader knows what it is for. So `1e-3` is a number, a node may be
called `no`, `007` keeps its zeros, and decimals stay exact.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ...model.errors import InputError, located, quoted, suggestion
from ...model.fields import FieldError
from ..text import MEGABYTE, read_text

T = TypeVar("T")
U = TypeVar("U")
_DEEPEST = 40
_MOST_REPEATED = 1_000_000


class Map(dict[str, Any]):
    line = 0
    lines: Mapping[str, int] = {}


def _repeated(key: object, line: int | None = None) -> InputError:
    return InputError(f"the key {quoted(key)} is given twice.", place=f"line {line}" if line else None)


def _line_of(event: Any) -> str:
    return f"line {event.start_mark.line + 1}"


class _YamlBuilder:
    """Builds from the parser's events, so that depth and aliases are limited before they cost anything."""

    def __init__(self, events: Iterator[Any]) -> None:
        import yaml

        self.yaml, self.events = yaml, events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = self.repeated = 0

    def value(self, event: Any, depth: int) -> Any:
        place, before = _line_of(event), self.size
        if isinstance(event, self.yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"the alias *{event.anchor} has no anchor before it.", place=place)
            value, size = self.anchors[event.anchor]
            self.size, self.repeated = self.size + size, self.repeated + size
            if self.repeated > _MOST_REPEATED:
                raise InputError(f"aliases repeat more than {_MOST_REPEATED:,} values.", place=place)
            return value
        if depth > _DEEPEST:
            raise InputError(f"the file is nested more than {_DEEPEST} levels deep.", place=place)
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool", ":map", ":seq")):
            raise InputError(f"the tag {quoted(event.tag)} is not allowed.", place=place)
        self.size += 1 + depth  # counting depth keeps chains of aliases shallow too
        if isinstance(event, self.yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, self.yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), self.yaml.SequenceEndEvent):
                value.append(self.value(item, depth + 1))
        else:
            value = self.mapping(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, 2 * (self.size - before)
        return value

    def mapping(self, start: Any, depth: int) -> Map:
        result, lines = Map(), dict[str, int]()
        result.line, result.lines = start.start_mark.line + 1, lines
        while not isinstance(event := next(self.events), self.yaml.MappingEndEvent):
            key, line = self.value(event, depth + 1), event.start_mark.line + 1
            value = self.value(next(self.events), depth + 1)
            if not isinstance(key, str):
                raise InputError("a key must be a word or a number.", place=f"line {line}")
            if key in lines:
                raise _repeated(key, line)
            lines[key] = line
            if key != "<<":
                result[key] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise InputError("`<<` can only merge mappings.", place=f"line {line}")
                result.update({name: item for name, item in merged.items() if name not in result})
        return result


def _parse_yaml(text: str) -> Any:
    import yaml

    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    documents = []
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(_YamlBuilder(events).value(next(events), 0))
                if len(documents) > 1 and documents.pop() is not None:
                    raise InputError("a second document starts here.", place=_line_of(event))
    except (yaml.YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
            problem += " (indent with spaces, not tabs)"
        place = f"line {mark.line + 1}, column {mark.column + 1}" if mark else None
        raise InputError(f"this is not valid YAML: {problem}.", place=place) from None
    return documents[0] if documents else None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise _repeated(key)
        result[key] = value
    return result


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not valid JSON: {error.msg}.", place=f"line {error.lineno}, column {error.colno}"
        ) from None
    except RecursionError:
        raise InputError("the file is nested too deeply.") from None


PLACEHOLDERS, PLACEHOLDER = {"unit_outage_rate": 0.05, "branch_outage_rate": 0.001}, "# A PLACEHOLDER"
"""The rates that `distrel init` makes up, and how it marks them."""


def read_document(path: Path, notes: list[str], most_bytes: int = 32 * MEGABYTE) -> Any:
    text = read_text(path, most_bytes, notes)
    with located(path):
        document = _parse_json(text) if path.suffix.lower() == ".json" else _parse_yaml(text)
        if document is None:
            raise InputError("the file is empty.")
        for key, rate in PLACEHOLDERS.items():
            if re.search(rf"^\s*{key}: {re.escape(str(rate))}\s+{PLACEHOLDER}", text, re.MULTILINE):
                notes.append(
                    f"`{key}` is still the placeholder {rate} from `distrel init`, so the results mean little. "
                    "Put in your own rate, or delete its comment to keep it."
                )
        return document


class Section:
    """A mapping of a document, whose keys are checked and whose errors say where they are."""

    def __init__(self, value: Any, path: str, keys: Iterable[str], line: int = 0) -> None:
        self.path, self.line = path, getattr(value, "line", 0) or line
        self.values: Mapping[str, Any] = value if isinstance(value, Mapping) else {}
        if not isinstance(value, Mapping):
            raise InputError("expected keys with values here.", place=self.place())
        for key in value:
            if key not in keys:
                raise InputError(
                    f"unknown key {quoted(key)}.{suggestion(key, keys)}", place=self.place(key, named=False)
                )

    def _line(self, key: str | None) -> int:
        return getattr(self.values, "lines", {}).get(key, self.line)

    def _path(self, key: str | None) -> str:
        return ".".join(part for part in (self.path, key) if part)

    def place(self, key: str | None = None, named: bool = True) -> str:
        line = self._line(key)
        return ", ".join(part for part in (line and f"line {line}", self._path(key if named else None)) if part)

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    @contextmanager
    def at(self, key: str | None = None) -> Iterator[None]:
        """Errors inside are about this key, or about the field that they name."""
        try:
            yield
        except InputError as error:
            if isinstance(error, FieldError):
                raise InputError(error.cause, place=self.place(error.key)) from None
            if error.file is None and (error.place is None or error.place in self.values):
                error.place = self.place(error.place or key)
            raise

    def read(self, key: str, reader: Callable[[Any], T]) -> T:
        if key not in self:
            raise InputError(f"`{key}` is missing.", place=self.place())
        with self.at(key):
            return reader(self.values[key])

    def get(self, key: str, reader: Callable[[Any], T], default: U) -> T | U:
        return self.read(key, reader) if key in self else default

    def filled(self, *required: str) -> dict[str, Any]:
        """The keys and values, refusing a key that was left blank."""
        for key in (*required, *self.values):
            if key not in self and key not in ("units", "storage", "run"):
                raise InputError(
                    f"`{key}` {'has no value' if key in self.values else 'is missing'}.", place=self.place(key, False)
                )
        return {key: value for key, value in self.values.items() if value is not None}

    def section(self, key: str, keys: Iterable[str]) -> Section:
        return Section(self.read(key, lambda value: value), self._path(key), keys, self._line(key))

    def sections(self, key: str, keys: Iterable[str]) -> Iterator[Section]:
        for index, item in enumerate(self.get(key, as_list, ())):
            yield Section(item, f"{self._path(key)}[{index}]", keys, self._line(key))


def as_list(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise InputError("expected a list here.")
    return list(value)


def as_columns(value: Any) -> dict[str, str]:
    """Each name of ours with the user's header. `ignore` takes a list of headers."""
    if not isinstance(value, Mapping):
        raise InputError("expected each of distrel's names for a column, with the header that the file has.")
    ignored = value.get("ignore", [])
    headers = {f"ignore {n}": header for n, header in enumerate(ignored if isinstance(ignored, list) else [ignored])}
    headers |= {name: header for name, header in value.items() if name != "ignore"}
    if not all(isinstance(header, str | int) for header in headers.values()):
        raise InputError("each header must be a piece of text.")
    return {str(name): str(header) for name, header in headers.items()}
