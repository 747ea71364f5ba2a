"""What counts as a success, and what a statistic says of runs that did not run to their end."""

import itertools
import math
import zipfile

import numpy as np
import pytest
from scipy.stats import binomtest

import gpude
from gpude import DE, PerRun, Status, plots
from tests.search.test_checkpoint import stop_after
from tests.support import Recorder, sphere

NUMPY = {"seed": 1, "backend": "numpy"}
SQUARE = [(-1, 1)] * 2


@pytest.mark.parametrize(
    "stop", [{"xtol": 1e-3}, {"ftol": 1}, {"target": np.inf}, {"polish": True}]
)
@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan])
def test_there_is_no_success_without_a_finite_value(value, stop, cpu):
    options = {"algorithm": DE(12), "max_generations": 200, "seed": 1, "record_levels": [np.inf]}
    result = gpude.minimize(lambda x: value, sphere().bounds, backend=cpu, **options, **stop)
    assert (result.success, result.success_ratio) == (False, 0)
    assert result.runs.status.tolist() == [Status.ALL_NAN]
    assert np.isnan(result.runs.evaluations_to).all()


def test_one_infinite_sample_fails_its_fit_alone(marked):
    data = np.array([[0.5, 0.25], [0.5, np.inf]])
    misfit = marked(lambda x, y: np.sum((x - y) ** 2))
    fits = gpude.minimize(misfit, SQUARE, args=PerRun(data), xtol=1e-3, **NUMPY).runs
    assert fits.success.tolist() == [True, False]
    assert fits.status.tolist() == [Status.CONVERGED, Status.ALL_NAN]


@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_solve_treats_an_infinite_value_as_no_value(value):
    found = gpude.solve(lambda x: value, [(0, 1)], max_evaluations=3000, **NUMPY)
    assert not found.success
    assert f"best value is {value};" in found.message
    assert (found.runs.status == Status.ALL_NAN).all()


def test_an_attempt_of_solve_is_a_success_only_once_it_is_confirmed():
    cut = gpude.solve(lambda x: x @ x + 1, SQUARE, callback=lambda so_far: True, **NUMPY)
    whole = gpude.solve(lambda x: x @ x + 1, SQUARE, **NUMPY)
    assert (cut.success, cut.success_ratio, whole.success, whole.success_ratio) == (0, 0, 1, 1)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_population_that_has_collapsed_is_a_success_of_its_run(dtype, backend):
    options = {"algorithm": DE(12, F=0.6), "runs": 3, "seed": 1, "backend": backend, "dtype": dtype}
    short, long = (gpude.minimize(sphere(), max_generations=n, **options) for n in (5, 400))
    assert (short.success, short.success_ratio, long.success) == (0, 0, 1)
    # A run that has stalled with its points apart is no success.
    assert (long.runs.success == (long.runs.fun < 1e-20)).all()
    assert (long.runs.status == Status.MAX_GENERATIONS).all()


def test_the_three_views_of_success_agree_where_the_values_collapse():
    result = gpude.minimize(lambda x: x @ x + 1, SQUARE, runs=2, max_evaluations=4000, **NUMPY)
    assert (result.success, result.runs.success.tolist(), result.success_ratio) == (1, [1, 1], 1)


def test_a_polish_that_converges_is_a_success_unless_the_objective_is_random():
    options = {"algorithm": DE(12), "runs": 3, "max_evaluations": 100, "polish": True, **NUMPY}
    result = gpude.minimize(lambda x: np.sum((x - 0.3) ** 2) + 1, SQUARE, **options)
    np.testing.assert_allclose(result.runs.fun, 1, rtol=1e-9)
    assert (result.success, result.success_ratio) == (True, 1)
    assert "polish has converged" in result.message
    noise = np.random.default_rng(0)
    assert gpude.minimize(lambda x: x @ x + noise.random(), SQUARE, **options).success_ratio == 0


