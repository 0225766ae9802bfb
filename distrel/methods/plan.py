"""Builds the search that a study and its options call for."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from ..flow.jit import Array
from ..model.allocation import without_collection
from ..model.options import Options
from ..model.study import FIRM_ANALYSES, Study
from ..problems.builder import build_flow_network
from ..problems.cases import Calendar
from ..problems.problem import ADEQUACY, MAX_FLOW, OVER_TIME, Problem, build_problem
from ..problems.reduce import reduce_network
from ..problems.scaling import ROUNDED
from ..problems.validate import plan_cases
from ..problems.warnings import short_when_intact, stranded_loads
from .auto import STAGES, blocks_to_fold
from .components.attribution import AttributedSearch
from .firm.search import FirmSearch
from .intervals.critical_time import CriticalTimeSearch
from .mixture import Mixture
from .modular.search import ModularSearch
from .search import CUT_LOG, GROUP_LOG, INTERVAL_LOG, Memory, Search
from .staged import StagedSearch
from .states.search import StateSearch

_WIDEST_UNMET_LOG = 500  # variables; worst-first order logs a row for each successor of each state


@dataclass
class SearchPlan:
    """A search, with what is needed to report on it."""

    search: Search
    calendar: Calendar
    problems: list[Problem | None]  # by case; None where blocks are folded
    reductions: Counter[str]
    warnings: list[str]
    notes: list[str]
    logs: list[str]  # those that the search can write


def _search_core(options: Options, case: int, problem: Problem, memory: Memory, core: int) -> Search:
    return StagedSearch(STAGES, problem, options, memory, (case, core))


def _plan_within(study: Study, options: Options, memory: Memory) -> tuple[Search, Array]:
    """For a search that runs others."""
    planned = plan_search(study, options, memory, warns=False)
    return planned.search, planned.calendar.distinct


def _plan_firm(study: Study, options: Options, memory: Memory) -> SearchPlan:
    as_it_is = plan_search(study.plain(), replace(options, critical=False), Memory())
    notes = [f"`critical` does nothing for `analysis: {study.analysis}`."] * options.critical
    search = FirmSearch(study, options, memory, _plan_within)
    return replace(as_it_is, search=search, problems=[], notes=as_it_is.notes + notes, logs=[])


@without_collection()
def plan_search(
    study: Study, options: Options, memory: Memory, guides: list[Problem | None] | None = None, warns: bool = True
) -> SearchPlan:
    """`guides` are an earlier study's problems; any that differs only in probabilities lends its tree."""
    if study.analysis in FIRM_ANALYSES:
        return _plan_firm(study, options, memory)
    calendar, cases = plan_cases(study, options)
    names = MAX_FLOW if study.analysis == "max_flow" else OVER_TIME if study.load_profile else ADEQUACY
    regions = options.critical or study.analysis == "critical_time"
    as_given = options.method == "states"  # its tables name the user's own components and levels
    problems: list[Problem | None] = []
    reductions: Counter[str] = Counter()
    searches: list[Search] = []
    whole: list[Problem] = []
    rounding = 0.0
    for number, case in enumerate(cases):
        part = memory.part(number)
        net = build_flow_network(study, calendar, case, keep_levels=as_given)
        rounding = max(rounding, net.rounding)
        if not as_given:
            net, applied = reduce_network(net, regions)
            reductions |= applied
        if not regions:
            net = replace(net, places=None)
        if names == ADEQUACY and not regions and (blocks := blocks_to_fold(net, options)) is not None:
            searches.append(ModularSearch(net, blocks, part, partial(_search_core, options, number)))
            problems.append(None)
            whole.append(build_problem(net))
            continue
        problem = build_problem(net, names, calendar if case.step is None else None)
        if guides and len(guides) == len(cases) and (guide := guides[number]):
            problem = problem.guided_by(guide)
        problems.append(problem)
        whole.append(problem)
        if study.analysis == "critical_time":
            searches.append(CriticalTimeSearch(problem, options, part, study.confidence))
        elif options.method == "states":
            searches.append(StateSearch(problem, options, part))
        else:
            searches.append(StagedSearch(STAGES, problem, options, part, (number,)))
    alone = len(cases) == 1 and cases[0].step is None
    search: Search = searches[0] if alone else Mixture(searches, cases, calendar.hours.tolist())
    if options.critical and study.analysis == "adequacy":
        search = AttributedSearch(search, study, options, memory, calendar.distinct, _plan_within)
    logs = study.analysis != "critical_time" and not study.load_profile and all(problems)
    if as_given and options.order == "unmet":
        logs = logs and all(problem and problem.variables <= _WIDEST_UNMET_LOG for problem in problems)
    warnings = stranded_loads(study) + short_when_intact(study, cases, whole) if warns else []
    notes = [ROUNDED.format(rounding)] * bool(rounding)
    return SearchPlan(
        search,
        calendar,
        problems,
        reductions,
        warnings,
        notes,
        [INTERVAL_LOG] * logs + [GROUP_LOG, CUT_LOG] * all(problems),
    )
