"""Tables as people save them."""

import re
import zipfile
from fractions import Fraction

import openpyxl
import pytest
from samples import TABLES, write_tables

import distrel
from distrel import Line, Network, Node, Unit

CLEAN = Network(
    [
        Node("1", units=[Unit(1000, 0.02, id="1/1")]),
        Node("7", demand=20.5, units=[Unit(400.25, 0.1, id="7/1")]),
        Node("Genève", demand=1250),
    ],
    [Line(1, 7, 1300, 5 / 8765, repair_hours=10), Line(7, "Genève", 1300, 25 / 8785, repair_hours=12.5)],
)


def header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


def synonyms(line):
    names = {
        "bus": "Bus ID",
        "load_mw": "Pd (MW)",
        "mw": "Capacity [MW]",
        "for": "Forced outage rate",
        "from": "From bus",
    }
    names |= {"to": "tbus", "failures_per_year": "λ (1/yr)", "repair_hours": "MTTR (h)"}
    return ",".join(names[name] for name in line.split(","))


EDITS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "grouped digits": lambda text: re.sub(r"\b1(\d\d\d)\b", r'"1,\1"', text),
    "case and spaces": header(lambda line: " " + line.upper().replace(",", " , ")),
    "synonyms": header(synonyms),
    "title": lambda text: "Exported, by the planning tool\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n  \n"),
    "extra columns": lambda text: text.replace("\n", ",remark,\n"),
    "percent": lambda text: text.replace("0.02", "2%").replace("0.1\n", "10 %\n"),
    "percent header": lambda text: text.replace(",for", ",FOR (%)").replace("0.02", "2").replace("0.1\n", "10\n"),
    "ids as floats": lambda text: text.replace("7,400", "7.0,400").replace("1,7,", "1.0,7.00,"),
    "decomposed accents": lambda text: text.replace("7,Genève", "7,Gene\u0300ve"),
    "hard spaces": lambda text: text.replace("7,Genève", "7,\u00a0Genève\u00a0"),
    "kilowatts": lambda text: text.replace("load_mw", "Load (kW)").replace("20.5", "20500").replace("1250", "1250000"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_each_variant_reads_like_the_clean_file(tmp_path, edit):
    assert distrel.load_study(write_tables(tmp_path, EDITS[edit])).network == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    study = distrel.load_study(write_tables(tmp_path, encoding=encoding))
    assert study.network == CLEAN
    assert bool(study.notes) == (encoding == "cp1252")


def test_another_code_page_can_be_named(tmp_path):
    study = write_tables(tmp_path, lambda text: text.replace("Genève", "Łódź"), "cp1250")
    study["network"]["encoding"] = "cp1250"
    assert distrel.load_study(study).network.nodes[2].id == "Łódź"


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for name, title in (("buses", "Buses "), ("units", "Generators"), ("branches", "LINES")):
        sheet = book.create_sheet(title)
        sheet.append(["Our network"])
        for line in TABLES[name].splitlines():
            sheet.append([float(cell) * (1 + 2e-16) if cell[0].isdigit() else cell for cell in line.split(",")])
    book["Generators"]["C3"].number_format = "0%"
    book.save(tmp_path / "grid.xlsx")
    assert distrel.load_study({"network": {"tables": str(tmp_path / "grid.xlsx")}}).network == CLEAN


def test_a_workbook_that_unpacks_to_too_much_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 50_000_000)
    with pytest.raises(distrel.InputError, match="unpacks to"):
        distrel.load_study({"network": {"tables": str(tmp_path / "bomb.xlsx")}})


