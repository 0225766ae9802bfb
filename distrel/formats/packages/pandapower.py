"""pandapower networks. The package itself is not imported: its tables are all that is read."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ...model.errors import InputError, located
from ...model.network import Arc, Line, Link, Network, Node, Unit
from ...model.study import Study
from ..source import storage_note
from .frames import OutageRates, megawatts, number

_LOADS = {
    "load": ("p_mw",),
    "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw"),
}
_UNREAD = ("vsc", "line_dc", "tcsc", "asymmetric_sgen")


class _Reader:
    def __init__(self, net: Any, rates: OutageRates) -> None:
        self.net, self.rates = net, rates
        self.buses = {index: row for index, row in net.bus.to_dict("index").items() if row["in_service"]}
        self.opened = {
            (row["et"], row["element"], row["bus"]) for _, row in self.rows("switch", "bus") if not row["closed"]
        }

    def rows(self, table: str, *ends: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """The rows that are in service, on buses that are."""
        for index, row in self.net[table].to_dict("index").items() if table in self.net else ():
            if row.get("in_service", True) and all(row[end] in self.buses for end in ends):
                yield index, row

    def nodes(self) -> list[Node]:
        demand, supply = defaultdict[int, float](float), defaultdict[int, float](float)
        units = defaultdict[int, list[Unit]](list)
        for table, columns in _LOADS.items():
            for _, row in self.rows(table, "bus"):
                load = sum(number(row, column, 0) for column in columns) * number(row, "scaling", 1)
                (demand if load > 0 else supply)[row["bus"]] += abs(load)
        for _, row in self.rows("motor", "bus"):
            demand[row["bus"]] += (
                row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * row["scaling"]
            )
        for table in ("ext_grid", "gen", "sgen"):
            for index, row in self.rows(table, "bus"):
                most = number(row, "p_mw", math.inf) * number(row, "scaling", 1)
                if table != "sgen" or number(row, "controllable", 0):
                    most = number(row, "max_p_mw", math.inf if row.get("slack") else most)
                if most < 0:
                    demand[row["bus"]] -= most
                else:
                    units[row["bus"]].append(Unit(megawatts(most), self.rates.of(row, False), id=f"{table} {index}"))
        return [
            Node(bus, demand=megawatts(demand[bus]), supply=megawatts(supply[bus]), units=units[bus], **_details(row))
            for bus, row in self.buses.items()
        ]

    def circuits(self, name: str, row: dict[str, Any], start: object, end: object, rating: float) -> Iterator[Link]:
        limit = megawatts(rating * number(row, "df", 1) * number(row, "max_loading_percent", 100) / 100)
        for circuit in range(int(number(row, "parallel", 1)) * (start != end)):
            yield Line(start, end, limit, self.rates.of(row, True), id=name + f"#{circuit + 1}" * (circuit > 0))

    def links(self) -> Iterator[Link]:
        for table, code, ends in (
            ("line", "l", ("from_bus", "to_bus")),
            ("trafo", "t", ("hv_bus", "lv_bus")),
            ("impedance", "", ("from_bus", "to_bus")),
        ):
            for index, row in self.rows(table, *ends):
                if not any((code, index, row[end]) in self.opened for end in ends):
                    amperes = number(row, "max_i_ka", math.inf) * self.buses[row[ends[0]]]["vn_kv"] * math.sqrt(3)
                    yield from self.circuits(
                        f"{table} {index}", row, row[ends[0]], row[ends[1]], number(row, "sn_mva", amperes)
                    )
        for index, row in self.rows("switch", "bus"):
            if row["et"] == "b" and row["closed"] and row["element"] in self.buses and row["element"] != row["bus"]:
                yield Line(row["bus"], row["element"], math.inf, id=f"switch {index}")
        for index, row in self.rows("dcline", "from_bus", "to_bus"):
            limit = megawatts(number(row, "max_p_mw", abs(row["p_mw"])))
            start, end = (row["from_bus"], row["to_bus"])[:: -1 if row["p_mw"] < 0 else 1]
            yield Arc(start, end, limit, self.rates.of(row, True), id=f"dcline {index}")

    def three_windings(self) -> Iterator[Node | Link]:
        """Each is a junction that fails as a whole, with a line per winding."""
        for index, row in self.rows("trafo3w"):
            yield Node(f"trafo3w {index}", outage_rate=self.rates.of(row, True))
            for side in ("hv", "mv", "lv"):
                if (bus := row[f"{side}_bus"]) in self.buses and ("t3", index, bus) not in self.opened:
                    limit = megawatts(row[f"sn_{side}_mva"] * number(row, "max_loading_percent", 100) / 100)
                    yield Line(bus, f"trafo3w {index}", limit, id=f"trafo3w {index} {side}")


def _details(bus: dict[str, Any]) -> dict[str, Any]:
    name, zone = (
        None if str(bus.get(key)).strip() in ("", "None", "nan", "<NA>") else str(bus[key]) for key in ("name", "zone")
    )
    position = (
        json.loads(bus["geo"]).get("coordinates", [])[:2]
        if isinstance(bus.get("geo"), str) and "{" in bus["geo"]
        else []
    )
    return {
        "name": name,
        "area": zone,
        "position": position if len(position) == 2 and all(map(math.isfinite, position)) else None,
    }


def from_pandapower(
    net: Any,
    *,
    unit_outage_rate: float | None = None,
    branch_outage_rate: float | None = None,
    ignore_storage: bool = False,
) -> Study:
    """The adequacy study of a pandapower network; docs/formats.md says how each table is read."""
    rates = OutageRates(unit_outage_rate, branch_outage_rate)
    with located("the pandapower network"):
        reader = _Reader(net, rates)
        for table in _UNREAD:
            if any(reader.rows(table)):
                raise InputError(
                    f"its table `{table}` is not read. Take those elements out of service, or replace them."
                )
        notes = storage_note(
            [f"storage {i}" for i, _ in reader.rows("storage", "bus")], ignore_storage, "pass ignore_storage=True"
        )
        parts = [*reader.nodes(), *reader.links(), *reader.three_windings()]
        network = Network([p for p in parts if isinstance(p, Node)], [p for p in parts if isinstance(p, Link)])
    return Study(network, name=str(net.get("name") or "pandapower network"), unit="MW", notes=(*notes, *rates.notes()))
