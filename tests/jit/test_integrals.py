"""Integrals: as accurate as the SciPy call that was written, and open about where they are not."""

import collections
import math
import warnings

import numpy as np
import pytest
from scipy import integrate, special

import gpude
from gpude.compat import differential_evolution
from tests.cases.traps import CASES, HOURS
from tests.jit.support import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
UNITS = np.random.default_rng(0).random((24, 2))


def case(name):
    function, box, _ = CASES[name]
    low, high = np.transpose(box)
    return gpude.Problem(gpude.jit(function), box), low + UNITS[:, : len(box)] * (high - low)


def test_quad_handles_singular_ends(backend):
    problem, points = case("singular_at_the_upper_end")
    points = np.vstack([points, [1.5, 0.2]])
    np.testing.assert_allclose(problem.evaluate(points, backend), special.beta(*points.T), 1e-6)
    problem, points = case("gamma_function")
    points = np.append(points, 0.05)
    found = problem.evaluate(points[:, None], backend)
    np.testing.assert_allclose(found, special.gamma(points), 1e-7)


def test_quad_in_single_precision(backend):
    problem, points = case("singular_at_the_upper_end")
    found = problem.evaluate(points, backend, dtype="float32")
    np.testing.assert_allclose(found, special.beta(*points.T), 1e-3, 1e-6)


def of_many_kinds(x):
    def height(t):
        peak, jump = 1 / (1e-4 + (t - x[0]) ** 2), 1.0 if t > x[0] else -x[1]
        kinds = [
            peak,
            jump,
            math.log(t) / t ** (x[1] / 2),
            math.sin(400 * x[1] * t),
            math.sin(x[0] / t),
        ]
        return kinds[int(x[2])]

    value, error = integrate.quad(height, 0, 1)
    return value + error


def test_quad_halves_the_intervals_that_scipy_does(cpu):
    # The error estimates agree too. On the last kind SciPy gives up, with an error near 1e-3.
    points = np.column_stack([np.tile(UNITS[:8], (5, 1)), np.repeat(np.arange(5), 8)])
    assert_agrees(of_many_kinds, cpu, 1e-10, points[:-8], [(0, 1), (0, 1), (0, 4.9)])
    assert_agrees(of_many_kinds, cpu, 1e-3, points[-8:], [(0, 1), (0, 1), (0, 4.9)])
    problem, points = case("line_area")
    points = np.vstack([points, [-17.8428, 0.7976]])
    assert_agrees(problem.objective, cpu, 1e-10, points, problem.bounds)


