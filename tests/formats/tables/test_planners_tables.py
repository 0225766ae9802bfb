"""A planner's tables, as files, as a workbook, as data frames and as changes."""

import shutil
from dataclasses import replace

import pandas
import pyarrow
import pytest
from networks import CONFIGS

import distrel
from distrel import DemandResponse

FOLDER = CONFIGS / "three-zones"
PROFILE = {"file": str(FOLDER / "weather" / "*.csv")}
NAMES = {"buses": "zones", "units": "thermal", "branches": "interconnectors", "storage": "storage"}
NAMES |= {"demand_response": "dsr", "load_uncertainty": "lfu"}


def study(tables=FOLDER, profile=PROFILE, **more):
    tables = tables if isinstance(tables, dict) else str(tables)
    return distrel.load_study({"network": {"tables": tables}, "load_profile": profile, **more})


def unit(loaded, name):
    return next(each for node in loaded.network.nodes for each in node.units if each.id == name)


def test_what_the_example_says(tmp_path):
    loaded = study()
    assert [each for _, each, _ in loaded.network.responses] == [
        DemandResponse(80, hours_per_day=4, hours_per_year=40, id="Industry")
    ]
    assert unit(loaded, "Coast gas 1").maintenance == (("2030-02-16", "2030-02-26"),)
    assert unit(loaded, "Coast gas 2").maintenance_weeks == 1 and unit(loaded, "Coast wind").capacity.top == 700
    assert [(float(x), p) for x, p in loaded.load_uncertainty.items()] == [(0.97, 0.25), (1, 0.5), (1.03, 0.25)]
    assert [year.name for year in loaded.load_profile.years] == ["2021", "2022", "2023"]
    distrel.save_study(loaded, tmp_path / "saved.json")
    again = distrel.load_study(tmp_path / "saved.json")
    assert (again.network, again.load_uncertainty) == (loaded.network, loaded.load_uncertainty)


def test_a_workbook_and_data_frames_are_the_same_study(tmp_path):
    loaded, frames = study(), {name: pandas.read_csv(FOLDER / f"{file}.csv") for name, file in NAMES.items()}
    with pandas.ExcelWriter(tmp_path / "system.xlsx") as workbook:
        for name, frame in frames.items():
            dates = {
                key: pandas.to_datetime(frame[key]) for key in ("Maintenance start", "Maintenance end") if key in frame
            }
            frame.assign(**dates).to_excel(workbook, sheet_name=NAMES[name].upper(), index=False)
    weather = {
        year: pandas.read_csv(FOLDER / "weather" / f"{year}.csv", index_col=0, parse_dates=True)
        for year in (2021, 2022, 2023)
    }
    arrow = {name: pyarrow.Table.from_pandas(frame) for name, frame in frames.items()}
    for other in (study(tmp_path / "system.xlsx"), study(frames, weather), study(arrow)):
        assert (other.network, other.load_uncertainty) == (loaded.network, loaded.load_uncertainty)
        assert (other.load_profile.series, other.load_profile.years) == (
            loaded.load_profile.series,
            loaded.load_profile.years,
        )


def test_limits_hybrids_and_a_table_of_maintenance(tmp_path):
    files = {
        "buses": "bus,load_mw\na,10",
        "units": "id,bus,mw,hybrid,connection\ngas,a,20,,\npanels,a,9,farm,5",
        "branches": "from,to,mw",
        "storage": "id,bus,mw,mwh,Min level (%),Weekly energy (GWh),cyclic,hybrid\n"
        "lake,a,5,900,10,0.2,yes,\ncell,a,2,4,,,,farm",
        "maintenance": "unit,start,end\ngas,1,2\ngas,4,6",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text + "\n")
    loaded = study(tmp_path, {"factors": [1] * 6})
    (_, lake, _), (farm, _, _) = loaded.network.stores
    assert (lake.min_level, lake.energy_per_week, lake.cyclic) == (0.1, 200, True)
    assert (farm.id, [each.id for each in farm.units], loaded.network.links[0].capacity.top) == ("farm", ["panels"], 5)
    assert unit(loaded, "gas").maintenance == ((1, 2), (4, 6))


def test_each_is_a_change():
    hybrid = {"node": "City", "id": "farm", "connection": 5, "units": [{"capacity": 9}]}
    changes = [
        {"resize": {"id": "Industry", "power": 10, "hours_per_year": 8}},
        {"resize": {"id": "Nuclear", "maintenance": [["2030-01-05", "2030-01-09"]]}},
        {"resize": {"id": "Lake", "energy_per_week": 100}},
        {"add": {"hybrids": [hybrid], "demand_response": [{"node": "Hills", "power": 3}]}},
    ]
    (_, industry, _), changed = study().network.responses[0], study(changes=changes)
    assert [each for _, each, _ in changed.network.responses] == [
        replace(industry, power=10, hours_per_year=8),
        DemandResponse(3),
    ]
    assert unit(changed, "Nuclear").maintenance and changed.network.stores[1][1].energy_per_week == 100
    assert "farm" in changed.network.index


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("thermal", "2030-02-26", "2030-02-06", "thermal.csv, row 3.*is not after"),
        ("thermal", "2030-02-16,2030-02-26", "02/03/2030,04/03/2030", "row 3.*either number could be the month"),
        ("thermal", "2030-02-16,2030-02-26", "47530,47540", "row 3.*a date that has lost its format"),
        ("lfu", "1,0.5", "1,0.4", "lfu.csv.*0.9"),
        ("lfu", "0.97", "97", "lfu.csv, row 2.*near 1"),
        ("dsr", "City", "Citty", 'dsr.csv, row 2.*Did you mean "City"'),
    ],
)
def test_refusals(tmp_path, file, old, new, words):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / f"{file}.csv").write_text((FOLDER / f"{file}.csv").read_text().replace(old, new))
    with pytest.raises(distrel.InputError, match=words):
        study(tmp_path)
