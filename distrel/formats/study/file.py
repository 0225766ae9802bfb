"""The study file: reading it with the files that it names, and writing it back resolved."""

from __future__ import annotations

import importlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.allocation import without_collection
from ...model.errors import InputError, located
from ...model.fields import as_flag, as_id, as_positive
from ...model.network import Network, with_parts
from ...model.options import READERS, Options, one_of
from ...model.phrases import listed
from ...model.profile import Profile
from ...model.quantity import as_amount, as_count, as_probability, spell
from ...model.study import MEASURES, Credit, Study
from ...model.version import FORMAT_VERSION
from ..source import CONNECTION, Reading, Source, relative_to, storage_note, with_repair_times
from ..tables.targets import first_sizes
from ..tables.units import POWER, as_unit
from .changes import CHANGES, added_sizes, apply_change, scale_outages
from .common import DEFAULT_KEYS, with_common_outages, with_unlisted_outages
from .document import Section, as_columns, as_list, read_document
from .following import follow_profile
from .inline import INLINE_KEYS, PARTS, read_groups, read_parts, write_network
from .inputs import as_columns_read, as_inputs, input_rows
from .profile import sharing_series, with_shared_series, write_profile
from .profile_files import file_names, matching
from .weather import read_weather_years, wants_years

SOURCES = {
    "tables": "tables.network",
    "matpower": "matpower.case",
    "psse": "psse.case",
    "rts_gmlc": "rts_gmlc",
    "pras": "pras",
    "pypsa": "packages.pypsa",
    "pandapower": "packages.pandapower",
}
"""Each key under `network:` that names a file, and the module with its `read_network(path, reading) -> Source`."""

TABLES = ("buses", "units", "branches", "storage", "demand_response", "maintenance", "load_uncertainty")
OTHER_TABLES = ("outages", "common_outages")
_TEXT_KEYS = ("encoding", "decimal", "columns")
READING_KEYS = ("unit_outage_rate", "branch_outage_rate", "outages", *_TEXT_KEYS)
REPAIR_KEYS = ("unit_repair_hours", "branch_repair_hours")
NETWORK_KEYS = (*INLINE_KEYS, *SOURCES, *READING_KEYS, *REPAIR_KEYS, *DEFAULT_KEYS, "outage_lag", "ignore_storage")
PLAIN_KEYS = (
    "analysis",
    "load_scale",
    "confidence",
    "resolution",
    "standard",
    "at",
    "sharing",
    "flow_model",
    "load_uncertainty",
    "cvar_levels",
    "foresight",
    "order",
    "phase_shifters",
    "base_mva",
    "emergency_ratings",
)
CREDIT_KEYS = ("changes", "measure", "metric", "study", "resources", "at_standard")
STUDY_KEYS = (
    *("$schema", "format_version", "name", "notes", "unit", *PLAIN_KEYS, "network", "load_profile"),
    "weather_years",
    *("copper_plate", "ignore_storage", "changes", "unit_outage_scale", "link_outage_scale", "credit", "inputs", "run"),
    "columns_read",
)


def check_version(section: Section) -> None:
    version = section.get("format_version", as_count, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"this is format {version}, from a later release. Upgrade distrel.", place=section.place("format_version")
        )


def read_options(section: Section, base: Options) -> Options:
    if "run" not in section:
        return base
    run = section.section("run", READERS)
    with run.at():
        return base.updated(run.values)


def source_reader(kind: str) -> Callable[[Path, Reading], Source]:
    return importlib.import_module(f"..{SOURCES[kind]}", __package__).read_network


def _inline_network(section: Section, reading: Reading) -> Network:
    """A sweep's scenarios mostly hold the very same section, so the last one is kept."""
    values, network = reading.cache.get("inline network", (None, None))
    if values is not section.values:
        nodes, links = read_parts(section)
        with section.at():
            network = Network(nodes, links)
        reading.cache["inline network"] = section.values, network
    return network


