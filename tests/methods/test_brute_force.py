"""Every method against brute force, on seeded random networks."""

import math
import os

import pyarrow.parquet as pq
import pytest
from networks import (
    check_places,
    close,
    holds,
    is_bounded,
    is_equal,
    meshed_network,
    random_network,
    rows,
    solve,
    solved_case,
)
from oracle import brute_force

import distrel
from distrel.methods.intervals import slack_nodes

SEEDS = range(int(os.environ.get("DISTREL_TEST_SEEDS", 12)))
KINDS = ["mixed", "power", "blocks", "flow"]
EXACT = {
    "auto": {},
    "intervals": {"method": "intervals"},
    "modular": {"method": "modular"},
    "guaranteed": {"guaranteed": True},
    "groups": {"method": "groups"},
    "zones": {"method": "zones"},
    "states": {"method": "states"},
    "states-probable": {"method": "states", "order": "probable"},
    "states-unmet": {"method": "states", "order": "unmet"},
}
every_case = pytest.mark.parametrize("kind", KINDS)
every_method = pytest.mark.parametrize("options", EXACT.values(), ids=EXACT)


@pytest.fixture(autouse=True)
def hard_paths(monkeypatch):
    """Cut even these small trees into many stretches, and give them several slack nodes."""
    monkeypatch.setattr("distrel.methods.tree.frontier._LONGEST", 0)
    monkeypatch.setattr("distrel.methods.tree.frontier._SMALLEST", 2)
    monkeypatch.setattr("distrel.methods.states.tasks._CANDIDATES", 12)
    monkeypatch.setattr(
        slack_nodes,
        "_best_slack_nodes",
        lambda decomposition: tuple(
            slack_nodes._candidates(decomposition.problem, 1 + decomposition.problem.edges % 3)
        ),
    )


def allowed(kind, options):
    if kind == "flow" and options.get("method") in ("groups", "zones"):
        with pytest.raises(distrel.InputError, match="cannot find a flow's distribution"):
            solve(solved_case(0, kind)[0], **options)
        return {"guaranteed": True}
    return options


@every_case
@every_method
@pytest.mark.parametrize("critical", [False, True])
def test_exact_values_and_bounds_on_the_way(kind, options, critical):
    options = allowed(kind, options)
    for seed in SEEDS:
        study, truth = solved_case(seed, kind)
        seen = []
        result = solve(study, critical=critical, progress=seen.append, **options)
        assert result.status == "exact", seed
        for name, metric in result.metrics.items():
            assert metric.value == close(getattr(truth, name)), (seed, name)
            assert all(holds(step.metrics[name], getattr(truth, name)) for step in seen), (seed, name)
        if kind == "flow":
            assert {row["flow"]: row["probability"] for row in rows(result, "flow_distribution")} == close(truth.flows)
        if critical:
            check_places(result, truth, is_equal)


@every_case
@pytest.mark.parametrize("options", [*EXACT.values(), {"method": "sample"}], ids=[*EXACT, "sample"])
def test_tables_are_bounded_when_stopped_early(kind, options):
    options = allowed(kind, options)
    for seed in SEEDS:
        study, truth = solved_case(seed, kind)
        result = solve(study, critical=True, rtol=0.3, **options)
        assert all(holds(metric, getattr(truth, name)) for name, metric in result.metrics.items()), seed
        check_places(result, truth, is_bounded)
        for row in rows(result, "flow_distribution") if kind == "flow" else []:
            assert is_bounded(row, "probability", truth.flows[row["flow"]])
            assert is_bounded(row, "p_at_least", sum(p for flow, p in truth.flows.items() if flow >= row["flow"]))


@every_case
def test_sampling_agrees(kind):
    misses = 0
    for seed in SEEDS:
        study, truth = solved_case(seed, kind)
        for name, metric in solve(study, method="sample", rtol=0.02, seed=seed).metrics.items():
            value, (low, high) = getattr(truth, name), metric.likely
            assert holds(metric, value), seed
            assert metric.value == pytest.approx(value, rel=0.06), seed
            misses += not low * (1 - 1e-10) <= value <= high * (1 + 1e-10)
    assert misses <= 2 + 0.1 * len(SEEDS)


@pytest.mark.parametrize("kind", ["mixed", "power"])
@pytest.mark.parametrize("name", ["intervals", "states", "states-unmet"])
def test_logged_intervals_are_disjoint_and_cover_the_space(kind, name, tmp_path):
    for seed in SEEDS[:12]:
        study, truth = solved_case(seed, kind)
        result = solve(study, out=tmp_path / str(seed), **EXACT[name])
        log = pq.read_table(result.folder / "intervals").to_pylist()
        chances = {}
        for row in rows(result, "variables"):
            chances.setdefault(row["variable"], []).append(row["probability"])
        boxes = [list(zip(row["lower"], row["upper"], strict=True)) for row in log]
        for number, (box, row) in enumerate(zip(boxes, log, strict=True)):
            assert row["probability"] == close(math.prod(sum(chances[i][a : b + 1]) for i, (a, b) in enumerate(box)))
            for other in boxes[:number]:
                assert any(b < c or d < a for (a, b), (c, d) in zip(box, other, strict=True))
        assert sum(math.prod(b - a + 1 for a, b in box) for box in boxes) == math.prod(map(len, chances.values()))
        totals = [math.fsum(row[column] for row in log) for column in ("probability", "p_loss", "eud")]
        assert totals == close([1, truth.lolp, truth.eud])


