"""Which method works on a problem, for how long, and why it moves on. Read it from top to bottom.

`--method` only closes some of these doors. Every decision rests on counts, so that it repeats on any machine.
To add a method, write when it is worthwhile and give it a line in `STAGES`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.loading import lazy
from ..model.metric import widest
from ..model.options import Options
from ..problems.flow_network import SOURCE, FlowNetwork
from .bounds import EXACT_AT_ONCE
from .cuts import CopperPlate, plate_task
from .intervals.search import IntervalSearch
from .modular.blocks import Block, core_sizes, hanging_blocks
from .search import Search
from .single_outages.tasks import SingleOutages, single_outages_task
from .staged import Stage, StagedSearch

if TYPE_CHECKING:
    from .groups.search import GroupSearch
    from .zones.search import ZoneSearch


def method(module: str) -> Any:
    """A method is imported when a study first needs it. All of them would take longer than a small study does."""
    return lazy(f"{__package__}.{module}")


# 1. Fold the hanging blocks, if that leaves only small cores. Each core then goes through the stages below.

_SMALL_CORE = 150  # random edges, or vertices of a block: about the most that intervals close on
_ZONE_STATES = 2  # as a power of 10, of the average zone's supplies: seven units
_MUCH_SMALLER = 0.6  # folding gives up the interval log, so the cores must shrink to this share of the variables


def _are_zones(log10_supplies: float, vertices: int) -> bool:
    return log10_supplies > max(EXACT_AT_ONCE, _ZONE_STATES * vertices)


def blocks_to_fold(net: FlowNetwork, options: Options) -> list[Block] | None:
    if options.method == "modular":
        return hanging_blocks(net)
    if options.method != "auto" or net.log10_states <= EXACT_AT_ONCE or len(net.injection) <= 3:
        return None
    supplies = sum(math.log10(len(edge.levels)) for edge in net.edges if edge.tail == SOURCE)
    if options.tolerance and _are_zones(supplies, len(net.injection) - 1):  # step 3 is quicker
        return None
    if (blocks := hanging_blocks(net, _SMALL_CORE)) is None:
        return None
    sizes, variables = core_sizes(net, blocks), sum(edge.is_random for edge in net.edges)
    splits = len(blocks) > 1 or len(sizes) > 1
    return blocks if splits and max(sizes, default=0) <= min(_SMALL_CORE, _MUCH_SMALLER * variables) else None


# 2. Convolve the copper plate. Then try each outage alone, where intervals would be slow to give a first useful bound.


def _lacks_single_outages(search: StagedSearch) -> bool:
    return search.memory.find(SingleOutages) is None


def _single_outages_first(search: StagedSearch) -> bool:
    rounded_plate = bool(search.plate.grid) and not search.plate.exact
    return _lacks_single_outages(search) and (search.problem.variables > _SMALL_CORE or rounded_plate)


# 3. Where each node has many units, make them one variable, and bound the risk by the cuts between these zones.
#
# With sampling, that goes on only while it looks like meeting the tolerance soon. The same cuts then aim the sample.

_ZONE_SECONDS, _NEAR_ZONES = 2.0, 6  # a guarantee is worth this wait at a percent, and only so few zones then close
_BEYOND_ZONES = 1e-6  # they never give an exact answer, so below this tolerance the other methods get half the time


def _is_zonal(search: StagedSearch) -> bool:
    problem, options = search.problem, search.options
    if problem.is_max_flow or problem.growth is not None or options.method in ("groups", "modular"):
        return False
    if options.method == "zones" or (_locates_over_steps(search) and not options.may_sample):
        return search.zones is not None
    supplies = float(np.log10(np.diff(problem.levels.start))[problem.is_supply].sum())
    supplied = len(np.unique(problem.graph.target[::2][problem.is_supply]))
    if problem.vertices <= 2 or not _are_zones(supplies, supplied):
        return False
    return search.zones is not None and _are_zones(supplies, len(search.zones))


def _locates_over_steps(search: StagedSearch) -> bool:
    """Intervals and groups guarantee a deficit region for one step at a time only."""
    return search.problem.places is not None and len(search.problem.hours) > 1


def _zones_pay(search: StagedSearch) -> bool:
    options = search.options
    if not _is_zonal(search):
        return False
    zones: ZoneSearch = search["zones"]
    effort = zones.memory.effort
    if zones.memory.is_spent or not effort:
        return not effort
    if options.may_sample:
        is_near = len(zones.zones) <= _NEAR_ZONES and options.method == "auto" and not search.problem.places
        return is_near and effort < _ZONE_SECONDS * max(0.01 / options.tolerance, 1) ** 2
    if options.tolerance >= _BEYOND_ZONES or _locates_over_steps(search):
        return True
    others = search["groups"].memory.effort if "groups" in search.history.searched else 0.0
    if "intervals" in search.history.searched:
        others += search["intervals"].memory.intervals * search["intervals"].decomposition.node_cost
    return effort < others + _ZONE_SECONDS


def _samples_zones(search: StagedSearch) -> bool:
    """Unless the audit finds many more cuts than a step has tilts. The sampler of step 6 has room for those."""
    if not search.options.may_sample or "zones" not in search.history.searched or "sample" in search.history.searched:
        return False
    return not search["sample of zones"].is_hopeless


def _zones_started(search: StagedSearch) -> ZoneSearch:
    assert search.zones
    return method("zones.search").ZoneSearch(search.problem, search.zones, search.options, search.memory)


def _zone_sample_started(s: StagedSearch) -> Search:
    return method("zone_sampling.search").ZoneSampleSearch(s["zones"].areas, s.options, s.memory, s.stream)


# 4. List the groups that clash, where outages are many but seldom meet.
#
# Without sampling, groups and intervals take turns, and the one whose own bounds are tighter gets most of the time.
# With it, a large network's groups get one turn, for as long as they look like meeting the tolerance soon.

_TRAILING_SHARE = 1 / 8  # of the leader's time, for the method behind: enough to notice if it would overtake
_FIRST_TURN_SECONDS = 0.25  # intervals finish most small problems within this, and then nothing else need start
_REPAIR_LINKS = 6  # that a typical repair uses
_FEW_CLASHES = 0.2  # expected in a state; with more, groups take minutes to reach a percent
_SELDOM = 0.03  # the chance that a repair clashes: each order of groups then leaves a small share of the last open
_RARE = 0.02  # losses rarer than this are slow to sample, so a guarantee is worth a longer turn
_SHORT_TURN_SECONDS, _TURN_SECONDS, _RARE_TURN_SECONDS = 0.1, 2.0, 10.0  # the last two at a tolerance of a percent
_LONGEST_TURN = 100  # times those, at a tighter one


def _clashes(search: StagedSearch) -> tuple[float, float]:
    """Roughly, the chance that a repair meets a link or a reserve that is out, and the number that do in a state."""
    falling, supply = search.problem.falling, search.problem.is_supply
    links, plants = (falling[kind] if kind.any() else np.zeros(1) for kind in (~supply, supply))
    on_the_way, at_the_end = _REPAIR_LINKS * float(links.mean()), float(plants.mean())
    return on_the_way + at_the_end, float(falling.sum() * on_the_way + plants.sum() * at_the_end)


def _groups_lead(search: StagedSearch) -> bool:
    """Whether the groups, and not the intervals, should have the next round."""
    problem, options = search.problem, search.options
    groups: GroupSearch = search["groups"]
    if options.method == "auto" and not (options.guaranteed or options.tolerance):  # only intervals can be exact
        return problem.variables > _DECOMPOSE_UP_TO
    if problem.variables > _DECOMPOSE_UP_TO or (problem.variables > _SMALL_CORE and not groups.memory.effort):
        return True
    if options.method == "groups":  # but they never give an exact answer, which a small problem should have
        is_small = problem.log10_states <= EXACT_AT_ONCE or not options.tolerance
        if not is_small or groups.memory.effort + groups.next_effort() < _SHORT_TURN_SECONDS:
            return True
    intervals: IntervalSearch = search["intervals"]
    theirs, ours = intervals.memory.intervals * intervals.decomposition.node_cost, groups.memory.effort
    if theirs < _FIRST_TURN_SECONDS:
        return False
    if search.options.tolerance and groups.own_width() < intervals.own_width():
        return theirs > _TRAILING_SHARE * ours
    return ours + groups.next_effort() < _TRAILING_SHARE * theirs or not ours


def _groups_pay(search: StagedSearch) -> bool:
    problem, options = search.problem, search.options
    if problem.is_max_flow or problem.vertices <= 2 or not problem.variables:
        return False
    if options.method in ("intervals", "modular", "zones") or _locates_over_steps(search):
        return False
    each, in_a_state = _clashes(search)
    if options.may_sample and (each >= _SELDOM or in_a_state >= _FEW_CLASHES):
        return False
    groups: GroupSearch = search["groups"]
    if groups.is_spent:
        return False
    if not options.may_sample:
        return _groups_lead(search)
    if groups.own_width() <= options.tolerance:
        return False  # what is still wanted is a sample
    is_rare = search.bounds.low[0] @ problem.hours < _RARE * problem.hours.sum()
    longer = min(max(0.01 / options.tolerance, 1) ** 2, _LONGEST_TURN)
    return groups.memory.effort + groups.next_effort() < (_RARE_TURN_SECONDS if is_rare else _TURN_SECONDS) * longer


def _groups_first(search: StagedSearch) -> bool:
    return (not search.options.may_sample or search.problem.variables > _SMALL_CORE) and _groups_pay(search)


def _groups_started(search: StagedSearch) -> Search:
    return method("groups.search").GroupSearch(search.problem, search.options, search.memory)


# 5. Decompose into intervals: to the end if sampling is ruled out, and otherwise while the gap closes fast enough.

_DECOMPOSE_UP_TO = 600  # variables; with more, the first interval holds too little probability to build on
_PATIENCE_SECONDS = 1.0  # a guarantee is worth this wait even where sampling would be quicker
_SAMPLE_SECONDS = 1e-6  # for each of the (2 / rtol)² samples that a typical estimate needs
_TRIAL_INTERVALS = 400  # fewer say too little of how fast the gap closes
_TRIAL_SHARE = 0.02  # of the budget; under a tight tolerance, an early forecast would reach too far
_OVERDRAFT, _FORECAST_OVERDRAFT = 2, 1.5  # times the budget, to be spent and to be forecast: a forecast is rough
_SLOW_TABLES = 3  # a sample for tables has no control, so intervals may be forecast to take this many times longer
_NEAR = 30  # times the tolerance. A profile has no forecast, but one this near usually gets there,
_NEAR_BUDGET, _FAR_BUDGET = 10, 0.25  # and its sample would be slow. One that is far off early stays so.


def _intervals_pay(search: StagedSearch) -> bool:
    problem, options = search.problem, search.options
    if _locates_over_steps(search):
        return False
    if not options.may_sample:
        return True
    if options.method == "sample" or problem.variables > _DECOMPOSE_UP_TO:
        return False
    intervals: IntervalSearch = search["intervals"]
    if intervals.aims_at_exact:
        return True
    seconds = max(_PATIENCE_SECONDS, _SAMPLE_SECONDS * (2 / options.tolerance) ** 2)
    budget, done = seconds / intervals.decomposition.node_cost, intervals.memory.intervals
    if len(problem.hours) > 1:
        near = widest(intervals.findings().metrics) < _NEAR * options.tolerance
        return done < budget * (_NEAR_BUDGET if near else _FAR_BUDGET)
    if done < max(_TRIAL_INTERVALS, _TRIAL_SHARE * budget) or len(intervals.bands[0].frontier.history) < 2:
        return True
    forecast = intervals.nodes_needed() / (_SLOW_TABLES if problem.has_tables else 1)
    return done < _OVERDRAFT * budget and forecast < _FORECAST_OVERDRAFT * budget


# 6. Sample what remains, with the copper plate, single outages and small cuts as the control.


def _sample_started(search: StagedSearch) -> Search:
    return method("sampling.search").SampleSearch(search.problem, search.options, search.memory, search.stream)


STAGES = (
    Stage("copper plate", lambda s: s.memory.find(CopperPlate) is None, lambda s: plate_task(s.problem)),
    Stage("zones", _zones_pay, _zones_started),
    Stage("sample of zones", _samples_zones, _zone_sample_started),
    Stage("single outages", _single_outages_first, lambda s: single_outages_task(s.problem, s.plate)),
    Stage("groups", _groups_first, _groups_started),
    Stage("intervals", _intervals_pay, lambda s: IntervalSearch(s.problem, s.options, s.memory)),
    Stage("single outages", _lacks_single_outages, lambda s: single_outages_task(s.problem, s.plate)),
    Stage("groups", _groups_pay, _groups_started),
    Stage("sample", lambda s: s.options.may_sample, _sample_started),
)
