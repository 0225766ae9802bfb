"""Takes turns between the years and the two bounds, whichever narrows the interval for less."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...model.facts import peak_demands
from ...model.metric import OF_HISTORIES, Metric, widest
from ...model.options import Options
from ...model.stored import stored
from ...model.study import Study
from ...problems.seasons import banded
from ...problems.storage_bounds import storage_as_firm, without_storage
from ..components.sample import Sampled
from ..details import Details
from ..sampling.interval import MOST_GROWTH, Z, factor_needed, growth
from ..search import EVENT_LOG, Findings, Memory, Plan, Search, Task, onward, routed
from ..side import SideMemory, SideSearch, side_options
from .estimate import WORST, controlled_means, one_more_year, worst_years
from .sample import YearSampling
from .tables import year_tables
from .tally import ENERGY, HOURS, Batch, Tallier, YearSums, solve_years

UPPER, LOWER, YEARS = range(3)
_STREAM = 1 << 22  # apart from the cases' own
_SHARPER = 3  # than the tolerance, for a control
_ROUGH, _ROUGH_SECONDS = 0.1, 5.0  # the risk without storage must be known this well to aim the sample
_BOUND_SECONDS = 0.15  # the guaranteed bounds are worth this wait each, even where they do not help the estimate
_YEARS_BY_TOLERANCE, _FEWEST_YEARS, _PLENTY = 10, 400, 20_000  # over the tolerance: for the percentile and the events
_FEWEST_PLAIN = 100  # so that the percentile's interval can end below the worst year
_FIRST_SHARE = 2  # the first round has this part of those, which shows what the bounds are worth
_FAR = 1000.0  # times the years: as far as a forecast is believed
_LOCATING_SECONDS = 4.0  # at least, for the tables of who is short; or twice what the metrics took
_NO_SAMPLE = "Without sampling, storage leaves only these bounds: the risk without it, and with it as firm supply."


@stored("ChronologyMemory")
@dataclass
class ChronologyMemory:
    turn: int = UPPER
    bounds: list[SideMemory] = field(default_factory=lambda: [SideMemory(), SideMemory()])
    sampled: Sampled | None = None
    sums: YearSums = field(default_factory=YearSums)
    met_at: float = math.inf  # the years' effort when the metrics first met the tolerance


class _Years(YearSampling):
    def __init__(self, study: Study, options: Options, memory: ChronologyMemory, is_in_order: bool) -> None:
        assert memory.sampled
        super().__init__([study], [], memory.sampled, (options.seed, _STREAM), is_in_order, options.critical)
        self.sums = memory.sums

    @cached_property
    def tallier(self) -> Tallier:
        return Tallier(self.histories)

    def _task(self, batch: Batch, cost: float) -> Task:
        return Task(solve_years, self.tallier, batch, cost, log=EVENT_LOG)

    def _take(self, result: YearSums) -> None:
        self.sums.add(result)


class ChronologicalSearch(Search):
    """Unless `is_in_order`, it samples single steps of a study without storage whose outage rates vary."""

    def __init__(self, study: Study, options: Options, memory: Memory, plan: Plan, is_in_order: bool) -> None:
        assert study.load_profile
        self.study, self.profile, self.options, self.is_in_order = study, study.load_profile, options, is_in_order
        self.memory = memory.recall(ChronologyMemory)
        simpler = (
            (without_storage, storage_as_firm)
            if is_in_order
            else [partial(banded, is_upper=up) for up in (True, False)]
        )
        upper, lower = (
            SideSearch(study, simpler[n], side_options(study, options, n), own, plan)
            for n, own in enumerate(self.memory.bounds)
        )
        self.bounds = [upper, lower if study.network.stores or not is_in_order else upper]
        self.latest: Findings | None = None

    @cached_property
    def years(self) -> _Years:
        if self.memory.sampled is None:
            self.memory.sampled = Sampled(self.bounds[UPPER].risk())
        return _Years(self.study, self.options, self.memory, self.is_in_order)

    @cached_property
    def _whole_year(self) -> Array:
        """The most hours and energy that one year can lose."""
        hours = np.add.reduceat(self.profile.hours_in_year, self.profile.year_starts[:-1]).max()
        return hours * np.array([1, float(sum(peak_demands(self.study).values()))])

    def _guaranteed(self) -> dict[str, Metric]:
        """A short step is at least the shortest, and by Markov's inequality few years can be far above the mean."""
        (hours, energy), (most_hours, most_energy) = (
            [getattr(metric, end) for metric in bound.metrics.values()]
            for bound, end in ((self.bounds[LOWER], "lower"), (self.bounds[UPPER], "upper"))
        )
        steps, worst = most_hours / self.profile.durations.min(), min(most_energy / WORST, self._whole_year[ENERGY])
        longest, times = self.profile.durations.max(), self.profile.occurrences
        events, days = hours / self._whole_year[HOURS] * times.min(), hours / (24 + longest) * times.min() / times.max()
        ends = [(hours, most_hours), (energy, most_energy), (events, steps), (days, max(steps, most_hours / 24))]
        ends += [(0, worst * (steps > WORST * times.min())), (energy, worst)]
        names = ("lole", "eue", *OF_HISTORIES * self.is_in_order)
        return {name: Metric.between(*pair) for name, pair in zip(names, ends, strict=False)}

    def _hit(self) -> Array:
        most, sampled = self._whole_year, self.memory.sampled
        if sampled and (mix := sampled.year_mix) and mix.built:
            most = np.minimum(most, np.array(mix.means) / mix.built)
        return one_more_year(self.memory.sums, most, self.profile.durations.min())

    def _sharpening(self, bound: SideSearch) -> float:
        width = bound.width(self.bounds[UPPER].metrics)
        return min(0.5, self.options.tolerance / _SHARPER / width) if width else 1.0

    def _means(self, factor: float = 1.0, sharper: int = YEARS, is_controlled: bool = True) -> list[Metric]:
        """With `factor` times the years, or with the bound that is `sharper` as narrow as a control need be."""
        controls: list[Metric | None] = [None] * 4 + [Metric.between(1, 1)]
        for number, bound in enumerate(self.bounds if self.is_in_order and is_controlled else ()):
            if number == UPPER or bound is not self.bounds[UPPER]:
                share = self._sharpening(bound) if number == sharper else 1.0
                controls[2 * number : 2 * number + 2] = [
                    m.scaled(share, m.middle * (1 - share)) for m in bound.metrics.values()
                ]
        means = controlled_means(self.memory.sums, controls, self._hit(), factor).T.tolist()
        return [Metric(value, 0.0, math.inf, (low, high)) for value, low, high in means]

    def _metrics(self, factor: float = 1.0, sharper: int = YEARS, has_tails: bool = True) -> dict[str, Metric]:
        sure, sums = self._guaranteed(), self.memory.sums
        if not sums.size:
            return sure
        if not self.years.is_random:
            exact = [Metric.between(value, value) for value in sums.sums.sum(axis=0)[:4].tolist()]
            exact += [Metric.between(m.value, m.value) for m in worst_years(sums, exact[ENERGY], 0.0)]
            return dict(zip(sure, exact, strict=False))
        metrics = {
            name: mean.within(sure[name]) for name, mean in zip(sure, self._means(factor, sharper), strict=False)
        }
        if self.bounds[LOWER] is self.bounds[UPPER]:  # without storage, the other methods' answer is the answer
            for name, known in self.bounds[UPPER].metrics.items():
                metrics[name] = min(
                    known, metrics[name], key=lambda metric: metric.half_width * (1 + bool(metric.ci95))
                )
        if self.is_in_order and has_tails:
            for name, metric in zip(
                OF_HISTORIES[2:], worst_years(sums, metrics["eue"], self._hit()[ENERGY]), strict=True
            ):
                value, low, high = np.clip([metric.value, *metric.likely], sure[name].lower, sure[name].upper).tolist()
                metrics[name] = replace(sure[name], value=value, ci95=(low, high) if sure[name].half_width else None)
        return {name: metrics[name] for name in sure if name in metrics}

    def _years_short(self) -> int:
        """Of plain years, for the figures that the tolerance does not apply to."""
        sums, sampled = self.memory.sums, self.memory.sampled
        years = min(max(_YEARS_BY_TOLERANCE / max(self.options.tolerance, 1e-9), _FEWEST_YEARS), _PLENTY)
        built = sampled.year_mix.built if sampled and sampled.year_mix else 1
        return max(math.ceil(max(years / (self.is_in_order + built), _FEWEST_PLAIN)) - sums.size, 0)

    def _is_located(self) -> bool:
        """The tables of who is short have no controls, so they may need more years than the metrics."""
        if not self.options.critical or self.years.memory.effort > max(_LOCATING_SECONDS, 2 * self.memory.met_at):
            return True
        return max(mean.relative_width for mean in self._means(is_controlled=False)[:2]) <= self.options.tolerance

    def findings(self) -> Findings:
        if self.latest is None:
            metrics, sums = self._metrics(), self.memory.sums
            work = sum((Counter(bound.work) for bound in dict.fromkeys(self.bounds)), Counter[str]())
            work["samples"], work["years"] = sums.walked, sums.size * self.is_in_order
            exact = not metrics["lole"].upper or bool(sums.size and not self.years.is_random)
            ready = self.options.guaranteed or bool(sums.size and not self._years_short() and self._is_located())
            self.latest = Findings(metrics, exact, ready or exact, work)
        return self.latest

    def _width(self, factor: float = 1.0, sharper: int = YEARS) -> float:
        return widest(self._metrics(factor, sharper, has_tails=False))

    def _next_turn(self) -> int:
        upper, tolerance, size = self.bounds[UPPER], self.options.tolerance, self.memory.sums.size
        widths = {n: b.width(upper.metrics) for n, b in enumerate(self.bounds) if not b.memory.is_spent}
        if widths.get(UPPER, 0) > _ROUGH and upper.memory.effort < _ROUGH_SECONDS:
            return UPPER
        for number, width in widths.items():
            effort = self.bounds[number].memory.effort
            if width > tolerance / 2 and (effort < _BOUND_SECONDS or self.options.guaranteed):
                return number
        if not size or self._width() <= tolerance or not self.is_in_order:
            return YEARS
        # A bound's next round costs a few times all before it, and must save as much in years.
        effort, needed = self.years.memory.effort, self._factor_needed(_FAR)
        for number in widths:
            saved = effort * (needed - (1 if self.bounds[LOWER] is upper else self._factor_needed(_FAR, number)))
            own = self.bounds[number].memory.effort
            if saved > (MOST_GROWTH - 1) * own and own < _ROUGH_SECONDS + 2 * effort:
                return number
        return YEARS

    def _factor_needed(self, most: float, sharper: int = YEARS) -> float:
        return factor_needed(lambda factor: self._width(factor, sharper), self.options.tolerance, most)

    def _more_years(self) -> int:
        size, factor, tolerance = self.memory.sums.size, 1.0, self.options.tolerance
        if size and self._width() <= tolerance:
            self.memory.met_at, factor = (
                min(self.memory.met_at, self.years.memory.effort),
                2 - bool(self._years_short()),
            )
        elif size:
            factor = growth(self._width, tolerance)
        if not size:
            return math.ceil(self._years_short() / _FIRST_SHARE)
        return max(math.ceil(size * (factor - 1)), self._years_short())

    def advance(self) -> None:
        memory = self.memory
        while not self.findings().exact:
            memory.turn, self.latest = self._next_turn(), None
            if memory.turn != YEARS:
                self.bounds[memory.turn].advance()
            elif self.options.guaranteed and self.years.is_random:
                return
            else:
                self.years.grow(self._more_years())
            if self.pending():
                return

    def pending(self) -> list[Task]:
        turn = self.memory.turn
        return routed(self.years.pending() if turn == YEARS else self.bounds[turn].pending(), turn)

    def merge(self, task: Task, result: Any) -> None:
        if task.route[0] == YEARS:
            self.years.merge(result)
        else:
            self.bounds[task.route[0]].merge(onward(task), result)
        self.latest = None

    def details(self) -> Details:
        sums, metrics = self.memory.sums, self.findings().metrics
        upper, lower = (bound.steps() for bound in self.bounds)
        steps = np.stack([lower[:, :, 1], lower[:, :, 1], np.maximum(upper[:, :, 2], lower[:, :, 1])], axis=2)
        details = Details(
            steps=steps, risk_without_storage=self.bounds[UPPER].risk() if self.study.network.stores else None
        )
        details.has_own_places = True
        if not sums.size:
            details.notes += [_NO_SAMPLE] * self.options.guaranteed
            return details
        # The parts are scaled to add up to the metrics, which the controls have sharpened.
        raw = sums.sums.sum(axis=0)[:2]
        scale = np.where(
            raw > 0, [metrics["lole"].value, metrics["eue"].value] / np.maximum(raw, 1e-300), 1 / sums.size
        )
        steps[:, :, 0] = np.clip((sums.by_step / self.profile.hours).T * scale, steps[:, :, 1], steps[:, :, 2])
        is_sampled = self.years.is_random
        if not is_sampled:
            steps[:, :, 1] = steps[:, :, 2] = steps[:, :, 0]
        details.sampled, details.unseen = is_sampled, Z**2 * self._hit()[:2] / sums.size * is_sampled
        details.tables, details.notes = year_tables(self.years.tallier, sums, metrics, scale, details)
        return details

    def describe(self) -> tuple[str, str]:
        sums = self.memory.sums
        if not self.is_in_order:
            return "sample", f"sampled {int(sums.draws[1]):,} steps, each at its own outage rates"
        bounds = "bounded the risk without storage and with it as firm supply"
        bounds = bounds if self.study.network.stores else "solved the steps one by one"
        built = sums.walked - int(sums.draws[0])
        years = f", then walked {sums.walked:,} years" + f", {built:,} of them drawn around a shortfall" * bool(built)
        return "chronological", bounds + years * bool(sums.walked)
