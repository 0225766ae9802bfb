"""A profile's steps as days and years."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...flow.jit import Array
from ...model.profile import Profile

STEP, DAY, YEAR = "step", "day", "year"
"""The spans that a window may have."""


class Timeline:
    """The profile's steps, once for each factor on the load. A *year* is a weather year with one of those.

    It has no series, so that it is cheap to send to workers.
    """

    is_read_only = True

    def __init__(self, profile: Profile, load_chances: Sequence[float] = (1.0,)) -> None:
        loads, self.profile_steps, self.has_weather_years = len(load_chances), profile.steps, bool(profile.years)
        self.steps, self.weather_years = loads * profile.steps, len(profile.year_shares)
        self.durations, self.occurrences, self.hours_in_year = (
            np.tile(each, loads) for each in (profile.durations, profile.occurrences, profile.hours_in_year)
        )
        lengths = np.tile(np.diff(profile.year_starts), loads)
        self.year_starts, self.year_shares = (
            np.append(0, np.cumsum(lengths)),
            np.outer(load_chances, profile.year_shares).ravel(),
        )
        self.year = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        starts = np.cumsum(self.durations) - self.durations
        self.clock = starts - starts[self.year_starts[self.year]]  # the hours from the year's start to the step's
        is_new_day = np.diff(np.floor(self.clock / 24 + 1e-9), prepend=-1) != 0
        is_new_day[self.year_starts[:-1]] = True
        self.day, self.day_starts = np.cumsum(is_new_day) - 1, np.append(np.flatnonzero(is_new_day), self.steps)

    def weather_of(self, steps: Array) -> Array:
        return self.year[steps] % self.weather_years

    def around(self, steps: Array, span: str) -> tuple[Array, Array]:
        """The first step and the end of the span that holds each step."""
        if span == STEP:
            return steps, steps + 1
        number, starts = (self.day, self.day_starts) if span == DAY else (self.year, self.year_starts)
        return starts[number[steps]], starts[number[steps] + 1]
