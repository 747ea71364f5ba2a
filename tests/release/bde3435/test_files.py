"""Files and pickles that bde3435 wrote open whole, and its checkpoints go on."""

import pickle
import shutil

import numpy as np
import pytest

import gpude
from tests import support
from tests.release import pins
from tests.release.bde3435 import calls
from tests.release.bde3435.calls import DATA
from tests.release.pins import results_in

ROUNDED = ("JADE", "JSO", "LSRTDE", "log_scale", "suites", "noisy-f17", "noisy-f24")


def unpickled(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


def in_every_form(name, tmp_path):
    """From its file, from its pickle, and from each of those saved again."""
    for opened in (gpude.load(DATA / f"{name}.gpude"), unpickled(name)):
        opened.save(tmp_path / "again")
        yield from (opened, gpude.load(tmp_path / "again"), pickle.loads(pickle.dumps(opened)))


def test_the_stored_files_are_of_format_version_2():
    assert pins.format_versions(DATA) == {2}


def test_a_result_opens_whole(tmp_path):
    expected = calls.resumable("PerRun", backend="numpy")
    for found in in_every_form("result", tmp_path):
        support.assert_same(found, expected)
        np.testing.assert_equal(found.population, expected.population)
        pins.assert_holds(
            expected.settings | {"versions": found.settings["versions"]}, found.settings
        )
        assert found.to_frame().equals(expected.to_frame())


def test_a_polished_result_opens_whole(tmp_path):
    searched = calls.resumable("exception", backend="numpy")
    for found in in_every_form("polished", tmp_path):
        np.testing.assert_allclose(found.runs.x, [calls.VALLEY_MINIMUM] * 2, rtol=1e-5)
        assert found.runs.fun.tolist() == [calls.valley(x) for x in found.runs.x]
        assert (found.runs.nfev > searched.runs.nfev).all()
        assert found.population.shape == (12, 3)


def test_a_result_of_solve_opens_whole(tmp_path):
    for found in in_every_form("solved", tmp_path):
        np.testing.assert_allclose(found.x, calls.VALLEY_MINIMUM, rtol=1e-5)
        assert (found.success, found.seed, found.fun) == (True, 7, calls.valley(found.x))
        assert found.message == "3 of 3 attempts agree on this minimum."
        assert len(found.to_frame()) == 3
        assert found.population.shape[1] == 3


def test_a_study_with_imported_results_opens_whole(tmp_path):
    expected = calls.compared()
    for found in in_every_form("study", tmp_path):
        assert (found.problems, found.algorithms) == (expected.problems, expected.algorithms)
        for stored, fresh in zip(results_in(found), results_in(expected), strict=True):
            np.testing.assert_allclose(stored.runs.fun, fresh.runs.fun, rtol=1e-9)
        for problem in found:
            support.assert_same(found[problem, "JADE"], expected[problem, "JADE"], rtol=1e-9)
        assert found.comparison().to_markdown() == unpickled("table").to_markdown()


@pytest.mark.parametrize("name", calls.RESUMABLE)
def test_a_half_done_checkpoint_resumes_to_the_uninterrupted_answer(name, cpu, tmp_path):
    path = shutil.copy(DATA / f"checkpoint-{name}.gpude", tmp_path)
    before = sum(result.nfev for result in results_in(gpude.load(path)))
    resumed = results_in(calls.resumable(name, backend=cpu, checkpoint=path))
    assert 0 < before < sum(result.nfev for result in resumed)
    for found, whole in zip(resumed, results_in(calls.resumable(name, backend=cpu)), strict=True):
        if name == "polish":
            np.testing.assert_allclose(found.runs.x, whole.runs.x, rtol=1e-5)
        else:
            support.assert_same(found, whole, rtol=1e-6 * (name in ROUNDED))


def test_a_resume_keeps_the_polish_that_was_finished(tmp_path):
    path = shutil.copy(DATA / "checkpoint-polish.gpude", tmp_path)
    stored = gpude.load(path).runs
    assert stored.fun[0] < 1e-10 < stored.fun[1]
    resumed = calls.resumable("polish", backend="numpy", checkpoint=path).runs
    assert (resumed.fun[0], resumed.nfev[0]) == (stored.fun[0], stored.nfev[0])


def test_pickled_settings_and_public_names():
    assert unpickled("settings") == calls.ALGORITHMS
    for name, value in unpickled("public").items():
        assert value is getattr(gpude, name)
    order, rank_sum, signs, ratio = unpickled("statistics")
    assert (order.median, rank_sum.chance_lower, signs.wins, ratio[0]) == (2, 1, 2, 0.5)


def test_a_pickled_optimizer_goes_on():
    resumed, whole = calls.told(unpickled("optimizer")), calls.optimizer(rounds=None)
    support.assert_same(resumed.result, whole.result, rtol=1e-9)


def test_pickled_problems_keep_their_suites_rules_and_their_data():
    *problems, logarithmic = unpickled("problems")
    options = {"algorithm": calls.CLASSIC, "seed": 7, "max_evaluations": 300, "backend": "numpy"}
    for problem, expected in zip(problems, list(calls.on_suites().values())[1:], strict=True):
        support.assert_same(gpude.minimize(problem, **options), expected, rtol=1e-9)
    assert (
        len(
            gpude.study(
                problems[1:2], {"DE": calls.CLASSIC}, max_generations=0, backend="numpy"
            ).to_frame()
        )
        == 30
    )
    for problem in unpickled("compositions"):
        point, fresh = np.arange(10.0), gpude.problems.get(problem.name, 10)
        assert problem.evaluate(point) == pytest.approx(fresh.evaluate(point), rel=1e-12)
    assert logarithmic.log_scale.tolist() == [True, True, False]
    options = {"algorithm": calls.CLASSIC, "seed": 7, "max_generations": 30, "backend": "numpy"}
    support.assert_same(
        gpude.minimize(unpickled("per_run"), **options),
        calls.resumable("PerRun-plain", backend="numpy"),
    )


@pytest.mark.slow
def test_each_pickle_opens_before_gpude_is_imported():
    pins.assert_pickles_open_before_gpude_is_imported(DATA)
