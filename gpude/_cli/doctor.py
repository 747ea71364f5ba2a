"""`gpude doctor`: say which backends can run here, and check each against NumPy"""

import argparse
import platform
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpude
from gpude._base.typing import Array
from gpude._cli import speed
from gpude._cli.common import Exit
from gpude.algorithms.shared.settings import Algorithm
from gpude.backends.choice import require

Check = Callable[[str], Array]  # Gives the numbers to compare, from a backend's name.

# How far a backend may be from NumPy where it computes sines, logarithms and the like, which each
# backend rounds in its own way. All other checks must agree exactly.
_ADAPTIVE_TOLERANCE = 1e-8  # For the points of an algorithm that draws through such functions.
_VALUE_TOLERANCE = 1e-7  # For the values of a composition function, which reach thousands.
_XTOL = 1e-9  # Exercises the test of convergence, and is too small to stop so short a run.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags of `gpude doctor`."""
    parser.add_argument(
        "--backend",
        choices=("cupy", "native"),
        help="check this one alone, and fail if it cannot run",
    )
    parser.add_argument(
        "--speed", action="store_true", help="also time each backend, for a table to pass on"
    )


def _evolution(
    problem: gpude.Problem, algorithm: Algorithm, generations: int = 10, **options: Any
) -> Check:
    options |= {"algorithm": algorithm, "max_generations": generations, "runs": 2, "seed": 1}
    return lambda backend: (
        gpude.minimize(problem, backend=backend, progress=False, **options).runs.x
    )


def _checks() -> Iterator[tuple[str, Check, float]]:
    """Yields each check's name, its function, and the difference from NumPy that it allows."""
    sphere = gpude.problems.get("sphere", 10)
    exact = gpude.DE(30), gpude.MDEA(70), gpude.IDE(40), gpude.JDE(30), gpude.SaCDEhaS(30)
    for algorithm in exact:
        yield type(algorithm).__name__, _evolution(sphere, algorithm), 0
    for adaptive in (gpude.LSHADE(40), gpude.JSO(40), gpude.LSRTDE(40)):
        yield type(adaptive).__name__, _evolution(sphere, adaptive), _ADAPTIVE_TOLERANCE
    centres = gpude.PerRun(np.arange(20.0).reshape(2, 10))
    fits = gpude.Problem(gpude.jit(lambda x, y: np.sum((x - y) ** 2)), sphere.bounds, args=centres)
    yield "data for each run", _evolution(fits, gpude.DE(30), xtol=_XTOL), 0
    yield "DE in float32", _evolution(sphere, gpude.DE(30), dtype="float32"), 0
    yield "a population of 1,500", _evolution(sphere, gpude.DE(1500), 2), 0
    in_python = gpude.Problem(lambda x: float(x @ x), sphere.bounds)
    yield "a Python objective", _evolution(in_python, gpude.DE(30)), 0
    f16 = gpude.problems.get("cec2005/f16", 10)
    points = np.random.default_rng(1).uniform(-5, 5, (50, 10))
    yield (
        "the values of cec2005/f16",
        lambda backend: f16.evaluate(points, backend),
        _VALUE_TOLERANCE,
    )


def _passes(backend: str) -> bool:
    passed = True
    for name, check, tolerance in _checks():
        try:
            difference = np.abs(check(backend) - check("numpy")).max()
            good, note = (
                difference <= tolerance,
                f"differs by {difference:.1e}" if difference else "identical",
            )
        except Exception as error:  # A doctor reports, and goes on.
            good, note = False, f"{type(error).__name__}: {error}"
        print(f"  {'ok' if good else 'FAILED':6}  {name}: {note}", flush=True)
        passed &= bool(good)
    return passed


def execute(options: argparse.Namespace) -> int:
    """Checks the backends, prints what it finds, and returns the exit code."""
    print(f"gpude {gpude.__version__}, Python {platform.python_version()}, NumPy {np.__version__}")
    print("numpy: can run")
    healthy, sound = True, [] if options.backend else ["numpy"]
    for backend in [options.backend] if options.backend else ["native", "cupy"]:
        try:
            require(backend)
        except gpude.BackendError as error:
            print(f"{backend}: cannot run. {error}")
            healthy &= not options.backend
        else:
            print(f"{backend}: can run. Against numpy:", flush=True)
            passes = _passes(backend)
            healthy, sound = healthy and passes, [backend] * passes + sound
    if options.speed and sound:
        print(f"\n{speed.report(sound)}", end="")
    return Exit.DONE if healthy else Exit.FAILED
