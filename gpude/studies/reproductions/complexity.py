"""CEC 2005's measure of an algorithm's own cost: T0, T1 and T2."""

import ctypes
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude import problems
from gpude._problem.prepared import prepare
from gpude._search.minimize import minimize
from gpude.algorithms.shared.arrays import Proposal
from gpude.algorithms.shared.settings import Algorithm
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.cpu import compiler
from gpude.studies.reproductions.report import Setup, published
from gpude.studies.table import Table

_EVALUATIONS, _ROUNDS, _REPEATS = 200_000, 1_000_000, 5
# Volatile, or the compiler would work the chain out once and for all.
_CHAIN = """
extern "C" __attribute__((visibility("default"))) void chain(int rounds) {
    for (int round = 0; round < rounds; ++round) {
        volatile double x = 5.55;
        x = x + x, x = x / 2, x = x * x, x = __builtin_sqrt(x);
        x = __builtin_log(x), x = __builtin_exp(x), x = x / x;
    }
}
"""


def _chain_in_python(rounds: int) -> None:
    for _ in range(rounds):
        x = 5.55
        x = (x + x) / 2
        x = math.exp(math.log(math.sqrt(x * x)))
        x = x / x


def _seconds(function: Callable[..., object], *args: object, **options: object) -> float:
    started = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - started


def complexity_table(algorithm: Algorithm, setup: Setup, dims: Sequence[int]) -> Table:
    """Times a fixed loop (T0), evaluations of f3 alone (T1) and whole runs (T2), for each dim."""
    backend = setup.chosen_backend
    if backend == "native":
        t0 = _seconds(compiler.load(_CHAIN).chain, ctypes.c_int(_ROUNDS))
    else:
        t0 = _seconds(_chain_in_python, _ROUNDS)

    paper, rows = {row["dim"]: row for row in published("ronkkonen2005_complexity")}, []
    for dim in dims:
        problem = problems.get("cec2005/f3", dim)
        # Points in the cache and an evaluator that is ready, as the optimisation has them.
        points = np.random.default_rng(setup.seed).uniform(-100, 100, (2000, dim))
        score, noise = (
            open_scorer(prepare(problem).scorer, Hardware(backend), dim, points.dtype),
            np.zeros(2000),
        )
        t1 = sum(
            _seconds(score, Proposal(points, noise)) for _ in range(_EVALUATIONS // len(points))
        )

        options: dict[str, Any] = {"algorithm": algorithm, "backend": backend, "progress": False}
        minimize(problem, max_generations=0, **options)  # Compiles.
        options["max_evaluations"] = _EVALUATIONS
        t2 = np.mean(
            [_seconds(minimize, problem, seed=seed, **options) for seed in range(_REPEATS)]
        )
        theirs = [paper[dim][name] for name in ("t0", "t1", "t2_mean", "ratio")]
        rows.append((dim, t0, t1, t2, (t2 - t1) / t0, *theirs))
    names = ["T0", "T1", "mean T2", "(T2 - T1) / T0"]
    title = f"Seconds for one run on {backend}, beside the paper's on a processor of 2005"
    return Table(title, ["dim", *names, *(f"paper {name}" for name in names)], rows)
