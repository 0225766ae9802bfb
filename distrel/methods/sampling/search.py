"""Samples what is not known exactly, with an interval that allows for what the sample has not looked at.

The search starts untilted. If that would take too long it scouts: a few rounds that find cuts, weigh the mixture
and audit it, and whose states are then thrown away. The estimate comes from one fixed proposal.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...model.metric import Metric
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ...sources.audit import Audit
from ...sources.reduced.aiming import ScoutingRound, aim
from ...sources.reduced.pockets import joint_floor, pockets_of, rate
from ...sources.reduced.proposal import ReducedSource, build_proposal, step_chances
from ...sources.tilts import BROAD, broad_tilts
from ..cuts import chance_below, recall_plate
from ..fatal_cuts.floor import FatalCuts
from ..search import Findings, Memory, Task
from ..single_outages.tasks import SingleOutages
from .control import build_control, no_control, with_cuts
from .estimator import Allowance, Z, audited_allowance
from .exposure import Exposure
from .residuals import ResidualSample, ResidualSearch
from .tasks import BatchResult, Order, Sampler, solve_batch

_FIRST_UNTILTED, _FIRST_TILTED = 1000, 4000  # states before an interval is trusted, and before the next round is sized
_BATCH_CELLS, _FIRST_BATCH_CELLS = 2**25, 2**21  # states times vertices; the first batches measure the cost
_VISIT_SECONDS, _TILTED_COST = 1.5e-8, 4  # fitted to timings; a tilted state has more to repair

_UNTILTED_SECONDS, _UNTILTED_ROUNDS = 0.3, 30  # scouting must save this long, or this many rounds' worth of states
_SCOUTING_SIZE = 4000  # states in a round, with two more for each edge and step
_SHORT_SEARCHES, _FEWEST_SCOUTS = 30, 2000
"""Where a state searches more vertices than this, one with many outages is slow, so rounds are smaller. The audit
counts the draws that were made, and asks for more rounds if they were too few."""
_SCOUTING_BROAD = 0.6  # the broad tilts' further share while scouting
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_SAMPLES = 3, 8, 20  # of scouting at a stretch; of samples in all
_EVIDENCE = 100  # short states that scouting must have seen, for its audit to count
_STRONGER, _STRONGEST = 3, 1e4  # the broad tilts, while it has not
_FAINTEST = 0.1  # of the tolerance: scouting looks for cuts down to this share of a metric
_AFFORDABLE_ROUNDS = 20  # scouting may end once so many rounds' worth of states would meet the audit
_HEAVY, _SURPRISE = 0.25, 4  # a state with this share of the variance, and this many times the weight foreseen
_MOST_UNTILTED = 20_000  # known cuts without a tilt that are remembered, so that they do not count as new again
_FLOOR_ROUNDING = 1e-11  # of sums over tens of thousands of cuts


@stored("TiltedSample")
@dataclass(kw_only=True)
class Sample(ResidualSample):
    number: int  # 0 for the untilted sample that comes first
    shares: Array  # of the mixture's parts
    credit: Array
    short: int = 0
    pockets: list[Sets] = field(default_factory=list)


@stored("TiltedSampling")
@dataclass
class SamplingMemory:
    sample: Sample
    cuts: Sets  # that have tilts
    untilted: Sets  # known cuts that have none
    audit: Audit | None = None
    strength: float = 1.0
    faintest: float = 1.0
    rounds: int = 0  # of scouting, since the last estimate
    spent: int = 0
    visits: float = 0.0  # vertices searched for each state of the first batch
    earlier: dict[str, Metric] = field(default_factory=dict)  # the estimate that stands until the next


class SampleSearch(ResidualSearch):
    def __init__(self, problem: Problem, options: Options, memory: Memory, stream: tuple[int, ...]) -> None:
        self.problem, self.options, self.stream = problem, options, (options.seed, *stream)
        plate, self.bounds = recall_plate(problem, memory)
        self.singles, self.fatal_cuts = memory.recall(SingleOutages), memory.find(FatalCuts)
        self.memory = memory.recall(
            SamplingMemory, lambda: SamplingMemory(self._new_sample(0, False, np.ones(1)), Sets.of([]), Sets.of([]))
        )
        self.control, self.mean = no_control(problem)
        if not problem.has_tables:
            self.control, self.mean = build_control(problem, plate, self.singles)
            if self.fatal_cuts and len(problem.hours) == 1:
                self.control, self.mean = with_cuts(problem, self.control, self.mean, self.fatal_cuts)
        self.fewest = 0 if problem.has_tables or len(problem.hours) > 1 else 2
        self.exposure = Exposure.of(problem, self.singles)
        effects = np.concatenate([np.abs(self.control.effect), self.control.cut_shed, [0]])
        self.largest_overcount = np.array([len(self.control.cut_shed) > 0, effects.max()], float)
        self.state_cost = 1e-7 * (2 + (float(problem.falling.sum()) + 1) * problem.vertices**0.4)  # fitted
        if len(problem.hours) > 1:
            self.state_cost += 2e-9 * problem.edges
        self._set_sampler()

    @property
    def sample(self) -> Sample:
        return self.memory.sample

    @property
    def scouting_size(self) -> int:
        whole = _SCOUTING_SIZE + 2 * self.problem.edges
        return max(int(whole / max(self.memory.visits / _SHORT_SEARCHES, 1)), _FEWEST_SCOUTS) + 2 * len(
            self.problem.hours
        )

    def _new_sample(self, number: int, is_scouting: bool, shares: Array) -> Sample:
        credit = np.zeros((2, len(shares)))
        return Sample(is_scouting=is_scouting, number=number, shares=shares / shares.sum(), credit=credit)

    def _set_sampler(self) -> None:
        problem, memory, shares = self.problem, self.memory, self.sample.shares
        self.tilts = problem.levels.probability[None]
        if len(shares) > 1:
            self.tilts = broad_tilts(problem, memory.strength, memory.faintest)
        cuts = rate(problem, memory.cuts, self.fewest, by_step=True)
        self.chances = step_chances(problem, cuts, shares)
        proposal = build_proposal(problem, self.tilts, cuts, self.chances)
        source = ReducedSource(problem, proposal, np.cumsum(self.chances))
        self.sampler = Sampler(source, self.singles.amounts, self.control, self.fewest)

    def _allowance(self, size: float) -> Allowance:
        untilted = self.sample.shares[0]
        worst = self.exposure.largest_hit(size) / untilted
        allowance = audited_allowance(self.memory.audit, self.sample.moments.largest, worst, size)
        return allowance._replace(fall=np.minimum(allowance.gain, self.largest_overcount / untilted))

    def _known(self) -> Array:
        return self.mean

    def _earlier(self) -> dict[str, Metric]:
        return self.memory.earlier

    def _affordable_weight(self) -> float:
        """What each unit of weight adds to the interval of the largest sample that is worth drawing."""
        return Z**2 / (_AFFORDABLE_ROUNDS * self.scouting_size)

    def _should_scout(self) -> bool:
        sample, hits = self.sample, self.sample.moments.hits
        if self.problem.is_max_flow or sample.number >= _MOST_SAMPLES:
            return False
        if sample.number:  # again, if one state from a cut that no tilt aims at holds the interval open
            largest, audit = sample.moments.largest, self.memory.audit
            foreseen = audit.best_split(np.zeros(2), self._affordable_weight())[0] if audit else np.zeros(2)
            is_heavy = ((largest**2 > _HEAVY * sample.moments.squares) & (largest > _SURPRISE * foreseen)).any()
            return bool(is_heavy and sample.pockets and self._factor_needed(2.0) >= 2)
        states = _UNTILTED_SECONDS / self.state_cost
        if hits.max() > 1:
            states = max(states, _UNTILTED_ROUNDS * self.scouting_size)
        affordable = states / sample.size
        return self._factor_needed(affordable) >= affordable

    def _scale(self) -> Array:
        """The metrics, or less."""
        low, high = self.bounds.low @ self.problem.hours, self.bounds.high @ self.problem.hours
        sample = self.sample
        error = Z * np.sqrt(sample.moments.squares) / sample.size
        return np.maximum(np.clip(self._estimate() - error, low, high), 1e-300)

    def _listed_pockets(self) -> Sets:
        """The whole network, the fatal groups' regions, and the small pockets."""
        problem, cuts = self.problem, self.fatal_cuts
        grown = pockets_of(problem, self.fewest, np.zeros((0, problem.vertices), np.uint8))
        regions = Sets(cuts.start, cuts.region) if cuts else Sets.of([])
        return Sets.joined([Sets.of([np.arange(1, problem.vertices)]), grown, regions])

    def _scout(self) -> None:
        """Aim at what has been found, and either scout on or start the estimate."""
        problem, memory, sample, scale = self.problem, self.memory, self.sample, self._scale()
        if not sample.is_scouting:
            memory.earlier, memory.rounds = self._metrics(), 0
        if sample.number == 0:
            memory.untilted, self.tilts = self._listed_pockets(), broad_tilts(problem, 1.0, 1.0)
        credit = np.zeros(BROAD + len(memory.cuts))
        credit[: len(sample.shares)] = (sample.credit / (scale + sample.credit.sum(axis=1) / sample.size)[:, None]).sum(
            axis=0
        )
        draws = np.zeros((BROAD, len(problem.hours)))
        draws[: len(sample.shares)] = sample.size * self.chances[:, :BROAD].T
        scouted = ScoutingRound(
            self.sampler.source.proposal, self.tilts, draws, Sets.joined([Sets.of([]), *sample.pockets]), credit
        )
        random = np.random.default_rng([*self.stream, sample.number])
        aimed = aim(problem, memory.cuts, memory.untilted, scouted, self.fewest, scale, self.options.tolerance, random)
        memory.cuts, memory.untilted = (
            aimed.cuts,
            aimed.untilted.take(np.arange(min(len(aimed.untilted), _MOST_UNTILTED))),
        )
        fatal = chance_below(problem, self.control.safe, problem.bottom, problem.top)
        floor = joint_floor(problem, memory.cuts, self.control.safe) * (1 - _FLOOR_ROUNDING)
        self.bounds.narrow(floor * (1 - fatal) + [[fatal], [0.0]])

        scale, has_evidence = self._scale(), sample.is_scouting and sample.short >= _EVIDENCE
        if sample.is_scouting and not has_evidence:
            memory.strength = min(memory.strength * _STRONGER, _STRONGEST)
        memory.audit, memory.rounds = aimed.audit if has_evidence else None, memory.rounds + sample.is_scouting
        memory.faintest = float(
            (_FAINTEST * self.options.tolerance * scale / self.exposure.largest_hit(1 / scale[0])).min()
        )
        per_weight = self._affordable_weight()
        weight, beyond = aimed.audit.best_split(np.zeros(2), per_weight)
        is_covered = has_evidence and (per_weight * weight + beyond <= self.options.tolerance * scale).all()
        goes_on = memory.rounds < (_FEWEST_ROUNDS if is_covered else _MOST_ROUNDS) and sample.number < _MOST_SAMPLES
        shares = aimed.shares.copy()
        if goes_on:
            shares[1:BROAD] += _SCOUTING_BROAD / (BROAD - 1)
        memory.spent += sample.size
        memory.sample = self._new_sample(sample.number + 1, goes_on, shares)
        self._set_sampler()

    def _cost(self) -> float:
        """About the seconds for a state; a congested network has longer searches."""
        return max(self.state_cost * (_TILTED_COST if self.sample.number else 1), _VISIT_SECONDS * self.memory.visits)

    def advance(self) -> None:
        if self.findings().exact:
            return
        if self.sample.size and (self.sample.is_scouting or self._should_scout()):
            self._scout()
        sample = self.sample
        cells = _BATCH_CELLS if sample.size or sample.number else _FIRST_BATCH_CELLS
        first = _FIRST_TILTED if sample.number else _FIRST_UNTILTED
        if sample.is_scouting:
            first = self.scouting_size << max(self.memory.rounds - _FEWEST_ROUNDS + 1, 0) // 2
        self._plan_round(first, self._cost(), max(cells // self.problem.vertices, 16))

    def pending(self) -> list[Task]:
        sample, tasks = self.sample, []
        for batch in sample.waiting((*self.stream, sample.number)):
            order = Order(batch, sample.is_scouting, is_first=batch.stream[-2:] == (0, 0))
            tasks.append(Task(solve_batch, self.sampler, order, batch.size * self._cost()))
        return tasks

    def merge(self, task: Task, result: BatchResult) -> None:
        sample = self.sample
        if task.part.is_first:
            self.memory.visits = result.visits / sample.sizes[0]
        is_record = (result.sums.moments.largest > sample.moments.largest).any()
        sample.add(result.sums, self._cost())
        sample.short += result.short
        sample.credit += result.credit
        if len(result.pockets) and (sample.is_scouting or is_record):
            sample.pockets.append(result.pockets)

    def findings(self) -> Findings:
        found, is_begun = super().findings(), self.sample.number > 0 and not self.problem.has_tables
        return found._replace(ready=found.ready or is_begun, work=Counter(samples=self.memory.spent + self.sample.size))

    def describe(self) -> tuple[str, str]:
        if self.findings().exact and not self.sample.size:
            return "sample", "needed no samples"
        line = f"sampled {self.memory.spent + self.sample.size:,} states"
        if self.sample.number:
            line += f", tilted toward {len(self.memory.cuts):,} likely cuts"
        return "sample", line
