"""Each column has a quantity and a unit: from its header, from a row of units, or from `columns`."""

import re
from fractions import Fraction

import openpyxl
import pytest
import yaml
from networks import close, solve
from samples import write_tables

import distrel
from distrel.formats.tables.units import split_unit

ONE_BUS = {"buses": "bus,load_mw\n1,100\n", "units": "bus,mw,for\n1,100,0\n", "branches": "from,to,mw\n"}
DAY = {"load_profile": [0.8, 0.8, 1.3, 1.3]}


def tables(folder, columns=None, **own):
    study = write_tables(folder, **ONE_BUS | own)
    study["network"] |= {"columns": columns} if columns else {}
    return study


def with_profile(folder, text, demand=1000, units=None, unit=None, **settings):
    (folder / "load.csv").write_text(text)
    node = {"id": "sys", "demand": demand, "units": units or [{"id": "g", "capacity": 950, "outage_rate": 0.1}]}
    study = {"network": {"nodes": [node]}, "load_profile": {"file": str(folder / "load.csv"), **settings}}
    return study | ({"unit": unit} if unit else {})


def hourly(header, *rows):
    return "\n".join([f"timestamp,{header}", *(f"2023-01-02 {n:02}:00,{row}" for n, row in enumerate(rows))])


@pytest.mark.parametrize(
    ("header", "name", "quantity", "factor"),
    [
        ("Reservoir (GWh) 2030", "Reservoir 2030", "energy", 1000),
        ("Max Volume TWh", "Max Volume", "energy", 10**6),
        ("EnergyGWh", "Energy", "energy", 1000),
        ("energy_Wh", "energy", "energy", Fraction(1, 10**6)),
        ("Leistung in kW", "Leistung", "power", Fraction(1, 1000)),
        ("GW Load", "GW Load", "power", 1000),
        ("Inflow [GWh/week]", "Inflow", "power", Fraction(1000, 168)),
        ("Load (MWh/15min)", "Load", "power", 4),
        ("Load (MWh/h) (2030)", "Load (2030)", "power", 1),
        ("X (Ω/km)", "X", "impedance per length", 1),
        ("x_ohm_per_km", "x", "impedance per length", 1),
        ("wind (p.u.)", "wind", "share", 1),
        ("EFORd%", "EFORd", "share", Fraction(1, 100)),
        ("Inflow (m3/s)", "Inflow", "something else", 1),
        ("Rate A", "Rate A", "", 1),
        ("Hour of year", "Hour of year", "", 1),
        ("Load (north)", "Load (north)", "", 1),
    ],
)
def test_a_headers_unit(header, name, quantity, factor):
    found, measure = split_unit(header)
    assert (found, measure.quantity, measure.factor) == (name, quantity, factor)


@pytest.mark.parametrize(
    ("storage", "columns"),
    [
        ("bus,mw,Reservoir (GWh) 2030\n1,20,0.08", {"energy": "Reservoir (GWh) 2030"}),
        ("bus,mw,Energy (TWh)\n1,20,0.00008", {}),
        ("bus,Capacity (MW),Capacity (Wh)\n1,20,80000000", {}),
        ("bus,mw,Reservoir\n1,20,0.08", {"energy_gwh": "Reservoir"}),
        ("bus,P,E\n1,20000,0.08", {"power (kW)": "P", "energy (GWh)": "E"}),
        ("id,bus,power,energy\n,,MW,MWh\ncell,1,20,80", {}),
        ("id,bus,power,energy\ntext,-,[kW],[GWh]\ncell,1,20000,0.08", {}),
        ("bus,P,E\n,kW,kWh\n1,20000,80000", {"mw": "P", "mwh": "E"}),
    ],
)
def test_a_stores_energy(tmp_path, storage, columns):
    study = tables(tmp_path, {"storage": columns}, storage=storage) | DAY
    (store,) = distrel.load_study(study).network.nodes[0].storage
    assert (store.power, store.energy) == (20, 80) and solve(study)["eue"].value == close(20)


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Initial Volume GWh", "0.075", "initial", 0.5),
        ("Initial level (%)", "40", "initial", 0.4),
        ("Self discharge (%/day)", "5", "self_discharge", 1 - 0.95 ** (1 / 24)),
        ("Self discharge (%/h)", "5", "self_discharge", 0.05),
        ("Inflow (GWh/week)", "1.68", "inflow", 10),
        ("Pmin", "-5", "charge_power", 5),
        ("Pmin", "0", "charge_power", None),
    ],
)
def test_a_stores_other_columns(tmp_path, header, cell, key, value):
    study = tables(tmp_path, storage=f"bus,mw,Max Volume GWh,{header}\n1,50,0.15,{cell}")
    assert getattr(distrel.load_study(study).network.nodes[0].storage[0], key) == pytest.approx(value)


