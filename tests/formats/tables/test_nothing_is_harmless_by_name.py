"""Columns, rows and files that look harmless, and change the answer."""

import openpyxl
import pytest
from commands import distrel_command
from networks import close, solve
from samples import write_tables

import distrel

ONE_BUS = {"buses": "bus,load_mw\n1,100\n", "units": "bus,mw,for\n1,100,0\n", "branches": "from,to,mw\n"}
TWO_BUSES = {"buses": "bus,load_mw\n1,100\n2,0\n"}
DAY = {"load_profile": [0.8, 0.8, 1.3, 1.3]}


def tables(folder, **own):
    return write_tables(folder, **ONE_BUS | own)


def notes(study):
    return " ".join(distrel.load_study(study).notes)


def test_a_stores_pmin_is_its_charging_limit(tmp_path):
    assert solve(tables(tmp_path, storage="bus,Pmax,Pmin,mwh\n1,20,-5,80") | DAY)["eue"].value == close(50)


def test_a_count_of_modules(tmp_path):
    study = tables(tmp_path, storage="Name,Bus No.,Pmax,Pmin,Duration,Efficiency,Units\nsite,1,10,0,4,1,10") | DAY
    assert '"Pmax" is taken as the size of one, and multiplied by "Units"' in notes(study)
    study["network"]["columns"] = {"storage": {"ignore": ["Units"]}}
    assert solve(study)["eue"].value == close(40)


def test_a_workbook_beside_the_csv_files(tmp_path):
    study, book = tables(tmp_path) | DAY, openpyxl.Workbook()
    for row in (("bus", "mw", "mwh"), (1, 20, 80)):
        book.active.append(row)
    book.save(tmp_path / "storage.xlsx")
    assert solve(study)["eue"].value == close(20) and "xlsx" not in notes(study)
    book.save(tmp_path / "units.xlsx")
    (tmp_path / "hydro.ods").write_bytes(b"")
    (tmp_path / "load.csv").write_text("hour,factor\n1,1\n")
    said = notes(study | {"load_profile": str(tmp_path / "load.csv")})
    assert '"units.xlsx"' in said and '"hydro.ods"' in said and "load.csv" not in said


@pytest.mark.parametrize(
    ("header", "label", "words"),
    [
        ("Technology", "Batteries", "no limit on its energy: x."),
        ("Prime Mover", "PS", "no limit on its energy: x."),
        ("Fuel", "Hydro Pumped Storage", "no limit on its energy: x."),
        ("Unit Type", "Li-ion", "no limit on its energy: x."),
        ("Category", "Demand response", "no limit on its use: x."),
        ("Pmin", "-30", "what may be storage"),
        ("carrier", "Onshore wind", "follow no series and count in full: x."),
        ("Comment", "Retired in 2024", "may not be in service"),
    ],
)
def test_what_a_units_label_says(tmp_path, header, label, words):
    usual = "10" if header == "Pmin" else "Combined cycle"
    text = f"name,bus,mw,for,{header}\ngas,1,100,0,{usual}\nx,1,30,0,"
    assert words in notes(tables(tmp_path, units=text + label))
    assert words not in notes(tables(tmp_path, units=text + usual))


def test_a_wind_farm_with_a_series_needs_no_note(tmp_path):
    study = tables(tmp_path, units="name,bus,mw,for,fuel\nfarm,1,100,0,wind")
    assert "count in full" not in notes(study | {"load_profile": {"series": {"unit:farm": [0.3]}}})


@pytest.mark.parametrize(
    ("branches", "words"),
    [
        ("from,to,mw,B\n1,2,9,10", '"B"'),
        ("from,to,mw,susceptance\n1,2,9,10", '"susceptance"'),
        ("from,to,mw,x_pu,type\n1,2,9,0.1,HVDC", "flow may be controlled"),
    ],
)
def test_what_matters_only_to_a_dc_flow(tmp_path, branches, words):
    study = tables(tmp_path, **TWO_BUSES, branches=branches)
    assert words in notes(study | {"flow_model": "dc"}) and words not in notes(study)


def test_a_profiles_numbers_are_not_harmless_for_a_word_in_their_header(tmp_path):
    rows = ["time,load (MW),Real-time forecast,Maritime,Updated", "2025-01-01 00:00,90,91,5,2025-01-03"]
    (tmp_path / "load.csv").write_text("\n".join([*rows, "2025-01-01 01:00,80,85,9,2025-01-03"]))
    said = notes(tables(tmp_path) | {"load_profile": str(tmp_path / "load.csv")})
    assert '"Maritime", "Real-time forecast".' in said and "Updated" not in said


