"""Broad tilts: chances under which more is out than usual, so that rare trouble shows wherever it lies."""

from __future__ import annotations

import math

import numpy as np

from ..flow.jit import Array
from ..problems.problem import Problem

BROAD, DEEP = 7, slice(5, 7)
"""No tilt; more links out; more supplies out; more of both; many more of both; and two that only scouting uses."""

_MORE, _MANY_LINKS, _MANY_SUPPLIES = 2, 10, 3  # further outages, in standard deviations of their number
_LARGEST, _OUT_TOGETHER = (6, 24, 96), 3  # the edges in each class of the largest, and how many of them are out
_DEEP_SIGHTING = 0.01  # under the deep tilts, a cut that just matters fails in this share of the draws


def _tempered(problem: Problem, chosen: Array, power: float) -> Array:
    """The levels' probabilities, with those of the chosen edges raised to a power."""
    weights = problem.levels.probability ** np.where(chosen, power, 1)[problem.owner]
    return weights / problem.by_edge(weights)[problem.owner]


def _with_more_out(problem: Problem, chosen: Array, deviations: float) -> Array:
    is_chosen = chosen[problem.owner]
    logs, tops = np.log(problem.levels.probability[is_chosen]), np.cumsum(np.diff(problem.levels.start)[chosen]) - 1

    def fallen(power: float) -> float:
        weights = np.exp(power * logs)
        return float((1 - weights[tops] / np.add.reduceat(weights, np.append(0, tops + 1)[:-1])).sum())

    target, low, high = fallen(1) + deviations * max(math.sqrt(fallen(1)), 1), 0.0, 1.0
    for _ in range(10):
        low, high = ((low + high) / 2, high) if fallen((low + high) / 2) > target else (low, (low + high) / 2)
    return _tempered(problem, chosen, (low + high) / 2)


def broad_tilts(problem: Problem, strength: float, faintest: float) -> Array:
    """[BROAD, levels]: probabilities. The deep ones show a cut whose chance is `faintest`, whatever its order."""
    supply = problem.is_supply
    links, supplies, many_links, many_supplies = (
        _with_more_out(problem, chosen, deviations * strength)
        for chosen, deviations in ((~supply, _MORE), (supply, _MORE), (~supply, _MANY_LINKS), (supply, _MANY_SUPPLIES))
    )
    both = [np.where(supply[problem.owner], *pair) for pair in ((supplies, links), (many_supplies, many_links))]
    power = math.log(_DEEP_SIGHTING) / math.log(min(max(faintest, 1e-300), _DEEP_SIGHTING))
    deep = [_tempered(problem, chosen, power) for chosen in (~supply, supply | ~supply)]
    return np.array([problem.levels.probability, links, supplies, *both, *deep])


def tilt_to_the_largest(problem: Problem, chosen: Array, sizes: Array, count: int, rate: float) -> Array:
    """Return the levels' probabilities with each of the `count` largest chosen edges out at least this often."""
    order, falling = np.argsort(-sizes, kind="stable"), problem.falling.copy()
    largest = order[chosen[order]][:count]
    falling[largest] = np.maximum(falling[largest], rate)
    tilt = problem.levels.probability * (falling / np.maximum(problem.falling, 1e-300))[problem.owner]
    tilt[problem.top] = np.maximum(1 - falling, 1e-300)
    return tilt


def tilts_to_the_largest(problem: Problem, chosen: Array, sizes: Array) -> Array:
    """Return [classes, levels]: probabilities under which a few of the largest chosen edges are out together.

    A loss that is rare and yet matters is large, so it takes large outages. A tilt of all the edges alike seldom
    draws those together where there are many small ones.
    """
    return np.array([tilt_to_the_largest(problem, chosen, sizes, count, _OUT_TOGETHER / count) for count in _LARGEST])


def stratified(running: Array, size: int, random: np.random.Generator) -> Array:
    """One draw in each equal slice of a distribution, from its running sums. They come out in order."""
    return np.searchsorted(running[:-1], (np.arange(size) + random.random(size)) / size * running[-1], "right")
