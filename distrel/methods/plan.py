"""Builds the search that a study and its options call for."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from ..flow.jit import Array
from ..model.allocation import without_collection
from ..model.facts import mean_demand, peak_demands
from ..model.options import Options
from ..model.phrases import listed
from ..model.repairs import memoryless_quantities
from ..model.study import FIRM_ANALYSES, Study
from ..problems.builder import build_flow_network
from ..problems.cases import MAX_CASES, Calendar, chance_left_out
from ..problems.common import wide_outages, with_rates
from ..problems.emergency import emergency_note, with_emergency_ratings
from ..problems.forecast import with_joint_demands
from ..problems.maintenance import with_maintenance_as_series
from ..problems.problem import ADEQUACY, MAX_FLOW, OVER_TIME, Problem, build_problem
from ..problems.reduce import reduce_network
from ..problems.scaling import ROUNDED
from ..problems.seasons import season_studies, steps_by_season, without_sure_outages
from ..problems.validate import (
    FEW_STEPS,
    check_contingencies,
    check_repair_times,
    has_many_seasons,
    is_dc,
    is_walked,
    plan_cases,
    samples_common_outages,
)
from ..problems.warnings import odd_reactances, short_when_intact, stranded_loads, years_added_up
from .auto import STAGES, blocks_to_fold, method
from .mixture import LeftOut, Seasons, SumOverCases
from .search import CUT_LOG, EVENT_LOG, GROUP_LOG, INTERVAL_LOG, Memory, Search
from .staged import StagedSearch

_WIDEST_UNMET_LOG = 500  # variables; worst-first order logs a row for each successor of each state
_AT_NORMAL_RATINGS = "The figures leave out a loss that only the normal ratings would cause."
_LEFT_OUT = (
    "The least likely sets of common outages, with a chance of {:.2g} in all, are not solved. The upper bounds count "
    "them as losing all the demand. A sample would cover them."
)
_REPEATS_ALIKE = "All repeats of a step share its outages, so the percentile and the worst years are too extreme."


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
    systems = [study, study.credit.study, *study.credit.resources.values()] if study.credit else [study]
    if any(each.is_chronological for each in systems):
        for each in systems:
            is_dc(each, options)
            is_walked(each, options)
            check_repair_times(each)
    if study.is_chronological and not study.network.devices and not options.guaranteed:  # its metric needs the order
        options = replace(options, method="chronological")
    options = replace(options, operation=False)
    as_it_is = plan_search(study.plain(), replace(options, critical=False), Memory())
    notes = [f"`critical` does nothing for `analysis: {study.analysis}`."] if options.critical else []
    if study.is_dc:
        notes.append("The bracket assumes that more firm demand never lowers the risk, as under a DC flow it can.")
    if "lolev" in (*(study.standard or ()), study.credit and study.credit.metric):
        notes.append(
            "More supply can split one event in two, so other amounts may give the same `lolev`. `lold` cannot."
        )
    search = method("firm.table").firm_search(study, options, memory, _plan_within)
    return replace(as_it_is, search=search, problems=[], notes=as_it_is.notes + notes, logs=[])


def _plan_contingencies(study: Study, options: Options, memory: Memory, warns: bool) -> SearchPlan:
    check_contingencies(study, options)
    module = method("contingencies.search")
    own = memory.recall(module.ContingencyMemory)
    search = module.ContingencySearch(study, study.order or 2, own, may_end_early=options.rtol is not None)
    warnings = stranded_loads(study) + search.short_when_intact() if warns else []
    notes = ["`critical` does nothing for `analysis: contingencies`."] if options.critical else []
    return SearchPlan(search, Calendar.of(study), [], Counter(), warnings, notes + odd_reactances(study), [])


def _plan_histories(study: Study, options: Options, memory: Memory, warns: bool, is_in_order: bool) -> SearchPlan:
    """Unless the steps are taken in order, this samples a study whose outage rates take too many values."""
    assert study.load_profile
    search = method("chronological.search").ChronologicalSearch(study, options, memory, _plan_within, is_in_order)
    warnings, notes = stranded_loads(study) + search.short_when_intact() if warns else [], []
    if is_in_order and (names := memoryless_quantities(study.network)):
        notes.append(f"These have no repair time, so each step draws them anew: {listed(names)}.")
    if is_in_order and study.load_profile.repeats:
        notes.append(_REPEATS_ALIKE)
    calendar = Calendar.in_order(study.load_profile)
    return SearchPlan(search, calendar, [], Counter(), warnings, notes, ([EVENT_LOG] if is_in_order else []))


def _plan_seasons(study: Study, seasons: list[Array], options: Options, memory: Memory, warns: bool) -> SearchPlan:
    assert study.load_profile
    calendar = Calendar.in_order(study.load_profile)
    is_long = len(calendar.hours) > FEW_STEPS
    plans = [
        _plan_cases(season, options, memory.part(number), None, warns, number * MAX_CASES, is_long)
        for number, season in enumerate(season_studies(study, seasons))
    ]
    steps = [(own, plan.calendar.distinct) for own, plan in zip(seasons, plans, strict=True)]
    search = Seasons([plan.search for plan in plans], steps, calendar.hours.tolist())
    warnings = max((plan.warnings for plan in plans), key=len)
    return SearchPlan(search, calendar, [], plans[0].reductions, warnings, plans[0].notes, [])


def _plan_transport(
    study: Study, options: Options, memory: Memory, guides: list[Problem | None] | None, warns: bool
) -> SearchPlan:
    if not study.network.outage_series:
        return _plan_cases(study, options, memory, guides, warns)
    unplanned = without_sure_outages(study)
    return _plan_seasons(unplanned, steps_by_season(unplanned), options, memory, warns)


def _plan_common_outages(study: Study, options: Options, memory: Memory, warns: bool) -> SearchPlan:
    without = with_rates(study, {each.id: 0.0 for each in wide_outages(study)})
    base = _plan_transport(without, options, memory, None, warns)
    search = method("common.search").CommonOutageSearch(base.search, base.calendar, study, options, memory)
    return replace(base, search=search, problems=[], logs=[])


def _plan_steps(
    study: Study, options: Options, memory: Memory, guides: list[Problem | None] | None, warns: bool
) -> SearchPlan:
    has_voltage_law, is_in_order = is_dc(study, options), is_walked(study, options)
    is_by_steps = not has_voltage_law and not is_in_order and bool(study.network.outage_series)
    if is_in_order or (is_by_steps and has_many_seasons(study, options)):
        return _plan_histories(study, options, memory, warns, is_in_order)
    study = with_joint_demands(study)
    if has_voltage_law:
        search = method("dc.search").DcSearch(study, options, memory, _plan_within)
        warnings = stranded_loads(study) + search.short_when_intact() if warns else []
        plan = SearchPlan(search, search.calendar, [], Counter(), warnings, [], [])
    elif samples_common_outages(study, options):
        plan = _plan_common_outages(study, options, memory, warns)
    else:
        plan = _plan_transport(study, options, memory, guides, warns)
    if options.critical and study.analysis == "adequacy":
        plan.search = method("components.attribution").AttributedSearch(
            plan.search, study, options, memory, plan.calendar.distinct, _plan_within
        )
    return plan


def _plan_in_emergency(
    study: Study, options: Options, memory: Memory, guides: list[Problem | None] | None, warns: bool
) -> SearchPlan:
    """The state with nothing out gets those ratings too, which changes nothing unless it needs them."""
    plan = plan_search(with_emergency_ratings(study), options, memory, guides, warns)
    plan.notes.append(emergency_note(study))
    normal = remarks_on(replace(study, emergency_ratings=False))[0] if warns else []
    plan.warnings += [f"{_AT_NORMAL_RATINGS} {warning}" for warning in normal if warning not in plan.warnings]
    return plan


@without_collection()
def plan_search(
    study: Study, options: Options, memory: Memory, guides: list[Problem | None] | None = None, warns: bool = True
) -> SearchPlan:
    """`guides` are an earlier study's problems; any that differs only in probabilities lends its tree."""
    if study.emergency_ratings:
        return _plan_in_emergency(study, options, memory, guides, warns)
    if study.analysis in FIRM_ANALYSES:
        return _plan_firm(study, options, memory)
    if study.analysis == "contingencies":
        return _plan_contingencies(study, options, memory, warns)
    plan = _plan_steps(with_maintenance_as_series(study), options, memory, guides, warns)
    plan.notes += years_added_up(study) + odd_reactances(study)
    return plan


