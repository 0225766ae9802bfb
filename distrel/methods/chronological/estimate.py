"""The metrics of a sample of years, with the known risks without storage and with firm storage as controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ..details import Tally
from ..sampling.interval import Z, reach
from .tally import DAYS, ENERGY, HOURS, UPPER, WEIGHT, YEARLY_BIN, YearSums

WORST = 0.05  # the share of years that the percentile and the CVaR are about
_FEWEST_HITS = 100  # years in which a control is not 0; with fewer its coefficient is mostly noise
_LEAST_SURPRISE = 0.25  # of a hit: the other controls have their share in a year's residual too
_WARY = 1.5  # times its noise: a control that falls short by more shows that the sample has missed something


def controlled_means(sums: YearSums, controls: Sequence[Metric | None], hit: Array, factor: float = 1.0) -> Array:
    """[3, 4]: the hours, energy, events and days, and the ends of their intervals after `factor` times the years.

    `controls` are the known means of the figures from UPPER on. Each counts only as far as its own error allows, which
    is then part of the interval. `hit` is what one more year could add to each figure.
    """
    size, scatter, mean = sums.size * factor, sums.scatter() * factor, sums.sums.sum(axis=0) / sums.size
    known = {n: each for n, each in enumerate(controls, UPPER) if each and sums.hits[n] >= _FEWEST_HITS}
    used, own = [n for n in known if scatter[n, n] > 1e-9 * sums.products[n, n]], slice(DAYS + 1)
    middle, error, is_sampled = (
        np.array([(m.middle, m.half_width, bool(m.ci95)) for m in map(known.get, used) if m]).reshape(-1, 3).T
    )
    spread = np.sqrt(scatter[used, used])
    among = (scatter[np.ix_(used, used)] + np.diag((size * error * (2 - is_sampled) / Z) ** 2)) / np.outer(
        spread, spread
    )
    slopes = np.linalg.solve(among + 1e-6 * np.eye(len(used)), scatter[used, own] / spread[:, None]) / spread[:, None]
    left = np.diag(scatter)[own] - ((2 * scatter[used, own] - scatter[np.ix_(used, used)] @ slopes) * slopes).sum(
        axis=0
    )
    left = np.maximum(left, 0) * (1 + 2 * len(used) / _FEWEST_HITS * min(_FEWEST_HITS / max(sums.hits[HOURS], 1), 1))
    value = mean[own] - (mean[used] - middle) @ slopes
    sampled, sure = (error * kind @ np.abs(slopes) for kind in (is_sampled, 1 - is_sampled))
    # A year that is short without storage may lose all of that or none, and the control expects a share in between.
    expected = np.zeros(DAYS + 1)
    for figure in (HOURS, ENERGY):
        expected[figure] = sum(slope[figure] for n, slope in zip(used, slopes, strict=True) if n == UPPER + figure)
    rises = hit[own] * np.clip(1 - expected, _LEAST_SURPRISE, 1)
    below = np.hypot(reach(left, size, np.minimum(hit[used] @ np.maximum(slopes, 0), hit[own])), sampled) + sure
    above = np.hypot(reach(left, size, rises), sampled) + sure
    for figure in (HOURS, ENERGY):
        if upper := controls[figure]:
            noise = _WARY * reach(scatter[UPPER + figure, UPPER + figure].clip(0) / factor, sums.size, hit[figure])
            above[figure] += max(upper.likely[0] - mean[UPPER + figure] - noise - upper.half_width, 0)
    return np.array([value, value - below, value + above])


def one_more_year(sums: YearSums, most: Array, shortest: float) -> Array:
    """For each figure. `most` is the hours and energy that a very bad year adds, once it is weighted."""
    hit = sums.largest.copy()
    for first in range(UPPER, WEIGHT, 2):
        hit[first : first + 2] = np.maximum(hit[first : first + 2], most)
    hit[: DAYS + 1] = np.maximum(hit[: DAYS + 1], [*most, most[0] / shortest, most[0] / min(shortest, 24)])
    return hit


def yearly_energies(tally: Tally) -> tuple[Array, Array]:
    """Each bin's mean energy, rising, and its sums."""
    values = tally.values[np.argsort(tally.keys[:, 0])]
    return values[:, 1] / values[:, 0], values


def worst_years(sums: YearSums, mean: Metric, hit: float) -> tuple[Metric, Metric]:
    """The percentile and the CVaR of a year's unserved energy, whose `mean` is known. `hit` is as for the mean."""
    energy, values = yearly_energies(sums.tallies["yearly"])
    energy, size = np.append(0, energy), sums.size
    # Each row has the sums over the years that are worse than that energy.
    weight, lost, squares, cross, lost_squares = np.vstack([np.cumsum(values[::-1], axis=0)[::-1], np.zeros(5)]).T
    doubt = reach(squares, size, sums.heaviest)
    is_mixed = np.append(False, values[:, 2] * values[:, 4] > values[:, 3] ** 2 * (1 + 1e-12))
    at, low, high = (
        int(np.argmax(np.append(tail <= WORST * (1 + 1e-12), True)))
        for tail in (weight / size + way * doubt for way in (0, -1, 1))
    )
    ends = (
        energy[low] / YEARLY_BIN ** is_mixed[low],
        energy[high] * YEARLY_BIN ** is_mixed[high] if high < len(energy) else np.inf,
    )
    percentile = Metric(float(energy[at]), 0.0, np.inf, (float(ends[0]), float(ends[1])))
    if not high or not len(values):  # the worst years have all the loss
        return percentile, mean.scaled(1 / WORST)
    # The CVaR is the least of v + E[(energy - v)+] / WORST, so an error in v hardly moves it.
    v = energy[at]
    scatter = max(lost_squares[at] - 2 * v * cross[at] + v * v * squares[at], 0)
    value = v + (lost[at] - v * weight[at]) / size / WORST
    below, above = (reach(scatter, size, each) / WORST for each in (0.0, hit))
    return percentile, replace(percentile, value=float(value), ci95=(float(value - below), float(value + above)))
