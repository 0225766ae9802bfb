"""Random networks that use every attribute that is read, without outages, against each package's own optimiser."""

import random
import sys

import pytest
from networks import solve

import distrel

pytestmark = pytest.mark.filterwarnings("ignore")
FIRM = {"unit_outage_rate": 0, "branch_outage_rate": 0}
LIMIT = {"max_loading_percent": 100}


def random_taps(rng, sides):
    """None of these shifts the phase, which distrel leaves at zero."""
    taps = {"tap_side": rng.choice(sides), "tap_pos": rng.choice([-6, 9]), "tap_neutral": rng.choice([0, 1])}
    taps |= {"tap_step_percent": 1.5, "tap_step_degree": 0}
    table = {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 0}
    return taps | rng.choice([{}, {"tap_changer_type": "Ratio"}, {"tap_changer_type": "Symmetrical"}, table])


def random_pandapower(pp, pandas, seed):
    rng, net = random.Random(seed), pp.create_empty_network(sn_mva=[1, 100][seed % 2])
    high, low = ([pp.create_bus(net, kv) for _ in range(3)] for kv in (220, 110))
    pp.create_ext_grid(net, high[0], min_p_mw=0, max_p_mw=900)
    for buses in (high, low):
        for first, second in ((0, 1), (1, 2)):
            rating = {"max_i_ka": rng.choice([0.4, 0.9]), "df": rng.choice([1, 0.8]), "parallel": rng.choice([1, 2])}
            pp.create_line_from_parameters(net, buses[first], buses[second], 40, 0, 0.4, 0, **rating, **LIMIT)
    pp.create_switch(net, low[0], low[2], "b", z_ohm=30, closed=rng.random() < 0.7)
    pp.create_impedance(net, high[0], high[2], 0, rng.choice([0.02, 0.1]), 150)
    for number in (0, 1):
        second = {
            "tap2_side": "lv",
            "tap2_pos": 4,
            "tap2_neutral": 0,
            "tap2_step_percent": 2,
            "tap2_changer_type": "Ratio",
        }
        more = random_taps(rng, ["hv", "lv"]) | rng.choice([{}, second]) | {"parallel": rng.choice([1, 1, 2])}
        size, iron = rng.choice([50, 80]), rng.choice([0, 0.5])
        pp.create_transformer_from_parameters(
            net, high[number], low[number], size, 225, 110, 0.4, 12, 30 * iron, iron, **more, **LIMIT
        )
    more = random_taps(rng, ["hv", "mv", "lv"]) | {"tap_at_star_point": rng.random() < 0.5}
    pp.create_transformer3w_from_parameters(
        net,
        high[2],
        low[2],
        pp.create_bus(net, 20),
        220,
        115,
        20,
        90,
        70,
        30,
        11,
        9,
        13,
        0,
        0,
        0,
        0,
        0,
        **more,
        **LIMIT,
    )
    voltages = {f"vk{side}_percent": [10.0, 14.0] for side in ("", "_hv", "_mv", "_lv")}
    voltages |= {f"vkr{side}_percent": 0.0 for side in ("", "_hv", "_mv", "_lv")}
    net["trafo_characteristic_table"] = pandas.DataFrame(
        {"id_characteristic": 0, "step": [-6, 9], "voltage_ratio": [0.9, 1.13], "angle_deg": 0.0, **voltages}
    )
    for bus in net.bus.index[1:]:
        pp.create_load(net, bus, rng.choice([40, 120]), scaling=rng.choice([1, 0.8]))
    pp.create_ward(net, low[1], 6, 0, 0, 0)
    pp.create_motor(net, low[0], 8, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_gen(net, low[1], 5, min_p_mw=0, max_p_mw=25, controllable=rng.random() < 0.5)
    pp.create_sgen(net, low[0], 7, scaling=0.5)
    pp.create_dcline(net, high[1], low[0], 1, 0, 0, 1, 1, max_p_mw=12)
    return net


@pytest.mark.parametrize("seed", range(10))
def test_pandapower(tmp_path, seed):
    pp = pytest.importorskip("pandapower")
    net = random_pandapower(pp, pytest.importorskip("pandas"), seed)
    pp.to_json(net, str(tmp_path / "grid.json"))
    from_file = {"flow_model": "dc", "network": {"pandapower": str(tmp_path / "grid.json"), **FIRM}}
    found = [solve(study).eud.value for study in (distrel.from_pandapower(net, flow_model="dc", **FIRM), from_file)]
    for bus, load, scaling in zip(net.load.bus, net.load.p_mw, net.load.scaling, strict=True):
        shedding = pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=load * scaling, controllable=True)
        pp.create_poly_cost(net, shedding, "sgen", cp1_eur_per_mw=1)
    pp.rundcopp(net)
    assert net.res_cost > 1 and found == pytest.approx([net.res_cost] * 2, abs=1e-2)


def two_transformers(pp, **taps):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 220), pp.create_bus(net, 110)
    for own in ({}, {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 9, "tap_step_percent": 1.5, **taps}):
        pp.create_transformer_from_parameters(net, high, low, 100, 220, 110, 0, 12, 0, 0, **own)
    return net


