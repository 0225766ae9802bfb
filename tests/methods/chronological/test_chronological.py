"""Histories with storage, against an exact recursion, PRAS's answers and the other methods."""

from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from benchmarks.systems import config, rts_year
from histories import agrees, exact_answers, tiny_study
from networks import close, rows, solve

import distrel

AT_RANDOM = {"outage_rate": 0.1, "repair_hours": 1}
STORE = {"id": "cell", "power": 10, "energy": 10, **AT_RANDOM}
ONE_NODE = {
    "network": {"nodes": [{"id": "a", "demand": 1, "units": [{"capacity": 10, **AT_RANDOM}], "storage": [STORE]}]},
    "load_profile": {"series": {"factor": [8, 9]}},
}


@pytest.mark.parametrize("seed", range(14))
def test_against_every_history(seed):
    study = tiny_study(seed)
    result, truths = solve(study, rtol=0.02), exact_answers(study)
    assert (result.method, result.status) == ("chronological", "converged")
    for name, truth in truths.items():
        assert agrees(result[name], truth), (name, result[name], truth)


def test_intervals_hold_when_most_years_have_no_loss():
    study = tiny_study(0, rate=1e-4)
    study["network"]["nodes"][0]["demand"] = 2
    truths = exact_answers(study)
    assert 0 < truths["lolev"] < 1e-3
    results = [solve(study, rtol=0.1, seed=seed) for seed in range(30)]
    for name in ("lole", "eue", "lolev", "eue_cvar95"):
        assert sum(agrees(result[name], truths[name], 1) for result in results) >= 27
    assert all(result["eue_p95"].upper == 0 for result in results)


def test_pras_with_one_node():
    result = solve(ONE_NODE, rtol=0.003)
    assert agrees(result["lole"], 0.2) and agrees(result["eue"], 1.5542)
    assert 1.5 < result["eue"].lower <= 1.5542 <= result["eue"].upper < 1.7
    simple = solve(ONE_NODE, method="chronological", rtol=0.003)["eue"]
    assert (simple.lower, simple.upper) == pytest.approx((0.17, 1.7))


def test_pras_with_two_regions(tmp_path):
    nodes = [
        {"id": "A", "area": "west", "demand": 1, "profile": "a", "units": [{"capacity": 25, **AT_RANDOM}]},
        {"id": "B", "area": "east", "demand": 1, "profile": "b", "storage": [STORE]},
    ]
    network = {"nodes": nodes, "lines": [{"from": "A", "to": "B", "capacity": 15, **AT_RANDOM}]}
    study = {"network": network, "load_profile": {"series": {"a": [8, 9], "b": [6, 7]}}}
    result = solve(study, rtol=0.01, critical=True, out=tmp_path)
    assert agrees(result["lole"], 0.320951) and agrees(result["eue"], 3.179289)
    for table in ("nodes", "areas"):
        assert [row["eue"] for row in rows(result, table)] == pytest.approx([1.581902, 1.597387], rel=0.025)
        assert sum(row["eue"] for row in rows(result, table)) == pytest.approx(result["eue"].value)
    events = pq.read_table(tmp_path / "events").to_pydict()
    for name, column in (("lolev", 1), ("lole", events["hours"]), ("eue", events["energy"])):
        assert (np.array(events["weight"]) * column).sum() / result.work.years == pytest.approx(
            result[name].value, rel=0.02
        )
    page = distrel.write_report(tmp_path).read_text()
    assert "A typical bad event" in page and "How deep" in page
    assert distrel.load(tmp_path) == result


def rbts_week(**changes):
    study = config("rbts", load_profile=rts_year()[-336:-168], **changes)
    study["network"] |= {"unit_repair_hours": 45, "branch_repair_hours": 10}
    return study


def test_without_storage_it_agrees_with_the_other_methods():
    truth, result = solve(rbts_week(), rtol=1e-6), solve(rbts_week(), method="chronological", rtol=0.01)
    events = result.tables["event_durations"].to_pydict()
    assert agrees(result["lole"], truth["lole"].value) and agrees(result["eue"], truth["eue"].value)
    assert np.dot(events["hours"], events["events"]) == pytest.approx(truth["lole"].value, rel=0.1)


