"""What the machine around a run may do to it: quotas and other versions of Ray."""

import os

import pytest
from benchmarks.systems import config
from distrel_workers.cores import cores
from networks import close, solve


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "350000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/pod/box", {"pod/cpu.max": "400000 100000", "pod/box/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota(tmp_path, monkeypatch, own, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores(tmp_path, tmp_path / "own") == expected


def test_an_unknown_ray_is_not_started(monkeypatch):
    monkeypatch.setattr("distrel_workers.session._LOCAL_VERSIONS", ((1, 0), (1, 1)))
    said = []
    result = solve(config("rbts"), workers=2, address="local", say=said.append)
    assert any("cannot assure" in remark for remark in said)
    assert result.lolp.value == close(0.00952156545546) and result.work.ray_tasks == 0


def test_workers_do_not_override_rays_address_in_silence(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    said = []
    solve(config("rbts"), workers=1, say=said.append)
    assert any("RAY_ADDRESS is not used" in remark for remark in said)
