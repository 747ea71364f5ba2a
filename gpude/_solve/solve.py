"""`solve`: a minimum, with nothing to choose."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user, quiet
from gpude._base.status import Status
from gpude._jit.cuda import CudaObjective
from gpude._local.polish import EVALUATIONS_PER_DIM, Polisher, until_spent
from gpude._local.surface import Found
from gpude._problem.problem import (
    EQUALITY_TOLERANCE,
    Problem,
    as_problem,
    prepare,
    require_one_data_set,
)
from gpude._result.result import Result
from gpude._search.driver import Driver
from gpude._search.options import Options
from gpude._search.progress import ProgressBar
from gpude._search.spec import specify_batch
from gpude._search.work import Work
from gpude._solve.attempts import (
    DECADES,
    Attempt,
    Relaxations,
    across_decades,
    best_of,
    finish,
    small_starts,
)
from gpude._solve.verdict import agreement, concluded
from gpude.algorithms.lshade import LSHADE

_FIRST_EFFORT = 100  # Evaluations a variable, in the first attempt. Every two attempts double it.
_BATCH = 8  # The runs of an attempt if the objective is compiled. Each is as many times as long.
_SPARE_ATTEMPTS = 13  # Beyond the confirmations, if no max_evaluations is given.
_ATTEMPTS_AT_NAN = 5  # After which an objective that has given nothing else is given up.


@quiet
def solve(
    problem: Problem | Callable[..., Any] | CudaObjective,
    bounds: Any = None,
    *,
    confirmations: int = 3,
    args: Any = (),
    vectorized: bool = False,
    constraints: Any = (),
    equality_tolerance: float = EQUALITY_TOLERANCE,
    integrality: Any = None,
    log_scale: Any = False,
    init_bounds: Any = None,
    x0: Any = None,
    seed: int | np.random.Generator | None = None,
    max_evaluations: float | None = None,
    max_seconds: float | None = None,
    workers: Any = None,
    threads: int | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    callback: Callable[[Result], Any] | None = None,
) -> Result:
    """Finds a minimum by independent attempts of growing effort, until enough agree on the best.

    confirmations: how many have to agree. Other minima call for one more, a plateau for two.
    x0: a point that the first attempt starts with.
    max_evaluations: a limit on all attempts together.
    callback: called after each attempt with the result so far. A true answer stops the call.

    The rest is as in `minimize`. The result's `runs` are the attempts, its `success` says whether
    they agreed on a feasible point, and its `message` says what to try if not.
    """
    arguments = dict(locals())
    with Driver(arguments | {"progress": False}) as driver:
        driver.callback = None
        solver = _Solver(as_problem(arguments), driver, arguments)
        try:
            return solver.run(callback, ProgressBar(progress))
        except BaseException as error:
            with contextlib.suppress(Exception):  # Nothing may hide the error itself.
                error.partial_result = solver.result(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise


class _Solver:
    def __init__(self, problem: Problem, driver: Driver, arguments: dict[str, Any]) -> None:
        self._confirmations = checks.whole_number(
            "confirmations", arguments["confirmations"], 1, 1000
        )
        require_one_data_set(problem, "solve")
        self._options = Options(max_evaluations=arguments["max_evaluations"], x0=arguments["x0"])
        self._driver, self._seed = driver, driver.seed(arguments["seed"])
        self._relaxations = Relaxations(problem, driver.here)
        self._prepared = prepare(self._relaxations.with_equalities_to(), hardware=driver.here)
        self._settings = specify_batch(self._prepared, self._seed, self._options).settings | {
            "algorithm": {"name": "solve", "confirmations": self._confirmations},
            "max_evaluations": self._options.max_evaluations,
        }
        self._polisher = Polisher(self._prepared, driver.here)
        self._attempts: list[Attempt] = []
        self._backend = "none"

    @property
    def _left(self) -> float:
        limit = self._options.max_evaluations or math.inf
        return limit - sum(attempt.found.evaluations for attempt in self._attempts)

    def result(self, reason: Status) -> Result:
        return concluded(self._attempts, self._prepared.box, reason, self._backend, self._settings)

    def run(self, callback: Callable[[Result], Any] | None, bar: ProgressBar) -> Result:
        spare = _SPARE_ATTEMPTS * (1 if self._options.max_evaluations is None else 4)
        with contextlib.closing(bar):
            for number in range(self._confirmations + spare):
                self._make_attempt(number)
                agreeing, needed = agreement(
                    self._attempts, self._prepared.box, self._confirmations
                )
                if bar.is_due:
                    bar.show(agreeing / needed)
                if callback and for_the_user(callback, self.result(Status.RUNNING)):
                    return self.result(Status.CALLBACK)
                if agreeing >= needed:
                    return self.result(Status.CONVERGED)
                if time.monotonic() >= self._driver.deadline:
                    return self.result(Status.MAX_SECONDS)
                is_hopeless = number >= _ATTEMPTS_AT_NAN and math.isnan(
                    best_of(self._attempts).height
                )
                if self._left < 1 or is_hopeless:
                    break
        return self.result(Status.MAX_EVALUATIONS)

    def _make_attempt(self, number: int) -> None:
        # The kinds take turns, but from the fourth attempt on, every other is of the best's kind.
        turn = number if number < len(DECADES) else number // 2 + 1
        is_repeat = number >= len(DECADES) and number % 2
        decades = best_of(self._attempts).decades if is_repeat else DECADES[turn % len(DECADES)]
        work = self._search(number, decades)
        scorer = work.spec.kernel_spec.scorer
        skipped = scorer.skipped
        try:
            self._driver.run([work], work.result)
        finally:
            self._enter(decades, work.result(Status.MAX_SECONDS), scorer.skipped - skipped)
        self._finish(number)

    def _search(self, number: int, decades: int) -> Work:
        problem, scorer = self._prepared.problem, self._prepared.scorer
        runs = _BATCH if scorer.fused and self._left >= 100 * _BATCH * problem.dim else 1
        effort = _FIRST_EFFORT * problem.dim * runs * 2 ** (min(number, 40) / 2)
        effort = int(min(effort, math.ceil(0.8 * min(self._left, 2**60) / runs)))
        size = min(max(5, round(0.8 * math.sqrt(effort))), 2000)
        options = self._options.changed(
            algorithm=LSHADE(size), runs=runs, max_evaluations=effort, xtol=1e-12, ftol=0.0
        )
        if number:
            options = options.changed(x0=None)
        if (
            self._relaxations.has_equalities
        ):  # A search cannot move along a thin band, so it starts wide.
            problem = self._relaxations.with_equalities_to(max(0.02 / 3**number, 1e-7))
        generator = np.random.default_rng([self._seed, number])
        if decades:
            problem = across_decades(problem)
            starts = small_starts(problem, decades, (runs, size), generator)
            options = options.changed(init=starts, xtol=0.0)
        same_scorer = None if self._relaxations.has_equalities else scorer
        prepared = prepare(problem, hardware=self._driver.here, scorer=same_scorer)
        return Work(specify_batch(prepared, int(generator.integers(2**63)), options))

    def _enter(self, decades: int, result: Result, skipped: int) -> None:
        runs, best, self._backend = result.runs, result._best, result.backend
        # Its equalities were wider than the user's, so only a new score can make it feasible.
        violation = runs.violation[best] or (math.inf if self._relaxations.has_equalities else 0.0)
        found = Found(result.x, result.fun, violation, result.nfev - skipped)
        ending = result.nit, runs.status[best], result._population
        self._attempts.append(Attempt(decades, found, *ending))

    def _finish(self, place: int) -> None:
        attempt, scorer, deadline = (
            self._attempts[place],
            self._prepared.scorer,
            self._driver.deadline,
        )
        budget = min(self._left, EVALUATIONS_PER_DIM * len(attempt.found.x) * 2 ** (place // 4))
        surface = self._polisher.surface(attempt.found.x, [self._seed, place], deadline, budget)
        self._driver.hire_workers(scorer)
        skipped = scorer.skipped
        try:
            with until_spent():
                attempt = attempt._replace(**finish(self._polisher, surface))
        finally:
            cost = attempt.found.evaluations + surface.evaluations - (scorer.skipped - skipped)
            found = (surface.best if surface.evaluations else attempt.found)._replace(
                evaluations=cost
            )
            self._attempts[place] = attempt._replace(found=found)
        if surface.evaluations:
            self._attempts[place] = attempt._replace(found=self._polisher.verified(found))
