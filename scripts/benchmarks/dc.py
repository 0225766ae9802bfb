"""The DC flow: guaranteed bounds, and sampling beside one warm linear program a state."""

import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import highspy
import numpy as np

import distrel

from .measure import run
from .systems import config, pglib, rts_year

_BASELINE_SECONDS, _GUARANTEE_SECONDS = 15, 60


def with_reactances(name: str, ratings: float = 1.0) -> distrel.Study:
    """RTS-79 or RTS-96 of configs/, with the reactances of PGLib's copy."""
    study, copy = distrel.load_study(config(name)), pglib({"rts79": "24_ieee_rts", "rts96": "73_ieee_rts"}[name])
    reactance = {frozenset((link.start, link.end)): link.reactance for link in distrel.load_study(copy).network.links}
    links = [
        replace(
            link, reactance=reactance[frozenset((link.start, link.end))], capacity=round(link.capacity.top * ratings, 6)
        )
        for link in study.network.links
    ]
    return replace(study, flow_model="dc", network=distrel.Network(study.network.nodes, links))


def _program(study: distrel.Study) -> tuple[highspy.Highs, list, list]:
    """Columns: the units, the flows, then the rest. The first rows are the lines' voltage laws."""
    network, solver = study.network, highspy.Highs()
    solver.setOptionValue("output_flag", False)
    units = [(number, unit) for number, node in enumerate(network.nodes) for unit in node.units]
    limits = [min(float(link.capacity.top), 1e6) for link in network.links]
    into = [[] for _ in network.nodes]
    for number, unit in units:
        into[number].append(solver.addVariable(0, float(unit.capacity.top)))
    flows = [solver.addVariable(-limit, limit) for limit in limits]
    angles = [solver.addVariable(-highspy.kHighsInf) for _ in network.nodes]
    for link, flow in zip(network.links, flows, strict=True):
        tail, head = network.index[link.start], network.index[link.end]
        solver.addConstr(link.reactance * flow - angles[tail] + angles[head] == 0)
        into[tail].append(-1.0 * flow)
        into[head].append(flow)
    for node, terms in zip(network.nodes, into, strict=True):
        shed = solver.addVariable(0, float(node.demand.top), 1.0)
        solver.addConstr(sum(terms, shed + solver.addVariable(0, float(node.supply.top))) == float(node.demand.top))
    return solver, [unit for _, unit in units], limits


def one_program_a_state(study: distrel.Study) -> tuple[float, np.ndarray]:
    """The seconds for a state, and the shedding of each. Only bounds change, and the intact state is solved once."""
    (solver, units, limits), random = _program(study), np.random.default_rng(0)
    rates = np.array([part.outage_rate for part in (*units, *study.network.links)])
    lower = np.append(np.zeros(len(units)), np.negative(limits))
    upper = np.append([float(unit.capacity.top) for unit in units], limits)
    solver.run()
    intact, shed, was_out, started = solver.getObjectiveValue(), [], np.zeros(len(rates), bool), time.perf_counter()
    while time.perf_counter() - started < _BASELINE_SECONDS:
        if not (is_out := random.random(len(rates)) < rates).any():
            shed.append(intact)
            continue
        changed, was_out = np.flatnonzero(is_out != was_out), is_out
        solver.changeColsBounds(
            len(changed), changed, lower[changed] * ~is_out[changed], upper[changed] * ~is_out[changed]
        )
        for column in changed[changed >= len(units)].tolist():
            slack = highspy.kHighsInf if is_out[column] else 0.0
            solver.changeRowBounds(column - len(units), -slack, slack)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            solver.clearSolver()
            solver.run()
        shed.append(solver.getObjectiveValue())
    return (time.perf_counter() - started) / len(shed), np.array(shed)


def _figures(result: distrel.Result) -> str:
    return ", ".join("{} {:.6g} to {:.6g}".format(name, *metric.likely) for name, metric in result.metrics.items())


def sampled(settings: Namespace) -> Iterator[str]:
    """The DC flow to ±1% on one core. The baseline's time is extrapolated from its rate and variance."""
    distrel.solve(pglib("14_ieee") | {"flow_model": "dc"}, workers=0, method="sample", rtol=0.1)
    for name, seeds in (("118_ieee", 5), ("300_ieee", 5), ("1354_pegase", 12)):
        study = distrel.load_study(pglib(name) | {"flow_model": "dc"})
        results = [distrel.solve(study, workers=0, seed=seed) for seed in range(seeds)]
        result, (each, shed) = results[0], one_program_a_state(study)
        needed = (1.96 / 0.01) ** 2 * max(1 / result.lolp.value - 1, shed.var() / shed.mean() ** 2)
        seconds = [own.work.seconds for own in results]
        yield (
            f"{name}: {_figures(result)} in {np.median(seconds):.3g} s, the median of {seeds} seeds. "
            f"The baseline: {1000 * each:.2g} ms a state, {needed * each:,.0f} s. "
            f"Ratio {needed * each / np.median(seconds):,.0f}, and at least {needed * each / max(seconds):,.0f}."
        )


