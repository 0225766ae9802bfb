"""The chance that some set of zones is short, as a sum over chains of sets.

docs/guarantees.md, "Zones", has the argument.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ...flow.jit import Array
from .kernels.chains import add_products
from .sums import fast_length

_AT_ONCE = 2**19  # cells of all the subsets' spectra: enough rows to pay for Python, in 8 MB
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


def _sum_chains(spectra: Array, sums: Array, needs: Array, length: int, moments: Array, is_last: bool) -> None:
    """`sums` are the subsets' spectra less the chains that start outside this block. They become the block's own.

    `moments` get the mass and the first moment of the chains that end at each subset.
    """
    if len(sums) == 1:
        reach = min(int(needs.max()), length)
        if reach <= 0:
            sums[0] = 0
            return
        cells = np.arange(reach)
        short = np.fft.irfft(sums[0], length)[:, :reach] * (cells < needs[0, :, None])
        moments[0, 0], moments[0, 1] = short.sum(axis=1), np.einsum("rc,c->r", short, cells)
        if not is_last:
            np.fft.rfft(short, length, out=sums[0])
        return
    half = len(sums) // 2
    _sum_chains(spectra[:-1], sums[:half], needs[:half], length, moments[:half], False)
    add_products(sums[:half], spectra[-1], -1.0, sums[half:])
    _sum_chains(spectra[:-1], sums[half:], needs[half:], length, moments[half:], is_last)
    if not is_last:
        add_products(sums[:half], spectra[-1], 1.0, sums[half:])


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
        sums = np.empty((1 << zones, *spectra.shape[1:]), complex)
        sums[0] = 1
        for zone, spectrum in enumerate(spectra):
            np.multiply(sums[: 1 << zone], spectrum, out=sums[1 << zone : 2 << zone])
        moments, own = np.zeros((1 << zones, 2, len(some))), needs[:, some]
        own[0] = 0
        _sum_chains(spectra, sums, own, length, moments, True)
        others = subset_sums(np.einsum("zrc,c->zr", masses[:, some], np.arange(cells)))[::-1]
        found[:, some] = moments[:, 0].sum(axis=0), (moments[:, 1] + moments[:, 0] * others).sum(axis=0)
    return found
