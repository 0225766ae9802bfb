"""The groups that reach past the public API, and so would break unnoticed. Their times are not judged."""

from argparse import Namespace

from benchmarks import papers


def test_the_successor_rules_give_jarvis_and_shiers_count_of_states():
    line = next(papers.successor_rules(Namespace(runs=1)))
    assert "9,332 states" in line


def test_one_decomposition_takes_fewer_solves_than_a_run_for_each_of_many_levels():
    lines = papers.flow_distribution(Namespace(runs=1))
    next(lines)
    whole, by_level = (int(word.replace(",", "")) for word in next(lines).split(":")[1].split() if word[0].isdigit())
    assert whole < by_level
