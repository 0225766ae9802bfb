"""The run folder, checkpoints and resuming."""

import json
import math
import os
import shutil

import duckdb
import pyarrow.parquet as pq
import pytest
from benchmarks.systems import config
from networks import ROOT, close, interrupt_after, solve
from resumable import RUNS

import distrel
from distrel.methods.intervals import search as intervals
from distrel.runs import checkpoint, folder, runner


def same(first, second):
    tables = [name for name in first.tables if name != "history"]
    counts = [
        (result.work.intervals, result.work.states, result.work.groups, result.work.cuts, result.work.samples)
        for result in (first, second)
    ]
    return (
        first.metrics == second.metrics
        and counts[0] == counts[1]
        and all(first.tables[n].equals(second.tables[n]) for n in tables)
    )


def log_of(path, name="intervals"):
    return pq.read_table(path / name)


@pytest.mark.parametrize("name", RUNS)
def test_stopping_after_every_task_changes_no_digit(name, tmp_path):
    study, options = RUNS[name]
    whole = solve(study, out=tmp_path / "whole", **options)
    result, stops = solve(study, out=tmp_path / "parts", progress=interrupt_after(1), **options), 0
    while result.status == "stopped":
        assert result.stop_reason == "interrupted"
        assert all(m.lower <= whole[key].upper and whole[key].lower <= m.upper for key, m in result.metrics.items())
        result, stops = (
            distrel.resume(tmp_path / "parts", workers=0, progress=interrupt_after(1 + stops // 8)),
            stops + 1,
        )
    assert stops and same(result, whole) and same(distrel.load(tmp_path / "parts"), whole)
    assert not whole.log or log_of(tmp_path / "parts").equals(log_of(tmp_path / "whole"))
    for name, log in (("groups", whole.group_log), ("zones", whole.cut_log), ("events", whole.event_log)):
        assert not log or log_of(tmp_path / "parts", name).equals(log_of(tmp_path / "whole", name))


def test_resuming_to_a_tighter_tolerance(tmp_path):
    loose = solve(config("rbts"), rtol=0.01, out=tmp_path)
    exact = distrel.resume(tmp_path, rtol=0, workers=0)
    assert (loose.status, exact.status) == ("converged", "exact")
    totals = duckdb.sql(
        f"select sum(probability), sum(p_loss), sum(eud) from '{tmp_path}/intervals/*.parquet'"
    ).fetchall()[0]
    assert totals == close((1, exact.lolp.value, exact.eud.value))
    assert distrel.resume(tmp_path, workers=0).metrics == exact.metrics


def test_a_sampled_run_resumes_to_an_exact_one(tmp_path, monkeypatch):
    for setting in ("_DECOMPOSE_UP_TO", "_SELDOM", "_SHORT_TURN_SECONDS"):
        monkeypatch.setattr(f"distrel.methods.auto.{setting}", 0)
    assert solve(config("rbts"), rtol=0.05, out=tmp_path).method == "sample"
    assert distrel.resume(tmp_path, rtol=0, workers=0).lolp.value == close(0.00952156545546)


def test_the_log_cap_changes_no_result(tmp_path):
    results = [
        solve(config("rts79"), rtol=1e-6, out=tmp_path / str(n), **options)
        for n, options in enumerate(({}, {"log_limit_mb": 0.02}, {"log": False}))
    ]
    assert results[0].metrics == results[1].metrics == results[2].metrics
    assert results[0].log["complete"] and not results[1].log["complete"] and "incomplete" in results[1].notes[-1]
    assert 0 < sum(path.stat().st_size for path in (tmp_path / "1" / "intervals").iterdir()) <= 20_000
    assert len(log_of(tmp_path / "0")) == results[0].work.intervals and not (tmp_path / "2" / "intervals").exists()


def test_the_log_of_a_flow_adds_up_to_its_mean(tmp_path):
    result = solve(config("yanagi"), out=tmp_path)
    assert math.fsum(log_of(tmp_path)["mean_flow"].to_pylist()) == close(result["mean_flow"].value)


def test_nothing_is_overwritten_silently(tmp_path):
    solve(config("rbts"), out=tmp_path, critical=True)
    (tmp_path / "mine.txt").write_text("keep")
    with pytest.raises(distrel.InputError, match="holds a run already"):
        solve(config("shogan"), out=tmp_path)
    with pytest.raises(distrel.InputError, match="too large or too fine"):
        solve(config("rbts", load_scale="1e30"), out=tmp_path, overwrite=True)
    assert distrel.load(tmp_path).name == "RBTS"
    solve(config("shogan"), out=tmp_path, overwrite=True)
    assert (tmp_path / "mine.txt").exists() and not (tmp_path / "links.parquet").exists()


def test_two_drivers_cannot_share_a_folder(tmp_path):
    def second_driver(_):
        with pytest.raises(distrel.DistrelError, match="another distrel process"):
            distrel.resume(tmp_path, workers=0)

    assert solve(config("rbts"), out=tmp_path, progress=second_driver).status == "exact"


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], lambda data: b""]
)
def test_a_damaged_checkpoint_is_named(tmp_path, damage):
    whole = solve(config("rbts"), out=tmp_path)
    path = tmp_path / "checkpoint.bin"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(distrel.InputError, match="checkpoint.bin: the checkpoint is damaged"):
        distrel.resume(tmp_path, workers=0)
    path.unlink()
    assert same(distrel.resume(tmp_path, workers=0), whole) and len(log_of(tmp_path)) == whole.work.intervals


