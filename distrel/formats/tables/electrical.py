"""A branch's reactance and rating from what a table may give for them: ohms, amperes, a length and a voltage."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ...model.errors import InputError, quoted
from ...model.quantity import Level, as_float, as_level
from ..source import from_float
from .sheet import Row, Table
from .units import CURRENT, IMPEDANCE, IMPEDANCE_PER_LENGTH, LENGTH, SHARE, SHARE_PER_LENGTH, VOLTAGE

_BASE_MVA = 100
_IN_OHMS, _PER_LENGTH = (IMPEDANCE, IMPEDANCE_PER_LENGTH), (IMPEDANCE_PER_LENGTH, SHARE_PER_LENGTH)


class Electrical:
    """`buses` has the row of each bus, which may give its voltage."""

    def __init__(self, table: Table, buses: Mapping[str, Row]) -> None:
        self.table, self.buses = table, buses
        self.has_voltages = "kv" in table.columns or any("kv" in row.table.columns for row in [*buses.values()][:1])
        self.kind = table.columns["reactance"].dimension if "reactance" in table.columns else ""
        self.is_in_amperes = table.columns["capacity"].dimension == CURRENT

    def kilovolts(self, row: Row) -> float:
        rows = [row] if row.text("kv") else [self.buses.get(row.id(end), row) for end in ("from", "to")]
        for each in rows:
            each.table.expect({"kv": (VOLTAGE,)})
        voltages = {as_float(each.level("kv")) if each.text("kv") else 0.0 for each in rows}
        if len(voltages) > 1 or not all(voltages):
            raise row.error('ohms and amperes need the voltage that they are at. Give this branch a column "kV".')
        return voltages.pop()

    def rating(self, row: Row) -> Level:
        """Of three phases, at the nominal voltage."""
        return from_float(math.sqrt(3) * self.kilovolts(row) * as_float(row.level("capacity")), 6)

    def reactance(self, row: Row) -> float:
        self.table.expect({"reactance": (SHARE, *_IN_OHMS, SHARE_PER_LENGTH)})
        if not math.isfinite(reactance := as_float(row.level("reactance", as_level))):
            raise row.error("a reactance must be finite. For a controlled flow, leave the cell empty.", "reactance")
        if self.kind in _PER_LENGTH:
            reactance *= self._kilometres(row)
        if self.kind in _IN_OHMS and self.has_voltages:
            reactance *= _BASE_MVA / self.kilovolts(row) ** 2
        return reactance * ((row.text("tap") and float(row.level("tap"))) or 1)

    def _kilometres(self, row: Row) -> float:
        columns = self.table.columns
        if "length" not in columns or (not columns["length"].dimension and columns["reactance"].factor != 1):
            raise InputError(f'{quoted(columns["reactance"].unit)} needs a column such as "length (km)" beside it.')
        self.table.expect({"length": (LENGTH,)})
        return as_float(row.level("length"))

    def notes(self) -> list[str]:
        """For a DC flow."""
        if "reactance" not in self.table.columns:
            return []
        title, header = self.table.title, quoted(self.table.header[self.table.columns["reactance"].position])
        if self.kind in _IN_OHMS and not self.has_voltages:
            return [f'In {title}, {header} is in ohms and there is no column "kV", so all branches have one voltage.']
        voltages = {row.text("kv") for row in (*self.table, *self.buses.values())} - {""}
        if not self.kind and len(voltages) > 1:
            return [f"In {title}, {header} has no unit and is taken as per unit. For ohms, add (ohm) to its header."]
        return []
