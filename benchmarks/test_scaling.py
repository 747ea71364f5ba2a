"""gpude against itself: threads, precision, algorithms, start-up and memory."""

import os
import subprocess
import sys
import time

import pytest

import gpude
from benchmarks.contenders import Workload, on_genoxide, on_gpude
from benchmarks.test_peers import CLASSIC

RASTRIGIN = Workload("rastrigin", 30, 100)


def speed_ratio(call, baseline, turns=6):
    """Alternates the two, so that a change in the machine's speed falls on both."""
    best = [0, 0]
    for _ in range(turns):
        for k, each in enumerate((call, baseline)):
            started = time.perf_counter()
            best[k] = max(best[k], each() / (time.perf_counter() - started))
    return best[0] / best[1]


@pytest.mark.parametrize("budget", [3000, 30_000])
def test_single_runs_in_a_loop(budget, measured):
    work = Workload("rosenbrock", 10, 30, budget, single=True)
    calls = on_gpude(work, "native"), on_genoxide(work)
    pair = (lambda call=call: sum(call() for _ in range(10)) for call in calls)
    label = f"gpude / genoxide: a loop of single runs of {budget:,} evaluations"
    measured["scaling"][label]["value"] = speed_ratio(*pair, turns=40)


@pytest.mark.parametrize("work", CLASSIC[::2], ids=str)
def test_own_mutation(work, measured):
    own = gpude.DE(work.population, strategy=lambda a, b, c, F: a + F * (b - c))
    pair = on_gpude(work, "native", runs=100, algorithm=own), on_gpude(work, "native", runs=100)
    measured["scaling"][f"rand/1 as a function / built in: {work}"]["value"] = speed_ratio(*pair)


def test_two_threads(two_cores, measured):
    pair = (on_gpude(RASTRIGIN, "native", runs=300, threads=threads) for threads in (2, 1))
    measured["scaling"][f"two threads / one: {RASTRIGIN}"]["value"] = speed_ratio(*pair)


@pytest.mark.parametrize("work", CLASSIC, ids=str)
def test_float32(work, measured):
    pair = (on_gpude(work, "native", dtype=dtype) for dtype in ("float32", "float64"))
    measured["scaling"][f"float32 / float64: {work}"]["value"] = speed_ratio(*pair)


@pytest.mark.parametrize("name", ["MDEA", "JDE", "SaCDEhaS", "IDE", "SHADE"])
def test_algorithms(name, measured):
    call = on_gpude(RASTRIGIN, "native", algorithm=getattr(gpude, name)(100))
    measured["scaling"][f"{name} / DE: {RASTRIGIN}"]["value"] = speed_ratio(
        call, on_gpude(RASTRIGIN, "native")
    )


def in_new_process(setup, timed, cache):
    """The seconds that `timed` takes, and the process's peak memory in GB."""
    script = (
        f"import time\n{setup}\nstarted = time.perf_counter()\n{timed}\n"
        "print(time.perf_counter() - started)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    # With bytecode, as after an install.
    env = os.environ | {"GPUDE_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", script], env=env).split()
    return float(seconds), int(kilobytes) * 1024 / 1e9


def test_import(measured, tmp_path):
    statements = ["import numpy", "import gpude", "from gpude import minimize, DE, problems"]
    rounds = [[in_new_process("", text, tmp_path)[0] for text in statements] for _ in range(9)]
    numpy, *ours = map(min, zip(*rounds))
    for text, seconds in zip(statements[1:], ours):
        measured["startup"][f"{text} / import numpy"]["value"] = seconds / numpy


SETUP = "import numpy as np, gpude; from gpude import minimize, DE, problems"
FIT = (
    "gpude.Problem(gpude.jit(lambda x: np.sum((x[0] * np.exp(-x[1] * t) - t) ** 2)), [(0, 1)] * 2)"
)


@pytest.mark.parametrize(
    ("label", "problem"),
    [
        ("classic DE on Rosenbrock", "p = problems.get('rosenbrock', 10)"),
        ("cec2005/f24 at dim 50", "p = problems.get('cec2005/f24', 50)"),
        ("a fit to 100 points", f"t = np.linspace(0, 1, 100); p = {FIT}"),
        ("a fit to 100,000 points", f"t = np.linspace(0, 1, 100_000); p = {FIT}"),
    ],
)
def test_compile(label, problem, measured, tmp_path):
    call = "minimize(p, algorithm=DE(4), max_generations=0, backend='native')"
    for when in ("first call", "cached"):
        seconds, _ = in_new_process(f"{SETUP}; {problem}", call, tmp_path)
        measured["startup"][f"seconds, {when}: {label}"]["value"] = seconds


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_many_runs(backend, measured, tmp_path):
    call = "minimize(problems.get('sphere', 10), algorithm=DE(30), max_generations=3, runs=%d, "
    call += f"backend={backend!r})"
    few, many = (
        min(in_new_process(f"{SETUP}; {call % 1}", call % runs, tmp_path)[0] for _ in range(2))
        for runs in (10_000, 100_000)
    )
    measured["memory"][f"{backend}: time of 100,000 runs / 10,000"]["value"] = many / few
    measured["memory"][f"{backend}: peak GB of a million runs"]["value"] = in_new_process(
        SETUP, call % 10**6, tmp_path
    )[1]
