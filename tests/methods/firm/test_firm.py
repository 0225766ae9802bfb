"""Verdicts, firm need and capacity credit, against brute force."""

import copy
import math
from fractions import Fraction

import pytest
from benchmarks.systems import config, rts_year
from networks import holds, interrupt_after, random_network, solve
from oracle import judge, states

import distrel

UNIT = {"capacity": 3, "outage_rate": 0.2}


def risk(network, metric, supply, at):
    """With this firm supply at a node, or shared by demand. These networks have no node capacities."""
    listed = list(states(network))
    peaks = {
        n["id"]: max(s["demand", n["id"]] for _, s in listed) - min(0, *(s["injection", n["id"]] for _, s in listed))
        for n in network["nodes"]
    }
    shares = {at: 1} if at else {name: peak / sum(peaks.values()) for name, peak in peaks.items()}
    total = 0
    for p, state in listed:
        added = {
            ("injection", name): state["injection", name] + Fraction(supply) * share for name, share in shares.items()
        }
        unmet = judge(network, state | added)[0]
        total += p * (unmet > 0 if metric == "lolp" else unmet)
    return total


def assert_least_supply(found, network, metric, target, at):
    """Just below the bracket the target is missed, and at its top it is met."""
    assert risk(network, metric, found.upper + 1e-9, at) <= target * (1 + 1e-9)
    assert risk(network, metric, found.lower - 1e-7, at) > target


def networks(count):
    found = (random_network(seed, "power", 30) for seed in range(100))
    return [network for network in found if 0 < solve({"network": network}).lolp.value < 0.99][:count]


@pytest.mark.parametrize("metric", ["eud", "lolp"])
@pytest.mark.parametrize("rtol", [None, 0.01])
def test_firm_need(metric, rtol):
    for number, network in enumerate(networks(6)):
        now, at = risk(network, metric, 0, None), network["nodes"][0]["id"] if number % 3 == 2 else None
        limit = min(now * (0.5, 1.3, 1.01)[number % 3], 0.995)
        study = {"network": network, "analysis": "firm_need", "standard": {metric: limit}} | ({"at": at} if at else {})
        result = solve(study, rtol=rtol, time_limit=20)
        assert result.status == "exact" or (rtol and result.status == "converged"), number
        assert result.verdict == ("met" if now <= limit else "missed")
        assert_least_supply(result["firm_need"], network, metric, limit, at)
        assert result["firm_need"].half_width <= (rtol or 1e-9) * max(abs(result["firm_need"].value), 0.01)


@pytest.mark.parametrize("measure", ["elcc", "efc"])
@pytest.mark.parametrize("metric", ["eud", "lolp"])
def test_capacity_credit(measure, metric):
    for network in networks(5)[2 * (metric == "lolp") :]:  # jumps take many probes
        changed = copy.deepcopy(network)
        node = max(
            changed["nodes"], key=lambda node: node.get("demand", 0) if not isinstance(node.get("demand"), dict) else 0
        )
        node["units"] = [*node.get("units", []), UNIT]
        credit = {"changes": [{"add": {"units": [{"node": node["id"], **UNIT}]}}], "measure": measure, "metric": metric}
        result = solve({"network": network, "analysis": "capacity_credit", "credit": credit}, rtol=None, time_limit=20)
        probed, other = (changed, network) if measure == "elcc" else (network, changed)
        found = result["credit"].negated() if measure == "elcc" else result["credit"]
        assert result.status == "exact" and result.lolp.value == pytest.approx(risk(network, "lolp", 0, None))
        assert_least_supply(found, probed, metric, risk(other, metric, 0, None), None)


def credit_of(study, capacity, outage_rate, **keys):
    unit = {"node": study["network"]["nodes"][2]["id"], "capacity": capacity, "outage_rate": outage_rate}
    return study | {"analysis": "capacity_credit", "credit": {"changes": [{"add": {"units": [unit]}}], **keys}}


@pytest.mark.parametrize("profile", [None, rts_year()[8300:8500]], ids=["peak", "profile"])
@pytest.mark.parametrize("measure", ["elcc", "efc"])
def test_a_firm_unit_is_worth_its_size_on_a_copper_plate(profile, measure):
    study = config("rts79", copper_plate=True) | ({"load_profile": profile} if profile else {})
    result = solve(credit_of(study, 5, 0, measure=measure), rtol=0.001, guaranteed=True)
    assert result.status != "stopped" and holds(result["credit"], 5) and result["credit"].half_width <= 0.005


def test_a_small_credit_is_not_lost_in_the_noise_of_a_sample():
    study = credit_of(config("rts79"), 10, 0.1)
    sure = solve(study, rtol=0.002, guaranteed=True)["credit"]
    results = [solve(study, rtol=0.05, method="sample", seed=seed) for seed in range(4)]
    assert all(result.status == "converged" and "same sampled states" in result.summary for result in results)
    assert sum(r["credit"].likely[0] <= sure.upper and sure.lower <= r["credit"].likely[1] for r in results) >= 3
    assert all(result["credit"].value == pytest.approx(sure.value, rel=0.06) for result in results)


