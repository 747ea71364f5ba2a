"""The table of `gpude doctor --speed`: the benchmarks' workloads on each backend that can run."""

import platform
import time
from collections.abc import Sequence
from typing import Any

import gpude
from gpude.backends.cpu import compiler
from gpude.backends.gpu.card import Gpu
from gpude.backends.python.workers import usable_threads

SECONDS = 0.5  # A batch is made larger until it takes this long.
_MOST_RUNS = 1 << 20
_EVALUATIONS = 30_000
# A problem, its dim, an algorithm, its population, and the precision.
_WORKLOADS = (
    ("rosenbrock", 10, "DE", 30, "float64"),
    ("rastrigin", 10, "DE", 30, "float64"),
    ("rosenbrock", 30, "DE", 100, "float64"),
    ("rastrigin", 30, "DE", 100, "float64"),
    ("rosenbrock", 10, "DE", 30, "float32"),
    ("rastrigin", 10, "LSHADE", 180, "float64"),
)


def _rate(problem: gpude.Problem, **options: Any) -> float:
    """Measures millions of evaluations a second, with all that a call costs except compiling."""
    options |= {"seed": 1, "progress": False}
    gpude.minimize(problem, runs=2, max_generations=0, **options)
    runs = 2
    while True:
        started = time.perf_counter()
        evaluations = gpude.minimize(
            problem, runs=runs, max_evaluations=_EVALUATIONS, **options
        ).nfev
        seconds = time.perf_counter() - started
        if seconds >= SECONDS or runs == _MOST_RUNS:
            return evaluations / seconds / 1e6
        runs = min(_MOST_RUNS, round(runs * min(16, 1.5 * SECONDS / seconds)) + 1)


def report(backends: Sequence[str]) -> str:
    """Times each workload on these backends, and returns the hardware and rates as Markdown."""
    lines = [f"CPU: {compiler.processor_name()}, {usable_threads()} threads; {platform.platform()}"]
    if "native" in backends:
        lines.append(f"Compiler: {compiler.description()}")
    if "cupy" in backends:
        lines.append(f"Card: {Gpu().description()}")
    rows = []
    for name, dim, kind, size, dtype in _WORKLOADS:
        problem, algorithm = gpude.problems.get(name, dim), getattr(gpude, kind)(size)
        rates = [_rate(problem, algorithm=algorithm, dtype=dtype, backend=b) for b in backends]
        rows.append([f"{kind}({size}), {name}, dim {dim}, {dtype}", *rates])
    table = gpude.Table("", ["millions of evaluations a second", *backends], rows)
    return "\n".join([*(f"- {line}" for line in lines), "", table.to_markdown()])
