"""Importance sampling: a mixture of broad tilts, which find trouble, and tilts aimed at the cuts found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...model.stored import stored
from ...problems.problem import Problem
from ..cuts import Cut
from .kernels.draw import Proposal
from .kernels.pockets import find_slope

BROAD = 5
"""No tilt; more links out; more supplies out; more of both; many more of both."""

_CELLS = 1024


@stored
@dataclass(frozen=True)
class CutTilt:
    """A cut worth aiming at."""

    vertices: Array
    edges: Array
    slope: float
    risks: Array  # [2, steps]: lower bounds on the chance and mean of its deficit, with no fatal single outage


def _tilted(problem: Problem, edges: Array, slope: float) -> tuple[Array, Array, Array]:
    """For these edges' levels: tilted probabilities, shortfalls from the top, and each edge's log normaliser."""
    sizes = problem.top[edges] - problem.bottom[edges] + 1
    starts = np.cumsum(sizes) - sizes
    index = np.repeat(problem.bottom[edges] - starts, sizes) + np.arange(sizes.sum())
    drops = problem.levels.value[problem.top[problem.owner[index]]] - problem.levels.value[index]
    logs = np.log(problem.levels.probability[index]) + slope * drops
    norms = np.logaddexp.reduceat(logs, starts)
    return np.exp(logs - np.repeat(norms, sizes)), drops, norms


def tilt_toward(problem: Problem, vertices: Array, safe: Array) -> CutTilt | None:
    """Rate a set of vertices, and find the exponential tilt under which its mean deficit is about 0."""
    inside = np.zeros(problem.vertices, np.bool_)
    inside[vertices] = True
    cut = Cut.around(problem, inside)
    if not len(cut.edges):
        return None
    risks = cut.risks(problem, cut.grid(problem, _CELLS)[0], safe)
    weights = risks[0] * problem.hours
    if not weights.any():
        return None
    return CutTilt(
        vertices, cut.edges, _slope(problem, cut, float((weights * cut.margins).sum() / weights.sum())), risks
    )


def _slope(problem: Problem, cut: Cut, margin: float) -> float:
    value = problem.levels.value
    span = float((value[problem.top[cut.edges]] - value[problem.bottom[cut.edges]]).astype(float).sum())
    target = min(margin + 0.1 * (span - margin) / len(cut.edges), 0.9 * span + 0.1 * margin)
    return find_slope(problem.levels, cut.edges, span, target)


def _tempered(problem: Problem, chosen: Array, extra: float) -> Array:
    """Raise the chosen edges' probabilities to a power that makes `extra` more of them fall, on average."""
    logs, owner = np.log(problem.levels.probability), problem.owner

    def tempered(power: float) -> Array:
        weights = np.exp(logs * np.where(chosen, power, 1)[owner])
        return weights / problem.by_edge(weights)[owner]

    def fallen(power: float) -> float:
        return float((1 - tempered(power)[problem.top])[chosen].sum())

    target, low, high = fallen(1) + extra * max(np.sqrt(fallen(1)), 1), 0.0, 1.0
    for _ in range(10):
        low, high = ((low + high) / 2, high) if fallen((low + high) / 2) > target else (low, (low + high) / 2)
    return tempered((low + high) / 2)


def broad_tilts(problem: Problem, strength: float) -> Array:
    """[BROAD, levels]: probabilities."""
    supply = problem.is_supply
    links, supplies, many_links, many_supplies = (
        _tempered(problem, chosen, extra * strength)
        for chosen, extra in ((~supply, 2), (supply, 2), (~supply, 10), (supply, 3))
    )
    both = [np.where(supply[problem.owner], *pair) for pair in ((supplies, links), (many_supplies, many_links))]
    return np.array([problem.levels.probability, links, supplies, *both])


def build_proposal(problem: Problem, tilts: Array, aims: list[CutTilt], shares: Array) -> tuple[Proposal, Array]:
    """Returns the proposal and [steps, parts]: the chance of drawing each step and part."""
    owner, top = problem.owner, problem.top
    below_top = tilts * (np.arange(len(owner)) != top[owner])
    falling = np.array([problem.by_edge(row) for row in below_top]).reshape(len(tilts), problem.edges)
    fallen = np.array([problem.running(row) for row in below_top]) / np.maximum(falling, 1e-300)[:, owner]
    log_top = np.where(falling < 0.5, np.log1p(-np.minimum(falling, 0.5)), np.log(np.maximum(tilts[:, top], 1e-300)))
    logs = np.log(np.maximum(tilts, 1e-300)) - np.log(problem.levels.probability)
    tilted = [_tilted(problem, aim.edges, aim.slope) for aim in aims]
    edges = np.concatenate([np.zeros(0, np.int64), *(aim.edges for aim in aims)])
    sizes = top[edges] - problem.bottom[edges] + 1
    chances = np.concatenate([np.zeros(0), *(entry[0] for entry in tilted)])
    running = [np.cumsum(part) for part in np.split(chances, np.cumsum(sizes)[:-1])]

    when = np.tile(problem.hours / problem.hours.sum(), (len(shares), 1))
    if aims:
        risky = np.array([aim.risks[0] * problem.hours for aim in aims])
        when[len(tilts) :] = 0.02 * when[0] + 0.98 * risky / risky.sum(axis=1, keepdims=True)
        when[1 : len(tilts)] = (when[0] + risky.sum(axis=0) / risky.sum()) / 2
    when = when.T * shares
    proposal = Proposal(
        np.ascontiguousarray(when / problem.hours[:, None]),
        np.ascontiguousarray(np.cumsum(-log_top, axis=1)),
        np.ascontiguousarray(fallen),
        np.ascontiguousarray(logs - logs[:, top[owner]]),
        np.array([*logs[:, top].sum(axis=1), *(-entry[2].sum() for entry in tilted)]),
        np.array([aim.slope for aim in aims], np.float64),
        np.cumsum([0, *(len(aim.edges) for aim in aims)]).astype(np.int32),
        edges.astype(np.int32),
        (np.cumsum(sizes) - sizes).astype(np.int32),
        np.concatenate(running),
    )
    return proposal, when


def joint_floor(problem: Problem, aims: list[CutTilt]) -> Array:
    """[2, steps]: lower bounds from the aims together, given no fatal single outage.

    Cuts with no edge in common are independent, and the deficits of disjoint sets add up.
    """
    floor = np.zeros((2, len(problem.hours)))
    edges, vertices = np.zeros(problem.edges, np.bool_), np.zeros(problem.vertices, np.bool_)
    for aim in sorted(aims, key=lambda aim: -(aim.risks[0] * problem.hours).sum()):
        if not edges[aim.edges].any():
            edges[aim.edges] = True
            floor[0] += (1 - floor[0]) * aim.risks[0]
        if not vertices[aim.vertices].any():
            vertices[aim.vertices] = True
            floor[1] += aim.risks[1]
    return floor
