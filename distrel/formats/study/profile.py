"""A study's `load_profile:`, from a table or written out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, cast

from ...model.errors import InputError, located
from ...model.fields import as_id
from ...model.options import one_of
from ...model.profile import SYSTEM, Profile, Series
from ...model.quantity import Level, as_amount, as_count, as_level
from ..source import Reading, relative_to
from ..tables.series import read_series_table
from ..tables.targets import Sizes
from .document import Section, as_columns, as_list

PROFILE_KEYS = (
    *("file", "values", "step_hours", "encoding", "decimal", "columns", "factors", "series", "labels"),
    *("weights", "repeats"),
)


def _one_after_another(paths: list[Path], years: list[Profile]) -> Profile:
    """Each file is a weather year."""
    for path, year in zip(paths, years, strict=True):
        if year.series.keys() != years[0].series.keys() or year.step_hours != years[0].step_hours:
            raise InputError(f"its columns or its step differ from those of {paths[0].name}.", path)
    series = {name: Series.joined([year.series[name] for year in years]) for name in years[0].series}
    labels = [label for year in years for label in year.labels or [""] * year.steps]
    weights = [weight for year in years for weight in year.weights or [1.0] * year.steps]
    names = [path.stem for path in paths] if len({path.stem for path in paths}) == len(paths) else map(str, paths)
    return Profile(
        series,
        years[0].step_hours,
        labels * any(labels),
        weights * any(year.weights for year in years),
        [(name, year.steps) for name, year in zip(names, years, strict=True)],
    )


def _read_files(section: Section, sizes: Sizes, folder: Path, hours: Level | None, reading: Reading) -> Profile:
    is_several = isinstance(section.values["file"], list | tuple)
    paths = section.read(
        "file", lambda value: [relative_to(folder, name) for name in (value if is_several and value else [value])]
    )
    kind, columns = section.get("values", one_of("factors", "amounts"), None), section.get("columns", as_columns, {})
    reading.encoding = section.get("encoding", as_id, None)
    reading.decimal = section.get("decimal", one_of(".", ","), None)
    settings = hours, kind, str(columns), reading.encoding, reading.decimal, reading.by_year, tuple(sizes.items())
    profiles = []
    for path in paths:
        with located(path):
            read = partial(read_series_table, path, sizes, hours, kind, columns, reading)
            profile, amounts = reading.cached((path, *settings), read)
        profiles.append(profile)
        reading.amounts |= {name: sizes[name] for name in amounts}
    with section.at("file"):
        return _one_after_another(paths, profiles) if is_several else profiles[0]


def _as_series(value: Any) -> Series:
    if not isinstance(value, Mapping):
        return Series.of(as_list(value))
    section = Section(value, "load_profile.series", ("unit", "counts"))
    counts = section.read("counts", as_list)
    known = {text: as_count(text) for text in set(map(str, counts))}
    return Series(tuple(known[str(text)] for text in counts), Fraction(section.read("unit", as_amount)))


def _as_named_series(value: Any) -> dict[str, Series]:
    if not isinstance(value, Mapping):
        raise InputError("expected a list of factors for each name.")
    return {name: _as_series(values) for name, values in value.items()}


def read_profile(top: Section, sizes: Sizes, folder: Path, reading: Reading) -> tuple[Profile, bool]:
    """The profile, and whether it came from a file."""
    given = top.values["load_profile"]
    spelt = given if isinstance(given, Mapping) else {"factors" if isinstance(given, list) else "file": given}
    section = Section(spelt, "load_profile", PROFILE_KEYS, getattr(top.values, "lines", {}).get("load_profile", 0))
    hours = section.get("step_hours", as_amount, None)
    if hours == 0 or ("file" in section) == ("factors" in section or "series" in section):
        raise InputError("give a `file`, or `factors` and `series`; and `step_hours` above 0.", place=section.place())
    if "file" in section:
        profile = _read_files(section, sizes, folder, hours, reading)
    else:
        unused = [name for name in ("values", "encoding", "decimal", "columns") if name in section]
        reading.inventory.holds("`load_profile`", unused, cure="It applies only to a file.")
        series = section.get("series", _as_named_series, None) or {}
        if "factors" in section:
            series[SYSTEM] = section.read("factors", _as_series)
        with section.at():
            profile = Profile(series, as_level(hours or 1), section.get("labels", as_list, []))
    if by_step := {key: section.read(key, as_list) for key in ("weights", "repeats") if key in section}:
        with section.at():
            profile = replace(profile, **cast(Any, by_step))
    return profile, "file" in section
