"""Kernels under numba's settings, on other versions of it, and with a cache that cannot be used."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from distrel.flow.jit import compiled, kernel

@compiled
def item(values, index):
    return values[index]

@kernel
def twice(values, index):
    return 2 * item(values, index)

@kernel
def thrice(values, index):
    return 3 * item(values, index)
"""
CALL = """
import numpy as np, tiny
from distrel.flow.jit import compilations, compiler
compilations.warn = print
values = np.arange(30)[:22]
print(compiler.name, tiny.twice(values, 21), tiny.thrice(values, 1))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
"""
ANOTHER_USERS = """
import sys
def refuse(event, arguments):
    if event == "open" and "/cache/" in str(arguments[0]) and "{0}" in str(arguments[0]):
        raise PermissionError(13, "Permission denied")
sys.addaudithook(refuse)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "tiny.py").write_text(KERNELS)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def lines(script, **variables):
        environment = plain | {"DISTREL_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=120).splitlines()

    return lines


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_empty_cache_file_is_compiled_again(run, tmp_path, pattern):
    assert run(CALL) == ["adjusted 42 3"]
    for damaged in (tmp_path / "cache").rglob(pattern):
        damaged.write_bytes(b"")
    assert run(CALL) == ["adjusted 42 3"]
    assert all(file.stat().st_size for file in (tmp_path / "cache").rglob(pattern))


def test_bounds_are_checked_though_the_cache_has_an_unchecked_kernel(run):
    beyond = CALL + "try:\n    print(tiny.twice(values, 22))\nexcept IndexError:\n    print('out of bounds')"
    assert run(beyond)[1] == "44"
    assert run(beyond, NUMBA_BOUNDSCHECK="1")[1] == "out of bounds"


@pytest.mark.parametrize(
    "other_numba",
    [
        "import numba; numba.__version__ = '0.99.0'",
        "import sys, numba; sys.modules['distrel.flow.numba_tuples'] = None",
    ],
    ids=["untested version", "internals do not load"],
)
def test_plain_numba_takes_over(run, other_numba):
    assert run(other_numba + CALL) == ["plain 42 3"]


def test_plain_numba_solves_a_study(run):
    script = """
import numba; numba.__version__ = "0.99.0"
import distrel
nodes = [{"id": "a", "units": [{"capacity": 3, "outage_rate": 0.1}]}, {"id": "b", "demand": 2}]
lines = [{"from": "a", "to": "b", "capacity": 5, "outage_rate": 0.2}]
print(distrel.solve({"network": {"nodes": nodes, "lines": lines}}, method="states", workers=0).lolp.value)
"""
    assert float(run(script)[0]) == pytest.approx(0.28)


@pytest.mark.parametrize("room", [0, 1000], ids=["full", "fills up"])
def test_a_full_disk(run, room):
    warning, answer = run(FULL_DISK.format(room) + CALL)
    assert "Going on without it" in warning and answer == "adjusted 42 3"


@pytest.mark.parametrize("ending", [".lock", ".nbi"])
def test_another_users_cache(run, ending):
    run(CALL)
    warning, answer = run(ANOTHER_USERS.format(ending) + CALL)
    assert "Permission denied. Going on without it" in warning and answer == "adjusted 42 3"
