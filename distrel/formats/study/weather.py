"""A study's `weather_years:`, which cuts its profile into years and weighs them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

from ...model.dates import days_of
from ...model.errors import InputError, quoted, suggestion
from ...model.fields import as_flag, as_id, as_positive
from ...model.profile import Profile, WeatherYear
from ...model.quantity import as_count
from .document import Section

KEY, YEAR_KEYS = "weather_years", ("name", "steps", "weight")
_SHORT_YEAR = 0.9  # of the longest: a leap day is less than this allows, and a stray week of the next year is more


def _is_flag(value: object) -> bool:
    return isinstance(value, bool) or (isinstance(value, str) and value.isalpha())


def wants_years(top: Section) -> bool:
    return KEY in top and (not _is_flag(top.values[KEY]) or top.read(KEY, as_flag))


def _own_years(profile: Profile) -> list[WeatherYear]:
    """Those that its files gave, or else the calendar years of its dates."""
    if profile.years:
        return list(profile.years)
    if not (days := days_of(profile.labels)):
        raise InputError("the profile has no dates and no column of years. Give the number of years that it holds.")
    years = [WeatherYear(str(year), len([*steps])) for year, steps in itertools.groupby(day.year for day in days)]
    shortest, longest = (pick(year.steps for year in years) for pick in (min, max))
    if shortest < _SHORT_YEAR * longest and not (profile.weights or profile.repeats):
        raise InputError(
            f"its calendar years have from {shortest:,} to {longest:,} steps, so they are not all whole. "
            "Give the number of years, or list each with its `name` and `steps`."
        )
    return years


def _weighted(years: list[WeatherYear], weights: Mapping[object, object]) -> list[WeatherYear]:
    given, names = {as_id(name): as_positive(weight) for name, weight in weights.items()}, [year.name for year in years]
    if unknown := given.keys() - {*names}:
        raise InputError(f"the profile has no year {quoted(min(unknown))}.{suggestion(min(unknown), names)}")
    if missing := {*names} - given.keys():
        raise InputError(f"the year {quoted(min(missing))} has no weight.")
    return [year._replace(weight=given[year.name]) for year in years]


def read_weather_years(top: Section, profile: Profile | None) -> Profile | None:
    if not wants_years(top):
        return replace(profile, years=()) if KEY in top and profile and profile.years else profile
    value = top.values[KEY]
    with top.at(KEY):
        if profile is None:
            raise InputError("weather years need a load profile.")
        if isinstance(value, list | tuple):
            years = [
                WeatherYear(
                    each.read("name", as_id), each.read("steps", as_count), each.get("weight", as_positive, 1.0)
                )
                for each in top.sections(KEY, YEAR_KEYS)
            ]
        elif isinstance(value, Mapping):
            years = _weighted(_own_years(profile), value)
        elif _is_flag(value):
            years = _own_years(profile)
        elif len(profile.years) == (count := as_count(value, 1, profile.steps)):
            years = list(profile.years)
        elif profile.steps % count:
            raise InputError(f"{profile.steps:,} steps do not make {count:,} equal years. List each with its `steps`.")
        else:
            years = [WeatherYear(str(number + 1), profile.steps // count) for number in range(count)]
        return replace(profile, years=tuple(years))
