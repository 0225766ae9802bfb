"""PyPSA networks, in memory or as its netCDF files.

Every limit is read as an array over all the snapshots of all the scenarios, so that what differs between periods or
scenarios needs no case of its own.
"""

from __future__ import annotations

import logging
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.errors import InputError, located, quoted
from ...model.network import Arc, Line, Link, Network, Node, Unit, refuse_oversize
from ...model.phrases import listed
from ...model.profile import MAX_STEPS, Profile, Series
from ...model.quantity import Level
from ...model.storage import Store
from ...model.study import Study
from ..harmless import PYPSA, PYPSA_COMPONENTS
from ..power_flow import shifter
from ..source import Reading, SeriesBook, Source
from ..text import MEGABYTE, check_file, require
from .frames import BASE_MVA, FrameRow, OutageRates, is_missing, megawatts, study_of

Values = NDArray[np.float64]
_STORAGE = ("storage_units", "stores")
_CYCLIC = ("cyclic_state_of_charge", "cyclic_state_of_charge_per_period", "e_cyclic", "e_cyclic_per_period")
_SHEDDING = re.compile(r"\bshed(ding)?\b|\bunserved\b|\blost load\b|\bvoll\b")
_WITHOUT_LIMIT = 100  # times all the demand: an unlimited store's size, with room for its losses
_WITHDRAWN = "These have a negative inflow, or a least level that rises or leaks, which counts as a demand at their bus"
_SAME_EVERYWHERE = ("bus", "bus0", "bus1", "type", "outage_rate")  # in every scenario


def _product(first: Values, second: Values) -> Values:
    with np.errstate(invalid="ignore"):
        return np.where((first == 0) | (second == 0), 0.0, first * second)


