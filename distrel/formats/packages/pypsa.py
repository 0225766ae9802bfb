"""PyPSA networks. The package itself is not imported: its tables are all that is read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.errors import InputError, located, quoted
from ...model.network import Arc, Line, Link, Network, Node, Unit
from ...model.quantity import Level
from ...model.study import Study
from ..source import SeriesBook, storage_note
from .frames import OutageRates, megawatts, number


class _Reader:
    def __init__(self, network: Any, rates: OutageRates) -> None:
        self.network, self.rates, self.book = network, rates, SeriesBook()
        self.steps, self.lossy = len(network.snapshots), 0

    def rows(self, table: str) -> Iterator[tuple[str, dict[str, Any]]]:
        return (
            (name, row)
            for name, row in getattr(self.network, table).to_dict("index").items()
            if row.get("active", True)
        )

    def over_time(self, table: str, name: str, row: dict[str, Any], column: str) -> NDArray[np.float64]:
        varying = getattr(self.network, f"{table}_t")[column]
        return varying[name].to_numpy(float) if name in varying else np.full(self.steps, number(row, column, 0))

    def limit(self, series: str, values: NDArray[np.float64]) -> tuple[Level, str | None]:
        if np.isinf(values).all():
            return megawatts(np.inf), None
        with located(place=series):
            return self.book.add(series, [megawatts(value) for value in values.clip(0).tolist()])

    @staticmethod
    def size(row: dict[str, Any], column: str) -> float:
        """The optimised size of an extendable component, once there is one."""
        return (number(row, f"{column}_opt", 0) if row.get(f"{column}_extendable") else 0) or row[column]

    def nodes(self) -> Iterator[Node]:
        loads = defaultdict[str, NDArray[np.float64]](lambda: np.zeros(self.steps))
        units = defaultdict[str, list[Unit]](list)
        for name, row in self.rows("loads"):
            loads[row["bus"]] -= row["sign"] * self.over_time("loads", name, row, "p_set")
        for name, row in self.rows("generators"):
            available = row["sign"] * self.size(row, "p_nom") * self.over_time("generators", name, row, "p_max_pu")
            capacity, profile = self.limit(f"unit:{name}", available)
            units[row["bus"]].append(Unit(capacity, self.rates.of(row, False), id=name, profile=profile))
        if unknown := {*loads, *units} - {*self.network.buses.index}:
            raise InputError(f"there is no bus {quoted(min(unknown))}.")
        placed = self.network.buses[["x", "y"]].to_numpy().any()
        for name, row in self.rows("buses"):
            demand, profile = self.limit(f"bus:{name}", loads[name])
            supply, supply_profile = self.limit(f"supply:{name}", -loads[name])
            position = (row["x"], row["y"]) if placed else None
            yield Node(
                name,
                demand=demand,
                supply=supply,
                units=units[name],
                profile=profile,
                supply_profile=supply_profile,
                position=position,
            )

    def links(self) -> Iterator[Link]:
        for table, kind in (("lines", "line"), ("transformers", "transformer")):
            for name, row in self.rows(table):
                capacity, profile = self.limit(
                    f"{kind}:{name}", self.size(row, "s_nom") * self.over_time(table, name, row, "s_max_pu")
                )
                yield Line(
                    row["bus0"], row["bus1"], capacity, self.rates.of(row, True), id=f"{kind} {name}", profile=profile
                )
        for name, row in self.rows("links"):
            if isinstance(row.get("bus2"), str) and row["bus2"]:
                raise InputError(f"the link {quoted(name)} joins more than two buses, which a flow cannot model.")
            self.lossy += bool((self.over_time("links", name, row, "efficiency") != 1).any())
            most, least = (
                self.size(row, "p_nom") * self.over_time("links", name, row, column)
                for column in ("p_max_pu", "p_min_pu")
            )
            capacity, profile = self.limit(f"forward:{name}", most)
            reverse, reverse_profile = self.limit(f"backward:{name}", -least)
            ends, rate = (row["bus0"], row["bus1"]), self.rates.of(row, True)
            yield (Line if reverse else Arc)(
                *ends,
                capacity,
                rate,
                id=f"link {name}",
                profile=profile,
                reverse_capacity=reverse or None,
                reverse_profile=reverse_profile,
            )


def from_pypsa(
    network: Any,
    *,
    unit_outage_rate: float | None = None,
    branch_outage_rate: float | None = None,
    ignore_storage: bool = False,
) -> Study:
    """The adequacy study of a PyPSA network, over its snapshots if it has several."""
    rates = OutageRates(unit_outage_rate, branch_outage_rate)
    with located("the PyPSA network"):
        reader = _Reader(network, rates)
        stores = [name for table in ("storage_units", "stores") for name, _ in reader.rows(table)]
        notes = storage_note(stores, ignore_storage, "pass ignore_storage=True")
        model, profile = Network(reader.nodes(), reader.links()), None
        if reader.steps > 1:
            hours = set(network.snapshot_weightings["generators"].tolist())
            if len(hours) > 1:
                raise InputError("its snapshots have different weightings, and a profile's steps must be equal.")
            profile = reader.book.profile(reader.steps, hours.pop(), network.snapshots)
    if reader.lossy:
        notes.append(f"{reader.lossy:,} of the links have an efficiency other than 1, which is ignored.")
    return Study(
        model, name=network.name or "PyPSA network", load_profile=profile, unit="MW", notes=(*notes, *rates.notes())
    )
