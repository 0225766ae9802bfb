"""Runs on a real local Ray."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from benchmarks.systems import config
from commands import finish, living, start, wait_until
from networks import CONFIGS, ROOT, meets, solve

# Loaded by every Python process of the run. It records any attempt to reach out, and stops it from happening.
WATCHDOG = """
import os, socket, sys

NAME = socket.gethostname()

def watch(event, args):
    host = args[0] if event == "socket.getaddrinfo" else None
    if event in ("socket.connect", "socket.sendto") and isinstance(args[1], tuple):
        host = args[1][0]
    if host not in (None, "127.0.0.1", "::1", "localhost", NAME):
        with open(os.environ["OUTSIDE"], "a") as file:
            print(event, host, sys.argv[:1], file=file)
        raise OSError("refused by the test")

sys.addaudithook(watch)
open(os.environ["OUTSIDE"] + ".watched", "a").write(".")
"""

PROGRAM = """
import json, os, signal, sys
import distrel
from distrel.model.version import code_version
from distrel_workers import Handshake, start_local
from resumable import RUNS

before = dict(os.environ), signal.getsignal(signal.SIGTERM)
own = distrel.solve(RUNS["intervals"][0], workers=1, address="local", **RUNS["intervals"][1])
assert own.work.ray_tasks > 0
assert "ray" not in sys.modules and before == (dict(os.environ), signal.getsignal(signal.SIGTERM))

pool = start_local(2, Handshake("", ""), {"DISTREL_CACHE_DIR": sys.argv[1]})  # the calling program's own Ray
found = {name: distrel.solve(study, **{"rtol": 0, **options}) for name, (study, options) in RUNS.items()}
assert sys.modules["ray"].is_initialized()
pool.close()
assert before == (dict(os.environ), signal.getsignal(signal.SIGTERM))
assert own.metrics == found["intervals"].metrics
print(json.dumps({name: {**r.to_dict(), "worst": r.rows_of("worst_states")} for name, r in found.items()}))
"""


@pytest.fixture(scope="module")
def alone():
    from resumable import RUNS

    return {name: solve(study, **options) for name, (study, options) in RUNS.items()}


def test_every_method_gives_the_same_digits_on_ray(alone):
    from distrel.flow.kernel_cache import cache

    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "scripts")])}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, cache.root], capture_output=True, text=True, env=environment, timeout=400
    )
    assert done.returncode == 0, done.stderr
    for name, result in json.loads(done.stdout).items():
        assert result["work"]["ray_tasks"] > 0
        assert result["metrics"] == alone[name].to_dict()["metrics"], name
        assert result["worst"] == alone[name].rows_of("worst_states")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_local_ray_contacts_nothing_and_leaves_nothing(tmp_path, number):
    solve(config("rbts"))
    (tmp_path / "sitecustomize.py").write_text(WATCHDOG)
    environment = {"PYTHONPATH": str(tmp_path), "OUTSIDE": str(tmp_path / "outside")}
    if number == signal.SIGTERM:  # settings meant for some other Ray
        environment |= {
            "RAY_AUTH_MODE": "disabled",
            "RAY_AUTH_TOKEN": "known",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
        }
    words = (
        "run",
        CONFIGS / "rts96.yaml",
        "--rtol",
        "0",
        "--workers",
        "2",
        "--address",
        "local",
        "--json",
        "--out",
        tmp_path / "run",
    )
    process = start(*words, env=environment, start_new_session=True)
    wait_until(lambda: (tmp_path / "run" / "intervals" / "part-000008.parquet").exists() or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    family = [driver := psutil.Process(process.pid), *driver.children(recursive=True)]
    listening = {c.laddr.ip for member in living(family) for c in member.net_connections() if c.status == "LISTEN"}
    raylet = next(member.environ() for member in living(family) if member.name() == "raylet")
    assert raylet["RAY_AUTH_MODE"] == "token" and "RAY_AUTH_TOKEN" not in raylet
    niceness = {member.nice() - driver.nice() for member in living(family)}
    os.killpg(process.pid, number)
    done = finish(process)
    assert done.returncode == 3 and json.loads(done.stdout)["work"]["ray_tasks"] > 0, done.stderr
    assert listening and listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert len((tmp_path / "outside.watched").read_text()) > 4 and not (tmp_path / "outside").exists()
    assert len(family) > 4 and not living(family) and niceness == {0}


def test_every_method_gives_the_same_digits_in_threads(alone, monkeypatch):
    from resumable import RUNS

    for name, value in {"cores": lambda: 3, "_ASKED_RUN": 1e9, "_SHORT_ROUND": 0}.items():
        monkeypatch.setattr(f"distrel.runs.dispatcher.{name}", value)
    for name, (study, options) in RUNS.items():
        assert solve(study, **options, workers=3).metrics == alone[name].metrics, name


def descendants():
    return set(living(psutil.Process().children(recursive=True)))


def test_work_goes_on_while_ray_starts_and_ray_takes_over(monkeypatch):
    monkeypatch.setattr("distrel.runs.dispatcher._ASKED_RUN", 0)
    seen, before = [], descendants()

    def note(progress):
        seen.append(progress)
        if progress.work.ray_tasks and not seen[-2].work.ray_tasks:
            signal.raise_signal(signal.SIGINT)

    result = solve(config("rts96"), workers=1, progress=note)
    assert seen[-2].work.intervals > 1000 and result.work.ray_tasks > 0
    assert meets(result, "rts96")
    assert descendants() <= before


def test_a_run_that_ends_first_leaves_nothing_of_ray(monkeypatch):
    monkeypatch.setattr("distrel.runs.dispatcher._ASKED_RUN", 0)
    family, folders, before = [], set(), descendants()

    def note(progress):
        if not family and len(members := descendants() - before) > 1:
            family.extend(members)
            folders.update(filter(None, (member.environ().get("RAY_TMPDIR") for member in living(members))))
            signal.raise_signal(signal.SIGINT)

    assert solve(config("rts96"), workers=1, progress=note).work.ray_tasks == 0
    assert family and not living(family) and folders and not any(map(os.path.exists, folders))


def test_a_killed_run_leaves_nothing_of_ray(tmp_path):
    process = start(
        "run", CONFIGS / "rts96.yaml", "--rtol", "0", "--workers", "1", "--address", "local", "--out", tmp_path
    )
    driver = psutil.Process(process.pid)
    wait_until(lambda: any(member.name() == "raylet" for member in living(driver.children(recursive=True))))
    family = driver.children(recursive=True)
    process.kill()
    process.communicate()
    assert wait_until(lambda: not living(family), 20)
