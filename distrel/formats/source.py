"""What every reader of a network file is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from ..model.errors import InputError
from ..model.fields import as_id
from ..model.network import Line, Link, Network, Node, Unit, rebuilt, with_parts
from ..model.phrases import listed
from ..model.profile import Profile, Series
from ..model.quantity import Distribution, Level, as_level
from ..model.storage import Store
from ..model.study import ColumnRead
from .inventory import Inventory

T = TypeVar("T")
CONNECTION = " connection"


@dataclass
class Reading:
    """The settings beside a file's name in the study, and a place for remarks on what was read."""

    unit_outage_rate: float | None = None
    branch_outage_rate: float | None = None
    outages: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by table: our name, then the header
    inventory: Inventory = field(default_factory=Inventory)
    cache: dict[Any, Any] = field(default_factory=dict)
    ignore_storage: bool = False  # so it is not even read
    is_dc: bool = False  # so reactances must be right, and what bears on them gets a note
    in_emergency: bool = False  # so emergency ratings are read
    by_year: bool = False  # the profile has weather years, so its clock may start again with each
    candidates: Mapping[str, Level] = field(default_factory=dict)  # what a credit or a sweep adds, so columns may name
    amounts: dict[str, Level] = field(default_factory=dict)  # each column that held amounts, with its target's size
    understood: list[ColumnRead] = field(default_factory=list)
    other_files: Collection[Path] = ()  # which are not left over, though they lie among the network's tables
    unit: str = "MW"  # of the network's own numbers

    def cached(self, key: Any, read: Callable[[], T]) -> T:
        """Read once for all the scenarios of a sweep, and repeat the notes that it made.

        Every file is read through here, which is where its inventory is settled.
        """
        if key not in self.cache:
            notes, columns = len(self.notes), len(self.understood)
            value = read()
            self.notes += self.inventory.settle()
            self.cache[key] = value, self.notes[notes:], self.understood[columns:]
            del self.notes[notes:], self.understood[columns:]
        value, its_notes, its_columns = self.cache[key]
        self.notes += its_notes
        self.understood += its_columns
        return value

    def reactance(self, work_out: Callable[[], float | None]) -> float | None:
        """Bad data for it is an error only where it matters."""
        try:
            value = work_out()
            if value is not None and not math.isfinite(value):
                raise InputError(f"the reactance is {value}.")
            return value
        except (InputError, ArithmeticError) as error:
            if not self.is_dc:
                return None
            raise (
                error if isinstance(error, InputError) else InputError("the reactance cannot be worked out.")
            ) from None

    def note_missing_outages(self, units: int, branches: int) -> None:
        """Say what was taken never to fail for want of data."""
        for count, what, key in ((units, "units", "unit_outage_rate"), (branches, "branches", "branch_outage_rate")):
            if count:
                self.notes.append(
                    f"No outage data for {count:,} of the {what}, so they never fail. Set `{key}` to change that."
                )


@dataclass(frozen=True)
class Source:
    network: Network
    profile: Profile | None = None
    unit: str = "MW"
    storage: tuple[str, ...] = ()  # the names of what was left out, which the study must agree to
    weather_units: tuple[str, ...] = ()  # the ids of those that their table calls wind or solar
    load_uncertainty: Distribution | None = None
    base_mva: float = 100.0  # of its reactances


@lru_cache(2**16)  # a big case repeats its numbers
def from_float(value: float, decimals: int = 9) -> Level:
    """The decimal that a computed float stands for."""
    if abs(value) < 1e15 and value == int(value):
        return int(value)
    return as_level(round(float(value), decimals) if abs(value) < 1e300 else float(value))


def rounded(level: Level, decimals: int = 9) -> Level:
    return level if not isinstance(level, Fraction) else as_level(round(level, decimals))


class SeriesBook:
    """Collects the quantities of a file that vary over its steps."""

    def __init__(self) -> None:
        self.series: dict[str, Series] = {}

    def add(self, name: str, values: Iterable[object]) -> tuple[Level, str | None]:
        """Returns the peak value and, if the values vary, the name of their series as shares of it."""
        series = Series.of(values)
        peak = as_level(series.peak)
        if len(set(series.counts)) <= 1:
            return peak, None
        self.series[name] = series.per(peak)
        return peak, name

    def profile(self, steps: int, step_hours: object, labels: Iterable[object]) -> Profile:
        return Profile(self.series or {"constant": [1] * steps}, step_hours, labels)


def with_repair_times(network: Network, units: float | None, links: float | None) -> Network:
    """Give these to whatever has none. A store counts as a unit, and a node that can fail as a link."""
    if units is None and links is None:
        return network

    def timed(part: Any) -> Any:
        hours = links if isinstance(part, Link) else units
        return part if part.repair_hours or hours is None else replace(part, repair_hours=hours)

    network = with_parts(network, timed)
    nodes = [replace(n, repair_hours=links) if n.capacity and not n.repair_hours else n for n in network.nodes]
    return rebuilt(network, nodes, network.links)


def hybrid_plant(
    name: str,
    host: Node,
    connection: Level,
    import_limit: Level | None,
    units: Sequence[Unit],
    storage: Sequence[Store],
) -> tuple[Node, Link]:
    """Return a node for units and stores that share one connection, and the line that is their connection."""
    link = Line(name, host.id, connection, id=f"{name}{CONNECTION}", reverse_capacity=import_limit)
    return Node(name, units=units, storage=storage, area=host.area), link


def storage_note(names: Sequence[str], agreed: bool, cure: str) -> list[str]:
    """Storage may be left out only with the user's word."""
    if not names:
        return []
    if not agreed:
        raise InputError(
            f"the network has storage of a kind that distrel does not model ({listed(names)}). "
            f"To leave out all its storage, {cure}."
        )
    return [f"Storage is ignored ({listed(names)}), so the risk is overstated."]


def relative_to(folder: Path, value: object) -> Path:
    return folder / as_id(value).replace("\\", "/")


def find_entry(folder: Path, *names: str) -> Path | None:
    """The file or folder with one of these names, in any letter case."""
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    for name in names:
        for entry in sorted(entries, key=lambda entry: entry.name != name):
            if entry.name.lower() == name.lower():
                return entry
    return None
