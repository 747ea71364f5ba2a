"""Checkpoints, and what is left after a kill, an interrupt or an exception."""

import concurrent.futures
import os
import signal
import subprocess
import sys
import threading
import time
import types

import numpy as np
import pytest

import gpude
from gpude import DE, Status
from gpude._result import files
from tests import support
from tests.support import assert_same, sphere

DATA = support.ROOT / "tests" / "data"
BOX = sphere().bounds
OPTIONS = {"algorithm": DE(12, F=0.7), "runs": 3, "seed": 1, "max_generations": 40}


def stop_after(launches):
    seen = []
    return lambda result: seen.append(result) or len(seen) == launches


def test_a_version_1_checkpoint_of_every_algorithm_still_resumes(path):
    path.write_bytes((DATA / "checkpoint-v1.gpude").read_bytes())
    assert all(0 < result.nfev < 400 for result in gpude.load(path)["sphere"].values())
    options = {"runs": 3, "seed": 1, "max_generations": 40, "backend": "numpy"}
    resumed = gpude.study([sphere()], support.OF_THE_FIRST_RELEASE, checkpoint=path, **options)
    for name, result in gpude.load(DATA / "study-v1.gpude")["sphere"].items():
        assert_same(resumed["sphere", name], result, rtol=1e-6 if "SHADE" in name else 0)


def test_a_checkpoint_resumes_on_any_backend(algorithm, backend, path):
    options = {**OPTIONS, "algorithm": algorithm, "max_generations": 25, "record_at": [30, 200]}
    whole = gpude.minimize(sphere(), backend="numpy", **options)
    for first, second in (("numpy", backend), (backend, "numpy")):
        part = gpude.minimize(
            sphere(), backend=first, checkpoint=path, callback=stop_after(2), **options
        )
        assert 0 < part.nfev < whole.nfev
        assert gpude.load(path).nfev == part.nfev
        resumed = gpude.minimize(sphere(), backend=second, checkpoint=path, **options)
        assert_same(resumed, whole, rtol=1e-6 if isinstance(algorithm, support.ADAPTIVE) else 0)
        path.unlink()


def test_a_resume_repeats_no_evaluation_even_in_smaller_chunks(cpu, path, monkeypatch):
    class Calls:
        count = 0

    def objective(x):
        Calls.count += 1
        return x @ x

    options = {**OPTIONS, "seed": None, "backend": cpu, "checkpoint": path}
    first = gpude.minimize(objective, BOX, callback=stop_after(2), **options)
    monkeypatch.setattr("gpude.backends.memory.CHUNK_BYTES", 1)
    gpude.minimize(objective, BOX, callback=stop_after(1), threads=1, **options)
    for resumes in (2, 3):  # Each scores six stored points again, to notice an edit.
        result = gpude.minimize(objective, BOX, **options)
        assert (result.seed, result.nfev) == (first.seed, 3 * 12 * 41)
        assert Calls.count == result.nfev + 6 * resumes


