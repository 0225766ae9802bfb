"""The outage rates that vary from step to step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..flow.jit import Array
from ..flow.ragged import gather_rows
from ..problems.problem import Problem
from .arrays import States
from .layout import Timing

_NEVER = 1e-300  # keeps logarithms finite


class VaryingRates(NamedTuple):
    """Of the variables whose rates vary. Each has two levels."""

    out: Array  # its lower level
    place: Array  # by level: the number here of the variable whose lower level it is, or -1
    usual: Array
    column: Array  # in `rates`
    rates: Array  # [steps, columns]

    @staticmethod
    def of(timings: list[Timing], variables: Problem) -> VaryingRates | None:
        own = {number: timing.varying for number, timing in enumerate(timings) if timing.varying}
        if not own:
            return None
        out, place = variables.bottom[[*own]], np.full(len(variables.owner), -1)
        place[out] = np.arange(len(out))
        kinds = {chain.digest: chain.rates for chain in own.values()}
        numbers = {digest: number for number, digest in enumerate(kinds)}
        column = np.array([numbers[chain.digest] for chain in own.values()])
        return VaryingRates(out, place, variables.levels.probability[out], column, np.column_stack([*kinds.values()]))

    def reweighed(self, states: States) -> States:
        """States that were listed at the usual rates, with their probabilities at their own steps."""
        up, down = (np.log(np.maximum(chance, _NEVER)) for chance in (1 - self.rates, self.rates))
        all_up = up @ np.bincount(self.column) - np.log1p(-self.usual).sum()
        ends, entries = gather_rows(states.start, states.state)
        row, place = np.repeat(np.arange(len(states.step)), np.diff(ends)), self.place[states.level[entries]]
        row, place = row[place >= 0], place[place >= 0]
        odds = (down - up)[states.step[row], self.column[place]] - np.log(self.usual / (1 - self.usual))[place]
        return states._replace(
            weight=states.weight * np.exp(all_up[states.step] + np.bincount(row, odds, len(states.step)))
        )
