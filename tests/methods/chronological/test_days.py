"""Sampling days in place of years, and outages that lag the weather."""

import h5py
import numpy as np
import pytest
from benchmarks.regions import write_regions
from histories import agrees, exact_answers, tiny_study
from networks import solve

import distrel
from distrel.judges.dispatch import network
from distrel.judges.dispatch.histories import HistoryJudge
from distrel.judges.dispatch.kernels.record import UNMET
from distrel.methods.chronological import pilot
from distrel.methods.chronological.timeline import DAY, YEAR, Timeline
from distrel.methods.chronological.windows import is_inside, new_windows
from distrel.systems.arrays import States
from distrel.systems.systems import Systems


def losses_by_step(study, span):
    """Walk each day or year of a study in which nothing fails, as a window of its own."""
    timeline, judge = Timeline(study.load_profile), HistoryJudge(Systems([study], histories=True), True, False)
    steps = (timeline.day_starts if span == DAY else timeline.year_starts)[:-1]
    rows = np.arange(len(steps))
    states = States(np.zeros(len(steps) + 1, np.int64), np.zeros(0, np.int32), rows, steps, np.ones(len(steps)))
    windows = new_windows(timeline, span, rows[:0], states, rows, np.random.default_rng(0))
    walked = judge.walk(states, windows, 0)
    return np.bincount(walked.step, walked.amounts[:, UNMET] * is_inside(windows, walked), timeline.steps)


@pytest.mark.parametrize("system", ["6 22 1 1.35 firm", "6 22 1 1.45 firm hydro", "3 22 1 1.7 firm hydro"])
def test_a_day_loses_just_what_it_does_within_its_year(tmp_path, system, monkeypatch):
    study = distrel.load_study(write_regions(tmp_path / "system.pras", system))
    in_the_year = losses_by_step(study, YEAR)
    assert np.count_nonzero(in_the_year) > 20
    assert losses_by_step(study, DAY) == pytest.approx(in_the_year, abs=1e-6)

    build = network.Compiled._net

    def with_no_span_safe(*arguments):
        net = build(*arguments)
        return net._replace(least_injection=net.least_injection - 10**16)

    monkeypatch.setattr(network.Compiled, "_net", with_no_span_safe)
    assert losses_by_step(study, YEAR) == pytest.approx(in_the_year, abs=1e-6)


@pytest.mark.parametrize("span", [DAY, YEAR])
@pytest.mark.parametrize("seed", range(1, 9))
def test_either_span_against_every_history(seed, span, monkeypatch):
    monkeypatch.setattr(pilot, "_cheapest_span", lambda *_: span)
    study = tiny_study(seed)
    result = solve(study, rtol=0.02)
    assert ("days around" in result.summary) == (span == DAY)
    for name, truth in exact_answers(study).items():
        assert agrees(result[name], truth), (name, result[name], truth)


@pytest.mark.parametrize("seed", [3, 7, 11, 15])
def test_lagging_outages_against_every_history(seed):
    study = tiny_study(seed)
    study["load_profile"]["series"]["thaw"] = [1, 0.2, 0.5, 1, 0.1]
    units = [unit for node in study["network"]["nodes"] for unit in node.get("units", ())]
    units[0] |= {"outage_profile": "cold", "outage_lag": True, "repair_profile": "thaw"}
    units[1] |= {"outage_profile": "cold", "outage_lag": True}
    study["load_profile"]["series"]["thaw"][0] = 1
    study.pop("weather_years", None)
    result = solve(study, rtol=0.02)
    for name, truth in exact_answers(study).items():
        assert agrees(result[name], truth), (name, result[name], truth)


def one_unit(path, fails, mends, steps=40):
    """A PRAS file with a load of 5, and one unit that serves it."""
    with h5py.File(path, "w") as file:
        file.attrs.update(pras_dataversion="v0.8.0", start_timestamp="2026-01-01T00:00:00+00:00", power_unit="MW")
        file.attrs.update(timestep_count=steps, timestep_length=1, timestep_unit="h")
        file["regions/_core"] = np.array([("A",)], [("name", "S64")])
        file["generators/_core"] = np.array([("g", "", "A")], [(key, "S64") for key in ("name", "category", "region")])
        columns = {"regions/load": 5, "generators/capacity": 9}
        columns |= {"generators/failureprobability": fails, "generators/repairprobability": mends}
        for name, values in columns.items():
            file[name] = np.broadcast_to(values, steps)[:, None]
    return {"network": {"pras": str(path)}}


@pytest.mark.parametrize(
    ("fails", "mends"),
    [(1.0, 1.0), (0.3, 1.0), (np.repeat([0.01, 0.3, 0.0, 0.02], 10), np.repeat([0.1, 0.02, 1.0, 0.2], 10))],
)
def test_a_pras_files_own_chain_is_followed(tmp_path, fails, mends):
    fails, mends = np.broadcast_to(fails, 40), np.broadcast_to(mends, 40)
    out = [fails[0] / (fails[0] + mends[0])]
    events = out[0]
    for fail, mend in zip(fails[1:], mends[1:], strict=True):
        events += (1 - out[-1]) * fail
        out.append(out[-1] * (1 - mend) + (1 - out[-1]) * fail)
    study = one_unit(tmp_path / "system.pras", fails, mends)
    assert solve(study)["lole"].value == pytest.approx(sum(out), rel=1e-9)
    assert agrees(solve(study, method="chronological", rtol=0.01)["lolev"], events)


def test_a_part_that_never_changes_gets_a_note(tmp_path):
    assert any("both 0" in note for note in solve(one_unit(tmp_path / "system.pras", 0.0, 0.0)).notes)


def test_cold_snaps_agree_with_pras(tmp_path):
    """PRAS gives 27.8 ± 1.4 h and 14,671 ± 1,030 MWh. Each hour's own steady state would give a fifth more."""
    result = solve(write_regions(tmp_path / "system.pras", "3 40 1 1.17 temp"), rtol=0.02)
    assert result["lole"].value == pytest.approx(27.8, abs=1.4)
    assert result["eue"].value == pytest.approx(14671, abs=1030)


def test_a_store_that_averts_every_loss_ends_the_run_early():
    units = [{"capacity": 50, "count": 4, "outage_rate": 0.02, "repair_hours": 2}]
    node = {"id": "town", "demand": 140, "units": units, "storage": [{"power": 140, "energy": 3000, "initial": 1}]}
    result = solve({"network": {"nodes": [node]}, "load_profile": [0.5, 0.7, 1, 0.8] * 500}, rtol=0.01, time_limit=600)
    without = result["eue"].upper
    assert (result.status, result.stop_reason) == ("stopped", "negligible")
    assert 0 < result["eue"].ci95[1] < 1e-3 * without and any("averts nearly every" in note for note in result.notes)
