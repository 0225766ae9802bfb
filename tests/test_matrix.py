"""Each cell of the manual's table of what goes together: brute force's answer, or a refusal."""

import copy
import re
from fractions import Fraction
from functools import cache

import pytest
import truths
from growth import critical_metrics
from networks import ROOT, solve

import distrel
from distrel.model.phrases import column_metric

pytestmark = pytest.mark.usefixtures("as_on_a_cluster")

FAILING = {"repair_hours": 1}  # within a step, so that each step draws its outages anew
NETWORK = {
    "nodes": [
        {"id": "a", "area": "west", "demand": 7, "units": [{"capacity": 47, "outage_rate": 0.1, **FAILING}]},
        {"id": "b", "area": "east", "demand": 13},
        {"id": "c", "area": "east", "demand": 29, "units": [{"capacity": 17, "outage_rate": 0.2, **FAILING}]},
    ],
    "lines": [
        {"id": "ab", "from": "a", "to": "b", "capacity": 31, "reactance": 0.2, "outage_rate": 0.15, **FAILING},
        {"id": "bc", "from": "b", "to": "c", "capacity": 23, "reactance": 0.3},
        {"id": "ac", "from": "a", "to": "c", "capacity": 14, "reactance": 0.1, "outage_rate": 0.05, **FAILING},
    ],
}
PROFILE = {
    "load_profile": {
        "factors": [0.6, 1.1, 0.8, 0.9],
        "labels": ["2026-01-31", "2026-02-01", "2027-01-31", "2027-02-01"],
    },
    "weather_years": 2,
}
UNIT = {"capacity": 6, "outage_rate": 0.25, **FAILING}


def cells():
    text = (ROOT / "docs" / "study.md").read_text().split("### What goes together")[1].split("\n## ")[0]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", text, re.M))
    return [(row[0], model, cell) for row in rows for model, cell in zip(header[1:], row[1:], strict=True) if cell]


def study_of(model):
    study = {"network": copy.deepcopy(NETWORK), "flow_model": "dc" if model.startswith("DC") else "transport"}
    if model.lower().endswith("storage"):
        study["network"]["nodes"][2]["storage"] = [{"power": 5, "energy": 8, "initial": 0.5}]
    return study if model.lower().endswith("one load") else study | PROFILE


def agrees(metric, truth):
    """A sampled figure may be one and a half times as far off as its interval says."""
    slack = 1e-7 + 0.5 * metric.half_width * bool(metric.ci95)
    is_bounded = metric.lower - 1e-7 <= truth <= metric.upper + 1e-7
    is_close = metric.half_width <= 0.05 * abs(truth) + 0.02 * bool(metric.ci95) + 1e-7
    return is_bounded and is_close and metric.likely[0] - slack <= truth <= metric.likely[1] + slack


def run(study, **options):
    has_storage = any("storage" in node for node in study["network"]["nodes"])
    return solve(study, **{"rtol": 0.01 if has_storage else None} | options)


@cache
def located(model):
    finer = {"rtol": 0.0026} if model == "DC, storage" else {}
    return run(study_of(model), critical=True, **finer), truths.adequacy(study_of(model))


def check_table(answer, model, is_given):
    (result, truth), table = located(model), answer.split("`")[1]
    figures = [(key, row) for key, row in truths.figures_of(result, table) if key[2] not in ("lolev", "lold")]
    if table == "nodes":
        figures = [(key, row) for key, row in figures if key[2].startswith("p_") == answer.endswith("region")]
    assert bool(figures) == is_given
    assert is_given or any(re.search(r"no cuts|not shared out", note) for note in result.notes)
    for key, row in figures:
        metric = column_metric(row, key[2])
        if table == "steps" and not metric.ci95 and result["lole"].ci95:  # sampled, and has only its bounds
            assert metric.lower - 1e-7 <= truth[key] <= metric.upper + 1e-7
            assert metric.value == pytest.approx(truth[key], rel=0.05)
        else:
            assert agrees(metric, truth[key]), (key, metric, truth[key])
    found = {key for key, _ in figures}
    columns = {key[2] for key in found}
    assert {key for key in truth if key[0] == table and key[2] in columns and truth[key]} <= found


def check_adequacy(study, model):
    result, truth = located(model)
    assert all(agrees(result[name], truth["", "", name]) for name in list(result.metrics)[:2])


def assert_crosses(found, study, target):
    """The unmet demand passes the target within the interval, at the node c."""
    slack = 1e-6 + 0.5 * found.half_width * bool(found.ci95)
    low, high = (Fraction(f"{end:.8f}") for end in (found.likely[0] - slack, found.likely[1] + slack))
    assert found.half_width <= 0.011 * abs(found.value)
    assert truths.risks(study, {"c": high})[1] <= target <= truths.risks(study, {"c": low})[1]


def check_firm_need(study, model):
    name = "eue" if "load_profile" in study else "eud"
    found = run(study | {"analysis": "firm_need", "standard": {name: 2}, "at": "c"})["firm_need"]
    assert_crosses(found, study, 2)


def check_capacity_credit(study, model):
    credit = {"changes": [{"add": {"units": [UNIT | {"node": "c"}]}}]}
    found = run(study | {"analysis": "capacity_credit", "credit": credit, "at": "c"})["credit"]
    changed = copy.deepcopy(study)
    changed["network"]["nodes"][2]["units"].append(UNIT)
    assert_crosses(found.negated(), changed, truths.risks(study)[1])


def check_contingencies(study, model):
    result = run(study | {"analysis": "contingencies", "order": 4})
    assert all(
        agrees(result[name], located(model)[1]["", "", name]) for name in ("lolp", "eud") if name in result.figures
    )
    assert len(result.tables["contingencies"]) and result["p_unlisted"].value == 0


def check_max_flow(study, model):
    network = study["network"] | {"source": "a", "sink": "c"}
    result = run(study | {"analysis": "max_flow", "network": network})
    truth = truths.max_flow(network | {"nodes": [{"id": name} for name in "abc"]})
    assert agrees(result["mean_flow"], truth["", "", "mean_flow"])
    figures = list(truths.figures_of(result, "flow_distribution"))
    assert len(figures) == len(truth) - 1
    assert all(agrees(column_metric(row, key[2]), truth[key]) for key, row in figures)


def check_critical_time(study, model):
    study["network"]["nodes"][1]["demand_curve"] = {0: 0, 4: 6, 10: 30}
    result = run(study | {"analysis": "critical_time"})
    assert all(agrees(result[name], truth) for name, truth in critical_metrics(study["network"]).items())


@pytest.mark.parametrize(("answer", "model", "cell"), cells())
def test_a_cell(answer, model, cell):
    check = globals().get("check_" + answer.strip("`"))
    is_model_refused = ("`adequacy`", model, "no") in cells()
    if cell == "no" and (check or is_model_refused):
        with pytest.raises(distrel.InputError, match="cannot take|takes no load profile"):
            (check or check_adequacy)(study_of(model), model)
    elif check:
        check(study_of(model), model)
    else:
        check_table(answer, model, cell == "yes")
