"""Scenario sweeps."""

import csv
import json

import pytest
from benchmarks.systems import config
from commands import distrel_command
from networks import CONFIGS, close, solve
from samples import write_tables

import distrel
from distrel.methods.intervals import tasks
from distrel.runs.folder import locked
from distrel.sweeps import solve as solver


def sweep(folder, study, options=None, **plan):
    (folder / "study.json").write_text(json.dumps(study))
    (folder / "sweep.json").write_text(json.dumps({"study": "study.json", **plan}))
    return distrel.sweep(folder / "sweep.json", out=folder / "out", **{"workers": 0, **(options or {})})


def test_a_grid_and_named_scenarios(tmp_path):
    scenarios = [
        {"name": "as built"},
        {"name": "=cmd|x", "set": {"unit_outage_scale": 2}, "changes": [{"duplicate": "5-6"}]},
    ]
    grid = {"load_scale": [0.9, 1], "network.nodes.3.demand": [80]}
    result = sweep(tmp_path, config("rbts"), scenarios=scenarios, grid=grid)
    assert result.counts == {"exact": 4}
    for row in result.table.to_pylist():
        study = config("rbts", load_scale=row["load_scale"])
        study["network"]["nodes"][2]["demand"] = 80  # the node with the id 3
        if row["unit_outage_scale"]:
            study |= {"unit_outage_scale": 2, "changes": [{"duplicate": "5-6"}]}
        assert row["lolp_lower"] == row["lolp"] == close(solve(study).lolp.value)
    with open(tmp_path / "out" / "results.csv", encoding="utf-8-sig") as file:
        assert [row["scenario"][:3] for row in csv.DictReader(file)] == ["as ", "as ", "'=c", "'=c"]
    assert distrel.load(tmp_path / "out").table.equals(result.table)


def test_only_what_changed_is_solved_again(tmp_path):
    study, grid = write_tables(tmp_path / "tables"), {"load_scale": [0.5, 1]}
    first = sweep(tmp_path, study, grid=grid)
    assert (first.skipped, sweep(tmp_path, study, {"workers": 2}, grid=grid).skipped) == (0, 2)
    assert sweep(tmp_path, study, grid={"load_scale": [0.5, 0.7]}).skipped == 1
    assert sweep(tmp_path, study, {"rtol": 0.1}, grid=grid).skipped == 0
    write_tables(tmp_path / "tables", lambda text: text.replace("0.02", "0.03"))
    changed = sweep(tmp_path, study, grid=grid)
    assert changed.skipped == 0 and changed.table["eud"][0].as_py() > first.table["eud"][0].as_py()
    assert len(list((tmp_path / "out" / "history").iterdir())) == 4


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"grid": {"load_scale": [1, -1]}}, 'scenario "load_scale=-1"'),
        ({"grid": {"load_scal": [1]}}, 'Did you mean "load_scale"'),
        ({"grid": {"network.lines.99.capacity": [1]}}, 'no item "99"'),
        ({"grid": {"load_scale": [1, "1e30"]}}, "too large or too fine"),
        ({"scenarios": [{"name": "a"}, {"name": "b", "changes": [{"remove": "9-9"}]}]}, "exactly one link"),
    ],
)
def test_all_are_checked_before_any_starts(tmp_path, plan, message):
    with pytest.raises(distrel.InputError, match=message):
        sweep(tmp_path, config("rbts"), **plan)
    assert not (tmp_path / "out").exists()


