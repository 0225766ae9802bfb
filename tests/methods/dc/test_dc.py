"""The DC flow, against a linear program in angles that scipy solves for every state."""

import math

import numpy as np
import pytest
from dc_oracle import brute_force, even_shares, mesh, ring, shedding, states_of
from networks import holds, interrupt_after, rows, solve

import distrel
from distrel.judges.dc import program, states


def dc(network, **more):
    return {"network": network, "flow_model": "dc", **more}


def assert_honest(results, truths):
    """Of 20 honest intervals, fewer than 16 hold once in 400 tries. Their mean shows a bias of under half a width."""
    assert len(results) == 20
    for name, truth in truths.items():
        found, slack = [result[name] for result in results], 1e-8 * truth
        assert all(metric.lower - slack <= truth <= metric.upper + slack for metric in found)
        assert sum(metric.likely[0] - slack <= truth <= metric.likely[1] + slack for metric in found) >= 16
        error = np.mean([metric.value for metric in found]) - truth
        assert abs(error) <= 0.45 * np.mean([metric.half_width for metric in found]) + slack


def samples(study, rtol):
    return [solve(study, method="sample", rtol=rtol, seed=seed) for seed in range(20)]


@pytest.mark.parametrize("seed", range(12))
def test_against_every_state(seed):
    (lolp, eud), seen = brute_force(mesh(seed)), []
    result = solve(dc(mesh(seed)), progress=seen.append)
    assert (result.status, result.lolp.value, result.eud.value) == ("exact", pytest.approx(lolp), pytest.approx(eud))
    assert all(holds(step.metrics["lolp"], lolp) for step in seen)
    assert all(step.metrics["eud"].lower - 1e-8 <= eud <= step.metrics["eud"].upper + 1e-8 for step in seen)
    assert result["eud_transport"].lower <= eud + 1e-9


@pytest.mark.parametrize("network", [mesh(1), mesh(4), ring(3), ring(2, 30)], ids=["arc", "one way", "16", "30"])
def test_the_sample_is_honest(network):
    (lolp, eud), results = brute_force(network), samples(dc(network), 0.05)
    assert results[0]["eud_transport"].upper < 0.97 * eud and results[0].work.samples
    assert_honest(results, {"lolp": lolp, "eud": eud})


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
    lines = [line | {"capacity": line["capacity"] + n**2 / 37} for n, line in enumerate(mesh(0)["lines"])]
    study = dc(mesh(0) | {"lines": lines})  # unlike ratings make the prices unique
    exact, sampled = solve(study, critical=True), solve(study, critical=True, method="sample", rtol=0.02)
    for ours, truth in zip(rows(sampled, "links"), rows(exact, "links"), strict=True):
        low, high = ours["p_critical_ci95_low"], ours["p_critical_ci95_high"]
        assert high - low < 0.03 and abs(ours["p_critical"] - truth["p_critical"]) <= 0.75 * (high - low) + 1e-9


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


def masked(decoy_capacity=20, decoys=300):
    """A rare triple outage that only the voltage law feels, behind a likely small loss and many harmless outages."""

    def lines(to, capacity, rate, count=1):
        return [{"from": "hub", "to": to, "capacity": capacity, "outage_rate": rate, "reactance": 1}] * count

    loads = {"spur": 2, "city": 60000, "town": 10}
    nodes = [{"id": "hub", "supply": 200000}, *({"id": name, "demand": load} for name, load in loads.items())]
    links = lines("spur", 5, 0.1) + lines("city", 60000, 0.01, 4) + lines("city", 22500, 0)
    return dc({"nodes": nodes, "lines": links + lines("town", decoy_capacity, 0.02, decoys)})


@pytest.mark.parametrize("decoy_capacity", [20, math.inf])
def test_a_rare_large_loss_is_found_behind_a_likely_small_one(decoy_capacity):
    truth = 2 * 0.1 + 4 * 0.01**3 * 0.99 * 15000 + 0.01**4 * 37500
    for seed in range(3):
        found = solve(masked(decoy_capacity), rtol=0.1, seed=seed, progress=interrupt_after(25)).eud
        assert found.likely[0] <= truth <= found.likely[1] and found.value == pytest.approx(truth, rel=0.05)


def test_a_profile():
    profile, network = {"factors": [0.6, 1.2, 0.6], "weights": [3, 1, 2]}, mesh(1, 4)
    lole, eue = 5 * np.array(brute_force(network, factor=0.6)) + brute_force(network, factor=1.2)
    result = solve(dc(network, load_profile=profile))
    assert (result["lole"].value, result["eue"].value) == pytest.approx((lole, eue))
    assert_honest(samples(dc(network, load_profile=profile), 0.05), {"lole": lole, "eue": eue})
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
        ({"demand_response": [{"power": 1, "energy": 1}]}, {"load_profile": [1]}, {}, "shifts"),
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


@pytest.mark.parametrize("sharing", ["local_first", "pro_rata"])
@pytest.mark.parametrize("network", [*map(mesh, range(12)), ring(1, 10), ring(3), ring(5, 12)])
def test_who_is_short_and_why(network, sharing):
    result, shares = solve(dc(network, sharing=sharing), critical=True, rtol=0), 0
    for chance, up in states_of(network):
        if shedding(network, up):
            shares += chance * even_shares(network, up, sharing == "local_first")
    assert [row["eud"] for row in rows(result, "nodes")] == pytest.approx(
        shares + np.zeros(len(network["nodes"])), abs=2e-5
    )
    if sharing == "pro_rata":
        return
    parts = [*network["lines"], *network.get("arcs", ()), *(u for n in network["nodes"] for u in n.get("units", ()))]
    found = sorted(row["eud_saved_if_firm"] for row in rows(result, "components"))
    saved = [
        sum(
            p * (shedding(network, up) - shedding(network, up | {id(part)}))
            for p, up in states_of(network)
            if id(part) not in up
        )
        for part in parts
    ]
    assert found == pytest.approx(sorted(saved), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "sample", "rtol": 0.05}])
def test_a_firm_line_can_raise_the_shedding(options):
    weak = rows(solve(dc(triangle(outage_rate=0.25)), critical=True, **options), "components")[2]
    assert weak["eud_saved_if_firm"] == pytest.approx(-0.25 * 60)
    assert weak["eud_saved_if_firm_lower"] - 1e-6 <= -15 <= weak["eud_saved_if_firm_upper"] + 1e-6


def test_a_rare_large_loss_is_found_among_larger_harmless_lines():
    study = masked(decoy_capacity=1e6)
    study["network"]["nodes"][0]["supply"], study["network"]["nodes"][3]["demand"] = 1e7, 9e6
    truth = 2 * 0.1 + 4 * 0.01**3 * 0.99 * 15000 + 0.01**4 * 37500
    for seed in range(3):
        found = solve(study, rtol=0.05, seed=seed, progress=interrupt_after(30)).eud
        assert found.likely[0] <= truth <= found.likely[1]
