"""Outages that come together, under every method, against brute force."""

import copy
import functools
import itertools
import math
import random

import dc_oracle
import histories
import oracle
import pytest
import test_matrix
import truths
from networks import check_places, close, holds, is_bounded, is_equal, random_network, rows, solve

import distrel
from distrel.methods.common.search import CommonOutageSearch
from distrel.methods.plan import plan_search
from distrel.methods.search import Memory
from distrel.model.metric import widest
from distrel.model.options import Options
from distrel.model.phrases import column_metric
from distrel.problems.common import likeliest_sets, wide_outages

pytestmark = pytest.mark.usefixtures("as_on_a_cluster")

METRICS = ("lolp", "eud")


def with_outages(network, seed, count=3, rates=(0.01, 0.2), **more):
    """Some are local, some are wide, and they may share members."""
    rng, network = random.Random(seed), copy.deepcopy(network)
    links, units = network["lines"] + network.get("arcs", []), [u for n in network["nodes"] for u in n.get("units", ())]
    if network["lines"] and seed % 2:
        twin = network["lines"][0] | {"id": "twin", "capacity": 2, "outage_rate": 0}
        network["lines"].append(twin)
        twin["common_outages"], network["lines"][0]["common_outages"] = ["0"], ["0"]
    for number in range(seed % 2, count):
        for part in rng.sample(parts := links + units + network["nodes"][:1], min(rng.randint(1, 3), len(parts))):
            part.setdefault("common_outages", []).append(str(number))
            part.setdefault("capacity", math.inf)
    outages = [{"id": str(number), "outage_rate": rng.choice(rates), **more} for number in range(count)]
    return network | {"common_outages": outages}


@functools.cache
def case(seed):
    kind = ("mixed", "power", "flow")[seed % 3]
    network = with_outages(random_network(seed, kind, 60), seed)
    return {"network": network, "analysis": "max_flow" if kind == "flow" else "adequacy"}, oracle.brute_force(network)


@pytest.mark.parametrize("seed", range(18))
def test_exact_methods(seed):
    study, truth = case(seed)
    for method in ("auto", "states", "modular"):
        result = solve(study, method=method, critical=method == "auto")
        assert result.status == "exact"
        if study["analysis"] == "max_flow":
            assert result["mean_flow"].value == close(truth.mean_flow)
        else:
            assert [result[name].value for name in METRICS] == close([truth.lolp, truth.eud])
        if method == "auto":
            check_places(result, truth, is_equal)


def check_tables(result, truth, tables=("nodes", "links", "cuts", "components")):
    for table in tables:
        for key, row in truths.figures_of(result, table):
            if key[2] not in ("lolev", "lold"):
                metric, value = column_metric(row, key[2]), truth[key]
                assert metric.lower - 1e-6 <= value <= metric.upper + 1e-6, key
                assert abs(metric.value - value) <= 2 * metric.half_width + 1e-6, key


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_who_is_short_and_what_would_help(seed):
    study = case(seed)[0]
    check_tables(solve(study, critical=True), truths.adequacy(study))


@pytest.mark.parametrize("seed", [0, 3, 4, 9, 10])
def test_many_are_sampled(seed):
    network = with_outages(random_network(seed, ("mixed", "power")[seed % 3], 30), seed, 6, (1e-4, 0.01, 0.6))
    truth, result = oracle.brute_force(network), solve({"network": network}, method="sample", rtol=0.02, critical=True)
    assert "common outages add" in result.summary and result.status == "converged"
    assert histories.agrees(result.lolp, truth.lolp) and histories.agrees(result.eud, truth.eud)
    check_places(result, truth, is_bounded)
    for row in rows(result, "nodes"):
        assert row["p_deficit"] == pytest.approx(truth.p_deficit[row["id"]], abs=0.05 * truth.lolp)


@pytest.mark.parametrize("seed", [3, 10])
def test_many_are_sampled_over_a_profile(seed):
    network = with_outages(random_network(seed, "power", 30), seed, 6, (1e-4, 0.01, 0.2))
    factors = [(3 + step * 7 % 9) / 10 for step in range(50)]
    truth = {f: truths.risks({"network": network, "load_profile": {"factors": [f]}}) for f in set(factors)}
    study = {"network": network, "load_profile": {"factors": factors}}
    result = solve(study, method="sample", rtol=0.01)
    assert "common outages add" in result.summary and result.status == "converged"
    assert histories.agrees(result["lole"], sum(truth[factor][0] for factor in factors))
    assert histories.agrees(result["eue"], sum(truth[factor][1] for factor in factors))
    for row, factor in zip(rows(result, "steps"), factors, strict=True):
        assert row["eud"] == pytest.approx(truth[factor][1], abs=0.1 * truth[max(factors)][1])


def test_as_a_control_both_parts_narrow_beyond_the_tolerance():
    network = with_outages(random_network(0, "mixed", 30), 0, 6, (1e-4, 0.01, 0.6))
    study, options = distrel.load_study({"network": network}), Options("sample", 0.2)
    search = plan_search(study, options, Memory()).search
    assert isinstance(search, CommonOutageSearch)
    for _ in range(100):
        if widest(search.findings().metrics) < 0.004:
            break
        search.advance()
        for task in search.pending():
            search.merge(task, task.solve(task.shared, task.part, False).result)
        assert search.drawn.size < 3e6
    assert widest(search.findings().metrics) < 0.004


