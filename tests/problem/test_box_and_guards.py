"""Log scales, ways of writing bounds, and constraints that keep the objective feasible."""

import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import gpude
from tests.support import Recorder, assert_same

T = np.linspace(1e7, 3e8, 20)
DECAY = np.exp(-1e-8 * T)


def rate_misfit(k):
    return np.sum((np.exp(-k[0] * T) - DECAY) ** 2)


def test_a_log_scale_finds_a_tiny_rate_with_every_seed():
    runs = gpude.minimize(
        gpude.jit(rate_misfit), [(1e-12, 1e3)], log_scale=True, runs=20, seed=1
    ).runs
    np.testing.assert_allclose(runs.x, 1e-8, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_log_scale_is_in_the_users_units_and_alike_everywhere(backend, dtype):
    def bowl(x):
        return (x[0] - 1e-5) * (x[0] - 1e-5) + x[1] * x[1] + x[2]

    bounds = np.array([(1e-9, 1e3), (-1, 1), (1, 1000)])
    options = {
        "log_scale": [1, 0, 1],
        "integrality": [0, 0, 1],
        "x0": [1e-3, 0.5, 7],
        "dtype": dtype,
    }
    options |= {"algorithm": gpude.DE(40), "max_generations": 3, "seed": 1}
    objective = Recorder(bowl)
    result = gpude.minimize(objective, bounds, backend=backend, **options)
    points = np.array(objective.points)
    np.testing.assert_allclose(
        points[0], [1e-3, 0.5, 7], rtol=1e-5 if dtype == "float32" else 1e-14
    )
    np.testing.assert_array_equal(result.x, points[np.argmin(objective.values)])
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert 10 <= (points[:40, 0] < 1e-3).sum() <= 30
    assert_same(result, gpude.minimize(bowl, bounds, backend="numpy", **options))
    np.testing.assert_array_equal(
        gpude.minimize(gpude.jit(bowl), bounds, backend=backend, **options).x, result.x
    )


def test_a_log_scale_needs_positive_bounds_and_belongs_to_a_checkpoint(path):
    with pytest.raises(ValueError, match=r"bounds\[1\]=\(0.0, 1.0\).*log_scale"):
        gpude.Problem(np.sum, [(1, 2), (0, 1)], log_scale=True)
    gpude.minimize(np.sum, [(1, 2)], max_generations=1, checkpoint=path)
    with pytest.raises(gpude.FileError, match="log_scale"):
        gpude.minimize(np.sum, [(1, 2)], max_generations=1, checkpoint=path, log_scale=True)


@pytest.mark.parametrize(
    "bounds", [([0, 0], [1, 1]), [(0, 0), (1, 1)], ([-5, -3], [4, 6]), [[0, 0], [1, 2]]]
)
def test_corners_that_pass_for_pairs_are_warned_of(bounds):
    with pytest.warns(UserWarning, match=r"Bounds\(lower, upper\)") as caught:
        gpude.Problem(np.sum, bounds)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("bounds", [([0, 0, 0], [1, 1, 1]), np.eye(2, 5), ([0, -5], [10, 5])])
def test_other_corners_are_refused(bounds):
    with pytest.raises(ValueError, match=r"Bounds\(lower, upper\)"):
        gpude.Problem(np.sum, bounds)


@pytest.mark.filterwarnings("error")
def test_plain_pairs_and_open_sides():
    for bounds in ([(0, 1), (2, 3)], [(0, 0), (1, 2)], ([0, 5], [1, 6]), Bounds([0, 1], [0, 1])):
        gpude.Problem(np.sum, bounds)
    problem = gpude.Problem(np.sum, [(0, None), (None, None)], init_bounds=[(0, 1)] * 2)
    np.testing.assert_array_equal(problem.bounds, [(0, np.inf), (-np.inf, np.inf)])


def barrier(x):
    return -math.log(1 - x[0] - x[1]) - 5 * x[0]


GUARDS = {
    "linear": LinearConstraint([[1, 1]], ub=0.99, keep_feasible=True),
    "plain": NonlinearConstraint(
        lambda x: [x[0] + x[1], x[0]], -1, [0.99, 2], keep_feasible=[1, 0]
    ),
}


@pytest.mark.parametrize("guard", GUARDS)
def test_keep_feasible_keeps_the_objective_from_broken_constraints(guard, marked, backend):
    options = {"constraints": GUARDS[guard], "max_generations": 40, "seed": 1, "backend": backend}
    result = gpude.minimize(marked(barrier), [(0, 1)] * 2, algorithm=gpude.DE(12, F=0.6), **options)
    assert result.fun == pytest.approx(-math.log(0.2) - 4, abs=0.01)


def test_keep_feasible_with_rows_and_with_a_cuda_body(compiled):
    def rows(x):
        assert x.sum(axis=1).max() <= 0.99
        return x[:, 0]

    options = {
        "bounds": [(0, 1)] * 2,
        "constraints": GUARDS["linear"],
        "max_generations": 2,
        "seed": 1,
    }
    found = gpude.minimize(rows, vectorized=True, **options)
    body = gpude.CudaObjective("return x[0] + x[1] > 0.99 ? NAN : x[0];")
    assert_same(found, gpude.minimize(body, backend=compiled, **options), rtol=1e-9)