@pytest.mark.parametrize(("kind", "reactance"), [(None, 0.12), ("Ratio", 0.1362), ("Ideal", 0.12)])
def test_a_tap_changer_with_and_without_the_package(monkeypatch, kind, reactance):
    net = two_transformers(pytest.importorskip("pandapower"), tap_changer_type=kind)
    study = distrel.from_pandapower(net, flow_model="dc", **FIRM)
    assert study.network.links[1].reactance == pytest.approx(reactance)
    assert any("shift the phase" in note for note in solve(study).notes) == (kind == "Ideal")
    monkeypatch.setitem(sys.modules, "pandapower", None)
    if kind == "Ideal":
        with pytest.raises(distrel.InputError, match='needs the "pandapower" extra'):
            distrel.from_pandapower(net, flow_model="dc", **FIRM)
    else:
        assert distrel.from_pandapower(net, flow_model="dc", **FIRM).network.links[1].reactance == pytest.approx(
            reactance
        )


def town(pypsa, loads):
    network = pypsa.Network()
    network.set_snapshots(range(len(loads)))
    network.add("Bus", "a")
    network.add("Load", "town", bus="a", p_set=loads)
    network.add("Generator", "gas", bus="a", p_nom=100)
    return network


def both_shed(network):
    result = solve(distrel.from_pypsa(network, **FIRM))
    network.add("Generator", "shed", bus="a", p_nom=999, marginal_cost=1)
    assert network.optimize(log_to_console=False)[0] == "ok"
    return result, pytest.approx(network.objective, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_pypsa_with_a_store(pypsa, seed):
    """Where each hour counts alike, one store sheds as little without foresight as with it."""
    rng = random.Random(seed)
    network = town(pypsa, [rng.choice([70, 90, 115, 130]) for _ in range(5)] + [160])
    hours, times = [rng.choice([1, 2, 3]) for _ in range(6)], rng.choice([1, 30, 365])
    network.snapshot_weightings["stores"] = hours
    network.snapshot_weightings[["objective", "generators"]] = [[times * each] * 2 for each in hours]
    if seed % 2:
        levels = sorted((rng.choice([0, 0.1, 0.3, 0.6]) for _ in hours), reverse=True)
        network.add("Bus", "lake")
        network.add("Store", "s", bus="lake", e_nom=90, e_initial=70, e_min_pu=levels, e_max_pu=0.95)
        network.add("Link", "pump", bus0="a", bus1="lake", p_nom=15, efficiency=rng.choice([1, 0.9]))
        network.add("Link", "turbine", bus0="lake", bus1="a", p_nom=40, efficiency=rng.choice([1, 0.8]))
    else:
        own = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 20, "p_min_pu": -0.5}
        own |= {"inflow": [rng.choice([0, 4]) for _ in hours], "standing_loss": rng.choice([0, 0.02])}
        network.add("StorageUnit", "s", bus="a", p_nom=30, max_hours=3, p_max_pu=rng.choice([1, 0.8]), **own)
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs and result["eue"].value > 0


def test_pypsas_representative_day(pypsa):
    network = town(pypsa, [60, 60, 130, 130])
    network.add("StorageUnit", "cell", bus="a", p_nom=30, max_hours=2)
    network.snapshot_weightings[["objective", "generators"]] = 365
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs == 0


def test_pypsas_rule_curve(pypsa):
    network = town(pypsa, [130] * 4)
    network.add("Bus", "lake")
    network.add("Link", "turbine", bus0="lake", bus1="a", p_nom=50)
    network.add("Store", "water", bus="lake", e_nom=100, e_initial=100, e_min_pu=[0.9, 0.7, 0.5, 0.2])
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs == 40


def test_pypsas_withdrawal(pypsa):
    network = town(pypsa, [80, 80, 130, 130])
    network.add("StorageUnit", "lake", bus="a", p_nom=30, max_hours=4, inflow=[-10, -10, 0, 0])
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs == 40 and any("negative inflow" in note for note in result.notes)


def test_pypsas_unlimited_store_and_single_snapshot(pypsa):
    network = town(pypsa, [20, 20, 200])
    network.add("Store", "s", bus="a", e_nom=float("inf"))
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs == 0
    network = town(pypsa, [150])
    network.add("StorageUnit", "s", bus="a", p_nom=30, max_hours=2, state_of_charge_initial=60)
    result, theirs = both_shed(network)
    assert result["eue"].value == theirs == 20


def test_what_pypsa_limits_beyond_that_is_noted(pypsa):
    network = town(pypsa, [90, 90])
    network.add("Bus", "b")
    network.add("Line", "l", bus0="a", bus1="b", x=1, s_nom=9, v_ang_max=5)
    network.lines["v_ang_min"] = -2
    study = distrel.from_pypsa(network, flow_model="dc", **FIRM)
    assert study.network.links[0].angle_limits == (-5, 5) and "v_ang_min" in " ".join(study.notes)
    assert "v_ang" not in " ".join(distrel.from_pypsa(network, **FIRM).notes)
    network.set_investment_periods([2030, 2040])
    network.add("StorageUnit", "s", bus="a", p_nom=3, state_of_charge_initial_per_period=True)
    assert "initial_per_period" in " ".join(distrel.from_pypsa(network, **FIRM).notes)
