"""What is printed of a figure that is barely known, or is near the end of what is possible."""

import math

import pytest

from distrel import Metric
from distrel.model.phrases import brief, percent_of, phrase
from distrel.model.ranking import ranks


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (Metric(4e5, 0, 9e5, (10, 8e5)), ("10.0 to 800000 MW", "95% confidence, guaranteed 0 to 900000")),
        (Metric(3, 1, 900, (1, 500)), ("1.00 to 500 MW", "95% confidence, guaranteed 1.00 to 900")),
        (Metric.between(2, math.inf), ("at least 2.00 MW", "guaranteed")),
        (Metric.between(2, math.inf).negated(), ("at most -2.00 MW", "guaranteed")),
    ],
)
def test_a_range_stands_for_an_estimate_that_is_not_known(metric, words):
    assert not metric.is_known and phrase(metric, "MW") == words and "±" not in brief(metric)


def test_a_probability_is_never_printed_above_1():
    metric = Metric(0.994, 0.9, 1, (0.986, 1))
    assert phrase(metric, "", most=1)[1].startswith("0.985 to 1.000") and brief(metric).startswith("0.985 to 1.000")


def test_a_share_of_what_is_not_known_is_a_range():
    assert percent_of(Metric.between(1, 1), Metric.between(4, 4)) == "25%"
    assert percent_of(Metric.between(1, 5), Metric.between(4, 10)) == "10% to 100%"


def test_ranks_allow_for_the_errors():
    ranges = [(9, 10), (4, 6), (5, 7), (0.5, 1.5)]
    assert [str(rank) for rank in ranks(ranges)] == ["1", "2 to 3", "2 to 3", "4"]
    assert str(ranks(ranges, is_complete=False)[-1]) == "4 or below"
