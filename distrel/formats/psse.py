"""PSS/E RAW files, by way of powerio. It passes over some sections in silence, so they are counted here."""

from __future__ import annotations

import csv
import math
import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from ..model.network import Node, refuse_oversize
from .harmless import PSSE
from .power_flow import Part, assemble, left_out, star_reactances
from .source import Reading, Source, from_float
from .text import MEGABYTE, read_text, require

_MOST_BYTES = 200 * MEGABYTE
_VERSIONS = range(32, 36)
_FIRST = ("bus", "load", "fixed shunt", "generator", "branch")
_REST = (
    *("transformer", "area", "two-terminal DC", "VSC DC line", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device"),
    *("induction machine", "substation"),
)
_SWITCHES = "system switching device"
_READ = (*_FIRST, _SWITCHES, "transformer", "two-terminal DC", "VSC DC line")
_END = re.compile(r"\s*0\s*(/.*)?")
_NET_LOADS = "An interruptible load counts in full. A load's distributed generation, if it is on, never fails."
_SWITCH_RATING, _SWITCH_STATUS = 4, 16
_WINDING_OUT = {"2": 1, "3": 2, "4": 0}  # a three-winding transformer's status, and the winding that it takes out


def _sections(text: str) -> dict[str, list[list[str]]]:
    """Each section's lines, as fields."""
    lines = [line for line in text.split("\n") if not line.startswith("@!")]
    try:
        version = int(float(re.split(r"[,/\s]+", lines[0].strip())[2]))
    except (IndexError, ValueError):
        version = 0
    if version not in _VERSIONS:
        raise InputError("the first line does not name a version from 32 to 35. Is this a RAW file?", place="line 1")
    body = [line for line in lines[3:] if line.strip()]
    has_settings = version >= 34 and bool(body) and (bool(_END.fullmatch(body[0])) or body[0].lstrip()[0].isalpha())
    names = list(["system-wide"] * has_settings + [*_FIRST] + [_SWITCHES] * (version >= 34) + [*_REST])
    sections: dict[str, list[list[str]]] = defaultdict(list)
    name = names[0]
    for line in body:
        if line.strip() == "Q":
            break
        if _END.fullmatch(line):
            # Writers leave out sections, and then say in the comment which one begins.
            begins = re.search(r"BEGIN (.{4,9})", line.upper())
            later = names[names.index(name) + 1 :] if name in names else []
            named = (each for each in later if begins and f"{each.upper()} DATA".startswith(begins[1]))
            name = next(named, later[0] if later else "further")
        else:
            fields = next(csv.reader([line], quotechar="'", skipinitialspace=True)) if "," in line else line.split()
            sections[name].append([field.partition("/")[0].strip() for field in fields])
    else:
        if name in (*_FIRST, "transformer"):
            raise InputError(f"the file ends in its {name} data. Is it cut short?")
    return sections


def _parse(text: str) -> Any:
    powerio = require("powerio", "psse", "reading a PSS/E file")
    with tempfile.TemporaryDirectory() as folder:  # a copy in UTF-8, whatever the file was saved as
        (copy := Path(folder, "case.raw")).write_text(text, encoding="utf-8")
        try:
            return powerio.parse(str(copy))
        except powerio.PowerIOError as error:
            raise InputError(f"this is not a readable RAW file: {str(error).replace(str(copy), 'the file')}") from None


class _Layout:
    """What is in service in a case, before any outage data."""

    def __init__(self, text: str, path: Path, reading: Reading) -> None:
        self.sections = sections = _sections(text)
        refuse_oversize(len(sections["bus"]), len(sections["generator"]) + len(sections["branch"]))
        reading.inventory.holds(path.name, [f"{name} data" for name, rows in sections.items() if rows], PSSE)
        reading.inventory.uses(path.name, *(f"{name} data" for name in _READ))
        module = _parse(text)
        self.case, self.notes = module.value, reading.notes
        self.notes += dict.fromkeys(
            _NET_LOADS if "interruptible" in each.message else each.message
            for each in module.diagnostics
            if "SECTION_UNSUPPORTED" not in each.code
            and "info" not in str(each.severity)
            and "note" not in str(each.severity)
        )
        self.buses = {str(bus["id"]): bus for bus in self.case.buses if bus["kind"] != "ISOLATED"}
        if isolated := len(self.case.buses) - len(self.buses):
            self.notes.append(f"{isolated:,} of the buses are marked isolated and are left out, with what is on them.")
        self.sizes = {
            "gen": len(self.case.generators),
            "branch": len(self.case.branches),
            "dcline": len(self.case.hvdc),
        }
        self.parts: list[Part] = []
        shifts = [line["shift"] for line in self.case.branches if line["in_service"]]
        shifts += [winding["shift"] for each in self.case.transformers_3w for winding in each["windings"]]
        reading.note_phase_shifters(sum(map(bool, shifts)))
        if reading.is_dc and sections["impedance correction"]:
            self.notes.append("The transformers' impedance corrections are not applied.")
        try:
            self.nodes = self.read_buses()
            self.read_parts()
        except (ValueError, IndexError, OverflowError) as error:
            raise error if isinstance(error, InputError) else InputError(f"a record cannot be read: {error}.") from None

    def live(self, records: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [record for record in records if record["in_service"] and str(record["bus"]) in self.buses]

    def read_buses(self) -> dict[str, Node]:
        loads = defaultdict[str, float](float)
        for load in self.live(self.case.loads):
            loads[str(load["bus"])] += load["p"]
        self.notes += left_out(
            "The shunts' loads at nominal voltage", sum(shunt["g"] for shunt in self.live(self.case.shunts))
        )
        names = {row[0]: row[1] for row in self.sections["bus"] if len(row) > 1}
        return {
            name: Node(
                name,
                demand=from_float(max(loads[name], 0)),
                supply=from_float(max(-loads[name], 0)),
                name=names.get(name, "").strip("'") or None,
                area=bus["area"],
            )
            for name, bus in self.buses.items()
        }

    def add(
        self, matrix: str, row: int, in_service: bool, ends: tuple[object, ...], capacity: float, **more: Any
    ) -> None:
        names = tuple(map(str, ends))
        if in_service and all(name in self.nodes for name in names) and len(set(names)) == len(names):
            self.parts.append(Part(matrix, row, names, from_float(capacity), **more))

    def read_parts(self) -> None:
        for row, unit in enumerate(self.case.generators, 1):
            self.add("gen", row, unit["in_service"] and unit["pmax"] >= 0, (unit["bus"],), unit["pmax"])
        units = self.live(self.case.generators)
        self.notes += left_out(
            "Generators with a negative PT, such as pumps,", -sum(min(unit["pmax"], 0) for unit in units)
        )
        if unlimited := sum(unit["pmax"] == 9999 for unit in units):
            self.notes.append(
                f"{unlimited:,} of the generators have PSS/E's default PT of 9999 MW, which is taken as given."
            )
        for row, line in enumerate(self.case.branches, 1):
            ends, reactance = (line["from_id"], line["to_id"]), line["x"] * (line["tap"] or 1)
            self.add("branch", row, line["in_service"], ends, line["rate_a"] or math.inf, reactance=reactance)
        for row, fields in enumerate(self.sections[_SWITCHES], 1):
            is_closed = len(fields) <= _SWITCH_STATUS or bool(float(fields[_SWITCH_STATUS]))
            rating = float(fields[_SWITCH_RATING]) if len(fields) > _SWITCH_RATING else 0
            ends, reactance = (abs(int(fields[0])), abs(int(fields[1]))), float("".join(fields[3:4]) or 0)
            self.add("switch", row, is_closed, ends, rating or math.inf, is_firm=True, reactance=reactance)
        self.read_three_windings()
        lines = [line for line in self.case.hvdc if "psse_dc_rdc" in line["extras"] or not self.sections["VSC DC line"]]
        for row, line in enumerate(lines, 1):
            self.add("dcline", row, line["in_service"], (line["from"], line["to"]), line["pmax"], reverse=0)
        self.notes += ["A two-terminal DC line carries at most its scheduled power, without losses."] * bool(lines)
        records = self.sections["VSC DC line"]
        for row, (line, *converters) in enumerate(
            zip(records[::3], records[1::3], records[2::3], strict=True), len(lines) + 1
        ):
            rating = min(float(fields[8]) or math.inf for fields in converters)
            is_on = bool(float(line[1])) and all(float(fields[1]) for fields in converters)
            self.add("dcline", row, is_on, tuple(int(fields[0]) for fields in converters), rating)
        self.notes += ["A VSC line carries up to its converters' SMAX either way, without losses."] * bool(records)

    def read_three_windings(self) -> None:
        """Each is a junction with a branch for each winding."""
        records, statuses, place = self.sections["transformer"], [], 0
        while place < len(records):
            has_three = bool(float(records[place][2] or 0))
            statuses += [records[place][11] if len(records[place]) > 11 else "1"] * has_three
            place += 4 + has_three
        for number, (transformer, status) in enumerate(zip(self.case.transformers_3w, statuses, strict=True), 1):
            star = f"star {number}"
            self.nodes[star] = Node(star)
            for side, winding in enumerate(transformer["windings"]):
                is_on = status != "0" and _WINDING_OUT.get(status) != side
                reactance = star_reactances([pair["x"] for pair in transformer["z"]])[side] * (winding["tap"] or 1)
                self.add(
                    "winding", number, is_on, (winding["bus"], star), winding["rate_a"] or math.inf, reactance=reactance
                )


def read_network(path: Path, reading: Reading) -> Source:
    def read() -> _Layout:
        return _Layout(read_text(path, _MOST_BYTES, reading.notes, reading.encoding), path, reading)

    layout = reading.cached((path, reading.encoding, reading.is_dc), read)
    return Source(assemble(layout.nodes, layout.parts, layout.sizes, reading))
