"""The sums that a sample keeps of its draws' weighted figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored


@stored("Moments")
@dataclass(frozen=True)
class Moments:
    """The draws fall into strata, each with a fixed number of them. The sums have `size` times the figures' means."""

    size: int
    draws: Array  # [strata]
    sums: Array  # [strata, figures]
    products: Array  # [figures, figures]
    hits: Array  # [figures]: the draws in which each is not 0
    highest: Array  # [figures, figures]: column i is the draw with the most of figure i
    lowest: Array  # the same for the least

    @staticmethod
    def of(size: int, figures: Array) -> Moments:
        """Add up `size` draws of one stratum. `figures` is [figures, draws], and may leave out draws that are all 0."""
        return Moments.of_strata(size, [size], [figures])

    @staticmethod
    def of_strata(size: int, draws: Sequence[int], strata: Sequence[Array]) -> Moments:
        every = np.hstack([*strata, np.zeros((len(strata[0]), 1))])
        return Moments(
            size,
            np.array(draws, float),
            np.array([stratum.sum(axis=1) for stratum in strata]),
            np.einsum("ik,jk->ij", every, every),  # a matrix product's digits would depend on its threads
            np.count_nonzero(every, axis=1).astype(float),
            every[:, every.argmax(axis=1)],
            every[:, every.argmin(axis=1)],
        )

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.size + other.size,
            self.draws + other.draws,
            self.sums + other.sums,
            self.products + other.products,
            self.hits + other.hits,
            np.where(np.diag(other.highest) > np.diag(self.highest), other.highest, self.highest),
            np.where(np.diag(other.lowest) < np.diag(self.lowest), other.lowest, self.lowest),
        )

    @cached_property
    def means(self) -> Array:
        return self.sums.sum(axis=0) / self.size

    @cached_property
    def squares(self) -> Array:
        return np.diag(self.products)

    @cached_property
    def largest(self) -> Array:
        """For each figure, the most that one draw added to it or took from it."""
        return np.maximum(np.diag(self.highest), -np.diag(self.lowest))

    @cached_property
    def scatter(self) -> Array:
        """The covariance of the sums."""
        return self.products - (self.sums.T / np.maximum(self.draws, 1)) @ self.sums
