"""Compiling ahead of time."""

import pytest

from distrel.formats.study.file import parse_study
from distrel.problems.validate import validate
from distrel.runs import warm


@pytest.mark.parametrize("document", warm._studies())
def test_each_study_is_one_that_runs(document, tmp_path):
    study = parse_study(document, tmp_path)
    validate(study, study.run)
    assert study.network.links


def test_a_study_is_warmed_in_a_process_of_its_own(monkeypatch):
    said = []
    monkeypatch.setattr(warm, "_studies", lambda: [None])
    monkeypatch.setattr(warm, "_warm_in_a_process", lambda _, real=warm._warm_in_a_process: real(-1))
    warm.warm(None, said.append)
    assert "kernels are compiled" in said[-1]
