"""Solves single outages, blocks of pairs, and runs of larger sets."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ..search import Outcome
from .likeliest import Run, sets_of
from .outages import Outages

SETS, SOLVED, PROBABILITY, CHANCE, LEAST_LOSS, LEAST_UNMET, MOST_LOSS, MOST_UNMET = range(8)
"""Sums over sets: their count, how many were not passed over, their probability, and the chance that just they are
out. Then bounds on what those states add to the two metrics."""


@stored("Contingencies")
@dataclass(frozen=True)
class Listed:
    """Of some sets of one size, those that shed more than any of their parts."""

    sets: Array  # int32[rows, size]
    unmet: Array
    beyond: Array  # its worst part
    sums: Array  # over all of them, listed or not


def _listed(outages: Outages, sets: Array, unmet: Array, worst_part: Array, is_solved: Array | bool = True) -> Listed:
    """A set that was not solved sheds no more than its worst part."""
    is_solved = np.broadcast_to(is_solved, len(sets))
    is_listed = unmet > worst_part + np.where(worst_part > 0, outages.judge.error * outages.systems.most_demand, 0)
    most, chance = np.where(is_solved, unmet, worst_part), outages.chance_of_just(sets)
    sums = [len(sets), is_solved.sum(), outages.rate[sets].prod(axis=1).sum(), chance.sum()]
    sums += [(chance * each).sum() for each in (unmet > 0, unmet, most > 0, most)]
    return Listed(sets[is_listed].astype(np.int32), unmet[is_listed], (unmet - worst_part)[is_listed], np.array(sums))


def solve_singles(outages: Outages, span: tuple[int, int], log: bool) -> Outcome:
    """Return what is listed, what each sheds, and what the intact state does."""
    sets, intact = np.arange(*span)[:, None], outages.intact
    unmet = outages.unmet(sets)
    return Outcome((_listed(outages, sets, unmet, np.full(len(sets), intact)), unmet, intact))


class Block(NamedTuple):
    """The pairs of a component of one range with a later one of the other."""

    first: tuple[int, int]
    second: tuple[int, int]
    worst: tuple[Array, Array]  # by component of each: the most that is shed with it out alone, or with nothing out


def solve_pairs(outages: Outages, block: Block, log: bool) -> Outcome:
    first, second = np.arange(*block.first), np.arange(*block.second)
    singles = [outages.states(each[:, None]) for each in (first, second)[: 1 + (block.first != block.second)]]
    row, column = np.nonzero(first[:, None] < second)
    is_solved = ~outages.judge.adds_nothing(*singles)[row, column]
    sets, unmet = np.column_stack([first[row], second[column]]), np.zeros(len(row))
    unmet[is_solved] = outages.unmet(sets[is_solved])
    return Outcome([_listed(outages, sets, unmet, np.maximum(block.worst[0][row], block.worst[1][column]), is_solved)])


def _worst_parts(outages: Outages, sets: Array) -> Array:
    worst, size = np.full(len(sets), outages.intact), sets.shape[1]
    for smaller in range(1, size if len(sets) else 0):
        parts = sets[:, [*itertools.combinations(range(size), smaller)]].reshape(-1, smaller)
        distinct, which = np.unique(parts, axis=0, return_inverse=True)
        worst = np.maximum(worst, outages.unmet(distinct)[which.ravel()].reshape(len(sets), -1).max(axis=1))
    return worst


def solve_runs(outages: Outages, runs: list[Run], log: bool) -> Outcome:
    found = []
    for _, alike in itertools.groupby(sorted(runs, key=len), key=len):
        sets = np.vstack([*map(sets_of, alike)])
        unmet, worst_part = outages.unmet(sets), np.zeros(len(sets))
        worst_part[unmet > 0] = _worst_parts(outages, sets[unmet > 0])
        found.append(_listed(outages, sets, unmet, worst_part))
    return Outcome(found)