def test_an_edited_study_is_not_resumed(tmp_path):
    solve(config("rbts"), out=tmp_path, rtol=0.1)
    (tmp_path / "study.json").write_text((tmp_path / "study.json").read_text().replace("85", "86"))
    with pytest.raises(distrel.InputError, match="has changed"):
        distrel.resume(tmp_path)


def test_a_full_disk_leaves_a_usable_checkpoint(tmp_path, monkeypatch):
    whole, writes = solve(config("rts79"), rtol=1e-6, out=tmp_path / "whole"), []

    def filling(source, target, replace=os.replace):
        writes.append(target)
        if len(writes) > 7:
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(folder.os, "replace", filling)
        with pytest.raises(distrel.DistrelError, match="No space left.*distrel resume"):
            solve(config("rts79"), rtol=1e-6, out=tmp_path / "full", checkpoint_seconds=0)
    assert same(distrel.resume(tmp_path / "full", workers=0), whole)
    assert log_of(tmp_path / "full").equals(log_of(tmp_path / "whole"))


def test_a_task_that_always_fails_ends_the_run_with_its_cause(tmp_path, monkeypatch):
    whole, real = solve(config("rts79"), rtol=1e-6), intervals.solve_stretch

    def failing(decomposition, part, log):
        if part[0].threshold < 1e-6:
            raise MemoryError("no room")
        return real(decomposition, part, log)

    with monkeypatch.context() as patch:
        patch.setattr(intervals, "solve_stretch", failing)
        with pytest.raises(distrel.DistrelError, match="MemoryError: no room"):
            solve(config("rts79"), rtol=1e-6, out=tmp_path)
    seen = []
    assert same(distrel.resume(tmp_path, workers=0, progress=seen.append), whole)
    assert seen[0].work.intervals > 100


def test_another_search_version_starts_over_inside_the_old_bounds(tmp_path, monkeypatch):
    before, seen = solve(config("rts79"), rtol=1e-4, out=tmp_path), []
    monkeypatch.setattr(runner, "SEARCH_VERSION", 999)
    after = distrel.resume(tmp_path, rtol=1e-6, workers=0, progress=seen.append)
    assert seen[0].metrics["eud"].half_width <= before.eud.half_width
    assert after.status == "converged" and len(log_of(tmp_path)) == after.work.intervals


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in (ROOT / "tests" / "stored").glob("*/*/checkpoint.bin")),
    ids=lambda folder: f"{folder.parent.name}-{folder.name}",
)
def test_what_a_release_stored_still_opens_and_resumes(folder, tmp_path):
    """If the resumed run fails because a tree has changed, raise SEARCH_VERSION. Never rewrite these folders."""
    copy, is_sampled = shutil.copytree(folder, tmp_path / "run"), folder.name == "sample"
    stored = distrel.load(copy)
    assert stored.to_dict() == json.loads((copy / "result.json").read_text())
    assert stored.status == "stopped" and all(table.num_columns for table in stored.tables.values())
    seen = []
    result = distrel.resume(copy, workers=0, progress=seen.append, **({"rtol": 0.01} if is_sampled else {}))
    before, after = (work.intervals + work.states + work.groups for work in (stored.work, seen[0].work))
    assert after > before or is_sampled or (folder.name == "groups" and after == before)
    assert result.lolp.value == pytest.approx(0.00952156545546, rel=0.03 if is_sampled else 1e-10)