@pytest.mark.parametrize(
    ("table", "text", "columns", "message"),
    [
        ("storage", "bus,mw,mwh,Zufluss (m3/s)\n1,1,1,1", {"inflow": "Zufluss (m3/s)"}, '"m3/s" is a unit of some'),
        ("storage", "bus,mw,mwh,Inflow (GWh)\n1,1,1,1", {"inflow": "Inflow (GWh)"}, "energy, and this column is power"),
        ("storage", "bus,mw,mwh,Initial (MWh)\n1,1,1,2", {}, "more than the store holds"),
        ("units", "bus,Output (GWh)\n1,100", {"mw": "Output (GWh)"}, '"GWh" is a unit of energy'),
        ("units", "bus,Capacity (MW)\n,kW\n1,100", {}, 'has "kW" under "Capacity (MW)"'),
    ],
)
def test_a_unit_of_the_wrong_kind_is_refused(tmp_path, table, text, columns, message):
    with pytest.raises(distrel.InputError, match=re.escape(message)):
        distrel.load_study(tables(tmp_path, {table: columns}, **{table: text}))


def test_tables_that_name_their_units_are_in_megawatts(tmp_path):
    with pytest.raises(distrel.InputError, match="converted to MW, not kW"):
        distrel.load_study(tables(tmp_path, buses="bus,Load (kW)\n1,9") | {"unit": "kW"})
    assert "headers say MW" in str(distrel.load_study(tables(tmp_path) | {"unit": "kW"}).notes)
    bare = tables(tmp_path, buses="bus,load\n1,9", units="bus,capacity\n1,9", branches="from,to,limit\n")
    assert distrel.load_study(bare | {"unit": "kW"}).unit == "kW"


TWO_BUSES = {"buses": "bus,load_mw,kV\na,0,110\nb,100,110\n", "units": "bus,mw,for\na,200,0\n"}


@pytest.mark.parametrize(
    ("branches", "columns"),
    [
        ("from,to,mw,X (ohm),kV\na,b,100,12.1,110\na,b,30,144.4,380", {"x_pu": "X (ohm)"}),
        ("from,to,mw,X (ohm),kV\na,b,100,12.1,\na,b,30,144.4,380", {}),
        ("from,to,mw,X (ohm/km),Length (km)\na,b,100,0.4,30.25\na,b,30,0.25,48.4", {}),
        ("from,to,mw,X (ohm/mi),Length (m)\na,b,100,1.21,16093.44\na,b,30,12.1,1609.344", {}),
        ("from,to,mw,X (%)\na,b,100,10\na,b,30,10", {}),
        ("from,to,mw,Z\n,,MW,ohm\na,b,100,12.1\na,b,30,12.1", {"reactance": "Z"}),
    ],
)
def test_reactances(tmp_path, branches, columns):
    study = tables(tmp_path, {"branches": columns}, **TWO_BUSES, branches=branches) | {"flow_model": "dc"}
    assert [link.reactance for link in distrel.load_study(study).network.links] == pytest.approx([0.1, 0.1])
    assert solve(study).eud.value == pytest.approx(40)


def test_ohms_and_amperes_need_their_voltage(tmp_path):
    rated = distrel.load_study(tables(tmp_path, **TWO_BUSES, branches="from,to,Imax (kA)\na,b,0.5"))
    assert float(rated.network.links[0].capacity.top) == pytest.approx(3**0.5 * 110 * 0.5)
    levels = TWO_BUSES | {"buses": "bus,load_mw,kV\na,0,380\nb,100,110\n"}
    with pytest.raises(distrel.InputError, match="need the voltage"):
        distrel.load_study(tables(tmp_path, **levels, branches="from,to,mw,X (ohm)\na,b,9,9") | {"flow_model": "dc"})
    bare = distrel.load_study(tables(tmp_path, **levels, branches="from,to,mw,X\na,b,9,9") | {"flow_model": "dc"})
    assert "has no unit and is taken as per unit" in " ".join(bare.notes)


def following_the_advice(study):
    """The study with the line that its refusal gives."""
    with pytest.raises(distrel.InputError, match="has no unit") as refusal:
        distrel.load_study(study)
    line = yaml.safe_load(re.search("`(.*?)`", str(refusal.value))[1].replace("file: ..., ", ""))
    return study | {"load_profile": study["load_profile"] | line.get("load_profile", line)}


