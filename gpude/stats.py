"""Statistics over independent runs. Lower values are better, and NaN ranks last."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.intervals import CONFIDENCE, binomial_interval
from gpude._base.numpy_errors import quiet
from gpude._base.typing import Array

__all__ = [
    "expected_running_time",
    "friedman",
    "holm",
    "order_statistics",
    "rank_sum",
    "sign_test",
    "signed_rank",
    "success_floor",
    "success_performance",
    "success_ratio",
]

# The conventional levels, which are the defaults of every table and figure.
SIGNIFICANCE = 0.05


class SuccessRatio(NamedTuple):
    """The share of runs that succeeded, and the ends of its confidence interval."""

    ratio: float
    low: float
    high: float


class OrderStatistics(NamedTuple):
    """A sample's extremes, quartiles, mean and standard deviation."""

    best: float
    lower_quartile: float
    median: float
    upper_quartile: float
    worst: float
    mean: float
    std: float


class RankSum(NamedTuple):
    """The effect size and the p-value of a Mann-Whitney test."""

    chance_lower: float  # That a value of the first sample is the lower, ties counting half.
    p: float


class SignTest(NamedTuple):
    """The first sample's wins, ties and losses, and the p-value of a sign test."""

    wins: int
    ties: int
    losses: int
    p: float


class SignedRank(NamedTuple):
    """The rank sums for and against the first sample, and the p-value of a signed-rank test."""

    r_plus: float  # Over the pairs in which the first sample is the lower.
    r_minus: float
    p: float


class Friedman(NamedTuple):
    """Each algorithm's mean rank, and the p-value of the hypothesis that all are alike."""

    mean_ranks: Array
    p: float


def __dir__() -> list[str]:
    return __all__


def _sample(name: str, values: ArrayLike, like: Array | None = None, ndim: int = 1) -> Array:
    array = checks.real_array(name, values)
    if array.ndim != ndim or not array.size or (like is not None and array.shape != like.shape):
        wanted = (
            f"{len(like)} numbers, to match" if like is not None else f"a filled {ndim}-D array"
        )
        raise ValueError(f"{name} has shape {array.shape}: give {wanted}.")
    return array


def _successes(values: ArrayLike, like: Array | None = None) -> Array:
    array = _sample("success", values, like)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"success={checks.shown(values)}: give True or False for each run.")
    return array.astype(np.bool_)


def _ordinals(values: Array) -> Array:
    """Integers in the values' order, with all NaNs tied for last."""
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)


def success_ratio(success: ArrayLike, confidence: float = CONFIDENCE) -> SuccessRatio:
    """Gives the share of runs that succeeded, with its Clopper-Pearson interval.

    Parameters
    ----------
    success : array_like of bool
        Whether each run succeeded.
    confidence : float, default 0.95
        The level of the interval.

    Returns
    -------
    ratio, low, high : float
        The share, and the ends of the interval.

    Examples
    --------
    >>> np.round(gpude.stats.success_ratio([True] * 8 + [False] * 2), 3).tolist()
    [0.8, 0.444, 0.975]
    """
    flags = _successes(success)
    return SuccessRatio(
        float(flags.mean()), *binomial_interval(int(flags.sum()), len(flags), confidence)
    )


def success_performance(evaluations: ArrayLike, success: ArrayLike) -> float:
    """Gives CEC 2005's measure of what a success costs.

    Parameters
    ----------
    evaluations : array_like
        What each run spent.
    success : array_like of bool
        Whether each run succeeded.

    Returns
    -------
    float
        The mean evaluations of the successful runs, divided by the success ratio. It is infinite if
        no run succeeded.

    Examples
    --------
    >>> gpude.stats.success_performance([100, 900], [True, False])
    200.0
    """
    counts = _sample("evaluations", evaluations)
    flags = _successes(success, counts)
    return float(counts[flags].mean() / flags.mean()) if flags.any() else math.inf


def expected_running_time(evaluations: ArrayLike, success: ArrayLike) -> float:
    """Gives the evaluations that a success costs if failed runs are restarted.

    Parameters
    ----------
    evaluations : array_like
        What each run spent, failed ones too.
    success : array_like of bool
        Whether each run succeeded.

    Returns
    -------
    float
        The evaluations of all runs, divided by the number of successes. It is infinite if no run
        succeeded.

    Examples
    --------
    >>> gpude.stats.expected_running_time([100, 900], [True, False])
    1000.0
    """
    counts = _sample("evaluations", evaluations)
    flags = _successes(success, counts)
    if np.isnan(counts).any():
        raise ValueError("evaluations has NaN: give what each failed run spent, as in runs.nfev.")
    return float(counts.sum() / flags.sum()) if flags.any() else math.inf


@quiet
def order_statistics(values: ArrayLike) -> OrderStatistics:
    """Gives the seven statistics of a sample that CEC's tables report.

    Parameters
    ----------
    values : array_like
        The sample.

    Returns
    -------
    best, lower_quartile, median, upper_quartile, worst : float
        Of 25 runs, the 1st, 7th, 13th, 19th and 25th. Other sizes interpolate between neighbours.
    mean, std : float
        The mean, and the deviation with n - 1 degrees of freedom.

    Examples
    --------
    >>> gpude.stats.order_statistics(range(1, 26))[:5]
    (1.0, 7.0, 13.0, 19.0, 25.0)
    """
    ordered = np.sort(_sample("values", values))
    places = np.linspace(0, len(ordered) - 1, 5)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore", over="ignore"):
        quantiles = np.where(below == above, below, below * (1 - places % 1) + above * (places % 1))
        std = ordered.std(ddof=1) if len(ordered) > 1 else math.nan
        return OrderStatistics(*map(float, (*quantiles, ordered.mean(), std)))


