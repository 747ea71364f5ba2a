"""Linear algebra, tables, statistics and wrappers, each against the library that it stands for."""

import functools
import math
import types

import numpy as np
import pytest
from scipy import interpolate, linalg, optimize, special, stats
from sklearn import metrics

import gpude
from tests.jit.support import BOX, POINTS, T, Y, assert_agrees, graph_of, values_of

FEW = POINTS[:12]
NOISE = np.random.default_rng(3).normal(size=(12, 6))
KNOTS = np.array([-2.5, -1.2, -0.3, 0.4, 1.1, 2.5])
SPLINE, TCK = interpolate.CubicSpline(KNOTS, NOISE[:6, :2]), interpolate.splrep(KNOTS, Y[:6])


def square(x, size=4):
    return NOISE[:size, :size] + np.outer(x[:size], x[-size:])


def symmetric(x, size=4):
    return square(x, size) + square(x, size).T


def positive(x):
    return square(x) @ square(x).T + np.eye(4)


def tall(x):
    return NOISE[:, :3] + np.sin(np.outer(T, x[:3]))


def without_signs(values, vectors):
    return np.append(values, vectors * np.sign(vectors[0]))


LINEAR_ALGEBRA = [
    "np.linalg.eigvalsh(symmetric(x))",
    "np.linalg.eigvalsh(square(x, 5), 'U')",
    "np.linalg.eigvalsh(symmetric(x, 3) + 1j * (square(x, 3) - square(x, 3).T))",
    "np.linalg.eigvalsh(np.diag(np.round(x[:3])))",
    "np.linalg.eigvalsh(1e-150 * symmetric(x)) * 1e150",
    "without_signs(*np.linalg.eigh(symmetric(x, 5)))",
    "without_signs(*linalg.eigh(symmetric(x)))",
    "linalg.eigh(symmetric(x), positive(x), eigvals_only=True)",
    "without_signs(*linalg.eigh(symmetric(x), positive(x)))",
    "np.linalg.svd(tall(x), compute_uv=False)",
    "np.linalg.matrix_rank(np.outer(x, T) + (x[0] > 0) * np.outer(x**2, Y))",
    "np.linalg.cond(square(x))",
    "np.linalg.cholesky(positive(x))",
    "linalg.cholesky(positive(x))",
    "linalg.cho_solve(linalg.cho_factor(positive(x)), x[:4])",
    "linalg.solve_triangular(positive(x), x[:4], lower=True)",
    "linalg.expm(square(x))",
    "linalg.expm(-40 * positive(x) / 100)",
    "np.linalg.lstsq(tall(x), Y)[0]",
    "np.linalg.lstsq(tall(x), np.c_[Y, T], rcond=None)[1].sum()",
    "np.linalg.lstsq(np.c_[tall(x), 2 * tall(x)[:, 0]], Y)[0]",
    "np.linalg.lstsq(tall(x).T, x[:3])[0]",
    "linalg.lstsq(tall(x), Y)[0]",
    "np.linalg.pinv(tall(x))",
    "np.polyfit(T, np.sin(x[0] * T), 3)",
    "np.polyfit(T + x[0], Y, 2, w=1 + T)",
    "np.poly1d(np.polyfit(x, Y[:6], 1))(T)",
    "np.poly1d(x).deriv(2)(T) + np.poly1d(x).integ()(T) + np.poly1d(x)[1]",
    "np.polyfit(T[T > x[0]], Y[T > x[0]], 1)",
    "np.append(*optimize.nnls(tall(x), Y * x[3]))",
    "np.r_[x[0], 1, x[2:], 0:3]",
    "np.c_[x, x**2, np.ones(6)]",
]
TABLES = [
    "SPLINE(1.5 * x)",
    "SPLINE(x, 1)",
    "SPLINE.derivative()(x[0])",
    "interpolate.CubicSpline(T[:5], Y[[0, 1, 2, 3, 0]], bc_type='periodic')(3 * x)",
    "interpolate.CubicSpline(KNOTS, x, bc_type='natural')(T)",
    "interpolate.CubicSpline(KNOTS, x)(x)",
    "interpolate.PchipInterpolator(KNOTS, Y[:6], extrapolate=False)(2 * x[0])",
    "interpolate.Akima1DInterpolator(KNOTS, Y[:6])(x)",
    "interpolate.make_interp_spline(KNOTS, x, k=2)(x[::-1])",
    "interpolate.splev(2 * x, TCK)",
    "interpolate.splev(T, interpolate.splrep(KNOTS, x), der=1)",
    "interpolate.UnivariateSpline(T, Y, s=0.001, ext=3)(3 * x)",
    "interpolate.InterpolatedUnivariateSpline(KNOTS, x)(T - 2)",
    "interpolate.InterpolatedUnivariateSpline(KNOTS, x, ext=3).derivative()(T)",
    "interpolate.CubicSpline(KNOTS, x, bc_type=((1, 0.0), (2, 0)))(T)",
    *(
        f"interpolate.interp1d(KNOTS, {values}, '{kind}')(x)"
        for kind in ("linear", "nearest", "previous", "next", "quadratic", "cubic")
        for values in ("Y[:6]", "x**2")
    ),
    "interpolate.interp1d(x, Y[:6], fill_value='extrapolate')(T)",
    "interpolate.interp1d(KNOTS, x, bounds_error=False, fill_value=(7, 9))(2 * x)",
    "np.interp(np.linspace(-3, 3, 300), np.linspace(-2, 2, 2048) + x[0], np.sin(np.arange(2048)))",
    "np.digitize(x, KNOTS)",
    "np.digitize(np.round(x), [1, 0, -1], right=True)",
    "np.bincount(np.digitize(x, KNOTS), weights=x, minlength=7)[:7]",
    "np.bincount(np.digitize(x, KNOTS)).max()",
    "np.histogram(x, KNOTS[1:])[0]",
    "np.histogram(np.round(x), 4, (-2, 2), density=True)[0]",
    "np.append(*np.histogram(np.outer(x, T), 5))",
    "np.trapezoid(Y[T > x[0]], T[T > x[0]])",
    "T[T > x[0]][0]",
    "np.flatnonzero(T > x[0])[0] + np.where(Y > x[1] / 9)[0][-1]",
]
DISTRIBUTIONS = [
    "gamma(2.1 + x[0], scale=2.1 + x[1])",
    "gamma(80 + x[0], -1, 0.03)",
    "chi2(3 + x[0])",
    "beta(2.1 + x[0], 2.1 + x[1], scale=4.5)",
    "weibull_min(2.1 + x[0], 0.5, 2)",
    "t(2.1 + x[0], x[1], 0.5)",
]
SCORES = ["mean_squared_error", "root_mean_squared_error", "mean_absolute_error", "r2_score"]
SCORES += ["mean_absolute_percentage_error", "explained_variance_score", "mean_pinball_loss"]
STATISTICS = [
    *(
        f"np.stack([getattr(stats.{law}, name)(T - 0.2) for name in METHODS])"
        for law in DISTRIBUTIONS
    ),
    "stats.gamma.logpdf(T, a=2.1 + x[0])",
    "special.gammainc(2.1 + x[0], T) + special.betainc(2.1 + x[0], 3, T / 4)",
    *(f"metrics.{name}(Y, x[0] * T, sample_weight=T)" for name in SCORES),
    "metrics.r2_score(NOISE, np.outer(T, x), multioutput='variance_weighted')",
    "metrics.mean_squared_error(NOISE, np.outer(T, x), multioutput='raw_values')",
    "metrics.median_absolute_error(Y, x[0] * T) + metrics.max_error(list(Y[:6]), list(x))",
    "metrics.mean_squared_log_error(T, x[0] ** 2 * T)",
]
METHODS = ["pdf", "logpdf", "cdf", "sf", "logcdf", "logsf"]


