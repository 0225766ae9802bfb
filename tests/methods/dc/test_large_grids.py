"""What the DC flow does only on large grids, forced here on small ones that brute force can check."""

import copy

import dc_oracle
import networkx as nx
import numpy as np
import pytest
from histories import agrees
from networks import solve

import distrel
from distrel.judges.dc.program import _grounds
from distrel.judges.dc.singles import harmless_outages
from distrel.judges.dc.states import Solver, depths_of
from distrel.methods.dc.search import DcMemory
from distrel.methods.plan import plan_search
from distrel.methods.search import Memory
from distrel.model.options import Options
from distrel.sources.states import broad_source
from distrel.systems.arrays import States
from distrel.systems.systems import Systems


def ring(seed):
    network = dc_oracle.ring(seed)
    return {"network": network, "flow_model": "dc"}, dc_oracle.brute_force(network)


def test_rough_solutions_leave_the_estimate_unbiased(monkeypatch):
    monkeypatch.setattr("distrel.judges.dc.states._ROUGH_FROM", 0)
    monkeypatch.setattr("distrel.judges.dc.states.ROUGH_NUDGES", (0.4, 0.3))  # so rough that ignoring it would show
    monkeypatch.setattr("distrel.methods.dc.tasks._SOLVED_AGAIN", 1 / 4)
    study, truth = ring(2)
    systems = Systems([distrel.load_study(study)])
    source = broad_source(systems, systems.variables.levels.probability[None], np.ones(1), np.ones(1))
    depths, solver = depths_of(systems, source.draw(2000, np.random.default_rng(0))), Solver(systems)
    rough, exact = solver.solve_roughly(depths), solver.solve(depths)
    assert rough.losses.mean() > 1.05 * exact.losses.mean()
    assert rough.losses[~rough.is_rough] == pytest.approx(exact.losses[~rough.is_rough], abs=1e-4)
    result = solve(study, method="sample", rtol=0.02)
    assert agrees(result.lolp, truth[0]) and agrees(result.eud, truth[1])


@pytest.mark.parametrize("seed", range(4))
def test_outages_that_are_passed_over_shed_nothing(seed, monkeypatch):
    monkeypatch.setattr("distrel.judges.dc.states._ROUGH_FROM", 0)
    network = copy.deepcopy(dc_oracle.ring(seed))
    for line in network["lines"]:
        line["outage_rate"] = 0.01
    systems = Systems([distrel.load_study({"network": network, "flow_model": "dc", "load_scale": 0.7})])
    levels, solver = systems.variables.bottom.astype(np.int32), Solver(systems)
    rows = np.arange(len(levels))
    depths = depths_of(systems, States(np.arange(len(levels) + 1), levels, rows, 0 * rows, 1.0 + rows))
    is_harmless = harmless_outages(solver, depths)
    assert is_harmless.any() and not solver.solve(depths).losses[is_harmless].any()


def test_an_early_estimate_comes_before_long_single_outages(monkeypatch):
    monkeypatch.setattr("distrel.methods.dc.sample._LONG_SINGLES", 0.0)
    (study, truth), seen = ring(1), []
    result = solve(study, method="sample", rtol=0.05, progress=seen.append)
    first = next(step for step in seen if step.metrics["eud"].ci95)
    assert first.metrics["eud"].relative_width > 0.05 and result.status == "converged"
    for metrics in (first.metrics, result.metrics):
        assert agrees(metrics["lolp"], truth[0]) and agrees(metrics["eud"], truth[1])


def test_listed_pairs_get_tilts(monkeypatch):
    monkeypatch.setattr("distrel.methods.dc.search._FEW_PLACES", 0)
    monkeypatch.setattr("distrel.methods.dc.hidden._MOST_STATES", 0)  # so the search by itself finds nothing
    (study, truth), memory = ring(0), Memory()
    search = plan_search(distrel.load_study(study), Options(method="sample", rtol=0.03), memory).search
    while not search.findings().meets(0.03):
        search.advance()
        for task in search.pending():
            search.merge(task, task.solve(task.shared, task.part, False).result)
    hidden = memory.find(DcMemory).sample.hidden
    assert len(hidden) and set(np.diff(hidden.start)) == {2}
    assert agrees(search.findings().metrics["eud"], truth[1])


def test_reactances_that_cancel_do_not_make_an_island():
    lines = [{"from": "a", "to": "b", "capacity": 50, "reactance": x} for x in (0.1, -0.1)]
    lines += [{"from": "b", "to": "c", "capacity": 50, "reactance": 0.2, "outage_rate": 0.1}]
    nodes = [
        {"id": "a", "units": [{"capacity": 30}]},
        {"id": "b", "units": [{"capacity": 5}]},
        {"id": "c", "demand": 9},
    ]
    network = {"nodes": nodes, "lines": lines}
    result = solve({"network": network, "flow_model": "dc"})
    assert [result.lolp.value, result.eud.value] == pytest.approx(dc_oracle.brute_force(network)[:2])


@pytest.mark.parametrize("seed", range(5))
def test_a_program_fixes_one_angle_in_each_island(seed):
    graph = nx.gnm_random_graph(60, 20 * seed, seed)
    tail, head = np.array([*graph.edges], np.int64).reshape(-1, 2).T
    grounds = np.flatnonzero(_grounds(60, tail, head)).tolist()
    assert grounds == sorted(map(min, nx.connected_components(graph)))