def test_one_failure_does_not_stop_the_rest(tmp_path, monkeypatch):
    def failing(run, *arguments, drive=solver.Run._drive):
        return 1 / 0 if run.study.load_scale == 1 else drive(run, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(solver.Run, "_drive", failing)
        rows = sweep(tmp_path, config("rbts"), grid={"load_scale": [1, 2]}).table.to_pylist()
    assert [row["status"] for row in rows] == ["failed", "exact"] and "ZeroDivisionError" in rows[0]["error"]
    again = sweep(tmp_path, config("rbts"), grid={"load_scale": [1, 2]})
    assert (again.skipped, again.counts) == (1, {"exact": 2})


def test_a_change_of_probabilities_reuses_the_partition(tmp_path):
    tasks.kept_tree.forget()
    scales = [0.5, 0.8, 1, 1.3, 2]
    result = sweep(tmp_path, config("rts79"), {"rtol": 1e-6}, grid={"link_outage_scale": scales})
    flows_solved = tasks.kept_tree.latest().certificates.used[0]
    runs = [distrel.load(result.folder / name) for name in result.table["folder"].to_pylist()]
    assert max(run.work.intervals for run in runs) <= flows_solved < sum(run.work.intervals for run in runs) / 2
    for scale, run in zip(scales, runs, strict=True):
        alone = solve(config("rts79", link_outage_scale=scale), rtol=1e-8)
        assert all(
            metric.lower <= alone[name].upper and alone[name].lower <= metric.upper
            for name, metric in run.metrics.items()
        )


def test_a_big_scenario_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(solver, "_SMALL_SECONDS", 0.01)
    monkeypatch.setattr("distrel.runs.dispatcher._GRACE_SECONDS", 60)  # a busy machine too finishes the task under way
    counts = []
    for _ in range(2):
        result = sweep(tmp_path, config("rts96"), {"rtol": 0, "time_limit": 0.5})
        assert result.counts == {"stopped": 1}
        counts.append(distrel.load(result.folder / result.table["folder"][0].as_py()).work)
    assert counts[1].seconds > 1 and counts[1].intervals > counts[0].intervals


def test_exit_status_and_the_lock(tmp_path):
    sweep(tmp_path, config("rbts"), each={"of": "lines", "change": "remove", "ids": ["5-6"]})
    words = "sweep", tmp_path / "sweep.json", "--out", tmp_path / "out"
    with locked(tmp_path / "out"):
        done = distrel_command(*words)
        assert done.returncode == 1 and "another distrel process" in done.stderr
    done = distrel_command(*words)
    assert done.returncode == 0 and "remove 5-6   exact    1 " in done.stdout and "1 of them unchanged" in done.stderr


def test_the_best_reinforcement_of_rts79(tmp_path):
    rows = (
        distrel.sweep(CONFIGS / "rts79-reinforcement.yaml", out=tmp_path, workers=0, rtol=1e-5)
        .table.sort_by("eud")
        .to_pylist()
    )
    assert len(rows) == 39 and rows[0]["scenario"] == "duplicate 7-8" and rows[0]["eud_upper"] < rows[1]["eud_lower"]


def test_an_error_names_the_sweeps_own_line(tmp_path):
    scenarios = "scenarios:\n  - {name: fine, set: {load_scale: 1.1}}\n  - {name: bad, changes: [{remove: nowhere}]}\n"
    (tmp_path / "plan.yaml").write_text(f"study: {CONFIGS / 'rbts.yaml'}\n{scenarios}")
    with pytest.raises(distrel.InputError, match=r"plan.yaml, line 4.*nowhere"):
        distrel.sweep(tmp_path / "plan.yaml", out=tmp_path / "out", workers=0)


def test_changes_are_ranked_by_net_benefit_with_ties_marked(tmp_path):
    scenarios = [
        {"name": "dear line", "changes": [{"duplicate": "5-6"}], "cost": 500},
        {"name": "line", "changes": [{"duplicate": "5-6"}], "cost": 5},
        {"name": "the same line", "changes": [{"duplicate": "5-6"}], "cost": 5},
        {"name": "more load", "set": {"load_scale": 1.1}},
    ]
    result = sweep(tmp_path, config("rbts"), scenarios=scenarios, value_of_lost_load=1000)
    saved = 0.117308769366 - solve(config("rbts", changes=[{"duplicate": "5-6"}])).eud.value
    ranked = result.ranked()
    assert [(row["scenario"], row["tied"]) for row in ranked] == [
        ("line", True),
        ("the same line", True),
        ("more load", False),
        ("dear line", False),
    ]
    assert (ranked[0]["eud_change"], ranked[0]["net_benefit"]) == pytest.approx((-saved, 1000 * saved - 5))
    assert distrel.load(result.folder).about["baseline"] == "the study as it is" and result.counts == {"exact": 4}
    named = sweep(tmp_path, config("rbts"), scenarios=scenarios, baseline="line")
    assert named.skipped == 4 and named.table["eud_change"].to_pylist()[:3] == [0, 0, 0]
    with pytest.raises(distrel.InputError, match='Did you mean "line"'):
        sweep(tmp_path, config("rbts"), scenarios=scenarios, baseline="lime")


def test_sampled_scenarios_share_their_random_numbers(tmp_path):
    """Each change is about a percent, as is the error of each scenario's own estimate."""
    scenarios = [{"name": "as built"}, {"name": "worse units", "set": {"unit_outage_scale": 1.01}}]
    scenarios.append(
        {"name": "a small unit", "changes": [{"add": {"units": [{"node": 3, "capacity": 2, "outage_rate": 0.1}]}}]}
    )
    sure = sweep(tmp_path, config("rts79"), {"rtol": 1e-6}, scenarios=scenarios).table.to_pylist()
    sampled = sweep(
        tmp_path, config("rts79"), {"method": "sample", "rtol": 0.02}, scenarios=scenarios
    ).table.to_pylist()
    for truth, row in zip(sure[1:], sampled[1:], strict=True):
        width = row["eud_change_ci95_high"] - row["eud_change_ci95_low"]
        assert abs(row["eud_change"] - truth["eud_change"]) < width < 0.5 * abs(truth["eud_change"])
        assert row["eud_change_lower"] <= truth["eud_change"] <= row["eud_change_upper"]


def test_a_scenario_without_an_estimate_is_not_ranked(tmp_path):
    """Its lower bound would put it first, though taking units away cannot help."""
    unsolved = {"name": "unsolved", "set": {"run.time_limit": 1e-9, "load_scale": 1.2}}
    scenarios = [{"name": "as built"}, unsolved, {"name": "less load", "set": {"load_scale": 0.9}}]
    result = sweep(tmp_path, config("rbts"), scenarios=scenarios)
    assert result.table["rank"].to_pylist() == [2, None, 1]
    assert result.table["unranked"].to_pylist() == [None, "its eud is not known yet; try a longer time_limit", None]
    assert result.rows()[-1][0] == "unsolved" and "unranked" in result.rows()[-1][-1]
    assert "1 more could not be ranked" in distrel.write_report(tmp_path / "out").read_text()


def test_nothing_is_ranked_against_a_baseline_without_an_estimate(tmp_path):
    scenarios = [{"name": "as built"}, {"name": "solved", "set": {"run.time_limit": 60, "load_scale": 0.9}}]
    result = sweep(tmp_path, config("rbts"), scenarios=scenarios, run={"time_limit": 1e-9})
    assert result.table["rank"].null_count == 2 and "the baseline's eud" in result.table["unranked"][1].as_py()
    assert "No scenario can be ranked" in distrel.write_report(tmp_path / "out").read_text()


@pytest.mark.parametrize("named", [[], [{"name": "as built"}]])
def test_each_point_of_a_grid_has_its_own_baseline(tmp_path, named):
    scenarios, grid = [*named, {"name": "line", "changes": [{"duplicate": "5-6"}]}], {"load_scale": [0.8, 1.1]}
    result = sweep(tmp_path, config("rbts"), scenarios=scenarios, grid=grid)
    for row in result.table.to_pylist():
        unchanged = distrel.solve(config("rbts", load_scale=row["load_scale"]), rtol=0, workers=0)
        assert row["eud_change"] == pytest.approx(row["eud"] - unchanged.eud.value, abs=1e-9)
        assert row["baseline"].endswith(f"load_scale={row['load_scale']}")
        assert row["rank"] == (1 if row["scenario"].startswith("line") else 2)
    whole = sweep(tmp_path, config("rbts"), scenarios=scenarios, grid=grid, baseline="line, load_scale=0.8")
    assert "baseline" not in whole.table.column_names and whole.about["baseline"] == "line, load_scale=0.8"


def test_big_scenarios_and_their_comparisons_give_the_same_digits_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr(solver, "_SMALL_SECONDS", 0.02)
    monkeypatch.setattr("distrel.runs.dispatcher._ASKED_RUN", 1e9)
    document = {"study": str(CONFIGS / "rts96.yaml"), "grid": {"load_scale": [1.02, 1.04, 1.06]}}
    (tmp_path / "sweep.json").write_text(json.dumps(document))

    def table(workers):
        monkeypatch.setattr("distrel.runs.dispatcher.cores", lambda: workers or 1)
        options = {"workers": workers, "method": "sample", "rtol": 0.02}
        return distrel.sweep(tmp_path / "sweep.json", out=tmp_path / str(workers), **options).table

    alone = table(0)
    for together in (table(2), table(8)):  # a task for each comparison, and then their rounds side by side
        assert all(alone[name] == together[name] for name in alone.column_names if name.startswith(("eud", "lolp")))
    assert alone["eud_change_ci95_low"].null_count == 0 and len([*(tmp_path / "2").rglob("checkpoint.bin")]) >= 2
