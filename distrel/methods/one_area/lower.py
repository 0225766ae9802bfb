"""The task for the lower bound: stretches that start with a full store, with the outages at conditional means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ..search import Outcome
from .area import Area
from .chains import chains_over, follow_the_largest, mean_losses
from .kernels.follow import FollowedStore
from .kernels.stretch import StretchChains, condition

_TRIED_OUTAGES = 200  # for the least with which a stretch loses
_USUAL, _LAST_TOTAL = 0.3, 3.0  # standard deviations beyond that least: a usual outage of a loss, and the last cell
_CELLS, _JOINED = 768, 8  # of the total; and so many of them are one, once they are summed
_NEGLIGIBLE = 1e-200  # a chance whose conditional means would be mostly round-off


class LowerStretch(NamedTuple):
    """The total outage is over the steps that a usual loss leaves short by `depth` times the store's power."""

    first: int
    end: int
    states: int
    depth: float


def _least_losing(area: Area, steps: slice, deficits: Array, store: FollowedStore) -> float:
    """Return about the least outage that, if it lasts, makes the stretch lose energy."""
    tried = np.linspace(0, area.reach(steps), _TRIED_OUTAGES)
    held, is_lost = np.full(len(tried), store.initial), np.zeros(len(tried), np.bool_)
    for step, hours in enumerate(store.durations.tolist()):
        short = deficits[step] + tried
        held -= hours * (short.clip(0) - store.efficiency * (-short).clip(0, store.charge_power[step]))
        held, is_lost = held.clip(max=store.energy), is_lost | (held < 0) | (short > store.power[step])
    return float(tried[is_lost].min(initial=tried[-1]))


def _conditional_means(area: Area, chains: StretchChains, reach: float) -> tuple[Array, Array]:
    """Return the mean outages as [totals, steps], and the totals' chances. The last is an outage of `reach` or more."""
    counted, steps = chains.size[:, chains.is_counted], len(chains.is_counted)
    weight = np.rint(counted.mean(axis=1).clip(0) / (reach * counted.shape[1] / _CELLS)).astype(np.int64)
    weight[area.is_store] = 0  # the pooled store has their means, so the total must say nothing of them
    totals, before = np.zeros((2, _CELLS, steps + 1))
    condition(chains._replace(weight=weight), np.zeros((4, counted.shape[1] + 1, steps + 1)), totals, before)
    totals = totals.reshape(-1, _JOINED, steps + 1).sum(axis=1)
    totals = totals[totals[:, -1] > _NEGLIGIBLE]
    return totals[:, :-1] / totals[:, -1:], totals[:, -1]


def _least_loss(area: Area, stretch: LowerStretch) -> float:
    """One store with fixed efficiencies does best to discharge whenever it can help, and to charge whenever it can."""
    steps, pooled = slice(stretch.first, stretch.end), area.pooled
    hours, initial = area.durations[steps], pooled.initial if stretch.first in area.year_starts else pooled.energy
    by_step = pooled.power[steps], pooled.charge_power[steps], hours, pooled.kept**hours
    store = FollowedStore(*by_step, float(pooled.energy), float(initial), float(pooled.efficiency), False)
    deficits, (chains, rates) = area.deficits(steps) - pooled.firm[steps] - area.noise, chains_over(area, steps)
    followed, is_followed = follow_the_largest(area, chains, stretch.states)

    sizes, rate = np.abs(chains.size).max(axis=1, initial=0), rates.mean(axis=0)
    means, variances = sizes * rate, sizes**2 * rate * (1 - rate)
    spread = max(float(np.sqrt(variances.sum())), sizes.max(initial=0) / 2, area.noise, 1e-300)
    beyond = max(_least_losing(area, steps, deficits[-1], store) - means.sum(), 0)
    short = deficits[-1] + means.sum() + beyond + _USUAL * spread
    is_counted = short >= min(stretch.depth * store.power.max(), short.max())
    others = chains._replace(size=chains.size * ~is_followed[:, None], is_counted=is_counted)
    share = np.sqrt(variances[~is_followed].sum() / (variances.sum() or 1))
    reach = max(means[~is_followed].sum() + share * (beyond + _LAST_TOTAL * spread), area.noise, 1e-300)
    return float(mean_losses(area, followed, store, deficits, *_conditional_means(area, others, reach))[0])


def solve_lower(area: Area, stretches: list[LowerStretch], log: bool) -> Outcome:
    """Return the least that each can lose on average."""
    return Outcome([_least_loss(area, stretch) for stretch in stretches])
