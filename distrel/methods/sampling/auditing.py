"""Audits a source: states come from a broader one, and each loss is weighed as the audited source would weigh it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...sources.audit import Audit
from ...sources.states import StateSource
from ...systems.arrays import States
from ..search import Outcome
from .batches import Batch

_HEAVY, _MATTERS = 30.0, 0.1
"""A state is heavy if it would weigh more than the first times the metric over the tolerance. Such states need tilts
of their own if they hold the second share of the tolerance."""


class Auditor(NamedTuple):
    source: StateSource
    broader: StateSource
    figures: Callable[[States], Array]  # gives [kinds, 2 metrics, states], unweighted and not negative
    tolerance: float


class Audited(NamedTuple):
    audits: list[Audit]  # by kind
    heavy: States  # with no rows, unless they matter


def audit_source(auditor: Auditor, batch: Batch) -> Audited:
    states = auditor.broader.draw(batch.size, batch.random())
    figures = auditor.figures(states)
    counted = np.flatnonzero(figures.any(axis=(0, 1)))
    states, figures = states.take(counted), figures[:, :, counted]
    weights, risks = figures * auditor.source.weights_of(states), figures * states.weight / batch.size
    metrics = risks.sum(axis=2, keepdims=True)
    is_heavy = weights * auditor.tolerance > _HEAVY * metrics
    matters = (risks * is_heavy).sum(axis=2, keepdims=True) > _MATTERS * auditor.tolerance * metrics
    audits = [Audit.of(*pair) for pair in zip(weights, risks, strict=True)]
    return Audited(audits, states.take(np.flatnonzero((is_heavy & matters).any(axis=(0, 1)))))


def solve_audit(auditor: Auditor, batch: Batch, log: bool) -> Outcome:
    """For an auditor with one kind of figures."""
    return Outcome(audit_source(auditor, batch).audits[0])
