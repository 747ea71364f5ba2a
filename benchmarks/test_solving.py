"""`solve`, `workers` and the SciPy adapter."""

import contextlib
import itertools
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution, rosen

import gpude
from benchmarks import constrained, deceptive, nist
from benchmarks.test_scaling import speed_ratio
from gpude import compat
from tests.test_compat import run_scipys_tests

SOLVERS = {
    "gpude.solve": lambda r, seed: gpude.solve(r.misfit, r.bounds, seed=seed),
    "SciPy's default": lambda r, seed: differential_evolution(r.misfit, r.bounds, seed=seed),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.untimed
def test_nist(solver, measured):
    if not nist.FOLDER.exists():
        pytest.skip("NIST's data sets are not beside this clone")
    pairs = [(r, SOLVERS[solver](r, seed)) for r in nist.regressions() for seed in range(5)]
    measured["nist"][solver] = {
        "solved of 27": sum(r.is_solved_by(found.fun) for r, found in pairs) / 5,
        "median evaluations": np.median([found.nfev for _, found in pairs]),
        "mean evaluations": np.mean([found.nfev for _, found in pairs]),
    }


def by_solve(function, bounds, seed, budget):
    found = gpude.solve(function, bounds, seed=seed, max_evaluations=budget)
    return found.fun, found.success


def by_scipy(function, bounds, seed, budget):
    generations = 1000 if budget is None else budget // (15 * len(bounds)) - 1
    found = differential_evolution(function, bounds, seed=seed, maxiter=generations)
    return found.fun, found.success


def by_bipop(function, bounds, seed, budget):
    """It makes no claim of success."""
    import cma

    (low, high), generator, values = np.transpose(bounds), np.random.default_rng([seed, 1]), []
    options = {"bounds": [0, 1], "maxfevals": budget, "seed": seed, "verbose": -9, "verb_log": 0}
    cma.fmin2(
        lambda units: values.append(function(low + units * (high - low))) or values[-1],
        lambda: generator.uniform(0.1, 0.9, len(low)),
        0.2,
        options,
        restarts=9,
        bipop=True,
    )
    return min(values[:budget]), False


CONTENDERS = {"gpude.solve": by_solve, "SciPy's default": by_scipy, "BIPOP-CMA-ES": by_bipop}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", list(CONTENDERS)[:2])
@pytest.mark.parametrize("group", ["tuning", "held out"])
@pytest.mark.untimed
def test_deceptive_functions(solver, group, measured):
    cases = (deceptive.TUNING if group == "tuning" else deceptive.HELD_OUT).values()
    calls = [(case, seed) for case in cases for seed in range(101, 111)]
    found = [CONTENDERS[solver](case.function, case.bounds, seed, None) for case, seed in calls]
    solved = [case.is_solved_by(value) for (case, _), (value, _) in zip(calls, found)]
    claims = [success for _, success in found]
    measured["deceptive"][f"{solver}, {group}"] = {
        "solved of 120": sum(solved),
        "true successes": np.sum(np.logical_and(claims, solved)),
        "false successes": np.sum(np.greater(claims, solved)),
    }


def moved_rosenbrock(seed):
    shift = np.random.default_rng([seed, 2]).uniform(-2, 2, 100)
    return lambda x: rosen(x - shift + 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", CONTENDERS)
@pytest.mark.untimed
def test_valleys_and_many_variables(solver, measured):
    import cocoex

    search, seeds, row = CONTENDERS[solver], range(101, 106), measured["valleys"][solver]
    problems = [(cocoex.BareProblem("bbob", k, 10, s), s) for k in range(1, 25) for s in seeds]
    errors = [search(p, [(-5, 5)] * 10, s, 20_000)[0] - p.best_value() for p, s in problems]
    row["BBOB, solved of 24"] = np.sum(np.less(errors, 1e-5)) / len(seeds)
    ends = [search(moved_rosenbrock(s), [(-5, 5)] * 100, s, 150_000)[0] for s in seeds]
    row["Rosenbrock at dim 100, solved of 5"] = np.sum(np.less(ends, 1e-5))


CONSTRAINED = {
    "gpude.solve": lambda p, seed: gpude.solve(
        p.objective,
        p.bounds,
        constraints=p.constraints,
        equality_tolerance=constrained.TOLERANCE,
        seed=seed,
    ),
    "SciPy's default": lambda p, seed: differential_evolution(
        p.objective, p.bounds, constraints=p.as_bands(), seed=seed
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", CONSTRAINED)
@pytest.mark.untimed
def test_constrained_problems(solver, measured):
    seeds, hits, claims = range(101, 104), [], []
    for number, seed in itertools.product(constrained.NUMBERS, seeds):
        problem = constrained.Counted(number, most_points=15_000)
        with contextlib.suppress(constrained.OutOfPoints):
            if (found := CONSTRAINED[solver](problem, seed)).success:
                claims.append(problem.is_optimal(found.x))
        hits.append(problem.first_hit)
    measured["constrained"][solver] = {
        "solved of 22": np.isfinite(hits).sum() / len(seeds),
        "confirmed": sum(claims) / len(seeds),
        "falsely confirmed": claims.count(False) / len(seeds),
        "median first hit of those solved": np.median([hit for hit in hits if hit < np.inf]),
    }


def square(x):
    return x @ x + 1


def valley(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


MODES = {
    "default": {},
    "no polish": {"polish": False},
    "deferred": {"updating": "deferred"},
    "a map": {"updating": "deferred", "workers": lambda f, points: [f(x) for x in points]},
    "vectorized": {"updating": "deferred", "vectorized": True},
    "a nonlinear constraint": {"constraints": NonlinearConstraint(np.sum, 0.5, 9), "polish": False},
    "a linear constraint": {"constraints": LinearConstraint([[1, 1]], 0.5, 9), "polish": False},
    "an integer": {"integrality": [True, False]},
    "a callback": {"callback": lambda intermediate_result: None},
}


@pytest.mark.parametrize("mode", MODES)
def test_the_drop_in_beside_scipy(mode, measured):
    """Whole calls, which each take a few milliseconds."""
    function = (lambda x: (x * x).sum(axis=0) + 1) if mode == "vectorized" else square

    def calls_of(search):
        return lambda: len(
            [search(function, [(-2, 2)] * 2, seed=s, **MODES[mode]) for s in range(20)]
        )

    pair = map(calls_of, (compat.differential_evolution, differential_evolution))
    measured["overhead"][f"the drop-in / SciPy: {mode}"]["ratio of speeds"] = speed_ratio(*pair)


def test_minimize_beside_genoxide(measured):
    import genoxide

    settings = {"strategy": "rand1", "control": {"f": 0.5, "cr": 0.9}, "population_size": 30}
    settings |= {"restarts": "never", "objective": "minimize", "seed": 1}
    genome, options = genoxide.problems.Sphere(10).genome, {"max_evaluations": 30_000, "seed": 1}
    measured["overhead"]["minimize / genoxide: x @ x at dim 10"]["ratio of speeds"] = speed_ratio(
        lambda: gpude.minimize(square, [(-5, 5)] * 10, algorithm=gpude.DE(30), **options).nfev,
        lambda: genoxide.De(genome, **settings).run(square, evaluations=30_000).evaluations,
    )


@pytest.mark.parametrize(("name", "function"), [("Rosenbrock", valley), ("x @ x", square)])
def test_solve_beside_minimize(name, function, measured):
    box = [(-5, 5)] * 5
    measured["overhead"][f"solve / minimize: {name} at dim 5"]["ratio of speeds"] = speed_ratio(
        lambda: sum(gpude.solve(function, box, seed=seed).nfev for seed in range(5)),
        lambda: gpude.minimize(function, box, seed=1).nfev,
    )


def ten_milliseconds(x):
    end = time.process_time() + 0.01
    while time.process_time() < end:
        pass
    return x @ x


def test_two_workers(two_cores, measured):
    options = {"algorithm": gpude.DE(30), "max_evaluations": 300}
    pair = (
        lambda n=n: gpude.minimize(ten_milliseconds, [(-1, 1)] * 3, workers=n, **options).nfev
        for n in (2, 1)
    )
    measured["scaling"]["two workers / one: 10 ms an evaluation"]["value"] = speed_ratio(*pair)


@pytest.mark.untimed
def test_all_of_scipys_tests():
    passed, ran = run_scipys_tests()
    assert passed == ran
