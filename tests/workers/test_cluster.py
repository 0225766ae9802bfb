"""A real cluster of several nodes on loopback, with token authentication, in which things get killed."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from benchmarks.systems import config
from commands import distrel_command, finish, living, result_of, start, wait_until
from networks import ROOT, meets, solve

from distrel.flow.kernel_cache import cache
from distrel.model.metric import read_metrics

RTOL = 2e-10


class Host:
    def __init__(self, home):
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        self.environment = {
            "HOME": str(home),
            "RAY_TMPDIR": str(home),
            "DISTREL_CACHE_DIR": str(cache.root),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": "a-token-for-this-test",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
            "RAY_worker_niceness": "0",  # or the other tests would starve its workers
        }
        arguments, pipes = (
            [sys.executable, ROOT / "tests" / "cluster_host.py"],
            {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE},
        )
        self.process = subprocess.Popen(arguments, text=True, env={**os.environ, **self.environment}, cwd=home, **pipes)
        self.address, self.raylets = self._answer(), []

    def _answer(self):
        return next(json.loads(line.partition("answer=")[2]) for line in self.process.stdout if "answer=" in line)

    def order(self, *words):
        print(json.dumps(words), file=self.process.stdin, flush=True)
        self.raylets = self._answer()

    def resize(self, nodes):
        while len(self.raylets) != nodes:
            self.order(*(("add", {}) if len(self.raylets) < nodes else ("kill", 0)))

    def busy_workers(self):
        try:
            return [
                p
                for pid in self.raylets
                for p in psutil.Process(pid).children()
                if "run_batch" in " ".join(p.cmdline())
            ]
        except psutil.Error:
            return []

    def close(self):
        family = psutil.Process(self.process.pid).children(recursive=True)
        self.process.communicate(timeout=60)
        for process in living(family):
            process.kill()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "study.json").write_text(json.dumps(config("rts79", run={"rtol": RTOL, "checkpoint_seconds": 0.2})))
    return solve(folder / "study.json", rtol=RTOL, out=folder / "run")


@pytest.fixture(scope="module")
def host(undisturbed):
    with tempfile.TemporaryDirectory(dir="/tmp") as home:  # short, for Ray's socket paths
        host = Host(Path(home))
        yield host
        host.close()


def run_until_midway(host, undisturbed, folder):
    study = undisturbed.folder.parent / "study.json"
    process = start("run", study, "--address", host.address, "--out", folder, "--json", env=host.environment)
    midway = folder / "intervals" / f"part-{undisturbed.log['files'] // 2:06d}.parquet"
    wait_until(lambda: midway.exists() or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    return process


def check(done, undisturbed, folder):
    result = result_of(done)
    assert result["metrics"] == undisturbed.to_dict()["metrics"] and result["work"]["ray_tasks"] > 5
    assert pq.read_table(folder / "intervals").equals(pq.read_table(undisturbed.folder / "intervals"))


def test_a_killed_driver_and_then_a_killed_worker(host, undisturbed, tmp_path):
    host.resize(2)
    process = run_until_midway(host, undisturbed, tmp_path)
    process.kill()
    finish(process)
    assert not (tmp_path / "result.json").exists()
    parts = len([*(tmp_path / "intervals").iterdir()])
    process = start("resume", tmp_path, "--json", env={**host.environment, "RAY_ADDRESS": host.address})
    wait_until(lambda: len([*(tmp_path / "intervals").iterdir()]) > parts)
    wait_until(host.busy_workers, 10)[0].kill()
    check(finish(process), undisturbed, tmp_path)


def test_killed_nodes_and_one_that_joins_later(host, undisturbed, tmp_path):
    host.resize(2)
    process = run_until_midway(host, undisturbed, tmp_path)
    host.resize(0)
    assert process.poll() is None
    host.resize(1)
    check(done := finish(process), undisturbed, tmp_path)
    assert "has joined, with 1 CPU" in done.stderr and any("has joined" in note for note in result_of(done)["notes"])


def test_a_node_that_falls_silent(host, undisturbed, tmp_path):
    """Its workers are frozen while Ray takes it to be alive, so the run ends only if the other does its tasks."""
    host.resize(2)
    process = run_until_midway(host, undisturbed, tmp_path)
    frozen = psutil.Process(host.raylets[0]).children()
    for member in frozen:
        member.suspend()
    try:
        done = finish(process)
    finally:
        for member in frozen:
            member.resume()
    check(done, undisturbed, tmp_path)


def test_a_cold_node_says_so_and_its_compiling_is_not_counted(host, tmp_path):
    host.resize(0)
    host.order("add", {"DISTREL_CACHE_DIR": str(tmp_path / "cold")})
    words = "run", ROOT / "configs" / "rbts.yaml", "--address", host.address, "--time-limit", 8, "--json"
    done = distrel_command(*words, "--out", tmp_path / "run", env=host.environment)
    host.resize(0)
    assert result_of(done)["status"] == "exact" and "hosts are compiling" in done.stderr


def test_a_sweep(host, tmp_path):
    host.resize(2)
    (tmp_path / "sweep.json").write_text(
        json.dumps({"study": str(ROOT / "configs" / "rbts.yaml"), "grid": {"load_scale": [0.8, 0.9, 1]}})
    )
    result_of(
        distrel_command(
            "sweep",
            "sweep.json",
            "--address",
            host.address,
            "--out",
            "out",
            "--json",
            env=host.environment,
            cwd=tmp_path,
        )
    )
    alone = [solve(config("rbts", load_scale=scale)).eud.value for scale in (0.8, 0.9, 1)]
    assert pq.read_table(tmp_path / "out" / "results.parquet")["eud"].to_pylist() == alone


def refusal(host, tmp_path, address=None, **environment):
    words = "run", ROOT / "configs" / "rbts.yaml", "--address", address or host.address, "--out", tmp_path / "run"
    done = finish(start(*words, env={**host.environment, **environment}, cwd=tmp_path), timeout=90)
    assert done.returncode == 1, done.stderr
    return done.stderr


def test_a_wrong_token(host, tmp_path):
    assert "cannot join" in (message := refusal(host, tmp_path, RAY_AUTH_TOKEN="wrong")) and "token" in message.lower()


def test_an_address_where_nothing_listens(host, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "cannot reach a Ray cluster" in refusal(host, tmp_path, f"127.0.0.1:{unused.getsockname()[1]}")


def test_an_address_that_is_not_ray(host, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "Ray cluster" in refusal(host, tmp_path, f"127.0.0.1:{silent.getsockname()[1]}")


def test_a_node_with_another_version(host, tmp_path):
    shutil.copytree(ROOT / "distrel", tmp_path / "old" / "distrel")
    version = tmp_path / "old" / "distrel" / "model" / "version.py"
    version.write_text(version.read_text() + '\nVERSION = "0.0.1"\n')
    host.resize(0)
    host.order("add", {"PYTHONPATH": str(tmp_path / "old")})
    assert "has distrel 0.0.1" in refusal(host, tmp_path)
    host.resize(0)


def test_a_cluster_without_cpus_says_so(host, tmp_path):
    host.resize(0)
    words = (
        "run",
        ROOT / "configs" / "rbts.yaml",
        "--address",
        host.address,
        "--time-limit",
        3,
        "--out",
        tmp_path / "run",
    )
    done = distrel_command(*words, env=host.environment)
    assert done.returncode == 3 and "no CPUs" in done.stderr


def test_a_dead_head(undisturbed, tmp_path):
    """One driver gets SIGTERM, one has a time limit, one is left to notice, and one is a Python program."""
    study, script = ROOT / "configs" / "rts96.yaml", "import sys, distrel\n"
    script += "try: distrel.solve(sys.argv[1], rtol=0, address=sys.argv[2], out=sys.argv[3])\n"
    script += "except distrel.DistrelError as error: print(error)"
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        host = Host(Path(home))
        try:
            host.resize(1)
            words = "run", study, "--rtol", 0, "--address", host.address, "--json", "--out"
            drivers = {
                name: start(*words, tmp_path / name, "--time-limit", limit, env=host.environment)
                for name, limit in (("signalled", 0), ("limited", 30), ("alone", 0))
            }
            program = subprocess.Popen(
                [sys.executable, "-c", script, study, host.address, tmp_path / "program"],
                env={**os.environ, **host.environment},
                stdout=subprocess.PIPE,
                text=True,
            )
            wait_until(lambda: len(list(tmp_path.glob("*/study.json"))) == 4 and any(tmp_path.glob("*/intervals")))
            family = psutil.Process(host.process.pid).children(recursive=True)
            next(member for member in family if member.name() == "gcs_server").kill()
            drivers["signalled"].terminate()
            results = {name: result_of(finish(driver, 90), 3) for name, driver in drivers.items()}
            assert "head has not answered" in program.communicate(timeout=90)[0] and program.returncode == 0
        finally:
            host.close()
    assert (results["signalled"]["stop_reason"], results["alone"]["stop_reason"]) == ("interrupted", "cluster_lost")
    for name, result in results.items():
        assert meets(read_metrics(result["metrics"]), "rts96")
        assert result_of(distrel_command("resume", tmp_path / name, "--rtol", 0.5, "--workers", 0, "--json"))
