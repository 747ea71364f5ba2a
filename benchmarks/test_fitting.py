"""Fits to many data sets, and one heavy fit."""

import time

import numpy as np
import pytest
from scipy.optimize import curve_fit

import gpude
from benchmarks import nist
from benchmarks.test_scaling import in_new_process, speed_ratio
from tests.cases.fits import CASES

decay, T, make_decays, BOX = CASES["decay"]


def misfit(x, t, y):
    return np.sum((decay(t, *x) - y) ** 2)


def fit(data, t=T, **options):
    return gpude.minimize(
        gpude.jit(misfit), BOX, args=(t, data), seed=1, backend="native", **options
    )


def test_own_data_beside_shared(measured):
    options = {"algorithm": gpude.DE(20), "max_evaluations": 1000, "runs": 4000}
    curves = make_decays(4000, 1)[0]
    pair = (lambda y=y: fit(y, **options).nfev for y in (gpude.PerRun(curves), curves[0]))
    measured["scaling"]["PerRun / shared data: 4,000 sets of 50 points"]["value"] = speed_ratio(
        *pair
    )


def test_one_fit_on_two_threads(two_cores, measured):
    t = np.linspace(0, 4, 100_000)
    pair = (
        lambda n=n: fit(decay(t, 2, 1, 0), t, threads=n, max_evaluations=6000).nfev for n in (2, 1)
    )
    measured["scaling"]["two threads / one: one fit to 100,000 points"]["value"] = speed_ratio(
        *pair
    )


def timed(call, count):
    """Fits a second, and what the call gave."""
    started = time.perf_counter()
    found = call()
    return count / (time.perf_counter() - started), found


# How many of the 20,000 data sets DE is timed on: about two seconds' worth.
FOR_DE = {"decay": 2000, "spot": 500, "ivim": 2000, "randles": 30, "ringdown": 150, "peaks": 20}


@pytest.mark.parametrize("name", CASES)
def test_fit_beside_evolution(name, measured):
    model, xdata, make_data, bounds = CASES[name]
    (curves, truth), options = make_data(20_000, 101), {"seed": 101, "backend": "native"}
    squares, some = gpude.jit(lambda p, y: np.sum((model(xdata, *p) - y) ** 2)), FOR_DE[name]

    def by_fit(y, **more):
        return gpude.fit(model, xdata, y, bounds, **options | more).chi2

    def by_de(y):
        search = {"algorithm": gpude.DE(10 * len(bounds), F=0.6), "xtol": 1e-4}
        return gpude.minimize(squares, bounds, args=gpude.PerRun(y), **search | options).runs.fun

    by_fit(curves[:300], max_starts=2), by_de(curves[:1])  # These compile all that is needed.
    turns, ours, theirs = 3 if some > 200 else 1, 0, 0
    for _ in range(turns):
        rate, evolved = timed(lambda: by_de(curves[:some]), some)
        theirs = max(theirs, rate)
        rate, found = timed(lambda: by_fit(curves), len(curves))
        ours = max(ours, rate)
        theirs = max(theirs, timed(lambda: by_de(curves[:some]), some)[0])
    least = np.minimum(found, by_fit(curves, p0=gpude.PerRun(truth), max_starts=1))
    least[:some] = np.minimum(least[:some], evolved)
    least[:2000] = np.minimum(least[:2000], by_fit(curves[:2000], seed=102))
    measured["fits"][name] = {
        "fits a second": ours,
        "% correct": 100 * np.mean(found[:2000] <= 1.001 * least[:2000]),
        "DE, fits a second": theirs,
        "DE, % correct": 100 * np.mean(evolved <= 1.001 * least[:some]),
        "fit / DE": ours / theirs,
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("bounded", [False, True])
def test_fit_beside_curve_fit(bounded, measured):
    curves, options = make_decays(20_000, 1)[0], {"bounds": BOX.T} if bounded else {}
    label = f"fit / a loop over {'bounded' if bounded else 'unbounded'} curve_fit: decay"
    measured["fitting"][label]["value"] = speed_ratio(
        lambda: len(gpude.fit(decay, T, curves, BOX, seed=1).x),
        lambda: len([curve_fit(decay, T, y, **options) for y in curves[: 50 if bounded else 300]]),
    )


@pytest.mark.filterwarnings("ignore")
def test_fit_on_nist(measured):
    if not nist.FOLDER.exists():
        pytest.skip("NIST's data sets are not beside this clone")
    pairs = [
        (known, gpude.fit(known.model, known.xdata, known.y, known.bounds, seed=seed))
        for known in nist.regressions()
        for seed in range(101, 106)
    ]
    # The certified sum of Lanczos1 is below rounding error, and so are its errors.
    solved = [(k, f) for k, f in pairs if k.is_solved_by(f.chi2) or f.chi2 < 1e-20]
    gaps = [np.sort(f.stderr) / np.sort(k.errors) - 1 for k, f in solved if f.chi2 > 1e-20]
    rows = measured["fitting"]
    rows["NIST: solved of 27"]["value"] = len(solved) / 5
    rows["NIST: largest relative gap to a certified error"]["value"] = np.abs(np.hstack(gaps)).max()


@pytest.mark.parametrize("own_data", [False, True])
def test_the_polish_beside_its_search(own_data, measured):
    options = {"algorithm": gpude.DE(20), "max_evaluations": 2000, "runs": 10_000}
    curves, rosenbrock = (
        gpude.PerRun(make_decays(10_000, 1)[0]),
        gpude.problems.get("rosenbrock", 10),
    )

    def call(polish):
        if own_data:
            return len(fit(curves, polish=polish, **options).runs)
        return len(gpude.minimize(rosenbrock, seed=1, polish=polish, **options).runs)

    label = f"time of the polish / the search: {'decays' if own_data else 'Rosenbrock at dim 10'}"
    measured["fitting"][label]["value"] = (
        speed_ratio(lambda: call(False), lambda: call(True), 3) - 1
    )


def test_a_million_data_sets_from_a_file(measured, tmp_path):
    data = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", np.float64, (10**6, 100))
    data[:] = np.exp(-np.linspace(0, 4, 100))
    data.flush()
    # The peak of the process's own memory, without the file's pages, is sampled by a thread.
    setup = f"""
import numpy as np, gpude
t, y, peak = np.linspace(0, 4, 100), np.load({str(tmp_path / "y.npy")!r}, mmap_mode="r"), [0]
def watch():
    while True:
        own = int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0])
        peak[0] = max(peak[0], own)
        time.sleep(0.01)
import threading; threading.Thread(target=watch, daemon=True).start()
f = gpude.jit(lambda x, y: np.sum((x[0] * np.exp(-x[1] * t) - y) ** 2))
def fit(n):
    data = gpude.PerRun(y[:n])
    gpude.minimize(f, [(0, 2)] * 2, args=data, algorithm=gpude.DE(10), max_generations=4)
    open({str(tmp_path / "peak")!r}, "w").write(str(peak[0]))
fit(2)"""
    few, many = (in_new_process(setup, f"fit({n})", tmp_path)[0] for n in (10**5, 10**6))
    measured["memory"]["PerRun: time of a million data sets / 100,000"]["value"] = many / few
    own = int((tmp_path / "peak").read_text()) * 1024 / 1e9
    measured["memory"]["PerRun: peak GB of a million, beyond the file's pages"]["value"] = own
