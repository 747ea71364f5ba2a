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
    """Minimises a function by Differential Evolution, in one run or in many independent ones.

    Use it to choose the algorithm and its budget yourself, or to gather statistics over many runs.
    For just a minimum, `solve` makes those choices, and for fitting curves there is `fit`.

    Parameters
    ----------
    problem : Problem, callable or CudaObjective
        The objective `f(x, *args)`, which takes one point as a vector and returns a number. Mark it
        `@gpude.jit` to have it compiled. A `Problem` brings its own bounds, and the arguments from
        `args` to `init_bounds`.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        The limits of each variable. Their number is the problem's dimension, dim. Equal bounds fix
        a variable.
    algorithm : Algorithm, default LSHADE()
        The algorithm and its settings, such as `DE(30, F=0.5)`.
    runs : int or sequence of int, default 1
        How many independent runs to make, or the numbers of the runs: `runs=[4711]` replays that
        run of a larger batch. With `PerRun` data, the default is one run for each data set.
    seed : int or numpy.random.Generator, optional
        Decides all random numbers. Without one, a seed is drawn, and `result.seed` reports it.
    backend : {"auto", "cupy", "native", "numpy"}
        Where the work is done: on an NVIDIA card, in C++ compiled for the CPU, or in NumPy. "auto"
        takes the card if the objective is compiled and there are several runs, or one very large
        run. Otherwise it takes "native", or "numpy" if there is no compiler. A named backend that
        cannot run is an error.
    dtype : {"float64", "float32"}
        The precision of the search.
    max_evaluations, max_generations : int, optional
        Exact limits for each run. With neither, a run has 10,000 x dim evaluations. The first
        population counts as evaluations, and is generation 0.
    target : float, optional
        A run that finds a feasible value at or below it is a success, and stops at the end of that
        generation.
    patience : int, optional
        Stops a run after this many generations without a better value.
    xtol : float, optional
        Stops a run as converged once its population spans at most this share of the box in every
        variable.
    ftol : float, optional
        Stops a run as converged once the values of its population differ by at most this much.
    polish : bool, default False
        Ends each run with a local search from its best point, in float64. That keeps to the bounds,
        the integers and the constraints, and never gives a worse point. It may take 1,000 x dim
        evaluations beyond the limits.
    max_seconds : float, optional
        Stops the whole call after this much wall time, compiling included.
    record_at : sequence of int, optional
        Numbers of evaluations at which each run notes its best value so far, in
        `result.runs.best_at`.
    record_levels : sequence of float, optional
        Values for which each run notes the first evaluation that reached them, in
        `result.runs.evaluations_to`.
    init : {"uniform", "lhs", "sobol"} or array_like
        How the first population is drawn. Or all its points, in the shape (population, dim) or
        (runs, population, dim).
    x0 : array_like or PerRun, optional
        A point that every first population holds, or one for each run in the shape (runs, dim).
    guesses : array_like or PerRun, optional
        Several such points, in the shape (k, dim) or (runs, k, dim). The other members come from
        `init`.
    args : tuple, optional
        Further arguments of the objective. Wrap one in `PerRun` to give each run other data.
    vectorized : bool, default False
        Whether the plain objective and constraints take many points at once, as the rows of an (n,
        dim) array.
    constraints : callable, SciPy constraint, or a list of those
        A function `g(x)` means g(x) <= 0, and may return several values. SciPy's `LinearConstraint`
        and `NonlinearConstraint` work too.
    equality_tolerance : float, default 1e-4
        How far a constraint with `lb == ub` may be from that value, and still count as met.
    integrality : sequence of bool, optional
        True for each variable that is an integer.
    log_scale : bool or sequence of bool, default False
        True for each variable that is searched in logarithms, which suits bounds that span decades.
        All points stay in your units.
    init_bounds : sequence of (low, high), optional
        Where the first population is drawn. With these, `bounds` may be infinite.
    on_error : {"raise", "nan"}
        What an exception in the objective or a constraint does. "raise" ends the call. Under "nan"
        the point has no value and the search goes on, and `result.message` counts such points and
        shows the first error.
    callback : callable, optional
        Is given the `Result` so far, several times a second. If it returns True, the call stops.
    callback_every : int, optional
        Has `callback` called after every n-th generation of all runs instead.
    progress : bool, optional
        Whether to show a progress bar. By default it appears on a screen once the call has taken a
        second.
    checkpoint : path, optional
        A file in which the work is saved now and then. The same call, made again, goes on from it.
    workers : int, map function, Executor or Dask client, optional
        Spreads the points of a plain objective over this many processes, or -1 for all cores.
    threads : int, optional
        The CPU threads of "native". By default, all that the process may use.
    devices : sequence of int, optional
        The cards over which the runs are spread, such as `[0, 1]`.
    executor : Executor or Dask client, optional
        Spreads the runs over its workers.

    Returns
    -------
    Result
        The best point of all runs as `x` and its value as `fun`. `runs` has arrays with a row for
        each run, and `success_ratio` the share of them that succeeded.

    See Also
    --------
    solve : Chooses the method and the budget for you.
    fit : Fits a model to data, with uncertainties.
    study : Runs several algorithms on several problems.

    Notes
    -----
    With a `target`, a run is a success if it reaches it. Without one, it is a success if it has
    converged, which may be to a local minimum. NaN ranks below every number.

    On one backend and machine, a run depends only on the seed, its number, the problem and the
    settings. The other runs, threads, workers and a resumed checkpoint change nothing.

    After Ctrl-C, or an exception in the objective, the exception's attribute `partial_result` holds
    the result so far.

    References
    ----------
    R. Storn and K. Price, "Differential Evolution: a simple and efficient heuristic for global
    optimization over continuous spaces", Journal of Global Optimization 11, 1997.

    Examples
    --------
    One run on a function of your own:

    >>> result = gpude.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, seed=1)
    >>> round(float(result.x[0]), 6)
    1.0

    How often classic DE reaches a target within 3,000 evaluations:

    >>> result = gpude.minimize(
    ...     gpude.problems.get("sphere", dim=3),
    ...     algorithm=gpude.DE(12, F=0.7),
    ...     runs=200,
    ...     max_evaluations=3000,
    ...     target=1e-6,
    ...     seed=1,
    ... )
    >>> result.success_ratio > 0.9
    True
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
