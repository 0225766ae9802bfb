"""Pairs and chains of cuts against brute force, on every grid, and their sampler against their bounds."""

import functools
import itertools
import os
import random

import numpy as np
import pyarrow.parquet as pq
import pytest
from benchmarks.zonal import TRAPS, zonal_study
from networks import STEPS, check_places, holds, is_bounded, rows, solve, solved_case, varying_study
from oracle import brute_force

import distrel
from distrel.methods.plan import plan_search
from distrel.methods.search import Memory
from distrel.methods.zones import family
from distrel.methods.zones.chains import some_set_short, subset_sums
from distrel.methods.zones.network import as_zones
from distrel.methods.zones.pairs import pair_bounds
from distrel.methods.zones.regions import likely_regions, loss_bounds, unmet_bounds
from distrel.methods.zones.tails import Tails

SEEDS = range(int(os.environ.get("DISTREL_TEST_SEEDS", 12)))


@functools.cache
def areas(seed, failing):
    """Up to five zones with decimal units, some of several levels, and ties that may differ by direction."""
    rng = random.Random(seed)
    count = rng.randint(2, 5)
    nodes = [{"id": f"z{zone}", "units": []} for zone in range(count)]
    for node in nodes + rng.choices(nodes, k=7 - count - 2 * failing):
        size = rng.randint(100, 900) / 10
        several = {"capacity": {0: 0.1, round(size * 0.37, 1): 0.2, size: 0.7}}
        node["units"].append(
            several if rng.random() < 0.2 else {"capacity": size, "outage_rate": rng.choice([0.02, 0.3])}
        )
    for node in nodes:
        top = sum(max(unit["capacity"]) if "outage_rate" not in unit else unit["capacity"] for unit in node["units"])
        node["demand"] = round(top * rng.uniform(0.3, 1.05), 2)
    pairs = [(rng.randrange(zone), zone) for zone in range(1, count)]
    pairs += rng.sample([*itertools.combinations(range(count), 2)], count - 2)
    lines = [
        {"id": f"L{number}", "from": f"z{start}", "to": f"z{end}", "capacity": rng.randint(10, 400) / 10}
        for number, (start, end) in enumerate(pairs)
    ]
    for line in lines:
        line |= {"reverse_capacity": rng.randint(0, 30)} if rng.random() < 0.4 else {}
    for line in lines[: 3 * failing]:
        line["outage_rate"] = 0.2
    network = {"nodes": nodes, "lines": lines}
    return {"network": network}, brute_force(network)


def tails_of(study):
    study = distrel.load_study(study)
    problem = plan_search(study, study.run.updated({"critical": True, "method": "zones"}), Memory()).problems[0]
    return problem, Tails(as_zones(problem))


def assert_between(low, high, truth):
    assert np.all(low <= truth * (1 + 1e-12)) and np.all(truth * (1 - 1e-12) <= high), (low, truth, high)


@pytest.fixture(params=[False, True], ids=["exact tables", "rounded tables"])
def tables(request, monkeypatch):
    if request.param:
        monkeypatch.setattr("distrel.methods.zones.tails._MOST_CELLS", 40)


def test_the_sum_over_chains_is_the_chance_that_some_set_is_short():
    rng = np.random.default_rng(0)
    for zones in (1, 2, 3, 4, 5):
        masses, ties = rng.dirichlet(np.ones(4), (zones, 1)), rng.uniform(0, 1.2, (zones, zones))
        inside = subset_sums(np.eye(zones))
        needs = np.ceil((inside @ ties * inside).sum(axis=1) - inside @ rng.uniform(0, 1, zones)).astype(int)
        states = np.array([*itertools.product(range(4), repeat=zones)])
        chance = masses[np.arange(zones), 0, states].prod(axis=1) * (states @ inside.T < needs).any(axis=1)
        assert some_set_short(masses, needs[:, None])[:, 0] == pytest.approx(
            [chance.sum(), chance @ states.sum(axis=1)]
        )


@pytest.mark.parametrize("failing", [False, True])
@pytest.mark.parametrize("kind", [family.EVERY_SET, family.EVERY_CONNECTED_SET, family.LIKELY_SETS])
def test_pairs_hold_on_any_grid_and_any_list(failing, kind, tables, monkeypatch):
    if kind != family.EVERY_SET:
        monkeypatch.setattr(family, "FEW_ZONES", 0)
    for seed in SEEDS:
        study, truth = areas(seed, failing)
        problem, tails = tails_of(study)
        rater = family.SetRater(tails, family.family_of(tails, 0 if kind == family.LIKELY_SETS else 99))
        assert rater.family.kind == kind
        for coarser, width, negligible in itertools.product((1, 7, 200), (1, 3, 99), (1e-9, 0.01)):
            found, _ = pair_bounds(rater, np.arange(1), tails.grid * coarser, width, np.array([negligible]), 1e-3)
            assert_between(found.low[:, 0], found.high[:, 0], np.array([truth.lolp, truth.eud * problem.scale]))


