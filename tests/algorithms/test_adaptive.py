"""JADE, jSO and L-SRTDE against the figures of a separate implementation."""

import numpy as np
import pytest

import gpude
from tests.support import final_state, sphere

# The quartiles of 51 final values after 1,000 x dim evaluations: of JADE, jSO and L-SRTDE.
QUARTILES = {
    ("sphere", 10): [(8.47e-16, 9.22e-15), (1.45e-09, 1.47e-08), (5.55e-09, 9.94e-08)],
    ("sphere", 30): [(1.3e-08, 2.75e-08), (7.85e-07, 2.66e-06), (0.0236, 0.0727)],
    ("rosenbrock", 10): [(0.264, 2.77), (3.11, 4.3), (5.48, 7.61)],
    ("rosenbrock", 30): [(23.9, 24.9), (25.2, 26), (29, 33.7)],
    ("rastrigin", 10): [(7.54e-05, 0.000414), (10.3, 19.1), (4.69, 13.7)],
    ("rastrigin", 30): [(39, 43.7), (55.6, 90.7), (62.5, 126)],
}
KINDS = [gpude.JADE, gpude.JSO, gpude.LSRTDE]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "dim"), QUARTILES)
def test_the_median_is_between_the_quartiles(name, dim, kind, native):
    problem = gpude.problems.get(name, dim)
    runs = gpude.minimize(
        problem, algorithm=kind(), runs=51, max_evaluations=1000 * dim, seed=1
    ).runs
    low, high = QUARTILES[name, dim][KINDS.index(kind)]
    assert low <= np.median(runs.fun) <= high


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        (gpude.JADE, [30, 30, 100, 400]),
        (gpude.JSO, [17, 182, 466, 1151]),
        (gpude.LSRTDE, [20, 200, 600, 2000]),
    ],
)
def test_the_default_populations(kind, sizes):
    for dim, size in zip((1, 10, 30, 100), sizes):
        assert (
            gpude.minimize(sphere(dim), algorithm=kind(), max_generations=0, backend="numpy").nfev
            == size
        )


def test_a_tie_leaves_jades_target_where_it_is(cpu):
    flat = gpude.Problem(lambda x: 1.0, [(0, 1)] * 3)
    first, later = (
        final_state(flat, cpu, algorithm=gpude.JADE(8), max_generations=n) for n in (0, 5)
    )
    np.testing.assert_array_equal(first["population"], later["population"])
