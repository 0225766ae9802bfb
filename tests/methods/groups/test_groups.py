"""Groups that clash: their own bounds after every round, against exact answers."""

import itertools
import math
import os
import random

import pyarrow.parquet as pq
import pytest
from benchmarks.systems import sparse_grid
from networks import check_places, close, holds, interrupt_after, is_bounded, meshed_network, rows, solve, solved_case
from oracle import brute_force

import distrel
from distrel.methods.groups import rounds, search, tables, tasks

SEEDS = range(int(os.environ.get("DISTREL_TEST_SEEDS", 12)))
EXACT = {}
SETTINGS = {
    "as shipped": {},
    "slow rounds": {(rounds, "_FIRST_GROUPS"): 1, (rounds, "_GROWTH"): 0.2, (rounds, "_FINEST"): 0.5},
    "long rounds": {(rounds, "_LONG_ROUND"): 0},
    "no table": {(tables, "MOST_GROUPS"): 1, (rounds, "MOST_GROUPS"): 1, (rounds, "_FIRST_GROUPS"): 3},
    "coarse and split": {
        (tasks, "_CELLS"): 3,
        (rounds, "_FIRST_GROUPS"): 2,
        (rounds, "_FINEST"): 0.1,
        (rounds, "_LONGEST_TASK"): 5e-5,
        (rounds, "_A_SHARE"): 0,
        (tables, "MOST_GROUPS"): 30,
        (rounds, "MOST_GROUPS"): 30,
    },
    "no room": {(tasks, "_QUEUE"): 4, (tasks, "_OVERFLOW_BYTES"): 0, (tasks, "_MOST_ROWS"): 3},
}


@pytest.fixture(params=SETTINGS)
def own_bounds(request, monkeypatch):
    """Collects each round's bounds as the method gave them, before any other method's narrow them."""
    for (module, name), value in SETTINGS[request.param].items():
        monkeypatch.setattr(module, name, value)
    found, narrow = [], search.GroupSearch._narrow

    def record(self, finished, bounds):
        narrow(self, finished, bounds)
        scale = [1, self.problem.scale]
        found.append(
            (
                bounds.low @ self.problem.hours / scale,
                bounds.high / scale,
                self.memory.high @ self.problem.hours / scale,
            )
        )

    monkeypatch.setattr(search.GroupSearch, "_narrow", record)
    return found


def assert_inside(found, truth, is_one_step=True):
    for low, high, best in found:
        for metric, value in enumerate(truth):
            assert low[metric] <= value * (1 + 1e-12)
            assert value * (1 - 1e-12) <= (high if is_one_step else best)[metric]
    found.clear()


def rarer(network, factor):
    """The same network with fewer outages, where the method's bounds are tight enough to be wrong."""
    for part in [*network["lines"], *(unit for node in network["nodes"] for unit in node.get("units", []))]:
        part["outage_rate"] = part.get("outage_rate", 0) * factor
    return network


def shared_reserve(seed):
    """Towns with a plant or a line each, and one reserve that can replace any two of those, or three, but not more."""
    draw = random.Random(seed)
    count, spare = draw.randint(4, 7), draw.choice([2, 2, 3])
    sizes = [draw.randint(9, 11) for _ in range(count)]
    nodes = [{"id": "reserve", "supply": 1000}, {"id": "hub"}, {"id": "far", "supply": 1000}]
    lines = [{"id": "tie", "from": "reserve", "to": "hub", "capacity": 11 * spare + draw.randint(0, 2)}]
    arcs = []
    for town, size in enumerate(sizes):
        rate = draw.choice([1e-3, 1e-2, 0.05])
        nodes.append({"id": town, "demand": size})
        arcs.append({"id": f"spare {town}", "from": "hub", "to": town, "capacity": size})
        if draw.random() < 0.5:
            nodes[-1]["units"] = [{"capacity": size, "outage_rate": rate}]
        else:
            arcs.append(
                {"id": f"feed {town}", "from": "far", "to": town, "capacity": {0: rate, 4: rate, size: 1 - 2 * rate}}
            )
    return {"nodes": nodes, "lines": lines, "arcs": arcs}


@pytest.mark.parametrize("kind", ["mixed", "power", "blocks"])
def test_small_networks_of_every_kind(kind, own_bounds):
    for seed in SEEDS:
        study, truth = solved_case(seed, kind)
        solve(study, method="groups", critical=bool(seed % 2))
        assert_inside(own_bounds, (truth.lolp, truth.eud))


def solved_once(study, **options):
    """By another method, which the settings of the groups do not touch."""
    if (key := repr((study, options))) not in EXACT:
        EXACT[key] = solve(study, **options)
    return EXACT[key]


@pytest.mark.parametrize("factor", [1, 0.1, 1e-3])
def test_meshes(factor, own_bounds):
    for seed in SEEDS:
        network = rarer(meshed_network(seed), factor)
        for node in network["nodes"]:
            node["demand"] *= 0.7
            node["demand"] = round(node["demand"], 1)
        exact = solved_once({"network": network}, method="states")
        solve({"network": network}, method="groups", rtol=1e-3)
        assert_inside(own_bounds, (exact.lolp.value, exact.eud.value))


def test_three_repairs_clash_where_no_two_do(own_bounds):
    for seed in SEEDS:
        study = {"network": shared_reserve(seed)}
        exact = solved_once(study, method="states", top=200)
        assert all(row["unmet_demand"] == 0 for row in rows(exact, "probable_states") if len(row["out"]) < 3)
        solve(study, method="groups", critical=True)  # which leaves the towns unreduced
        assert own_bounds and exact.lolp.value > 0
        assert_inside(own_bounds, (exact.lolp.value, exact.eud.value))


