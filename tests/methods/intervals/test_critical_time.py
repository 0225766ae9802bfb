"""Doulliez's critical time, against every set of nodes in every state."""

import math
from collections import defaultdict

import pytest
from benchmarks.systems import config
from growth import critical, demands, growing_network
from networks import close, holds, rows, solve
from oracle import states

import distrel


@pytest.mark.parametrize("seed", range(14))
def test_against_brute_force(seed):
    network = growing_network(seed)
    times, sets = defaultdict(float), defaultdict(float)
    for p, state in states(network):
        time, cut = critical(network, state)
        times[round(time, 9)] += p
        if cut:
            sets[round(time, 9), *cut] += p
    seen = []
    result = solve({"analysis": "critical_time", "confidence": 0.9, "network": network}, progress=seen.append)
    assert {round(row["time"], 9): row["probability"] for row in rows(result, "critical_time")} == close(times)
    found = {
        (round(r["time"], 9), frozenset(r["nodes"]), frozenset(r["links"])): r["probability"]
        for r in rows(result, "critical_sets")
    }
    assert found == close(sets)
    safe = max(time for time in times if sum(p for other, p in times.items() if other >= time) >= 0.9 - 1e-12)
    assert result["safe_time"].value == pytest.approx(min(max(safe, 0), 10))
    for row in rows(result, "critical_time"):
        assert row["capacity"] == pytest.approx(float(sum(demands(network, min(max(row["time"], 0), 10)).values())))
    short = sum(p for time, p in times.items() if time < math.inf)
    assert all(holds(step.metrics["lolp_at_horizon"], short) for step in seen)


def test_bounds_hold_when_stopped_early():
    exact, early = (solve(config("doulliez-1971", confidence=0.9), rtol=rtol) for rtol in (0, 0.4))
    assert early.status == "converged"
    assert all(holds(early[name], exact[name].value) for name in {**exact.metrics, **exact.figures})


def test_methods_that_cannot_say_so():
    with pytest.raises(distrel.InputError, match="cannot find a critical time"):
        solve(config("doulliez-1971"), method="sample")
