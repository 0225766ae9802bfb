"""Where a study came from, for its report."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...model.errors import InputError
from ...model.study import ColumnRead
from .document import as_list
from .profile_files import file_names

_LISTED_CHANGES = 20


def as_inputs(value: Any) -> list[tuple[str, str]]:
    pairs = [as_list(pair) for pair in as_list(value)]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("expected pairs of a label and a text.")
    return [(str(label), str(text)) for label, text in pairs]


def as_columns_read(value: Any) -> list[ColumnRead]:
    rows = [as_list(row) for row in as_list(value)]
    if any(len(row) != len(ColumnRead._fields) for row in rows):
        raise InputError("expected rows of a file, a header, a meaning and a unit.")
    return [ColumnRead(*map(str, row)) for row in rows]


def _in_brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_in_brief(each)}" for key, each in value.items())
    return "; ".join(map(_in_brief, value)) if isinstance(value, list | tuple) else str(value)


def input_rows(document: Mapping[str, Any], sources: Iterable[str]) -> Iterator[tuple[str, str]]:
    """What the answer rests on, and the resolved network no longer shows."""
    network, profile = document.get("network") or {}, document.get("load_profile")
    files = [(f"Network ({kind})", network.get(kind)) for kind in sources] + [("Outage data", network.get("outages"))]
    files.append(("Common outages", network.get("common_outages")))
    named = profile.get("file") if isinstance(profile, Mapping) else None if isinstance(profile, list) else profile
    files.append(("Load profile", ", ".join(map(str, file_names(named))) if named else None))
    yield from ((label, str(name)) for label, name in files if isinstance(name, str | os.PathLike))
    for kind in ("unit", "branch", "common"):
        if (rate := network.get(f"{kind}_outage_rate")) is not None:
            yield f"Default {kind} outage rate", str(rate)
        if (hours := network.get(f"{kind}_repair_hours")) is not None:
            yield f"Default {kind} repair hours", str(hours)
    for kind in ("unit", "link"):
        if f"{kind}_outage_scale" in document:
            yield f"{kind.capitalize()} outage rates times", str(document[f"{kind}_outage_scale"])
    credit = document.get("credit") or {}
    resources = {
        f"Resource {name}": own for name, own in (credit.get("resources") or {}).items() if isinstance(own, list)
    }
    for label, given in {
        "Change": document.get("changes"),
        "Credited change": credit.get("changes"),
        **resources,
    }.items():
        changes = given or []
        yield from ((label, _in_brief(change)[:300]) for change in changes[:_LISTED_CHANGES])
        if len(changes) > _LISTED_CHANGES:
            yield label, f"and {len(changes) - _LISTED_CHANGES:,} more"