def _read_source(section: Section, folder: Path, reading: Reading) -> Source:
    kinds = [kind for kind in SOURCES if kind in section]
    inline = [key for key in PARTS if key in section]
    if len(kinds) + bool(inline) > 1:
        cause = f"`{kinds[0]}` excludes `{[*kinds, *inline][1]}`. To add to a file's network, use `changes:`."
        raise InputError(cause, place=section.place())
    named = [key for key in OTHER_TABLES if isinstance(section.values.get(key), str | Path)]
    for key in () if kinds else READING_KEYS:
        if key in section and not (key in _TEXT_KEYS and "common_outages" in named):
            raise InputError(f"`{key}` applies only to a network read from files.", place=section.place(key))
    reading.encoding = section.get("encoding", as_id, None)
    reading.decimal = section.get("decimal", one_of(".", ","), None)
    if "columns" in section:
        tables = section.section("columns", [*(TABLES if kinds == ["tables"] else ()), *named])
        reading.columns = {table: tables.read(table, as_columns) for table in tables.values}
    if not kinds:
        network = _inline_network(section, reading)
        if not reading.ignore_storage or not network.stores:
            return Source(network, unit="")
        bare = Network([replace(node, storage=()) for node in network.nodes], network.links)
        return Source(bare, unit="", storage=tuple(name for _, _, name in network.stores))
    reading.unit_outage_rate = section.get("unit_outage_rate", as_probability, None)
    reading.branch_outage_rate = section.get("branch_outage_rate", as_probability, None)
    if "outages" in section and kinds[0] not in ("matpower", "psse"):
        raise InputError(
            "`outages` belongs to a MATPOWER or PSS/E case; other formats hold their own.",
            place=section.place("outages"),
        )
    reading.outages = section.get("outages", lambda value: relative_to(folder, value), None)
    path = section.read(kinds[0], lambda value: relative_to(folder, value))
    reader = source_reader(kinds[0])
    settings = tuple(
        str(getattr(reading, key)) for key in (*READING_KEYS, "ignore_storage", "is_dc", "in_emergency", "other_files")
    )
    with located(path):
        return reading.cached((kinds[0], path, settings), lambda: reader(path, reading))


def _settle_unit(top: Section, reading: Reading) -> None:
    """A network that is written out is in the study's `unit`. One from files is in MW, wherever they name a unit."""
    stated = top.get("unit", as_id, "MW")
    if not (measure := as_unit(stated)) or measure.quantity != POWER or measure.factor == 1:
        return
    named = (as_unit(column.unit) for column in reading.understood if column.unit in column.header)
    factors = {each.factor for each in named if each and each.quantity == POWER}
    if factors - {1}:
        raise InputError(
            f"the tables name their units, and are converted to MW, not {stated}.", place=top.place("unit")
        )
    if factors:
        reading.notes.append(f"The tables' headers say MW and the study says {stated}. The numbers stand as they are.")
    else:
        reading.unit = stated


def _read_network(top: Section, folder: Path, reading: Reading) -> Source:
    section = top.section("network", NETWORK_KEYS)
    agreed = [part.get("ignore_storage", as_flag, False) for part in (top, section)]
    reading.ignore_storage, reading.is_dc = any(agreed), top.values.get("flow_model") == "dc"
    reading.in_emergency = top.get("emergency_ratings", as_flag, False)
    others = {"load_profile": top.values.get("load_profile")}
    others["network"] = {"common_outages": section.values.get("common_outages")}
    reading.other_files = {path.absolute() for path in named_files(others, folder)}
    source = _read_source(section, folder, reading)
    _settle_unit(top, reading)
    with section.at():
        reading.notes += storage_note(source.storage, any(agreed), "add `ignore_storage: true`")
    network, profile = with_common_outages(source.network, section, folder, reading), source.profile
    if "load_profile" not in top:
        for change in top.sections("changes", CHANGES):
            network = apply_change(network, change)
    elif profile:
        raise InputError("the network's files have their own series.", place=top.place("load_profile"))
    else:
        network, profile = follow_profile(top, network, folder, reading)
    still = {*source.weather_units} - {unit.id for node in network.nodes for unit in node.units if unit.profile}
    if names := [
        str(unit.id)
        for node in network.nodes
        for unit in node.units
        if unit.id in still and not unit.capacity.is_random
    ]:
        reading.notes.append(
            f"These units depend on the weather, but follow no series and count in full: {listed(names)}."
        )
    network = with_unlisted_outages(network, section, reading)
    network = with_repair_times(network, *(section.get(key, as_positive, None) for key in REPAIR_KEYS))
    if section.get("outage_lag", as_flag, False):
        network = with_parts(network, lambda part: replace(part, outage_lag=True) if part.outage_profile else part)
    groups, ends = read_groups(section), {key: section.values.get(key) for key in ("source", "sink")}
    if groups or any(end is not None for end in ends.values()):
        with section.at():
            network = replace(network, groups=tuple(groups), source=ends["source"], sink=ends["sink"])
    return replace(source, network=network, profile=profile)


