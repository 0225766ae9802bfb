"""Finds what would stop a study from being solved, without loading any kernel."""

from __future__ import annotations

import math
from dataclasses import replace

from ..model.errors import InputError
from ..model.options import SAMPLING, Options
from ..model.phrases import listed
from ..model.repairs import missing_repair_times
from ..model.study import FIRM_ANALYSES, Study
from .builder import build_flow_network
from .cases import MAX_CASES, Calendar, Case, split_cases
from .common import wide_outages
from .forecast import with_joint_demands
from .maintenance import with_maintenance_as_series
from .seasons import count_seasons, season_studies, steps_by_season, without_sure_outages

FEW_STEPS = 200
"""So many distinct steps can each have a search of their own in a few seconds."""

FEW_ZONES = 11
"""Every subset of so many zones is rated, and their chains of cuts are summed, in a second or so for a step."""

_FEW_SEASONS, _SEASON_PARTS = 16, 2000  # so many seasons, or seasons times units and links, take a few seconds
_COMMON_PARTS = 1000  # cases times components, up to which solving them all takes about a second
_UNITS_IN_A_ZONE = 7  # with fewer, intervals settle each step by itself


def _has_few_zones(study: Study, options: Options, many_steps: bool) -> bool:
    """Whether the method of zones should find the deficit regions of all the steps in one search."""
    nodes, links = study.network.nodes, study.network.links
    if options.method not in ("auto", "intervals", "zones") or not options.tolerance or len(nodes) > FEW_ZONES:
        return False
    vertices = sum(1 + (node.capacity is not None) for node in nodes) + 3 * sum(bool(link.profile) for link in links)
    if vertices > FEW_ZONES:
        return False
    units = sum(unit.count for node in nodes for unit in node.units if unit.outage_rate or unit.capacity.is_random)
    return options.method == "zones" or (many_steps and len(nodes) > 1 and units >= _UNITS_IN_A_ZONE * len(nodes))


def is_walked(study: Study, options: Options) -> bool:
    """Whether the steps are taken in order. Refuses a study that lacks what that needs."""
    if options.guaranteed and options.method in SAMPLING:
        raise InputError(f"`guaranteed` never samples, so it cannot go with the method `{options.method}`.")
    if not study.is_chronological and options.method != "chronological" and not options.operation:
        return False
    stores = listed([name for _, _, name in study.network.stores], "")
    why = f"the network has storage ({stores}), which" if stores else "a chronological study"
    if not stores and study.network.responses:
        why = "the network has demand response, which"
    cure = " To leave the storage out, add `ignore_storage: true`." if stores else ""
    if study.analysis not in ("adequacy", *FIRM_ANALYSES):
        raise InputError(f"`analysis: {study.analysis}` has no chronology and no storage.{cure}")
    if not study.load_profile:
        raise InputError(f"{why} needs a `load_profile` to walk through.{cure}")
    if options.method not in ("auto", "chronological"):
        raise InputError(f"{why} needs the method `chronological`, not `{options.method}`.{cure}")
    if options.operation and study.has_foresight:
        raise InputError("with foresight, the flows and the stores' levels are not unique, so there is no `operation`.")
    check_repair_times(study, cure)
    return True


def is_dc(study: Study, options: Options) -> bool:
    """Whether the voltage law applies. Refuses what does not go with it."""
    if study.flow_model != "dc" or study.copper_plate:
        return False
    network, joint = (
        study.network,
        [
            row
            for group in study.network.groups
            for levels, _ in group.table
            for row in zip(group.members, levels, strict=True)
        ],
    )
    limited = [node.id for node in network.nodes if node.capacity and set(node.capacity.levels) - {0, math.inf}]
    limited += [
        name.removeprefix("capacity:") for name, x in joint if name.startswith("capacity:") and 0 < x < math.inf
    ]
    refused = {
        f"`analysis: {study.analysis}`": study.analysis in ("max_flow", "critical_time"),
        "demand response that shifts": study.is_dc and any(each.shifts for _, each, _ in network.responses),
        "`foresight: perfect`": study.is_dc and study.has_foresight,
        "`operation`": study.is_dc and options.operation,
        f"the method `{options.method}`; use `auto`, `intervals`, `sample` or `chronological`": options.method
        not in ("auto", "intervals", "sample", "chronological"),
        f"a node's `capacity` ({listed(limited)}), though a node may have an `outage_rate`": limited and study.is_dc,
    }
    for what, is_asked in refused.items():
        if is_asked:
            raise InputError(f"`flow_model: dc` cannot take {what}.")
    return study.is_dc


