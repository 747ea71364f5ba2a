"""A seed gives what it gave in bde3435. `solve` and the polish owe only the same answer."""

import numpy as np
import pytest

import gpude
from tests.release import pins
from tests.release.bde3435 import calls
from tests.release.calls import BOX, limit


def tolerance_of(key):
    """Sines, logarithms and matrix products round by the machine. Plain arithmetic does not."""
    is_exact = key.startswith(("custom", "options", "compat"))
    return 0 if is_exact and "log_scale" not in key else 2e-3 if "float32" in key else 1e-9


def assert_pinned(label, backend):
    pins.assert_seeded(calls.DATA, label, calls.seeded(label, backend), tolerance_of)


@pytest.mark.parametrize("label", calls.ON_EACH_BACKEND)
def test_seeded_results(label, cpu):
    assert_pinned(label, cpu)


@pytest.mark.parametrize("label", calls.ON_NUMPY)
def test_seeded_results_of_the_suites_and_of_scipys_function(label):
    assert_pinned(label, "numpy")


def test_a_planted_change_of_a_setting_is_caught(monkeypatch):
    monkeypatch.setitem(calls.ALGORITHMS, "JADE", gpude.SHADE(16))
    with pytest.raises(AssertionError, match="JADE/plain/x"):
        assert_pinned("JADE", "numpy")


def test_solve_confirms_the_minimum(cpu):
    found = calls.solved(cpu)
    assert found.success
    np.testing.assert_allclose(found.x, calls.VALLEY_MINIMUM, rtol=1e-5)


def test_solve_confirms_a_minimum_on_a_constraint():
    found = gpude.solve(
        lambda x: np.sum((x - 2) ** 2), BOX, constraints=limit, seed=7, backend="numpy"
    )
    assert found.success
    assert limit(found.x) <= 0
    np.testing.assert_allclose(found.x, [0.75, 0.75, 2], rtol=1e-5)


def test_the_polish_takes_every_run_to_the_minimum_after_the_same_search(cpu):
    polished, searched = (calls.resumable(name, backend=cpu) for name in ("polish", "exception"))
    np.testing.assert_allclose(polished.runs.x, [calls.VALLEY_MINIMUM] * 2, rtol=1e-5)
    assert (polished.runs.nit == searched.runs.nit).all()
    extra = polished.runs.nfev - searched.runs.nfev
    assert ((extra > 0) & (extra <= 1000 * len(BOX))).all()