def _resource_sections(credit: Section) -> dict[str, Section]:
    """Each resource as a section of its own, with its `changes` or, as a run's folder stores it, its `study`."""
    given = credit.values.get("resources") or {}
    if not isinstance(given, Mapping) or ("resources" in credit.filled() and not given):
        raise InputError("give each resource a name and a list of changes.", place=credit.place("resources"))
    if given and "changes" in credit.filled():
        raise InputError("give `changes` for one credit, or `resources` for a table.", place=credit.place())
    return {
        as_id(name): Section(
            value if isinstance(value, Mapping) and "study" in value else {"changes": value},
            f"{credit.place()}.resources.{name}",
            ("changes", "study"),
        )
        for name, value in given.items()
    }


def _read_credit(top: Section, profile: Profile | None, folder: Path, reading: Reading) -> Credit:
    """A changed system is read as a study of its own, so that what is added may follow the profile's columns."""

    def changed_by(*sections: Section) -> Study:
        if "study" in sections[0].filled():  # as a run's folder stores it
            document = with_shared_series(sections[0].values["study"], profile)
        else:
            asked = "analysis", "credit", "standard", "at"
            document = {key: value for key, value in top.values.items() if key not in asked}
            document["changes"] = [*top.get("changes", as_list, [])]
            document["changes"] += [change for section in sections for change in section.read("changes", as_list)]
        study = parse_study(document, folder, reading=Reading(cache=reading.cache, candidates=reading.candidates))
        return replace(study, load_profile=sharing_series(study.load_profile, profile))

    section = top.section("credit", CREDIT_KEYS)
    sections = _resource_sections(section)
    resources = {name: changed_by(each) for name, each in sections.items()}
    if not resources or "study" in section.filled():
        together = changed_by(section)
    else:
        together = next(iter(resources.values()))
        with suppress(InputError):  # such as two sizes of one plant
            together = changed_by(*sections.values()) if len(resources) > 1 else together
    measure, metric = section.get("measure", one_of(*MEASURES), "elcc"), section.get("metric", as_id, None)
    return Credit(together, measure, metric, resources, section.get("at_standard", as_flag, False))


@without_collection()
def parse_study(document: Any, folder: Path, name: str = "study", reading: Reading | None = None) -> Study:
    """Paths in the document are relative to `folder`."""
    reading = reading or Reading()
    top = Section(document, "", STUDY_KEYS)
    check_version(top)
    values = top.filled("network")
    reading.by_year = wants_years(top)
    if "credit" in top:
        section = top.section("credit", CREDIT_KEYS)
        holders = section, *_resource_sections(section).values()
        additions = added_sizes(change for each in holders for change in each.sections("changes", CHANGES))
        reading.candidates = first_sizes(reading.candidates, additions)
    source = _read_network(top, folder, reading)
    network, profile = source.network, read_weather_years(top, source.profile)
    with top.at():
        network = scale_outages(network, *(top.get(f"{kind}_outage_scale", as_amount, 1) for kind in ("unit", "link")))
    notes = [
        *map(str, top.get("notes", lambda value: [value] if isinstance(value, str) else as_list(value), [])),
        *reading.notes,
    ]
    plain: dict[str, Any] = {"base_mva": source.base_mva} | {key: values[key] for key in PLAIN_KEYS if key in values}
    if source.load_uncertainty and "load_uncertainty" not in top.values:
        plain["load_uncertainty"] = source.load_uncertainty
    if top.get("copper_plate", as_flag, False) and any(
        link.id == f"{link.start}{CONNECTION}" for link in network.links
    ):
        notes.append("A copper plate has no links, so the connections of hybrid plants limit nothing.")
    if plain.get("analysis") == "max_flow" and any(
        node.units or not (node.demand.is_zero and node.supply.is_zero and node.injection.is_zero)
        for node in network.nodes
    ):
        notes.append("Supplies and demands play no part in a maximum flow.")
    options = read_options(top, Options())
    if options.out:
        options = replace(options, out=str(relative_to(folder, options.out)))
    credit = _read_credit(top, profile, folder, reading) if "credit" in top else None
    with top.at():
        return Study(
            network,
            name=top.get("name", as_id, name),
            load_profile=profile,
            copper_plate=top.get("copper_plate", as_flag, False),
            unit=top.get("unit", as_id, source.unit),
            run=options,
            notes=tuple(notes),
            credit=credit,
            inputs=(*top.get("inputs", as_inputs, ()), *input_rows(top.values, SOURCES)),
            columns_read=(*top.get("columns_read", as_columns_read, ()), *reading.understood),
            **plain,
        )


