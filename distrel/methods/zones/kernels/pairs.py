"""Chooses the pairs of sets for Hunter's bound and for Ditlevsen's, and finds their overlaps."""

import math
from typing import NamedTuple

import numpy as np

from ....flow.jit import Array, compiled, kernel

_WORTH_COUNTING = 0.03  # of a set's own risk must be left after its overlaps, as the normal guess is no better
_MOST_APART = 32  # earlier sets with no term in common, which thin the later ones' chances


class Ranked(NamedTuple):
    """The sets listed at each step, in falling order of risk. Those of step s start at `start[s]`."""

    start: Array
    row: Array  # int64[entries]: in `terms`
    chance: Array  # float64[entries]
    deviations: Array  # float64[entries]: the normal quantile with that chance above it
    connected: Array  # bool[entries]
    terms: Array  # uint8[rows, bytes]: packed bits
    variance: Array  # float64[bytes, 256]: of the terms in each value of each byte
    spread: Array  # float64[rows]: the deviation of each row's sum


class Chosen(NamedTuple):
    parent: Array  # int64[entries]: the earlier entry to subtract an overlap with, or -1
    thinning: Array  # float64[entries]: the chance that some earlier sets, independent of both, are not short
    counted: Array  # bool[entries]: in the lower bound
    pairs: Array  # int64[room, 2]: counted entries with a term in common, the later first
    lists: Array  # int64[2, width]: work space


@compiled
def _in_common(ranked: Ranked, first: int, second: int) -> tuple[bool, float]:
    """Whether two entries share a term, and the variance that they do."""
    one, other, shared, variance = ranked.row[first], ranked.row[second], 0, 0.0
    for byte in range(ranked.terms.shape[1]):
        both = ranked.terms[one, byte] & ranked.terms[other, byte]
        shared, variance = shared | both, variance + ranked.variance[byte, both]
    return shared != 0, variance


@compiled
def _escape(ranked: Ranked, entry: int, other: int, variance: float) -> float:
    """Were the sums normal: the quantile of the chance that the other set is not short when this one is."""
    correlation = variance / max(ranked.spread[ranked.row[entry]] * ranked.spread[ranked.row[other]], 1e-300)
    quantile = ranked.deviations[entry]
    typical = (quantile + math.sqrt(quantile**2 + 2.5)) / 2  # about the mean of a normal beyond the quantile
    noise = 1 - correlation**2 + (correlation * min(typical - quantile, 1.0)) ** 2 / 4
    return (ranked.deviations[other] - correlation * typical) / math.sqrt(max(noise, 1e-6))


@kernel
def choose_pairs(ranked: Ranked, with_parents: bool, chosen: Chosen) -> int:
    """Any choice gives valid bounds. Returns the number of `pairs`."""
    used, apart, counted = 0, chosen.lists[0], chosen.lists[1]
    for step in range(len(ranked.start) - 1):
        first, end, aparts, counts = ranked.start[step], ranked.start[step + 1], 0, 0
        for entry in range(first, end):
            parent, least = -1, np.inf
            for other in range(first, entry if with_parents else first):
                if ranked.connected[other] or not ranked.connected[entry]:
                    escape = _escape(ranked, entry, other, _in_common(ranked, entry, other)[1])
                    if escape < least:
                        parent, least = other, escape
            chosen.parent[entry], is_apart = parent, ranked.connected[entry]
            for other in apart[:aparts]:
                if _in_common(ranked, entry, other)[0]:
                    is_apart = False
                elif parent < 0 or not _in_common(ranked, parent, other)[0]:
                    chosen.thinning[entry] *= 1 - ranked.chance[other]
            if is_apart and aparts < _MOST_APART:
                apart[aparts], aparts = entry, aparts + 1

            left, pairs = 1.0 * ranked.connected[entry], used
            for other in counted[:counts]:
                is_near, variance = _in_common(ranked, entry, other)
                if is_near and left > _WORTH_COUNTING:
                    left -= math.erfc(_escape(ranked, entry, other, variance) / math.sqrt(2)) / 2
                    if pairs == len(chosen.pairs):
                        left = 0.0
                    else:
                        chosen.pairs[pairs, 0], chosen.pairs[pairs, 1], pairs = entry, other, pairs + 1
            if left > _WORTH_COUNTING:
                chosen.counted[entry], counted[counts], counts, used = True, entry, counts + 1, pairs
    return used


@kernel
def multiply_spectra(terms: Array, spectra: Array, products: Array) -> None:
    """Each row of `products`, all 1 at first, is multiplied by the spectra of its terms."""
    for row in range(len(products)):
        product = products[row]
        for term in range(len(spectra)):
            spectrum = spectra[term]
            for cell in range(len(product) if terms[row, term] else 0):
                product[cell] *= spectrum[cell]


@kernel
def add_tails(masses: Array, least: float, start: Array, size: Array, tails: Array) -> None:
    """Write Pr[sum >= k] of each row from `start[row]` on, for the `size[row]` cells where it is above `least`."""
    for row in range(len(masses)):
        total, size[row] = 0.0, 1
        for cell in range(masses.shape[1] - 1, 0, -1):
            total += masses[row, cell]
            tails[start[row] + cell] = total
            if total > least and size[row] == 1:
                size[row] = cell + 1
        tails[start[row]] = 1.0


@kernel
def overlaps(tails: Array, start: Array, size: Array, parts: Array, margins: Array, found: Array) -> None:
    """For sums A + B and A + C: the chance that both pass their margins, and the mean of the lesser excess.

    `parts[i]` numbers the tails of A, B and C. The chance is the sum over u of Pr[A = u] Pr[B > m - u] Pr[C > n - u],
    and the mean is the same with Pr[A >= u].
    """
    for index in range(len(parts)):
        both, first, second = parts[index, 0], parts[index, 1], parts[index, 2]
        certain = max(-1 - max(margins[index, 0], margins[index, 1]), 0)
        one, other = margins[index, 0] + certain + 1, margins[index, 1] + certain + 1
        shared, left, right = tails[start[both] :], tails[start[first] :], tails[start[second] :]
        chance = mean = higher = 0.0
        for amount in range(size[both] - 1, max(one - size[first], other - size[second]), -1):
            at_least = shared[max(amount, 0)]
            rest = left[max(one - amount, 0)] * right[max(other - amount, 0)]
            chance, mean, higher = chance + (at_least - higher) * rest, mean + at_least * rest, at_least
        found[0, index], found[1, index] = chance, mean + certain * chance
