"""The tables of first states, and what the combined bounds add."""

import numpy as np
import pytest
from benchmarks.systems import config
from networks import close, rows, solve, solved_case

import distrel


@pytest.mark.parametrize("rule", ["jarvis-shier", "gaebler-chen"])
def test_first_states_are_in_true_order(rule):
    for seed in range(40):
        study, truth = solved_case(seed, "mixed")
        network = study["network"]
        units = [unit for node in network["nodes"] for unit in node.get("units", [])]
        if any(unit["count"] > 1 for unit in units):
            continue  # like units are one variable here, and a state of each in the oracle
        result = solve(study, method="states", rule=rule, top=30, rtol=0.5)
        likeliest = sorted((p for p, _ in truth.listed), reverse=True)[:30]
        assert [row["probability"] for row in rows(result, "probable_states")] == close(likeliest)
        worst = sorted((unmet for _, unmet in truth.listed), reverse=True)[:30]
        assert [row["unmet_demand"] for row in rows(result, "worst_states")] == close(worst)
        for row in rows(result, "probable_states") + rows(result, "worst_states"):
            assert any((p, unmet) == close((row["probability"], row["unmet_demand"])) for p, unmet in truth.listed)


def test_the_tables_name_what_is_out():
    result = solve(config("rbts"), method="states", rtol=0.1, top=3)
    assert [row["out"] for row in rows(result, "probable_states")] == [[], ["U40@1 = 40"], ["U20@2 = 60"]]
    assert {"5-6", "U10@1", "U40@1 = 0"} <= set(rows(result, "worst_states")[0]["out"])


def test_the_count_of_states_for_95_percent():
    chances = [1.0]
    for node in config("jarvis-shier-database")["network"]["nodes"]:
        chances = np.outer(chances, list((node.get("supply") or node["demand"]).values())).ravel()
    expected = np.searchsorted(np.cumsum(np.sort(chances)[::-1]), 0.95) + 1
    result = solve(config("jarvis-shier-database"), method="states", top=10_000)
    assert np.searchsorted(np.cumsum(result.tables["probable_states"]["probability"]), 0.95) + 1 == expected == 9332


def test_the_worst_states_tighten_the_bounds_of_the_likeliest():
    alone, combined = (
        solve(config("jarvis-shier-example-2"), method="states", order=order, rtol=0.05)
        for order in ("probable", "combined")
    )
    assert combined.work.states < 0.75 * alone.work.states


def test_gaebler_chen_cannot_order_by_unmet_demand():
    with pytest.raises(distrel.InputError, match="Gaebler-Chen"):
        solve(config("rbts"), method="states", rule="gaebler-chen", order="unmet")
