"""The two tasks: a year with frozen outages for the upper bound, and stretches of days for the lower."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...sources.chains import changes_over
from ..search import Outcome
from .area import Area
from .kernels.frozen import INITIAL, TAKEN_FIRST, Convolution, walk_frozen
from .kernels.stretch import StretchChains, condition

_RAREST = 41.0  # the logarithm of the last walk's chance, negated: 1e-18
_LAST_CELL = 30.0  # likewise, for the last cell of a step's outage
_TRIED_OUTAGES = 200  # from none to that, for the least with which a stretch loses
_USUAL, _LAST_TOTAL = 0.3, 3.0  # standard deviations beyond that least: a usual outage of a loss, and the last cell
_NEGLIGIBLE = 1e-200  # a chance whose conditional means would be mostly round-off


class FrozenYear(NamedTuple):
    year: int
    cells: int
    walks: int
    stores: Array  # [stores, 9], as the kernel takes them


def solve_frozen(area: Area, task: FrozenYear, log: bool) -> Outcome:
    """Return [stores, steps] of the energy that is lost, as a mean over the factors on the load."""
    steps, stores = slice(*area.year_starts[task.year : task.year + 2]), task.stores
    outages, durations = area.outages._replace(series=area.outages.series[steps]), area.durations[steps]
    levels, cells = len(outages.chance), task.cells
    sums = Convolution(
        cell=max(area.reach(steps, _LAST_CELL), area.noise, 1e-300) / (cells - 2),
        is_spread=not stores[:, TAKEN_FIRST].any(),  # only then is the loss convex, so that a spread cannot lower it
        taken=np.zeros(levels),
        chance=np.zeros(levels),
        of_steady=np.zeros(cells),
        of_all=np.zeros(cells),
        scratch=np.zeros(cells),
        tails=np.append(np.exp(-_RAREST * (np.arange(task.walks) / task.walks) ** 2), 0),
        quantile=np.zeros(task.walks),
    )
    held = np.tile(stores[:, [INITIAL]], (len(area.load_factors), 1, task.walks))
    lost = np.zeros((*held.shape[:2], len(durations)))
    walk_frozen(outages, sums, durations, area.deficits(steps) + area.noise, stores, held, lost)
    return Outcome((area.load_chances[:, None, None] * lost).sum(axis=0))


class Stretch(NamedTuple):
    """The total outage is over the steps that a usual loss leaves short by more than `depth` times the store's power.

    Without a depth, each step stands by itself, with a full store.
    """

    first: int
    end: int
    depth: float | None
    cells: int


def _chains(area: Area, steps: slice) -> StretchChains:
    """A variable with more levels is drawn anew whenever it changes, so its mean below the top can stand for them."""
    outages, taken = area.outages, area.taken(steps)
    size, fails, mends = np.zeros((3, len(area.timings), taken.shape[1]))
    for variable, timing in enumerate(area.timings):
        below = slice(outages.start[variable], outages.start[variable + 1] - 1)
        rate = float(outages.chance[below].sum())
        size[variable] = (outages.chance[below, None] * taken[below]).sum(axis=0) / rate
        fails[variable], mends[variable] = changes_over(timing, rate, area.durations, steps)
    return StretchChains(size, fails, mends, np.zeros(len(size), np.int64), np.ones(size.shape[1], np.bool_))


def _losses(area: Area, steps: slice, outage: Array) -> Array:
    """Return [load factors, rows] of the least energy that is lost with each row of `outage[rows, steps]`.

    One store with fixed efficiencies does best to discharge whenever it can help, and to charge whenever it can.
    """
    store = area.pooled
    deficits, lost = (
        area.deficits(steps) - store.firm[steps] - area.noise,
        np.zeros((len(area.load_factors), len(outage))),
    )
    held = lost + (store.initial if steps.start in area.year_starts else store.energy)
    for step, hours in enumerate(area.durations[steps].tolist()):
        short, held = deficits[:, [step]] + outage[:, step], held * store.kept**hours
        given = np.minimum(short.clip(0, store.power[steps][step]) * hours, held)
        charged = (-short).clip(0, store.charge_power[steps][step]) * hours
        held = np.minimum(held - given + charged * store.efficiency, store.energy)
        lost += short.clip(0) * hours - given
    return lost


def _conditioned_loss(area: Area, steps: slice, chains: StretchChains, reach: float, cells: int) -> float:
    """The last cell of the total is that of an outage of `reach` at every counted step."""
    counted, count = chains.size[:, chains.is_counted], len(chains.is_counted)
    weight = np.rint(counted.mean(axis=1).clip(0) / (reach * counted.shape[1] / cells)).astype(np.int64)
    weight[area.is_store] = 0  # the pooled store has their means, so the total must say nothing of them
    totals, before = np.zeros((2, cells, count + 1))
    condition(chains._replace(weight=weight), np.zeros((4, counted.shape[1] + 1, count + 1)), totals, before)
    totals = totals[totals[:, -1] > _NEGLIGIBLE]
    lost = _losses(area, steps, totals[:, :-1] / totals[:, -1:])
    return float((area.load_chances[:, None] * lost * totals[:, -1]).sum())


def _least_loss(area: Area, stretch: Stretch) -> float:
    steps, store = slice(stretch.first, stretch.end), area.pooled
    chains, rates = _chains(area, steps), list[Array]()
    for fails, mends in zip(chains.fails.T, chains.mends.T, strict=True):
        rates.append(rates[-1] * (1 - mends) + (1 - rates[-1]) * fails if rates else fails)
    sizes, rate = np.abs(chains.size).max(axis=1, initial=0), np.mean(rates, axis=0)
    spread = max(float(np.sqrt((sizes**2 * rate * (1 - rate)).sum())), sizes.max(initial=0) / 2, area.noise, 1e-300)
    tried = np.linspace(0, area.reach(steps, _LAST_CELL), _TRIED_OUTAGES)
    is_lost = _losses(area, steps, np.outer(tried, np.ones(len(rates))))[-1] > 0
    least = max(float(tried[is_lost].min(initial=tried[-1])), float((sizes * rate).sum()))
    short = area.deficits(steps)[-1] - store.firm[steps] + least + _USUAL * spread
    reach = least + _LAST_TOTAL * spread
    if stretch.depth is not None:
        is_counted = short >= min(stretch.depth * store.power[steps].max(), short.max())
        return _conditioned_loss(area, steps, chains._replace(is_counted=is_counted), reach, stretch.cells)
    lost = 0.0
    for step in np.flatnonzero(short - store.power[steps] > -_LAST_TOTAL * spread).tolist():
        alone = StretchChains(chains.size[:, [step]], *[rates[step][:, None]] * 2, chains.weight, np.ones(1, np.bool_))
        alone = StretchChains._make(map(np.ascontiguousarray, alone))
        own = slice(steps.start + step, steps.start + step + 1)
        lost += _conditioned_loss(area, own, alone, reach + spread, stretch.cells)
    return lost


def solve_stretches(area: Area, stretches: list[Stretch], log: bool) -> Outcome:
    """Return the least mean energy that each can lose."""
    return Outcome([_least_loss(area, stretch) for stretch in stretches])
