import logging

import pytest


@pytest.fixture(autouse=True)
def no_ambient_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture
def brief_attribution(monkeypatch):
    """For tests of the metrics and the places alone: sharing out their losses would take many times as long."""
    for name, value in {"_TO_BE_EXACT": 0.01, "_SMALL_STUDY": 0.01, "_PATIENCE": 0.05, "_LONGER": 0.1}.items():
        monkeypatch.setattr(f"distrel.methods.components.attribution.{name}", value)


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
