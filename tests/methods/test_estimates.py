"""A result says only what is known."""

import pytest
from benchmarks.systems import config, grid
from networks import close, interrupt_after, rows, solve

import distrel
from distrel import Metric
from distrel.model.phrases import metric_rows


def test_the_value_of_a_wide_bracket_is_its_lower_bound():
    assert Metric.between(4e-12, 0.26).value == 4e-12 and Metric.between(0.95, 1.05).value == 1
    flow = {"analysis": "max_flow", "network": {"lines": grid(5)["network"]["lines"], "source": "0,0", "sink": "4,4"}}
    for study in (config("rts96", load_scale=0.7), config("rts96", load_profile={"factors": [0.6, 0.7]}), flow):
        result = solve(study, method="states", order="probable", progress=interrupt_after(3))
        assert result.status == "stopped"
        assert all(metric.upper > 2 * metric.lower == 2 * metric.value for metric in result.metrics.values())


def test_an_upper_bound_that_says_nothing_is_not_printed():
    def words(lole, hours):
        return [row[1] for row in metric_rows({"lole": lole, "eue": Metric.between(8, 1e6)}, "MW", hours=hours)]

    assert words(Metric.between(0.32, 8784), 8784) == ["at least 0.320 h", "at least 8.00 MWh"]
    assert words(Metric.between(0.32, 7784.5), 8784)[0] == "0.320 to 7785 h"
    (row,) = metric_rows({"lolp": Metric(0.25, 0.2458, 0.99998, (0.249, 0.251))}, "")
    assert row[2].endswith("guaranteed at least 0.245")


@pytest.mark.parametrize("method", ["intervals", "groups", "states", "sample"])
def test_no_bound_exceeds_what_is_possible(method):
    study, seen = config("dependent", load_profile={"factors": [0.1, 0.3, 3], "step_hours": 0.1}), []
    solve(study, method=method, rtol=0.05, progress=seen.append)
    assert all(step.metrics["lole"].upper <= step.hours == close(0.3) for step in seen)
    first = solve(config("rts79", load_profile={"factors": [0.25, 1]}), method=method, rtol=0.05, time_limit=1e-9)
    assert first["lole"].upper <= 2 and first["eue"].upper <= 1.25 * 2850 * (1 + 1e-14)


def limited(**node):
    nodes = [{"id": "a", "supply": 10}, {"id": "b", **node}]
    return {"network": {"nodes": nodes, "lines": [{"from": "a", "to": "b", "capacity": 10, "outage_rate": 0.1}]}}


def test_a_negative_injection_passes_its_nodes_capacity():
    injected, demanded = (
        solve(limited(**key, capacity=3, outage_rate=0.2)) for key in ({"injection": -5}, {"demand": 5})
    )
    assert injected.metrics == demanded.metrics and injected.eud.value == close(0.28 * 5 + 0.72 * 2)
    assert rows(solve(limited(injection=-5, capacity=100), critical=True), "nodes")[1]["p_deficit"] == close(0.1)


def test_an_injection_of_either_sign_passes_its_nodes_capacity():
    study = limited(injection={-5: 0.25, -1: 0.25, 4: 0.5}, capacity=3, demand=1)
    assert solve(study).eud.value == close(0.9 * 0.25 * 3 + 0.1 * 0.25 * (6 + 2))
    levels = {
        row["level"] for row in rows(solve(study, method="states", out=None), "variables") if "injection" in row["name"]
    }
    assert levels == {-5, -1, 4}


def test_long_sums_keep_their_digits():
    unit = distrel.Unit({0.909: 0.9, 0.131: 0.001, 1.858: 0.0495, 0.17: 0.0495}, 0.05, 2)
    study = distrel.Study(
        distrel.Network([distrel.Node("a", demand=0.174, units=[unit])]),
        load_profile=distrel.Profile([1.1116, 0.5232, 1.0867]),
    )
    assert solve(study)["eue"].value == pytest.approx(0.0013951763995, rel=1e-13, abs=0)