@pytest.mark.parametrize(("limit", "verdict"), [(0.0846468, "met"), (0.0846467, "missed"), ("50%", "met")])
def test_the_run_goes_on_until_the_verdict_is_in(limit, verdict):
    result = solve(config("rts79", standard={"lolp": limit}), rtol=0.01)
    assert result.verdict == verdict and f"is {verdict}." in str(result)


def test_a_share_of_demand_and_a_stopped_verdict():
    result = solve(config("rbts", standard={"eud_share": "0.06%"}))
    assert result["eud_share"].value == pytest.approx(0.117308769366 / 185) and result.verdict == "missed"
    assert (
        solve(config("rts96", standard={"lolp": 0.0137949}), guaranteed=True, rtol=0.1, time_limit=1).verdict
        == "undecided"
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard": {"lole": 2.4}}, "without a load profile has lolp"),
        ({"standard": {"lolp": 0.1, "eud": 1}}, "one metric"),
        ({"analysis": "firm_need"}, "needs a `standard`"),
        ({"analysis": "capacity_credit"}, "go together"),
        ({"analysis": "capacity_credit", "credit": {"changes": [{"remove": "9-9"}]}}, "exactly one link"),
        ({"analysis": "firm_need", "standard": {"eud": 1}, "at": "nowhere"}, "no node"),
        ({"analysis": "firm_need", "standard": {"eud": 0.001}, "at": 1}, "no amount of firm supply at 1"),
        ({"sharing": "fair"}, "local_first"),
    ],
)
def test_bad_questions_are_refused(keys, message):
    with pytest.raises(distrel.InputError, match=message):
        solve(config("rbts", **keys), rtol=0.01, time_limit=20)


def test_a_stopped_search_gives_no_bound_that_it_lacks():
    nodes = [{"id": "plant", "supply": 50}, {"id": "town", "demand": 40}]
    network = {"nodes": nodes, "lines": [{"from": "plant", "to": "town", "capacity": 60, "outage_rate": 0.1}]}
    study = {"network": network, "analysis": "firm_need", "at": "plant", "standard": {"lolp": 0.01}}
    for merges in 1, 2, 3:
        result = solve(study, rtol=None, progress=interrupt_after(merges))
        assert result["firm_need"].upper == math.inf and "at least" in result.rows()[0][1]
    with pytest.raises(distrel.InputError, match="no amount of firm supply at plant.*Up to 360 was tried"):
        solve(study, rtol=None)


def added_to(node, unit, *others, **keys):
    credit = {"changes": [{"add": {"units": [{"node": "t", **unit}]}}], **keys}
    return {"network": {"nodes": [{"id": "t", **node}, *others]}, "analysis": "capacity_credit", "credit": credit}


@pytest.mark.parametrize("seed", range(6))
def test_a_sampled_credit_does_not_stall(seed):
    units = [{"capacity": 80}, {"capacity": 30, "outage_rate": 0.05, "repair_hours": 20}]
    node = {"demand": 100, "units": units, "storage": [{"power": 5, "energy": 5, "initial": 1}]}
    study = added_to(node, {"capacity": 7.5, "outage_rate": 0.05, "repair_hours": 10}, measure="efc")
    result = solve(study | {"load_profile": [1, 1, 1]}, rtol=0.05, seed=seed, time_limit=20)
    assert result.status == "converged" and result["credit"].value == pytest.approx(7.125, rel=0.06)
    assert (result["credit"].lower, result["credit"].upper) == (0, 7.5)


def test_a_credit_at_a_jump():
    node = {"demand": 110, "units": [{"capacity": 100, "outage_rate": 0.1, "count": 3}]}
    result = solve(added_to(node, {"capacity": 10, "outage_rate": 0.5}, metric="lolp"), rtol=None)
    assert (result.status, result["credit"].value) == ("exact", 90) and "moves in jumps" in result.notes[-1]


def test_a_credit_that_is_the_systems_own_headroom_says_so():
    result = solve(added_to({"demand": 100, "supply": 150}, {"capacity": 10}), rtol=None)
    assert "includes all the headroom" in result.notes[-1]


def test_a_unit_that_reaches_nothing_is_worth_nothing():
    node = {"demand": 900, "units": [{"capacity": 500, "outage_rate": 0.1, "count": 3}]}
    credit = solve(added_to(node, {"node": "far", "capacity": 50}, {"id": "far"}), rtol=None)["credit"]
    assert credit.lower <= credit.value == 0 <= credit.upper < 1e-8


def test_a_small_plant_starts_from_a_possible_range():
    study = credit_of(config("rts96", copper_plate=True), 20, 0.1)
    first = solve(study, rtol=0.01, time_limit=1e-9)["credit"]
    assert (first.lower, first.upper) == (0, math.inf)
    seen = []
    solve(study, rtol=0.01, progress=seen.append)
    assert all(step.metrics["credit"].lower >= 0 for step in seen) and seen[-1].metrics["credit"].upper <= 20
