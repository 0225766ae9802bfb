"""Splits a study whose outage rates vary into seasons: sets of steps that share their rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.network import Network, Unit, with_parts
from ..model.profile import SYSTEM, Profile, Series
from ..model.study import Study

_CERTAIN = 1 - 1e-12  # 1, but for round-off
_BANDS = 6  # each is a search of its own, and a few already tell a cold snap from a usual day


def outage_rates(profile: Profile, part: Any) -> NDArray[np.float64]:
    """By step."""
    rates = part.outage_rate * profile.factors(part.outage_profile)
    return np.where(rates > _CERTAIN, 1.0, rates)


def with_series(study: Study, network: Network, more: Mapping[str, Series]) -> Study:
    """Asking for its adequacy, and without the series that nothing follows."""
    profile, used = study.load_profile, network.series() | {SYSTEM}
    assert profile
    series = {name: each for name, each in {**profile.series, **more}.items() if name in used}
    profile = replace(profile, series=series or {SYSTEM: Series((1,) * profile.steps)})
    return replace(study.plain(), network=network, load_profile=profile)


def without_maintenance(study: Study) -> Study:
    """The same risk, with a unit's capacity 0 wherever it is out for sure. Those steps then need no season."""
    profile, more = study.load_profile, dict[str, Series]()
    assert profile

    def folded(part: Any) -> Any:
        if not isinstance(part, Unit) or not part.outage_profile or part.capacity.top == np.inf:
            return part
        rates = outage_rates(profile, part)
        if (is_in := rates < 1).all() or len(others := np.unique(rates[is_in])) != 1:
            return part
        own = profile.series[part.profile] if part.profile else Series((1,) * profile.steps)
        name = f"in service\n{len(more)}"
        more[name] = Series(tuple(count * up for count, up in zip(own.counts, is_in.tolist(), strict=True)), own.unit)
        return replace(part, outage_rate=float(others[0]), outage_profile=None, profile=name)

    network = with_parts(study.network, folded)
    return with_series(study, network, more) if more else study


def steps_by_season(study: Study) -> list[NDArray[np.int64]]:
    assert study.load_profile
    factors = [study.load_profile.factors(name) for name in (None, *study.network.outage_series)]
    season = np.unique(np.array(factors).T, axis=0, return_inverse=True)[1].ravel()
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
            return replace(part, outage_rate=1.0 if rate > _CERTAIN else rate, outage_profile=None)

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
