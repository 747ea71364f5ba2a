"""gpude beside its peers, on equal work and one core."""

import minionpy
import numpy as np
import pytest
from scipy.optimize import differential_evolution

import gpude
from benchmarks.contenders import CONTENDERS, Workload, lshade
from tests.cases.objectives import CASES

CLASSIC = [
    Workload(name, *size) for size in ((10, 30), (30, 100)) for name in ("rosenbrock", "rastrigin")
]
WORST = [
    Workload("rosenbrock", 10, 30, budget=3000, single=True),
    Workload("rosenbrock", 10, 30, budget=9000, greedy=True),
    Workload("rosenbrock", 10, 30, budget=9000, in_python=True),
    Workload("rosenbrock", 2, 10, budget=5000),
    Workload("rosenbrock", 1000, 100, budget=10_000),
]


@pytest.mark.parametrize("contender", CONTENDERS)
@pytest.mark.parametrize("work", CLASSIC, ids=str)
def test_classic(work, contender, rate, measured):
    measured["classic"][str(work)][contender] = rate(CONTENDERS[contender](work))


@pytest.mark.parametrize("contender", ["native", "numpy", "genoxide", "pygmo", "SciPy"])
@pytest.mark.parametrize("work", WORST, ids=str)
def test_worst(work, contender, rate, measured):
    options = {"runs": 50} if work.greedy and contender == "numpy" else {}
    measured["worst"][str(work)][contender] = rate(CONTENDERS[contender](work, **options))


@pytest.mark.parametrize("library", ["native", "genoxide", "minionpy"])
@pytest.mark.parametrize("dim", [10, 30])
@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin", "ackley", "griewank"])
def test_lshade(name, dim, library, rate, measured):
    runs = 1 if library == "minionpy" else 60 // dim
    figure = rate(lambda: len(lshade(library, name, dim, runs, 10_000 * dim)) * 10_000 * dim)
    measured["lshade"][f"{name}, dim {dim}"][library] = figure


@pytest.mark.parametrize("library", ["native", "minionpy"])
@pytest.mark.parametrize("problem", gpude.problems.suite("cec2017", 30), ids=lambda p: p.name)
def test_jso(library, problem, rate, measured):
    """One run of 100,000 evaluations. minionpy gets its own C++ objective, with no wrapper."""
    objective = minionpy.CEC2017Functions(int(problem.name.partition("/f")[2]), 30).cpp_func
    options = {"max_evaluations": 100_000, "seed": 1, "backend": "native", "threads": 1}
    calls = {
        "native": lambda: gpude.minimize(problem, algorithm=gpude.JSO(), **options).nfev,
        "minionpy": lambda: (
            minionpy.jSO(
                objective, [(-100, 100)] * 30, maxevals=100_000, seed=1, options={"x_tol": 0.0}
            )
            .optimize()
            .nfev
        ),
    }
    measured["jso"][problem.name][library] = rate(calls[library], rounds=1)


@pytest.mark.parametrize("library", ["native", "minionpy"])
@pytest.mark.parametrize("number", [1, 2, 3, 5, 6, 7, 10, 12, 13])
def test_cec2011(number, library, rate, measured):
    problem = gpude.problems.get(f"cec2011/t{number:02}")
    shape = (40_000 if library == "native" else 2000, problem.dim)
    points = np.random.default_rng(1).uniform(*problem.bounds.T, shape)
    peer, listed = minionpy.CEC2011Functions({12: 21, 13: 22}.get(number, number)), points.tolist()
    calls = {
        "native": lambda: len(problem.evaluate(points, "native")),
        "minionpy": lambda: len(peer(listed)),
    }
    measured["cec2011"][problem.name][library] = rate(calls[library])


@pytest.mark.parametrize("library", ["native", "numpy", "SciPy"])
@pytest.mark.parametrize("kind", ["jit", "plain"])
@pytest.mark.parametrize("noise", [0.05, 0])
def test_fit(noise, kind, library, rate, measured):
    """Each library's default algorithm, on as many evaluations as SciPy's makes."""
    t = np.linspace(0, 4, 200)
    y = 2.5 * np.exp(-1.3 * t) + 0.5 + np.random.default_rng(1).normal(0, noise, 200)
    bounds = [(0, 10), (0, 5), (-2, 2)]

    def misfit(x):
        return np.sum((x[0] * np.exp(-x[1] * t) + x[2] - y) ** 2)

    def scipy():
        return differential_evolution(misfit, bounds, seed=1).nfev

    options = {"max_evaluations": scipy(), "backend": library, "seed": 1}
    objective = gpude.jit(misfit) if kind == "jit" else misfit
    call = (
        scipy if library == "SciPy" else lambda: gpude.minimize(objective, bounds, **options).nfev
    )
    label = (
        f"{kind}, {'noisy' if noise else 'exact'} data, {options['max_evaluations']:,} evaluations"
    )
    measured["fit"][label][library] = rate(call, rounds=20)


@pytest.mark.parametrize("library", ["native", "SciPy"])
@pytest.mark.parametrize("name", ["normal_logpdf", "outbreak_odeint", "guarded_recurrence"])
def test_constructs(name, library, rate, measured):
    """Whole fits of objectives with a branch, a distribution, an ODE and a long Python loop."""
    function, bounds, args = CASES[name]

    def scipy():
        return differential_evolution(function, bounds, args, seed=1).nfev

    options = {"args": args, "max_evaluations": scipy(), "backend": "native", "seed": 1}
    label = f"{name}, {options['max_evaluations']:,} evaluations"
    measured["constructs"][label][library] = (
        rate(scipy)
        if library == "SciPy"
        else rate(lambda: gpude.minimize(gpude.jit(function), bounds, **options).nfev, rounds=20)
    )
