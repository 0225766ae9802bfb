"""Who is short, when and why, against brute force."""

import functools
import itertools
import os
import random
from collections import defaultdict
from datetime import datetime, timedelta
from fractions import Fraction

import pytest
from benchmarks.systems import config, rts_year
from networks import ROOT, close, holds, is_bounded, is_equal, random_network, rows, solve
from oracle import who_and_why

import distrel

SEEDS = range(int(os.environ.get("DISTREL_TEST_SEEDS", 12)))
COLUMNS = {
    "nodes": ("lolp", "eud"),
    "areas": ("lolp", "eud"),
    "links": ("p_full", "p_out", "eud_when_full", "eud_when_out"),
    "components": ("eud_saved_if_firm",),
}


@functools.cache
def case(seed, kind, sharing):
    network = random_network(seed, kind, 100)
    for number, node in enumerate(network["nodes"][1:]):
        node["area"] = "ab"[number % 2]
    return {"network": network, "sharing": sharing}, who_and_why(network, is_local=sharing == "local_first")


def cells(result, truth):
    """Each row and column with its true value. Over a profile, nodes, areas and components have other names."""
    for table, columns in COLUMNS.items():
        for row in rows(result, table):
            for column in columns:
                name = column if column in row else column.replace("lolp", "lole").replace("eud", "eue")
                yield row, name, float(truth[table, row["id"], column])


