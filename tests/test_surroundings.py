"""NumPy's error settings, odd files, closed streams, limits on memory, and an empty cluster."""

import concurrent.futures
import os
import stat
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import gpude
from gpude.compat import differential_evolution
from tests.support import python, sphere

BOX = [(-2, 2), (0, 3)]
BRIEF = {"max_generations": 3, "seed": 1, "backend": "numpy"}


@pytest.mark.parametrize(
    "options", [{"integrality": True}, {"dtype": "float32", "target": 0}, {"polish": True}], ids=str
)
def test_our_own_arithmetic_is_quiet(options, cpu, marked):
    with np.errstate(all="raise"):
        result = gpude.minimize(
            marked(lambda x: x[0] + 1e-60), BOX, **BRIEF | options | {"backend": cpu}
        )
        optimizer = gpude.Optimizer(BOX, integrality=True, dtype="float32", target=0, backend=cpu)
        optimizer.tell(np.full(len(optimizer.ask()), 1e-60))
        assert gpude.stats.order_statistics([1e-200, 3e-200]).mean == 2e-200
        assert optimizer.result.fun == 0 > result.fun
        assert np.geterr()["under"] == "raise"


def test_the_users_functions_see_the_users_settings():
    def checked(x):
        assert np.geterr() == {
            "divide": "raise",
            "over": "warn",
            "under": "raise",
            "invalid": "ignore",
        }
        return -1.0

    with (
        np.errstate(divide="raise", under="raise", invalid="ignore"),
        concurrent.futures.ThreadPoolExecutor(2) as pool,
    ):
        for options in (
            {"polish": True, "callback": lambda r: not checked(r)},
            {"workers": 2},
            {"executor": pool},
        ):
            assert gpude.minimize(checked, BOX, constraints=checked, **BRIEF, **options).fun == -1
        assert gpude.solve(checked, BOX).fun == differential_evolution(checked, BOX).fun == -1


@pytest.fixture(scope="module")
def result():
    return gpude.minimize(sphere(), **BRIEF)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_the_permissions(mode, result, path):
    path.touch()
    path.chmod(mode)
    result.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_pipe_is_refused_and_left(result, path):
    os.mkfifo(path)
    for use in (result.save, lambda path: gpude.minimize(sphere(), checkpoint=path)):
        with pytest.raises(gpude.FileError, match="a pipe"):
            use(path)
    assert path.is_fifo()


def test_a_file_that_is_open_elsewhere_is_tried_again(result, path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 3, Path.replace

    def as_on_windows(new, old):
        if refusals:
            raise refusals.pop()
        return replace(new, old)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    result.save(path)
    assert (refusals, gpude.load(path).fun) == ([], result.fun)


@pytest.mark.parametrize(("redirection", "code"), [(">&-", 0), (">&- 2>&-", 0), (">/dev/full", 1)])
def test_a_closed_or_full_output_ends_cleanly(redirection, code):
    done = python(
        "-m", "gpude", "problems", "--names", prefix=("sh", "-c", f'"$@" {redirection}', "sh")
    )
    assert done.returncode == code
    assert len(done.stderr.splitlines()) <= code


def test_a_limit_on_the_address_space_gets_our_own_refusal():
    script = (
        "import gpude, resource; resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))\n"
        "gpude.minimize(gpude.problems.get('sphere', 1000), algorithm=gpude.DE(100_000))"
    )
    assert (
        "and this process's ulimit has"
        in python("-c", script, env={"OPENBLAS_NUM_THREADS": "1"}).stderr
    )


@pytest.mark.parametrize("argument", ["executor", "workers"])
def test_dask_says_what_it_waits_for_and_gets_the_data_once(argument):
    from dask.distributed import Client

    data = np.random.default_rng(1).random(2_000_000)
    with Client(processes=False, n_workers=0, dashboard_address=None) as client:
        call = {"problem": lambda x: x[0] + data[0], "bounds": BOX, argument: client, **BRIEF}
        with pytest.warns(UserWarning, match="Waiting for a worker"):
            assert gpude.minimize(**call, max_seconds=0.1).nfev == 0
        threading.Timer(0.3, client.cluster.scale, [1]).start()
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert gpude.minimize(**call).nit == 3
    assert not [warning for warning in caught if "large graph" in str(warning.message)]
