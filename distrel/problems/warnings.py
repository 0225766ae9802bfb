"""What a user should hear before a run, because it usually means a slip in the data."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..flow.max_flow import new_flow, unmet_demand
from ..model.phrases import listed
from ..model.quantity import HOURS_PER_YEAR
from ..model.study import Study
from .cases import Case
from .problem import Problem

_STEP_EDGES = 300_000  # steps times edges that are tried, the heaviest steps first: a few hundredths of a second
_FEWEST_STEPS, _MOST_STEPS = 3, 300
_SEVERAL_YEARS = 1.5  # a year with some months to spare is still meant as one


def stranded_loads(study: Study) -> list[str]:
    """A warning, if some load has no path from any supply."""
    network = study.network
    if study.analysis == "max_flow" or study.copper_plate:
        return []
    members = {member for group in network.groups for member in group.members}
    onward = defaultdict[str, list[str]](list)
    for link in network.links:
        is_open = link.capacity.top > 0 or link.id in members
        onward[link.start] += [link.end] * is_open
        onward[link.end] += [link.start] * (
            link.two_way and (is_open if link.reverse_capacity is None else link.reverse_capacity > 0)
        )
    reached = [
        node.id
        for node in network.nodes
        if max(node.supply.top, node.injection.top, *(unit.capacity.top for unit in node.units if unit.count)) > 0
        or (
            members
            and not members.isdisjoint((f"supply:{node.id}", f"injection:{node.id}", *(u.id for u in node.units)))
        )
    ]
    seen = set(reached)
    for node_id in reached:
        reached += (fresh := set(onward[node_id]) - seen)
        seen |= fresh
    stranded = [
        node.id
        for node in network.nodes
        if node.id not in seen and (node.demand.top or node.demand_curve or node.injection.levels[0] < 0)
    ]
    return [f"No path leads from any supply to the load at {listed(stranded)}."] * bool(stranded)


def _intact_shortfall(problem: Problem) -> float:
    """The most unmet demand with every level at its top, over the heaviest steps."""
    steps, flow, top = problem.steps, new_flow(problem.graph), problem.levels.value[problem.top]
    heaviest = np.argsort(problem.injected(np.ones(problem.vertices, np.bool_)), kind="stable")
    count = min(max(_STEP_EDGES // (problem.edges + 1), _FEWEST_STEPS), _MOST_STEPS)
    chosen = dict.fromkeys([*heaviest[:count].tolist(), *steps.series.argmax(axis=0)[:count].tolist()])
    return (
        max(unmet_demand(problem.graph, flow, top, problem.envelope(np.array([step]))[0]) for step in chosen)
        / problem.scale
    )


def short_when_intact(study: Study, cases: list[Case], problems: list[Problem]) -> list[str]:
    """A warning, if demand is unmet with nothing failed. Of the rows of joint tables, the best stands for that."""
    if study.analysis != "adequacy":
        return []
    by_step: dict[int | None, float] = {}
    for case, problem in zip(cases, problems, strict=True):
        if by_step.get(case.step) != 0:
            by_step[case.step] = min(by_step.get(case.step, np.inf), _intact_shortfall(problem))
    unmet = max(by_step.values())
    amount, when = f"{unmet:.6g} {study.unit}".strip(), " at some steps" * bool(study.load_profile)
    return [f"Demand is unmet with nothing failed{when}, by {amount}."] * (unmet > 0)


def years_added_up(study: Study) -> list[str]:
    """A note, if a profile of several years counts as one."""
    profile = study.load_profile
    years = 0 if not profile or profile.years else float(profile.hours.sum()) / HOURS_PER_YEAR
    note = f"The profile spans {years:.2g} years, and the metrics add them up. For yearly ones, set `weather_years`."
    return [note] * (years > _SEVERAL_YEARS)


def odd_reactances(study: Study) -> list[str]:
    """Notes, if the study asks for a DC flow."""
    if study.flow_model != "dc" or study.copper_plate:
        return []
    if not study.is_dc:
        return ["No line has a reactance, so every flow is controlled and the DC answer is the transport model's."]
    lines = [link for link in study.network.links if link.two_way]
    kinds = {
        "These lines have no reactance, so their flows are controlled": [x.id for x in lines if x.reactance is None],
        "These lines have a reactance of 0, so their ends have one angle": [x.id for x in lines if x.reactance == 0],
        "These lines have a negative reactance, which is taken as given": [
            x.id for x in lines if (x.reactance or 0) < 0
        ],
    }
    return [f"{words}: {listed(names)}." for words, names in kinds.items() if names]
