"""Keeps every figure within what is possible. A margin for round-off, or a loose bound, could take it beyond."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np

from ..methods.search import Columns
from ..model.facts import mean_demand
from ..model.metric import Metric
from ..model.phrases import most_possible
from ..model.study import Study

_UNMET = re.compile("eu[de](_supply|_network|_transport|_no_foresight|_when_[a-z]+|_saved_if_firm)?")
_COMPANION = re.compile("_(lower|upper|ci95_low|ci95_high)$")
_DEMAND_ROUNDING = 1e-9  # levels with very many digits are rounded by less than this


class Possible:
    def __init__(self, study: Study, hours: float) -> None:
        self.hours = hours
        self.may_harm = study.is_dc or bool(study.network.devices)  # a firm component may then raise the risk
        is_known = study.analysis != "critical_time" and not study.resolution  # which may round a demand up
        is_known &= not any(response.interest > 0 for _, response, _ in study.network.responses)
        self.demand = mean_demand(study) * (1 + _DEMAND_ROUNDING) if is_known else math.inf

    def _most(self, name: str) -> float:
        return self.demand if _UNMET.fullmatch(name) else most_possible(name, self.hours)

    def metrics(self, metrics: Mapping[str, Metric]) -> dict[str, Metric]:
        return {
            name: metric.clipped(0.0, most) if (most := self._most(name)) < math.inf else metric
            for name, metric in metrics.items()
        }

    def table(self, title: str, columns: Columns) -> Columns:
        """One step or one weather year may lose more than the mean one, so only their chances have a limit here."""
        clipped = dict(columns)
        for column, values in columns.items():
            name = _COMPANION.sub("", column)
            most = (
                most_possible(name, math.inf)
                if title in ("steps", "worst_steps", "zone_steps", "years")
                else self._most(name)
            )
            if most < math.inf:
                may_harm = self.may_harm and name.endswith("_saved_if_firm")
                clipped[column] = np.clip(values, -most if may_harm else 0.0, most)
        return clipped
