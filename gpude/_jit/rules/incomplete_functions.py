"""The regularised incomplete gamma and beta functions, by series and continued fractions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.recording.loop import iterate
from gpude._jit.recording.symbolic import RULES
from gpude._jit.recording.traced import lift
from gpude._jit.rules.numpy_ufuncs import epsilon_like
from gpude._jit.rules.scipy_special import betaln, gammaln, xlogy

_MOST_TERMS = 100_000  # About the square root of the largest parameter are needed.
_TINY = 1e-30  # It stands for zero in a denominator, and is a normal number in float32 too.

Tails = tuple[Any, Any]  # The share below a point, and that above it.


def _continued_fraction(first: Any, term: Callable[[Any], tuple[Any, Any]], is_idle: Any) -> Any:
    """Returns first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method. `term(n)` gives an and bn."""

    def nonzero(value: Any) -> Any:
        return np.where(abs(value) < _TINY, _TINY, value)

    def step(n: Any, value: Any, upper: Any, lower: Any, calm: Any) -> Any:
        numerator, denominator = term(n)
        upper = nonzero(denominator + numerator / upper)
        lower = 1 / nonzero(denominator + numerator * lower)
        factor = upper * lower
        # Two small steps in a row end it, since odd and even terms may differ much in size.
        calm = np.where((abs(factor - 1) > tolerance) & ~is_idle & (calm < 2), 0.0, calm + 1)
        return [n + 1, np.where(calm > 2, value, value * factor), upper, lower, calm], np.all(
            calm >= 2
        )

    first = nonzero(lift(first))
    tolerance, zeros = 2 * epsilon_like(first), np.zeros(first.shape)
    _, value, *_, calm = iterate(step, [1.0, first, first, zeros, zeros], _MOST_TERMS, is_open=True)
    return np.where(calm >= 2, value, np.nan)


def _tails(small: Any, is_upper: Any, is_valid: Any) -> Tails:
    """Only the smaller tail is summed, so that it keeps its digits."""
    lower, upper = np.where(is_upper, 1 - small, small), np.where(is_upper, small, 1 - small)
    return np.where(is_valid, lower, np.nan), np.where(is_valid, upper, np.nan)


def gamma_tails(a: Any, x: Any) -> Tails:
    a, x = lift(a).astype(float), lift(x).astype(float)
    is_upper, is_valid = x >= a + 1, (a > 0) & (x >= 0)

    def term(n: Any) -> tuple[Any, Any]:
        half = np.floor(n / 2)
        of_lower = np.where(n == 2 * half, half * x, -(a + half) * x)
        return np.where(is_upper, n * (a - n), of_lower), np.where(
            is_upper, x - a + 2 * n + 1, a + n
        )

    is_end = np.isinf(x)
    fraction = _continued_fraction(np.where(is_upper, x - a + 1, a), term, is_end | ~is_valid)
    small = np.where(is_end, 0.0, np.exp(xlogy(a, x) - x - gammaln(a)) / fraction)
    return _tails(small, is_upper, is_valid)


def beta_tails(a: Any, b: Any, x: Any, rest: Any) -> Tails:
    """`rest` is 1 - x, which a caller may know more exactly."""
    a, b, x = (lift(value).astype(float) for value in (a, b, x))
    is_upper, is_valid = x > (a + 1) / (a + b + 2), (a > 0) & (b > 0) & (x >= 0) & (rest >= 0)
    near, far, z = np.where(is_upper, b, a), np.where(is_upper, a, b), np.where(is_upper, rest, x)

    def term(n: Any) -> tuple[Any, Any]:
        m = np.floor(n / 2)
        top = np.where(n == 2 * m, m * (far - m), -(near + m) * (near + far + m))
        return top * z / ((near + n - 1) * (near + n)), 1.0

    fraction = _continued_fraction(1.0 + 0.0 * z, term, ~is_valid)
    small = np.exp(xlogy(a, x) + xlogy(b, rest) - betaln(a, b)) / (near * fraction)
    return _tails(small, is_upper, is_valid)


def student_tails(df: Any, t: Any) -> Tails:
    is_end, square = np.isinf(t), t * t
    both, _ = beta_tails(
        df / 2, 0.5, df / (df + square), np.where(is_end, 1.0, square / (df + square))
    )
    return _tails(both / 2, t > 0, df > 0)


RULES["gammainc"] = lambda a, x: gamma_tails(a, x)[0]
RULES["gammaincc"] = lambda a, x: gamma_tails(a, x)[1]
RULES["betainc"] = lambda a, b, x: beta_tails(a, b, x, 1.0 - x)[0]
RULES["stdtr"] = lambda df, t: student_tails(df * 1.0, t * 1.0)[0]
