"""A profile's columns stay with their units, links and stores through `changes`, credits and sweeps."""

import json

import pyarrow as pa
import pytest
from networks import close, solve

import distrel

PLANT = {"id": "g", "capacity": 500, "outage_rate": 0.1, "count": 3}
FARM = {"id": "farm", "capacity": 200}
ADD_FARM = {"add": {"units": [FARM | {"node": "t"}]}}


def study_of(folder, header, value, units=(PLANT, FARM), profile=None, **keys):
    rows = [f"2023-01-02 0{hour}:00,900,{value}" for hour in (0, 1)]
    (folder / "load.csv").write_text("\n".join([f"timestamp,load (MW),{header}", *rows]))
    network = {"nodes": [{"id": "t", "demand": 1000, "units": list(units)}]}
    return {"network": network, "load_profile": {"file": str(folder / "load.csv"), **(profile or {})}, **keys}


def eue_with(supply, load=900):
    chances = {0: 0.001, 500: 0.027, 1000: 0.243}
    return 2 * sum(chance * max(load - plants - supply, 0) for plants, chance in chances.items())


@pytest.mark.parametrize(("header", "value"), [("farm", 0.1), ("farm (MW)", 20)])
@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ([{"duplicate": "farm"}], 20),
        ([{"resize": {"id": "farm", "factor": 2}}], 20),
        ([{"resize": {"id": "farm", "capacity": 100}}], -10),
        ([{"duplicate": "farm"}, {"resize": {"id": "farm (new)", "factor": 3}}, {"remove": "farm"}], 40),
        ([{"remove": "farm"}], -20),
    ],
)
def test_a_farm_keeps_its_column(tmp_path, header, value, changes, gain):
    assert solve(study_of(tmp_path, header, value, changes=changes))["eue"].value == close(eue_with(20 + gain))
    result = solve(study_of(tmp_path, header, value, analysis="capacity_credit", credit={"changes": changes}))
    assert result["credit"].value == pytest.approx(gain) and not any("Ignored" in note for note in result.notes)


@pytest.mark.parametrize(("header", "profile"), [("farm", {}), ("site 7", {"columns": {"unit:farm": "site 7"}})])
def test_a_new_farms_column(tmp_path, header, profile):
    study = study_of(tmp_path, header, 0.1, [PLANT], profile, analysis="capacity_credit")
    result = solve(study | {"credit": {"changes": [ADD_FARM]}}, out=tmp_path / "run")
    assert result["credit"].value == pytest.approx(20) and not any("Ignored" in note for note in result.notes)
    assert solve(tmp_path / "run" / "study.json")["credit"].value == pytest.approx(20)


def test_a_new_farms_column_is_not_taken_for_the_load(tmp_path):
    study = study_of(tmp_path, "farm", 0.1, [PLANT], analysis="capacity_credit", credit={"changes": [ADD_FARM]})
    (tmp_path / "load.csv").write_text("hour,farm\n1,0.1\n2,0.1\n")
    assert solve(study)["credit"].value == pytest.approx(20)


def test_an_added_load_comes_on_top_of_the_amounts(tmp_path):
    added = {"nodes": [{"id": "works", "demand": 100}], "lines": [{"from": "t", "to": "works", "capacity": 500}]}
    result = solve(study_of(tmp_path, "farm", 0.1, changes=[{"add": added}]))
    assert result["eue"].value == close(eue_with(20, 990)) and any("the load by 1.1" in n for n in result.notes)


def test_outage_rates_and_inflows_go_with_their_parts(tmp_path):
    twins = solve(study_of(tmp_path, "outage:farm", 0.5, changes=[{"duplicate": "farm"}]))
    assert twins["eue"].value == close(eue_with(0) / 4 + eue_with(200) / 2 + eue_with(400) / 4)
    firm = solve(study_of(tmp_path, "outage:farm", 0.5, changes=[{"resize": {"id": "farm", "outage_rate": 0}}]))
    assert firm["eue"].value == close(eue_with(200))
    study = study_of(tmp_path, "inflow:dam (MW)", 5, changes=[{"duplicate": "dam"}])
    study["network"]["nodes"][0]["storage"] = [{"id": "dam", "power": 50, "energy": 100, "inflow": 10}]
    study["changes"].append({"resize": {"id": "dam", "factor": 3}})
    read = distrel.load_study(study)
    series = read.load_profile.series
    inflows = [store.inflow * series[dict(store.profiles)["inflow"]][0] for _, store, _ in read.network.stores]
    assert inflows == [15, 5]


def test_a_sweep_of_candidates(tmp_path):
    study = study_of(tmp_path, "site 7 (MW)", 20, [PLANT], {"columns": {"unit:farm": "site 7 (MW)"}})
    (tmp_path / "study.json").write_text(json.dumps(study))
    scenarios = [
        {"name": "as built"},
        {"name": "farm", "changes": [ADD_FARM]},
        {"name": "twice", "changes": [ADD_FARM, {"resize": {"id": "farm", "factor": 2}}]},
        {"name": "larger", "changes": [{"add": {"units": [FARM | {"node": "t", "capacity": 400}]}}]},
    ]
    (tmp_path / "sweep.json").write_text(json.dumps({"study": "study.json", "scenarios": scenarios}))
    result = distrel.sweep(tmp_path / "sweep.json", out=tmp_path / "out", workers=0)
    assert result.table["eue"].to_pylist() == close([eue_with(supply) for supply in (0, 20, 40, 20)])
    assert any("unit:farm as amounts, which stay the same" in note for note in result.notes)


def test_a_table_is_read_as_its_series():
    columns = {"factor": [0.5, 0.9, 0.7], "wind": [0.6, 1.0, 0.8]}
    assert distrel.Profile(pa.table(columns)) == distrel.Profile(columns)
    idle = distrel.Study(distrel.Network([distrel.Node("t", demand=1)]), load_profile=distrel.Profile({"2018": [1, 2]}))
    assert "Nothing follows the profile's series" in idle.notes[0]
    pd = pytest.importorskip("pandas")
    assert distrel.Profile(pd.DataFrame(columns)) == distrel.Profile(columns)
    years = pd.DataFrame([[0.5, 0.6], [0.9, 1.0], [0.7, 0.8]], columns=[2018, 2019])
    with pytest.raises(distrel.InputError, match="2018.* is no name of a series"):
        distrel.Profile(years)
    with pytest.raises(distrel.InputError, match="a list of numbers"):
        distrel.Profile({"factor": years})
