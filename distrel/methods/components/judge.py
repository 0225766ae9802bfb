"""Sums over weighted states: what is attributed in one system, or how two systems differ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from .kernels import Cuts, States, judge_states, new_work
from .systems import Systems

_MOST_CUTS, _MOST_ENTRIES = 20_000, 2**21  # noted from one batch


class Judged(NamedTuple):
    """With one system, the rows of `sums` are those of its `Names`.

    With two, they are the first's metrics, and then how far the second's are above them at each firm amount.
    """

    sums: Array  # [rows, 4]: weights, weighted amounts in the user's unit, and the squares of both
    largest: Array  # [2]: what one state added at most to a metric, or to a change
    short: int
    cuts: Sets
    margins: Array


def _no_cuts(room: int = 0, entries: int = 0) -> Cuts:
    return Cuts(np.zeros(1, np.int64), np.zeros(room + 1, np.int64), np.empty(entries, np.int32), np.zeros(room))


def unmet_in(systems: Systems, states: States, cuts: Cuts | None = None, sums: Array | None = None) -> list[Array]:
    """For each system, [states, amounts] in the user's unit."""
    variables, names, found = systems.variables, systems.names, []
    top = variables.top[variables.owner]
    levels = variables.owner, top - np.arange(len(top)), variables.levels.value[top] - variables.levels.value
    noted = cuts or _no_cuts(), np.zeros((0, 4)) if sums is None else sums
    for system in systems.systems:
        found.append(np.zeros((len(states.step), len(system.offsets))))
        judge_states(system, names, *levels, states, new_work(system, names), found[-1], *noted)
    return [unmet / systems.scale for unmet in found]


def differences(values: Array) -> tuple[Array, Array]:
    """From weighted values [2 metrics, draws, systems and amounts]: `sums` and `largest` as in `Judged`."""
    # A change that no draw showed may yet be as large as a typical loss, weighted by its own size.
    typical = (values**2).sum(axis=(1, 2)) / np.maximum(values.sum(axis=(1, 2)), 1e-300)
    values[:, :, 1:] -= values[:, :, :1]
    largest = np.abs(values[:, :, 1:]).max(axis=(1, 2), initial=0)
    return np.vstack([values.sum(axis=1), (values**2).sum(axis=1)]).T, np.where(largest > 0, largest, typical)


def judge(systems: Systems, states: States, is_scouting: bool = False) -> Judged:
    is_alone = len(systems.systems) == 1
    cuts = _no_cuts(_MOST_CUTS, _MOST_ENTRIES + systems.variables.edges) if is_scouting else _no_cuts()
    sums = np.zeros((systems.names.first[-1] * (is_alone and not is_scouting), 4))
    unmet = np.hstack(unmet_in(systems, states, cuts, sums))
    sums /= systems.scale ** np.array([0, 1, 0, 2])
    short = unmet.any(axis=1)
    values = np.array([unmet[short] > 0, unmet[short]]) * states.weight[short, None]
    largest = values.max(axis=(1, 2), initial=0)
    if not is_alone:
        sums, largest = differences(values)
    start = cuts.start[: cuts.used[0] + 1]
    return Judged(
        sums, largest, int(short.sum()), Sets(start, cuts.variable[: start[-1]].copy()), cuts.margin[: cuts.used[0]]
    )


def state_seconds(systems: Systems) -> float:
    """Roughly, for a state that is not short and is at a step that the last one was at."""
    vertices = sum(len(system.graph.first) for system in systems.systems)
    return 1e-7 * (10 + (float(systems.variables.falling.sum()) + 3) * vertices**0.5)


def step_seconds(systems: Systems) -> float:
    return 4e-8 * sum(len(system.variable) for system in systems.systems)
