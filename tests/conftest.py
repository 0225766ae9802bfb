import logging
import pickle

import pytest
from distrel_workers import Call
from distrel_workers.parcels import Packer, run_calls


@pytest.fixture(autouse=True)
def no_ambient_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture
def brief_attribution(monkeypatch):
    """For tests of the metrics and the places alone: sharing out their losses would take many times as long."""
    for name, value in {"_TO_BE_EXACT": 0.01, "_SMALL_STUDY": 0.01, "_PATIENCE": 0.05, "_LONGER": 0.1}.items():
        monkeypatch.setattr(f"distrel.methods.components.attribution.{name}", value)


@pytest.fixture
def as_on_a_cluster(monkeypatch):
    """Each task runs on its own copy of what it shares, made from bytes, and its result comes back as bytes."""
    packer = Packer()
    monkeypatch.setattr(Call, "run", lambda call: pickle.loads(pickle.dumps(run_calls(packer.pack([call]))[0])))


@pytest.fixture
def pypsa():
    pypsa = pytest.importorskip("pypsa")
    logging.disable(logging.CRITICAL)
    with pypsa.option_context("general.allow_network_requests", False):
        yield pypsa
    logging.disable(logging.NOTSET)


_LONGEST = (
    "groups",
    "cluster",
    "brute_force",
    "ray",
    "zones",
    "known_answers",
    "stopped",
    "dc",
    "coverage",
    "runs",
    "docs",
    "install",
)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the processes which share them finish together."""
    rank = {f"test_{name}": place for place, name in enumerate(_LONGEST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))
