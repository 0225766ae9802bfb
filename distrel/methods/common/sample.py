"""Samples what the wide common outages add: a state's loss with them, less its loss without them.

They are drawn at raised rates, so that most states have one. So the cuts that they break are scouted, and aimed at.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.ragged import gather_rows
from ...flow.regions import new_regions
from ...judges.transport.states import TransportJudge, unmet_in
from ...model.common import CommonOutage
from ...model.stored import stored
from ...model.study import Study
from ...problems.common import with_rates
from ...problems.flow_network import Places
from ...sources.audit import Audit
from ...sources.scouting import Scout, Scouted
from ...sources.states import StateSource
from ...systems.arrays import States
from ...systems.layout import COMMON
from ...systems.systems import Systems
from ..details import Tallies, add_tallies, locate
from ..sampling.auditing import Auditor, solve_audit
from ..sampling.batches import Batch
from ..sampling.residuals import ResidualSample, ResidualSums
from ..sampling.scouting import scouting_task
from ..search import Outcome, Task

_DRAWS_AN_OUTAGE = 50  # in the audit and in the first round, at least
_REGION_CELLS = 2**20  # states times vertices, whose deficit regions are noted at once


@stored("CommonSample")
@dataclass
class CommonMemory:
    is_started: bool = False  # a round of scouting, or the audit, is planned
    scouted: Scouted = field(default_factory=Scouted)
    audit: Audit | None = None
    sample: ResidualSample = field(default_factory=ResidualSample)


def _raised_rates(outages: list[CommonOutage]) -> dict[str, float]:
    """Return rates in proportion to the roots of the true ones, under which a mean state has one outage."""
    total = sum(math.sqrt(each.outage_rate) for each in outages)
    return {each.id: max(min(math.sqrt(each.outage_rate) / total, 0.5), each.outage_rate) for each in outages}


class Increments:
    """Judges states that were drawn at the raised rates."""

    def __init__(self, study: Study, outages: list[CommonOutage]) -> None:
        raised, true = _raised_rates(outages), {each.id: each.outage_rate for each in outages}
        self.systems = systems = Systems([with_rates(study, raised)])
        self.is_wide = np.zeros(len(systems.variables.owner), np.bool_)  # by level
        self.log_odds = np.zeros(len(self.is_wide))  # the true odds of that level, over the raised ones
        for key, level in zip(systems.keys, systems.variables.bottom.tolist(), strict=True):
            if isinstance(key, tuple) and key[0] == COMMON and len(key) == 3 and key[1] in true:
                own, drawn = true[key[1]], raised[key[1]]
                self.is_wide[level], self.log_odds[level] = True, math.log(own / (1 - own) * (1 - drawn) / drawn)
        self.log_none = math.fsum(math.log1p(-true[name]) - math.log1p(-raised[name]) for name in true)
        network, ends = study.network, systems.names.ends
        two_way = np.array([link.two_way for link in network.links], np.bool_)
        start, end = np.array(network.link_ends, np.int64)
        self.places = Places(ends[:, 0], ends[:, 1], start, end, two_way)

    def _without_outages(self, states: States) -> States:
        used = states.start[-1]
        is_kept = ~self.is_wide[states.level[:used]]
        return states._replace(start=np.append(0, np.cumsum(is_kept))[states.start], level=states.level[:used][is_kept])

    def losses(self, states: States) -> tuple[Array, Array, Array]:
        """Return the rows that have a wide outage and a loss, and their true chances over the raised ones.

        Then come their unmet demands, as [with the wide outages, without them].
        """
        start, entries = gather_rows(states.start, states.state)
        row, level, count = (
            np.repeat(np.arange(len(states.step)), np.diff(start)),
            states.level[entries],
            len(start) - 1,
        )
        rows = np.flatnonzero(np.bincount(row, self.is_wide[level], count))
        unmet = unmet_in(self.systems, states.take(rows))[0][:, 0]
        rows, unmet = rows[unmet > 0], unmet[unmet > 0]
        without = unmet_in(self.systems, self._without_outages(states).take(rows))[0][:, 0]
        ratios = np.exp(self.log_none + np.bincount(row, self.log_odds[level], count)[rows])
        return rows, ratios, np.array([unmet, without])

    def added(self, unmet: Array) -> Array:
        """Return [2 metrics, states]. A difference within the rounding of whole numbers is none."""
        more = unmet[0] - unmet[1]
        return np.array([unmet[1] == 0, np.where(more * self.systems.scale > self.systems.systems[0].noise, more, 0)])

    def sizes(self, states: States) -> Array:
        rows, ratios, unmet = self.losses(states)
        sizes = np.zeros((1, 2, len(states.step)))
        sizes[0][:, rows] = self.added(unmet) * ratios
        return sizes

    def located(self, states: States, values: Array) -> Tallies:
        """Tally the rows of `values` by the deficit regions of these states."""
        vertices, tallies = len(self.systems.systems[0].graph.first) - 1, Tallies()
        count = max(_REGION_CELLS // vertices, 1)
        for first in range(0, len(values), count):
            rows = np.arange(first, min(first + count, len(values)))
            regions = new_regions(vertices, len(rows) * vertices)
            unmet_in(self.systems, states.take(rows), regions=[regions])
            start, inside = regions.start[: regions.used[0] + 1], np.zeros((len(rows), vertices), np.bool_)
            inside[np.repeat(regions.labels[: len(start) - 1, 0], np.diff(start)), regions.vertex[: start[-1]]] = True
            add_tallies(tallies, locate(self.places, inside, values[rows]))
        return tallies


class _Sampler(NamedTuple):
    increments: Increments
    source: StateSource
    is_located: bool


def solve_batch(sampler: _Sampler, batch: Batch, log: bool) -> Outcome:
    """The tallies are of the whole losses of the states that have a wide outage."""
    increments, states = sampler.increments, sampler.source.draw(batch.size, batch.random())
    rows, ratios, unmet = increments.losses(states)
    weight, steps = states.weight[rows] * ratios, len(increments.systems.hours)
    sums = ResidualSums.of(batch.size, increments.added(unmet) * weight, states.step[rows], steps)
    if sampler.is_located:
        losses = np.column_stack([weight, weight * unmet[0]])
        sums.tallies = increments.located(states.take(rows), np.hstack([losses, losses**2]))
    return Outcome(sums)


class CommonSampling:
    """Scouting comes first, then an audit, and then the sample."""

    def __init__(
        self, study: Study, outages: list[CommonOutage], memory: CommonMemory, stream: tuple[int, ...], is_located: bool
    ) -> None:
        self.increments, self.memory, self.stream = Increments(study, outages), memory, stream
        self.judge, self.is_located = TransportJudge(self.increments.systems), is_located
        self.fewest_states = max(self.judge.fewest_states, _DRAWS_AN_OUTAGE * len(outages))
        self.seconds = self.judge.state_seconds + (self.judge.step_seconds if study.load_profile else 0)

    @cached_property
    def scout(self) -> Scout:
        return self.judge.scout(self.memory.scouted)

    @cached_property
    def sampler(self) -> _Sampler:
        return _Sampler(self.increments, self.scout.source(), self.is_located)

    def advance(self, more: float) -> None:
        """Start the next round. Once the sample itself has begun, that has `more` states."""
        memory = self.memory
        if memory.audit is None:
            memory.is_started = True
        elif memory.sample.size:
            memory.sample.plan(more, self.seconds)
        else:
            memory.sample.plan(self.fewest_states, self.seconds, is_whole=True)

    def pending(self) -> list[Task]:
        memory = self.memory
        if not memory.is_started:
            batches = memory.sample.waiting((*self.stream, 0))
            return [Task(solve_batch, self.sampler, each, each.size * self.seconds, log="") for each in batches]
        if not memory.scouted.is_over:
            return [scouting_task(self.scout, self.judge.sight, self.stream, self.seconds)]
        auditor = Auditor(self.sampler.source, self.scout.broader_source(), self.increments.sizes, 0.0)
        batch = Batch((*self.stream, 1, 0), self.fewest_states)
        return [Task(solve_audit, auditor, batch, batch.size * self.seconds, log="")]

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        if not memory.is_started:
            memory.sample.add(result, self.seconds)
        elif not memory.scouted.is_over:
            self.scout.end_round(result)
        else:
            memory.audit = result
        memory.is_started = False
