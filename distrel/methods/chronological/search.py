"""Takes turns between the windows, the years for the percentiles, and the two bounds."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import IF_FIRM, WITHOUT
from ...model.metric import OF_HISTORIES, Metric, targeted, widest
from ...model.options import Options
from ...model.standard import as_limit, verdict
from ...model.study import Study
from ...problems.storage_bounds import has_responses_behind_limits
from ...problems.warnings import unmet_when_intact
from ...sources.scouting import Sighting
from ..details import Details
from ..one_area.area import can_be_pooled, is_one_area
from ..one_area.search import OneAreaBounds
from ..sampling.estimator import MOST_GROWTH, Allowance, Estimates, factor_needed, growth
from ..search import Findings, Memory, Plan
from ..side import SideSearch
from ..turns import TakingTurns, Worker
from .audit import Auditing
from .bounds import LOWER, UPPER, SimplerStudies
from .estimate import rebalanced, unseen_loss, window_allowance, window_means, worst_years
from .operation import Observing
from .sample import WindowSampling, largest_batch
from .savings import Savings
from .tables import Tabulator
from .tally import ENERGY, OF_CANDIDATES, WindowSums
from .timeline import DAY, STEP, YEAR
from .walking import AUDIT, MAIN, NO_FORESIGHT, ONE_AREA, OPERATION, SAVINGS, YEARS, ChronologyMemory, Tallying, Walking

_STREAM = 1 << 22  # apart from the cases' own
_SHARPER = 3  # than the tolerance, for a control
_BOUND_SECONDS, _BOUND_SHARE = 0.1, 0.15  # a bound is worth this wait, or this share of the sample's, as a bound alone
_SAMPLED_BOUND_SECONDS = 2.0
_ONE_AREA_SECONDS = 3.0  # that close bounds on one area are worth, beside a sample
_BY_RULE_SHARE = 0.7  # of the tolerance, for the same study without foresight, which is a control
_YEARS_BY_TOLERANCE, _PLENTY = 10, 20_000  # over the tolerance: for the percentile and the events
_FEWEST_PLAIN, _YEARS_SHARE = 100, 0.2
"""Plain years, so that the percentile's interval can end below the worst one. Beyond those, years that are walked only
for the percentiles get this share of the days' time."""
_FIRST_WINDOWS, _FIRST_SECONDS = 2000, 1.0  # of the first round; the fewer of the two
_LONG_SAMPLE = 20.0  # seconds
_FAR = 1000.0  # times the sample: as far as a forecast is believed
_LOCATING_SECONDS = 4.0  # at least, for the tables of who is short; or twice what the metrics took
_MEANWHILE = 0.1  # of the time, for the components while the metrics are open, so that a stopped run has them too
_NO_SAMPLE = "With storage, the guaranteed bounds close no further than this. Without `--guaranteed`, a sample goes on."
_NOT_UNIQUE = (
    "With foresight, only a year's unserved energy is unique. Its hours, events, days and places are those of one best "
    "dispatch, which sheds no more at any step than the rule without foresight does, wherever it can."
)
_NO_BOUNDS = "Guaranteed bounds would have taken longer than this sample. `--guaranteed` gives them."
_SEASONAL = "Stores that start with a week or more of their power count as supply in the figures without storage."
_AVERTED = (
    "Storage averts nearly every loss: at most {:.2g}% of the energy that would be unserved without it, at 95%. "
    "So small a risk cannot be found to the tolerance within the time limit. A longer one lets the run go on."
)


def _without_foresight(study: Study) -> Study:
    return replace(study.plain(), foresight="none")


