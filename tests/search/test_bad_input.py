"""Bad input is refused before any work, with the argument, its value and the fix."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from gpude import DE
from tests.support import Recorder, sphere

CALLS = [
    ({"bounds": None}, r"bounds=None: give a \(low, high\) pair"),
    ({"bounds": (0, 1)}, r"bounds=\(0, 1\): give a \(low, high\) pair"),
    ({"bounds": [(0, 1), (2,)]}, "bounds=.*equal length"),
    ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\]=\(3.0, 2.0\), for variable 1: give the lower"),
    ({"bounds": [(0, 1), (np.nan, 2)]}, "variable 1: give two numbers"),
    ({"bounds": [(0, 1), (0, None)]}, "variable 1: give finite bounds, or finite init_bounds"),
    ({"bounds": [(0, 1), (0, np.inf)]}, "variable 1: give finite bounds"),
    ({"bounds": [(0, 1), (-1e308, 1e308)]}, "variable 1: steps would overflow float64"),
    (
        {"bounds": [(0, 1), (0, 1e38)], "dtype": "float32"},
        "variable 1: steps would overflow float32",
    ),
    ({"bounds": [(0, 1)] * 10_001}, "10,001 variables, and the limit is 10,000"),
    ({"bounds": [(0, 1), (0.2, 0.8)], "integrality": True}, "variable 1: it holds no integer"),
    ({"integrality": [0, 2]}, r"integrality=\[0, 2\]: give True or False for each of the 2"),
    ({"init_bounds": [(0, 1), (0, 2)]}, r"init_bounds\[1\].*within"),
    ({"algorithm": DE}, "algorithm=.*give a settings object"),
    ({"algorithm": DE(F=(0.5, 1))}, "F has 2 values for 1 runs.*dither"),
    ({"runs": 0}, "runs=0: give a whole number from 1"),
    ({"runs": True}, "runs=True"),
    ({"runs": 2**33}, "runs=8589934592.*4,294,967,296"),
    ({"runs": []}, r"runs=\[\]"),
    ({"runs": [-1]}, r"runs=\[-1\]"),
    ({"runs": [3, 3]}, "repeats a number"),
    ({"seed": -1}, "seed=-1"),
    ({"seed": 1.5}, "seed=1.5"),
    ({"backend": "cuda"}, "backend='cuda': choose from"),
    ({"dtype": "float16"}, "dtype='float16': choose from"),
    ({"max_evaluations": 0}, "max_evaluations=0"),
    ({"max_evaluations": 10.5}, "max_evaluations=10.5"),
    ({"max_evaluations": np.inf}, "max_evaluations=inf"),
    ({"max_generations": -1}, "max_generations=-1"),
    ({"max_seconds": -1}, "max_seconds=-1"),
    ({"patience": 0}, "patience=0"),
    ({"target": np.nan}, "target=nan"),
    ({"target": "0"}, "target='0'"),
    ({"record_at": [10, 0]}, "record_at=0"),
    ({"record_levels": [np.nan]}, "record_levels"),
    ({"init": "sobel"}, "Did you mean 'sobol'"),
    ({"init": np.zeros((5, 3))}, r"init has shape \(5, 3\): give \(population, 2\)"),
    ({"init": np.zeros((5, 2)), "algorithm": DE(6)}, "init has 5 points and population=6"),
    ({"x0": [0, 2]}, r"x0\[1\]=2.0: variable 1 needs a finite number from 0.0 to 1.0"),
    ({"x0": [0, 0.5], "integrality": True}, "variable 1 needs an integer"),
    ({"x0": [0]}, r"x0 has shape \(1,\)"),
    ({"callback": 3}, "callback=3"),
    ({"progress": "yes"}, "progress='yes'"),
    ({"threads": 0}, "threads=0"),
    ({"devices": [0], "backend": "numpy"}, "cards need backend='cupy'"),
    ({"executor": 4}, "executor=4"),
    ({"checkpoint": True}, "checkpoint=True"),
    ({"constraints": {"type": "ineq"}}, r"constraints\[0\]=.*g\(x\) <= 0"),
    ({"constraints": LinearConstraint([[1, 1, 1]], 0, 1)}, "give 2 columns"),
    ({"constraints": NonlinearConstraint(np.sum, 2, 1)}, "lb <= ub"),
    ({"constraints": NonlinearConstraint(np.sin, [0] * 3, 1)}, "gives 2 values but has 3 bounds"),
]


@pytest.mark.parametrize(("options", "message"), CALLS, ids=[message for _, message in CALLS])
def test_a_bad_call(options, message):
    objective = Recorder()
    with pytest.raises((ValueError, TypeError), match=message):
        gpude.minimize(objective, **{"bounds": [(0, 1)] * 2, **options})
    assert not objective.points


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DE(3), "population=3: give a whole number from 4"),
        (lambda: DE(2**24), "16,777,215"),
        (lambda: DE(5, strategy="rand2bin"), "rand/2/bin needs at least 6"),
        (lambda: DE(F=0), r"F=0.0: give a number in \(0, 2\]"),
        (lambda: DE(CR=[0.5, 1.1]), r"CR\[1\]=1.1"),
        (lambda: DE(CR="high"), "CR='high'"),
        (lambda: DE(F=1.8, dither=0.5), "at most 2"),
        (lambda: DE(repair="reflected"), "Did you mean 'reflect'"),
        (lambda: DE(updating="now"), "updating='now'"),
        (lambda: gpude.MDEA(R=1), r"R=1.0: give a number in \[0, 1\)"),
        (lambda: gpude.IDE(15, subpopulations=4), "needs at least 16"),
        (lambda: gpude.SaCDEhaS(p=np.nan), "p=nan"),
        (lambda: gpude.problems.get("rastrigen"), "Did you mean 'rastrigin'"),
        (lambda: gpude.problems.get("cec2005/f1", 20), "dim=20.*2, 10, 30 and 50"),
        (lambda: gpude.problems.get("cec2011/t01", 5), "has dim 6"),
        (lambda: gpude.minimize("sphere"), "gpude.problems.get"),
        (lambda: gpude.minimize(sphere(), [(0, 1)]), "bounds=.* with a Problem"),
        (lambda: gpude.Problem(gpude.jit(np.sum), [(0, 1)], vectorized=True), "drop it"),
        (lambda: sphere().evaluate(np.zeros((3, 2))), r"shape \(3, 2\): give \(n, 3\)"),
        (lambda: gpude.CudaObjective("x[0];"), "returns the value"),
        (lambda: gpude.CudaObjective("return 0;", {"D": 1}), "use a C name"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_settings_are_frozen_and_keep_their_own_numbers():
    F = np.array([0.5, 0.6])
    settings = DE(F=F)
    F[0] = 99
    assert settings == DE(F=[0.5, 0.6])
    with pytest.raises(AttributeError):
        settings.F = 1


@pytest.mark.parametrize("options", [{"algorithm": DE(16_000_000)}, {"runs": 2**32}])
def test_what_cannot_fit_is_refused_with_the_numbers(options):
    with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB, and this machine has"):
        gpude.minimize(sphere(10_000), **options)
