"""Years with storage, beside the hour-by-hour loop that a capable user would write, and beside assetra."""

import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ortools.graph.python import max_flow

import distrel
from distrel.model.profile import Series

from .systems import Document
from .zonal import zonal_study

_PER_MW, _BASELINE_SECONDS, _MOST_SECONDS = 10_000, 20, 600


def _years_needed(spread: float) -> float:
    return (1.96 / 0.01 * spread) ** 2


class HourByHour:
    """Outages are drawn a year at a time, by their durations. An hour gets a flow only if some node is short by itself,
    or cannot fill its own store. Stores are opened in turn, and a reservoir only passes its inflow."""

    def __init__(self, study: distrel.Study) -> None:
        network, factors = study.network, study.load_profile.factors
        self.nodes, self.steps = len(network.nodes), study.load_profile.steps
        self.margin = np.array(
            [-float(n.demand.top * study.load_scale) * factors(study.demand_series(n)) for n in network.nodes]
        )
        self.plants = [
            (i, u, float(u.capacity.top) * factors(u.profile)) for i, n in enumerate(network.nodes) for u in n.units
        ]
        self.stores = [(network.index[node.id], store) for node, store, _ in network.stores if not store.inflow]
        for node, store, _ in network.stores:
            if store.inflow:
                passed = np.minimum(float(store.inflow) * factors(store.parameter("inflow")[1]), float(store.power))
                self.plants.append((network.index[node.id], store, passed))
        self.varying = [plant for plant in self.plants if plant[1].outage_profile]
        self.plants = [plant for plant in self.plants if not plant[1].outage_profile]
        rates = np.array([unit.outage_rate * factors(unit.outage_profile) for _, unit, _ in self.varying])
        self.mends = np.array([1 / unit.repair_hours for _, unit, _ in self.varying])
        self.fails = (rates / (1 - rates)).reshape(-1, self.steps).T * self.mends
        self.links, self.solver, everyone = network.links, max_flow.SimpleMaxFlow(), [*range(self.nodes)]
        tails, heads = ([network.index[getattr(link, end)] for link in self.links] for end in ("start", "end"))
        starts = tails + heads + [self.nodes] * self.nodes + everyone
        ends = heads + tails + everyone + [self.nodes + 1] * self.nodes
        self.arcs = self.solver.add_arcs_with_capacity(starts, ends, [0] * len(starts))
        limits = [x.capacity.top for x in self.links] + [x.reverse_capacity or x.capacity.top for x in self.links]
        self.limits, self.random = np.array(limits, float), np.random.default_rng(0)

    def _is_up(self, part: distrel.Unit) -> np.ndarray:
        up, rate = np.ones(self.steps, bool), part.outage_rate
        if rate:
            mends = min(1 / part.repair_hours, 1 - rate)
            fails = mends * rate / (1 - rate)
            hour = 0 if self.random.random() < rate else self.random.geometric(fails)
            while hour < self.steps:
                up[hour : (back := hour + self.random.geometric(mends))] = False
                hour = back + self.random.geometric(fails)
        return up

    def _varying_outages(self) -> np.ndarray:
        """[parts, steps]: whether each of the parts with hourly rates is up. All of them take each hour together."""
        up = np.empty((self.steps, len(self.varying)), bool)
        up[0] = self.random.random(len(self.varying)) >= self.fails[0] / (self.fails[0] + self.mends)
        for hour, chances in enumerate(self.random.random((self.steps - 1, len(self.varying))), 1):
            up[hour] = np.where(up[hour - 1], chances >= self.fails[hour], chances < self.mends)
        return up.T

    def _served(self, limits: np.ndarray, spare: np.ndarray) -> float:
        capacities = np.concatenate([limits, spare.clip(0), (-spare).clip(0)]) * _PER_MW
        self.solver.set_arcs_capacity(self.arcs, capacities.round().astype(np.int64))
        self.solver.solve(self.nodes, self.nodes + 1)
        return self.solver.optimal_flow() / _PER_MW

    def _unmet(self, limits: np.ndarray, spare: np.ndarray) -> float:
        return 0.0 if spare.min() >= 0 else round(-spare.clip(max=0).sum() - self._served(limits, spare), 2)

    def year(self) -> tuple[float, float]:
        margin, hours, energy = self.margin.copy(), 0, 0.0
        for node, plant, sizes in self.plants:
            margin[node] += sizes * self._is_up(plant)
        if self.varying:
            for (node, _, sizes), is_up in zip(self.varying, self._varying_outages(), strict=True):
                margin[node] += sizes * is_up
        limits = np.tile([self._is_up(link) for link in self.links], (2, 1)).T * self.limits
        sizes = [
            (node, float(s.power), float(s.energy), s.charge_efficiency, s.discharge_efficiency)
            for node, s in self.stores
        ]
        held, is_full = [s.initial * float(s.energy) for _, s in self.stores], False
        for hour, (is_safe, spare) in enumerate(zip((margin.min(axis=0) >= 0).tolist(), margin.T, strict=True)):
            if is_safe and is_full:
                continue
            unmet = self._unmet(limits[hour], spare)
            if is_full and not unmet:
                continue
            order, is_short = sorted(range(len(held)), key=lambda n: held[n] * sizes[n][4] / sizes[n][1]), unmet > 0
            for n in order[::-1] if is_short else order:
                node, power, size, charging, discharging = sizes[n]
                most = (
                    min(power, held[n] * discharging) * (unmet > 0)
                    if is_short
                    else -min(power, (size - held[n]) / charging)
                )
                if most:
                    spare[node] += most
                    left = self._unmet(limits[hour], spare)
                    given = unmet - left if is_short else most + left
                    spare[node] += given - most
                    held[n], unmet = held[n] - given * (1 / discharging if is_short else charging), left * is_short
            is_full = all(energy > size[2] - 1e-6 for energy, size in zip(held, sizes, strict=True))
            hours, energy = hours + (unmet > 0), energy + unmet
        return hours, energy


