"""Turns states at each variable's usual outage rate into states at the rates of their own steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...flow.ragged import gather_rows
from ...problems.problem import Problem
from .kernels import States
from .layout import Timing

_NEVER = 1e-300  # keeps logarithms finite
_CELLS = 2**21  # of states times variables, at a time


class VaryingRates(NamedTuple):
    """Of the variables whose rates vary. Each has two levels."""

    out: Array  # its lower level
    place: Array  # by level: the number here of the variable whose lower level it is, or -1
    usual: Array
    column: Array  # in `rates`
    rates: Array  # [steps, columns]

    @staticmethod
    def of(timings: list[Timing], variables: Problem) -> VaryingRates | None:
        own = {number: timing.rates for number, timing in enumerate(timings) if timing.rates is not None}
        if not own:
            return None
        variable, place = np.array([*own]), np.full(len(variables.owner), -1)
        out, (rates, column) = variables.bottom[variable], np.unique([*own.values()], axis=0, return_inverse=True)
        place[out] = np.arange(len(out))
        usual = variables.levels.probability[out]
        return VaryingRates(out, place, usual, column.ravel(), np.ascontiguousarray(rates.T))

    def reweighed(self, states: States) -> States:
        """Listed states, with their probabilities at their steps."""
        up, down = (np.log(np.maximum(chance, _NEVER)) for chance in (1 - self.rates, self.rates))
        all_up = up @ np.bincount(self.column) - np.log1p(-self.usual).sum()
        ends, entries = gather_rows(states.start, states.state)
        row, place = np.repeat(np.arange(len(states.step)), np.diff(ends)), self.place[states.level[entries]]
        row, place = row[place >= 0], place[place >= 0]
        odds = (down - up)[states.step[row], self.column[place]] - np.log(self.usual / (1 - self.usual))[place]
        return states._replace(
            weight=states.weight * np.exp(all_up[states.step] + np.bincount(row, odds, len(states.step)))
        )

    def redrawn(self, states: States, random: np.random.Generator) -> States:
        """Drawn states, with just enough more or fewer outages. That takes one distribution to the other."""
        count, level = len(states.step), states.level[: states.start[-1]]
        row, place = np.repeat(np.arange(count), np.diff(states.start)), self.place[level]
        rows, levels, size = [row[place < 0]], [level[place < 0]], max(_CELLS // len(self.out), 1)
        for first in range(0, count, size):
            rates = self.rates[states.step[first : first + size]][:, self.column]
            was_out, chosen = np.zeros(rates.shape, np.bool_), (place >= 0) & (row >= first) & (row < first + size)
            was_out[row[chosen] - first, place[chosen]] = True
            chances = np.where(was_out, rates / self.usual, (rates - self.usual) / (1 - self.usual))
            state, which = np.nonzero(random.random(rates.shape) < chances)
            rows, levels = [*rows, state + first], [*levels, self.out[which]]
        row = np.concatenate(rows)
        level = np.concatenate(levels)[np.argsort(row, kind="stable")].astype(np.int32)
        return states._replace(start=np.append(0, np.cumsum(np.bincount(row, minlength=count))), level=level)
