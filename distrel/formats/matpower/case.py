"""MATPOWER cases, as .m or .mat, after its `caseformat`. DC grids follow PGLib's HVDC cases."""

from __future__ import annotations

import itertools
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ...model.fields import as_id, edited
from ...model.network import MAX_NODES, Node, refuse_oversize
from ...model.phrases import plain
from ...model.quantity import Distribution
from ...model.storage import Store
from ..harmless import MATPOWER
from ..power_flow import Part, assemble, emergency_rating, left_out, shifter
from ..source import Reading, Source, from_float
from ..text import MEGABYTE, read_bytes, read_text, require
from .statements import CaseFields, read_case

_MOST_BYTES = 200 * MEGABYTE
_ISOLATED = 4
_JUNCTION = Node("any")
_LOSSES = slice(15, 17)  # of a DC line: a constant, and a share of its flow
_ANGLES = slice(11, 13)  # of a branch: the least and the most, in degrees
_RATE_B = 6  # of a branch, counted from 0
_ELECTRICAL = [3, 8, 9]  # of a branch, counted from 0: x, the tap ratio and the phase shift
_COLUMNS = {  # the columns that are read, counted from 1
    "bus": {"bus number": 1, "type": 2, "Pd": 3, "area": 7, "Gs": 5},
    "gen": {"bus": 1, "status": 8, "Pmax": 9, "Pmin": 10},
    "switch": {"from bus": 1, "to bus": 2, "state": 5, "rating": 6, "status": 7},  # these two as PowerModels has them
    "storage": {"bus": 1, "status": 17, "energy": 4, "energy_rating": 5, "rating to charge": 6}
    | {"rating to discharge": 7, "rating": 10, "charge_efficiency": 8, "discharge_efficiency": 9},
    "branch": {"from bus": 1, "to bus": 2, "status": 11, "rateA": 6},
    "dcline": {"from bus": 1, "to bus": 2, "status": 3, "Pmin": 10, "Pmax": 11},
    **dict.fromkeys(("busdc", "dcbus"), {"bus number": 1, "Pdc": 3}),
    **dict.fromkeys(("convdc", "dcconv"), {"DC bus": 1, "AC bus": 2, "status": 22, "Pacmax": 31, "Pacmin": 32}),
    **dict.fromkeys(("branchdc", "dcbranch"), {"from bus": 1, "to bus": 2, "status": 9, "rateA": 6}),
}
_MATRICES = (*_COLUMNS, "baseMVA")


def _refuse_bomb(data: bytes) -> None:
    """Inflate a .mat file's compressed variables in pieces, only to see how large they are."""
    position, total = 128, 0
    header = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    while position + 8 <= len(data):
        kind, size = header.unpack_from(data, position)
        packed, inflater = data[position + 8 : position + 8 + size] * (kind == 15), zlib.decompressobj()
        while packed and not inflater.eof:
            total += len(inflater.decompress(packed, MEGABYTE))
            packed = inflater.unconsumed_tail
            if total > _MOST_BYTES:
                raise InputError(f"the file unpacks to more than {_MOST_BYTES // MEGABYTE} MB.")
        position += 8 + size


def _refuse_too_many_buses(text: str) -> None:
    """Before the matrix is worked out, which would take long."""
    if opening := re.search(r"^[ \t]*\w+\.bus\s*=\s*\[", text[:MEGABYTE], re.MULTILINE):
        rows = re.compile(r"(?<!\.\.\.)[\n;][ \t]*\d").finditer(text, opening.end(), text.find("]", opening.end()))
        if any(itertools.islice(rows, MAX_NODES, None)):
            raise InputError(f"the case has more buses than the limit, which is {MAX_NODES:,}.")


