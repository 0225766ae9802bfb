"""Chronology under a DC flow, against a linear program for each step of every history."""

import copy
import random

import dc_oracle
import numpy as np
import pytest
from histories import agrees, exact_answers, planning_study, tiny_study
from networks import rows, solve
from scipy.optimize import linprog

import distrel
from distrel.judges.choice import history_judge_of
from distrel.judges.dc.chronology import judge as module
from distrel.judges.dc.chronology.walk import Walk
from distrel.methods.chronological.timeline import DAY, Timeline
from distrel.methods.chronological.windows import new_windows
from distrel.systems.arrays import States
from distrel.systems.systems import Systems

METRICS = "lole", "eue", "lolev", "lold"


def mesh_with_stores(seed, steps=4, failing=2):
    network, rng = copy.deepcopy(dc_oracle.mesh(seed, failing=0)), random.Random(seed)
    network["arcs"] = []
    for node in network["nodes"][3:]:
        node["demand"] = 20
    for part in rng.sample([*network["lines"][:6], *network["nodes"][0]["units"]], failing):
        part |= {"outage_rate": 0.2, "repair_hours": 15}
    for node in rng.sample(network["nodes"], 1 + seed % 2):
        sizes = {"power": rng.choice([4, 9]), "energy": rng.choice([40, 100]), "initial": rng.choice([0, 0.7])}
        node["storage"] = [sizes | {"charge_efficiency": 0.8}]
    factors = [rng.choice([0.2, 0.5, 0.8, 1, 1.2]) for _ in range(steps)]
    return {"network": network, "flow_model": "dc", "load_profile": {"series": {"factor": factors}, "step_hours": 8}}


def by_programs(document, step, hours, is_up, kept, is_new_day):
    """The least shedding, then the least discharge, then the most charging. Ties go by how long the stores last."""
    network, factor = document["network"], document["load_profile"]["series"]["factor"][step]
    nodes, units = network["nodes"], [unit for node in network["nodes"] for unit in node.get("units", ())]
    up = {id(part) for part in (*nodes, *network["lines"], *units) if is_up(part)}
    cost, matrix, right, bounds = dc_oracle.program(network, up, factor)
    at, stores = zip(*((n, store) for n, node in enumerate(nodes) for store in node.get("storage", ())), strict=True)
    held, (power, energy) = np.array(kept[0]), np.array([[s["power"], s["energy"]] for s in stores]).T
    matrix, none = np.hstack([matrix, np.eye(len(matrix))[:, at], -np.eye(len(matrix))[:, at]]), 0 * held
    shedding, tie = np.concatenate([cost, none, none]), 1e-5 * np.argsort(np.argsort(-held / power, kind="stable"))

    def least(costs, most_shed, giving, taking):
        own = [*bounds, *((0, x) for x in (*giving, *taking))]
        return linprog(costs, [shedding], [most_shed + 1e-9], matrix, right, own).x

    giving = np.minimum(power, held / hours)
    shed = least(shedding, 1e9, giving, none) @ shedding
    given = least(np.concatenate([0 * cost, 1 + tie, none]), shed, giving, none)[len(cost) :][: len(held)]
    taking = np.minimum(power, (energy - held) / 0.8 / hours).clip(0) * (given < 1e-7)
    tie = 1e-5 * np.argsort(np.argsort(held / power, kind="stable"))
    taken = least(np.concatenate([0 * cost, none, tie - 1]), shed, given + 1e-9, taking)[-len(held) :]
    return round(shed, 6), (tuple((held + hours * (0.8 * taken - given)).clip(0).round(6)), *kept[1:])


@pytest.mark.parametrize("seed", range(8))
def test_one_history_of_a_mesh_with_stores(seed):
    study = mesh_with_stores(seed, 24, failing=0)
    result, truths = solve(study, critical=True), exact_answers(study, by_programs)
    assert [result[name].value for name in METRICS] == pytest.approx([truths[name] for name in METRICS], abs=2e-3)
    assert sum(row["eue"] for row in rows(result, "nodes")) == pytest.approx(result["eue"].value, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 3, 9])
def test_every_history_of_a_mesh_with_stores(seed):
    study = mesh_with_stores(seed)
    result, truths = solve(study, rtol=0.03), exact_answers(study, by_programs)
    assert result["eue"].ci95 and all(agrees(result[name], truths[name]) for name in METRICS)


@pytest.mark.parametrize(
    ("make", "seed"), [(tiny_study, 1), (tiny_study, 11), (tiny_study, 13), (planning_study, 10), (planning_study, 2)]
)
def test_a_radial_network_loses_what_it_does_without_the_voltage_law(make, seed):
    study = make(seed) | {"flow_model": "dc"}
    for line in study["network"]["lines"]:
        line["reactance"] = 0.1
    result, truths = solve(study, rtol=0.15), exact_answers(study)
    assert all(agrees(result[name], truths[name]) for name in METRICS)


def test_days_lose_what_they_do_within_their_years():
    study, steps = distrel.load_study(mesh_with_stores(1, 60)), np.arange(0, 60, 2)
    judge, timeline = history_judge_of(Systems([study], histories=True), True, False), Timeline(study.load_profile)
    states = States(np.zeros(2, np.int64), np.zeros(0, np.int32), 0 * steps, steps, 1.0 + steps)
    days = new_windows(timeline, DAY, steps[:0], states, 0 * steps + np.arange(30), np.random.default_rng(0))
    days = days._replace(state=0 * steps)
    walked, devices = judge.walk(states, days, 0), judge._devices(0, 0)
    whole = Walk(devices, judge._rows(states, days, module._stretches(days, 7, False)))
    expected = judge._record(whole, days, np.arange(30), np.zeros((30, 0), bool))
    assert whole.rows.is_new_year.all() and (walked.amounts[:, 3] < walked.amounts[:, 0]).any()
    assert walked.step.tolist() == expected.step.tolist()
    assert walked.amounts[:, :4] == pytest.approx(expected.amounts[:, :4], abs=1e-5)


def test_what_a_dc_chronology_cannot_take():
    study = mesh_with_stores(0)
    for keys, words in (({"foresight": "perfect"}, "foresight"), ({"run": {"operation": True}}, "operation")):
        with pytest.raises(distrel.InputError, match=words):
            solve(study | keys)
