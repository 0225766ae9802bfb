"""Load and supply over time, against brute force at each step."""

from fractions import Fraction

import pytest
from networks import STEPS, close, holds, rows, solve, varying_study

import distrel


@pytest.mark.parametrize("kind", ["power", "mixed"])
@pytest.mark.parametrize("seed", range(15))
def test_against_brute_force(seed, kind):
    study, truths = varying_study(seed, kind)
    lole, eue = sum(truth.lolp for truth in truths) / 2, sum(truth.eud for truth in truths) / 2
    for options in ({}, {"method": "states"}, {"critical": True}):
        seen = []
        result = solve(study, progress=seen.append, **options)
        assert result.status == "exact"
        assert (result["lole"].value, result["eue"].value) == close((lole, eue))
        assert all(holds(step.metrics["lole"], lole) and holds(step.metrics["eue"], eue) for step in seen)
        for row, truth in zip(rows(result, "steps"), truths, strict=True):
            assert (row["lolp"], row["eud"]) == close((truth.lolp, truth.eud))
    for row in rows(result, "links"):
        assert row["p_critical"] == pytest.approx(
            sum(truth.p_critical[row["id"]] for truth in truths) / STEPS, abs=1e-14
        )
    sampled = solve(study, method="sample", rtol=0.01)
    assert holds(sampled["lole"], lole) and sampled["eue"].value == pytest.approx(eue, rel=0.03)


NETWORK = {
    "nodes": [
        {"id": "a", "demand": 10, "area": "west", "units": [{"id": "wind", "capacity": 20}]},
        {"id": "b", "demand": 30, "area": "east", "supply": 4},
    ],
    "lines": [{"from": "a", "to": "b", "capacity": 99}],
}


def read(tmp_path, text, **settings):
    (tmp_path / "load.csv").write_text(text)
    return distrel.load_study({"network": NETWORK, "load_profile": {"file": str(tmp_path / "load.csv"), **settings}})


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (["1", "2", "3"], 1),
        (["23", "24", "1"], 1),
        (["0", "0.5", "1"], 0.5),
        (["46034.83333", "46034.875", "46034.91667"], 1),
        (["1768248000", "1768248900", "1768249800"], 0.25),
        (["2026-01-31T23:00:00Z", "2026-02-01T00:00:00Z", "2026-02-01T02:00:00+01:00"], 1),
        (["31.01.2026 23:45", "01.02.2026 00:00", "01.02.2026 00:15"], 0.25),
        (["1/31/2026 11:00 PM", "2/1/2026 12:00 AM", "2/1/2026 1:00 AM"], 1),
        (["01/02/2026 22:00", "01/02/2026 23:00", "01/02/2026 24:00"], 1),
        (["30-Jan-26", "31-Jan-26", "01-Feb-26"], 24),
        (['"Jan 1st, 2026 00:00"', '"Jan 1st, 2026 06:00"', '"Jan 1st, 2026 12:00"'], 6),
    ],
)
def test_the_step_comes_from_the_clock(tmp_path, times, hours):
    study = read(
        tmp_path,
        "Time,Factor\n" + "".join(f"{time},{value}\n" for time, value in zip(times, ("0.5", "80%", "1"), strict=True)),
    )
    assert study.load_profile.step_hours == hours
    assert [study.load_profile.series["factor"][step] for step in range(3)] == [Fraction(1, 2), Fraction(4, 5), 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,factor\n1,1\n2,1\n3,1\n5,1\n", "row 5: this row is 2 h after"),
        ("hour,factor\n1,1\n2,\n", 'row 3, column "factor": the cell is empty'),
        ("time,factor\n0.0417,1\n0.0833,1\n", "could be hours or not"),
        ("hour,factor\n1,-1\n", "0 or more"),
        ("hour,load\n1,35\n", "values: amounts"),
        ("date,factor\n2026-01-01,1\n2026-13-45,1\n", "not a time or date"),
        ("hour,price,heat\n1,1,3\n", 'no column is called.*"price".*columns'),
        ("hour,factor\n", "no rows"),
    ],
)
def test_bad_profiles_are_refused(tmp_path, text, cause):
    with pytest.raises(distrel.InputError, match=cause):
        read(tmp_path, text)


def test_columns_name_areas_buses_units_and_supplies(tmp_path):
    study = read(tmp_path, "hour,west,bus b,wind,supply:b,price\n1,5,30,10,4,9\n2,10,15,20,0,9\n", values="amounts")
    assert [row["eud"] for row in rows(solve(study), "steps")] == [21, 5]
    assert any("price" in note for note in study.notes)
