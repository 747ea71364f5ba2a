"""Forward differentiation of a graph, against central differences of the plain function."""

import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, special, stats

from gpude._jit.derivatives import differentiated
from gpude._jit.graph import Graph, constant
from gpude._jit.nodes import Input
from tests.cases import loops
from tests.jit.support import T, Y, graph_of, values_of

POINTS = np.random.default_rng(0).uniform(0.3, 0.9, (5, 3))
DIRECTION = np.array([0.7, -0.4, 0.5])
TIGHT = {"rtol": 1e-11, "atol": 1e-12}
UNARY = "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log log2"
UNARY += " log10 log1p sqrt cbrt square reciprocal abs negative floor sign cumsum cumprod sort"
BINARY = "add subtract multiply divide power arctan2 hypot maximum minimum mod copysign logaddexp"
SPECIAL = "erf erfc expit logit gamma gammaln ndtr"


def of_two(function):
    return lambda x: function(x, 1.3 * x[::-1] ** 2)


FUNCTIONS = {
    **{name: getattr(np, name) for name in [*UNARY.split(), "sum", "prod", "max", "std"]},
    **{name: of_two(getattr(np, name)) for name in BINARY.split()},
    **{name: getattr(special, name) for name in SPECIAL.split()},
    "branches": lambda x: x[0] ** 3 if x[1] > 0.6 else np.where(x > 0.5, x**2, -x).sum(),
    "a place that x decides": lambda x: (x[0] * T)[int(10 * x[1])],
    "matrices": lambda x: np.linalg.solve(np.outer(x, x) + np.eye(3), x**2) @ np.diag(x),
    "expm": lambda x: linalg.expm(np.outer(x, T[:3])),
    "eigenvalues": lambda x: np.linalg.eigvalsh(np.outer(x, x) + np.diag(x)),
    "interp": lambda x: np.interp(x, T * x[0], Y * x[1]),
    "a spline": lambda x: interpolate.CubicSpline([0, 0.5, 1], x)(x),
    "a distribution": lambda x: stats.gamma.cdf(T, 3 * x[0], scale=x[1]),
    "quad": lambda x: integrate.quad(lambda t: np.exp(-x[0] * t**2), x[1], 2 + x[2])[0],
    "odeint": lambda x: integrate.odeint(
        lambda y, t: [y[1], -x[0] * np.sin(y[0])], x[1:], T[:5], **TIGHT
    ),
    **{
        name: loops.CASES[name]
        for name in ("rows_from_the_row_before", "a_list_of_states", "a_year_without_a_branch")
    },
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_tangent_is_the_slope_along_the_direction(name):
    function, step = FUNCTIONS[name], 1e-5 * DIRECTION
    graph = graph_of(lambda x: function(x), POINTS)
    (x,) = (node for node in graph.nodes if isinstance(node.detail, Input))
    value, tangent = differentiated(graph.output, {x.detail: (x, constant(DIRECTION))})
    slopes = [np.ravel(function(p + step) - function(p - step)) / 2e-5 for p in POINTS]
    np.testing.assert_allclose(values_of(Graph(value), POINTS), values_of(graph, POINTS), 1e-8)
    np.testing.assert_allclose(values_of(Graph(tangent), POINTS), slopes, 1e-5, 1e-6)
