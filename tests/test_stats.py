"""Each statistic against a case worked by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import friedmanchisquare

from gpude import stats
from gpude.studies.reproductions.cec2005 import median_p

NAN, INF = math.nan, math.inf


@pytest.mark.parametrize(
    ("success", "expected"),
    [
        ([0] * 10, (0, 0, 1 - 0.025**0.1)),
        ([1] * 10, (1, 0.025**0.1, 1)),
        ([True], (1, 0.025, 1)),
        ([1, 0], (0.5, 1 - 0.975**0.5, 0.975**0.5)),
    ],
)
def test_success_ratio(success, expected):
    assert stats.success_ratio(success) == approx(expected)


@pytest.mark.parametrize(
    ("evaluations", "success", "performance", "running_time"),
    [
        ([100, 300, 1000, 1000], [1, 1, 0, 0], 400, 1200),
        ([1000, 1000], [0, 0], INF, INF),
        ([100, 100, 400], [1, 1, 1], 200, 200),
        ([70], [1], 70, 70),
    ],
)
def test_the_cost_of_a_success(evaluations, success, performance, running_time):
    assert stats.success_performance(evaluations, success) == performance
    assert stats.expected_running_time(evaluations, success) == running_time


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.arange(25, 0, -1), (1, 7, 13, 19, 25, 13, math.sqrt(25 * 26 / 12))),
        ([4], (4, 4, 4, 4, 4, 4, NAN)),
        ([2, 2, 2], (2, 2, 2, 2, 2, 2, 0)),
        ([0, 4], (0, 1, 2, 3, 4, 2, math.sqrt(8))),
        ([NAN, INF, 1, 2, 3], (1, 2, 3, INF, NAN, NAN, NAN)),
    ],
)
def test_order_statistics(values, expected):
    assert stats.order_statistics(values) == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([1, 2, 3], [4, 5, 6], (1, 2 / 20)),
        ([NAN], [INF], (0, 1)),
        ([5, 5], [5, 5, 5], (0.5, 1)),
        # U = 3.5 against a mean of 2, with a variance of (5 - 6/12) / 3 and a half for continuity.
        ([1, 2], [2, 3], (3.5 / 4, math.erfc(1 / math.sqrt(1.5) / math.sqrt(2)))),
    ],
)
def test_rank_sum(a, b, expected):
    assert stats.rank_sum(a, b) == approx(expected)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([0] * 6 + [1, 2], [1] * 8, (6, 1, 1, 2 * 8 / 128)),
        ([1, NAN], [1, NAN], (0, 2, 0, 1)),
        ([NAN], [INF], (0, 0, 1, 1)),
    ],
)
def test_sign_test(a, b, expected):
    assert stats.sign_test(a, b) == approx(expected)


def test_holm():
    assert stats.holm([0.04, 0.01, 0.03, 0.9]) == approx([0.09, 0.04, 0.09, 0.9])
    assert stats.holm([0.6, 0.6]) == approx([1, 1])
    assert stats.holm([0.2]) == approx([0.2])


def test_friedman():
    ranks, p = stats.friedman([[1, 2, 3]] * 4)  # The statistic is 8, with 2 degrees of freedom.
    assert (*ranks, p) == approx((1, 2, 3, math.exp(-4)))
    ranks, p = stats.friedman([[7, 7]])
    assert (*ranks, p) == (1.5, 1.5, 1)
    tied = np.array([[1, 1, 2], [3, 2, 1], [0, 5, 5], [1, 2, 3]])
    assert stats.friedman(tied).p == approx(friedmanchisquare(*tied.T).pvalue)


def test_success_floor():
    assert stats.success_floor(0.5, 1, 3) == approx(7 / 8)
    assert stats.success_floor(1e-20, 10, 10) == approx(1e-18, rel=1e-12, abs=0)
    assert (
        stats.success_floor(1, 0, 9),
        stats.success_floor(1, 1, 1),
        stats.success_floor(0, 5, 5),
    ) == (0, 1, 0)


def test_a_papers_median_is_judged_with_both_samples_small():
    # All 25 of ours above theirs: their lowest 13 are the lowest of all 50.
    assert median_p(np.arange(10.0, 35), 1.0) == approx(2 * math.comb(25, 13) / math.comb(50, 13))
    assert median_p(np.full(25, 500.4), 500) == median_p(np.full(25, 1e-9), 0) == 1
    assert median_p(np.full(25, 500.6), 500) < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.success_ratio([]), "success has shape"),
        (lambda: stats.success_ratio([0.5]), "True or False"),
        (lambda: stats.success_ratio([1], 95), "confidence=95"),
        (lambda: stats.sign_test([1, 2], [1]), "give 2 numbers"),
        (lambda: stats.expected_running_time([1, NAN], [1, 0]), "runs.nfev"),
        (lambda: stats.holm([2]), "from 0 to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("size", [6, 12, 30, 80])
@pytest.mark.parametrize("digits", [0, 9])
def test_the_signed_rank_test_is_scipys(size, digits):
    from scipy.stats import wilcoxon

    a, b = (3 * np.random.default_rng(size).normal([[0], [0.4]], 1, (2, size))).round(digits)
    found, expected = stats.signed_rank(a, b), wilcoxon(a, b)
    assert (min(found[:2]), found.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert stats.signed_rank(b, a) == pytest.approx((found.r_minus, found.r_plus, found.p))


def test_in_the_signed_rank_test_nan_is_the_worst_by_the_most():
    assert stats.signed_rank([1, 5, np.nan, np.inf], [np.nan, 4, np.nan, np.inf])[:2] == (2, 1)
    assert stats.signed_rank([1, 2], [1, 2]) == (0, 0, 1)
