"""Decides whether a problem is decomposed around slack nodes, and which ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...problems.problem import Problem
from ..cuts import CopperPlate
from .kernels.certify import EITHER, PLAIN, SLACK
from .tasks import Decomposition, open_after_root

_MOST_SLACK_NODES = 4  # each costs a flow in every interval
_WORTH_A_FLOW = 0.93  # a further one must shrink what the root leaves open by this factor, to pay for its flow
_MOST_CANDIDATES, _TRIAL_EDGES = 12, 3000  # fewer are tried in a large network, to keep the trials to milliseconds
_RUNNERS_UP = 6  # those that did poorly beside two slack nodes will not do better beside three
_TINY = 3  # with fewer than 10 to this power states, any slack node will do
_OUTSIZE = 8  # a link counts as at most this many typical ones, so that an unlimited one does not decide
_FEWEST_CELLS = 8192  # a cut's convolution may be this wide even where the plate's is narrower
_last: dict[bytes, tuple[int, ...]] = {}


def _candidates(problem: Problem, count: int) -> list[int]:
    """The vertices with the most capacity on their links, and then on their neighbours'."""
    ends = problem.graph.target
    capacity = np.where(problem.is_supply, 0, problem.levels.value[problem.top]).astype(float)
    if capacity.any():
        capacity = np.minimum(capacity, _OUTSIZE * np.median(capacity[capacity > 0]))
    own = np.bincount(ends, np.repeat(capacity, 2), problem.vertices)
    near = np.bincount(ends, np.repeat(capacity, 2) * own[ends.reshape(-1, 2)[:, ::-1].ravel()], problem.vertices)
    return (1 + np.lexsort((-near[1:], -own[1:]))[:count]).tolist()


def _best_slack_nodes(decomposition: Decomposition) -> tuple[int, ...]:
    """Add slack nodes while each leaves clearly less undecided at the root."""
    problem = decomposition.problem
    trial = replace(
        decomposition, problem=replace(problem, levels=problem.levels._replace(probability=problem.guide)), effort=0
    )
    count = 1 if problem.log10_states < _TINY else min(_MOST_CANDIDATES, 1 + _TRIAL_EDGES // problem.edges)
    candidates = _candidates(problem, count)
    if len(candidates) == 1:
        return (candidates[0],)
    slack_nodes: tuple[int, ...] = ()
    least = np.inf
    while candidates and len(slack_nodes) < _MOST_SLACK_NODES:
        scores = sorted(
            zip(
                open_after_root(trial, [(*slack_nodes, slack_node) for slack_node in candidates]),
                candidates,
                strict=True,
            )
        )
        if scores[0][0] >= _WORTH_A_FLOW * least:
            break
        slack_nodes, least = (*slack_nodes, scores[0][1]), scores[0][0]
        candidates = [slack_node for _, slack_node in scores[1 : 1 + _RUNNERS_UP if len(slack_nodes) > 1 else None]]
    return slack_nodes


def choose_decomposition(problem: Problem, plate: CopperPlate) -> Decomposition:
    """Slack nodes help where generation can run short and the convolutions are affordable."""
    if not (plate.exact and plate.risks.any() and problem.is_supply[: problem.variables].sum() > 1):
        return Decomposition(problem, PLAIN, ())
    decomposition = Decomposition(problem, SLACK, (1,), max(plate.cells, _FEWEST_CELLS))
    if problem.vertices == 2:
        return decomposition
    key = decomposition.shape + b"".join(array.tobytes() for array in problem.steps)
    slack_nodes = _last.get(key) or _best_slack_nodes(decomposition)
    _last.clear()
    _last[key] = slack_nodes  # scenarios that share a tree share its slack nodes
    return replace(decomposition, kind=EITHER, slack_nodes=slack_nodes)
