"""Makes the attempts of `solve`, until enough of them agree."""

import contextlib
import dataclasses
import math
import time

import numpy as np

from gpude._base.numpy_errors import for_the_user
from gpude._base.status import Status
from gpude._local.polish import EVALUATIONS_PER_DIM, Polisher, until_spent
from gpude._local.surface import Found
from gpude._problem.prepared import prepare
from gpude._problem.problem import Problem
from gpude._result.result import Result
from gpude._result.shortfall import in_callback
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.progress import ProgressBar
from gpude._search.scheduler import Scheduler
from gpude._search.spec import specify_batch
from gpude._solve.attempts import Attempt, best_attempt, finished
from gpude._solve.relaxations import DECADES, Relaxations, across_decades, small_starts
from gpude._solve.verdict import agreement, concluded
from gpude.algorithms.lshade import LSHADE
from gpude.algorithms.shared.limits import UNLIMITED

# The efforts and sizes here were chosen on NIST's nonlinear regressions, in benchmarks/nist.py.
_FIRST_EFFORT = 100  # Evaluations a variable, in the first attempt. Every two attempts double it.
_LAST_DOUBLING = 40  # The attempt after which efforts stay the same, so that they stay countable.
_RUNS_IF_COMPILED = 8  # In an attempt. Each is as many times as long, since they cost so little.
_SEARCH_SHARE = 0.8  # Of the evaluations that are left. The rest are kept for the polish.
# An attempt's population is this share of the square root of its effort, within these limits.
_POPULATION_SHARE, _LEAST_POPULATION, _GREATEST_POPULATION = 0.8, 5, 2000
_COLLAPSED = 1e-12  # A population that spans this share of the box has nothing left to find.
_ATTEMPTS_A_POLISH_BUDGET = 4  # After which that budget doubles.
_SPARE_ATTEMPTS = 13  # Beyond the confirmations. The last has about 200 times the first's effort.
_SPARE_ATTEMPTS_WITH_A_BUDGET = 4 * _SPARE_ATTEMPTS  # So that the budget is what ends the call.
_ATTEMPTS_AT_NAN = 5  # After which an objective with no finite value is given up.


