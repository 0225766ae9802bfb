"""The DC flow, against a linear program in angles that scipy solves for every state."""

import itertools
import math
import random
from functools import cache

import numpy as np
import pytest
from networks import holds, rows, solve
from scipy.optimize import linprog

import distrel
from distrel.methods.dc import program, states


def shedding(network, up, factor=1.0, firm=0.0):
    """`up` has the parts that are in service, by their `id()`. Columns: outputs, shedding, flows, angles."""
    nodes, links = network["nodes"], network["lines"] + network.get("arcs", [])
    n, m, at = len(nodes), len(links), {node["id"]: number for number, node in enumerate(nodes)}
    balance, laws, limits = np.hstack([np.eye(n), np.eye(n), np.zeros((n, m + n))]), [], []
    for number, link in enumerate(links):
        tail, head = at[link["from"]], at[link["to"]]
        balance[[tail, head], 2 * n + number] = -1, 1
        is_in = all(id(part) in up for part in (link, nodes[tail], nodes[head]))
        back = link.get("reverse_capacity", link["capacity"]) * (number < len(network["lines"]))
        limits.append((-back, link["capacity"]) if is_in else (0, 0))
        if is_in and "reactance" in link:
            laws.append(np.zeros(3 * n + m))
            laws[-1][[2 * n + number, 2 * n + m + tail, 2 * n + m + head]] = link["reactance"], -1, 1
    demands = [node.get("demand", 0) * factor + firm * (node is nodes[-1]) for node in nodes]
    outputs = [sum(u["capacity"] for u in node.get("units", ()) if id(u) in up) * (id(node) in up) for node in nodes]
    bounds = [*((0, x) for x in (*outputs, *demands)), *limits, *[(None, None)] * n]
    least = linprog(
        np.repeat([0, 1, 0], [n, n, m + n]), A_eq=[*balance, *laws], b_eq=demands + [0] * len(laws), bounds=bounds
    )
    return least.fun if least.fun > 1e-7 else 0.0


def brute_force(network, **settings):
    nodes = network["nodes"]
    parts = [*nodes, *network["lines"], *network.get("arcs", ()), *(u for node in nodes for u in node.get("units", ()))]
    failing, lolp, eud = [part for part in parts if part.get("outage_rate")], 0.0, 0.0
    for outs in itertools.product((False, True), repeat=len(failing)):
        chance = math.prod(
            p["outage_rate"] if out else 1 - p["outage_rate"] for p, out in zip(failing, outs, strict=True)
        )
        shed = shedding(
            network, {*map(id, parts)} - {id(p) for p, out in zip(failing, outs, strict=True) if out}, **settings
        )
        lolp, eud = lolp + chance * (shed > 0), eud + chance * shed
    return lolp, eud


@cache
def mesh(seed, failing=6, rate=0.1):
    rng = random.Random(seed)
    nodes = [{"id": n, "demand": rng.choice([0, 10, 25])} for n in range(5)]
    for node in nodes[:3]:
        node["units"] = [{"capacity": rng.choice([15, 30, 40])} for _ in range(rng.randint(1, 2))]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), rng.choice([(1, 3), (0, 1), (2, 4)])]
    lines = [
        {"from": a, "to": b, "capacity": rng.choice([10, 20, 35]), "reactance": rng.choice([0.05, 0.1, 0.4])}
        for a, b in pairs
    ]
    odd = [
        {},
        {"reactance": -0.02},
        {"reactance": 0},
        {"reactance": 0, "capacity": math.inf},
        {"reverse_capacity": 5},
        {},
    ]
    lines[-1] |= odd[seed % 6]
    if seed % 6 == 5:
        del lines[-1]["reactance"]
    arcs = [{"from": 1, "to": 4, "capacity": 8}] * (seed % 4 == 1)
    parts = [
        *lines[: 6 if seed % 12 == 3 else 7],
        *arcs,
        *(unit for node in nodes[:3] for unit in node["units"]),
        nodes[2],
    ]
    for part in rng.sample(parts, failing):
        part["outage_rate"] = rate * rng.choice([0.5, 1, 2])
    return {"nodes": nodes, "lines": lines, "arcs": arcs}


def dc(network, **more):
    return {"network": network, "flow_model": "dc", **more}


def agrees(metric, truth, slack=2):
    return holds(metric, truth) and abs(metric.value - truth) <= slack * 2 * metric.half_width + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_against_every_state(seed):
    (lolp, eud), seen = brute_force(mesh(seed)), []
    result = solve(dc(mesh(seed)), progress=seen.append)
    assert (result.status, result.lolp.value, result.eud.value) == ("exact", pytest.approx(lolp), pytest.approx(eud))
    assert all(holds(step.metrics["lolp"], lolp) for step in seen)
    assert all(step.metrics["eud"].lower - 1e-8 <= eud <= step.metrics["eud"].upper + 1e-8 for step in seen)
    assert result["eud_transport"].lower <= eud + 1e-9
    sampled = solve(dc(mesh(seed)), method="sample", rtol=0.02)
    assert agrees(sampled.lolp, lolp) and agrees(sampled.eud, eud)


def triangle(**weak):
    """Two thirds of the flow take the weak line, while it is in."""
    lines = [{"from": "a", "to": "b", "capacity": 100}, {"from": "b", "to": "c", "capacity": 100}]
    lines.append({"id": "weak", "from": "a", "to": "c", "capacity": 20, **weak})
    nodes = [{"id": "a", "units": [{"capacity": 100}]}, {"id": "b"}, {"id": "c", "demand": 90}]
    return {"nodes": nodes, "lines": [line | {"reactance": 0.1} for line in lines]}