def test_the_bounds_close_on_three_that_clash():
    network = shared_reserve(0)
    truth = brute_force(network)
    result = solve({"network": network}, method="groups", critical=True, rtol=0.4)
    assert result.work.groups and holds(result.lolp, truth.lolp) and holds(result.eud, truth.eud)


def test_profiles(own_bounds):
    for seed in SEEDS:
        draw, network = random.Random(seed), rarer(meshed_network(seed), 0.01)
        series = {name: [draw.randint(2, 10) / 10 for _ in range(7)] for name in ("factor", "other", "wind")}
        for node in network["nodes"][: seed % 4]:
            node["profile"] = "other"
        if seed % 3 == 0:
            network["nodes"][5].setdefault("units", []).append({"capacity": 6, "profile": "wind", "outage_rate": 0.002})
        study = {"network": network, "load_profile": {"series": series, "step_hours": 2}}
        exact, result = solved_once(study, method="intervals"), solve(study, method="groups", rtol=0.02)
        assert_inside(own_bounds, (exact["lole"].value, exact["eue"].value), is_one_step=False)
        for ours, theirs in zip(rows(result, "steps"), rows(exact, "steps"), strict=True):
            assert is_bounded(ours, "lolp", theirs["lolp"]) and is_bounded(ours, "eud", theirs["eud"])


@pytest.mark.parametrize("factor", [0.1, 1e-3])
def test_where_the_trouble_is_at_any_stop(factor, monkeypatch, brief_attribution):
    monkeypatch.setattr(rounds, "_FIRST_GROUPS", 5)
    placed = 0
    for seed in SEEDS:
        study = {
            "network": rarer(meshed_network(seed), factor) if seed % 2 else shared_reserve(seed),
            "load_scale": 0.75 + seed % 2 * -0.05,
        }
        exact = solve(study, method="states", critical=True)
        for merges in range(3, 16, 2):
            result = solve(study, method="groups", critical=True, progress=interrupt_after(merges))
            for table, columns in (("nodes", ["p_deficit"]), ("links", ["p_critical", "eud_when_critical"])):
                for ours, theirs in zip(rows(result, table), rows(exact, table), strict=True):
                    assert all(is_bounded(ours, column, theirs[column]) for column in columns), (seed, merges)
            cuts = {(*row["nodes"], "", *row["links"]): row for row in rows(exact, "cuts")}
            for row in rows(result, "cuts") if len(cuts) < 100 else []:
                theirs = cuts.get((*row["nodes"], "", *row["links"]), {"probability": 0, "eud": 0})
                assert all(is_bounded(row, column, theirs[column]) for column in ("probability", "eud"))
            placed += not result.work.intervals and any(row["p_critical_lower"] for row in rows(result, "links"))
    assert placed > len(SEEDS)


def test_places_of_small_networks_against_brute_force():
    for seed, kind, merges in itertools.product(SEEDS, ("mixed", "blocks"), (3, 5)):
        study, truth = solved_case(seed, kind)
        check_places(solve(study, method="groups", critical=True, progress=interrupt_after(merges)), truth, is_bounded)


def test_a_grid_too_large_for_intervals(tmp_path):
    study = distrel.load_study(sparse_grid(22, 1e-5))
    result = solve(study, guaranteed=True, rtol=0.01, critical=True, out=tmp_path)
    assert (result.status, result.method, result.lolp.ci95) == ("converged", "groups", None)
    sampled = solve(study, method="sample", rtol=0.01)
    assert all(
        m.lower <= sampled[name].likely[1] and sampled[name].likely[0] <= m.upper for name, m in result.metrics.items()
    )
    spurs = [row for row in rows(result, "nodes") if row["id"].endswith("spur")]
    assert len(spurs) == 22 and all(row["p_deficit_lower"] > 0.99e-5 for row in spurs)
    assert solve(study, rtol=0.01).method == "groups"

    log = pq.read_table(tmp_path / "groups").to_pylist()
    assert len(log) == result.work.groups == result.group_log["rows"]
    levels = {(row["variable"], row["index"]): row for row in rows(result, "variables")}
    for row in random.Random(0).sample([row for row in log if row["unmet_demand"]], 4) + log[-2:]:
        out = [levels[pair] for pair in zip(row["variables"], row["levels"], strict=True)]
        assert row["probability"] == close(math.prod(level["probability"] for level in out))
        names = {level["name"] for level in out}
        links = [
            distrel.Line(each.start, each.end, each.capacity) for each in study.network.links if each.id not in names
        ]
        assert solve(distrel.Network(study.network.nodes, links)).eud.value == row["unmet_demand"]


def test_guaranteed_never_samples(monkeypatch):
    monkeypatch.setattr("distrel.methods.sampling.search.SampleSearch", None)
    assert solve(sparse_grid(13, 0.002), guaranteed=True, rtol=0.2).status == "converged"
    with pytest.raises(distrel.InputError, match="never samples"):
        solve(sparse_grid(3), guaranteed=True, method="sample")


@pytest.mark.parametrize(("effort", "buckets"), [(1.0, 19), (750.0, 12)])
def test_after_a_long_round_the_threshold_stays_above_the_unions_summed_in_bulk(effort, buckets):
    """So few wait that the round would otherwise go as far down as it can."""
    last = rounds.Rounds(None, [], 1.0, 1e-4, listing=1e-12, listed=6_000_000, effort=effort)
    last.waiting[9] = 1000
    assert last.forecast()[0] == buckets
