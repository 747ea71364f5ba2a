"""This tree beside the last release, and beside itself under the `compiler` extra.

Each side is a process of its own, and they take turns, so that the machine's moods fall on both.
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

ROOT, RELEASE = Path(__file__).parents[1], "bde3435"
SERVER = """
import sys, time, gpude
for line in sys.stdin:
    kind, name, dim, population, runs, budget = line.split()
    problem, algorithm = gpude.problems.get(name, int(dim)), getattr(gpude, kind)(int(population))
    options = {"runs": int(runs), "max_evaluations": int(budget), "backend": "native", "threads": 1}
    started = time.perf_counter()
    result = gpude.minimize(problem, algorithm=algorithm, seed=1, **options)
    print(result.nfev / (time.perf_counter() - started), result.runs.x.sum(), flush=True)
"""
ROWS = {
    "DE": [
        (n, dim, size, 400 // dim, 30_000)
        for dim, size in ((10, 30), (30, 100))
        for n in ("rosenbrock", "rastrigin")
    ],
    "LSHADE": [
        (n, dim, 18 * dim, 30 // dim, 10_000 * dim)
        for dim in (10, 30)
        for n in ("rosenbrock", "rastrigin", "ackley", "griewank")
    ],
    "JSO": [(f"cec2017/f{k}", 30, 466, 1, 100_000) for k in (1, *range(3, 31))],
}


@contextlib.contextmanager
def serving(tree, **variables):
    """A function from a row to its rate and a checksum of its answers."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", SERVER], cwd=tree, env=os.environ | variables, **pipes
    ) as process:

        def ask(*row):
            print(*row, file=process.stdin, flush=True)
            return [float(word) for word in process.stdout.readline().split()]

        yield ask


def ratios(kind, ours, theirs):
    found = {}
    for row in ROWS[kind]:
        turns = np.array([[ours(kind, *row), theirs(kind, *row)] for _ in range(16)])[1:]
        assert (turns[:, 0, 1] == turns[:, 1, 1]).all()
        found[f"{kind}, {row[0]}, dim {row[1]}"] = np.median(turns[:, 0, 0] / turns[:, 1, 0])
    return found | {f"{kind}, geometric mean": gmean(list(found.values()))}


@pytest.mark.parametrize("kind", ROWS)
def test_beside_the_release(kind, measured, tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this is not a clone with the release in its history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    with serving(ROOT) as ours, serving(tmp_path) as theirs:
        for label, ratio in ratios(kind, ours, theirs).items():
            measured["release"][label][f"now / {RELEASE}"] = ratio


@pytest.mark.parametrize("kind", ["DE", "LSHADE"])
def test_under_the_compiler_extra(kind, measured, tmp_path):
    with serving(ROOT, PATH=str(tmp_path), CXX="") as zig, serving(ROOT, CXX="g++") as gcc:
        for label, ratio in ratios(kind, zig, gcc).items():
            measured["zig"][label]["Zig / g++"] = ratio
