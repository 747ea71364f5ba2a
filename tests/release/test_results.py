"""A seed gives what it gave in the release."""

import numpy as np
import pytest

from tests.release import calls
from tests.release.write import arrays


def assert_pinned(label, results):
    with np.load(calls.DATA / "seeded.npz") as pinned:
        found = arrays(label, results)
        keys = [key for key in pinned if key.startswith(f"{label}/")]
        assert keys
        for key in keys:
            # The SHADEs draw through sines and logarithms, whose last bit depends on the machine.
            is_adaptive = "SHADE" in key or "/default/" in key
            tolerance = 0 if not is_adaptive else 2e-3 if "float32" in key else 1e-9
            np.testing.assert_allclose(found[key], pinned[key], tolerance, tolerance, err_msg=key)
            assert found[key].dtype == pinned[key].dtype, key


@pytest.mark.parametrize("name", calls.ALGORITHMS)
def test_seeded_results(name, cpu):
    assert_pinned(name, calls.seeded(name, cpu))


def test_a_planted_change_of_the_draws_is_caught(monkeypatch):
    monkeypatch.setitem(calls.SHARED, "seed", 8)
    with pytest.raises(AssertionError, match="DE/plain/x"):
        assert_pinned("DE", calls.seeded("DE", "numpy"))


def test_default_settings(cpu):
    assert_pinned("defaults", calls.with_defaults(cpu))
