"""Reserve margins and tables of credits, against a bisection of the exact recursion."""

import copy

import pytest
from histories import agrees, exact_answers
from networks import rows, solve

import distrel
from distrel.model.phrases import column_metric

UNITS = [{"capacity": size, "outage_rate": 0.1, "repair_hours": 20} for size in (6, 5)]
STUDY = {
    "network": {"nodes": [{"id": "a", "demand": 1, "units": UNITS, "storage": [{"power": 1, "energy": 8}]}]},
    "load_profile": {"series": {"factor": [5.3, 7.1, 9.7, 8.2], "wind": [1, 0.2, 0.1, 0.6]}, "step_hours": 8},
}
RESOURCES = {
    "wind": {"units": {"capacity": 3, "profile": "wind"}},
    "battery": {"storage": {"power": 2, "energy": 12, "initial": 1}},
    "response": {"demand_response": {"power": 2, "hours_per_day": 8}},
}


def risk(metric, firm, *resources):
    study = copy.deepcopy(STUDY)
    node, series = study["network"]["nodes"][0], study["load_profile"]["series"]
    for kind, part in (item for name in resources for item in RESOURCES[name].items()):
        node.setdefault(kind, []).append(part)
    node["units"].append({"capacity": max(firm, 0)})
    series["factor"] = [each - min(firm, 0) for each in series["factor"]]
    return exact_answers(study)[metric]


def least_supply(metric, limit, *resources):
    low, high = -10.0, 10.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if risk(metric, middle, *resources) > limit else (low, middle)
    return high


def changes(name):
    return [{"add": {kind: [{"node": "a", **part}] for kind, part in RESOURCES[name].items()}}]


@pytest.mark.parametrize(("metric", "limit"), [("lold", 0.1), ("lolev", 0.12), ("eue", 2)])
def test_the_reserve_margin(metric, limit, tmp_path):
    result = solve(STUDY | {"analysis": "firm_need", "standard": {metric: limit}}, rtol=0.03, out=tmp_path)
    need, (low, high) = least_supply(metric, limit), result["firm_need"].likely
    assert low - 0.05 <= need <= high + 0.05 and result.verdict == "missed"
    assert result["reserve_margin"].value == pytest.approx((12 + result["firm_need"].value) / 9.7 - 1)
    curve = rows(distrel.load(tmp_path), "risk_curve")
    assert len(curve) > 4
    assert sum(
        row[f"{metric}_ci95_low"] <= risk(metric, row["firm_supply"]) <= row[f"{metric}_ci95_high"] for row in curve
    ) >= 0.7 * len(curve)
    assert "Risk against added capacity" in distrel.write_report(tmp_path).read_text()


@pytest.mark.parametrize("at_standard", [False, True])
def test_a_table_of_credits(at_standard, tmp_path):
    credit = {"at_standard": at_standard, "resources": {name: changes(name) for name in RESOURCES}}
    study = (
        STUDY | {"analysis": "capacity_credit", "credit": credit} | ({"standard": {"eue": 4}} if at_standard else {})
    )
    solve(study, rtol=0.03, out=tmp_path)
    result = distrel.load(tmp_path)
    base = result["firm_need"].value if at_standard else 0
    found = {row["id"]: column_metric(row, "credit") for row in rows(result, "credits")}
    for name in RESOURCES:
        assert agrees(found[name], base - least_supply("eue", risk("eue", base), name), 3), name
    assert agrees(result["credit"], base - least_supply("eue", risk("eue", base), *RESOURCES), 3)
    assert result["credit_sum"].value == pytest.approx(sum(each.value for each in found.values()))
    assert [row["nameplate"] for row in rows(result, "credits")] == [3, 2, 2]
    assert "Capacity credits" in distrel.write_report(tmp_path).read_text()
