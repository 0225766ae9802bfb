"""A little of each method's kernels. CI runs this again under NUMBA_DISABLE_JIT and under NUMBA_BOUNDSCHECK."""

import pytest
from histories import exact_answers, tiny_study
from networks import close, holds, solve, solved_case


@pytest.mark.parametrize("method", ["intervals", "states"])
@pytest.mark.parametrize("kind", ["mixed", "power"])
def test_exact_methods(method, kind):
    for seed in range(3):
        study, truth = solved_case(seed, kind)
        result = solve(study, method=method)
        assert result.lolp.value == close(truth.lolp) and result.eud.value == close(truth.eud)


def test_groups():
    study, truth = solved_case(1, "power")
    result = solve(study, method="groups", rtol=0.05)
    assert holds(result.lolp, truth.lolp) and holds(result.eud, truth.eud)


def test_a_sample():
    study, truth = solved_case(1, "power")
    assert solve(study, method="sample", rtol=0.1).eud.value == pytest.approx(truth.eud, rel=0.2)


def test_storage():
    study = tiny_study(13)
    assert solve(study, rtol=0.1)["eue"].value == pytest.approx(exact_answers(study)["eue"], rel=0.2)