def _read_mat(path: Path) -> CaseFields:
    loader = require("scipy.io", "mat", "reading a .mat file")
    data = read_bytes(path, _MOST_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is a version 7.3 file. Save it again from MATLAB with the option -v7.")
    try:
        _refuse_bomb(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loader.loadmat(path, simplify_cells=True)
        cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
        if len(cases) > 1 and "mpc" not in cases:
            raise InputError(f"the file has several cases ({', '.join(cases)}), and none is called mpc.")
        fields = cases.get("mpc") or next(iter(cases.values()), variables)
        case = CaseFields(
            {name: np.atleast_2d(np.asarray(fields[name], float)) for name in _MATRICES if name in fields}
        )
        case.held = [name for name, value in fields.items() if not name.startswith("__") and np.size(value)]
        case.held += [name for name, other in cases.items() if other is not fields]
        if "bus_name" in fields:
            case.texts["bus_name"] = [[str(name)] for name in np.atleast_1d(fields["bus_name"])]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this is not a readable .mat file of a case ({type(error).__name__}).") from None
    return case


class _Layout:
    """What is in service in a case, before any outage data."""

    def __init__(self, case: CaseFields, reading: Reading) -> None:
        self.case, self.reading, self.at, notes = case, reading, ("", 0), reading.notes
        self.nodes: dict[str, Node] = {}
        self.isolated: set[str] = set()
        self.parts: list[Part] = []
        self.angle_limits, self.widened, self.has_angles = 0, 0, False
        self.negative, self.shunts, self.losses, self.dispatchable = 0, 0.0, 0.0, 0.0
        for name in ("bus", "gen", "branch"):
            if name not in case.matrices:
                raise InputError(f"the case has no `{name}` matrix. Is this a MATPOWER case?")
        refuse_oversize(len(case.matrices["bus"]), len(case.matrices["gen"]) + len(case.matrices["branch"]))
        try:
            self.read_buses()
            self.read_parts()
            self.ignored = self.read_storage(reading.ignore_storage)
        except InputError as error:
            (name, row), lines = self.at, case.lines.get(self.at[0])
            error.place = error.place or (f"line {lines[row - 1]}, " if lines else "") + f"`{name}` row {row}"
            raise
        if self.angle_limits:
            notes.append(
                f"{self.angle_limits:,} of the branches reach their angle limit before their rating, and stop there."
            )
        if self.widened:
            notes.append(f"The angle limits of {self.widened:,} of the branches are widened to allow an angle of 0.")
        if self.isolated:
            notes.append(
                f"{len(self.isolated):,} of the buses are marked isolated and are left out, with what is on them."
            )
        if self.negative:
            notes.append(f"{self.negative:,} of the generators have a negative Pmax and are left out.")
        if self.dispatchable:
            notes.append(
                f"Dispatchable loads (Pmax 0, Pmin below 0) count as demand: {plain(self.dispatchable, 'MW', 6)}."
            )
        notes += left_out("The shunts' loads (Gs) at nominal voltage", self.shunts)
        notes += left_out("The DC lines' losses at full flow", self.losses)
        if any(part.matrix == "converter" for part in self.parts):
            notes.append("The converters' losses are left out.")

    def rows(self, *names: str) -> Iterator[tuple[int, list[float]]]:
        for name in names:
            matrix, columns = self.case.matrices.get(name), _COLUMNS[name]
            if matrix is None or not matrix.size:
                continue
            if matrix.ndim != 2 or matrix.shape[1] < max(columns.values()):
                raise InputError(f"the matrix needs at least {max(columns.values())} columns.", place=f"`{name}`")
            read = matrix[:, [n - 1 for n in columns.values()]].astype(float)
            is_finite = np.isfinite(read).all()
            for row, values in enumerate(read.tolist(), 1):
                self.at = name, row
                for label, value in () if is_finite else zip(columns, values, strict=True):
                    if math.isnan(value) or (math.isinf(value) and not label.startswith(("Pm", "Pac", "rat"))):
                        raise InputError(f"{label} is {value}.")
                yield row, values

    def add_bus(
        self, bus: str, load: float, isolated: bool = False, name: str | None = None, area: str | None = None
    ) -> None:
        if bus in self.nodes or bus in self.isolated:
            raise InputError(f"bus {bus} is listed twice.")
        if isolated:
            self.isolated.add(bus)
        else:
            size = Distribution.of(from_float(abs(load)))
            self.nodes[bus] = edited(
                _JUNCTION, id=bus, name=name and as_id(name), area=area, **{"demand" if load > 0 else "supply": size}
            )

    def read_buses(self) -> None:
        names = self.case.texts.get("bus_name", [])
        names = [[name] for name in names[0]] if len(names) == 1 else names
        if len(names) != len(self.case.matrices["bus"]):
            names = []
        for row, (bus, kind, load, area, shunt) in self.rows("bus"):
            self.shunts += 0 if kind == _ISOLATED else shunt
            name = names[row - 1][0].strip() if names else ""
            self.add_bus(f"{bus:.15g}", load, kind == _ISOLATED, name=name or None, area=f"{area:.15g}")
        for _, (bus, load) in self.rows("busdc", "dcbus"):
            self.add_bus(f"DC{bus:.15g}", load)

    def add(
        self, matrix: str, row: int, status: float, ends: tuple[str, ...], capacity: float, reverse: float | None = None
    ) -> None:
        for bus in ends:
            if bus not in self.nodes and bus not in self.isolated:
                raise InputError(f"there is no bus {bus}.")
        if status > 0 and self.isolated.isdisjoint(ends) and len(set(ends)) == len(ends):
            if capacity < 0:
                raise InputError(f"the rating {capacity:g} is negative.")
            back = None if reverse is None or reverse == capacity else from_float(reverse)
            self.parts.append(Part(matrix, row, ends, from_float(capacity), back, matrix == "switch"))
            if matrix == "branch":
                x, ratio, shift = self.electrical[row - 1]
                self.parts[-1].reactance = self.reading.reactance(lambda: x * (ratio or 1))
                if self.reading.in_emergency:
                    self.parts[-1].emergency = emergency_rating(
                        self.case.matrices["branch"][row - 1, _RATE_B], self.reading
                    )
                if self.reading.is_dc:
                    self.read_angles(self.parts[-1], shift, self.case.matrices["branch"][row - 1, _ANGLES].tolist())
            elif matrix == "switch":
                self.parts[-1].reactance = 0.0

    def read_angles(self, branch: Part, shift: float, limits: list[float]) -> None:
        """Limits that are both 0, or a full turn, are none."""
        angles = shifter(shift) if shift else {}
        if len(limits) == 2 and any(limits) and not any(map(math.isnan, limits)) and branch.reactance:
            least, most = max(min(limits[0], 0.0), -360.0), min(max(limits[1], 0.0), 360.0)
            self.widened += limits[0] > 0 or limits[1] < 0
            if 0 < most - least < 720:
                angles["angle_limits"] = least, most
                flow = self.base_mva * math.radians(min(-least, most)) / abs(branch.reactance)
                self.angle_limits += flow < branch.capacity
        branch.angles, self.has_angles = angles, self.has_angles or bool(angles)

    @cached_property
    def base_mva(self) -> float:
        base = self.case.matrices.get("baseMVA")
        if base is None or base.size != 1 or not 0 < base.item() < math.inf:
            raise InputError("the angles need a `baseMVA` above 0.")
        return base.item()

    @cached_property
    def electrical(self) -> list[list[float]]:
        return self.case.matrices["branch"][:, _ELECTRICAL].tolist()

    def read_storage(self, is_ignored: bool) -> tuple[str, ...]:
        """Returns the names of what was left out."""
        ignored = []
        for row, (bus, status, held, energy, charge, discharge, rating, *efficiency) in self.rows("storage"):
            if status > 0 and is_ignored:
                ignored.append(f"storage {row}")
            elif status > 0 and f"{bus:.15g}" not in self.isolated:
                if not (node := self.nodes.get(f"{bus:.15g}")):
                    raise InputError(f"there is no bus {bus:.15g}.")
                store = Store(
                    from_float(min(discharge, rating or math.inf)),
                    from_float(energy),
                    charge_power=from_float(min(charge, rating or math.inf)),
                    charge_efficiency=efficiency[0],
                    discharge_efficiency=efficiency[1],
                    initial=energy and held / energy,
                    id=f"storage {row}",
                )
                self.nodes[node.id] = replace(node, storage=(*node.storage, store))
        return tuple(ignored)

    def read_parts(self) -> None:
        for row, (bus, status, most, least) in self.rows("gen"):
            if status > 0 and most == 0 and -math.inf < least < 0 and (node := self.nodes.get(f"{bus:.15g}")):
                self.nodes[node.id] = replace(node, demand=Distribution.of(node.demand.top + from_float(-least)))
                self.dispatchable -= least
                continue
            self.negative += status > 0 and most < 0
            self.add("gen", row, status * (most >= 0), (f"{bus:.15g}",), most)
        for row, (start, end, status, rating) in self.rows("branch"):
            self.add("branch", row, status, (f"{start:.15g}", f"{end:.15g}"), rating or math.inf)
        for row, (start, end, status, least, most) in self.rows("dcline"):
            self.add("dcline", row, status, (f"{start:.15g}", f"{end:.15g}"), max(most, 0), max(-least, 0))
            losses = self.case.matrices["dcline"][row - 1, _LOSSES].tolist()
            if status > 0 and len(losses) == 2:
                self.losses += losses[0] + (losses[1] and losses[1] * max(most, -least))
        for row, (start, end, state, rating, status) in self.rows("switch"):
            self.add("switch", row, status if state > 0 else 0, (f"{start:.15g}", f"{end:.15g}"), rating or math.inf)
        for row, (dc, ac, status, most, least) in self.rows("convdc", "dcconv"):
            self.add("converter", row, status, (f"{ac:.15g}", f"DC{dc:.15g}"), max(most, 0), max(-least, 0))
        for row, (start, end, status, rating) in self.rows("branchdc", "dcbranch"):
            self.add("dcbranch", row, status, (f"DC{start:.15g}", f"DC{end:.15g}"), rating or math.inf)


def read_network(path: Path, reading: Reading) -> Source:
    def read() -> _Layout:
        if path.suffix.lower() == ".mat":
            case = _read_mat(path)
        else:
            text = read_text(path, _MOST_BYTES, reading.notes, reading.encoding)
            _refuse_too_many_buses(text)
            case = read_case(text, _MATRICES, ["bus_name"])
        reading.inventory.holds(path.name, case.held, MATPOWER)
        reading.inventory.uses(path.name, *_COLUMNS)
        return _Layout(case, reading)

    layout = reading.cached((path, reading.encoding, reading.ignore_storage, reading.is_dc, reading.in_emergency), read)
    sizes = {name: len(matrix) for name, matrix in layout.case.matrices.items()}
    source = Source(assemble(layout.nodes, layout.parts, sizes, reading), storage=layout.ignored)
    has_base = layout.has_angles or (reading.is_dc and "baseMVA" in layout.case.matrices)
    return replace(source, base_mva=layout.base_mva) if has_base else source