class _Reader:
    def __init__(self, network: Any, reading: Reading) -> None:
        self.network, self.reading, self.rates, self.book = network, reading, OutageRates(reading), SeriesBook()
        weights = network.scenario_weightings["weight"].to_dict() if network.has_scenarios else {}
        self.weights: dict[str, float] = weights
        self.scenarios = [network.get_scenario(name) for name in weights] or [network]
        self.snapshots = len(network.snapshots)
        self.steps = self.snapshots * len(self.scenarios)
        if self.steps > MAX_STEPS:
            raise InputError(f"the network has {self.steps:,} snapshots; the limit is {MAX_STEPS:,}.")
        components = {each.list_name: each for each in self.scenarios[0].components.values()}
        self.components = {name: each for name, each in components.items() if len(each.static)}
        refuse_oversize(
            len(network.buses) // len(self.scenarios), sum(len(each.static) for each in self.components.values())
        )
        reading.inventory.holds("the network", list(self.components), PYPSA_COMPONENTS)
        self.static = {
            name: [each.components[name].static.to_dict("index") for each in self.scenarios] for name in self.components
        }
        sizes = (each.static.filter(like="_nom_opt") for each in self.components.values())
        self.is_optimised = network.is_solved or any(size.to_numpy().any() for size in sizes)
        self.remarks: dict[str, list[str]] = defaultdict(list)
        self.withdrawals = defaultdict[str, Values](lambda: np.zeros(self.steps))  # by bus
        self.has_stores = not reading.ignore_storage and any(table in self.components for table in _STORAGE)
        self.losses_in_store: dict[str, Values] = {}  # by link: the share of its limit that reaches the grid

    def rows(self, table: str) -> list[FrameRow]:
        inventory = self.reading.inventory
        inventory.uses("the network", table)
        if table not in self.components:
            return []
        defaults = self.components[table].defaults
        usual = defaults["default"].to_dict()
        held = [
            column
            for rows in self.static[table]
            for row in rows.values()
            for column, value in row.items()
            if not is_missing(value) and value != usual.get(column)
        ]
        held += [
            column for each in self.scenarios for column, frame in each.components[table].dynamic.items() if frame.size
        ]
        outputs = {name for name, status in defaults["status"].items() if str(status).startswith("Output")}
        if table not in _STORAGE or not self.reading.ignore_storage:
            harmless = PYPSA
            if table == "generators":
                harmless += " efficiency"  # that of its fuel
            if not self.reading.is_dc:
                harmless += " v_ang_* phase_shift_m*"
            if not self.network.has_investment_periods:
                harmless += " *_initial_per_period"
            inventory.holds(f"`{table}`", sorted(set(held) - outputs), harmless)
        rows = [FrameRow(table, name, values, inventory) for name, values in self.static[table][0].items()]
        for row, other, column in ((r, o, c) for r in rows for o in self.static[table][1:] for c in _SAME_EVERYWHERE):
            if str(row.values.get(column)) != str(other[row.index].get(column)):
                raise InputError(
                    f"`{column}` differs between the scenarios, which one study cannot hold.", place=row.place
                )
        return [row for row in rows if self.is_active(row).any()]

    def by_scenario(self, row: FrameRow) -> list[FrameRow]:
        return [FrameRow(row.table, row.index, static[row.index], row.inventory) for static in self.static[row.table]]

    def repair_hours(self, row: FrameRow) -> float | None:
        """Only chronology needs them, and it refuses a part that has none."""
        hours = {self.rates.repair_hours(own) for own in self.by_scenario(row)}
        if len(hours) > 1:
            self.remarks["`repair_hours` differs between the scenarios for these, and is not read"].append(row.index)
        return hours.pop() if len(hours) == 1 else None

    def over_time(self, row: FrameRow, column: str, default: float = 0.0) -> Values:
        row.get(column)
        parts = []
        for scenario, own in zip(self.scenarios, self.by_scenario(row), strict=True):
            varying = scenario.components[row.table].dynamic.get(column, ())
            parts.append(
                varying[row.index].to_numpy(float)
                if row.index in varying
                else np.full(self.snapshots, own.number(column, default))
            )
        return np.concatenate(parts)

    def is_active(self, row: FrameRow) -> Values:
        """1 where the component is switched on, built and not yet retired."""
        active, built, lifetime = (
            self.over_time(row, *pair) for pair in (("active", 1), ("build_year", 0), ("lifetime", math.inf))
        )
        if not self.network.has_investment_periods:
            return active
        period = np.tile(self.network.snapshots.get_level_values(0).to_numpy(float), len(self.scenarios))
        return active * (built <= period) * (period < built + lifetime)

    def size(self, row: FrameRow, column: str) -> Values:
        """The optimised size of an extendable component, once there is one."""
        size = self.over_time(row, column)
        if row.table == "transformers" and (kind := row.get("type")):
            types = self.scenarios[0].transformer_types
            if kind not in types.index:
                raise InputError(f"there is no transformer type {quoted(kind)}.", place=row.place)
            size = np.full(self.steps, float(types.at[kind, "s_nom"]))
        if row.get(f"{column}_extendable"):
            if self.is_optimised:
                size = self.over_time(row, f"{column}_opt")
            else:
                size = np.maximum(size, self.over_time(row, f"{column}_min"))
                self.remarks["These are extendable but were never optimised, so they keep their present size"].append(
                    row.index
                )
        return _product(size, self.is_active(row))

    def dispatch(self, row: FrameRow) -> tuple[Values, Values]:
        """The least and the most that the optimiser may dispatch."""
        size, fixed = self.size(row, "p_nom"), self.over_time(row, "p_set", math.nan) * self.is_active(row)
        least, most = (_product(size, self.over_time(row, f"p_{end}_pu")) for end in ("min", "max"))
        if not np.isnan(fixed).all():
            self.remarks["These are held at their `p_set`, as in the optimiser"].append(row.index)
        return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)

    def limit(self, series: str, values: Values) -> tuple[Level, str | None]:
        if np.isposinf(values).all():
            return megawatts(np.inf), None
        with located(place=series):
            return self.book.add(series, [megawatts(value) for value in values.clip(0).tolist()])

    def weightings(self, kind: str) -> Values:
        return np.tile(self.network.snapshot_weightings[kind].to_numpy(float), len(self.scenarios))

    def standing_loss(self, row: FrameRow, initial: str) -> Values:
        """The optimiser takes none from the energy that a store starts with."""
        is_first = np.arange(self.steps) % self.snapshots == 0
        return np.where(is_first & (self.over_time(row, initial) > 0), 0.0, self.over_time(row, "standing_loss"))

    def with_inflow(self, row: FrameRow, bus: str, inflow: Values, held: Values, values: dict[str, Values]) -> Values:
        """Add an inflow of stored energy to the store's `values`, and return what it holds in their terms.

        A store's inflow is in terms of what reaches the bus, so its energy is then counted in those too.
        """
        ones = np.ones(self.steps)
        charging, discharging = (values.get(f"{way}_efficiency", ones) for way in ("charge", "discharge"))
        if (inflow < 0).any():
            self.withdrawals[bus] += np.maximum(-inflow, 0) / np.where(charging > 0, charging, 1)
            self.remarks[_WITHDRAWN].append(row.index)
        if not (inflow > 0).any():
            return held
        values["energy"], values["charge_efficiency"] = values["energy"] * discharging, charging * discharging
        values["inflow"], values["discharge_efficiency"] = inflow * discharging, ones
        return held * discharging

    def store(self, row: FrameRow, name: str, held: Values, values: dict[str, Values]) -> Store:
        """`held` is the energy at the start."""
        fields: dict[str, Any] = {}
        profiles: dict[str, str] = {}
        for key, each in values.items():
            with located(place=f"{row.place}, {key}"):
                fields[key], series = self.book.add(f"{key}:{name}", each.clip(0).round(9).tolist())
            profiles |= {key: series} if series else {}
        if sum(bool(row.get(key)) for key in _CYCLIC):
            self.remarks["These are cyclic, which takes foresight, so they start from their initial energy"].append(
                row.index
            )
        initial = float(np.clip(held[0] / values["energy"][0], 0, 1)) if values["energy"][0] > 0 else 0.0
        outages: dict[str, Any] = {"outage_rate": self.rates.own(row), "repair_hours": self.repair_hours(row)}
        with located(place=row.place):
            return Store(**fields, **outages, initial=initial, id=name, profiles=profiles)

    def storage_unit(self, row: FrameRow) -> Store:
        size, efficiency = self.size(row, "p_nom"), self.over_time(row, "efficiency_dispatch", 1)
        inflow = self.over_time(row, "inflow") * self.is_active(row)
        values = {
            "power": _product(size, self.over_time(row, "p_max_pu", 1)),
            "charge_power": _product(size, -self.over_time(row, "p_min_pu", -1)),
            "energy": _product(size, self.over_time(row, "max_hours", 1)),
            "charge_efficiency": self.over_time(row, "efficiency_store", 1),
            "discharge_efficiency": efficiency,
            "self_discharge": self.standing_loss(row, "state_of_charge_initial"),
        }
        held = self.with_inflow(row, row["bus"], inflow, self.over_time(row, "state_of_charge_initial"), values)
        return self.store(row, row.index, held, values)

    def energy_store(self, row: FrameRow, is_alone: bool, links: list[FrameRow]) -> Store:
        """It has no limit of power. Alone on a bus between a charger and a discharger, it takes on their losses."""
        size, initial = self.size(row, "e_nom"), self.over_time(row, "e_initial")
        hours, loss = self.weightings("stores"), self.standing_loss(row, "e_initial")
        if np.isinf(size).any():
            size = np.minimum(size, initial + _WITHOUT_LIMIT * self.all_energy_demanded())
        least, most = (_product(size, self.over_time(row, f"e_{end}_pu")) for end in ("min", "max"))
        # Only what lies above the least level is of use, so a fall in that level is an inflow.
        before = np.where(np.arange(self.steps) % self.snapshots, np.roll(least, 1), least)
        freed = ((before * (1 - loss) ** hours - least) / np.where(hours > 0, hours, math.inf)).round(9)
        values, bus = {"energy": most - least, "self_discharge": loss}, row["bus"]
        shortest = hours[hours > 0].min(initial=math.inf)
        values["power"] = np.full(self.steps, values["energy"].max() / shortest + max(freed.max(), 0))
        ways = [[link for link in links if link[end] == row["bus"]] for end in ("bus1", "bus0")]
        if is_alone and all(len(way) == 1 and self.dispatch(way[0])[0].min() >= 0 for way in ways):
            for key, (link,) in zip(("charge_efficiency", "discharge_efficiency"), ways, strict=True):
                values[key] = self.over_time(link, "efficiency", 1)
                self.losses_in_store[link.index] = values[key] if key.startswith("dis") else np.ones(self.steps)
            values["charge_power"] = values["power"] / max(values["charge_efficiency"].min(), 1e-3)
        held = self.with_inflow(row, bus, freed, initial - least, values)
        return self.store(row, f"store {row.index}", held, values)

    def all_energy_demanded(self) -> float:
        loads = (np.abs(self.over_time(row, "p_set")) for row in self.rows("loads"))
        return float(sum(load @ self.weightings("stores") for load in loads))

    def stores(self, in_use: set[str]) -> dict[str, list[Store]]:
        """By bus. `in_use` has the buses with loads or generators."""
        stores = defaultdict[str, list[Store]](list)
        units, others = ([] if self.reading.ignore_storage else self.rows(table) for table in _STORAGE)
        for row in units:
            stores[row["bus"]].append(self.storage_unit(row))
        uses = Counter([*in_use, *(row["bus"] for row in (*units, *others))])
        for table in ("lines", "transformers", "processes") if others else ():
            uses.update(end for row in self.rows(table) for end in self.ends(row))
        links = self.rows("links") if others else []
        for row in others:
            stores[row["bus"]].append(self.energy_store(row, uses[row["bus"]] == 1, links))
        return stores

    def nodes(self) -> Iterator[Node]:
        loads = defaultdict[str, Values](lambda: np.zeros(self.steps))
        units = defaultdict[str, list[Unit]](list)
        for row in self.rows("loads"):
            loads[row["bus"]] -= row.number("sign") * self.over_time(row, "p_set") * self.is_active(row)
        for row in self.rows("generators"):
            words = re.sub(r"[_-]", " ", f"{row.index}, {row.get('carrier', '')}".lower())
            if _SHEDDING.search(words) or words.endswith(", load"):
                self.remarks["These generators stand for load shedding, which is no supply, and are left out"].append(
                    row.index
                )
                continue
            most = np.maximum(*(row.number("sign") * end for end in self.dispatch(row)))
            loads[row["bus"]] -= np.minimum(most, 0)  # it must consume
            if row.number("sign") < 0 and not most.all():
                self.remarks["These generators have a negative sign and may consume nothing, so are no demand"].append(
                    row.index
                )
            capacity, profile = self.limit(f"unit:{row.index}", most)
            units[row["bus"]].append(
                Unit(
                    capacity,
                    self.rates.of(row, False),
                    id=row.index,
                    profile=profile,
                    repair_hours=self.repair_hours(row),
                )
            )
        buses, stores, loaded = self.rows("buses"), self.stores({*loads, *units}), {*loads}
        for bus, withdrawal in self.withdrawals.items():
            loads[bus] += withdrawal
        if unknown := {*loads, *units, *stores} - {row.index for row in buses}:
            raise InputError(f"there is no bus {quoted(min(unknown))}.")
        if len(carriers := {row.get("carrier", "AC") for row in buses if row.index in loaded} - {"DC"}) > 1:
            self.remarks["The loads of all these carriers count alike"] += sorted(carriers)
        placed = any(row.number("x", 0) or row.number("y", 0) for row in buses)
        for row in buses:
            demand, profile = self.limit(f"bus:{row.index}", loads[row.index])
            supply, supply_profile = self.limit(f"supply:{row.index}", -loads[row.index])
            yield Node(
                row.index,
                demand=demand,
                supply=supply,
                units=units[row.index],
                outage_rate=self.rates.own(row) or 0.0,
                profile=profile,
                supply_profile=supply_profile,
                storage=stores[row.index],
                repair_hours=self.repair_hours(row),
                position=(row.number("x", 0), row.number("y", 0)) if placed else None,
            )

    def ends(self, row: FrameRow) -> tuple[str, str]:
        for column in row.values:
            if re.fullmatch(r"bus\d+", column) and (bus := row.get(column)):
                if column not in ("bus0", "bus1"):
                    raise InputError(f"{quoted(row.index)} joins more than two buses, which a flow cannot model.")
                if bus not in self.static["buses"][0]:
                    raise InputError(f"there is no bus {quoted(bus)}.", place=row.place)
        return row["bus0"], row["bus1"]

    def converter(self, row: FrameRow, kind: str) -> Link:
        """A link or a process, whose limits are on what it takes in at bus0."""
        least, most = self.dispatch(row)
        taken, given = (
            np.ones(self.steps),
            self.over_time(row, "efficiency", 1) if kind == "link" else self.over_time(row, "rate1"),
        )
        if kind == "process":
            taken = -self.over_time(row, "rate0")
        if (taken * given < 0).any():
            raise InputError(
                "this takes from both its buses, or gives to both, which a flow cannot model.", place=row.place
            )
        least, most = np.sort([_product(least, taken), _product(most, taken)], axis=0) * (given != 0)
        if kind == "link" and row.index in self.losses_in_store:
            most = _product(most, self.losses_in_store[row.index])
        elif (taken != given).any():
            self.remarks["These have an efficiency other than 1, which is ignored"].append(row.index)
        if (least > 0).any() or (most < 0).any():
            self.remarks["These must carry a least flow, which is ignored"].append(row.index)
        capacity, profile = self.limit(f"forward:{kind} {row.index}", most)
        reverse, reverse_profile = self.limit(f"backward:{kind} {row.index}", -least)
        return (Line if reverse else Arc)(
            *self.ends(row),
            capacity,
            self.rates.of(row, True),
            id=f"{kind} {row.index}",
            profile=profile,
            reverse_capacity=reverse or None,
            reverse_profile=reverse_profile,
            repair_hours=self.repair_hours(row),
        )

    def reactance(self, row: FrameRow) -> float:
        values = [self.reactance_in(number, own) for number, own in enumerate(self.by_scenario(row))]
        if len(set(map(str, values))) > 1:
            raise InputError("the reactance differs between the scenarios, which one study cannot hold.")
        return values[0]

    def reactance_in(self, scenario: int, row: FrameRow) -> float:
        """As PyPSA's own linear flow takes it. On a DC bus that is the resistance."""
        network = self.scenarios[scenario]
        bus = FrameRow("buses", row["bus0"], self.static["buses"][scenario][row["bus0"]], row.inventory)
        types = network.line_types if row.table == "lines" else network.transformer_types
        if (kind := row.get("type")) and kind not in types.index:
            raise InputError(f"there is no type {quoted(kind)}.")
        circuits = row.number("num_parallel", 1)
        if row.table == "lines":
            key = "r" if bus.get("carrier") == "DC" else "x"
            ohms = (
                float(types.at[kind, f"{key}_per_length"]) * row.number("length") / circuits
                if kind
                else row.number(key)
            )
            return ohms * BASE_MVA / bus.number("v_nom") ** 2
        if not kind:
            return row.number("x") * BASE_MVA / row.number("s_nom") * row.number("tap_ratio", 1)
        own = {key: float(types.at[kind, key]) for key in ("vsc", "vscr", "s_nom", "tap_neutral", "tap_step")}
        ratio = 1 + (row.number("tap_position", 0) - own["tap_neutral"]) * own["tap_step"] / 100
        return math.sqrt(own["vsc"] ** 2 - own["vscr"] ** 2) / 100 / circuits * BASE_MVA / own["s_nom"] * ratio

    def angles(self, row: FrameRow) -> dict[str, Any]:
        """As in PyPSA's optimiser from version 1.3, `v_ang_max` holds both ways."""
        angles, most = dict[str, Any](), row.number("v_ang_max", math.inf)
        if row.table == "transformers":
            shifts, kind = self.over_time(row, "phase_shift"), row.get("type")
            if np.ptp(shifts):
                self.remarks["These shift the phase by a series, of which only the first value is read"].append(
                    row.index
                )
            shift = float(self.network.transformer_types.at[kind, "phase_shift"] if kind else shifts[0])
            least, largest = (row.number(f"phase_shift_{end}", 0) for end in ("min", "max"))
            angles = shifter(shift, [least, largest] if least < largest else [])
        return angles | ({"angle_limits": (-most, most)} if most < 360 else {})

    def links(self) -> Iterator[Link]:
        for table, kind in (
            ("lines", "line"),
            ("transformers", "transformer"),
            ("links", "link"),
            ("processes", "process"),
        ):
            for row in self.rows(table):
                if len(set(self.ends(row))) == 1:
                    self.remarks["These join a bus to itself, and are left out"].append(row.index)
                elif kind in ("link", "process"):
                    yield self.converter(row, kind)
                else:
                    rating = _product(self.size(row, "s_nom"), self.over_time(row, "s_max_pu"))
                    capacity, profile = self.limit(f"{kind}:{row.index}", rating)
                    with located(place=row.place):
                        reactance = self.reading.reactance(partial(self.reactance, row)) if capacity else None
                        angles = self.angles(row) if reactance and self.reading.is_dc else {}
                    yield Line(
                        *self.ends(row),
                        capacity,
                        self.rates.of(row, True),
                        id=f"{kind} {row.index}",
                        profile=profile,
                        reactance=reactance,
                        repair_hours=self.repair_hours(row),
                        **angles,
                    )

    def profile(self) -> Profile | None:
        """A snapshot counts for its generators' weighting, and lasts for its stores'. Scenarios are weather years."""
        whole = self.book.profile(self.steps, 1, [str(each) for each in self.network.snapshots] * len(self.scenarios))
        differs = any(
            len(set(zip(*[iter(each.counts)] * self.snapshots, strict=True))) > 1 for each in whole.series.values()
        )
        if self.snapshots == 1 and not differs and not self.has_stores:
            return None
        counted = self.weightings("generators")[: self.snapshots]
        hours = self.weightings("stores")[: self.snapshots] if self.has_stores else counted
        if not (np.isfinite([counted, hours]).all() and min(counted.min(), hours.min()) >= 0 < counted.max()):
            raise InputError("its snapshots' weightings must be numbers of hours, not all 0.")
        if ((hours > 0) != (counted > 0)).any():
            raise InputError("a snapshot weighs 0 for its generators or for its stores. Make both 0, or neither.")
        scenarios = {n: each for n, each in enumerate(self.weights.items()) if each[1] > 0} if differs else {}
        kept = np.flatnonzero(hours).tolist()
        order = [number * self.snapshots + snapshot for number in scenarios or [0] for snapshot in kept]
        is_even = len(set(hours[kept])) == 1
        notes = self.reading.notes
        if differs:
            notes.append("The scenarios count as weather years, each weighted by its probability.")
        if self.network.has_investment_periods:
            notes.append("The investment periods are added up, each counted once.")
        return Profile(
            {name: Series(tuple(each.counts[n] for n in order), each.unit) for name, each in whole.series.items()},
            Fraction(hours[kept[0]]).limit_denominator(10**6) if is_even else 1,
            [whole.labels[n] for n in order],
            [] if is_even else hours[kept].tolist() * max(len(scenarios), 1),
            [(name, len(kept), weight) for name, weight in scenarios.values()],
            [] if (counted == hours).all() else (counted[kept] / hours[kept]).tolist() * max(len(scenarios), 1),
        )

    def source(self) -> Source:
        storage = tuple(row.index for table in _STORAGE for row in self.rows(table))
        network = Network([*self.nodes()], self.links())
        self.reading.notes += [
            f"{remark}: {listed([*dict.fromkeys(map(str, names))])}." for remark, names in self.remarks.items()
        ]
        self.rates.note()
        return Source(network, self.profile(), storage=storage * self.reading.ignore_storage)


def read_network(path: Path, reading: Reading) -> Source:
    check_file(path, 4096 * MEGABYTE)
    pypsa, logger = require("pypsa", "pypsa", "reading a PyPSA file"), logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # Left alone, PyPSA asks the internet for its latest version.
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = pypsa.Network(path.absolute())
    except Exception as error:
        raise InputError(f"this is not a readable PyPSA file ({type(error).__name__}).") from None
    finally:
        logger.setLevel(level)
    return _Reader(network, reading).source()


def from_pypsa(
    network: Any,
    *,
    unit_outage_rate: float | None = None,
    branch_outage_rate: float | None = None,
    ignore_storage: bool = False,
    unit_repair_hours: float | None = None,
    branch_repair_hours: float | None = None,
    flow_model: str = "transport",
) -> Study:
    """The adequacy study of a PyPSA network, over its snapshots if it has several."""
    rates = unit_outage_rate, branch_outage_rate
    return study_of(
        lambda reading: _Reader(network, reading).source(),
        "the PyPSA network",
        network.name,
        rates,
        ignore_storage,
        (unit_repair_hours, branch_repair_hours),
        flow_model,
    )
