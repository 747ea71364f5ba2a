"""A checkpoint goes on where BLAS and NumPy round differently, and an edit is still refused."""

import platform
import shutil

import numpy as np
import pytest

import gpude
from gpude import DE, PerRun
from gpude._result import files
from tests import support
from tests.release import calls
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
        del batch["outlines"], batch["arithmetic"]
    files.write(path, kind, content)


def as_from_another_processor(path):
    kind, content = files.read(path)
    for batch in content["batches"]:
        batch["arithmetic"] = "another"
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


@pytest.mark.filterwarnings("error")
def test_a_released_noisy_problem_resumes_where_its_constants_round_otherwise(path):
    """As on a processor with AVX-512, which no core type gives on one without it."""
    kind, content = files.read(calls.DATA / "checkpoint-noisy-f24.gpude")
    content["batches"][0]["fingerprint"] = "another"
    files.write(path, kind, content)
    resumed = calls.resumable("noisy-f24", checkpoint=path, backend="numpy")
    assert resumed.runs.nit.tolist() == [30, 30]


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


@pytest.mark.parametrize("written", [as_version_2, as_from_another_processor])
def test_captured_float32_data_may_differ_by_its_own_rounding(written, marked, path):
    def fit(centre, offset=0):
        misfit = marked(lambda x: np.sum((x - centre) ** 2) + offset)
        return gpude.minimize(misfit, BOX, checkpoint=path, **OPTIONS)

    for offset, edit in ((1e6, 0.01), (0, 1e-3)):
        path.unlink(missing_ok=True)
        first = fit(CENTRE.astype(np.float32), offset)
        written(path)
        with pytest.raises(gpude.FileError, match="the objective at x="):
            fit(CENTRE.astype(np.float32) + edit, offset)
    with pytest.warns(UserWarning, match="to the digits of float32"):
        assert fit(rounded(CENTRE.astype(np.float32))).nfev == first.nfev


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
def test_per_run_data_may_differ_by_rounding(marked, path):
    whole = fits(SETS, marked, None)
    fits(SETS, marked, path, callback=stop_after(2))
    np.testing.assert_allclose(fits(rounded(SETS), marked, path).runs.x, whole.runs.x, atol=0.1)


@pytest.mark.parametrize(
    ("sets", "moved"),
    [(SETS, SETS * (1 + 1e-12)), (SETS.astype("f4"), rounded(SETS.astype("f4")))],
    ids=["amplified rounding", "float32"],
)
def test_more_than_rounding_is_put_down_only_to_another_processor(sets, moved, marked, path):
    fits(sets, marked, path, callback=stop_after(2))
    with pytest.raises(gpude.FileError, match="PerRun data"):
        fits(moved, marked, path)
    as_from_another_processor(path)
    before = path.read_bytes()
    with pytest.warns(UserWarning, match=f"digest of the PerRun data.*as {path.name}.before"):
        assert fits(moved, marked, path).nit == 20
    assert path.with_name(f"{path.name}.before").read_bytes() == before


@pytest.mark.parametrize("written", [as_version_2, as_from_another_processor, lambda path: None])
def test_one_edited_count_among_large_ones_is_refused(written, path):
    counts = 2_000_001.0 + np.arange(800).reshape(8, 100) % 7
    misfit = lambda x, y: np.sum((y - 2e6 - x[0]) ** 2)  # noqa: E731
    gpude.minimize(misfit, BOX, args=PerRun(counts), checkpoint=path, **OPTIONS)
    written(path)
    counts[7, 3] += 1
    with pytest.raises(gpude.FileError, match="PerRun data"):
        gpude.minimize(misfit, BOX, args=PerRun(counts), checkpoint=path, **OPTIONS)


DETRENDED = """
import sys, numpy as np, gpude
t = np.linspace(0, 3, 40)
y, powers = np.exp(-np.outer([0.5, 1.1, 1.7], t)) + 10, np.vander(t, 3)
trends = np.linalg.lstsq(powers, y.T)[0]
rest = y - (powers @ trends).T
print(gpude.minimize(
    lambda x, y: np.sum((y - x[0] * np.sin(x[1] * t) - x[2]) ** 2), [(-20, 20)] * 3,
    args=gpude.PerRun(rest), x0=trends.T, target=1e-3 * np.sum(rest[0] ** 2), seed=1,
    algorithm=gpude.DE(12), max_generations=int(sys.argv[2]), backend="numpy",
    checkpoint=sys.argv[1],
).nit)
"""


@pytest.mark.slow
def test_data_and_settings_from_a_least_squares_fit_go_from_processor_to_processor(path):
    assert support.python("-c", DETRENDED, path, 3).stdout == "3\n"
    assert on_another_processor("Nehalem", "-c", DETRENDED, path, 5) == "5\n"
    as_version_2(path)
    assert on_another_processor("Sandybridge", "-c", DETRENDED, path, 7) == "7\n"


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
    as_from_another_processor(path)
    with pytest.raises(gpude.FileError, match=name):
        gpude.minimize(**call | {name: value * (1 + 1e-7)})
    with pytest.warns(UserWarning, match=f"slightly different settings: .*{name}"):
        assert gpude.minimize(**call | {name: value * (1 + 1e-11)}).nit == 20
