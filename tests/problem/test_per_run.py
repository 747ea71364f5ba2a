import concurrent.futures
import signal
import sys

import numpy as np
import pytest
from scipy.integrate import odeint

import gpude
from gpude import PerRun, Status
from tests.support import assert_same, python

T = np.linspace(0, 3, 20)
TRUTH = np.random.default_rng(1).uniform(1, 2, (5, 2))
Y = TRUTH[:, :1] / (1 + TRUTH[:, 1:] * T)
BOX = [(0, 3)] * 2
OPTIONS = {"algorithm": gpude.DE(10, F=0.6), "max_generations": 12, "seed": 1}
BODY = """
real sum = 0;
for (int k = 0; k < y_size; ++k) {
    const real error = x[0] / (1 + x[1] * t[k]) - y[k];
    sum += error * error;
}
return sum * weight;
"""


def misfit(x, t, y, limit):
    """Some of its arithmetic is on the data alone."""
    return np.sum((x[0] / (1 + x[1] * t) - y) ** 2 / np.log(2 + y)) / (y.mean() * (y @ y))


def rows_misfit(x, t, y, limit):
    y = y if type(y) is type(x) else sys.modules["cupy"].asarray(y)  # Ordinary data, on a card.
    errors = x[:, :1] / (1 + x[:, 1:] * t[0]) - y
    return (errors * errors).sum(axis=1)


def below_limit(x, t, y, limit):
    return x[0] - limit


def problem_of(kind, y, limit):
    if kind == "cuda":
        return gpude.Problem(gpude.CudaObjective(BODY, {"t": T, "y": y, "weight": limit}), BOX)
    if kind == "rows":
        return gpude.Problem(rows_misfit, BOX, args=([0.5], y, limit), vectorized=True)
    objective = misfit if kind == "plain" else gpude.jit(misfit)
    constraint = gpude.jit(below_limit) if kind == "jit" else below_limit
    return gpude.Problem(objective, BOX, args=(T, y, limit), constraints=constraint)


@pytest.mark.parametrize("kind", ["jit", "plain", "mixed", "rows", "cuda"])
def test_a_run_is_the_same_in_a_batch_alone_and_with_ordinary_data(kind, backend):
    if (kind, backend) == ("cuda", "numpy"):
        with pytest.raises(gpude.BackendError, match="cannot run a CudaObjective"):
            gpude.minimize(problem_of(kind, PerRun(Y), 1), backend=backend)
        return
    limits, options = TRUTH[:, 0] - 0.1, OPTIONS | {"backend": backend}
    problem = problem_of(kind, PerRun(Y), PerRun(limits))
    batch = gpude.minimize(problem, x0=TRUTH / 2, **options).runs
    alone = gpude.minimize(problem, x0=TRUTH / 2, runs=[3], **options)
    ordinary = gpude.minimize(
        problem_of(kind, Y[3], limits[3]), x0=TRUTH[3] / 2, runs=[3], **options
    )
    assert_same(alone, ordinary)
    assert (alone.fun, alone.x.tolist()) == (batch.fun[3], batch.x[3].tolist())
    assert len(set(batch.fun)) == 5


def fits(y=Y, **options):
    return gpude.minimize(gpude.jit(misfit), BOX, args=(T, PerRun(y), 0), **OPTIONS | options)


def test_each_fit_stops_by_itself_and_nan_fails_its_own(cpu):
    spoilt = np.where(np.arange(5)[:, None] == 0, np.nan, Y)
    result = fits(spoilt, xtol=1e-7, max_generations=400, backend=cpu, algorithm=gpude.DE(20))
    assert result.runs.status.tolist() == [Status.ALL_NAN] + [Status.CONVERGED] * 4
    np.testing.assert_allclose(result.runs.x[1:], TRUTH[1:], atol=1e-5)
    assert len(set(result.runs.nit)) > 2
    assert all(text in repr(result) for text in ("4 CONVERGED", "1 ALL_NAN", "runs.x"))
    assert "fun:" not in repr(result)


def test_every_fit_is_polished_on_its_own_data():
    np.testing.assert_allclose(fits(polish=True).runs.x, TRUTH, atol=1e-6)


