"""Which method works on a problem, for how long, and why it moves on. Read it from top to bottom.

`--method` only closes some of these doors. Every decision rests on counts, so that it repeats on any machine.
To add a method, write when it is worthwhile and give it a line in `STAGES`.
"""

from __future__ import annotations

from ..model.metric import widest
from ..model.options import Options
from ..problems.flow_network import FlowNetwork
from .bounds import EXACT_AT_ONCE
from .intervals.decided_losses import DecidedLosses, decided_losses_task
from .intervals.search import IntervalSearch
from .modular.blocks import Block, core_sizes, hanging_blocks
from .sampling.search import SampleSearch
from .single_outages.tasks import SingleOutages, single_outages_task
from .staged import Stage, StagedSearch

# 1. Fold the hanging blocks, if that leaves only small cores. Each core then goes through the stages below.

_SMALL_CORE = 150  # random edges, or vertices of a block: about the most that intervals close on
_MUCH_SMALLER = 0.6  # folding gives up the interval log, so the cores must shrink to this share of the variables


def blocks_to_fold(net: FlowNetwork, options: Options) -> list[Block] | None:
    if options.method == "modular":
        return hanging_blocks(net)
    if options.method != "auto" or net.log10_states <= EXACT_AT_ONCE or len(net.injection) <= 3:
        return None
    if (blocks := hanging_blocks(net, _SMALL_CORE)) is None:
        return None
    sizes, variables = core_sizes(net, blocks), sum(edge.is_random for edge in net.edges)
    splits = len(blocks) > 1 or len(sizes) > 1
    return blocks if splits and max(sizes, default=0) <= min(_SMALL_CORE, _MUCH_SMALLER * variables) else None


# 2. Try each outage alone, where intervals would be slow to give a first useful bound.


def _lacks_single_outages(search: StagedSearch) -> bool:
    return search.memory.find(SingleOutages) is None


def _single_outages_first(search: StagedSearch) -> bool:
    rounded_plate = bool(search.plate.grid) and not search.plate.exact
    return _lacks_single_outages(search) and (search.problem.variables > _SMALL_CORE or rounded_plate)


# 3. Decompose into intervals: to the end if sampling is ruled out, and otherwise while the gap closes fast enough.

_DECOMPOSE_UP_TO = 600  # variables; with more, the first interval holds too little probability to build on
_PATIENCE_SECONDS = 1.0  # a guarantee is worth this wait even where sampling would be quicker
_SAMPLE_SECONDS = 1e-6  # for each of the (2 / rtol)² samples that a typical estimate needs
_TRIAL_INTERVALS = 400  # fewer say too little of how fast the gap closes
_OVERDRAFT, _FORECAST_OVERDRAFT = 2, 4  # times the budget, to be spent and to be forecast: a forecast is rough
_NEAR = 30  # times the tolerance. A profile has no forecast, but one this near usually gets there,
_NEAR_BUDGET, _FAR_BUDGET = 10, 0.25  # and its sample would be slow. One that is far off early stays so.


def _intervals_pay(search: StagedSearch) -> bool:
    problem, options = search.problem, search.options
    if not options.may_sample:
        return True
    if options.method == "sample" or problem.variables > _DECOMPOSE_UP_TO:
        return False
    if problem.places and len(problem.hours) > 1:  # a deficit region is guaranteed for one step at a time only
        return False
    intervals: IntervalSearch = search["intervals"]
    if intervals.aims_at_exact:
        return True
    seconds = max(_PATIENCE_SECONDS, _SAMPLE_SECONDS * (2 / options.tolerance) ** 2)
    budget, done = seconds / intervals.decomposition.node_cost, intervals.memory.intervals
    if len(problem.hours) > 1:
        near = widest(intervals.findings().metrics) < _NEAR * options.tolerance
        return done < budget * (_NEAR_BUDGET if near else _FAR_BUDGET)
    if done < _TRIAL_INTERVALS or len(intervals.bands[0].frontier.history) < 2:
        return True
    forecast = 0.0 if problem.has_tables else intervals.nodes_needed()  # tables are slow to sample as well
    return done < _OVERDRAFT * budget and forecast < _FORECAST_OVERDRAFT * budget


# 4. Sample what remains, with the single outages and the decided intervals as controls.


def _lacks_decided_losses(search: StagedSearch) -> bool:
    controlled = len(search.problem.hours) == 1 and not search.problem.has_tables
    return controlled and "intervals" in search.turns.given_up and search.memory.find(DecidedLosses) is None


STAGES = (
    Stage("single outages", _single_outages_first, lambda s: single_outages_task(s.problem, s.plate)),
    Stage("intervals", _intervals_pay, lambda s: IntervalSearch(s.problem, s.options, s.memory)),
    Stage("single outages", _lacks_single_outages, lambda s: single_outages_task(s.problem, s.plate)),
    Stage("decided losses", _lacks_decided_losses, lambda s: decided_losses_task(s["intervals"])),
    Stage("sample", lambda s: s.options.may_sample, lambda s: SampleSearch(s.problem, s.options, s.memory, s.stream)),
)