def test_a_small_plant_in_megawatts(tmp_path):
    units = [{"id": "g", "capacity": 950, "outage_rate": 0.1}, {"id": "wind", "capacity": 9}]
    result = solve(following_the_advice(with_profile(tmp_path, hourly("load,wind", "970,8", "965,6"), units=units)))
    assert (result["lole"].value, result["eue"].value) == close((2, 211))


def test_a_load_in_megawatts_beside_capacity_factors(tmp_path):
    units = [{"id": "g", "capacity": 80, "outage_rate": 0.1}, {"id": "wind", "capacity": 50}]
    text = hourly("load,wind,price", "100,0.6,7", "90,0.4,9")
    result = solve(following_the_advice(with_profile(tmp_path, text, 100, units, columns={"ignore": ["price"]})))
    assert (result["lole"].value, result["eue"].value) == close((0.2, 14)) and "price" not in str(result.notes)
    assert 'taken as factors, not amounts: "wind"' in " ".join(result.notes)
    forced = distrel.load_study(with_profile(tmp_path, text, 100, units, values="amounts"))
    assert "look like factors" in " ".join(forced.notes)


def test_a_small_system_in_megawatts(tmp_path):
    study = with_profile(tmp_path, hourly("load", 2.5, 3), 3, [{"capacity": 2.75}])
    assert solve(following_the_advice(study))["eue"].value == close(0.25)


SMARD = "Datum von;Datum bis;Gesamt (Netzlast) [MWh] Originalauflösungen\n" + "".join(
    f"02.01.2023 00:{minute:02};02.01.2023 {(minute + 15) // 60:02}:{(minute + 15) % 60:02};250,00\n"
    for minute in (0, 15, 30, 45)
)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (SMARD, {}),
        ("Demand (GWh)\n0.5\n0.5", {"step_hours": 0.5}),
        (hourly("Load (GW)", 1), {}),
        (hourly("Load (%)", 100), {}),
        (hourly("load", 100), {"values": "percent"}),
        (hourly("Last", 10**6), {"columns": {"load (kW)": "Last"}}),
        (hourly("Last", 1), {"columns": {"bus:sys (GW)": "Last"}}),
        (hourly("sys [kW]", 10**6), {}),
        (hourly("value,unit", "1,GW"), {}),
        ("timestamp,load (MW)\n,-\n2023-01-02 00:00,1000", {}),
        ("timestamp,load\n,GW\n2023-01-02 00:00,1", {}),
    ],
)
def test_an_hour_of_a_thousand_megawatts(tmp_path, text, settings):
    result = solve(with_profile(tmp_path, text, **settings))
    assert (result["lole"].value, result["eue"].value) == close((1, 145)) and "Ignored" not in str(result.notes)


def test_amounts_are_converted_to_the_studys_own_unit(tmp_path):
    assert solve(with_profile(tmp_path, hourly("Load (MW)", 1), unit="kW"))["eue"].value == close(145)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Load (MWh)\n250\n250", "the steps need one known length"),
        (hourly("value,unit", "1,GW", "900,MW"), "different units"),
        (hourly("Load (Mvar)", 900), "is a unit of something else"),
    ],
)
def test_a_profile_whose_unit_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(distrel.InputError, match=message):
        distrel.load_study(with_profile(tmp_path, text))


@pytest.mark.parametrize(
    ("cells", "loads"), [(["1.100", "1.210,25"], [1100, 1210.25]), ([1.125, "2,5", 1100], [1.125, 2.5, 1100])]
)
def test_a_workbooks_text_has_its_own_decimal_mark(tmp_path, cells, loads):
    book = openpyxl.Workbook()
    for row in [("hour", "load (MW)"), *enumerate(cells, 1)]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    study = distrel.load_study(with_profile(tmp_path, "") | {"load_profile": str(tmp_path / "load.xlsx")})
    assert (1000 * study.load_profile.factors("factor")).tolist() == pytest.approx(loads)


@pytest.mark.parametrize(
    "buses", ["bus,load_mw\nA,\n1,5", "bus,load_mw\nMI,\nOH,5\n1,0", "load_mw,bus\n,HR\n5,SI\n0,1"]
)
def test_a_bus_that_is_called_like_a_unit_is_a_bus(tmp_path, buses):
    assert len(distrel.load_study(tables(tmp_path, buses=buses)).network.nodes) == buses.count("\n")


def test_the_zones_of_one_column_are_all_amounts_or_all_factors(tmp_path):
    rows = [f"2023-01-02 0{hour}:00,{zone},{value}" for hour in (0, 1) for zone, value in (("sys", 900), ("wind", 8))]
    study = with_profile(tmp_path, "\n".join(["timestamp,zone,value", *rows]), units=[{"id": "wind", "capacity": 9}])
    assert solve(study)["eue"].value == close(2 * 892)
