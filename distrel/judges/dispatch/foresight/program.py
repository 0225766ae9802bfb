"""The program for the least unserved energy over some stretches of a year. Only their busy steps have a network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....flow.graph import SOURCE
from ....flow.jit import Array
from ...linear import LinearProgram
from ..kernels import responses as response_fields
from ..kernels import stores as fields
from .stretches import Limit, Marks
from .year import Year

_PEAK = 1000.0  # the program's units of the largest demand, which suit HiGHS's tolerances
_NO_LOSS = 1e-6  # in those
_BEYOND_THE_RULE = 1e-5  # a little more cost for shedding what the rule would serve, which settles most ties
_LARGE = 1e12  # stands for a store without a limit


class ByRule(NamedTuple):
    """What the dispatch without foresight does."""

    unmet: Array  # [steps]
    levels: Array | None  # [steps, stores], after each step. They are needed only for cyclic stores and minimum levels.


class Shedding(NamedTuple):
    steps: Array
    amounts: Array  # [steps, vertices]
    seconds: float


class _Program(LinearProgram):
    def __init__(self, year: Year, marks: Marks, stretches: list[range], rule: ByRule) -> None:
        super().__init__()
        self.year, self.marks, self.rule, self.stores = year, marks, rule, year.own.stores
        self.steps = np.concatenate(stretches)
        self.is_first = np.isin(self.steps, [stretch.start for stretch in stretches])
        self.is_busy = marks.is_busy[self.steps]
        self.busy = self.steps[self.is_busy]
        self.hours = year.durations[self.busy, None]
        supply, demand, capacity = year.network(self.busy)
        self.unit = (demand.sum(axis=1).max() or 1) / _PEAK
        self.demand = demand / self.unit
        self.balance = self.rows(self.demand - supply / self.unit, np.inf)
        tail, head, two_way = np.array(year.own.edges, np.int64).reshape(-1, 6).T[:3]
        links = np.flatnonzero((tail != SOURCE) & (tail != head))
        flow = self.columns(-capacity[:, links] * two_way[links] / self.unit, capacity[:, links] / self.unit)
        self.enter(self.balance[:, head[links]], flow, 1)
        self.enter(self.balance[:, tail[links]], flow, -1)

    def add_shedding(self, occurrences: Array) -> None:
        cost = self.hours * occurrences[self.busy, None]
        self.shed = self.columns(0, self.demand, cost / cost.max())
        self.enter(self.balance, self.shed, 1)
        within = self.rows(-np.inf, self.rule.unmet[self.busy, None] / self.unit)
        self.enter(within, self.shed, 1)
        self.enter(within, self.columns(0, np.inf, _BEYOND_THE_RULE * cost / cost.max()), -1)

    def _first_levels(self, size: Array) -> Array:
        """Return [stretches, stores]. Any level will do for a stretch that starts by filling the stores."""
        stores, levels = self.stores, size[self.is_first]
        if self.steps[0] == 0:
            ended = self.rule.levels[-1] / self.unit if self.rule.levels is not None else 0
            levels[0] = np.where(stores.is_cyclic, ended, stores.initial * size[0])
        return levels

    def add_stores(self) -> None:
        year, stores, is_up = self.year, self.stores, self.year.is_up(self.stores, self.busy)

        def at(field: int) -> Array:
            return year.value(stores, field, self.busy)

        most = np.minimum(at(fields.POWER), at(fields.OUTPUT)) * (at(fields.DISCHARGE_EFFICIENCY) > 0)
        self.given = self.columns(0, most * is_up / self.unit)
        charged, stored = (self.columns(0, at(n) * is_up / self.unit) for n in (fields.CHARGE_POWER, fields.INFLOW))
        self.enter(self.balance[:, stores.vertex], self.given, 1)
        self.enter(self.balance[:, stores.exit], charged, -1)
        self.enter(self.balance[:, stores.vertex], stored, -1)
        filling = self.rows(-np.inf, at(fields.FILL_POWER) / self.unit)
        self.enter(filling, np.stack([charged, stored]), 1)

        size = np.minimum(year.value(stores, fields.ENERGY, self.steps) / self.unit, _LARGE)
        least = 0 * size
        if self.rule.levels is not None:  # a store need be no fuller than it is under the rule
            by_rule = (self.rule.levels[self.steps] / self.unit - _NO_LOSS).clip(0)
            least = np.minimum(year.value(stores, fields.MIN_LEVEL, self.steps) * size, by_rule)
            if self.steps[-1] == year.steps - 1:
                least[-1] = np.where(stores.is_cyclic, by_rule[-1], least[-1])
        level, kept = self.columns(least, size), year.kept[self.steps]
        gained = np.where(self.is_busy[:, None], 0, year.most_stored[self.steps] / self.unit)
        gained[self.is_first] += self._first_levels(size) * kept[self.is_first]
        carried = self.rows(-np.inf, np.where(self.marks.is_ample, np.inf, gained))
        self.enter(carried[1:], level[:-1], -kept[1:] * ~self.is_first[1:, None])
        has_changing_size = stores.column[:, fields.ENERGY].any()  # then what no longer fits is lost before the step
        for rows in (carried, self.rows(-np.inf, size)) if has_changing_size else (carried,):
            self.enter(rows, level, 1)
            drawn = self.hours / np.maximum(at(fields.DISCHARGE_EFFICIENCY), _NO_LOSS)
            self.enter(rows[self.is_busy], self.given, drawn)
            self.enter(rows[self.is_busy], charged, -self.hours * at(fields.CHARGE_EFFICIENCY))
            self.enter(rows[self.is_busy], stored, -self.hours * at(fields.INFLOW_EFFICIENCY))

    def add_responses(self) -> None:
        responses = self.year.own.responses
        may_act = self.year.is_up(responses, self.busy) & self.marks.is_at_stake[self.busy, None]
        power = self.year.value(responses, response_fields.POWER, self.busy) / self.unit
        self.most_relief = np.minimum(power, self.demand[:, responses.exit]) * may_act
        self.relief = self.columns(0, self.most_relief)
        self.enter(self.balance[:, responses.exit], self.relief, 1)
        if len(responses.exit):
            taken_off = self.rows(-np.inf, self.demand)
            self.enter(taken_off, self.shed, 1)
            self.enter(taken_off[:, responses.exit], self.relief, 1)

    def add_limits(self, limits: list[Limit]) -> None:
        """A step in which a response acts at all counts whole."""
        is_called = np.full(self.relief.shape, -1)
        for limit in limits:
            own = np.flatnonzero(np.isin(self.busy, limit.steps))
            if limit.is_store:
                self.enter(
                    self.rows(-np.inf, limit.most / self.unit), self.given[own, limit.device], self.hours[own, 0]
                )
                continue
            new = own[is_called[own, limit.device] < 0]
            is_called[new, limit.device] = self.columns(0 * new, 1, is_whole=True)
            only_if_called = self.rows(-np.inf, 0 * new)
            self.enter(only_if_called, self.relief[new, limit.device], 1)
            self.enter(only_if_called, is_called[new, limit.device], -self.most_relief[new, limit.device])
            self.enter(self.rows(-np.inf, limit.most + _NO_LOSS), is_called[own, limit.device], self.hours[own, 0])


def least_shedding(
    year: Year, marks: Marks, stretches: list[range], limits: list[Limit], rule: ByRule, occurrences: Array
) -> Shedding:
    program = _Program(year, marks, stretches, rule)
    program.add_shedding(occurrences)
    program.add_stores()
    program.add_responses()
    program.add_limits(limits)
    first = year.span.start + program.busy[0] + 1
    shed = program.solve(f"the dispatch with foresight from step {first}")[program.shed]
    return Shedding(program.busy, np.where(shed > _NO_LOSS, shed, 0) * program.unit, program.seconds)