def large(settings: Namespace) -> Iterator[str]:
    """The DC flow on the largest cases, on one core: the first estimate, and ±1%. Also the release of --against."""
    distrel.solve(pglib("14_ieee") | {"flow_model": "dc"}, workers=0, method="sample", rtol=0.1)
    for name in ("9241_pegase", "30000_goc"):
        document, estimated = pglib(name) | {"flow_model": "dc"}, []

        def watch(progress: distrel.Progress, estimated: list[float] = estimated) -> None:
            if progress.metrics["eud"].ci95:
                estimated.append(time.perf_counter())

        started = time.perf_counter()
        result = distrel.solve(document, workers=0, progress=watch)
        yield (
            f"{name}: {_figures(result)}. With the reading, a first estimate in {estimated[0] - started:.1f} s, "
            f"and {result.status} in {time.perf_counter() - started:.1f} s."
        )
    if settings.against:
        study, seconds = pglib("9241_pegase") | {"flow_model": "dc"}, []
        for environment in (None, {"PYTHONPATH": f"{settings.against}:{settings.against}/workers"}):
            run(pglib("118_ieee") | {"flow_model": "dc"}, "--workers 0 --rtol 0.1", 1, environment=environment)
            seconds.append(run(study, "--workers 0 --time-limit 900", 1, environment=environment).process)
        yield f"9241_pegase as a command: {seconds[0]:.3g} s, and {seconds[1]:.3g} s in the other release."


def guaranteed(settings: Namespace) -> Iterator[str]:
    """Guaranteed bounds under the DC flow on one core: to ±1%, or for a minute."""
    cases = [
        ("RTS-79", with_reactances("rts79"), 0.01),
        ("RTS-79, ratings times 0.8", with_reactances("rts79", 0.8), 0.01),
        ("RTS-79", with_reactances("rts79"), 1e-4),
        ("RTS-96", with_reactances("rts96"), 0.01),
        *((f"PGLib {name}", pglib(name) | {"flow_model": "dc"}, 0.01) for name in ("57_ieee", "118_ieee")),
    ]
    for title, study, rtol in cases:
        result = distrel.solve(study, workers=0, guaranteed=True, rtol=rtol, time_limit=_GUARANTEE_SECONDS)
        yield f"{title}: {result.status} in {result.work.seconds:.3g} s, {_figures(result)}"


def _one_program_a_pair(study: distrel.Study) -> float:
    """The seconds for each. Pairs come in order, so that from one to the next only the second outage changes."""
    (solver, units, limits), random = _program(study), np.random.default_rng(0)
    upper = [*(float(unit.capacity.top) for unit in units), *limits]

    def switch(part: int, is_in: bool) -> None:
        solver.changeColBounds(part, -upper[part] * is_in * (part >= len(units)), upper[part] * is_in)
        if part >= len(units):
            slack = 0.0 if is_in else highspy.kHighsInf
            solver.changeRowBounds(part - len(units), -slack, slack)

    solver.run()
    pairs, started = 0, time.perf_counter()
    while time.perf_counter() - started < _BASELINE_SECONDS:
        first, *seconds = random.choice(len(upper), 100, replace=False).tolist()
        switch(first, False)
        for second in seconds:
            switch(second, False)
            solver.run()
            switch(second, True)
        switch(first, True)
        pairs += len(seconds)
    return (time.perf_counter() - started) / pairs


def contingencies(settings: Namespace) -> Iterator[str]:
    """All double outages on one core, beside the extrapolated time of one warm linear program a pair."""
    asked = {"flow_model": "dc", "analysis": "contingencies"}
    distrel.solve(pglib("14_ieee") | asked, workers=0)
    for name in ("118_ieee", "1354_pegase"):
        study = distrel.load_study(pglib(name) | asked)
        result, parts = distrel.solve(study, workers=0), sum(1 for _ in study.network.parts())
        baseline = _one_program_a_pair(study) * parts * (parts - 1) / 2
        yield (
            f"{name}: {result.summary} It took {result.work.seconds:.3g} s. The baseline: {baseline:,.0f} s. "
            f"Ratio {baseline / result.work.seconds:,.0f}."
        )


def years(settings: Namespace) -> Iterator[str]:
    """Years under the DC flow on one core. The baseline solves each hour, without storage, and is extrapolated."""
    distrel.solve(with_reactances("rts79"), workers=0, method="sample", rtol=0.1)
    year = distrel.load_study(config("rts79", load_profile=rts_year())).load_profile
    result = distrel.solve(replace(with_reactances("rts79"), load_profile=year), workers=0)
    yield f"RTS-79's year: {_figures(result)} in {result.work.seconds:.3g} s."
    if not settings.rts_gmlc:
        yield "RTS-GMLC's year is skipped: name its folder with --rts-gmlc."
        return
    study = distrel.load_study({"network": {"rts_gmlc": str(settings.rts_gmlc.absolute())}, "flow_model": "dc"})
    result = distrel.solve(study, workers=0)
    energy, at_least = (np.array(result.tables["yearly_energy"][name]) for name in ("energy", "p_at_least"))
    chance = np.abs(np.diff(at_least[np.argsort(energy)], append=0))
    variance = chance @ np.sort(energy) ** 2 / (chance @ np.sort(energy)) ** 2 - 1
    each = one_program_a_state(with_reactances("rts96"))[0]  # the same 73 buses, with fewer units
    baseline = (1.96 / 0.01) ** 2 * variance * study.load_profile.steps * each
    yield (
        f"RTS-GMLC with its storage: {_figures(result)} in {result.work.seconds:.3g} s. The baseline: "
        f"{1000 * each:.2g} ms an hour, {baseline:,.0f} s. Ratio {baseline / result.work.seconds:,.0f}."
    )
