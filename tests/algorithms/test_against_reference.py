"""Every backend against the one-at-a-time statement of the papers' algorithms."""

import itertools

import numpy as np
import pytest

import gpude
from gpude import DE, IDE, JDE, MDEA, SaCDEhaS
from tests import reference
from tests.support import ADAPTIVE, ALGORITHMS, Recorder, assert_same, final_state, sphere

BOUNDS = [(-4.0, 4.0), (0.0, 2.0), (-1.0, 7.0), (1.0, 5.0), (-8.0, 8.0)]
SEED = 0x1234_5678_9ABC

# Each strategy, crossover and repair rule appears, under both kinds of updating.
SETTINGS = [
    DE(9, 0.9, 0.9),
    DE(37, 1.9, 0.5, updating="immediate"),
    DE(9, 0.6, 0.7, "best/1/bin", "random", "immediate"),
    DE(9, 1.2, 0.8, "best/1/exp", "resample", dither=0.5),
    DE(11, 2.0, 0.6, "rand/2/bin", "reflect"),
    DE(11, 0.7, 0.8, "rand/2/exp", "midpoint", "immediate"),
    DE(9, 0.8, 0.9, "best/2/bin", "periodic"),
    DE(9, 0.8, 0.4, "current-to-best/1/bin", "clip"),
    DE(9, 0.8, 0.9, "rand-to-best/1/exp", "none"),
    DE(9, 1.5, 0.9, "rand/1/bin", "resample", "immediate"),
    MDEA(100, R=0.29),
    IDE(35, subpopulations=4, shuffle_every=3),
    JDE(10),
    SaCDEhaS(40, p=0.1),
    SaCDEhaS(10, p=0.2, uniform_mutation="vector"),
]


def terraces(x):
    """Its plateaus make ties, which the trial has to win."""
    return sum(np.floor(4 * (x[j] - 1.5) * (x[j] - 1.5)) for j in range(5))


@pytest.mark.parametrize("settings", SETTINGS, ids=repr)
def test_populations_and_counts_are_those_of_the_sequential_algorithm(settings, backend):
    budget, numbers = 11 * settings.population + 5, [3, 2**32 - 1]
    at, levels = [1, 7, settings.population + 2, budget - 1], [60, 20, 8, -1]
    problem = gpude.Problem(gpude.jit(terraces), BOUNDS)
    options = {"record_at": at, "record_levels": levels, "max_evaluations": budget}
    state = final_state(problem, backend, SEED, algorithm=settings, runs=numbers, **options)

    for row, number in enumerate(numbers):
        run = reference.Run(terraces, BOUNDS, settings, SEED, number, budget)
        np.testing.assert_array_equal(state["population"][row], run.x)
        np.testing.assert_array_equal(state["scores"][row, :, 0], run.f)
        assert (state["evaluations"][row], state["generation"][row]) == (budget, run.generation)
        assert state["best_at"][row].tolist() == [min(run.history[:count]) for count in at]
        hits = [next((k + 1 for k, f in enumerate(run.history) if f <= v), 0) for v in levels]
        assert state["evaluations_to"][row].tolist() == hits


def test_a_python_objective_gives_what_the_fused_one_does(algorithm, backend):
    options = {"algorithm": algorithm, "runs": 2, "seed": 5, "max_evaluations": 150}
    seen = Recorder(lambda x: x[0] * x[0] + x[1] * x[1] + x[2] * x[2])
    plain = gpude.minimize(seen, sphere().bounds, backend=backend, **options)
    assert_same(plain, gpude.minimize(sphere(), backend=backend, **options))
    assert len(seen.points) == plain.nfev == 300


def test_a_python_objectives_ties_go_as_on_numpy(algorithm, compiled):
    options = {"algorithm": algorithm, "runs": 2, "seed": 5, "max_evaluations": 150}
    found, expected = (
        gpude.minimize(lambda x: terraces([*x, 1.5, 1.5]), BOUNDS[:3], backend=b, **options)
        for b in (compiled, "numpy")
    )
    assert_same(found, expected, rtol=1e-9 * isinstance(algorithm, ADAPTIVE))


@pytest.mark.smoke
@pytest.mark.parametrize("name", ["DE", "LSHADE"])
def test_the_emulated_card_agrees_with_numpy(name, machine):
    options = {"algorithm": ALGORITHMS[name], "runs": 2, "seed": 5, "max_evaluations": 150}
    found, expected = (gpude.minimize(sphere(), backend=b, **options) for b in ("cupy", "numpy"))
    assert_same(found, expected, rtol=1e-9 * (name == "LSHADE"))


@pytest.mark.parametrize(
    "settings",
    [gpude.SHADE(40), gpude.LSHADE(70), gpude.JADE(20), gpude.JSO(40), gpude.LSRTDE(40)],
    ids=repr,
)
def test_the_adaptive_family_agrees_across_backends_to_rounding(settings, compiled):
    options = {"algorithm": settings, "runs": 2, "max_evaluations": 500}
    expected, found = (final_state(sphere(), b, **options) for b in ("numpy", compiled))
    for state, name in itertools.product((expected, found), ("population", "scores")):
        state[name][np.arange(settings.population) >= state["size"][:, None]] = 0  # Dropped rows.
    for name in expected.keys() - {"best_key", "best_member"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("dim", [1, 3, 10, 33])
@pytest.mark.parametrize("kind", [DE, MDEA])
def test_classic_runs_are_bit_identical_on_every_backend(kind, dim, compiled):
    for size, generations in [(4, 100), (30, 100), (33, 100), (800, 100), (1500, 3)]:
        settings = MDEA(size, R=0.3) if kind is MDEA else DE(size)
        options = {"algorithm": settings, "seed": 9, "max_generations": generations}
        options["runs"] = 1 if size > 100 else 2
        expected = gpude.minimize(sphere(dim), backend="numpy", **options)
        assert_same(gpude.minimize(sphere(dim), backend=compiled, **options), expected)


def test_float32_draws_and_rounds_alike_on_every_backend(algorithm, compiled):
    options = {
        "algorithm": algorithm,
        "seed": 2,
        "runs": 2,
        "max_generations": 6,
        "dtype": "float32",
    }
    found, expected = (
        gpude.minimize(sphere(11), backend=b, **options) for b in (compiled, "numpy")
    )
    assert found.runs.x.dtype == np.float32
    is_adaptive = isinstance(algorithm, ADAPTIVE)
    assert_same(found, expected, rtol=2e-3 if is_adaptive else 0)


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
@pytest.mark.parametrize("repair", ["reflect", "resample", "midpoint"])
def test_numpy_builds_the_same_trials_in_parts(repair, updating, monkeypatch):
    settings = gpude.DE(12, [0.5, 1.2, 2], [0.9, 0.5, 1], repair=repair, updating=updating)
    options = {"algorithm": settings, "runs": 3, "seed": 1, "max_evaluations": 200}
    whole = gpude.minimize(sphere(), backend="numpy", **options)
    monkeypatch.setattr("gpude.algorithms.shared.trial._COORDINATES_IN_CACHE", 15)
    assert_same(gpude.minimize(sphere(), backend="numpy", **options), whole)
