"""The built-in problems against official values, independent packages and hand-worked cases."""

import itertools
import math

import minionpy
import numpy as np
import pytest
from optproblems import cec2005 as optproblems
from scipy import optimize, stats

import gpude
from gpude import problems
from tests.support import official_values

CEC2011 = {
    1: 1e-10,
    2: 1e-10,
    3: 1e-6,
    4: 1e-6,
    5: 1e-10,
    6: 1e-10,
    7: 1e-10,
    10: 1e-9,
    12: 1e-6,
    13: 1e-6,
}
SMALL = problems.names()[:9]


def tolerance_of(number):
    return 1e-8 if number in (22, 24, 25) else 1e-10


def uniform(problem, count):
    return np.random.default_rng(0).uniform(*problem.init_bounds.T, (count, problem.dim))


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("sphere", [3, 4], 25),
        ("rosenbrock", [0.5, -1, 2], optimize.rosen([0.5, -1, 2])),
        ("rastrigin", [0.5, 1], 21.25),
        ("ackley", [1, 1], 20 - 20 * math.exp(-0.2)),
        ("griewank", [math.pi, 0], 2 + math.pi**2 / 4000),
        ("schwefel", [math.pi**2 / 4, 0], 2 * 418.9828872724338 - math.pi**2 / 4),
        ("exponential", [1, 1], -1 / math.e),
        ("levy_montalvo2", [0.5, 0.25], 0.1 * (1 + 0.25 * 1.5 + 0.5625 * 2)),
        ("hidden_well", [3] * 8, -72),
        ("hidden_well", [2] * 8, 32),
    ],
)
def test_small_problems_by_hand(name, point, value, backend):
    assert problems.get(name, len(point)).evaluate(point, backend) == pytest.approx(
        value, rel=1e-13
    )


@pytest.mark.parametrize("dim", [1, 2, 3, 8])
@pytest.mark.parametrize("name", SMALL)
def test_nothing_nearby_beats_a_small_problems_optimum(name, dim):
    problem = problems.get(name, dim)
    assert problem.evaluate(problem.solution) == pytest.approx(problem.optimum, abs=1e-9)
    nearby = problem.solution + np.random.default_rng(0).normal(0, 0.01, (2000, dim))
    assert (
        problem.evaluate(np.vstack([nearby, uniform(problem, 2000)])).min()
        >= problem.optimum - 1e-9
    )


def test_the_hidden_wells_optimum_is_on_its_rim():
    assert problems.get("hidden_well").optimum == pytest.approx(-87.689, abs=1e-3)


@pytest.mark.parametrize("number", range(1, 26))
def test_cec2005_matches_the_official_code(number, backend):
    values = official_values("cec2005")
    for dim in (10, 30, 50):
        x, f = (values[f"f{number:02}_d{dim}_{part}"] for part in "xf")
        problem = problems.get(f"cec2005/f{number}", dim, noise=False)
        tolerance = tolerance_of(number)
        assert problem.evaluate(x, backend) == pytest.approx(f, rel=tolerance, abs=tolerance)
        np.testing.assert_allclose([*problem.solution, problem.optimum], [*x[0], f[0]])


@pytest.mark.parametrize("dim", [2, 10])
@pytest.mark.parametrize("number", range(1, 26))
def test_cec2005_matches_optproblems(number, dim, monkeypatch):
    monkeypatch.setattr("random.gauss", lambda *_: 0)
    monkeypatch.setattr(optproblems.F8, "offsets", list(optproblems.F8.offsets))
    problem = problems.get(f"cec2005/f{number}", dim, noise=False)
    if (number, dim) == (5, 2):  # Here optproblems follows the Java code, and gpude the C code.
        assert problem.solution.tolist() == [100, 100]
        return
    peer, points = getattr(optproblems, f"F{number}")(dim), uniform(problem, 4)
    expected = [peer.objective_function(list(x)) for x in points]
    assert problem.evaluate(points) == pytest.approx(expected, rel=10 * tolerance_of(number))


@pytest.mark.parametrize("number", CEC2011)
def test_cec2011_matches_the_official_code(number, backend):
    values, key = official_values("cec2011"), f"t{number:02}"
    problem, tolerance = problems.get(f"cec2011/{key}"), CEC2011[number]
    np.testing.assert_allclose(problem.bounds.T, [values[f"{key}_lower"], values[f"{key}_upper"]])
    for points in {key, f"{key}_ext"} & {name[:-2] for name in values}:
        expected = pytest.approx(
            values[f"{points}_f"], rel=tolerance, abs=tolerance * (number != 3)
        )
        assert problem.evaluate(values[f"{points}_x"], backend) == expected