@every_method
def test_joint_tables_are_honoured(options):
    for seed in SEEDS[:8]:
        network = random_network(seed, "blocks", 120)
        first, second = (network["lines"] + network["arcs"])[:2]
        twin = {**first, "id": "twin"}
        network["lines" if first in network["lines"] else "arcs"].append(twin)
        tower = [([0, 0], 0.1), ([3, 0], 0.2), ([3, 2], 0.7)]
        weather = [([1, 0, 5], 0.6), ([3, 2, 1], 0.4)]
        network["groups"] = [
            {"members": members, "table": [{"levels": levels, "probability": p} for levels, p in table]}
            for members, table in (([first["id"], "twin"], tower), (["demand:n0", "demand:n2", second["id"]], weather))
        ]
        truth = brute_force(network)
        result = solve({"network": network}, critical=bool(seed % 2), **options)
        assert (result.lolp.value, result.eud.value) == close((truth.lolp, truth.eud))
        if seed % 2:
            check_places(result, truth, is_equal)
        assert holds(solve({"network": network}, method="sample", rtol=0.05).eud, truth.eud)


def test_too_many_joint_cases_are_refused():
    table = [{"levels": [0, 0], "probability": 0.1}, {"levels": [1, 1], "probability": 0.9}]
    lines = [{"id": f"L{i}", "from": i, "to": i + 1, "capacity": 1} for i in range(26)]
    groups = [{"members": [f"L{i}", f"L{i + 13}"], "table": table} for i in range(13)]
    with pytest.raises(distrel.InputError, match="8,192 cases"):
        solve({"network": {"lines": lines, "groups": groups}})


ODD = {
    "no demand": ([{"id": "a", "supply": {0: 0.5, 1: 0.5}}], [], 0, 0),
    "nothing at all": ([{"id": "a"}], [], 0, 0),
    "no randomness": ([{"id": "a", "supply": 3}, {"id": "b", "demand": 2}], [("a", "b", 1, 0)], 1, 1),
    "certain failure": ([{"id": "a", "supply": {0: 0.5, 1: 0.5}, "demand": 3}], [], 1, 2.5),
    "always out": ([{"id": "a", "supply": 3}, {"id": "b", "demand": 2}], [("a", "b", 5, 1)], 1, 2),
    "islands": ([{"id": i, "demand": 1, "units": [{"capacity": 1, "outage_rate": 0.1}]} for i in "ab"], [], 0.19, 0.2),
    "tiny": ([{"id": "a", "supply": ".inf"}, {"id": "b", "demand": 1}], [("a", "b", 1, 1e-8)] * 3, 1e-24, 1e-24),
    "huge limit": ([{"id": "a", "supply": 1e40}, {"id": "b", "demand": 0.5}], [("a", "b", 1e99, 0.1)], 0.1, 0.05),
}


@pytest.mark.parametrize("method", ["auto", "intervals", "groups", "zones", "states", "modular", "sample"])
@pytest.mark.parametrize("critical", [False, True])
@pytest.mark.parametrize("case", ODD)
def test_odd_studies_just_work(case, method, critical, tmp_path):
    nodes, lines, lolp, eud = ODD[case]
    lines = [dict(zip(("from", "to", "capacity", "outage_rate"), line, strict=True)) for line in lines]
    study = {"network": {"nodes": nodes, "lines": lines}}
    result = distrel.solve(study, method=method, critical=critical, workers=0, out=tmp_path, time_limit=20)
    assert result.status == "exact" or (method == "sample" and result.status == "converged")
    assert holds(result.lolp, lolp) and holds(result.eud, eud)
    assert (result.lolp.value, result.eud.value) == pytest.approx((lolp, eud), rel=0.03, abs=0)


@pytest.mark.parametrize("critical", [False, True])
def test_slack_nodes_on_larger_grids_against_enumeration(critical, monkeypatch, brief_attribution):
    """Too many states for the oracle, so the method that the oracle has checked above stands in."""
    monkeypatch.setattr("distrel.methods.tree.frontier._SMALLEST", 1000)
    for seed in SEEDS:
        study = {"network": meshed_network(seed)}
        ours, theirs = (solve(study, method=method, critical=critical) for method in ("intervals", "states"))
        assert (ours.lolp.value, ours.eud.value) == close((theirs.lolp.value, theirs.eud.value)), seed
        for mine, other in zip(ours.rows_of("links"), theirs.rows_of("links"), strict=True):
            assert all(is_equal(mine, column, other[column]) for column in ("p_critical", "eud_when_critical")), seed
