"""The chance that some set of zones is short, as a sum over chains of sets.

docs/guarantees.md, "Zones", has the argument.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ...flow.jit import Array
from .kernels.chains import extend_chains
from .sums import fast_length

_AT_ONCE = 2**18  # cells of all the subsets' spectra: enough rows to pay for Python, in about 12 MB
_ROUND_OFF = 1e-15  # of the transforms, for each chain


def subset_sums(values: Array) -> Array:
    """[2^k, ...] from [k, ...]: entry m has the sum over the bits of m."""
    sums = np.zeros((1, *values.shape[1:]), values.dtype)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


@cache
def _chains(zones: int) -> int:
    return sum(math.comb(zones, last) * _chains(zones - last) for last in range(1, zones + 1)) or 1


def allowance(zones: int) -> float:
    """For the round-off in a chance from `some_set_short`."""
    return _ROUND_OFF * (100 + _chains(zones))


@cache
def _layers(zones: int) -> list[tuple[Array, Array, Array]]:
    """For each size from 1: the subsets, their zones, and which of the last layer is left without each of those."""
    subsets, layers = np.arange(1 << zones), []
    sizes = np.bitwise_count(subsets)
    for size in range(1, zones + 1):
        own = subsets[sizes == size]
        members = np.nonzero(own[:, None] >> np.arange(zones) & 1)[1].reshape(-1, size).copy()
        layers.append((own, members, np.searchsorted(subsets[sizes == size - 1], own[:, None] ^ 1 << members)))
    return layers


def _sum_chains(spectra: Array, needs: Array, length: int) -> Array:
    """[subsets, 2, rows]: the mass and the first moment of the chains that end at each subset.

    No subset contains another of its size, so each layer is transformed at once.
    """
    zones, rows, frequencies = spectra.shape
    moments, sums = np.zeros((1 << zones, 2, rows)), np.full((1, 1, rows, frequencies), -1, complex)
    for size, (subsets, members, smaller) in enumerate(_layers(zones), 1):
        before, sums = sums, np.empty((len(subsets), size + 1, rows, frequencies), complex)
        extend_chains(before, spectra, members, smaller, sums)
        place, row = np.nonzero(needs[subsets] > 0)
        if len(row):
            need = needs[subsets[place], row]
            cells = np.arange(min(need.max(), length))
            short = np.fft.irfft(sums[place, size, row], length)[:, : len(cells)] * np.where(
                cells < need[:, None], -1.0, 0
            )
            moments[subsets[place], :, row] = np.column_stack([short.sum(axis=1), np.einsum("rc,c->r", short, cells)])
            if size < zones:
                sums[place, 0, row] = np.fft.rfft(short, length)
    return moments


def some_set_short(masses: Array, needs: Array) -> Array:
    """[2, rows]: the chance that some subset's sum is below its need, and the mean of the whole sum counted then.

    `masses` is [zones, rows, cells], each a distribution. `needs` is [2^zones, rows], and must be supermodular before
    it is rounded to cells.
    """
    zones, rows, cells = masses.shape
    found = np.zeros((2, rows))
    tops = (cells - 1 - (masses[:, :, ::-1] != 0).argmax(axis=2)).sum(axis=0)
    order = np.argsort(-tops, kind="stable") if zones else tops[:0]
    while len(order):
        length = int(fast_length(tops[order[0]] + 1))
        some, order = np.split(order, [max(_AT_ONCE // (length << zones >> 1), 1)])
        spectra = np.ascontiguousarray(np.fft.rfft(masses[:, some], length))
        moments = _sum_chains(spectra, needs[:, some], length)
        others = subset_sums(np.einsum("zrc,c->zr", masses[:, some], np.arange(cells)))[::-1]
        found[:, some] = moments[:, 0].sum(axis=0), (moments[:, 1] + moments[:, 0] * others).sum(axis=0)
    return found
