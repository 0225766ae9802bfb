"""The metrics of a sample of windows: its controls, what it allows for, and the percentile of a year's loss."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import IF_FIRM
from ...model.metric import Metric
from ...sources.audit import Audit
from ..details import Tally
from ..sampling.estimator import Allowance, Control, Estimates, audited_allowance, estimate, reach
from .places import YEARLY_BIN
from .tally import BY_RULE, DAYS, OF_CANDIDATES, OF_WINDOWS, WEIGHT, WindowSums
from .windows import WindowMix

WORST = 0.05  # the share of years that the percentile and the CVaR are about
_FEWEST_LOSING_YEARS = 20
_RUNS_DRY = 0.5  # of what storage averts in a day: about so much is lost in one on which it runs dry
_WARY = 1.5  # times its noise: a known risk that the candidates fall short of by more shows that they missed something
_LEAST_TIME, _MOST_TIME = 0.1, 4  # for the candidates, as a share of that for the windows


def unseen_loss(sums: WindowSums, whole_year: Array, shortest: float) -> Array:
    """What one more window could add to each of the four means, if it is of a kind that has not come up.

    That is a day which storage has so far always served, but on which it runs dry. If nothing was ever short, it is a
    year that loses everything.
    """
    averted, squares = sums.averted
    hours, energy = _RUNS_DRY * squares / np.maximum(averted, 1e-300) if sums.by_step.any() else whole_year
    return np.array([hours, energy, hours / shortest, hours / min(shortest, 24)])


def window_allowance(sums: WindowSums, audits: list[Audit], unseen: Array, factor: float = 1.0) -> Allowance:
    """Allow for the `unseen` window, and for the candidates that the audit finds to be heavy.

    What they lack with storage as firm supply is surely lost. Of the rest, the usual share is.
    """
    moments, gain, missed = sums.moments, unseen.copy(), np.zeros(len(unseen))
    if not audits or not moments.draws[1]:
        return Allowance(gain, missed=missed)
    none, candidates = np.zeros(2), moments.draws[1] * factor
    without, firm = (audited_allowance(audit, none, np.full(2, np.inf), candidates) for audit in audits)
    most, least = moments.means[OF_CANDIDATES:][:2], moments.means[OF_CANDIDATES + 2 * IF_FIRM :][:2]
    share = np.clip((moments.means[:2] - least) / np.maximum(most - least, 1e-300), 0, 1)
    heavy = np.maximum(firm.gain, share * without.gain) * moments.size / moments.draws[1]
    gain[:2], missed[:2] = (
        np.maximum(gain[:2], heavy),
        firm.missed + share * np.maximum(without.missed - firm.missed, 0),
    )
    return Allowance(gain, missed=missed)


def window_means(
    sums: WindowSums,
    known: Mapping[int, list[Metric]] | None,
    allowance: Allowance,
    factor: float = 1.0,
    by_rule: Sequence[Metric] = (),
) -> Estimates:
    """The hours, energy, events and days, after `factor` times the sample.

    `known` has the hours and the energy that are short with some of the credits for storage. If it is None, no controls
    are used. `by_rule` has those two without foresight, if the sample is with it.
    """
    moments, controls = sums.moments, []
    pairs = [(OF_CANDIDATES + 2 * credit + n, own[n]) for credit, own in (known or {}).items() for n in range(2)]
    if known is not None:
        zero, one = Metric.between(0, 0), Metric.between(1, 1)
        controls = [Control(OF_WINDOWS + n, OF_CANDIDATES + n, zero) for n in range(OF_CANDIDATES - OF_WINDOWS)]
        controls = [*controls, *(Control(figure, None, mean) for figure, mean in pairs)] if moments.draws[1] else []
        controls += [Control(WEIGHT, None, one), *(Control(BY_RULE + n, None, mean) for n, mean in enumerate(by_rule))]
    found = estimate(moments, allowance, controls, factor)
    missed = np.zeros(DAYS + 1)
    for figure, mean in pairs:
        noise = _WARY * reach(max(moments.scatter[figure, figure], 0), moments.size, moments.largest[figure])
        least = mean.likely[0] - (mean.half_width if mean.ci95 else 0)
        missed[figure % 2] = max(missed[figure % 2], least - moments.means[figure] - noise)
    return found._replace(above=found.above + missed)


def rebalanced(mix: WindowMix, sums: WindowSums, found: Estimates) -> WindowMix:
    """With more or fewer candidates for each window, so that a second spent on either narrows the interval as much."""
    if not mix.candidates or not found.value[:2].all():
        return mix
    wider = int(((found.below + found.above) / np.abs(found.value))[:2].argmax())
    residual = np.zeros(len(found.residuals))
    residual[OF_CANDIDATES:WEIGHT] = found.residuals[OF_CANDIDATES:WEIGHT, wider]
    of_candidates = max(float(residual @ sums.moments.scatter @ residual), 0)
    whole = float(found.residuals[:, wider] @ sums.moments.scatter @ found.residuals[:, wider])
    share = mix.candidates * mix.candidate_seconds / mix.walking_seconds
    wanted = np.sqrt(share * of_candidates / max(whole - of_candidates, 1e-3 * whole, 1e-300))
    share = float(np.clip(np.clip(wanted, share / 2, 2 * share), _LEAST_TIME, _MOST_TIME))
    return replace(mix, candidates=max(share * mix.walking_seconds / mix.candidate_seconds, mix.fewest_candidates))


def yearly_energies(tally: Tally) -> tuple[Array, Array]:
    """Each bin's mean energy, rising, and its sums."""
    values = tally.values[np.argsort(tally.keys[:, 0])]
    return values[:, 1] / values[:, 0], values