def test_chains_hold_on_any_grid_and_close_on_the_finest(tables):
    for seed in SEEDS:
        study, truth = areas(seed, False)
        problem, tails = tails_of(study)
        by_zones = np.zeros(2 ** len(tails.zones))
        for (nodes, _), chance in truth.cuts.items():
            by_zones[sum(1 << int(node[1:]) for node in nodes)] += chance
        for coarser, negligible in itertools.product((1, 3, 40, 700), (1e-12, 0.05)):
            where = tails, np.arange(1), tails.grid * coarser
            loss, regions = (method(*where, np.array([negligible])) for method in (loss_bounds, likely_regions))
            unmet = unmet_bounds(*where, np.array([[negligible], [negligible * problem.scale]])) / problem.scale
            assert_between(*loss, truth.lolp)
            assert_between(*unmet, truth.eud)
            assert_between(regions.risks[0], 1, by_zones[regions.zones])
            if coarser == 1 and negligible < 1e-9 and not (tails.zones.drop % tails.grid).any():
                assert [*loss[:, 0], regions.risks[0].sum()] == pytest.approx([truth.lolp] * 3, rel=1e-7, abs=1e-10)
                assert unmet[:, 0] == pytest.approx([truth.eud] * 2, rel=1e-6, abs=1e-8)


@pytest.fixture
def zones_alone(monkeypatch):
    """So that no other method closes the gap for them."""
    monkeypatch.setattr("distrel.methods.plan.STAGES", distrel.methods.auto.STAGES[:3])
    monkeypatch.setattr("distrel.methods.zones.search._FIRST_ROUND_SECONDS", 0)