def test_a_polishs_records_are_those_of_its_calls():
    seen, at, levels = Recorder(), [100, 200, 210, 230, 5000], [1.0, 1e-8]
    options = {"algorithm": DE(12), "max_evaluations": 200, "polish": True, **NUMPY}
    runs = gpude.minimize(seen, sphere().bounds, record_at=at, record_levels=levels, **options).runs
    values = np.array(seen.values)
    assert runs.nfev.tolist() == [len(values)]
    assert runs.best_at[0].tolist() == [values[:count].min() for count in at]
    assert runs.evaluations_to[0].tolist() == [1 + np.argmax(values <= level) for level in levels]
    assert runs.evaluations_to[0, 1] > 200


def test_a_study_counts_a_success_that_the_polish_made_with_its_cost():
    options = {"runs": 3, "max_evaluations": 200, "accuracy": 1e-8, "polish": True, **NUMPY}
    study = gpude.study([sphere()], {"DE": DE(12)}, **options)
    (row,), hits = study.successes().rows, study["sphere", "DE"].runs.evaluations_to[:, 0]
    assert (row[2:4], row[-1]) == ([3, 3], pytest.approx(hits.mean()))
    assert (hits > 200).all()


def test_a_target_that_a_cut_short_generation_reaches_has_its_evaluation():
    def objective(x):
        if next(calls) == 16:
            raise KeyboardInterrupt
        return 100 - next(values)

    calls, values = itertools.count(), itertools.count(1)
    problem = gpude.Problem(objective, SQUARE, integrality=True, name="falling")
    with pytest.raises(KeyboardInterrupt) as caught:
        gpude.study([problem], {"DE": DE(12)}, runs=1, target=86, **NUMPY)
    study = caught.value.partial_result
    assert study["falling", "DE"].nfev == 16  # Though some of its points are the same.
    assert study.successes().rows[0][2] == 1
    assert 12 < study.successes().rows[0][-1] <= 16


def test_a_polish_keeps_only_the_best_runs_population(path, tmp_path):
    options = {"algorithm": DE(12), "runs": 30, "max_evaluations": 50, "polish": True, **NUMPY}
    result = gpude.minimize(lambda x: x @ x, SQUARE, checkpoint=path, **options)
    result.save(tmp_path / "result")
    for file in (path, tmp_path / "result"):
        assert len(zipfile.ZipFile(file).namelist()) < 90  # Each population would add two.
        np.testing.assert_array_equal(gpude.load(file).population, result.population)
    unpolished = options | {"polish": False, "runs": [result.runs.fun.argmin()]}
    expected = gpude.minimize(lambda x: x @ x, SQUARE, **unpolished).population
    np.testing.assert_array_equal(result.population, expected)


@pytest.fixture
def in_chunks(monkeypatch):
    """Runs go two at a time, so that a stop leaves some finished and others not started."""
    monkeypatch.setattr("gpude.backends.spec.KernelSpec.runs_for_python", 2)
    monkeypatch.setattr("gpude.backends.memory.CHUNK_BYTES", 1000)


def test_a_ratio_leaves_out_the_runs_that_never_started(in_chunks):
    result = gpude.minimize(
        lambda x: x @ x,
        SQUARE,
        algorithm=DE(8),
        runs=20,
        target=0.5,
        callback=stop_after(3),
        **NUMPY,
    )
    started = (result.runs.nfev > 0).sum()
    assert 0 < started == result.runs.success.sum() < 20
    said = f"{20 - started} of 20 runs never started"
    with pytest.warns(UserWarning, match=said):
        assert result.success_ratio == 1
    with pytest.warns(UserWarning, match=said):
        assert result.success_interval() == pytest.approx(
            binomtest(started, started).proportion_ci()
        )
    with pytest.warns(UserWarning, match=said):
        assert plots.success_by_evaluations(result).lines[0].get_ydata()[-1] == 1
    with pytest.warns(UserWarning, match=said):
        result.to_frame()
    assert f"successes: {started} of {started} (100.0%)" in repr(result)
    assert said in repr(result)


