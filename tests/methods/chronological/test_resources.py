"""Demand response, maintenance, forecast error and reservoirs' limits, against every history and worked values."""

import numpy as np
import pytest
from histories import agrees, exact_answers, planning_study
from networks import rows, solve

import distrel
from distrel.model.phrases import column_metric
from distrel.problems.maintenance import with_maintenance_as_series
from distrel.sources.scouting import Scout, Scouted
from distrel.systems.systems import Systems

OUTAGES = {"outage_rate": 0.1, "repair_hours": 10}


def town(factors, step_hours=1, **node):
    nodes = [{"id": "town", "demand": 1, "units": [{"capacity": 10}], **node}]
    return {"network": {"nodes": nodes}, "load_profile": {"factors": factors, "step_hours": step_hours}}


@pytest.mark.parametrize("seed", [0, 1, 2, *range(4, 12)])
def test_against_every_history(seed):
    study = planning_study(seed)
    result, truths = solve(study, rtol=0.02), exact_answers(study)
    assert result.status != "stopped" and truths["eue"] > 0
    for name, truth in truths.items():
        assert agrees(result[name], truth), (name, result[name], truth)


def test_the_only_zone_has_the_events_and_the_days_of_the_system():
    study = planning_study(0)
    (row,), truths = rows(solve(study, rtol=0.02, critical=True), "nodes"), exact_answers(study)
    assert all(agrees(column_metric(row, name), truths[name]) for name in ("lolev", "lold"))


def test_parts_that_share_a_table_of_hazards_keep_their_own_chains():
    units = [{"capacity": 4, "outage_rate": rate, "repair_hours": hours, "outage_profile": "cold"} for rate, hours in
             ((0.05, 17), (0.15, 60), (0.1, 30))]  # fmt: skip
    study = town([], 8, units=units, storage=[{"power": 4, "energy": 40, "initial": 1}])
    study["load_profile"] = {"series": {"factor": [9, 11, 7, 10, 11], "cold": [0.5, 3, 1, 4, 0.5]}, "step_hours": 8}
    result = solve(study, rtol=0.005)
    assert all(agrees(result[name], truth) for name, truth in exact_answers(study).items())


@pytest.mark.parametrize(("initial", "repair_hours"), [(0.2, 300), (0.9, 600)])
def test_a_seasonal_store_that_runs_dry_is_seen(initial, repair_hours):
    """It is the only cover for the unit, so no single state is ever short with it."""
    unit, store = {"capacity": 10, "outage_rate": 0.03, "repair_hours": repair_hours}, {"power": 5, "energy": 4800}
    study = town(
        [],
        24,
        units=[unit, {"capacity": 1, **OUTAGES, "repair_hours": 48}],
        storage=[store | {"initial": initial, "charge_power": 0}],
    )
    study["load_profile"] = {"series": {"factor": [5.5] * 48}, "step_hours": 24}
    result, truth = solve(study, rtol=0.05), dry_energy(initial * 4800, repair_hours)
    assert agrees(result["eue"], truth), (result["eue"], truth)


def dry_energy(held, repair_hours):
    """The unserved energy of the study above, by a recursion over the two units and the store's energy."""

    def changes(rate, hours):
        mends = min(24 / hours, 1 - rate)
        return [[1 - mends * rate / (1 - rate), mends * rate / (1 - rate)], [mends, 1 - mends]]

    large, small, lost = changes(0.03, repair_hours), changes(0.1, 48), 0.0
    states = {(a, b, held): (0.97, 0.03)[a] * (0.9, 0.1)[b] for a in (0, 1) for b in (0, 1)}
    for _ in range(48):
        following = {}
        for (a, b, energy), chance in states.items():
            lacking = 24 * max(5.5 - 10 * (1 - a) - (1 - b), 0)
            given = min(lacking, 120, energy)
            lost += chance * (lacking - given)
            for key in ((c, d, energy - given) for c in (0, 1) for d in (0, 1)):
                following[key] = following.get(key, 0) + chance * large[a][key[0]] * small[b][key[1]]
        states = following
    return lost


def test_shifted_demand_is_paid_back_or_lost():
    response = {"power": 3, "energy": 5, "payback_hours": 2}
    assert solve(town([13, 7, 7], demand_response=[response]))["eue"].value == 0
    assert solve(town([13, 9, 9, 5], demand_response=[response]))["eue"].value == pytest.approx(1)
    assert solve(town([13, 13, 5], demand_response=[response]))["eue"].value == pytest.approx(1 + 2)
    assert solve(town([5, 13], demand_response=[response]))["eue"].value == pytest.approx(3)


def test_a_cyclic_store_starts_with_what_it_ends_with():
    store = {"power": 5, "energy": 20, "cyclic": True}
    assert solve(town([14, 14, 7], storage=[store]))["eue"].value == pytest.approx(5)
    assert solve(town([14, 5, 5], storage=[store]))["eue"].value == 0