def test_with_nothing_random_it_is_exact():
    node = {"id": "a", "demand": 1, "supply": 10, "storage": [{"power": 4, "energy": 5, "charge_efficiency": 0.5}]}
    result = solve({"network": {"nodes": [node]}, "load_profile": {"factors": [2, 7, 13, 13, 10, 15], "step_hours": 1}})
    assert result.status == "exact"
    assert [metric.value for metric in result.metrics.values()] == pytest.approx([2, 7.5, 2, 1, 7.5, 7.5])


def test_the_bounds_alone():
    result = solve(ONE_NODE, guaranteed=True)
    assert result.status == "stopped" and not result.work.samples
    assert (result["lole"].lower, result["lole"].upper) == pytest.approx((0.02, 0.2))


def test_ignore_storage():
    result = solve(ONE_NODE | {"ignore_storage": True})
    assert result["eue"].value == close(1.7) and "Storage is ignored (cell)" in result.notes[0]


@pytest.mark.parametrize(("standard", "verdict"), [({"eue": 1.6}, "met"), ({"lold": 0.18}, "missed")])
def test_the_verdict(standard, verdict):
    assert solve(ONE_NODE | {"standard": standard}, rtol=0.05).verdict == verdict


def test_the_credit_of_a_battery():
    study = tiny_study(0)
    (node,) = study["network"]["nodes"]
    (store,) = node.pop("storage")
    target, low, high = exact_answers(study)["eue"], 0.0, 5.0
    while high - low > 1e-3:
        more = node | {"storage": [store], "profile": "more", "demand": 1}
        series = study["load_profile"]["series"]
        profile = {
            "step_hours": 8,
            "series": series | {"more": [node["demand"] * x + (low + high) / 2 for x in series["factor"]]},
        }
        is_met = exact_answers({"network": {"nodes": [more]}, "load_profile": profile})["eue"] <= target
        low, high = ((low + high) / 2, high) if is_met else (low, (low + high) / 2)
    credit = {"changes": [{"add": {"storage": [store | {"node": "a"}]}}]}
    result = solve(study | {"analysis": "capacity_credit", "credit": credit}, rtol=0.02)
    assert result.status == "converged" and agrees(result["credit"], low)


def test_a_sweep_of_a_battery(tmp_path):
    distrel.save_study(ONE_NODE, tmp_path / "study.json")
    (tmp_path / "sweep.yaml").write_text(
        "study: study.json\nscenarios: [{name: smaller, changes: [{resize: {id: cell, energy: 1}}]}]\nrun: {workers: 0}"
    )
    (row,) = distrel.sweep(tmp_path / "sweep.yaml", out=tmp_path / "out").table.to_pylist()
    smaller = {"nodes": [ONE_NODE["network"]["nodes"][0] | {"storage": [STORE | {"energy": 1}]}]}
    truth = exact_answers(ONE_NODE | {"network": smaller})["eue"] - 1.5542
    assert row["eue_change"] == pytest.approx(truth, rel=0.15) and row["lolev"] > 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"load_profile": None}, {}, "needs a `load_profile`.*ignore_storage"),
        ({}, {"method": "intervals"}, "needs the method `chronological`"),
        (
            {"network": distrel.Network([distrel.Node("a", units=[distrel.Unit(1, 0.1, id="G")])])},
            {"method": "chronological"},
            "no repair time: G",
        ),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(distrel.InputError, match=message):
        solve(replace(distrel.load_study(ONE_NODE), **change), **options)


@pytest.mark.parametrize("seed", [1, 2])
def test_repeats_count_each_step_so_many_times(seed):
    """By linearity: the steps' own risks, which the store carries through as before, times their repeats."""
    study, repeats = tiny_study(seed), [30, 30, 1, 200, 200]
    profile = study["load_profile"]

    def until(steps):
        series = {name: values[:steps] for name, values in profile["series"].items()}
        return exact_answers(study | {"load_profile": profile | {"series": series}})

    result = solve(study | {"load_profile": profile | {"repeats": repeats}}, rtol=0.02, critical=True)
    totals = [until(steps) for steps in range(1, 6)]
    for name in ("lole", "eue", "lolev", "lold"):
        assert agrees(result[name], np.diff([0, *(each[name] for each in totals)]) @ repeats), name
    assert sum(row["eue"] for row in rows(result, "nodes")) == pytest.approx(result["eue"].value)
    assert sum(row["eud"] * row["hours"] for row in rows(result, "steps")) == pytest.approx(result["eue"].value, 0.02)
