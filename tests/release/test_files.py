"""Files and pickles that a433961 wrote open whole, and its checkpoints go on."""

import pickle
import shutil
import sys

import pytest

import gpude
from tests import support
from tests.release import calls, pins
from tests.release.calls import DATA
from tests.release.pins import assert_holds, results_in


@pytest.mark.parametrize("suffix", ["gpude", "pickle"])
@pytest.mark.parametrize(("kind", "call"), [("result", "MDEA"), ("study", "study")])
def test_results_and_studies_open_whole(kind, call, suffix, tmp_path):
    path = DATA / f"{kind}.{suffix}"
    opened = gpude.load(path) if suffix == "gpude" else pickle.loads(path.read_bytes())
    opened.save(tmp_path / "again")
    expected = results_in(calls.resumable(call, backend="numpy"))
    for outcome in (opened, gpude.load(tmp_path / "again")):
        for found, result in zip(results_in(outcome), expected, strict=True):
            support.assert_same(found, result)
            assert_holds(result.settings | {"versions": found.settings["versions"]}, found.settings)
            assert (found.fun, found.seed, found.backend) == (result.fun, 7, "numpy")
            assert found.to_frame().equals(result.to_frame())
            assert repr(found).splitlines()[:3] == repr(result).splitlines()[:3]


@pytest.mark.parametrize("name", calls.RESUMABLE)
def test_a_half_done_checkpoint_resumes_to_the_uninterrupted_answer(name, cpu, tmp_path):
    path = shutil.copy(DATA / f"checkpoint-{name}.gpude", tmp_path)
    if name == "noisy-python" and sys.version_info[:2] != (3, 11):
        pytest.skip("its digest holds the bytecode of Python 3.11")
    before = sum(result.nfev for result in results_in(gpude.load(path)))
    resumed = results_in(calls.resumable(name, backend=cpu, checkpoint=path))
    assert 0 < before < sum(result.nfev for result in resumed)
    for found, whole in zip(resumed, results_in(calls.resumable(name, backend=cpu)), strict=True):
        if name == "noisy-python":
            assert found.nfev == whole.nfev
        else:
            support.assert_same(found, whole, rtol=1e-6 * ("SHADE" in name or "noisy" in name))


def test_the_stored_files_are_of_format_version_1():
    assert pins.format_versions(DATA) == {1}


def unpickled(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


def test_pickled_settings_status_and_table():
    assert unpickled("settings") == calls.ALGORITHMS
    for name, algorithm in unpickled("settings").items():
        options = {"seed": 1, "max_generations": 2, "backend": "numpy"}
        pair = algorithm, calls.ALGORITHMS[name]
        support.assert_same(
            *(gpude.minimize(support.sphere(), algorithm=a, **options) for a in pair)
        )
    assert unpickled("status") is gpude.Status.PATIENCE
    assert str(unpickled("table")) == str(unpickled("study").summary())


def test_pickled_problems_and_errors():
    for problem in unpickled("problems"):
        result = gpude.minimize(problem, seed=1, max_evaluations=20, backend="numpy")
        assert result.fun == pytest.approx(problem.objective(result.x), rel=1e-6)
    kinds = [gpude.CudaObjective, gpude.BackendError, gpude.TraceError, gpude.FileError]
    assert list(map(type, unpickled("others"))) == kinds


@pytest.mark.slow
def test_each_pickle_opens_before_gpude_is_imported():
    pins.assert_pickles_open_before_gpude_is_imported(DATA)