class ChronologicalSearch(TakingTurns):
    """Unless `is_in_order`, it samples single steps of a study without storage whose outage rates vary."""

    def __init__(self, study: Study, options: Options, memory: Memory, plan: Plan, is_in_order: bool) -> None:
        assert study.load_profile
        self.study, self.profile, self.options, self.is_in_order = study, study.load_profile, options, is_in_order
        self.memory = memory.recall(ChronologyMemory)
        self.bounds = SimplerStudies(study, options, self.memory.bounds, plan, is_in_order)
        spans: tuple[str, ...] = (YEAR, DAY) if is_in_order else (STEP,)
        if any(name in OF_HISTORIES[2:] for name in study.standard or ()) or study.cvar_levels:
            spans = (YEAR,)
        stream, tolerance = (options.seed, _STREAM), min(max(options.tolerance, 1e-3), 0.05)
        self.sampling = WindowSampling([study], self.memory.sampled, stream, spans, tolerance, options.critical)
        self.auditing = Auditing(self.sampling, self.memory.audit)
        self.savings = Savings(self.sampling, self.memory.savings, (*stream, SAVINGS))
        self.observing = Observing(self.sampling, self.memory.operation, (*stream, OPERATION))
        tallying = Tallying(self.sampling, options.critical)
        self.one_area = OneAreaBounds(study, self.memory.one_area) if is_in_order and can_be_pooled(study) else None
        own = Options(
            options.method, _BY_RULE_SHARE * options.tolerance, options.time_limit, seed=options.seed + _STREAM
        )
        self.no_foresight = SideSearch(study, _without_foresight, own, self.memory.no_foresight, plan)
        self.walking = {turn: Walking(tallying, self.memory, turn) for turn in (MAIN, YEARS)}

    def short_when_intact(self) -> list[str]:
        """A warning, if demand is unmet with nothing failed, even with storage as firm supply."""
        return unmet_when_intact(self.study, self.sampling.judge.intact_shortfall())

    # What is known

    @cached_property
    def _shortest_step(self) -> float:
        return float(self.profile.durations.min())

    def _unseen(self, sums: WindowSums) -> Array:
        return unseen_loss(sums, self.bounds.whole_year, self._shortest_step)

    def _allowance(self, factor: float = 1.0) -> Allowance:
        sums = self.memory.sums
        assert sums
        return window_allowance(sums, self.memory.audit.audits, self._unseen(sums), factor)

    def _means(self, factor: float = 1.0, sharper: int | None = None) -> Estimates:
        """With `factor` times the sample, or with the bound that is `sharper` as narrow as a control need be."""
        assert self.memory.sums
        known = {}
        for number in self.bounds.numbers if self.is_in_order else ():
            bound, share = self.bounds[number], 1.0
            if number == sharper and (width := bound.width(self.bounds.upper.metrics)):
                share = min(0.5, self.options.tolerance / _SHARPER / width)
            is_unlike = (
                self.study.network.has_seasonal_stores if number == UPPER else has_responses_behind_limits(self.study)
            )
            if bound.memory.is_started and not is_unlike:
                credit = WITHOUT if number == UPPER else IF_FIRM
                known[credit] = [each.scaled(share, each.middle * (1 - share)) for each in bound.metrics.values()]
        return window_means(self.memory.sums, known, self._allowance(factor), factor, [*self._by_rule().values()])

    def _by_rule(self) -> dict[str, Metric]:
        """The hours and the energy without foresight, once there are estimates."""
        metrics = targeted(self.no_foresight.metrics) if self.memory.no_foresight.is_started else {}
        return metrics if all(metric.has_estimate for metric in metrics.values()) else {}

    def _guaranteed(self) -> dict[str, Metric]:
        return self.bounds.guaranteed(self.one_area.metrics() if self.one_area else None)

    def _mean_metrics(self, factor: float = 1.0, sharper: int | None = None) -> dict[str, Metric]:
        sure, means = self._guaranteed(), self._means(factor, sharper).metrics()
        metrics = {name: mean.within(sure[name]) for name, mean in zip(sure, means, strict=False)}
        if self.bounds.is_the_study_itself:  # a guarantee is worth twice the width
            for name, known in self.bounds.upper.metrics.items():
                metrics[name] = min(known, metrics[name], key=lambda each: each.half_width * (2 if each.ci95 else 1))
        return metrics

    @property
    def _year_sums(self) -> WindowSums | None:
        """The sums of all the whole years."""
        memory, piloted = self.memory, self.memory.sampled.piloted
        if not memory.sums or piloted.main.span != YEAR:
            return memory.year_sums
        return memory.sums + memory.year_sums if memory.year_sums else memory.sums

    def _metrics(self) -> dict[str, Metric]:
        sure, sums, years = self._guaranteed(), self.memory.sums, self._year_sums
        if not sums:
            return sure
        if not self.sampling.is_random:
            exact = [Metric.between(value, value) for value in sums.moments.means[:4].tolist()]
            exact += [Metric.between(each.value, each.value) for each in worst_years(sums, exact[ENERGY], 0.0)]
            return dict(zip(sure, exact, strict=False))
        metrics = sure | self._mean_metrics()
        if years:
            hit = max(self._unseen(years)[ENERGY], years.moments.largest[ENERGY])
            for name, metric in zip(OF_HISTORIES[2:], worst_years(years, metrics["eue"], hit), strict=True):
                value, low, high = np.clip([metric.value, *metric.likely], sure[name].lower, sure[name].upper).tolist()
                metrics[name] = replace(sure[name], value=value, ci95=(low, high) if sure[name].half_width else None)
        return metrics

    def _width(self, factor: float = 1.0, sharper: int | None = None) -> float:
        return widest(self._mean_metrics(factor, sharper))

    def _factor_needed(self, sharper: int | None = None) -> float:
        return factor_needed(lambda factor: self._width(factor, sharper), self.options.tolerance, _FAR)

    def _years_short(self) -> int:
        """Of plain years, for the figures that the tolerance does not apply to."""
        memory, piloted = self.memory, self.memory.sampled.piloted
        wanted = min(_YEARS_BY_TOLERANCE / max(self.options.tolerance, 1e-9), _PLENTY)
        wanted /= piloted.years.plain + piloted.years.built
        affordable = _YEARS_SHARE * min(memory.sampled.effort, memory.met_at) / piloted.years.seconds
        done = memory.years.size + (memory.sampled.size if piloted.main.span == YEAR else 0)
        return max(math.ceil(max(min(wanted, affordable), _FEWEST_PLAIN)) - done, 0) if self.is_in_order else 0

    def _are_years_due(self, short: int) -> bool:
        """Before the days are done, so that a stopped run has percentiles too. But they must not hold the days up."""
        memory = self.memory
        seconds = short * memory.sampled.piloted.years.seconds
        return short > memory.years.size and seconds < max(_FIRST_SECONDS, memory.sampled.effort)

    def _is_located(self) -> bool:
        """The tables of who is short have no controls, so they may need more windows than the metrics."""
        memory = self.memory
        if not self.options.critical or memory.sampled.effort > max(_LOCATING_SECONDS, 2 * memory.met_at):
            return True
        assert memory.sums
        plain = window_means(memory.sums, None, self._allowance()).metrics()
        return max(mean.relative_width for mean in plain[:2]) <= self.options.tolerance

    def _is_negligible(self, metrics: dict[str, Metric]) -> bool:
        """Whether storage leaves so little of the risk that the tolerance is out of reach, and no verdict needs it."""
        sums, tolerance = self.memory.sums, self.options.tolerance
        if not sums or not self.options.time_limit or not self.study.network.devices or widest(metrics) <= tolerance:
            return False
        for name, without in zip(("lole", "eue"), sums.moments.means[OF_CANDIDATES:], strict=False):
            if metrics[name].likely[1] > tolerance * without or metrics[name].half_width > tolerance**2 * without:
                return False
        if self.study.standard:
            name, limit = as_limit(self.study)
            if name not in metrics or verdict(limit, metrics[name]) == "undecided":
                return False
        most = self.options.time_limit / self.memory.sampled.effort
        return most < 1 or self._width(most) > tolerance

    @property
    def _savings_budget(self) -> float:
        return max(_LOCATING_SECONDS, 2 * min(self.memory.met_at, self.memory.sampled.effort))

    def _lacks_savings(self) -> bool:
        if not self.options.critical or not self.sampling.is_random or not self.sampling.judge.components:
            return False
        return self.memory.savings.effort < self._savings_budget and self.savings.too_wide(self.options.tolerance) > 1

    def _lacks_operation(self) -> bool:
        memory = self.memory.operation
        return self.options.operation and not self.options.guaranteed and (not memory.size or bool(memory.sizes))

    def _lacks_by_rule(self) -> bool:
        side = self.no_foresight
        if (
            not self.study.has_foresight
            or side.memory.is_spent
            or (self.options.guaranteed and self.sampling.is_random)
        ):
            return False
        return not (by_rule := self._by_rule()) or widest(by_rule) > side.options.tolerance

    def find(self) -> Findings:
        metrics, memory = self._metrics(), self.memory
        work = sum((Counter(self.bounds[number].work) for number in self.bounds.numbers), Counter[str]())
        work["samples"] = sum(sums.walked for sums in (memory.sums, memory.year_sums) if sums)
        work["years"] = memory.sampled.size if self.is_in_order else 0
        exact = not metrics["lole"].upper or bool(memory.sums and not self.sampling.is_random)
        exact &= not self._lacks_operation() and not (metrics["lole"].upper and self._lacks_by_rule())
        has_years = bool(memory.sums) and not self._lacks_operation() and not self._years_short()
        is_whole = has_years and self._is_located() and not self._lacks_savings() and not self._owed_bounds()
        is_whole = is_whole and not self._lacks_by_rule() and not self._owes_one_area()
        is_negligible = has_years and not exact and self._is_negligible(metrics)
        has_its_metrics = has_years and self.options.critical and widest(metrics) <= self.options.tolerance
        ready = exact or self.options.guaranteed or is_whole
        return Findings(metrics, exact, ready, work, has_its_metrics=has_its_metrics, is_negligible=is_negligible)

    # Whose turn it is

    def _open_bounds(self) -> list[int]:
        return [number for number in self.bounds.numbers if not self.bounds[number].memory.is_spent]

    def _owed_bounds(self) -> list[int]:
        """Those that have not had the time that they are worth as bounds."""
        sampled = self.memory.sampled
        planned = sum(sampled.sizes) * sampled.piloted.main.seconds if sampled.sizes else 0.0
        allowed = max(_BOUND_SECONDS, _BOUND_SHARE * min(sampled.effort + planned, self.memory.met_at))
        if self.options.method == "sample":  # a control of another sample, whose own bounds would say little
            allowed = min(allowed, _SAMPLED_BOUND_SECONDS)
        if self.options.guaranteed:  # the close bounds on one area go first
            allowed = _BOUND_SHARE / 2 * self.memory.one_area.effort if self._owes_one_area() else math.inf

        def is_owed(bound: SideSearch) -> bool:
            if bound.memory.is_started and bound.width(self.bounds.upper.metrics) <= self.options.tolerance / 2:
                return False
            return bound.memory.effort + bound.setting_up_seconds < allowed

        return [number for number in self._open_bounds() if is_owed(self.bounds[number])]

    def _owes_one_area(self) -> bool:
        """Beside a sample, those bounds come once it has met the tolerance, and only if they can close."""
        bounds, memory = self.one_area, self.memory
        if not bounds or bounds.is_spent or not self.sampling.is_random:
            return False
        if bounds.metrics()["eue"].relative_width <= self.options.tolerance:
            return False
        if self.options.guaranteed or memory.one_area.waiting:
            return True
        if self.options.method != "auto" or not is_one_area(self.study) or not bounds.singles or not memory.sums:
            return False
        allowed = max(_ONE_AREA_SECONDS, _BOUND_SHARE * min(memory.sampled.effort, memory.met_at))
        return memory.one_area.effort + bounds.next_seconds() < allowed

    def _helpful_bounds(self) -> list[int]:
        """Those whose next round, as a control, would save more time than it takes."""
        effort, needed, helpful = self.memory.sampled.effort, self._factor_needed(), []
        for number in self._open_bounds() if self.is_in_order else ():
            bound = self.bounds[number]
            if bound.memory.is_started:
                saved = effort * (needed - (1 if self.bounds.is_the_study_itself else self._factor_needed(number)))
                if saved > (MOST_GROWTH - 1) * bound.memory.effort and bound.memory.effort < effort:
                    helpful.append(number)
        return helpful

    def _give_turns_to(self, bounds: list[int]) -> None:
        """The bounds work side by side. A long sample plans its next round first, for a cluster to solve meanwhile."""
        memory, sampled = self.memory, self.memory.sampled
        is_long = sampled.effort > _LONG_SAMPLE and not self.bounds.is_the_study_itself
        if is_long and not sampled.sizes and self._factor_needed() > 2:
            self._grow_sample()
        memory.turn, *memory.beside = bounds
        for number in bounds:
            self.bounds[number].advance()

    def _grow_years(self, more: float) -> None:
        mix, self.memory.turn = self.memory.sampled.piloted.years, YEARS
        self.memory.years.plan(more, mix.seconds, largest_batch(mix))

    def _grow_sample(self) -> None:
        memory, sampled = self.memory, self.memory.sampled
        piloted, memory.turn = sampled.piloted, MAIN
        if not self.sampling.is_random:
            more = 1.0
        elif not memory.sums:
            more = min(
                _FIRST_WINDOWS / (piloted.main.plain + piloted.main.built), _FIRST_SECONDS / piloted.main.seconds
            )
            if piloted.main.span == YEAR:
                more = min(more, _FEWEST_PLAIN / 2)
        else:
            if memory.sighting:
                self.sampling.scout.add_cuts(Sighting(*memory.sighting))
                memory.sighting = []
            is_met = self._width() <= self.options.tolerance
            more = sampled.size * (1 if is_met else growth(self._width, self.options.tolerance) - 1)
            sampled.piloted = replace(piloted, main=rebalanced(piloted.main, memory.sums, self._means()))
        mix = sampled.piloted.main
        sampled.plan(more, mix.seconds, largest_batch(mix), is_whole=not memory.sums)

    def start_round(self) -> bool:
        memory, self.memory.beside = self.memory, []
        if self.findings().is_negligible:
            return False
        is_met = bool(memory.sums) and self._width() <= self.options.tolerance
        if is_met:
            memory.met_at = min(memory.met_at, memory.sampled.effort)
        is_due = is_met or (self.options.guaranteed and not self._owed_bounds())
        if self.one_area and is_due and self._owes_one_area():
            memory.turn = ONE_AREA
            self.one_area.advance()
            return True
        if self._lacks_by_rule() and (memory.sums or not self._by_rule()):
            memory.turn = NO_FORESIGHT
            self.no_foresight.advance()
            return True
        helpful = self._helpful_bounds() if memory.sums and not is_met else []
        if bounds := sorted({*self._owed_bounds(), *helpful}, reverse=True):
            self._give_turns_to(bounds)
            return True
        if memory.sampled.sizes and not is_met:
            memory.turn = MAIN
            return True
        memory.sampled.sizes = []
        if self.options.guaranteed and self.sampling.is_random:
            return False
        memory.turn, piloted = MAIN, self.sampling.prepare()
        if piloted is None:
            return True
        if self.auditing.is_due:
            memory.turn = AUDIT
            self.auditing.advance()
            return True
        if memory.sums and self._lacks_operation():
            memory.turn = OPERATION
            self.observing.advance()
            return True
        is_owed = memory.sampled.effort > 1 and memory.savings.effort < _MEANWHILE * memory.sampled.effort
        if (is_owed or (is_met and not self._years_short())) and self._lacks_savings():
            memory.turn = SAVINGS
            self.savings.advance(self.options.tolerance, self._savings_budget)
            return True
        by_day = piloted.main.span == DAY and memory.sums is not None
        if memory.sums and (short := self._years_short()) and (is_met or (by_day and self._are_years_due(short))):
            self._grow_years(short)
        elif by_day and is_met and self._is_located() and memory.years.effort < memory.sampled.effort:
            self._grow_years(memory.years.size)  # the caller wants more of a figure that the tolerance is not about
        else:
            self._grow_sample()
        return True

    def turns(self) -> list[int]:
        return [self.memory.turn, *self.memory.beside]

    def later_turns(self) -> list[int]:
        return [MAIN] if self.memory.sampled.sizes and self.memory.turn != MAIN else []

    def worker(self, turn: int) -> Worker:
        if turn in (UPPER, LOWER):
            return self.bounds[turn]
        if turn in (MAIN, YEARS):
            return self.walking[turn]
        if turn == ONE_AREA and self.one_area:
            return self.one_area
        others: dict[int, Worker] = {AUDIT: self.auditing, SAVINGS: self.savings, OPERATION: self.observing}
        return others.get(turn, self.no_foresight)

    # The result

    def details(self) -> Details:
        sums, found, upper = self.memory.sums, self.findings(), self.bounds.upper
        details = Details(steps=self.bounds.steps())
        if self.study.network.devices:
            details.risk_without_storage = upper.steps()[:, 0, 0]
        if self.study.has_foresight:
            details.figures = {f"{name}_no_foresight": metric for name, metric in self._by_rule().items()}
            details.notes.append(_NOT_UNIQUE)
        if not sums:
            details.notes += [_NO_SAMPLE] if self.options.guaranteed else []
            return details
        details.sampled = self.sampling.is_random
        if details.sampled:
            allowance = self._allowance()
            allowance = allowance._replace(gain=np.maximum(allowance.gain, sums.moments.largest[:4]))
            details.unseen = allowance.unseen(sums.moments.size)[:2]
        tabulator = Tabulator(self.study, self.sampling, sums, found.metrics, details)
        tabulator.add_steps(has_risk_without_storage=upper.width(upper.metrics) < 0.1)
        details.notes += [_SEASONAL] if self.sampling.judge.has_seasonal_stores else []
        tabulator.add_tables(self._year_sums, self.walking[MAIN].tallying.months)
        details.tables |= self.observing.tables()
        if years := self._year_sums:
            details.tables["tails"] = tabulator.tails(years, self._unseen(years)[ENERGY])
        if self.options.critical:
            details.tables["components"] = self.savings.table(found.metrics["eue"])
        if details.sampled and upper.metrics["lole"].upper >= self.profile.hours.sum() and not upper.memory.is_spent:
            details.notes.append(_NO_BOUNDS)
        if found.is_negligible:
            details.notes.append(
                _AVERTED.format(100 * found.metrics["eue"].likely[1] / sums.moments.means[OF_CANDIDATES + 1])
            )
        return details

    def describe(self) -> tuple[str, str]:
        sums, years, done = self.memory.sums, self._year_sums, []
        if not self.is_in_order:
            return (
                "sample",
                f"sampled {int(sums.moments.draws[1]) if sums else 0:,} steps, each at its own outage rates",
            )
        if self.bounds.is_the_study_itself and self.bounds.upper.memory.is_started:
            done.append("solved the steps one by one")
        elif sides := [
            words
            for words, side in (("without storage", UPPER), ("with storage as firm supply", LOWER))
            if self.bounds[side].memory.is_started
        ]:
            done.append(f"bounded the risk {' and '.join(sides)}")
        if self.memory.one_area.frozen is not None:
            done.append(f"closed in with frozen outages and {len(self.memory.one_area.least):,} stretches of days")
        if sums and self.memory.sampled.piloted.main.span == DAY:
            done.append(f"walked {sums.walked:,} days around shortfalls")
        if years:
            built = years.walked - int(years.moments.draws[0])
            done.append(
                f"walked {years.walked:,} years" + (f", {built:,} of them drawn around a shortfall" if built else "")
            )
        return "chronological", ", then ".join(done) or "stopped before its search began"
