"""Crude Monte Carlo on OR-Tools' maximum flow, as a capable user would write it.

The graph is built once, states are drawn in batches with numpy, only capacities are changed between
solves, and the state with everything up is solved once.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from ortools.graph.python import max_flow

import distrel

_PER_MW = 100


class Baseline(NamedTuple):
    seconds: float  # extrapolated, to ±1% at 95% on both metrics
    samples: float
    rate: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:,.0f} s, extrapolated from {self.rate:,.0f} samples a second and {self.samples:.2g} needed"
        )


def _graph(study: distrel.Study) -> tuple[Any, ...]:
    """The parts are the links and then the units. `owner` gives each arc's part."""
    network = study.network
    source, sink = len(network.nodes), len(network.nodes) + 1
    demands = [round(node.demand.top * study.load_scale * _PER_MW) for node in network.nodes]
    parts = [(network.index[link.start], network.index[link.end], link) for link in network.links]
    parts += [
        (source, i, unit) for i, node in enumerate(network.nodes) for unit in node.units for _ in range(unit.count)
    ]
    tails, heads = np.array([part[:2] for part in parts]).T
    full = np.array([round(min(part.capacity.top * _PER_MW, sum(demands))) for *_, part in parts])
    rates = np.array([part.outage_rate for *_, part in parts])
    links = len(network.links)
    solver = max_flow.SimpleMaxFlow()
    owner = np.r_[: len(parts), :links]
    arcs = solver.add_arcs_with_capacity(np.r_[tails, heads[:links]], np.r_[heads, tails[:links]], full[owner])
    for index, node in enumerate(network.nodes):
        if demands[index]:
            solver.add_arc_with_capacity(index, sink, demands[index])
        if node.supply.top:
            solver.add_arc_with_capacity(source, index, round(node.supply.top * _PER_MW))
    return solver, source, sink, arcs, owner, full, rates, demands


def fatal_links(study: distrel.Study) -> list[str]:
    """Those whose outage alone loses load."""
    solver, source, sink, arcs, owner, full, _, demands = _graph(study)
    fatal = []
    for number, link in enumerate(study.network.links):
        solver.set_arcs_capacity(arcs, full[owner] * (owner != number))
        solver.solve(source, sink)
        fatal += [link.id] * (solver.optimal_flow() < sum(demands))
    return fatal


def crude_monte_carlo(study: distrel.Study, seconds: float, lolp: float) -> Baseline:
    """Where it sees too few losses to measure a variance, it is credited with lolp's, which is the smaller."""
    solver, source, sink, arcs, owner, full, rates, demands = _graph(study)
    solver.solve(source, sink)
    intact, flows = solver.optimal_flow(), []
    random, batch, started = np.random.default_rng(0), 1 + 200_000 // len(full), time.perf_counter()
    while time.perf_counter() - started < seconds:
        up = random.random((batch, len(full))) >= rates
        damaged = ~up.all(axis=1)
        flows += [intact] * int(batch - damaged.sum())
        for capacities in (up[damaged] * full)[:, owner]:
            solver.set_arcs_capacity(arcs, capacities)
            solver.solve(source, sink)
            flows.append(solver.optimal_flow())
    rate = len(flows) / (time.perf_counter() - started)
    unmet = sum(demands) - np.array(flows, float)
    scatter = (1 - lolp) / lolp
    if np.count_nonzero(unmet) >= 100:
        scatter = max(scatter, unmet.var() / unmet.mean() ** 2)
    samples = (1.96 / 0.01) ** 2 * scatter
    return Baseline(samples / rate, samples, rate)


def zonal_monte_carlo(study: distrel.Study, seconds: float, lole: float) -> Baseline:
    """Each state gets a random hour, and a flow only if some zone is short by itself."""
    network, profile = study.network, study.load_profile
    zones, ties = len(network.nodes), network.links

    def series(name: str | None) -> np.ndarray:
        if name is None:
            return np.ones(profile.steps)
        return np.array(profile.series[name].counts) * float(profile.series[name].unit)

    margin = np.array([-float(n.demand.top * study.load_scale) * series(study.demand_series(n)) for n in network.nodes])
    failing = []
    for zone, node in enumerate(network.nodes):
        for unit in node.units:
            margin[zone] += (sizes := float(unit.capacity.top) * series(unit.profile))
            failing += [(zone, unit.outage_rate, sizes.astype(np.float32))] * (unit.outage_rate > 0)
    owner, rates, sizes = (np.array(column) for column in zip(*failing, strict=True))
    margin, sizes, firsts = margin.T.copy(), sizes.T.copy(), np.searchsorted(owner, range(zones))
    tails, heads = ([network.index[getattr(tie, end)] for tie in ties] for end in ("start", "end"))
    limits = [tie.capacity.top for tie in ties] + [tie.reverse_capacity or tie.capacity.top for tie in ties]
    tie_rates, everyone, solver = np.array([tie.outage_rate for tie in ties]), [*range(zones)], max_flow.SimpleMaxFlow()
    starts, ends = tails + heads + [zones] * zones + everyone, heads + tails + everyone + [zones + 1] * zones
    arcs, limits = solver.add_arcs_with_capacity(starts, ends, [0] * len(starts)), np.array(limits, float)
    random, batch, unmet, drawn = np.random.default_rng(0), 1 + 400_000 // len(rates), [], 0
    started = time.perf_counter()
    while time.perf_counter() - started < seconds:
        hours, drawn = random.integers(len(margin), size=batch), drawn + batch
        out = random.random((batch, len(rates)), np.float32) < rates.astype(np.float32)
        spare = margin[hours] - np.add.reduceat(out * sizes[hours], firsts, axis=1)
        spare = spare[(spare < 0).any(axis=1)]
        up = np.tile(random.random((len(spare), len(ties))) >= tie_rates, 2)
        for row in (_PER_MW * np.hstack([limits * up, spare.clip(0), (-spare).clip(0)])).round().astype(np.int64):
            solver.set_arcs_capacity(arcs, row)
            solver.solve(zones, zones + 1)
            unmet.append(row[-zones:].sum() - solver.optimal_flow())
    rate, losses = drawn / (time.perf_counter() - started), np.array([x for x in unmet if x], float)
    # The sizes of the losses add to the scatter of the energy. With too few to tell, they are taken to be equal.
    unevenness = (losses**2).mean() / losses.mean() ** 2 if len(losses) >= 30 else 1
    samples = (1.96 / 0.01) ** 2 * (unevenness * len(margin) / lole - 1)
    return Baseline(samples / rate, samples, rate)