@pytest.mark.parametrize(
    ("columns", "cells", "levels"),
    [
        ("mttf,mttr", "950,50", {0: 0.05, 100: 0.95}),
        ("MTTF (days),MTTR (hours)", "39,24", {0: 0.025, 100: 0.975}),
        ("failure rate,repair time", "0.5,876", {0: 1 / 21, 100: 20 / 21}),
        ("availability", "97%", {0: 0.03, 100: 0.97}),
        ("for,derated_mw,derated_probability", "0.02,60,0.08", {0: 0.02, 60: 0.08, 100: 0.9}),
        ("states", "0:0.1 50.5:0.2 100:70%", {0: 0.1, Fraction("50.5"): 0.2, 100: 0.7}),
    ],
)
def test_forms_of_outage_data(tmp_path, columns, cells, levels):
    study = distrel.load_study(write_tables(tmp_path, units=f"bus,mw,{columns}\n1,100,{cells}\n"))
    (unit,) = study.network.nodes[0].units
    assert dict(unit.capacity.with_outage(unit.outage_rate).items()) == pytest.approx(levels)
    unitless = ('In units.csv, "failure rate" is taken to be per year.',)
    assert study.notes == (unitless if columns.startswith("failure rate") else ())


def test_disagreeing_and_missing_outage_data_are_noted(tmp_path):
    notes = distrel.load_study(write_tables(tmp_path, units="bus,mw,for,mttf,mttr\n1,100,0.02,900,100\n7,5,,,\n")).notes
    assert re.search(r'disagree in units.csv, row 2: "for" gives 0.02, which was used, but "mttf" gives 0.1', notes[0])
    assert "No outage data for 1 of the units" in notes[1]


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        (
            "units",
            "bus,mw,for\n1,5,12\n",
            'units.csv, row 2, column "for": 12 is not a probability. For 12%, write 0.12 or 12%.',
        ),
        ("units", "bus,mw,failure_rate\n1,5,0.2\n", "this is not a probability, and needs"),
        ("units", "bus,mw,outage rate,duration\n1,5,0.2,10\n", "may be a probability or a rate"),
        ("units", "bus,mw,outages per decade\n1,5,0.2\n", "looks like outage data"),
        ("units", "bus,mw,for\n2,5,0.1\n", 'row 2, column "bus": there is no bus "2"'),
        ("units", "bus,mw,for\n1,5,0,1\n", "row 2: the row has more cells"),
        ("units", "bus,mw,for\n1,NaN,0.1\n", "is not a number"),
        ("units", "bus,mw,for\n1,5,#DIV/0!\n", "is not a number"),
        ("units", "bus,for\n1,0.1\n", "no header names a column for capacity"),
        ("units", "bus,mw,MW\n1,1,2\n", "mean the same"),
        ("buses", "bus;load\n1;1,250\n", "could be 1250 or 1.250"),
        ("buses", "bus,load\n1,1\n1.0,2\n", "listed twice"),
        ("buses", "bus,load\n1,1\nTotal,1\n", "row of totals"),
        ("branches", "", "the file is empty"),
    ],
)
def test_bad_tables(tmp_path, table, text, message):
    with pytest.raises(distrel.InputError, match=re.escape(message)):
        distrel.load_study(write_tables(tmp_path, **{table: text}))


@pytest.mark.parametrize(
    "text",
    [
        "id,bus,mw,mwh,charge_efficiency,discharge_efficiency,for,mttr\ncell,7,10,40,0.9,0.9,0.02,8\n",
        "Name;Bus;Power (kW);Energy (kWh);Round-trip efficiency (%);MTTF;MTTR\ncell;7;10000;40000;81;392;8\n",
        "id,bus,Capacity (MW),Duration,efficiency,FOR,repair hours\ncell,7,10,4,81%,2%,8\n",
    ],
)
def test_storage(tmp_path, text):
    study = write_tables(tmp_path)
    (tmp_path / "storage.csv").write_text(text)
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    assert distrel.load_study(study).network.nodes[1].storage == (
        distrel.Store(10, 40, outage_rate=0.02, repair_hours=8, id="cell", **losses),
    )
    assert distrel.load_study(study | {"ignore_storage": True}).network == CLEAN


def test_reactances(tmp_path):
    study = write_tables(tmp_path)
    (tmp_path / "branches.csv").write_text("from,to,mw,x_pu,tap\n1,7,9,0.1,1.5\n1,7,9,-0.2,0\n1,7,9,,\n1,7,9,n/a,\n")
    assert [link.reactance for link in distrel.load_study(study).network.links] == [
        pytest.approx(0.15),
        -0.2,
        None,
        None,
    ]
    with pytest.raises(distrel.InputError, match='row 5, column "x_pu"'):
        distrel.load_study(study | {"flow_model": "dc"})
