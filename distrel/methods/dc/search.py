"""Takes turns between the transport model, the intervals and the sample."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...judges.dc.states import Solver
from ...model.facts import mean_demand, peak_demands
from ...model.metric import Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...problems.cases import Calendar
from ...problems.warnings import unmet_when_intact
from ...systems.systems import Systems
from ..contingencies.search import ContingencyMemory, ContingencySearch
from ..details import ESTIMATE, Details, add_tallies, as_estimates, as_sure
from ..sampling.estimator import factor_needed, growth, plus_estimate, states_for_tables
from ..search import Findings, Memory, Plan
from ..side import SideMemory, SideSearch, demand_bands, side_options
from ..turns import TakingTurns, Worker
from .intervals import DcDecomposition, DcTree, DecompositionMemory
from .kernels.split import LEAST_LOSS, LEAST_SHED, MOST_LOSS, MOST_SHED, OPEN
from .sample import HUNT, TRIAL, Difference, DifferenceMemory

TRANSPORT, INTERVALS, SAMPLE, PAIRS = range(4)
_STREAM = 1 << 23  # apart from the cases' own
_ROUNDING = 1e-11  # of sums over millions of intervals, without compensation
_AS_EXACT = 1e-9  # of the demand: the solver's error in a state, if every state is decided
_SMALL, _SMALL_SECONDS = 6.5, 10.0  # with no tolerance given, up to 10 to this power states are solved exactly
_FEW_PLACES = 200  # buses and links; with more, intervals are slow to say anything
_FIRST_SECONDS, _PATIENCE, _NEAR = 0.1, 3.0, 30  # for intervals: at first, and if they are within so many tolerances
_SURE_SHARE, _SAMPLED_SHARE = 0.2, 0.6  # of the tolerance, for the transport model's error. The first adds in full.
_FEW_OUT = 0.5  # outages in a mean state, up to which all the pairs of them bound the risk
_FEW_COMPONENTS, _AIMED_PAIRS = 600, 256  # whose pairs may be quick; and those that the sampler is told of
_PAIR_SECONDS = 0.5  # that those bounds are worth beside a sample
_FAR = 1e4  # times the early sample: as far as a forecast is taken
_ROUGH = 0.05  # the transport model's width before the sample starts
_DUALS = "Under the DC flow, deficit regions and bottlenecks come from one of the optimal sets of prices."


@stored("DcMemory")
@dataclass
class DcMemory:
    turn: int = TRANSPORT
    transport: SideMemory = field(default_factory=SideMemory)
    intervals: DecompositionMemory = field(default_factory=DecompositionMemory)
    sample: DifferenceMemory = field(default_factory=DifferenceMemory)
    pairs: ContingencyMemory = field(default_factory=ContingencyMemory)


def as_transport(study: Study) -> Study:
    return replace(study.plain(), flow_model="transport")


class DcSearch(TakingTurns):
    def __init__(self, study: Study, options: Options, memory: Memory, plan: Plan) -> None:
        self.study, self.options, self.memory = study, options, memory.recall(DcMemory)
        own = side_options(study, options, 0)
        own = own if options.may_sample else replace(own, method="auto", guaranteed=True)
        self.transport = SideSearch(study, as_transport, own, self.memory.transport, plan, is_needed=True)
        self.calendar, self.names, self.demand = Calendar.of(study), study.metric_names[:2], mean_demand(study)
        self.hours = float(self.calendar.hours.sum())
        self.drawn = self.memory.sample.sample

    @cached_property
    def intervals(self) -> DcDecomposition:
        return DcDecomposition(DcTree.of(self.study, self.calendar, self.options.critical), self.memory.intervals)

    @cached_property
    def sample(self) -> Difference:
        solver, stream = Solver(Systems([self.study]), only_solves=True), (self.options.seed, _STREAM)
        return Difference(solver, demand_bands(self.study), self.memory.sample, stream, self.options.critical)

    @cached_property
    def pairs(self) -> ContingencySearch:
        return ContingencySearch(self.study, 2, self.memory.pairs)

    def short_when_intact(self) -> list[str]:
        """A warning, if demand is unmet at its peak with nothing failed."""
        return unmet_when_intact(self.study, self.sample.solver.intact_shedding())

    def _decided(self) -> Array | None:
        """The sums, if no interval is open and the solver leaves no error."""
        if not (best := self.memory.intervals.best):
            return None
        sums = best.sums.sum(axis=0) * self.hours
        is_sure = sums[LEAST_LOSS] == sums[MOST_LOSS] and sums[MOST_SHED] - sums[LEAST_SHED] <= _AS_EXACT * self.demand
        return sums if is_sure and not sums[OPEN] else None

    def _guaranteed(self) -> list[Metric]:
        if (sums := self._decided()) is not None:
            shed = (sums[LEAST_SHED] + sums[MOST_SHED]) / 2
            return [Metric.between(sums[MOST_LOSS], sums[MOST_LOSS]), Metric.between(shed, shed)]
        low, high = np.array([m.lower for m in self.transport.metrics.values()]), np.array([self.hours, self.demand])
        if best := self.memory.intervals.best:
            sums = best.sums.sum(axis=0) * self.hours
            low, high = np.maximum(low, sums[:2] * (1 - _ROUNDING)), np.minimum(high, sums[2:4])
        if self.memory.pairs.singles:
            least, most = np.array([metric.likely for metric in self.pairs.adequacy().values()]).T
            low, high = np.maximum(low, least), np.minimum(high, most)
        return [Metric.between(*pair) for pair in zip(low.tolist(), (high * (1 + _ROUNDING)).tolist(), strict=True)]

    def _usual_loss(self) -> float:
        loss, unmet = (metric.value for metric in self.transport.metrics.values())
        return unmet / loss if loss else self.demand / self.hours

    @property
    def _has_early_estimate(self) -> bool:
        early = self.memory.sample.early
        return bool(early.size) and not early.sizes

    def _metrics(self, factor: float = 1.0) -> dict[str, Metric]:
        """With `factor`, what they would be after that many times the states."""
        metrics = dict(zip(self.names, self._guaranteed(), strict=True))
        if self._decided() is not None or not (self.drawn.size or self._has_early_estimate):
            return metrics
        found = (self.sample.estimate if self.drawn.size else self.sample.early_estimate)(self._usual_loss(), factor)
        for name, more in zip(self.names, found.metrics(), strict=True):
            metrics[name] = plus_estimate(self.transport.metrics[name], more).within(metrics[name])
        return metrics

    def _wants_exact(self) -> bool:
        if self.options.rtol is not None or not self._may_decompose() or self.memory.intervals.effort > _SMALL_SECONDS:
            return False
        tree = self.intervals.tree
        return (
            tree.solver.systems.variables.log10_states + math.log10(len(tree.steps)) <= _SMALL
            and not self.intervals.is_spent
        )

    @property
    def _has_few_places(self) -> bool:
        return len(self.study.network.nodes) + len(self.study.network.links) <= _FEW_PLACES

    def _may_decompose(self) -> bool:
        """`sample` does so only while it finds no loss at all, which no sample could prove."""
        network, options = self.study.network, self.options
        is_small = self._has_few_places
        is_small &= options.method != "sample" or bool(self.drawn.size and not self._metrics()[self.names[0]].value)
        is_fixed = options.may_sample and not is_small and not self.sample.variables.edges
        return not network.outage_series and (is_small or is_fixed or not options.may_sample)

    def _is_located(self) -> bool:
        """Whether the tables of places are within the tolerance."""
        best, size, tolerance = self.memory.intervals.best, self.drawn.size, self.options.tolerance
        if size:
            return size >= states_for_tables(tolerance)
        if not best:
            return False
        places, most = best.tallies.get("places"), best.sums[:, MOST_LOSS].sum()
        return bool(most - (places.values[places.keys[:, 0].argmax(), 0] if places else 0) <= 2 * tolerance * most)

    def find(self) -> Findings:
        metrics, best, exact = self._metrics(), self.memory.intervals.best, self._decided() is not None
        work = Counter(self.transport.work) + Counter(
            samples=self.drawn.size or self.memory.sample.early.size, intervals=best.intervals if best else 0
        )
        ready = (not self.options.critical or self._is_located()) and not self._wants_exact()
        ready = ready and bool(self.drawn.size or not self._has_early_estimate)  # which has had no audit
        return Findings(metrics, exact, exact or ready, work)

    def _transport_is_due(self, share: float) -> bool:
        metrics = self.findings().metrics
        beside = {name: max(metrics[name], own, key=lambda m: m.value) for name, own in self.transport.metrics.items()}
        return not self.memory.transport.is_spent and self.transport.width(beside) > share

    def _wants_pairs(self) -> bool:
        """The single and double outages bound a large grid sooner than intervals do, and aim its sample."""
        if self.study.load_profile or self._has_few_places or not self.memory.transport.effort:
            return False
        variables = self.sample.variables
        is_rare, is_small = variables.falling.sum() < _FEW_OUT, variables.edges <= _FEW_COMPONENTS
        if not variables.edges or not (is_rare or is_small) or self.pairs.is_spent:
            return False
        allowed = max(_PAIR_SECONDS, self.drawn.effort if is_rare else 0)
        return not self.options.may_sample or self.pairs.seconds_for_pairs() < allowed

    def _next_turn(self) -> int | None:
        options, tolerance, memory = self.options, self.options.tolerance, self.memory
        if self._wants_pairs():
            return PAIRS
        if self._may_decompose() and not self.intervals.is_spent and memory.sample.stage == TRIAL:
            effort = memory.intervals.effort + self.intervals.next_effort()
            is_near = widest(self.findings().metrics) < _NEAR * tolerance
            if not options.may_sample or self._wants_exact() or effort < (_PATIENCE if is_near else _FIRST_SECONDS):
                # The transport model gives a lower bound sooner, and is reported beside the answer.
                is_owed = memory.transport.effort < _FIRST_SECONDS + memory.intervals.effort / 4
                share = 0.0 if self._wants_exact() else _SURE_SHARE * tolerance
                return TRANSPORT if is_owed and self._transport_is_due(share) else INTERVALS
            if not self.sample.variables.edges:
                return INTERVALS
        if not options.may_sample or not self.sample.variables.edges:
            return TRANSPORT if self._transport_is_due(_SURE_SHARE * tolerance) else None
        if self.drawn.size and widest(self.findings().metrics) > _NEAR * tolerance and self._may_decompose():
            effort = memory.intervals.effort + self.intervals.next_effort()
            if not self.intervals.is_spent and effort < self.drawn.effort:  # so rare a loss may suit them better
                return INTERVALS
        is_sampled = any(metric.ci95 for metric in self.transport.metrics.values())
        share = (_SAMPLED_SHARE if is_sampled else _SURE_SHARE) * tolerance
        share = max(share, widest(self.findings().metrics) / 4) if self.drawn.size else max(share, _ROUGH)
        return TRANSPORT if self._transport_is_due(share) else SAMPLE

    def _early_width(self, factor: float) -> float:
        added = self.sample.early_estimate(self._usual_loss(), factor).metrics()
        pairs = zip(added, self.findings().metrics.values(), strict=True)
        return max(more.half_width / (whole.value or 1e-300) for more, whole in pairs)

    def _more_states(self) -> int:
        if self._has_early_estimate and not self.drawn.size:
            factor = factor_needed(self._early_width, _SAMPLED_SHARE * self.options.tolerance, _FAR)
            return math.ceil(self.memory.sample.early.size * factor)
        factor = growth(lambda factor: widest(self._metrics(factor)), self.options.tolerance)
        if self.options.critical and not self._is_located():
            factor = max(factor, 2)
        return math.ceil(self.drawn.size * (factor - 1))

    def worker(self, turn: int) -> Worker:
        if turn == TRANSPORT:
            return self.transport
        if turn == PAIRS:
            return self.pairs
        return self.intervals if turn == INTERVALS else self.sample

    def turns(self) -> list[int]:
        return [self.memory.turn]

    def start_round(self) -> bool:
        if (turn := self._next_turn()) is None:
            return False
        self.memory.turn = turn
        if turn == TRANSPORT:
            self.transport.advance()
        elif turn == PAIRS:
            self.pairs.advance()
        elif turn == INTERVALS:
            self.intervals.advance()
        else:
            if self.memory.sample.stage == HUNT and self.memory.pairs.listed:
                self.memory.sample.listed = self.pairs.riskiest(self.sample.solver.systems, _AIMED_PAIRS)
            self.sample.advance(
                self._more_states(), self.transport.metrics[self.names[1]].value, self.options.tolerance
            )
        return True

    def details(self) -> Details:
        calendar, best, sums, size = self.calendar, self.memory.intervals.best, self.drawn.sums, self.drawn.size
        known = self.transport.steps()[np.unique(calendar.distinct, return_index=True)[1]]
        low, high = known[:, :, 1], np.tile([1, float(sum(peak_demands(self.study).values()))], (len(known), 1))
        details = Details(notes=[_DUALS] if self.options.critical else [])
        if best:
            own, margin = (
                best.sums * (self.hours / calendar.hours)[:, None],
                _ROUNDING if self._decided() is None else 0.0,
            )
            high = np.minimum(high, own[:, 2:4] * (1 + margin))
            low = np.minimum(np.maximum(low, own[:, :2] * (1 - margin)), high)
            details.tallies = as_sure({name: tally.times(self.hours) for name, tally in best.tallies.items()})
        value = low if any(metric.is_wide for metric in self._guaranteed()) else (low + high) / 2
        if sums and self._decided() is None:
            by_step = np.array([np.bincount(calendar.distinct, each) for each in sums.by_step]).T
            scale = size * calendar.hours[:, None]
            value = np.clip(known[:, :, 0] + (by_step[:, :2] + size * self.sample.known) / scale, low, high)
            details.step_variance = by_step[:, 2:] / scale**2
            details.sampled, details.unseen = True, self.sample.allowance(self._usual_loss()).unseen(size)
            if len(known) > 1:
                details.unseen += [2 * metric.half_width for metric in self.transport.metrics.values()]
            for tally in details.tallies.values():
                tally.values[:, ESTIMATE] = 0
            add_tallies(details.tallies, as_estimates(sums.tallies, size))
        details.steps = np.stack([value, low, high], axis=2)
        details.figures = {f"{name}_transport": metric for name, metric in self.transport.metrics.items()}
        return details

    def describe(self) -> tuple[str, str]:
        best, size = self.memory.intervals.best, self.drawn.size or self.memory.sample.early.size
        done = ["solved the transport model"]
        if self.memory.pairs.singles:
            done.append("searched the single outages and their pairs")
        if best:
            done.append(f"decided {best.intervals:,} intervals under the DC flow")
        if size:
            done.append(f"sampled what the voltage law adds in {size:,} states")
        return "sample" if size or self.options.method == "sample" else "intervals", ", then ".join(done)