KILLED = """
import os, random, signal, sys, threading, gpude
from gpude.backends import pacer
from tests.support import ALGORITHMS, sphere

name, backend, path, generations = sys.argv[1:]
options = dict(algorithm=ALGORITHMS[name], runs=3, seed=1, backend=backend)
gpude.minimize(sphere(), max_generations=0, **options)
pacer.LAUNCH_SECONDS = 0  # Many launches and saves, so that kills fall in all parts of them.
gpude._search.checkpoint.Checkpoint.save_if_due = gpude._search.checkpoint.Checkpoint.save
moments = random.Random(name)
for kill in range(20):
    delay = moments.uniform(0.001, 0.04)
    if not (child := os.fork()):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL))
        # Every other delay runs from the first launch, so that a slow machine gets somewhere too.
        if kill % 2:
            timer.start()
        options["callback"] = lambda result: None if timer.ident else timer.start()
        try:
            gpude.minimize(sphere(), checkpoint=path, max_generations=int(generations), **options)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", support.ALGORITHMS)
def test_twenty_kills_change_nothing(name, native, path):
    generations = 4000
    done = support.python("-c", KILLED, name, native, path, generations)
    assert done.returncode == 0, done.stderr
    assert 0 < gpude.load(path).runs.nit.max() < generations
    options = {**OPTIONS, "algorithm": support.ALGORITHMS[name], "max_generations": generations}
    options |= {"backend": native}
    assert_same(
        gpude.minimize(sphere(), checkpoint=path, **options), gpude.minimize(sphere(), **options)
    )
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"algorithm": DE(12, F=0.5)}, "algorithm.F is 0.7 there and 0.5 here"),
        ({"algorithm": gpude.JDE(12)}, "algorithm.name is 'DE' there and 'JDE' here"),
        ({"runs": 4}, "runs has 3 entries there and 4 here"),
        ({"max_generations": 39}, "max_generations is 40 there and 39 here"),
        ({"x0": [0, 0, 0]}, "x0 is None there"),
        ({"bounds": [(-100, 100)] * 2 + [(-100, 99)]}, r"bounds\[2, 1\] is 100.0 there and 99.0"),
        ({"problem": gpude.jit(lambda x: np.sum(x**4))}, "the objective at x="),
        ({"problem": lambda x: x @ x + 1}, "the objective at x="),
    ],
)
def test_other_work_is_refused_with_the_difference_named(change, named, path):
    call = {
        "problem": sphere().objective,
        "bounds": BOX,
        "backend": "numpy",
        "checkpoint": path,
        **OPTIONS,
    }
    gpude.minimize(**call, callback=stop_after(2))
    before = path.read_bytes()
    with pytest.raises(gpude.FileError, match=named):
        gpude.minimize(**call | change)
    assert path.read_bytes() == before


def test_changed_data_is_other_work(marked, path):
    centre = np.zeros(3)
    objective = marked(lambda x: np.sum((x - centre) ** 2))
    gpude.minimize(objective, BOX, backend="numpy", checkpoint=path, **OPTIONS)
    centre[1] = 1
    with pytest.raises(gpude.FileError, match="the objective at x="):
        gpude.minimize(objective, BOX, backend="numpy", checkpoint=path, **OPTIONS)


def test_a_change_that_leaves_the_best_point_alone_is_other_work(marked, cpu, path):
    def solve(limit):
        constraint = marked(lambda x: x[0] - limit)
        options = {**OPTIONS, "backend": cpu, "checkpoint": path, "constraints": constraint}
        return gpude.minimize(marked(lambda x: np.sum((x - 50) ** 2)), BOX, **options)

    assert solve(limit=0).x[0] < 0
    with pytest.raises(gpude.FileError, match="the constraints' violation at x="):
        solve(limit=60)


def flipped(content):
    place = content.rindex(b"\x93NUMPY") + 130
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-100], lambda b: b"", lambda b: b"my thesis", flipped]
)
def test_a_truncated_or_foreign_file_is_refused_and_kept(damage, path):
    gpude.minimize(sphere(), backend="numpy", checkpoint=path, callback=stop_after(1), **OPTIONS)
    path.write_bytes(damaged := damage(path.read_bytes()))
    for use in (gpude.load, lambda p: gpude.minimize(sphere(), checkpoint=p, **OPTIONS)):
        with pytest.raises(gpude.FileError, match="not a gpude file, or is truncated or damaged"):
            use(path)
    assert path.read_bytes() == damaged


def test_a_result_or_a_newer_format_is_not_taken_for_a_checkpoint(path, monkeypatch):
    result = gpude.minimize(sphere(), backend="numpy", **OPTIONS)
    result.save(path)
    with pytest.raises(gpude.FileError, match="a saved result"):
        gpude.minimize(sphere(), checkpoint=path, **OPTIONS)
    with monkeypatch.context() as patch:
        patch.setattr(files, "VERSION", 99)
        result.save(path)
    with pytest.raises(gpude.FileError, match=r"format version 99.*Upgrade"):
        gpude.load(path)


def test_a_full_disk_leaves_the_last_good_checkpoint(path):
    resource = pytest.importorskip("resource")
    options = {"backend": "numpy", "checkpoint": path, **OPTIONS}
    gpude.minimize(sphere(), callback=stop_after(2), **options)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))  # Writes fail as on a full disk.
    try:
        with pytest.raises(OSError, match=r"Could not write .*work\.gpude.*unchanged") as caught:
            gpude.minimize(sphere(), **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
    assert caught.value.partial_result.nfev > gpude.load(path).nfev


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_work_before_an_exception_is_kept_and_resumes(error, algorithm, cpu, path):
    calls = []

    def objective(x):
        calls.append(None)
        if len(calls) == 200:
            raise error
        return x @ x

    options = {"algorithm": algorithm, "seed": 1, "max_evaluations": 400, "backend": cpu}
    with pytest.raises(error) as caught:
        gpude.minimize(objective, BOX, checkpoint=path, **options)
    partial = caught.value.partial_result
    assert 175 <= partial.nfev == gpude.load(path).nfev < 200
    assert partial.runs.status[0] == Status.INTERRUPTED
    assert_same(
        gpude.minimize(objective, BOX, checkpoint=path, **options),
        gpude.minimize(objective, BOX, **options),
    )


def test_ctrl_c_stops_an_endless_call_and_the_work_is_reachable(backend):
    def interrupt_soon(result):
        if not timer.ident:
            timer.start()

    timer = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    options = {"algorithm": DE(12, F=0.7), "seed": 1, "backend": backend}
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            gpude.minimize(sphere(), max_evaluations=1e18, callback=interrupt_soon, **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    partial = caught.value.partial_result
    assert (partial.x == gpude.minimize(sphere(), max_evaluations=partial.nfev, **options).x).all()


def test_the_command_line_exits_130_and_keeps_its_checkpoint(path):
    command = [
        sys.executable,
        "-m",
        "gpude",
        "run",
        "rastrigin",
        "--budget",
        "1e15",
        "--backend",
        "numpy",
    ]
    with subprocess.Popen(
        [*command, "--checkpoint", path],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (path.exists() and gpude.load(path).nfev):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, b"gpude: interrupted\n")
    assert gpude.load(path).nfev > 0


def test_a_checkpoint_or_a_callback_causes_no_compile(native, path, monkeypatch):
    gpude.minimize(sphere(), backend=native, **OPTIONS)
    monkeypatch.setattr("gpude.backends.cpu.compiler.build", None)
    options = {"checkpoint": path, "callback": lambda so_far: False, "callback_every": 7}
    assert gpude.minimize(sphere(), backend=native, **options, **OPTIONS).nit == 40


class Model:
    def __call__(self, x):
        return self.value(x)

    def value(self, x):
        return np.sum((x - 1) ** 2)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("through", ["a module", "a method"])
def test_an_edit_that_no_digest_shows_is_refused(through, noise, path, monkeypatch):
    module, generator = types.ModuleType("model"), np.random.default_rng(0)
    module.value, model = Model().value, Model()

    def objective(x):
        value = module.value(x) if through == "a module" else model(x)
        return value + noise * generator.normal()

    options = {"backend": "numpy", "checkpoint": path, **OPTIONS}
    first = gpude.minimize(objective, BOX, **options)
    assert_same(gpude.minimize(objective, BOX, **options), first)
    module.value = lambda x: np.sum((x + 3) ** 2) + 100
    monkeypatch.setattr(Model, "value", staticmethod(module.value))
    with pytest.raises(gpude.FileError, match="the objective at x="):
        gpude.minimize(objective, BOX, **options)


def test_an_objective_that_only_the_executor_can_call_resumes_with_a_warning(path):
    def objective(x):
        if threading.current_thread() is threading.main_thread():
            raise OSError("no licence here")
        return x @ x

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        options = {"backend": "numpy", "checkpoint": path, "executor": pool, **OPTIONS}
        first = gpude.minimize(objective, BOX, **options)
        with pytest.warns(UserWarning, match="could not be compared.*no licence here"):
            assert_same(gpude.minimize(objective, BOX, **options), first)
