"""Decides when `solve` attempts, when it challenges, and when it stops."""

import contextlib
import dataclasses
import math
import time

import numpy as np

from gpude._base.numpy_errors import for_the_user
from gpude._base.status import Status
from gpude._problem.problem import Problem
from gpude._result.result import Result
from gpude._result.shortfall import in_callback
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.progress import ProgressBar
from gpude._search.spec import specify_batch
from gpude._solve.attempter import Attempter
from gpude._solve.evolving import LEAST_POPULATION
from gpude._solve.minima import minima
from gpude._solve.plan import Plan
from gpude._solve.verdict import Ending, concluded
from gpude.algorithms.lshade import LSHADE

_SPARE_ATTEMPTS = 60  # Beyond the confirmations.
_PATIENCE = 30_000  # Without a budget: the points for each variable and each confirmation.
_ATTEMPTS_AT_NAN = 5  # After which an objective with no finite value is given up.
# A challenge gets this share of the points that have been tried, up to so many for each variable.
_CHALLENGE_SHARE, _LONGEST = 0.5, 8000
# A final one gets at least so many for each, which doubles when one has found something lower.
_SHORTEST, _MOST_DOUBLINGS = 1000, 3
_COUNTED_WITH_CONSTRAINTS = 5  # Variables. Beyond them, the share is enough for some descents.
_ATTEMPTS_A_HUNT = 3  # While none confirms the best, every so many are followed by a challenge.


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
        self._options, self._confirmations, self._execution = options, confirmations, execution
        self._attempter = attempter = Attempter(problem, options, seed, driver, execution.deadline)
        self._attempts, self._has_constraints = attempter.attempts, bool(problem.constraints)
        # This checks the options, with a population that holds any guesses.
        size = LEAST_POPULATION + np.size(np.asarray(options.guesses)) // problem.dim
        sized = dataclasses.replace(options, algorithm=LSHADE(size))
        self._settings = specify_batch(attempter.prepared, seed, sized).settings | {
            "algorithm": {"name": "solve", "confirmations": confirmations},
            "max_evaluations": options.max_evaluations,
        }
        has_equalities = attempter.relaxations.has_equalities
        self._plan = Plan(attempter.unit_box, self._has_constraints, has_equalities, confirmations)
        # The counts of attempts at which enough first agreed, and at the last early challenge.
        self._agreed_after = self._hunted_after = 0

    def result(self, reason: Status) -> Result:
        attempter = self._attempter
        ending = Ending(reason, bool(self._agreed_after), attempter.backend)
        found = concluded(
            self._attempts, minima(self._attempts, attempter.unit_box), ending, self._settings
        )
        if attempter.caveat:
            found._details["caveat"] = attempter.caveat
        if (errors := attempter.prepared.problem._errors) and errors.count:
            found._details["errors"] = str(errors)
        return found

    def run(self) -> Result:
        attempts, callback = self._attempts, self._execution.callback
        with contextlib.closing(ProgressBar(self._execution.progress)) as bar:
            while self._may_go_on():
                count = len(attempts)
                was_final_challenge = self._take_a_step()
                has_found_nothing_lower = len(attempts) == count
                if was_final_challenge and has_found_nothing_lower:
                    return self.result(Status.CONVERGED)
                agreeing, needed = attempts.agreement(self._confirmations)
                if agreeing >= needed and self._plan.has_evolved:
                    self._agreed_after = self._agreed_after or len(attempts)
                if bar.is_due:
                    bar.show(min(agreeing, needed) / (needed + 1))
                if callback and len(attempts) > count:
                    with in_callback():
                        if for_the_user(callback, self.result(Status.RUNNING)):
                            return self.result(Status.CALLBACK)
                if time.monotonic() >= self._execution.deadline:
                    return self.result(Status.MAX_SECONDS)
        return self.result(Status.MAX_EVALUATIONS)

    def _may_go_on(self) -> bool:
        attempts, has_budget = self._attempts, self._options.max_evaluations is not None
        is_lost = bool(attempts) and attempts.best.lacks_value
        # Nothing can beat minus infinity.
        if is_lost and (len(attempts) > _ATTEMPTS_AT_NAN or attempts.best.height < 0):
            return False
        patience = _PATIENCE * self._attempter.unit_box.dim * self._confirmations
        if not (has_budget or self._agreed_after) and self._attempter.work > patience:
            return False
        most = (self._agreed_after or self._confirmations) + _SPARE_ATTEMPTS
        return self._attempter.left >= 1 and len(attempts) < most

    def _take_a_step(self) -> bool:
        """Makes an attempt or a challenge, and says whether that was a whole final challenge."""
        attempter, attempts = self._attempter, self._attempts
        allowance = min(_CHALLENGE_SHARE * attempter.work, _LONGEST * attempter.unit_box.dim)
        if self._agreed_after:
            dim = min(
                attempter.unit_box.dim,
                _COUNTED_WITH_CONSTRAINTS if self._has_constraints else math.inf,
            )
            least = _SHORTEST * dim * 2 ** min(len(attempts) - self._agreed_after, _MOST_DOUBLINGS)
            return attempter.challenge(max(allowance, least), is_final=True)
        if len(attempts) >= self._hunted_after + _ATTEMPTS_A_HUNT and attempts.agreement(1)[0] < 2:
            attempter.challenge(min(allowance, attempter.left / 2), is_final=False)
            self._hunted_after = len(attempts)
            return False
        given = [None if attempts else self._settings["x0"], self._settings["guesses"]]
        starts = [points for points in given if points is not None]
        attempter.attempt(self._plan.next(attempts), starts)
        return False
