"""A profile from files: one, or one for each weather year, or one for each series."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError, located, quoted, suggestion
from ...model.fields import as_id
from ...model.options import one_of
from ...model.profile import SYSTEM, Profile, Series
from ...model.quantity import Level
from ...model.study import ColumnRead
from ..harmless import BESIDE_THE_TABLES
from ..source import Reading, relative_to
from ..tables.cells import WORKBOOKS, grids_of, is_filled
from ..tables.headers import key_of
from ..tables.series import ProfileRead, Request, read_series_table
from ..tables.targets import Sizes, Targets
from ..tables.values import KINDS
from .document import Section, as_columns


def file_names(value: Any) -> Iterator[Any]:
    """All those that a profile's `file` holds."""
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from file_names(each)
    else:
        yield value


def matching(path: Path) -> list[Path]:
    """Return the files that a name with a * stands for, in the order of their names. Any other stands for itself."""
    if "*" not in path.name or path.exists():
        return [path]
    pattern = re.compile(".*".join(map(re.escape, path.name.split("*"))))
    entries = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return [each for each in entries if pattern.fullmatch(each.name) and not each.name.startswith(("~$", "."))] or [
        path
    ]


def _one_after_another(paths: list[Path], years: list[Profile]) -> Profile:
    """Each file is a weather year."""
    for path, year in zip(paths, years, strict=True):
        if year.series.keys() != years[0].series.keys() or year.step_hours != years[0].step_hours:
            raise InputError(f"its columns or its step differ from those of {paths[0].name}.", path)
        if len(year.years) > 1:
            raise InputError("each file of a list is one weather year, but this one holds several.", path)
    series = {name: Series.joined([year.series[name] for year in years]) for name in years[0].series}

    def joined(key: str, blank: object) -> list[object]:
        is_given = any(getattr(year, key) for year in years)
        return [each for year in years for each in getattr(year, key) or [blank] * year.steps] if is_given else []

    names = [path.stem for path in paths] if len({path.stem for path in paths}) == len(paths) else map(str, paths)
    lengths = [(name, year.steps) for name, year in zip(names, years, strict=True)]
    return Profile(
        series, years[0].step_hours, joined("labels", ""), joined("weights", 1), lengths, joined("repeats", 1)
    )


def _side_by_side(parts: dict[str, Profile]) -> Profile:
    """Each has other series over the same steps. The keys say where they came from."""
    (first_name, first), *_ = parts.items()
    for name, part in parts.items():
        steps = [(each.steps, each.step_hours, each.weights, each.repeats, each.years) for each in (part, first)]
        if steps[0] != steps[1] or (part.labels and first.labels and part.labels[0] != first.labels[0]):
            raise InputError(f"the steps or weather years of {name} differ from those of {first_name}.")
    return replace(first, series={name: each for part in parts.values() for name, each in part.series.items()})


def _read_file(path: Path, request: Request, reading: Reading) -> ProfileRead:
    """A workbook may have a sheet for each of several zones or plants."""
    grids, targets = grids_of(path, reading), Targets(request.sizes if request.subject == SYSTEM else {})
    if path.suffix.lower() not in WORKBOOKS:
        return read_series_table(grids, request, reading)
    sheets = {str(grid.sheet): grid for grid in grids if is_filled(grid)}
    named = {title: min(found) for title in sheets if len(found := targets.of(title)) == 1}
    if len(named) > 1:
        parts = {
            f"the sheet {quoted(title)}": read_series_table([sheets[title]], request._replace(subject=target), reading)
            for title, target in named.items()
        }
        profile = _side_by_side({title: part.profile for title, part in parts.items()})
        found_in_all = ProfileRead(profile, [name for part in parts.values() for name in part.amounts])
    else:
        found_in_all = read_series_table(grids, request, reading)
    read = {column.file for column in reading.understood}
    left = {title: key_of(title) for title in sheets if f"{path.name}, {title}" not in read}
    reading.inventory.holds(path.name, left, BESIDE_THE_TABLES)
    return found_in_all


def _said_once(paths: list[Path], notes: list[list[str]]) -> list[str]:
    """A note that several files have, but for their names and numbers, stands for them all."""
    alike: dict[str, list[str]] = {}
    for path, own in zip(paths, notes, strict=True):
        for note in dict.fromkeys(own):
            alike.setdefault(re.sub(r"(?<=row )\d+", "", note.replace(path.name, "")), []).append(note)
    return [
        first + (f" Likewise in {len(others):,} more of the files." if others else "")
        for first, *others in alike.values()
    ]


class _Files:
    def __init__(self, folder: Path, reading: Reading) -> None:
        self.folder, self.reading = folder, reading
        self.paths: list[Path] = []
        self.notes: list[list[str]] = []

    def _one(self, path: Path, request: Request) -> Profile:
        reading, before = self.reading, len(self.reading.notes)
        settings = request.hours, request.kind, str(request.columns), request.subject, tuple(request.sizes.items())
        key = path, *settings, reading.encoding, reading.decimal, reading.by_year, reading.unit
        with located(path):
            profile, amounts = reading.cached(key, lambda: _read_file(path, request, reading))
        reading.amounts |= {name: request.sizes[name] for name in amounts}
        self.paths.append(path)
        self.notes.append(reading.notes[before:])
        del reading.notes[before:]
        return profile

    def read(self, value: Any, request: Request) -> Profile:
        names = value if isinstance(value, list | tuple) and value else [value]
        paths = [path for name in names for path in matching(relative_to(self.folder, name))]
        if paths == [relative_to(self.folder, names[0])] and names is not value:
            return self._one(paths[0], request)
        understood = self.reading.understood
        before = len(understood)
        profile = _one_after_another(paths, [self._one(path, request) for path in paths])
        files: dict[tuple[str, ...], list[str]] = {}
        for column in understood[before:]:
            files.setdefault(column[1:], []).append(column.file)
        understood[before:] = [
            ColumnRead(first + (f" and {len(others):,} more" if others else ""), *rest)
            for rest, (first, *others) in files.items()
        ]
        return profile


def _subject(name: object, sizes: Sizes, targets: Targets) -> str:
    found = {SYSTEM} if key_of(as_id(name)) in (SYSTEM, "load") else targets.of(as_id(name))
    if len(found) != 1:
        raise InputError(f"{quoted(name)} must name one area, bus or unit.{suggestion(name, sorted(found) or sizes)}")
    return min(found)


def read_profile_files(section: Section, sizes: Sizes, folder: Path, hours: Level | None, reading: Reading) -> Profile:
    kind, columns = section.get("values", one_of(*KINDS), None), section.get("columns", as_columns, {})
    reading.encoding = section.get("encoding", as_id, None)
    reading.decimal = section.get("decimal", one_of(".", ","), None)
    request, files, value = Request(sizes, hours, kind, columns), _Files(folder, reading), section.values["file"]
    with section.at("file"):
        if isinstance(value, Mapping) and value:
            targets = Targets(sizes)
            subjects = {_subject(name, sizes, targets): names for name, names in value.items()}
            if len(subjects) < len(value):
                raise InputError("two of these files are for the same series.")
            profile = _side_by_side(
                {subject: files.read(names, request._replace(subject=subject)) for subject, names in subjects.items()}
            )
        else:
            profile = files.read(value, request)
    reading.notes += _said_once(files.paths, files.notes)
    return profile
