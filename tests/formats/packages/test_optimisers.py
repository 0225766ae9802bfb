"""With nothing failed, the unmet demand is what each package's own optimiser has to shed.

The networks are trees but for their controllable links, so the voltage law binds nowhere.
"""

import math
import random

import pytest
from networks import close, solve

import distrel

pytestmark = pytest.mark.filterwarnings("ignore")
FIRM = {"unit_outage_rate": 0, "branch_outage_rate": 0}


def random_pypsa(pypsa, seed):
    rng, network = random.Random(seed), pypsa.Network()
    network.set_snapshots(range(3))
    network.snapshot_weightings.loc[:, :] = [[rng.choice([1, 2, 6])] * 3 for _ in range(3)]

    def varying(*choices):
        return rng.choice([rng.choice(choices), rng.choices(choices, k=3)])

    for bus in range(6):
        network.add("Bus", f"b{bus}")
        network.add("Load", f"d{bus}", bus=f"b{bus}", p_set=varying(10, 30, 55.5), active=rng.random() < 0.9)
        held = rng.choice([{}, {}, {"p_set": 0}, {"active": False}, {"p_max_pu": varying(0, 0.25, 1)}])
        network.add("Generator", f"g{bus}", bus=f"b{bus}", p_nom=rng.choice([0, 40, 120]), **held)
        ends = {"bus0": f"b{rng.randrange(bus or 1)}", "bus1": f"b{bus}"}
        if bus:
            limits = {"s_nom": rng.choice([5, 20, 60]), "s_max_pu": varying(0.5, 0.7, 1)}
            network.add(rng.choice(["Line", "Transformer"]), f"l{bus}", **ends, x=0.1, **limits)
            ends["bus0"] = f"b{rng.randrange(bus)}"
            network.add("Link", f"k{bus}", **ends, p_nom=rng.choice([0, 10]), p_min_pu=varying(-1, -0.5, 0))
    network.add("Generator", "pump", bus="b1", p_nom=7, sign=-1, p_min_pu=rng.choice([0, 1]))
    for bus in range(6):
        network.add("Generator", f"b{bus} load shedding", bus=f"b{bus}", p_nom=1e4, marginal_cost=1)
    return network


@pytest.mark.parametrize("seed", range(8))
def test_pypsa(pypsa, tmp_path, seed):
    network = random_pypsa(pypsa, seed)
    network.export_to_netcdf(tmp_path / "grid.nc")
    in_memory, from_file = (
        distrel.from_pypsa(network, **FIRM),
        {"network": {"pypsa": str(tmp_path / "grid.nc"), **FIRM}},
    )
    assert network.optimize(solver_options={"output_flag": False})[0] == "ok"
    for study in (in_memory, from_file, distrel.from_pypsa(network, **FIRM)):
        assert solve(study)["eue"].value == pytest.approx(network.objective, abs=1e-6)


def one_bus(pypsa, **generator):
    network = pypsa.Network()
    network.add("Bus", "a")
    network.add("Load", "d", bus="a", p_set=80)
    network.add("Generator", "g", bus="a", p_nom=100, **generator)
    return network


def test_pypsa_periods_and_scenarios(pypsa):
    periods = one_bus(pypsa, build_year=2000, lifetime=25)
    periods.set_investment_periods([2020, 2030])
    assert solve(distrel.from_pypsa(periods, unit_outage_rate=0.1))["lole"].value == close(0.1 + 1)
    scenarios = one_bus(pypsa)
    scenarios.set_scenarios({"mild": 0.7, "cold": 0.3})
    scenarios.loads.loc[("cold", "d"), "p_set"] = 110
    assert solve(distrel.from_pypsa(scenarios, unit_outage_rate=0.1))["lole"].value == close(0.7 * 0.1 + 0.3)