@pytest.mark.parametrize("kind", ["power", "mixed"])
@pytest.mark.parametrize("sharing", ["local_first", "pro_rata"])
def test_small_studies_are_exact(kind, sharing):
    for seed in SEEDS:
        study, truth = case(seed, kind, sharing)
        result = solve(study, critical=True, rtol=None)
        assert result.status == "exact"
        for row, column, value in cells(result, truth):
            assert is_equal(row, column, value) or row[column] == pytest.approx(value, abs=1e-10), (
                seed,
                row["id"],
                column,
            )
        for name in ("eud_supply", "eud_network"):
            assert result[name].value == pytest.approx(truth["figures", "", name], rel=1e-9, abs=1e-12), seed
        assert sum(row["eud"] for row in rows(result, "nodes")) == pytest.approx(result.eud.value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("options", [{"guaranteed": True, "rtol": 0.2}, {"method": "sample", "rtol": 0.02}])
def test_bounds_hold_and_intervals_cover(options, monkeypatch):
    monkeypatch.setattr("distrel.methods.components.listing._FIRST_ROUND_SECONDS", 1e-5)
    monkeypatch.setattr("distrel.methods.components.attribution._BEFORE_SAMPLING", 5e-5)
    monkeypatch.setattr("distrel.methods.components.attribution._PATIENCE", 0 if "guaranteed" in options else 2)
    is_open = misses = intervals = 0
    for seed, kind in itertools.product(SEEDS, ("power", "mixed")):
        study, truth = case(seed, kind, "local_first")
        for row, column, value in cells(solve(study, critical=True, seed=seed, **options), truth):
            assert row[f"{column}_lower"] - 1e-10 <= value <= row[f"{column}_upper"] + 1e-10, (seed, row["id"], column)
            is_open += row[f"{column}_upper"] > row[f"{column}_lower"] + 1e-6
            if f"{column}_ci95_low" in row and value:
                intervals += 1
                misses += not row[f"{column}_ci95_low"] - 1e-10 <= value <= row[f"{column}_ci95_high"] + 1e-10
    assert is_open > 50 and (intervals > 50) == ("method" in options) and misses <= 0.08 * intervals


def test_joint_tables():
    for seed in SEEDS[:5]:
        network = random_network(seed, "blocks", 30)
        link = (network["lines"] + network["arcs"])[0]["id"]
        table = [
            {"levels": levels, "probability": p} for levels, p in (([1, 0, 5], 0.6), ([3, 2, 1], 0.3), ([0, 4, 0], 0.1))
        ]
        network["groups"] = [{"members": ["demand:n0", "demand:n2", link], "table": table}]
        for row, column, value in cells(solve({"network": network}, critical=True), who_and_why(network)):
            assert row[column] == pytest.approx(value, rel=1e-9, abs=1e-10), (seed, row["id"], column)


def test_over_a_dated_profile():
    for seed in SEEDS[:5]:
        network, rng = random_network(seed, "power", 40), random.Random(seed)
        series = {name: [Fraction(rng.randint(3, 14), 10) for _ in range(4)] for name in ("factor", "wind")}
        for unit in [unit for node in network["nodes"] for unit in node.get("units", [])][::2]:
            unit["profile"] = "wind"
        labels = [f"{datetime(2026, 1, 31) + timedelta(hours=12 * step):%d.%m.%Y %H:%M}" for step in range(4)]
        result = solve(
            {"network": network, "load_profile": {"series": series, "step_hours": 12, "labels": labels}}, critical=True
        )
        truth, energies = defaultdict(float), []
        for step in range(4):

            def factor(kind, part, step=step, series=series):
                return series["factor"][step] if kind == "demand" else series["wind"][step] if "profile" in part else 1

            found = who_and_why(network, factor)
            energies.append(12 * (found["figures", "", "eud_supply"] + found["figures", "", "eud_network"]))
            for key, value in found.items():
                truth[key] += value * (1 / 4 if key[0] == "links" else 12)
        for row, column, value in cells(result, truth):
            assert row[column] == pytest.approx(value, rel=1e-9, abs=1e-9), (seed, row["id"], column)
        months = {row["month"]: row["eue"] for row in rows(result, "months")}
        assert months == pytest.approx({"2026-01": sum(energies[:2]), "2026-02": sum(energies[2:])})
        for row in rows(result, "worst_steps")[:1]:
            assert 12 * row["eud"] == pytest.approx(max(energies)) and row["label"] == labels[row["step"] - 1]


def test_the_two_regions_of_pras():
    """From the tests of PRAS (NREL)."""
    nodes = [
        {"id": name, "demand": load, "units": [{"capacity": 15, "outage_rate": 0.1}]}
        for name, load in (("A", 8), ("B", 9))
    ]
    result = distrel.solve(
        {"network": {"nodes": nodes, "lines": [{"from": "A", "to": "B", "capacity": 8, "outage_rate": 0.1}]}},
        critical=True,
    )
    assert [row["eud"] for row in rows(result, "nodes")] == close([0.314, 0.333])


@pytest.mark.parametrize(("name", "scale", "part"), [("rts79", 1, "7-8"), ("rts79", 0.6, "7-8"), ("rbts", 1, "5-6")])
def test_one_run_gives_what_a_run_for_each_component_would(name, scale, part):
    study = config(name, load_scale=scale)
    result, before = solve(study, critical=True, rtol=0.02), solve(study, rtol=1e-4).eud
    components = sorted(rows(result, "components"), key=lambda row: -row["eud_saved_if_firm"])
    for row in components[:2] + [row for row in components if row["id"] == part]:
        saved = before.less(
            solve(study | {"changes": [{"resize": {"id": row["id"], "outage_rate": 0}}]}, rtol=1e-4).eud
        )
        assert row["eud_saved_if_firm_lower"] <= saved.upper and saved.lower <= row["eud_saved_if_firm_upper"]
        assert row["eud_saved_if_firm"] == pytest.approx(saved.value, abs=0.05 * before.value)


def test_a_year_without_dates_counts_its_months_from_january():
    result = solve(config("rbts", load_profile=rts_year()), critical=True, rtol=0.03)
    months = rows(result, "months")
    assert [row["month"] for row in months[::11]] == ["January", "December"] and any(
        "1 January" in n for n in result.notes
    )
    assert sum(row["eue"] for row in months) == pytest.approx(132.602874, rel=0.06)
    assert max(months, key=lambda row: row["eue"])["month"] == "December"
    assert result["eue_supply"].value == pytest.approx(9.8613507, rel=1e-8)
    assert holds(result["eue_network"], 132.602874 - 9.8613507)
    assert all(is_bounded(row, "eue", row["eue"]) for row in months)


@pytest.mark.parametrize("method", ["states", "intervals"])
def test_the_metrics_go_on_when_there_is_nothing_more_to_share_out(method, brief_attribution):
    path = ROOT / "tests/cases/shogan-blocks.yaml"
    result = solve(path, method=method, critical=True, rtol=0)
    assert result.status == "exact" and result.lolp.value == close(solve(path, rtol=0).lolp.value)
