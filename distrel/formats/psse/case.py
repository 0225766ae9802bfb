"""What is in service in a RAW file, as buses, units and links."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.network import Node, refuse_oversize
from ..harmless import PSSE
from ..power_flow import Part, assemble, emergency_rating, left_out, shifter, star_reactances
from ..source import Reading, Source, from_float
from ..text import MEGABYTE, read_text
from .records import SWITCHES, TWO_TERMINAL, VSC, RawFile, RawRecord

_MOST_BYTES = 200 * MEGABYTE
_READ = ("bus", "load", "fixed shunt", "generator", "branch", SWITCHES, "transformer", TWO_TERMINAL, VSC)
_ISOLATED, _DEFAULT_PT, _BY_CURRENT = 4, 9999, 2
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # a three-winding transformer's status, and the winding that it takes out
_NET_LOADS = "An interruptible load counts in full. A load's distributed generation, if it is on, never fails."
_BY_ANGLE = (3, 5)  # of a winding's control modes


class _Layout:
    """A case before any outage data."""

    def __init__(self, raw: RawFile, path: Path, reading: Reading) -> None:
        self.raw, self.reading, self.notes = raw, reading, reading.notes
        sections = raw.sections
        refuse_oversize(len(sections["bus"]), len(sections["generator"]) + len(sections["branch"]))
        reading.inventory.holds(path.name, [f"{name} data" for name, rows in sections.items() if rows], PSSE)
        reading.inventory.uses(path.name, *(f"{name} data" for name in _READ))
        self.buses: dict[str, RawRecord] = {}
        for bus in raw.buses():
            if self.buses.setdefault(bus.bus("I"), bus) is not bus:
                raise bus.error("I", f"bus {bus.bus('I')} is listed twice.")
        self.live = {name for name, bus in self.buses.items() if bus["IDE"] != _ISOLATED}
        if isolated := len(self.buses) - len(self.live):
            self.notes.append(f"{isolated:,} of the buses are marked isolated and are left out, with what is on them.")
        self.sizes = defaultdict[str, int](int)  # the rows of each kind, those out of service included
        self.parts: list[Part] = []
        self.nodes = self.read_buses()
        self.read_generators()
        self.read_branches()
        self.read_dc_lines()
        if reading.is_dc and sections["impedance correction"]:
            self.notes.append("The transformers' impedance corrections are not applied.")

    def bus_at(self, record: RawRecord, field: str) -> str:
        if (bus := record.bus(field)) not in self.buses:
            raise record.error(field, f"there is no bus {bus}.")
        return bus

    def in_service(self, records: list[RawRecord], status: str) -> list[RawRecord]:
        return [record for record in records if self.bus_at(record, "I") in self.live and record[status]]

    def read_buses(self) -> dict[str, Node]:
        """A load of constant current or admittance counts as it is at nominal voltage."""
        loads, served = defaultdict[str, float](float), self.in_service(self.raw.loads(), "STATUS")
        for load in served:
            loads[load.bus("I")] += load["PL"] + load["IP"] + load["YP"] - (load["DGENP"] if load["DGENF"] else 0)
        if any(load["INTRPT"] or (load["DGENF"] and load["DGENP"]) for load in served):
            self.notes.append(_NET_LOADS)
        shunts = self.in_service(self.raw.shunts(), "STATUS")
        shunts += [bus for name, bus in self.buses.items() if "GL" in bus.fields and name in self.live]
        self.notes += left_out("The shunts' loads at nominal voltage", sum(shunt["GL"] for shunt in shunts))
        return {
            name: Node(
                name,
                demand=from_float(max(loads[name], 0)),
                supply=from_float(max(-loads[name], 0)),
                name=bus.text("NAME") or None,
                area=int(bus["AREA"]),
            )
            for name, bus in self.buses.items()
            if name in self.live
        }

    def add(self, kind: str, is_on: object, ends: tuple[str, ...], capacity: float, **more: Any) -> None:
        self.sizes[kind] += 1
        if is_on and all(name in self.nodes for name in ends) and len(set(ends)) == len(ends):
            if capacity < 0:
                raise InputError(f"the rating {capacity:g} between the buses {' and '.join(ends)} is negative.")
            self.parts.append(Part(kind, self.sizes[kind], ends, from_float(capacity), **more))

    def ends(self, record: RawRecord, *fields: str) -> tuple[str, ...]:
        return tuple(self.bus_at(record, field) for field in fields)

    def read_generators(self) -> None:
        units = self.raw.generators()
        for unit in units:
            self.add("gen", unit["STAT"] and unit["PT"] >= 0, self.ends(unit, "I"), unit["PT"])
        sizes = [unit["PT"] for unit in self.in_service(units, "STAT")]
        self.notes += left_out("Generators with a negative PT, such as pumps,", -sum(min(size, 0) for size in sizes))
        if unlimited := sizes.count(_DEFAULT_PT):
            self.notes.append(
                f"{unlimited:,} of the generators have PSS/E's default PT of 9999 MW, which is taken as given."
            )

    def ratio(self, transformer: RawRecord, winding: int) -> float:
        """Per unit of its bus's voltage. CW says whether WINDV is that, in kV, or per unit of the winding's own."""
        turns, own = transformer[f"WINDV{winding}"], transformer[f"NOMV{winding}"]
        base = self.buses[self.bus_at(transformer, "IJK"[winding - 1])]["BASKV"]
        if transformer["CW"] == 2 and turns and base:
            return turns / base
        if transformer["CW"] == 3 and own and base:
            return (turns or 1) * own / base
        return turns if turns and transformer["CW"] != 2 else 1.0

    def between_windings(self, transformer: RawRecord, pair: str) -> float:
        """The reactance on the system's base. CZ 2 is on the pair's own base, and CZ 3 gives a loss in W and |Z|."""
        reactance, own_base = transformer[f"X{pair}"], transformer[f"SBASE{pair}"] or self.raw.base
        if transformer["CZ"] == 3:
            resistance = transformer[f"R{pair}"] / 1e6 / own_base
            reactance = math.copysign(math.sqrt(max(reactance**2 - resistance**2, 0)), reactance)
        return reactance if transformer["CZ"] == 1 else reactance * self.raw.base / own_base

    def read_branches(self) -> None:
        for line in self.raw.branches():
            self.add(
                "branch",
                line["STAT"],
                self.ends(line, "I", "J"),
                line["RATE1"] or math.inf,
                reactance=line["X"],
                emergency=emergency_rating(line["RATE2"], self.reading),
            )
        transformers = list(self.raw.transformers())
        for each in transformers:
            if not each["K"]:
                reactance = self.between_windings(each, "12") * self.ratio(each, 1) * self.ratio(each, 2)
                ends, rating = self.ends(each, "I", "J"), each["RATE1"] or math.inf
                self.add("branch", each["STAT"], ends, rating, reactance=reactance, **self.winding(each, 1))
        for switch in self.raw.switches():
            ends, rating = self.ends(switch, "I", "J"), switch["RATE1"] or math.inf
            self.add("switch", switch["STAT"], ends, rating, is_firm=True, reactance=switch["X"])
        for number, each in enumerate((each for each in transformers if each["K"]), 1):
            self.add_three_windings(each, f"star {number}")

    def winding(self, transformer: RawRecord, number: int) -> dict[str, Any]:
        """Return its emergency rating and its angles. RMA and RMI limit the angle only if it controls its flow."""
        fields: dict[str, Any] = {}
        if self.reading.in_emergency:
            fields["emergency"] = emergency_rating(transformer[f"SECOND{number}"], self.reading)
        if self.reading.is_dc:
            has_range = abs(transformer[f"COD{number}"]) in _BY_ANGLE
            ends = [transformer[f"{key}{number}"] for key in ("RMI", "RMA")] if has_range else []
            fields["angles"] = shifter(transformer[f"ANG{number}"], ends)
        return fields

    def add_three_windings(self, transformer: RawRecord, star: str) -> None:
        """A junction, with a branch for each winding."""
        self.nodes[star], status = Node(star), int(transformer["STAT"])
        reactances = star_reactances([self.between_windings(transformer, pair) for pair in ("12", "23", "31")])
        for side, bus in enumerate(self.ends(transformer, "I", "J", "K")):
            rating, reactance = transformer[f"RATE{side + 1}"], reactances[side] * self.ratio(transformer, side + 1)
            is_on = status != 0 and _WINDING_OUT.get(status) != side
            self.add(
                "winding",
                is_on,
                (bus, star),
                rating or math.inf,
                reactance=reactance,
                **self.winding(transformer, side + 1),
            )

    def read_dc_lines(self) -> None:
        for line in self.raw.dc_lines():
            power = abs(line["SETVL"])  # its sign only says at which end it is measured
            if line["MDC"] == _BY_CURRENT:
                power *= line["VSCHD"] / 1000
            self.add("dcline", line["MDC"], self.ends(line, "IPR", "IPI"), power, reverse=0)
        if self.raw.sections[TWO_TERMINAL]:
            self.notes.append("A two-terminal DC line carries at most its scheduled power, without losses.")
        for line in self.raw.vsc_lines():
            rating = min(line["SMAX1"] or math.inf, line["SMAX2"] or math.inf)
            is_on = line["MDC"] and line["TYPE1"] and line["TYPE2"]
            self.add("dcline", is_on, self.ends(line, "IBUS1", "IBUS2"), rating)
        if self.raw.sections[VSC]:
            self.notes.append("A VSC line carries up to its converters' SMAX either way, without losses.")


def read_network(path: Path, reading: Reading) -> Source:
    def read() -> _Layout:
        return _Layout(RawFile(read_text(path, _MOST_BYTES, reading.notes, reading.encoding)), path, reading)

    layout = reading.cached((path, reading.encoding, reading.is_dc, reading.in_emergency), read)
    source = Source(assemble(layout.nodes, layout.parts, layout.sizes, reading))
    return replace(source, base_mva=layout.raw.base) if reading.is_dc else source