def test_budgets_are_renewed_each_week_and_month():
    store = {"power": 5, "energy": 1e6, "initial": 1}
    weekly, monthly = (town([11] * 365, 24, storage=[store | {f"energy_per_{n}": 48}]) for n in ("week", "month"))
    assert solve(weekly)["eue"].value == pytest.approx(24 * 365 - 48 * 52 - 24)
    assert solve(monthly)["eue"].value == pytest.approx(24 * 365 - 48 * 12)


def test_a_hybrid_plant_is_held_to_its_connection():
    plant = {
        "id": "farm",
        "connection": 4,
        "units": [{"capacity": 3}],
        "storage": [{"power": 3, "energy": 9, "initial": 1}],
    }
    assert solve(town([16, 14], hybrids=[plant]))["eue"].value == pytest.approx(2)


def test_maintenance_dates_recur_and_weeks_go_where_the_risk_is_least():
    season = (7 + 3 * np.cos(np.arange(365) * 2 * np.pi / 365)).round(2).tolist()
    dated = town(season * 2, 24, units=[{"capacity": 10, "maintenance": [["2030-01-02", "2030-01-04"]]}])
    result = solve(dated | {"weather_years": [{"name": name, "steps": 365} for name in "ab"]})
    assert (result["lole"].value, result["eue"].value) == pytest.approx((48, 24 * sum(season[1:3])))
    result = solve(town(season, 24, units=[{"capacity": 5, "count": 2, "maintenance_weeks": 3}]))
    first, second = sorted(row["step"] for row in rows(result, "maintenance"))
    assert result["eue"].value == 0 and 130 < first <= second - 21 < 200


def test_forecast_error_is_a_mixture_of_scaled_studies():
    study, factors = town([8, 9, 10], units=[{"capacity": 4, "count": 3, "outage_rate": 0.1}]), {0.9: 0.3, 1.25: 0.7}
    mixed = sum(p * solve(study | {"load_scale": x})["eue"].value for x, p in factors.items())
    assert solve(study | {"load_uncertainty": factors})["eue"].value == pytest.approx(mixed)


def test_tables_by_zone_and_of_operation(tmp_path):
    nodes = [
        {"id": "a", "units": [{"capacity": 10}]},
        {"id": "b", "demand": 1, "storage": [{"id": "cell", "power": 2, "energy": 3}]},
    ]
    network = {"nodes": nodes, "lines": [{"id": "tie", "from": "a", "to": "b", "capacity": 8}]}
    study = {"network": network, "load_profile": {"factors": [4, 7, 11, 10, 2, 12]}, "cvar_levels": [0.99]}
    solve(study, critical=True, operation=True, out=tmp_path)
    result = distrel.load(tmp_path)
    assert [row["flow"] for row in rows(result, "link_steps")] == pytest.approx([6, 8, 8, 8, 4, 8])
    assert rows(result, "link_means")[0]["utilisation"] == pytest.approx(7 / 8)
    assert [row["energy"] for row in rows(result, "store_steps")] == pytest.approx([2, 3, 1, 0, 2, 0])
    assert [row["surplus"] for row in rows(result, "node_steps") if row["id"] == "a"] == pytest.approx(
        [4, 2, 2, 2, 6, 2]
    )
    assert [(row["id"], row["step"], row["eud"]) for row in rows(result, "zone_steps")] == [
        ("b", step, pytest.approx(unmet)) for step, unmet in ((3, 1), (4, 1), (6, 2))
    ]
    assert [(row["lolev"], row["lold"]) for row in rows(result, "nodes")] == [(0, 0), (2, 1)]
    assert {(row["id"], row["level"]): row["cvar"] for row in rows(result, "tails")}["b", 0.99] == pytest.approx(4)
    assert "How the system runs" in distrel.write_report(tmp_path).read_text()


def test_a_large_units_maintenance_does_not_draw_the_sample_to_its_bus():
    """Its lines can feed that bus, so nearly all the risk is at the other load."""
    failing = {"outage_rate": 0.001, "repair_hours": 10}
    plant = {"id": "plant", "demand": 10, "units": [{"capacity": 300, "maintenance": [[5, 15]], **failing}]}
    nodes = [plant, {"id": "hub", "supply": 100}, {"id": "town", "demand": 10}]
    lines = [{"from": "hub", "to": end, "capacity": 20, **failing} for end in ("plant", "plant", "town")]
    study = with_maintenance_as_series(
        distrel.load_study({"network": {"nodes": nodes, "lines": lines}, "load_profile": [1] * 48})
    )
    scout = Scout(Systems([study], histories=True), Scouted())
    scout.source()
    assert 0.04 < scout.raters[0].step_risk[0].sum() < 0.1  # hours; the maintenance lasts 10


def test_a_response_behind_a_nodes_limit_biases_nothing():
    unit = {"capacity": 10, "outage_rate": 0.3, "repair_hours": 1}
    town = {"id": "town", "demand": 8, "capacity": 4, "units": [unit], "demand_response": [{"power": 1}]}
    assert agrees(
        solve({"network": {"nodes": [town]}, "load_profile": [1] * 6}, rtol=0.005)["eue"], 6 * (0.3 * 7 + 0.7 * 3)
    )
