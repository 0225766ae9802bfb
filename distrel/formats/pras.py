"""PRAS system files, after its SystemModel HDF5 specification (versions 0.5 to 0.8)."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.errors import InputError, quoted
from ..model.network import Line, Network, Node, Unit, refuse_oversize
from ..model.profile import MAX_STEPS, MAX_VALUES
from .harmless import PRAS
from .inventory import Inventory
from .source import Reading, SeriesBook, Source
from .text import MEGABYTE, check_file, require

_HOURS = {"sec": Fraction(1, 3600), "min": Fraction(1, 60), "h": Fraction(1), "d": Fraction(24)}
_STORAGE = ("storages", "generatorstorages", "demandresponses")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _File:
    def __init__(self, file: Any, inventory: Inventory) -> None:
        self.file, self.book, self.inventory = file, SeriesBook(), inventory
        self.steps = int(self.attribute("timestep_count"))
        if not 0 < self.steps <= MAX_STEPS:
            raise InputError(f"the file has {self.steps:,} steps; the limit is {MAX_STEPS:,}.")

    def attribute(self, name: str) -> str:
        if name not in self.file.attrs:
            raise InputError(f"the attribute {name} is missing. Is this a PRAS file?")
        return _text(self.file.attrs[name])

    def dataset(self, name: str) -> NDArray[Any]:
        if name not in self.file:
            raise InputError("this dataset is missing.", place=name)
        dataset = self.file[name]
        self.inventory.uses("the PRAS file", name)
        if dataset.size > MAX_VALUES or dataset.nbytes > 8 * MAX_VALUES or dataset.external or dataset.is_virtual:
            raise InputError(f"a dataset must lie in the file and have at most {MAX_VALUES:,} values.", place=name)
        return dataset[...]

    def core(self, group: str, *fields: str) -> list[list[str]]:
        rows: Any = self.dataset(f"{group}/_core") if group in self.file else []
        if len(rows) and group not in _STORAGE:
            self.inventory.holds(f"the PRAS file's {group}", set(rows.dtype.names) - set(fields), PRAS.get(group, ""))
        return [[_text(row[field]) for field in fields] for row in rows]

    def columns(self, group: str, name: str, count: int) -> NDArray[Any]:
        if not count:
            return np.zeros((0, self.steps))
        values = self.dataset(f"{group}/{name}")
        if values.shape != (self.steps, count) or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                f"expected {self.steps} by {count} numbers, none of them negative.", place=f"{group}/{name}"
            )
        return values.T

    def outage_rates(self, group: str, names: list[list[str]]) -> list[float]:
        """The steady state of each two-state chain."""
        failing, mending = (self.columns(group, f"{kind}probability", len(names)) for kind in ("failure", "repair"))
        rates = failing / np.maximum(failing + mending, 1e-300)
        for name, row in zip(names, rates, strict=True):
            if not np.allclose(row, row[0], rtol=1e-9, atol=0):
                raise InputError(
                    f"the outage probability of {quoted(name[0])} changes over time, which distrel does not model.",
                    place=group,
                )
        return rates[:, 0].tolist()

    def line(self, name: str, start: str, end: str, forward: NDArray[Any], backward: NDArray[Any], rate: float) -> Line:
        capacity, profile = self.book.add(f"forward:{name}", forward.tolist())
        if np.array_equal(forward, backward):
            return Line(start, end, capacity, rate, id=name, profile=profile)
        reverse, reverse_profile = self.book.add(f"backward:{name}", backward.tolist())
        return Line(
            start,
            end,
            capacity,
            rate,
            id=name,
            profile=profile,
            reverse_capacity=reverse,
            reverse_profile=reverse_profile,
        )

    def links(self) -> list[Line]:
        """An interface whose limit can bind becomes a junction between its first region and its lines."""
        lines, interfaces = (
            self.core("lines", "name", "region_from", "region_to"),
            self.core("interfaces", "region_from", "region_to"),
        )
        limits = np.array(
            [self.columns("lines", f"{way}capacity", len(lines)) for way in ("forward", "backward")], np.int64
        )
        totals = np.array(
            [self.columns("interfaces", f"{way}capacity", len(interfaces)) for way in ("forward", "backward")], np.int64
        )
        links, ends = [], [line[1:] for line in lines]
        for number, (first, second) in enumerate(interfaces):
            inside = [index for index, line in enumerate(lines) if {*line[1:]} == {first, second}]
            together = sum(limits[:: 1 if lines[index][1] == first else -1, index] for index in inside)
            if (together > totals[:, number]).any():
                junction = f"{first}-{second} interface"
                links.append(self.line(junction, first, junction, totals[0, number], totals[1, number], 0.0))
                for index in inside:
                    ends[index][ends[index].index(first)] = junction
        rates = self.outage_rates("lines", lines)
        return links + [
            self.line(line[0], ends[i][0], ends[i][1], limits[0, i], limits[1, i], rates[i])
            for i, line in enumerate(lines)
        ]

    def nodes(self) -> list[Node]:
        regions, generators = self.core("regions", "name"), self.core("generators", "name", "region")
        units: dict[str, list[Unit]] = {name: [] for (name,) in regions}
        capacities = self.columns("generators", "capacity", len(generators))
        for (name, region), values, rate in zip(
            generators, capacities, self.outage_rates("generators", generators), strict=True
        ):
            if region not in units:
                raise InputError(f"{quoted(name)} is in the unknown region {quoted(region)}.", place="generators")
            capacity, profile = self.book.add(f"unit:{name}", values.tolist())
            units[region].append(Unit(capacity, rate, id=name, profile=profile))
        nodes = []
        for (name,), values in zip(regions, self.columns("regions", "load", len(regions)), strict=True):
            demand, profile = self.book.add(f"bus:{name}", values.tolist())
            nodes.append(Node(name, demand=demand, units=units[name], profile=profile))
        return nodes

    def count(self) -> None:
        """Take stock of the file before anything is read from it."""
        groups = {name: group for name, group in self.file.items() if name not in _STORAGE}
        held = [
            f"{name}/{each}"
            for name, group in groups.items()
            if hasattr(group, "items")
            for each, data in group.items()
            if getattr(data, "size", 1)
        ]
        self.inventory.holds(
            "the PRAS file", [*held, *(name for name, group in groups.items() if not hasattr(group, "items"))]
        )
        sizes = [len(self.file.get(f"{group}/_core", ())) for group in ("regions", "generators", "lines")]
        refuse_oversize(sizes[0], sizes[1] + sizes[2])

    def source(self) -> Source:
        version = self.attribute("pras_dataversion")
        if not re.fullmatch(r"v0\.[5-8]\.\d+.*", version):
            raise InputError(f"the format {quoted(version)} is not one of 0.5 to 0.8.")
        self.count()
        network = Network(self.nodes(), self.links())
        hours = int(self.attribute("timestep_length")) * _HOURS[self.attribute("timestep_unit")]
        start = datetime.fromisoformat(self.attribute("start_timestamp"))
        labels = (
            (start + timedelta(seconds=math.floor(3600 * hours * step))).isoformat() for step in range(self.steps)
        )
        storage = tuple(name for group in _STORAGE for (name,) in self.core(group, "name"))
        return Source(network, self.book.profile(self.steps, hours, labels), self.attribute("power_unit"), storage)


def read_network(path: Path, reading: Reading) -> Source:
    h5py = require("h5py", "pras", "reading a PRAS file")
    check_file(path, 2048 * MEGABYTE)
    try:
        with h5py.File(path, "r") as file:
            return _File(file, reading.inventory).source()
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not a readable PRAS file: {error}") from None
