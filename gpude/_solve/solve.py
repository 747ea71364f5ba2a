"""`solve`: a minimum, with nothing to choose."""

from __future__ import annotations  # So that help() shows the types by their names.

from collections.abc import Callable

from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.per_run import PerRun
from gpude._base.public import public
from gpude._base.typing import BoundsLike, ConstraintsLike, Function, SeedLike, WorkersLike
from gpude._jit.cuda import CudaObjective
from gpude._problem.constraints import EQUALITY_TOLERANCE
from gpude._problem.problem import Problem, as_problem, require_one_data_set, with_on_error
from gpude._result.result import Result
from gpude._search.driver import Driver, giving_partial_result
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._solve.solver import Solver

_MOST_CONFIRMATIONS = 1000


@public
@quiet
def solve(
    problem: Problem | Function | CudaObjective,
    bounds: BoundsLike | None = None,
    *,
    confirmations: int = 3,
    args: object = (),
    vectorized: bool = False,
    constraints: ConstraintsLike = (),
    equality_tolerance: float = EQUALITY_TOLERANCE,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike = False,
    init_bounds: BoundsLike | None = None,
    x0: ArrayLike | None = None,
    guesses: ArrayLike | None = None,
    on_error: str = "raise",
    seed: SeedLike | None = None,
    max_evaluations: float | None = None,
    max_seconds: float | None = None,
    workers: WorkersLike | None = None,
    threads: int | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    callback: Callable[[Result], object] | None = None,
) -> Result:
    """Finds the minimum of a function within bounds, with no settings to choose.

    It makes attempts of growing effort until several agree on the lowest point. It then looks for a
    lower one with a search of another kind, and stops when that finds nothing.

    Parameters
    ----------
    problem : Problem, callable or CudaObjective
        The objective `f(x, *args)`, which takes one point as a vector and returns a number. Mark it
        `@gpude.jit` to have it compiled.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        The limits of each variable.
    confirmations : int, default 3
        How many attempts have to agree. If some have ended in other minima, one more must. If the
        best point lies on a plateau or breaks a constraint, two more must.
    args, vectorized, constraints, equality_tolerance, integrality, log_scale, init_bounds
        These describe the problem, as in `minimize`. But by default an equality is met to a
        billionth of its range over the box.
    x0 : array_like, optional
        A point that the first attempt starts with.
    guesses : array_like, optional
        Points, in the shape (k, dim), that every attempt starts with, among random ones.
    max_evaluations : int, optional
        A limit on the whole call. Without one, attempts that keep disagreeing are given up after
        about 90,000 x dim evaluations.
    callback : callable, optional
        Is given the `Result` so far after each attempt. If it returns True, the call stops.
    on_error, seed, max_seconds, workers, threads, backend, progress
        As in `minimize`.

    Returns
    -------
    Result
        `x` is the best point and `fun` its value. `success` says that enough attempts agreed on a
        feasible point, and that the last search found nothing lower. If not, `message` says what to
        try. `runs` has the attempts, and `minima` the distinct minima that were seen.

    Notes
    -----
    A success is evidence and not proof: a minimum with a tiny basin can escape every search.

    Examples
    --------
    >>> found = gpude.solve(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, [(-2, 2)], seed=1)
    >>> found.success, round(float(found.x[0]), 3)
    (True, -1.03)
    """
    execution = Execution.checked(
        backend=backend,
        max_seconds=max_seconds,
        workers=workers,
        threads=threads,
        progress=progress,
        callback=callback,
    )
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
    problem = with_on_error(problem, on_error)
    confirmations = checks.whole_number("confirmations", confirmations, 1, _MOST_CONFIRMATIONS)
    require_one_data_set(problem, "solve")
    for name, points in (("x0", x0), ("guesses", guesses)):
        if isinstance(points, PerRun):
            raise TypeError(
                f"{name}={points!r}, and solve has no runs: give the points themselves."
            )
    options = Options.checked(max_evaluations=max_evaluations, x0=x0, guesses=guesses)
    # The callback and the bar follow the attempts, and not the launches within each.
    hardware = execution.hardware._replace(is_replayable=False)
    inner = execution._replace(hardware=hardware, callback=None, progress=False)
    with Driver(inner) as driver:
        solver = Solver(problem, options, confirmations, driver.seed(seed), execution, driver)
        with giving_partial_result(solver.result):
            return solver.run()
