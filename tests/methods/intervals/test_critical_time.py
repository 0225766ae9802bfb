"""Doulliez's critical time, against every set of nodes in every state."""

import itertools
import math
import random
from collections import defaultdict
from fractions import Fraction

import pytest
from benchmarks.systems import config
from networks import close, holds, random_network, rows, solve
from oracle import judge, states

import distrel

POINTS = (0, 4, 10)


def growing_network(seed):
    network, rng = random_network(seed, "power", 100), random.Random(seed)
    for node in network["nodes"]:
        if node.pop("demand", None) or node["id"] == "n1":
            steps = [Fraction(rng.choice([0, 0, 1, 2, 5]), 2) for _ in POINTS]
            node["demand_curve"] = dict(zip(POINTS, itertools.accumulate(steps), strict=True))
    return network


def demands(network, time):
    start, end = POINTS[:2] if time <= POINTS[1] else POINTS[1:]
    curves = {node["id"]: node["demand_curve"] for node in network["nodes"] if "demand_curve" in node}
    return {name: c[start] + (c[end] - c[start]) * Fraction(time - start) / (end - start) for name, c in curves.items()}


def critical(network, state):
    """By bisection on exact fractions; the true time is the simple fraction in the last bracket."""

    def judged(time):
        return judge(network, state, extra_demand=demands(network, time))

    low, high = Fraction(POINTS[0]), Fraction(POINTS[-1])
    if judged(low)[0]:
        return -math.inf, judged(low)[1:]
    if not judged(high)[0]:
        return math.inf, None
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if judged(middle)[0] else (middle, high)
    return float(low.limit_denominator(500)), judged(high)[1:]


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
