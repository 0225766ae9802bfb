"""Finds firm amounts from one sample of histories: the need for a standard, or the credits of several resources.

Each window is walked in the system that sets the target, and in each other one at a row of firm supplies. So the
differences are free of the noise that the systems share.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.histories import Trial
from ...model.metric import Metric
from ...model.stored import stored
from ...problems.maintenance import with_maintenance_as_series
from ..chronological.tally import DAYS, ENERGY, EVENTS, HOURS
from ..comparison.changes import STREAM
from ..comparison.windows import Pair, SharedWindows
from ..details import Details
from ..sampling.estimator import growth
from ..sampling.rows import RowSample
from ..search import Findings, Memory, Task
from ..turns import TakingTurns, Worker
from .grid import AmountRow, GridMemory
from .question import Question
from .remarks import credit_notes, risk_curve

FIGURES = {"lole": HOURS, "eue": ENERGY, "lolev": EVENTS, "lold": DAYS}
"""The metrics that are means over windows."""
_FIRST_REACH = 0.04  # of the peak demand: the first row to either side, where no nameplate says more
_BEYOND_NAMEPLATE = 0.1  # of it: the first row for a credit, at either end
_AIM = 0.9  # of the tolerance
_AIMED_WITHIN = 0.015  # of the peak demand: a source serves for firm amounts this near to those that it was built for
_MOST_MOVES = 60  # of a row, which can narrow by a billion in half as many


@stored("FirmHistories")
@dataclass
class HistoriesMemory:
    rows: list[GridMemory]
    shared: RowSample = field(default_factory=RowSample)
    as_it_is: list[RowSample] = field(default_factory=lambda: [RowSample(), RowSample()])  # two of the FIGURES each
    open: list[int] = field(default_factory=list)  # the rows of the present round
    aimed: list[float] = field(default_factory=list)  # each row's anchor, when the source was built
    curve: list[list[float]] = field(default_factory=list)  # of earlier rows: an amount, a value, and its interval
    moves: int = 0


def _growth(too_wide: float) -> float:
    """Part of the width is an allowance, which falls as the size and not as its root."""
    return growth(lambda factor: too_wide / factor**0.65, 1.0)


def _points(question: Question) -> int:
    """Each costs a walk. A convex metric is near its chords, and so needs few."""
    return 5 if question.is_convex else 17


def _first_row(question: Question) -> GridMemory:
    first, last = _FIRST_REACH * (question.placement.peak or 1) * np.array([-1, 1])
    if question.nameplate:
        first, last = sorted(question.sign * question.nameplate * np.array([-_BEYOND_NAMEPLATE, 1 + _BEYOND_NAMEPLATE]))
    return GridMemory(float(first), float(last), 0.0, -math.inf, math.inf, RowSample(), points=_points(question))


class HistoriesSearch(TakingTurns):
    """The questions are about one unchanged system, to which `base` is added as firm supply."""

    def __init__(self, questions: Sequence[Question], memory: Memory, base: float = 0.0) -> None:
        self.questions, self.base, first = questions, base, questions[0]
        self.study, self.options, self.placement = first.study, first.options, first.placement
        self.memory = memory.recall(HistoriesMemory, lambda: HistoriesMemory([*map(_first_row, questions)]))
        self.rows = [AmountRow(row, 1, first.is_convex, first.limit, _points(first)) for row in self.memory.rows]
        studies = [self.study, *(each.study.credit.study for each in questions if each.study.credit)]
        studies = [with_maintenance_as_series(study.plain()) for study in studies]
        self.sampling = SharedWindows(studies, self.memory.shared, (self.options.seed, STREAM))
        self.is_set_up = False

    def _trial(self, system: int, supplies: Array | float) -> Trial:
        layout = self.sampling.systems.layouts[system]
        shares = self.placement.shares(layout.study, np.atleast_1d(supplies) + self.base)
        return Trial(system, self.sampling.systems.offsets_of(layout, shares))

    def _trials(self, supplies: dict[int, Array]) -> tuple[list[Trial], list[tuple[Pair, RowSample]]]:
        """Return what to walk for these rows at these amounts, and what to add up."""
        memory, figures = self.memory, (HOURS, FIGURES[self.questions[0].metric])
        if not self.study.credit:
            trials, pairs = [self._trial(0, supplies[0])], [(Pair(None, 0, figures), memory.rows[0].sampled)]
            if memory.moves:  # the system as it is may be far from the row by now
                return trials, pairs
            trials.append(self._trial(0, 0.0))
            unchanged = 1
        else:
            trials, pairs, unchanged = [self._trial(0, 0.0)], [], 0
            for number, amounts in supplies.items():
                if self.questions[number].sign < 0:
                    trials.append(self._trial(number + 1, amounts))
                    pair = Pair(0, len(trials) - 1, figures)
                else:
                    trials += [self._trial(number + 1, 0.0), self._trial(0, amounts)]
                    pair = Pair(len(trials) - 2, len(trials) - 1, figures)
                pairs.append((pair, memory.rows[number].sampled))
        both = (HOURS, ENERGY), (EVENTS, DAYS)
        return trials, pairs + [
            (Pair(None, unchanged, own), sample) for own, sample in zip(both, memory.as_it_is, strict=True)
        ]

    def _aim(self) -> None:
        self.sampling.aim_at(self._trials({n: np.array([aim]) for n, aim in enumerate(self.memory.aimed)})[0])
        self.is_set_up = True

    def _take_up_rows(self) -> None:
        self.sampling.trials, self.sampling.pairs = self._trials({n: self.rows[n].supplies for n in self.memory.open})

    def worker(self, turn: int) -> Worker:
        if not self.is_set_up:
            self._aim()
            self._take_up_rows()
        return self.sampling

    def turns(self) -> list[int]:
        return [0] if self.memory.open else []

    def _wanted(self, number: int) -> float:
        question = self.questions[number]
        return max(
            self.options.tolerance * question.size(self.rows[number].memory.value), question.fine_enough_if_sampled
        )

    def is_narrow(self, number: int) -> bool:
        row = self.memory.rows[number]
        return (row.high - row.low) / 2 <= self._wanted(number)

    def _curve_of_row(self) -> list[list[float]]:
        sample = self.memory.rows[0].sampled
        if self.study.credit or sample.sums is None:
            return []
        return np.column_stack([self.rows[0].supplies, sample.intervals(sample.sums[1:])[:, :, 1].T]).tolist()

    def start_round(self) -> bool:
        memory, more = self.memory, 0.0
        memory.open = [number for number in range(len(self.rows)) if not self.is_narrow(number)]
        if not memory.open or memory.moves > _MOST_MOVES * len(self.rows):
            memory.open = []
            return False
        for number in memory.open:
            row, curve = self.rows[number], self._curve_of_row()
            has_moved, too_wide = row.steer(_AIM * self._wanted(number))
            more = max(more, row.memory.sampled.size * (_growth(too_wide) - 1))
            if has_moved or row.trim():
                memory.curve += curve
            if has_moved:
                memory.moves += 1
                self.questions[number].refuse_if_out_of_reach(row.memory.first, row.memory.last)
        aims = [(row.first + row.last) / 2 if self.sampling.is_centred else row.first for row in memory.rows]
        if not memory.aimed or np.abs(np.subtract(aims, memory.aimed)).max() > _AIMED_WITHIN * self.placement.peak:
            memory.aimed, memory.shared.piloted, memory.shared.seconds_each, self.is_set_up = aims, None, 0.0, False
        if not self.is_set_up:
            self._aim()
        self._take_up_rows()
        self.sampling.grow(more)
        return True

    def merged(self, turn: int, task: Task) -> None:
        for number in self.memory.open if not self.memory.shared.sizes else ():
            self.rows[number].take_stock()

    def _unchanged(self) -> dict[str, Metric]:
        found = {}
        for names, sample in zip((("lole", "eue"), ("lolev", "lold")), self.memory.as_it_is, strict=True):
            if sample.sums is not None and sample.largest.all():
                for name, (value, low, high) in zip(
                    names, sample.intervals(sample.sums[1:])[:, 0].T.tolist(), strict=True
                ):
                    found[name] = Metric(value, 0.0, math.inf, (max(low, 0.0), high))
        return found

    def answer(self, number: int) -> Metric:
        question, row = self.questions[number], self.memory.rows[number]
        # A loss that was drawn shows that the risk is above 0. The bounds that need no solving are for no base amount.
        supply = Metric.between(-math.inf, math.inf) if self.base else question.possible(self._is_at_risk(number))
        if 0 < row.high - row.low < math.inf:
            supply = Metric(row.value, -math.inf, math.inf, (row.low, row.high)).within(supply)
        return supply.negated() if question.sign < 0 else supply

    def _is_at_risk(self, number: int) -> bool:
        sums = self.memory.rows[number].sampled.sums
        return sums is not None and bool(sums[0, 1])

    def find(self) -> Findings:
        is_enough = all(map(self.is_narrow, range(len(self.rows))))
        work = Counter(samples=self.memory.shared.size)
        return Findings({self.questions[0].name: self.answer(0)}, False, False, work, is_enough, self._unchanged())

    def details(self) -> Details:
        question = self.questions[0]
        if self.study.credit:
            target = Metric.between(0, math.inf)
            return Details(notes=credit_notes(self.study, question.metric, target, self.answer(0)))
        latest = {point[0]: point[1:] for point in (*self.memory.curve, *self._curve_of_row())}
        points = [
            (x, Metric(max(value, 0.0), 0.0, math.inf, (max(low, 0.0), high)))
            for x, (value, low, high) in latest.items()
            if high > 0
        ]
        return Details(tables={"risk_curve": risk_curve(question.metric, points)})

    def describe(self) -> tuple[str, str]:
        what = "the systems" if self.study.credit else "the system"
        return "chronological", f"walked {what} at rows of firm amounts, on the same sampled histories"