def test_no_ratio_is_given_before_any_run_has_started(path):
    with pytest.raises(ZeroDivisionError):
        gpude.minimize(lambda x: 1 / 0, SQUARE, runs=2, target=0, checkpoint=path, **NUMPY)
    with pytest.warns(UserWarning, match="2 of 2 runs never started"):
        assert math.isnan(gpude.load(path).success_ratio)


def stopped_study(**options):
    algorithms = {"a": DE(12), "b": gpude.JDE(12)}
    options |= {"runs": 5, "max_evaluations": 600, "accuracy": 1e-8, "record_at": [12, 600]}
    return gpude.study([sphere()], algorithms, **options, **NUMPY)


@pytest.mark.parametrize(
    "table", ["rank_sum_tests", "sign_tests", "signed_rank_tests", "ranks", "comparison"]
)
def test_nothing_is_compared_with_an_algorithm_that_never_started(table):
    study = stopped_study(callback=stop_after(2))
    with pytest.raises(ValueError, match=r"No run of b on sphere.* 5 runs in 1 of the study's 2"):
        getattr(study, table)()
    with pytest.warns(UserWarning, match="5 of 10 runs never started.*5 of 10 runs were cut short"):
        assert [row[1] for row in study.summary().rows] == ["a"]


@pytest.mark.filterwarnings("error")
def test_a_table_of_runs_that_were_cut_short_says_how_many(tmp_path):
    study = stopped_study(callback=lambda so_far: so_far.summary(), callback_every=3)
    with pytest.warns(UserWarning, match="10 of 10 runs were cut short"):
        at_the_end, late = study.summary(), study.summary(at=600)
    assert "10 of 10 runs were cut short" in at_the_end.notes
    assert late.rows == at_the_end.rows
    assert "cut short" not in study.rank_sum_tests(at=12).notes  # All have come that far.


def test_a_stop_is_told_though_the_status_shows_something_else():
    options = {"algorithm": DE(12), "runs": 2, "target": 0, "max_generations": 9, **NUMPY}
    infeasible = gpude.minimize(
        lambda x: x @ x, SQUARE, constraints=lambda x: 1, callback=stop_after(1), **options
    )
    last = {"callback": lambda so_far: so_far.nit == 9, "callback_every": 9}
    unpolished = gpude.minimize(sphere(), polish=True, **last, **options)
    assert (infeasible.runs.status == Status.INFEASIBLE).all()
    assert (unpolished.runs.status == Status.MAX_GENERATIONS).all()
    for result in (infeasible, unpolished):
        with pytest.warns(UserWarning, match="2 of 2 runs were cut short"):
            assert result.success_ratio == 0


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("limit", [{"max_evaluations": 300}, {"max_generations": 0}])
def test_a_run_that_found_only_a_plateau_is_no_success(limit, polish, cpu):
    def well(x):
        return 1e10 if x @ x > 0.05 else x @ x

    options = {"algorithm": DE(12, F=0.6), "runs": 12, "seed": 3, "backend": cpu, "polish": polish}
    runs = gpude.minimize(well, [(-9, 9)] * 3, **options, **limit).runs
    assert (runs.fun == 1e10).any()
    assert not runs.success[runs.fun == 1e10].any()


def test_a_start_at_the_minimum_and_a_flat_minimum_are_successes():
    options = {"algorithm": DE(12, F=0.6), "max_generations": 200, **NUMPY}
    assert gpude.minimize(lambda x: x @ x + 1000, SQUARE, x0=[0, 0], **options).success
    assert gpude.minimize(lambda x: max(x @ x, 0.01), SQUARE, **options).success


@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_the_message_names_an_infinite_best_value(value):
    result = gpude.minimize(lambda x: value, SQUARE, max_generations=1, **NUMPY)
    assert result.message.startswith(f"The best value is {value}")