def function_of(expression):
    names = {**globals(), "special": special, "metrics": metrics}
    return eval(f"lambda x: 1.0 * np.ravel({expression})", names)


@pytest.mark.parametrize("expression", [*LINEAR_ALGEBRA, *TABLES, *STATISTICS])
def test_a_rule_gives_what_the_library_gives(expression):
    function = function_of(expression)
    with np.errstate(all="ignore"):
        found, expected = values_of(graph_of(function, FEW), FEW), [function(x) for x in FEW]
    np.testing.assert_allclose(found, expected, 1e-9, 1e-10)


def test_the_rules_are_right_in_the_kernel(compiled):
    def mixed(x):
        fitted = optimize.nnls(tall(x), Y)[1] + np.linalg.lstsq(tall(x), Y)[0][1]
        matrices = np.linalg.eigvalsh(symmetric(x))[0] + linalg.expm(square(x, 2) / 3)[0, 1]
        moved = np.interp(np.linspace(-3, 3, 300), np.linspace(-2, 2, 600) + x[0], np.arange(600))
        tables = SPLINE(x[0])[1] + np.histogram(x, KNOTS)[0] @ T[:5] + moved.mean()
        return fitted + matrices + tables + stats.t.cdf(x[0], 3 + x[1])

    assert_agrees(mixed, compiled, 1e-9, FEW)