def test_an_outage_can_lower_the_shedding(tmp_path):
    result = solve(dc(triangle(outage_rate=0.25)), critical=True, out=tmp_path)
    assert (result.lolp.value, result.eud.value) == pytest.approx((0.75, 0.75 * 60))
    assert result["lolp_transport"].value == 0 and "nothing failed, by 60" in result.notes[0]
    assert [row["p_critical"] for row in rows(result, "links")] == pytest.approx([0, 0, 0.75])
    assert [row["p_deficit"] for row in rows(result, "nodes")] == pytest.approx([0, 0.75, 0.75])
    assert "What loop flows cost" in distrel.write_report(tmp_path).read_text()


def test_sampled_bottlenecks_agree_with_the_exact_ones():
    exact, sampled = solve(dc(mesh(0)), critical=True), solve(dc(mesh(0)), critical=True, method="sample", rtol=0.02)
    for ours, truth in zip(rows(sampled, "links"), rows(exact, "links"), strict=True):
        assert ours["p_critical"] == pytest.approx(truth["p_critical"], abs=0.03)


def test_intervals_cover_a_rare_loss_that_takes_two_outages():
    strong = [{"capacity": 100, "outage_rate": rate} for rate in (1e-3, 1e-4, 3e-3)]
    lines = [{"from": "a", "to": "b", "reactance": 0.1, **line} for line in (*strong, {"capacity": 20})]
    units = [{"capacity": 70, "outage_rate": 1e-3} for _ in range(3)]
    network = {"nodes": [{"id": "a", "units": units}, {"id": "b", "demand": 60}], "lines": lines}
    lolp, eud = brute_force(network)
    assert 1e-6 < lolp < 1e-5
    results = [solve(dc(network), method="sample", rtol=0.05, seed=seed) for seed in range(20)]
    for name, truth in (("lolp", lolp), ("eud", eud)):
        assert sum(r[name].likely[0] * (1 - 1e-9) <= truth <= r[name].likely[1] * (1 + 1e-9) for r in results) >= 18


def test_a_profile():
    profile, network = {"factors": [0.6, 1.2, 0.6], "weights": [3, 1, 2]}, mesh(1, 4)
    lole, eue = 5 * np.array(brute_force(network, factor=0.6)) + brute_force(network, factor=1.2)
    result, sampled = (
        solve(dc(network, load_profile=profile)),
        solve(dc(network, load_profile=profile), method="sample", rtol=0.02),
    )
    assert (result["lole"].value, result["eue"].value) == pytest.approx((lole, eue))
    assert agrees(sampled["lole"], lole) and agrees(sampled["eue"], eue)
    assert rows(result, "steps")[1]["eud"] == pytest.approx(brute_force(network, factor=1.2)[1])


@pytest.mark.parametrize("options", [{"guaranteed": True, "rtol": 0.01}, {"method": "sample", "rtol": 0.03}])
def test_capacity_credit(options):
    network = mesh(0, 4)
    unit = {"capacity": 12, "outage_rate": 0.2}
    changed = network | {"nodes": [*network["nodes"][:-1], network["nodes"][-1] | {"units": [unit]}]}
    credit = {"changes": [{"add": {"units": [unit | {"node": 4}]}}]}
    low, high = solve(dc(network, analysis="capacity_credit", credit=credit, at=4), **options)["credit"].likely
    slack = (high - low) * ("method" in options)
    assert (
        brute_force(changed, firm=low - slack)[1]
        <= brute_force(network)[1]
        <= brute_force(changed, firm=high + slack)[1]
    )


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_highs_takes_what_the_redispatch_cannot(monkeypatch, seed):
    truth = solve(dc(mesh(seed)))
    monkeypatch.setattr(states, "_MOST_LIMITS", 1)
    assert solve(dc(mesh(seed))).eud.value == pytest.approx(truth.eud.value)
    monkeypatch.setattr(program, "_ATTEMPTS", [{"presolve": "off", "simplex_iteration_limit": 0}])
    with pytest.raises(distrel.DistrelError, match="HiGHS could not solve the DC flow with .* out"):
        solve(dc(mesh(seed)))


def test_without_reactances_it_is_the_transport_model():
    result = solve(
        dc(
            {
                "nodes": [{"id": "a", "supply": 5}, {"id": "b", "demand": 3}],
                "lines": [{"from": "a", "to": "b", "capacity": 2}],
            }
        )
    )
    assert result.eud.value == 1 and "No line has a reactance" in result.notes[-1]


@pytest.mark.parametrize(
    ("node", "more", "options", "name"),
    [
        ({"storage": [{"power": 1, "energy": 1}]}, {"load_profile": [1]}, {}, "storage"),
        ({"demand_curve": {0: 1, 1: 2}}, {"analysis": "critical_time"}, {}, "critical_time"),
        ({"capacity": 50}, {}, {}, "a node's `capacity`"),
        ({}, {}, {"method": "groups"}, "the method `groups`"),
    ],
)
def test_refusals(node, more, options, name):
    network = triangle()
    network["nodes"][1] |= node
    with pytest.raises(distrel.InputError, match=f"`flow_model: dc` cannot take .*{name}"):
        solve(dc(network, **more), **options)