@pytest.mark.parametrize("name", ["zones", "zones-sample", "credit"])
def test_later_kinds_of_stored_runs_still_resume(name, tmp_path):
    """These too are never rewritten."""
    copy = shutil.copytree(ROOT / "tests" / "stored" / "2" / "later" / name, tmp_path / "run")
    stored, result = distrel.load(copy), distrel.resume(copy, workers=0)
    assert (stored.status, result.status) == ("stopped", "converged")
    for key, metric in result.metrics.items():
        assert stored[key].lower <= metric.lower <= metric.upper <= stored[key].upper


FINISHED_BY_0A5696A = {
    "dc": ("eud", 0.12433, 0.12778),
    "dc-sample": ("eud", 0.12433, 0.12778),
    "storage": ("eue", 27.75, 28.11),
    "seasons": ("eue", 88.9, 94.3),
    "zones": ("eue", 551.0, 556.3),
    "zones-sample": ("eue", 17168, 17352),
    "groups": ("lolp", 0.0013991, 0.0014045),
    "firm-need": ("firm_need", 14.34, 14.56),
    "credit": ("credit", -110.3, -96.7),
    "credit-guaranteed": ("credit", 9.328, 9.344),
    "credit-storage": ("credit", 1.41, 1.70),
}


@pytest.mark.parametrize("name", FINISHED_BY_0A5696A)
def test_a_stopped_run_of_each_method_opens_and_resumes(name, tmp_path):
    """These too are never rewritten. The ranges are those at which the release that wrote them ends."""
    copy = shutil.copytree(ROOT / "tests" / "stored" / "2" / "0a5696a" / name, tmp_path / "run")
    stored, (key, low, high) = distrel.load(copy), FINISHED_BY_0A5696A[name]
    assert stored.to_dict() == json.loads((copy / "result.json").read_text()) and str(stored)
    assert stored.status == "stopped" and all(table.num_columns for table in stored.tables.values())
    result = distrel.resume(copy, workers=0)
    assert result.status == "converged" and result[key].likely[0] <= high and low <= result[key].likely[1]
    assert stored[key].lower <= result[key].lower <= result[key].upper <= stored[key].upper
    assert stored.tables.keys() <= result.tables.keys()


def test_a_stopped_run_of_representative_periods_resumes(tmp_path):
    copy = shutil.copytree(ROOT / "tests" / "stored" / "3" / "later" / "repeats", tmp_path / "run")
    assert distrel.load(copy).to_dict() == json.loads((copy / "result.json").read_text())
    assert distrel.resume(copy, workers=0)["eue"].value == pytest.approx(570, rel=0.04)


def test_what_a_format_1_sweep_stored_still_opens():
    result = distrel.load(ROOT / "tests" / "stored" / "1" / "sweep")
    assert result.table["load_scale"].to_pylist() == [0.9, 1]
    assert result.table["lolp"][1].as_py() == close(0.00952156545546)


def test_a_format_1_checkpoint_of_a_misread_study_is_not_trusted(tmp_path):
    nodes = [{"id": "a", "supply": 10}, {"id": "b", "injection": -5, "capacity": 3, "outage_rate": 0.2}]
    solve({"network": {"nodes": nodes, "lines": [{"from": "a", "to": "b", "capacity": 10}]}}, out=tmp_path)
    header, _ = checkpoint.decode((tmp_path / "checkpoint.bin").read_bytes(), -1)
    header |= {"format_version": 1, "search_version": -1, "bounds": {"lolp": [0, 0], "eud": [0, 0]}}
    (tmp_path / "checkpoint.bin").write_bytes(checkpoint.encode(header, {}))
    seen = []
    assert distrel.resume(tmp_path, workers=0, progress=seen.append).eud.value == close(2.6)
    assert all(step.metrics["eud"].upper >= 2.6 for step in seen)