@without_collection()
def read_study(path: Path, **limit: int) -> Study:
    if path.suffix.lower() in (".m", ".mat", ".xlsx", ".pras", ".csv", ".raw", ".nc", ".parquet"):
        raise InputError(f"this is a network's data, not a study. Write a study for it with: distrel init {path}", path)
    reading = Reading()
    document = read_document(path, reading.notes, **limit)
    if isinstance(document, dict) and "_class" in document:
        raise InputError(f"this is a network's data, not a study. Write a study for it with: distrel init {path}", path)
    with located(path):
        study = parse_study(document, path.parent, path.stem, reading)
    return study if "inputs" in document else replace(study, inputs=(("Study", path.name), *study.inputs))


def named_files(document: Any, folder: Path) -> Iterator[Path]:
    """The files and folders that a study document reads."""
    network, profile = document.get("network"), document.get("load_profile")
    names = [network.get(key) for key in (*SOURCES, *OTHER_TABLES)] if isinstance(network, dict) else []
    names += file_names(
        profile.get("file") if isinstance(profile, dict) else profile if isinstance(profile, str) else []
    )
    for name in names:
        if isinstance(name, str) and name.strip():
            yield from matching(relative_to(folder, name))


def _as_document(study: Study, unchanged: Profile | None = None) -> dict[str, Any]:
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "analysis": study.analysis,
        "load_scale": spell(study.load_scale),
        "copper_plate": study.copper_plate,
        "confidence": study.confidence,
        "resolution": spell(study.resolution),
        "notes": list(study.notes),
        "run": {key: value for key, value in study.run.changed().items() if key != "out"},
        "network": write_network(study.network),
    }
    optional: dict[str, Any] = {
        "unit": study.unit,
        "standard": study.standard,
        "at": study.at,
        "order": study.order,
        "emergency_ratings": study.emergency_ratings,
        "columns_read": study.columns_read,
    }
    optional["flow_model"] = "" if study.flow_model == "transport" else study.flow_model
    optional["phase_shifters"] = "" if study.phase_shifters == "zero" else study.phase_shifters
    optional["base_mva"] = 0 if study.base_mva == Study.base_mva else study.base_mva
    optional["foresight"] = "" if study.foresight == "none" else study.foresight
    document |= {key: value for key, value in optional.items() if value} | {
        "sharing": study.sharing,
        "inputs": study.inputs,
    }
    if factors := study.load_uncertainty:
        document["load_uncertainty"] = {spell(factor): chance for factor, chance in factors.items()}
    if study.cvar_levels:
        document["cvar_levels"] = study.cvar_levels
    if credit := study.credit:
        resources = {name: {"study": _as_document(own, study.load_profile)} for name, own in credit.resources.items()}
        optional = {"metric": credit.metric, "resources": resources, "at_standard": credit.at_standard}
        document["credit"] = {"study": _as_document(credit.study, study.load_profile), "measure": credit.measure}
        document["credit"] |= {key: value for key, value in optional.items() if value}
    if profile := study.load_profile:
        document["load_profile"] = write_profile(profile, unchanged)
        document |= {"weather_years": [year._asdict() for year in profile.years]} if profile.years else {}
    return document


def write_study(study: Study) -> str:
    """JSON that needs no other file and reads back as the same study."""
    small = len(study.network.nodes) <= 200 and not study.load_profile
    return json.dumps(_as_document(study), indent=1 if small else None)
