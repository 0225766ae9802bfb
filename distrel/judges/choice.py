"""Chooses the judge of single states, or of histories, for a flow model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..model.loading import lazy
from ..systems.systems import Systems
from .transport.states import TransportJudge

if TYPE_CHECKING:
    from .dispatch.histories import HistoryJudge


def judge_of(systems: Systems) -> TransportJudge:
    if any(layout.study.is_dc for layout in systems.layouts):
        return lazy(f"{__package__}.dc.judge").DcJudge(systems)
    return TransportJudge(systems)


def history_judge_of(systems: Systems, is_in_order: bool, is_located: bool) -> HistoryJudge:
    if any(layout.study.is_dc for layout in systems.layouts):
        return lazy(f"{__package__}.dc.chronology.judge").DcHistoryJudge(systems, is_in_order, is_located)
    return lazy(f"{__package__}.dispatch.histories").HistoryJudge(systems, is_in_order, is_located)
