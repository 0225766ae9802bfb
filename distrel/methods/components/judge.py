"""Sums over weighted states: what is attributed in one system, or how two systems differ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.transport.states import unmet_in
from ...systems.arrays import States
from ...systems.systems import Systems


class Judged(NamedTuple):
    """With one system, the rows of `sums` are those of its `Names`.

    With two, they are the first's metrics, and then how far the second's are above them at each firm amount.
    """

    sums: Array  # [rows, 4]: weights, weighted amounts in the user's unit, and the squares of both
    largest: Array  # [2]: what one state added at most to a metric, or to a change


def differences(values: Array) -> Judged:
    """From weighted values [2 metrics, draws, systems and amounts]."""
    # A change that no draw showed may yet be as large as a typical loss, weighted by its own size.
    typical = (values**2).sum(axis=(1, 2)) / np.maximum(values.sum(axis=(1, 2)), 1e-300)
    values[:, :, 1:] -= values[:, :, :1]
    largest = np.abs(values[:, :, 1:]).max(axis=(1, 2), initial=0)
    sums = np.vstack([values.sum(axis=1), (values**2).sum(axis=1)]).T
    return Judged(sums, np.where(largest > 0, largest, typical))


def judge(systems: Systems, states: States) -> Judged:
    is_alone = len(systems.systems) == 1
    sums = np.zeros((systems.names.first[-1] if is_alone else 0, 4))
    unmet = np.hstack(unmet_in(systems, states, sums))
    short = unmet.any(axis=1)
    values = np.array([unmet[short] > 0, unmet[short]]) * states.weight[short, None]
    if not is_alone:
        return differences(values)
    return Judged(sums / systems.scale ** np.array([0, 1, 0, 2]), values.max(axis=(1, 2), initial=0))
