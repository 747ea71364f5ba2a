"""`solve`: a minimum, with nothing to choose."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.quiet import for_the_user, quiet
from gpude._base.status import Status
from gpude._jit.cuda import CudaObjective
from gpude._problem.problem import (
    EQUALITY_TOLERANCE,
    Problem,
    as_problem,
    require_one_data_set,
    task_of,
)
from gpude._result.result import Result, Runs
from gpude._search.attempts import (
    DECADES,
    Attempt,
    Forms,
    across_decades,
    agree,
    best_of,
    finish,
    small_starts,
)
from gpude._search.driver import Driver
from gpude._search.local import Found
from gpude._search.options import Options
from gpude._search.plan import make_plan
from gpude._search.polish import EVALUATIONS_PER_DIM, Polisher, quietly
from gpude._search.progress import ProgressBar
from gpude._search.work import Work
from gpude.algorithms.lshade import LSHADE

_FIRST_EFFORT = 100  # Evaluations a variable, in the first round. Every two rounds double it.
_BATCH = (
    4  # The attempts of a round if the objective is compiled, which also get as much more effort.
)
_SPARE_ROUNDS = 13  # Beyond the confirmations, if no max_evaluations is given.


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
        self._forms = Forms(problem, driver.here)
        self._task = task_of(self._forms.with_equalities_to(), hardware=driver.here)
        self._settings = make_plan(self._task, self._seed, self._options).settings
        self._polisher = Polisher(self._task, driver.here)
        self._attempts: list[Attempt] = []
        self._records: list[dict[str, Any]] = []  # Of each attempt, what only the result needs.
        self._kinds: list[int] = []  # Of each round.
        self._backend = "none"

    @property
    def _left(self) -> float:
        limit = self._options.max_evaluations or math.inf
        return limit - sum(attempt.found.evaluations for attempt in self._attempts)

    def run(self, callback: Callable[[Result], Any] | None, bar: ProgressBar) -> Result:
        has_limit = self._options.max_evaluations is not None
        with contextlib.closing(bar):
            for number in range(1000 if has_limit else self._confirmations + _SPARE_ROUNDS):
                self._make_round(number)
                agreeing, needed = self._agreement()
                if bar.is_due:
                    bar.show(agreeing / needed)
                if callback and for_the_user(callback, self.result(Status.RUNNING)):
                    return self.result(Status.CALLBACK)
                if agreeing >= needed:
                    return self.result(Status.CONVERGED)
                if time.monotonic() >= self._driver.deadline:
                    return self.result(Status.MAX_SECONDS)
                if self._left < 1 or (number >= 5 and math.isnan(best_of(self._attempts).height)):
                    break
        return self.result(Status.MAX_EVALUATIONS)

    def _agreement(self) -> tuple[int, int]:
        """How many rounds have found the best, and how many have to."""
        box, best = self._task.box, best_of(self._attempts)
        agreeing = {one.round for one in self._attempts if agree(one, best, box)}
        # A plateau or an infeasible point is easy to agree on. Where there are other minima, the
        # easiest to find need not be the lowest.
        doubts = (
            2
            if best.is_flat or best.found.violation
            else int(len(agreeing) <= self._attempts[-1].round)
        )
        return len(agreeing), self._confirmations + min(doubts, self._confirmations - 1)

    def _make_round(self, number: int) -> None:
        work = self._search(number)
        scorer = work.plan.job.scorer
        skipped, first = scorer.skipped, len(self._attempts)
        try:
            self._driver.run([work], work.result)
        finally:
            skipped = 0 if scorer.objective_is_compiled else scorer.skipped - skipped
            self._enter(number, work, skipped)
        for place in range(first, len(self._attempts)):
            self._finish(place)

    def _search(self, number: int) -> Work:
        """The kinds take turns, but from the fourth round on, every other is of the best's kind."""
        turn = number if number < len(DECADES) else number // 2 + 1
        is_repeat = number >= len(DECADES) and number % 2 and self._attempts
        decades = (
            self._kinds[best_of(self._attempts).round]
            if is_repeat
            else DECADES[turn % len(DECADES)]
        )
        self._kinds.append(decades)
        task, dim = self._task, self._task.problem.dim
        runs = _BATCH if task.scorer.fused and self._left >= 100 * _BATCH * dim else 1
        effort = _FIRST_EFFORT * dim * runs * 2 ** (min(number, 40) / 2)
        effort = int(min(effort, math.ceil(0.8 * min(self._left, 2**60) / runs)))
        size = min(max(5, round(0.8 * math.sqrt(effort))), 2000)
        problem, init = task.problem, "uniform"
        if self._forms.has_equalities:  # A search cannot move along a thin band, so it starts wide.
            problem = self._forms.with_equalities_to(max(0.02 / 3**number, 1e-7))
        if decades:
            problem, generator = (
                across_decades(problem),
                np.random.default_rng([self._seed, number]),
            )
            init = small_starts(problem, decades, (runs, size), generator)  # type: ignore[assignment]
        scorer = None if self._forms.has_equalities else task.scorer
        options = self._options.changed(
            algorithm=LSHADE(size),
            runs=runs,
            max_evaluations=effort,
            xtol=0.0 if decades else 1e-12,
            ftol=0.0,
            init=init,
            x0=None if number else self._options.x0,
        )
        seed = int(np.random.SeedSequence([self._seed, number]).generate_state(1, np.uint64)[0])
        return Work(
            make_plan(task_of(problem, hardware=self._driver.here, scorer=scorer), seed, options)
        )

    def _enter(self, number: int, work: Work, skipped: int) -> None:
        result = work.result(Status.MAX_SECONDS)
        runs, self._backend = result.runs, result.backend
        for k in np.flatnonzero(runs.nfev):
            # Its constraints were wider than the user's, so only a new score can make it feasible.
            violation = runs.violation[k] or (math.inf if self._forms.has_equalities else 0.0)
            found = Found(runs.x[k], runs.fun[k], violation, int(runs.nfev[k]) - skipped)
            self._attempts.append(Attempt(number, found, 0.0))
            record = {
                "nit": runs.nit[k],
                "status": runs.status[k],
                "population": result._population,
            }
            self._records.append(record)

    def _finish(self, place: int) -> None:
        attempt, scorer = self._attempts[place], self._task.scorer
        budget = min(
            self._left, EVALUATIONS_PER_DIM * len(attempt.found.x) * 2 ** (attempt.round // 4)
        )
        surface = self._polisher.surface(
            attempt.found.x, [self._seed, place], self._driver.deadline, budget
        )
        self._driver.hire_workers(scorer)
        skipped = scorer.skipped
        try:
            with quietly():
                attempt = attempt._replace(**finish(self._polisher, surface))
        finally:
            skipped = 0 if scorer.objective_is_compiled else scorer.skipped - skipped
            cost = attempt.found.evaluations + surface.evaluations - skipped
            found = surface.best if surface.evaluations else attempt.found
            self._attempts[place] = attempt._replace(found=found._replace(evaluations=cost))

    def result(self, reason: Status) -> Result:
        attempts, best, count = self._attempts, best_of(self._attempts), len(self._attempts)
        x, fun, violation, nfev = map(np.array, zip(*(one.found for one in attempts)))
        agrees = np.array([agree(one, best, self._task.box) for one in attempts])
        status = np.array([record["status"] for record in self._records], np.uint8)
        status[np.isin(status, (Status.INFEASIBLE, Status.MAX_SECONDS))] = Status.MAX_EVALUATIONS
        if reason in (Status.MAX_SECONDS, Status.INTERRUPTED):
            status[-1] = reason
        status[agrees & (reason == Status.CONVERGED)] = Status.CONVERGED
        status[violation > 0] = Status.INFEASIBLE
        status[np.isnan(fun)] = Status.ALL_NAN
        nit, none = np.array([record["nit"] for record in self._records]), np.empty((count, 0))
        numbers, success = np.arange(count, dtype=np.uint32), agrees & (violation == 0)
        runs = Runs(numbers, x, fun, nfev, nit, status, success, violation, none, none)
        place = next(k for k, one in enumerate(attempts) if one is best)
        details = {
            "populations": [
                kept | {"row": place} for kept in [self._records[place]["population"]] if kept
            ],
            "verdict": {
                "success": bool(reason == Status.CONVERGED and not best.found.violation),
                "message": self._message(reason, int(agrees.sum())),
            },
        }
        own = {
            "algorithm": {"name": "solve", "confirmations": self._confirmations},
            "runs": numbers,
        }
        settings = self._settings | own | {"max_evaluations": self._options.max_evaluations}
        return Result(runs, self._backend, settings, details)

    def _message(self, reason: Status, agreeing: int) -> str:
        best, share = best_of(self._attempts), f"{agreeing} of {len(self._attempts)} attempts"
        if math.isnan(best.found.value):
            return Status.ALL_NAN.message
        if best.found.violation and reason in (Status.CONVERGED, Status.MAX_EVALUATIONS):
            return Status.INFEASIBLE.message
        noise = f" The objective is noisy (deviation about {best.slack:.2g}), so fun is a mean."
        if reason == Status.CONVERGED:
            return f"{share} agree on this minimum." + noise * best.is_noisy
        advice = {
            Status.MAX_EVALUATIONS: "Raise max_evaluations, narrow the bounds, or give x0.",
            Status.MAX_SECONDS: "Raise max_seconds, or speed the objective up with workers or jit.",
            Status.INTERRUPTED: "Interrupted.",
        }.get(reason, reason.message)
        return f"Not confirmed: {share} found this value, so there may be a lower one. {advice}"
