"""MATPOWER, RTS-GMLC and PRAS files."""

import math
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest
import scipy.io
from benchmarks.regions import write_regions
from networks import close, rows, solve
from samples import CASE

import distrel
from distrel import Line, Network, Node, Unit
from distrel.formats.matpower.statements import read_case


def matpower(tmp_path, text=CASE, **settings):
    (tmp_path / "case.m").write_text(text)
    return distrel.load_study({"network": {"matpower": str(tmp_path / "case.m"), **settings}})


def test_a_case_with_every_quirk(tmp_path):
    study = matpower(tmp_path, unit_outage_rate=0.05, branch_outage_rate="0.1%")
    nodes = [
        Node(1, units=[Unit(50, 0.05, id="G1")], name="North", area=1),
        Node(2, demand="40.1", name="O'Hare % 2", area=1),
        Node(3, supply=5, name="C", area=2),
        Node(5, demand=1.5, units=[Unit(math.inf, 0.05, id="G4")], name="E; [x", area=2),
    ]
    links = [
        Line(1, 2, math.inf, 0.001),
        Line(1, 2, 30, 0.001),
        Line(2, 3, math.inf, 0.001),
        Line(3, 5, 8, 0.001, reverse_capacity=4),
    ]
    reactances = [link.reactance for link in study.network.links]
    assert reactances[0] == reactances[1] == reactances[2] != 0.2 and reactances[3] is None  # a statement rescales them
    assert study.network == Network(nodes, [replace(x, reactance=r) for x, r in zip(links, reactances, strict=True)])
    assert len(study.notes) == 1 and "isolated" in study.notes[0]


def test_a_case_without_outage_data_says_so(tmp_path):
    assert sum("No outage data" in note for note in solve(matpower(tmp_path)).notes) == 2


@pytest.mark.parametrize(
    ("statement", "demand"),
    [
        ("pf = 0.5; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = mpc.bus(:, PD) * pf;", "20.05"),
        ("mpc.bus(2:end, 3) = 2 .* mpc.bus(2:end, 3);", "80.2"),
        ("k = find(mpc.bus(:, BUS_AREA) == 1); mpc.bus(k, PD) = 3;", "3"),
        ("return\nmpc.bus(2, 3) = 0;", "40.1"),
    ],
)
def test_later_statements_are_applied(tmp_path, statement, demand):
    assert matpower(tmp_path, CASE + statement).network.nodes[1].demand.top == Fraction(demand)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * rand();",
        "x = system('touch owned'); mpc.bus(2, 3) = x;",
        "for k = 1:3\n mpc.bus(k, 3) = 0;\nend",
        "if rand() > 0.5, mpc.bus(2, 3) = 0; end",
        "eval('mpc.bus(2, 3) = 0');",
        "mpc.bus(2, :) = [];",
        "mpc.bus(99, 3) = 1;",
        "mpc.bus(:, 3) = 1:1e12;",
        "mpc.bus(:, 3) = Inf:0;",
        "mpc.bus(2, 3) += 1;",
    ],
)
def test_other_statements_are_refused_with_their_line(tmp_path, statement):
    with pytest.raises(distrel.InputError, match=f"case.m, line {CASE.count(chr(10)) + 1}: cannot apply"):
        matpower(tmp_path, CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("40100", "NaN", "`bus` row 2: Pd is nan"),
        ("2 3 0.1", "2 8 0.1", "line 23, `branch` row 3: there is no bus 8"),
        ("0 30  0 0", "0 30  0", "line 22: this row has 12 values"),
        ("];\nmpc.dcline", "\nmpc.dcline", "never closed"),
    ],
)
def test_bad_cases(tmp_path, old, new, message):
    with pytest.raises(distrel.InputError, match=message):
        matpower(tmp_path, CASE.replace(old, new))


def test_a_side_table_of_outages(tmp_path):
    (tmp_path / "outages.csv").write_text(
        "kind,row,from,to,for,mttf,mttr\nunit,1,,,0.2,,\nunit,2,,,0.3,,\n,,2,1,,99,1\n"
    )
    network = matpower(tmp_path, outages=str(tmp_path / "outages.csv"), unit_outage_rate=0.05).network
    assert [unit.outage_rate for node in network.nodes for unit in node.units] == [0.2, 0.05]
    assert [link.outage_rate for link in network.links] == [0.01, 0.01, 0, 0]


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_reads_like_the_m_file(tmp_path, compressed):
    case = read_case(CASE, ("bus", "gen", "branch", "dcline"), ["bus_name"])
    struct = {**case.matrices, "bus_name": np.array(case.texts["bus_name"], object)}
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": struct}, do_compression=compressed)
    assert (
        distrel.load_study({"network": {"matpower": str(tmp_path / "case.mat")}}).network == matpower(tmp_path).network
    )