def test_chunks_workers_cards_and_studies_change_nothing(machine, monkeypatch, tmp_path):
    whole, plain = fits(backend="numpy"), problem_of("plain", PerRun(Y), PerRun(TRUTH[:, 0]))
    np.save(tmp_path / "y.npy", Y)
    monkeypatch.setattr("gpude.backends.memory.CHUNK_BYTES", 1500)
    assert_same(fits(np.load(tmp_path / "y.npy", mmap_mode="r"), backend="numpy"), whole)
    assert_same(fits(devices=[0, 1]), whole)
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        assert_same(fits(executor=pool, backend="numpy"), whole)
        here = gpude.minimize(plain, backend="numpy", **OPTIONS)
        for name in ("executor", "workers"):
            assert_same(gpude.minimize(plain, backend="numpy", **{name: pool}, **OPTIONS), here)
    problem = gpude.Problem(gpude.jit(misfit), BOX, args=(T, PerRun(Y), 0))
    algorithms = {"other": gpude.DE(10), "same": OPTIONS["algorithm"]}
    study = gpude.study([problem], algorithms, runs=5, max_generations=12, seed=1, backend="numpy")
    assert_same(study["misfit", "same"], whole)
    np.testing.assert_allclose(problem.evaluate(whole.runs.x), whole.runs.fun)


KILLED = """
import os, signal, sys
from tests.problem.test_per_run import fits
def callback(so_far):
    if so_far.nit >= 2:
        os.kill(os.getpid(), signal.SIGKILL)
fits(checkpoint=sys.argv[1], callback=callback, backend="numpy")
"""


def test_a_killed_call_resumes_and_changed_data_is_noticed(path):
    assert python("-c", KILLED, path).returncode == -signal.SIGKILL
    changed = Y.copy()
    changed[4, 19] += 1e-12
    with pytest.raises(gpude.FileError, match="PerRun data"):
        fits(changed, checkpoint=path, backend="numpy")
    assert_same(fits(checkpoint=path, backend="numpy"), fits(backend="numpy"))
    assert Y[2].tobytes() not in path.read_bytes()


def test_an_edited_function_is_compared_on_each_runs_data(path, marked):
    options = OPTIONS | {"args": (T, PerRun(Y), 0), "checkpoint": path, "backend": "numpy"}
    first = gpude.minimize(marked(misfit), BOX, **options)
    assert_same(gpude.minimize(marked(lambda *args: 0 + misfit(*args)), BOX, **options), first)
    with pytest.raises(gpude.FileError, match="the objective at"):
        gpude.minimize(marked(lambda *args: 1 + misfit(*args)), BOX, **options)


def branching(x, y):
    total = 0.0
    for value in y[:3]:
        total += abs(x[0] - value) if value > y.mean() else x[1]
    return total + np.interp(x[0], T, y) + np.median(y)


def integrated(x, y):
    return np.sum((odeint(lambda z, t: -x[0] * z, y[0], T)[:, 0] - y) ** 2)


def recurrent(x, y):
    return gpude.scan(lambda level, item: (level + x[0] * (item - level), level), y[0], y)[0]


@pytest.mark.parametrize(
    ("function", "data"),
    [
        (branching, Y),
        (integrated, Y),
        (recurrent, Y),
        (lambda x, z: np.sum(np.abs(z - x[0] - 1j * x[1])), Y + 1j * Y[::-1]),
        (lambda x, picks: np.sum((T[picks] - x[0]) ** 2), np.arange(15).reshape(5, 3)),
        (lambda x, kept: np.sum((T - x[0])[kept]), Y > 0.5),
        (lambda x, y: np.sum(y), Y),
    ],
)
def test_own_data_in_any_construct(function, data, cpu):
    problem = gpude.Problem(gpude.jit(function), BOX, args=PerRun(data))
    expected = [function(x, own) for x, own in zip(TRUTH, data)]
    np.testing.assert_allclose(problem.evaluate(TRUTH, cpu), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fits(runs=4), "5 values for 4 runs"),
        (lambda: fits(runs=1), "5 values for 1 runs"),
        (lambda: fits(runs=[5]), "5 values for 1 runs"),
        (lambda: fits(x0=TRUTH[:3]), "x0 has 3 values for 5 runs"),
        (lambda: problem_of("jit", PerRun(Y), PerRun(T)), "5 and 20"),
        (lambda: PerRun([[1, 2], [3]]), "zero weights"),
        (lambda: PerRun(np.ma.masked_invalid(Y)), "zero weights"),
        (lambda: PerRun(3), "an entry for each run"),
        (lambda: gpude.solve(problem_of("jit", PerRun(Y), 1)), "gpude.minimize"),
        (lambda: gpude.minimize(lambda x, a: x @ a[0], BOX, args=[[PerRun(Y)]]), "entry of args"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


@pytest.mark.parametrize("runs", [1, 2, 5])
def test_threads_that_share_a_round_change_nothing(runs, native):
    t = np.linspace(0, 1, 20_000)
    dear = gpude.jit(lambda x: np.sum((x[0] * np.exp(-x[1] * t) - t) ** 2))
    one, three = (
        gpude.minimize(
            dear, BOX, runs=runs, max_evaluations=1500, seed=1, backend=native, threads=n
        )
        for n in (1, 3)
    )
    assert_same(one, three)
