"""`minimize`: the main entry point."""

from __future__ import annotations  # So that help() shows the types by their names.

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike, DTypeLike

from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.typing import (
    BoundsLike,
    ConstraintsLike,
    Executor,
    FilePath,
    Function,
    RunsLike,
    SeedLike,
    WorkersLike,
)
from gpude._jit.cuda import CudaObjective
from gpude._problem.constraints import EQUALITY_TOLERANCE
from gpude._problem.problem import Problem, as_problem, with_on_error
from gpude._result.result import Result
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.runs import ONE_RUN
from gpude._search.search import run_search
from gpude.algorithms.shared.settings import Algorithm


@public
@quiet
def minimize(
    problem: Problem | Function | CudaObjective,
    bounds: BoundsLike | None = None,
    *,
    algorithm: Algorithm | None = None,
    runs: RunsLike = ONE_RUN,
    seed: SeedLike | None = None,
    backend: str = "auto",
    dtype: DTypeLike = "float64",
    max_evaluations: float | None = None,
    max_generations: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    polish: bool = False,
    max_seconds: float | None = None,
    record_at: ArrayLike = (),
    record_levels: ArrayLike = (),
    init: str | ArrayLike = "uniform",
    x0: ArrayLike | None = None,
    guesses: ArrayLike | None = None,
    args: object = (),
    vectorized: bool = False,
    constraints: ConstraintsLike = (),
    equality_tolerance: float = EQUALITY_TOLERANCE,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike = False,
    init_bounds: BoundsLike | None = None,
    on_error: str = "raise",
    callback: Callable[[Result], object] | None = None,
    callback_every: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    workers: WorkersLike | None = None,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Executor | None = None,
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
    guesses: points, as (k, dim), that every first population holds. The rest are drawn as usual.
    on_error: what an exception in the objective or a constraint does. "raise" ends the call.
        Under "nan" the point has no value, and the result's message counts such points and shows
        the first error.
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
    problem = as_problem(
        problem,
        bounds,
        args=args,
        vectorized=vectorized,
        constraints=constraints,
        equality_tolerance=equality_tolerance,
        integrality=integrality,
        log_scale=log_scale,
        init_bounds=init_bounds,
    )
    execution = Execution.checked(
        backend=backend,
        max_seconds=max_seconds,
        workers=workers,
        threads=threads,
        progress=progress,
        callback=callback,
        callback_every=callback_every,
        checkpoint=checkpoint,
        devices=devices,
        executor=executor,
    )
    options = Options.checked(
        algorithm=algorithm,
        runs=runs,
        dtype=dtype,
        max_evaluations=max_evaluations,
        max_generations=max_generations,
        target=target,
        patience=patience,
        xtol=xtol,
        ftol=ftol,
        polish=polish,
        record_at=record_at,
        record_levels=record_levels,
        init=init,
        x0=x0,
        guesses=guesses,
    )
    return run_search(with_on_error(problem, on_error), options, Driver(execution), seed)
