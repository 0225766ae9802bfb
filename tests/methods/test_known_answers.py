"""Published values, and exact answers that a separate program found by trying every cut of every state."""

import json
from fractions import Fraction

import pytest
from benchmarks.systems import KNOWN, config, grid, rts_year, shogan_chain
from networks import CONFIGS, ROOT, close, holds, meets, rows, solve

import distrel

CASES = sorted((ROOT / "tests" / "cases").glob("*.yaml"))


@pytest.mark.parametrize("critical", [False, True])
@pytest.mark.parametrize("method", ["auto", "intervals", "states", "modular", "sample"])
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_cases(path, method, critical, brief_attribution):
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    result = solve(path, method=method, critical=critical, rtol=0.01 if method == "sample" else 0)

    def agrees(value, doubt=0.0):
        return pytest.approx(value, rel=0.03, abs=doubt) if method == "sample" else close(value)

    for name, metric in result.metrics.items():
        assert metric.value == agrees(expected[name])
        assert holds(metric, expected[name])
    for row in result.rows_of("flow_distribution"):
        assert row["probability"] == agrees(expected["flow_distribution"][str(row["flow"])], 0.02)
    for table, column in (("nodes", "p_deficit"), ("links", "p_critical"), ("links", "eud_when_critical")):
        if critical and column in expected:
            doubt = 0.02 * expected["eud" if column.startswith("eud") else "lolp"]
            assert {row["id"]: row[column] for row in rows(result, table)} == agrees(expected[column], doubt)


@pytest.mark.parametrize(
    "path", [path for path in CASES if path.stem != "doulliez-jamoulle"], ids=lambda path: path.stem
)
def test_small_studies_are_exact_by_default(path):
    result = distrel.solve(path)
    assert (result.status, result.work.ray_tasks) == ("exact", 0)


@pytest.mark.parametrize(("known", "scale", "rtol"), [("rts79", 1, 1e-8), ("rts79-60", 0.6, 1e-3)])
def test_rts79(known, scale, rtol):
    result = solve(config("rts79", load_scale=scale), method="intervals", rtol=rtol)
    assert result.status == "converged" and meets(result, known)
    assert all(metric.relative_width <= rtol and metric.ci95 is None for metric in result.metrics.values())


def test_rts96_is_guaranteed_to_a_few_percent_and_sampled_to_one():
    guaranteed, sampled = (
        solve(config("rts96"), method="intervals", rtol=0.03),
        distrel.solve(config("rts96"), workers=0),
    )
    assert meets(guaranteed, "rts96") and meets(sampled, "rts96")
    assert sampled.method == "sample" and sampled.work.intervals and sampled.lolp.relative_width <= 0.01


def test_the_lower_bounds_of_rts96_rise_into_the_known_range():
    """They close far sooner than the upper ones, so this holds them to about one part in ten thousand."""
    result = solve(config("rts96"), method="intervals", rtol=0.004)
    for name, (low, high) in KNOWN["rts96"].items():
        assert low < result[name].lower < high < result[name].upper


def test_grids():
    assert solve(grid(3)).lolp.value == close(1 - 0.747648894261)
    assert meets(solve(grid(5), method="intervals", rtol=0.02), "grid5")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rbts", (0.0083416068, 0.09397894, 1.09156047, 9.8613507)),
        ("rts79", (0.0845780608, 14.69367795, 9.39417549, 1176.29846)),
        ("rts96", (0.0137565380, 2.74771406, 0.13891392, 24.2602605)),
    ],
)
def test_generation_alone(name, values):
    results = [distrel.solve(config(name, copper_plate=True, **year)) for year in ({}, {"load_profile": rts_year()})]
    assert [result.status for result in results] == ["exact"] * 2
    assert [metric.value for result in results for metric in result.metrics.values()] == pytest.approx(values, rel=5e-8)


def test_rbts_over_the_year():
    result = solve(config("rbts", load_profile=rts_year()), rtol=1e-6)
    assert result.status == "converged" and meets(result, "rbts-year")
    assert sum(row["lolp"] for row in rows(result, "steps")) == close(result["lole"].value)


def test_shogan():
    result = distrel.solve(CONFIGS / "shogan.yaml")
    assert 1 - result.lolp.value == close(6157 / 32768)
    labels = {10: 4, 5: 4, 0: 5, -5: 6, -10: 3, -float("inf"): 10}
    for block in range(3):
        own = [row for row in rows(result, "blocks") if row["block"] == block]
        assert {row["cutnode"] for row in own} == {"4"}
        assert {row["export"]: 32 * row["probability"] for row in own} == close(labels)


def test_a_chain_of_blocks():
    folded, plain = (solve(shogan_chain(3), method=method) for method in ("modular", "states"))
    assert (folded.lolp.value, folded.eud.value) == close((plain.lolp.value, plain.eud.value))
    eud = {blocks: distrel.solve(shogan_chain(blocks), workers=0) for blocks in (100, 150, 200)}
    assert {(result.status, result.method) for result in eud.values()} == {("exact", "modular")}
    # Far from its ends, each block adds the same.
    assert eud[200].eud.value - eud[150].eud.value == close(eud[150].eud.value - eud[100].eud.value)


def test_jarvis_and_shier():
    assert round(distrel.solve(CONFIGS / "jarvis-shier-database.yaml").eud.value, 4) == 0.0013
    assert 21.35 <= distrel.solve(CONFIGS / "jarvis-shier-example-1.yaml")["mean_flow"].value <= 23.86
    assert 0.001 <= distrel.solve(CONFIGS / "jarvis-shier-example-2.yaml").eud.value <= 0.061


def test_convolutions_too_fine_for_the_grid_still_bound():
    sizes = [Fraction(10**9 + 7919 * i**3, 10**8) for i in range(14)]
    node = distrel.Node("a", demand=105, units=[distrel.Unit(size, 0.2) for size in sizes])
    states = [(Fraction(0), 1.0)]
    for size in sizes:
        states = [(total + size * up, p * (0.8 if up else 0.2)) for total, p in states for up in (0, 1)]
    lolp, eud = (
        sum(p for total, p in states if total < 105),
        sum(p * float(105 - total) for total, p in states if total < 105),
    )
    for options in ({}, {"rtol": 1e-4}, {"rtol": 0.01, "method": "sample"}):
        seen = []
        result = solve(distrel.Network([node]), progress=seen.append, **options)
        assert all(holds(step.metrics["lolp"], lolp) and holds(step.metrics["eud"], eud) for step in seen)
        assert result.eud.value == pytest.approx(eud, rel=1e-4)
