"""Common outages from a list, from a table and from a column."""

import pytest
from networks import solve

import distrel

TOWER = {"id": "tower", "outage_rate": 0.01, "repair_hours": 10}
BRANCHES = "id,from,to,mw,for,{}\nab,a,b,5,0.1,tower; yard\nac,a,c,5,0.1,tower\nbc,b,c,5,0,\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,load\na,0\nb,2\nc,2\n")
    (tmp_path / "units.csv").write_text("id,bus,mw,for\nplant,a,9,0\n")
    (tmp_path / "branches.csv").write_text(BRANCHES.format("common outages"))
    return tmp_path


def members(study):
    return {name: [part.id for part in parts] for name, parts in study.network.common_members.items()}


def load(folder, **network):
    return distrel.load_study({"network": {"tables": str(folder), **network}})


def test_a_column_with_a_default_rate_and_a_listed_one(folder):
    study = load(folder, common_outage_rate=0.001, common_outages=[TOWER])
    assert members(study) == {"tower": ["ab", "ac"], "yard": ["ab"]} and not study.notes
    assert study.network.common_outages == (distrel.CommonOutage(**TOWER), distrel.CommonOutage("yard", 0.001))
    assert solve(study).lolp.value == pytest.approx(0.01 + 0.99 * 0.1 * (1 - 0.9 * 0.999))
    distrel.save_study(study, folder / "saved.json")
    assert distrel.load_study(folder / "saved.json").network == study.network
    assert distrel.from_networkx(distrel.to_networkx(study.network)).common_outages == study.network.common_outages


def test_a_column_of_another_name_and_a_table_of_outages(folder):
    (folder / "branches.csv").write_text(BRANCHES.format("Structure"))
    (folder / "shared.csv").write_text(
        "name,lines,units,buses,failures per year,repair hours\ntower,bc,,,1,10\nyard,,plant,a;b,2,5\n"
    )
    columns = {"branches": {"common_outage": "Structure"}}
    study = load(folder, common_outages=str(folder / "shared.csv"), columns=columns)
    assert members(study) == {"tower": ["ab", "ac", "bc"], "yard": ["ab", "a", "b", "plant"]} and not study.notes
    assert study.network.common_outages[0] == distrel.CommonOutage("tower", 10 / 8770, 10)


def test_changes_keep_the_members(folder):
    changes = [{"remove": "ab"}, {"duplicate": "ac"}]
    network = {"tables": str(folder), "common_outage_rate": 0.01}
    assert members(distrel.load_study({"network": network, "changes": changes})) == {"tower": ["ac", "ac (new)"]}


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ({}, 'common outage "tower" has no outage rate'),
        ({"common_outages": [TOWER | {"links": ["abb"]}]}, r'common_outages\[0\].links: there is no link "abb"'),
        ({"common_outages": [TOWER, TOWER]}, "listed twice"),
        ({"common_outages": [{"id": "tower"}]}, "has no outage rate"),
        ({"common_outage_rate": 1}, "cannot be certain"),
        (
            {"common_outage_rate": 0.1, "groups": [{"members": ["ab"], "table": [{"levels": [1], "probability": 1}]}]},
            "both in a group",
        ),
    ],
)
def test_refusals(folder, network, cause):
    with pytest.raises(distrel.InputError, match=cause):
        load(folder, **network)


def test_a_chronology_needs_their_repair_times(folder):
    network = {"tables": str(folder), "common_outage_rate": 0.01, "branch_repair_hours": 5}
    with pytest.raises(distrel.InputError, match="no repair time: tower and yard|no repair time: tower, yard"):
        solve({"network": network, "load_profile": [1, 1]}, method="chronological")
