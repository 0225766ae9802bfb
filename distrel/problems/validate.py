"""Finds what would stop a study from being solved, without loading any kernel."""

from __future__ import annotations

from ..model.errors import InputError
from ..model.options import Options
from ..model.study import Study
from .builder import build_flow_network
from .cases import Calendar, Case, split_cases
from .flow_network import FlowNetwork

FEW_STEPS = 200
"""So many distinct steps can each have a search of their own in a few seconds."""


def plan_cases(study: Study, options: Options) -> tuple[Calendar, list[Case]]:
    """The cases that this method needs. Refuses what it cannot do."""
    if study.analysis == "critical_time" and options.method in ("states", "sample", "groups"):
        raise InputError(f"the method `{options.method}` cannot find a critical time. Use `intervals`.")
    if study.analysis == "max_flow" and options.method == "groups":
        raise InputError("the method `groups` cannot find a flow's distribution. Use `intervals`.")
    if options.guaranteed and options.method == "sample":
        raise InputError("`guaranteed` never samples, so it cannot go with the method `sample`.")
    if options.rule == "gaebler-chen" and options.order == "unmet":
        raise InputError("the Gaebler-Chen rule cannot generate states in order of unmet demand.")
    calendar = Calendar.of(study)
    many_steps = len(calendar.hours) > FEW_STEPS
    sampled = options.method == "sample" or (options.may_sample and many_steps)
    apart = options.method == "states" or (options.critical and not sampled) or len(calendar.hours) == 1
    return calendar, split_cases(study, calendar, apart)


def validate(study: Study, options: Options) -> FlowNetwork:
    """Returns the first case's flow network."""
    calendar, cases = plan_cases(study, options)
    return build_flow_network(study, calendar, cases[0])
