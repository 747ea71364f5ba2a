import importlib.util
import inspect
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy
from scipy import optimize

import gpude
from gpude.compat import differential_evolution
from tests.support import ROOT, python

BOX = [(-2, 2)] * 2
SLOWEST = "test_L or infinite_objective or random_generator or test_vectorized"


def with_scipys_tests(*options):
    """What pytest prints for SciPy's own tests, with our function in the place of SciPy's."""
    path = importlib.util.find_spec("scipy.optimize.tests.test__differential_evolution").origin
    done = python(
        *("-m", "pytest", "-q", "-p", "tests.compat_plugin", "-p", "no:cacheprovider"),
        *("-c", os.devnull, "--rootdir", Path(path).parent, *options, path),
        env={"SCIPY_XSLOW": "1"},
    )
    return done.stdout + done.stderr


def run_scipys_tests(*options):
    """How many of those tests pass, and how many ran."""
    printed = with_scipys_tests(*options)
    counts = {word: int(n) for n, word in re.findall(r"(\d+) (passed|failed)", printed)}
    assert counts, printed
    return counts.get("passed", 0), sum(counts.values())


@pytest.mark.slow
def test_scipys_own_tests_pass():
    """There are as many as the docs say, and all but the slowest run. `make bench` runs those."""
    names = re.findall(r"::(test_\S+)$", with_scipys_tests("--collect-only"), re.MULTILINE)
    manual = (ROOT / "docs" / "objectives.md").read_text()
    claimed, version = re.search(r"the (\d+) tests of SciPy (\S+)", manual).groups()
    assert len(names) >= int(claimed)
    assert len(names) == int(claimed) or not scipy.__version__.startswith(version)
    quick = [name for name in names if not re.search(SLOWEST.replace(" or ", "|"), name, re.I)]
    assert run_scipys_tests("-k", f"not ({SLOWEST})") == (len(quick), len(quick))


def test_the_signature_is_scipys():
    ours, theirs = (
        {name: (p.kind, p.default) for name, p in inspect.signature(f).parameters.items()}
        for f in (differential_evolution, optimize.differential_evolution)
    )
    assert list(ours.items()) == list(theirs.items())


def test_a_jit_objective_runs_fused(native):
    calls = []

    def counted(x):
        calls.append(None)
        return (x[0] - 1) ** 2 + (x[1] + 0.5) ** 2 + 1

    result = differential_evolution(gpude.jit(counted), BOX, polish=False, tol=1e-9, rng=1)
    np.testing.assert_allclose(result.x, [1, -0.5], atol=1e-3)
    assert result.success
    assert result.nfev == 30 * (result.nit + 1) > 20 * len(calls)


@pytest.mark.parametrize("polish", [True, False])
def test_nfev_counts_calls_and_none_is_infeasible(polish):
    points = []

    def objective(x):
        points.append(x.copy())
        return x @ x

    line = optimize.LinearConstraint([[1, 1]], lb=1)
    result = differential_evolution(objective, BOX, constraints=line, polish=polish, rng=1)
    assert result.nfev == len(points)
    assert polish or np.sum(points, axis=1).min() >= 1
    assert result.fun == pytest.approx(0.5, abs=0.02)


_MANY = np.linspace(-9, 0.5, 1500)
_RIGHT = optimize.NonlinearConstraint(lambda x: x[0], 0.5, 9)


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"maxiter": 10**20}, 1),
        ({"x0": [[0.1, 0.2]]}, 1),
        ({"constraints": {_RIGHT}}, 1.25),
        ({"constraints": {"a": _RIGHT}.values()}, 1.25),
        ({"constraints": optimize.NonlinearConstraint(lambda x: x[0] - _MANY, 0, 99)}, 1.25),
        ({"constraints": optimize.LinearConstraint([[1, 0]] * 1500, _MANY, 99)}, 1.25),
    ],
    ids=["endless", "x0 as a row", "a set", "a view", "many values", "many rows"],
)
def test_it_takes_what_scipy_takes(options, least):
    for search in (optimize.differential_evolution, differential_evolution):
        found = search(lambda x: x @ x + 1, [(-2, 2)] * 2, seed=1, polish=False, **options)
        assert found.fun == pytest.approx(least, abs=0.02)
