"""Guaranteed bounds on a study with storage or with varying rates, from two simpler ones that other methods solve."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ...flow.jit import Array
from ...model.facts import peak_demands, peak_factor
from ...model.metric import OF_HISTORIES, Metric
from ...model.options import Options
from ...model.study import Study
from ...problems.seasons import banded
from ...problems.storage_bounds import storage_as_firm, without_storage
from ..search import Plan
from ..side import SideMemory, SideSearch, side_options
from .estimate import WORST

UPPER, LOWER = range(2)


class SimplerStudies:
    """With the steps in order: no storage, and storage as firm supply. Otherwise: higher outage rates, and lower."""

    def __init__(
        self, study: Study, options: Options, memories: list[SideMemory], plan: Plan, is_in_order: bool
    ) -> None:
        assert study.load_profile
        self.study, self.profile, self.is_in_order = study, study.load_profile, is_in_order
        simplify = (
            (without_storage, storage_as_firm)
            if is_in_order
            else [partial(banded, is_upper=up) for up in (True, False)]
        )
        self.upper, lower = (
            SideSearch(study, simplify[number], side_options(study, options, number), memories[number], plan)
            for number in (UPPER, LOWER)
        )
        self.is_the_study_itself = is_in_order and not study.network.devices
        self.lower = self.upper if self.is_the_study_itself else lower

    def __getitem__(self, number: int) -> SideSearch:
        return self.upper if number == UPPER else self.lower

    @property
    def numbers(self) -> list[int]:
        return [UPPER] if self.is_the_study_itself else [LOWER, UPPER]

    @cached_property
    def whole_year(self) -> Array:
        """The most hours and energy that one year can lose."""
        hours = np.add.reduceat(self.profile.hours_in_year, self.profile.year_starts[:-1]).max()
        return hours * np.array([1, float(sum(peak_demands(self.study).values()))])

    @cached_property
    def _extremes(self) -> tuple[float, ...]:
        durations, times = self.profile.durations, self.profile.occurrences
        return durations.min(), durations.max(), times.min(), times.max()

    @cached_property
    def debts(self) -> tuple[float, float] | None:
        """How many times the hours and the energy without storage there can be, if demand shifts.

        All that falls due was borrowed on a step that is short without storage, and has grown by its interest.
        """
        shifting = [each for _, each, _ in self.study.network.responses if each.shifts]
        if not shifting:
            return None
        shortest, longest, fewest_repeats, most_repeats = self._extremes
        due, growth = set[object](), 1.0
        for number, each in enumerate(shifting):
            hours = (each.payback_hours or math.inf) * float(
                peak_factor(self.study, each.parameter("payback_hours")[1])
            )
            steps = math.ceil(min(hours / shortest, self.profile.steps))
            if each.interest > 0 or each.profiles:  # then any step of the debt's life may leave some of it unserved
                due |= {(number, step) for step in range(steps + 1)}
            due.add(each.payback_hours)
            growth = max(growth, math.exp(min(steps * math.log1p(max(each.interest, 0)), 300)))
        repeats = most_repeats / fewest_repeats
        return 1 + len(due) * repeats * longest / shortest, growth * repeats

    @property
    def _most(self) -> Array:
        assert self.debts
        return np.array([self.profile.hours.sum(), self.whole_year[1] * self.debts[1]])

    def guaranteed(self, closer: dict[str, Metric] | None = None) -> dict[str, Metric]:
        """Return bounds on all the metrics. Those on the hours and the energy are also within the `closer` ones.

        A short step is at least the shortest, and by Markov's inequality few years can be far above the mean.
        """
        hours, energy = (metric.lower for metric in self.lower.metrics.values())
        most_hours, most_energy = (metric.upper for metric in self.upper.metrics.values())
        if self.debts and (most_hours or most_energy):
            most_hours, most_energy = np.minimum(
                np.multiply([most_hours, most_energy], self.debts), self._most
            ).tolist()
        if closer:
            energy, most_energy = max(energy, closer["eue"].lower), min(most_energy, closer["eue"].upper)
            most_hours = min(most_hours, closer["lole"].upper)
        metrics = {"lole": Metric.between(hours, most_hours), "eue": Metric.between(energy, most_energy)}
        if not self.is_in_order:
            return metrics
        shortest, longest, fewest_repeats, most_repeats = self._extremes
        most_steps, worst = most_hours / shortest, min(most_energy / WORST, self.whole_year[1])
        ends = [
            (hours / self.whole_year[0] * fewest_repeats, most_steps),
            (hours / (24 + longest) * fewest_repeats / most_repeats, max(most_steps, most_hours / 24)),
            (0, worst if most_steps > WORST * fewest_repeats else 0),
            (energy, worst),
        ]
        return metrics | {name: Metric.between(*pair) for name, pair in zip(OF_HISTORIES, ends, strict=True)}

    def steps(self) -> Array:
        """[steps, 2 metrics, (value, lower, upper)], with the lower bound as the value."""
        upper, lower = self.upper.steps(), self.lower.steps()
        if self.debts:  # any step may have them fall due
            owed = sum(
                float(each.energy or 0) * float(peak_factor(self.study, each.parameter("energy")[1]))
                for _, each, _ in self.study.network.responses
            )
            upper[:, 0, 2], upper[:, 1, 2] = 1, upper[:, 1, 2] + 2 * owed / self.profile.durations
        return np.stack([lower[:, :, 1], lower[:, :, 1], np.maximum(upper[:, :, 2], lower[:, :, 1])], axis=2)
