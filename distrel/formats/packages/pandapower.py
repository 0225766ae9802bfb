"""pandapower networks, in memory or as its JSON. Their tables are all that is read."""

from __future__ import annotations

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

from ...model.errors import InputError, located
from ...model.network import Arc, Line, Link, Network, Node, Unit, refuse_oversize
from ...model.storage import SHARES, Store
from ...model.study import Study
from ..harmless import PANDAPOWER, PANDAPOWER_TABLES
from ..power_flow import left_out, shifter
from ..source import Reading, Source
from ..text import MEGABYTE, read_text
from . import pandapower_transformers as transformers
from .frames import BASE_MVA, FrameRow, OutageRates, is_missing, megawatts, study_of, times

Tables = dict[str, dict[Any, dict[str, Any]]]
_MOST_BYTES = 400 * MEGABYTE
_LOADS = {
    "load": ("p_mw",),
    "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw"),
}
_REFUSED = ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc", "tcsc", "asymmetric_sgen")
_REACTIVE = 2 / math.sqrt(5)  # of a switch's impedance: the optimiser takes its resistance to be half its reactance
_BRANCHES = (
    ("line", "l", "from_bus", "to_bus"),
    ("trafo", "t", "hv_bus", "lv_bus"),
    ("impedance", "", "from_bus", "to_bus"),
)
_LAST_TAPS = ("tap_min", "tap_max")


