"""The confidence intervals are honest, stopping rule included."""

import pytest
from benchmarks.systems import KNOWN, config, grid
from networks import holds, solve

import distrel

SEEDS = 200


def middle(known):
    return {name: sum(ends) / 2 for name, ends in KNOWN[known].items()}


def ring(size, rate):
    """Fed at one node; no single outage matters, so all that is lost is a rare remainder."""
    nodes = [{"id": 0, "supply": size}, *({"id": i, "demand": 1} for i in range(1, size))]
    return {
        "network": {
            "nodes": nodes,
            "lines": [{"from": i, "to": (i + 1) % size, "capacity": size, "outage_rate": rate} for i in range(size)],
        }
    }


def ring_truth(size, rate):
    up = 1 - rate
    return {
        "lolp": 1 - up**size - size * rate * up ** (size - 1),
        "eud": sum((1 - up**i) * (1 - up ** (size - i)) for i in range(1, size)),
    }


CASES = {
    "common": (grid(3), middle("grid3"), {"rtol": 0.03}),
    "rare remainder": (config("rts79"), middle("rts79"), {"rtol": 0.01}),
    "rare": (config("rts79", load_scale=0.6), middle("rts79-60"), {"rtol": 0.05}),
    "rare pairs": (ring(12, 1e-4), ring_truth(12, 1e-4), {"rtol": 0.05}),
}


@pytest.mark.parametrize("case", CASES)
def test_coverage(case):
    study, truths, options = CASES[case]
    study, covered = distrel.load_study(study), dict.fromkeys(truths, 0)
    for seed in range(SEEDS):
        result = solve(study, method="sample", seed=seed, **options)
        assert result.status == "converged"
        for name, truth in truths.items():
            low, high = result[name].likely
            assert low < high and result[name].lower <= truth * (1 + 1e-5) and truth <= result[name].upper
            covered[name] += low <= truth <= high
    assert min(covered.values()) >= 0.935 * SEEDS, covered  # 95%, less one standard error of this count


def test_no_hits_give_a_wide_interval():
    seen = []
    solve(ring(6, 1e-9), method="sample", rtol=0.05, progress=seen.append)
    first = next(step for step in seen if step.work.samples)
    truth = 15e-18
    assert first.metrics["lolp"].half_width > truth and holds(first.metrics["lolp"], truth)
    assert seen[-1].metrics["lolp"].value == pytest.approx(truth, rel=0.15, abs=0)


def test_one_seed_gives_one_result():
    first, same, other = (solve(grid(4), method="sample", rtol=0.02, seed=seed).metrics for seed in (7, 7, 8))
    assert first == same != other


def test_decided_intervals_and_samples_add_up(monkeypatch):
    monkeypatch.setattr("distrel.methods.auto._OVERDRAFT", 0)
    truths, study = middle("rts79-60"), distrel.load_study(config("rts79", load_scale=0.6))
    results = [solve(study, rtol=0.02, seed=seed) for seed in range(20)]
    assert all(result.work.intervals and result.work.samples for result in results)
    for name, truth in truths.items():
        assert sum(result[name].value for result in results) / 20 == pytest.approx(truth, rel=0.006)


def test_a_cut_around_two_buses_is_never_missed():
    """At 70% load, each pair of buses 207-208 and 307-308 of RTS-96 is 2% of the risk."""
    study = distrel.load_study(config("rts96", load_scale=0.7))
    floors = [solve(study, method="sample", rtol=0.05, seed=seed).lolp.lower for seed in range(12)]
    assert max(floors) < 1.005 * min(floors)
