"""Finds what would stop a study from being solved, without loading any kernel."""

from __future__ import annotations

from dataclasses import replace

from ..model.errors import InputError
from ..model.options import Options
from ..model.study import FIRM_ANALYSES, Study
from .builder import build_flow_network
from .cases import Calendar, Case, split_cases
from .flow_network import FlowNetwork

FEW_STEPS = 200
"""So many distinct steps can each have a search of their own in a few seconds."""

FEW_ZONES = 11
"""Every subset of so many zones is rated, and their chains of cuts are summed, in a second or so for a step."""

_UNITS_IN_A_ZONE = 7  # with fewer, intervals settle each step by itself


def _has_few_zones(study: Study, options: Options, many_steps: bool) -> bool:
    """Whether the method of zones should find the deficit regions of all the steps in one search."""
    nodes, links = study.network.nodes, study.network.links
    vertices = sum(1 + (node.capacity is not None) for node in nodes) + 3 * sum(bool(link.profile) for link in links)
    if options.method not in ("auto", "intervals", "zones") or not options.tolerance or vertices > FEW_ZONES:
        return False
    units = sum(unit.count for node in nodes for unit in node.units if unit.outage_rate or unit.capacity.is_random)
    return options.method == "zones" or (many_steps and len(nodes) > 1 and units >= _UNITS_IN_A_ZONE * len(nodes))


def plan_cases(study: Study, options: Options) -> tuple[Calendar, list[Case]]:
    """The cases that this method needs. Refuses what it cannot do."""
    if study.analysis == "critical_time" and options.method in ("states", "sample", "groups", "zones"):
        raise InputError(f"the method `{options.method}` cannot find a critical time. Use `intervals`.")
    if study.analysis == "max_flow" and options.method in ("groups", "zones"):
        raise InputError(f"the method `{options.method}` cannot find a flow's distribution. Use `intervals`.")
    if options.guaranteed and options.method == "sample":
        raise InputError("`guaranteed` never samples, so it cannot go with the method `sample`.")
    if options.rule == "gaebler-chen" and options.order == "unmet":
        raise InputError("the Gaebler-Chen rule cannot generate states in order of unmet demand.")
    calendar = Calendar.of(study)
    many_steps = len(calendar.hours) > FEW_STEPS
    together = options.method == "sample" or (options.may_sample and many_steps)
    together |= _has_few_zones(study, options, many_steps)
    apart = options.method == "states" or (options.critical and not together) or len(calendar.hours) == 1
    return calendar, split_cases(study, calendar, apart)


def validate(study: Study, options: Options) -> FlowNetwork:
    """Returns the first case's flow network."""
    calendar, cases = plan_cases(
        study, replace(options, critical=options.critical and study.analysis not in FIRM_ANALYSES)
    )
    return build_flow_network(study, calendar, cases[0])
