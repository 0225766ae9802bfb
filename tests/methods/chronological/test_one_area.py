"""Close bounds with storage, and the properties that they rest on, against every history."""

import numpy as np
import pytest
from benchmarks.one_area import false_bounds, with_battery
from benchmarks.small_areas import dispatched, small_area
from histories import exact_answers, planning_study, tiny_study
from networks import holds, solve

import distrel
from distrel.methods.one_area.fleet import single_stores


@pytest.mark.parametrize("seed", range(40))
def test_no_bound_is_false_after_any_task(seed):
    false, count = false_bounds(seed)
    assert not false and count > 2


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 9, 15, 24, 27])
@pytest.mark.parametrize("make", [tiny_study, planning_study])
def test_reservoirs_responses_networks_and_varying_rates(make, seed):
    study = make(seed)
    result, truths = solve(study, guaranteed=True, rtol=1e-3), exact_answers(study)
    assert all(holds(result[name], truths[name]) for name in ("lole", "eue"))


def test_one_stores_loss_is_convex_and_supermodular_in_the_deficits():
    rng = np.random.default_rng(0)
    for leak in (0, 0.1):
        store = {"power": 3, "energy": 7, "charge_power": 2, "charge_efficiency": 0.8, "self_discharge": leak}
        first, second = rng.uniform(-5, 5, (2, 20_000, 8))

        def lost(deficits, store=store):
            return dispatched([store], np.ones(8), deficits, np.ones((1, *deficits.shape))).sum(axis=1)

        both = lost(first) + lost(second)
        assert (lost(np.minimum(first, second)) + lost(np.maximum(first, second)) >= both - 1e-8).all()
        assert (2 * lost((first + second) / 2) <= both + 1e-8).all()


def test_stores_together_serve_no_less_than_the_single_store_that_stands_for_them():
    rng, fleets = np.random.default_rng(0), 0
    for seed in range(400):
        document = small_area(seed)
        study, stores = distrel.load_study(document), document["network"]["nodes"][0]["storage"]
        durations = np.tile(study.load_profile.durations, 6)
        deficits = rng.uniform(-1, 1, (500, len(durations))) * rng.uniform(1, 15, (500, 1)) + rng.normal(0, 2, (500, 1))
        for single in single_stores(study)[1:]:
            real = dispatched(stores, durations, deficits, np.ones((len(stores), *deficits.shape))) @ durations
            held, lost, fleets = single.initial, 0, fleets + 1
            for start, hours, short in zip(np.cumsum(durations) - durations, durations, deficits.T, strict=True):
                charged = (-short - single.taken_first).clip(0, single.charge_power)
                if start < single.filling_hours:
                    lost += hours * (short.clip(0) + (single.charge_power - charged) * single.efficiency)
                    continue
                given = np.minimum(short.clip(0, single.power) * hours, held)
                held = np.minimum(held - given + charged * single.efficiency * hours, single.energy)
                lost += short.clip(0) * hours - given
            assert (real <= lost + 1e-7).all(), seed
    assert fleets > 50


def test_a_unit_with_several_levels_and_a_joint_table():
    node = {"id": "a", "storage": [{"power": 4, "energy": 9, "charge_efficiency": 0.8}], "repair_hours": 5}
    node["units"] = [{"capacity": {0: 0.05, 4: 0.15, 9: 0.8}, "repair_hours": 6}]
    table = [{"levels": levels, "probability": p} for levels, p in (([2, 1], 0.5), ([8, 1.3], 0.3), ([0, 0.8], 0.2))]
    groups = [{"members": ["supply:a", "demand:a"], "table": table}]
    study = {"network": {"nodes": [node], "groups": groups}, "load_profile": [5, 6, 8, 10, 11, 9, 6, 4] * 4}
    sure, sampled = (
        solve(study, guaranteed=True, rtol=0.01)["eue"],
        solve(study, method="chronological", rtol=0.01)["eue"],
    )
    assert sampled.lower < sure.lower < sampled.likely[0] and sampled.likely[1] < sure.upper < sampled.upper


def test_rts_96_with_a_battery_is_guaranteed_to_eight_percent():
    study = with_battery(0.1, 4, 1.17, 0, None)
    sure, sampled = solve(study, guaranteed=True, rtol=0.08), solve(study, method="chronological", rtol=0.02)
    assert sure["eue"].relative_width < 0.08 and sure["lole"].upper < sampled["lole"].upper / 2
    assert sure["eue"].lower < sampled["eue"].likely[1] and sampled["eue"].likely[0] < sure["eue"].upper


def test_a_batterys_credit_has_a_guaranteed_bracket():
    study = with_battery(0.1, 4, 1.13, 0, None)
    study["load_profile"]["series"] = {key: own[8400:8568] for key, own in study["load_profile"]["series"].items()}
    added = [study["network"]["nodes"][0].pop("storage")[0] | {"node": "all"}]
    study |= {"analysis": "capacity_credit", "credit": {"changes": [{"add": {"storage": added}}]}}
    sure, sampled = solve(study, guaranteed=True, rtol=0.04), solve(study, rtol=0.01)["credit"]
    assert sure.status == "converged" and not sure["credit"].ci95
    assert sure["credit"].lower < sampled.likely[1] and sampled.likely[0] < sure["credit"].upper
