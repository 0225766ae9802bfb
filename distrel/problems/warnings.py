"""What a user should hear before a run, because it usually means a slip in the data."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..flow.max_flow import new_flow, unmet_demand
from ..model.network import Node
from ..model.partition import roots
from ..model.phrases import listed, plain
from ..model.quantity import HOURS_PER_YEAR, sign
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
    two_ways, arcs = [], defaultdict[int, list[int]](list)
    for link, start, end in zip(network.links, *network.link_ends, strict=True):
        there = sign(link.capacity.levels[-1]) > 0 or link.id in members
        back = link.two_way and (there if link.reverse_capacity is None else link.reverse_capacity > 0)
        if there and back:
            two_ways.append((start, end))
        elif there or back:
            arcs[start if there else end].append(end if there else start)
    part, onward = roots(len(network.nodes), two_ways), defaultdict[int, set[int]](set)
    for tail, heads in arcs.items():
        onward[part[tail]].update(part[head] for head in heads)

    def supplies(node: Node) -> bool:
        own = node.supply, node.injection, *(unit.capacity for unit in node.units if unit.count)
        names = f"supply:{node.id}", f"injection:{node.id}", *(unit.id for unit in node.units)
        return (
            any(sign(quantity.top) > 0 for quantity in own)
            or not members.isdisjoint(names)
            or bool(node.storage or node.demand_response)
        )

    seen: set[int] = set()
    seen.update(root for node, root in zip(network.nodes, part, strict=True) if root not in seen and supplies(node))
    reached = list(seen)
    for root in reached:
        reached += (fresh := onward[root] - seen)
        seen |= fresh
    stranded = [
        node.id
        for node, root in zip(network.nodes, part, strict=True)
        if root not in seen and (node.demand.top or node.demand_curve or node.injection.levels[0] < 0)
    ]
    return [f"No path leads from any supply to the load at {listed(stranded)}."] if stranded else []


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


def unmet_when_intact(study: Study, unmet: float) -> list[str]:
    when = " at some steps" if study.load_profile else ""
    return [f"Demand is unmet with nothing failed{when}, by {plain(unmet, study.unit, 6)}."] if unmet > 0 else []


def short_when_intact(study: Study, cases: list[Case], problems: list[Problem]) -> list[str]:
    """A warning, if demand is unmet with nothing failed. Of the rows of joint tables, the best stands for that."""
    if study.analysis != "adequacy":
        return []
    by_step: dict[int | None, float] = {}
    for case, problem in zip(cases, problems, strict=True):
        if by_step.get(case.step) != 0:
            by_step[case.step] = min(by_step.get(case.step, np.inf), _intact_shortfall(problem))
    return unmet_when_intact(study, max(by_step.values()))


def years_added_up(study: Study) -> list[str]:
    """A note, if a profile of several years counts as one."""
    profile = study.load_profile
    years = 0 if not profile or profile.years else float(profile.hours.sum()) / HOURS_PER_YEAR
    note = f"The profile spans {years:.2g} years, and the metrics add them up. For yearly ones, set `weather_years`."
    return [note] if years > _SEVERAL_YEARS else []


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
    shifters = [x for x in lines if x.phase_shift or x.phase_range]
    if study.phase_shifters == "adjustable":
        kinds["These have no `phase_range`, so they keep their set angle"] = [
            x.id for x in shifters if not x.phase_range
        ]
    notes = [f"{words}: {listed(names)}." for words, names in kinds.items() if names]
    if shifters and study.phase_shifters == "zero":
        notes.append(
            f"{len(shifters):,} of the branches shift the phase, and stand at zero angle. See `phase_shifters`."
        )
    elif not shifters and study.phase_shifters != "zero":
        notes.append("No line has a `phase_shift` or a `phase_range`, so `phase_shifters` does nothing.")
    return notes
