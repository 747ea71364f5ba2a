"""scipy.special, from the C library's erf and gamma functions. SciPy itself is not imported."""

import functools
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.operations import SPECIAL_FUNCTIONS
from gpude._jit.recording.symbolic import RULES, holds_traced, rule_of
from gpude._jit.recording.traced import lift
from gpude._jit.rules.numpy_ufuncs import elementwise

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_ROOT_HALF = np.sqrt(0.5)
_FAR_TAIL = -20.0  # Beyond it, ten terms of the normal tail's asymptotic series are exact.
_TAIL_TERMS = 10
_NEAR_EVEN_ODDS = 0.4  # Of 2p - 1. Nearer to zero, the logarithm of the odds would lose digits.
_LARGEST_GAMMA = 170  # The gamma function overflows at 171.6.
_STIRLING_FROM = 10.0  # From here on, the terms below leave an error under 1e-16.
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)

for _name in SPECIAL_FUNCTIONS:
    RULES[_name] = functools.partial(elementwise, _name)
erfc, gamma, gammaln = (RULES[name] for name in ("erfc", "gamma", "gammaln"))


@rule_of("ndtr")
def ndtr(x: Any) -> Any:
    return 0.5 * erfc(x * -_ROOT_HALF)


@rule_of("log_ndtr")
def log_ndtr(x: Any) -> Any:
    series, inverse_square = 1.0, 1 / (x * x)
    for k in range(_TAIL_TERMS, 0, -1):
        series = 1 - (2 * k - 1) * inverse_square * series
    far = -0.5 * x * x - LOG_ROOT_TWO_PI + np.log(series / -x)
    tail = ndtr(-abs(x))
    return np.where(x > 0, np.log1p(-tail), np.where(x < _FAR_TAIL, far, np.log(tail)))


@rule_of("logit")
def _logit(p: Any) -> Any:
    centred = 2 * (p - 0.5)
    return np.where(abs(centred) < _NEAR_EVEN_ODDS, 2 * np.arctanh(centred), np.log(p / (1 - p)))


@rule_of("xlogy")
def xlogy(x: Any, y: Any) -> Any:
    return np.where((x == 0) & (y == y), 0.0, x * np.log(y))


@rule_of("xlog1py")
def xlog1py(x: Any, y: Any) -> Any:
    return np.where((x == 0) & (y == y), 0.0, x * np.log1p(y))


def _stirling_rest(x: Any) -> Any:
    return np.polyval(_STIRLING, 1 / (x * x)) / x


@rule_of("betaln")
def betaln(a: Any, b: Any) -> Any:
    """Records log B(a, b). For large arguments Stirling's series cancels the leading terms."""
    small, large, total = np.minimum(a, b), np.maximum(a, b), a + b
    shared = _stirling_rest(large) - _stirling_rest(total) - (large - 0.5) * np.log1p(small / large)
    one_large = gammaln(small) + small - small * np.log(total) + shared
    both_large = small * np.log(small / total) - 0.5 * np.log(small) + LOG_ROOT_TWO_PI
    both_large += _stirling_rest(small) + shared
    plain = gammaln(a) + gammaln(b) - gammaln(total)
    is_large = (large >= _STIRLING_FROM) & (small > 0)
    return np.where(is_large, np.where(small < _STIRLING_FROM, one_large, both_large), plain)


@rule_of("beta")
def _beta(a: Any, b: Any) -> Any:
    is_large = (a + b > _LARGEST_GAMMA) & (np.minimum(a, b) > 0)
    ratio = gamma(np.maximum(a, b)) / gamma(a + b) * gamma(np.minimum(a, b))
    return np.where(is_large, np.exp(betaln(a, b)), ratio)


RULES["expit"] = lambda x: 1 / (1 + np.exp(-x))
RULES["log_expit"] = lambda x: -np.logaddexp(0.0, -x)
RULES["entr"] = lambda x: np.where(x < 0, -np.inf, -xlogy(x, x))


@rule_of("scipy.special.logsumexp", table=STAND_INS)
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    if not holds_traced([a, b]):
        return NotImplemented
    a = lift(a) if b is None else np.where(lift(b) == 0, -np.inf, lift(a))
    weights = 1.0 if b is None else lift(b)
    top = np.max(a, axis, keepdims=True)
    # The largest terms stand apart, so that the others are not lost against their 1.
    of_top = np.sum(np.where(a == top, weights, 0.0), axis, keepdims=True)
    rest = np.sum(np.where(a == top, 0.0, weights * np.exp(a - top)), axis, keepdims=True)
    logarithm = np.where(
        of_top > 0, np.log1p(rest / of_top) + np.log(of_top), np.log(of_top + rest)
    )
    result = np.where(np.isinf(top), top, top + logarithm)
    return result if keepdims else np.squeeze(result, axis)


@rule_of("scipy.special.softmax", table=STAND_INS)
def _softmax(x: Any, axis: Any = None) -> Any:
    if not holds_traced(x):
        return NotImplemented
    powers = np.exp(lift(x) - np.max(lift(x), axis, keepdims=True))
    return powers / np.sum(powers, axis, keepdims=True)
