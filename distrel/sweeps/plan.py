"""The sweep file, expanded into scenarios that are each a study document."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..formats.source import Reading, relative_to
from ..formats.study.changes import CHANGES, added_sizes
from ..formats.study.document import Section, as_list, read_document
from ..formats.study.file import SOURCES, check_version, named_files, parse_study, read_options
from ..formats.study.inputs import input_rows
from ..formats.tables.folder import TABLE_FILES
from ..formats.tables.targets import Sizes, first_sizes
from ..model.errors import InputError, located, quoted, suggestion
from ..model.fields import as_id
from ..model.options import Options, one_of
from ..model.profile import SYSTEM
from ..model.quantity import as_amount, as_float, as_level
from ..model.study import Study
from ..model.version import code_version

SWEEP_KEYS = ("format_version", "name", "study", "grid", "scenarios", "each", "baseline", "value_of_lost_load", "run")
SCENARIO_KEYS = ("name", "set", "changes", "cost")
EACH_KEYS = ("of", "change", "factor", "ids", "cost")
MAX_SCENARIOS = 100_000
_WHERE_ONLY = ("workers", "address", "out", "log", "log_limit_mb", "checkpoint_seconds")
_PATHS = ("load_profile", "load_profile.file", "network.outages", *(f"network.{kind}" for kind in SOURCES))
_Variant = tuple[str, Mapping[str, Any], list[Any], str, float | None]  # its name, values, changes, place, cost
UNCHANGED = "the study as it is"


@dataclass(frozen=True)
class Scenario:
    name: str
    parameters: dict[str, Any]
    document: dict[str, Any]
    places: dict[str, str] = field(default_factory=dict)  # in the sweep file: of each parameter, and under "" its own
    cost: float | None = None
    variant: str = ""  # its name, without the grid's values
    point: int = 0  # the number of its combination of those

    def place_of(self, error: InputError) -> str:
        """Where the sweep sets what the error is about, or else where it makes this scenario."""
        about = f"{error.place} {error.cause}"
        named = [
            place
            for path, place in self.places.items()
            if path and re.search(rf"\b{re.escape(path.split('.')[-1])}\b", about)
        ]
        return ", ".join(
            filter(None, [next(iter([*named, *self.places.values()]), ""), f"scenario {quoted(self.name)}"])
        )


def _with(value: Any, keys: list[str], new: Any, path: str) -> Any:
    """A copy of `value` with `new` at the end of `keys`. A list's item goes by its id, or else its position."""
    if not keys:
        return new
    if isinstance(value, list):
        for length in range(len(keys), 0, -1):  # an id may have dots in it
            ids = [item.get("id") if isinstance(item, Mapping) else None for item in value]
            if (name := ".".join(keys[:length])) in ids:
                index, rest = ids.index(name), keys[length:]
                break
        else:
            if not (keys[0].isdecimal() and int(keys[0][:12]) < len(value)):
                raise InputError(
                    f"{quoted(path)}: the list has no item {quoted(keys[0])}.{suggestion(keys[0], filter(None, ids))}"
                )
            index, rest = int(keys[0]), keys[1:]
        return [*value[:index], _with(value[index], rest, new, path), *value[index + 1 :]]
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{quoted(path)}: the study has a single value where {quoted(keys[0])} would be.")
    return {**(value or {}), keys[0]: _with((value or {}).get(keys[0]), keys[1:], new, path)}


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _as_mapping(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError("expected dotted paths into the study, each with its value.")
    return value


def _as_money(value: Any) -> float:
    amount = as_float(as_level(value))
    if not math.isfinite(amount):
        raise InputError("this must be a finite number.")
    return amount


def _cost(section: Section) -> float | None:
    """A cost left blank is not taken for 0."""
    return section.read("cost", _as_money) if "cost" in section.values else None


def _as_grid(value: Any) -> dict[str, list[Any]]:
    grid = {}
    for path, values in _as_mapping(value).items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{quoted(path)} needs a list of values.")
        grid[path] = values
    return grid


@dataclass
class SweepPlan:
    path: Path
    flags: Mapping[str, Any]
    cache: dict[Any, Any] = field(default_factory=dict)
    digests: dict[Path, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with located(self.path):
            document = read_document(self.path, [])
            self.top = top = Section(document, "", SWEEP_KEYS)
            check_version(top)
            self.name = top.get("name", as_id, self.path.stem)
            self.study_path = top.read("study", lambda value: relative_to(self.path.parent, value))
            self.notes: list[str] = []
            self.base = read_document(self.study_path, self.notes)
            with located(self.study_path):
                own = read_options(Section(self.base, "", self.base), Options())
            self.options = self._options(replace(own, out=None))
            self.candidates = self._candidates()
            self.grid = top.get("grid", _as_grid, dict[str, list[Any]]())
            self.scenarios = self._expand()
            self.baselines = self._baselines()
            self.lost_load = top.get("value_of_lost_load", lambda value: _as_money(as_amount(value)), None)

    def _candidates(self) -> Sizes:
        """What any scenario adds. A profile may have a column for it, which the other scenarios pass over."""
        stages = []
        for entry in self.top.sections("scenarios", SCENARIO_KEYS):
            with suppress(InputError):  # that scenario will fail by itself, and say why
                stages.append(added_sizes(entry.sections("changes", CHANGES)))
        return first_sizes(*stages)

    def _baselines(self) -> list[Scenario]:
        """Return each point's: the scenario that is named, or the first that changes nothing, or else one more.

        There is one for all the points if its whole name is given, or if the grid is all that the sweep varies.
        """
        names, points = {scenario.name: scenario for scenario in self.scenarios}, self._points()
        variants = [*dict.fromkeys(scenario.variant for scenario in self.scenarios if scenario.variant)]
        if "baseline" in self.top.values:
            name = self.top.read("baseline", lambda value: one_of(*dict.fromkeys([*variants, *names]))(as_id(value)))
            if name not in variants:
                return [names[name]] * len(points)
            return [scenario for scenario in self.scenarios if scenario.variant == name]
        if not variants:
            unchanged = (scenario for scenario in self.scenarios if scenario.document == self.base)
            return [next(unchanged, Scenario(UNCHANGED, {}, self.base))] * len(points)
        own = [self._scenario((UNCHANGED, {}, [], "", None), *point) for point in enumerate(points)]
        for scenario in reversed(self.scenarios):
            if scenario.document == own[scenario.point].document:
                own[scenario.point] = scenario
        return own

    def _options(self, study: Options) -> Options:
        """The flags win over the sweep's `run:`, and that over the study's."""
        options = read_options(self.top, study)
        if options.out != study.out:
            options = replace(options, out=str(relative_to(self.path.parent, options.out)))
        return options.updated(self.flags)

    def _read(self, document: dict[str, Any]) -> tuple[Study, Reading]:
        reading = Reading(cache=self.cache, notes=[*self.notes], candidates=self.candidates)
        with located(self.study_path):
            return parse_study(document, self.study_path.parent, self.study_path.stem, reading), reading

    def base_study(self) -> Study:
        return self._read(self.base)[0]

    @cached_property
    def _base_amounts(self) -> Sizes:
        try:
            return self._read(self.base)[1].amounts
        except InputError:  # the scenarios may supply what it lacks
            return {}

    def _unscaled_amounts(self, reading: Reading) -> list[str]:
        """Notes on columns of amounts that undo a size which the scenario sets."""
        return [
            f"The profile gives {'the load' if name == SYSTEM else name} as amounts, which stay the same whatever "
            "size a scenario gives it. To scale them, use `resize` or `load_scale`, or give factors."
            for name, size in reading.amounts.items()
            if self._base_amounts.get(name, size) != size
        ]

    def inputs(self) -> list[tuple[str, str]]:
        return [*input_rows(self.base, SOURCES)]

    def study(self, scenario: Scenario) -> Study:
        study, reading = self._read(scenario.document)
        options = self._options(study.run)
        if swept := {path[4:]: value for path, value in scenario.parameters.items() if path.startswith("run.")}:
            options = options.updated(swept)
        name, notes = f"{study.name}: {scenario.name}", (*study.notes, *self._unscaled_amounts(reading))
        return replace(study, name=name, notes=notes, run=replace(options, out=None, log=False))

    def _set(self, document: dict[str, Any], values: Mapping[str, Any], places: Mapping[str, str]) -> dict[str, Any]:
        for path, value in values.items():
            if path in _PATHS and isinstance(value, str) and self.path.parent != self.study_path.parent:
                value = str(relative_to(self.path.parent, value).absolute())  # paths are relative to their own file
            with located(self.path, places[path]):
                document = _with(document, path.split("."), value, path)
        return document

    def _each(self, section: Section) -> list[_Variant]:
        network = self.base_study().network
        kind = section.read("of", one_of("links", "lines", "arcs", "units"))
        change = section.read("change", one_of("remove", "duplicate", "resize"))
        ids = [link.id for link in network.links if kind in ("links", "lines" if link.two_way else "arcs")]
        if kind == "units":
            ids = [unit.id or "" for node in network.nodes for unit in node.units]
        ids = [*map(str, section.get("ids", as_list, ids))]
        if not ids or not all(ids):
            raise InputError(f"the study needs {kind} that all have ids.", place=section.place("of"))
        cost = _cost(section)
        if change != "resize":
            return [(f"{change} {name}", {}, [{change: name}], section.place(), cost) for name in ids]
        section.read("factor", as_amount)
        factor = section.values["factor"]
        return [
            (f"{name} x {factor}", {}, [{"resize": {"id": name, "factor": factor}}], section.place(), cost)
            for name in ids
        ]

    def _points(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, point, strict=True)) for point in itertools.product(*self.grid.values())]

    def _scenario(self, variant: _Variant, point: int, chosen: dict[str, Any]) -> Scenario:
        name, values, changes, place, cost = variant
        places = ({"": place} if place else {}) | dict.fromkeys(values, place)
        places |= {path: self.top.section("grid", self.grid).place(path) for path in self.grid}
        document = self._set(self._set(self.base, values, places), chosen, places)
        if changes:
            document = {**document, "changes": [*as_list(document.get("changes") or []), *changes]}
        words = ([name] if name else []) + [f"{path}={_shown(value)}" for path, value in chosen.items()]
        return Scenario(", ".join(words) or "base", {**values, **chosen}, document, places, cost, name, point)

    def _expand(self) -> list[Scenario]:
        top = self.top
        variants: list[_Variant] = [
            (
                entry.read("name", as_id),
                entry.get("set", _as_mapping, {}),
                entry.get("changes", as_list, []),
                entry.place(),
                _cost(entry),
            )
            for entry in top.sections("scenarios", SCENARIO_KEYS)
        ]
        if isinstance(top.values.get("each"), Mapping):
            variants += self._each(top.section("each", EACH_KEYS))
        else:
            variants += [variant for section in top.sections("each", EACH_KEYS) for variant in self._each(section)]
        count = max(len(variants), 1) * math.prod(map(len, self.grid.values()))
        if count > MAX_SCENARIOS:
            raise InputError(f"the sweep has {count:,} scenarios; the limit is {MAX_SCENARIOS:,}.")
        points = [*enumerate(self._points())]
        scenarios = [self._scenario(each, *point) for each in variants or [("", {}, [], "", None)] for point in points]
        name, repeats = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
        if repeats > 1:
            raise InputError(f"the scenario {quoted(name)} comes {repeats} times.")
        return scenarios

    def _digest(self, path: Path, deep: bool) -> str:
        if path not in self.digests:
            files = sorted(path.rglob("*") if deep else path.iterdir()) if path.is_dir() else [path]
            digest = hashlib.sha256()
            for file in files:
                if file.is_file() and (file == path or file.suffix.lower() in TABLE_FILES):
                    with open(file, "rb") as stream:
                        digest.update(
                            file.name.encode(errors="replace") + hashlib.file_digest(stream, "sha256").digest()
                        )
            self.digests[path] = digest.hexdigest()
        return self.digests[path]

    def fingerprint(self, scenario: Scenario) -> str:
        """Changes with the scenario's inputs, the contents of its files, its settings or distrel's code."""
        network = scenario.document.get("network")
        deep = isinstance(network, Mapping) and "rts_gmlc" in network
        paths = named_files(scenario.document, self.study_path.parent)
        # RTS-GMLC's series lie beside its SourceData folder.
        files = [
            self._digest(path.parent if deep and path.name.lower() == "sourcedata" else path, deep) for path in paths
        ]
        settings = {key: value for key, value in self.options.changed().items() if key not in _WHERE_ONLY}
        own = scenario.document.get("run")
        own = {key: value for key, value in own.items() if key not in _WHERE_ONLY} if isinstance(own, Mapping) else own
        text = json.dumps([code_version(), scenario.name, {**scenario.document, "run": own}, files, settings])
        return hashlib.sha256(text.encode()).hexdigest()[:20]
