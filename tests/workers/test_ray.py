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
from networks import CONFIGS, ROOT, solve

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
import ray
assert own.work.ray_tasks > 0
assert not ray.is_initialized() and before == (dict(os.environ), signal.getsignal(signal.SIGTERM))

pool = start_local(2, Handshake("", ""), {"DISTREL_CACHE_DIR": sys.argv[1]})  # the calling program's own Ray
found = {name: distrel.solve(study, **{"rtol": 0, **options}) for name, (study, options) in RUNS.items()}
assert ray.is_initialized()
pool.close()
assert own.metrics == found["intervals"].metrics
print(json.dumps({name: {**r.to_dict(), "worst": r.rows_of("worst_states")} for name, r in found.items()}))
"""


def test_every_method_gives_the_same_digits_on_ray():
    from resumable import RUNS

    from distrel.flow.jit import cache_root

    alone = {name: solve(study, **options) for name, (study, options) in RUNS.items()}
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "scripts")])}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, cache_root()], capture_output=True, text=True, env=environment, timeout=400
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
    os.killpg(process.pid, number)
    done = finish(process)
    assert done.returncode == 3 and json.loads(done.stdout)["work"]["ray_tasks"] > 0, done.stderr
    assert listening and listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert len((tmp_path / "outside.watched").read_text()) > 4 and not (tmp_path / "outside").exists()
    assert len(family) > 4 and not living(family)
