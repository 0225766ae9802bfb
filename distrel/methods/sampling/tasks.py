"""The task of the general sampler: draw a batch of states, judge them, take off the control, and record the rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.kept import KeptPaths
from ...flow.max_flow import VISITS, Flow, flow_at, new_flow
from ...flow.paths import Paths
from ...flow.sets import Sets
from ...judges.transport.reduced import judge_reduced
from ...problems.problem import Problem
from ...sources.reduced.pockets import pockets_of
from ...sources.reduced.proposal import ReducedSource
from ...systems.arrays import States
from ..details import Tallies, locate, tally_flows
from ..search import Outcome
from .batches import Batch
from .kernels import KnownLosses, foretell
from .residuals import ResidualSums

_kept_paths = KeptPaths()


@dataclass(frozen=True, eq=False)
class Sampler:
    source: ReducedSource
    amounts: Array  # of a flow with everything up
    control: KnownLosses
    fewest: int  # outages in a cut that the control does not account for


class Order(NamedTuple):
    batch: Batch
    is_scouting: bool
    is_first: bool  # it starts with no paths, so that its work is a count that repeats


class BatchResult(NamedTuple):
    sums: ResidualSums
    credit: Array  # [2, parts]: the residuals, shared among the parts of the mixture that are likely to draw them
    pockets: Sets  # of every short state when scouting, and otherwise of the heaviest
    short: int  # states
    visits: int  # vertices searched


def _judge(problem: Problem, states: States, flow: Flow, has_regions: bool) -> tuple[Array, Array]:
    """Return each state's unmet demand, and the deficit regions of the short ones if they are wanted."""
    unmet, injection = np.zeros(len(states.step), np.int64), np.zeros(problem.vertices, np.int64)
    regions = np.zeros((len(unmet) if has_regions else 0, problem.vertices), np.uint8)
    network = problem.graph, problem.levels, problem.steps, problem.owner
    judge_reduced(*network, states, flow, new_flow(problem.graph), injection, unmet, regions)
    return unmet, regions[: np.count_nonzero(unmet)]


def _tallies(problem: Problem, unmet: Array, weight: Array, regions: Array) -> Tallies:
    """Add up short states by place, or by the flow that they leave."""
    values = np.column_stack([weight, weight * unmet / problem.scale])
    values = np.hstack([values, values**2])
    tallies = locate(problem.places, regions > 0, values) if problem.places else {}
    if problem.is_max_flow:
        tallies |= tally_flows(problem, unmet, values * [1, 0, 1, 0])
    return tallies


def solve_batch(sampler: Sampler, order: Order, log: bool) -> Outcome:
    with _kept_paths.of(sampler.source.problem.graph, order.is_first) as paths:
        return Outcome(_sample(sampler, order, paths))


def _sample(sampler: Sampler, order: Order, paths: Paths) -> BatchResult:
    source, problem, size = sampler.source, sampler.source.problem, order.batch.size
    states, part = source.draw(size, order.batch.random())
    foretold, is_plate_short = np.zeros((2, size), np.int64), np.zeros(size, np.bool_)
    foretell(sampler.control, states, np.zeros(len(problem.owner), np.bool_), foretold, is_plate_short)
    if order.is_scouting:  # a broad tilt that leaves the whole network short hides every cut, and is slow to judge
        kept = np.flatnonzero(~(is_plate_short & (part > 0) & (part < len(source.proposal.hazard))))
        states, foretold = states.take(kept), foretold[:, kept]

    flow = flow_at(problem.graph, problem.levels.value[problem.top], sampler.amounts)._replace(paths=paths)
    unmet, regions = _judge(problem, states, flow, order.is_scouting or problem.places is not None)
    visits = int(flow.counts[VISITS])

    rows = np.flatnonzero((foretold[0] != (unmet > 0)) | (foretold[1] != unmet))
    counted, residuals = states.take(rows), np.ascontiguousarray([unmet[rows] > 0, unmet[rows]] - foretold[:, rows])
    credit = source.weigh(counted, np.abs(residuals, dtype=float))
    weighted = residuals * counted.weight
    sums = ResidualSums.of(size, weighted, counted.step, len(problem.hours))

    short, pockets = np.flatnonzero(unmet), Sets.of([])
    if problem.has_tables and not order.is_scouting:  # there is no control, so the short states are those counted
        sums.tallies = _tallies(problem, unmet[rows], counted.weight, regions)
    if order.is_scouting and len(short):  # where there is no room for every pocket, the heaviest states come first
        states.weight[rows] = counted.weight
        heaviest_first = np.argsort(-states.weight[short] * unmet[short], kind="stable")
        pockets = pockets_of(problem, sampler.fewest, regions[heaviest_first])
    elif len(source.running) > len(problem.hours) and len(rows):
        regions = _judge(problem, counted.take(np.unique(np.abs(weighted).argmax(axis=1))), flow, True)[1]
        pockets = pockets_of(problem, sampler.fewest, regions) if len(regions) else pockets
    return BatchResult(sums, credit, pockets, len(short), visits)