GMLC = {
    "SourceData/bus.csv": "Bus ID,Bus Name,MW Load,Area,Zone,lat,lng\n"
    "101,Abel,10,1,11,33.5,-113\n102,Adams,20,1,12,34,-114\n",
    "SourceData/gen.csv": "GEN UID,Bus ID,Unit Type,PMax MW,FOR,MTTF Hr,MTTR Hr\n"
    "CT,101,CT,20,0.1,450,50\nDAM,101,HYDRO,50,0.01,1980,20\n"
    "CELL,102,STORAGE,50,0,0,0\n",
    "SourceData/storage.csv": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
    "DAM,DAM_RESERVOIR,1,1,head\nCELL,CELL_HEAD,0.15,0.075,head\nCELL,CELL_TAIL,0.15,0.075,tail\n",
    "SourceData/branch.csv": "UID,From Bus,To Bus,Cont Rating,Perm OutRate,Duration,Tran OutRate\n"
    "A1,101,102,175,0,16,2.9\n",
    "SourceData/timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
    "DAY_AHEAD,Generator,DAM,PMax MW,50,../series/HYDRO/hydro.csv\nDAY_AHEAD,Area,1,MW Load,30,../series/load.csv\n"
    "REAL_TIME,Area,1,MW Load,30,../series/absent.csv\n",
    "series/Hydro/hydro.csv": "Year,Month,Day,Period,DAM\n2020,1,1,1,4.2\n2020,1,1,2,30\n",
    "series/load.csv": "Year,Month,Day,Period,1\n2020,1,1,1,24.2\n2020,1,1,2,25\n",
}


def test_the_rts_gmlc_layout(tmp_path):
    for name, text in GMLC.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    study = {"network": {"rts_gmlc": str(tmp_path)}}
    network = distrel.load_study(study).network
    assert network.stores[0][1] == distrel.Store(50, 150, charge_power=0, initial=0.5, id="CELL")
    assert [part.repair_hours for part in network.parts()] == [16, 50, 20, None]
    result = solve({**study, "ignore_storage": True})
    assert [row["lolp"] for row in rows(result, "steps")] == close([1 - 0.9 * 0.99, 0.01])
    assert [row["eud"] for row in rows(result, "steps")] == close([0.1 * 20 + 0.01 * 4.2, 0.01 * (5 + 0.1 * 20)])
    assert any("Storage is ignored (CELL)" in note for note in result.notes)


