"""Splits a study whose outage rates vary into seasons: sets of steps that share their rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.network import Network, Unit, with_fixed_rate, with_parts
from ..model.profile import SYSTEM, Profile, Series
from ..model.study import Study
from .outages import CERTAIN, outage_kind, outage_rates

_BANDS = 6  # each is a search of its own, and a few already tell a cold snap from a usual day
_RATE_DIGITS = 10**15


def with_series(study: Study, network: Network, more: Mapping[str, Series]) -> Study:
    """Asking for its adequacy, and without the series that nothing follows."""
    profile, used = study.load_profile, network.series() | {SYSTEM}
    assert profile
    series = {name: each for name, each in {**profile.series, **more}.items() if name in used}
    profile = replace(profile, series=series or {SYSTEM: Series((1,) * profile.steps)})
    return replace(study.plain(), network=network, load_profile=profile)


def without_lag(study: Study) -> Study:
    """The same risk at each step, with series that give the chance of being out itself."""
    profile, more, kinds = study.load_profile, dict[str, Series](), dict[object, dict[str, Any]]()
    assert profile

    def prompt(part: Any) -> Any:
        if not (part.outage_lag and part.outage_profile):
            return part
        if (kind := outage_kind(part)) not in kinds:
            rates, name = outage_rates(profile, part), f"lagging\n{len(kinds)}"
            highest = float(rates.max())
            more[name] = Series(np.rint(rates / (highest or 1) * _RATE_DIGITS), Fraction(1, _RATE_DIGITS))
            kinds[kind] = {"outage_rate": highest, "outage_profile": name if highest else None}
        return replace(part, **kinds[kind], outage_lag=False, repair_profile=None)

    network = with_parts(study.network, prompt)
    return with_series(study, network, more) if more else study


def without_sure_outages(study: Study) -> Study:
    """The same risk, with a unit's capacity 0 wherever it is out for sure. Those steps then need no season."""
    study = without_lag(study)
    profile, more = study.load_profile, dict[str, Series]()
    assert profile

    def folded(part: Any) -> Any:
        if not isinstance(part, Unit) or not part.outage_profile or part.capacity.top == np.inf:
            return part
        if part.outage_rate * float(profile.series[part.outage_profile].peak) <= CERTAIN:
            return part
        rates = outage_rates(profile, part)
        if (is_in := rates < 1).all() or len(others := np.unique(rates[is_in])) != 1:
            return part
        own = profile.series[part.profile] if part.profile else Series((1,) * profile.steps)
        name = f"in service\n{len(more)}"
        more[name] = Series(tuple(count * up for count, up in zip(own.counts, is_in.tolist(), strict=True)), own.unit)
        return replace(with_fixed_rate(part, float(others[0])), profile=name)

    network = with_parts(study.network, folded)
    return with_series(study, network, more) if more else study


def count_seasons(study: Study, enough: int) -> int:
    """The number of seasons, or a number above `enough` if one part's rates show that many by themselves."""
    assert study.load_profile
    for part in study.network.parts():
        if part.outage_profile and part.outage_lag:
            if (count := len(np.unique(outage_rates(study.load_profile, part).round(14)))) > enough:
                return count
            break
    return len(steps_by_season(without_sure_outages(study)))


def steps_by_season(study: Study) -> list[NDArray[np.int64]]:
    assert study.load_profile
    factors = np.column_stack([study.load_profile.factors(name) for name in (None, *study.network.outage_series)])
    # Rows of big-endian numbers that are not negative sort as their bytes do, which is many times quicker.
    rows = factors.astype(">f8").view(np.dtype((np.void, 8 * factors.shape[1]))).ravel()
    season = np.unique(rows, return_inverse=True)[1].ravel()
    return np.split(np.argsort(season, kind="stable"), np.cumsum(np.bincount(season))[:-1])


def season_studies(study: Study, seasons: list[NDArray[np.int64]]) -> Iterator[Study]:
    """Each has fixed rates, and its own steps with all that they count for."""
    profile = study.load_profile
    assert profile
    for steps in seasons:

        def fixed(part: Any, step: int = steps[0]) -> Any:
            if not part.outage_profile:
                return part
            rate = part.outage_rate * float(profile.series[part.outage_profile][step])
            return with_fixed_rate(part, 1.0 if rate > CERTAIN else rate)

        network, chosen = with_parts(study.network, fixed), steps.tolist()
        used = network.series() | {SYSTEM}
        series = {
            name: Series(tuple(each.counts[step] for step in chosen), each.unit)
            for name, each in profile.series.items()
            if name in used
        }
        own = Profile(series or [1] * len(chosen), weights=profile.hours[steps].tolist())
        yield replace(study.plain(), network=network, load_profile=own)


def banded(study: Study, is_upper: bool) -> Study:
    """A few seasons, each with the highest or the lowest rates of its steps. The risk never falls as a rate rises."""
    study = without_sure_outages(study)
    profile = study.load_profile
    assert profile
    out = sum(outage_rates(profile, part) for part in study.network.parts() if part.outage_profile)
    band = np.searchsorted(np.linspace(np.min(out), np.max(out), _BANDS + 1)[1:-1], out)
    more = {}
    for name in study.network.outage_series:
        counts = np.array(profile.series[name].counts, object)
        for number in np.unique(band):
            counts[band == number] = (max if is_upper else min)(counts[band == number])
        more[name] = Series(tuple(counts), Fraction(profile.series[name].unit))
    return with_series(study, study.network, more)