@pytest.mark.parametrize(
    "expression",
    [
        "np.linalg.cholesky(positive(x) * x[0])",
        "interpolate.interp1d(KNOTS, Y[:6])(2 * x[0])",
        "T[T > 4 + x[0]][0]",
        "metrics.mean_squared_error(Y[:6], np.log(x + 1.5))",
    ],
)
def test_where_the_library_raises_a_handler_is_reached(expression):
    function = function_of(expression)

    def guarded(x):
        try:
            return function(x).sum()
        except (ValueError, IndexError):
            return -7.0

    with np.errstate(all="ignore"):
        assert 0 < sum(guarded(x) == -7 for x in POINTS) < len(POINTS)
    assert_agrees(guarded, "numpy", 1e-9)


@pytest.mark.parametrize(
    "solver", [lambda a, b: linalg.lstsq(a, b)[0], lambda a, b: np.linalg.pinv(a) @ b]
)
def test_float32_does_not_take_its_rounding_for_a_rank(solver):
    def first(x):
        return solver(np.c_[T * x[0], T, np.ones(12)], Y)[0]

    found = gpude.Problem(gpude.jit(first), BOX).evaluate(FEW, "numpy", dtype="float32")
    np.testing.assert_allclose(found, [first(x) for x in FEW], 1e-4)


@pytest.mark.parametrize("expression", ["(np.poly1d(x) * 2)(1)", "np.poly1d(x).roots"])
def test_what_a_stand_in_lacks_is_refused_by_name(expression):
    with pytest.raises(gpude.TraceError, match=r"np.poly1d that depends on x is not traced"):
        graph_of(function_of(expression), FEW)


def test_a_value_that_rests_on_the_sign_of_an_eigenvector_is_refused():
    with pytest.raises(gpude.TraceError, match="sign of an eigenvector"):
        gpude.minimize(gpude.jit(lambda x: np.linalg.eigh(symmetric(x))[1].sum()), BOX)


class CPUDispatcher:
    """Has what the tracer knows of the result of `numba.njit`, which takes no traced value."""

    __module__ = "numba.core.registry"

    def __init__(self, function):
        self.py_func = function

    def __call__(self, *args):
        return self.py_func(*(np.asarray(arg, float) for arg in args))


def test_the_functions_inside_numba_and_a_cache_are_followed():
    @CPUDispatcher
    def decay(p, times):
        out = np.empty(len(times))
        for k in range(len(times)):
            out[k] = p[0] * np.exp(-p[1] * times[k]) if p[2] > 0 else 0
        return out

    @functools.lru_cache(maxsize=4)
    def floor_of(rate):
        return max(rate, 0.1)

    assert_agrees(lambda x: np.sum((decay(x, T) + floor_of(float(x[1])) - Y) ** 2), "numpy")


class DUFunc:
    """The same for `numba.vectorize`."""

    __module__ = "numba.np.ufunc.dufunc"

    def __init__(self, function):
        self._dispatcher = types.SimpleNamespace(py_func=function)

    def __call__(self, *args):
        return np.vectorize(self._dispatcher.py_func, [float])(*map(np.asarray, args))


def test_a_vectorised_function_of_numba_is_followed():
    ramp = DUFunc(lambda t, knee: t - knee if t > knee else 0.0)
    assert_agrees(lambda x: ramp(T, x[0]).sum(), "numpy")


def test_math_does_not_raise_within_numba():
    sigmoid = CPUDispatcher(lambda a: 1 / (1 + math.exp(500 * a)))
    graph = graph_of(lambda x: sigmoid(x[0]), [0.0])
    np.testing.assert_array_equal(values_of(graph, [[0.0], [2.0]]), [[0.5], [0]])


def test_a_recursion_through_a_cache_is_traced_once_for_each_key():
    @functools.cache
    def term(n, a):
        return 1.0 if n < 2 else a * term(n - 1, a) + 0.1 * term(n - 2, a)

    assert_agrees(lambda x: term(30, x[0]), "numpy")
