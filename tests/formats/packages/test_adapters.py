"""networkx, pandapower and PyPSA, on the real packages."""

import math

import networkx as nx
import pytest
from networks import close, random_network, rows, solve

import distrel


@pytest.mark.parametrize("kind", ["mixed", "flow"])
def test_networkx_round_trip(kind):
    for seed in range(10):
        network = distrel.load_study(
            {"network": random_network(seed, kind), "analysis": "max_flow" if kind == "flow" else "adequacy"}
        ).network
        again = distrel.from_networkx(distrel.to_networkx(network))
        assert (again.nodes, set(again.links), again.sink) == (network.nodes, set(network.links), network.sink)


def test_a_graph_of_ones_own():
    graph = nx.gnm_random_graph(12, 30, seed=1, directed=True)
    with pytest.raises(distrel.InputError, match="has no"):
        distrel.from_networkx(graph)
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 7 for edge in graph.edges}, "capacity")
    assert solve(distrel.from_networkx(graph, source=0, sink=5))["mean_flow"].value == nx.maximum_flow_value(
        graph, 0, 5
    )


@pytest.mark.filterwarnings("ignore")
def test_pandapower():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    high, first, second, joined, dead = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 20))
    net.bus.loc[dead, "in_service"] = False
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, first, "25 MVA 110/20 kV")
    for _ in range(2):
        line = pp.create_line_from_parameters(net, first, second, 1, 0.1, 0.1, 0, max_i_ka=0.2, parallel=2)
    pp.create_switch(net, second, line, "l", closed=False)
    pp.create_switch(net, second, joined, "b")
    pp.create_load(net, joined, 20, scaling=0.5)
    pp.create_load(net, dead, 99)
    pp.create_sgen(net, second, 1)
    pp.create_storage(net, first, 1, 5, soc_percent=60, min_e_mwh=1, min_p_mw=-2, max_p_mw=3)
    net.line["outage_rate"] = 0.1
    with pytest.raises(distrel.InputError, match="ignore_storage"):
        solve(study := distrel.from_pandapower(net, branch_repair_hours=9))
    assert study.network.stores[0][1] == distrel.Store(2, 4, charge_power=3, initial=0.5, id="storage 0")
    assert study.network.links[0].repair_hours == 9
    result = solve(distrel.from_pandapower(net, ignore_storage=True))
    circuit = round(0.2 * 20 * math.sqrt(3), 6)
    assert (result.lolp.value, result.eud.value) == close((0.19, 0.18 * (9 - circuit) + 0.01 * 9))


@pytest.mark.filterwarnings("ignore")
def test_pandapowers_own_networks():
    networks = pytest.importorskip("pandapower.networks")
    for net in (networks.case24_ieee_rts(), networks.example_multivoltage()):
        study = distrel.from_pandapower(net, unit_outage_rate=0.05, branch_outage_rate=0.001)
        wards = net.xward.ps_mw.sum() + net.xward.pz_mw.sum()
        assert float(sum(node.demand.top for node in study.network.nodes)) == pytest.approx(net.load.p_mw.sum() + wards)
        assert len(study.network.islands()) == 1
        assert solve(study, rtol=0.05).lolp.lower > 0


@pytest.mark.filterwarnings("ignore")
def test_pypsa():
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network()
    network.set_snapshots(range(2))
    network.snapshot_weightings.loc[:, :] = 3
    network.add("Bus", ["a", "b", "c"])
    network.add("Generator", "wind", bus="a", p_nom=100, p_max_pu=[0.3, 0.9], outage_rate=0.1)
    network.add("Load", "town", bus="c", p_set=[40, 60])
    network.add("Line", "ab", bus0="a", bus1="b", s_nom=100, s_max_pu=0.7, x=1)
    network.add("Link", "cb", bus0="c", bus1="b", p_nom=100, p_min_pu=-0.5)
    network.add("StorageUnit", "cell", bus="c", p_nom=5)
    result = solve(distrel.from_pypsa(network, ignore_storage=True))
    expected = [40 - 0.9 * 30, 60 - 0.9 * 50]
    assert [row["eud"] for row in rows(result, "steps")] == close(expected)
    assert result["eue"].value == close(3 * sum(expected))
