"""A checkpoint goes on where BLAS and NumPy round differently, and an edit is still refused."""

import platform
import shutil

import numpy as np
import pytest

import gpude
from gpude import DE, PerRun
from gpude._result import files
from tests import support
from tests.search.test_checkpoint import stop_after

BOX = [(-5, 5)] * 3
CENTRE = np.array([0.1, -1.3, 2.7])
SETS = np.array([1.0, 0.7, 0.3, -0.9, 1.1])[:, None] * CENTRE
OPTIONS = {"algorithm": DE(12, F=0.6), "seed": 1, "max_generations": 20, "backend": "numpy"}


def rounded(values):
    """As another processor might give them."""
    return np.nextafter(values, np.inf)


def as_version_2(path):
    """Takes out what the releases did not write."""
    kind, content = files.read(path)
    for batch in content["batches"]:
        del batch["outlines"]
    files.write(path, kind, content)


@pytest.fixture(params=["today's", "a release's"])
def aged(request):
    return as_version_2 if request.param == "a release's" else lambda path: None


def wide_instruction_sets():
    from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

    return " ".join(name for name in __cpu_dispatch__ if __cpu_features__[name])


def on_another_processor(core_type, *arguments):
    if platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("these are OpenBLAS's core types for x86-64")
    environment = {
        "OPENBLAS_CORETYPE": core_type,
        "NPY_DISABLE_CPU_FEATURES": wide_instruction_sets(),
    }
    done = support.python(*arguments, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("core_type", ["Nehalem", "Sandybridge"])
def test_the_releases_checkpoints_resume_on_other_processors(core_type):
    tests = ["tests/release", "-k", "half_done and numpy", "-p", "no:cacheprovider"]
    assert " passed" in on_another_processor(core_type, "-m", "pytest", "-q", *tests)


NOISY = """
import sys, gpude
problems = [gpude.problems.get(f"cec2005/f{number}", 10) for number in (4, 17, 24, 25)]
print(gpude.study(
    problems, {"DE": gpude.DE(12)}, runs=2, seed=1, max_generations=int(sys.argv[2]),
    backend="numpy", checkpoint=sys.argv[1],
).to_frame()["nfev"].sum())
"""


@pytest.mark.slow
def test_every_noisy_problem_goes_from_processor_to_processor(path):
    assert on_another_processor("Nehalem", "-c", NOISY, path, 3) == f"{8 * 12 * 4}\n"
    as_version_2(path)
    assert support.python("-W", "error", "-c", NOISY, path, 5).stdout == f"{8 * 12 * 6}\n"
    assert on_another_processor("Sandybridge", "-c", NOISY, path, 7) == f"{8 * 12 * 8}\n"


@pytest.mark.parametrize(
    ("there", "here", "named"),
    [
        (("f17", True), ("f24", True), "cec2005/f17 there and cec2005/f24 here"),
        (("f4", False), ("f4", True), "noise=False there and noise=True here"),
        (("f4", True), ("f4", False), "the objective at x="),
        (("f2", True), ("f4", True), "cec2005/f2 there and cec2005/f4 here"),
    ],
)
def test_another_noisy_problem_is_refused(there, here, named, aged, path):
    first, second = (gpude.problems.get(f"cec2005/{f}", 2, noise) for f, noise in (there, here))
    gpude.minimize(first, checkpoint=path, callback=stop_after(2), **OPTIONS)
    aged(path)
    with pytest.raises(gpude.FileError, match=named):
        gpude.minimize(second, checkpoint=path, **OPTIONS)


@pytest.mark.parametrize(
    "misfit",
    [
        lambda x, centre: np.sum((x - centre) ** 2),
        lambda x, centre: np.sum(np.abs(x - centre)),
        lambda x, centre: x @ x - 2 * x @ centre + centre @ centre,
    ],
    ids=["squares", "distances", "terms that cancel"],
)
def test_a_best_value_that_is_all_rounding_error_resumes(misfit, marked, aged, path):
    def fit(centre):
        options = OPTIONS | {"max_generations": 400, "algorithm": DE(24, F=0.5), "args": (centre,)}
        return gpude.minimize(marked(misfit), BOX, checkpoint=path, **options)

    first = fit(CENTRE)
    assert abs(first.fun) < 1e-14
    aged(path)
    with pytest.raises(gpude.FileError, match="the objective at x="):
        fit(CENTRE + 1e-7)
    again = fit(rounded(CENTRE))
    assert again.nfev == first.nfev
    assert abs(again.fun) < 1e-14


def test_captured_float32_data_may_differ_by_its_own_rounding(marked, path):
    def fit(centre):
        misfit = marked(lambda x: np.sum((x - centre) ** 2))
        return gpude.minimize(misfit, BOX, checkpoint=path, **OPTIONS)

    first = fit(CENTRE.astype(np.float32))
    with pytest.raises(gpude.FileError, match="the objective at x="):
        fit(CENTRE.astype(np.float32) + 1e-4)
    assert fit(rounded(CENTRE.astype(np.float32))).nfev == first.nfev
    as_version_2(path)
    with pytest.warns(UserWarning, match="to the digits of float32"):
        assert fit(CENTRE.astype(np.float32)).nfev == first.nfev


def noisy_fit(centre, path, **options):
    noise = np.random.default_rng(len(options))
    return gpude.minimize(
        lambda x: np.sum((x - centre[:3]) ** 2) + centre[3] + noise.normal(),
        BOX,
        checkpoint=path,
        runs=3,
        **OPTIONS | options,
    )


def test_a_random_objective_resumes_unless_its_data_was_edited(path):
    data = np.append(CENTRE, 0.3)
    noisy_fit(data, path, callback=stop_after(2))
    with pytest.raises(gpude.FileError, match="the objective at x="):
        noisy_fit(data + 1e-9, path)
    assert noisy_fit(rounded(data), path).nfev == 3 * 12 * 21


@pytest.mark.parametrize("shift", [2, 100])
def test_a_releases_random_objective_resumes_with_a_warning_unless_its_values_moved(shift, path):
    data = np.append(CENTRE, 0.3)
    noisy_fit(data, path, callback=stop_after(2))
    as_version_2(path)
    with pytest.raises(gpude.FileError, match="the objective at x="):
        noisy_fit(np.append(CENTRE, 0.3 + shift), path)
    with pytest.warns(UserWarning, match="another digest of a random objective"):
        assert noisy_fit(rounded(data), path).nfev == 3 * 12 * 21


def test_a_random_objective_that_captures_no_number_is_refused_after_any_edit(aged, path):
    noise = np.random.default_rng(1)
    gpude.minimize(lambda x: x @ x + noise.normal(), BOX, checkpoint=path, **OPTIONS)
    aged(path)
    with pytest.raises(gpude.FileError, match="the objective at x="):
        gpude.minimize(lambda x: x @ x + 1.1 * noise.normal(), BOX, checkpoint=path, **OPTIONS)


def fits(sets, marked, path, **options):
    misfit = marked(lambda x, y: np.sum((x - y) ** 2))
    return gpude.minimize(misfit, BOX, args=PerRun(sets), checkpoint=path, **OPTIONS | options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_per_run_data_may_differ_by_rounding(dtype, marked, path):
    whole = fits(SETS.astype(dtype), marked, None)
    fits(SETS.astype(dtype), marked, path, callback=stop_after(2))
    np.testing.assert_allclose(
        fits(rounded(SETS.astype(dtype)), marked, path).runs.x, whole.runs.x, atol=0.1
    )


def test_a_releases_per_run_data_is_compared_at_every_runs_best_point(marked, path):
    first = fits(SETS, marked, path)
    as_version_2(path)
    edited = SETS.copy()
    edited[-1, 0] += 1e-6
    with pytest.raises(gpude.FileError, match=r"PerRun data is not the same.*the objective at x="):
        fits(edited, marked, shutil.copy(path, path.with_name("copy")))
    with pytest.warns(UserWarning, match="another digest of the PerRun data"):
        support.assert_same(fits(rounded(SETS), marked, path), first)


def test_whole_numbers_in_per_run_data_have_to_be_the_same(aged, marked, path):
    fits(np.arange(6).reshape(2, 3), marked, path)
    aged(path)
    with pytest.raises(gpude.FileError, match="PerRun data"):
        fits(np.arange(6).reshape(2, 3)[::-1], marked, path)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("record_levels", np.geomspace(10, 1e-8, 7)),
        ("x0", np.array([0.0, 0.3, -1.7])),
        ("target", 1e-30),
        ("bounds", np.array(BOX) * np.pi),
    ],
)
def test_a_setting_may_differ_by_rounding_and_no_more(name, value, path):
    call = {"problem": support.sphere().objective, "bounds": BOX, "checkpoint": path, **OPTIONS}
    gpude.minimize(**call | {name: value}, callback=stop_after(2))
    with pytest.raises(gpude.FileError, match=name):
        gpude.minimize(**call | {name: value * (1 + 1e-11)})
    assert gpude.minimize(**call | {name: rounded(value)}).nit == 20
