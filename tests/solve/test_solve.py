import math
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import gpude
from benchmarks import nist
from gpude import Status
from tests.support import Recorder, need

BOX = [(-5, 5)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2


def test_three_attempts_agree_and_every_call_is_counted(backend):
    objective = Recorder(rosen)
    result = gpude.solve(objective, BOX, seed=1, backend=backend)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert (result.success, len(result.runs), result.nfev) == (True, 3, len(objective.values))
    assert result.fun == min(objective.values)
    assert result.message == "3 of 3 attempts agree on this minimum."
    assert np.abs(objective.points).max() <= 5


def test_a_compiled_objective_uses_the_batch(backend):
    result = gpude.solve(gpude.jit(bowl), BOX, seed=1, backend=backend)
    assert (result.success, len(result.runs), result.backend) == (True, 3, backend)
    assert result.runs.nfev[0] > 8 * 1000
    np.testing.assert_allclose(result.x, [1, -2], atol=1e-7)


@pytest.mark.parametrize(("factor", "constant"), [(1e-12, 0), (1e9, 0), (1, 1e4), (1, -1e6)])
def test_a_constant_or_a_factor_does_not_change_when_it_stops(factor, constant):
    result = gpude.solve(lambda x: factor * rosen(x) + constant, BOX, seed=2)
    assert (result.success, len(result.runs)) == (True, 3)
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize(
    ("objective", "options", "least"),
    [
        (lambda x: (x[0] - 1) ** 2, {}, 0),
        (lambda x: (x[0] - 1.3) ** 2 + abs(x[1]), {"integrality": True}, 0.09),
        (lambda x: 7.0, {}, 7),
        (lambda x: np.sum(np.floor(x) ** 2), {}, 0),
        (lambda x: np.sum(x**4), {}, 0),
        (lambda x: np.sum(np.abs(x - 0.3)), {}, 0),
        (lambda x: x[0] - x[1], {}, -10),
    ],
    ids=["idle variable", "grid", "constant", "steps", "singular", "kink", "corner"],
)
def test_it_stops_soon(objective, options, least):
    result = gpude.solve(objective, BOX, seed=1, **options)
    assert result.success
    assert result.nfev < 6000
    assert result.fun == pytest.approx(least, abs=1e-7)


def test_noise_is_noticed():
    noise = np.random.default_rng(1)
    result = gpude.solve(lambda x: bowl(x) + noise.normal(0, 0.01), BOX, seed=1)
    assert "noisy" in result.message
    assert result.nfev < 20_000
    assert bowl(result.x) < 0.05


def test_hopeless_problems_end():
    apart = [lambda x: x[0] + 1, lambda x: 1 - x[0]]
    result = gpude.solve(pytest.fail, BOX, constraints=apart, seed=1)
    assert (result.success, result.nfev, result.message) == (False, 0, Status.INFEASIBLE.message)
    assert "never started" not in repr(result)
    assert gpude.solve(lambda x: math.nan, BOX, seed=1).message == Status.ALL_NAN.message


@pytest.mark.parametrize("limit", [1, 7, 150, 700])
def test_the_budget_is_for_all_attempts(limit):
    objective = Recorder(rosen)
    result = gpude.solve(objective, BOX, seed=1, max_evaluations=limit)
    assert result.nfev == len(objective.values) <= limit
    assert not result.success
    assert "Raise max_evaluations" in result.message


def test_it_can_be_stopped():
    assert len(gpude.solve(rosen, BOX, callback=lambda so_far: len(so_far.runs) == 2).runs) == 2
    slow = Recorder(lambda x: time.sleep(0.02) or bowl(x))
    assert "max_seconds" in gpude.solve(slow, BOX, max_seconds=0.1).message
    assert len(slow.values) <= 6


@pytest.mark.parametrize("calls", [3, 205, 600])
def test_ctrl_c_loses_nothing(calls):
    def until(x):
        if len(objective.values) == calls:
            raise KeyboardInterrupt
        return rosen(x)

    objective = Recorder(until)
    with pytest.raises(KeyboardInterrupt) as caught:
        gpude.solve(objective, BOX, seed=1)
    assert caught.value.partial_result.fun == min(objective.values)


def test_a_result_is_saved_with_its_verdict(path):
    result = gpude.solve(bowl, BOX, seed=1)
    result.save(path)
    assert (repr(gpude.load(path)), gpude.load(path).success) == (repr(result), True)
    assert len(result.to_frame()) == 3


def test_a_sum_on_a_sphere(marked):
    on_it = NonlinearConstraint(marked(lambda x: x @ x), 1, 1)
    result = gpude.solve(marked(np.sum), [(-2, 2)] * 5, constraints=on_it, seed=1)
    assert result.success
    assert result.fun == pytest.approx(-math.sqrt(5), abs=1e-6)


def test_g05():
    def flows(x):
        a, b, c, d = x
        return [
            1000 * (np.sin(-c - 0.25) + np.sin(-d - 0.25)) + 894.8 - a,
            1000 * (np.sin(c - 0.25) + np.sin(c - d - 0.25)) + 894.8 - b,
            1000 * (np.sin(d - 0.25) + np.sin(d - c - 0.25)) + 1294.8,
        ]

    result = gpude.solve(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        constraints=[
            NonlinearConstraint(flows, 0, 0),
            LinearConstraint([[0, 0, 1, -1]], -0.55, 0.55),
        ],
        seed=1,
    )
    assert result.success
    assert result.fun == pytest.approx(5126.5, abs=0.01)


def test_a_tiny_equality_is_met_or_warned_of(marked):
    problem = {
        "bounds": [(0, 1e-5)] * 2,
        "constraints": NonlinearConstraint(marked(np.sum), 6e-6, 6e-6),
    }
    with pytest.warns(UserWarning, match="equality_tolerance"):
        gpude.minimize(lambda x: x @ x, max_generations=1, **problem)
    tight = gpude.minimize(
        lambda x: x @ x, equality_tolerance=1e-8, max_generations=60, seed=1, **problem
    )
    assert tight.x.sum() == pytest.approx(6e-6, abs=1.001e-8)
    np.testing.assert_allclose(gpude.solve(lambda x: x @ x, seed=1, **problem).x, 3e-6, rtol=1e-5)


def test_the_objective_never_sees_a_broken_inequality(marked):
    def barrier(x):
        return -math.log(1 - x[0] - x[1]) - 200 * (x[0] + x[1]) + (x[0] - x[1]) ** 2

    objective = Recorder(barrier)
    inside = marked(lambda x: x[0] + x[1] - 0.99)
    result = gpude.solve(objective, [(0, 1)] * 2, constraints=inside, seed=1)
    assert np.sum(objective.points, axis=1).max() <= 0.99
    assert result.nfev == len(objective.values)
    assert result.fun == pytest.approx(-math.log(0.01) - 198, abs=1e-6)


def test_a_curved_inequality_is_followed_from_inside():
    objective = Recorder(np.sum)
    result = gpude.solve(objective, [(-2, 2)] * 3, constraints=lambda x: x @ x - 1, seed=1)
    assert max(x @ x for x in objective.points) <= 1
    assert result.success
    assert result.fun == pytest.approx(-math.sqrt(3), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("least", [1e-12, 0])
def test_it_looks_across_the_decades(least, seed):
    t = np.linspace(1e7, 3e8, 20)
    result = gpude.solve(
        lambda k: np.sum((np.exp(-k[0] * t) - np.exp(-1e-8 * t)) ** 2), [(least, 1e3)], seed=seed
    )
    assert result.x[0] == pytest.approx(1e-8, rel=1e-5)


@pytest.mark.parametrize("name", ["Misra1a", "MGH09", "Nelson", "Rat43", "Eckerle4"])
def test_certified_regressions(name):
    """`make bench` has all 27."""
    need(nist.FOLDER.exists(), "NIST's data sets are not beside this clone")
    regression = nist.read(nist.FOLDER / f"{name}.dat")
    assert regression.is_solved_by(gpude.solve(regression.misfit, regression.bounds, seed=1).fun)


def test_a_jump_beside_the_minimum_does_not_make_worse_attempts_agree():
    def walled(x):
        return (
            1e10 if x[0] > 0.9 else np.cos(9 * x[0]) * (2 + x[0]) + 10 * (x[0] > 0) * (0.9 - x[0])
        )

    result = gpude.solve(walled, [(0.01, 5)], seed=1)
    assert np.ptp(result.runs.fun[result.runs.success]) < 1e-4
