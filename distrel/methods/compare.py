"""Chooses how two systems are compared on shared random numbers."""

from __future__ import annotations

from ..flow.jit import Array
from ..model.study import Study
from .chronological.comparison import WindowComparison
from .components.comparison import Comparison, StateComparison
from .components.sample import Sampled
from .dc.comparison import DcComparison


def comparison_of(first: Study, second: Study, memory: Sampled, seed: int, supplies: Array | None = None) -> Comparison:
    """`supplies` is [amounts, nodes]: firm supplies to try in the second study, the least first."""
    if first.network.stores or second.network.stores:
        return WindowComparison(first, second, memory, seed, supplies)
    return (DcComparison if first.is_dc or second.is_dc else StateComparison)(first, second, memory, seed, supplies)
