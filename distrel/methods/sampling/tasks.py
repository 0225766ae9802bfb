"""The tasks of the sampler: one batch of states each, from its own random stream."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from ...flow.jit import Array
from ...flow.kept import Kept
from ...flow.max_flow import VISITS, flow_at, new_flow
from ...flow.paths import Paths, new_paths
from ...flow.sets import Sets
from ...problems.problem import Problem
from ...sources.tilts import stratified
from ..details import Tallies, locate, tally_flows
from ..rows import EUD, P_LOSS, Rows, new_rows
from ..search import Outcome
from .kernels.draw import Control, Proposal, Totals, sample_states
from .pockets import pockets_of
from .proposal import new_draw

_RECORDS = 64  # states that set a record of weight; a batch of n has about log n
_kept_paths = Kept[Paths]()


@dataclass(frozen=True, eq=False)
class Sampler:
    problem: Problem
    amounts: Array
    control: Control
    proposal: Proposal
    chances: Array  # running sums over [steps, parts], flattened
    fewest: int  # outages in a cut that the control does not account for


class Batch(NamedTuple):
    stream: tuple[int, ...]
    size: int
    is_scouting: bool
    is_first: bool  # it starts with no paths, so that its work is a count that repeats


class Drawn(NamedTuple):
    totals: Totals
    tallies: Tallies  # probability, unmet demand, and the squares of both
    pockets: Sets  # of every short state when scouting, and otherwise of the heaviest
    short: int  # states, when scouting
    visits: int  # vertices searched


def _tallies(problem: Problem, rows: Rows) -> Tallies:
    values = rows.values[:, [P_LOSS, EUD]] / [1, problem.scale]
    values = np.hstack([values, values**2])
    tallies = locate(problem.places, rows.side > 0, values) if problem.places else {}
    if problem.is_max_flow:  # which is never tilted, so a row's unmet demand is exact
        tallies |= tally_flows(problem, np.rint(rows.values[:, EUD]).astype(np.int64), values * [1, 0, 1, 0])
    return tallies


def solve_batch(sampler: Sampler, batch: Batch, log: bool) -> Outcome:
    graph = sampler.problem.graph
    with _kept_paths.using(
        (len(graph.first), graph.target.tobytes()), lambda: new_paths(graph), batch.is_first
    ) as paths:
        return Outcome(_draw(sampler, batch, paths))


def _draw(sampler: Sampler, batch: Batch, paths: Paths) -> Drawn:
    problem = sampler.problem
    graph, count = problem.graph, len(sampler.proposal.log_base)
    random = Generator(PCG64(SeedSequence(batch.stream)))
    picks = np.zeros(batch.size, np.int64)
    if len(sampler.chances) > 1:
        picks = stratified(sampler.chances, batch.size, random)  # which also puts the steps in order
    flow = flow_at(graph, problem.levels.value[problem.top], sampler.amounts)._replace(paths=paths)
    totals = Totals(np.zeros((2, 4)), np.zeros((4, len(problem.hours))), np.zeros((2, count)))
    tilted, listed = count > 1, batch.is_scouting or problem.has_tables
    rows = new_rows(batch.size if listed else _RECORDS * tilted, 0, problem.vertices * (tilted or bool(problem.places)))
    sample_states(
        graph,
        problem.levels,
        problem.steps,
        sampler.proposal,
        sampler.control,
        picks % count,
        picks // count,
        batch.is_scouting,
        flow,
        new_flow(graph),
        new_draw(problem, sampler.proposal, random),
        totals,
        rows,
    )
    rows = rows.filled()
    tallies, pockets = {} if batch.is_scouting else _tallies(problem, rows), Sets.of([])
    if tilted and len(rows.values):
        # Where there is no room for every pocket, the heaviest states come first.
        order = np.argsort(-rows.values[:, EUD], kind="stable")
        heaviest = order if batch.is_scouting else np.array([order[0], rows.values[:, P_LOSS].argmax()])
        pockets = pockets_of(problem, sampler.fewest, rows.side[heaviest])
    return Drawn(totals, tallies, pockets, len(rows.values), int(flow.counts[VISITS]))
