"""Weather years, unequal steps and outage rates by step, against each step solved by itself."""

import random

import pytest
from networks import close, holds, rows, solve

import distrel


def study_at(rates, demand, **more):
    units = [{"id": f"G{n}", "capacity": 10 + 5 * n, **rate} for n, rate in enumerate(rates[:3])]
    nodes = [{"id": "a", "units": units[:2], "demand": demand}, {"id": "b", "units": units[2:], "demand": demand}]
    return {"network": {"nodes": nodes, "lines": [{"from": "a", "to": "b", "capacity": 8, **rates[3]}]}, **more}


def varying(steps, seed=0):
    """The study, and each step's own result."""
    rng, usual = random.Random(seed), [0.02, 0.05, 0.04, 0.01]
    cold = [round(rng.uniform(0.5, 5), 1 if steps < 50 else 4) for _ in range(steps)]
    factors, planned = [rng.choice([0.6, 1]) for _ in cold], [20 if step % 7 == 3 else 1 for step in range(steps)]
    names = "cold", "planned", "cold", "cold"
    rates = [{"outage_rate": rate, "outage_profile": name} for rate, name in zip(usual, names, strict=True)]
    profile = {"factors": factors, "series": {"cold": cold, "planned": planned}}
    each = [
        solve(
            study_at(
                [
                    {"outage_rate": min(rate * (p if name == "planned" else c), 1)}
                    for rate, name in zip(usual, names, strict=True)
                ],
                12,
                load_scale=f,
            ),
            critical=steps < 50,
        )
        for c, p, f in zip(cold, planned, factors, strict=True)
    ]
    return study_at(rates, 12, load_profile=profile), each


def test_rates_by_step_with_every_method():
    study, each = varying(8)
    study["load_profile"]["weights"] = weights = [1, 2, 0.5, 1, 3, 1, 1, 4]

    def total(value):
        return sum(weight * value(result) for weight, result in zip(weights, each, strict=True))

    lole, eue = total(lambda r: r.lolp.value), total(lambda r: r.eud.value)
    for options in ({}, {"method": "intervals"}, {"method": "states"}, {"method": "modular"}, {"critical": True}):
        result = solve(study, **options)
        assert (result.status, result["lole"].value, result["eue"].value) == ("exact", close(lole), close(eue))
        assert [row["eud"] for row in rows(result, "steps")] == close([r.eud.value for r in each])
    for number, row in enumerate(rows(result, "nodes")):
        assert row["eue"] == pytest.approx(total(lambda r, n=number: rows(r, "nodes")[n]["eud"]), rel=1e-9)
    study["network"] |= {"unit_repair_hours": 5, "branch_repair_hours": 3}
    for method in ("sample", "groups", "zones", "chronological"):
        result = solve(study, method=method, rtol=0.01)
        assert holds(result["eue"], eue) and result["eue"].value == pytest.approx(eue, rel=0.02)
    durations = result.tables["event_durations"].to_pydict()
    assert sum(h * n for h, n in zip(durations["hours"], durations["events"], strict=True)) == pytest.approx(
        lole, rel=0.1
    )


def test_too_many_seasons_are_sampled_together():
    study, each = varying(210)
    result = solve(study, critical=True, rtol=0.02)
    for name, truth in (("lole", sum(r.lolp.value for r in each)), ("eue", sum(r.eud.value for r in each))):
        assert holds(result[name], truth) and abs(result[name].value - truth) < 2 * result[name].half_width
    assert result.method == "sample" and sum(row["eue"] for row in rows(result, "nodes")) == pytest.approx(
        result["eue"].value
    )


NETWORK = {"nodes": [{"id": "a", "demand": 10, "units": [{"id": "G", "capacity": 9, "outage_rate": 0.1}]}]}


@pytest.mark.parametrize(
    ("profile", "years", "weights"),
    [
        ("long.csv", True, (1, 1)),
        ("long.csv", {2019: 3, 2020: 1}, (3, 1)),
        ({"file": ["2019.csv", "2020.csv"]}, None, (1, 1)),
        ({"file": ["2019.csv", "2020.csv"]}, {2019: 0.2, 2020: 0.8}, (1, 4)),
        ([0.5, 0.8, 0.8, 1], 2, (1, 1)),
        (
            {"factors": [0.5, 0.8, 0.8, 1], "labels": ["2019-06-01", "2019-06-02", "2020-06-01", "2020-06-02"]},
            True,
            (1, 1),
        ),
    ],
)
def test_weather_years(tmp_path, monkeypatch, profile, years, weights):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "long.csv").write_text("weather year,hour,factor\n2019,1,0.5\n2019,2,0.8\n2020,1,0.8\n2020,2,1\n")
    (tmp_path / "2019.csv").write_text("hour,factor\n1,0.5\n2,0.8\n")
    (tmp_path / "2020.csv").write_text("hour,factor\n1,0.8\n2,1\n")
    study = {"network": NETWORK, "load_profile": profile} | ({"weather_years": years} if years else {})
    result, own = solve(study, out="run"), [0.5 + 0.8, 0.8 + 1.9]
    assert result["eue"].value == close((weights[0] * own[0] + weights[1] * own[1]) / sum(weights))
    assert [row["eue"] for row in rows(distrel.load("run"), "years")] == close(own)
    assert distrel.load_study("run/study.json").load_profile == distrel.load_study(study).load_profile


def test_sampled_years_have_intervals_of_their_own():
    study = study_at(
        [{"outage_rate": 0.05, "repair_hours": 9}] * 4, 12, load_profile=[0.5, 0.7, 0.9, 1.1, 1.2, 1.3], weather_years=3
    )
    truths = rows(solve(study), "years")
    for method in ("sample", "chronological"):
        for row, truth in zip(rows(solve(study, method=method, rtol=0.01), "years"), truths, strict=True):
            assert (
                abs(row["eue"] - truth["eue"]) <= row["eue_ci95_high"] - row["eue_ci95_low"] + 1e-9 < 0.5 * truth["eue"]
            )


def test_several_years_still_add_up_with_a_note():
    result = solve({"network": NETWORK, "load_profile": {"factors": [0.5] * 3, "step_hours": 8760}})
    assert result["lole"].value == close(0.3 * 8760) and "spans 3 years" in result.notes[-1]


def test_columns_of_weights_and_outage_rates(tmp_path):
    study = {"network": NETWORK, "load_profile": str(path := tmp_path / "load.csv")}
    path.write_text("weight,factor,outage:G\n10,0.5,0.2\n2,0.5,100%\n")
    assert solve(study)["lole"].value == close(10 * 0.2 + 2)
    distrel.save_study(study | {"unit_outage_scale": 0}, tmp_path / "firm.json")
    assert solve(tmp_path / "firm.json")["lole"].value == 0
    path.write_text("step,weight,factor\n1,10,0.5\n2,2,0.5\nTotal,12,1\n")
    with pytest.raises(distrel.InputError, match="row 4: this is a row of totals"):
        solve(study)
    path.write_text("hour,factor,outage factor\n1,0.5,1\n2,0.5,3\n")
    assert solve(study | {"unit_outage_scale": 2})["lole"].value == close(0.2 + 0.6)
    path.write_text("hour,factor,outage factor\n1,0.5,1\n2,0.5,30\n")
    with pytest.raises(distrel.InputError, match='`outage_rate` of "G" to 3, which is above 1'):
        solve(study)
