"""`solve`, `workers` and the SciPy adapter."""

import time

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import gpude
from benchmarks import nist
from benchmarks.test_scaling import speed_ratio
from tests.test_compat import run_scipys_tests

SOLVERS = {
    "gpude.solve": lambda r, seed: gpude.solve(r.misfit, r.bounds, seed=seed),
    "SciPy's default": lambda r, seed: differential_evolution(r.misfit, r.bounds, seed=seed),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", SOLVERS)
def test_nist(solver, measured):
    if not nist.FOLDER.exists():
        pytest.skip("NIST's data sets are not beside this clone")
    pairs = [(r, SOLVERS[solver](r, seed)) for r in nist.regressions() for seed in range(5)]
    measured["nist"][solver] = {
        "solved of 27": sum(r.is_solved_by(found.fun) for r, found in pairs) / 5,
        "median evaluations": np.median([found.nfev for _, found in pairs]),
        "mean evaluations": np.mean([found.nfev for _, found in pairs]),
    }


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


def test_all_of_scipys_tests():
    passed, ran = run_scipys_tests()
    assert passed == ran
