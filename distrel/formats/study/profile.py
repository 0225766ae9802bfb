"""A study's `load_profile:`, from a table or written out."""

from __future__ import annotations

import base64
import zlib
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

from ...model.errors import InputError
from ...model.loading import lazy
from ...model.profile import MAX_STEPS, SYSTEM, Profile, Series
from ...model.quantity import as_amount, as_count, as_level, spell
from ..source import Reading
from ..tables.targets import Sizes
from .document import Section, as_list
from .profile_files import read_profile_files

PROFILE_KEYS = (
    *("file", "values", "step_hours", "encoding", "decimal", "columns", "factors", "series", "labels"),
    *("weights", "repeats"),
)
UNCHANGED = "unchanged"
_MOST_SPELT = 500_000  # values in a profile; more are packed, which reads and writes ten times faster


def _packed(counts: Sequence[int]) -> str:
    """Little-endian 64-bit numbers, deflated, in Base64."""
    return base64.b64encode(zlib.compress(lazy("numpy").asarray(counts, "<i8").tobytes(), 1)).decode()


def _unpacked(text: object) -> Sequence[int]:
    try:
        stream = zlib.decompressobj()
        counts = lazy("numpy").frombuffer(stream.decompress(base64.b64decode(str(text)), 8 * MAX_STEPS + 8), "<i8")
        if stream.eof and counts.min() >= 0:
            return counts
    except (ValueError, zlib.error):
        pass
    raise InputError("this packed series is damaged.")


def write_profile(profile: Profile, unchanged: Profile | None = None) -> dict[str, Any]:
    """Return it as a study file holds it exactly. A credit does not repeat what the `unchanged` one has."""
    is_long, series = profile.steps * len(profile.series) > _MOST_SPELT, dict[str, Any]()
    for name, own in profile.series.items():
        series[name] = {"unit": str(as_level(Fraction(own.unit)))}
        if is_long and unchanged and unchanged.series.get(name) == own:
            series[name] = UNCHANGED
        elif is_long and isinstance(own.counts, array):
            series[name]["packed"] = _packed(own.counts)
        else:
            series[name]["counts"] = list(own.counts)
    labels = UNCHANGED if is_long and unchanged and unchanged.labels == profile.labels else profile.labels
    by_step = {key: values for key in ("weights", "repeats") if (values := getattr(profile, key))}
    return {"step_hours": spell(profile.step_hours), "labels": labels, "series": series, **by_step}


def with_shared_series(document: Any, unchanged: Profile | None) -> Any:
    """Return a changed system's stored study, with what `write_profile` did not repeat."""
    given = document.get("load_profile") if isinstance(document, Mapping) else None
    if not unchanged or not isinstance(given, Mapping) or not isinstance(given.get("series"), Mapping):
        return document
    series = {name: unchanged.series.get(name) if own == UNCHANGED else own for name, own in given["series"].items()}
    labels = {"labels": unchanged.labels} if given.get("labels") == UNCHANGED else {}
    return {**document, "load_profile": {**given, "series": series, **labels}}


def sharing_series(profile: Profile | None, unchanged: Profile | None) -> Profile | None:
    """Return an equal profile, which holds no second copy of what the `unchanged` one has."""
    if not profile or not unchanged:
        return profile
    return profile.with_series({name: own for name, own in unchanged.series.items() if profile.series.get(name) == own})


def _as_series(value: Any) -> Series:
    if isinstance(value, Series):
        return value
    if not isinstance(value, Mapping):
        return Series.of(as_list(value))
    section = Section(value, "load_profile.series", ("unit", "counts", "packed"))
    if "packed" in section:
        return Series(section.read("packed", _unpacked), Fraction(section.read("unit", as_amount)))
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
        profile = read_profile_files(section, sizes, folder, hours, reading)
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
