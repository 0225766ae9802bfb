"""The confidence intervals are honest, stopping rule included."""

import pytest
from benchmarks.systems import KNOWN, config, grid
from benchmarks.traps import TRAPS, ring
from networks import holds, interrupt_after, solve

import distrel
from distrel.methods import auto, plan

SEEDS = 200


def middle(known):
    return {name: sum(ends) / 2 for name, ends in KNOWN[known].items()}


@pytest.fixture
def without_groups(monkeypatch):
    """Their guarantee would settle many of these studies, and leave the sampler untested."""
    monkeypatch.setattr(plan, "STAGES", [stage for stage in auto.STAGES if stage.name != "groups"])


CASES = {
    "common": (grid(3), middle("grid3"), {"rtol": 0.03}),
    "rare remainder": (config("rts79"), middle("rts79"), {"rtol": 0.01}),
    "rare": (config("rts79", load_scale=0.6), middle("rts79-60"), {"rtol": 0.05}),
    "rare pairs": (*ring(12, 1e-4), {"rtol": 0.05}),
}


@pytest.mark.parametrize("case", CASES)
def test_coverage(case, without_groups):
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


def covers(result, truth):
    return all(
        result[name].likely[0] <= value * (1 + 1e-9) <= result[name].likely[1] * (1 + 2e-9)
        for name, value in truth.items()
    )


@pytest.mark.parametrize("name", [name for name in TRAPS if "ring" not in name])
def test_traps(name, without_groups):
    """The benchmark does this over 200 seeds."""
    study, truth = TRAPS[name]()
    study = distrel.load_study(study)
    method = "auto" if study.network.stores else "sample"
    results = [solve(study, method=method, rtol=0.05, seed=seed) for seed in range(4)]
    assert all(result.status == "converged" for result in results)
    assert sum(covers(result, truth) for result in results) >= 3
    assert all(
        result[name].value == pytest.approx(value, rel=0.1) for result in results for name, value in truth.items()
    )


@pytest.mark.parametrize("name", [name for name in TRAPS if "500," not in name])
def test_auto_converges_on_traps(name):
    study, truth = TRAPS[name]()
    result = solve(study, rtol=0.02)
    assert result.status != "stopped" and all(holds(result[name], value) for name, value in truth.items())
    assert all(result[name].value == pytest.approx(value, rel=0.04) for name, value in truth.items())


def test_cuts_without_a_tilt_keep_the_interval_open(without_groups, monkeypatch):
    """With room for a third of the cuts, the estimate is a third of the truth, and must not look precise."""
    monkeypatch.setattr("distrel.sources.reduced.aiming._MOST_CUTS", 100)
    monkeypatch.setattr("distrel.sources.tilts._MORE", 0)
    study, truth = TRAPS["300 cuts of 4 in 8"]()
    seen = []

    def progress(step):
        seen.append(step)
        stop(step)

    stop = interrupt_after(25)
    assert solve(study, method="sample", rtol=0.01, progress=progress).status == "stopped"
    assert all(step.metrics["lolp"].likely[1] >= truth["lolp"] for step in seen)


def test_cuts_of_a_few_outages_are_counted_exactly():
    study, truth = ring(12, 1e-4)
    result = solve(study, method="sample", rtol=0.05)
    assert result.work.samples <= 1000 and result.eud.value == pytest.approx(truth["eud"], rel=2e-3)


def test_no_hits_give_a_wide_interval(without_groups):
    seen = []
    solve(ring(6, 1e-9).study, method="sample", rtol=0.05, progress=seen.append)
    first = next(step for step in seen if step.work.samples)
    truth = 15e-18
    assert first.metrics["lolp"].half_width > truth and holds(first.metrics["lolp"], truth)
    assert seen[-1].metrics["lolp"].value == pytest.approx(truth, rel=0.15, abs=0)


def test_one_seed_gives_one_result():
    first, same, other = (solve(grid(4), method="sample", rtol=0.02, seed=seed).metrics for seed in (7, 7, 8))
    assert first == same != other


def test_a_sample_that_follows_the_intervals_has_no_bias(monkeypatch):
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
