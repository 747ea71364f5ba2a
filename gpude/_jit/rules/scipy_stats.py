"""Some distributions of scipy.stats, called directly or frozen. Bad parameters give NaN."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.loop import iterate
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import lift
from gpude._jit.rules.incomplete_functions import Tails, beta_tails, gamma_tails, student_tails
from gpude._jit.rules.scipy_special import (
    LOG_ROOT_TWO_PI,
    betaln,
    gammaln,
    log_ndtr,
    ndtr,
    xlog1py,
    xlogy,
)

_MOST_TERMS = 100_000  # A tail needs about nine times the distribution's deviation.
_NEGLIGIBLE = 1e-18  # A term below this share of a sum is lost in the rounding of float64.

# A distribution at some values: its methods by name, each computed only when it is asked for.
Methods = dict[str, Callable[[], Any]]


def _normal_tails(z: Any) -> Methods:
    return {
        "cdf": lambda: ndtr(z),
        "sf": lambda: ndtr(-z),
        "logcdf": lambda: log_ndtr(z),
        "logsf": lambda: log_ndtr(-z),
    }


def _norm(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale
    return scale > 0, _normal_tails(z) | {
        "pdf": lambda: np.exp(z * z * -0.5) / (np.sqrt(2 * np.pi) * scale),
        "logpdf": lambda: z * z * -0.5 - (LOG_ROOT_TWO_PI + np.log(scale)),
    }


def _lognorm(x: Any, s: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    y = (x - loc) / scale
    z = np.log(np.maximum(y, 0.0)) / s

    def logpdf() -> Any:
        return np.where(y <= 0, -np.inf, z * z * -0.5 - np.log(s * y * scale) - LOG_ROOT_TWO_PI)

    densities = {"pdf": lambda: np.exp(logpdf()), "logpdf": logpdf}
    return (scale > 0) & (s > 0), _normal_tails(z) | densities


def _expon(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale
    return scale > 0, {
        "pdf": lambda: np.where(z < 0, 0.0, np.exp(-z) / scale),
        "logpdf": lambda: np.where(z < 0, -np.inf, -z - np.log(scale)),
        "cdf": lambda: -np.expm1(-np.maximum(z, 0.0)),
        "sf": lambda: np.exp(-np.maximum(z, 0.0)),
        "logsf": lambda: -np.maximum(z, 0.0),
    }


def _from(logpdf: Callable[[], Any], tails: Callable[[], Tails]) -> Methods:
    def logarithm(own: Any, other: Any) -> Any:
        return np.where(own < 0.5, np.log(own), np.log1p(-other))

    return {
        "pdf": lambda: np.exp(logpdf()),
        "logpdf": logpdf,
        "cdf": lambda: tails()[0],
        "sf": lambda: tails()[1],
        "logcdf": lambda: logarithm(*tails()),
        "logsf": lambda: logarithm(*tails()[::-1]),
    }


def _gamma(x: Any, a: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale
    return (scale > 0) & (a > 0), _from(
        lambda: np.where(z < 0, -np.inf, xlogy(a - 1, z) - z - gammaln(a) - np.log(scale)),
        lambda: gamma_tails(a, np.maximum(z, 0.0)),
    )


def _chi2(x: Any, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    return _gamma(x, df / 2, loc, 2 * scale)


def _beta(x: Any, a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale
    inside = np.clip(z, 0.0, 1.0)

    def logpdf() -> Any:
        found = xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b) - np.log(scale)
        return np.where((z < 0) | (z > 1), -np.inf, found)

    return (scale > 0) & (a > 0) & (b > 0), _from(
        logpdf, lambda: beta_tails(a, b, inside, 1 - inside)
    )


def _weibull_min(x: Any, c: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale
    hazard = np.maximum(z, 0.0) ** c
    methods = _from(
        lambda: np.where(z < 0, -np.inf, np.log(c / scale) + xlogy(c - 1, z) - hazard),
        lambda: (-np.expm1(-hazard), np.exp(-hazard)),
    )
    return (scale > 0) & (c > 0), methods | {"logsf": lambda: -hazard}


def _t(x: Any, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> tuple[Any, Methods]:
    z = (x - loc) / scale

    def logpdf() -> Any:
        height = -betaln(df / 2, lift(0.5)) - 0.5 * np.log(df) - np.log(scale)
        return height - (df + 1) / 2 * np.log1p(z * z / df)

    return (scale > 0) & (df > 0), _from(logpdf, lambda: student_tails(df, z))


def _discrete(k: Any, last: Any, mean: Any, log_mass: Any, rise: Any) -> Methods:
    """Returns the methods of a distribution over the counts from 0 to `last`.

    `rise(j)` is the mass at j + 1 over the mass at j.
    """

    def logpmf() -> Any:
        return np.where((k < 0) | (k > last) | (k > np.floor(k)), -np.inf, log_mass(k))

    def tail(upper: bool) -> Any:
        """Adds up the tail that falls away from k, which needs no subtraction within the sum."""
        count = np.floor(k)
        rising = lift(count >= mean)
        first = np.where(rising, count + 1, count)
        term = np.where(
            (first < 0) | (first > last) | np.isinf(first), 0.0, np.exp(log_mass(first))
        )

        def add(j: Any, term: Any, total: Any) -> Any:
            following = term * np.where(rising, rise(j), 1 / rise(j - 1))
            following = np.where(following > _NEGLIGIBLE * total, following, 0.0)
            return [np.where(rising, j + 1, j - 1), following, total + following], np.all(
                following == 0
            )

        _, rest, total = iterate(
            add, [np.broadcast_to(lift(first), term.shape), term, term], _MOST_TERMS
        )
        return np.where(rest > 0, np.nan, np.where(rising == upper, total, 1 - total))

    return {
        "logpmf": logpmf,
        "pmf": lambda: np.exp(logpmf()),
        "cdf": lambda: tail(upper=False),
        "sf": lambda: tail(upper=True),
    }


def _poisson(k: Any, mu: Any, loc: Any = 0) -> tuple[Any, Methods]:
    def log_mass(j: Any) -> Any:
        return xlogy(j, mu) - gammaln(j + 1) - mu

    return mu >= 0, _discrete(k - loc, np.inf, mu, log_mass, lambda j: mu / (j + 1))


def _binom(k: Any, n: Any, p: Any, loc: Any = 0) -> tuple[Any, Methods]:
    def log_mass(j: Any) -> Any:
        ways = np.where((j == 0) | (j == n), 0.0, -np.log1p(n) - betaln(n - j + 1, j + 1))
        return ways + xlogy(j, p) + xlog1py(n - j, -p)

    is_valid = (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1)
    return is_valid, _discrete(
        k - loc, n, n * p, log_mass, lambda j: (n - j) * p / ((j + 1) * (1 - p))
    )


_DISTRIBUTIONS: dict[str, Callable[..., tuple[Any, Methods]]] = {
    "norm": _norm,
    "lognorm": _lognorm,
    "expon": _expon,
    "gamma": _gamma,
    "chi2": _chi2,
    "beta": _beta,
    "weibull_min": _weibull_min,
    "t": _t,
    "poisson": _poisson,
    "binom": _binom,
}
_METHODS = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "sf", "logcdf", "logsf")


def _evaluate(method: str, distribution: Any, *args: Any, **options: Any) -> Any:
    if not holds_traced([*args, *options.values()]) or distribution.name not in _DISTRIBUTIONS:
        return NotImplemented
    is_valid, methods = _DISTRIBUTIONS[distribution.name](
        *(lift(arg).astype(float) for arg in args),
        **{name: lift(value).astype(float) for name, value in options.items()},
    )
    if method not in methods:
        raise TraceError(
            f"{distribution.name}.{method} cannot be traced. Use {', '.join(methods)}."
        )
    return np.where(is_valid, methods[method](), np.nan)


def _evaluate_frozen(method: str, frozen: Any, x: Any) -> Any:
    return _evaluate(method, frozen.dist, x, *frozen.args, **frozen.kwds)


class _Frozen:
    """A frozen distribution whose parameters depend on x."""

    def __init__(self, distribution: Any, *args: Any, **options: Any) -> None:
        self.dist, self.args, self.kwds = distribution, args, options

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in _METHODS:
            raise TraceError(f"A distribution's .{name} cannot be traced. Write out its formula.")
        return functools.partial(_evaluate_frozen, name, self)


def _freeze(distribution: Any, *args: Any, **options: Any) -> Any:
    is_traced = holds_traced([*args, *options.values()])
    return _Frozen(distribution, *args, **options) if is_traced else NotImplemented


for _method in _METHODS:
    for _name in _DISTRIBUTIONS:
        STAND_INS[f"scipy.stats.{_name}_gen.{_method}"] = functools.partial(_evaluate, _method)
        STAND_INS[f"scipy.stats.{_name}_gen.__call__"] = _freeze
    for _kind in ("continuous", "discrete"):
        _key = f"scipy.stats.rv_{_kind}_frozen.{_method}"
        STAND_INS[_key] = functools.partial(_evaluate_frozen, _method)
