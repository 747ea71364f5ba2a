"""A seed gives what it gave in a433961."""

import pytest

from tests.release import calls, pins


def tolerance_of(key):
    """The SHADEs draw through sines and logarithms, whose last bit depends on the machine."""
    is_adaptive = "SHADE" in key or "/default/" in key
    return 0 if not is_adaptive else 2e-3 if "float32" in key else 1e-9


def assert_pinned(label, results):
    pins.assert_seeded(calls.DATA, label, pins.arrays(label, results), tolerance_of)


@pytest.mark.parametrize("name", calls.ALGORITHMS)
def test_seeded_results(name, cpu):
    assert_pinned(name, calls.seeded(name, cpu))


def test_a_planted_change_of_the_draws_is_caught(monkeypatch):
    monkeypatch.setitem(calls.SHARED, "seed", 8)
    with pytest.raises(AssertionError, match="DE/plain/x"):
        assert_pinned("DE", calls.seeded("DE", "numpy"))


def test_default_settings(cpu):
    assert_pinned("defaults", calls.with_defaults(cpu))