class _Reader:
    def __init__(self, tables: Tables, reading: Reading) -> None:
        self.tables, self.reading, self.rates = tables, reading, OutageRates(reading)
        refuse_oversize(
            len(tables.get("bus", ())), sum(len(tables.get(name, ())) for name in ("line", "trafo", "gen", "sgen"))
        )
        live = (name for name, rows in tables.items() if any(row.get("in_service", True) for row in rows.values()))
        reading.inventory.holds("the network", live, PANDAPOWER_TABLES)
        self.buses = {row.index: row for row in self.rows("bus")}
        self.opened = {
            (row["et"], row["element"], row["bus"]) for row in self.rows("switch", "bus") if not row["closed"]
        }

    def rows(self, table: str, *ends: str) -> list[FrameRow]:
        """The rows that are in service, on buses that are."""
        inventory = self.reading.inventory
        rows = [FrameRow(table, index, values, inventory) for index, values in self.tables.get(table, {}).items()]
        for row, end in ((row, end) for row in rows for end in ends):
            if row[end] not in self.tables["bus"]:
                raise InputError(f"there is no bus {row[end]}.", place=row.place)
        rows = [row for row in rows if row.get("in_service", True) and all(row[end] in self.buses for end in ends)]
        inventory.uses("the network", table)
        if table != "storage" or not self.reading.ignore_storage:
            held = {
                column
                for row in rows
                for column, value in row.values.items()
                if not is_missing(value) and value not in (0, "0")
            }
            inventory.holds(f"`{table}`", sorted(map(str, held)), PANDAPOWER)
        return rows

    @staticmethod
    def most_output(row: FrameRow) -> float:
        """What the optimiser may not move is held at its set point."""
        is_free = row.get("controllable", row.table == "gen") or row.get("slack", False) or row.table == "ext_grid"
        set_point, most = times(row.number("p_mw", math.inf), row.number("scaling", 1)), row.get("max_p_mw")
        if not is_free:
            return row.number("p_mw") if row.table == "gen" else set_point
        return row.number("max_p_mw") if most is not None else math.inf if row.get("slack") else set_point

    def store(self, row: FrameRow) -> Store:
        """Its power is positive when it charges."""
        size = row.number("sn_mva", abs(row.number("p_mw", 0)) * row.number("scaling", 1))
        if row.get("sn_mva") is None and None in (row.get("min_p_mw"), row.get("max_p_mw")):
            self.reading.notes.append(f"storage {row.index} has no limits of power, so its set point stands for them.")
        least, most = row.number("min_e_mwh", 0), row.number("max_e_mwh")
        held = max(row.number("soc_percent", 0) / 100 * most - least, 0)
        shares = {key: row.number(key) for key in SHARES if row.get(key) is not None}
        with located(place=row.place):
            return Store(
                megawatts(max(-row.number("min_p_mw", -size), 0)),
                megawatts(most - least),
                charge_power=megawatts(max(row.number("max_p_mw", size), 0)),
                initial=round(held / (most - least), 12) if most > least else 0,
                outage_rate=self.rates.own(row) or 0.0,
                repair_hours=self.rates.repair_hours(row),
                id=f"storage {row.index}",
                **cast(Any, shares),
            )

    def nodes(self) -> Iterator[Node]:
        demand, supply = defaultdict[int, float](float), defaultdict[int, float](float)
        units = defaultdict[int, list[Unit]](list)
        for table, columns in _LOADS.items():
            for row in self.rows(table, "bus"):
                load = sum(row.number(column, 0) for column in columns) * row.number("scaling", 1)
                (demand if load > 0 else supply)[row["bus"]] += abs(load)
        for row in self.rows("motor", "bus"):
            output = row.number("pn_mech_mw") * row.number("loading_percent") * row.number("scaling", 1)
            demand[row["bus"]] += output / (row.number("efficiency_percent") or 100)
        for table in ("ext_grid", "gen", "sgen"):
            for row in self.rows(table, "bus"):
                if (most := self.most_output(row)) < 0:
                    demand[row["bus"]] -= most
                else:
                    units[row["bus"]].append(
                        Unit(
                            megawatts(most),
                            self.rates.of(row, False),
                            id=f"{table} {row.index}",
                            repair_hours=self.rates.repair_hours(row),
                        )
                    )
        stores = defaultdict[int, list[Store]](list)
        for row in [] if self.reading.ignore_storage else self.rows("storage", "bus"):
            stores[row["bus"]].append(self.store(row))
        shunts = sum(row.number("p_mw", 0) * row.number("step", 1) for row in self.rows("shunt", "bus"))
        self.reading.notes += left_out("The shunts' loads at nominal voltage", shunts)
        for bus, row in self.buses.items():
            wanted, fixed, rate = megawatts(demand[bus]), megawatts(supply[bus]), self.rates.own(row) or 0.0
            yield Node(
                bus,
                demand=wanted,
                supply=fixed,
                units=units[bus],
                outage_rate=rate,
                storage=stores[bus],
                repair_hours=self.rates.repair_hours(row),
                **_details(row),
            )

    @staticmethod
    def limit(row: FrameRow, rating: float) -> Any:
        """As in the optimiser, a limit of 0 is none."""
        return megawatts(times(rating, row.number("df", 1), row.number("max_loading_percent", 100) / 100) or math.inf)

    @cached_property
    def voltages(self) -> dict[Any, float]:
        """Of all the buses, since a transformer may have one winding on a bus that is out of service."""
        inventory = self.reading.inventory
        return {bus: FrameRow("bus", bus, row, inventory).number("vn_kv", 0) for bus, row in self.tables["bus"].items()}

    @cached_property
    def transformer_rows(self) -> list[FrameRow]:
        return [*self.rows("trafo", "hv_bus", "lv_bus"), *self.three_winding_rows()]

    @property
    def characteristics(self) -> list[dict[str, Any]]:
        return [*self.tables.get("trafo_characteristic_table", {}).values()]

    @cached_property
    def converted(self) -> dict[tuple[str, Any], list[transformers.Winding]]:
        rows = self.transformer_rows
        if not self.reading.is_dc or not rows:
            return {}
        if not transformers.is_installed() and all(map(transformers.is_plain, rows)):
            return {}
        if any(row.get("tap_dependent_impedance") for row in rows):
            self.reading.notes.append("The impedances that depend on the tap in pandapower 2's way stay nominal.")
        return transformers.converted(rows, self.voltages, self.characteristics)

    def reactance(self, row: FrameRow, winding: int = 0) -> float:
        """Of one circuit."""
        if row.table == "line":
            ohms = row.number("x_ohm_per_km") * row.number("length_km")
            return ohms * BASE_MVA / self.buses[row["from_bus"]].number("vn_kv") ** 2
        if row.table == "impedance":
            return row.number("xft_pu") * BASE_MVA / row.number("sn_mva")
        if self.converted:
            return self.converted[row.table, row.index][winding].reactance
        return transformers.worked_out(row, self.voltages, winding)

    @cached_property
    def at_the_last_taps(self) -> list[dict[tuple[str, Any], list[transformers.Winding]]]:
        """The transformers whose taps turn the phase, at their lowest and their highest."""
        rows = [row for row in self.transformer_rows if transformers.turns_the_phase(row)]
        return [transformers.converted(rows, self.voltages, self.characteristics, end) for end in _LAST_TAPS if rows]

    def angles(self, row: FrameRow, winding: int = 0) -> dict[str, Any]:
        """pandapower's second and third windings lead away from the junction, and those here toward it."""
        key, way = (row.table, row.index), -1 if winding else 1
        if not self.reading.is_dc or not row.table.startswith("trafo"):
            return {}
        if not self.converted:
            column = "shift_degree" if row.table == "trafo" else f"shift_{transformers.SIDES[winding]}_degree"
            return shifter(way * row.number(column, 0))
        ends = [way * own[key][winding].shift for own in self.at_the_last_taps if key in own]
        return shifter(way * self.converted[key][winding].shift, ends)

    def links(self) -> Iterator[Link]:
        for table, code, *ends in _BRANCHES:
            rows = self.rows(table, *ends)
            refuse_oversize(0, int(min(sum(row.number("parallel", 1) for row in rows), 1e18)))
            for row in rows:
                start, end, rate = row[ends[0]], row[ends[1]], self.rates.of(row, True)
                amperes = row.number("max_i_ka", math.inf) * self.buses[start].number("vn_kv") * math.sqrt(3)
                limit = self.limit(row, row.number("sn_mva", amperes))
                with located(place=row.place):
                    reactance = self.reading.reactance(partial(self.reactance, row))
                    angles = self.angles(row) if reactance else {}
                is_closed = start != end and self.opened.isdisjoint((code, row.index, bus) for bus in (start, end))
                for circuit in range(int(row.number("parallel", 1)) if is_closed else 0):
                    name = f"{table} {row.index}"
                    if circuit > 0:
                        name += f"#{circuit + 1}"
                    yield Line(
                        start,
                        end,
                        limit,
                        rate,
                        id=name,
                        repair_hours=self.rates.repair_hours(row),
                        reactance=reactance,
                        **angles,
                    )
        for row in self.rows("switch", "bus"):
            if row["et"] == "b" and row["closed"] and row["element"] in self.buses and row["element"] != row["bus"]:
                yield Line(
                    row["bus"],
                    row["element"],
                    math.inf,
                    self.rates.own(row) or 0.0,
                    id=f"switch {row.index}",
                    reactance=row.number("z_ohm", 0) * _REACTIVE * BASE_MVA / (self.voltages[row["bus"]] or 1) ** 2,
                    repair_hours=self.rates.repair_hours(row),
                )
        losses = 0.0
        for row in self.rows("dcline", "from_bus", "to_bus"):
            limit = row.number("max_p_mw", abs(row.number("p_mw")))
            start, end = (row["from_bus"], row["to_bus"])[:: 1 if row.number("p_mw") > 0 else -1]
            if not row.number("p_mw"):
                self.reading.notes.append(
                    f"dcline {row.index} has p_mw 0, so as in pandapower's optimiser it runs from its to_bus."
                )
            losses += row.number("loss_mw", 0) + times(limit, row.number("loss_percent", 0) / 100)
            yield Arc(
                start,
                end,
                megawatts(limit),
                self.rates.of(row, True),
                id=f"dcline {row.index}",
                repair_hours=self.rates.repair_hours(row),
            )
        self.reading.notes += left_out("The DC lines' losses at full flow", losses)

    def three_winding_rows(self) -> list[FrameRow]:
        rows = self.rows("trafo3w")
        for row, side in itertools.product(rows, transformers.SIDES):
            if row[f"{side}_bus"] not in self.tables["bus"]:
                raise InputError(f"there is no bus {row[f'{side}_bus']}.", place=row.place)
        return rows

    def three_windings(self) -> Iterator[Node | Link]:
        """Each is a junction that fails as a whole, with a line per winding."""
        for row in self.three_winding_rows():
            yield Node(
                name := f"trafo3w {row.index}",
                outage_rate=self.rates.of(row, True),
                repair_hours=self.rates.repair_hours(row),
            )
            for number, side in enumerate(transformers.SIDES):
                with located(place=row.place):
                    reactance = self.reading.reactance(partial(self.reactance, row, number))
                    angles = self.angles(row, number) if reactance else {}
                bus, limit = row[f"{side}_bus"], self.limit(row, row.number(f"sn_{side}_mva"))
                if bus in self.buses and ("t3", row.index, bus) not in self.opened:
                    yield Line(bus, name, limit, id=f"{name} {side}", reactance=reactance, **angles)

    def source(self) -> Source:
        for table in _REFUSED:
            if self.rows(table):
                raise InputError(
                    f"its table `{table}` is not read. Take those elements out of service, or replace them."
                )
        storage = tuple(f"storage {row.index}" for row in self.rows("storage", "bus"))
        parts = [*self.nodes(), *self.links(), *self.three_windings()]
        self.rates.note()
        network = Network([p for p in parts if isinstance(p, Node)], [p for p in parts if isinstance(p, Link)])
        return Source(network, storage=storage * self.reading.ignore_storage)


