"""Builds a linear program from arrays of columns and rows, and solves it on HiGHS."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..flow.jit import Array
from ..model.errors import DistrelError
from ..model.loading import lazy

_ATTEMPTS = ({"solver": "simplex"}, {"solver": "simplex", "presolve": "off"}, {"solver": "ipm"})
_GAP = 2e-5  # of the objective, where some columns are whole numbers


def _joined(parts: list[list[Array]], count: int) -> list[Array]:
    return [np.concatenate([[], *(part[field].ravel() for part in parts)]) for field in range(count)]


class LinearProgram:
    """It minimises. The arguments of each method are broadcast against each other."""

    def __init__(self) -> None:
        self._columns: list[list[Array]] = []
        self._rows: list[list[Array]] = []
        self._entries: list[list[Array]] = []

    @staticmethod
    def _add(parts: list[list[Array]], *fields: Any) -> Array:
        first = sum(part[0].size for part in parts)
        parts.append([*np.broadcast_arrays(*fields)])
        return first + np.arange(parts[-1][0].size).reshape(parts[-1][0].shape)

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0, is_whole: bool = False) -> Array:
        """Add columns, and return their numbers."""
        return self._add(self._columns, lower, upper, cost, is_whole)

    def rows(self, lower: Any, upper: Any) -> Array:
        """Add rows with these limits on their sums, and return their numbers."""
        return self._add(self._rows, lower, upper)

    def enter(self, rows: Any, columns: Any, values: Any) -> None:
        """Add entries to the matrix. No place may be entered twice."""
        self._entries.append([*np.broadcast_arrays(rows, columns, values)])

    def _model(self, highspy: Any) -> Any:
        model = highspy.HighsLp()
        lower, upper, cost, is_whole = _joined(self._columns, 4)
        least, most = _joined(self._rows, 2)
        model.num_col_, model.num_row_ = len(cost), len(least)
        model.col_lower_, model.col_upper_, model.col_cost_ = lower, upper, cost
        model.row_lower_, model.row_upper_ = least, most
        row, column, value = _joined(self._entries, 3)
        order = np.flatnonzero(value)[np.argsort(column[value != 0], kind="stable")]
        matrix = model.a_matrix_
        matrix.start_ = np.searchsorted(column[order], np.arange(len(cost) + 1))
        matrix.index_, matrix.value_ = row[order].astype(np.int32), value[order]
        if is_whole.any():
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger if each else kinds.kContinuous for each in is_whole]
        return model

    def solve(self, what: str) -> Array:
        """Return the columns' values. `what` names the program, should HiGHS fail on it in every way."""
        highspy, status = lazy("highspy"), ""
        model = self._model(highspy)
        for options in [{}, {"presolve": "off"}] if len(model.integrality_) else _ATTEMPTS:
            solver = highspy.Highs()
            for key, value in {"output_flag": False, "mip_rel_gap": _GAP, **options}.items():
                solver.setOptionValue(key, value)
            solver.passModel(model)
            solver.run()
            if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(solver.getSolution().col_value)
            status = solver.modelStatusToString(solver.getModelStatus())
        raise DistrelError(f"HiGHS could not solve {what} ({status}).")

    @property
    def seconds(self) -> float:
        """Roughly, to solve it."""
        columns, whole = (sum(part[0].size for part in self._columns if part[3].any() >= kind) for kind in (0, 1))
        return 1e-3 + 2e-6 * columns * (1 + columns / 2e4) + 2e-3 * whole
