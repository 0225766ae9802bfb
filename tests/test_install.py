"""The wheel and a git URL, installed away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest
from networks import CONFIGS, ROOT, meets
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from distrel.model.metric import read_metrics

PIP = sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"


def run(*words, **more):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, timeout=400, **more)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, so that building leaves nothing in the checkout."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("distrel", "workers"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(target, folder):
    """Into a new environment that borrows this one's other packages, but not its link to the checkout."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(
        *PIP,
        "--python",
        folder / "bin" / "python",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    assert str(packages) in run(folder / "bin" / "python", "-c", "import distrel; print(distrel.__file__)", cwd=folder)
    return folder / "bin" / "distrel"


def test_the_wheel_runs_the_main_job_on_ray(source, tmp_path):
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"distrel", "distrel_workers"}
    assert "distrel/py.typed" in names and any(name.endswith("licenses/LICENSE") for name in names)
    command, home = install(wheel, tmp_path / "venv"), tmp_path / "project"
    home.mkdir()
    (home / "workers.py").write_text("raise SystemExit('the user\\'s own module was imported')")
    installed = sorted((tmp_path / "venv" / "lib").rglob("*"))
    run("chmod", "-R", "a-w", tmp_path / "venv")
    try:
        more = {"cwd": home, "env": {**os.environ, "PYTHONPATH": str(home), "PYTHONDONTWRITEBYTECODE": "1"}}
        result = json.loads(
            run(command, "run", CONFIGS / "rts79.yaml", "--address", "local", "--out", "run", "--json", **more)
        )
        assert "report.html" in run(command, "report", "run", **more)
    finally:
        run("chmod", "-R", "u+w", tmp_path / "venv")
    assert sorted((tmp_path / "venv" / "lib").rglob("*")) == installed  # root could have written all the same
    assert result["work"]["ray_tasks"] > 0
    assert meets(read_metrics(result["metrics"]), "rts79")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url(source, tmp_path):
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", source
    run(*git, "init")
    run(*git, "add", "distrel", "workers", "pyproject.toml", "README.md", "LICENSE")
    run(*git, "commit", "-m", "A copy")
    command = install(f"git+{source.as_uri()}", tmp_path / "venv")
    assert "24 nodes" in run(command, "check", CONFIGS / "rts79.yaml", cwd=tmp_path)


def test_the_constraints_pin_every_requirement_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    pinned = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    unpinned = ("benchmark", "brc", "assetra")
    wanted = project["dependencies"] + [text for name in extras if name not in unpinned for text in extras[name]]
    for requirement in map(Requirement, wanted):
        if requirement.name not in ("distrel", "setuptools"):
            assert pinned[canonicalize_name(requirement.name)] in requirement.specifier, requirement
