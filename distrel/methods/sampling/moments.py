"""Estimates means from the weighted figures of independent draws, with other figures of known mean as controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ...model.stored import stored
from .interval import Z, reach

_FEWEST_HITS = 100  # draws in which a control is not 0; with fewer its coefficient is mostly noise


@stored("Moments")
@dataclass(frozen=True)
class Moments:
    """The draws fall into strata, each with a fixed number of them. The sums have `size` times the figures' means."""

    size: int
    draws: Array  # [strata]
    sums: Array  # [strata, figures]
    products: Array  # [figures, figures]
    hits: Array  # [figures]: the draws in which each is not 0
    extremes: Array  # [figures, figures]: column i is the draw with the most of figure i

    @staticmethod
    def of(size: int, draws: Sequence[int], strata: Sequence[Array]) -> Moments:
        """Each stratum is [figures, draws]. Draws whose figures are all 0 may be left out."""
        every = np.hstack([*strata, np.zeros((len(strata[0]), 1))])
        return Moments(
            size,
            np.array(draws, float),
            np.array([stratum.sum(axis=1) for stratum in strata]),
            np.einsum("ik,jk->ij", every, every),  # a matrix product's digits would depend on its threads
            np.count_nonzero(every, axis=1).astype(float),
            every[:, every.argmax(axis=1)],
        )

    def __add__(self, other: Moments) -> Moments:
        extremes = np.where(np.diag(other.extremes) > np.diag(self.extremes), other.extremes, self.extremes)
        sums = self.draws + other.draws, self.sums + other.sums, self.products + other.products, self.hits + other.hits
        return Moments(self.size + other.size, *sums, extremes)

    @property
    def means(self) -> Array:
        return self.sums.sum(axis=0) / self.size

    @property
    def scatter(self) -> Array:
        """The covariance of the sums."""
        return self.products - (self.sums.T / np.maximum(self.draws, 1)) @ self.sums


class Control(NamedTuple):
    """A figure, or a difference of two, whose mean is known. It counts only as far as its own error allows."""

    figure: int
    less: int | None
    mean: Metric


class Estimates(NamedTuple):
    value: Array  # [targets]
    below: Array  # how far the 95% interval reaches
    above: Array
    residuals: Array  # [figures, targets]: each target less its controls, as a sum of the figures

    def metrics(self) -> list[Metric]:
        rows = zip(self.value.tolist(), self.below.tolist(), self.above.tolist(), strict=True)
        return [Metric(value, 0.0, np.inf, (value - below, value + above)) for value, below, above in rows]


def estimate(
    moments: Moments, targets: int, controls: Sequence[Control], unseen: Array, factor: float = 1.0
) -> Estimates:
    """The means of the first figures, with the intervals that they would have after `factor` times the draws.

    An interval allows for one more draw like the most extreme so far, or for one that adds `unseen` if that is more.
    """
    size, scatter, count = moments.size * factor, moments.scatter * factor, len(moments.hits)
    vectors = np.zeros((count, len(controls)))
    for number, control in enumerate(controls):
        vectors[control.figure, number] = moments.hits[control.figure] >= _FEWEST_HITS
        if control.less is not None and vectors[control.figure, number]:
            vectors[control.less, number] = -1
    is_used = np.diag(vectors.T @ scatter @ vectors) > 1e-9 * (np.diag(moments.products) @ vectors**2)
    vectors, known = vectors[:, is_used], [each.mean for each, used in zip(controls, is_used, strict=True) if used]
    middle, error = np.array([each.middle for each in known]), np.array([each.half_width for each in known])
    is_sampled = np.array([each.ci95 is not None for each in known], np.bool_)

    # Least squares, with a control's own error as noise. A guaranteed error adds in full, so it counts double.
    among = vectors.T @ scatter @ vectors
    spread = np.sqrt(np.diag(among))
    among = (among + np.diag((size * np.where(is_sampled, error, 2 * error) / Z) ** 2)) / np.outer(spread, spread)
    beside = (vectors.T @ scatter[:, :targets]) / spread[:, None]
    slopes = np.linalg.solve(among + 1e-6 * np.eye(len(known)), beside) / spread[:, None]
    residuals = np.eye(count, targets) - vectors @ slopes
    left = np.maximum(np.diag(residuals.T @ scatter @ residuals), 0)
    left *= 1 + 2 * len(known) / max(moments.hits[0], _FEWEST_HITS)  # the slopes were fitted to the same draws

    extremes = moments.extremes.T @ residuals
    sampled, sure = error[is_sampled] @ np.abs(slopes[is_sampled]), error[~is_sampled] @ np.abs(slopes[~is_sampled])
    below = np.hypot(reach(left, size, np.maximum(-extremes.min(axis=0), 0)), sampled) + sure
    above = np.hypot(reach(left, size, np.maximum(extremes.max(axis=0), unseen)), sampled) + sure
    return Estimates(moments.means @ residuals + middle @ slopes, below, above, residuals)
