"""Overlaps of sets, from tables of sums of terms that do not depend on the step."""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from .kernels.pairs import add_tails, multiply_spectra, overlaps
from .tails import Tails

_ALLOWANCE = 1e-13  # for each overlap's chance: the FFT's round-off, and the tails that are cut off or wrap around
_THIN = 1e-15  # a table ends where its tail is this thin
_MOST_CELLS, _AT_ONCE = 2**23, 2**17  # of all the tables held, in 64 MB; and transformed, in the processor's cache


def fast_length(cells: Array | int) -> Array:
    """At least that many, and a power of 2 or three quarters of one."""
    power = 2 ** np.ceil(np.log2(np.maximum(cells, 4))).astype(np.int64)
    return np.where(4 * np.asarray(cells) <= 3 * power, 3 * power // 4, power)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Rows of bytes once each, and which of them each row is."""
    padded = np.zeros((len(rows), -(-rows.shape[1] // 8) * 8), np.uint8)
    padded[:, : rows.shape[1]] = rows
    whole = padded.view(np.int64 if padded.shape[1] == 8 else np.dtype((np.void, padded.shape[1]))).ravel()
    _, first, which = np.unique(whole, return_index=True, return_inverse=True)
    return rows[first], which


class Sums:
    """With every term rounded `up` to the grid, or down."""

    def __init__(self, tails: Tails, steps: Array, grid: int, up: bool) -> None:
        self.tails, self.steps, self.grid, self.up = tails, steps, grid, up
        self.masses: dict[int, Array] = {}

    def _spectrum(self, term: int, length: int) -> Array:
        if term not in self.masses:
            ends = self.grid * np.arange(1 - self.up, int(self.tails.reaches[term]) // self.grid + 2) - (not self.up)
            beyond = self.tails.of(term, self.up, self.steps).beyond(ends)[0]
            self.masses[term] = -np.diff(beyond, prepend=1, append=0)
        mass = self.masses[term]
        return np.fft.rfft(np.append(mass[: length - 1], mass[length - 1 :].sum()), length)

    def _tables(self, terms: Array, lengths: Array) -> tuple[Array, Array, Array]:
        start, size = np.cumsum(lengths) - lengths, np.zeros(len(lengths), np.int64)
        tails = np.empty(lengths.sum())
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            used = np.flatnonzero(terms[rows].any(axis=0))
            spectra = np.array([self._spectrum(term, length) for term in used.tolist()], np.complex128).reshape(
                -1, length // 2 + 1
            )
            for some in np.array_split(rows, min(len(rows), len(rows) * length // _AT_ONCE + 1)):
                products, sizes = np.ones((len(some), length // 2 + 1), complex), size[some]
                multiply_spectra(np.ascontiguousarray(terms[some][:, used]), spectra, products)
                add_tails(np.fft.irfft(products, length), _THIN, start[some], sizes, tails)
                size[some] = sizes
        return tails, start, size

    def overlaps(self, first: Array, second: Array, margins: Array) -> Array:
        """[2 ends, 2, pairs]: bounds on the chance that two sets are both short, and on the mean lesser deficit.

        The sets are rows of packed bits that say which terms are in each, and `margins` is [pairs, 2].
        """
        if not len(first):
            return np.zeros((2, 2, 0))
        random = np.packbits(self.tails.span > 0)
        rows, parts = distinct_rows(np.vstack([first & second, first & ~second, second & ~first]) & random)
        terms = np.unpackbits(rows, axis=1, count=len(self.tails.span)).view(np.bool_)
        factors = np.einsum("st,t->s", terms, np.diff(self.tails.zones.first) + 1.0) + len(self.tails.zones.plants.zone)
        reach = self.tails.reach(terms, _THIN) + self.up * self.tails.grid * factors
        lengths = fast_length(reach // self.grid + terms.sum(axis=1) + 2)
        if lengths.sum() > _MOST_CELLS and len(first) > 1:
            halves = np.array_split(np.argsort(parts[: len(first)], kind="stable"), 2)
            bounds = np.empty((2, 2, len(first)))
            for half in halves:
                bounds[:, :, half] = self.overlaps(first[half], second[half], margins[half])
            return bounds
        parts, found = np.ascontiguousarray(parts.reshape(3, -1).T), np.empty((2, len(first)))
        cells, past = np.divmod(margins, self.grid)
        overlaps(*self._tables(terms, lengths), parts, np.ascontiguousarray(cells), found)
        chance, mean = found[0], found[1] * self.grid
        widest = self.grid * (lengths[parts].sum(axis=1) + np.maximum(-cells.max(axis=1), 0).astype(float))
        allowance = _ALLOWANCE * np.array([np.ones(len(widest)), widest])
        low, high = (np.array([chance, mean - end * chance]) for end in (past.max(axis=1), past.min(axis=1)))
        return np.array([np.maximum(low - allowance, 0), high + allowance])
