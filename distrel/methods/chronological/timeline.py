"""A profile's steps as days and years."""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from ...model.profile import Profile

STEP, DAY, YEAR = "step", "day", "year"
"""The spans that a window may have."""


class Timeline:
    """It has no series, so that it is cheap to send to workers."""

    def __init__(self, profile: Profile) -> None:
        self.steps, self.has_weather_years = profile.steps, bool(profile.years)
        self.durations, self.occurrences, self.hours_in_year = (
            profile.durations,
            profile.occurrences,
            profile.hours_in_year,
        )
        self.year_starts, self.year_shares = profile.year_starts, profile.year_shares
        self.weather = np.repeat(np.arange(len(self.year_shares)), np.diff(self.year_starts))
        starts = np.cumsum(self.durations) - self.durations
        self.clock = starts - starts[self.year_starts[self.weather]]  # the hours from the year's start to the step's
        is_new_day = np.diff(np.floor(self.clock / 24 + 1e-9), prepend=-1) != 0
        is_new_day[self.year_starts[:-1]] = True
        self.day, self.day_starts = np.cumsum(is_new_day) - 1, np.append(np.flatnonzero(is_new_day), self.steps)

    def around(self, steps: Array, span: str) -> tuple[Array, Array]:
        """The first step and the end of the span that holds each step."""
        if span == STEP:
            return steps, steps + 1
        number, starts = (self.day, self.day_starts) if span == DAY else (self.weather, self.year_starts)
        return starts[number[steps]], starts[number[steps] + 1]