def check_contingencies(study: Study, options: Options) -> None:
    if options.method != "auto":
        raise InputError(
            f"`analysis: contingencies` has a search of its own, so it takes no method `{options.method}`."
        )
    is_walked(study, options)
    is_dc(study, options)


def check_repair_times(study: Study, cure: str = "") -> None:
    if missing := missing_repair_times(study.network, not study.copper_plate):
        raise InputError(
            f"chronology needs to know how long outages last, and these have no repair time: {listed(missing)}. "
            f"Give each `repair_hours`, or set `unit_repair_hours` and `branch_repair_hours` under `network`.{cure}"
        )


def has_many_seasons(study: Study, options: Options) -> bool:
    """Whether one sample should cover them all. Refuses too many to solve one by one."""
    seasons = count_seasons(study, FEW_STEPS if options.may_sample else MAX_CASES)
    if options.may_sample and seasons > _FEW_SEASONS:
        return seasons > FEW_STEPS or seasons * sum(1 for _ in study.network.parts()) > _SEASON_PARTS
    if seasons > MAX_CASES:
        raise InputError(
            f"the outage rates take {seasons:,} different sets of values, and without sampling the limit is "
            f"{MAX_CASES:,}. Round the rates, or let the run sample."
        )
    return False


def samples_common_outages(study: Study, options: Options) -> bool:
    """Whether one sample should cover all the wide common outages, and not a case each set of them."""
    count = len(wide_outages(study)) if options.may_sample and study.analysis == "adequacy" else 0
    if count <= 1:
        return False
    return options.method == "sample" or 2**count * sum(1 for _ in study.network.parts()) > _COMMON_PARTS


def plan_cases(study: Study, options: Options, is_long: bool = False) -> tuple[Calendar, list[Case]]:
    """The cases that this method needs. Refuses what it cannot do. A season of a profile that `is_long` counts so."""
    if study.analysis == "critical_time" and options.method in ("states", "sample", "groups", "zones"):
        raise InputError(f"the method `{options.method}` cannot find a critical time. Use `intervals`.")
    if study.analysis == "max_flow" and options.method in ("groups", "zones"):
        raise InputError(f"the method `{options.method}` cannot find a flow's distribution. Use `intervals`.")
    if options.rule == "gaebler-chen" and options.order == "unmet":
        raise InputError("the Gaebler-Chen rule cannot generate states in order of unmet demand.")
    calendar = Calendar.of(study)
    many_steps = is_long or len(calendar.hours) > FEW_STEPS
    together = options.method == "sample" or (options.may_sample and many_steps)
    together |= _has_few_zones(study, options, many_steps)
    apart = options.method == "states" or (options.critical and not together) or len(calendar.hours) == 1
    return calendar, split_cases(study, calendar, apart)


def validate(study: Study, options: Options) -> None:
    options = replace(options, critical=options.critical and study.analysis not in FIRM_ANALYSES)
    if study.analysis == "contingencies":
        check_contingencies(study, options)
        return
    if is_dc(study, options) | is_walked(study, options):
        return
    study = with_joint_demands(with_maintenance_as_series(study))
    if study.network.outage_series:
        if has_many_seasons(study, options):
            return
        study = without_sure_outages(study)
        study = next(season_studies(study, steps_by_season(study)))
    calendar, cases = plan_cases(study, options)
    build_flow_network(study, calendar, cases[0])
