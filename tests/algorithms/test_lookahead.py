"""A compiled objective scores dependent trials ahead. NumPy, which never does, is the reference."""

import numpy as np
import pytest

import gpude
from tests.support import assert_same


def terraces(x):
    """Ties replace the best member without a gain, and NaN loses to anything."""
    return np.where(x[0] > 4, np.nan, np.sum(np.floor(x * x)))


def limits(x):
    return np.array([1 - x[0] - x[1], x[2] - x[1]])


@pytest.mark.parametrize(
    ("strategy", "repair", "constraints"),
    [("best/1/bin", "reflect", ()), ("current-to-best/1/exp", "resample", gpude.jit(limits))],
)
def test_the_runs_are_those_of_one_trial_at_a_time(strategy, repair, constraints, compiled):
    options = {
        "algorithm": gpude.DE(37, 0.8, 0.7, strategy, repair, "immediate"),
        "constraints": constraints,
        "max_evaluations": 500,
        "record_at": range(40, 500, 7),
        "record_levels": [8, 4, 2, 1, 0],
        "runs": 4,
        "seed": 1,
    }
    one, other = (
        gpude.minimize(gpude.jit(terraces), [(-5, 5)] * 3, backend=backend, **options)
        for backend in ("numpy", compiled)
    )
    assert_same(one, other)
    np.testing.assert_array_equal(one.population, other.population)
