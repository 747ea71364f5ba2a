import concurrent.futures
import multiprocessing
import multiprocessing.pool
import os
import threading
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import gpude
from tests.support import assert_same, python

BOX = [(-1, 1)] * 3
OPTIONS = {
    "algorithm": gpude.DE(12),
    "runs": 2,
    "max_generations": 3,
    "seed": 1,
    "backend": "numpy",
}


@pytest.fixture(params=["count", "map", "threads", "executor", "dask"])
def workers(request):
    if request.param == "count":
        yield 2
    elif request.param == "map":
        with multiprocessing.Pool(2) as pool:
            yield pool.map
    elif request.param == "dask":
        from dask.distributed import Client

        with Client(processes=False, n_workers=2, dashboard_address=None) as client:
            yield client
    else:
        kinds = {"threads": "ThreadPoolExecutor", "executor": "ProcessPoolExecutor"}
        with getattr(concurrent.futures, kinds[request.param])(3) as executor:
            yield executor


def test_closures_run_on_any_workers_with_the_same_results(workers):
    shift = np.array([0.1, 0.2, 0.3])
    for vectorized in (False, True):
        problem = gpude.Problem(
            lambda x: ((x - shift) ** 2).sum(axis=-1),
            BOX,
            constraints=lambda x: 0.5 - x[..., 0],
            vectorized=vectorized,
        )
        assert_same(
            gpude.minimize(problem, workers=workers, **OPTIONS), gpude.minimize(problem, **OPTIONS)
        )


def test_the_work_is_done_elsewhere_also_for_solve():
    here = os.getpid()
    result = gpude.solve(lambda x: x @ x + (os.getpid() == here), [(-1, 1)], seed=1, workers=2)
    assert result.fun < 1e-12
    assert not multiprocessing.active_children()


def test_lambdas_reach_spawned_processes():
    script = (
        "import multiprocessing, gpude; multiprocessing.set_start_method('spawn'); k = 3\n"
        "print(gpude.minimize(lambda x: k, [(0, 1)], max_generations=1, workers=2).fun)"
    )
    assert python("-c", script).stdout == "3.0\n"


def test_a_workers_exception_arrives_whole(workers):
    class OddError(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def failing(x):
        raise OddError(1, 2)

    with pytest.raises(OddError, match="1 and 2"):
        gpude.minimize(failing, BOX, workers=workers, **OPTIONS)


def test_a_workers_death_is_an_error():
    with pytest.raises(RuntimeError, match="A worker died"):
        gpude.minimize(lambda x: os._exit(1), BOX, workers=2, **OPTIONS)


def test_max_seconds_ends_a_round_early():
    result = gpude.minimize(
        lambda x: time.sleep(0.05) or 1, BOX, workers=2, max_seconds=0.1, backend="numpy"
    )
    assert 1 <= result.nfev <= 6  # Of a population of 54.


@pytest.mark.parametrize("bad", [0, -2, 1.5, "all", True])
def test_bad_workers(bad):
    with pytest.raises((TypeError, ValueError), match=f"workers={bad!r}"):
        gpude.minimize(np.sum, BOX, workers=bad)


GENERATOR = np.random.default_rng(1)


def noisy(x):
    return GENERATOR.normal()


@pytest.mark.parametrize("argument", ["executor", "workers"])
def test_a_captured_generator_is_warned_of(argument):
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        for objective, args in [(noisy, ()), (lambda x, draw: draw(), (GENERATOR.normal,))]:
            with pytest.warns(UserWarning, match="same noise"):
                gpude.minimize(objective, BOX, args=args, **{argument: pool}, **OPTIONS)


@pytest.mark.parametrize("given", [-1, 100])
def test_windows_gets_no_more_workers_than_python_allows_there(given, monkeypatch):
    sizes = []

    def pool(size, **options):
        sizes.append(size)
        raise InterruptedError

    monkeypatch.setattr("gpude.backends.python.workers.usable_threads", lambda: 128)
    monkeypatch.setattr("gpude.backends.python.workers.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", pool)
    with pytest.raises(InterruptedError):
        gpude.minimize(lambda x: x @ x, BOX, workers=given, **OPTIONS)
    assert sizes == [61]


@pytest.mark.slow
def test_a_dask_client_may_lose_its_only_worker():
    from dask.distributed import Client, LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with LocalCluster(dashboard_address=None, **settings) as cluster, Client(cluster) as client:
        first = client.run(os.getpid)

        def replace_it(so_far):
            if client.run(os.getpid) == first:
                client.restart_workers(list(first))

        options = OPTIONS | {"callback": replace_it, "callback_every": 1}
        found = gpude.minimize(lambda x: x @ x, BOX, workers=client, **options)
        assert client.run(os.getpid) != first
    assert_same(found, gpude.minimize(lambda x: x @ x, BOX, **OPTIONS))


def test_a_map_in_this_process_calls_the_function_itself():
    lock, points = threading.Lock(), []

    def objective(x):
        with lock:
            points.append(x)
        return x @ x

    with multiprocessing.pool.ThreadPool(2) as pool:
        result = gpude.minimize(objective, [(-1, 1)] * 2, workers=pool.map, max_generations=3)
    assert len(points) == result.nfev


@pytest.mark.parametrize("constraints", [(), lambda x: 0.5 - x[0]])
def test_a_map_gets_points_and_may_score_them_in_its_own_way(constraints):
    options = {"constraints": constraints, "max_generations": 5, "seed": 1}
    expected = gpude.minimize(lambda x: x @ x, [(-1, 1)] * 2, **options)
    found = gpude.minimize(
        pytest.fail, [(-1, 1)] * 2, workers=lambda _, points: [p @ p for p in points], **options
    )
    assert_same(found, expected)


def with_workers_of_its_own(workers):
    with warnings.catch_warnings(record=True, action="always") as given:
        result = gpude.minimize(np.sum, [(0, 1)], workers=workers, max_generations=3, seed=1)
    return result.fun, [str(warning.message) for warning in given]


def test_in_a_pool_of_processes_it_works_alone_and_says_why():
    with multiprocessing.Pool(1) as pool:
        (alone, none), (found, (warning,)) = pool.map(with_workers_of_its_own, [1, 2])
    assert (found, none) == (alone, [])
    assert "multiprocessing.Pool" in warning