@pytest.mark.parametrize("number", [1, 2, 3, 5, 6, 7, 10, 12, 13])
def test_cec2011_matches_minionpy(number):
    problem = problems.get(f"cec2011/t{number:02}")
    points = uniform(problem, 200)
    if number in (5, 6):  # A tight cluster, since minionpy has the official code's NaN elsewhere.
        points *= 0.3
    ours = problem.evaluate(points)
    theirs = np.array(
        minionpy.CEC2011Functions({12: 21, 13: 22}.get(number, number))(points.tolist())
    )
    agree = np.isclose(ours, theirs, rtol=CEC2011[number], atol=0)
    # minionpy keeps the official code's mistake on hyperbolic coasts, which most points have.
    assert agree.mean() > 0.15 if number in (12, 13) else agree.all()


def test_the_stirred_tank_beside_its_best_known_point():
    assert problems.get("cec2011/t04").evaluate([0.9597098]) == pytest.approx(13.7809342, abs=1e-6)


@pytest.mark.parametrize("name", problems.names())
def test_no_point_in_a_box_gives_nan(name, cpu):
    problem = problems.get(name)
    generator, (low, high) = np.random.default_rng(0), problem.init_bounds.T
    # Corners, centres and zeros are where atoms coincide and orbits degenerate.
    special = np.stack([low, high, (low + high) / 2, np.clip(0, low, high)])
    mixed = special[generator.integers(4, size=(500, problem.dim)), np.arange(problem.dim)]
    far = [] if np.isfinite(problem.bounds).all() else [uniform(problem, 50) * 1e4]
    values = problem.evaluate(np.vstack([special, mixed, uniform(problem, 1000), *far]), cpu)
    assert not np.isnan(values).any()
    assert values.min() >= problem.optimum - 1e-9


@pytest.mark.parametrize(("number", "strength"), [(4, 0.4), (17, 0.2)])
def test_a_runs_noise_is_half_normal(number, strength, backend):
    noisy, quiet = (problems.get(f"cec2005/f{number}", 2, noise) for noise in (True, False))
    options = {"algorithm": gpude.DE(4), "x0": [1, 1], "max_evaluations": 1, "backend": backend}
    values = gpude.minimize(noisy, runs=600, seed=1, **options).runs.fun
    factors = (values - noisy.optimum) / (quiet.evaluate([1, 1]) - noisy.optimum)
    assert stats.kstest((factors - 1) / strength, stats.halfnorm.cdf).pvalue > 0.001


@pytest.mark.parametrize("number", [24, 25])
def test_the_last_components_noise_is_half_normal(number):
    noisy, quiet = (problems.get(f"cec2005/f{number}", 10, noise) for noise in (True, False))
    extra = noisy.evaluate(np.ones((3000, 10)), seed=1) - quiet.evaluate(np.ones(10))
    assert stats.kstest(extra / np.sqrt(np.mean(extra**2)), stats.halfnorm.cdf).pvalue > 0.001


def test_a_noisy_run_replays_exactly_and_alike_on_every_backend(backend):
    problem = problems.get("cec2005/f4", 10)
    options = {"algorithm": gpude.MDEA(12, R=0.25), "seed": 1, "max_generations": 15}
    batch = gpude.minimize(problem, runs=3, backend=backend, **options)
    assert gpude.minimize(problem, runs=[2], backend=backend, **options).fun == batch.runs.fun[2]
    assert gpude.minimize(problem, runs=[2], backend="numpy", **options).fun == pytest.approx(
        batch.runs.fun[2]
    )


def test_what_is_known_of_the_optima():
    proven = [
        name[-3:]
        for name in problems.names()
        if "2011" in name and problems.get(name).optimum_is_proven
    ]
    assert proven == ["t01", "t07"]
    levels = [problems.get(f"cec2005/f{number}").accuracy for number in range(1, 26)]
    assert [(level, len(list(group))) for level, group in itertools.groupby(levels)] == [
        (1e-6, 5),
        (1e-2, 11),
        (1e-1, 9),
    ]
    for number, first in ((7, [0, 600]), (25, [2, 5])):
        problem = problems.get(f"cec2005/f{number}")
        assert np.isinf(problem.bounds).all()
        assert (problem.init_bounds == first).all()


@pytest.mark.filterwarnings("error")
def test_float32_warns_where_it_is_too_coarse():
    options = {"dtype": "float32", "max_evaluations": 4, "backend": "numpy"}
    gpude.minimize(problems.get("cec2005/f9"), **options)
    for name in ("cec2005/f1", "cec2011/t12"):
        with pytest.warns(UserWarning, match="Use dtype='float64'"):
            gpude.minimize(problems.get(name), **options)