def test_rts_gmlcs_maintenance_gets_a_note(tmp_path):
    units = "GEN UID,Bus ID,Unit Type,PMax MW,FOR,Scheduled Maint Weeks\nCT,101,CT,20,0.1,2\nDAM,101,HYDRO,50,0.01,0\n"
    for name, text in (GMLC | {"SourceData/gen.csv": units}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    study = distrel.load_study({"network": {"rts_gmlc": str(tmp_path)}})
    notes = " ".join(study.notes)
    assert not study.network.has_maintenance
    assert '"Scheduled Maint Weeks" in gen.csv' in notes and '"Tran OutRate" in branch.csv' in notes


def write_pras(path, interface, failing=0.01):
    """Two regions and two half-hour steps: first A can feed B, then B can feed A."""

    def group(file, name, fields, core, **datasets):
        file[f"{name}/_core"] = np.array(core, [(field, "S64") for field in fields.split()])
        for key, values in datasets.items():
            file[f"{name}/{key}"] = np.broadcast_to(values, (2, len(core)))

    with h5py.File(path, "w") as file:
        file.attrs.update(pras_dataversion="v0.8.0", start_timestamp="2026-01-01T00:00:00+00:00", power_unit="MW")
        file.attrs.update(timestep_count=2, timestep_length=30, timestep_unit="min")
        group(file, "regions", "name", [("A",), ("B",)], load=[[0, 10], [10, 0]])
        units = [("a", "", "A"), ("b", "", "B")]
        group(
            file,
            "generators",
            "name category region",
            units,
            capacity=[[99, 0], [0, 99]],
            failureprobability=0.0,
            repairprobability=1.0,
        )
        limits = {"forwardcapacity": 3, "backwardcapacity": 8, "failureprobability": failing, "repairprobability": 0.09}
        group(file, "lines", "name category region_from region_to", [("tie", "", "B", "A")], **limits)
        group(
            file,
            "interfaces",
            "region_from region_to",
            [("A", "B")],
            forwardcapacity=interface,
            backwardcapacity=2**32 - 1,
        )
    return {"network": {"pras": str(path)}}


@pytest.mark.parametrize(("interface", "carried"), [(2**32 - 1, 8), (6, 6)])
def test_pras_with_asymmetric_limits(tmp_path, interface, carried):
    result = solve(write_pras(tmp_path / "system.pras", interface))
    expected = [10 - 0.9 * carried, 10 - 0.9 * 3]
    assert [row["eud"] for row in rows(result, "steps")] == close(expected)
    assert result["eue"].value == close(sum(expected) / 2)


def test_pras_with_rates_that_change(tmp_path):
    result = solve(write_pras(tmp_path / "system.pras", 6, [[0.01], [0.03]]))
    still_up = 0.9 * (1 - 0.03) + 0.1 * 0.09  # one step of the chain, from the first step's steady state
    assert [row["eud"] for row in rows(result, "steps")] == close([10 - 0.9 * 6, 10 - still_up * 3])


def test_pras_with_storage(tmp_path):
    study = write_pras(path := tmp_path / "system.pras", 6, 0.0)
    datasets = {"chargecapacity": 9, "dischargecapacity": 9, "energycapacity": 9000, "chargeefficiency": 0.5}
    datasets |= {"dischargeefficiency": 1, "carryoverefficiency": 0.75, "failureprobability": 0, "repairprobability": 1}
    with h5py.File(path, "a") as file:
        file.attrs["energy_unit"] = "kWh"
        file["storages/_core"] = np.array([("cell", "", "A")], [(key, "S64") for key in ("name", "category", "region")])
        for key, value in datasets.items():
            file[f"storages/{key}"] = np.full((2, 1), value)
    assert [row["eud"] for row in rows(solve(study), "steps")] == pytest.approx([4, 7 - 9 * 0.5 * 0.75])
    with h5py.File(path, "a") as file:
        file["demandresponses/_core"] = file["storages/_core"][...]
    with pytest.raises(distrel.InputError, match="demandresponses/borrowcapacity: this dataset is missing"):
        distrel.load_study(study)


def test_demand_response_agrees_with_pras_but_for_how_ties_are_broken(tmp_path):
    result = solve(write_regions(tmp_path / "system.pras", "6 22 1 1.3 firm dr"))
    # PRAS gives 15 h, 6 events and 7,806 MWh. Merely listing the regions in another order moves ours by 4%.
    assert (result["lole"].value, result["lolev"].value) == (pytest.approx(15, abs=2), 6)
    assert result["eue"].value == pytest.approx(7806, rel=0.05)


def test_pras_borrows_nothing_at_a_payback_period_of_0(tmp_path):
    study = write_regions(path := tmp_path / "system.pras", "2 22 1 1.3 firm dr")
    with h5py.File(path, "a") as file:
        file["demandresponses/allowablepaybackperiod"][...] = 0
    assert [each.power for _, each, _ in distrel.load_study(study).network.responses] == [0, 0]


def test_pras_refusals(tmp_path):
    (tmp_path / "system.pras").write_text("not HDF5")
    with pytest.raises(distrel.InputError, match="not a readable PRAS file"):
        distrel.load_study({"network": {"pras": str(tmp_path / "system.pras")}})


def test_only_a_pras_files_changing_columns_count_against_the_limit(tmp_path, monkeypatch):
    write_pras(tmp_path / "system.pras", 99)
    study = {"network": {"pras": str(tmp_path / "system.pras")}}
    whole = distrel.load_study(study)
    monkeypatch.setattr("distrel.formats.pras._VALUES_AT_ONCE", 1)
    monkeypatch.setattr("distrel.formats.pras.MAX_VALUES", 2 * len(whole.load_profile.series))
    assert distrel.load_study(study) == whole
    monkeypatch.setattr("distrel.formats.pras.MAX_VALUES", 3)
    with pytest.raises(distrel.InputError, match="change over time pass the limit"):
        distrel.load_study(study)
