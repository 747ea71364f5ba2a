"""Convergence, polish, callbacks by generation, and calls that end within a generation."""

import math
import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import gpude
from gpude import Status
from tests.support import Recorder, assert_same, sphere

BOX = [(-1, 1), (0, 100), (5, 5)]
DE = gpude.DE(12, F=0.6)


def bowl(x):
    return x[0] ** 2 + (x[1] / 50 - 1) ** 2


@pytest.mark.parametrize("name", ["xtol", "ftol"])
def test_a_run_stops_at_the_first_generation_within_the_tolerance(name, backend):
    def span(result):
        members = result.population
        if name == "ftol":
            return np.ptp([bowl(x) for x in members])
        return (np.ptp(members, axis=0)[:2] / [2, 100]).max()

    options = {"algorithm": DE, "seed": 1}
    batch = gpude.minimize(gpude.jit(bowl), BOX, runs=3, backend=backend, **{name: 1e-3}, **options)
    assert (batch.runs.status == Status.CONVERGED).all()
    assert batch.success
    for run, last in enumerate(batch.runs.nit):
        before, after = (
            gpude.minimize(bowl, BOX, runs=[run], max_generations=n, backend="numpy", **options)
            for n in (last - 1, last)
        )
        assert span(before) > 1e-3 >= span(after)


def test_nan_or_infeasible_values_have_not_converged(cpu):
    options = {"algorithm": DE, "ftol": 1, "max_generations": 3, "backend": cpu, "seed": 1}
    assert gpude.minimize(lambda x: math.nan, BOX, **options).nit == 3
    assert gpude.minimize(lambda x: 0, BOX, constraints=lambda x: 1, **options).nit == 3


def test_a_collapsed_population_is_reported_as_converged():
    for constant in (0, 5):
        result = gpude.minimize(gpude.jit(lambda x: bowl(x) + constant), BOX, seed=1)  # noqa: B023
        assert "converged" in result.message
        assert (result.success, result.runs.status[0]) == (True, Status.MAX_EVALUATIONS)
    early = gpude.minimize(bowl, BOX, max_evaluations=100, seed=1)
    assert (early.success, early.message) == (False, Status.MAX_EVALUATIONS.message)


def test_the_population_is_the_best_runs(path, monkeypatch, backend):
    options = {"algorithm": DE, "max_generations": 4, "seed": 3, "backend": backend}
    monkeypatch.setattr("gpude.backends.spec.KernelSpec.runs_for_python", 2)
    result = gpude.minimize(bowl, BOX, runs=7, **options)
    alone = gpude.minimize(bowl, BOX, runs=[int(result.runs.fun.argmin())], **options)
    result.save(path)
    np.testing.assert_array_equal(gpude.load(path).population, alone.population)
    assert min(map(bowl, result.population)) == result.fun


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_polish_counts_its_calls_and_keeps_to_the_box_and_the_integers(dtype):
    objective = Recorder(lambda x: rosen(x[:2]) + (x[2] - 2.4) ** 2 - x[3])
    options = {"integrality": [0, 0, 1, 0], "max_evaluations": 400, "seed": 1, "dtype": dtype}
    result = gpude.minimize(objective, [(-2, 3)] * 4, polish=True, **options)
    np.testing.assert_allclose(result.x, [1, 1, 2, 3], atol=1e-5)
    assert result.nfev == len(objective.values) > 400
    assert {x[2] for x in objective.points[400:]} == {2}
    assert np.abs(np.array(objective.points) - 0.5).max() <= 2.5


def test_polish_honours_constraints_in_every_run(marked):
    circle = NonlinearConstraint(marked(lambda x: x @ x), -np.inf, 1)
    options = {"constraints": circle, "runs": 3, "max_evaluations": 100, "seed": 1, "polish": True}
    runs = gpude.minimize(marked(np.sum), [(-1, 1)] * 2, **options).runs
    np.testing.assert_allclose(runs.fun, -math.sqrt(2), atol=1e-7)
    assert (np.sum(runs.x**2, axis=1) <= 1).all()


def test_polish_is_never_worse_and_is_not_repeated(path):
    rough = Recorder(lambda x: np.sum(np.sin(1e7 * x)) if x[0] > 0 else math.nan)
    options = {"bounds": [(-1, 1)] * 2, "runs": 2, "max_evaluations": 200, "seed": 1}
    plain = gpude.minimize(rough, **options)
    polished = gpude.minimize(rough.function, polish=True, checkpoint=path, **options)
    assert (polished.runs.fun <= plain.runs.fun).all()
    assert_same(gpude.load(path), polished)
    assert_same(gpude.minimize(rough.function, polish=True, checkpoint=path, **options), polished)