def _heaviest_near(energy: Array, values: Array, heaviest: float) -> Array | float:
    """Return for each energy the largest weight of a year that lost at least half as much.

    A worse year is drawn more often and weighs less. With few years to go by, the `heaviest` of all stands for them.
    """
    if len(values) < _FEWEST_LOSING_YEARS:
        return heaviest
    from_each_on = np.maximum.accumulate((values[:, 2] / values[:, 0])[::-1])[::-1]
    return from_each_on[np.minimum(np.searchsorted(energy[1:], energy / 2), len(values) - _FEWEST_LOSING_YEARS)]


def worst_years(
    sums: WindowSums, mean: Metric, hit: float, share: float = WORST, yearly: Tally | None = None
) -> tuple[Metric, Metric]:
    """Return the percentile and the CVaR of a year's unserved energy, for this `share` of the worst years.

    Its `mean` is known, and `hit` is as for that. `yearly` has the years' energies, if they are not the whole system's.
    """
    energy, values = yearly_energies(yearly or sums.tallies["yearly"])
    energy, size = np.append(0, energy), sums.moments.size
    # Each row has the sums over the years that are worse than that energy.
    weight, lost, squares, cross, lost_squares = np.vstack([np.cumsum(values[::-1], axis=0)[::-1], np.zeros(5)]).T
    error = reach(squares, size, _heaviest_near(energy, values, sums.heaviest))
    is_mixed = np.append(False, values[:, 2] * values[:, 4] > values[:, 3] ** 2 * (1 + 1e-12))
    widening = np.where(is_mixed, YEARLY_BIN, 1.0)  # a bin of unlike years may hold the percentile anywhere
    at, low, high = (
        int(np.argmax(np.append(tail <= share * (1 + 1e-12), True)))
        for tail in (weight / size + way * error for way in (0, -1, 1))
    )
    ends = (
        energy[low] / widening[low],
        energy[high] * widening[high] if high < len(energy) else np.inf,
    )
    percentile = Metric(float(energy[at]), 0.0, np.inf, (float(ends[0]), float(ends[1])))
    if not high or not len(values):  # the worst years have all the loss
        return percentile, mean.scaled(1 / share)
    # The CVaR is the least of v + E[(energy - v)+] / share, so an error in v hardly moves it.
    v = energy[at]
    scatter = max(lost_squares[at] - 2 * v * cross[at] + v * v * squares[at], 0)
    value = v + (lost[at] - v * weight[at]) / size / share
    below, above = (reach(scatter, size, each) / share for each in (0.0, hit))
    return percentile, replace(percentile, value=float(value), ci95=(float(value - below), float(value + above)))