def test_a_state_below_atol_is_more_accurate_than_in_odeint(backend):
    problem, points = case("state_below_the_absolute_tolerance")
    exact = points[:, 1] * np.exp(-np.outer(points[:, 0], HOURS)).sum(axis=1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        np.testing.assert_allclose(problem.evaluate(points, backend), exact, 1e-4)
    assert np.abs([problem.objective(x) for x in points] / exact - 1).max() > 1e-2


def test_a_fit_in_nanomoles_finds_its_optimum_and_names_atol(native):
    def misfit(x):
        levels = integrate.odeint(lambda y, t: -x[0] * y, 1e-9 * x[1], HOURS)[:, 0]
        return np.sum((1e9 * levels - 2 * np.exp(-0.3 * HOURS)) ** 2)

    with pytest.warns(UserWarning, match=r"The trace is the more accurate.*atol="):
        found = gpude.solve(gpude.jit(misfit), [(0.05, 1), (0.5, 3)], seed=1, backend=native)
    assert found.x == pytest.approx([0.3, 2], rel=1e-4)


def test_the_slack_of_an_integral_hides_no_wrong_trace(monkeypatch):
    monkeypatch.setattr("gpude._jit.consumers.stepping._SMALL_STATE_SHARE", np.inf)
    monkeypatch.setattr("gpude._jit.trace._PASSED", collections.OrderedDict())
    problem, points = case("state_below_the_absolute_tolerance")
    with pytest.raises(gpude.TraceError, match="integrator is less accurate here than SciPy's"):
        problem.evaluate(points, "numpy")


def test_a_pulse_that_scipy_steps_over_is_named_and_hmax_mends_it(backend):
    problem, points = case("pulse_that_one_solver_misses")
    with pytest.raises(gpude.TraceError, match=r"SciPy's solver steps over.*hmax="):
        problem.evaluate(points, backend)

    def dosed(x):
        slope = lambda y, t: (x[1] if 24 <= t < 27 else 0.0) - x[0] * y  # noqa: E731
        return integrate.odeint(slope, 1.0, HOURS, hmax=1).sum()

    assert_agrees(dosed, backend, 1e-5, points[:8], problem.bounds)


@pytest.mark.filterwarnings("ignore:.*steps over")  # It does in one corner of the box.
def test_a_pulse_that_both_see_is_taken(native):
    problem, points = case("pulse_that_both_solvers_see")
    assert_agrees(problem.objective, native, 1e-5, points, problem.bounds)


@pytest.fixture
def explicit_only(monkeypatch):
    """As for a system with more states than the implicit method takes."""
    monkeypatch.setattr("gpude._jit.rules.scipy_integrate.MOST_STIFF_STATES_OF_ODEINT", 0)


@pytest.mark.usefixtures("explicit_only")
@pytest.mark.parametrize("name", ["stiff_at_the_optimum", "starved_culture"])
@pytest.mark.parametrize("entry", [gpude.minimize, gpude.solve])
def test_a_search_says_that_points_were_too_stiff(name, entry, native, path):
    with pytest.warns(UserWarning, match="too many steps") as given:
        result = entry(case(name)[0], seed=1, max_evaluations=600, backend=native)
    assert len(given) == 1
    result.save(path)
    assert "too many steps" in gpude.load(path).message
    assert ("lower than this result" in result.message) <= (name == "stiff_at_the_optimum")


def test_an_exception_in_a_slope_or_an_integrand_reaches_the_handler():
    def guarded(x):
        try:
            area = integrate.quad(lambda t: math.sqrt(t + x[0]), 0, 1)[0]
            return area + integrate.odeint(lambda y, t: math.log(x[1] + 1), 0, [0, 1])[-1, 0]
        except ValueError:
            return -1

    points = np.array([[0.5, 0.5], [-0.5, 0.5], [0.5, -1.5]])
    assert_agrees(guarded, "numpy", 1e-7, points, [(-2, 2)] * 2)


def test_the_ends_of_an_integral_may_meet_or_be_infinite(backend):
    def areas(x):
        upper = np.inf if x[1] > 0 else 1.0
        singular = integrate.quad(lambda t: 1 / np.sqrt(t), 0, max(x[0], 0))[0]
        return singular + integrate.quad(lambda t: np.exp(-t), 0, upper)[0]

    found = gpude.Problem(gpude.jit(areas), [(-1, 1)] * 2).evaluate([[-1, 1], [0.25, -1]], backend)
    np.testing.assert_allclose(found, [1, 1 + 1 - np.exp(-1)], 1e-7)


def decay(x, times):
    return integrate.odeint(lambda y, t: -x[0] * y, x[1], times)[:, 0]


def test_a_logarithm_that_only_scipys_error_leaves_undefined_is_no_fault_of_the_trace(native):
    times = np.linspace(0, 48, 13)
    seen = np.log(5) - 0.1 * times
    misfit = gpude.jit(lambda x: np.sum((np.log(decay(x, times)) - seen) ** 2))
    with pytest.warns(UserWarning, match="The trace is the more accurate"):
        result = gpude.minimize(misfit, [(0.05, 2), (1, 10)], seed=1, backend=native)
    np.testing.assert_allclose(result.x, [0.1, 5], 1e-5)


def relaxation(x, seen):
    rate = 10 ** x[0]
    path = integrate.odeint(lambda y, t: rate * (np.cos(t) - y), 0.0, np.linspace(0, 50, 11))
    return np.sum((path[:, 0] - seen) ** 2)


@pytest.mark.usefixtures("explicit_only")
def test_stiffness_at_one_data_sets_optimum_is_reported(native):
    lagging = [
        integrate.odeint(lambda y, t, k=k: k * (np.cos(t) - y), 0.0, np.linspace(0, 50, 11))[:, 0]
        for k in (1.0, 1e4)
    ]
    problem = gpude.Problem(gpude.jit(relaxation), [(-8, 3.4)], args=(gpude.PerRun(lagging),))
    with pytest.warns(UserWarning, match="too many steps.*lower than this result"):
        gpude.minimize(problem, seed=1, max_evaluations=400, backend=native)


@pytest.mark.usefixtures("explicit_only")
def test_scipys_interface_passes_the_caveat_on(native):
    function, box, _ = CASES["stiff_at_the_optimum"]
    with pytest.warns(UserWarning, match="too many steps"):
        found = differential_evolution(gpude.jit(function), box, rng=1, maxiter=15, polish=False)
    assert "too many steps" in found.message


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
def test_a_result_says_that_a_solution_blew_up_in_part_of_the_box(native):
    def growth(x):
        return abs(integrate.odeint(lambda y, t: x[0] * y**2, 1.0, [0, 1])[-1, 0] - 2)

    result = gpude.minimize(gpude.jit(growth), [(0, 3)], seed=1, backend=native)
    assert result.x == pytest.approx(0.5)
    assert "an integral failed there" in result.message
