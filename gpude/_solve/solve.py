"""`solve`: a minimum, with nothing to choose."""

from __future__ import annotations  # So that help() shows the types by their names.

import dataclasses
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
    """Finds a minimum by attempts of growing effort, and then looks for a lower one in another way.

    confirmations: how many attempts have to agree. If some have ended in other minima, one more
        must, and on a plateau two more.
    x0: a point that the first attempt starts with.
    guesses: points, as (k, dim), that every attempt starts with, among random ones.
    max_evaluations: a limit on the whole call.
    callback: called after each attempt with the result so far. A true answer stops the call.

    The rest is as in `minimize`. The result's `runs` are the attempts, and `minima` the distinct
    minima that were seen. `success` says that the attempts agreed on a feasible point and that the
    last search found nothing lower. If not, `message` says what to try.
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
    inner = dataclasses.replace(execution, hardware=hardware, callback=None, progress=False)
    with Driver(inner) as driver:
        solver = Solver(problem, options, confirmations, driver.seed(seed), execution, driver)
        with giving_partial_result(solver.result):
            return solver.run()
