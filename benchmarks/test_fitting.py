"""Fits to many data sets, and one heavy fit."""

import time

import numpy as np
import pytest
from scipy.optimize import curve_fit, differential_evolution

import gpude
from benchmarks.test_scaling import in_new_process, speed_ratio

T = np.linspace(0, 4, 50)
BOX = np.array([(0, 10), (0, 5), (-2, 2)], float)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def misfit(x, t, y):
    return np.sum((decay(t, *x) - y) ** 2)


def pixels(count):
    generator = np.random.default_rng(1)
    truth = generator.uniform([1, 0.3, -1], [8, 4, 1], (count, 3))
    return truth, decay(T, *truth.T[..., None]) + generator.normal(0, 0.1, (count, len(T)))


def fit(data, t=T, **options):
    return gpude.minimize(
        gpude.jit(misfit), BOX, args=(t, data), seed=1, backend="native", **options
    )


def test_own_data_beside_shared(measured):
    options = {"algorithm": gpude.DE(20), "max_evaluations": 1000, "runs": 4000}
    curves = pixels(4000)[1]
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


@pytest.mark.filterwarnings("ignore")
def test_image(measured):
    truth, curves = pixels(4096)

    def local(y, start, **options):
        try:
            return misfit(curve_fit(decay, T, y, start, **options)[0], T, y)
        except RuntimeError:
            return np.inf

    loops = {
        "gpude, one call": lambda: (
            fit(gpude.PerRun(curves), algorithm=gpude.DE(20, F=0.6), ftol=1e-5).runs.fun
        ),
        "differential_evolution": lambda: [
            differential_evolution(misfit, BOX, (T, y), seed=1).fun for y in curves[:64]
        ],
        "curve_fit": lambda: [local(y, np.ones(3)) for y in curves[:1024]],
        "curve_fit in the box": lambda: [
            local(y, BOX.mean(axis=1), bounds=BOX.T) for y in curves[:1024]
        ],
    }
    least, found = np.array([local(y, x, bounds=BOX.T) for x, y in zip(truth, curves)]), {}
    loops["gpude, one call"]()
    for name, loop in loops.items():
        started = time.perf_counter()
        found[name] = values = np.array(loop())
        measured["image"][name]["fits a second"] = len(values) / (time.perf_counter() - started)
        least[: len(values)] = np.fmin(least[: len(values)], values)
    for name, values in found.items():
        measured["image"][name]["% correct"] = 100 * np.mean(values <= 1.001 * least[: len(values)])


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
