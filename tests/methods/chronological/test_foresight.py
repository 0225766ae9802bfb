"""The dispatch with foresight, against a whole year's program in PyPSA and against every history."""

import random

import numpy as np
import pytest
from benchmarks.small_areas import histories
from histories import agrees
from networks import rows, solve

import distrel

pytestmark = pytest.mark.filterwarnings("ignore:Variable 'StorageUnit")
optimize = pytest.importorskip("scipy.optimize")


def fixed_outages(seed, steps=240):
    """Four regions over ten days. Their outages are series, so one history is exact."""
    rng, hour = np.random.default_rng(seed), np.arange(steps)
    nodes, series = [], {}
    for name in "abcd":
        series[f"load {name}"] = (0.72 + 0.25 * np.sin((hour - 12) * np.pi / 12) + rng.normal(0, 0.04, steps)).round(2)
        series[f"up {name}"] = np.repeat(rng.choice([1, 1, 1, 0.6], steps // 4), 4)
        store = {"power": int(rng.integers(10, 40)), "initial": float(rng.choice([0, 1]))}
        store |= {
            "energy": store["power"] * int(rng.choice([1, 2, 8])),
            "charge_efficiency": float(rng.choice([0.7, 0.9])),
        }
        store |= {"discharge_efficiency": float(rng.choice([0.9, 1])), "self_discharge": 0.01 * (seed % 2)}
        units = [{"capacity": int(rng.integers(88, 104)), "profile": f"up {name}"}]
        nodes.append({"id": name, "demand": 100, "profile": f"load {name}", "units": units, "storage": [store]})
    if seed % 3 == 1:
        nodes[0]["storage"].append({"power": 8, "energy": 60, "inflow": 2, "charge_power": 0, "initial": 0.5})
    if seed % 3 == 2:  # a seasonal store: one that lasts, or one that runs low
        nodes[1]["storage"].append({"power": 1, "energy": 170 if seed % 2 else 5e4, "initial": 1, "charge_power": 0})
    lines = [{"from": a, "to": b, "capacity": int(rng.integers(15, 45))} for a, b in ("ab", "bc", "cd", "db")]
    profile = {"series": {name: values.tolist() for name, values in series.items()}}
    return {"network": {"nodes": nodes, "lines": lines}, "load_profile": profile, "foresight": "perfect"}


def least_by_pypsa(pypsa, study):
    network, series = pypsa.Network(), study["load_profile"]["series"]
    network.set_snapshots(range(len(series["load a"])))
    for node in study["network"]["nodes"]:
        name, load = node["id"], np.array(series[node["profile"]])
        network.add("Bus", name)
        network.add("Load", name, bus=name, p_set=100 * load)
        network.add("Generator", f"shed {name}", bus=name, p_nom=100, p_max_pu=load, marginal_cost=1)
        network.add("Generator", name, bus=name, p_nom=node["units"][0]["capacity"], p_max_pu=series[f"up {name}"])
        for number, store in enumerate(node["storage"]):
            network.add(
                "StorageUnit",
                f"{name}{number}",
                bus=name,
                p_nom=store["power"],
                p_min_pu=-store.get("charge_power", store["power"]) / store["power"],
                max_hours=store["energy"] / store["power"],
                efficiency_store=store.get("charge_efficiency", 1),
                efficiency_dispatch=store.get("discharge_efficiency", 1),
                standing_loss=store.get("self_discharge", 0),
                inflow=np.full(len(load), float(store.get("inflow", 0))),
                # PyPSA's first step has no standing loss.
                state_of_charge_initial=store["initial"] * store["energy"] * (1 - store.get("self_discharge", 0)),
            )
    for line in study["network"]["lines"]:
        network.add(
            "Link", line["from"] + line["to"], bus0=line["from"], bus1=line["to"], p_nom=line["capacity"], p_min_pu=-1
        )
    network.optimize(solver_options={"output_flag": False}, include_objective_constant=False)
    return network.objective


@pytest.mark.parametrize("seed", range(6))
def test_fixed_outages_lose_what_pypsa_finds(pypsa, seed):
    study = fixed_outages(seed)
    result, by_rule = solve(study), solve(study | {"foresight": "none"})
    assert result.status == "exact" and result["eue"].value == pytest.approx(least_by_pypsa(pypsa, study), rel=2e-5)
    assert result["eue_no_foresight"] == by_rule["eue"]
    assert result["eue"].value < by_rule["eue"].value * (0.999 if seed in (1, 4, 5) else 1 + 1e-9)
    assert any("only a year's unserved energy is unique" in note for note in result.notes)


def least_of_one_history(node, deficits, is_up):
    """A mixed program over all steps: shedding, then each store's discharge and charge, then relief and its calls."""
    steps, stores, response = len(deficits), node["storage"], node["demand_response"][0]
    eye, before, count = np.eye(steps), np.tril(np.ones((steps, steps))), 3 + 2 * len(stores)

    def row(**blocks):
        return np.hstack([blocks.get(f"x{number}", 0 * eye) for number in range(count)])

    served = {f"x{3 + n}": eye * (-1) ** n for n in range(2 * len(stores))}
    limits = [
        optimize.LinearConstraint(row(x0=eye, x1=eye, **served), deficits, np.inf),
        optimize.LinearConstraint(row(x1=eye, x2=-response["power"] * eye), -np.inf, 0),
        optimize.LinearConstraint(row(x2=before), 0, response["hours_per_year"]),
    ]
    most = [np.inf + deficits, response["power"] * (deficits > 0), np.ones(steps)]
    for n, (store, up) in enumerate(zip(stores, is_up, strict=True)):
        gained = row(**{f"x{3 + 2 * n}": -before, f"x{4 + 2 * n}": store["charge_efficiency"] * before})
        limits.append(optimize.LinearConstraint(gained, -store["energy"], 0))
        limits.append(optimize.LinearConstraint(row(**{f"x{3 + 2 * n}": before}), 0, store.get("energy_per_week", 99)))
        most += [store["power"] * up] * 2
    cost, is_whole = (np.repeat(np.arange(count) == which, steps) for which in (0, 2))
    return optimize.milp(cost, constraints=limits, integrality=is_whole, bounds=optimize.Bounds(0, np.hstack(most))).fun


@pytest.mark.parametrize("seed", range(2))
def test_against_every_history(seed, monkeypatch):
    monkeypatch.setattr("distrel.methods.chronological.search._FEWEST_PLAIN", 10)  # the percentiles are not tested
    rng, steps = random.Random(seed), 4 - seed
    failing = {"outage_rate": 0.3, "repair_hours": 3}
    stores = [{"power": 4, "energy": 4, "initial": 1, "charge_efficiency": 0.9} | (failing if seed else {})]
    stores.append({"power": 2, "energy": 5, "initial": 1, "charge_efficiency": 0.8, "energy_per_week": 4.5})
    units = [{"capacity": 6, **failing}, {"capacity": 10}]
    node = {"id": "town", "demand": 1, "units": units, "storage": stores}
    node["demand_response"], load = (
        [{"power": 3, "hours_per_year": 1}],
        [rng.uniform(13, 20) // 0.5 / 2 for _ in range(steps)],
    )
    chance, is_up = histories([units[0], *stores], np.ones(steps))
    least = [least_of_one_history(node, load - 6.0 * own[0] - 10, own[1:]) for own in is_up.transpose(1, 0, 2)]
    result = solve({"network": {"nodes": [node]}, "load_profile": load, "foresight": "perfect"}, rtol=0.1)
    assert agrees(result["eue"], chance @ least, slack=1) and result["eue"].likely[1] < result["eue_no_foresight"].value


def test_who_is_short_adds_up_and_the_report_has_both(tmp_path):
    result = solve(fixed_outages(0), critical=True, out=tmp_path / "run")
    assert sum(row["eue"] for row in rows(result, "nodes")) == pytest.approx(result["eue"].value)
    assert "With and without foresight" in distrel.write_report(tmp_path / "run").read_text()
    assert distrel.load_study(tmp_path / "run" / "study.json").foresight == "perfect"


def test_a_cyclic_store_ends_as_it_began_and_keeps_its_minimum():
    store = {"power": 5, "energy": 10, "cyclic": True, "min_level": 0.2}
    node = {"id": "town", "demand": 1, "units": [{"capacity": 10}], "storage": [store, {"power": 5, "energy": 5}]}
    study = {"network": {"nodes": [node]}, "load_profile": [10, 10, 25, 5, 10], "foresight": "perfect"}
    result = solve(study)  # the first store can fill the second beforehand, but only if it can make that good after
    assert result["eue_no_foresight"].value == pytest.approx(10) and result["eue"].value == pytest.approx(10)
    study["load_profile"] = [10, 10, 25, 5, 5]
    result = solve(study)
    assert result["eue_no_foresight"].value == pytest.approx(10) and result["eue"].value == pytest.approx(7, abs=1e-4)


def test_what_foresight_cannot_take():
    study = fixed_outages(0)
    with pytest.raises(distrel.InputError, match="not unique"):
        solve(study, operation=True)
    study["network"]["nodes"][0]["demand_response"] = [{"power": 1, "energy": 4}]
    with pytest.raises(distrel.InputError, match="shifts"):
        solve(study)
