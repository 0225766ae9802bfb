"""Chooses the judge of single states for a flow model."""

from __future__ import annotations

from ..model.loading import lazy
from ..systems.systems import Systems
from .transport.states import TransportJudge


def judge_of(systems: Systems) -> TransportJudge:
    if any(layout.study.is_dc for layout in systems.layouts):
        return lazy(f"{__package__}.dc.judge").DcJudge(systems)
    return TransportJudge(systems)
