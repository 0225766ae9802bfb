"""Every analysis, stopped after each of its tasks: whatever it prints or ranks must hold against brute force."""

import copy
import json
import math
import os
import random
import re
from fractions import Fraction

import pytest
import truths
from dc_oracle import brute_force, mesh
from growth import critical_metrics, growing_network
from histories import exact_answers, tiny_study
from networks import interrupt_after, random_network, solve

import distrel
from distrel.cli.summary import run_summary
from distrel.model.phrases import brief, column_metric
from distrel.model.ranking import top_rows

SEEDS = range(int(os.environ.get("DISTREL_TEST_SEEDS", 2)))
NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch, brief_attribution):
    """So that these small trees too are stopped halfway."""
    monkeypatch.setattr("distrel.methods.tree.frontier._LONGEST", 0)
    monkeypatch.setattr("distrel.methods.tree.frontier._SMALLEST", 2)


def stops(study, folder, most=60, **options):
    """The result before any work, after each task, and at the end."""
    result = solve(study, out=folder, **{"log": False, **options, "time_limit": 1e-9})
    for _ in range(most):
        yield result
        if result.stop_reason not in ("time_limit", "interrupted"):
            return
        result = distrel.resume(folder, workers=0, time_limit=120, progress=interrupt_after(1))


def printed_range(words):
    """What a text such as "3 to 5", "4 ± 1", "at least 3" or "4" says."""
    if found := re.match(f"{NUMBER} to {NUMBER}", words):
        return float(found[1]), float(found[2])
    if found := re.match(f"{NUMBER} ± {NUMBER}", words):
        value, error = map(Fraction, found.groups())
        assert value and error < abs(value), words
        return float(value - error), float(value + error)
    if found := re.match(f"at (least|most) {NUMBER}", words):
        return (float(found[2]), math.inf) if found[1] == "least" else (-math.inf, float(found[2]))
    if words.startswith("any amount"):
        return -math.inf, math.inf
    value = float(words.split()[0])
    return value - 1e-5 * abs(value), value + 1e-5 * abs(value)


def printed_guarantee(value, trust):
    bounds = trust.partition("guaranteed")[2].strip()
    return printed_range(f"{value.split()[0]} {bounds}" if bounds.startswith("±") else bounds or value)


def within(ends, truth):
    return ends[0] - 1e-9 * abs(truth) - 1e-11 <= truth <= ends[1] + 1e-9 * abs(truth) + 1e-11


def check_metrics(result, truth):
    figures = {**result.metrics, **result.figures}
    for (name, metric), (_, value, trust) in zip(figures.items(), result.rows(), strict=True):
        assert metric.lower <= metric.likely[0] <= metric.value <= metric.likely[1] <= metric.upper, (name, metric)
        ends = printed_guarantee(value, trust)
        if ("", "", name) in truth:
            assert within((metric.lower, metric.upper), truth["", "", name]), (name, metric)
            assert within(ends, truth["", "", name]), (name, value, trust)
        if name.startswith("lolp") or name.endswith("share"):
            assert ends[0] >= 0 and metric.upper <= 1 and not 1 + 1e-5 < ends[1] < math.inf, (name, value, trust)
        if not metric.is_known:
            assert re.search(" to |at least|at most|any", value) and "±" not in trust
            assert result.status != "stopped" or ("not known yet" in trust and "not known yet, " in str(result))
    json.loads((result.folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert not re.search(r"\b(nan|inf)\b", run_summary(result), re.IGNORECASE)


def check_tables(result, truth):
    for table in truths.TABLES:
        columns = set()
        for key, row in truths.figures_of(result, table):
            metric = column_metric(row, key[2])
            columns.add(key[2])
            assert within((metric.lower, metric.upper), truth[key]), (key, metric, truth[key])
            assert metric.half_width or metric.lower == metric.upper, (key, metric)
            assert metric.ci95 or within(printed_range(brief(metric)), truth[key]), (key, metric)
            if key[2].startswith(("p_", "probability", "lolp")):
                assert 0 <= metric.lower <= metric.upper <= 1 and printed_range(brief(metric))[1] <= 1 + 1e-5
        for column in columns if table not in ("worst_steps", "flow_distribution") else ():
            every = [value for (own, _, name), value in truth.items() if (own, name) == (table, column)]
            for row in top_rows(result.rows_of(table), column, 10, table != "cuts"):
                if f"{column}_ci95_low" not in row:
                    own = truth[table, truths.row_key(table, row), column]
                    above = sum(value > own + 1e-11 for value in every)
                    not_below = sum(value >= own - 1e-11 for value in every)
                    assert row["rank"].best <= not_below and above < row["rank"].worst, (table, column, row)


def check_every_stop(study, truth, folder, **options):
    results = list(stops(study, folder, **options))
    assert len(results) > 1
    for result in results:
        check_metrics(result, truth)
        check_tables(result, truth)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["intervals", "states", "groups", "zones", "sample"])
@pytest.mark.parametrize("profile", [{}, {"load_profile": {"factors": [0.7, 1.2], "step_hours": 3}}], ids=["1", "2"])
def test_adequacy(tmp_path, seed, method, profile):
    study = {"network": random_network(seed, "mixed" if seed % 2 else "power", 200), **profile}
    check_every_stop(study, truths.adequacy(study), tmp_path, method=method, critical=True, rtol=0.05, seed=seed)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["intervals", "states", "sample"])
