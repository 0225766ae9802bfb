"""Gives the sets of three or more outages, likeliest first, from a list of candidates as in Jarvis and Shier.

A candidate stands for all the sets of one size that start with its components, but for the last, and go on from that
last one or a later one. The likeliest of them takes consecutive components.
"""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from ...flow.jit import Array

_ALIKE, _LONGEST = 0.5, 512  # the last components of a run have at least this share of the first's rate; and its length
Candidate = list[Any]  # the negated logarithm of its likeliest set's probability, the size, and its components
Run = list[int]  # some components, and then the first of the range that the last is from, and that range's end


def _push(candidates: list[Candidate], rate: Array, size: int, start: list[int]) -> None:
    likeliest = [*start[:-1], *range(start[-1], start[-1] + size - len(start) + 1)]
    if likeliest[-1] < len(rate):
        heapq.heappush(candidates, [-float(np.log(rate[likeliest]).sum()), size, *start])


def first_candidates(rate: Array, order: int) -> list[Candidate]:
    """The `rate`s must not rise."""
    candidates: list[Candidate] = []
    for size in range(3, order + 1):
        _push(candidates, rate, size, [0])
    return candidates


def next_run(candidates: list[Candidate], rate: Array) -> Run:
    while True:
        _, size, *before, last = heapq.heappop(candidates)
        if len(before) == size - 1:
            end = last + int(np.count_nonzero(rate[last : last + _LONGEST] >= _ALIKE * rate[last]))
            _push(candidates, rate, size, [*before, end])
            return [*before, last, end]
        _push(candidates, rate, size, [*before, last + 1])
        _push(candidates, rate, size, [*before, last, last + 1])


def sets_of(run: Run) -> Array:
    *before, first, end = run
    return np.column_stack([np.tile(before, (end - first, 1)), np.arange(first, end)])
