"""Adds up the losses under a DC flow by cut and by place, as `details.locate` does for the transport model."""

from __future__ import annotations

import numpy as np

from ...flow.jit import Array
from ...judges.dc.grid import Grid
from ..details import Tallies, Tally


def locate_marks(grid: Grid, marks: Array, values: Array) -> Tallies:
    """Tally the rows of `values`. Each row of `marks` says which buses are short and which links are critical."""
    bits = marks[:, np.append(grid.bus, grid.buses + np.arange(grid.links))]
    (row, place), count = np.nonzero(bits), bits.shape[1]
    sums = np.array([np.append(np.bincount(place, each[row], count), each.sum()) for each in values.T], float).T
    used = np.flatnonzero(sums[:, 0])
    return {"places": Tally(used[:, None], sums[used]), "cuts": Tally.of(np.packbits(bits, axis=1), values)}