@pytest.mark.parametrize("kind", ["battery", "reservoir", "store"])
def test_pypsa_storage(pypsa, kind):
    """With one store and a supply that never fails, dispatch without foresight sheds as little as the optimiser."""
    network = pypsa.Network()
    network.set_snapshots(range(6))
    network.snapshot_weightings.loc[:, :] = [[hours] for hours in (2, 1, 3, 1, 2, 1)]
    network.add("Bus", "a")
    network.add("Load", "d", bus="a", p_set=[4, 7, 14, 9, 16, 13])
    network.add("Generator", "g", bus="a", p_nom=10)
    if kind == "store":
        network.add("Bus", "cell")
        network.add("Store", "s", bus="cell", e_nom=12, e_initial=2, e_min_pu=0.1)
        network.add("Link", "in", bus0="a", bus1="cell", p_nom=4, efficiency=0.9)
        network.add("Link", "out", bus0="cell", bus1="a", p_nom=4, efficiency=0.8)
    else:
        losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 2}
        network.add("StorageUnit", "s", bus="a", p_nom=4, max_hours=3, inflow=float(kind == "reservoir"), **losses)
    result = solve(distrel.from_pypsa(network, **FIRM))
    network.add("Generator", "shed", bus="a", p_nom=99, marginal_cost=1)
    network.optimize(log_to_console=False)
    assert result["eue"].value == pytest.approx(network.objective)


def test_what_pypsa_holds_beyond_that_is_noted(pypsa):
    network = one_bus(pypsa, e_sum_max=50, p_nom_extendable=True, added_next_year=3, marginal_cost=9)
    network.add("GlobalConstraint", "co2", constant=1)
    notes = " ".join(distrel.from_pypsa(network, **FIRM).notes)
    assert all(word in notes for word in ("e_sum_max", "added_next_year", "global_constraints", "never optimised"))
    assert "marginal_cost" not in notes


def random_pandapower(pp, seed):
    rng, net = random.Random(seed), pp.create_empty_network()
    buses = [pp.create_bus(net, 110) for _ in range(6)]
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=rng.choice([20, 200]))
    for bus in buses:
        pp.create_load(net, bus, rng.choice([20, 50]), scaling=rng.choice([1, 0.5]), in_service=rng.random() < 0.9)
        create, is_free = rng.choice([pp.create_gen, pp.create_sgen]), rng.random() < 0.7
        if bus:
            create(net, bus, p_mw=2, min_p_mw=0, max_p_mw=rng.choice([10, 70]), controllable=is_free)
            limits = {"max_loading_percent": rng.choice([0, 50, 100]), "parallel": rng.choice([1, 2]), "df": 0.9}
            pp.create_line_from_parameters(
                net, rng.randrange(bus), bus, 1, 0, 0.1, 0, rng.choice([0.15, 0.3]), **limits
            )
    pp.create_dcline(net, *rng.sample(buses[1:], 2), 1, 0, 0, 1, 1, max_p_mw=8)
    return net


@pytest.mark.parametrize("seed", range(1, 15))  # its interior-point solver gives up on some others
def test_pandapower(tmp_path, seed):
    pp = pytest.importorskip("pandapower")
    net = random_pandapower(pp, seed)
    pp.to_json(net, str(tmp_path / "grid.json"))
    studies = distrel.from_pandapower(net, **FIRM), {"network": {"pandapower": str(tmp_path / "grid.json"), **FIRM}}
    for bus in net.bus.index:
        shedding = pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=100, controllable=True)
        pp.create_poly_cost(net, shedding, "sgen", cp1_eur_per_mw=1)
    pp.rundcopp(net)
    for study in studies:
        assert solve(study).eud.value == pytest.approx(net.res_cost, abs=1e-3)


def test_what_pandapower_holds_beyond_that_is_noted():
    pp, pandas = pytest.importorskip("pandapower"), pytest.importorskip("pandas")
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_ext_grid(net, bus)
    pp.create_load(net, bus, 5, added_next_year=2)
    pp.create_shunt(net, bus, 0, p_mw=1.5)
    net["fuel_cell"] = pandas.DataFrame({"bus": [bus]})
    net.bus["outage_rate"] = "10%"
    result = solve(distrel.from_pandapower(net, **FIRM))
    assert math.isclose(result.lolp.value, 0.1)
    assert all(word in " ".join(result.notes) for word in ("added_next_year", "fuel_cell", "1.5 MW"))
