"""The outage rates that vary from step to step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..flow.jit import Array
from ..flow.ragged import gather_rows
from ..problems.outages import CERTAIN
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
    scale: Array  # times that column
    rates: Array  # [steps, columns]

    @staticmethod
    def of(timings: list[Timing], variables: Problem) -> VaryingRates | None:
        own = {number: timing.varying for number, timing in enumerate(timings) if timing.varying}
        if not own:
            return None
        out, place = variables.bottom[[*own]], np.full(len(variables.owner), -1)
        place[out] = np.arange(len(out))
        kinds = {chain.factors_digest: chain.factors for chain in own.values()}
        numbers = {digest: number for number, digest in enumerate(kinds)}
        column = np.array([numbers[chain.factors_digest] for chain in own.values()])
        scale, usual = np.array([chain.scale for chain in own.values()]), variables.levels.probability[out]
        return VaryingRates(out, place, usual, column, scale, np.column_stack([*kinds.values()]))

    @staticmethod
    def by_variable(varying: VaryingRates | None, variables: Problem) -> tuple[Array, Array, Array]:
        """Return each variable's column or -1, its scale, and the columns by step."""
        column, scale = np.full(variables.edges, -1), np.zeros(variables.edges)
        if varying is None:
            return column, scale, np.zeros((1, 0))
        column[variables.owner[varying.out]], scale[variables.owner[varying.out]] = varying.column, varying.scale
        return column, scale, varying.rates

    def reweighed(self, states: States) -> States:
        """States that were listed at the usual rates, with their probabilities at their own steps."""
        kinds, kind = np.unique(np.column_stack([self.column, self.scale]), axis=0, return_inverse=True)
        steps, step = np.unique(states.step, return_inverse=True)
        rates, kind = self.rates[steps][:, kinds[:, 0].astype(int)] * kinds[:, 1], kind.ravel()
        rates[rates > CERTAIN] = 1
        up, down = (np.log(np.maximum(chance, _NEVER)) for chance in (1 - rates, rates))
        all_up = up @ np.bincount(kind) - np.log1p(-self.usual).sum()
        ends, entries = gather_rows(states.start, states.state)
        row, place = np.repeat(np.arange(len(states.step)), np.diff(ends)), self.place[states.level[entries]]
        row, place = row[place >= 0], place[place >= 0]
        odds = (down - up)[step[row], kind[place]] - np.log(self.usual / (1 - self.usual))[place]
        return states._replace(weight=states.weight * np.exp(all_up[step] + np.bincount(row, odds, len(states.step))))
