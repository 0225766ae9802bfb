"""PRAS system files, after its SystemModel HDF5 specification (versions 0.5 to 0.8)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.errors import InputError, located, quoted
from ..model.network import Line, Network, Node, Unit, refuse_oversize
from ..model.profile import MAX_STEPS, MAX_VALUES, Series
from ..model.response import DemandResponse
from ..model.storage import Store
from .harmless import PRAS
from .source import Reading, SeriesBook, Source
from .text import MEGABYTE, check_file, require

_HOURS = {"sec": Fraction(1, 3600), "min": Fraction(1, 60), "h": Fraction(1), "d": Fraction(24), "y": Fraction(8760)}
_PREFIXES = {"k": Fraction(1), "M": Fraction(10**3), "G": Fraction(10**6), "T": Fraction(10**9)}
_EITHER = {"power": "dischargecapacity", "energy": "energycapacity", "self_discharge": "carryoverefficiency"}
_EITHER |= {"charge_efficiency": "chargeefficiency", "discharge_efficiency": "dischargeefficiency"}
_STORES = {
    "storages": _EITHER | {"charge_power": "chargecapacity"},
    "generatorstorages": _EITHER
    | {"inflow": "inflow", "inflow_efficiency": "chargeefficiency", "fill_power": "chargecapacity"}
    | {"output": "gridinjectioncapacity", "charge_power": "gridwithdrawalcapacity"},
}
"""The dataset behind each field of a store."""
_RESPONSES = "demandresponses"
_RESPONSE = {"power": "borrowcapacity", "payback_power": "paybackcapacity", "energy": "energycapacity"}
_RESPONSE |= {"borrow_efficiency": "borrowefficiency", "payback_efficiency": "paybackefficiency"}
_RESPONSE |= {"payback_hours": "allowablepaybackperiod"}
_RATE_STEPS = 10**15  # a float's digits
_NEVER_CHANGES = "A part whose failure and repair probabilities are both 0 never fails here. In PRAS it is always out."
_VALUES_AT_ONCE, _MOST_NAMES, _MOST_UNPACKED = 2**22, 400 * MEGABYTE, 2**16 * MEGABYTE


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _repeats_first_chunks(dataset: Any, start: int, rows: int) -> bool:
    """Whether these rows are stored as the same bytes as the first ones, which spares unpacking them."""
    if not dataset.chunks or dataset.chunks[0] > start:
        return False
    (height, width), end = dataset.chunks, min(start + rows, dataset.shape[0])
    try:
        for column in range(0, dataset.shape[1], width):
            first = dataset.id.read_direct_chunk((0, column))
            if any(
                dataset.id.read_direct_chunk((row, column)) != first
                for row in range(start - start % height, end, height)
            ):
                return False
    except (OSError, RuntimeError, ValueError):  # a chunk that was never written
        return False
    return True


class _File:
    def __init__(self, file: Any, reading: Reading) -> None:
        self.file, self.book, self.reading, self.inventory = file, SeriesBook(), reading, reading.inventory
        self.modelled = [] if reading.ignore_storage else [*_STORES]
        self.left_out = [*_STORES, _RESPONSES] if reading.ignore_storage else []
        self.remarks: set[str] = set()
        self.values = 0  # of the columns that change over time
        self.steps = int(self.attribute("timestep_count"))
        if not 0 < self.steps <= MAX_STEPS:
            raise InputError(f"the file has {self.steps:,} steps; the limit is {MAX_STEPS:,}.")
        self.hours = int(self.attribute("timestep_length")) * _HOURS[self.attribute("timestep_unit")]
        if self.hours <= 0:
            raise InputError("the attribute timestep_length must be more than 0.")

    def attribute(self, name: str) -> str:
        if name not in self.file.attrs:
            raise InputError(f"the attribute {name} is missing. Is this a PRAS file?")
        return _text(self.file.attrs[name])

    def dataset(self, name: str) -> Any:
        if name not in self.file:
            raise InputError("this dataset is missing.", place=name)
        dataset = self.file[name]
        self.inventory.uses("the PRAS file", name)
        if dataset.external or dataset.is_virtual:
            raise InputError("a dataset must lie in the file.", place=name)
        if dataset.nbytes > (_MOST_NAMES if name.endswith("_core") else _MOST_UNPACKED):
            raise InputError(
                f"the dataset unpacks to {dataset.nbytes // MEGABYTE:,} MB, which is too much.", place=name
            )
        return dataset

    def core(self, group: str, *fields: str) -> list[list[str]]:
        rows: Any = self.dataset(f"{group}/_core")[...] if group in self.file else []
        if len(rows) and group not in self.left_out:
            self.inventory.holds(f"the PRAS file's {group}", set(rows.dtype.names) - set(fields), PRAS.get(group, ""))
        return [[_text(row[field]) for field in fields] for row in rows]

    def columns(self, group: str, name: str, count: int, least: float = 0) -> list[NDArray[Any]]:
        """Each one's values by step, or its single value if that never changes. Most do not, and so take no room."""
        if not count:
            return []
        dataset, place = self.dataset(f"{group}/{name}"), f"{group}/{name}"
        wrong = InputError(
            f"expected {self.steps} by {count} numbers, none of them {'negative' if not least else f'below {least}'}.",
            place=place,
        )
        if dataset.shape != (self.steps, count):
            raise wrong
        first, varying = dataset[0], dict[int, NDArray[Any]]()
        rows = max(_VALUES_AT_ONCE // count, 1)
        for start in range(0, self.steps, rows):
            if start and not varying and _repeats_first_chunks(dataset, start, rows):
                continue
            block = dataset[start : start + rows]
            if not least <= block.min() <= block.max() < np.inf:
                raise wrong
            for column in np.flatnonzero((block != first).any(axis=0)).tolist():
                if column not in varying:
                    self.values += self.steps
                    if self.values > MAX_VALUES:
                        raise InputError(
                            f"the values that change over time pass the limit of {MAX_VALUES:,}.", place=place
                        )
                    varying[column] = np.full(self.steps, first[column])
                varying[column][start : start + rows] = block[:, column]
        return [varying.get(column, first[column : column + 1]) for column in range(count)]

    def limits(self, group: str, count: int) -> list[NDArray[Any]]:
        """For each line or interface, [2 ways, steps or 1]."""
        ways = (self.columns(group, f"{way}capacity", count) for way in ("forward", "backward"))
        return [np.array(np.broadcast_arrays(*pair), np.int64) for pair in zip(*ways, strict=True)]

    def _shares(self, name: str, values: NDArray[Any]) -> str:
        """Keep a series of values as shares of their highest."""
        counts = np.rint(np.broadcast_to(values, self.steps) / (values.max() or 1) * _RATE_STEPS)
        self.book.series[name] = Series(counts, Fraction(1, _RATE_STEPS))
        return name

    def _chain(self, name: str, fails: NDArray[Any], mends: NDArray[Any]) -> dict[str, Any]:
        """The keys of a part that fails and is repaired with exactly these probabilities."""
        if max(fails.max(), mends.max()) > 1:
            raise InputError("a failure or repair probability is above 1.", place=name)
        if not fails.any():
            if not mends.any():
                self.remarks.add(_NEVER_CHANGES)
            return {}
        quickest = mends.max() or 1.0
        rates = fails / (fails + quickest)
        keys: dict[str, Any] = {"outage_rate": float(rates.max()), "repair_hours": float(self.hours / quickest)}
        if len(fails) == len(mends) == 1:
            if not mends[0]:
                return {"outage_rate": 1.0}
            return keys | {"outage_lag": bool(fails[0] + mends[0] > 1)}
        keys |= {"outage_lag": True, "outage_profile": self._shares(f"outage:{name}", rates)}
        if mends.min() < quickest:
            keys["repair_profile"] = self._shares(f"repair:{name}", mends)
        return keys

    def outages(self, group: str, names: list[list[str]]) -> list[dict[str, Any]]:
        """Each one's keys. Parts with the same probabilities share their series."""
        failing, mending = (self.columns(group, f"{kind}probability", len(names)) for kind in ("failure", "repair"))
        found, kinds = [], dict[tuple[bytes, bytes], dict[str, Any]]()
        for (name, *_), fails, mends in zip(names, failing, mending, strict=True):
            if (kind := (fails.tobytes(), mends.tobytes())) not in kinds:
                kinds[kind] = self._chain(f"{group}:{name}", fails.astype(float), mends.astype(float))
            found.append(kinds[kind])
        return found

    def line(self, name: str, ends: list[str], limits: NDArray[Any], outages: dict[str, Any]) -> Line:
        capacity, profile = self.book.add(f"forward:{name}", limits[0].tolist())
        if not np.array_equal(*limits):
            reverse, reverse_profile = self.book.add(f"backward:{name}", limits[1].tolist())
            outages = outages | {"reverse_capacity": reverse, "reverse_profile": reverse_profile}
        return Line(ends[0], ends[1], capacity, id=name, profile=profile, **outages)

    def stores(self, group: str) -> Iterator[tuple[str, Store]]:
        """Each with its region."""
        names = self.core(group, "name", "region")
        columns = {key: self.columns(group, dataset, len(names)) for key, dataset in _STORES[group].items()}
        if not names:
            return
        columns["self_discharge"] = [1 - carried ** float(1 / self.hours) for carried in columns["self_discharge"]]
        for number, ((name, region), outages) in enumerate(zip(names, self.outages(group, names), strict=True)):
            with located(place=f"{group}, {quoted(name)}"):
                yield region, Store(**self._device(group, name, columns, number), **outages)

    def _device(self, group: str, name: str, columns: dict[str, list[NDArray[Any]]], number: int) -> dict[str, Any]:
        """Return the keys of one store or demand response."""
        values: dict[str, Any] = {"id": name, "profiles": {}}
        for key, rows in columns.items():
            values[key], series = self.book.add(f"{key}:{group}:{name}", rows[number].round(12).tolist())
            if series:
                values["profiles"][key] = series
        power, energy = (self.attribute(f"{kind}_unit") for kind in ("power", "energy"))
        values["energy"] *= _PREFIXES[energy.removesuffix("Wh")] / _PREFIXES[power.removesuffix("W")]
        return values

    def responses(self) -> Iterator[tuple[str, DemandResponse]]:
        """Each with its region. Older files have no efficiencies. PRAS borrows nothing at a payback period of 0."""
        names = [] if self.left_out else self.core(_RESPONSES, "name", "region")
        held = {
            key: name
            for key, name in _RESPONSE.items()
            if "efficiency" not in key or f"{_RESPONSES}/{name}" in self.file
        }
        columns = {key: self.columns(_RESPONSES, dataset, len(names)) for key, dataset in held.items()}
        interests = self.columns(_RESPONSES, "borrowedenergyinterest", len(names), least=-1)
        for number, ((name, region), outages) in enumerate(zip(names, self.outages(_RESPONSES, names), strict=True)):
            with located(place=f"{_RESPONSES}, {quoted(name)}"):
                if len(interests[number]) > 1:
                    raise InputError("its interest changes over time, and distrel takes one rate.")
                columns["power"][number] = columns["power"][number] * (columns["payback_hours"][number] != 0)
                values = self._device(_RESPONSES, name, columns, number)
                values["payback_hours"] = values["payback_hours"] * self.hours or None
                yield region, DemandResponse(**values, **outages, interest=float(interests[number][0]))

    def links(self) -> list[Line]:
        """An interface whose limit can bind becomes a junction between its first region and its lines."""
        lines, interfaces = (
            self.core("lines", "name", "region_from", "region_to"),
            self.core("interfaces", "region_from", "region_to"),
        )
        limits, totals = self.limits("lines", len(lines)), self.limits("interfaces", len(interfaces))
        links, ends = [], [line[1:] for line in lines]
        for number, (first, second) in enumerate(interfaces):
            inside = [index for index, line in enumerate(lines) if {*line[1:]} == {first, second}]
            together = sum(limits[index][:: 1 if lines[index][1] == first else -1] for index in inside)
            if (together > totals[number]).any():
                junction = f"{first}-{second} interface"
                links.append(self.line(junction, [first, junction], totals[number], {}))
                for index in inside:
                    ends[index][ends[index].index(first)] = junction
        outages = self.outages("lines", lines)
        return links + [self.line(line[0], ends[i], limits[i], outages[i]) for i, line in enumerate(lines)]

    def nodes(self) -> list[Node]:
        regions, generators = self.core("regions", "name"), self.core("generators", "name", "region")
        units: dict[str, list[Unit]] = {name: [] for (name,) in regions}
        capacities = self.columns("generators", "capacity", len(generators))
        for (name, region), values, outages in zip(
            generators, capacities, self.outages("generators", generators), strict=True
        ):
            if region not in units:
                raise InputError(f"{quoted(name)} is in the unknown region {quoted(region)}.", place="generators")
            capacity, profile = self.book.add(f"unit:{name}", values.tolist())
            units[region].append(Unit(capacity, id=name, profile=profile, **outages))
        stores: dict[str, list[Store]] = {name: [] for name in units}
        for group in self.modelled:
            for region, store in self.stores(group):
                if region not in stores:
                    raise InputError(f"{quoted(store.id)} is in the unknown region {quoted(region)}.", place=group)
                stores[region].append(store)
        responses: dict[str, list[DemandResponse]] = {name: [] for name in units}
        for region, response in self.responses():
            if region not in responses:
                raise InputError(f"{quoted(response.id)} is in the unknown region {quoted(region)}.", place=_RESPONSES)
            responses[region].append(response)
        nodes = []
        for (name,), values in zip(regions, self.columns("regions", "load", len(regions)), strict=True):
            demand, profile = self.book.add(f"bus:{name}", values.tolist())
            nodes.append(
                Node(
                    name,
                    demand=demand,
                    units=units[name],
                    profile=profile,
                    storage=stores[name],
                    demand_response=responses[name],
                )
            )
        return nodes

    def count(self) -> None:
        """Take stock of the file before anything is read from it."""
        groups = {name: group for name, group in self.file.items() if name not in self.left_out}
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
        hours, start = self.hours, datetime.fromisoformat(self.attribute("start_timestamp"))
        labels = (
            (start + timedelta(seconds=math.floor(3600 * hours * step))).isoformat() for step in range(self.steps)
        )
        storage = tuple(name for group in self.left_out for (name,) in self.core(group, "name"))
        self.reading.notes += sorted(self.remarks)
        return Source(network, self.book.profile(self.steps, hours, labels), self.attribute("power_unit"), storage)


def read_network(path: Path, reading: Reading) -> Source:
    h5py = require("h5py", "pras", "reading a PRAS file")
    check_file(path, 2048 * MEGABYTE)
    try:
        with h5py.File(path, "r") as file:
            return _File(file, reading).source()
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not a readable PRAS file: {error}") from None
