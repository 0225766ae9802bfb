"""How likely a part is to be out at each step, and to fail or be repaired on the way there. See docs/chronology.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.profile import Profile

Floats = NDArray[np.float64]
CERTAIN = 1 - 1e-12  # 1, but for round-off
_TINY = 1e-300


def outage_kind(part: Any) -> tuple[Any, ...]:
    """Parts of one kind have the same chances at every step."""
    return part.outage_rate, part.outage_profile, part.repair_hours, part.outage_lag, part.repair_profile


def _steady_rates(profile: Profile, part: Any) -> Floats:
    rates = part.outage_rate * profile.factors(part.outage_profile)
    return np.where(rates > CERTAIN, 1.0, rates)


def lagging_changes(hours: Any, repair_hours: float, steady: Any) -> tuple[Floats, Floats]:
    """The chances of a failure and of a repair in a step under `outage_lag`. In time they give the rate `steady`."""
    repair = np.minimum(hours / repair_hours, 1)
    # A failure's chance is the repair's times the odds of being out. Where that would pass 1, both are scaled down.
    speed = repair / np.maximum(1 - steady, repair * steady)
    return speed * steady, speed * (1 - steady)


def renewal_chance(hours: Any, repair_hours: Any, chance_of_top: Any) -> Floats:
    """The chance that a step draws a variable anew from its steady state. Without a repair time it is 1."""
    return np.minimum(hours / np.maximum(repair_hours * chance_of_top, _TINY), 1)


def prompt_changes(durations: Floats, repair_hours: float, rates: Floats) -> tuple[Floats, Floats]:
    """The chances of a failure and of a repair on the way into each step, such that each has its own steady state.

    Some parts are drawn anew. Of the others, just enough fail or return to make up for a change of rate.
    """
    anew, before = renewal_chance(durations, repair_hours, 1 - rates), np.append(rates[0], rates[:-1])
    more_out = np.maximum(rates - before, 0) / np.maximum(1 - before, _TINY)
    fewer_out = np.maximum(before - rates, 0) / np.maximum(before, _TINY)
    return anew * rates + (1 - anew) * more_out, anew * (1 - rates) + (1 - anew) * fewer_out


def lagging_chain(profile: Profile, part: Any) -> tuple[Floats, Floats, Floats]:
    """Return by step the chances of being out, of a failure and of a repair, under `outage_lag`.

    Each weather year starts in the steady state of its first step.
    """
    fails, mends = lagging_changes(profile.durations, part.repair_hours, _steady_rates(profile, part))
    mends = np.minimum(mends * profile.factors(part.repair_profile), 1)
    # A step's rate is `kept` times the one before, plus `rates`. Each pass doubles the span that these two stand for.
    rates, kept, firsts = fails.copy(), 1 - fails - mends, profile.year_starts[:-1]
    rates[firsts], kept[firsts] = fails[firsts] / np.maximum(fails[firsts] + mends[firsts], _TINY), 0
    span = 1
    while span < len(rates) and kept.any():
        rates[span:] += kept[span:] * rates[:-span]
        kept[span:] *= kept[:-span].copy()
        kept[np.abs(kept) < 1e-100] = 0
        span *= 2
    return np.where(rates > CERTAIN, 1.0, np.maximum(rates, 0)), fails, mends


def outage_rates(profile: Profile, part: Any) -> Floats:
    """By step, for a part with an `outage_profile`: the chance that it is out."""
    return lagging_chain(profile, part)[0] if part.outage_lag else _steady_rates(profile, part)