@pytest.mark.parametrize(
    ("own", "place"),
    [
        ({"units": "name,bus,mw,for\n" + "g,1,26.25,0.1\n" * 4 + "Whole fleet,1,105,"}, "units.csv, row 6"),
        ({"units": "name,bus,mw,for\nΣ,1,105.01,\n" + "g,1,26.25,0.1\n" * 4}, "units.csv, row 2"),
        ({"buses": "bus,load_mw\n1,100\n2,50\nRazem,150.04", "branches": "from,to,mw\n1,2,9"}, "buses.csv, row 4"),
        (
            {"buses": "bus,load_mw\n1,10\n2,5\nEast,15\n3,8\n4,9", "branches": "from,to,mw\n1,2,9\n3,4,9"},
            "buses.csv, row 4",
        ),
    ],
)
def test_a_row_that_sums_others_under_any_name(tmp_path, own, place):
    with pytest.raises(distrel.InputError, match=f"{place}.*row of totals"):
        distrel.load_study(tables(tmp_path, **own))


def test_a_unit_may_be_as_large_as_others_together(tmp_path):
    assert "total" not in notes(tables(tmp_path, units="bus,mw,for\n1,50,0.1\n1,50,0.1\n1,100,0.1"))
    subtotal = "name,bus,mw,for\na,1,6,0.1\nb,1,4,0.1\nGas,1,10,\nc,1,7,0.1\nd,1,8,0.1"
    assert "Row 4 of units.csv is as large" in notes(tables(tmp_path, units=subtotal))
    assert "Row 4 of units.csv is as large" in notes(
        tables(tmp_path, units="bus,mw,for\n1,60,0.1\n1,45,0.1\n1,105,0.1")
    )
    assert "Row 6 of units.csv is as large" in notes(tables(tmp_path, units="bus,mw\n1,5\n1,6\n1,7\n1,8\n1,26"))


@pytest.mark.parametrize(
    "text", ["hour,load (MW)\n1,90\n2,80\n3,70\nMittel,80", "load (MW)\n" + "90\n" * 10 + "900"], ids=["mean", "sum"]
)
def test_a_summary_below_a_profile(tmp_path, text):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(distrel.InputError, match="summary|sum of all the others"):
        distrel.load_study(tables(tmp_path) | {"load_profile": {"file": str(tmp_path / "load.csv"), "step_hours": 1}})


def test_check_and_the_report_say_what_was_understood(tmp_path):
    tables(
        tmp_path / "grid",
        buses="Bus,Area,Peak (GW)\n1,north,0.1\n2,south,0.05",
        units="name,bus,Pmax,FOR (%)\ngas,1,120,5\nfarm,2,40,0",
        branches="from,to,mw\n1,2,99",
        storage="bus,mw,Energy (kWh)\n2,10,40000",
    )
    (tmp_path / "load.csv").write_text("hour,north (MWh),south (pu),<b>farm</b>\n1,90,1,0.5\n2,100,0.5,0.25\n")
    (tmp_path / "study.yaml").write_text(
        "network: {tables: grid, unit_repair_hours: 9}\n"
        "load_profile: {file: load.csv, columns: {'unit:farm': <b>farm</b>}}\n"
    )
    lines = [line.split() for line in distrel_command("check", "study.yaml", cwd=tmp_path).stdout.splitlines()]
    for expected in (
        "buses.csv Peak (GW) load GW",
        "units.csv Pmax capacity MW",
        "units.csv FOR (%) chance of being out %",
        "storage.csv Energy (kWh) energy when full kWh",
        "load.csv north (MWh) load of area north MWh a step",
        "north 100 190 120 0 0 0",
        "south 50 75 0 20 10 40",
        "All 140 265 120 20 10 40",
    ):
        assert expected.split() in lines
    solve(tmp_path / "study.yaml", rtol=0.1, out=tmp_path / "run")
    page = distrel.write_report(tmp_path / "run").read_text()
    assert "MWh a step" in page and "Stored when full, MWh" in page and "<b>farm" not in page


def test_too_many_buses_are_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("distrel.formats.tables.network.MAX_NODES", 10)
    with pytest.raises(distrel.InputError, match="more buses than the limit"):
        distrel.load_study(tables(tmp_path, buses="bus,load_mw\n" + "not,a,row\n" * 200))
    assert distrel.load_study(tables(tmp_path, buses="bus,load_mw\n1,100\n" + ",\n" * 200)).network.nodes