def _plan_cases(
    study: Study,
    options: Options,
    memory: Memory,
    guides: list[Problem | None] | None,
    warns: bool,
    first_stream: int = 0,
    is_long: bool = False,
) -> SearchPlan:
    calendar, cases = plan_cases(study, options, is_long)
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
            searches.append(
                method("modular.search").ModularSearch(net, blocks, part, partial(_search_core, options, number))
            )
            problems.append(None)
            whole.append(build_problem(net))
            continue
        problem = build_problem(net, names, calendar if case.step is None else None)
        if guides and len(guides) == len(cases) and (guide := guides[number]):
            problem = problem.guided_by(guide)
        problems.append(problem)
        whole.append(problem)
        if study.analysis == "critical_time":
            searches.append(
                method("intervals.critical_time").CriticalTimeSearch(problem, options, part, study.confidence)
            )
        elif options.method == "states":
            searches.append(method("states.search").StateSearch(problem, options, part))
        else:
            searches.append(StagedSearch(STAGES, problem, options, part, (first_stream + number,)))
    left_out = LeftOut(chance_left_out(study, cases))
    if left_out.probability:
        left_out = left_out._replace(demand=mean_demand(study), peak=float(sum(peak_demands(study).values())))
    alone = len(cases) == 1 and cases[0].step is None and not left_out.probability
    search: Search = searches[0] if alone else SumOverCases(searches, cases, calendar.hours.tolist(), left_out)
    logs = study.analysis != "critical_time" and not study.load_profile and all(problems)
    if as_given and options.order == "unmet":
        logs = logs and all(problem and problem.variables <= _WIDEST_UNMET_LOG for problem in problems)
    warnings = stranded_loads(study) + short_when_intact(study, cases, whole) if warns else []
    notes = [ROUNDED.format(rounding)] if rounding else []
    notes += [_LEFT_OUT.format(left_out.probability)] if left_out.probability else []
    return SearchPlan(
        search,
        calendar,
        problems,
        reductions,
        warnings,
        notes,
        ([INTERVAL_LOG] if logs else []) + ([GROUP_LOG, CUT_LOG] if all(problems) else []),
    )


@without_collection()
def remarks_on(study: Study) -> tuple[list[str], list[str]]:
    """The warnings and notes of its plan, and the same refusals. A plain study need not be reduced for those."""
    options = study.run
    if (
        study.analysis != "adequacy"
        or is_dc(study, options)
        or is_walked(study, options)
        or study.network.outage_series
        or options.critical
        or study.load_uncertainty
        or study.emergency_ratings
        or study.network.common_outages
        or study.network.has_maintenance
    ):
        plan = plan_search(study, options, Memory())
        return plan.warnings, plan.notes
    calendar, cases = plan_cases(study, options)
    nets = [build_flow_network(study, calendar, case, options.method == "states") for case in cases]
    problems = [build_problem(net, ADEQUACY, calendar if cases[0].step is None else None) for net in nets]
    rounding = max(net.rounding for net in nets)
    notes = ([ROUNDED.format(rounding)] if rounding else []) + years_added_up(study) + odd_reactances(study)
    return stranded_loads(study) + short_when_intact(study, cases, problems), notes
