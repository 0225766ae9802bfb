"""States under the DC flow, against the packages' own optimisers. That checks the reactances that are read, too."""

import random

import pytest
from networks import solve

import distrel

DC = {"unit_outage_rate": 0, "branch_outage_rate": 0, "flow_model": "dc"}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("seed", range(4))
def test_pandapower(seed):
    pp, rng = pytest.importorskip("pandapower"), random.Random(seed)
    net, limit = pp.create_empty_network(), {"max_loading_percent": 100}
    high, low = ([pp.create_bus(net, kv) for _ in range(3)] for kv in (220, 110))
    pp.create_ext_grid(net, high[0], min_p_mw=0, max_p_mw=900)
    for buses in (high, low):
        for first, second in ((0, 1), (1, 2), (0, 2)):
            length, amperes = rng.choice([10, 30, 80]), rng.choice([0.2, 0.5])
            pp.create_line_from_parameters(
                net, buses[first], buses[second], length, 0, 0.4, 0, amperes, parallel=rng.choice([1, 2]), **limit
            )
    for number in (0, 1):
        taps = {
            "tap_side": ["hv", "lv"][number],
            "tap_neutral": 0,
            "tap_pos": rng.choice([-4, 3]),
            "tap_step_percent": 1.5,
        }
        size = rng.choice([60, 150])
        pp.create_transformer_from_parameters(
            net, high[number], low[number], size, 225, 110, 0.4, 12, 0, 0, tap_changer_type="Ratio", **taps, **limit
        )
    pp.create_transformer3w_from_parameters(
        net, high[2], low[2], pp.create_bus(net, 20), 220, 115, 20, 90, 70, 30, 11, 9, 13, 0, 0, 0, 0, 0, **limit
    )
    for bus in net.bus.index[1:]:
        pp.create_load(net, bus, rng.choice([30, 90]))
    study = distrel.from_pandapower(net, **DC)
    for bus, load in zip(net.load.bus, net.load.p_mw, strict=True):
        pp.create_poly_cost(
            net, pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=load, controllable=True), "sgen", cp1_eur_per_mw=1
        )
    pp.rundcopp(net)
    result = solve(study)
    assert (
        result.eud.value == pytest.approx(net.res_cost, abs=1e-2)
        and result.eud.value > result["eud_transport"].value - 1e-9
    )


@pytest.mark.parametrize("seed", range(2))
def test_pypsa(seed):
    pypsa, rng = pytest.importorskip("pypsa"), random.Random(seed)
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
    for bus, kv in zip("abcde", (380, 380, 380, 110, 110), strict=True):
        network.add("Bus", bus, v_nom=kv)
        network.add("Load", bus, bus=bus, p_set=rng.choice([40, 90]))
    network.add("Generator", "g", bus="a", p_nom=900)
    for ends in ("ab", "bc", "de"):
        network.add("Line", ends, bus0=ends[0], bus1=ends[1], x=rng.choice([5, 40]), s_nom=rng.choice([60, 200]))
    network.add(
        "Line", "ac", bus0="a", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=50, num_parallel=2, s_nom=90
    )
    network.add("Transformer", "bd", bus0="b", bus1="d", x=0.1, s_nom=70, tap_ratio=1.05)
    network.add("Transformer", "ce", bus0="c", bus1="e", type="160 MVA 380/110 kV", tap_position=2)
    network.add("Link", "ae", bus0="a", bus1="e", p_nom=10, p_min_pu=-1)
    result = solve(distrel.from_pypsa(network, **DC))
    for bus, load in network.loads.p_set.items():
        network.add("Generator", f"shed {bus}", bus=bus, p_nom=load, marginal_cost=1)
    network.optimize(log_to_console=False)
    assert (
        result.eud.value == pytest.approx(network.objective, abs=1e-6)
        and result.eud.value > result["eud_transport"].value
    )


def test_what_only_some_analyses_need_may_differ_between_pypsas_scenarios():
    pypsa = pytest.importorskip("pypsa")
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
    network.add("Bus", ["a", "b"])
    network.add("Generator", "g", bus="a", p_nom=9)
    network.add("Load", "d", bus="b", p_set=5)
    network.add("Line", "l", bus0="a", bus1="b", x=1, s_nom=4, repair_hours=10)
    network.set_scenarios({"s": 0.5, "t": 0.5})
    network.buses.loc[("t", "a"), "x"] = 3  # a position
    assert distrel.from_pypsa(network, **DC).network.links[0].repair_hours == 10
    network.lines.loc[("t", "l"), ["x", "repair_hours"]] = 2, 20
    study = distrel.from_pypsa(network, unit_outage_rate=0, branch_outage_rate=0)
    (line,) = study.network.links
    assert (line.reactance, line.repair_hours, solve(study).eud.value) == (None, None, 1)
    assert any("`repair_hours` differs" in note for note in study.notes)
    with pytest.raises(distrel.InputError, match="reactance differs between the scenarios"):
        distrel.from_pypsa(network, **DC)