def test_max_flow(tmp_path, seed, method):
    network = random_network(seed, "flow")
    study = {"network": network, "analysis": "max_flow"}
    check_every_stop(study, truths.max_flow(network), tmp_path, method=method, rtol=0.05, seed=seed)


def as_truth(metrics):
    return {("", "", name): value for name, value in metrics.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_critical_time(tmp_path, seed):
    network = growing_network(seed)
    for result in stops({"network": network, "analysis": "critical_time"}, tmp_path):
        check_metrics(result, as_truth(critical_metrics(network)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["intervals", "sample"])
def test_a_dc_flow(tmp_path, seed, method):
    truth = as_truth(dict(zip(("lolp", "eud"), brute_force(mesh(seed)), strict=True)))
    for result in stops({"network": mesh(seed), "flow_model": "dc"}, tmp_path, method=method, rtol=0.05, critical=True):
        check_metrics(result, truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_storage(tmp_path, seed):
    study = tiny_study(seed)
    truth = as_truth(exact_answers(study))
    for result in stops(study, tmp_path, rtol=0.1, critical=True):
        check_metrics(result, truth)
        for table in ("nodes", "links", "areas"):
            for key, row in truths.figures_of(result, table):
                assert column_metric(row, key[2]).half_width or row[f"{key[2]}_upper"] == row[f"{key[2]}_lower"]


def firm_question(seed):
    """A study, the system that takes the firm supply, and the risk that it must come down to."""
    rng = random.Random(seed)
    while True:
        network = random_network(rng.randrange(10**6), rng.choice(["power", "mixed"]), 24)
        loads = [n for n in network["nodes"] if isinstance(n.get("demand"), int | float) and "capacity" not in n]
        if loads and network["lines"] and 0 < truths.risks({"network": network})[0] < 0.95:
            break
    study, which, at = {"network": network}, rng.randrange(2), rng.choice(loads)["id"]
    study["at"], name, now = at, ("lolp", "eud")[which], truths.risks(study)[which]
    if seed % 3 == 0:
        limit = min(now * rng.choice([0.3, 0.9, 1.2]), 0.99)
        return study | {"analysis": "firm_need", "standard": {name: limit}}, study, which, limit
    changed, unit = copy.deepcopy(study), {"capacity": rng.randint(1, 4), "outage_rate": 0.2}
    if rng.random() < 0.6:
        node = rng.choice([n for n in changed["network"]["nodes"] if rng.random() < 0.3 or n["id"] == at])
        node["units"], change = [*node.get("units", []), unit], {"add": {"units": [unit | {"node": node["id"]}]}}
    else:
        change = {"remove": changed["network"]["lines"].pop()["id"]}
    measure = "elcc" if seed % 3 == 1 else "efc"
    probed, other = (changed, study) if measure == "elcc" else (study, changed)
    credit = {"changes": [change], "measure": measure, "metric": name}
    return study | {"analysis": "capacity_credit", "credit": credit}, probed, which, truths.risks(other)[which]


@pytest.mark.parametrize("seed", range(6 * len(SEEDS)))
def test_firm_amounts(tmp_path, seed):
    (study, probed, which, target), seen = firm_question(seed), set()

    def risk(supply):
        return truths.risks(probed, {study["at"]: Fraction(f"{supply:.9f}")})[which]

    try:
        for result in stops(study, tmp_path, most=25, rtol=0.02, method="sample" if seed % 4 == 3 else "auto"):
            check_metrics(result, {})
            ((name, metric),) = result.metrics.items()
            for low, high in ((metric.lower, metric.upper), printed_guarantee(*result.rows()[0][1:])):
                seen.add((-high, -low) if study.get("credit", {}).get("measure") == "elcc" else (low, high))
    except distrel.InputError as refusal:
        assert "no amount" in str(refusal)
        assert risk(1000) > target if "firm supply" in str(refusal) else risk(-1000) <= target * (1 + 1e-9)
    assert seen
    assert all(risk(low - 1e-6) > target for low in {low for low, _ in seen} - {-math.inf})
    assert all(risk(high + 1e-8) <= target * (1 + 1e-9) for high in {high for _, high in seen} - {math.inf})


@pytest.mark.parametrize("kind", ["adequacy", "storage", "firm_need"])
def test_the_report_of_a_run_that_knows_little(tmp_path, kind):
    study = {"adequacy": {"network": random_network(1)}, "storage": tiny_study(1), "firm_need": firm_question(0)[0]}[
        kind
    ]
    for number, _ in enumerate(stops(study, tmp_path, most=4, rtol=0.05, critical=True)):
        if number in (0, 3):
            words = re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", distrel.write_report(tmp_path).read_text())
            assert not re.search(r"\b(nan|inf)\b", words) and (number or "not known yet" in words)
