"""The tasks of the enumeration: the tables of first states, and one stretch of the tree each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import new_flow
from ...model.options import Options
from ...model.stored import stored
from ...problems.problem import Problem
from ..details import locate_rows, tally_flows
from ..rows import EUD, P_LOSS, PROBABILITY, Rows, new_rows
from ..search import Outcome, kernel_totals, log_columns
from ..tree.frontier import Pieces, Stretch
from .kernels import (
    DECIDED,
    CandidateList,
    Ordering,
    generate_first,
    generate_states,
    new_ancestors,
    new_candidate_list,
    new_state,
)

_CANDIDATES, _CANDIDATE_WORK = 50_000, 5 * 10**6
"""The most entries of the worst-first list, and entries times edges: every worker builds it, in about 0.1 s."""
_MOST_CANDIDATES = 8_000_000  # behind a table of first states: about 400 MB


@stored("StateLists")
@dataclass(frozen=True)
class StateLists:
    tables: dict[str, dict[str, Any]]
    sums: Array  # [2, 2]: lower and upper bounds on both metrics, from the worst-first list alone
    candidates: int


def order_edges(problem: Problem, by_unmet: bool, gaebler_chen: bool = False) -> Ordering:
    """The paper's orderings of modes and edges (§3)."""
    probability, owner, start = problem.levels.probability, problem.owner, problem.levels.start
    level = np.arange(len(owner)) if by_unmet else np.lexsort((-np.arange(len(owner)), -probability, owner))
    chances, first = probability[level], start[: problem.variables]
    if by_unmet:
        edges = np.argsort(-np.diff(start)[: problem.variables], kind="stable")
    else:
        edges = np.argsort(chances[first + 1] / chances[first] * (-1 if gaebler_chen else 1), kind="stable")
    mirror = problem.bottom[owner] + problem.top[owner] - np.arange(len(owner))
    onward = problem.running(chances[mirror])[mirror]
    later = np.append(np.cumprod(chances[first[edges]][::-1])[::-1], 1.0)
    return Ordering(edges.astype(np.int32), level.astype(np.int32), onward, later, by_unmet)


class FirstStates(NamedTuple):
    candidate_list: CandidateList
    rows: Rows
    generated: int
    candidates: int  # the most that the list held


def first_states(
    problem: Problem,
    by_unmet: bool,
    gaebler_chen: bool,
    wanted: int,
    size: int,
    coverage: float = math.inf,
    listed: bool = True,
) -> FirstStates:
    """The first states in true order, from a candidate list that never exceeds `size`."""
    size += problem.variables + 4
    candidate_list, rows = new_candidate_list(size), new_rows(wanted * listed, problem.variables, 0)
    generated, used, candidates = generate_first(
        problem.graph,
        problem.levels,
        problem.steps.base,
        order_edges(problem, by_unmet, gaebler_chen),
        gaebler_chen,
        wanted,
        coverage,
        new_flow(problem.graph),
        new_state(problem.edges),
        candidate_list,
        np.zeros(size),
        np.zeros(size, np.int32),
        rows,
    )
    return FirstStates(
        CandidateList(*(column[:used].copy() for column in candidate_list)), rows.filled(), generated, candidates
    )


@dataclass(frozen=True, eq=False)
class Enumeration:
    """What all the tasks of a problem share."""

    problem: Problem
    order: str

    @cached_property
    def orderings(self) -> tuple[Ordering, Ordering]:
        return order_edges(self.problem, self.order == "unmet"), order_edges(self.problem, True)

    @cached_property
    def worst(self) -> int:
        return self.problem.unmet_at(self.problem.bottom)

    @cached_property
    def candidate_list(self) -> CandidateList:
        """The worst states and their candidates, for the combined bounds (4.3)."""
        if self.order != "combined":
            return new_candidate_list(0)
        size = min(_CANDIDATES, _CANDIDATE_WORK // (self.problem.edges + 1))
        return first_states(self.problem, True, False, size, size, listed=False).candidate_list


def _state_table(problem: Problem, by_unmet: bool, options: Options) -> tuple[dict[str, Any], int]:
    gaebler_chen = options.rule == "gaebler-chen" and not by_unmet
    size = min(options.top * (problem.variables + 3), _MOST_CANDIDATES)
    best = first_states(problem, by_unmet, gaebler_chen, options.top, size)
    value, bottom, top = (problem.levels.value, problem.bottom[: problem.variables], problem.top[: problem.variables])
    levels = bottom + best.rows.lower
    out: list[list[str]] = []
    for level in levels:
        out.append([])
        for edge in np.flatnonzero(level < top).tolist():
            name, now = problem.labels[edge], int(value[level[edge]]) + problem.shifts[edge]
            shown = -now if name.startswith("demand:") else now
            out[-1].append(
                name if now == 0 and top[edge] == bottom[edge] + 1 else f"{name} = {shown / problem.scale:g}"
            )
    unmet = [problem.unmet_at(np.append(level, problem.top[problem.variables :])) for level in levels]
    amounts = [(problem.ceiling - x if problem.is_max_flow else x) / problem.scale for x in unmet]
    table = {
        "rank": np.arange(1, len(out) + 1),
        "probability": best.rows.values[:, PROBABILITY].copy(),
        "flow" if problem.is_max_flow else "unmet_demand": np.array(amounts, float),
        "out": out,
    }
    return table, best.candidates


def solve_lists(enumeration: Enumeration, options: Options, log: bool) -> Outcome:
    """The two tables of first states, and what the candidate_list alone bounds (4.2)."""
    problem, candidate_list = enumeration.problem, enumeration.candidate_list
    probable, candidates = _state_table(problem, False, options)
    tables = {"probable_states": probable, "worst_states": _state_table(problem, True, options)[0]}
    known = np.where(candidate_list.successors < 0, candidate_list.subtree, candidate_list.probability)
    sums = [
        [math.fsum(p * x) for x in (candidate_list.unmet > 0, candidate_list.unmet)]
        for p in (candidate_list.probability, known)
    ]
    return Outcome(StateLists(tables, np.array(sums), candidates))


def solve_subtrees(enumeration: Enumeration, stretch: Stretch, log: bool) -> Outcome:
    problem = enumeration.problem
    ordering, worst = enumeration.orderings
    depth = len(problem.owner) - problem.edges + 4
    walk, sums = stretch.walk(depth), np.zeros((7, 2))
    listed = log or problem.has_tables
    capacity = stretch.most_nodes * (problem.variables + 1 if ordering.by_unmet and log else 1) * listed
    rows = new_rows(capacity, problem.variables if log else 0, problem.vertices if problem.places else 0)
    generate_states(
        problem.graph,
        problem.levels,
        problem.steps.base,
        ordering,
        worst,
        enumeration.candidate_list,
        new_flow(problem.graph),
        new_state(problem.edges),
        new_ancestors(depth),
        walk,
        sums,
        rows,
        float(enumeration.worst),
    )
    rows, totals = rows.filled(), kernel_totals(sums)
    tallies = locate_rows(problem, rows) if problem.places else {}
    if problem.is_max_flow:
        values = rows.values[rows.values[:, P_LOSS] > 0]
        unmet = np.rint(values[:, EUD] / values[:, P_LOSS]).astype(np.int64)
        tallies |= tally_flows(problem, unmet, values[:, [P_LOSS]] * [1, 0])
    pieces = Pieces.of(stretch, walk, totals[DECIDED])
    return Outcome((pieces, totals, tallies), log_columns(problem, rows) if log else None)
