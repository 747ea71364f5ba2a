"""Stiff systems, against SciPy's Radau at a far smaller tolerance."""

import functools

import numpy as np
import pytest
from scipy import integrate

import gpude
from tests.cases import traps
from tests.jit.support import assert_agrees, graph_of, values_in_a_kernel, values_of


def robertson(t, y, k):
    slow, fast, back = k[0] * y[0], k[1] * y[1] ** 2, k[2] * y[1] * y[2]
    return [back - slow, slow - back - fast, fast]


def van_der_pol(t, y, k):
    return [y[1], k[0] * (1 - y[0] ** 2) * y[1] - y[0]]


def hires(t, y, k):
    bound = k[0] * y[5] * y[7]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound - 1.81 * y[6],
        -bound + 1.81 * y[6],
    ]


SYSTEMS = {  # The start, the times and the rates.
    robertson: ([1, 0, 0], np.r_[0, np.logspace(-3, 5, 25)], [0.04, 3e7, 1e4]),
    van_der_pol: ([2, 0], np.linspace(0, 2000, 21), [1000.0]),
    hires: ([1, 0, 0, 0, 0, 0, 0, 0.0057], np.linspace(0, 321.8122, 20), [280.0]),
}


def solved(system, method, rates, **tolerances):
    start, times, _ = SYSTEMS[system]
    if method == "odeint":
        return integrate.odeint(system, start, times, (rates,), tfirst=True, **tolerances)
    span = times[0], times[-1]
    return integrate.solve_ivp(system, span, start, method, times, args=(rates,), **tolerances).y.T


@functools.cache
def exact(system):
    return solved(system, "Radau", SYSTEMS[system][2], rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    ("system", "method", "rtol"),
    [
        *((system, "odeint", 1e-7) for system in SYSTEMS),
        *((system, "Radau", 1e-6) for system in SYSTEMS),
        (robertson, "LSODA", 1e-6),
        (robertson, "BDF", 1e-3),
    ],
)
def test_a_stiff_system_is_solved_to_the_tolerance(system, method, rtol, native):
    rates, atol = np.array(SYSTEMS[system][2]), rtol / 1000
    graph = graph_of(lambda k: solved(system, method, k, rtol=rtol, atol=atol), rates)
    found = values_in_a_kernel(graph, rates, native)[0]
    np.testing.assert_allclose(found, exact(system).ravel(), rtol, atol)


def test_stiff_and_mild_points_share_a_launch(backend):
    def lag(x):
        times = np.linspace(0, 20, 9)
        return integrate.odeint(lambda y, t: 10 ** x[0] * (np.cos(t) - y), 0.0, times).sum()

    assert_agrees(lag, backend, 1e-6, np.linspace(-1, 7, 9)[:, None], [(-1, 7)])


def test_a_mild_system_has_the_bits_of_the_explicit_method(monkeypatch):
    def swing(x):
        return integrate.odeint(lambda y, t: [y[1], -x[0] * np.sin(y[0])], [1, 0], np.arange(30.0))

    points = np.array([[0.3], [4.0]])
    found = values_of(graph_of(swing, points), points)
    monkeypatch.setattr("gpude._jit.rules.scipy_integrate.MOST_STIFF_STATES_OF_ODEINT", 0)
    np.testing.assert_array_equal(found, values_of(graph_of(swing, points), points))


def test_the_implicit_method_is_of_order_five(monkeypatch):
    """Checks the published coefficients: halving a fixed step divides the error by about 32."""
    monkeypatch.setattr("gpude._jit.rules.scipy_integrate._LOOSEST_RTOL", np.inf)
    monkeypatch.setattr("gpude._jit.consumers.stepping._SMALL_STATE_SHARE", np.inf)
    errors = []
    for step in (0.125, 0.0625):

        def logistic(x, step=step):
            options = {"max_step": step, "first_step": step, "rtol": 0.5, "t_eval": [16]}
            growth = lambda t, y: x[0] * np.cos(t) * y * (1 - y)  # noqa: E731
            return integrate.solve_ivp(growth, (0, 16), [0.5], "Radau", **options).y

        found = values_of(graph_of(logistic, [2.0]), [2.0])[0, 0]
        errors.append(abs(found - 1 / (1 + np.exp(-2 * np.sin(16)))))
    assert 24 < errors[0] / errors[1] < 70


def test_no_step_passes_a_critical_time(backend):
    def dosed(x):
        slope = lambda y, t: (x[0] if 24 <= t <= 24.1 else 0.0) - 0.01 * y  # noqa: E731
        return integrate.odeint(slope, 0.0, [0, 24, 24.1, 90], tcrit=[24, 24.1])[-1, 0]

    found = gpude.Problem(gpude.jit(dosed), [(1, 5)]).evaluate([2.0], backend)
    assert found == pytest.approx(200 * -np.expm1(-0.001) * np.exp(-0.659), rel=1e-5)


def test_an_optimum_where_the_system_is_stiff_is_found(native):
    function, box, _ = traps.CASES["stiff_at_the_optimum"]
    result = gpude.solve(gpude.jit(function), box, seed=1, backend=native)
    assert result.success
    assert result.fun < 1e-10