def test_callbacks_come_at_exact_generations_and_change_nothing(backend, marked, monkeypatch):
    monkeypatch.setattr("gpude.backends.spec.KernelSpec.runs_for_python", 2)
    options = {
        "algorithm": gpude.LSHADE(12),
        "runs": 3,
        "max_generations": 10,
        "seed": 1,
        "backend": backend,
    }
    seen = []

    def callback(so_far):
        seen.append(so_far.runs.nit.tolist())

    result = gpude.minimize(marked(bowl), BOX, callback=callback, callback_every=4, **options)
    assert seen == [[4] * 3, [8] * 3]
    assert_same(result, gpude.minimize(marked(bowl), BOX, **options))
    stopped = gpude.minimize(
        marked(bowl), BOX, callback=lambda _: True, callback_every=3, **options
    )
    assert (stopped.nit, stopped.runs.status[0]) == (3, Status.CALLBACK)


def test_max_seconds_ends_within_a_population(cpu):
    slow = Recorder(lambda x: time.sleep(0.02) or x @ x)
    gpude.minimize(np.sum, [(-1, 1)] * 10, max_generations=0, backend=cpu)  # Compiles.
    result = gpude.minimize(slow, [(-1, 1)] * 10, max_seconds=0.2, backend=cpu)
    assert result.nfev == len(slow.values) <= 11  # Of a population of 180.
    assert (result.fun, result.runs.status[0]) == (min(slow.values), Status.MAX_SECONDS)


@pytest.mark.parametrize("calls", [5, 31])
def test_ctrl_c_within_a_generation_loses_no_evaluation(calls, backend):
    def until(x):
        if len(objective.values) == calls:
            raise KeyboardInterrupt
        return bowl(x)

    objective = Recorder(until)
    options = {"algorithm": DE, "max_generations": 4, "seed": 1, "backend": backend}
    with pytest.raises(KeyboardInterrupt) as caught:
        gpude.minimize(objective, BOX, **options)
    so_far = caught.value.partial_result
    assert (so_far.nfev, so_far.fun) == (calls, min(objective.values))


def test_calls_shorter_than_a_generation_add_up(path):
    def slow(x):
        time.sleep(0.02)
        return bowl(x)

    options = {"algorithm": DE, "max_generations": 1, "seed": 1, "backend": "numpy"}
    counts = [0]
    while counts[-1] < 24:
        counts.append(gpude.minimize(slow, BOX, max_seconds=0, checkpoint=path, **options).nfev)
        assert 0 < counts[-1] - counts[-2] <= 4
    assert_same(
        gpude.minimize(slow, BOX, checkpoint=path, **options), gpude.minimize(bowl, BOX, **options)
    )


@pytest.mark.parametrize("limit", [{"max_evaluations": 125}, {"max_generations": 9}], ids=str)
def test_a_larger_budget_goes_on_or_says_why_not(limit, algorithm, path):
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 1,
        "backend": "numpy",
        "record_at": [50, 200],
    }
    larger = {name: 2 * count for name, count in limit.items()}
    objective = Recorder(bowl)
    gpude.minimize(objective, BOX, checkpoint=path, **limit, **options)
    if isinstance(algorithm, gpude.LSHADE | gpude.JSO | gpude.LSRTDE):
        with pytest.raises(gpude.FileError, match="depends on its budget"):
            gpude.minimize(objective, BOX, checkpoint=path, **larger, **options)
        return
    objective.values.clear()
    result = gpude.minimize(objective, BOX, checkpoint=path, **larger, **options)
    assert_same(result, gpude.minimize(bowl, BOX, **larger, **options))
    assert len(objective.values) < 0.8 * result.nfev


def test_a_larger_budget_on_compiled_backends(compiled, path):
    options = {"algorithm": DE, "runs": 2, "seed": 1, "backend": compiled}
    gpude.minimize(sphere(), max_evaluations=100, checkpoint=path, **options)
    result = gpude.minimize(sphere(), max_evaluations=200, checkpoint=path, **options)
    assert_same(result, gpude.minimize(sphere(), max_evaluations=200, **options))


def test_record_at_is_rounded_to_counts():
    wanted = np.geomspace(1, 1000, 30)
    result = gpude.minimize(
        objective := Recorder(bowl), BOX, max_evaluations=1000, record_at=wanted
    )
    best = np.minimum.accumulate(objective.values)
    np.testing.assert_array_equal(result.runs.best_at[0], best[np.rint(wanted).astype(int) - 1])
