"""The search for the least firm supply at which a metric meets its target.

The metric never rises with the supply, so one probe that misses the target and one that meets it bracket the answer.
Each probe is a search of its own. It is solved only as finely as its place needs, and is taken up again if it must be.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from ...model.errors import InputError
from ...model.metric import Metric
from ...model.standard import verdict
from ...model.stored import stored
from ..details import Details
from ..sampling.rows import RowSample
from ..search import Findings, Memory, Plan, Search, Task
from ..turns import Scheduler, Worker
from .aim import SAME, Point, bracket, convex_bracket, estimate
from .grid import AmountGrid, GridMemory
from .question import Question
from .remarks import credit_notes, risk_curve

TARGET, GRID = -1, -2  # turns, beside the numbers of the probes
_LOOSEST = 0.03  # the tolerance of a probe that only gives a direction
_ROUGH = 0.99 * _LOOSEST  # the same for later probes, which are never solved exactly unasked
_FIRST_STEP = 0.02  # of the peak demand
_AS_EXACT = 1e-10  # the relative width that stands for an exact answer
_PATIENCE = 5.0  # seconds: a guaranteed credit is worth this wait
_LOOSE_SECONDS, _LOOSE_SHARE = 0.7, 0.1  # for a probe whose bounds may never close: at first, and of all the effort
_CLEAR = 0.5  # a fall in the logarithm that rough probes show clearly
_ONE_SIDED = 1e300  # stands for the width of a bracket with one end, once a probe is near the other
_AIM, _NEAR, _SHARPER = 0.85, 8, 2.5  # of the tolerance; times that, to try for the bracket; and for the probes' errors
_TIE_MARGIN = 4  # times the shift that the slope between two probes would give, since the slope at the answer is less
_MOST_ROUNDS, _ROUND = 300, 1000  # of probes, where a bisection needs 50; and the denominator of a round number


@stored("Probe")
@dataclass
class Probe:
    supply: str  # a fraction
    tolerance: float
    memory: Memory | None = field(default_factory=Memory)
    metrics: dict[str, Metric] = field(default_factory=dict)
    work: dict[str, int] = field(default_factory=dict)
    is_open: bool = True
    is_exact: bool = False
    effort: float = 0.0  # roughly seconds


@stored("FirmMemory")
@dataclass
class FirmMemory:
    probes: list[Probe]
    target: Probe | None
    widths: list[float] = field(default_factory=list)  # of the bracket, at each choice of probes
    grid: GridMemory | None = None
    effort: float = 0.0  # of the probes: roughly seconds
    is_spent: bool = False


class FirmSearch(Scheduler, Search):
    def __init__(self, question: Question, memory: Memory, plan: Plan) -> None:
        self.question, self.plan, self.study, self.options = question, plan, question.study, question.options
        self.probed, self.other, self.placement = question.probed, question.other, question.placement
        self.metric, self.limit, self.is_convex = question.metric, question.limit, question.is_convex
        self.memory = memory.recall(
            FirmMemory, lambda: FirmMemory([Probe("0", _LOOSEST)], Probe("0", _LOOSEST) if self.other else None)
        )
        self.searches: dict[int, tuple[Search, Any]] = {}
        self.grid = self._grid()

    def _grid(self) -> AmountGrid | None:
        if not self.memory.grid or not self.other or self._is_walked:
            return None
        metric = self.study.metric_names.index(self.metric)
        return AmountGrid(self.other, self.probed, self.placement, metric, self.memory.grid, self.options.seed)

    def _probes(self) -> dict[int, Probe]:
        return dict(enumerate(self.memory.probes)) | ({TARGET: self.memory.target} if self.memory.target else {})

    def _probe(self, number: int) -> Probe:
        return self.memory.target if number == TARGET and self.memory.target else self.memory.probes[number]

    def _search(self, number: int) -> Search:
        if number not in self.searches:
            probe = self._probe(number)
            study = self.other if number == TARGET else self.placement.added(self.probed, Fraction(probe.supply))
            assert study and probe.memory
            # The first probes leave the tolerance unsaid if the user did, so that a small study is solved exactly.
            rtol = None if probe.tolerance == _LOOSEST and self.options.rtol is None else probe.tolerance
            options = replace(self.options, rtol=rtol, critical=False, guaranteed=not self.options.may_sample)
            self.searches[number] = self.plan(study, options, probe.memory)
        return self.searches[number][0]

    def _note(self, number: int) -> None:
        probe, found = self._probe(number), self._search(number).findings()
        probe.metrics, probe.work, probe.is_exact = found.metrics, dict(found.work), found.exact
        is_fine = found.ready and found.metrics[self.metric].relative_width <= probe.tolerance
        has_had_its_turn = self._is_loose and probe.effort > max(_LOOSE_SECONDS, _LOOSE_SHARE * self.memory.effort)
        probe.is_open = not (found.exact or is_fine or has_had_its_turn)
        vars(self).pop("_points", None)

    def _target(self) -> Metric:
        if self.memory.target is None:
            return Metric.between(self.limit, self.limit)
        return self.memory.target.metrics.get(self.metric) or Metric(0.0, 0.0, math.inf)

    @cached_property
    def _points(self) -> list[Point]:
        """They stand until a probe is next noted."""
        loss, unmet, _ = self.study.metric_names
        return [
            Point(
                float(Fraction(probe.supply)),
                found[self.metric],
                self.is_convex * found[loss].value / (found[unmet].value or math.inf),
            )
            for probe in self.memory.probes
            if (found := probe.metrics)
        ]

    def _brackets(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """For sure, and at 95%."""
        points, target = self._points, self._target()
        # A dispatch without foresight is not the best one, so with storage the energy need not be quite convex.
        # Nor need a DC flow's be, where a firm demand turns into a supply.
        is_convex = self.is_convex and not self.probed.network.devices and not self.probed.is_dc
        sure = convex_bracket(points, target) if is_convex else bracket(points, target, True)
        low, high = bracket(points, target, False)
        return sure, (max(low, sure[0]), min(high, sure[1]))

    def _is_small(self) -> bool:
        """Whether the systems were solved exactly without being asked, so that every probe may as well be."""
        firsts = self.memory.probes[0], self.memory.target or self.memory.probes[0]
        return self.options.rtol is None and all(probe.is_exact for probe in firsts)

    def _lacks_verdict(self, supply: Metric) -> bool:
        """Whether the system as it is must be solved more finely, to tell on which side of the standard it lies."""
        first = self.memory.probes[0]
        if self.other or not first.metrics or first.tolerance < _AS_EXACT:
            return False
        return verdict(0, supply) == verdict(self.limit, first.metrics[self.metric]) == "undecided"

    def _wanted(self, supply: float, most: float = math.inf) -> float:
        """The half-width, at a tolerance of at `most` this."""
        tolerance = 0.0 if self._is_small() else min(self.options.tolerance, most)
        wanted = max(tolerance, _AS_EXACT) * self.question.size(supply)
        is_sampled = self.memory.grid or any(point.metric.ci95 for point in self._points)
        return max(wanted, self.question.fine_enough_if_sampled) if is_sampled and tolerance else wanted

    def _is_narrow(self, supply: Metric) -> bool:
        return supply.half_width <= self._wanted(supply.value)

    def _supply(self) -> Metric:
        possible = self.question.possible(self._target().lower > 0)
        sure, likely = (Metric.between(*ends).clipped(possible.lower, possible.upper) for ends in self._brackets())
        low, high = (self.memory.grid.low, self.memory.grid.high) if self.memory.grid else likely.likely
        if not 0 < high - low < math.inf or (low, high) == sure.likely:
            return sure
        if self.memory.grid:
            return Metric(self.memory.grid.value, sure.lower, sure.upper, (low, high)).within(sure)
        value = estimate(self._points, self._target(), low, high, self.placement.reach)[0]
        return Metric(min(max(value, low), high), sure.lower, sure.upper, (low, high))

    def _allowing_for_ties(self, supply: Metric) -> Metric:
        """An exact probe that misses the target by round-off counts as meeting it. Where the metric falls steadily,
        the true answer is then a little higher."""
        points, target = self._points, self._target()
        if not self.is_convex or target.half_width or not target.value or not math.isfinite(supply.half_width):
            return supply
        slope = estimate(points, target, supply.lower, supply.upper, self.placement.reach)[1] if points else 0.0
        if slope:
            upper = supply.upper + _TIE_MARGIN * SAME / slope
        else:  # every probe is a tie, or nearly
            upper = max([supply.upper, *(point.supply for point in points)])
        return replace(supply, upper=min(upper, self.question.surely_enough))

    def _open(self, number: int, tolerance: float) -> None:
        probe = self._probe(number)
        if probe.memory and not probe.is_exact and probe.metrics[self.metric].relative_width > tolerance:
            probe.tolerance, probe.is_open = tolerance, True
            self.searches.pop(number, None)

    def _probe_near(self, supply: float, within: float, tolerance: float) -> None:
        reach, probes = self.placement.reach, self.memory.probes
        for number, probe in enumerate(probes):
            if probe.memory and abs(float(Fraction(probe.supply)) - supply) <= within:
                if probe.metrics:
                    self._open(number, tolerance)
                return
        amount = self.placement.rounded(min(max(supply, -1.01 * reach), 1.01 * reach), min(within, reach / 100))
        probes.append(Probe(str(amount), 0.0 if self._is_small() else tolerance))

    def _start_grid(self, supply: float, reach: float) -> None:
        """`reach` is how far its first row of amounts goes to either side."""
        self.memory.grid = GridMemory(supply - reach, supply + reach, supply, *self._supply().likely, RowSample())
        self.grid = self._grid()

    def _forget_far_probes(self, low: float, high: float) -> None:
        """A probe that is far outside the bracket is never taken up again."""
        for number, probe in enumerate(self.memory.probes[1:], 1):
            if not 2 * low - high <= float(Fraction(probe.supply)) <= 2 * high - low:
                probe.memory = None
                self.searches.pop(number, None)

    def _choose_probes(self) -> None:
        memory, points = self.memory, self._points
        low, high = self._brackets()[1]
        self.question.refuse_if_out_of_reach(low, high)
        if self._is_narrow(found := self._supply()) and self._lacks_verdict(found):
            memory.widths.append(high - low)
            self._open(0, memory.probes[0].metrics[self.metric].relative_width / 4)
            return
        first_step = _FIRST_STEP * self.placement.peak or 1.0
        supply, slope = estimate(points, self._target(), low, high, first_step)
        nearest = min((point.supply for point in points), key=lambda probed: abs(probed - supply))
        goal, distance = _AIM * self._wanted(supply), abs(nearest - supply)
        is_near = slope > 0 and distance < _NEAR * goal
        memory.widths.append(min(high - low, _ONE_SIDED if is_near else math.inf))
        self._forget_far_probes(low, high)
        if self._is_loose and slope and distance < _NEAR * (reach := max(goal, self._blur(nearest) / slope)):
            self._close_in_loosely(supply, reach, slope * goal / _SHARPER)
        elif not self._is_sampled():
            self._close_in(supply, slope, distance, is_near)
        elif len(points) > 1 and slope and (slope * distance < _CLEAR or high - low < 1 / slope):
            self._start_grid(supply, min(4 * _LOOSEST / slope, high - low))
        else:  # only a slope is wanted, from a probe far enough from the others to show it
            count = len(memory.probes)
            self._probe_near(nearest - _CLEAR / slope if 0 < slope * distance < _CLEAR else supply, goal, _ROUGH)
            if len(memory.probes) == count:  # probes show no more, but shared samples may
                self._start_grid(supply, min(first_step, high - low))

    def _close_in(self, supply: float, slope: float, distance: float, is_near: bool) -> None:
        """Probe at or around the likely answer, which is `distance` from the nearest probe."""
        memory, goal = self.memory, _AIM * self._wanted(supply)
        low, high = self._brackets()[1]
        is_sampled = any(point.metric.ci95 for point in self._points)
        # Lines lead nowhere on a metric with jumps, or with an error that hides the crossing.
        stalls = sum(width < 1.5 * memory.widths[-1] < math.inf for width in memory.widths[:-1])
        if stalls >= 2 and math.isfinite(high - low):
            aims, within = [low + (high - low) * share for share in (0.3, 0.7)], (high - low) / 20
        elif stalls >= 4:
            aims, within = [supply - goal * 4**stalls if low == -math.inf else supply + goal * 4**stalls], goal / 8
        elif is_near and self.is_convex and not is_sampled and not stalls:  # the other probes give its slope
            aims, within = [supply], goal
        elif is_near:
            aims = [supply + way * goal for way, end in ((-1, low), (1, high)) if abs(end - supply) > 1.15 * goal]
            within = goal / 8
        else:
            aims, within = [supply], distance / 4 or goal / 8
        tolerance = min(slope * max(goal / _SHARPER, distance / 4 / _NEAR), _ROUGH) if slope else _ROUGH
        tolerance /= 2 ** max(stalls - 1, 0)
        for aim in aims:
            self._probe_near(aim, within, tolerance)
        if memory.target:
            self._open(TARGET, tolerance)

    def _blur(self, supply: float) -> float:
        """Return how far apart in logarithms the probe there and the target must be, for their bounds to part."""
        metrics = next(point.metric for point in self._points if point.supply == supply), self._target()
        return sum(min(metric.half_width / (metric.middle or 1), 1) for metric in metrics) / _AIM

    def _close_in_loosely(self, supply: float, reach: float, tolerance: float) -> None:
        """Probe just beyond the amounts that the bounds cannot tell from the answer, and narrow those bounds."""
        low, high = self._brackets()[1]
        for aim, end in ((supply - reach, low), (supply + reach, high)):
            self._probe_near(aim if low < aim < high else end, reach / 4, tolerance)
        if self.memory.target:
            self._open(TARGET, tolerance)

    @property
    def _is_loose(self) -> bool:
        """Whether the probes have only the guaranteed bounds with storage, which close slowly and never quite."""
        return self._is_walked and not self.options.may_sample

    def _is_sampled(self) -> bool:
        """Whether shared samples should find a credit: the probes sample anyway, or are slow to close their bounds."""
        if not self.other or not self.options.may_sample or self._is_small() or self._is_walked:
            return False
        found = (probe.metrics[self.metric] for probe in self._probes().values() if probe.metrics)
        return any(metric.ci95 for metric in found) or self.memory.effort > _PATIENCE

    @property
    def _is_walked(self) -> bool:
        """Shared samples of histories are a search of their own."""
        return self.options.method == "chronological" or any(
            each and each.network.devices for each in (self.probed, self.other)
        )

    def _should_share_samples(self) -> bool:
        opened = [probe.metrics.get(self.metric) for probe in self._probes().values() if probe.is_open]
        return self._is_sampled() and all(metric and metric.relative_width <= _LOOSEST for metric in opened)

    def worker(self, turn: int) -> Worker:
        return self.grid.comparison if self.grid and turn == GRID else self._search(turn)

    def turns(self) -> list[int]:
        return [GRID] if self.grid else [number for number, probe in self._probes().items() if probe.is_open]

    def label(self, turn: int, task: Task) -> Task:
        return task._replace(log="")

    def _advance_probe(self, number: int) -> None:
        probe = self._probe(number)
        try:
            self._search(number).advance()
        except InputError:
            if not number or number == TARGET:
                raise
            probe.is_open, self.memory.is_spent = False, True  # the amount is too fine for whole numbers
            return
        self._note(number)
        probe.is_open = bool(self._search(number).pending())

    def start_round(self) -> bool:
        memory = self.memory
        if memory.is_spent or self.pending():
            return False
        if self.grid and self.grid.comparison.is_random:
            self.grid.advance(_AIM * self._wanted(self.grid.memory.value))
            return False
        if self._should_share_samples():
            for probe in self._probes().values():
                probe.is_open = False
        for number, probe in self._probes().items():
            if probe.is_open:
                self._advance_probe(number)
        if self.pending() or self.findings().is_enough:
            return False
        memory.is_spent |= len(memory.widths) > _MOST_ROUNDS
        self._choose_probes()
        return True

    def merged(self, turn: int, task: Task) -> None:
        if self.grid and turn == GRID:
            self.grid.take_stock()
            return
        probe = self._probe(turn)
        self.memory.effort, probe.effort = self.memory.effort + task.cost, probe.effort + task.cost
        self._note(turn)
        probe.is_open = probe.is_open or bool(self._search(turn).pending())  # a round is merged whole

    def findings(self) -> Findings:
        memory, supply = self.memory, self._supply()
        work = sum((Counter(probe.work) for probe in self._probes().values()), Counter[str]())
        work["samples"] += memory.grid.spent + memory.grid.sampled.size if memory.grid else 0
        is_enough = bool(memory.widths) and self._is_narrow(supply) and not self._lacks_verdict(supply)
        is_exact = is_enough and not supply.ci95 and supply.half_width <= self._wanted(supply.value, 0.0)
        supply = self._allowing_for_ties(supply)
        if self.question.sign < 0:
            supply = supply.negated()
        if is_exact:  # a jump is usually at a round number
            simplest = float(Fraction(supply.middle).limit_denominator(_ROUND))
            supply = replace(supply, value=simplest if supply.lower <= simplest <= supply.upper else supply.middle)
        unchanged = memory.target if memory.target and self.question.sign < 0 else memory.probes[0]
        return Findings({self.question.name: supply}, is_exact, False, work, is_enough, unchanged.metrics)

    def details(self) -> Details:
        if not self.study.credit:
            return Details(tables={"risk_curve": risk_curve(self.metric, [point[:2] for point in self._points])})
        return Details(notes=credit_notes(self.study, self.metric, self._target(), self.findings().metrics["credit"]))

    def describe(self) -> tuple[str, str]:
        line = f"bracketed the answer with {len(self.memory.probes):,} probes"
        if self.memory.grid:
            return "sample", f"{line}, then compared the two systems on the same sampled states"
        return self._search(0).describe()[0], line
