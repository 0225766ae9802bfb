import pytest


@pytest.fixture(autouse=True)
def no_ambient_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


_LONGEST = ("groups", "cluster", "brute_force", "ray", "zones", "known_answers", "coverage", "runs", "docs", "install")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the processes which share them finish together."""
    rank = {f"test_{name}": place for place, name in enumerate(_LONGEST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))
