"""Runs spread over workers give what one process gives."""

import concurrent.futures
import multiprocessing
import os
import signal
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpude
from tests.support import assert_same, sphere

OPTIONS = {
    "algorithm": gpude.MDEA(12, R=np.arange(5) / 8),
    "runs": 5,
    "seed": 1,
    "max_generations": 30,
}


def closure(centre):
    return lambda x: np.sum((x - centre) ** 2)


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_dask_with_a_closure_even_if_a_worker_is_killed(client, tmp_path):
    centre, bounds = np.arange(3.0), sphere().bounds
    expected = gpude.minimize(closure(centre), bounds, **OPTIONS)
    for objective in (closure(centre), gpude.jit(closure(centre))):
        assert_same(gpude.minimize(objective, bounds, executor=client, **OPTIONS), expected)

    calls, tombstone = [], tmp_path / "killed"

    def deadly(x):
        calls.append(None)
        if len(calls) == 300 and not tombstone.exists():
            tombstone.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sum((x - centre) ** 2)

    assert_same(gpude.minimize(deadly, bounds, executor=client, **OPTIONS), expected)
    assert tombstone.exists()


def test_a_process_pool_over_many_short_tasks_with_a_checkpoint(cpu, tmp_path, monkeypatch):
    monkeypatch.setattr("gpude.backends.remote.FIRST_TASK_SECONDS", 1e-4)
    problem, options = gpude.problems.get("cec2005/f4", 10), {**OPTIONS, "backend": cpu}
    expected = gpude.minimize(problem, **options)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        options |= {"executor": pool, "checkpoint": tmp_path / "work"}
        assert gpude.minimize(problem, callback=lambda result: True, **options).nfev < expected.nfev
        result = gpude.minimize(problem, **options)
    assert_same(result, expected)
    assert result.backend == cpu


def test_a_workers_exception_and_an_objective_that_cannot_travel():
    lock = threading.Lock()
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        options = {**OPTIONS, "executor": pool, "backend": "numpy"}
        with pytest.raises(ZeroDivisionError):
            gpude.minimize(lambda x: 1 / 0, sphere().bounds, **options)
        with pytest.raises(TypeError, match="cannot be pickled"):
            gpude.minimize(lambda x: lock.locked(), sphere().bounds, **options)


def test_every_chunk_gets_a_share_of_a_time_limit(monkeypatch):
    monkeypatch.setattr("gpude.backends.memory.CHUNK_BYTES", 1)
    options = {"max_seconds": 2, "max_evaluations": 1e15, "backend": "numpy"}
    runs = gpude.minimize(sphere(), runs=3, **options).runs
    assert (runs.nfev > 0).all()
    assert (runs.status == gpude.Status.MAX_SECONDS).all()