def _details(bus: FrameRow) -> dict[str, Any]:
    try:
        position = [float(x) for x in json.loads(bus.get("geo", "{}"))["coordinates"][:2]]
    except (ValueError, KeyError, TypeError):
        position = []
    is_placed = len(position) == 2 and all(map(math.isfinite, position))
    return {"name": bus.get("name"), "area": bus.get("zone"), "position": position if is_placed else None}


def _tables_in(text: str) -> Tables:
    """Nothing that the file names is imported or run, as pandapower's own reader would."""
    try:
        net, tables = json.loads(text)["_object"], {}
        net = json.loads(net) if isinstance(net, str) else net
        for name, entry in net.items():
            if (
                isinstance(entry, dict)
                and entry.get("_class") in ("DataFrame", "GeoDataFrame")
                and not name.startswith("res_")
            ):
                frame = json.loads(entry["_object"])
                if entry.get("orient") == "split":
                    rows = (dict(zip(map(str, frame["columns"]), row, strict=True)) for row in frame["data"])
                    tables[name] = dict(
                        zip((str(i) if isinstance(i, list) else i for i in frame["index"]), rows, strict=True)
                    )
                else:  # only its presence is noted
                    tables[name] = {0: {}} if frame else {}
        if not tables["bus"] or any("p_kw" in row for row in tables.get("load", {}).values()):
            raise InputError("the network has no buses, or is from pandapower 1. Save it again with a later version.")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise (
            error
            if isinstance(error, InputError)
            else InputError("this is not a network as pandapower's to_json writes it.")
        ) from None
    return tables


def read_network(path: Path, reading: Reading) -> Source:
    tables = _tables_in(read_text(path, _MOST_BYTES, reading.notes, reading.encoding))
    with located(path):
        try:
            return _Reader(tables, reading).source()
        except TypeError as error:
            raise InputError(f"a cell holds the wrong kind of value: {error}.") from None


def from_pandapower(
    net: Any,
    *,
    unit_outage_rate: float | None = None,
    branch_outage_rate: float | None = None,
    ignore_storage: bool = False,
    unit_repair_hours: float | None = None,
    branch_repair_hours: float | None = None,
    flow_model: str = "transport",
) -> Study:
    """The adequacy study of a pandapower network; docs/formats.md says how each table is read."""
    frames = {
        name: frame for name, frame in net.items() if hasattr(frame, "columns") and not name.startswith(("res_", "_"))
    }
    tables = {name: dict(zip(frame.index, frame.to_dict("records"), strict=True)) for name, frame in frames.items()}
    rates = unit_outage_rate, branch_outage_rate
    return study_of(
        lambda reading: _Reader(tables, reading).source(),
        "the pandapower network",
        net.get("name"),
        rates,
        ignore_storage,
        (unit_repair_hours, branch_repair_hours),
        flow_model,
    )