def rank_sum(a: ArrayLike, b: ArrayLike) -> RankSum:
    """Compares two independent samples by the two-sided Mann-Whitney test.

    Parameters
    ----------
    a, b : array_like
        The samples.

    Returns
    -------
    chance_lower : float
        The chance that a value of `a` is below one of `b`, with ties counting half.
    p : float
        The p-value.

    Examples
    --------
    >>> test = gpude.stats.rank_sum([1, 2, 3], [4, 5, 6])
    >>> test.chance_lower, round(test.p, 3)
    (1.0, 0.1)
    """
    from scipy.stats import mannwhitneyu

    first = _sample("a", a)
    ranks = _ordinals(np.concatenate([first, _sample("b", b)]))
    if not ranks.any():
        return RankSum(0.5, 1.0)
    test = mannwhitneyu(ranks[len(first) :], ranks[: len(first)])
    return RankSum(
        float(test.statistic) / (len(first) * (len(ranks) - len(first))), float(test.pvalue)
    )


def sign_test(a: ArrayLike, b: ArrayLike) -> SignTest:
    """Compares pairs of values by the two-sided sign test.

    Parameters
    ----------
    a, b : array_like
        The first and the second value of each pair.

    Returns
    -------
    wins, ties, losses : int
        How often `a` is lower, equal and higher.
    p : float
        The p-value, for which ties are left out.

    Examples
    --------
    >>> gpude.stats.sign_test([1, 1, 1, 2], [2, 2, 2, 2])
    SignTest(wins=3, ties=1, losses=0, p=0.25)
    """
    from scipy.stats import binomtest

    first = _sample("a", a)
    ours, theirs = _ordinals(np.stack([first, _sample("b", b, first)]))
    wins, losses = int((ours < theirs).sum()), int((ours > theirs).sum())
    p = float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
    return SignTest(wins, len(first) - wins - losses, losses, p)


@quiet
def signed_rank(a: ArrayLike, b: ArrayLike) -> SignedRank:
    """Compares pairs of values by Wilcoxon's two-sided signed-rank test.

    Unlike the sign test, it weighs each pair by the rank of its difference, so the problems should
    have similar scales. A difference from NaN or infinity has the highest rank, and ties are left
    out.

    Parameters
    ----------
    a, b : array_like
        The first and the second value of each pair.

    Returns
    -------
    r_plus, r_minus : float
        The sums of the ranks of the pairs in which `a` is lower, and of the others.
    p : float
        The p-value.

    Examples
    --------
    >>> gpude.stats.signed_rank([1, 1, 4], [2, 3, 1])[:2]
    (3.0, 3.0)
    """
    from scipy.stats import rankdata, wilcoxon

    first = _sample("a", a)
    second = _sample("b", b, first)
    ours, theirs = _ordinals(np.stack([first, second]))
    differs, signed = ours != theirs, np.zeros(len(first))
    if not differs.any():
        return SignedRank(0.0, 0.0, 1.0)
    sizes = np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf)
    signed[differs] = np.sign(theirs - ours)[differs] * rankdata(sizes[differs])
    sums = signed[signed > 0].sum(), abs(signed[signed < 0].sum())
    return SignedRank(*map(float, (*sums, wilcoxon(signed).pvalue)))


def holm(p_values: Sequence[float] | Array) -> Array:
    """Adjusts p-values for the number of tests, by Holm's step-down method.

    Parameters
    ----------
    p_values : array_like
        One for each test.

    Returns
    -------
    ndarray
        The adjusted values, in the order given.

    Examples
    --------
    >>> gpude.stats.holm([0.04, 0.01]).tolist()
    [0.04, 0.02]
    """
    p = _sample("p_values", p_values)
    if not ((p >= 0) & (p <= 1)).all():
        raise ValueError(f"p_values={checks.shown(p)}: give numbers from 0 to 1.")
    order, adjusted = np.argsort(p), np.empty_like(p)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def friedman(values: ArrayLike) -> Friedman:
    """Ranks algorithms over problems, and tests whether they differ, by Friedman's method.

    Parameters
    ----------
    values : array_like
        A row for each problem, and a column for each algorithm. Lower is better.

    Returns
    -------
    mean_ranks : ndarray
        The mean rank of each algorithm.
    p : float
        The p-value.

    Examples
    --------
    >>> gpude.stats.friedman([[1, 2, 3], [1, 3, 2]]).mean_ranks.tolist()
    [1.0, 2.5, 2.5]
    """
    from scipy.stats import chi2, rankdata

    ranks = rankdata(_ordinals(_sample("values", values, ndim=2)), axis=1)
    # Conover's form allows for ties and, unlike SciPy's function, for just two columns.
    centred = ranks - (ranks.shape[1] + 1) / 2
    if not centred.any():
        return Friedman(ranks.mean(axis=0), 1.0)
    freedom = ranks.shape[1] - 1
    statistic = freedom * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum()
    return Friedman(ranks.mean(axis=0), float(chi2.sf(statistic, freedom)))


def success_floor(share: float, immigrants: int, generations: int) -> float:
    """Gives MDEA's least chance of success, which its random points alone provide.

    Parameters
    ----------
    share : float
        The part of the box that counts as a success.
    immigrants : int
        The random points of one generation.
    generations : int
        The length of a run.

    Returns
    -------
    float
        1 - (1 - share)^(generations x immigrants), by Theorem 6.1 of Knobloch et al.

    Examples
    --------
    >>> round(gpude.stats.success_floor(0.5, 1, 2), 6)
    0.75
    """
    share = checks.real_number("share", share, 0, 1)
    points = checks.whole_number("immigrants", immigrants)
    points *= checks.whole_number("generations", generations)
    if share == 1 or not points:
        return float(points > 0)
    return -math.expm1(points * math.log1p(-share))