def _spread(result: distrel.Result) -> float:
    """A year's unserved energy: its standard deviation over its mean."""
    table = result.tables["yearly_energy"].to_pydict()
    energy, chance = np.array(table["energy"]), -np.diff(table["p_at_least"], append=0)
    return float(np.sqrt(chance @ energy**2 / (chance @ energy) ** 2 - 1))


class LoopTime(NamedTuple):
    years: np.ndarray  # [walked, 2]: the hours and the energy lost
    needed: float  # years, for ±1%
    seconds: float  # for those

    def __str__(self) -> str:
        (lole, eue), errors = self.years.mean(axis=0), 2 * self.years.std(axis=0) / len(self.years) ** 0.5
        return (
            f"The loop: {lole:.3g} ± {errors[0]:.2g} h and {eue:.3g} ± {errors[1]:.2g} in {len(self.years)} years; "
            f"{self.needed:,.0f} needed, {self.seconds:,.0f} s"
        )


def hourly_loop_seconds(study: distrel.Study, result: distrel.Result) -> LoopTime:
    """Extrapolate from the loop's own rate, and from the spread of a year's energy in distrel's result."""
    loop, years, started = HourByHour(study), [], time.perf_counter()
    while time.perf_counter() - started < _BASELINE_SECONDS:
        years.append(loop.year())
    needed = _years_needed(_spread(result))
    return LoopTime(np.array(years), needed, needed * (time.perf_counter() - started) / len(years))


def _raised(study: distrel.Study, more: int) -> distrel.Study:
    profile = study.load_profile
    loads = {
        n.profile: Series.of(np.rint(profile.factors(n.profile) * float(n.demand.top)) + more)
        for n in study.network.nodes
    }
    network = distrel.Network([replace(node, demand=1) for node in study.network.nodes], study.network.links)
    return replace(study, network=network, load_profile=replace(profile, series={**profile.series, **loads}))


def with_batteries() -> Document:
    """Each has 2% of its zone's peak for four hours."""
    study, losses = zonal_study(20, "weak", 1, 1.02), {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}
    study["network"]["unit_repair_hours"] = 50
    for node in study["network"]["nodes"]:
        node["storage"] = [{"power": round(0.02 * node["demand"]), "energy": round(0.08 * node["demand"]), **losses}]
    return study


def _assetra_seconds(study: distrel.Study, years: int = 50) -> float:
    """For one year on one node. Its outages do not persist, so it needs fewer years for a different answer."""
    import xarray
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StaticUnit, StochasticUnit, StorageUnit

    loop, builder = HourByHour(study), EnergySystemBuilder()
    times = np.datetime64("2020-01-01T00", "ns") + np.arange(loop.steps) * np.timedelta64(1, "h")

    def hourly(values: np.ndarray) -> xarray.DataArray:
        return xarray.DataArray(values, {"time": times})

    builder.add_unit(DemandUnit(0, hourly(-loop.margin.sum(axis=0))))
    for number, (_, plant, sizes) in enumerate(loop.plants, 1):
        rates = [hourly(np.full(loop.steps, plant.outage_rate))] * bool(plant.outage_rate)
        builder.add_unit((StochasticUnit if rates else StaticUnit)(number, sizes.max(), hourly(sizes), *rates))
    for number, (_, store) in enumerate(loop.stores, len(loop.plants) + 1):
        builder.add_unit(StorageUnit(number, *[float(store.power)] * 3, float(store.energy), 1.0))
    simulation = ProbabilisticSimulation(str(times[0]), str(times[-1]), years)
    simulation.assign_energy_system(builder.build())
    started = time.perf_counter()
    simulation.run()
    return (time.perf_counter() - started) / years


def against_the_hourly_loop(settings: Namespace) -> Iterator[str]:
    """Storage to ±1% on one core. The loop's time is extrapolated from its rate and the spread of a year's energy."""
    cases = {"20 weak, a battery in each zone": lambda: distrel.load_study(with_batteries())}
    if settings.pras:
        cases["rts.pras, 700 MW more"] = lambda: _raised(distrel.load_study({"network": {"pras": settings.pras}}), 700)
    if settings.rts_gmlc:
        cases["RTS-GMLC"] = lambda: distrel.load_study({"network": {"rts_gmlc": settings.rts_gmlc}})
    for title, load in cases.items():
        result = distrel.solve(study := load(), workers=0, time_limit=_MOST_SECONDS)
        figures = "; ".join(" ".join(row[1:]) for row in result.rows()[:2])
        yield f"{title}: {result.status} in {result.work.seconds:.3g} s. {figures}"
        loop = hourly_loop_seconds(study, result)
        yield f"  {loop}. Ratio {loop.seconds / result.work.seconds:,.0f}."
        if title.startswith("rts.pras"):
            plate = distrel.solve(replace(study, copper_plate=True), workers=0)
            try:
                theirs = _assetra_seconds(study) * _years_needed(_spread(plate))
            except ImportError:
                yield "  assetra is not installed: scripts/environment assetra"
                continue
            yield f"  On one node: {plate.work.seconds:.3g} s, and assetra {theirs:,.0f} s."
