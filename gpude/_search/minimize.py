"""`minimize`: the main entry point."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._base.numpy_errors import quiet
from gpude._jit.cuda import CudaObjective
from gpude._problem.problem import EQUALITY_TOLERANCE, Problem, as_problem, prepare
from gpude._result.result import Result
from gpude._search.defaults import by_protocol
from gpude._search.driver import Driver
from gpude._search.options import Options
from gpude._search.runs import ONE_RUN
from gpude._search.spec import specify_batch
from gpude._search.work import Work
from gpude.algorithms.shared.settings import Algorithm


@quiet
def minimize(
    problem: Problem | Callable[..., Any] | CudaObjective,
    bounds: Any = None,
    *,
    algorithm: Algorithm | None = None,
    runs: Any = ONE_RUN,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: Any = "float64",
    max_evaluations: float | None = None,
    max_generations: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    polish: bool = False,
    max_seconds: float | None = None,
    record_at: Any = (),
    record_levels: Any = (),
    init: Any = "uniform",
    x0: Any = None,
    args: Any = (),
    vectorized: bool = False,
    constraints: Any = (),
    equality_tolerance: float = EQUALITY_TOLERANCE,
    integrality: Any = None,
    log_scale: Any = False,
    init_bounds: Any = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: Any = None,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Any = None,
) -> Result:
    """Minimises by Differential Evolution, in one run or in many independent ones.

    problem, bounds: a `Problem`; or an objective and its (low, high) pairs, in which case the
        arguments from `args` to `init_bounds` go to `Problem`.
    algorithm: a settings object such as `DE(F=0.5)`. By default `LSHADE()`.
    runs: a count, or run numbers: `runs=[4711]` replays that run of a larger batch. With `PerRun`
        data, one for each data set by default.
    seed: an integer or a NumPy Generator. For None one is drawn, which `result.seed` reports.
    backend: "cupy", "native", "numpy", or "auto" for the fastest that can run.
    dtype: "float64" or "float32".
    max_evaluations, max_generations: exact limits for each run. With neither, 10,000 x dim
        evaluations. The first population counts as evaluations, and is generation 0.
    target: a run whose best value is at or below it is a success, and stops after that generation.
    patience: stops a run after this many generations without gain.
    xtol, ftol: a run has converged, and stops, once its population spans at most this share of
        the box in every variable, or its values span at most this much.
    polish: ends each run with a local search, whose evaluations come on top of the limits.
    max_seconds: stops the call after this wall time.
    record_at: evaluation counts at which to keep the best value so far, in `runs.best_at`.
    record_levels: values for which to keep the first evaluation that reached them, in
        `runs.evaluations_to`.
    init: "uniform", "lhs", "sobol", or points as (population, dim) or (runs, population, dim).
    x0: a point that every run's first population holds, or one for each run as (runs, dim).
    callback: called between launches with the result so far. A true answer stops the call.
    callback_every: calls it after every n-th generation instead.
    progress: whether to show a bar. By default, on a screen once the call has taken a second.
    checkpoint: a file. The same call, made again, goes on from it.
    workers: spreads the points of a plain objective over this many processes (-1 for all), a
        function like `map`, an `Executor` or a Dask client.
    threads, devices, executor: CPU threads; GPU ordinals; a Dask client or any `Executor`.

    After Ctrl-C, or an exception in the objective, the exception's `partial_result` attribute
    holds the result so far.
    """
    arguments = dict(locals())
    problem, driver, options = as_problem(arguments), Driver(arguments), Options.among(arguments)
    options = by_protocol(options, problem)
    work = Work(
        specify_batch(prepare(problem, options.dtype, driver.here), driver.seed(seed), options)
    )
    with driver:
        return driver.run([work], work.result)