@pytest.mark.parametrize("kind", ["firm", "failing", "mixed", "power"])
@pytest.mark.parametrize("critical", [False, True])
def test_bounds_hold_at_every_stop(kind, critical, zones_alone, tables):
    for seed in SEEDS[: len(SEEDS) // 2]:
        study, truth = solved_case(seed, kind) if kind in ("mixed", "power") else areas(seed, kind == "failing")
        seen = []
        result = solve(study, method="zones", rtol=1e-3, critical=critical, progress=seen.append, time_limit=0.3)
        for name in ("lolp", "eud"):
            assert all(holds(step.metrics[name], getattr(truth, name)) for step in seen), seed
        if critical:
            check_places(result, truth, is_bounded)


@pytest.mark.parametrize("failing", [False, True])
def test_the_tolerance_is_met_with_the_places(failing, zones_alone):
    for seed in SEEDS[:5]:
        result = solve(areas(seed, failing)[0], method="zones", rtol=1e-3, critical=True)
        assert result.status != "stopped", seed
        for row in rows(result, "nodes"):
            assert row["p_deficit_upper"] - row["p_deficit_lower"] <= 2.001e-3 * result.lolp.upper + 1e-12


@pytest.mark.parametrize("kind", ["power", "mixed"])
def test_profiles_with_plants_and_varying_ties(kind, zones_alone):
    for seed in range(15):
        (study, truths), seen = varying_study(seed, kind), []
        result = solve(study, method="zones", rtol=1e-3, critical=bool(seed % 2), progress=seen.append, time_limit=0.5)
        for name, each in (("lole", "lolp"), ("eue", "eud")):
            assert all(holds(step.metrics[name], sum(getattr(t, each) for t in truths) / 2) for step in seen), seed
            for row, truth in zip(rows(result, "steps"), truths, strict=True):
                assert is_bounded(row, each, getattr(truth, each)), seed
        for row in result.rows_of("nodes"):
            assert is_bounded(row, "p_deficit", sum(truth.p_deficit[row["id"]] for truth in truths) / STEPS), seed


@pytest.mark.parametrize("critical", [False, True])
def test_the_sampler_agrees_with_brute_force(critical, monkeypatch):
    monkeypatch.setattr("distrel.methods.auto._are_zones", lambda *_: True)
    cases = [(study, truth.lolp, truth.eud) for study, truth in (areas(seed, seed % 2) for seed in SEEDS)]
    for study, truths in (varying_study(seed, "power") for seed in range(15)):
        cases.append((study, sum(truth.lolp for truth in truths) / 2, sum(truth.eud for truth in truths) / 2))
    misses = sampled = 0
    for seed, (study, *values) in enumerate(cases):
        result = solve(study, method="sample", rtol=0.01, seed=seed, critical=critical)
        sampled += "those cuts" in result.summary
        for metric, value in zip(result.metrics.values(), values, strict=True):
            assert holds(metric, value) and metric.value == pytest.approx(value, rel=0.03), seed
            misses += not metric.likely[0] * (1 - 1e-10) <= value <= metric.likely[1] * (1 + 1e-10)
    assert sampled > len(cases) / 2 and misses <= 2 + 0.1 * len(cases)


@pytest.mark.parametrize(
    ("arguments", "lole", "eue"),
    [((3, "strong", 1, 1.1), 2.2052, 589.4), ((5, "weak", 1, 1.04, 0.01), 4.1309, 590.2)],
)
@pytest.mark.parametrize("options", [{}, {"guaranteed": True}, {"method": "intervals"}])
def test_a_year_of_zones_is_guaranteed(arguments, lole, eue, options):
    """The values are from plain sampling, by a separate program, with standard errors under 0.3%."""
    result = solve(zonal_study(*arguments), rtol=0.01, **options)
    assert result.status == "converged" and not result.work.samples
    assert holds(result["lole"], lole) or result["lole"].value == pytest.approx(lole, rel=0.01)
    assert holds(result["eue"], eue) or result["eue"].value == pytest.approx(eue, rel=0.01)


def test_a_year_has_guaranteed_places_and_a_log(tmp_path):
    study = zonal_study(3, "weak", 2, 1.04)
    sure = solve(study, rtol=0.02, guaranteed=True, critical=True, out=tmp_path)
    sampled = solve(study, rtol=0.02, critical=True)
    assert sure.status == sampled.status == "converged" and sampled.work.samples
    for ours, theirs in zip(rows(sure, "nodes"), rows(sampled, "nodes"), strict=True):
        assert theirs["p_deficit_ci95_low"] * 0.98 <= ours["p_deficit_upper"]
        assert theirs["p_deficit_ci95_high"] * 1.02 >= ours["p_deficit_lower"] > 0
    log, steps = pq.read_table(tmp_path / "zones").to_pylist(), rows(sure, "steps")
    assert len(log) == sure.cut_log["rows"] and {node for row in log for node in row["nodes"]} == {"z0", "z1", "z2"}
    assert all(row["p_short"] <= steps[row["step"] - 1]["lolp_upper"] for row in log)


@pytest.mark.parametrize("name", ["strong ties", "rare large losses"])
def test_intervals_cover_the_guaranteed_value_without_a_full_list(name, monkeypatch):
    study = distrel.load_study(TRAPS[name]())
    sure = solve(study, rtol=0.005, guaranteed=True)
    monkeypatch.setattr("distrel.methods.zones.search._LISTED_IF_SAMPLING", 0)
    monkeypatch.setattr(family, "FEW_ZONES", 0)
    results = [solve(study, method="sample", rtol=0.05, seed=seed) for seed in range(12)]
    for name, metric in sure.metrics.items():
        assert sum(r[name].likely[0] <= metric.upper and metric.lower <= r[name].likely[1] for r in results) >= 11
        assert np.mean([result[name].value for result in results]) == pytest.approx(metric.value, rel=0.025)


@pytest.mark.parametrize("steps", [1, 30])
def test_more_like_cuts_than_a_step_has_tilts(steps):
    """Each of 200 zones is short when both its lines are out, by what its own units then leave."""
    units = [{"capacity": size, "outage_rate": 0.1} for size in (1, 2, 4, 8, 16, 32, 64, 128)]
    nodes = [{"id": "hub", "supply": 10**6}, *({"id": zone, "demand": 1000, "units": units} for zone in range(200))]
    lines = [{"from": "hub", "to": zone, "capacity": 1000, "outage_rate": 1e-4} for zone in range(200) for _ in "ab"]
    factors = [1 - step / 100 for step in range(steps)]
    study = {"network": {"nodes": nodes, "lines": lines}, "load_profile": {"factors": factors}}
    result = solve(study, method="sample", rtol=0.02)
    assert result.status == "converged"
    assert result["lole"].value == pytest.approx(200e-8 * steps, rel=0.03)
    assert result["eue"].value == pytest.approx(200e-8 * sum(1000 * factor - 229.5 for factor in factors), rel=0.03)


def test_metrics_that_meet_the_tolerance_are_not_called_stopped(monkeypatch):
    monkeypatch.setattr("distrel.methods.zones.search._MOST_INTERVAL_STEPS", 0)  # so the places cannot close
    result = solve(zonal_study(3, "strong", 1, 1.1, 0.02, 48), method="zones", critical=True, rtol=0.02)
    assert result.status == "converged" and "tables of places are rougher" in result.notes[-1]
    assert all(metric.relative_width <= 0.02 for metric in result.metrics.values())
