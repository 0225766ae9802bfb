"""Units and counts in headers, `columns`, and the note on what was not read."""

import pytest
from networks import close, solve
from samples import write_tables

import distrel


def study(folder, units, load=80, buses=None, branches="from,to,mw\n", **network):
    document = write_tables(folder, buses=buses or f"bus,load_mw\n1,{load}\n", units=units, branches=branches)
    return distrel.load_study({"network": {**document["network"], **network}})


@pytest.mark.parametrize(
    ("units", "lolp", "eud"),
    [
        ("bus,mw,Failure rate (/h),Repair time (h)\n1,100,0.001,50", 1 / 21, 80 / 21),
        ("bus,mw,Failure rate [1/d],Repair time (days)\n1,100,0.01,5", 1 / 21, 80 / 21),
        ("bus,mw,failures per year,MTTR (min)\n1,100,4.38,6000", 1 / 21, 80 / 21),
        ("bus,mw,Failure rate \uff08/h\uff09,Repair time \uff08h\uff09\n1,100,0.001,50", 1 / 21, 80 / 21),
        ("bus,mw,λ,μ\n1,100,4,196", 0.02, 1.6),
        ("bus,mw,lambda (/yr),mu (/h)\n1,100,87.6,0.49", 0.02, 1.6),
        ("bus,Capacity (kW),FOR (%)\n1,100000,2", 0.02, 1.6),
        ("bus,Pmax [GW],EFORd %\n1,0.1,0.5", 0.005, 0.4),
        ("Bus,Size (MW),No. of units,FOR\n1,40,3,0.02", 0.001184, 3 * 0.02**2 * 0.98 * 40 + 0.02**3 * 80),
        ("bus,mw,for,Partial Outage Rate,Partial MW\n1,100,0.05,0.1,60", 0.15, 0.05 * 80 + 0.1 * 20),
    ],
)
def test_what_a_header_says_is_used(tmp_path, units, lolp, eud):
    result = solve(study(tmp_path, units))
    assert (result.lolp.value, result.eud.value) == close((lolp, eud))


@pytest.mark.parametrize("name", ["Total", "System total", "SUM"])
def test_a_total_row_is_refused(tmp_path, name):
    with pytest.raises(distrel.InputError, match=r"buses.csv, row 4.*total"):
        study(tmp_path, "bus,mw,for\n1,100,0.1", buses=f"bus,load_mw\n1,30\n2,50\n{name},80\n")


def test_columns_names_any_header(tmp_path):
    units = "Standort,Leistung (kW),Ausfall,Baujahr\n1,100000,0.1,1990"
    with pytest.raises(distrel.InputError, match=r'"Standort".*"Ausfall".*columns'):
        study(tmp_path, units)
    chosen = {"bus": "Standort", "mw": "Leistung (kW)", "for": "Ausfall"}
    loaded = study(tmp_path, units, columns={"units": chosen})
    assert solve(loaded).eud.value == close(8) and any('"Baujahr"' in note for note in loaded.notes)
    assert "Baujahr" not in str(study(tmp_path, units, columns={"units": {**chosen, "ignore": ["Baujahr"]}}).notes)
    with pytest.raises(distrel.InputError, match="Ausfal"):
        study(tmp_path, units, columns={"units": {**chosen, "for": "Ausfal"}})


def test_an_unknown_column_is_named_and_a_harmless_one_is_not(tmp_path):
    notes = " ".join(study(tmp_path, "bus,mw,for,Summer derate,Fuel,Empty\n1,100,0.1,0.2,gas,").notes)
    assert '"Summer derate"' in notes and "Fuel" not in notes and "Empty" not in notes
    assert "branches.csv" in notes  # it has no rows