class Solver:
    """One call of `solve`."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        confirmations: int,
        seed: int,
        execution: Execution,
        driver: Driver,
    ) -> None:
        self._options, self._confirmations, self._seed = options, confirmations, seed
        self._execution, self._driver, self._hardware = execution, driver, execution.local_hardware
        self._relaxations = Relaxations(problem, self._hardware)
        self._prepared = prepare(self._relaxations.final(), hardware=self._hardware)
        # This checks the options, with a population that holds any guesses.
        size = _LEAST_POPULATION + np.size(np.asarray(options.guesses)) // problem.dim
        sized = dataclasses.replace(options, algorithm=LSHADE(size))
        self._settings = specify_batch(self._prepared, self._seed, sized).settings | {
            "algorithm": {"name": "solve", "confirmations": self._confirmations},
            "max_evaluations": self._options.max_evaluations,
        }
        self._polisher = Polisher(self._prepared, self._hardware)
        self._attempts: list[Attempt] = []
        self._backend = "none"
        self._caveat: str | None = None  # Of the latest attempt that had one.

    @property
    def _left(self) -> float:
        limit = self._options.max_evaluations or math.inf
        return limit - sum(attempt.found.evaluations for attempt in self._attempts)

    def result(self, reason: Status) -> Result:
        found = concluded(self._attempts, self._prepared.box, reason, self._backend, self._settings)
        if self._caveat:
            found._details["caveat"] = self._caveat
        return found

    def run(self) -> Result:
        has_budget, callback = self._options.max_evaluations is not None, self._execution.callback
        spare = _SPARE_ATTEMPTS_WITH_A_BUDGET if has_budget else _SPARE_ATTEMPTS
        with contextlib.closing(ProgressBar(self._execution.progress)) as bar:
            for number in range(self._confirmations + spare):
                self._make_attempt(number)
                agreeing, needed = agreement(
                    self._attempts, self._prepared.box, self._confirmations
                )
                if bar.is_due:
                    bar.show(agreeing / needed)
                with in_callback():
                    if callback and for_the_user(callback, self.result(Status.RUNNING)):
                        return self.result(Status.CALLBACK)
                if agreeing >= needed:
                    return self.result(Status.CONVERGED)
                if time.monotonic() >= self._execution.deadline:
                    return self.result(Status.MAX_SECONDS)
                best = best_attempt(self._attempts)
                # Nothing can beat minus infinity.
                is_hopeless = best.lacks_value and (number >= _ATTEMPTS_AT_NAN or best.height < 0)
                if self._left < 1 or is_hopeless:
                    break
        return self.result(Status.MAX_EVALUATIONS)

    def _make_attempt(self, number: int) -> None:
        # The kinds take turns, but from the fourth attempt on, every other is of the best's kind.
        turn = number if number < len(DECADES) else number // 2 + 1
        is_repeat = number >= len(DECADES) and number % 2
        decades = (
            best_attempt(self._attempts).decades if is_repeat else DECADES[turn % len(DECADES)]
        )
        batch = self._search(number, decades)
        scorer = batch.spec.scorer
        skipped = scorer.skipped
        try:
            self._driver.run([batch], batch.result)
        finally:
            self._enter(decades, batch.result(Status.MAX_SECONDS), scorer.skipped - skipped)
        self._finish(number)

    def _search(self, number: int, decades: int) -> Scheduler:
        problem, scorer = self._prepared.problem, self._prepared.scorer
        first_effort = _FIRST_EFFORT * problem.dim
        is_cheap = scorer.fused and self._left >= first_effort * _RUNS_IF_COMPILED
        runs = _RUNS_IF_COMPILED if is_cheap else 1
        effort = first_effort * runs * 2 ** (min(number, _LAST_DOUBLING) / 2)
        effort = int(min(effort, math.ceil(_SEARCH_SHARE * min(self._left, UNLIMITED) / runs)))
        size = round(_POPULATION_SHARE * math.sqrt(effort))
        size = min(max(_LEAST_POPULATION, size), _GREATEST_POPULATION)
        if (guesses := self._settings["guesses"]) is not None:
            size = max(size, guesses.shape[-2] + _LEAST_POPULATION)  # Some points stay random.
        options = dataclasses.replace(
            self._options,
            algorithm=LSHADE(size),
            runs=runs,
            max_evaluations=effort,
            xtol=_COLLAPSED,
            ftol=0.0,
            x0=None if number else self._options.x0,
        )
        if self._relaxations.has_equalities:
            problem = self._relaxations.for_attempt(number)
        generator = np.random.default_rng([self._seed, number])
        if decades:
            problem = across_decades(problem)
            starts = small_starts(problem, decades, (runs, size), generator)
            options = dataclasses.replace(options, init=starts, xtol=0.0)
        same_scorer = None if self._relaxations.has_equalities else scorer
        prepared = prepare(problem, hardware=self._hardware, scorer=same_scorer)
        return Scheduler(specify_batch(prepared, int(generator.integers(2**63)), options))

    def _enter(self, decades: int, result: Result, skipped: int) -> None:
        runs, best, self._backend = result.runs, result._best, result.backend
        self._caveat = result._details.get("caveat", self._caveat)
        # Its equalities were wider than the user's, so only a new score can make it feasible.
        violation = runs.violation[best] or (math.inf if self._relaxations.has_equalities else 0.0)
        found = Found(result.x, result.fun, violation, result.nfev - skipped)
        ending = result.nit, result._population
        self._attempts.append(Attempt(decades, found, *ending))

    def _finish(self, place: int) -> None:
        attempt, scorer, deadline = (
            self._attempts[place],
            self._prepared.scorer,
            self._execution.deadline,
        )
        growth = 2 ** (place // _ATTEMPTS_A_POLISH_BUDGET)
        budget = min(self._left, EVALUATIONS_PER_DIM * len(attempt.found.x) * growth)
        surface = self._polisher.surface(attempt.found.x, [self._seed, place], deadline, budget)
        self._driver.hire_workers(scorer)
        skipped = scorer.skipped
        try:
            with until_spent():
                attempt = finished(attempt, self._polisher, surface)
        finally:
            cost = attempt.found.evaluations + surface.evaluations - (scorer.skipped - skipped)
            found = (surface.best if surface.evaluations else attempt.found)._replace(
                evaluations=cost
            )
            self._attempts[place] = attempt._replace(found=found)
        if surface.evaluations:
            self._attempts[place] = attempt._replace(found=self._polisher.verified(found))
