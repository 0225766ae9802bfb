"""Sampling what is not known exactly, with a confidence interval that allows for what was never seen.

The search starts untilted. If that would take too long it explores: a few rounds that find cuts and
weigh the mixture, and whose samples are then thrown away. The estimate comes from one fixed proposal.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..cuts import chance_below, recall_plate
from ..details import Details, Tallies, Tally, add_tallies
from ..intervals.decided_losses import DecidedLosses
from ..search import Findings, Memory, Search, Task
from ..single_outages.tasks import SingleOutages
from .control import build_control, no_control, with_intervals
from .kernels.draw import HITS, LARGEST, SQUARES, TOTAL
from .proposal import BROAD, CutTilt, broad_tilts, build_proposal, joint_floor, tilt_toward
from .tasks import Batch, Drawn, Sampler, solve_batch

Z = 2.1
"""A little over the normal 1.96, to pay for stopping as soon as the interval is narrow enough."""

_MANY_HITS = 30
_EXPLORING_ROUNDS = 3
_MOST_AIMS = 320
_MOST_STAGES = 16
_UNTILTED_SHARE = 0.1
_BATCH_SECONDS = 0.5
_VISIT_SECONDS = 1.5e-8


@stored
@dataclass
class Stage:
    """The samples drawn from one proposal."""

    number: int
    exploring: bool
    shares: Array
    moments: Array
    by_step: Array
    credit: Array
    samples: int = 0
    batches: int = 0
    sizes: list[int] = field(default_factory=list)  # of the batches still to come in this round
    tallies: Tallies = field(default_factory=dict)
    pockets: list[Array] = field(default_factory=list)


@stored
@dataclass
class SamplingMemory:
    stage: Stage
    controlled: bool
    strength: float = 1.0
    explored: int = 0
    spent: int = 0
    visits: float = 0.0  # vertices searched for each sample of the last batch
    aims: list[CutTilt] = field(default_factory=list)
    tried: list[str] = field(default_factory=list)
    earlier: dict[str, Metric] = field(default_factory=dict)  # the estimate that stands until the next


class SampleSearch(Search):
    def __init__(self, problem: Problem, options: Options, memory: Memory, stream: tuple[int, ...]) -> None:
        self.problem, self.options, self.stream = problem, options, stream
        self.plate, self.bounds = recall_plate(problem, memory)
        self.singles, self.decided = memory.recall(SingleOutages), memory.find(DecidedLosses)
        self.memory = memory.recall(
            SamplingMemory, lambda: SamplingMemory(self._new_stage(0, False, np.ones(1)), not problem.has_tables)
        )
        self.stage = self.memory.stage
        falling = float((1 - problem.levels.probability[problem.top]).sum())
        self.sample_cost = 1e-7 * (2 + (falling + 1) * problem.vertices**0.4)
        if len(problem.hours) > 1:
            self.sample_cost += 2e-9 * problem.edges
        self.exploring_size = 4000 + 2 * problem.edges + 2 * len(problem.hours)
        self._set_control()
        self._set_sampler()

    def _new_stage(self, number: int, exploring: bool, shares: Array) -> Stage:
        moments, by_step, credit = (np.zeros((2, size)) for size in (4, len(self.problem.hours), len(shares)))
        return Stage(number, exploring, shares / shares.sum(), moments, by_step, credit)

    def _set_control(self) -> None:
        problem = self.problem
        self.control, self.mean = no_control(problem)
        if self.memory.controlled:
            self.control, self.mean = build_control(problem, self.plate, self.singles)
            if self.decided:
                self.control, self.mean = with_intervals(problem, self.control, self.mean, self.decided)
        value, flows = problem.levels.value, np.abs(self.singles.amounts)
        drops = np.minimum(value[problem.top] - value[problem.bottom], np.where(problem.is_supply, 2**62, flows))
        self.jump = float(min(max(drops.max(initial=0), 1), max(self.singles.worst, 1)))

    def _set_sampler(self) -> None:
        problem, shares = self.problem, self.stage.shares
        tilts = broad_tilts(problem, self.memory.strength) if len(shares) > 1 else problem.levels.probability[None]
        proposal, chances = build_proposal(problem, tilts, self.memory.aims, shares)
        self.sampler = Sampler(problem, self.singles.amounts, self.control, proposal, np.cumsum(chances))

    def _largest_unseen(self, factor: float = 1.0) -> Array:
        """The weighted residuals that one more hit might bring: the worst weight until hits are many."""
        stage = self.stage
        if stage.moments[:, HITS].max() * factor >= _MANY_HITS:
            return stage.moments[:, LARGEST]
        return np.maximum(
            self.problem.hours.sum() / stage.shares[0] * np.array([1, self.jump]), stage.moments[:, LARGEST]
        )

    def _metrics(self, factor: float = 1.0) -> dict[str, Metric]:
        """With `factor`, what they would be after that many times the samples."""
        stage, guaranteed = self.stage, self.bounds.totals(self.problem)
        if self.bounds.exact:
            return self.problem.express(*guaranteed)
        if stage.exploring or not stage.samples:
            sure = self.problem.express(*guaranteed)
            return {name: self.memory.earlier.get(name, metric).within(metric) for name, metric in sure.items()}
        size, total, unseen = (stage.samples * factor, stage.moments[:, TOTAL] * factor, self._largest_unseen(factor))
        scatter = np.maximum(stage.moments[:, SQUARES] * factor - total**2 / size, 0)
        value = (self.mean * self.problem.hours).sum(axis=1) + total / size
        # Wilson's score interval, with `unseen` as the size of a hit. A loss residual is never negative.
        spread = Z * np.sqrt(scatter + (Z * unseen / 2) ** 2) / size
        above = spread + Z**2 * unseen / (2 * size)
        below = np.array([Z * math.sqrt(scatter[0]) / size, above[1] if self.problem.is_max_flow else spread[1]])
        estimates = [
            Metric(v, 0.0, math.inf, (v - b, v + a))
            for v, b, a in zip(value.tolist(), below.tolist(), above.tolist(), strict=True)
        ]
        return self.problem.express(*(mine.within(sure) for mine, sure in zip(estimates, guaranteed, strict=True)))

    def _samples_short(self) -> int:
        """Tables of probabilities need enough samples to put each within the tolerance of 1."""
        if not self.problem.has_tables:
            return 0
        wanted = math.ceil((Z / 2 / max(self.options.tolerance, 1e-6)) ** 2)
        return max(wanted - self.stage.samples * (not self.stage.exploring), 0)

    def _factor_needed(self, most: float) -> float:
        """How many times the present samples the tolerance needs, up to `most`."""
        factor = 1.1
        while factor < most and widest(self._metrics(factor)) > self.options.tolerance:
            factor *= 1.2
        return min(factor, most)

    def _should_explore(self) -> bool:
        stage = self.stage
        if stage.number or self.problem.is_max_flow or stage.moments[:, HITS].min() > 0.02 * stage.samples:
            return False
        affordable = (
            max(0.3 / self.sample_cost, 30 * self.exploring_size * (stage.moments[:, HITS].max() > 1)) / stage.samples
        )
        return self._factor_needed(affordable) >= affordable

    def _was_surprised(self) -> bool:
        """Whether one state, from a cut that no tilt aims at, holds the interval open."""
        stage = self.stage
        heavy = (stage.moments[:, LARGEST] ** 2 > 0.25 * stage.moments[:, SQUARES]).any()
        return bool(0 < stage.number < _MOST_STAGES and heavy and stage.pockets and self._factor_needed(2.0) >= 2)

    def _update_aims(self, pockets: list[Array]) -> list[int]:
        """Rate the new pockets and keep the likeliest cuts. Returns where the kept ones were before, or -1."""
        problem, plan = self.problem, self.memory
        aims, tried = list(enumerate(plan.aims)), set(plan.tried)
        negligible = 1e-6 * self.bounds.totals(problem)[0].lower
        for pocket in pockets:
            name = hashlib.blake2b(pocket.tobytes(), digest_size=8).hexdigest()
            if name not in tried:
                tried.add(name)
                aim = tilt_toward(problem, pocket, self.control.safe)
                if aim and (aim.risks[0] * problem.hours).sum() > negligible:
                    aims.append((-1, aim))
        aims = sorted(aims, key=lambda entry: -(entry[1].risks[0] * problem.hours).sum())[:_MOST_AIMS]
        plan.aims, plan.tried = [aim for _, aim in aims], sorted(tried)
        fatal = chance_below(problem, self.control.safe, problem.bottom, problem.top)
        self.bounds.narrow(joint_floor(problem, plan.aims) * (1 - fatal) + [[fatal], [0.0]])
        return [before for before, _ in aims]

    def _explore(self) -> None:
        """CutTilt at the cuts found, and give each part of the mixture the share that its hits earned."""
        stage, plan, problem = self.stage, self.memory, self.problem
        if not stage.exploring and stage.moments[:, HITS].any():
            plan.earlier = self._metrics()
        if stage.exploring and stage.moments[:, HITS].max() < _MANY_HITS:
            if plan.controlled and plan.strength > 1:
                # The control leaves almost nothing, which only sampling the losses themselves can confirm.
                plan.controlled, plan.aims, plan.tried = False, [], []
                self._set_control()
            plan.strength = min(plan.strength * 3, 1e4)
        else:
            plan.explored += stage.exploring
        places = self._update_aims([*stage.pockets, np.arange(1, problem.vertices, dtype=np.int32)])
        scale = (self.bounds.low * problem.hours).sum(axis=1) + stage.credit.sum(axis=1) / stage.samples
        earned = (stage.credit / np.maximum(scale, 1e-300)[:, None]).sum(axis=0)
        earned = np.array([*np.resize(earned, BROAD), *(earned[BROAD + i] if i >= 0 else 0.0 for i in places)])
        expected = np.zeros(len(earned))
        expected[BROAD:] = [math.sqrt((aim.risks[0] * problem.hours).sum()) for aim in plan.aims]
        exploring = plan.explored < _EXPLORING_ROUNDS
        shares = np.zeros(len(earned))
        shares[0], shares[1:BROAD] = _UNTILTED_SHARE, (0.1 if exploring else 0.04)
        shares += 0.3 * expected / max(expected.sum(), 1e-300)
        shares += (0.2 if exploring else 0.45) * earned / max(earned.sum(), 1e-300) * (stage.number > 0)
        plan.spent += stage.samples
        self.memory.stage = self.stage = self._new_stage(stage.number + 1, exploring, shares)
        self._set_sampler()

    def _cost(self) -> float:
        """About the seconds for a sample; a tilted one has more to repair, and a congested network longer searches."""
        return max(self.sample_cost * (4 if self.stage.number else 1), _VISIT_SECONDS * self.memory.visits)

    def advance(self) -> None:
        if self.findings().exact:
            return
        if self.stage.samples and (self.stage.exploring or self._should_explore() or self._was_surprised()):
            self._explore()
        stage = self.stage
        room = 2**25 if stage.samples or stage.number else 2**21  # the first batches measure the cost
        largest = max(min(int(_BATCH_SECONDS / self._cost()), room // self.problem.vertices), 16)
        if stage.exploring:
            wanted = self.exploring_size
        elif not stage.samples:
            wanted = 4000 if stage.number else 1000
        else:
            wanted = math.ceil(stage.samples * (self._factor_needed(4.0) - 1))
            wanted = max(wanted, min(self._samples_short(), 3 * stage.samples))
        count = math.ceil(wanted / largest)
        stage.sizes = [math.ceil(wanted / count)] * count

    def pending(self) -> list[Task]:
        stage = self.stage
        batches = (
            Batch((self.options.seed, *self.stream, stage.number, stage.batches + index), size, stage.exploring)
            for index, size in enumerate(stage.sizes)
        )
        return [Task(solve_batch, self.sampler, batch, batch.size * self._cost()) for batch in batches]

    def merge(self, task: Task, result: Drawn) -> None:
        stage = self.stage
        self.memory.visits = result.visits / stage.sizes[0]
        stage.samples += stage.sizes.pop(0)
        stage.batches += 1
        largest = np.maximum(stage.moments[:, LARGEST], result.totals.moments[:, LARGEST])
        stage.moments += result.totals.moments
        stage.moments[:, LARGEST] = largest
        stage.by_step += result.totals.by_step
        stage.credit += result.totals.credit
        if stage.exploring or (largest == result.totals.moments[:, LARGEST]).any():
            stage.pockets += result.pockets
        add_tallies(stage.tallies, result.tallies)

    def findings(self) -> Findings:
        work = Counter(samples=self.memory.spent + self.stage.samples)
        return Findings(
            self._metrics(), self.bounds.exact and not self.problem.has_tables, not self._samples_short(), work
        )

    def details(self) -> Details:
        stage, problem = self.stage, self.problem
        details = self.bounds.details(problem, {}, np.zeros(2))
        if stage.exploring or not stage.samples:
            return details
        assert details.steps is not None
        units = np.array([1, problem.scale], float)
        values = (self.mean + stage.by_step / (stage.samples * problem.hours)).T / units
        details.steps[:, :, 0] = np.clip(values, details.steps[:, :, 1], details.steps[:, :, 2])
        details.sampled, details.unseen = True, Z**2 * self._largest_unseen() / (stage.samples * units)
        for name, tally in stage.tallies.items():
            mean = tally.values[:, :2] / stage.samples
            variance = np.maximum(tally.values[:, 2:] / stage.samples - mean**2, 0) / stage.samples
            details.tallies[name] = Tally(tally.keys, np.hstack([0 * mean, mean, variance]))
        return details

    def describe(self) -> tuple[str, str]:
        if self.findings().exact and not self.stage.samples:
            return "sample", "needed no samples beyond single outages"
        line = f"sampled {self.memory.spent + self.stage.samples:,} states"
        if self.stage.number:
            line += f", tilted toward {len(self.memory.aims):,} likely cuts"
        return "sample", line
