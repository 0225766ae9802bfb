"""What a search for a firm amount is asked, and what is known of the answer before anything is solved."""

from __future__ import annotations

import math
from functools import cached_property

from ...model.capacity import nameplate_of, usual_peak
from ...model.errors import InputError
from ...model.metric import Metric
from ...model.options import Options
from ...model.phrases import plain
from ...model.standard import as_limit
from ...model.study import Study
from .limits import amount_that_matches, amount_that_serves_all, every_loss_takes_a_share
from .supply import Placement

_NEGLIGIBLE = 1e-4  # of the peak demand: a smaller answer is found only as finely as that would be
_OF_THE_PEAK, _OF_THE_NAMEPLATE = 0.005, 0.03
"""With no tolerance given, a sampled need for a standard, and a sampled row of a table of credits, are this fine."""


class Question:
    """The least firm supply at which the `probed` system's metric meets the limit, or that of the `other` system.

    The answer is that supply times the `sign`.
    """

    def __init__(self, study: Study, options: Options, is_in_table: bool = False) -> None:
        self.study, self.options, self.is_in_table, self.placement = study, options, is_in_table, Placement(study)
        self.probed, self.other, self.sign, self.limit = study.plain(), None, 1, 0.0
        if credit := study.credit:
            self.metric, self.name = credit.metric or study.metric_names[1], "credit"
            self.other = credit.study.plain()
            if self.metric == study.metric_names[2]:  # a share of the unchanged system's demand
                self.metric = study.metric_names[1]
            if credit.measure == "elcc":
                self.probed, self.other, self.sign = self.other, self.probed, -1
        else:
            (self.metric, self.limit), self.name = as_limit(study), "firm_need"
        self.is_convex = self.metric == study.metric_names[1]

    @cached_property
    def nameplate(self) -> float:
        return nameplate_of(self.study.credit.study, self.study) if self.study.credit else 0.0

    @cached_property
    def surely_enough(self) -> float:
        enough = amount_that_serves_all(self.probed, self.placement)
        if self.other and self.metric != "lolev":  # more supply can split an event in two
            return min(enough, amount_that_matches(self.probed, self.other, self.placement))
        return enough

    @cached_property
    def _too_little_if_at_risk(self) -> float:
        if self.other and self.is_convex and every_loss_takes_a_share(self.other, self.placement):
            return 0 - amount_that_matches(self.other, self.probed, self.placement)
        return -math.inf

    def possible(self, is_at_risk: bool) -> Metric:
        """Return the bounds that need no solving, given whether the target is known to be above 0."""
        return Metric.between(self._too_little_if_at_risk if is_at_risk else -math.inf, self.surely_enough)

    def size(self, supply: float) -> float:
        """Return what the tolerance is a share of."""
        return max(abs(supply), _NEGLIGIBLE * (self.placement.peak or 1))

    @cached_property
    def fine_enough_if_sampled(self) -> float:
        if self.options.rtol is not None:
            return 0.0
        if self.study.credit:
            return _OF_THE_NAMEPLATE * self.nameplate if self.is_in_table else 0.0
        return _OF_THE_PEAK * usual_peak(self.study) if self.study.is_chronological else 0.0

    def refuse_if_out_of_reach(self, low: float, high: float) -> None:
        where = f"at {self.study.at}" if self.study.at else "in proportion to the demands"
        goal = "the standard" if self.name == "firm_need" else "the risk of the system that it is compared with"
        tried = f"Up to {plain(self.placement.reach, self.study.unit)} was tried."
        if low >= self.placement.reach:
            raise InputError(f"no amount of firm supply {where} brings `{self.metric}` down to {goal}. {tried}")
        if high <= -self.placement.reach:
            raise InputError(f"no amount of firm demand {where} takes `{self.metric}` above {goal}. {tried}")