def test_sets_that_are_left_out_widen_the_upper_bounds(monkeypatch):
    network = with_outages(random_network(4, "power", 30), 4, 6, (0.001, 0.01))
    monkeypatch.setattr("distrel.problems.cases._CASE_PARTS", 1)
    truth, result = oracle.brute_force(network), solve({"network": network}, guaranteed=True, critical=True)
    assert result.status == "stopped" and any("least likely sets" in note for note in result.notes)
    assert holds(result.lolp, truth.lolp) and holds(result.eud, truth.eud) and 0 < result.lolp.half_width < 1e-3
    check_places(result, truth, is_bounded)


def test_the_sets_come_from_the_likeliest():
    outages = [distrel.CommonOutage(n, rate) for n, rate in enumerate([0.1, 0.7, 0.02, 0.4, 0.1])]
    found = list(likeliest_sets(outages))
    assert len({down for _, down in found}) == len(found) == 32
    assert all(a[0] >= b[0] * (1 - 1e-12) for a, b in itertools.pairwise(found))
    for chance, down in found:
        assert chance == close(math.prod(x.outage_rate if x.id in down else 1 - x.outage_rate for x in outages))


def test_hundreds_of_towers_need_no_cases():
    towers = [distrel.CommonOutage(n, 1e-4) for n in range(300)]
    lines = [distrel.Line("plant", n, 1, 0.01, common_outages=towers[n]) for n in range(300) for _ in range(2)]
    nodes = [distrel.Node("plant", supply=300), *(distrel.Node(n, demand=1) for n in range(300))]
    study = distrel.Study(distrel.Network(nodes, lines, common_outages=towers))
    each, result = 1e-4 + (1 - 1e-4) * 0.01**2, solve(study)
    assert not wide_outages(study) and result.status == "exact"
    assert [result.lolp.value, result.eud.value] == close([1 - (1 - each) ** 300, 300 * each])


def matrix_study(model):
    study = test_matrix.study_of(model)
    network = study["network"]
    for part in (network["lines"][0], network["lines"][1], network["nodes"][2]["units"][0]):
        part["common_outages"] = ["storm"]
    network["common_outages"] = [{"id": "storm", "outage_rate": 0.1, "repair_hours": 1}]
    return study


@pytest.mark.parametrize("model", ["profile", "storage", "DC, one load", "DC, profile"])
def test_with_profiles_storage_and_a_dc_flow(model):
    study = matrix_study(model)
    result, truth = test_matrix.run(study, critical=True), truths.adequacy(study)
    assert all(test_matrix.agrees(result[name], truth["", "", name]) for name in list(result.metrics)[:2])
    check_tables(result, truth)


@pytest.mark.parametrize("check", ["check_firm_need", "check_capacity_credit"])
@pytest.mark.parametrize("model", ["one load", "DC, one load"])
def test_margins_and_credits(check, model):
    getattr(test_matrix, check)(matrix_study(model), model)


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_histories(seed):
    study = histories.tiny_study(seed)
    network = study["network"]
    for part in (*network["lines"][-1:], network["nodes"][0]["units"][0], network["nodes"][-1]["units"][-1]):
        part["common_outages"] = ["ice"]
    network["common_outages"] = [{"id": "ice", "outage_rate": 0.15, "repair_hours": 20}]
    result, truth = solve(study, rtol=0.02), histories.exact_answers(study)
    assert all(histories.agrees(result[name], truth[name]) for name in ("lole", "eue", "lolev", "lold"))


def test_foresight_takes_two_halves_in_one_outage_as_a_whole():
    failing = {"outage_rate": 0.3, "repair_hours": 3}
    stores = [{"power": 4, "energy": 4, "initial": 1}, {"power": 2, "energy": 5, "initial": 1}]

    def least(units, **more):
        node = {"id": "town", "demand": 1, "units": [*units, {"capacity": 10}], "storage": stores}
        study = {"network": {"nodes": [node], **more}, "load_profile": [15, 13, 19, 17], "foresight": "perfect"}
        return solve(study, rtol=0.1)["eue"]

    halves = least([{"capacity": 3, "count": 2, "common_outages": "fuel"}], common_outages=[{"id": "fuel", **failing}])
    whole = least([{"capacity": 6, **failing}])
    assert abs(halves.value - whole.value) <= halves.half_width + whole.half_width < 0.3 * whole.value


@pytest.mark.parametrize("seed", range(6))
def test_dc_meshes(seed):
    network = with_outages(dc_oracle.mesh.__wrapped__(seed, failing=3), 2 * seed, 2)
    parts = [*network["nodes"], *network["lines"], *network["arcs"]]
    parts += [unit for node in network["nodes"] for unit in node.get("units", ())]
    truth, shed = [0.0, 0.0], {}
    for down in itertools.product((False, True), repeat=2):
        pairs = list(zip(network["common_outages"], down, strict=True))
        chance = math.prod(each["outage_rate"] if is_down else 1 - each["outage_rate"] for each, is_down in pairs)
        out = {id(p) for each, is_down in pairs for p in parts if is_down and each["id"] in p.get("common_outages", ())}
        shed[down] = dc_oracle.shedding(network, {*map(id, parts)} - out)
        for p, up in dc_oracle.states_of(network):
            amount = dc_oracle.shedding(network, up - out)
            truth = [truth[0] + chance * p * (amount > 1e-7), truth[1] + chance * p * amount]
    study = {"network": network, "flow_model": "dc"}
    assert [solve(study)[name].value for name in METRICS] == pytest.approx(truth, rel=1e-6)
    sampled = solve(study, method="sample", rtol=0.03)
    assert all(histories.agrees(sampled[name], value) for name, value in zip(METRICS, truth, strict=True))
    listed = {(*row["out"],): row for row in rows(solve(study | {"analysis": "contingencies"}), "contingencies")}
    if shed[True, False] > shed[False, False] + 1e-6:
        assert listed["0",]["unmet_demand"] == pytest.approx(shed[True, False])
