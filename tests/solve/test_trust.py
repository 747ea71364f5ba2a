"""A success of `solve` can be trusted, and its result says what was found."""

import math

import cocoex
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from benchmarks.deceptive import TUNING
from gpude._solve.attempter import Attempter
from tests.support import Recorder


def double_well(x):
    return (x[0] ** 2 - 1) ** 2


@pytest.mark.parametrize("name", ["Branin 2", "corrugated spring", "Damavandi"])
def test_a_challenge_finds_what_the_attempts_agree_to_miss(name, monkeypatch):
    function, bounds, _ = case = TUNING[name]

    def successes():
        results = (gpude.solve(function, bounds, seed=s, max_evaluations=20_000) for s in range(6))
        return [case.is_solved_by(result.fun) for result in results if result.success]

    assert all(with_it := successes())
    assert with_it
    monkeypatch.setattr(Attempter, "challenge", lambda *_, **__: True)
    assert not all(successes())


def test_unequal_values_on_a_cusp_do_not_agree():
    result = gpude.solve(*TUNING["Bukin 6"][:2], seed=1, max_evaluations=12_000)
    assert not result.success


def test_a_challenge_that_the_budget_cuts_short_is_no_success():
    whole = gpude.solve(double_well, [(0, 2)], seed=1)
    short = gpude.solve(double_well, [(0, 2)], seed=1, max_evaluations=whole.nfev - 300)
    assert (whole.success, short.success, short.runs.success.any()) == (True, False, False)
    assert short.message.endswith("for a lower one was cut short. Raise max_evaluations.")


@pytest.mark.parametrize("seed", range(4))
def test_points_that_tie_are_all_told(seed, marked, path):
    result = gpude.solve(marked(double_well), [(-2, 2)], seed=seed)
    assert result.success
    assert "2 points tie" in result.message
    np.testing.assert_allclose(sorted(result.minima["x0"]), [-1, 1], atol=1e-6)
    result.save(path)
    assert gpude.load(path).minima.equals(result.minima)


@pytest.mark.parametrize("tilt", [0, 0.1])
def test_minima_are_told_apart_in_a_wide_box(tilt):
    result = gpude.solve(lambda x: double_well(x) + tilt * x[0], [(-2000, 2000)], seed=0)
    assert set(np.sign(result.runs.x[:, 0])) == {-1, 1}
    np.testing.assert_allclose(sorted(result.minima["x0"]), [-1, 1], atol=0.02)
    assert ("2 points tie" in result.message) == (not tilt)


def test_a_flat_bottom_is_one_minimum():
    result = gpude.solve(lambda x: 1 + (x**8).sum(), [(-2, 2)] * 2, seed=1)
    assert len(result.minima) == 1
    assert "tie" not in result.message


@pytest.mark.parametrize("seed", range(4))
def test_points_that_tie_on_a_constraint_are_told(seed):
    result = gpude.solve(
        lambda x: x[1] ** 2 - x[0] ** 2, [(-2, 2)] * 2, constraints=lambda x: x @ x - 1, seed=seed
    )
    np.testing.assert_allclose(sorted(result.minima["x0"]), [-1, 1], atol=1e-5)


def test_minima_are_listed_best_first_with_their_counts():
    result = gpude.solve(*TUNING["Schwefel"][:2], seed=1, max_evaluations=30_000)
    minima = result.minima
    assert list(minima) == ["fun", "count", "x0", "x1", "x2", "x3", "x4"]
    assert len(minima) > 1
    assert minima["fun"].is_monotonic_increasing
    assert (minima["fun"][0], *minima.iloc[0, 2:]) == (result.fun, *result.x)
    assert minima["count"][0] == np.isclose(result.runs.fun, result.fun, atol=1e-6).sum()
    assert "tie" not in result.message
    assert gpude.minimize(double_well, [(-2, 2)], max_generations=1).minima is None


@pytest.mark.parametrize("given", [{}, {"x0": [0.3]}, {"guesses": [[0.3]]}])
def test_x0_is_advised_only_to_those_who_gave_no_start(given):
    result = gpude.solve(double_well, [(-2, 2)], max_evaluations=50, **given)
    assert ("x0" in result.message) == (not given)


def test_an_equality_tolerance_counts_even_if_it_is_the_default():
    line = {"constraints": LinearConstraint([[1, 1]], 1, 1)}

    def total(*problem, **options):
        return gpude.solve(*problem, seed=1, **options).x.sum()

    problem = (lambda x: x @ x), [(-2, 2)] * 2
    assert total(*problem, **line) == pytest.approx(1, abs=1e-8)
    for found in (
        total(*problem, **line, equality_tolerance=1e-4),
        total(gpude.Problem(*problem, **line, equality_tolerance=1e-4)),
        total(gpude.Problem(*problem, **line), equality_tolerance=1e-4),
    ):
        assert found == pytest.approx(1 - 1e-4, abs=1e-8)


@pytest.mark.parametrize("number", [10, 11, 13])
def test_a_rotated_valley_is_followed(number):
    problem = cocoex.BareProblem("bbob", number, 10, 1)
    result = gpude.solve(problem, [(-5, 5)] * 10, seed=1, max_evaluations=25_000)
    assert result.fun - problem.best_value() < 1e-5


def test_a_long_valley_in_many_variables_is_followed():
    shift = np.linspace(-2, 2, 40)

    def rosenbrock(x):
        z = x - shift + 1
        return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)

    assert gpude.solve(rosenbrock, [(-5, 5)] * 40, seed=1, max_evaluations=40_000).fun < 1e-8


def test_sqp_finds_a_vertex_soon_and_only_from_inside():
    """CEC 2006's g06, whose feasible part is a thin crescent."""

    def circles(x):
        return [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]

    objective = Recorder(lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3)
    result = gpude.solve(objective, [(13, 100), (0, 100)], constraints=circles, seed=1)
    assert result.success
    assert min(objective.values[:100]) == pytest.approx(-6961.8138756, abs=1e-4)
    assert max(max(circles(x)) for x in objective.points) <= 0
    assert result.nfev == len(objective.values)


def test_descents_keep_off_bounds_on_which_there_is_no_value():
    entropy = Recorder(lambda x: x @ np.log(x) if x.all() else math.nan)
    shares = NonlinearConstraint(np.sum, 1, 1)
    gpude.solve(entropy, [(0, 10)] * 6, constraints=shares, seed=1, max_evaluations=500)
    pairs = zip(entropy.points, entropy.values)
    assert min(v for x, v in pairs if abs(x.sum() - 1) < 1e-7) == pytest.approx(-math.log(6))


def test_a_polish_that_crawls_leaves_evaluations_for_other_attempts():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    weights = np.logspace(0, 3, 10)
    result = gpude.solve(
        lambda x: np.abs(rotation @ (x - 1)) @ weights, [(-5, 5)] * 10, seed=1, max_evaluations=9000
    )
    assert result.runs.nfev[0] < 3000
    assert len(result.runs) > 1
